"""Kernels that find the noise in Doppler spectra and tell the signal from it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..jit import inner, kernel, summing

Floats = NDArray[np.float32]

#: Noise fills a spectrum. One with fewer bins than this, or with half of them empty, holds none.
FEWEST_BINS = 8

#: A peak is signal if so many bins exceed all noise bins, or if it is so many standard deviations high.
PEAK_BINS, PEAK_DEVIATIONS = 3, 6.0


@inner
def _noise_ceiling(ordered: Floats, n_bins: int, n_averages: float) -> float:
    """Give the greatest of the most bins that vary no more than white noise (Hildebrand and Sekhon 1974)."""
    first, stop = 0, ordered.size
    while first < stop and ordered[first] <= 0:
        first += 1
    while first < stop and not ordered[stop - 1] < np.inf:
        stop -= 1
    if stop - first < FEWEST_BINS or 2 * (stop - first) <= n_bins:
        return np.nan
    count, total, squares, ceiling = 0.0, 0.0, 0.0, np.nan
    for k in range(np.uint64(first), np.uint64(stop)):
        value = np.float64(ordered[k])
        count, total, squares = count + 1, total + value, squares + value * value
        if count * squares <= total * total * (1 + 1 / n_averages):
            ceiling = value
    return ceiling


@summing
def _mean_noise(hh: Floats, values: Floats, ceiling: float) -> float:
    """Give the mean of the finite ``values`` in the bins where H is noise."""
    total, count, most = 0.0, 0, np.float32(ceiling)
    for k in range(hh.size):
        counts = (hh[k] > 0) & (hh[k] <= most) & (abs(values[k]) < np.float32(np.inf))
        total, count = total + np.float64(values[k] if counts else np.float32(0)), count + counts
    return np.float64(total) / count


@inner
def _mark_peaks(hh: Floats, noise: float, ceiling: float, strong: float, signal: NDArray[np.bool_]) -> None:
    """Mark each peak down to the mean noise. The spectrum is a ring, so a folded peak counts as one."""
    n_bins, least, stop = hh.size, min(ceiling, strong), 0
    for high in range(n_bins):
        if least < hh[high] < np.inf and high >= stop:
            # Negative indices wrap, and some bin is no higher than the mean.
            first = stop = high
            while noise < hh[first - 1] < np.inf:
                first -= 1
            while noise < hh[stop - n_bins] < np.inf:
                stop += 1
            n_high, is_strong = 0, False
            for k in range(first, stop):
                value = hh[k if k < n_bins else k - n_bins]
                n_high, is_strong = n_high + (value > ceiling), is_strong | (value > strong)
            for k in range(first, stop if is_strong or n_high >= PEAK_BINS else first):
                signal[k if k < n_bins else k - n_bins] = True


@kernel
def find_noise(
    hh: Floats,
    vv: Floats,
    ordered: Floats,
    n_bins: NDArray[np.int64],
    n_averages: NDArray[np.float64],
    noise: Floats,
    signal: NDArray[np.bool_],
) -> None:
    """Fill in the H and V ``noise`` (2, gate) and mark the ``signal`` of (gate, doppler) spectra.

    ``ordered`` is ``hh`` sorted along Doppler. V's noise is its mean over H's noise bins.
    """
    for gate in range(hh.shape[0]):
        n = min(n_bins[gate], hh.shape[1])
        h, v = hh[gate, :n], vv[gate, :n]
        ceiling = _noise_ceiling(ordered[gate], n, n_averages[gate])
        if np.isnan(ceiling):
            for k in range(n):
                signal[gate, k] = 0 < h[k] < np.inf
            continue
        noise[0, gate], noise[1, gate] = _mean_noise(h, h, ceiling), _mean_noise(h, v, ceiling)
        mean = np.float64(noise[0, gate])
        strong = mean * (1 + PEAK_DEVIATIONS / np.sqrt(n_averages[gate]))
        _mark_peaks(h, mean, ceiling, strong, signal[gate, :n])
