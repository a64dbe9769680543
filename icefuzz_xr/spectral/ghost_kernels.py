"""The kernel that finds the runs of adjacent bins in packed spectra."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel

I8 = NDArray[np.int64]


@kernel
def find_runs(
    start: I8, index: NDArray[np.int32], hh: NDArray[np.float32], level: NDArray[np.float64], out: I8
) -> int:
    """Fill a row of ``out`` with gate, first bin and length of each run above ``level``, and count them."""
    u = np.uint64  # Unsigned indices spare numba's test for negative ones.
    n_runs = 0
    for gate in range(level.size):
        at, stop, least = u(start[gate]), u(start[gate + 1]), level[gate]
        while at < stop:
            first, expected = at, index[at]
            while at < stop and index[at] == expected and hh[at] >= least:
                at, expected = at + u(1), expected + 1
            if at == first:
                at += u(1)
            else:
                out[n_runs, 0], out[n_runs, 1], out[n_runs, 2] = gate, first, at - first
                n_runs += 1
    return n_runs
