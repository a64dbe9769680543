"""Calibration profiles: what the radar reads, by band and range, on a target of 0 dB and 0 degrees."""

from __future__ import annotations

import functools
import os
import warnings
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import metadata
from ..environment.beam.geometry import time_chunks
from ..errors import IceFuzzWarning, InputError
from ..io.programs import is_program
from ..units import convert
from .user_input import FORMAT_VERSION, combine, read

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
    calibration, program = open_calibration(calibration), ds.attrs.get("chirp_program")
    bands, gates = np.atleast_1d(ds["band"].values), np.atleast_1d(convert(ds["range"], "m").values)
    profiles = {
        name: [_profiles(calibration, name, band, ds) for band in bands]
        for name in ("zdr_offset", "phase_offset")
    }
    absent = [band for band, *own in zip(bands, *profiles.values(), strict=True) if np.isnan(own).all()]
    is_dsr_alone = "dsr_offset" in calibration and all(
        np.isnan(calibration[name].values).all() for name in profiles
    )
    if absent and not is_dsr_alone:
        warnings.warn(
            f"The calibration has no profile of {' and '.join(absent)} for chirp program "
            f"{program or 'unknown'}, so ZDR and phase stay uncalibrated there.",
            IceFuzzWarning,
            stacklevel=2,
        )
    out = {}
    for name, own in profiles.items():
        per_band = [_on_gates(one, calibration, ds, gates, is_phase=name == "phase_offset") for one in own]
        sizes = max(per_band, key=lambda variable: variable.ndim).sizes
        out[name] = xr.Variable.concat([variable.set_dims(sizes) for variable in per_band], "band")
    if "dsr_offset" in calibration:
        out["dsr_offset"] = _on_gates(_profiles(calibration, "dsr_offset", None, ds), calibration, ds, gates)
    dims = {dim for variable in out.values() for dim in variable.dims}
    return metadata.describe(xr.Dataset(out, {dim: np.atleast_1d(ds[dim].values) for dim in dims}))


def _profiles(calibration: xr.Dataset, name: str, band: str | None, ds: xr.Dataset) -> NDArray[Any]:
    """Give a band's profiles on (time, range), NaN for other chirp programs. The program '' is any."""
    variables, bands = calibration.variables, list(calibration["band"].values)
    if band is not None and band not in bands:
        return np.full((1, 1), np.nan)
    own = {} if band is None else {"band": bands.index(band)}
    profiles = np.atleast_2d(variables[name].isel(own).values)
    if "chirp_program" not in ds.attrs or "chirp_program" not in variables:
        return profiles

    @functools.cache
    def fits(program: str, alone: str, layout: str) -> bool:
        same = functools.partial(is_program, ds, layout=layout, ranges=calibration["range"].values)
        # A program has another name while this band runs alone.
        return not program or same(program) or (bool(own and alone) and same(alone, band=band))

    labels = (
        variables[key].isel(own, missing_dims="ignore").values if key in variables else ""
        for key in ("chirp_program", "band_program" if own else "", "chirp_layout")
    )
    return np.where([[fits(*map(str, one))] for one in np.broadcast(*labels)], profiles, np.nan)


def _on_gates(
    profiles: NDArray[Any],
    calibration: xr.Dataset,
    ds: xr.Dataset,
    gates: NDArray[Any],
    *,
    is_phase: bool = False,
) -> xr.Variable:
    """Pick one of the profiles for each of the radar's times, and interpolate it to the gates."""
    chosen = usable = np.flatnonzero(np.isfinite(profiles).any(axis=1))
    if usable.size > 1:
        if "time" not in ds.coords:
            raise InputError(
                "The calibration has several times, and the Dataset none to choose by. Select one."
            )
        time = calibration["time"].values[usable].astype("datetime64[ns]")
        chosen = usable[(time[:-1] + np.diff(time) / 2).searchsorted(np.atleast_1d(ds["time"].values))]
    needed, row = np.unique(chosen, return_inverse=True)
    table, own_gates = np.zeros((max(needed.size, 1), gates.size), np.float32), calibration["range"].values
    for index, profile in enumerate(profiles[needed]):
        known = np.isfinite(profile)
        values = np.unwrap(profile[known], period=360) if is_phase else profile[known]
        table[index] = np.interp(gates, own_gates[known], values)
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
