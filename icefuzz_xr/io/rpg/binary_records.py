"""Reading chosen records of RPG's binary STSR files."""

from __future__ import annotations

import contextlib
import dataclasses
import io
import os
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...metadata import SPECTRA
from ...packed import Packed
from ..noise import pack_raw
from ..profiles import (
    Floats,
    IndexedFile,
    Profiles,
    changed,
    noise_per_bin,
    pieces,
    starts,
)
from ..reader_options import ReaderOptions
from . import moments
from .binary_header import PROFILES_AT
from .binary_index import walk_arguments

#: Records are read into one buffer of this size again and again, which keeps them in the processor's cache.
_PIECE_BYTES = 2**21

#: The float32 values that an LV1 gate starts with.
_MOMENTS = ("Ze", "MeanVel", "SpecWidth", "Skewn", "Kurt", "RefRat", "CorrCoeff", "DiffPh", "Ze45", "SLDR")


@dataclasses.dataclass(frozen=True)
class _Piece:
    """Some records in memory, and the byte at which each (record, gate) starts, or -1."""

    rows: slice
    raw: NDArray[np.uint8]
    floats: Floats
    position: NDArray[np.int64]


@contextlib.contextmanager
def _reopen(file: IndexedFile) -> Iterator[io.FileIO]:
    """Open the file again, if it is the same or has only grown."""
    info = file.info
    try:
        handle = io.FileIO(info.path)
    except FileNotFoundError as error:
        raise changed(info.path, "moved or deleted") from error
    with handle:
        stat = os.fstat(handle.fileno())
        if (stat.st_size, stat.st_mtime_ns) != (info.size, info.mtime_ns):
            offset, size, checksum = file.last_record or (0, 0, -1)
            handle.seek(offset)
            if stat.st_size <= info.size or zlib.crc32(handle.read(size)) != checksum:
                raise changed(info.path)
        yield handle


def _fill(file: IndexedFile, handle: io.FileIO, offset: int, buffer: NDArray[Any]) -> None:
    handle.seek(offset)
    view = buffer.data.cast("B")
    while view.nbytes:
        count = handle.readinto(view)
        if not count:
            raise changed(file.info.path)
        view = view[count:]


def _pieces(file: IndexedFile, records: NDArray[Any], sound: NDArray[np.bool_]) -> Iterator[_Piece]:
    """Read and check the records a piece at a time, and note in ``sound`` which of them passed."""
    from . import binary_kernels

    arguments = walk_arguments(file.info.header)
    offsets, sizes = records["offset"], records["size"]
    raw = np.empty(max(min(_PIECE_BYTES, sizes.sum()), sizes.max()), np.uint8)
    floats = np.ndarray((raw.size - 3,), "<f4", raw, strides=(1,))
    with _reopen(file) as handle:
        for rows in pieces(sizes, _PIECE_BYTES):
            edges = starts(sizes[rows])
            jumps = np.flatnonzero(np.diff(offsets[rows] - edges[:-1])) + 1
            for first, stop in zip((0, *jumps), (*jumps, edges.size - 1), strict=True):
                _fill(file, handle, offsets[rows][first], raw[edges[first] : edges[stop]])
            position = np.empty((edges.size - 1, arguments[0].size), np.int64)
            binary_kernels.locate(raw, edges, *arguments, position, sound[rows])
            yield _Piece(rows, raw, floats, position)


def read_profiles(file: IndexedFile, records: NDArray[Any], options: ReaderOptions) -> Profiles:
    """Read records by their ``offset`` and ``size``. A damaged one comes back empty, with a warning."""
    header, sign = file.info.header, options.sign(file.info.band)
    sound = np.empty(records.size, np.bool_)
    parts = _pieces(file, records, sound)
    if header.level == 1:
        profiles = Profiles.join([_moments(piece, sign) for piece in parts])
    elif header.compression:
        profiles = _compressed(file, records, parts, sign)
    else:
        profiles = Profiles.join([_uncompressed(file, piece, options) for piece in parts])
    if sound.all():
        return profiles
    warning = (
        f"{file.info.path}: {np.sum(~sound)} damaged record(s), the first at byte "
        f"{records['offset'][~sound][0]}, give empty profiles."
    )
    return dataclasses.replace(profiles, warnings=(warning,))


