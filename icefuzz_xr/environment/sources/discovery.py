"""Finding the environment's files, telling their format from their first bytes, and reading them."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

import xarray as xr

from ...errors import FormatError, InputError
from . import environment_dataset, hatpro, netcdf, profile_tables
from .normalise import normalise
from .sampled_variable import Series
from .source_options import Kind, Reading

Source = str | os.PathLike[str] | xr.Dataset | xr.DataArray
Sources = Source | Iterable[Source]

SUFFIXES = (*hatpro.SUFFIXES, *netcdf.SUFFIXES, *profile_tables.SUFFIXES)


def expand(sources: Sources) -> list[tuple[Path | xr.Dataset, bool]]:
    """List the files and Datasets, each with whether the user named it, or a folder or pattern held it."""
    is_one = isinstance(sources, str | os.PathLike | xr.Dataset | xr.DataArray) or not isinstance(
        sources, Iterable
    )
    found: dict[object, tuple[Path | xr.Dataset, bool]] = {}
    for source in [sources] if is_one else sources:  # type: ignore[union-attr]
        if isinstance(source, xr.DataArray):
            source = source.to_dataset(name=source.name or "unnamed")
        if isinstance(source, xr.Dataset):
            found[id(source)] = source, True
        elif isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            for file in [path] if path.is_file() else _search(path):
                found.setdefault(file.absolute(), (file, file is path))
        else:
            raise InputError(
                f"An environment is a path, a Dataset or a list of them, not {type(source).__name__}."
            )
    if not found:
        raise InputError("The list of environment sources is empty. Give files, folders or Datasets.")
    return list(found.values())


def _search(path: Path) -> list[Path]:
    matches = [path] if path.is_dir() else [Path(name) for name in glob.glob(str(path), recursive=True)]  # noqa: PTH207
    if not matches:
        raise InputError(f"{path} does not exist, and matches no file as a pattern. Check the path.")
    files = [file for match in matches for file in (match.rglob("*") if match.is_dir() else [match])]
    files = [file for file in files if file.suffix.lower() in SUFFIXES and not file.name.startswith(".")]
    if not files:
        raise InputError(
            f"{path} holds no environment file ({', '.join(SUFFIXES)}). Name the files themselves."
        )
    return sorted(file for file in files if not file.is_dir())


def reader_of(path: Path) -> ModuleType:
    """Give the module that reads a file."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise FormatError(f"{path} cannot be read: {error.strerror}.") from None
    code = int.from_bytes(start, "little")
    if code in hatpro.CODES:
        return hatpro
    if start in netcdf.MAGIC:
        return netcdf
    if not start:
        raise FormatError(f"{path} is empty. Copy it again, or leave it out.")
    if path.suffix.lower() in (".lv0", ".lv1"):
        raise FormatError(f"{path} is a radar file. Open it with open_radar, which reads the profiles in it.")
    if path.suffix.lower() in (*hatpro.SUFFIXES, *netcdf.SUFFIXES):
        raise FormatError(
            f"{path} is not netCDF, and its file code {code} is not that of a HATPRO LWP, TPC, TPB, HPC or "
            "MET binary. Copy it again, or leave it out."
        )
    return profile_tables


def read(source: Path | xr.Dataset, reading: Reading) -> tuple[Kind, list[Series]]:
    """Read one source, and tell its kind."""
    if isinstance(source, xr.Dataset):
        variables = {name: variable.attrs for name, variable in source.variables.items()}
        kind, ds, where = (
            netcdf.kind_of(variables, source.attrs, Kind.DATASET),
            source,
            "The environment Dataset",
        )
    else:
        reader, where = reader_of(source), str(source)
        kind, ds = hatpro.read(source) if reader is hatpro else reader.read(source, reading)
    if environment_dataset.is_ours(ds):
        return kind, environment_dataset.from_dataset(ds, kind, where, reading)
    found = normalise(ds, kind, where, reading)
    if not any(series.time.size for series in found):
        raise FormatError(f"{where} holds no record with a valid time. Leave it out.")
    return kind, found
