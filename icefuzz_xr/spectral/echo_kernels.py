"""Kernels that find where in its circular spectrum a gate's echo lies, and sum its moments."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..jit import inner, kernel
from ..metadata import SPECTRA

F4 = NDArray[np.float32]
I4 = NDArray[np.int32]
I8 = NDArray[np.int64]

#: What :func:`measure_echoes` gives for each gate. Positions are bin indices, raised by the number of bins
#: where they lie below ``cut``, the first bin of the unwrapped spectrum. ``lean`` is skewness times width,
#: and ``split`` the number of stored bins below ``cut``.
FIELDS = (*SPECTRA, "mean", "width", "cut", "low", "high", "crowded", "lean", "split")

_CORE = 1e-2  # Bins within 20 dB of the peak decide where the spectrum is cut.
_NEGLIGIBLE = 1e-6  # Bins 60 dB below the peak never make it move.
_SEGMENTS = 16


@inner
def _widest_gap(index: I4, hh: F4, n: int, level: float) -> tuple[int, int]:
    """Give the middle and the length of the longest circular stretch without a bin at ``level``."""
    first, previous, begin, length = -1, -1, 0, 0
    for at in range(index.size):
        if hh[at] >= level:
            if first < 0:
                first = index[at]
            elif index[at] - previous > length:
                begin, length = previous, index[at] - previous
            previous = index[at]
    if first + n - previous >= length:
        begin, length = previous, first + n - previous
    return (begin + (length + 1) // 2) % n, length - 1


@inner
def _floor_and_edge(hh: F4) -> tuple[float, float]:
    """Give the mean of the weakest segment of a spectrum without empty bins, and of the one at its edge."""
    size = hh.size // _SEGMENTS
    weakest, edge = np.inf, 0.0
    for segment in range(_SEGMENTS):
        total = 0.0
        for k in range(size):
            total += hh[segment * hh.size // _SEGMENTS + k - size // 2]  # Negative indices wrap.
        weakest = min(weakest, total / size)
        if segment == 0:
            edge = total / size
    return weakest, edge


@inner
def _measure(
    index: I4,
    hh: F4,
    vv: F4,
    re: F4,
    im: F4,
    n: int,
    threshold: float,
    unwrap: bool,
    out: NDArray[np.float64],
) -> None:
    size = index.size
    peak, n_cross, below = 0.0, 0, 0
    for at in range(size):
        peak = hh[at] if hh[at] > peak else peak
        n_cross += re[at] == re[at]
        below += 2 * index[at] < n
    if peak < threshold or peak == 0:
        for field in range(out.size):
            out[field] = np.nan
        return

    # The unwrapped spectrum begins with stored bin ``split``. Most echoes fill under half of the circle.
    level, crowded = max(threshold, _NEGLIGIBLE * peak), False
    if not unwrap or 2 * (index[size - 1] - index[0]) < n:
        split = cut = 0
    elif 2 * (index[below] - index[below - 1]) > n:
        split, cut = below, (index[below] + index[below - 1] + 1) // 2
    else:
        in_place = False
        if size == n and n >= 2 * _SEGMENTS:
            floor, edge = _floor_and_edge(hh)
            level = min(peak, max(level, 3 * floor))
            in_place = edge <= level
        cut, gap = _widest_gap(index, hh, n, max(level, _CORE * peak))
        crowded = n >= 2 * _SEGMENTS and gap * _SEGMENTS < n
        cut, split = 0 if in_place else cut, 0
        while split < size and index[split] < cut:
            split += 1

    begin, end = split - size, split - 1  # Negative indices wrap.
    while hh[begin] < level:
        begin += 1
    while hh[end] < level:
        end -= 1
    low, high = index[begin] + n * (begin >= 0), index[end] + n * (end >= 0)

    sum_hh = paired_hh = sum_vv = sum_re = sum_im = first = second = third = 0.0
    for at in range(size):
        offset, power = float(index[at] + (n if at < split else 0) - low), float(hh[at])
        sum_hh += power
        first += power * offset
        second += power * offset * offset
        third += power * offset * offset * offset
        if vv[at] == vv[at] and (re[at] == re[at] or n_cross == 0):
            paired_hh += power
            sum_vv += vv[at]
            sum_re += re[at]
            sum_im += im[at]
    # Bins that lack V or the cross spectrum count towards the reflectivity, but must not bias the ratios.
    mean, scale = first / sum_hh, sum_hh / paired_hh
    out[0], out[1], out[2], out[3] = sum_hh, sum_vv * scale, sum_re * scale, sum_im * scale
    variance = max(second / sum_hh - mean * mean, 0.0)
    out[4], out[5], out[6], out[7], out[8], out[9] = low + mean, np.sqrt(variance), cut, low, high, crowded
    out[10] = (third / sum_hh - 3 * mean * variance - mean**3) / max(variance, 1e-2)
    out[11] = split


@kernel
def measure_echoes(
    bins: tuple[I8, I4, F4, F4, F4, F4],
    n_bins: I8,
    threshold: NDArray[np.float64],
    unwrap: NDArray[np.bool_],
    out: NDArray[np.float64],
) -> None:
    """Fill ``out`` (field, gate) from (start, index, hh, vv, re, im); NaN if none reaches ``threshold``."""
    start, index, hh, vv, re, im = bins
    for g in range(n_bins.size):
        a, b = start[g], start[g + 1]
        _measure(
            index[a:b], hh[a:b], vv[a:b], re[a:b], im[a:b], n_bins[g], threshold[g], unwrap[g], out[:, g]
        )
