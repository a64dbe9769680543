"""Which radar files there are to work with: those given, and those that the store remembers."""

from __future__ import annotations

import dataclasses
import functools
import os
import types
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...io import catalog, programs
from ...io.header import FileInfo, ForeignFileError, OutsidePeriodError
from ...io.period import Period
from ..store.entries import Entry, File
from . import blame, runner, user_reader
from .settings import Settings

#: Files in a task, of RPG's radars and through a user's reader, which may load all of each.
_HEADERS_PER_TASK, _READS_PER_TASK = 100, 4


@dataclasses.dataclass
class Survey:
    """What is known of each file.

    Attributes
    ----------
    present, layouts
        The files that can be read now; and the chirp tables of those that are new to the store.
    bad, outside
        Why each of the other given ones cannot be used; and those that are of another period.
    """

    present: dict[str, File] = dataclasses.field(default_factory=dict)
    layouts: dict[str, str] = dataclasses.field(default_factory=dict)
    bad: dict[str, str] = dataclasses.field(default_factory=dict)
    outside: set[str] = dataclasses.field(default_factory=set)


def survey(
    paths: Mapping[Path, bool], entries: Iterable[Entry], settings: Settings, time: slice | None, client: Any
) -> Survey:
    """Read the headers of the files that are new or have changed. ``paths`` tells which the user named."""
    known = {file for entry in entries for file in entry.files}
    found = Survey({file.path: file for file in known if _is_unchanged(file)})
    new = [(str(path), named) for path, named in paths.items() if str(path) not in found.present]
    size = _READS_PER_TASK if settings.reader else _HEADERS_PER_TASK
    batches = [new[first : first + size] for first in range(0, len(new), size)]
    read = functools.partial(_read_headers, reader=settings.reader, reading=settings.reading, time=time)
    # Headers are quick, so a few are read here while the workers are still starting.
    spread = client is not None and len(batches) > 1
    for part in runner.run(read, batches, "read_headers", client, _killed) if spread else map(read, batches):
        for name, values in vars(part).items():
            getattr(found, name).update(values)
    return found


def _is_unchanged(file: File) -> bool:
    try:
        stat = os.stat(file.path)  # noqa: PTH116 (a Path costs more than the call)
    except OSError:
        return False
    return (stat.st_size, stat.st_mtime_ns) == (file.size, file.mtime_ns)


def _read_headers(
    paths: Sequence[tuple[str, bool]], reader: Any, reading: Mapping[str, Any], time: slice | None
) -> Survey:
    """Describe these files. A radiometer's netCDF file in the same folder is not a bad radar file."""
    found = Survey()
    for path, named in paths:
        try:
            if reader is None:
                found.present[path], found.layouts[path] = _rpg_file(path, reading, time)
            else:
                found.present[path], found.layouts[path] = _users_file(path, reader, reading, time)
        except OutsidePeriodError:
            found.outside.add(path)
        except Exception as error:
            blame.raise_unless_a_file_may_cause(error)
            if named or not isinstance(error, ForeignFileError):
                found.bad[path] = blame.explain(path, error)
    return found


def _killed(paths: Sequence[tuple[str, bool]]) -> Survey:
    return Survey(bad={path: f"{path}: {blame.KILLED}" for path, _ in paths})


def _rpg_file(path: str, reading: Mapping[str, Any], time: slice | None) -> tuple[File, str]:
    info = catalog.inspect(path, **reading, time=time)
    facts = (info.size, info.mtime_ns, info.band, info.level, info.header.form, info.program)
    times = _milliseconds(info.start, info.stop, info.reach, reading["max_time_offset"])
    return File(str(info.path), *facts, *times), programs.layout_of([info])


def _users_file(path: str, reader: Any, reading: Mapping[str, Any], time: slice | None) -> tuple[File, str]:
    stat = Path(path).stat()  # First, so that a file that grows meanwhile counts as changed.
    with blame.collected_warnings():  # They come again with the unit.
        ds = user_reader.read(reader, path)
    start, stop, reach = user_reader.times(ds, reading["max_time_offset"])
    if not Period.of(time).meets(start, stop, reach):
        raise OutsidePeriodError(Path(path), start, stop)
    bands, layout = user_reader.describe(ds)
    times = _milliseconds(start, stop, reach, reading["max_time_offset"])
    return File(path, stat.st_size, stat.st_mtime_ns, bands, 0, "reader", "", *times), layout


def _milliseconds(start: Any, stop: Any, reach: Any, max_time_offset: float | None) -> tuple[int, int, int]:
    seconds = reach / np.timedelta64(1, "s") if max_time_offset is None else max_time_offset
    return to_milliseconds(start), to_milliseconds(stop), int(np.ceil(1000 * seconds))


def to_milliseconds(time: np.datetime64) -> int:
    """Give a time as the ledger holds it."""
    return int(time.astype("datetime64[ms]").astype(np.int64))


def position(files: Iterable[File], settings: Settings) -> tuple[float, float] | None:
    """Give the radar's latitude and longitude [degree] by the earliest of these files, if it states them."""
    first = min(files, key=lambda file: file.start, default=None)
    if first is None:
        return None
    if settings.reader is None:
        return catalog.inspect(first.path, **settings.reading).header.position
    with blame.collected_warnings():
        attrs = user_reader.read(settings.reader, first.path).attrs
    return (
        (float(attrs["latitude"]), float(attrs["longitude"]))
        if {"latitude", "longitude"} <= set(attrs)
        else None
    )


def preferred(files: Iterable[File]) -> list[File]:
    """Drop what ``open_radar`` drops: moments where there are spectra, and netCDF copies of binary files."""
    files = list(files)
    if not any(file.level or catalog.is_copy(file.form) for file in files):
        return files
    return [cast(File, info.path) for info in catalog.prefer_lv0(map(_as_info, files))]


def _as_info(file: File) -> FileInfo:
    """Stand in for a header without reading it again. The file is its own ``path``, which is then unique."""
    times = {name: np.datetime64(getattr(file, name), "ms") for name in ("start", "stop")}
    return cast(FileInfo, types.SimpleNamespace(**file._asdict() | times | {"path": file, "header": file}))
