"""Which gates are in the method's scope, and which elevation's memberships each one gets."""

from __future__ import annotations

import functools
import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ... import mean_guards, metadata, units
from ...errors import IceFuzzWarning
from ...status import OUT_OF_SCOPE, Status
from ..memberships import membership_grids
from ..memberships.preset_values import number

#: Elevation [degree] whose memberships serve samples that state none: that of Keemink (2025).
DEFAULT_ELEVATION = 45.0


def screen_gates(
    ds: xr.Dataset, celsius: xr.Variable | None, grids: xr.Dataset, screen: bool, elevation_tolerance: float
) -> tuple[xr.Variable, xr.Variable]:
    """Give the status with the classifier's own bits, and the index of each gate's grids, -1 to skip it."""
    tolerance = number(elevation_tolerance, "elevation_tolerance")
    mean_guards.check_pointing(ds)
    status = mean_guards.whole_codes(ds["status"]) if "status" in ds.variables else xr.Variable((), 0)
    elevations = membership_grids.elevations(grids)
    elevation, may_be_blank = _elevation(ds, bool(elevations))
    flags, layers = xr.apply_ufunc(
        functools.partial(
            _screen, may_be_blank=may_be_blank, elevations=elevations, tolerance=tolerance, screen=screen
        ),
        status,
        xr.Variable((), np.float32(np.nan)) if celsius is None else celsius,
        elevation,
        output_core_dims=[[], []],
        dask="parallelized",
        output_dtypes=[np.uint16, np.int16],
        keep_attrs=False,
    )
    flags.attrs = {**metadata.VARIABLES["status"], **status.attrs}
    return flags, layers


def _elevation(ds: xr.Dataset, matters: bool) -> tuple[xr.Variable, bool]:
    """Give the beam's elevation [degree], and whether the default is assumed where that is NaN."""
    if not matters or "elevation" not in ds.variables:
        if matters and "velocity_step" in ds.variables and "ze" in ds.variables:
            message = (
                f"The Dataset has no 'elevation', so {DEFAULT_ELEVATION:g}° is assumed. State it with "
                "ds.assign_coords(elevation=). If a mean dropped it, use ds.spectral.average() instead."
            )
            warnings.warn(message, IceFuzzWarning, stacklevel=4)
        return xr.Variable((), np.nan), True
    elevation = units.convert(ds["elevation"], "degree").variable.to_base_variable()
    # In a table of particles, a blank cell states no elevation. A radar's beam has one, known or not.
    return elevation, "particle" in elevation.dims


def _slant(elevation: NDArray[Any]) -> NDArray[Any]:
    """Give the beam's angle above the nearer horizon [degree], NaN if unknown."""
    known = (elevation >= -90) & (elevation <= 180)
    if not known.all():
        message = (
            "The beam's elevation is missing or a fill value in some profiles, which are flagged "
            "'off_elevation'. If you know it, state it: open_radar(..., elevation=45), or --elevation 45."
        )
        warnings.warn(message, IceFuzzWarning, stacklevel=2)
    # A beam past the zenith looks at the same slant from the other side.
    return np.where(known, np.minimum(elevation, 180 - elevation), np.nan)


def _screen(
    status: NDArray[Any],
    celsius: NDArray[Any],
    elevation: NDArray[Any],
    may_be_blank: bool,
    elevations: tuple[float, ...],
    tolerance: float,
    screen: bool,
) -> tuple[NDArray[np.uint16], NDArray[np.int16]]:
    elevation = np.asarray(elevation, float)
    assumed = np.isnan(elevation) & may_be_blank
    slant = _slant(np.where(assumed, DEFAULT_ELEVATION, elevation))
    distance = np.abs(np.nan_to_num(slant, nan=DEFAULT_ELEVATION)[..., None] - np.array(elevations or [0.0]))
    off = ((distance.min(axis=-1) > tolerance + 1e-4) | np.isnan(slant)) & ~assumed
    # Other memberships may have set the elevation's bit before.
    flags = status.astype(np.uint16) & ~np.uint16(Status.OFF_ELEVATION)
    flags = flags | off * np.uint16(Status.OFF_ELEVATION) | (celsius > 0) * np.uint16(Status.ABOVE_FREEZING)
    skip = flags & np.uint16(OUT_OF_SCOPE if screen else 0) != 0
    return np.asarray(flags), np.asarray(distance.argmin(axis=-1).astype(np.int16) | skip * np.int16(-1))
