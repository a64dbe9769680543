"""netCDF files of RPG's radiometer software, of Cloudnet, and of users."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends.locks import HDF5_LOCK

from ...errors import FormatError, IceFuzzError
from ..thermo import Array
from . import normalise, times
from .source_options import Kind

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
_RPG_NAMES = {"temperature_profiles", "t_prof", "absolute_humidity_profiles", "ah_prof", "lwp_data", "rf"}


def kind_of(names: set[str], attrs: dict[str, Any], default: Kind) -> Kind:
    """Tell who wrote a file or Dataset with these variables and global attributes."""
    names = {name.lower() for name in names}
    if "target_classification" in names:
        return Kind.CLASSIFICATION
    if names & _RPG_NAMES or "radiometer_system" in {str(key).lower() for key in attrs}:
        return Kind.HATPRO_NETCDF
    if "model_height" in names:
        return Kind.CATEGORIZE
    return _CLOUDNET.get(
        str(attrs.get("cloudnet_file_type")), Kind.MODEL if "sfc_pressure" in names else default
    )


def read(path: Path) -> tuple[Kind, xr.Dataset]:
    """Give the variables that describe the environment, with NaN for fill values and times undecoded."""
    with _opened(path) as file:
        _check_contents(file, path)
        variables = {
            name: (variable.dimensions, _values(variable), variable.__dict__)
            for name, variable in file.variables.items()
            if normalise.is_wanted(name, variable.__dict__) and np.dtype(variable.dtype).kind in "fiub"
        }
        kind = kind_of(set(file.variables), file.__dict__, Kind.NETCDF)
        return kind, xr.Dataset(variables, attrs=file.__dict__)


def probe(path: Path) -> tuple[object, Array, str | None] | None:
    """Give what files with the same variables have in common, the times and their zone; None if a user's."""
    with _opened(path) as file:
        _check_contents(file, path)
        attrs, names = file.__dict__, file.variables.keys()
        kind = kind_of(set(names), attrs, Kind.NETCDF)
        if kind.is_users or "time" not in names:
            return None
        found = [
            times.decode(_values(file[name]), str(getattr(file[name], "units", "")), attrs, str(path))
            for name in ("time", "model_time")
            if name in names
        ]
        reference = _values(file["time_reference"]) if "time_reference" in names else None
        zone = normalise.zone_of(kind, file["time"].__dict__, reference)
        return (kind, frozenset(names)), np.concatenate(found), zone


def _check_contents(file: Any, path: Path) -> None:
    if any(_RADAR_NAMES.search(name) for name in (*file.variables, *file.dimensions)):
        raise FormatError(
            f"{path} holds radar spectra, not an environment. Open it with open_radar or from_spectra."
        )
    # The library reads zeros from beyond the end of a classic file.
    if file.data_model.startswith("NETCDF3"):
        claimed = sum(int(one.size) * one.dtype.itemsize for one in file.variables.values())
        if claimed > path.stat().st_size:
            raise FormatError(f"{path} is cut short: its variables take {claimed} bytes. Copy it again.")


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import netCDF4

    try:
        with HDF5_LOCK, netCDF4.Dataset(path) as file:
            yield file
    except IceFuzzError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise FormatError(
            f"{path} is a damaged netCDF file ({error}). Copy it again, or leave it out."
        ) from None


def _values(variable: Any) -> Array:
    values = variable[...]
    return np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else np.asarray(values)
