"""Unfold a block of packed spectra, and put both bands on the same bins. NumPy only."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..metadata import SPECTRA
from ..packed import Packed
from .occupied import Gates, Occupied
from .options import Options

#: The elevation [degree] at which speeds are judged where none is known.
USUAL_ELEVATION = 45.0


@dataclasses.dataclass(frozen=True)
class Echoes:
    """Each occupied gate's echo: ``fields`` (see ``echo_kernels.PLACES``) and ``folds`` on (band, gate)."""

    at: Occupied
    threshold: NDArray[np.float64]
    fields: Mapping[str, NDArray[np.float64]]
    folds: NDArray[np.int64]
    unsure: NDArray[np.bool_]

    def velocity(self, position: str) -> NDArray[np.float64]:
        """Give the true velocity [m s-1] of one of the positions in each unwrapped spectrum."""
        return self.at.start + (self.fields[position] + self.folds * self.at.n_doppler) * self.at.step

    def sums(self) -> dict[str, NDArray[np.float32]]:
        """Give the four spectra's sums on (band, gate), NaN without an echo."""
        from . import echo_kernels

        out = np.empty((len(self.folds), len(SPECTRA), self.at.gate.size), np.float32)
        for b, packed in enumerate(self.at.spectra):
            start, _, hh, vv, re, im = _arrays(packed)
            echo_kernels.sum_spectra(start, hh, vv, re, im, self.fields["power"][b], out[b])
        return {name: out[:, k] for k, name in enumerate(SPECTRA)}


def _arrays(packed: Packed) -> Any:
    return packed.start, packed.index, *(packed.values[name] for name in SPECTRA)


def least_power(at: Occupied, options: Options) -> NDArray[np.float64]:
    """Give the power that passes the SNR mask, on (band, gate). Where the noise is unknown, all passes."""
    return np.fmax(at.noise_h * (0.0 if options.snr_min is None else 10 ** (options.snr_min / 10)), 0.0)


def find_echoes(at: Occupied, gates: Gates, options: Options) -> Echoes:
    """Measure each band's echoes and choose their folds."""
    from . import echo_kernels, fold_kernels

    threshold = least_power(at, options)
    measured = np.empty((len(threshold), len(echo_kernels.PLACES), at.gate.size))
    for b, packed in enumerate(at.spectra):
        echo_kernels.locate_echoes(
            packed.start,
            packed.index,
            packed.values["spectrum_hh"],
            at.n_doppler[b],
            threshold[b],
            at.folded[b],
            measured[b],
        )
    fields = {name: measured[:, k] for k, name in enumerate(echo_kernels.PLACES)}

    interval = at.n_doppler * at.step
    described = fold_kernels.Measured(
        mean=at.start + fields["mean"] * at.step,
        width=fields["width"] * at.step,
        lean=fields["lean"] * at.step,
        interval=np.where(at.folded, interval, fold_kernels.NEVER_FOLDS),
        centre=np.where(at.n_doppler > 1, at.start + interval / 2, 0.0),  # One bin starts at the mean.
        shift=at.take(gates["gate_shift"]) if "gate_shift" in gates else np.zeros(interval.shape, np.int64),
        height=np.nan_to_num(at.take(gates["height"]).astype(np.float64)),
        number=at.gate,
    )
    elevation = np.deg2rad(np.nan_to_num(gates["elevation"].astype(np.float64), nan=USUAL_ELEVATION))
    folds, unsure = fold_kernels.choose_folds(described, at.profiles, elevation, options.max_velocity)
    return Echoes(at, threshold, fields, folds, unsure | (fields["crowded"] == 1).any(axis=0))


def _window_origin(echoes: Echoes, start: NDArray[np.float64]) -> NDArray[np.int64]:
    """Give the bin, counted on from ``start`` through the folds, at which each gate's window begins.

    The window is the recorded one, moved by whole folds, unless the echoes straddle its edge.
    """
    n, step = echoes.at.n_doppler[0], echoes.at.step[0]
    low, high = (np.rint((echoes.velocity(end) - start) / step) for end in ("low", "high"))
    lowest, highest = np.fmin(low[0], low[-1]), np.fmax(high[0], high[-1])
    whole = np.floor(lowest / n) * n
    origin = np.where(highest < whole + n, whole, np.floor((lowest + highest + 1 - n) / 2))
    # The leading band's echo comes out whole, wherever the other's lies.
    return np.nan_to_num(np.fmin(np.fmax(origin, high[0] + 1 - n), low[0])).astype(np.int64)


def align(echoes: Echoes, options: Options) -> tuple[Packed, NDArray[Any]]:
    """Give the bins that pass the SNR mask, on (band, bin), and each occupied gate's ``velocity_start``."""
    from . import regrid_kernels

    spectra, n, step = echoes.at.spectra, echoes.at.n_doppler, echoes.at.step
    start = np.where(np.isnan(echoes.at.start[0]), -0.5 * n[0] * step[0], echoes.at.start[0])
    cut, first_velocity = np.nan_to_num(echoes.fields["cut"]).astype(np.int64), echoes.velocity("cut")
    if n.max(initial=1) == 1:  # Moments: the bands' single bins pair as they are.
        start = np.where(np.isnan(first_velocity[0]), first_velocity[-1], first_velocity[0])
        position, stride = np.zeros(start.shape), np.ones(start.shape)
    else:
        origin = _window_origin(echoes, start) * echoes.at.folded[0]
        cut[0], start = origin % n[0], start + origin * step[0]
        position, stride = (start - first_velocity[-1]) / step[-1], step[0] / step[-1]

    # One bin of the other band can be the lower neighbour of this many of the window's.
    finest = np.nanmin(stride, initial=np.inf)
    reach = 1 if finest > 1.01 else int(np.ceil(1 / finest)) + 1
    capacity = spectra[0].index.size + (len(spectra) - 1) * spectra[-1].index.size * reach
    index = np.empty(capacity, np.int32)
    values = np.empty((len(SPECTRA), len(spectra), capacity), np.float32)
    rules = options.require_both_bands, options.interpolation == "average"
    slots, offsets = np.full((2, n.max(initial=1) + 1), -1, np.int64), np.zeros(start.size + 1, np.int64)
    regrid_kernels.regrid(
        _arrays(spectra[0]),
        _arrays(spectra[-1]),
        n,
        cut,
        echoes.threshold,
        position,
        stride,
        *rules,
        slots,
        offsets,
        index,
        values,
    )
    kept = dict(zip(SPECTRA, values[..., : offsets[-1]], strict=True))
    return Packed(start.shape, offsets, index[: offsets[-1]], kept), start
