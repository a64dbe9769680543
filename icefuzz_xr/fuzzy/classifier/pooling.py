"""Pool each bin with its neighbours in the same profile, on true velocities, and view whole spectra."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from ...bands import BANDS
from ...metadata import DUAL_BAND
from ...packed import Packed
from .. import derived, inputs
from ..memberships.preset import Pooling
from .summands import Reals, Summands

#: The width [m s-1] given to the bins of a gate without a usable velocity axis.
NO_AXIS = 1e3

#: An edge is this much of the spectrum [m s-1], in bins of full weight. A speckle hardly counts in it.
_EDGE = 0.2

#: How far [m s-1] the view ``onward`` looks: mostly within one population, where the edges may be of two.
_ONWARD = 0.5

#: These weigh the sums, even if no term reads them.
_WEIGHING = ("zdr", "snr")


@dataclasses.dataclass(frozen=True)
class Velocities:
    """Where bins lie: ``first + index * step`` [m s-1] on (profile, gate), and the gates' ranges [m]."""

    first: NDArray[np.float64]
    step: NDArray[np.float64]
    range_m: NDArray[np.float64]

    def rows(self, first: int, stop: int) -> Velocities:
        """Select some profiles."""
        return Velocities(self.first[first:stop], self.step[first:stop], self.range_m)


def inputs_read(wanted: Collection[str], is_pooled: bool) -> list[str]:
    """Name the inputs from which the ``wanted`` ones are made."""
    bands = {band for name in wanted for band in inputs.bands_needed(name) if is_pooled}
    sources = [source for name in wanted for source in derived.sources(name)]
    return [*sources, *(f"{name}_{band}" for band in BANDS if band in bands for name in _WEIGHING)]


def alone(given: Mapping[str, Reals], wanted: Collection[str]) -> dict[str, Reals]:
    """Give the ``wanted`` inputs of samples that are not pooled."""
    return {name: values for name in wanted if (values := derived.of_lone_sample(name, given)) is not None}


def pool(bins: Packed, velocities: Velocities, window: Pooling, wanted: Collection[str]) -> dict[str, Reals]:
    """Give the ``wanted`` inputs, such as ``"zdr_W"``, out of ``bins``, with the radar's pooled.

    A bin that lacks a band takes it from its neighbours. ``snr`` becomes that of the pooled sum. What cannot
    be pooled stays as it is.
    """
    read = (*wanted, *inputs_read(wanted, True))
    given = {name: bins.values[name] for name in read if name in bins.values}
    if not bins.index.size or not given.keys() & {*DUAL_BAND, *(f"zdr_{band}" for band in BANDS)}:
        return alone(given, wanted)
    with np.errstate(all="ignore"):
        summands = Summands(given, bins.index.size)
        pooled = summands.variables(_window_sums(summands, bins, velocities, window))
    seen = {name: _or_else(pooled[name], own) if name in pooled else own for name, own in given.items()}
    spectra, out = _Spectra(bins, velocities.step.ravel(), summands.weight), {}
    for name in (name for name in wanted if name not in given):
        view, source = derived.view_of(name)
        if view and source in seen:
            out[name] = spectra.view(view, seen[source])
        elif name in derived.EDGES:  # Within the slow edge it is 0.
            out[name] = np.maximum(spectra.view(derived.EDGES[name], spectra.speed), 0)
    return alone(seen | out, wanted)


def _window_sums(summands: Summands, bins: Packed, velocities: Velocities, window: Pooling) -> Reals:
    from .pooling_kernels import remove_shear, window_sums

    first, step, sums = velocities.first.copy(), velocities.step, np.empty_like(summands.rows)
    remove_shear(bins.start, bins.index, summands.weight, np.where(step < NO_AXIS, step, np.nan), first)
    window_sums(
        summands.rows,
        bins.start,
        bins.index,
        first,
        step,
        velocities.range_m,
        window.range,
        window.velocity,
        sums,
    )
    return sums


@dataclasses.dataclass(frozen=True)
class _Spectra:
    """Each gate's spectrum as a whole. Falling ice has negative velocities, so its slow edge is last."""

    bins: Packed
    step: NDArray[np.float64]
    weight: Reals

    @functools.cached_property
    def speed(self) -> Reals:
        """Each bin's fall speed along the beam [m s-1], but for an offset of its gate."""
        step = np.where(self.step < NO_AXIS, -self.step, np.nan).astype(np.float32)
        return self.bins.index.astype(np.float32) * self.bins.per_bin(step)

    def view(self, view: str, values: Reals) -> Reals:
        """Give each bin one of ``derived.VIEWS`` of the values."""
        if view == "onward":
            return self._onward(values)
        if view == "gate":
            return self.bins.per_bin(self._mean(values, np.inf, slow=True))
        slow = self._mean(values, _EDGE, slow=True)
        if view == "span":
            return self.bins.per_bin(self._mean(values, _EDGE, slow=False) - slow)
        return values - self.bins.per_bin(slow)

    def _onward(self, values: Reals) -> Reals:
        from .pooling_kernels import change_onward

        out = np.empty(values.size, np.float32)
        change_onward(values, self.bins.start, self.bins.index, np.rint(_ONWARD / self.step), out)
        return out

    def _mean(self, values: Reals, width: float, slow: bool) -> Reals:
        """Give each gate's mean over this much [m s-1] of one end."""
        from .pooling_kernels import edge_mean

        out = np.empty(self.step.size, np.float32)
        edge_mean(values, self.weight, self.bins.start, width / self.step, slow, out)
        return out


def _or_else(pooled: Reals, own: Reals) -> Reals:
    unknown = np.flatnonzero(np.isnan(pooled))
    pooled[unknown] = own[unknown]
    return pooled
