"""Kernels that find the noise in Doppler spectra and tell the signal from it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel

Floats = NDArray[np.float32]

#: Noise fills a spectrum. One with fewer bins than this, or with half of them empty, holds none.
FEWEST_BINS = 8

#: A peak is signal if so many bins exceed all noise bins, or if it is so many standard deviations high.
PEAK_BINS, PEAK_DEVIATIONS = 3, 6.0


@kernel
def _noise_ceiling(ordered: Floats, n_bins: int, n_averages: float) -> float:
    """Give the greatest of the most bins that vary no more than white noise (Hildebrand and Sekhon 1974)."""
    count, total, squares, ceiling = 0, 0.0, 0.0, np.nan
    for k in range(ordered.size):
        value = np.float64(ordered[k])
        if 0 < value < np.inf:
            count, total, squares = count + 1, total + value, squares + value * value
            if count * squares <= total * total * (1 + 1 / n_averages):
                ceiling = value
    return ceiling if count >= FEWEST_BINS and 2 * count > n_bins else np.nan


@kernel
def _mark_peaks(hh: Floats, noise: float, ceiling: float, strong: float, signal: NDArray[np.bool_]) -> None:
    """Mark each peak down to the mean noise. The spectrum is a ring, so a folded peak counts as one."""
    n_bins, origin = hh.size, 0
    while origin < n_bins - 1 and hh[origin] > noise:
        origin += 1
    width, n_high, is_strong = 0, 0, False
    for step in range(origin + 1, origin + n_bins + 1):
        value = hh[step if step < n_bins else step - n_bins]
        above = (noise < value) & (value < np.inf)
        if (is_strong or n_high >= PEAK_BINS) and not above:
            for k in range(step - width, step):
                signal[k % n_bins] = True
        # Half of the noise bins are above the mean, so a branch on that would be mispredicted.
        width, n_high = (width + 1) * above, (n_high + (value > ceiling)) * above
        is_strong = above & (is_strong | (value > strong))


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
        sum_h, sum_v, count_h, count_v = 0.0, 0.0, 0, 0
        for k in range(n):
            if 0 < h[k] <= ceiling:
                sum_h, count_h = sum_h + h[k], count_h + 1
                if abs(v[k]) < np.inf:
                    sum_v, count_v = sum_v + v[k], count_v + 1
        noise[0, gate], noise[1, gate] = sum_h / count_h, sum_v / count_v
        mean = np.float64(noise[0, gate])
        _mark_peaks(h, mean, ceiling, mean * (1 + PEAK_DEVIATIONS / np.sqrt(n_averages[gate])), signal[gate])
