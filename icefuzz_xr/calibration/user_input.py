"""Calibrations as users give them: netCDF files, text tables and Datasets."""

from __future__ import annotations

import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..bands import BANDS, band_of
from ..environment.sources import netcdf
from ..errors import FormatError, IceFuzzWarning, InputError, UnitsError
from ..fill_values import without_fills
from ..text_tables.reader import TIME_COLUMNS, Table, read_table
from ..units import convert

FORMAT_VERSION = 1

#: Units, and the greatest size that an offset can have.
_OFFSETS = {"zdr_offset": ("dB", 20.0), "phase_offset": ("degree", 360.0), "dsr_offset": ("dB", 50.0)}

_NAMES = {
    "zdr_offset": "zdr",
    "phase_offset": "(?:differential )?phase|phi ?(?:bs|dp|sys)?",
    "dsr_offset": "dsr|dwr",
}
_BANDS = {"Ka": r"(?:ka|3\d ?(?:ghz)?)", "W": r"(?:w|9\d ?(?:ghz)?)"}
_OFFSET = "(?: (?:offset|bias))?"
_COLUMNS = {
    "range": "range|distance",
    "band": "band|frequency",
    "chirp_program": "(chirp )?program",
    **TIME_COLUMNS,
    **{name: f"(?:{pattern}){_OFFSET}" for name, pattern in _NAMES.items()},
    **{
        f"{name} {band}": rf"(?:{pattern}){_OFFSET} \(?{label}\)?{_OFFSET}|{label} (?:{pattern}){_OFFSET}"
        for name, pattern in _NAMES.items()
        for band, label in _BANDS.items()
    },
}


def read(source: Any, dayfirst: bool | None, decimal: str | None) -> xr.Dataset:
    """Read and check one netCDF file, text table or Dataset."""
    if isinstance(source, xr.Dataset):
        return _standardise(source, "The calibration Dataset")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A calibration is a path, a Dataset or a list of them, not {type(source).__name__}."
        )
    path = Path(source).expanduser()
    if not path.is_file():
        raise InputError(f"The calibration {path} is not a file. Check the path.")
    try:
        with path.open("rb") as file:
            is_netcdf = file.read(4) in netcdf.MAGIC
        ds = xr.load_dataset(path, engine="netcdf4") if is_netcdf else None
    except (OSError, RuntimeError, ValueError) as error:
        raise FormatError(f"{path} cannot be read ({error}). Copy it again.") from None
    return _standardise(
        _from_table(read_table(path, _COLUMNS), dayfirst, decimal) if ds is None else ds, str(path)
    )


def _from_table(table: Table, dayfirst: bool | None, decimal: str | None) -> xr.Dataset:
    names = [name for name in table.columns if name.split()[0] in _OFFSETS]
    if "range" not in table.columns or not names:
        raise FormatError(
            f"{table.path} needs a column 'range' and one of {', '.join(_OFFSETS)}. Add or rename them."
        )
    values = table.numbers(["range", *names], decimal)
    keys: dict[str, NDArray[Any]] = {"range": values["range"]}
    if (dated := table.times(dayfirst)) is not None:
        keys["time"] = dated[0]
    if "band" in table.columns:
        keys["band"] = np.array(
            [_band(cell, table.where(row)) for row, cell in enumerate(table.columns["band"].cells)]
        )
    elif {"zdr_offset", "phase_offset"} & set(names):
        message = f"{table.path} names no band, so its offsets apply to both. Add a column 'band'."
        warnings.warn(message, IceFuzzWarning, stacklevel=2)
    for key, column in keys.items():
        if (empty := np.flatnonzero(column != column)).size:
            raise FormatError(
                f"{table.where(empty[0])}: the row has no {key}. Fill it in, or remove the row."
            )
    parts = []
    for name in names:
        offset, *band = name.split()
        part = _pivot(
            without_fills(values[name], -_OFFSETS[offset][1], _OFFSETS[offset][1]),
            keys | {"band": np.repeat(band, len(table.lines))} if band else keys,
            table,
        )
        part = part.rename(offset).assign_attrs(units=table.columns[name].units or "")
        parts.append(_in_units(part, str(table.path)))
    ds = xr.merge(parts, join="outer", compat="no_conflicts", combine_attrs="override").drop_attrs(deep=False)
    ds["range"].attrs["units"] = table.columns["range"].units or ""
    return ds.assign_coords(_programs(table, keys))


def _programs(table: Table, keys: dict[str, NDArray[Any]]) -> dict[str, Any]:
    if "chirp_program" not in table.columns:
        return {}
    cells = np.array(table.columns["chirp_program"].cells)
    _, first, profile = np.unique(
        keys.get("time", np.zeros(cells.size)), return_index=True, return_inverse=True
    )
    if (cells != cells[first][profile]).any():
        raise FormatError(f"{table.path} has several chirp programs at one time. Give each its own 'time'.")
    return {"chirp_program": ("time", cells[first]) if "time" in keys else cells[0]}


def _pivot(values: NDArray[Any], keys: dict[str, NDArray[Any]], table: Table) -> xr.DataArray:
    coords, index = zip(*(np.unique(column, return_inverse=True) for column in keys.values()), strict=True)
    out, known = np.full([coord.size for coord in coords], np.nan), np.isfinite(values)
    out[tuple(along[known] for along in index)] = values[known]
    if (clash := np.flatnonzero(known & (out[index] != values))).size:
        raise FormatError(
            f"{table.where(clash[0])}: a later row has the same {', '.join(keys)} and another offset. "
            "Remove one, or add a column 'band' or 'time'."
        )
    return xr.DataArray(out, dict(zip(keys, coords, strict=True)), list(keys))


