"""Soundings, profiles and time series in text tables, one row per time and height."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ... import units
from ...errors import FormatError
from ...text_tables import titles
from ...text_tables.reader import SUFFIXES, TIME_COLUMNS, Column, Table, read_table
from ..quantities import HUMIDITIES, QUANTITIES
from ..thermo import Array
from . import ascents, model_grids, names
from .source import HOLDS_FOR
from .source_options import Kind, Reading

__all__ = ["SUFFIXES", "read"]


def _pattern(aliases: list[str]) -> str:
    return "|".join(name.replace("_", r"\.?[ -]?") for name in sorted(aliases, key=len, reverse=True))


_VALUES = {name: _pattern(names.ALIASES[name]) for name in (*QUANTITIES, "rain", "humidity")}
_VERTICAL = {
    "height": _pattern(["height", "hght", "height_msl", "height_amsl", "height_agl"]),
    "altitude": _pattern(["altitude", "alt", "geopotential_height", "gh", "gph", "hgt"]),
    "z": _pattern(["z", "geopotential", "geopot"]),
    "level": _pattern(list(names.PRESSURE_LEVELS)),
}
#: Read only beside pressure levels, where "r" is ERA5's relative humidity.
_OF_MODELS = {"latitude": "latitude|lat", "longitude": "longitude|lon", "r": r"r(?=$| ?[(\[%])"}
_COLUMNS = {**TIME_COLUMNS, **_VERTICAL, **_VALUES, **_OF_MODELS}

#: How a header that is not recognised shows that it holds one of these.
_LOOKS_LIKE = {
    ("temperature", "surface_temperature"): r"temp|[(\[_ ](°c|deg ?c|k)\b",
    ("humidity", "r", *HUMIDITIES): r"hum|feucht|%|g/kg",
}
_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60}


def read(path: Path, reading: Reading) -> tuple[Kind, xr.Dataset]:
    """Give the table's rows, with the names and attributes of a user's Dataset."""
    table = read_table(path, _COLUMNS)
    vertical = next((name for name in ("height", "altitude", "z") if name in table.columns), None)
    is_model = "level" in table.columns and "pressure" not in table.columns
    wanted = [*_VALUES, vertical or "", *(("level", *_OF_MODELS) if is_model else ())]
    values = table.numbers(wanted, reading.use("decimal"))
    attrs = {name: _attrs(table.columns[name]) for name in values}
    if is_model and not attrs["level"]["units"] and (top := np.nanmax(values["level"], initial=0)) >= 500:
        attrs["level"]["units"] = _units_of_level(top, values)
    attrs.get("r", {})["standard_name"] = "relative_humidity"
    ds = xr.Dataset({name: (ascents.ROW, column, attrs[name]) for name, column in values.items()})
    time, zone = _times(table, ds, reading)
    if time is not None:
        if vertical and table.columns[vertical].header.lower().startswith("geopotential height_"):
            zone = zone or "UTC"  # The University of Wyoming's layout.
        ds["time"] = (ascents.ROW, time, {"zone": zone or ""})
    _note_unknown_columns(table, reading)
    ds = _one_site(ds, str(path), reading)
    if vertical is not None or "level" in ds or ("temperature" in ds and ascents.climbs(ds, ascents.ROW)):
        return Kind.TABLE, ds
    if time is None or not ds.data_vars.keys() - {"time", "temperature", "humidity", *HUMIDITIES}:
        raise FormatError(
            f"{table.path} has no column 'height'. Add one, in m above ground. A table of values at the "
            "ground has a 'time', and names them 'surface_temperature' and 'surface_pressure'."
        )
    return Kind.TABLE, ds.swap_dims({ascents.ROW: "time"})


def _attrs(column: Column) -> dict[str, str]:
    # An underscore stands for the slash or the minus in headers such as "lwp_g_m2".
    stated = re.sub(
        r"^(k?g) (?:(m) ?([23])|(kg)(?: 1)?)$", r"\1/\2\3\4", column.units or "", flags=re.IGNORECASE
    )
    stated = re.sub(r"(?i)^rel(ative|\.)?,? ?%$", "%", stated.replace(" per ", "/"))
    return {"units": stated, "header": column.header, "long_name": f"{column.header} {stated}"}


def _units_of_level(top: float, values: dict[str, Array]) -> str:
    """Take a bare "level" as pressure if the air is warmer, or lower, where it is greater."""
    level, other = values["level"], next((values[name] for name in _VERTICAL if name in values), None)
    sinking = values.get("temperature") if other is level else None if other is None else -other
    if sinking is None:
        return ""
    known = np.isfinite(level + sinking)
    if not known.any() or sinking[known][level[known].argmax()] <= sinking[known].mean():
        return ""
    return "hPa" if top <= 1100 else "Pa" if top >= 50_000 else ""


def _times(table: Table, ds: xr.Dataset, reading: Reading) -> tuple[Array | None, str | None]:
    """Give each row's time: from its own cells, from the title above it, or from both."""
    dayfirst, clock = reading.use("dayfirst"), table.columns.get("time")
    has_date = bool(table.columns.keys() & {"date", "year"})
    step = _SECONDS.get((clock.units or "").lower()) if clock and not has_date else None
    is_clock = clock and not has_date and re.fullmatch(r"\d\d?:\d\d(:[\d.]+)?", clock.cells[0])
    elapsed = table.numbers(["time"], reading.options.decimal)["time"] * step if step else None
    if elapsed is not None and np.nanmax(elapsed, initial=0) > 1e6:
        elapsed = None  # Seconds since 1970.
    if elapsed is None and not is_clock and (dated := table.times(dayfirst)) is not None:
        return _filled_down(dated[0], table), dated[1]
    stated = {text: titles.time_in(text, str(table.path), dayfirst) for text in dict.fromkeys(table.titles)}
    found = [one for one in stated.values() if one is not None]
    if not found and not clock:
        return None, None
    if len(found) < len(stated):
        row = table.titles.index(next(text for text, one in stated.items() if one is None))
        raise FormatError(
            f"{table.where(row)}: neither the row nor a title above it gives a date and time. "
            "Write it as 2021-01-26 18:00:00."
        )
    time = np.array([one.time for text in table.titles if (one := stated[text])], "datetime64[ns]")
    if clock and is_clock:
        return _on_the_clock(table, time, found[0])
    if not all(one.has_hour for one in found):
        message = f"{table.path}: the title gives a day but no hour, so the profile holds all that day."
        reading.note("title", message + " Add the hour.")
        time, ds.attrs[HOLDS_FOR] = time.astype("datetime64[D]") + np.timedelta64(12, "h"), 12 * 3600
    elif elapsed is not None:
        time = time + (elapsed * 1e3).astype("timedelta64[ms]")
    return time.astype("datetime64[ns]"), found[0].zone


