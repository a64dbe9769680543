"""netCDF files of RPG's radiometer software, of Cloudnet, and of users."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...errors import FormatError, IceFuzzError
from ...io.netcdf_files import open_netcdf
from ..thermo import Array
from . import model_grids, names, times
from .source_options import Kind, Reading

SUFFIXES = (".nc", ".nc4", ".cdf")
MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")

_CLOUDNET = {
    "mwr": Kind.CLOUDNET_MWR,
    "mwr-single": Kind.CLOUDNET_MWR,
    "mwr-multi": Kind.CLOUDNET_SCAN,
    "categorize": Kind.CATEGORIZE,
    "model": Kind.MODEL,
}
_RADAR_NAMES = re.compile(r"^C\dRange$|^doppler|^n?_?chirp$", re.IGNORECASE)
_MOMENTS_NAMES = re.compile(r"^nyquist|^nfft$|^prf$", re.IGNORECASE)
#: Attributes that the library has applied to the values.
_APPLIED = ("_FillValue", "missing_value")
_RPG_NAMES = {"temperature_profiles", "t_prof", "absolute_humidity_profiles", "ah_prof", "lwp_data", "rf"}


class RadarFileError(FormatError):
    """A radar's file was given as an environment."""


def kind_of(variables: Mapping[Hashable, Mapping[Any, Any]], attrs: Mapping[Any, Any], default: Kind) -> Kind:
    """Tell who wrote a file or Dataset, from the attributes of each variable and of the whole."""
    held = {str(name).lower() for name in variables}
    if "target_classification" in held:
        return Kind.CLASSIFICATION
    if held & _RPG_NAMES or "radiometer_system" in {str(key).lower() for key in attrs}:
        return Kind.HATPRO_NETCDF
    if "model_height" in held:
        return Kind.CATEGORIZE
    is_placed = held & set(names.ALIASES["latitude"]) and not held & {"height", "altitude", "alt"}
    if is_placed and names.pressure_levels(variables) is not None:
        return Kind.PRESSURE_LEVELS
    return _CLOUDNET.get(
        str(attrs.get("cloudnet_file_type")), Kind.MODEL if "sfc_pressure" in held else default
    )


def read(path: Path, reading: Reading) -> tuple[Kind, xr.Dataset]:
    """Give the variables that describe the environment, with NaN for fill values and times undecoded.

    Of a model's grid only the column over the radar is read.
    """
    with _opened(path) as file:
        kind = _checked_kind(file, path)
        wanted = {
            name: variable
            for name, variable in file.variables.items()
            if names.is_wanted(name, variable.__dict__) and np.dtype(variable.dtype).kind in "fiub"
        }
        places = {*names.ALIASES["latitude"], *names.ALIASES["longitude"]}
        outline = {
            name: (
                one.dimensions,
                _values(one)
                if {name.lower(), getattr(one, "standard_name", "")} & places
                else np.broadcast_to(np.float32(np.nan), one.shape),
                one.__dict__,
            )
            for name, one in wanted.items()
        }
        column = model_grids.nearest_column(xr.Dataset(outline), str(path), reading)
        variables = {
            name: (
                [dim for dim in one.dimensions if dim not in column],
                _values(one, tuple(column.get(dim, slice(None)) for dim in one.dimensions)),
                {key: value for key, value in one.__dict__.items() if key not in _APPLIED},
            )
            for name, one in wanted.items()
        }
        return kind, xr.Dataset(variables, attrs=file.__dict__)


def probe(path: Path) -> tuple[object, Array, str | None] | None:
    """Give what files with the same variables have in common, the times and their zone; None if a user's."""
    with _opened(path) as file:
        kind, held = _checked_kind(file, path), file.variables.keys()
        keys = (
            ["valid_time"] if "valid_time" in held else [key for key in ("time", "model_time") if key in held]
        )
        if kind.is_users or not keys:
            return None
        found = [
            times.decode(
                _values(file[key]), str(getattr(file[key], "units", "")), file.__dict__, str(path)
            ).ravel()
            for key in keys
        ]
        reference = _values(file["time_reference"]) if "time_reference" in held else None
        return (
            (kind, frozenset(held)),
            np.concatenate(found),
            times.zone_of(kind, file[keys[0]].__dict__, reference),
        )


def _checked_kind(file: Any, path: Path) -> Kind:
    held = (*file.variables, *file.dimensions)
    # Cloudnet's files of moments may hold the LWP of the radar's passive channel.
    if any(map(_RADAR_NAMES.search, held)) or (any(map(_MOMENTS_NAMES.search, held)) and "lwp" not in held):
        raise RadarFileError(
            f"{path} is a radar's file, not an environment. open_radar reads RPG's files, and from_spectra "
            "takes other radars' spectra."
        )
    # The library reads zeros from beyond the end of a classic file.
    if file.data_model.startswith("NETCDF3"):
        claimed = sum(int(one.size) * one.dtype.itemsize for one in file.variables.values())
        if claimed > path.stat().st_size:
            raise FormatError(f"{path} is cut short: its variables take {claimed} bytes. Copy it again.")
    return kind_of({name: one.__dict__ for name, one in file.variables.items()}, file.__dict__, Kind.NETCDF)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with open_netcdf(path) as file:
            yield file
    except IceFuzzError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise FormatError(
            f"{path} is a damaged netCDF file ({error}). Copy it again, or leave it out."
        ) from None


def _values(variable: Any, key: tuple[Any, ...] = ()) -> Array:
    values = variable[key or ...]
    return np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else np.asarray(values)
