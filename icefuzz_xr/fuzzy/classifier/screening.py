"""Which gates are in the method's scope, and which elevation's memberships each one gets."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ... import metadata, units
from ...errors import InputError
from ...status import OUT_OF_SCOPE, Status
from ..memberships import membership_grids
from ..memberships.preset import number

#: Elevation [degree] whose memberships serve data that state none: that of Keemink (2025).
DEFAULT_ELEVATION = 45.0


def screen_gates(
    ds: xr.Dataset, celsius: xr.Variable | None, grids: xr.Dataset, screen: bool, elevation_tolerance: float
) -> tuple[xr.Variable, xr.Variable]:
    """Give the status with the classifier's own bits, and the index of each gate's grids, -1 to skip it."""
    tolerance = number(elevation_tolerance, "elevation_tolerance")
    unknown = xr.Variable((), np.float32(np.nan))
    status = ds["status"].variable if "status" in ds.variables else xr.Variable((), np.uint16(0))
    if status.dtype.kind not in "fiu":
        raise InputError(f"'status' holds {status.dtype} values, not the package's bit flags. Rename it.")
    elevation = units.convert(ds["elevation"], "degree").variable if "elevation" in ds.variables else unknown
    flags, layers = xr.apply_ufunc(
        _screen,
        status.to_base_variable(),
        unknown if celsius is None else celsius,
        elevation.to_base_variable(),
        kwargs={"elevations": membership_grids.elevations(grids), "tolerance": tolerance, "screen": screen},
        output_core_dims=[[], []],
        dask="parallelized",
        output_dtypes=[np.uint16, np.int16],
        keep_attrs=False,
    )
    flags.attrs = {**metadata.VARIABLES["status"], **status.attrs}
    return flags, layers


def _screen(
    status: NDArray[Any],
    celsius: NDArray[Any],
    elevation: NDArray[Any],
    elevations: tuple[float, ...],
    tolerance: float,
    screen: bool,
) -> tuple[NDArray[np.uint16], NDArray[np.int16]]:
    # A beam past the zenith looks at the same slant from the other side.
    slant = np.where(
        np.isnan(elevation), DEFAULT_ELEVATION, np.minimum(elevation, 180 - elevation.astype(float))
    )
    distance = np.abs(slant[..., None] - np.array(elevations or [0.0]))
    off = (distance.min(axis=-1) > tolerance + 1e-4) & ~np.isnan(elevation) & bool(elevations)
    # Other memberships may have set the elevation's bit before; `where` turns flags into floats.
    flags = np.nan_to_num(status).astype(np.uint16) & ~np.uint16(Status.OFF_ELEVATION)
    flags = flags | off * np.uint16(Status.OFF_ELEVATION) | (celsius > 0) * np.uint16(Status.ABOVE_FREEZING)
    skip = flags & np.uint16(OUT_OF_SCOPE if screen else 0) != 0
    return np.asarray(flags), np.asarray(distance.argmin(axis=-1).astype(np.int16) | skip * np.int16(-1))
