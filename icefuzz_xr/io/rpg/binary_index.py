"""Finding the sound records of a binary file."""

from __future__ import annotations

import functools
import os
import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..header import LIMITS, Header, to_time
from ..profiles import RECORD, SENSORS, Index, Span

#: The start of every record.
_HEAD = np.dtype(
    {
        "names": ["length", "seconds", "milliseconds", *SENSORS],
        "formats": ["<i4", "<u4", "<i4", *["<f4"] * len(SENSORS)],
        "offsets": [0, 4, 8, 53, 57, 25, 21, 45, 13],
        "itemsize": 61,
    }
)
_STAMP = struct.Struct("<iIi")

#: A record is corrupt if its time lies further [s] outside the header's span, or else from the first record.
_SLACK, _SLACK_WITHOUT_SPAN = 600, 31 * 86400


def walk_arguments(header: Header) -> tuple[NDArray[np.int64], tuple[int, int, int], bool]:
    """Give the bins per gate, the sizes and the compression, as the kernels take them."""
    layout, chirps = header.layout, header.chirps
    sizes = (layout.mask_at, layout.per_bin, layout.per_gate)
    return chirps.per_gate(chirps.n_bins).astype(np.int64), sizes, header.compression > 0


def read_span(path: Path, header: Header, file: BinaryIO, size: int) -> Span | None:
    """Give the first and last time and the sampling interval [s] from three records, without an index.

    Gives None unless those records bear out the header and an even pace.
    """
    layout, shortest = header.layout, header.layout.mask_at + len(header.chirps.ranges)
    if layout.span is None or layout.n_records < 2:
        return None
    first = _stamp(file, layout.first_record)
    if first[0] + 4 < shortest or first[1] != layout.span[0]:
        return None
    second = _stamp(file, layout.first_record + 4 + first[0])
    last = _last_stamp(file, size, layout.span[1], 2 * max(first[0], size // layout.n_records))
    if last is None:
        return None
    times = to_time(*np.array([first[1:], second[1:], last[1:]]).T)
    step, whole = (times[1:] - times[0]) / np.timedelta64(1, "s")
    interval = whole / (layout.n_records - 1)
    return (times[0], times[2], interval) if abs(step - interval) < 0.2 * interval else None


def _stamp(file: BinaryIO, offset: int) -> tuple[int, ...]:
    """Give the stated length, seconds and milliseconds of the record at ``offset``."""
    file.seek(offset)
    return _STAMP.unpack(file.read(_STAMP.size).ljust(_STAMP.size, b"\0"))


def _last_stamp(file: BinaryIO, size: int, seconds: int, window: int) -> tuple[int, ...] | None:
    """Look near the file's end for a record of the given second that ends with the file."""
    window = min(window, size, 2**22)
    file.seek(size - window)
    tail = file.read(window)
    found = tail.rfind(struct.pack("<I", seconds), 4, len(tail) - 4)
    if found < 0:
        return None
    stamp = _STAMP.unpack_from(tail, found - 4)
    return stamp if found + stamp[0] == window and 0 <= stamp[2] < 1000 else None


def _reader(file: BinaryIO) -> Callable[[int, int], bytes]:
    """Give a function of size and offset. It runs for every record, so one system call is best."""

    def seek_and_read(size: int, offset: int) -> bytes:
        file.seek(offset)
        return file.read(size)

    return functools.partial(os.pread, file.fileno()) if hasattr(os, "pread") else seek_and_read


class _Scanner:
    """Steps through a file's records, by their stated lengths or by their content."""

    def __init__(self, header: Header, file: BinaryIO, size: int) -> None:
        self.read, self.size, self.layout = _reader(file), size, header.layout
        self.arguments = walk_arguments(header)
        self.shortest = self.layout.mask_at + len(header.chirps.ranges)
        per_gate = self.layout.per_gate + 4 * 255 + self.layout.per_bin * self.arguments[0]
        self.longest = self.shortest + int(per_gate.sum())
        first, span = _stamp(file, self.layout.first_record)[1], self.layout.span
        if span and span[0] > 0 and 0 <= span[1] - span[0] <= _SLACK_WITHOUT_SPAN:
            self.earliest, self.latest = span[0] - _SLACK, span[1] + _SLACK
        else:
            self.earliest, self.latest = max(first - _SLACK_WITHOUT_SPAN, 1), first + _SLACK_WITHOUT_SPAN

    def is_timely(self, seconds: Any, milliseconds: Any) -> Any:
        return (
            (seconds >= self.earliest) & (seconds <= self.latest) & (milliseconds >= 0) & (milliseconds < 4e6)
        )

    def walk(self, offset: int, guess: int) -> int:
        """Give the size of the record at ``offset`` by its content, or -1 if that is unsound."""
        from . import binary_kernels

        position = np.empty(self.arguments[0].size, np.int64)
        room = min(self.size - offset, self.longest)
        length = min(max(guess, self.shortest), room)
        while True:
            raw = np.frombuffer(bytearray(self.read(length, offset)), np.uint8)
            size = int(binary_kernels.walk(raw, 0, raw.size, *self.arguments, position))
            if size > 0 or length == room:
                return size
            length = min(4 * length, room)

    def by_length(self) -> NDArray[Any] | None:
        """Index a clean file, reading only the start of each record. Gives None for any other file."""
        read, shortest, last = self.read, self.shortest, self.size - self.shortest
        offset, starts = self.layout.first_record, []
        for _ in range(self.layout.n_records):
            raw = read(_HEAD.itemsize, offset) if offset <= last else b""
            size = 4 + int.from_bytes(raw[:4], "little")
            if size < shortest or len(raw) < _HEAD.itemsize:
                return None
            starts.append(raw)
            offset += size
        heads = np.frombuffer(b"".join(starts), _HEAD)
        if offset != self.size or not self.is_timely(heads["seconds"], heads["milliseconds"]).all():
            return None
        if starts and self.walk(offset - size, size) != size:
            return None
        sizes = heads["length"].astype(np.int64) + 4
        return _records(heads, self.layout.first_record + np.cumsum(sizes) - sizes, sizes)

    def by_content(self) -> tuple[NDArray[Any], int]:
        """Index any file, reading all of it. Also gives the number of unsound records that were met."""
        starts: list[bytes] = []
        offset, n_bad, offsets, sizes = self.layout.first_record, 0, [], []
        excess = None  # Of the last sound record's size over its stated length: 4 in RPG's own files.
        while offset + self.shortest <= self.size and len(starts) + n_bad < LIMITS["profiles"]:
            raw = self._start(offset)
            length, seconds, milliseconds = _STAMP.unpack_from(raw)
            stated = length + (4 if excess is None else excess)
            size = self.walk(offset, stated) if self.is_timely(seconds, milliseconds) else -1
            if size > 0 and (size == stated or excess not in (0, 4) or self._ends_at(offset + size)):
                starts.append(raw)
                offsets.append(offset)
                sizes.append(size)
                # The header of a file that is still being written may lag behind its records.
                offset, excess, self.latest = offset + size, size - length, max(self.latest, seconds + _SLACK)
            elif stated >= self.shortest and offset + stated <= self.size:
                offset, n_bad = offset + stated, n_bad + 1
            else:
                break
        return _records(np.frombuffer(b"".join(starts), _HEAD), offsets, sizes), n_bad + (offset < self.size)

    def _start(self, offset: int) -> bytes:
        return self.read(_HEAD.itemsize, offset).ljust(_HEAD.itemsize, b"\0")

    def _ends_at(self, offset: int) -> bool:
        return offset == self.size or bool(self.is_timely(*_STAMP.unpack_from(self._start(offset))[1:]))


def read_index(path: Path, header: Header, file: BinaryIO, size: int) -> Index:
    """List the sound records in the first ``size`` bytes of a file."""
    scanner, n_bad, last = _Scanner(header, file, size), 0, None
    records = scanner.by_length()
    if records is None:
        records, n_bad = scanner.by_content()
    if records.size:
        offset, length = int(records["offset"][-1]), int(records["size"][-1])
        last = offset, length, zlib.crc32(scanner.read(length, offset))
    n_lost = max(n_bad, header.layout.n_records - records.size)
    warning = (
        f"{path}: left out {n_lost} damaged or incomplete record{'s' * (n_lost > 1)} "
        f"and kept the {records.size} good one{'s' * (records.size != 1)}."
    )
    return Index(records, (warning,) if n_lost else (), last)


def _records(heads: NDArray[Any], offsets: ArrayLike, sizes: ArrayLike) -> NDArray[Any]:
    records = np.empty(heads.size, RECORD)
    records["time"] = to_time(heads["seconds"], heads["milliseconds"])
    records["offset"], records["size"] = offsets, sizes
    for name in SENSORS:
        records[name] = heads[name]
    return records
