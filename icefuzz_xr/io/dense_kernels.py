"""The kernel that spreads packed bins over dense spectra."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._jit import kernel


@kernel
def scatter(
    start: NDArray[np.int64], index: NDArray[np.int32], values: NDArray[np.float32], out: NDArray[np.float32]
) -> None:
    """Fill (gate, doppler) ``out`` with the values and NaN, passing over its memory once."""
    for gate in range(out.shape[0]):
        row = out[gate]
        for k in range(row.size):
            row[k] = np.nan
        for at in range(start[gate], start[gate + 1]):
            if index[at] < row.size:
                row[index[at]] = values[at]
