"""The gate shift of folded echoes: the one with which the two bands agree best."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence

import numpy as np

from ..spectral.corrections import gate_shifts
from ..spectral.options import Options
from .finding import NO_SPECTRA, ONE_BAND, Finding, chance, spread, unknown
from .processed import Array, Processed
from .sample import Piece

SHIFTS = (-1, 0, 1)

_REACH = 8  # Gates on either side. Over these, what the particles make the bands differ by is about steady.
_FLOORS = np.array([0.1, 0.003, 0.003])  # Of the scatter in DWR [dB], mean velocity and width [m s-1].
_LONE_ECHO = 2.0  # The mismatch of a gate where only one band has an echo.
_FAINT = 10.0  # An echo with less than this many times the noise of one bin counts as none.
_BROADEST = 0.6  # m s-1
_BLOCK = 4  # Neighbouring gates, which count as one piece of evidence.
_LEAST_GATES, _LEAST_BLOCKS, _SIGMAS, _LEAST_LEAD = 20, 4, 3.0, 0.03


def find_gate_shift(pieces: Sequence[Piece], options: Options) -> tuple[Finding, Array]:
    """Give the shift, and the bands' mean mismatch under each of :data:`SHIFTS`."""
    nothing = np.full(len(SHIFTS), np.nan)
    if pieces[0].frame.sizes["band"] < 2:
        return unknown(ONE_BAND), nothing
    if pieces[0].frame.sizes["doppler"] < 2:
        return unknown(NO_SPECTRA), nothing
    if not options.dealias or pieces[0].frame.attrs.get("folded") == "no":
        return unknown("these spectra are not folded, or not to be dealiased"), nothing
    costs, blocks = (
        np.concatenate(parts, axis=-1) for parts in zip(*(_costs(p, options) for p in pieces), strict=True)
    )
    _, block = np.unique(blocks, return_inverse=True)
    if block.size < _LEAST_GATES or block.max() + 1 < _LEAST_BLOCKS:
        return unknown(
            "the bands fold alike almost everywhere; it takes snow or ice in a stronger wind"
        ), nothing

    # Profiles of one cloud repeat its shape, so the evidence is counted along the range.
    mean = costs.mean(axis=1)
    best = int(mean.argmin())
    lead = np.delete(costs - costs[best], best, axis=0)
    sums = np.array([np.bincount(block, row) for row in lead])
    # A few edges may hold all the evidence. That is no error, so it is judged by the rest, and by dissent.
    dissent = np.sqrt(2 * (np.minimum(sums, 0) ** 2).sum(axis=1))
    error = np.maximum(dissent, np.array([spread(row) for row in sums]) * np.sqrt(sums.shape[1])) / block.size
    sigmas = float(np.min(lead.mean(axis=1) / np.maximum(error, _LEAST_LEAD / _SIGMAS)))
    if sigmas < _SIGMAS:
        return unknown(
            "the cloud changes too little from gate to gate where the bands fold differently"
        ), mean
    return Finding(SHIFTS[best], chance(sigmas)), mean


def stated_shifts(pieces: Sequence[Piece], options: Options) -> set[int]:
    """Give the shifts that apply without advice."""
    return {shift for piece in pieces for shift in gate_shifts(piece.frame, options)}


def _costs(piece: Piece, options: Options) -> tuple[Array, Array]:
    """Give the mismatch on (shift, gate) where the bands fold differently, and each gate's block."""
    runs = [Processed(piece, dataclasses.replace(options, gate_shift=shift)) for shift in SHIFTS]  # type: ignore[arg-type]
    names = ("ze", "mean_velocity", "spectral_width")
    moments = np.array([[run.gates[name] for name in names] for run in runs])  # shift, moment, band, ...
    # What noise removal leaves behind would only blur the comparison.
    faint = np.array([10 ** (run.gates["ze"] / 10) < _FAINT * run.gates["noise_h"] for run in runs])
    moments = np.where(faint[:, None], np.nan, moments)
    apart, lone = moments[:, :, 0] - moments[:, :, 1], np.isnan(moments[:, 0]).sum(axis=1) == 1
    telling = np.any([_fold_differently(run) for run in runs], axis=0)
    telling &= np.isfinite(moments[:, 0]).any(axis=(0, 1))
    # Graupel and rain give the bands broad and unlike spectra, whose folds may be mirrored, and so the shift.
    telling &= ~(np.fmin.reduce(np.fmax.reduce(moments[:, 2], axis=1)) > _BROADEST)
    if not telling.any():
        return np.empty((len(SHIFTS), 0)), np.empty(0, np.int64)

    padded = np.pad(apart, [(0, 0)] * 3 + [(_REACH, _REACH)], constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _REACH + 1, axis=-1)[:, :, telling]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        near = np.nanmean(windows[..., _REACH - 1 : _REACH + 2], axis=-1)
        rough = np.where(np.isnan(apart[:, :, telling]), np.nan, near - np.nanmean(windows, axis=-1))
        scale = np.fmax(np.fmin.reduce(np.nanmedian(abs(rough), axis=-1)) * 1.4826, _FLOORS)
    cost = np.log1p((rough / scale[:, None]) ** 2 / 2).mean(axis=1)
    # Only the gates with both bands under every shift compare. The others show how the cloud's edges line up.
    cost = np.where(np.isfinite(cost).all(axis=0), cost, _LONE_ECHO * lone[:, telling])
    return cost, np.nonzero(telling)[1] // _BLOCK


def _fold_differently(run: Processed) -> Array:
    """Tell where a good part of the echo is folded more often in one band than in the other."""
    axis = run.recorded
    mean, width = (np.fmax.reduce(run.gates[name]) for name in ("mean_velocity", "spectral_width"))
    folds = [
        np.floor((mean + side * width - axis["velocity_start"]) / (axis["n_doppler"] * axis["velocity_step"]))
        * axis["folded"]
        for side in (-1, 1)
    ]
    return np.any([abs(ka - w) > 0 for ka, w in folds], axis=0)