def _on_the_clock(table: Table, start: Array, title: titles.Stated) -> tuple[Array, str | None]:
    """Put the times of day in the rows on the title's day, or on the next once past midnight."""
    time, zone = table.times_on(start.astype("datetime64[D]"))
    time, day = _filled_down(time, table), np.timedelta64(1, "D")
    time = time + np.append(0, np.cumsum(np.round(-np.diff(time - start) / day))).astype(int) * day
    if title.has_hour:  # A sounding for 00 UTC is launched the day before.
        time = time - round((time[0] - start[0]) / day) * day
    return time, zone or title.zone


def _filled_down(time: Array, table: Table) -> Array:
    """Repeat a time in the empty cells below it, as merged cells in a spreadsheet leave them."""
    if np.isnat(time[0]):
        raise FormatError(f"{table.where(0)}: the row has no time. Fill it in.")
    return time[np.maximum.accumulate(np.where(np.isnat(time), 0, np.arange(time.size)))]


def _one_site(ds: xr.Dataset, where: str, reading: Reading) -> xr.Dataset:
    """Keep the rows of the nearest column of a model's grid, and a ``level`` that is height or pressure."""
    if "level" in ds and not any(units.are_like(ds["level"].attrs["units"], one) for one in ("m", "hPa")):
        return ds.drop_vars(["level", *_OF_MODELS], errors="ignore")
    if "latitude" not in ds or "longitude" not in ds:
        return ds
    axes: dict[Any, Array] = {name: np.unique(ds[name].values) for name in ("latitude", "longitude")}
    if 2 * axes["latitude"].size * axes["longitude"].size <= ds.sizes[ascents.ROW]:  # Not a balloon's track.
        for name, index in model_grids.nearest_column(xr.Dataset(coords=axes), where, reading).items():
            ds = ds.isel({ascents.ROW: ds[name].values == axes[name][index]})
    return ds.drop_vars(list(axes))


def _note_unknown_columns(table: Table, reading: Reading) -> None:
    for known, pattern in _LOOKS_LIKE.items():
        alike = [header for header in table.other_headers if re.search(pattern, header.lower())]
        if alike and not table.columns.keys() & set(known):
            reading.note(
                f"column {known[0]}",
                f"{table.path}: the column {alike[0]!r} is not used. If it holds the air's {known[0]}, "
                f"name it {known[0]!r}, with its units.",
            )
