"""The environment on the radar's times."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import metadata
from ..errors import IceFuzzWarning, InputError
from . import levels
from .beam.geometry import gate_heights, time_chunks
from .sources.discovery import Sources
from .sources.merge import merge, read_all
from .sources.sampled_variable import Series, nanoseconds
from .sources.source_options import Duration, Options, Reading
from .thermo import Array


def with_environment(
    ds: xr.Dataset, environment: Sources, *, max_gap: Duration | None = None, **options: Any
) -> xr.Dataset:
    """Put an environment on the radar's times, in place of the one embedded in the radar files.

    A variable that the environment supplies replaces the embedded one at all times, and is NaN in gaps and
    beyond the environment's first and last time. The other embedded variables stay.

    Parameters
    ----------
    ds
        Spectra. The profiles are lazy if these are.
    environment
        The result of :func:`open_environment`, or anything that it opens.
    max_gap
        Longest gap to interpolate across, such as ``"2h"``. By default the environment's own.
    **options
        The other keywords of :func:`open_environment`, for sources that are not yet opened. Of a model's
        grid, the column nearest to the attributes ``latitude`` and ``longitude`` of ``ds`` is the default.

    Returns
    -------
    xarray.Dataset
        ``ds`` with profiles on (time, level), where ``level`` is height above ground [m], the other
        variables on (time), and ``ice_mask`` on (time, range).

    Examples
    --------
    >>> import pandas as pd, xarray as xr
    >>> time = pd.date_range("2021-01-26T18:00", periods=3, freq="10min")
    >>> lwp = xr.Dataset({"lwp": ("time", [0.02, 0.04], {"units": "kg m-2"})}, {"time": time[::2]})
    >>> with_environment(xr.Dataset(coords={"time": time}), lwp).lwp.values.round()
    array([20., 30., 40.], dtype=float32)
    """
    options = {"max_gap": max_gap, **options}
    merged = merge(read_all(environment, Reading(Options(**options), _position(ds))))
    return metadata.record(attach(ds, merged), "with_environment", options)


def _position(ds: xr.Dataset) -> tuple[float, float] | None:
    """Give the radar's latitude and longitude, if its Dataset states one of each."""
    stated: list[Any] = [ds.attrs.get(name, ds.get(name)) for name in ("latitude", "longitude")]
    try:
        latitude, longitude = (float(one) for one in stated)
    except (TypeError, ValueError):
        return None
    return (latitude, longitude) if np.isfinite(latitude + longitude) else None


def with_ice_mask(ds: xr.Dataset, classification: Sources) -> xr.Dataset:
    """Add ``ice_mask`` (time, range) from Cloudnet's classification at each gate's time and height.

    It is 1 for ice, with or without supercooled droplets, and 0 for liquid, melting ice and insects. It is
    NaN where Cloudnet has no data or no echo, since its zenith beam can miss a cloud that a slant beam meets.

    Parameters
    ----------
    ds
        Spectra. The mask is lazy if these are.
    classification
        Cloudnet classification files or Datasets, or a Dataset with ``ice_mask`` on (time, height).
    """
    masks = [series for series in merge(read_all(classification, Reading())) if series.name == "ice_mask"]
    if not masks:
        raise InputError(
            "The ice mask's source holds neither 'target_classification' nor 'ice_mask'. "
            "Give a Cloudnet classification file."
        )
    return metadata.record(attach(ds, masks), "with_ice_mask")


def attach(ds: xr.Dataset, merged: Sequence[Series], *, warn: bool = True) -> xr.Dataset:
    """Interpolate each series to the radar's times, and replace the variable of its name."""
    if "time" not in ds.coords or ds["time"].dtype.kind != "M":
        raise InputError(
            "The radar Dataset has no 'time' coordinate of datetime64 to put the environment on."
        )
    if "polarimetric_options" in ds.attrs and "spectrum_hh" not in ds:
        raise InputError(
            "The polarimetric variables are already corrected and screened with an environment. "
            "Add this one to the spectra, before polarimetric()."
        )
    if warn:
        _warn_if_uncovered(merged, np.atleast_1d(ds["time"].values))
    ds = ds.drop_vars([series.name for series in merged], errors="ignore")
    heights = [series.height for series in merged if series.height is not None and series.name != "ice_mask"]
    if heights:
        ds = _with_levels(ds, heights)
    added = {}
    for series in merged:
        if series.name == "ice_mask":
            # A record without any echo is an observation, not a gap to bridge.
            variable = _mask_at_gates(ds, series)
        else:
            series = series.take(series.known())
            variable = _at_times(
                ds, series if series.height is None else series.on_levels(ds["level"].values)
            )
        variable.attrs = {"source": series.source}
        added[series.name] = variable
    ds = ds.assign(added)
    return ds.assign_attrs(environment_source=_provenance(ds))


