"""Cut out what a figure shows, before anything is computed."""

from __future__ import annotations

import datetime
import numbers
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .. import units
from ..errors import IceFuzzWarning, InputError
from ..mean_guards import whole_codes

Data: TypeAlias = xr.Dataset | xr.DataTree
Time: TypeAlias = str | np.datetime64 | datetime.datetime | xr.DataArray
Period: TypeAlias = slice | str | None

CLASSES = ("habit", "dominant_habit", "runner_up")
KILOMETRE = 1000.0
AXIS_LABELS = {"height": "Height [km]", "range": "Range [km]"}

_FAR = np.timedelta64(10, "m")
_HOW_TO_GET = {
    ("zdr", "sldr", "phi_bs", "rho_hv", "snr", "reflectivity", "dsr_hh", "dsr_vv"): (
        "It comes from polarimetric() (DSR needs both bands); classify() drops it unless keep_inputs=True, "
        "and a store holds it only if asked to."
    ),
    (
        "habit",
        "q",
        "q_gap",
        "dominant_habit",
        "share",
    ): "It comes from classify(); a summary has none per bin.",
    ("confidence", "runner_up"): "Ask classify() for it.",
}


def datasets(data: Data) -> list[xr.Dataset]:
    """Give the Dataset itself, or each chirp program of an archive."""
    if isinstance(data, xr.Dataset):
        return [_with_whole_codes(data)]
    if not isinstance(data, xr.DataTree):
        raise InputError(f"Plots take a Dataset or a DataTree, not {type(data).__name__}. Try .to_dataset().")
    found = [node.to_dataset() for node in data.subtree if node.data_vars and "time" in node.coords]
    if not found:
        raise InputError("The archive holds no profiles yet, so there is nothing to plot.")
    return [_with_whole_codes(ds) for ds in found]


def _with_whole_codes(ds: xr.Dataset) -> xr.Dataset:
    """Turn masked classes back into codes. Lazily, so that means of codes are refused only if drawn."""
    floats = [
        name
        for name, variable in ds.data_vars.items()
        if variable.dtype.kind == "f" and name in (*CLASSES, "deciding_term")
    ]
    return ds.assign({name: whole_codes(ds[name].chunk()) for name in floats}) if floats else ds


def require(ds: xr.Dataset, name: str) -> xr.DataArray:
    """Give a variable, or say how to get it."""
    if name in ds.variables:
        return ds[name]
    hint = next((f" {text}" for names, text in _HOW_TO_GET.items() if name in names), "")
    raise InputError(f"The Dataset has no {name!r}.{hint} It holds: {', '.join(map(str, ds.data_vars))}.")


def check_dims(variable: xr.DataArray, allowed: Sequence[str]) -> None:
    """Refuse a variable with more dimensions than the plot has."""
    if extra := [dim for dim in variable.dims if dim not in allowed]:
        raise InputError(
            f"{variable.name!r} also varies along {', '.join(map(repr, extra))}, which is not drawn. "
            f"Select one first, as in ds.isel({extra[0]}=0)."
        )


def times(ds: xr.Dataset) -> NDArray[np.datetime64]:
    """Give the times of the profiles, also if there is only one."""
    time = require(ds, "time")
    if time.dtype.kind != "M":
        raise InputError(f"'time' holds {time.dtype} values, not dates. Decode it, as xr.decode_cf does.")
    return np.atleast_1d(time.values).astype("datetime64[ns]")


def stamp(time: Any) -> str:
    """Write a time to the second."""
    return f"{pd.Timestamp(time):%Y-%m-%d %H:%M:%S}"


def days(times: NDArray[np.datetime64]) -> str:
    """Write the first and the last day, or the only one."""
    return " to ".join(dict.fromkeys(np.datetime_as_string([times.min(), times.max()], "D")))


def _dated(time: Any, first: np.datetime64) -> Any:
    """Put a bare time of day on the day of the first profile."""
    is_clock = isinstance(time, str) and re.fullmatch(r"\d\d?:\d\d(:\d\d(\.\d+)?)?", time.strip())
    return f"{first.astype('datetime64[D]')} {time.strip()}" if is_clock else time


def _moment(time: Any, first: np.datetime64) -> np.datetime64:
    time = time.values[()] if isinstance(time, xr.DataArray) else time
    try:
        moment = pd.NaT if isinstance(time, numbers.Number) else pd.Timestamp(_dated(time, first))
        if moment is not pd.NaT:
            return moment.as_unit("ns").to_datetime64()
    except (ValueError, TypeError):
        pass
    raise InputError(
        f"time={time!r} is not one time. Write it as '{stamp(first)}', or select with isel(time=...)."
    )


def _all_times(parts: Iterable[xr.Dataset]) -> NDArray[np.datetime64]:
    every = np.concatenate([times(ds) for ds in parts])
    if np.isnat(every).all():
        raise InputError("The Dataset holds no profiles. Check the times that were selected.")
    return np.sort(every[~np.isnat(every)], kind="stable")


