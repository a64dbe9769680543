"""Format 1: a file for each chunk and no checksums, so only other chunks tell a lost from an empty one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

from . import zarr_format
from .zarr_format import Json

#: Each of these has a chunk wherever another has.
_SUMMARY = ("n_bins", "dominant_habit", "share", "q_mean", "q_gap_mean")


def chunks_of_rows(array: Json, first: int, stop: int) -> Iterator[tuple[int, ...]]:
    """Give the place of every chunk of an array that these rows touch."""
    sizes = zip(array["dimension_names"], array["shape"], zarr_format.chunk_shape(array), strict=True)
    grid = [
        range(first // chunk, math.ceil(stop / chunk)) if dim == "time" else range(math.ceil(size / chunk))
        for dim, size, chunk in sizes
    ]
    return itertools.product(*grid)


def file(program: str, name: str, chunk: Sequence[int]) -> str:
    """Name a chunk's file."""
    return f"{program}/{name}/{zarr_format.chunk_name(chunk)}"


def witness(program: str, dims: Mapping[str, Sequence[str]], name: str, chunk: Sequence[int]) -> str | None:
    """Name a file that was only written if this chunk was too. ``dims`` are those of each variable.

    For ``status``, which has every chunk, that is ``time``.
    """
    place = dict(zip(dims[name], chunk, strict=True))
    if name == "status":
        return file(program, "time", [place["time"] * zarr_format.ROWS // zarr_format.SERIES_ROWS])
    together = ("habit", "q") if "doppler" in place else _SUMMARY if name in _SUMMARY else ()
    other = next((other for other in together if other != name and other in dims), None)
    return other and file(program, other, [place.get(dim, 0) for dim in dims[other]])
