"""The times and sensors of a netCDF file's profiles."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ...errors import UnitsError
from ..header import Header, checked_count, to_time
from ..pairing import sampling_interval
from ..profiles import RECORD, Index, Span
from .netcdf_variables import Variables, opened

_UNITS = {
    "elevation": "degree",
    "azimuth": "degree",
    "surface_pressure": "hPa",
    "surface_temperature": "K",
    "lwp": "g m-2",
    "rain_rate": "mm h-1",
}

#: Spectra without noise are taken to fill at least this share of their bins, however small the file.
_LEAST_FILLED = 1 / 8


def read_span(path: Path, header: Header, handle: BinaryIO, size: int) -> Span | None:
    """Give the times that were read with the header, since opening the file is slow."""
    return header.layout.span


def span_of(file: Variables, milliseconds: str) -> Span | None:
    """Give an open file's times, or None if it has none."""
    time = _times(file, milliseconds)[0]
    return (time.min(), time.max(), sampling_interval(time)) if time.size else None


def read_index(path: Path, header: Header, handle: BinaryIO, size: int) -> Index:
    """List the profiles that have a time. ``offset`` is a profile's row, and ``size`` its packed bytes."""
    with opened(path) as file:
        time, good = _times(file, header.layout.milliseconds)
        records = np.empty(time.size, RECORD)
        for (sensor, target), name in zip(_UNITS.items(), header.layout.sensors, strict=True):
            with np.errstate(all="ignore"):
                values = file.values(name, target) if name in file else np.nan
                records[sensor] = np.broadcast_to(values, good.shape)[good]
    dense, n_lost = dense_bytes(header), good.size - time.size
    records["time"], records["offset"] = time, np.flatnonzero(good)
    sparse = header.compression > 0
    records["size"] = np.clip(2 * size / max(good.size, 1), _LEAST_FILLED * dense, dense) if sparse else dense
    warning = f"{path}: left out {n_lost} record(s) without a valid time and kept {records.size}."
    return Index(records, (warning,) if n_lost else ())


def dense_bytes(header: Header) -> int:
    """Give what a profile's four spectra take with their empty bins."""
    chirps = header.chirps
    return 16 * (len(chirps.ranges) if header.level else int(chirps.per_gate(chirps.n_bins).sum()))


def _times(file: Variables, fraction: str) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Give the valid times, and which rows have one."""
    checked_count(file.path, "profiles", file["Time"].size)
    _require_rpg_epoch(file)
    seconds = file.values("Time")
    milliseconds = 1000 * (seconds % 1) + (file.values(fraction) if fraction in file else 0)
    good = (seconds > 0) & (seconds < 2**32) & (milliseconds >= 0) & (milliseconds < 4e6)
    return to_time(seconds[good], np.rint(milliseconds[good])), good


def _require_rpg_epoch(file: Variables) -> None:
    time = file["Time"]
    stated = str(getattr(time, "units", getattr(time, "Units", "")))
    if re.search(r"since.*\d{4}", stated) and not re.search(r"(?<!li)s(ec\w*)? since.*2001", stated.lower()):
        raise UnitsError(
            f"{file.path}: 'Time' is in {stated!r}, not in RPG's seconds since 2001. Give the original file."
        )
