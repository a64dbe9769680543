"""The column of a model's grid that lies nearest to the radar."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ...errors import InputError
from ..thermo import Array
from . import names, times
from .source_options import MissingOptionError, Reading

_EARTH_RADIUS_KM = 6371.0

#: A column stands for the air this far [km] away, or one step of its grid if that is more.
_REACH_KM = 30.0


def nearest_column(ds: xr.Dataset, where: str, reading: Reading) -> dict[Hashable, int]:
    """Give the index of the column on each horizontal dimension; none if the source is no grid.

    Of ``ds``, only the values of latitude and longitude are read.
    """
    latitude, longitude = names.find(ds, "latitude"), names.find(ds, "longitude")
    if latitude is None or longitude is None or not _is_grid(ds, latitude.dims, longitude.dims):
        return {}
    dims = tuple(dict.fromkeys(latitude.dims + longitude.dims))
    sizes = {dim: ds.sizes[dim] for dim in dims}
    north, east = (one.variable.set_dims(sizes).values.astype(float) for one in (latitude, longitude))
    extent = f"{np.nanmin(north):g} to {np.nanmax(north):g} N, {np.nanmin(east):g} to {np.nanmax(east):g} E"
    given = reading.use("latitude"), reading.use("longitude")
    position = reading.position if given[0] is None else given
    if position is None:
        if north.size == 1:
            return dict.fromkeys(dims, 0)
        middle = tuple(size // 2 for size in north.shape)
        raise MissingOptionError(
            f"{where} holds {north.size} columns ({extent}). Give the radar's latitude= and longitude=, or "
            "pass the source itself to with_environment, if the radar's files state their position.",
            {"latitude": float(north[middle]), "longitude": float(east[middle])},
        )
    distance = _kilometres(north, east, *position)
    index = np.unravel_index(np.nanargmin(distance), distance.shape)
    around = tuple(slice(max(int(at) - 1, 0), int(at) + 2) for at in index)
    step = np.nanmax(_kilometres(north[around], east[around], north[index], east[index])) / np.sqrt(len(dims))
    if distance[index] > max(step, _REACH_KM):
        message = (
            f"{where} covers {extent}, and its nearest column is {distance[index]:.0f} km from the radar "
            f"({position[0]:g} N, {position[1]:g} E). Check the file's area, or latitude= and longitude=."
        )
        if north.size > 1:
            raise InputError(message)
        reading.note("far column", message)  # One column is the user's own choice.
    return {dim: int(at) for dim, at in zip(dims, index, strict=True)}


def _is_grid(ds: xr.Dataset, north: tuple[Hashable, ...], east: tuple[Hashable, ...]) -> bool:
    """Tell a grid or a list of sites from the track of a balloon or a ship."""
    if any(times.key_along(ds, (dim,)) for dim in north + east):
        return False
    over = [variable.ndim for variable in ds.variables.values() if set(north) <= set(variable.dims)]
    return north != east or (bool(north) and max(over) >= len(north) + 2)


def _kilometres(north: Array, east: Array, latitude: float, longitude: float) -> Array:
    one, other, apart = np.radians(north), np.radians(latitude), np.radians(east - longitude)
    haversine = np.sin((one - other) / 2) ** 2 + np.cos(one) * np.cos(other) * np.sin(apart / 2) ** 2
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1))))


def one_version(ds: xr.Dataset) -> xr.Dataset:
    """Join ERA5's final and preliminary data, which a file may hold side by side, each with its own times."""
    if "expver" not in ds.dims:
        return ds
    joined = ds.isel(expver=0, drop=True)
    for index in range(1, ds.sizes["expver"]):
        for name in (name for name, variable in ds.data_vars.items() if "expver" in variable.dims):
            joined[name] = joined[name].fillna(ds[name].isel(expver=index, drop=True))
            joined[name].attrs = ds[name].attrs
    return joined
