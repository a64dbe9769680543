"""The variables of an open netCDF file, under RPG's names."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ... import units
from ...errors import FormatError, IceFuzzError, UnitsError
from ..header import damaged
from ..netcdf_files import open_netcdf


class Variables:
    """An open file's variables. rpgpy's are found by the RPG name that each carries."""

    def __init__(self, path: Path, nc: Any) -> None:
        self.path, self.nc = path, nc
        self.all = {getattr(v, "rpg_manual_name", name): v for name, v in nc.variables.items()}

    def __contains__(self, name: str) -> bool:
        return name in self.all

    def __getitem__(self, name: str) -> Any:
        if name not in self.all:
            raise FormatError(
                f"{self.path} lacks the variable {name!r}. Convert the binary file again, whole."
            )
        return self.all[name]

    def values(self, name: str, target: str | None = None, rows: Any = ...) -> NDArray[np.float64]:
        """Read a small variable, with NaN for fill values, in ``target`` units if it states its own."""
        variable = self[name]
        if variable.size > 2**26:
            raise damaged(self.path, f"{name!r} is stated to hold {variable.size} values")
        with np.errstate(invalid="ignore"):
            values = np.atleast_1d(np.ma.filled(np.ma.asarray(variable[rows], np.float64), np.nan))
        if target is None:
            return values
        attrs = {key: variable.getncattr(key) for key in ("units", "Units") if key in variable.ncattrs()}
        try:
            return units.convert(xr.DataArray(values, name=name, attrs=attrs), target).to_numpy()
        except UnitsError as error:
            raise UnitsError(f"{self.path}: {error}") from error

    def number(self, pattern: re.Pattern[str]) -> float | None:
        """Find a number among the variables and global attributes whose names match."""
        for name in (*self.all, *self.nc.ncattrs()):
            if pattern.fullmatch(re.sub(r"[\W_]", "", name.lower())):
                value = self[name][...] if name in self else self.nc.getncattr(name)
                text = str(np.ravel(value)[0]) if np.size(value) else ""
                if found := re.search(r"-?\d+\.?\d*(e[+-]?\d+)?", text):
                    return float(found[0])
        return None


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Variables]:
    """Open a netCDF file for reading, and report what the library raises as damage."""
    try:
        with open_netcdf(path) as nc:
            yield Variables(path, nc)
    except IceFuzzError:
        raise
    except (OSError, RuntimeError, ValueError, IndexError, KeyError, TypeError, AttributeError) as error:
        raise damaged(path, f"reading it as netCDF fails ({error})") from error


def require_whole(file: Variables) -> None:
    """Refuse a classic file that is cut short, whose missing values the library would read as zeros."""
    if not file.nc.data_model.startswith("NETCDF3"):
        return

    def padded(value: Any) -> int:
        return -(-(len(value) if isinstance(value, str) else np.asarray(value).nbytes) // 4) * 4

    def attributes(owner: Any) -> int:
        return 8 + sum(12 + padded(name) + padded(owner.getncattr(name)) for name in owner.ncattrs())

    # The least that the format's header takes, and then the values.
    needed = 24 + sum(8 + padded(name) for name in file.nc.dimensions) + attributes(file.nc)
    for name, variable in file.all.items():
        needed += 20 + padded(name) + 4 * variable.ndim + attributes(variable)
        needed += int(variable.size) * variable.dtype.itemsize
    if (size := file.path.stat().st_size) < needed:
        raise damaged(file.path, f"it is cut short, with {size} of at least {needed} bytes")