def _moments(piece: _Piece, sign: int) -> Profiles:
    found = piece.position >= 0
    values = np.full((len(_MOMENTS), *found.shape), np.nan, np.float32)
    values[:, found] = piece.floats[piece.position[found] + 4 * np.arange(len(_MOMENTS))[:, None]]
    return moments.as_profiles(dict(zip(_MOMENTS, values, strict=True)), sign)


def _uncompressed(file: IndexedFile, piece: _Piece, options: ReaderOptions) -> Profiles:
    from . import binary_kernels

    chirps, found = file.info.header.chirps, piece.position >= 0
    n_bins = chirps.per_gate(chirps.n_bins).astype(np.int64)[np.nonzero(found)[1]]
    spectra = np.empty((4, n_bins.size, max(chirps.n_bins)), np.float32)
    sign = float(options.sign(file.info.band))
    binary_kernels.spread(piece.raw, piece.position[found], n_bins, float(file.scale), sign, spectra)
    vv, hh, cross_re, cross_im = spectra
    return pack_raw((hh, vv, cross_re, cross_im), found, chirps, remove=options.remove_noise)


def _compressed(file: IndexedFile, records: NDArray[Any], parts: Iterator[_Piece], sign: int) -> Profiles:
    from . import binary_kernels

    header = file.info.header
    shape, sizes = (records.size, len(header.chirps.ranges)), walk_arguments(header)[1]
    # Every bin takes per_bin bytes after its record's mask, so no more bins than this can come.
    room = int(np.sum(records["size"] - header.layout.mask_at - shape[1])) // header.layout.per_bin
    start = np.zeros(shape[0] * shape[1] + 1, np.int64)
    index, spectra = np.empty(room, np.int32), np.empty((4, room), np.float32)
    trailers, ordered = np.full((*shape, 3), np.nan, np.float32), True
    for piece in parts:
        ordered &= binary_kernels.unpack(
            piece.raw,
            piece.floats,
            piece.position.ravel(),
            sizes,
            header.anti_aliased,
            float(file.scale),
            float(sign),
            start[piece.rows.start * shape[1] :],
            index,
            spectra,
            trailers[piece.rows].reshape(-1, 3),
        )
    packed = Packed(
        shape, start, index[: start[-1]], dict(zip(SPECTRA, spectra[:, : start[-1]], strict=True))
    )
    gates = {
        "noise_v": noise_per_bin(trailers[..., 0], header.chirps),
        "noise_h": noise_per_bin(trailers[..., 1], header.chirps),
    }
    if header.anti_aliased:
        gates["velocity_start"] = trailers[..., 2]
    return Profiles(packed if ordered else _in_order(packed), gates)


def _in_order(packed: Packed) -> Packed:
    """Sort each gate's bins. Where blocks overlap, the later one counts."""
    gate = packed.per_bin(np.arange(packed.start.size - 1))
    _, from_end = np.unique((gate * 2**16 + packed.index)[::-1], return_index=True)
    keep = gate.size - 1 - from_end
    start = starts(np.bincount(gate[keep], minlength=packed.start.size - 1))
    return Packed(packed.shape, start, packed.index[keep], {k: v[keep] for k, v in packed.values.items()})


def read_environment(file: IndexedFile, records: NDArray[Any]) -> tuple[Floats, Floats]:
    """Read the records' temperature [K] and absolute humidity [g m-3] profiles, as the file has them."""
    header = file.info.header
    humidity_at = (header.layout.humidity_at - PROFILES_AT) // 4
    values = np.empty((records.size, humidity_at + len(header.humidity_levels)), "<f4")
    with _reopen(file) as handle:
        for offset, row in zip(records["offset"].tolist(), values, strict=True):
            _fill(file, handle, offset + PROFILES_AT, row)
    return values[:, : len(header.temperature_levels)], values[:, humidity_at:]
