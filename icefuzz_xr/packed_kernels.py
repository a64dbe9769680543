"""Kernels that take the bins with signal out of dense spectra, and put them back."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel


@kernel
def find_signal(spectra: NDArray[np.float32]) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """Give ``start`` and ``index`` of the finite, positive bins of (gate, doppler) spectra."""
    n_gates, n_doppler = spectra.shape
    start = np.zeros(n_gates + 1, np.int64)
    for gate in range(n_gates):
        count = 0
        for k in range(n_doppler):
            count += (spectra[gate, k] > 0) & (spectra[gate, k] < np.inf)
        start[gate + 1] = start[gate] + count
    index = np.empty(start[-1], np.int32)
    for gate in range(n_gates):
        at, k = start[gate], 0
        while at < start[gate + 1]:
            if 0 < spectra[gate, k] < np.inf:
                index[at] = k
                at += 1
            k += 1
    return start, index


@kernel
def gather(
    spectra: NDArray[np.float32], start: NDArray[np.int64], index: NDArray[np.int32]
) -> NDArray[np.float32]:
    """Take the given bins out of (gate, doppler) spectra."""
    out = np.empty(index.size, np.float32)
    for gate in range(start.size - 1):
        for at in range(start[gate], start[gate + 1]):
            out[at] = spectra[gate, index[at]]
    return out


@kernel
def scatter(
    start: NDArray[np.int64], index: NDArray[np.int32], values: NDArray[Any], fill: Any, out: NDArray[Any]
) -> None:
    """Fill (gate, doppler) ``out`` with the values and ``fill``, passing over its memory once."""
    for gate in range(out.shape[0]):
        row = out[gate]
        for k in range(row.size):
            row[k] = fill
        for at in range(start[gate], start[gate + 1]):
            row[index[at]] = values[at]
