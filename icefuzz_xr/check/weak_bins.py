"""Noise that is left in the cross spectrum, which lifts rho_hv above 1 in weak bins."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..metadata import SPECTRA
from .finding import NO_POLARIMETRY, Finding, unknown
from .processed import Array
from .sample import Piece

_WIDTH_DB = 2.0

#: The lower edges of the classes of SNR [dB]. The last is open.
SNR_DB = np.arange(0.0, 31.0, _WIDTH_DB)

_TOLERATED = 0.01  # rho_hv may exceed 1 by this much before noise is blamed.
_HARMLESS = 0.02  # What noise may add to rho_hv in the bins that are kept.
_WEAKEST_CLASSES = 3
_WEAK_DB, _LEAST_BINS, _GROUPS, _SIGMAS = 10.0, 30, 16, 3.0


@dataclasses.dataclass(frozen=True)
class WeakBins:
    """A band's rho_hv in its weakest bins and in each class of SNR, and the SNR from which it is sound."""

    rho_hv: Finding
    snr_min: Finding
    by_snr: Array


def find_weak_bins(pieces: Sequence[Piece], band: int) -> WeakBins:
    """Pool each class of SNR. Single bins scatter above 1 on any radar, but their sum cannot."""
    count, hh, vv, cross = np.sum([_sums(piece, band) for piece in pieces], axis=0)
    with np.errstate(all="ignore"):
        rho = cross.sum(0) / np.sqrt(hh.sum(0) * vv.sum(0))
        left = cross - rho * (hh * np.sqrt(vv.sum(0) / hh.sum(0)) + vv * np.sqrt(hh.sum(0) / vv.sum(0))) / 2
        error = np.sqrt((left**2).sum(0) / (hh.sum(0) * vv.sum(0)) * _GROUPS / (_GROUPS - 1))
    known = count.sum(0) >= _LEAST_BINS
    rho = np.where(known, rho, np.nan)
    if not known[SNR_DB < _WEAK_DB].any():
        why = unknown(_why_not(pieces, band))
        return WeakBins(why, why, rho)

    weakest, strongest = np.flatnonzero(known)[[0, -1]]
    found = Finding(rho[weakest], error[weakest])
    high = rho - 1 > _TOLERATED
    if not (rho - 1 > np.maximum(_SIGMAS * error, _TOLERATED) + error).any():
        return WeakBins(found, Finding(0.0, 0.0), rho)
    # Noise would give an excess that falls tenfold in 10 dB.
    if (
        high[strongest]
        and SNR_DB[strongest] - SNR_DB[weakest] >= 10
        and 3 * (rho[strongest] - 1) > rho[weakest] - 1
    ):
        reason = "rho_hv is above 1 in strong bins too, so V is misread: see software_version and v_spectrum"
        return WeakBins(found, unknown(reason), rho)
    # The ice's own rho_hv hides part of the excess, so that is counted from the lowest class.
    weak = np.flatnonzero(known)[:_WEAKEST_CLASSES]
    left = np.median((rho[weak] - min(np.nanmin(rho), 1)) * 10 ** ((SNR_DB[weak] + _WIDTH_DB / 2) / 10))
    sound_from = max(np.ceil(10 * np.log10(max(left / _HARMLESS, 1))), SNR_DB[weakest] + _WIDTH_DB)
    return WeakBins(found, Finding(sound_from, _WIDTH_DB), rho)


def for_all_bands(bands: Sequence[WeakBins]) -> Finding:
    """Give the one ``snr_min`` that serves each band that has weak bins."""
    seen = [band.snr_min for band in bands if not band.rho_hv.reason] or [bands[0].snr_min]
    return max(seen, key=lambda found: np.inf if found.reason else found.value)


def _sums(piece: Piece, band: int) -> Array:
    """Give the number of bins, and their H, V and cross power over the noise, on (4, group, class)."""
    packed = piece.spectra[band]
    hh, vv, re, im = values = np.array([packed.values[name] for name in SPECTRA], np.float64)
    gate = packed.per_bin(np.arange(np.prod(packed.shape)))
    whole = np.isfinite(values).all(axis=0)
    # The gates on either side give ZDR and the phase. A bin's own would fit its noise, and lift the sum.
    totals = np.array([np.bincount(gate[whole], v[whole], np.prod(packed.shape)) for v in values])
    padded = np.pad(totals.reshape(4, *packed.shape), [(0, 0), (0, 0), (1, 1)])
    near = (padded[..., :-2] + padded[..., 2:]).reshape(4, -1)[:, gate]
    with np.errstate(all="ignore"):
        noise = packed.per_bin(piece.on_gates("noise_h")[band])
        balance, snr = np.sqrt(near[0] / near[1]), 10 * np.log10(hh / noise)
        along = (re * near[2] + im * near[3]) / np.hypot(near[2], near[3])
        terms = np.array([np.ones(hh.size), hh / balance / noise, vv * balance / noise, along / noise])
        terms[1:] /= np.maximum(
            hh / noise / 10 ** (SNR_DB[-1] / 10), 1
        )  # Lest a few bins decide the open class.
    good = np.isfinite(terms).all(axis=0) & (snr >= SNR_DB[0])
    cell = gate[good] % _GROUPS * SNR_DB.size + np.searchsorted(SNR_DB, snr[good], "right") - 1
    return np.array([np.bincount(cell, t[good], _GROUPS * SNR_DB.size) for t in terms]).reshape(
        4, _GROUPS, -1
    )


def _why_not(pieces: Sequence[Piece], band: int) -> str:
    if not any(np.isfinite(piece.spectra[band].values["cross_re"]).any() for piece in pieces):
        return NO_POLARIMETRY
    if not any(np.isfinite(piece.on_gates("noise_h")[band]).any() for piece in pieces):
        return "the noise is unknown, and so is the SNR"
    return f"too few bins are weaker than {_WEAK_DB:g} dB"
