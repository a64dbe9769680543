"""The table of particles: its layout, and opening one.

For each band, elevation and particle it holds the means over azimuth of the amplitudes and of their
products, which is all that either kind of averaging needs. For wobble it holds the products once more, for
every direction from which a beam can meet the particle.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import metadata
from ..bands import BANDS
from ..errors import FormatError, InputError
from .green import Array

#: Version 2 added the variables by direction.
FORMAT_VERSION = 2
BUILTIN_PATH = Path(__file__).with_name("builtin.nc")

DIMS = ("band", "elevation", "particle")
PROPERTIES = ("particle_type", "size", "maximum_dimension", "mass", "area")

_ELEMENTS = {"hh": (0, 0), "vv": (1, 1), "hv": (0, 1)}
_PARTS = {"re": "real", "im": "imaginary"}

#: Name -> (long name, units) of the data variables.
MEANS = {
    **{
        f"amplitude_{pair}_{part}": (f"{word} part of the mean S_{pair} over azimuth (BSA)", "mm")
        for pair in _ELEMENTS
        for part, word in _PARTS.items()
    },
    **{f"sigma_{pair}": (f"mean backscatter cross section, {pair}", "mm2") for pair in _ELEMENTS},
    **{
        f"sigma_cross_{part}": (f"{word} part of the mean of 4 pi conj(S_hh) S_vv", "mm2")
        for part, word in _PARTS.items()
    },
}

SIGMAS = tuple(name for name in MEANS if name.startswith("sigma"))
BY_DIRECTION = tuple(f"{name}_by_direction" for name in SIGMAS)

_COORDINATES = {
    "particle": {"long_name": "particle's number in the table", "units": "1"},
    "maximum_dimension": {"long_name": "particle's maximum dimension", "units": "mm"},
    "area": {"long_name": "particle's area seen from below", "units": "mm2"},
}


def builtin() -> xr.Dataset:
    """Open the table that ships with the package.

    It holds modelled particles of five types, computed by this package's own discrete dipole solver. It is
    not the database of Lu et al. (2016).

    Returns
    -------
    xarray.Dataset
        Means over azimuth on (band, elevation, particle), with ``particle_type``, ``size`` [mm],
        ``maximum_dimension`` [mm], ``mass`` [mg] and ``area`` [mm2] on ``particle``. Wobble reads the
        variables on ``direction``.

    Examples
    --------
    >>> builtin().elevation.values.tolist()
    [30.0, 35.0, 40.0, 45.0, 50.0]
    """
    return _builtin().copy(deep=True)


@functools.cache
def _builtin() -> xr.Dataset:
    return open_table(BUILTIN_PATH)


def open_table(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a table that the build command wrote, or that was saved by ``to_netcdf`` or ``to_zarr``.

    Parameters
    ----------
    path
        A netCDF file or a zarr store.

    Returns
    -------
    xarray.Dataset
        The table, in memory, laid out as :func:`builtin`'s.
    """
    path = Path(path).expanduser()
    if not path.exists():
        raise InputError(f"The particle table {path} does not exist. Check the path.")
    try:
        table = xr.load_dataset(path, **_engine(path))
    except (OSError, ValueError, KeyError, IndexError, TypeError) as error:
        raise FormatError(
            f"{path} cannot be read as a particle table ({error}). Give a netCDF file or zarr store of one."
        ) from error
    version = table.attrs.get("format_version")
    if str(version) not in map(str, range(1, FORMAT_VERSION + 1)):
        cause = "is not a particle table" if version is None else f"has format version {version}"
        raise FormatError(
            f"{path} {cause}; this release reads particle tables up to format version {FORMAT_VERSION}. "
            "Upgrade icefuzz_xr for a newer table, or use open_lu2016 for the files of Lu et al."
        )
    check_table(table, str(path))
    return metadata.describe(table.drop_encoding())


def check_table(table: xr.Dataset, label: str = "'table'") -> None:
    """Refuse anything that lacks a table's variables."""
    if not isinstance(table, xr.Dataset):
        raise InputError(
            f"{label} is a {type(table).__name__}. Give the Dataset from builtin() or open_table()."
        )
    missing = [
        name for name in (*MEANS, "particle_type", "band", "elevation", "frequency") if name not in table
    ]
    if missing:
        raise InputError(
            f"{label} is not a particle table: it lacks {', '.join(missing)}. "
            "Give the Dataset from builtin(), open_table() or open_lu2016()."
        )


