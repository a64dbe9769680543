"""Where the radar's gates are, and how its Dataset is chunked."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ...errors import InputError
from ...units import convert


def gate_heights(ds: xr.Dataset) -> xr.Variable:
    """Give each gate's height above ground [m]: the Dataset's own, or else from range and elevation."""
    if "height" in ds.variables:
        return convert(ds["height"], "m").variable.to_base_variable()
    if "elevation" not in ds.variables or "range" not in ds.variables:
        raise InputError(
            "The radar Dataset has neither 'height' nor 'range' and 'elevation', so profiles cannot be put "
            "on its gates. Add 'elevation' in degrees."
        )
    sine: Any = np.sin(np.deg2rad(convert(ds["elevation"], "degree").variable))
    return sine * convert(ds["range"], "m").variable


def time_chunks(ds: xr.Dataset) -> tuple[int, ...] | None:
    """Give the chunks along time of the Dataset's largest lazy variable, or None if it has none."""
    lazy = [variable for variable in ds.variables.values() if "time" in variable.dims and variable.chunks]
    return max(lazy, key=lambda variable: variable.size).chunksizes["time"] if lazy else None
