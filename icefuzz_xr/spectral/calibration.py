"""Calibration profiles: what the radar reads, by band and range, on a target of 0 dB and 0 degrees."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import metadata
from ..environment.beam import time_chunks
from ..errors import IceFuzzWarning, InputError
from ..units import convert
from .calibration_input import FORMAT_VERSION, combine, read

Source = str | os.PathLike[str] | xr.Dataset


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
    parts = [read(source, dayfirst, decimal) for source in ([sources] if is_one else sources)]  # type: ignore[union-attr]
    if not parts:
        raise InputError("The list of calibrations is empty. Give files or Datasets.")
    ds = parts[0] if len(parts) == 1 else combine(parts)
    return metadata.describe(ds).assign_attrs(format_version=FORMAT_VERSION)


def offsets_at(ds: xr.Dataset, calibration: Source | Iterable[Source]) -> xr.Dataset:
    """Give the offsets on the bands and gates of ``ds``, and on its times if several calibrations apply.

    Each time takes the nearest calibration of the Dataset's chirp program. Profiles are interpolated in
    range and keep their end values beyond their ends. A band without any gets 0, with a warning.
    """
    given = open_calibration(calibration)
    calibration = _for_program(given, ds.attrs.get("chirp_program"))
    bands, gates = np.atleast_1d(ds["band"].values), np.atleast_1d(convert(ds["range"], "m").values)
    out = xr.Dataset(coords={"band": bands, "range": np.atleast_1d(ds["range"].values)})
    absent = [band for band in bands if band not in _calibrated_bands(calibration)]
    if absent and (_calibrated_bands(given) or "dsr_offset" not in given):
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


def _calibrated_bands(calibration: xr.Dataset) -> list[str]:
    known = calibration["zdr_offset"].notnull() | calibration["phase_offset"].notnull()
    return [band for band in known["band"].values if known.sel(band=band).any()]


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
