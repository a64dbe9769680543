"""Variables on time alone. Their chunks hold the rows of many units, so they are edited, not moved in."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import StoreError
from . import zarr_format
from .zarr_format import SERIES_ROWS, Json


def read(folder: Path, array: Json, stop: int) -> NDArray[Any]:
    """Read at least the first ``stop`` rows, a few times faster than zarr does."""
    numbers = range(max(math.ceil(stop / SERIES_ROWS), 1))
    return np.concatenate(
        [_read_chunk(folder / zarr_format.chunk_name([number]), array) for number in numbers]
    )


def _read_chunk(path: Path, array: Json) -> NDArray[Any]:
    import numcodecs

    chunk = zarr_format.empty_chunk(array)
    try:
        numcodecs.Blosc().decode(path.read_bytes(), out=chunk)
    except FileNotFoundError:
        pass
    except (RuntimeError, ValueError) as error:
        raise StoreError(f"{path} is damaged ({error}). Restore it, or make a new store.") from error
    return chunk


class Edits:
    """Collects changes to rows, so that each chunk is read and written once."""

    def __init__(self) -> None:
        self._chunks: dict[Path, tuple[Json, NDArray[Any]]] = {}

    def put(self, folder: Path, array: Json, first: int, values: NDArray[Any]) -> None:
        """Set the rows from ``first`` on."""
        for number in range(first // SERIES_ROWS, math.ceil((first + len(values)) / SERIES_ROWS)):
            path, offset = folder / zarr_format.chunk_name([number]), number * SERIES_ROWS - first
            if path not in self._chunks:
                self._chunks[path] = array, _read_chunk(path, array)
            part, row = values[max(offset, 0) : offset + SERIES_ROWS], max(-offset, 0)
            self._chunks[path][1][row : row + len(part)] = part

    def blank(self, folder: Path, array: Json, first: int, stop: int) -> None:
        """Set rows to the fill value."""
        self.put(folder, array, first, np.full(stop - first, zarr_format.fill_value(array)))

    def files(self) -> dict[Path, bytes]:
        """Give the new content of each chunk."""
        return {path: zarr_format.encode(array, chunk) for path, (array, chunk) in self._chunks.items()}
