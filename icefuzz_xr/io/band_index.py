"""The records of all of one band's files, in time order."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import IceFuzzError
from . import catalog
from .forms import is_copy, reader_of
from .header import FileInfo
from .profiles import Index, IndexedFile, changed
from .reader_options import ReaderOptions


@dataclasses.dataclass(frozen=True)
class BandIndex:
    """Records at rising, unique times; and for each, the number of its file and its reach in pairing."""

    files: list[IndexedFile]
    records: NDArray[Any]
    file: NDArray[np.intp]
    reach: NDArray[np.timedelta64]


def index_band(
    infos: Sequence[FileInfo], options: ReaderOptions, warnings: list[str], skipped: dict[Path, IceFuzzError]
) -> BandIndex | None:
    """Index one band's files, adding to ``warnings`` and ``skipped``. Of repeated times the first stays."""
    found = []
    for info in sorted(infos, key=lambda info: (is_copy(info.header.form), info.start, str(info.path))):
        try:
            found.append(_index_file(info, options))
        except IceFuzzError as error:
            skipped[info.path] = error
    # One radar writes its files one way, so a file that cannot tell which follows those that can.
    certain = {(info.header.form, scales[0]) for info, _, scales in found if len(scales) == 1}
    files, parts = [], []
    for info, index, scales in found:
        scale = next((scale for scale in scales if (info.header.form, scale) in certain), scales[0])
        files.append(IndexedFile(info, scale, index.last_record))
        parts.append(index.records)
        warnings += index.warnings
    if not files:
        return None
    records, file = np.concatenate(parts), np.repeat(np.arange(len(parts)), [part.size for part in parts])
    _, keep = np.unique(records["time"], return_index=True)
    if keep.size < records.size:
        where = files[np.delete(file, keep)[0]].info
        warnings.append(
            f"Left out {records.size - keep.size} {where.band} profile(s) whose time is repeated, "
            f"the first of them in {where.path}."
        )
    reach = np.array([indexed.info.reach for indexed in files])
    return BandIndex(files, records[keep], file[keep], reach[file[keep]])


def _index_file(info: FileInfo, options: ReaderOptions) -> tuple[FileInfo, Index, tuple[float, ...]]:
    try:
        stat = info.path.stat()
    except OSError as error:
        raise changed(info.path, "moved or deleted") from error
    if (stat.st_size, stat.st_mtime_ns) != (info.size, info.mtime_ns):
        listed, info = info, catalog.inspect(info.path, **vars(options))
        if (info.band, info.program) != (listed.band, listed.program):
            raise changed(info.path, "replaced")
    index = catalog.read_index(info.path, info.header, info.size)
    return info, index, reader_of(info.header).find_scales(info, index.records, options)
