"""Taking the few bins with signal straight out of a deflated netCDF-4 file's chunks.

The netCDF library inflates and unshuffles every value of every variable, one thread at a time. Here a chunk
whose first variable has no signal is not inflated for the others, only the bins with signal are unshuffled,
and threads share nothing but the reading of the bytes.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .netcdf_files import LOCK

#: netCDF's default fill value for floats is just above this.
FILL = 9e36

#: A positive float32 below that has its highest byte between 0 and this.
_HIGH_BYTE_OF_FILL = 0x7C

#: Each bin's place along the three dimensions, and the values on (variable, bin).
Bins = tuple[NDArray[np.integer[Any]], NDArray[np.float32]]


def needs_decoding(variable: Any) -> bool:
    """Tell whether a ``netCDF4.Variable`` is scaled, or has a fill value that looks like signal."""
    names = set(variable.ncattrs())
    fills = (np.asarray(variable.getncattr(name), float) for name in names & {"_FillValue", "missing_value"})
    return bool(names & {"scale_factor", "add_offset"}) or any(np.any((x > 0) & (x < FILL)) for x in fills)


def are_deflated_alike(variables: Sequence[Any]) -> bool:
    """Tell whether :func:`read_signal` can take these ``netCDF4.Variable`` objects as a group."""
    first = variables[0]
    filters = {name for name, is_on in (first.filters() or {}).items() if is_on}
    return {"zlib"} <= filters <= {"zlib", "complevel", "shuffle"} and all(
        variable.dtype == np.dtype("<f4")
        and variable.endian() != "big"
        and (variable.chunking(), variable.filters()) == (first.chunking(), first.filters())
        for variable in variables
    )


def read_signal(
    path: Path, groups: Sequence[Sequence[str]], whole: Sequence[str], rows: NDArray[Any]
) -> tuple[list[Bins], list[NDArray[np.float32]]] | None:
    """Give, for each group of 3-D variables, the bins of these rising rows where its first is positive.

    The first of a bin's places counts among ``rows``. Those rows of the small variables ``whole`` come along,
    since the library takes long to open a file. Gives None if the library must do the reading, as for chunks
    that were never written or are damaged.
    """
    import h5py
    from zlib_ng import zlib_ng

    try:
        with LOCK.held(), h5py.File(path) as file:
            stored = [_stored([file[name] for name in names], rows) for names in groups]
            small = [file[name][rows[0] : rows[-1] + 1][rows - rows[0]].astype(np.float32) for name in whole]
        return [_signal(rows, *parts) for parts in stored], small
    except (OSError, RuntimeError, LookupError, ValueError, zlib_ng.error):  # type: ignore[misc]
        return None


def _stored(variables: list[Any], rows: NDArray[Any]) -> tuple[Any, ...]:
    """Give the shapes of a variable and its chunks, whether they are shuffled, and the chunks by corner."""
    shape, size = variables[0].shape, variables[0].chunks
    if any(variable.shape != shape for variable in variables) or rows[-1] >= shape[0] or 0 in shape:
        raise ValueError("a variable is empty or ends early")
    first_rows = (np.unique(rows // size[0]) * size[0]).tolist()
    corners = itertools.product(first_rows, range(0, shape[1], size[1]), range(0, shape[2], size[2]))
    chunks = {corner: [variable.id.read_direct_chunk(corner) for variable in variables] for corner in corners}
    if any(skipped_filters for chunk in chunks.values() for skipped_filters, _ in chunk):
        raise ValueError("a chunk is not deflated")
    return shape, size, variables[0].shuffle, chunks


def _signal(
    rows: NDArray[Any], shape: Sequence[int], size: Sequence[int], shuffled: bool, chunks: dict[Any, Any]
) -> Bins:
    from zlib_ng import zlib_ng

    per_row = size[1] * size[2]
    count = size[0] * per_row

    def planes(chunk: tuple[int, bytes]) -> NDArray[np.uint8]:
        """Give a chunk's values as (byte, value)."""
        raw = np.frombuffer(zlib_ng.decompress(chunk[1], bufsize=4 * count), np.uint8)
        return raw.reshape(4, count) if shuffled else raw.reshape(count, 4).T

    def pick(own: NDArray[np.uint8], at: NDArray[np.intp]) -> NDArray[np.uint8]:
        return own.take(at, axis=1) if shuffled else own.T.take(at, axis=0).T

    found, picked = [], []
    for corner, (first, *others) in chunks.items():
        own, begin = planes(first), max(rows[0] - corner[0], 0) * per_row
        high = own[3, begin : (rows[-1] + 1 - corner[0]) * per_row]
        found.append(at := np.flatnonzero(high - np.uint8(1) < _HIGH_BYTE_OF_FILL - 1) + begin)
        if at.size:
            picked.append([pick(own, at), *(pick(planes(other), at) for other in others)])
    values = np.empty((1 + len(others), sum(map(len, found)), 4), np.uint8)
    for target, parts in zip(values, zip(*picked, strict=True), strict=False):
        for byte, plane in enumerate(np.concatenate(parts, axis=1)):
            target[:, byte] = plane
    places = np.repeat(np.array(list(chunks), np.int32).T, list(map(len, found)), axis=1)
    rest = np.concatenate(found, dtype=np.int32)
    for place, stride in zip(places, (per_row, size[2], 1), strict=True):  # Faster than unravel_index.
        place += (steps := rest // stride)
        rest -= steps * stride
    # Chunks hold rows that were not asked for, and the last ones reach beyond the variable.
    among = np.full(shape[0] + size[0], -1)
    among[rows] = np.arange(rows.size)
    places[0] = among[places[0]]
    keep = (places[0] >= 0) & (places[1] < shape[1]) & (places[2] < shape[2])
    floats = values.view("<f4")[..., 0]
    return (places, floats) if keep.all() else (places[:, keep], floats[:, keep])
