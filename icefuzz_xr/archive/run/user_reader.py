"""The files of any radar, through a user's function from a path to spectra."""

from __future__ import annotations

import json
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...errors import FormatError, IceFuzzError
from ...io import pairing, programs, remove_noise
from ...io.band_join import join_bands
from ...io.header import ChirpTable, ForeignFileError
from ...metadata import SPECTRA, VARIABLES
from ...packed import Packed
from ...spectral.standard_form import DIMS, standardise
from ..store.entries import File

Reader = Callable[[Path], Any]

#: A user's function need not be safe for threads, and netCDF4 is not.
_ONE_AT_A_TIME = threading.Lock()

#: Others differ from file to file, and would each add a schema to the ledger.
_ATTRIBUTES = ("source", "simulated", "institution", "folded", "noise_removed", "latitude", "longitude")


def read(reader: Reader, path: str) -> xr.Dataset:
    """Give what the function returns, in the standard form, with the variables that a store can hold."""
    with _ONE_AT_A_TIME:
        ds = reader(Path(path))
    if ds is None:
        raise ForeignFileError(f"{path}: the reader returned None, so it is no radar file.")
    if not isinstance(ds, xr.Dataset) or "velocity_step" not in ds.variables:
        raise FormatError(
            f"{path}: the reader must return what from_spectra gives, not this {type(ds).__name__}."
        )
    ds, _ = standardise(ds)
    if ds["time"].dtype.kind != "M" or not ds.sizes["time"] or ds["time"].isnull().any():
        raise FormatError(
            f"{path}: the reader must give at least one profile, each with a datetime64 'time'."
        )
    ds = ds.drop_vars([name for name in ds.variables if name not in VARIABLES])
    ours = ("gate_shift_", "chirp_", "environment_source")
    ds.attrs = {
        k: v for k, v in ds.attrs.items() if k in _ATTRIBUTES or k.startswith(ours) or k.endswith("_options")
    }
    return ds


def describe(ds: xr.Dataset) -> tuple[str, str]:
    """Give the bands of a file's spectra, such as ``KaW``, and their layout."""
    stated, tables = json.loads(ds.attrs.get("chirp_layout", "{}")), {}
    for at, band in enumerate(ds["band"].values.tolist()):
        gates = ds["range"].variable
        axes = (ds[name].variable for name in ("n_doppler", "velocity_step"))
        n_bins, step = (axis.set_dims({"band": ds.sizes["band"], **gates.sizes}).values[at] for axis in axes)
        columns = (gates.values, np.arange(gates.size), n_bins, n_bins * step / 2)
        table = ChirpTable(*(tuple(column.tolist()) for column in columns), ())  # type: ignore[call-arg,arg-type]
        tables[band] = stated.get(band, {}).get("id", table.id), table
    return "".join(tables), programs.write_layout(tables)


def times(
    ds: xr.Dataset, max_time_offset: float | None
) -> tuple[np.datetime64, np.datetime64, np.timedelta64]:
    """Give the first and last time of a file's spectra, and how far a partner may be."""
    time = np.unique(ds["time"].values)
    return time[0], time[-1], pairing.time_reach(pairing.sampling_interval(time), max_time_offset)


class DatasetSource:
    """Spectra in a Dataset, to be read a block at a time as a ``RadarSource`` is."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds, self.time = ds, ds["time"].values
        self.bands = tuple(ds["band"].values.tolist())
        self.warnings: list[str] = []
        self.skipped: dict[Path, IceFuzzError] = {}

    @classmethod
    def of_files(cls, reader: Reader, files: Sequence[File], max_time_offset: float | None) -> DatasetSource:
        """Join each band's files in time, and pair the bands."""
        bands: dict[str, list[xr.Dataset]] = {}
        for file in sorted(files, key=lambda file: file.start):
            ds = read(reader, file.path)
            bands.setdefault(file.band, []).append(
                remove_noise(ds) if ds.attrs.get("noise_removed") == "no" else ds
            )
        return cls(join_bands([_in_time_order(own) for own in bands.values()], max_time_offset))

    def blocks(self, max_bytes: float) -> list[slice]:
        """Split the times into runs whose dense spectra take at most ``max_bytes``, or hold one profile."""
        profile = 4 * len(SPECTRA) * self._ds["spectrum_hh"].size // self.time.size
        length = max(int(max_bytes // profile), 1)
        return [
            slice(first, min(first + length, self.time.size)) for first in range(0, self.time.size, length)
        ]

    def read(self, rows: slice) -> tuple[xr.Dataset, tuple[Packed, ...]]:
        """Read some times: the Dataset without its four spectra, and those packed, per band."""
        ds = self._ds.isel(time=rows).compute(scheduler="synchronous")
        sizes = {dim: ds.sizes[dim] for dim in DIMS}
        unmeasured = xr.Variable((), np.float32(np.nan))
        dense = {name: ds.variables.get(name, unmeasured).set_dims(sizes).values for name in SPECTRA}
        packed = [
            Packed.from_dense({name: dense[name][band] for name in SPECTRA}) for band in range(sizes["band"])
        ]
        return ds.drop_vars(SPECTRA, errors="ignore"), tuple(packed)


def _in_time_order(parts: list[xr.Dataset]) -> xr.Dataset:
    ds = parts[0]
    if len(parts) > 1:
        parts = [part.assign_coords(range=ds["range"]) for part in parts]
        # Files of one program may crop their Doppler axes differently.
        alike = all(part["velocity_start"].variable.equals(ds["velocity_start"].variable) for part in parts)
        coords: Any = "minimal" if alike else ["velocity_start"]
        ds = xr.concat(parts, "time", data_vars="minimal", coords=coords, compat="override", join="exact")
    _, first = np.unique(ds["time"].values, return_index=True)
    return ds if np.array_equal(first, np.arange(ds.sizes["time"])) else ds.isel(time=first)
