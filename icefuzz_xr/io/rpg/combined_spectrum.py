"""Telling whether ``C{n}VSpec`` in RPG's netCDF is the V spectrum or the combined one.

Each reading gives a V spectrum, and so a co-polar correlation. That of strong echoes from hydrometeors is
just under 1. A wrong reading gives a negative V, a correlation above 1, or one that falls as ZDR leaves 0 dB.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import FormatError
from ..header import FileInfo, combined_scale
from ..profiles import Floats, pieces, vertical
from ..reader_options import ReaderOptions
from . import netcdf_records

#: Sampling ends at so many strong bins, and fewer than the second number decide nothing.
_ENOUGH_BINS, _FEWEST_BINS = 20_000, 8

#: Removing the noise scatters the correlation by about 1/SNR. Bins count from the first linear SNR, or for
#: lack of those from the second.
_STRONG, _FAIR = 100.0, 10.0

#: A reading is impossible if it gives no V, or a correlation above this value, in the median or, beyond that
#: scatter, in over this share of the bins.
_TOO_HIGH, _WRONG_SHARE = 1.02, 0.1

#: A possible reading loses if its correlation is below this, and so many times further from 1 than another's.
_UNUSUAL, _FURTHER = 0.949, 1.75


def find_scale(info: FileInfo, records: NDArray[Any], options: ReaderOptions) -> float | None:
    """Give k in V = k Tot − H − 2 Re, or 0 if the file holds V itself, or None if the data cannot tell."""
    software = info.header.software
    combined = [combined_scale(software)] if software else [2.0, 4.0]
    scales = {"vertical": [0.0], "combined": combined, "auto": [0.0, *combined]}[options.v_spectrum]
    return scales[0] if len(scales) == 1 else decide(_strong_bins(info, records), scales)


def _strong_bins(info: FileInfo, records: NDArray[Any]) -> Floats:
    """Give the four spectra and 1/SNR at strong bins, from ever more profiles across the file."""
    stride = max(1, records.size // 8)
    found, n_strong = [], 0
    for first in range(stride):
        found.append(_fair_bins(info, records[first::stride]))
        n_strong += int(np.sum(found[-1][4] < 1 / _STRONG))
        if n_strong >= _ENOUGH_BINS / (first + 1) or sum(part.shape[1] for part in found) > 50 * _ENOUGH_BINS:
            break
    bins = np.concatenate(found, axis=1)
    return bins[:, bins[4] < 1 / _STRONG] if n_strong >= 4 * _FEWEST_BINS else bins


def _fair_bins(info: FileInfo, records: NDArray[Any]) -> Floats:
    spectra, gates = netcdf_records.read_spectra(info, records)
    hh, chirps = spectra[1], info.header.chirps
    if info.header.holds_noise:
        # Noise fills a spectrum, and its lower quartile is then close enough to the noise.
        n_bins = chirps.per_gate(chirps.n_bins)[np.nonzero(gates)[1]]
        quartile = np.sort(hh)[np.arange(len(hh)), n_bins // 4]
        noise = np.where(2 * np.count_nonzero(hh > 0, axis=1) > n_bins, quartile, 0)
    else:
        noise = netcdf_records.read_gates(info, records)["noise_h"][gates]
    noise = np.broadcast_to(np.fmax(noise, 0)[:, None], hh.shape)
    fair = (hh > _FAIR * noise) & np.isfinite(spectra).all(axis=0)
    return np.vstack([spectra[:, fair], noise[fair] / hh[fair]])


def decide(bins: Floats, scales: list[float]) -> float | None:
    """Choose the scale under which the (5, bin) first, H, Re and Im spectra and 1/SNR make physical sense."""
    if bins.shape[1] < _FEWEST_BINS:
        return None
    first, hh, cross_re, cross_im, scatter = bins
    size = np.hypot(cross_re, cross_im, dtype=np.float64)
    # The readings agree at a ZDR of 0 dB, so only the bins where they differ most are asked.
    contrast = abs(vertical(first, hh, cross_re, 4) - first) / hh
    telling = contrast >= np.quantile(contrast, 0.75)
    medians = {}
    for scale in scales:
        vv = vertical(first, hh, cross_re, scale).astype(np.float64)
        with np.errstate(all="ignore"):
            rho = np.where(vv > 0, size / np.sqrt(hh * vv), np.inf)[telling]
        if np.median(rho) <= _TOO_HIGH and np.mean(rho > _TOO_HIGH + scatter[telling]) <= _WRONG_SHARE:
            medians[scale] = float(np.median(rho))
    ranked = sorted(medians, key=medians.__getitem__, reverse=True)
    if not ranked or medians[ranked[0]] < 0.8:
        return None
    best, second = medians[ranked[0]], medians[ranked[1]] if len(ranked) > 1 else 0.0
    return ranked[0] if second < _UNUSUAL and 1 - second > _FURTHER * (1 - best) else None


def has_signal(info: FileInfo, records: NDArray[Any]) -> bool:
    """Tell whether any bin holds a value. In a file without one, every reading gives the same."""
    parts = pieces(records["size"], netcdf_records.PIECE_BYTES)
    return any(netcdf_records.read_spectra(info, records[rows])[1].any() for rows in parts)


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