def profile(data: Data, time: Time | None) -> xr.Dataset:
    """Give the profile nearest to ``time``, by default the middle one."""
    parts = datasets(data)
    if time is None and "time" not in parts[0].dims:
        return parts[0]
    every = _all_times(parts)
    wanted = every[every.size // 2] if time is None else _moment(time, every[0])
    nearest = every[np.abs(every - wanted).argmin()]
    if abs(nearest - wanted) > _FAR:
        message = f"There is no profile near {stamp(wanted)}. The nearest, at {stamp(nearest)}, is shown."
        warnings.warn(message, IceFuzzWarning, stacklevel=3)
    ds = next(ds for ds in parts if nearest in times(ds))
    return ds.isel(time=int((times(ds) == nearest).argmax()), missing_dims="ignore")


def period(data: Data, time: Period, most: int | None = None) -> tuple[list[xr.Dataset], str]:
    """Give the profiles within ``time``, thinned evenly to ``most``, and words that say if they were."""
    parts = datasets(data)
    every = _within(_all_times(parts), time)
    chosen = every
    if most is not None and (not isinstance(most, numbers.Integral) or most < 1):
        raise InputError(f"max_profiles must be a positive whole number or None, not {most!r}.")
    if most is not None and every.size > most:
        slot = (every - every[0]) // ((every[-1] - every[0]) // most + np.timedelta64(1, "ns"))
        chosen = every[np.flatnonzero(np.diff(slot, prepend=-1))]
    rows = [np.flatnonzero(pd.Index(times(ds)).isin(chosen)) for ds in parts]
    kept = [
        ds.isel(time=as_slice(at), missing_dims="ignore")
        for ds, at in zip(parts, rows, strict=True)
        if at.size
    ]
    return kept, "" if chosen is every else f"{chosen.size:,} of {every.size:,} profiles"


def _within(every: NDArray[np.datetime64], time: Period) -> NDArray[np.datetime64]:
    if time is None:
        return every
    ends = (time.start, time.stop) if isinstance(time, slice) else (time, time)
    # Text stays text where it can, so that "2021-01" ends with that month as it does in sel().
    moments = [None if end is None else _moment(end, every[0]) for end in ends]
    start, stop = (
        _dated(end, every[0]) if isinstance(end, str) and not pd.Timestamp(end).tz else moment
        for end, moment in zip(ends, moments, strict=True)
    )
    inside = every[pd.DatetimeIndex(every).slice_indexer(start, stop)]
    if not inside.size:
        raise InputError(
            f"No profile lies between {ends[0] or 'the start'} and {ends[1] or 'the end'}. "
            f"The data run from {stamp(every[0])} to {stamp(every[-1])}."
        )
    return inside


def as_slice(rows: NDArray[np.intp]) -> slice | NDArray[np.intp]:
    """Give rising rows as a slice if they are one, since that is read faster."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == rows.size else rows


def bands(ds: xr.Dataset) -> list[str]:
    """Give the Dataset's bands."""
    return [str(band) for band in np.atleast_1d(ds["band"].values)] if "band" in ds.variables else []


def choose_band(parts: Iterable[xr.Dataset], band: str | None) -> str | None:
    """Give the band asked for, in any letter case, or else the first."""
    present = sorted({name for ds in parts for name in bands(ds)})
    matches = [name for name in present if band is None or name.lower() == str(band).lower()]
    if band is not None and not matches:
        raise InputError(f"There is no band {band!r} in the Dataset. It has {', '.join(present) or 'none'}.")
    return matches[0] if matches else None


def band_shown(ds: xr.Dataset, name: str, band: str | None) -> str | None:
    """Give the band to name in the title: none for a variable that both bands share."""
    return band if "band" in ds[name].dims or "band" not in ds.dims else None


def nearest_gate(ds: xr.Dataset, range_m: float | None) -> xr.Dataset:
    """Give the gate nearest to a range [m]."""
    if "range" not in ds.dims:
        return ds
    ranges = units.convert(require(ds, "range"), "m").values
    if range_m is None and ranges.size == 1:
        return ds.isel(range=0)
    reach = np.abs(np.diff(ranges)).max(initial=0) or np.inf
    if not isinstance(range_m, numbers.Real) or not ranges.min() - reach <= range_m <= ranges.max() + reach:
        raise InputError(
            f"range must lie between {ranges.min():.0f} and {ranges.max():.0f} m, not at {range_m!r}."
        )
    return ds.isel(range=int(np.abs(ranges - range_m).argmin()))


def vertical(ds: xr.Dataset, y: str) -> xr.Variable:
    """Give each gate's range, or its height above ground [km]."""
    if y not in AXIS_LABELS:
        raise InputError(f"y must be 'height' or 'range', not {y!r}.")
    name = "height" if y == "height" and "height" in ds.variables else "range"
    distance = (
        units.convert(require(ds, name).reset_coords(drop=True), "m").variable.to_base_variable() / KILOMETRE
    )
    if y == name:
        return distance
    if "elevation" not in ds.variables:
        raise InputError("The Dataset has neither 'height' nor 'elevation'. Pass y='range'.")
    return distance * np.abs(np.sin(np.deg2rad(units.convert(ds["elevation"], "degree").variable)))


def has_height(ds: xr.Dataset) -> bool:
    """Tell whether the gates' heights are known. Resampling in time drops them."""
    return "height" in ds.variables or "elevation" in ds.variables
