"""Calibration profiles: what the radar reads, by band and range, on a target of 0 dB and 0 degrees."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import metadata
from ..bands import BANDS, band_of
from ..environment import netcdf
from ..environment.beam import time_chunks
from ..environment.quantities import without_fills
from ..errors import FormatError, IceFuzzWarning, InputError, UnitsError
from ..io.tables import TIME_COLUMNS, Table, read_table
from ..units import convert, normalise, stated_units

FORMAT_VERSION = 1

Source = str | os.PathLike[str] | xr.Dataset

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


def open_calibration(
    sources: Source | Iterable[Source],
    *,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
) -> xr.Dataset:
    """Read calibration profiles. The offsets are what the radar reads on a zero target, and get subtracted.

    Parameters
    ----------
    sources
        A netCDF file from ``icefuzz calibrate``, a text table, a Dataset, or a list of them. A table has
        ``range`` and either ``band``, ``zdr_offset`` and ``phase_offset``, or columns such as
        ``zdr_offset_Ka``; ``time`` and ``chirp_program`` are optional.
    dayfirst, decimal
        The order of day and month, and the decimal mark, of tables that leave these open.

    Returns
    -------
    xarray.Dataset
        ``zdr_offset`` [dB] and ``phase_offset`` [degree] on ([time,] band, range), NaN where unknown, and
        ``dsr_offset`` [dB] on ([time,] range) if given. Save it with ``to_netcdf``.

    Examples
    --------
    >>> import xarray as xr
    >>> mine = xr.Dataset({"zdr_offset": ("band", [0.3, -0.1])}, {"band": ["Ka", "W"]})
    >>> open_calibration(mine).zdr_offset.sel(band="W").item()
    -0.1
    """
    is_one = isinstance(sources, str | os.PathLike | xr.Dataset | xr.DataArray) or not isinstance(
        sources, Iterable
    )
    parts = [_read(source, dayfirst, decimal) for source in ([sources] if is_one else sources)]  # type: ignore[union-attr]
    if not parts:
        raise InputError("The list of calibrations is empty. Give files or Datasets.")
    ds = parts[0] if len(parts) == 1 else _combine(parts)
    return metadata.describe(ds).assign_attrs(format_version=FORMAT_VERSION)


def offsets_at(ds: xr.Dataset, calibration: Source | Iterable[Source]) -> xr.Dataset:
    """Give the offsets on the bands and gates of ``ds``, and on its times if several calibrations apply.

    Each time takes the nearest calibration of the Dataset's chirp program. Profiles are interpolated in
    range and keep their end values beyond their ends. A band without any gets 0, with a warning.
    """
    calibration = _for_program(open_calibration(calibration), ds.attrs.get("chirp_program"))
    bands, gates = np.atleast_1d(ds["band"].values), np.atleast_1d(convert(ds["range"], "m").values)
    out = xr.Dataset(coords={"band": bands, "range": np.atleast_1d(ds["range"].values)})
    absent = [
        band
        for band in bands
        if calibration[["zdr_offset", "phase_offset"]].reindex(band=[band]).to_dataarray().isnull().all()
    ]
    if absent and "dsr_offset" not in calibration:
        warnings.warn(
            f"The calibration has no profile of {' and '.join(absent)} for chirp program "
            f"{ds.attrs.get('chirp_program', 'unknown')}, so ZDR and phase stay uncalibrated there.",
            IceFuzzWarning,
            stacklevel=2,
        )
    for name in ("zdr_offset", "phase_offset"):
        per_band = [_on_gates(calibration[name].reindex(band=[band])[..., 0, :], ds, gates) for band in bands]
        out[name] = xr.Variable.concat(_alike(per_band), "band")
    if "dsr_offset" in calibration:
        out["dsr_offset"] = _on_gates(calibration["dsr_offset"], ds, gates)
    return metadata.describe(out.assign_coords(time=ds["time"].variable) if "time" in out.dims else out)


def _alike(variables: list[xr.Variable]) -> list[xr.Variable]:
    sizes = max(variables, key=lambda variable: variable.ndim).sizes
    return [variable.set_dims(sizes) for variable in variables]


def _for_program(calibration: xr.Dataset, program: str | None) -> xr.Dataset:
    """Blank the calibrations of other chirp programs. One that names no program serves all."""
    if program is None or "chirp_program" not in calibration.coords:
        return calibration
    return calibration.where(calibration["chirp_program"].isin([program, ""]))


def _on_gates(offset: xr.DataArray, ds: xr.Dataset, gates: NDArray[Any]) -> xr.Variable:
    """Interpolate one band's profiles on ([time,] range), and pick one for each of the radar's times."""
    profiles = np.atleast_2d(offset.values)
    usable = np.flatnonzero(np.isfinite(profiles).any(axis=1))
    if not usable.size:
        return xr.Variable("range", np.zeros(gates.size, np.float32))
    chosen = usable[:1]
    if usable.size > 1:
        if "time" not in ds.coords:
            raise InputError(
                "The calibration has several times, and the Dataset none to choose by. Select one."
            )
        time = offset["time"].values[usable]
        chosen = usable[(time[:-1] + np.diff(time) / 2).searchsorted(np.atleast_1d(ds["time"].values))]
    needed, row = np.unique(chosen, return_inverse=True)
    table = np.zeros((max(needed.size, 1), gates.size), np.float32)
    for index, profile in enumerate(profiles[needed]):
        known = np.isfinite(profile)
        values = np.unwrap(profile[known], period=360) if offset.name == "phase_offset" else profile[known]
        table[index] = np.interp(gates, offset["range"].values[known], values)
    if needed.size <= 1:
        return xr.Variable("range", table[0])
    if (chunks := time_chunks(ds)) is None:
        return xr.Variable(("time", "range"), table[row])
    import dask.array

    rows = dask.array.from_array(row, (chunks,))
    data = rows.map_blocks(_take, table=table, new_axis=1, chunks=(chunks, (gates.size,)), meta=table[:0, :0])
    return xr.Variable(("time", "range"), data)


def _take(row: NDArray[Any], table: NDArray[Any]) -> NDArray[Any]:
    return table[row]


def _read(source: Any, dayfirst: bool | None, decimal: str | None) -> xr.Dataset:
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
    for key, column in keys.items():
        if (empty := np.flatnonzero(column != column)).size:
            raise FormatError(
                f"{table.where(empty[0])}: the row has no {key}. Fill it in, or remove the row."
            )
    parts = []
    for name in names:
        offset, *band = name.split()
        part = _pivot(
            without_fills(values[name]),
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
    if units == "dB" and normalise(stated_units(offset) or "") in ("1", "linear", "ratio"):
        offset = (10 * np.log10(offset.where(offset > 0))).assign_attrs(units=units)  # type: ignore[attr-defined]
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


def _combine(parts: list[xr.Dataset]) -> xr.Dataset:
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
    prepared = []
    for part in parts:
        part = part if "time" in part.dims else part.expand_dims("time")
        program = np.broadcast_to(part.coords.get("chirp_program", ""), part.sizes["time"]).astype(str)
        prepared.append(part.assign_coords(chirp_program=("time", program)))
    ds = xr.concat(
        prepared,
        "time",
        data_vars="all",
        coords="different",
        compat="equals",
        join="outer",
        combine_attrs="drop_conflicts",
    )
    return ds.sortby("time")
