"""Unfold a block of packed spectra, and put both bands on the same bins. NumPy only."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..metadata import SPECTRA
from ..packed import Packed
from .options import Options

#: Arrays on (band, time, range) or (time, range), by variable name.
Gates = Mapping[str, NDArray[Any]]


@dataclasses.dataclass(frozen=True)
class Echoes:
    """Each gate's echo: ``fields`` (see ``_echo_kernels.FIELDS``) and ``folds`` on (band, time, range)."""

    fields: Gates
    folds: NDArray[np.int64]
    unsure: NDArray[np.bool_]

    def velocity(self, gates: Gates, position: NDArray[Any]) -> NDArray[np.float64]:
        """Give the true velocity [m s-1] of a position in each unwrapped spectrum."""
        return gates["velocity_start"] + (position + self.folds * gates["n_doppler"]) * gates["velocity_step"]


def mask_threshold(gates: Gates, options: Options) -> NDArray[np.float64]:
    """Give the least power that passes the SNR mask. Where the noise is unknown, all passes."""
    factor = 0.0 if options.snr_min is None else 10 ** (options.snr_min / 10)
    return np.fmax(np.multiply(gates["noise_h"], factor, dtype=np.float64), 0.0)


def find_echoes(spectra: Sequence[Packed], gates: Gates, options: Options) -> Echoes:
    """Measure each band's echoes and choose their folds."""
    from . import _echo_kernels, _fold_kernels

    start, step, n = gates["velocity_start"], gates["velocity_step"], gates["n_doppler"]
    threshold = mask_threshold(gates, options)
    measured = np.full((len(_echo_kernels.FIELDS), *n.shape), np.nan)
    for band, packed in enumerate(spectra):
        filled = np.flatnonzero(np.diff(packed.start))
        if filled.size:
            measured[:, band].reshape(measured.shape[0], -1)[:, filled] = _echo_kernels.measure_echo(
                packed.start[filled],
                packed.start[filled + 1],
                n[band].ravel()[filled],
                threshold[band].ravel()[filled],
                gates["folded"][band].ravel()[filled],
                packed.index,
                *(packed.values[name] for name in SPECTRA),
                np.empty(measured.shape[0]),
            ).T
    fields = dict(zip(_echo_kernels.FIELDS, measured, strict=True))
    interval, width, lean = n * step, fields["width"] * step, fields["lean"] * step
    folds, unsure = _fold_kernels.choose_folds(
        start + fields["mean"] * step,
        np.hypot(width[0] - width[-1], (lean[0] - lean[-1]) / 2),
        np.where(gates["folded"], interval, _fold_kernels.NEVER_FOLDS),
        np.where(n > 1, start + interval / 2, 0.0),  # A one-bin spectrum starts at its mean velocity.
        np.nan_to_num(gates["height"].astype(np.float64, order="C")),
        np.deg2rad(np.nan_to_num(gates["elevation"].astype(np.float64), nan=45.0)),
        options.max_velocity,
    )
    return Echoes(fields, folds, unsure | ((fields["crowded"] == 1) & gates["folded"]).any(axis=0))


def shift_gates(
    spectra: Sequence[Packed], gates: Gates, echoes: Echoes, sign: int
) -> tuple[list[Packed], dict[str, NDArray[Any]]]:
    """Move each folded bin back by ``sign`` gates per fold, within its chirp."""
    moved, noise = [], {name: gates[name].copy() for name in ("noise_h", "noise_v")}
    for band, packed in enumerate(spectra):
        n, step = gates["n_doppler"][band].ravel(), gates["velocity_step"][band].ravel()
        source = packed.per_bin(np.arange(n.size))
        folds = packed.per_bin(echoes.folds[band]) + (
            packed.index < packed.per_bin(echoes.fields["cut"][band])
        )
        target = np.clip(source - sign * folds, 0, n.size - 1)
        same_profile = target // packed.shape[-1] == source // packed.shape[-1]
        target = np.where(
            same_profile & (n[target] == n[source]) & (step[target] == step[source]), target, source
        )
        for array in noise.values():  # Compressed files hold no noise for a gate without an echo.
            row = array[band].reshape(-1)
            row[target] = np.where(np.isnan(row[target]), row[source], row[target])
        # Where two echoes meet in one bin, their powers add.
        keys, which = np.unique(target * n.max(initial=1) + packed.index, return_inverse=True)
        gate, index = np.divmod(keys, n.max(initial=1))
        values = {k: np.bincount(which, v, keys.size).astype(np.float32) for k, v in packed.values.items()}
        moved.append(
            Packed(packed.shape, np.searchsorted(gate, np.arange(n.size + 1)), index.astype(np.int32), values)
        )
    return moved, {**gates, **noise}


