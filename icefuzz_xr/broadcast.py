"""``ds.where(mask)`` gives every variable the mask's dimensions. This takes them off again."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from .mean_guards import whole_codes
from .metadata import NOISES

_PER_PROFILE = ("lwp", "rain", "rain_rate", "surface_pressure", "surface_temperature", "dsr_offset")
_PER_GATE = ("status", "temperature", "relative_humidity_ice", "ice_mask", "dwr", "dsr_calibration")
_SUMMARY = ("share", "dominant_habit", "n_bins", "q_mean", "q_gap_mean")
_MOMENTS = ("ze", "mean_velocity", "spectral_width", "bulk_zdr", "bulk_sldr", "bulk_phi_bs", "bulk_rho_hv")

#: The package's variables that are not per bin, and the dimensions that they do not have of their own.
_FOREIGN = {
    **dict.fromkeys(_PER_PROFILE, ("band", "range", "doppler")),
    **dict.fromkeys(_PER_GATE, ("band", "doppler")),
    **dict.fromkeys((*_MOMENTS, *_SUMMARY, *NOISES, "attenuation", "stated_rho_hv"), ("doppler",)),
}


def per_gate(ds: xr.Dataset) -> xr.Dataset:
    """Drop the variables per bin, but keep those that only a mask has spread over the bins.

    A gate all of whose bins were masked has lost its values: they are NaN, and its codes 0.
    """
    narrowed = {}
    by_band = any("band" in ds[name].dims for name in ("habit", "dominant_habit") if name in ds)
    for name in _FOREIGN.keys() & ds.data_vars.keys():
        variable = whole_codes(ds[name]) if name in ("status", "dominant_habit") else ds[name].variable
        foreign = set(_FOREIGN[name]) - ({"band"} if by_band and name == "status" else set())
        narrowed[name] = narrow(variable, foreign)
    return ds.assign(narrowed).drop_dims("doppler", errors="ignore")


def narrow(variable: xr.Variable, dims: Collection[str]) -> xr.Variable:
    """Reduce a variable that only repeats itself or is NaN along ``dims``, to NaN only where all of it is."""
    extra = [dim for dim in variable.dims if dim in dims]
    return variable.reduce(_any_known, extra, keep_attrs=True) if extra else variable


def _any_known(values: Any, axis: Any) -> Any:
    if values.dtype.kind != "f":
        return values.max(axis)
    most = np.where(np.isnan(values), -np.inf, values).max(axis)  # nanmax would warn of empty gates.
    return np.where(most == -np.inf, np.nan, most)
