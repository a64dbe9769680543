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

from ...io import catalog
from ...io.header import FileInfo, ForeignFileError
from ..store.ledger import Entry, File
from . import runner
from .work import explain

_FILES_PER_TASK = 100


@dataclasses.dataclass
class Survey:
    """The files that can be read now, and why each of the other given ones cannot."""

    present: dict[str, File]
    bad: dict[str, str]


def survey(
    paths: Mapping[Path, bool], entries: Iterable[Entry], reader: Mapping[str, Any], client: Any
) -> Survey:
    """Read the headers of the files that are new or have changed. ``paths`` tells which the user named."""
    known = {file for entry in entries for file in entry.files}
    found = Survey({file.path: file for file in known if _is_unchanged(file)}, {})
    new = [(str(path), named) for path, named in paths.items() if str(path) not in found.present]
    batches = [new[first : first + _FILES_PER_TASK] for first in range(0, len(new), _FILES_PER_TASK)]
    read = functools.partial(read_headers, reader=reader)
    # Headers are quick, so a few are read here while the workers are still starting.
    spread = client is not None and len(batches) > 1
    for part in runner.run(read, batches, "read_headers", client, read) if spread else map(read, batches):
        found.present |= part.present
        found.bad |= part.bad
    return found


def _is_unchanged(file: File) -> bool:
    try:
        stat = os.stat(file.path)  # noqa: PTH116 (a Path costs more than the call)
    except OSError:
        return False
    return (stat.st_size, stat.st_mtime_ns) == (file.size, file.mtime_ns)


def read_headers(paths: Sequence[tuple[str, bool]], reader: Mapping[str, Any]) -> Survey:
    """Describe these files. A radiometer's netCDF file in the same folder is not a bad radar file."""
    found = Survey({}, {})
    for path, named in paths:
        try:
            found.present[path] = _as_file(catalog.inspect(path, **reader), reader["max_time_offset"])
        except Exception as error:
            if named or not isinstance(error, ForeignFileError):
                found.bad[path] = explain(path, error)
    return found


def _as_file(info: FileInfo, max_time_offset: float | None) -> File:
    start, stop = (int(time.astype("datetime64[ms]").astype(np.int64)) for time in (info.start, info.stop))
    reach = info.reach / np.timedelta64(1, "s") if max_time_offset is None else max_time_offset
    facts = (info.band, info.level, info.header.form, info.program)
    return File(str(info.path), info.size, info.mtime_ns, *facts, start, stop, int(np.ceil(1000 * reach)))


def preferred(files: Iterable[File]) -> list[File]:
    """Drop what ``open_radar`` drops: moments where there are spectra, and netCDF copies of binary files."""
    files = list(files)
    if all(file.level == 0 and file.form == "binary" for file in files):
        return files
    return [cast(File, info.path) for info in catalog.prefer_lv0(map(_as_info, files))]


def _as_info(file: File) -> FileInfo:
    """Stand in for a header without reading it again. The file is its own ``path``, which is then unique."""
    times = {name: np.datetime64(getattr(file, name), "ms") for name in ("start", "stop")}
    return cast(FileInfo, types.SimpleNamespace(**file._asdict() | times | {"path": file, "header": file}))
