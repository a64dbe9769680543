"""Where the windows of ``average(time=, range=)`` begin."""

from __future__ import annotations

import datetime
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .. import units
from ..errors import InputError

TimeWindow = int | str | datetime.timedelta | np.timedelta64 | None
RangeWindow = int | float | str | None
Starts = NDArray[np.int64]

#: Beams that differ by more [degree] point differently.
TOLERANCE = {"elevation": 0.5, "azimuth": 1.0}

_GAP = 10  # A count of profiles does not reach over a pause of this many usual steps.
_CALENDAR = (pd.offsets.MonthBegin, pd.offsets.QuarterBegin, pd.offsets.YearBegin)


def find(
    ds: xr.Dataset, time: TimeWindow, range: RangeWindow, angles: Sequence[str]
) -> tuple[xr.Dataset, dict[str, Starts]]:
    """Give ``ds`` in rising time and range, and the first index of each window by dimension.

    A window in time ends early where one of the beam's ``angles`` changes.
    """
    asked = [dim for dim, size in (("time", time), ("range", range)) if size is not None]
    if not asked:
        raise InputError("Say what to average over, as in average(time='30s') or average(time=8, range=2).")
    for dim in asked:
        if not ds.sizes.get(dim):
            raise InputError(f"The Dataset has nothing along {dim!r} to average over.")
        if dim in ds.indexes and ds.indexes[dim].hasnans:
            raise InputError(f"{dim!r} has missing values. Drop them: ds.sel({dim}=ds.{dim}.notnull()).")
        if dim in ds.indexes and not ds.indexes[dim].is_monotonic_increasing:
            ds = ds.sortby(dim)
    # These decide how many windows there are, so they are read now, even from a lazy Dataset.
    series = [name for name in (*TOLERANCE, "n_profiles") if name in ds.variables and time is not None]
    ds = ds.assign_coords({name: ds[name].variable.compute() for name in series})
    starts = {} if time is None else {"time": _in_time(ds, parse_time(time), angles)}
    return ds, starts if range is None else starts | {"range": _in_range(ds, range)}


def _is_count(size: Any) -> bool:
    return isinstance(size, numbers.Integral) and not isinstance(size, bool | np.timedelta64)


def parse_time(size: Any) -> int | pd.Timedelta | pd.DateOffset:
    """Give a count of profiles, a duration, or a calendar's month, quarter or year."""
    if _is_count(size) and size > 0:
        return int(size)
    has_unit = isinstance(size, str) and re.search("[a-zA-Z]", size)
    if has_unit or isinstance(size, datetime.timedelta | np.timedelta64 | pd.DateOffset):
        for parse in (pd.Timedelta, pd.tseries.frequencies.to_offset):
            try:
                step = parse(size)
            except (ValueError, TypeError, OverflowError):
                continue
            if isinstance(step, pd.offsets.Day | pd.offsets.Tick):
                step = pd.Timedelta(step.nanos)
            if isinstance(step, _CALENDAR) and step.n > 0:
                return step
            # pandas reads '1MS', a month, as a millisecond too.
            if isinstance(step, pd.Timedelta) and step > pd.Timedelta(1, "ms") and "MS" not in str(size):
                return step
    raise InputError(
        f"time={size!r} is neither a count of profiles, such as 8, nor a duration, such as '30s', '5min', "
        "'1h', '1D' or 'MS' for months."
    )


def _in_time(ds: xr.Dataset, size: int | pd.Timedelta | pd.DateOffset, angles: Sequence[str]) -> Starts:
    from . import edge_kernels

    time, begins = ds["time"].values, np.zeros(ds.sizes["time"], bool)
    if time.dtype.kind != "M" and not isinstance(size, int):
        raise InputError(f"'time' holds {time.dtype} values, not dates. Give time= as a count of profiles.")
    if isinstance(size, pd.Timedelta):
        begins[1:] = np.diff(time.astype("datetime64[ns]").view(np.int64) // size.value) != 0
    elif not isinstance(size, int):
        edges = pd.date_range(size.rollback(pd.Timestamp(time[0]).normalize()), time[-1], freq=size)
        begins[time.searchsorted(edges.values.astype(time.dtype))] = True
    elif time.dtype.kind == "M" and (steps := np.diff(time)).any():
        begins[1:] = steps > _GAP * np.median(steps[steps.astype(bool)])
    pointing = np.stack([_angle(ds, name if name in angles else None) for name in TOLERANCE])
    most = size if isinstance(size, int) else time.size
    edge_kernels.split(begins, min(most, time.size), pointing, *TOLERANCE.values())
    return np.flatnonzero(begins)


def _angle(ds: xr.Dataset, name: str | None) -> NDArray[np.float32]:
    if name not in ds.variables or "time" not in ds[name].dims:
        return np.zeros(ds.sizes["time"], np.float32)
    if ds[name].ndim > 1:
        raise InputError(f"{name!r} is on {ds[name].dims}, but may only vary along 'time'.")
    return np.asarray(units.convert(ds[name], "degree").values, np.float32)


def _in_range(ds: xr.Dataset, size: Any) -> Starts:
    n_gates = ds.sizes["range"]
    if _is_count(size) and size > 0:
        if size > n_gates:
            raise InputError(f"range={size} counts gates, and there are {n_gates}. For metres: '{size}m'.")
        return np.arange(0, n_gates, int(size))
    metres, gates = _metres(size), units.convert(ds["range"], "m").values
    # A float this small was more likely meant as a count.
    if not isinstance(size, str) and n_gates > 1 and metres < 0.99 * np.diff(gates).min():
        raise InputError(
            f"range={size!r} is {metres:g} m, less than a gate. Give a longer distance, or a whole number to "
            "count gates."
        )
    return np.flatnonzero(np.diff(np.floor(gates / metres + 1e-6), prepend=-np.inf))


def _metres(size: Any) -> float:
    metres = float(size) if isinstance(size, float | np.floating) else np.nan
    if isinstance(size, str) and (found := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-zA-Z]+)\s*", size)):
        metres = float(found[1]) * units.conversion(found[2], "m", "range")[0]
    if not 0 < metres < np.inf:
        raise InputError(
            f"range={size!r} is neither a count of gates, such as 4, nor a distance, such as '120m'."
        )
    return metres
