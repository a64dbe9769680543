"""Finding radar files and reading their headers."""

from __future__ import annotations

import contextlib
import dataclasses
import glob
import io
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np

from ..bands import band_of
from ..errors import FormatError, IceFuzzError, InputError
from . import foreign, pairing
from .forms import READERS, is_copy, reader_of
from .header import (
    EmptyFileError,
    FileInfo,
    ForeignFileError,
    Header,
    OutsidePeriodError,
    damaged,
    software_number,
    wrong_mode,
)
from .profiles import Index
from .programs import name_program, overlapping, program_id, programs
from .reader_options import ReaderOptions

__all__ = [
    "Paths",
    "find_files",
    "inspect",
    "is_copy",
    "name_program",
    "prefer_lv0",
    "program_id",
    "programs",
    "search",
]

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

#: What a folder is searched for, in either letter case.
SUFFIXES = (".lv0", ".lv1", ".nc", ".nc4")


def search(paths: Paths, suffixes: tuple[str, ...] = SUFFIXES) -> dict[Path, bool]:
    """Map each file that ``paths`` stands for to whether it was named, not found by folder or pattern."""
    if isinstance(paths, Mapping) or not isinstance(paths, str | os.PathLike | Iterable):
        raise InputError(
            f"Radar files are given as a path, a pattern or a list of them, not as a {type(paths).__name__}. "
            "For spectra in memory, use from_spectra."
        )
    files: dict[Path, bool] = {}
    for entry in [paths] if isinstance(paths, str | os.PathLike) else paths:
        if not isinstance(entry, str | os.PathLike):
            raise InputError(f"{entry!r} is not a path. For spectra in memory, use from_spectra.")
        path = Path(entry).expanduser().absolute()
        matches = [path] if path.exists() else _matches(path)
        if not matches:
            raise InputError(f"{entry} does not exist and matches no file. Check the path.")
        for match in matches:
            for file in _walk(match, suffixes) if match.is_dir() else [match]:
                files[file] = files.get(file, False) or file == path
    if not files:
        raise InputError(
            f"No radar files ({', '.join(dict.fromkeys(suffixes))}) were found in {paths}. Check the path. "
            + foreign.OTHER_RADARS
        )
    return dict(sorted(files.items(), key=lambda item: str(item[0])))


def _matches(pattern: Path) -> list[Path]:
    # The folders that exist are no pattern, whatever brackets their names hold.
    root = next(parent for parent in pattern.parents if parent.is_dir())
    rest = str(pattern.relative_to(root))
    for text in (rest, rest.replace("[", "[[]")):
        if found := glob.glob(text, root_dir=root, recursive=True):  # noqa: PTH207
            return [root / name for name in found]
    return []


def _walk(folder: Path, suffixes: tuple[str, ...]) -> Iterator[Path]:
    seen = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if name[0] != "." and not name.endswith(".zarr"))
        yield from (
            Path(parent, name) for name in names if name[0] != "." and name.lower().endswith(suffixes)
        )


def find_files(paths: Paths) -> list[Path]:
    """List the files that a path, a folder with its subfolders, a pattern or a list of them stands for."""
    return list(search(paths))


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with io.FileIO(path) as file:
            yield cast(BinaryIO, file)
    except OSError as error:
        raise FormatError(f"{path} cannot be read: {error.strerror or error}. Check the file.") from error


def _header(path: Path, file: BinaryIO, options: ReaderOptions) -> Header:
    magic = file.read(4)
    reader = next((reader for reader in READERS if reader.claims(magic)), None)
    if reader is None:
        cause = "it starts with no known file code" if magic else "it is empty"
        text = f"{path} is not an RPG cloud radar file: {cause}. Give LV0 or LV1, binary or netCDF."
        # A file with a radar's suffix has been damaged; any other is merely something else.
        if path.suffix.lower() in (".lv0", ".lv1"):
            raise FormatError(text)
        raise ForeignFileError(f"{text} {foreign.OTHER_RADARS}")
    header = reader.read_header(path, file)
    if header.frequency is None:
        header = dataclasses.replace(header, frequency=options.frequency_of(path))
    if options.software_version is not None:
        header = dataclasses.replace(header, software=software_number(options.software_version))
    return header


def read_header(path: Path, options: ReaderOptions) -> Header:
    """Read the header of a radar file of any form, mode and frequency."""
    with _opened(path) as file:
        return _header(path, file, options)


def read_index(path: Path, header: Header, size: int) -> Index:
    """List a file's sound records, and refuse a file without any."""
    with _opened(path) as file:
        index = reader_of(header).read_index(path, header, file, size)
    if index.records.size:
        return index
    if index.warnings:
        raise damaged(path, "none of its records is whole and sound")
    raise EmptyFileError(f"{path} holds no profiles. Leave it out.")


def usable_band(path: Path, header: Header) -> str:
    """Name the file's band, or say why the method cannot use the file."""
    if header.mode != "STSR":
        raise wrong_mode(path, header.mode)
    if header.frequency is None:
        raise InputError(
            f"{path} does not state its radar frequency. Give it in GHz, as frequency=35.0, or by file name, "
            "as frequency={'*_Ka*': 35.0, '*_W*': 94.0}."
        )
    try:
        return band_of(header.frequency)
    except InputError as error:
        raise FormatError(f"{path}: {error}") from error


def inspect(path: str | os.PathLike[str], **reader_options: Any) -> FileInfo:
    """Describe a file by its header, or raise an ``IceFuzzError`` that says why it cannot be used.

    With the option ``time``, a file too far from it to give a partner raises ``OutsidePeriodError``.
    """
    path, options = Path(path).absolute(), ReaderOptions(**reader_options)
    with _opened(path) as file:
        stat = os.fstat(file.fileno())
        header = _header(path, file, options)
        if options.time is None:  # Otherwise a file of another period need not be usable.
            usable_band(path, header)
        times = reader_of(header).read_span(path, header, file, stat.st_size)
    if times is None:
        time = read_index(path, header, stat.st_size).records["time"]
        times = time.min(), time.max(), pairing.sampling_interval(time)
    start, stop, interval = times
    period, reach = options.period(), pairing.time_reach(interval, options.max_time_offset)
    try:
        band = usable_band(path, header)
    except IceFuzzError:
        if period.meets(start, stop):
            raise
        band = None
    # A file just outside the period may hold a partner of a profile inside.
    if band is None or not period.meets(start, stop, pairing.time_reach(np.inf, options.max_time_offset)):
        raise OutsidePeriodError(path, start, stop)
    return FileInfo(path, stat.st_size, stat.st_mtime_ns, band, start, stop, reach, header)


def prefer_lv0(infos: Iterable[FileInfo]) -> list[FileInfo]:
    """Drop LV1 files whose time LV0 files cover, and netCDF copies of binary files that are there too."""
    infos = list(infos)
    moments = [info for info in infos if info.level == 1]
    covered = overlapping(moments, [info for info in infos if info.level == 0])
    dropped = {info.path for info, drop in zip(moments, covered, strict=True) if drop}

    def content(info: FileInfo) -> tuple[Any, ...]:
        return info.band, info.program, info.start, info.stop

    copies = [info for info in infos if is_copy(info.header.form)]
    originals = {content(info) for info in infos if not is_copy(info.header.form)} if copies else set()
    dropped |= {info.path for info in copies if content(info) in originals}
    return [info for info in infos if info.path not in dropped]
