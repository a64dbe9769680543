"""From rows, as a table or a radiosonde's file lists them, to one profile for each time or ascent."""

from __future__ import annotations

import itertools
import re
from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from ...errors import FormatError
from ...fill_values import without_fills
from ...text_tables import titles
from ..quantities import LOWEST_MEANT, QUANTITIES
from ..thermo import Array
from . import names, times
from .source_options import SHORT_GAP_S, Kind

#: The attribute that tells of a balloon's profiles whether any went "up", from the ground, or all "down".
BALLOON = "balloon"

#: The dimension of a table's rows.
ROW = "row"

#: A balloon has turned once it is this share of all the heights away from its highest or lowest point.
_TURN = 0.04
_SONDE_WORDS = re.compile("sounding|sonde|launch|ascent")
_TIME_ATTRS = re.compile("(?i)launch|release|time_coverage_start|^(start_?)?(date|time)+$")


def as_profiles(ds: xr.Dataset, kind: Kind, where: str) -> xr.Dataset:
    """Put rows on (time, level) and mark a balloon's. Other sources come back as they are."""
    air = [one for name in ("temperature", "relative_humidity") if (one := names.find(ds, name)) is not None]
    if ROW in ds.dims:
        return _from_rows(ds, ROW, kind, where)
    if not air or not kind.is_users:
        return ds
    ds = _with_stated_launch(ds, where)
    long = [dim for dim in air[0].dims if ds.sizes[dim] > 1]
    if len(long) == 1 and air[0].ndim == 1 and times.key_along(ds, air[0].dims) and climbs(ds, long[0]):
        return _from_rows(ds, long[0], kind, where)
    return _marked(ds, air[0].dims, kind, where)


def _with_stated_launch(ds: xr.Dataset, where: str) -> xr.Dataset:
    """Take the time of a source that has no other from its attributes."""
    stated = [f"{key}: {value}" for key, value in ds.attrs.items() if _TIME_ATTRS.search(str(key))]
    if not stated or any(map(times.is_dated, ds.variables.values())):
        return ds
    launch = titles.time_in("\n".join(stated), where, None)
    if launch is None or not launch.has_hour:
        return ds
    return ds.assign(launch_time=((), launch.time, {"zone": launch.zone}))


def _rise(ds: xr.Dataset, dim: Hashable) -> xr.Variable | None:
    """Give something that grows with height: the heights in any units, or else the pressure's fall."""
    height, pressure = names.heights_along(ds, dim), names.find(ds, "pressure")
    if height is not None:
        return xr.Variable(height.dims, without_fills(height.values, LOWEST_MEANT, 9e4))
    if pressure is None or dim not in pressure.dims:
        return None
    values = without_fills(pressure.values, 0, 9e3 if np.nanmedian(pressure.values) < 2e3 else np.inf)
    return xr.Variable(pressure.dims, -8000 * np.log(np.where(values > 0, values, np.nan)))


def climbs(ds: xr.Dataset, dim: Hashable) -> bool:
    """Tell a balloon's rows from those of a sensor at the ground, whose pressure varies by under a tenth."""
    rise = _rise(ds, dim)
    if rise is None or rise.dims != (dim,) or not np.isfinite(rise.values).any():
        return False
    low, high = np.nanquantile(rise.values, [0.02, 0.98])
    height = names.heights_along(ds, dim)
    return bool(high - low > (1000 if height is None else 0.5 if height.attrs.get("units") == "km" else 100))


def _marked(ds: xr.Dataset, dims: tuple[Hashable, ...], kind: Kind, where: str) -> xr.Dataset:
    """Mark radiosondes on (sounding, level), and give each a launch time if only its levels have times."""
    flight = times.key_along(ds, dims) if len(dims) == 2 else None
    keys = [times.key_along(ds, along) for along in ((), *((dim,) for dim in dims))]
    if flight is None:
        is_sonde = _SONDE_WORDS.search(" ".join(map(str, (*dims, *keys))).lower())
        return ds.assign_attrs({BALLOON: "up"}) if is_sonde else ds
    order = sorted(dims, key=lambda dim: (not _SONDE_WORDS.search(str(dim)), ds.sizes[dim]))
    rise = _rise(ds, order[1])
    if rise is None:
        return ds
    time, zone = times.of(ds.transpose(*order, ...), flight, kind, where)
    height = rise.set_dims({dim: ds.sizes[dim] for dim in order}).values
    rows = [row[known][np.argsort(at[known])] for row, at in zip(height, time, strict=True)
            if (known := np.isfinite(row) & ~np.isnat(at)).any()]  # fmt: skip
    if times.key_along(ds, (order[0],)) is None:
        ds = ds.drop_vars([flight]).assign(
            launch_time=(order[0], np.fmin.reduce(time, axis=1), {"zone": zone})
        )
    return ds.assign_attrs({BALLOON: "up" if any(row[0] < row.max() / 2 for row in rows) else "down"})


