"""Finding a quantity among a source's variables, whatever the source calls it."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from ... import units
from ..quantities import QUANTITIES, RAIN_NAMES

#: What an environment can be made of, and the names of each in lower case.
READ = {name: quantity.names.split() for name, quantity in QUANTITIES.items()} | {
    "rain": RAIN_NAMES.split(),
    "ice_mask": ["ice_mask", "target_classification"],
}
ALIASES = READ | {
    "humidity": ["humidity", "humi", "hum"],
    "elevation": ["elevation_angle", "elang", "ele"],
    "zenith": ["zenith_angle"],
    "latitude": ["latitude", "lat"],
    "longitude": ["longitude", "lon"],
}

#: Vertical coordinates, the preferred first.
HEIGHTS = (
    *("height", "model_height", "mask_height", "altitude_layers", "altitude", "alt", "gpsalt"),
    *("geopotential_height", "gh", "gph", "hght", "hgt", "zg", "geopotential", "geopot", "z", "level"),
)
PRESSURE_LEVELS = ("pressure_level", "isobaricinhpa", "isobaric", "plev", "level", "lev", "levelist")
SITE_ALTITUDES = ("altitude", "site_altitude", "station_altitude", "surface_altitude", "alt", "zsl")

_WANTED = {*HEIGHTS, *PRESSURE_LEVELS, *SITE_ALTITUDES}.union(*ALIASES.values())


def is_wanted(name: str, attrs: Mapping[str, Any]) -> bool:
    """Tell whether a file's variable can matter, so that the rest need not be read."""
    return (
        name.lower() in _WANTED
        or str(attrs.get("standard_name")) in _WANTED
        or "flag_meanings" in attrs
        or bool(re.search("time|flag|^qc|qc$|quality$|_max_gap$|_window$", name.lower()))
    )


def find(ds: xr.Dataset, name: str) -> xr.DataArray | None:
    """Give the variable that holds a quantity: by one of its names, else by its CF standard name."""
    by_name = {str(key).lower(): key for key in ds.variables}
    keys = [by_name[alias] for alias in ALIASES[name] if alias in by_name]
    free = (key for lower, key in by_name.items() if lower not in _WANTED)
    keys += [key for key in free if str(ds.variables[key].attrs.get("standard_name")) in ALIASES[name]]
    if keys and name in QUANTITIES and QUANTITIES[name].profile:
        # A sensor at the ground may have the better name.
        return ds[max(keys, key=lambda key: min(ds.variables[key].ndim, 2))]
    return ds[keys[0]] if keys else None


def heights_along(ds: xr.Dataset, dim: Hashable) -> xr.DataArray | None:
    """Give the variable that holds the heights along a dimension."""
    along = {str(key).lower(): key for key, variable in ds.variables.items() if dim in variable.dims}
    for name in HEIGHTS:
        # Without units of length, "level" is a count or a pressure.
        if name in along and (name != "level" or units.are_like(units.stated_units(ds[along[name]]), "m")):
            return ds[along[name]]
    standard = (key for key in along.values() if str(ds[key].attrs.get("standard_name")) in HEIGHTS)
    return next((ds[key] for key in standard), None)


def pressure_levels(attrs: Mapping[Hashable, Mapping[Any, Any]]) -> Hashable | None:
    """Name the coordinate of a model's pressure levels, given each variable's attributes."""
    for key, own in attrs.items():
        name = str(key).lower()
        stated = own.get("units") or ("hPa" if name.startswith(("p", "iso")) else None)  # Not a bare "level".
        if name in PRESSURE_LEVELS and units.are_like(stated, "hPa"):
            return key
    return None
