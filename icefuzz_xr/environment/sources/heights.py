"""A source's vertical coordinate, as metres above ground."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from ...errors import InputError, UnitsError
from ...units import conversion, stated_units
from .. import levels
from ..quantities import without_fills
from ..thermo import Array
from .source_options import Kind, Options

NAMES = (
    *("height", "model_height", "mask_height", "altitude_layers", "altitude", "alt"),
    *("geopotential_height", "gh", "z", "level"),
)
SITE_NAMES = ("altitude", "site_altitude", "station_altitude", "surface_altitude", "alt")

ABOVE_GROUND = re.compile(r"ground|surface|instrument|(?<![a-z])agl(?![a-z])")
ABOVE_SEA = re.compile(r"(?<![a-z])(sea|a?msl|asl|alt|gh|hght)(?![a-z])|altitude|geopot")


def find(ds: xr.Dataset, dim: Hashable) -> xr.DataArray | None:
    """Give the variable that holds the heights along a dimension."""
    along = {str(key).lower(): key for key, variable in ds.variables.items() if dim in variable.dims}
    return next((ds[along[name]] for name in NAMES if name in along), None)


def above_ground(
    name: str, variable: xr.DataArray, ds: xr.Dataset, kind: Kind, where: str, options: Options
) -> tuple[Array, Array]:
    """Give a variable on (time, level) on rising heights above ground [m], and those heights."""
    coordinate = find(ds, variable.dims[1])
    # Without units, "level" is a count or a pressure as likely as a height.
    if coordinate is None or (coordinate.name == "level" and stated_units(coordinate) is None):
        raise InputError(
            f"{where}: {variable.name!r} has no heights along {variable.dims[1]!r}. "
            "Add a coordinate 'height', in m above ground."
        )
    height = metres(
        coordinate.variable.transpose(..., variable.dims[1]).values,
        stated_units(coordinate),
        str(coordinate.name),
        where,
    )
    if _is_above_sea(coordinate, kind, options):
        height = height - _site_altitude(ds, variable.dims[1], where, options)
    values, height = (
        np.asarray(variable.values, np.float32),
        np.round(height, 3).reshape(-1, height.shape[-1]),
    )
    if not (height == height[:1]).all() and len(height) > 1:
        return levels.regrid_each(values, height, levels.STANDARD_LEVELS, name), levels.STANDARD_LEVELS
    height, columns = np.unique(height[0], return_index=True)
    values, height = values[:, columns[np.isfinite(height)]], height[np.isfinite(height)]
    if name != "ice_mask":
        values = levels.bridge_holes(values, height, name)
    if height[-1] < 0:
        raise InputError(f"{where}: every height lies below the ground. Check the site's altitude.")
    target = np.unique(np.maximum(height, 0))
    if target.size > levels.MAX_LEVELS and name != "ice_mask":
        target = levels.STANDARD_LEVELS
    return levels.regrid(values, height, target, name), target


def metres(values: Array, units: str | None, name: str, where: str) -> Array:
    """Convert heights to m, and refuse those that no profile can have."""
    plain = re.sub(r"(?i)\b(above.*|a\.?[gms]+\.?l\b\.?)", "", units or "").replace("gpm", "m").strip()
    try:
        scale = 0.3048 if plain.lower() in ("ft", "feet") else conversion(plain or "m", "m", name)[0]
    except UnitsError as error:
        raise UnitsError(f"{where}: {error}") from None
    height = without_fills(values).astype(float) * scale
    if not np.isfinite(height).any():
        raise InputError(f"{where}: {name!r} holds no heights. Fill it in, in m above ground.")
    top = np.nanmax(height)
    if top > 200_000 or (height.shape[-1] > 1 and np.nanmax(np.abs(height)) < 50):
        raise UnitsError(
            f"{where}: {name!r} ends at {top:g} m if its units are {units or 'm'!r}. "
            "State its true units (m or km)."
        )
    return height


def _is_above_sea(coordinate: xr.DataArray, kind: Kind, options: Options) -> bool:
    if kind.is_users and options.heights_above:
        return options.heights_above == "sea"
    if kind in (Kind.HATPRO, Kind.HATPRO_NETCDF, Kind.HATPRO_SCAN):
        return False
    for key in ("long_name", "units", "standard_name", "name"):
        text = str(coordinate.name if key == "name" else coordinate.attrs.get(key, "")).lower()
        if ABOVE_GROUND.search(text) or (key == "standard_name" and text == "height" and kind.is_users):
            return False
        if ABOVE_SEA.search(text):
            return True
    return not kind.is_users and kind is not Kind.MODEL


def _site_altitude(ds: xr.Dataset, dim: Hashable, where: str, options: Options) -> float:
    if options.altitude is not None:
        return options.altitude
    for name in SITE_NAMES:
        if name in ds.variables and dim not in ds[name].dims and np.isfinite(ds[name].values).any():
            return (
                float(np.nanmedian(ds[name].values)) * conversion(stated_units(ds[name]) or "m", "m", name)[0]
            )
        if isinstance(ds.attrs.get(name), int | float | np.number):
            return float(ds.attrs[name])
    raise InputError(
        f"{where} gives heights above sea level but not the site's altitude. Give altitude= in m, "
        "or heights_above='ground' if that is what they are."
    )
