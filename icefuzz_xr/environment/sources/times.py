"""Times as radiometers, Cloudnet and CF files count them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...errors import FormatError, InputError
from ..thermo import Array

RPG_UNITS = "seconds since 1.1.2001, 00:00:00"

_SECONDS = {"nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "second": 1.0, "sec": 1.0, "s": 1.0}
_SECONDS |= {"minute": 60.0, "min": 60.0, "hour": 3600.0, "hr": 3600.0, "h": 3600.0, "day": 86400.0}
_YEARS = np.array(["1900", "2200"], "datetime64[ms]").astype(float)


def decode(counts: Array, units: str, attrs: Mapping[str, Any], where: str) -> Array:
    """Turn counts since an origin into datetime64[ns], to the millisecond. Impossible counts give NaT."""
    step, origin = _step_and_origin(units.strip(), attrs, where)
    elapsed = np.asarray(counts, float) * step
    if counts.dtype == np.float32 and step >= 3600:  # Such hours are only good to some milliseconds.
        elapsed = np.round(elapsed)
    milliseconds = np.round(elapsed * 1e3) + origin.as_unit("ms").asm8.astype(np.int64)
    valid = (milliseconds > _YEARS[0]) & (milliseconds < _YEARS[1])
    if "1.1.2001" in units:  # An empty RPG record has a count of 0.
        valid &= elapsed > 0
    time = np.where(valid, milliseconds, 0).astype(np.int64).astype("datetime64[ms]").astype("datetime64[ns]")
    return np.where(valid, time, np.datetime64("NaT", "ns"))


def _step_and_origin(units: str, attrs: Mapping[str, Any], where: str) -> tuple[float, pd.Timestamp]:
    match = re.fullmatch(r"(?:decimal )?([a-z]+?)s? since (.+)", units, re.IGNORECASE)
    try:
        if match is not None:
            origin = match[2]
            if origin.lower().startswith("midnight"):
                origin = "{:04d}-{:02d}-{:02d}".format(*(int(attrs[key]) for key in ("year", "month", "day")))
            origin = re.sub(r"^(\d{1,2})\.(\d{1,2})\.(\d{4}),?", r"\3-\2-\1", origin)
            # ARM files end the origin with an unsigned zone.
            origin = re.sub(r"(:\d\d) 0?0:00$", r"\1", origin)
            return _SECONDS[match[1].lower()], pd.Timestamp(origin)
    except (KeyError, ValueError):
        pass
    raise FormatError(
        f"{where}: the time units {units!r} give no date to count from. "
        "Give times as datetime64, or with units such as 'seconds since 2021-01-26 00:00:00'."
    )


def to_utc(time: Array, zone: str | None, utc_offset: float | None, where: str) -> Array:
    """Subtract ``utc_offset`` [h] from times whose zone is ``"local"`` or unstated (None)."""
    if zone == "local" and utc_offset is None:
        raise InputError(
            f"{where} is in local time, and the radar is in UTC. "
            "Give the offset: utc_offset=, in hours that the local clock is ahead of UTC (1 for CET)."
        )
    if zone == "UTC" or not utc_offset:
        return time
    return time - np.timedelta64(round(utc_offset * 3600), "s")
