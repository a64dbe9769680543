"""Kernels that decode RPG's binary records.

:func:`walk` checks every count and index against the record's bytes. The other kernels visit only the gates
that it passed. ``floats[p]`` is the float32 that starts at byte ``p`` of ``raw``, aligned or not.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...jit import inlined, inner, kernel

Bytes = NDArray[np.uint8]
Floats = NDArray[np.float32]
Integers = NDArray[np.int64]


@inner
def _uint16(raw: Bytes, at: int) -> int:
    return int(np.int64(raw[at]) + 256 * np.int64(raw[at + 1]))


@inlined
def _vertical(combined: float, hh: float, cross_re: float, scale: float) -> float:
    return scale * combined - hh - 2.0 * cross_re


@kernel
def walk(
    raw: Bytes,
    begin: int,
    limit: int,
    n_bins: Integers,
    sizes: tuple[int, int, int],
    compressed: bool,
    position: Integers,
) -> int:
    """Find where each gate of the record at ``begin`` starts, or -1 for a gate without data.

    Gives the byte after the record, or -1 if it is unsound or does not end by ``limit``.
    """
    mask_at, per_bin, per_gate = sizes
    at = begin + mask_at + n_bins.size
    if at > limit:
        return -1
    for gate in range(n_bins.size):
        position[gate] = -1
        if raw[begin + mask_at + gate] != 1:
            continue
        position[gate] = at
        total = n_bins[gate]
        if compressed:
            if at + 5 > limit:
                return -1
            n_blocks, total = int(np.int64(raw[at + 4])), 0
            if at + 5 + 4 * n_blocks > limit:
                return -1
            for block in range(n_blocks):
                low, high = _uint16(raw, at + 5 + 2 * block), _uint16(raw, at + 5 + 2 * (n_blocks + block))
                if low > high or high >= n_bins[gate]:
                    return -1
                total += high - low + 1
            at += 4 * n_blocks
        at += per_gate + per_bin * total
        if at > limit:
            return -1
    return at


@kernel
def locate(
    raw: Bytes,
    edges: Integers,
    n_bins: Integers,
    sizes: tuple[int, int, int],
    compressed: bool,
    position: Integers,
    sound: NDArray[np.bool_],
) -> None:
    """Walk the records between ``edges``. One whose content does not fill its bytes gets no gates."""
    for record in range(sound.size):
        end = edges[record + 1]
        sound[record] = walk(raw, edges[record], end, n_bins, sizes, compressed, position[record]) == end
        if not sound[record]:
            for gate in range(n_bins.size):
                position[record, gate] = -1


@kernel
def unpack(
    raw: Bytes,
    floats: Floats,
    position: Integers,
    sizes: tuple[int, int, int],
    anti_aliased: bool,
    scale: float,
    sign: float,
    start: Integers,
    index: NDArray[np.int32],
    spectra: Floats,
    trailers: Floats,
) -> bool:
    """Append the bins with signal of compressed STSR gates, from ``start[0]`` on.

    ``spectra`` gets H, V, Re and Im. ``trailers`` gets the V and H noise powers and the velocity of bin 0.
    Tells whether the blocks of every gate were in rising order.
    """
    _, per_bin, per_gate = sizes
    hh, vv, cross_re, cross_im = spectra[0], spectra[1], spectra[2], spectra[3]
    out, ordered = np.uint64(start[0]), True  # Unsigned indices spare numba its test for negative ones.
    for gate in range(position.size):
        if position[gate] >= 0:
            edges = position[gate] + 5
            n_blocks, total = np.int64(raw[edges - 1]), 0
            for block in range(n_blocks):
                total += _uint16(raw, edges + 2 * (n_blocks + block)) - _uint16(raw, edges + 2 * block) + 1
            at, step, last = np.uint64(edges + 4 * n_blocks), np.uint64(4 * total), -1
            for block in range(n_blocks):
                low, high = _uint16(raw, edges + 2 * block), _uint16(raw, edges + 2 * (n_blocks + block))
                ordered, last = ordered and low > last, high
                for k in range(low, high + 1):
                    h = floats[at + step]
                    if 0 < h < np.inf:
                        re = floats[at + step + step]
                        index[out], hh[out], cross_re[out] = k, h, re
                        vv[out] = _vertical(floats[at], h, re, scale)
                        cross_im[out] = sign * floats[at + step + step + step]
                        out += np.uint64(1)
                    at += np.uint64(4)
            end = position[gate] + 4 * n_blocks + per_gate + per_bin * total
            if anti_aliased:
                end -= 5
                if raw[end] == 1 or floats[end + 1] != 0:
                    trailers[gate, 2] = floats[end + 1]
            trailers[gate, 0], trailers[gate, 1] = floats[end - 8], floats[end - 4]
        start[gate + 1] = out
    return ordered


@kernel
def spread(
    raw: Bytes, position: Integers, n_bins: Integers, scale: float, sign: float, spectra: Floats
) -> None:
    """Put V, H, Re and Im of uncompressed gates into (4, gate, doppler), with NaN after the last bin."""
    as_bytes = spectra.view(np.uint8)  # Bytes are copied many at a time, unlike unaligned floats.
    for gate in range(position.size):
        n = n_bins[gate]
        for array in range(4):
            at = np.uint64(position[gate] + 4 + 4 * array * n)
            for k in range(np.uint64(4 * n)):
                as_bytes[array, gate, k] = raw[at + k]
            for k in range(np.uint64(n), np.uint64(spectra.shape[2])):
                spectra[array, gate, k] = np.nan
        first, hh, cross_re, cross_im = spectra[0, gate], spectra[1, gate], spectra[2, gate], spectra[3, gate]
        for k in range(n):
            first[k], cross_im[k] = _vertical(first[k], hh[k], cross_re[k], scale), sign * cross_im[k]