def by_direction(table: xr.Dataset) -> xr.DataArray | None:
    """Give ``SIGMAS`` on (sigma, direction, ...) from −90° to 90°, or None if the table lacks the directions.

    Elevations from 0° to 90° serve as well. A particle known from below only looks the same from above.
    """
    if set(BY_DIRECTION) <= set(table.data_vars) and "direction" in table.dims:
        sigmas = table[list(BY_DIRECTION)].drop_vars("elevation", errors="ignore")
    elif "elevation" in table.dims:
        sigmas = table[list(SIGMAS)].drop_vars("direction", errors="ignore").rename(elevation="direction")
    else:
        return None
    held = sigmas["direction"].values
    if held.min() > 0 or held.max() < 90:
        return None
    directions, place = mirrored(held)
    stacked = sigmas.to_dataarray("sigma").isel(direction=place).assign_coords(direction=directions)
    return stacked.astype(float).compute().transpose("sigma", "direction", ...)


def mirrored(angles: Array) -> tuple[Array, Array]:
    """Continue angles [degree] down to −90° by their mirror images. Give them rising, with their sources."""
    beyond = np.flatnonzero(-angles < angles.min())
    directions = np.append(angles, -angles[beyond])
    order = np.argsort(directions)
    return directions[order], np.append(np.arange(angles.size), beyond)[order]


def azimuth_means(s: Array) -> Array:
    """Reduce S (..., azimuth, 2, 2) [mm] to (..., variable), in the order of ``MEANS``."""
    elements = [s[..., i, j] for i, j in _ELEMENTS.values()]
    cross = 4 * np.pi * np.conj(elements[0]) * elements[1]
    columns = [part for element in elements for part in (element.real, element.imag)]
    columns += [4 * np.pi * np.abs(element) ** 2 for element in elements] + [cross.real, cross.imag]
    return np.stack([column.mean(axis=-1) for column in columns], axis=-1)


def assemble(
    means: Array,
    properties: Mapping[str, Any],
    frequencies_ghz: ArrayLike,
    elevations: ArrayLike,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Make a table of ``means`` (band, elevation, particle, variable) and each particle's ``PROPERTIES``."""
    data = {
        name: (DIMS, means[..., index], {"long_name": long_name, "units": units})
        for index, (name, (long_name, units)) in enumerate(MEANS.items())
    }
    coords = {
        "band": list(BANDS),
        "frequency": ("band", np.array(frequencies_ghz, float)),
        "elevation": np.array(elevations, float),
        "particle": np.arange(means.shape[2], dtype=np.int32),
        **{name: ("particle", np.asarray(properties[name])) for name in PROPERTIES},
    }
    table = xr.Dataset(data, coords, {**attrs, "format_version": FORMAT_VERSION})
    for name, described in _COORDINATES.items():
        table[name].attrs.update(described)
    return metadata.describe(table)


def _engine(path: Path) -> dict[str, Any]:
    """Choose scipy for classic netCDF: unlike the netCDF library, it is safe beside other threads' reads."""
    if path.is_dir():
        return {"engine": "zarr"}
    with path.open("rb") as file:
        classic = file.read(4) in (b"CDF\x01", b"CDF\x02")
    return {"engine": "scipy", "mmap": False} if classic else {"engine": "netcdf4"}


def with_directions(table: xr.Dataset, means: Array, directions: ArrayLike) -> xr.Dataset:
    """Add the cross sections out of ``means`` (band, direction, particle, variable), in single precision."""
    dims = ("band", "direction", "particle")
    described = {"long_name": "beam's angle above the particle's own horizontal", "units": "degree"}
    axis = xr.Variable("direction", np.array(directions, float), described, {"_FillValue": None})
    return table.assign_coords(direction=axis).assign(
        {
            new: (dims, means[..., list(MEANS).index(name)].astype(np.float32), table[name].attrs)
            for name, new in zip(SIGMAS, BY_DIRECTION, strict=True)
        }
    )
