"""Two Datasets of one band each as one, paired in time, range and pointing as ``open_radar`` pairs files."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..bands import BANDS
from ..errors import IceFuzzWarning, InputError
from ..metadata import SPECTRA
from . import coordinates, pairing, programs

Variables = dict[Hashable, xr.Variable]

#: A band has its Doppler axis even where it has no measurement.
_AXIS = ("velocity_start", "velocity_step", "n_doppler", "n_averages")


def common_times(bands: Sequence[xr.Dataset], max_time_offset: float | None) -> tuple[Any, ...]:
    """Give the times of the paired profiles, and then each band's profile at them or -1."""
    times = [ds["time"].to_numpy() for ds in bands]
    if len(times) == 1:
        return times[0], np.arange(times[0].size)
    reach = [pairing.time_reach(pairing.sampling_interval(time), max_time_offset) for time in times]
    time, ka, w = pairing.pair_times(times[0], times[1], reach[0], reach[1])
    if not np.any((ka >= 0) & (w >= 0)):
        raise pairing.never_overlap(*times)
    return time, ka, w


def join_bands(bands: Sequence[xr.Dataset], max_time_offset: float | None = None) -> xr.Dataset:
    """Pair spectra Datasets that hold one band each, at rising times. The result is lazy if either is.

    What is not per band, such as the environment, is Ka's, or W's where Ka lacks it.
    """
    names = [name for ds in bands for name in ds["band"].values.tolist()]
    if len(bands) == 1:
        return bands[0]
    if sorted(names) != list(BANDS):
        raise InputError(f"Only a Dataset of Ka and one of W can be paired, but these hold {names}.")
    ka, w = bands if names[0] == BANDS[0] else bands[::-1]
    time, rows_ka, rows_w = common_times([ka, w], max_time_offset)
    ranges, n_doppler = ka["range"].to_numpy(), max(ds.sizes["doppler"] for ds in bands)
    own_gates, (closest, paired) = np.arange(ranges.size), pairing.pair_gates(ranges, w["range"].to_numpy())
    first = _placed(ka, rows_ka, own_gates, own_gates, n_doppler)
    second = _without_other_beams(first, _placed(w, rows_w, paired, closest, n_doppler), time)
    variables = {
        name: _joined(name, first.get(name), second.get(name))
        for name in {**first, **second}
        if name != "n_averages" or (name in first and name in second)
    }
    coords = {"band": list(BANDS), "time": coordinates.time_coordinate(time), "range": ka["range"].variable}
    out = xr.Dataset(
        _on_first_levels(variables, ka, w), coords | {"doppler": np.arange(n_doppler)}, _attributes(ka, w)
    )
    out = out.set_coords([name for name in variables if name in out and name in {*ka.coords, *w.coords}])
    if "elevation" in out.variables:
        out = out.assign_coords(height=(("time", "range"), coordinates.height(out["elevation"].data, ranges)))
    lazy = next((ds["spectrum_hh"] for ds in (ka, w) if ds["spectrum_hh"].chunks), None)
    return out if lazy is None else chunked_like(out, lazy)


def chunked_like(ds: xr.Dataset, spectrum: xr.DataArray) -> xr.Dataset:
    """Give the measurements, the heights and all that is lazy even chunks, as large as the spectrum's."""
    sizes = {dim: max(spectrum.chunksizes[dim]) for dim in ("time", "range")}
    return ds.assign(
        {
            name: variable.chunk({dim: sizes.get(str(dim), -1) for dim in variable.dims})
            for name, variable in ds.variables.items()
            if variable.chunks or name == "height" or set(coordinates.GATES) <= set(variable.dims)
        }
    )


