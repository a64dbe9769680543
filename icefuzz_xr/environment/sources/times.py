"""Times as radiometers, Cloudnet and CF files count them."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import FormatError, InputError
from ..thermo import Array
from .source_options import Kind, MissingOptionError, Reading

RPG_UNITS = "seconds since 1.1.2001, 00:00:00"

#: Names of times, the preferred first: beside a valid time, "time" is when a forecast began.
NAMES = ("valid_time", "time", "model_time", "launch_time")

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


def is_dated(variable: xr.Variable) -> bool:
    """Tell whether a variable holds times, decoded or counted from a date."""
    return variable.dtype.kind == "M" or bool(
        re.search(r" since .*(\d|midnight)", str(variable.attrs.get("units")))
    )


def key_along(ds: xr.Dataset, dims: tuple[Hashable, ...]) -> Hashable | None:
    """Name the variable that holds the times along these dimensions; along none, a single time."""
    along = {key: variable for key, variable in ds.variables.items() if set(variable.dims) == set(dims)}
    named = [key for name in NAMES for key in along if str(key).lower() == name]
    dated = [key for key, one in along.items() if is_dated(one)]
    ranked = [key for key in named if key in dated] + [key for key in dims if key in dated] + dated + named
    return ranked[0] if ranked else None


def of(ds: xr.Dataset, key: Hashable, kind: Kind, where: str) -> tuple[Array, str | None]:
    """Give a variable's times as its source's clock showed them, and that clock's zone."""
    variable = ds.variables[key]
    zone = zone_of(kind, variable.attrs, ds.get("time_reference"))
    if getattr(variable.dtype, "tz", None) is not None:
        time, zone = np.asarray(variable.to_index().tz_convert(None)), "UTC"  # type: ignore[attr-defined]
    elif variable.dtype.kind == "M":
        time = variable.values
    elif variable.dtype.kind in "fiu":
        time = decode(variable.values, str(variable.attrs.get("units", "")), ds.attrs, where)
    else:
        raise InputError(f"{where}: {key!r} does not hold times. Convert it to datetime64.")
    return np.atleast_1d(time).astype("datetime64[ns]"), zone


def zone_of(kind: Kind, time_attrs: Mapping[str, Any], time_reference: Any) -> str | None:
    """Give ``"UTC"``, ``"local"``, or None if a source does not say."""
    if time_reference is not None:
        return "local" if np.all(time_reference == 0) else "UTC"
    text = " ".join(str(value) for value in time_attrs.values()).lower()
    if "local" in text and "utc" not in text:
        return "local"
    has_zone = re.search(
        r":\d\d(\.\d+)?( ?z| ?[-+]\d\d?(:?\d\d)?| 0?0:00)$", str(time_attrs.get("units")).lower()
    )
    return "UTC" if "utc" in text or has_zone or not kind.is_users else None


def to_utc(time: Array, zone: str | None, reading: Reading, where: str) -> Array:
    """Subtract the option ``utc_offset`` [h] from times whose zone is ``"local"`` or unstated (None)."""
    utc_offset = None if zone == "UTC" else reading.use("utc_offset")
    if zone == "local" and utc_offset is None:
        raise MissingOptionError(
            f"{where} is in local time, and the radar is in UTC. "
            "Give the offset: utc_offset=, in hours that the local clock is ahead of UTC (1 for CET).",
            {"utc_offset": 0},
        )
    return time - np.timedelta64(round(utc_offset * 3600), "s") if utc_offset else time
