"""Soundings, profiles and time series in text tables, one row per time and height."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...errors import FormatError, IceFuzzWarning
from ...text_tables.reader import SUFFIXES, TIME_COLUMNS, Column, Table, read_table
from .. import levels
from ..quantities import QUANTITIES, RAIN_NAMES, without_fills
from ..thermo import Array
from . import heights
from .source_options import SHORT_GAP_S, Kind, Options

__all__ = ["SUFFIXES", "read"]


def _pattern(names: str) -> str:
    return "|".join(name.replace("_", "[ -]?") for name in sorted(names.split(), key=len, reverse=True))


_VALUES = {name: _pattern(quantity.names) for name, quantity in QUANTITIES.items()}
_VALUES |= {"rain": _pattern(RAIN_NAMES), "humidity": "humidity"}
_COLUMNS = {
    **TIME_COLUMNS,
    "height": _pattern("height hght z"),
    "altitude": _pattern("altitude alt geopotential_height gh"),
    **_VALUES,
}
_REFERENCE = re.compile(
    r"\b(above|over|mean|sea|ground|surface|level|a\.?(g|s|ms)\.?l\b\.?|msl)", re.IGNORECASE
)


def read(path: Path, options: Options) -> tuple[Kind, xr.Dataset]:
    """Give the table on (time, height), with the names and attributes of a user's Dataset."""
    table = read_table(path, _COLUMNS)
    vertical = next((name for name in ("height", "altitude") if name in table.columns), None)
    values = table.numbers([*_VALUES, vertical or ""], options.decimal)
    values = {name: without_fills(column) for name, column in values.items()}
    values = {
        name: column for name, column in values.items() if name == vertical or np.isfinite(column).any()
    }
    time, zone = table.times(options.dayfirst) or (None, None)
    if time is not None:
        time = _filled_down(time, table)
    if vertical is None:
        variables = _time_series(table, values, time)
    else:
        height = values.pop(vertical)
        if time is not None:
            time = _launch_times(time, height)
        variables, time = _profiles(table, values, time, height, table.columns[vertical], options)
        if table.columns[vertical].header.lower().startswith("geopotential height_"):
            zone = zone or "UTC"  # The University of Wyoming's layout.
    if time is not None:
        variables["time"] = ("time", time, {"zone": zone or ""})
    return Kind.TABLE, xr.Dataset(variables)


def _attrs(column: Column) -> dict[str, str]:
    # An underscore stands for the slash or the minus in headers such as "lwp_g_m2".
    units = re.sub(r"^(k?g) (m[23]|kg)$", r"\1/\2", column.units or "", flags=re.IGNORECASE)
    return {"units": re.sub("^pct$", "%", units.replace(" per ", "/"))}


def _filled_down(time: Array, table: Table) -> Array:
    """Repeat a time in the empty cells below it, as merged cells in a spreadsheet leave them."""
    if np.isnat(time[0]):
        raise FormatError(f"{table.where(0)}: the row has no time. Fill it in.")
    return time[np.maximum.accumulate(np.where(np.isnat(time), 0, np.arange(time.size)))]


def _time_series(table: Table, values: dict[str, Array], time: Array | None) -> dict[str, Any]:
    if time is None or "temperature" in values:
        raise FormatError(
            f"{table.path} has no column 'height'. Add one, in m above ground. A table of values at the "
            "ground has a 'time', and names them 'surface_temperature' and 'surface_pressure'."
        )
    return {name: ("time", column, _attrs(table.columns[name])) for name, column in values.items()}


def _launch_times(time: Array, height: Array) -> Array:
    """Where a balloon's rows each have their own time, give them all that of their ascent's first row."""
    unique, profile = np.unique(time, return_inverse=True)
    low, high = np.full((2, unique.size), np.nan)
    np.fmin.at(low, profile, height)
    np.fmax.at(high, profile, height)
    if np.isnan(high).all() or np.nanmedian(high - low) >= 0.2 * (np.nanmax(high) - np.nanmin(low)):
        return time
    starts = np.append(True, np.diff(unique) > np.timedelta64(int(SHORT_GAP_S), "s"))
    return unique[starts][np.cumsum(starts) - 1][profile]


def _profiles(
    table: Table,
    values: dict[str, Array],
    time: Array | None,
    height: Array,
    column: Column,
    options: Options,
) -> tuple[dict[str, Any], Array | None]:
    """Sort the rows into one profile per time."""
    unique, profile = np.unique(np.zeros(height.size) if time is None else time, return_inverse=True)
    if time is None:
        _check_one_profile(table, height)
    order = np.argsort(profile, kind="stable")
    position = np.arange(order.size) - np.searchsorted(profile[order], profile[order])

    def padded(cells: Array) -> Array:
        out = np.full((unique.size, position.max() + 1), np.nan, np.float32)
        out[profile[order], position] = cells[order]
        return out

    height = padded(_above_ground(table, height, column, values, options))
    level = np.unique(height[np.isfinite(height)])
    if level.size > levels.MAX_LEVELS:
        level = levels.STANDARD_LEVELS
    variables: dict[str, Any] = {
        "height": ("height", level, {"units": "m", "long_name": "height above ground"})
    }
    for name, cells in values.items():
        if name in QUANTITIES and QUANTITIES[name].profile:
            dims, data = ["time", "height"], levels.regrid_each(padded(cells), height, level, name)
        else:
            dims, data = ["time"], np.fmax.reduce(padded(cells), axis=1)
        variables[name] = xr.Variable(dims, data, _attrs(table.columns[name]))[0 if time is None else ...]
    return variables, None if time is None else unique


def _check_one_profile(table: Table, height: Array) -> None:
    known = height[np.isfinite(height)]
    if known.size > 3 and np.unique(known).size <= known.size / 2:
        raise FormatError(
            f"{table.path} repeats its heights but has no column 'time' to tell its profiles apart. Add one."
        )


def _above_ground(
    table: Table, height: Array, column: Column, values: dict[str, Array], options: Options
) -> Array:
    units = _REFERENCE.sub("", column.units or "").strip(" ,")
    height = heights.metres(height, units or None, column.header, str(table.path))
    text = f"{column.header} {column.units}".lower()
    above_sea = bool(heights.ABOVE_SEA.search(text)) and not heights.ABOVE_GROUND.search(text)
    if (options.heights_above or ("sea" if above_sea else "ground")) == "ground":
        return height
    if options.altitude is not None:
        return height - options.altitude
    # A sounding starts at the ground; rows for standard pressures below it have no temperature.
    measured = height[np.isfinite(values.get("temperature", height)) & np.isfinite(height)]
    ground = float(measured.min() if measured.size else np.nanmin(height))
    if not re.search("geopot|hght", text):
        warnings.warn(
            f"{table.path}: {column.header!r} is taken as height above sea level, with the ground at its "
            f"lowest, {ground:g} m. Give altitude= or heights_above='ground' to settle it.",
            IceFuzzWarning,
            stacklevel=2,
        )
    return height - ground
