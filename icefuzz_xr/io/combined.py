"""Telling whether ``C{n}VSpec`` in RPG's netCDF is the V spectrum or the combined one.

Each reading gives a V spectrum, and so a co-polar correlation. That of strong echoes from hydrometeors is
just under 1. A wrong reading gives a negative V, a correlation above 1, or one that falls as ZDR leaves 0 dB.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import FormatError
from . import netcdf
from .header import FileInfo, combined_scale
from .options import ReaderOptions
from .profiles import Floats, pieces, vertical

#: Sampling ends at so many strong bins, and fewer than the second number decide nothing.
_ENOUGH_BINS, _FEWEST_BINS = 20_000, 8

#: Removing the noise lifts the correlation by about 1/SNR, so only bins with this linear SNR count.
_STRONG = 100.0

#: A reading is impossible if over this share of the bins has a correlation above this value, or no V.
_WRONG_SHARE, _TOO_HIGH = 0.1, 1.02

#: A possible reading loses if its correlation is below this, and so many times further from 1 than another's.
_UNUSUAL, _FURTHER = 0.949, 1.75


def find_scale(info: FileInfo, records: NDArray[Any], options: ReaderOptions) -> float | None:
    """Give k in V = k Tot − H − 2 Re, or 0 if the file holds V itself, or None if the data cannot tell."""
    software = info.header.software
    combined = [combined_scale(software)] if software else [2.0, 4.0]
    scales = {"vertical": [0.0], "combined": combined, "auto": [0.0, *combined]}[options.v_spectrum]
    return scales[0] if len(scales) == 1 else decide(_strong_bins(info, records), scales)


def _strong_bins(info: FileInfo, records: NDArray[Any]) -> Floats:
    """Give the four spectra at strong bins, from profiles spread ever more densely over the file."""
    stride = max(1, records.size // 8)
    found: list[Floats] = []
    for first in range(stride):
        sample = records[first::stride]
        spectra, gates = netcdf.read_spectra(info, sample)
        hh = spectra[1]
        if info.header.holds_noise:
            # Noise fills all bins or, in a file without it, leaves zeros; the least bin is at most the noise.
            noise = np.fmin.reduce(np.nan_to_num(hh, nan=np.inf), axis=1, initial=np.inf)
        else:
            noise = np.nan_to_num(netcdf.read_gates(info, sample)["noise_h"][gates])
        strong = (hh > _STRONG * np.maximum(noise, 0)[:, None]) & np.isfinite(spectra).all(axis=0)
        found.append(spectra[:, strong])
        if sum(part.shape[1] for part in found) >= _ENOUGH_BINS / (first + 1):
            break
    return np.concatenate(found, axis=1)


def decide(bins: Floats, scales: list[float]) -> float | None:
    """Choose the scale under which (4, bin) values of the first, H, Re and Im spectra make physical sense."""
    if bins.shape[1] < _FEWEST_BINS:
        return None
    first, hh, cross_re, cross_im = bins
    size = np.hypot(cross_re, cross_im, dtype=np.float64)
    # The readings agree at a ZDR of 0 dB, so the bins where the first spectrum is least like H tell most.
    contrast = abs(first / hh - 1)
    telling = contrast >= np.quantile(contrast, 0.75)
    medians = {}
    for scale in scales:
        vv = vertical(first, hh, cross_re, scale).astype(np.float64)
        with np.errstate(all="ignore"):
            rho = np.where(vv > 0, size / np.sqrt(hh * vv), np.inf)[telling]
        if np.mean(rho > _TOO_HIGH) <= _WRONG_SHARE:
            medians[scale] = float(np.median(rho))
    ranked = sorted(medians, key=medians.__getitem__, reverse=True)
    if not ranked or medians[ranked[0]] < 0.8:
        return None
    best, second = medians[ranked[0]], medians[ranked[1]] if len(ranked) > 1 else 0.0
    return ranked[0] if second < _UNUSUAL and 1 - second > _FURTHER * (1 - best) else None


def has_signal(info: FileInfo, records: NDArray[Any]) -> bool:
    """Tell whether any bin holds a value. In a file without one, every reading gives the same."""
    parts = pieces(records["size"], netcdf.PIECE_BYTES)
    return any(netcdf.read_spectra(info, records[rows])[1].any() for rows in parts)


def cannot_tell(path: Path, options: ReaderOptions) -> FormatError:
    """Make the error for a file whose data fit several readings, or none."""
    if options.v_spectrum == "combined":
        return FormatError(
            f"{path}: the data cannot tell how the combined spectrum in 'C1VSpec' is scaled. "
            "Give the radar's software_version=, such as 5.59."
        )
    return FormatError(
        f"{path}: the data cannot tell whether 'C1VSpec' is the V spectrum or the combined one, and a wrong "
        "choice halves or doubles ZDR. Give v_spectrum='vertical', or v_spectrum='combined' with "
        "software_version=; or open it together with files that hold strong echoes with ZDR above 1 dB."
    )
