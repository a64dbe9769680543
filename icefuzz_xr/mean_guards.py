"""Refuse what xarray's own ``mean`` has spoilt, and point to ``average``.

``mean`` leaves traces: it turns whole numbers into float64, and after ``resample`` it drops the coordinates
that vary in time. ``where`` also makes floats, but float32, or else with NaN among them.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .errors import InputError

ADVICE = (
    "xarray's mean() does this, after resample or coarsen. Use ds.spectral.average(time=, range=) on "
    "spectra, or out.fuzzy.average(time=, range=) on classes."
)

#: A coordinate of whole numbers, on ``time``, that marks spectra whose profiles each have their own axes.
UNFOLDED = "unfolded"


def marked(spectra: xr.Dataset, dealiased: bool) -> xr.Dataset:
    """Mark dealiased spectra, which have no ``status`` in which a mean would show."""
    if not dealiased:
        return spectra
    return spectra.assign_coords({UNFOLDED: ("time", np.ones(spectra.sizes["time"], np.int8))})


def whole_codes(codes: xr.DataArray) -> xr.Variable:
    """Give ``status`` or habit codes as integers, 0 where masked. Lazy codes are checked when computed."""
    variable = codes.variable.to_base_variable()
    if variable.dtype.kind in "iu":
        return variable
    if variable.dtype.kind != "f":
        raise InputError(f"{codes.name!r} holds {variable.dtype} values, not the package's codes. Rename it.")
    dtype = np.uint16 if codes.name == "status" else np.uint8
    whole: xr.Variable = xr.apply_ufunc(
        _whole,
        variable,
        _only_masked(variable),
        kwargs={"name": codes.name, "dtype": dtype},
        dask="parallelized",
        output_dtypes=[dtype],
        keep_attrs=True,
    )
    return whole


def _only_masked(codes: xr.Variable) -> Any:
    """Tell whether floats may stem from a mask. Whole values prove nothing: the mean of 32 and 0 is 16."""
    if codes.dtype != np.float64 or not {"flag_masks", "flag_values", "flag_meanings"} & set(codes.attrs):
        return True
    return codes.isnull().any() | (codes == 0).all()


def _whole(values: NDArray[Any], only_masked: Any, name: str, dtype: type) -> NDArray[Any]:
    values = np.nan_to_num(values)
    if not np.all(only_masked) or (values != np.rint(values)).any():
        raise InputError(f"{name!r} holds means of codes, which would be read as other codes. {ADVICE}")
    return np.asarray(values).astype(dtype)


def check_pointing(ds: xr.Dataset) -> None:
    """Refuse a radar's data from which both the elevation and the heights have been dropped."""
    from_reader = "noise_removed" in ds.attrs and "icefuzz_xr" in str(ds.attrs.get("history"))
    averaged = "status" in ds.variables and "range" in ds.variables and ds["status"].dtype == np.float64
    if (from_reader or averaged) and not {"elevation", "height"} & set(ds.variables):
        raise InputError(f"The Dataset has lost its 'elevation', so the beam may point anywhere. {ADVICE}")


def check_velocities(ds: xr.Dataset) -> None:
    """Refuse bins that were averaged by their index, though one index is not one velocity."""
    lost = "velocity_step" in ds.variables and "velocity_start" not in ds.variables
    if lost or _was_averaged(ds, UNFOLDED) or (_was_averaged(ds, "n_doppler") and _mixes_axes(ds)):
        what = "has lost its 'velocity_start'" if lost else "mixes bins of different velocities"
        raise InputError(f"The Dataset {what}. {ADVICE}")


def velocity_start(ds: xr.Dataset) -> xr.Variable:
    """Give ``velocity_start`` of any stage, which refuses, at the latest when computed, to be a mean."""
    check_velocities(ds)
    start = ds["velocity_start"].variable
    if "status" not in ds.variables or ds["status"].dtype.kind != "f" or "time" not in start.dims:
        return start
    status = whole_codes(ds["status"])
    return start + 0 * status.max([dim for dim in status.dims if dim not in start.dims])


def _was_averaged(ds: xr.Dataset, name: str) -> bool:
    """Tell whether a coordinate of whole numbers has become float, other than by reindexing."""
    if name not in ds.coords or ds[name].dtype.kind != "f":
        return False
    return ds[name].chunks is not None or not ds[name].isnull().any()


def _mixes_axes(ds: xr.Dataset) -> bool:
    """Tell whether a mean along ``range`` has met different Doppler axes."""
    if UNFOLDED in ds.coords:
        return True
    step = ds["velocity_step"].variable
    if "range" not in step.dims or step.chunks is not None:
        return False
    # A gate across a chirp border gets a bin width that lies between those of its neighbours.
    change = np.diff(step.transpose(..., "range").values)
    return bool((change[..., 1:] * change[..., :-1] > 0).any() or (ds["n_doppler"] % 1).any())