def _window_origin(gates: Gates, echoes: Echoes, start: NDArray[np.float64]) -> NDArray[np.int64]:
    """Give the bin, counted on from ``start`` through the folds, at which each gate's window begins.

    The window is the recorded one, moved by whole folds, unless the echoes straddle its edge.
    """
    n, step = gates["n_doppler"][0], gates["velocity_step"][0]
    low, high = ((echoes.velocity(gates, echoes.fields[end]) - start) / step for end in ("low", "high"))
    low, high = np.rint(low), np.rint(high)
    lowest, highest = np.fmin.reduce(low), np.fmax.reduce(high)
    whole = np.floor(lowest / n) * n
    origin = np.where(highest < whole + n, whole, np.floor((lowest + highest + 1 - n) / 2))
    # The leading band's echo comes out whole, wherever the other's lies.
    return np.nan_to_num(np.fmin(np.fmax(origin, high[0] + 1 - n), low[0])).astype(np.int64)


def align(
    spectra: Sequence[Packed], gates: Gates, echoes: Echoes, options: Options
) -> tuple[Packed, NDArray[Any]]:
    """Give the bins that pass the SNR mask, on (band, bin), and each gate's ``velocity_start``."""
    from . import _regrid_kernels

    n, step = gates["n_doppler"], gates["velocity_step"]
    start = np.where(np.isnan(gates["velocity_start"][0]), -0.5 * n[0] * step[0], gates["velocity_start"][0])
    cut = np.nan_to_num(echoes.fields["cut"]).astype(np.int64)
    first_velocity = echoes.velocity(gates, echoes.fields["cut"])
    if n.max(initial=1) == 1:  # Moments: the bands' single bins pair as they are.
        start = np.where(np.isnan(first_velocity[0]), first_velocity[-1], first_velocity[0])
        position, stride = np.zeros(start.shape), np.ones(start.shape)
    else:
        origin = _window_origin(gates, echoes, start) * gates["folded"][0]
        cut[0], start = origin % n[0], start + origin * step[0]
        position, stride = (start - first_velocity[-1]) / step[-1], step[0] / step[-1]

    # One bin of the other band can lie next to this many of the window's.
    reach = int(np.ceil(1 / np.nanmin(stride, initial=1.0))) + 1
    capacity = spectra[0].index.size + (len(spectra) - 1) * spectra[-1].index.size * reach
    index = np.empty(capacity, np.int32)
    values = np.empty((len(SPECTRA), len(spectra), capacity), np.float32)
    lead, other = (
        (packed.start, packed.index, *(packed.values[name] for name in SPECTRA))
        for packed in (spectra[0], spectra[-1])
    )
    offsets = _regrid_kernels.regrid(
        lead,  # type: ignore[arg-type]
        other,  # type: ignore[arg-type]
        n.reshape(len(spectra), -1),
        cut.reshape(len(spectra), -1),
        mask_threshold(gates, options).reshape(len(spectra), -1),
        position.ravel(),
        stride.ravel(),
        options.require_both_bands,
        options.interpolation == "average",
        index,
        values,
    )
    size = offsets[-1]
    return Packed(
        start.shape, offsets, index[:size], dict(zip(SPECTRA, values[..., :size], strict=True))
    ), start