def _from_rows(ds: xr.Dataset, dim: Hashable, kind: Kind, where: str) -> xr.Dataset:
    key, rise = times.key_along(ds, (dim,)), _rise(ds, dim)
    assert rise is not None
    height, attrs = rise.values, dict(ds.attrs)
    if key is not None and not times.is_dated(ds.variables[key]):
        key = times.key_along(ds, ()) or key  # Seconds of flight, beside the time of the launch.
    if key is None:
        _check_one_profile(height, where)
        time, zone = np.zeros(height.size, "datetime64[ns]"), None
    else:
        time, zone = times.of(ds, key, kind, where)
        time = np.broadcast_to(time, height.shape)
        if _have_own_times(time, height):
            time, attrs[BALLOON] = _launch_times(time, height)
        elif dim != ROW:
            attrs[BALLOON] = "up"
    kept = np.flatnonzero(~np.isnat(time))
    if not kept.size:
        raise FormatError(f"{where} holds no record with a valid time. Leave it out.")
    kept = kept[np.argsort(time[kept], kind="stable")]
    unique, first, profile = np.unique(time[kept], return_index=True, return_inverse=True)
    position = np.arange(kept.size) - first[profile]
    series = [name for name in names.READ if name not in QUANTITIES or not QUANTITIES[name].profile]
    at_ground = {one.name for name in series if (one := names.find(ds, name)) is not None}
    variables = {name: one for name, one in ds.variables.items() if dim not in one.dims and name != key}
    for name, variable in ds.variables.items():
        if variable.dims == (dim,) and variable.dtype.kind in "fiub" and name not in (key, "time"):
            cells = np.full((unique.size, position.max() + 1), np.nan)
            cells[profile, position] = variable.values[kept]
            if name in at_ground:
                cells = np.fmax.reduce(without_fills(cells, LOWEST_MEANT, 9000), axis=1)
            variables[name] = xr.Variable(("time", "_level")[: cells.ndim], cells, variable.attrs)
    out = xr.Dataset(variables, attrs=attrs)
    return out.isel(time=0) if key is None else out.assign_coords(time=("time", unique, {"zone": zone}))


def _check_one_profile(height: Array, where: str) -> None:
    known = height[np.isfinite(height)]
    if known.size > 3 and np.unique(known).size <= known.size / 2:
        raise FormatError(
            f"{where} repeats its heights but has no column 'time' to tell its profiles apart. Add one."
        )


def _have_own_times(time: Array, height: Array) -> bool:
    """Tell whether time moves on with height, as a balloon's does, or stands for a whole profile."""
    unique, profile = np.unique(time, return_inverse=True)
    low, high = np.full((2, unique.size), np.nan)
    np.fmin.at(low, profile, height)
    np.fmax.at(high, profile, height)
    return not np.isnan(high).all() and np.nanmedian(high - low) < 0.2 * (np.nanmax(high) - np.nanmin(low))


def _launch_times(time: Array, height: Array) -> tuple[Array, str]:
    """Give each row the time of its ascent's first row, and NaT on the way down after one."""
    launch = np.full(time.shape, np.datetime64("NaT", "ns"))
    rows = np.flatnonzero(np.isfinite(height) & ~np.isnat(time))
    rows = rows[np.argsort(time[rows], kind="stable")]
    rows = rows[~_is_wild(height[rows])]
    steps = np.diff(time[rows]) / np.timedelta64(1, "s")
    turn, direction = _TURN * float(np.ptp(height[rows])), "down"
    pause = max(5 * float(np.median(steps)), 120)
    for run in np.split(rows, np.flatnonzero(steps > SHORT_GAP_S) + 1):
        legs = [run[start : stop + 1] for start, stop in _rising_legs(height[run], turn)]
        for leg in legs:
            # What lies before a pause near the ground is the last sonde's landing, or a test on the bench.
            waits = np.diff(time[leg]) / np.timedelta64(1, "s") > pause
            waits &= height[leg[1:]] < height[leg[0]] + turn
            leg = leg[np.flatnonzero(waits)[-1] + 1 :] if waits.any() else leg
            launch[leg], direction = time[leg[0]], "up"
        if not legs:
            launch[run] = time[run[0]]
    return launch, direction


def _is_wild(height: Array) -> Array:
    """Mark single heights that lie far off the line between the rows before and after them."""
    wild = np.zeros(height.size, bool)
    if height.size > 10:
        before, after = height[:-2], height[2:]
        step = np.median(np.abs(np.diff(height)))
        least = np.maximum(np.maximum(3 * np.abs(after - before), 5 * step), _TURN / 2 * np.median(height))
        wild[1:-1] = np.abs(height[1:-1] - (before + after) / 2) > least
    return wild


def _rising_legs(height: Array, turn: float) -> Iterator[tuple[int, int]]:
    """Give the first and last row of each climb by more than ``turn``."""
    low = high = 0
    rising = False
    for row, value in enumerate(itertools.chain(height.tolist(), [-np.inf])):
        if rising and value < height[high] - turn:
            yield low, high
            rising, low = False, row
        elif rising:
            high = row if value > height[high] else high
        elif value < height[low]:
            low = row
        elif value > height[low] + turn:
            rising, high = True, row
