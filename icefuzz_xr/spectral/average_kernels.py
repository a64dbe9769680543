"""The kernel that adds up the packed spectra of each window on one Doppler axis."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel

F4 = NDArray[np.float32]
F8 = NDArray[np.float64]
I4 = NDArray[np.int32]
I8 = NDArray[np.int64]

_SLIVER = 1e-3  # A smaller overlap, in bins, stems from the rounding of velocities.


@kernel
def add_up(
    bins: tuple[I8, I4, F4, F4, F4, F4],
    place: tuple[F8, F8, I8, I8],
    weight: F8,
    edges: tuple[I8, I8],
    n_out: I8,
    wraps: bool,
    index: I4,
    out: F4,
) -> tuple[I8, F8]:
    """Fill ``index`` and ``out`` (spectrum, bin); give each window's ``start``, and the power that missed it.

    ``bins`` is (start, index, hh, vv, re, im), and ``edges`` bound the windows in time and range. ``place``
    is (origin, width, cut, n) on (time, range): a gate's bin ``k`` lies at ``origin + k * width`` of its
    window's ``n_out`` bins, with ``k`` raised by ``n`` below ``cut``. Its power is shared out by overlap.
    """
    (start, own, hh, vv, re, im), (origin, width, cut, n), (rows, gates) = bins, place, edges
    n_windows = (rows.size - 1) * (gates.size - 1)
    out_start, lost, size = np.zeros(n_windows + 1, np.int64), np.zeros(n_windows), 0
    # By bin: H, V and the cross spectrum; then the H of the bins that had V, and that had a cross spectrum.
    sums = np.zeros((max(n_out.max(), 1), 6))
    for window in range(n_windows):
        row, column = divmod(window, gates.size - 1)
        length = n_out[column]
        low, high = length, -1
        for t in range(rows[row], rows[row + 1]):
            for r in range(gates[column], gates[column + 1]):
                gate, wide = t * weight.shape[1] + r, width[t, r]
                for at in range(start[gate], start[gate + 1]):
                    begin = origin[t, r] + (own[at] + n[t, r] * (own[at] < cut[t, r]) - 0.5) * wide + 0.5
                    first = int(np.floor(begin + _SLIVER))
                    last = max(int(np.floor(begin + wide - _SLIVER)), first)
                    for j in range(first, last + 1):
                        overlap = (begin + wide if j == last else j + 1) - (begin if j == first else j)
                        part, k = weight[t, r] * overlap / wide, j % length if wraps else j
                        if not 0 <= k < length:
                            lost[window] += part * hh[at]
                            continue
                        low, high = min(low, k), max(high, k)
                        sums[k, 0] += part * hh[at]
                        if np.isfinite(vv[at]):
                            sums[k, 1] += part * vv[at]
                            sums[k, 4] += part * hh[at]
                        if np.isfinite(re[at] + im[at]):
                            sums[k, 2] += part * re[at]
                            sums[k, 3] += part * im[at]
                            sums[k, 5] += part * hh[at]
        for own_bin in range(low, high + 1):
            power, vertical, real, imaginary, with_vertical, with_cross = sums[own_bin]
            sums[own_bin] = 0
            if power > 0:
                # A bin that lacks V or the cross spectrum counts towards H, but must not bias the ratios.
                index[size], out[0, size], out[1, size] = own_bin, power, vertical * (power / with_vertical)
                out[2, size], out[3, size] = real * (power / with_cross), imaginary * (power / with_cross)
                size += 1
        out_start[window + 1] = size
    return out_start, lost
