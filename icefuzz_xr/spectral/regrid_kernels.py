"""The kernel that puts both bands' packed spectra on one window of the leading band's bins."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..jit import inner, kernel

F4 = NDArray[np.float32]
F8 = NDArray[np.float64]
I4 = NDArray[np.int32]
I8 = NDArray[np.int64]

_ON_A_BIN = 1e-3  # Velocities this close to a bin's, in bins, take its value and need no neighbour.


@inner
def _share_below(edge: float, i: int) -> float:
    """Give the weight of bin ``i`` in the power below ``edge``, where bin ``i`` spans ``i`` to ``i + 1``.

    Inside the bin that ``edge`` cuts, power slopes as it does from one neighbour to the other.
    """
    cut = np.floor(edge)
    part = edge - cut
    slope = (part * part - part) / 4
    return part if i == cut else 1 - slope * (i == cut - 1) if i < cut else slope * (i == cut + 1)


@kernel
def regrid(
    lead: tuple[I8, I4, F4, F4, F4, F4],
    other: tuple[I8, I4, F4, F4, F4, F4],
    n_bins: I8,
    cut: I8,
    threshold: F8,
    position: F8,
    stride: F8,
    both: bool,
    average: bool,
    slots: I8,
    start: I8,
    index: I4,
    out: F4,
) -> None:
    """Fill ``start``, ``index`` and ``out`` (spectrum, band, bin) with the bins that pass.

    ``lead`` and ``other`` are (start, index, hh, vv, re, im). ``n_bins``, ``cut`` and ``threshold`` are on
    (band, gate). Bin ``j`` of the window lies at ``position + j * stride`` of the other band's window, which
    is interpolated linearly there and multiplied by ``stride``, the ratio of the bin widths. With
    ``average``, narrower bins are summed by their overlap with it instead. ``slots`` (2, most bins + 1)
    is room to note where each bin of the two windows is stored, and comes as -1.
    """
    # Unsigned indices spare numba's test for negative ones.
    u = np.uint64
    (my_start, my_index, hh, vv, re, im), (their_start, their_index, hh2, vv2, re2, im2) = lead, other
    n_gates, two, most, mine, theirs = position.size, out.shape[1] == 2, slots.shape[1], slots[0], slots[1]
    size = u(0)
    for gate in range(n_gates):
        n, first = n_bins[0, gate], cut[0, gate]
        low, high, their_low, their_high = n, -1, most, -1
        for at in range(my_start[gate], my_start[gate + 1]):
            slot = my_index[u(at)] - first
            slot += n * (slot < 0)
            mine[u(slot)], low, high = at, min(low, slot), max(high, slot)
        origin, width = position[gate], stride[gate]
        if two and not np.isnan(origin):
            their_n, first = n_bins[1, gate], cut[1, gate]
            for at in range(their_start[gate], their_start[gate + 1]):
                slot = their_index[u(at)] - first
                slot += their_n * (slot < 0)
                theirs[u(slot)], their_low, their_high = at, min(their_low, slot), max(their_high, slot)
        if their_high >= 0:
            low = min(low, int(max(np.floor((their_low - origin) / width), 0)))
            high = max(high, int(min(np.ceil((their_high - origin) / width), n - 1)))

        # What earlier gates have left in the slots lies before this one's first bin.
        my_first, their_first = my_start[gate], their_start[gate]
        my_least, their_least = threshold[0, gate], threshold[-1, gate]
        for j in range(low, high + 1):
            at, left, right, weight = mine[u(j)], -1, -1, 0.0
            has_mine = at >= my_first and hh[u(at)] >= my_least
            x = origin + j * width
            if their_low - _ON_A_BIN <= x < their_high + _ON_A_BIN:
                i = int(x + _ON_A_BIN)
                weight = x - i if x - i > _ON_A_BIN else 0.0
                left, right = theirs[u(i)], theirs[u(i + (weight > 0))]
            has_theirs = min(left, right) >= their_first
            if has_theirs and average and width > 1:
                power = vertical = real = imaginary = np.float32(0)
                begin, end = x + 0.5 - width / 2, x + 0.5 + width / 2
                for i in range(int(max(begin - 1, their_low)), int(min(end + 1, their_high)) + 1):
                    if theirs[u(i)] >= their_first:
                        k, a = u(theirs[u(i)]), np.float32(_share_below(end, i) - _share_below(begin, i))
                        power, vertical = power + a * hh2[k], vertical + a * vv2[k]
                        real, imaginary = real + a * re2[k], imaginary + a * im2[k]
                has_theirs = power >= their_least * width
            elif has_theirs:
                a, b = np.float32((1 - weight) * width), np.float32(weight * width)
                power, vertical = a * hh2[u(left)] + b * hh2[u(right)], a * vv2[u(left)] + b * vv2[u(right)]
                real, imaginary = a * re2[u(left)] + b * re2[u(right)], a * im2[u(left)] + b * im2[u(right)]
                has_theirs = power >= their_least * width
            if not ((has_mine and has_theirs) if both else (has_mine or has_theirs)):
                continue
            index[size] = j
            if has_mine:
                out[0, 0, size], out[1, 0, size] = hh[u(at)], vv[u(at)]
                out[2, 0, size], out[3, 0, size] = re[u(at)], im[u(at)]
            else:
                out[0, 0, size] = out[1, 0, size] = out[2, 0, size] = out[3, 0, size] = np.nan
            if has_theirs:
                out[0, 1, size], out[1, 1, size] = power, vertical
                out[2, 1, size], out[3, 1, size] = real, imaginary
            elif two:
                out[0, 1, size] = out[1, 1, size] = out[2, 1, size] = out[3, 1, size] = np.nan
            size += u(1)
        start[gate + 1] = size