def _band(label: Any, where: str) -> str:
    text = re.sub(
        r"[ -]?(band|ghz)$", "", (label.decode() if isinstance(label, bytes) else str(label)).lower()
    )
    if text.capitalize() in BANDS:
        return text.capitalize()
    try:
        return band_of(float(text.replace(",", ".")))
    except ValueError:
        raise InputError(f"{where}: the band {str(label)!r} is unknown. Write 'Ka' or 'W'.") from None


def _in_units(offset: xr.DataArray, where: str) -> xr.DataArray:
    units, limit = _OFFSETS[str(offset.name)]
    offset = _converted(offset.astype(float), units, where)
    if (size := float(np.nanmax(np.abs(offset.values), initial=0))) > limit:
        raise UnitsError(
            f"{where}: {offset.name!r} reaches {size:g} {units}, too much for an offset. Check it."
        )
    return offset


def _converted(variable: xr.DataArray, units: str, where: str) -> xr.DataArray:
    try:
        return convert(variable, units)
    except UnitsError as error:
        raise UnitsError(f"{where}: {error}") from None


def _standardise(ds: xr.Dataset, where: str) -> xr.Dataset:
    """Check a calibration, and give it all its dimensions in their order, units and spelling."""
    if ds.attrs.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise FormatError(
            f"{where} has format version {ds.attrs['format_version']}, and this version of icefuzz_xr reads "
            f"{FORMAT_VERSION}. Upgrade the package."
        )
    names = [name for name in _OFFSETS if name in ds]
    if not names or not set(ds[names].dims) <= {"time", "band", "range"} & set(ds.coords):
        raise InputError(
            f"{where} must hold one of {', '.join(_OFFSETS)}, on no other dimensions than the coordinates "
            "time, band and range. Rename its variables."
        )
    ds = ds.compute()
    if "time" in ds.coords and ds["time"].dtype.kind != "M":
        raise InputError(f"{where}: 'time' does not hold times. Convert it to datetime64.")
    if "chirp_program" not in ds.coords and "chirp_program" in ds.attrs:
        ds = ds.assign_coords(chirp_program=ds.attrs["chirp_program"])
    ds = ds.assign({name: _in_units(ds[name], where) for name in names})
    ds = _with_coordinates(ds, where)
    for name in _OFFSETS:
        dims = [
            dim
            for dim in ("time", "band", "range")
            if dim in ds.dims and (name, dim) != ("dsr_offset", "band")
        ]
        if name == "dsr_offset" and name in ds and "band" in ds[name].dims:
            ds[name] = ds[name].mean("band", keep_attrs=True)
        if name in ds or name != "dsr_offset":
            variable = ds[name].variable if name in ds else xr.Variable((), np.nan)
            ds[name] = variable.set_dims({dim: ds.sizes[dim] for dim in dims}).copy()
    return ds


def _with_coordinates(ds: xr.Dataset, where: str) -> xr.Dataset:
    for dim, default in (("band", list(BANDS)), ("range", [0.0])):
        if dim not in ds.dims:
            ds = ds.assign_coords({dim: np.atleast_1d(ds[dim].values) if dim in ds.coords else default})
    gates = _converted(ds["range"].astype(float), "m", where)
    if gates.size > 1 and gates.max() < 50:
        raise UnitsError(
            f"{where}: 'range' ends at {float(gates.max()):g} m. State its true units (m or km)."
        )
    ds = ds.assign_coords(range=gates.variable, band=[_band(band, where) for band in ds["band"].values])
    if not (ds.indexes["band"].is_unique and ds.indexes["range"].is_unique):
        raise InputError(f"{where} repeats a band or a range. Keep one of each.")
    unsorted = [
        dim
        for dim in ("time", "band", "range")
        if dim in ds.dims and not ds.indexes[dim].is_monotonic_increasing
    ]
    return ds.sortby(unsorted) if unsorted else ds


def combine(parts: list[xr.Dataset]) -> xr.Dataset:
    """Join calibrations along time if they have times, and else as the parts of one."""
    dated = ["time" in part.coords for part in parts]
    if not any(dated):
        try:
            return xr.merge(parts, join="outer", compat="no_conflicts", combine_attrs="drop_conflicts")
        except ValueError:
            pass
    if not all(dated):
        raise InputError(
            "The calibrations overlap or differ in chirp program, so each needs a 'time'. Add one."
        )
    prepared, labels = [], {"chirp_program": ["time"], "band_program": ["time", "band"]}
    if any("chirp_layout" in part.coords for part in parts):  # Else it would change the archives' digest.
        labels["chirp_layout"] = ["time"]
    for part in parts:
        part = part if "time" in part.dims else part.expand_dims("time")
        for name, dims in labels.items():
            program = part.variables.get(name, xr.Variable((), "")).astype(object).astype(str)
            part = part.assign_coords({name: program.set_dims({dim: part.sizes[dim] for dim in dims})})
        prepared.append(part)
    ds = xr.concat(
        prepared,
        "time",
        data_vars="all",
        coords="different",
        compat="equals",
        join="outer",
        fill_value={"band_program": ""},
        combine_attrs="drop_conflicts",
    )
    return ds.sortby("time")
