"""What a file's first spectrum holds: the combined spectrum, at which scale, or V.

``C{n}VSpec`` in RPG's netCDF is the combined spectrum unless the data rule that out. Each reading gives a V,
and so a co-polar correlation, which cannot exceed 1. A wrong reading moves it the more, the further ZDR is
from 0 dB; and at 0 dB it does no harm.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import FormatError
from ...metadata import SPECTRA
from ..header import FileInfo, combined_scale
from ..profiles import Floats, IndexedFile, pieces, vertical
from ..reader_options import ReaderOptions
from . import netcdf_records

#: Sampling ends at the first number of strong bins. Fewer than the second rule nothing out.
_ENOUGH_BINS, _FEWEST_BINS = 2_000, 8

#: Bins count from the first linear SNR, or for lack of those from the next.
_SNR_LEVELS = (100.0, 10.0, 0.0)

#: So many times the noise is added to H and V: for its scatter, and for any that was left in Re.
_NOISE_ALLOWANCE = 3.0

#: A reading is impossible if it then gives a correlation above this value in over this share of the bins.
_TOO_HIGH, _WRONG_SHARE = 1.02, 0.1

#: A reading also loses if its median correlation is below the first value, and the other's above the second.
_TOO_LOW, _USUAL = 0.85, 0.95


def by_software(info: FileInfo, records: NDArray[Any], options: ReaderOptions) -> tuple[float, ...]:
    """Give the scale of a spectrum that is known to be the combined one."""
    return (combined_scale(info.header.software),)


def by_data(info: FileInfo, records: NDArray[Any], options: ReaderOptions) -> tuple[float, ...]:
    """Give the readings that a netCDF file allows, the combined one first. V itself is 0."""
    software, stated = info.header.software, options.v_spectrum
    if info.header.layout.is_combined or (software and stated == "combined"):
        return by_software(info, records, options)
    if stated == "vertical":
        return (0.0,)
    bins, scale = _strongest_bins(info, records, options), combined_scale(software) if software else 4.0
    if bins.size and not software:  # The wrong scale gives a negative V, or a correlation under one half.
        scale = min((4.0, 2.0), key=lambda k: abs(np.log(np.median(_correlation(bins, k)) + 1e-9)))
    if stated == "combined":
        return (scale,)
    if allowed := _allowed(bins, (scale, 0.0)):
        return allowed
    raise FormatError(
        f"{info.path}: 'C1VSpec' gives a correlation above 1 or a negative V, both as the combined spectrum "
        "and as V. Check software_version=, or state v_spectrum='combined' or 'vertical' to read it anyway."
    )


def _strongest_bins(info: FileInfo, records: NDArray[Any], options: ReaderOptions) -> Floats:
    """Give H, the first spectrum, Re, Im and H's noise on (5, bin), from ever more of the profiles."""
    options = dataclasses.replace(options, remove_noise=not np.isnan(info.header.chirps.n_averages).any())
    # Eight profiles, then 64, then the rest.
    coarse, fine = (np.arange(records.size) % max(1, records.size // n) == 0 for n in (8, 64))
    bins = np.empty((5, 0), np.float32)
    for chosen in (records[coarse], records[fine & ~coarse], records[~fine & ~coarse]):
        for rows in pieces(chosen["size"], netcdf_records.PIECE_BYTES):
            read = netcdf_records.read_profiles(IndexedFile(info, 0.0, None), chosen[rows], options)
            noise = read.spectra.per_bin(np.nan_to_num(read.per_gate("noise_h")))
            found = np.array([*(read.spectra.values[name] for name in SPECTRA), noise])
            bins = np.concatenate([bins, found[:, np.isfinite(found).all(axis=0)]], axis=1)
            if (
                np.sum(bins[0] > _SNR_LEVELS[0] * bins[4]) >= _ENOUGH_BINS
                or bins[0].size > 500 * _ENOUGH_BINS
            ):
                return _strongest(bins)
    return _strongest(bins)


def _strongest(bins: Floats) -> Floats:
    strong = (bins[0] > level * bins[4] for level in _SNR_LEVELS)
    bins = bins[:, next((keep for keep in strong if keep.sum() >= 4 * _FEWEST_BINS), slice(None))]
    return bins[:, :: 1 + bins[0].size // (10 * _ENOUGH_BINS)]


def _correlation(bins: Floats, scale: float, allowance: float = 0.0) -> NDArray[np.float64]:
    """Give each bin's correlation under a reading, and infinity where V is not positive."""
    hh, first, cross_re, cross_im, noise = bins
    vv = (vertical(first, hh, cross_re, scale) + allowance * noise).astype(np.float64)
    with np.errstate(all="ignore"):
        return np.where(vv > 0, np.hypot(cross_re, cross_im) / np.sqrt((hh + allowance * noise) * vv), np.inf)


def _allowed(bins: Floats, scales: tuple[float, float]) -> tuple[float, ...]:
    """Keep the readings that the bins do not rule out."""
    if bins[0].size < _FEWEST_BINS:
        return scales
    # Only the bins where the readings differ most are asked.
    hh, first, cross_re = bins[:3]
    contrast = abs(vertical(first, hh, cross_re, scales[0]) - first) / hh
    bins = bins[:, contrast >= np.quantile(contrast, 0.75)]
    medians = {
        scale: np.median(_correlation(bins, scale))
        for scale in scales
        if np.mean(_correlation(bins, scale, _NOISE_ALLOWANCE) > _TOO_HIGH) <= _WRONG_SHARE
    }
    has_usual = any(_USUAL < median <= _TOO_HIGH for median in medians.values())
    return tuple(scale for scale, median in medians.items() if median >= _TOO_LOW or not has_usual)
