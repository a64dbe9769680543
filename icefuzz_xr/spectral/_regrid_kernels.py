"""The kernel that puts both bands' packed spectra on one window of the leading band's bins."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._jit import kernel

F4 = NDArray[np.float32]
F8 = NDArray[np.float64]
I4 = NDArray[np.int32]
I8 = NDArray[np.int64]

_ON_A_BIN = 1e-3  # Velocities this close to a bin's, in bins, take its value and need no neighbour.


@kernel
def _place(index: I4, first: int, stop: int, n: int, cut: int, slots: I8) -> tuple[int, int]:
    """Note in ``slots`` where the bins lie in a window that begins at bin ``cut``; give their extent."""
    low, high = n, -1
    for at in range(first, stop):
        slot = index[at] - cut + (n if index[at] < cut else 0)
        slots[slot] = at
        low, high = min(low, slot), max(high, slot)
    return low, high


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
    index: I4,
    out: F4,
) -> I8:
    """Fill ``index`` and ``out`` (spectrum, band, bin) with the bins that pass; give each gate's ``start``.

    ``lead`` and ``other`` are (start, index, hh, vv, re, im). ``n_bins``, ``cut`` and ``threshold`` are on
    (band, gate). Bin ``j`` of the window lies at ``position + j * stride`` of the other band's window, which
    is interpolated linearly there and multiplied by ``stride``, the ratio of the bin widths.
    """
    n_gates, two = position.size, out.shape[1] == 2
    start = np.zeros(n_gates + 1, np.int64)
    most = 1
    for gate in range(n_gates):
        most = max(most, n_bins[0, gate], n_bins[-1, gate])
    mine, theirs = np.full(most, -1, np.int64), np.full(most + 1, -1, np.int64)
    size = 0
    for gate in range(n_gates):
        n = n_bins[0, gate]
        low, high = _place(lead[1], lead[0][gate], lead[0][gate + 1], n, cut[0, gate], mine)
        their_low, their_high = 0, -1
        if two and not np.isnan(position[gate]):
            their_low, their_high = _place(
                other[1], other[0][gate], other[0][gate + 1], n_bins[1, gate], cut[1, gate], theirs
            )
        if their_high >= 0:
            low = min(low, int(max(np.floor((their_low - position[gate]) / stride[gate]), 0)))
            high = max(high, int(min(np.ceil((their_high - position[gate]) / stride[gate]), n - 1)))

        for j in range(low, high + 1):
            at, left, right, weight = mine[j], -1, -1, 0.0
            mine[j] = -1
            has_mine = at >= 0 and lead[2][at] >= threshold[0, gate]
            x = position[gate] + j * stride[gate]
            if their_low - _ON_A_BIN <= x < their_high + _ON_A_BIN:
                i = int(x + _ON_A_BIN)
                weight = x - i if x - i > _ON_A_BIN else 0.0
                left, right = theirs[i], theirs[i + 1 if weight > 0 else i]
            has_theirs = left >= 0 and right >= 0
            if has_theirs:
                has_theirs = (1 - weight) * other[2][left] + weight * other[2][right] >= threshold[1, gate]
            if not ((has_mine and has_theirs) if both else (has_mine or has_theirs)):
                continue
            index[size] = j
            if has_mine:
                out[0, 0, size], out[1, 0, size] = lead[2][at], lead[3][at]
                out[2, 0, size], out[3, 0, size] = lead[4][at], lead[5][at]
            else:
                out[0, 0, size] = out[1, 0, size] = out[2, 0, size] = out[3, 0, size] = np.nan
            if has_theirs:
                a, b = (1 - weight) * stride[gate], weight * stride[gate]
                out[0, 1, size] = a * other[2][left] + b * other[2][right]
                out[1, 1, size] = a * other[3][left] + b * other[3][right]
                out[2, 1, size] = a * other[4][left] + b * other[4][right]
                out[3, 1, size] = a * other[5][left] + b * other[5][right]
            elif two:
                out[0, 1, size] = out[1, 1, size] = out[2, 1, size] = out[3, 1, size] = np.nan
            size += 1
        for i in range(their_low, their_high + 1):
            theirs[i] = -1
        start[gate + 1] = size
    return start
