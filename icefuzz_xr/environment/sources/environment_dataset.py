"""The environment Dataset on (time, height), and the way back from it to each variable's own samples.

Variables share one time axis, on which each is interpolated between its own samples. ``<name>_max_gap``
marks those samples, so no gap is lost, and large profiles are interpolated only where they are read.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ... import metadata
from ...errors import FormatError
from .. import levels
from ..thermo import Array
from . import names
from .normalise import normalise
from .sampled_variable import Series, concatenate, nanoseconds
from .source import Source
from .source_options import FORMAT_VERSION, Kind, Reading, seconds

TITLE = "icefuzz_xr environment"
VARIABLES = (
    *("temperature", "absolute_humidity", "pressure", "ice_mask"),
    *("lwp", "rain", "rain_rate", "surface_pressure", "surface_temperature"),
)

#: Profiles with more values than this are interpolated on demand.
_MAX_EAGER_VALUES = 250_000
_ROWS_AT_ONCE = 20_000
_REACH = {
    "max_gap": "longest gap that is bridged from this sample of {}; missing between its samples",
    "window": "time on either side for which this sample of {} holds",
}


class _Interpolated(BackendArray):
    """Profiles on a denser time axis than their own, which take no memory until they are read."""

    def __init__(self, series: Series, time: Array) -> None:
        self.series, self.time = series, time
        self.shape, self.dtype = (time.size, series.values.shape[1]), np.dtype(np.float32)

    def __getitem__(self, key: Any) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, Any]) -> Array:
        time = self.time[key[0]]
        values = self.series.at(np.atleast_1d(time))[:, key[1]]
        return values if np.ndim(time) else np.asarray(values[0])


def to_dataset(merged: Sequence[Series]) -> xr.Dataset:
    """Put one series per variable on common times and heights."""
    coords: dict[str, Any] = {}
    timed = [series.time for series in merged if not series.timeless]
    time = np.unique(np.concatenate(timed)) if timed else np.zeros(0, np.int64)
    if timed:
        coords["time"] = time.view("datetime64[ns]")
    air = [series.height for series in merged if series.height is not None and series.name != "ice_mask"]
    if air:
        coords["height"] = levels.common_levels(air)
    variables: dict[str, xr.Variable] = {}
    for series in merged:
        dims: tuple[str, ...] = ()
        if series.height is not None:
            # The mask keeps its own fine levels, which the profiles have no use for.
            dims = ("mask_height" if air and series.name == "ice_mask" else "height",)
            series = series.on_levels(coords.setdefault(dims[0], series.height))
        variables |= _variables(series, time, dims)
    ds = xr.Dataset(variables, coords, {"title": TITLE, "format_version": FORMAT_VERSION})
    if "mask_height" in ds.coords:
        ds["mask_height"].attrs.update(metadata.VARIABLES["height"])
    return ds


def _variables(series: Series, time: Array, dims: tuple[str, ...]) -> dict[str, xr.Variable]:
    attrs = {"source": series.source}
    if series.timeless:
        return {series.name: xr.Variable(dims, series.values[0], attrs)}
    data: Any
    if series.time.size == time.size:
        data = series.values
    elif dims and time.size * series.values.shape[1] > _MAX_EAGER_VALUES:
        data = indexing.LazilyIndexedArray(_Interpolated(series, time))
        data = indexing.CopyOnWriteArray(data)  # type: ignore[arg-type]
    else:
        data = series.at(time)
    reach = {}
    for key in ("max_gap", "window") if series.window.any() else ("max_gap",):
        values = np.full(time.size, np.nan, np.float32)
        values[time.searchsorted(series.time)] = getattr(series, key)
        described = {"long_name": _REACH[key].format(series.name), "units": "s"}
        reach[f"{series.name}_{key}"] = xr.Variable("time", values, described)
    attrs["ancillary_variables"] = " ".join(reach)
    return {series.name: xr.Variable(("time", *dims), data, attrs), **reach}


def is_ours(ds: xr.Dataset) -> bool:
    """Tell whether :func:`to_dataset` made this Dataset."""
    return ds.attrs.get("title") == TITLE


def from_dataset(ds: xr.Dataset, kind: Kind, where: str, reading: Reading) -> list[Series]:
    """Give the samples of a Dataset that :func:`to_dataset` made, and that the user may have edited since."""
    if ds.attrs.get("format_version") != FORMAT_VERSION:
        raise FormatError(
            f"{where} is an environment of format version {ds.attrs.get('format_version')}, and this version "
            f"of icefuzz_xr reads {FORMAT_VERSION}. Upgrade the package, or open the sources again."
        )
    # Its times and heights are settled, so the options for them do not act on it.
    given, reading = reading, Reading(replace(reading.options, heights_above="ground", utc_offset=None))
    marked = [
        name for name in VARIABLES if name in ds and f"{name}_max_gap" in ds and "time" in ds[name].dims
    ]
    found = [_samples(ds, name, kind, where, reading) for name in marked]
    rest = ds.drop_vars(
        [name + suffix for name in marked for suffix in ("", "_max_gap", "_window")], errors="ignore"
    )
    if rest.data_vars and not (found and all(names.find(rest, name) is None for name in names.READ)):
        found += normalise(rest, kind, where, reading)
    given.adopt(reading, ("max_gap", "sounding_window"))
    return [
        replace(one, source=ds[one.name].attrs.get("source", one.source)) if one.name in ds else one
        for one in found
    ]


def _samples(ds: xr.Dataset, name: str, kind: Kind, where: str, reading: Reading) -> Series:
    time = Source(ds, kind, where, reading).times("time")
    assert time is not None
    time, variable = nanoseconds(time), ds[name].transpose("time", ...)
    max_gap = ds[f"{name}_max_gap"].values
    window = ds[f"{name}_window"].values if f"{name}_window" in ds else np.zeros_like(max_gap)

    def read(rows: Array) -> Series:
        part = variable.isel(time=rows).to_dataset().assign_coords(time=time[rows].view("datetime64[ns]"))
        source = Source(part, kind, where, Reading(reading.options))
        converted = source.convert(name)
        assert converted is not None
        return source.series(name, converted)

    own = np.flatnonzero(np.isfinite(max_gap) & (time != np.iinfo(np.int64).min))
    parts = [replace(read(own), max_gap=max_gap[own], window=np.nan_to_num(window[own])).tidy()]
    # Selecting or resampling can leave values whose samples are gone.
    orphans = np.flatnonzero(~parts[0].covers(time))
    for start in range(0, orphans.size, _ROWS_AT_ONCE):
        part = read(orphans[start : start + _ROWS_AT_ONCE])
        parts.append(replace(part, window=np.zeros_like(part.window)).take(part.known()))
    series = concatenate(parts)
    if (given := reading.use("max_gap")) is not None:
        series = replace(series, max_gap=np.full_like(series.max_gap, seconds(given, "max_gap")))
    return series
