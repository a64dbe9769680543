"""Variables on time alone. Their chunks hold the rows of many units, so they are edited, not moved in."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import zarr_format
from .location import Location
from .zarr_format import SERIES_ROWS, Json


def checksum(array: Json, values: NDArray[Any]) -> int:
    """Give the CRC-32 of values as they are stored."""
    return zlib.crc32(zarr_format.as_stored(array, values).data)


def numbers(first: int, stop: int) -> range:
    """Give the chunks that these rows touch."""
    return range(first // SERIES_ROWS, math.ceil(stop / SERIES_ROWS))


def file(folder: str, number: int) -> str:
    """Name a chunk."""
    return f"{folder}/{zarr_format.chunk_name([number])}"


def read(
    location: Location, folder: str, array: Json, spans: Sequence[Sequence[int]]
) -> list[NDArray[Any] | None]:
    """Give the values of each span of rows. None where they are missing or do not match the checksum.

    A span is a first row, a stop, and the checksum or, in format 1, -1.
    """
    needed = sorted({number for first, stop, _ in spans for number in numbers(first, stop)})
    files = location.read_all([file(folder, number) for number in needed])
    chunks = {number: zarr_format.decode(array, data) for number, data in zip(needed, files, strict=True)}
    is_time = folder.endswith("/time")

    def cut(first: int, stop: int, expected: int) -> NDArray[Any] | None:
        parts = []
        for number in numbers(first, stop):
            if (chunk := chunks[number]) is None:
                return None
            parts.append(chunk[max(first - number * SERIES_ROWS, 0) : stop - number * SERIES_ROWS])
        values = np.concatenate(parts)
        if expected < 0:
            return None if is_time and values.min() == zarr_format.NO_TIME else values
        return values if checksum(array, values) == expected else None

    return [cut(*span) for span in spans]


class Edits:
    """Collects changes to rows, so that each chunk is read and written once."""

    def __init__(self, location: Location) -> None:
        self._location = location
        self._chunks: dict[str, tuple[Json, NDArray[Any]]] = {}

    def put(self, folder: str, array: Json, first: int, values: NDArray[Any]) -> None:
        """Set the rows from ``first`` on. The other rows of a damaged chunk still fail their checksum."""
        for number in numbers(first, first + len(values)):
            name, offset = file(folder, number), number * SERIES_ROWS - first
            if name not in self._chunks:
                chunk = zarr_format.decode(array, self._location.read(name))
                self._chunks[name] = array, zarr_format.empty_chunk(array) if chunk is None else chunk
            part, row = values[max(offset, 0) : offset + SERIES_ROWS], max(-offset, 0)
            self._chunks[name][1][row : row + len(part)] = part

    def files(self) -> dict[str, bytes]:
        """Give the new content of each chunk."""
        return {name: zarr_format.encode(array, chunk) for name, (array, chunk) in self._chunks.items()}


def blanked(location: Location, name: str, array: Json, live: Sequence[tuple[int, int]]) -> bytes | None:
    """Give a chunk with the fill value outside the ``live`` spans of rows, or None if it is so already."""
    chunk = zarr_format.decode(array, location.read(name))
    if chunk is None:
        return None
    tidy, offset = zarr_format.empty_chunk(array), int(name.rpartition(".")[2]) * SERIES_ROWS
    for first, stop in live:
        rows = slice(max(first - offset, 0), stop - offset)
        tidy[rows] = chunk[rows]
    return None if tidy.tobytes() == chunk.tobytes() else zarr_format.encode(array, tidy)
