"""Kernels that find where in its circular spectrum a gate's echo lies, and sum its moments."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._jit import gufunc, kernel
from ..metadata import SPECTRA

F4 = NDArray[np.float32]
I4 = NDArray[np.int32]

#: What :func:`measure_echo` gives for each gate. Positions are bin indices, raised by the number of bins
#: where they lie below ``cut``, the first bin of the unwrapped spectrum. ``lean`` is skewness times width.
FIELDS = (*SPECTRA, "mean", "width", "cut", "low", "high", "crowded", "lean")

_CORE = 1e-2  # Bins within 20 dB of the peak decide where the spectrum is cut.
_NEGLIGIBLE = 1e-6  # Bins 60 dB below the peak never make it move.
_SEGMENTS = 16


@kernel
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


@kernel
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


@kernel
def _extent(index: I4, hh: F4, n: int, cut: int, level: float) -> tuple[int, int]:
    """Give the lowest and highest unwrapped position of the bins at ``level``."""
    low, high = 2 * n, -1
    for at in range(index.size):
        if hh[at] >= level:
            position = index[at] + (n if index[at] < cut else 0)
            low, high = min(low, position), max(high, position)
    return low, high


@kernel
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
    peak, has_cross = 0.0, False
    for at in range(index.size):
        peak = max(peak, hh[at])
        has_cross |= not np.isnan(re[at])
    if peak < threshold or peak == 0:
        for field in range(out.size):
            out[field] = np.nan
        return

    level, in_place = max(threshold, _NEGLIGIBLE * peak), not unwrap
    if index.size == n and n >= 2 * _SEGMENTS:
        floor, edge = _floor_and_edge(hh)
        level = min(peak, max(level, 3 * floor))
        in_place = in_place or edge <= level
    cut, gap = _widest_gap(index, hh, n, max(level, _CORE * peak))
    if in_place:
        cut = 0
    low, high = _extent(index, hh, n, cut, level)

    sum_hh = paired_hh = sum_vv = sum_re = sum_im = first = second = third = 0.0
    for at in range(index.size):
        offset = index[at] + (n if index[at] < cut else 0) - low
        sum_hh += hh[at]
        first += hh[at] * float(offset)
        second += hh[at] * float(offset * offset)
        third += hh[at] * float(offset * offset * offset)
        if not (np.isnan(vv[at]) or (has_cross and np.isnan(re[at]))):
            paired_hh += hh[at]
            sum_vv += vv[at]
            sum_re += re[at]
            sum_im += im[at]
    if high < n or low >= n:  # An echo that does not straddle the edge keeps its bins.
        cut, low, high = 0, low % n, high % n
    # Bins that lack V or the cross spectrum count towards the reflectivity, but must not bias the ratios.
    mean, scale = first / sum_hh, sum_hh / paired_hh
    out[0], out[1], out[2], out[3] = sum_hh, sum_vv * scale, sum_re * scale, sum_im * scale
    variance = max(second / sum_hh - mean * mean, 0.0)
    out[4], out[5], out[6], out[7], out[8] = low + mean, np.sqrt(variance), cut, low, high
    out[9] = 1.0 if n >= 2 * _SEGMENTS and gap * _SEGMENTS < n else 0.0
    out[10] = (third / sum_hh - 3 * mean * variance - mean**3) / max(variance, 1e-2)


@gufunc(
    "void(i8, i8, i8, f8, b1, i4[::1], f4[::1], f4[::1], f4[::1], f4[::1], f8[::1], f8[::1])",
    "(),(),(),(),(),(m),(m),(m),(m),(m),(k)->(k)",
)
def measure_echo(
    a: int,
    b: int,
    n: int,
    threshold: float,
    unwrap: bool,
    index: I4,
    hh: F4,
    vv: F4,
    re: F4,
    im: F4,
    like: NDArray[np.float64],
    out: NDArray[np.float64],
) -> None:
    """Give :data:`FIELDS` of the gate that owns packed bins ``a:b``; NaN if none reaches ``threshold``."""
    _measure(index[a:b], hh[a:b], vv[a:b], re[a:b], im[a:b], n, threshold, unwrap, out)
