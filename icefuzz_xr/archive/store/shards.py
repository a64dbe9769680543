"""zarr's shards: the chunks of one variable and many rows in one file, with an index at its end.

A unit adds one *piece* to a shard: its chunks, and an index of those. Most shards are one piece. Where short
units share a shard, their pieces never move, and an index of them all follows the last.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import zarr_format
from .location import Location
from .zarr_format import ROWS, Json

#: What an index holds for a chunk that is not written.
ABSENT = 2**64 - 1
#: Bytes of the CRC-32C that ends each chunk and index.
SEAL = 4


class Piece(NamedTuple):
    """A unit's bytes in the shard of this ``number`` along time, and their CRC-32."""

    number: int
    offset: int
    size: int
    checksum: int

    @property
    def end(self) -> int:
        """The offset after its last byte."""
        return self.offset + self.size

    def read(self, location: Location, file: str) -> bytes | None:
        """Give its bytes, or None if they are not those that were written."""
        data = location.read(file, self.offset, self.end)
        return data if data and len(data) == self.size and zlib.crc32(data) == self.checksum else None


def seal(data: bytes) -> bytes:
    """Append the checksum of zarr's ``crc32c`` codec."""
    import google_crc32c

    return data + google_crc32c.value(data).to_bytes(SEAL, "little")


def unseal(data: bytes | None) -> bytes | None:
    """Take that checksum off again. None if it is wrong."""
    return body if data and (body := data[:-SEAL]) and seal(body) == data else None


class Sharding:
    """The shards, each of ``rows`` rows, of the array in ``folder``."""

    def __init__(self, folder: str, array: Json, rows: int) -> None:
        self.folder, self._array = folder, array
        self.axis = array["dimension_names"].index("time")
        shape = zarr_format.with_rows(array, rows)["shape"]
        #: Chunks in a shard, along each dimension.
        self.grid = [math.ceil(n / c) for n, c in zip(shape, zarr_format.chunk_shape(array), strict=True)]
        self.index_size = 16 * math.prod(self.grid) + SEAL

    def file(self, number: int) -> str:
        """Name a shard."""
        place = [number if axis == self.axis else 0 for axis in range(len(self.grid))]
        return f"{self.folder}/{zarr_format.chunk_name(place)}"

    def number(self, chunk: Sequence[int]) -> int:
        """Give the shard that holds the chunk at this place in the array."""
        return chunk[self.axis] // self.grid[self.axis]

    def within(self, chunk: Sequence[int]) -> tuple[int, ...]:
        """Give that chunk's place in its shard."""
        return tuple(place % count for place, count in zip(chunk, self.grid, strict=True))

    def index(self, sizes: Mapping[tuple[int, ...], int], offset: int) -> bytes:
        """Give the index of chunks that lie end to end from ``offset`` on."""
        index = np.full((*self.grid, 2), ABSENT, "<u8")
        for chunk, size in sizes.items():
            index[self.within(chunk)] = offset, size
            offset += size
        return seal(index.tobytes())

    def parse(self, data: bytes | None) -> NDArray[Any] | None:
        """Give an index as the offset and size of each chunk. None if it is damaged."""
        body = unseal(data) if data and len(data) == self.index_size else None
        return None if body is None else np.frombuffer(body, "<u8").reshape(*self.grid, 2)

    def joint_index(self, location: Location, file: str, pieces: Sequence[Piece]) -> bytes:
        """Give what follows the last of a shard's pieces."""
        if len(pieces) == 1:
            return b""
        joint = np.full((*self.grid, 2), ABSENT, "<u8")
        for piece in pieces:
            own = self.parse(location.read(file, piece.end - self.index_size, piece.end))
            if own is not None:
                np.minimum(joint, own, out=joint)
        return seal(joint.tobytes())

    def size(self, pieces: Sequence[Piece]) -> int:
        """Give the bytes of the shard that holds these pieces."""
        return max(piece.end for piece in pieces) + self.index_size * (len(pieces) > 1)

    def metadata(self) -> Json:
        """Give the array's ``zarr.json``."""
        chunks = zarr_format.chunk_shape(self._array)
        assert chunks[self.axis] == ROWS
        sharding = {
            "chunk_shape": chunks,
            "codecs": [*self._array["codecs"], {"name": "crc32c"}],
            "index_codecs": [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}],
            "index_location": "end",
        }
        shape = [count * size for count, size in zip(self.grid, chunks, strict=True)]
        return self._array | {
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shape}},
            "codecs": [{"name": "sharding_indexed", "configuration": sharding}],
        }
