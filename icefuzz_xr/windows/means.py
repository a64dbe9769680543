"""Each kind of variable's own mean over a window: of numbers, powers, bits, angles and times."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import metadata, units
from ..mean_guards import whole_codes
from .edges import TOLERANCE
from .sums import DIMS, Windows

# One wet profile makes a window wet, and one gate of something else makes it other than ice.
_EXTREMES = {"rain": np.fmax, "ice_mask": np.fmin}
_LOGARITHMIC = ("dbz", "dbm")

_SEEN_BY_BOTH = 0.1  # mm6 m-3, or -10 dBZ: no cloud radar misses it.
_SEEN_GATES = 3


def averaged(ds: xr.Dataset, windows: Windows) -> xr.Dataset:
    """Average every variable that has a mean, and count the profiles. Text and other codes are left out."""
    found = {name: _variable(ds[name], windows) for name in ds.variables if name != "n_profiles"}
    kept = {name: variable for name, variable in found.items() if variable is not None}
    coords = {name: kept.pop(name) for name in ds.coords if name in kept}
    if "time" in windows.starts:
        weight = np.broadcast_to(windows.weight.values, windows.sizes["time"])
        coords["n_profiles"] = xr.Variable(
            "time", np.add.reduceat(weight, windows.starts["time"], dtype="i4")
        )
    elif "n_profiles" in ds.variables:
        coords["n_profiles"] = ds["n_profiles"].variable
    return xr.Dataset(kept, coords, ds.attrs)


def recorded(ds: xr.Dataset, time: Any, range: Any) -> xr.Dataset:
    """Note the step in the attributes."""
    return metadata.record(ds, "average", {"time": time, "range": range})


def absent(power: NDArray[Any], silent: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Tell on (band, time) where a band has no record, which unlike clear sky is not zero power.

    It is so where the band is ``silent`` though the other's ``power`` on (band, time, range) is high.
    """
    return np.asarray(silent & ((power > _SEEN_BY_BOTH).sum(axis=-1) >= _SEEN_GATES).any(axis=0))


def _variable(array: xr.DataArray, windows: Windows) -> xr.Variable | None:
    name, variable = array.name, array.variable
    if not windows.starts.keys() & set(variable.dims):
        return variable
    own = {dim: size for dim, size in variable.sizes.items() if dim not in DIMS}
    if name == "status" or "flag_masks" in variable.attrs:
        bits = whole_codes(array) if name == "status" else variable.fillna(0).astype(np.int64)
        out = windows.reduce(np.asarray, [bits], own, np.bitwise_or, bits.dtype)
    elif name in _EXTREMES:
        out = windows.reduce(np.asarray, [variable], own, _EXTREMES[str(name)], variable.dtype)
    elif variable.dims == ("time",) and variable.dtype.kind == "M":
        out = _mean_time(variable.values, windows)
    elif variable.dtype.kind not in "fiub" or "flag_values" in variable.attrs:
        return None
    elif name == "azimuth" and variable.dims == ("time",):
        array = units.convert(array, "degree")
        out = _mean_azimuth(array.values, windows).astype(np.result_type(array.dtype, np.float32))
    else:
        in_db = units.normalise(units.stated_units(array) or "") in _LOGARITHMIC
        out = _mean(10 ** (variable / 10) if in_db else variable, own, windows)
        out = (10 * np.log10(out) if in_db else out).astype(np.result_type(variable.dtype, np.float32))
    out = out.transpose(*variable.dims)
    return xr.Variable(out.dims, out.data, array.attrs)


def _mean(variable: xr.Variable, own: dict[Hashable, int], windows: Windows) -> Any:
    weight = windows.weight if "time" in variable.dims else xr.Variable((), 1)
    sums = windows.reduce(_known_sum, [variable, weight], {"term": 2, **own})
    return sums[0] / sums[1].where(sums[1] > 0)


def _known_sum(values: NDArray[Any], weight: NDArray[Any]) -> NDArray[Any]:
    known = ~np.isnan(values)
    return np.stack([np.where(known, values, 0) * weight.astype(float), known * weight])


def _from_first(values: NDArray[Any], windows: Windows) -> tuple[NDArray[Any], NDArray[Any]]:
    first = values[windows.starts["time"]]
    return first, values - np.repeat(first, windows.lengths("time"))


def _mean_time(time: NDArray[np.datetime64], windows: Windows) -> xr.Variable:
    first, later = _from_first(time, windows)
    mean = _mean(xr.Variable("time", later / np.timedelta64(1, "ms")), {}, windows).values
    return xr.Variable("time", first + np.rint(mean).astype("timedelta64[ms]"))


def _mean_azimuth(azimuth: NDArray[Any], windows: Windows) -> xr.Variable:
    """Give the mean across north, or NaN for a window in which the beam turned."""
    first, turn = _from_first(azimuth, windows)
    turn = (turn + 180) % 360 - 180
    steady = np.maximum.reduceat(abs(turn), windows.starts["time"]) <= TOLERANCE["azimuth"] + 1e-3
    mean = first + _mean(xr.Variable("time", turn), {}, windows).values
    return xr.Variable("time", np.where(steady, mean.round(4) % 360, np.nan))