def _placed(
    ds: xr.Dataset, rows: NDArray[Any], gates: NDArray[Any], closest: NDArray[Any], n_doppler: int
) -> Variables:
    """Put each variable on the common times, gates and bins, with NaN where the band has none."""
    out = {}
    for name, variable in ds.variables.items():
        if name in (*coordinates.BINS, "height"):
            continue
        for dim, pick in (("time", rows), ("range", closest if name in _AXIS else gates)):
            if dim in variable.dims and not np.array_equal(pick, np.arange(ds.sizes[dim])):
                variable = variable.isel({dim: np.maximum.accumulate(np.maximum(pick, 0))})
                if np.any(pick < 0) and name not in _AXIS:
                    variable = variable.where(xr.Variable(dim, pick >= 0))
        if variable.sizes.get("doppler", n_doppler) < n_doppler:
            variable = variable.pad(doppler=(0, n_doppler - variable.sizes["doppler"]), keep_attrs=True)
        out[name] = variable
    return out


def _without_other_beams(ka: Variables, w: Variables, time: NDArray[np.datetime64]) -> Variables:
    """Empty the W profiles that look elsewhere. Lazy angles do so too, but cannot warn."""
    unknown = xr.Variable("time", np.full(time.size, np.nan))
    angles = [
        [own.get(name, unknown).set_dims({"time": time.size}).data for name in ("elevation", "azimuth")]
        for own in (ka, w)
    ]
    apart = xr.Variable("time", pairing.beams_apart(*((high, around) for high, around in angles)))
    if not apart.chunks:
        if not apart.values.any():
            return w
        warnings.warn(pairing.apart_warning(time[apart.values]), IceFuzzWarning, stacklevel=4)
    measured = [name for name in w if {"band", "time"} <= set(w[name].dims) and name not in _AXIS]
    return w | {name: w[name].where(~apart) for name in measured}


def _joined(name: Hashable, ka: xr.Variable | None, w: xr.Variable | None) -> xr.Variable:
    """Stack what is per band, with NaN for a band that lacks it. Of all else, W fills Ka's gaps in time."""
    present = [variable for variable in (ka, w) if variable is not None]
    if "band" not in present[0].dims:
        fills = len(present) == 2 and all(one.dims == ("time",) and one.dtype.kind == "f" for one in present)
        same_units = present[0].attrs.get("units") == present[-1].attrs.get("units")
        return present[0].copy(data=present[0].fillna(w).data) if fills and same_units else present[0]
    sizes = dict(max(present, key=lambda variable: variable.ndim).sizes)
    parts = [xr.full_like(present[0], np.nan, np.float32) if own is None else own for own in (ka, w)]
    out = xr.Variable.concat([part.set_dims(sizes) for part in parts], "band")
    out.attrs, out.encoding = present[0].attrs, {}
    return out.transpose(*coordinates.BINS) if name in SPECTRA else out


def _on_first_levels(variables: Variables, ka: xr.Dataset, w: xr.Dataset) -> Variables:
    """Drop those of W's variables that lie along a dimension whose labels are not Ka's."""
    shared = (set(ka.dims) & set(w.dims)) - set(coordinates.BINS)
    unlike = {dim for dim in shared if not ka[dim].variable.equals(w[dim].variable)}
    return {name: v for name, v in variables.items() if name in ka.variables or not unlike & set(v.dims)}


def _attributes(ka: xr.Dataset, w: xr.Dataset) -> dict[Any, Any]:
    attrs = w.attrs | ka.attrs
    attrs |= {key: w.attrs[key] for key in ("gate_shift_W",) if key in w.attrs}
    if all("chirp_layout" in ds.attrs for ds in (ka, w)):
        attrs |= programs.joined(ka.attrs["chirp_layout"], w.attrs["chirp_layout"])
    if any(ds.attrs.get("noise_removed") == "no" for ds in (ka, w)):
        attrs["noise_removed"] = "no"
    folded = [band for band, ds in zip(BANDS, (ka, w), strict=True) if ds.attrs.get("folded") != "no"]
    if len(folded) < len(BANDS):
        attrs["folded"] = folded[0] if folded else "no"
    return attrs
