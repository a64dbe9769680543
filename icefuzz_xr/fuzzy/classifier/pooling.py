"""Pool H, V and the cross spectrum with the neighbouring bins of the same profile, on true velocities.

The three are rebuilt from each bin's ZDR, phase and rho_hv, so a saved Dataset pools as a fresh one does. A
weak bin counts by its power. Strong bins count alike, lest a peak drown the population beside it.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import formulas
from ...bands import BANDS
from ...metadata import DUAL_BAND
from ...packed import Packed
from .. import derived, inputs
from ..memberships.preset import Pooling

Reals = NDArray[np.float32]

#: Linear SNR at which a bin counts half.
_HALF_WEIGHT_SNR = np.float32(10)
#: The width [m s-1] given to the bins of a gate without a usable velocity axis.
NO_AXIS = 1e3

#: An edge is this much of the spectrum [m s-1], in bins of full weight. A speckle hardly counts in it.
_EDGE = 0.2
_NEPERS_PER_DB = np.float32(np.log(10) / 10)
_REBUILT_FROM = ("zdr", "phi_bs", "rho_hv", "snr")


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
    return [*sources, *(f"{name}_{band}" for band in BANDS if band in bands for name in _REBUILT_FROM)]


def alone(given: Mapping[str, Reals], wanted: Collection[str]) -> dict[str, Reals]:
    """Give the ``wanted`` inputs of samples that are not pooled."""
    return {name: values for name in wanted if (values := derived.of_lone_sample(name, given)) is not None}


def pool(bins: Packed, velocities: Velocities, window: Pooling, wanted: Collection[str]) -> dict[str, Reals]:
    """Give the ``wanted`` inputs, such as ``"zdr_W"``, out of ``bins``, with the radar's pooled.

    A bin that lacks a band takes it from its neighbours. ``snr`` becomes that of the pooled sum. What cannot
    be pooled stays as it is.
    """
    from . import pooling_kernels as kernels

    given, size = bins.values, bins.index.size
    bands = [band for band in BANDS if f"zdr_{band}" in given]
    ratios = [name for name in DUAL_BAND if name in given]
    if not size or not (bands or ratios):
        return alone(given, wanted)
    with np.errstate(all="ignore"):
        values, weight = _summands(given, bands, ratios, size)
        first, sums = velocities.first.copy(), np.empty_like(values)
        known_step = np.where(velocities.step < NO_AXIS, velocities.step, np.nan)
        kernels.remove_shear(bins.start, bins.index, weight, known_step, first)
        kernels.window_sums(
            values,
            bins.start,
            bins.index,
            first,
            velocities.step,
            velocities.range_m,
            window.range,
            window.velocity,
            sums,
        )
        pooled: dict[str, Reals] = {}
        for band, rows in zip(bands, _in_groups(sums, 5), strict=False):
            pooled |= {f"{name}_{band}": value for name, value in _variables(*rows).items()}
        for name, (total, weighted) in zip(ratios, _in_groups(sums[5 * len(bands) :], 2), strict=True):
            pooled[name] = weighted / total
    seen = {name: _or_else(pooled[name], own) if name in pooled else own for name, own in given.items()}
    spectra, out = _Spectra(bins, velocities.step.ravel(), weight), {}
    for name in (name for name in wanted if name not in given):
        view, source = derived.view_of(name)
        if view and source in seen:
            out[name] = spectra.view(view, seen[source])
        elif name in derived.EDGES:  # Within the slow edge it is 0.
            out[name] = np.maximum(spectra.view(derived.EDGES[name], spectra.speed), 0)
    return alone(seen | out, wanted)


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
        if view == "gate":
            return self.bins.per_bin(self._mean(values, np.inf, slow=True))
        slow = self._mean(values, _EDGE, slow=True)
        if view == "span":
            return self.bins.per_bin(self._mean(values, _EDGE, slow=False) - slow)
        return values - self.bins.per_bin(slow)

    def _mean(self, values: Reals, width: float, slow: bool) -> Reals:
        """Give each gate's mean over this much [m s-1] of one end."""
        from .pooling_kernels import edge_mean

        out = np.empty(self.step.size, np.float32)
        edge_mean(values, self.weight, self.bins.start, width / self.step, slow, out)
        return out


def _summands(
    given: Mapping[str, Reals], bands: list[str], ratios: list[str], size: int
) -> tuple[Reals, Reals]:
    """Give what is summed, five rows for each band and two for each ratio; and each bin's weight."""
    from .pooling_kernels import covariance

    values, worth = np.empty((5 * len(bands) + 2 * len(ratios), size), np.float32), {}
    for band in BANDS:
        snr = given.get(f"snr_{band}", np.full(size, np.inf, np.float32))
        worth[band] = np.fmin(1 / (1 + _HALF_WEIGHT_SNR * np.exp(snr * -_NEPERS_PER_DB)), 1)
    weight, unknown = np.zeros(size, np.float32), np.full(size, np.nan, np.float32)
    for band, rows in zip(bands, _in_groups(values, 5), strict=False):
        zdr, phase, rho = (given.get(f"{name}_{band}", unknown) for name in _REBUILT_FROM[:3])
        root, angle = np.exp(zdr * (_NEPERS_PER_DB / 2)), phase * np.float32(-np.pi / 180)
        # Without a phase, rho_hv is pooled as it is, and the NaN in Im marks the sums that tell no phase.
        re, im = rho * np.fmin(np.cos(angle), 1), rho * np.sin(angle)
        covariance(root, re, im, worth[band], _HALF_WEIGHT_SNR, rows, weight)
    lesser = np.minimum(*worth.values())
    for name, (total, weighted) in zip(ratios, _in_groups(values[5 * len(bands) :], 2), strict=True):
        np.multiply(lesser, np.isfinite(given[name]), out=total)
        np.multiply(total, np.fmin(np.fmax(given[name], -1e3), 1e3), out=weighted)  # Lest 0 times NaN be NaN.
        np.maximum(weight, total, out=weight)
    return values, weight


def _in_groups(rows: Reals, size: int) -> list[Reals]:
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def _or_else(pooled: Reals, own: Reals) -> Reals:
    unknown = np.flatnonzero(np.isnan(pooled))
    pooled[unknown] = own[unknown]
    return pooled


def _variables(hh: Reals, vv: Reals, re: Reals, im: Reals, noise_squared: Reals) -> dict[str, Any]:
    possible = np.minimum(re, np.float32(0.49999) * (hh + vv))  # Noise can lift Re higher.
    return {
        "zdr": formulas.zdr(hh, vv),
        "sldr": formulas.sldr(hh, vv, possible + 0 * im),
        "phi_bs": formulas.phi_bs(re / hh, im / hh),
        "rho_hv": formulas.rho_hv(hh, vv, re, np.fmax(abs(im), 0)),
        "snr": formulas.ratio_db(hh * vv, noise_squared) / 2,
    }