def _provenance(ds: xr.Dataset) -> str:
    names: dict[str, list[str]] = {}
    for name in (
        "temperature",
        "absolute_humidity",
        "pressure",
        "surface_pressure",
        "lwp",
        "rain",
        "ice_mask",
    ):
        if name in ds:
            names.setdefault(ds[name].attrs.get("source", "radar file"), []).append(name)
    return "; ".join(f"{', '.join(group)}: {source}" for source, group in names.items())


def covered(series: Series, time: Array) -> Array:
    """Tell at which times (datetime64) a variable has a value. A mask's record without echo counts."""
    return (series if series.name == "ice_mask" else series.take(series.known())).covers(nanoseconds(time))


def _warn_if_uncovered(merged: Sequence[Series], time: Array) -> None:
    absent = [one for one in merged if not covered(one, time).any()]
    if absent and time.size:
        own = np.concatenate([series.time for series in absent]).view("datetime64[ns]")
        warnings.warn(
            f"The environment's {', '.join(series.name for series in absent)} ({_span(own)}) covers none of "
            f"the radar's times ({_span(time)}) and is missing there. Check the dates and the time zone, or "
            "open it with a longer max_gap or sounding_window.",
            IceFuzzWarning,
            stacklevel=4,
        )


def _span(time: Array) -> str:
    return " to ".join(np.datetime_as_string([time.min(), time.max()], "s")) if time.size else "no records"


def _with_levels(ds: xr.Dataset, heights: list[Array]) -> xr.Dataset:
    """Give ``ds`` a ``level`` that serves the new profiles and those that it keeps."""
    kept = [name for name, variable in ds.data_vars.items() if "level" in variable.dims]
    old = ds["level"].values if kept else np.zeros(0)
    level, order = levels.common_levels([*heights, old]), np.argsort(old)
    moved = {
        name: xr.apply_ufunc(
            levels.regrid,
            ds[name].variable.isel(level=order).astype(np.float32),
            kwargs={"height": old[order], "target": level, "name": name},
            input_core_dims=[["level"]],
            output_core_dims=[["level"]],
            exclude_dims={"level"},
            dask="parallelized",
            output_dtypes=[np.float32],
            dask_gufunc_kwargs={"output_sizes": {"level": level.size}, "allow_rechunk": True},
            keep_attrs=True,
        )
        for name in kept
    }
    return ds.drop_dims("level", errors="ignore").assign_coords(level=level).assign(moved)


def _at_times(ds: xr.Dataset, series: Series) -> xr.Variable:
    time, chunks = nanoseconds(np.atleast_1d(ds["time"].values)), time_chunks(ds)
    dims = ds["time"].dims + (() if series.height is None else ("level",))
    if series.height is None or chunks is None:
        return xr.Variable(dims, series.at(time).reshape(ds["time"].shape + series.values.shape[1:]))
    import dask.array

    size = series.height.size
    data = dask.array.map_blocks(
        Series.at,
        _shared(series, time),
        dask.array.from_array(time, (chunks,)),
        new_axis=1,
        chunks=(chunks, (size,)),
        meta=np.empty((0, 0), np.float32),
    )
    return xr.Variable(dims, data)


def _shared(series: Series, time: Array) -> Any:
    """Put the samples near these times in the graph once, for all chunks."""
    import dask

    if time.size:
        first, last = series.time.searchsorted([time.min(), time.max()])
        series = series.take(slice(max(first - 1, 0), last + 1))
    name = f"{series.name}-{dask.base.tokenize(dataclasses.astuple(series))}"
    return dask.delayed(series, name=name, traverse=False)


def _mask_at_gates(ds: xr.Dataset, series: Series) -> xr.Variable:
    time = xr.Variable(ds["time"].dims, nanoseconds(ds["time"].values))
    height = gate_heights(ds).set_dims({**time.sizes, **ds["range"].sizes}).transpose(*time.dims, ...)
    if (chunks := time_chunks(ds)) is None:
        data = _look_up(series, time.set_dims(height.sizes).values, height.values)
    else:
        import dask.array

        height = height.chunk({"time": chunks})
        column = time.set_dims(height.dims).transpose(*height.dims).chunk({"time": chunks})
        shared = _shared(series, time.values)
        data = dask.array.map_blocks(
            _look_up,
            shared,
            column.data,
            height.data,
            chunks=height.chunks,
            meta=np.empty((0,) * height.ndim, np.float32),
        )
    return xr.Variable(height.dims, data)


def _look_up(series: Series, time: Array, height: Array) -> Array:
    """Give the mask at the level nearest to each height. ``time`` broadcasts against ``height``."""
    assert series.height is not None
    unique, row = np.unique(time, return_inverse=True)
    lower, upper, weight = levels.bracket(series.height, height)
    mask = series.at(unique)[row.reshape(time.shape), np.where(weight > 0.5, upper, lower)]
    return np.where(np.isnan(weight), np.float32(np.nan), mask)
