"""Finding the sound records of a binary file."""

from __future__ import annotations

import struct
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .header import LIMITS, Header, combined_scale, to_time
from .profiles import RECORD, SENSORS, Index

#: The start of every record.
_HEAD = np.dtype(
    {
        "names": ["seconds", "milliseconds", *SENSORS],
        "formats": ["<u4", "<i4", *["<f4"] * len(SENSORS)],
        "offsets": [4, 8, 53, 57, 25, 21, 45, 13],
        "itemsize": 61,
    }
)
_STAMP = struct.Struct("<iIi")

#: A record is corrupt if its time lies further [s] outside the header's span, or else from the first record.
_SLACK, _SLACK_WITHOUT_SPAN = 3600, 31 * 86400


def walk_arguments(header: Header) -> tuple[NDArray[np.int64], tuple[int, int, int], bool]:
    """Give the bins per gate, the sizes and the compression, as the kernels take them."""
    layout, chirps = header.layout, header.chirps
    sizes = (layout.mask_at, layout.per_bin, layout.per_gate)
    return chirps.per_gate(chirps.n_bins).astype(np.int64), sizes, header.compression > 0


def quick_times(
    header: Header, file: BinaryIO, size: int
) -> tuple[np.datetime64, np.datetime64, float] | None:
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


class _Scanner:
    """Steps through a file's records, by their stated lengths or by their content."""

    def __init__(self, header: Header, file: BinaryIO, size: int) -> None:
        self.file, self.size, self.layout = file, size, header.layout
        self.arguments = walk_arguments(header)
        self.shortest = self.layout.mask_at + len(header.chirps.ranges)
        per_gate = self.layout.per_gate + 4 * 255 + self.layout.per_bin * self.arguments[0]
        self.longest = self.shortest + int(per_gate.sum())
        first, span = _stamp(file, self.layout.first_record)[1], self.layout.span
        if span and span[0] > 0 and 0 <= span[1] - span[0] <= _SLACK_WITHOUT_SPAN:
            # A file that is still being written may have a stale stop time.
            self.earliest, self.latest = span[0] - _SLACK, max(span[1], span[0] + 86400) + _SLACK
        else:
            self.earliest, self.latest = first - _SLACK_WITHOUT_SPAN, first + _SLACK_WITHOUT_SPAN

    def read(self, offset: int, size: int) -> bytes:
        self.file.seek(offset)
        return self.file.read(size)

    def head(self, offset: int) -> tuple[bytes, int] | None:
        """Give the start and stated length of the record at ``offset``, if a record can start there."""
        raw = self.read(offset, _HEAD.itemsize) if offset + self.shortest <= self.size else b""
        if len(raw) < _HEAD.itemsize:
            return None
        length, seconds, milliseconds = _STAMP.unpack_from(raw)
        return (raw, length) if self.earliest <= seconds <= self.latest and 0 <= milliseconds < 4e6 else None

    def walk(self, offset: int, guess: int) -> int:
        """Give the size of the record at ``offset`` by its content, or -1 if that is unsound."""
        from . import binary_kernels

        position = np.empty(self.arguments[0].size, np.int64)
        room = min(self.size - offset, self.longest)
        length = min(max(guess, self.shortest), room)
        while True:
            raw = np.frombuffer(bytearray(self.read(offset, length)), np.uint8)
            size = binary_kernels.walk(raw, 0, raw.size, *self.arguments, position)
            if size > 0 or length == room:
                return size
            length = min(4 * length, room)

    def by_length(self) -> list[tuple[int, int, bytes]] | None:
        """Index a clean file, reading only the start of each record. Gives None for any other file."""
        offset, found = self.layout.first_record, []
        for _ in range(self.layout.n_records):
            head = self.head(offset)
            if head is None or head[1] + 4 < self.shortest:
                return None
            found.append((offset, head[1] + 4, head[0]))
            offset += head[1] + 4
        if offset != self.size or any(self.walk(at, size) != size for at, size, _ in found[-1:]):
            return None
        return found

    def by_content(self) -> tuple[list[tuple[int, int, bytes]], int]:
        """Index any file, reading all of it. Also gives the number of unsound records that were met."""
        offset, found, n_bad = self.layout.first_record, [], 0
        excess = None  # Of the last sound record's size over its stated length: 4 in RPG's own files.
        while offset + self.shortest <= self.size and len(found) + n_bad < LIMITS["profiles"]:
            head = self.head(offset)
            length = _stamp(self.file, offset)[0]
            stated = length + (4 if excess is None else excess)
            size = self.walk(offset, stated) if head else -1
            if head and size > 0 and (size == stated or excess not in (0, 4) or self._ends_at(offset + size)):
                found.append((offset, size, head[0]))
                offset, excess = offset + size, size - length
            elif stated >= self.shortest and offset + stated <= self.size:
                offset, n_bad = offset + stated, n_bad + 1
            else:
                break
        return found, n_bad + (offset < self.size)

    def _ends_at(self, offset: int) -> bool:
        return offset == self.size or self.head(offset) is not None


def read_index(path: Path, header: Header, file: BinaryIO, size: int) -> Index:
    """List the sound records in the first ``size`` bytes of a file."""
    scanner, n_bad = _Scanner(header, file, size), 0
    found = scanner.by_length()
    if found is None:
        found, n_bad = scanner.by_content()
    n_lost = max(n_bad, header.layout.n_records - len(found))
    warning = (
        f"{path}: left out {n_lost} damaged or incomplete record{'s' * (n_lost > 1)} "
        f"and kept the {len(found)} good one{'s' * (len(found) != 1)}."
    )
    last = (*found[-1][:2], zlib.crc32(scanner.read(*found[-1][:2]))) if found else None
    return Index(_records(found), combined_scale(header.software), (warning,) if n_lost else (), last)


def _records(found: list[tuple[int, int, bytes]]) -> NDArray[Any]:
    records = np.empty(len(found), RECORD)
    if found:
        records["offset"], records["size"], raw = zip(*found, strict=True)
        heads = np.frombuffer(b"".join(raw), _HEAD)
        records["time"] = to_time(heads["seconds"], heads["milliseconds"])
        for name in SENSORS:
            records[name] = heads[name]
    return records
