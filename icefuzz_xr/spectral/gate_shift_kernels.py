"""The kernel that joins pieces of packed spectra into new ones."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel

F4 = NDArray[np.float32]
I4 = NDArray[np.int32]
I8 = NDArray[np.int64]


@kernel
def join(
    gate: I8, begin: I8, end: I8, index: I4, spectra: tuple[F4, ...], counts: I8, new_index: I4, out: F4
) -> int:
    """Copy the bins ``begin:end`` of each piece to its ``gate``, and give the number of bins written.

    The pieces are sorted by gate, and then by their first Doppler index. ``counts`` gets each gate's number
    of bins, and ``out`` is on (spectrum, bin). Where two pieces meet in one bin, their powers add.
    """
    u = np.uint64  # Unsigned indices spare numba's test for negative ones.
    hh, vv, re, im = spectra
    size = 0
    for piece in range(gate.size):
        first = size - counts[gate[piece]]
        if size == first or index[begin[piece]] > new_index[size - 1]:
            for at in range(begin[piece], end[piece]):
                old, new = u(at), u(size)
                new_index[new] = index[old]
                out[0, new], out[1, new], out[2, new], out[3, new] = hh[old], vv[old], re[old], im[old]
                size += 1
        else:
            slot = first
            for at in range(begin[piece], end[piece]):
                while slot < size and new_index[slot] < index[at]:
                    slot += 1
                is_new = slot == size or new_index[slot] > index[at]
                for later in range(size if is_new else slot, slot, -1):
                    new_index[later] = new_index[later - 1]
                    for k in range(4):
                        out[k, later] = out[k, later - 1]
                new_index[slot] = index[at]
                for k in range(4):
                    out[k, slot] = spectra[k][at] if is_new else out[k, slot] + spectra[k][at]
                size += is_new
        counts[gate[piece]] = size - first
    return size
