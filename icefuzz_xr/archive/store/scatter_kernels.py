"""Packed bins into a dense chunk, and out of it again."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...jit import kernel


@kernel
def scatter(
    start: NDArray[Any],
    index: NDArray[Any],
    values: NDArray[Any],
    n_range: int,
    first_gate: int,
    out: NDArray[Any],
    erase: bool,
) -> None:
    """Write the bins of the gates from ``first_gate`` on to ``out`` (time, gate, doppler).

    With ``erase``, write ``values[0]`` to the same places: far cheaper than refilling the whole chunk.
    """
    u = np.uint64  # Unsigned indices spare numba's test for negative ones.
    for row in range((start.size - 1) // n_range):
        for gate in range(min(out.shape[1], n_range - first_gate)):
            at = row * n_range + first_gate + gate
            for item in range(u(start[at]), u(start[at + 1])):
                out[row, gate, u(index[item])] = values[u(0) if erase else item]
