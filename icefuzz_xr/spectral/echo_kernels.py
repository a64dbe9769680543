"""Kernels that find where in its circular spectrum a gate's echo lies, and sum its moments."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..jit import inner, kernel, summing

F4 = NDArray[np.float32]
F8 = NDArray[np.float64]
I4 = NDArray[np.int32]
I8 = NDArray[np.int64]
u = np.uint64  # Unsigned indices spare numba's test for negative ones.

#: What :func:`locate_echoes` gives for each gate. Positions are bin indices, raised by the number of bins
#: where they lie below ``cut``, the first bin of the unwrapped spectrum. ``split`` is the number of stored
#: bins below ``cut``, and ``lean`` is skewness times width.
PLACES = ("power", "mean", "width", "cut", "low", "high", "crowded", "split", "lean")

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
def _cut_of_a_wide_echo(index: I4, hh: F4, n: int, peak: float, level: float) -> tuple[int, float, bool]:
    """Give where to cut, the level at which the echo ends, and whether it leaves hardly a gap."""
    in_place = False
    if index.size == n and n >= 2 * _SEGMENTS:
        floor, edge = _floor_and_edge(hh)
        level = min(peak, max(level, 3 * floor))
        in_place = edge <= level
    cut, gap = _widest_gap(index, hh, n, max(level, _CORE * peak))
    return 0 if in_place else cut, level, n >= 2 * _SEGMENTS and gap * _SEGMENTS < n


@inner
def _first_from(index: I4, first: int, stop: int, least: int) -> int:
    """Give the first of the stored bins ``first:stop`` whose index is at least ``least``, or ``stop``."""
    for at in range(u(first), u(stop)):
        first += index[at] < least
    return first


@summing
def _power_sums(index: I4, hh: F4, first: int, stop: int, n: int, cut: int, low: int) -> tuple[float, ...]:
    """Sum the bins' power, and that times their distance from bin ``low``, its square and its cube."""
    total = linear = square = cube = 0.0
    for at in range(u(first), u(stop)):
        offset = np.float64(np.int32(index[at] + (n if index[at] < cut else 0) - low))
        power = np.float64(hh[at])
        total += power
        linear += power * offset
        square += power * offset * offset
        cube += power * offset * offset * offset
    return total, linear, square, cube


@kernel
def locate_echoes(
    start: I8, index: I4, hh: F4, n_bins: I8, threshold: F8, unwrap: NDArray[np.bool_], out: F8
) -> None:
    """Fill ``out`` (field, gate) with the :data:`PLACES`; NaN where no bin reaches ``threshold``."""
    bits = hh.view(np.int32)  # Positive floats rank as their bits do, whose maximum is vectorised.
    for g in range(n_bins.size):
        first, stop, n = start[g], start[g + 1], n_bins[g]
        most = np.int32(0)
        for at in range(u(first), u(stop)):
            most = max(most, bits[at])
        peak = np.int32(most).view(np.float32)
        if peak < threshold[g] or peak == 0:
            for field in range(len(out)):
                out[field, g] = np.nan
            continue

        # The unwrapped spectrum begins with stored bin ``split``. Most echoes fill under half of the circle.
        level, crowded = max(float(threshold[g]), _NEGLIGIBLE * float(peak)), False
        split, cut = first, 0
        if unwrap[g] and 2 * (index[stop - 1] - index[first]) >= n:
            upper = _first_from(index, first, stop, (n + 1) // 2)
            if 2 * (index[upper] - index[upper - 1]) > n:
                split, cut = upper, (index[upper] + index[upper - 1] + 1) // 2
            else:
                cut, level, crowded = _cut_of_a_wide_echo(
                    index[first:stop], hh[first:stop], n, float(peak), level
                )
                split = _first_from(index, first, stop, cut)

        begin, end = split if split < stop else first, split - 1 if split > first else stop - 1
        while hh[begin] < level:
            begin = begin + 1 if begin + 1 < stop else first
        while hh[end] < level:
            end = end - 1 if end > first else stop - 1
        low, high = index[begin] + n * (begin < split), index[end] + n * (end < split)

        total, linear, square, cube = _power_sums(index, hh, first, stop, n, cut, low)
        mean = linear / total
        variance = max(square / total - mean * mean, 0.0)
        out[0, g], out[1, g], out[2, g], out[3, g] = total, low + mean, np.sqrt(variance), cut
        out[4, g], out[5, g], out[6, g], out[7, g] = low, high, crowded, split - first
        out[8, g] = (cube / total - 3 * mean * variance - mean * mean * mean) / max(variance, 1e-2)


@summing
def _paired_sums(
    hh: F4, vv: F4, re: F4, im: F4, first: int, stop: int, needs_cross: bool
) -> tuple[float, ...]:
    """Sum the four spectra over the bins that have V, and the cross spectrum too if that is needed."""
    sum_hh = sum_vv = sum_re = sum_im = 0.0
    for at in range(u(first), u(stop)):
        h, v, real, imaginary = hh[at], vv[at], re[at], im[at]
        if (v == v) & ((real == real) | (not needs_cross)):
            sum_hh, sum_vv, sum_re, sum_im = sum_hh + h, sum_vv + v, sum_re + real, sum_im + imaginary
    return sum_hh, sum_vv, sum_re, sum_im


@kernel
def sum_spectra(start: I8, hh: F4, vv: F4, re: F4, im: F4, power: F8, out: F4) -> None:
    """Fill ``out`` (spectrum, gate) with the sums of the four spectra, given that of H as ``power``."""
    for g in range(power.size):
        for needs_cross in (True, False):
            paired, sum_vv, sum_re, sum_im = _paired_sums(hh, vv, re, im, start[g], start[g + 1], needs_cross)
            if paired > 0:
                break
        # Bins that lack V or the cross spectrum count towards the reflectivity, but must not bias the ratios.
        scale = power[g] / paired
        out[0, g], out[1, g], out[2, g], out[3, g] = power[g], sum_vv * scale, sum_re * scale, sum_im * scale
