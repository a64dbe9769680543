"""A store as a lazy DataTree of its processed profiles, in time order."""

from __future__ import annotations

import functools
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...metadata import describe
from . import time_variables, zarr_format
from .ledger import Ledger, Segment
from .zarr_format import ROWS, Json

_ENCODING = ("coordinates", "scale_factor", "_FillValue", "calendar")


def open_archive(store: str | os.PathLike[str]) -> xr.DataTree:
    """Open what :func:`process_archive` has written, also while it is still running.

    Parameters
    ----------
    store
        The store's folder.

    Returns
    -------
    xarray.DataTree
        One child per chirp program, in the order of their first profiles. A child holds exactly the profiles
        that have been processed, in time order, as dask arrays. The root's attributes hold the provenance.

    Examples
    --------
    >>> import tempfile
    >>> from icefuzz_xr import archive, simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = simulate.write_lv0(simulate.spectra(radar=simulate.TINY, n_profiles=4), folder)
    ...     report = archive.process_archive(files, f"{folder}/habits.zarr", progress=False)
    ...     (child,) = open_archive(report.store).children.values()
    ...     print(child.habit.dims, child.sizes["time"])
    ('time', 'range', 'doppler') 4
    """
    path = Path(store).expanduser().resolve()
    attrs = zarr_format.read_root(path)
    ledger = Ledger(path)
    children = {
        program: _open_program(path / program, ledger.schema(segments), segments)
        for program, segments in ledger.programs().items()
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs | ledger.provenance()), **children})


def _open_program(group: Path, schema: Json, segments: list[Segment]) -> xr.Dataset:
    import dask.array

    arrays = {name: entry["zarr"] for name, entry in schema["variables"].items()}
    coords = {
        name for array in arrays.values() for name in array["attributes"].get("coordinates", "").split()
    }
    rows, time = _rows_in_time_order(group, arrays["time"], segments)
    runs, length = _Runs(rows), _chunk_length(segments)
    variables = {}
    for name, array in arrays.items():
        dims, attrs = array["dimension_names"], _attributes(array)
        data: Any
        if name == "time":
            data = (time * 1_000_000).view("datetime64[ns]")
            del attrs["units"]
        elif "time" not in dims:
            dtype = str if array["data_type"] == "string" else array["data_type"]
            data = np.array(schema["variables"][name]["values"], dtype=dtype)
        elif name in coords and zarr_format.is_series(array):
            data = time_variables.read(group / name, array, runs.stop)[rows]
        else:
            source = _Rows(group / name, array, runs)
            data = dask.array.from_array(
                source,
                chunks=tuple(length if dim == "time" else -1 for dim in dims),
                name=f"open_archive-{name}-{uuid.uuid4().hex}",
                fancy=False,
                meta=np.empty((0,) * len(dims), source.dtype),
            )
        variables[name] = xr.Variable(dims, data, attrs)
        if step := array["attributes"].get("scale_factor"):
            variables[name].encoding = {
                "scale_factor": np.float32(step),
                "dtype": "uint16",
                "_FillValue": zarr_format.NO_Q,
            }
    ds = xr.Dataset(variables, attrs=schema["attrs"])
    return describe(ds.set_coords(sorted(coords.intersection(variables))))


def _attributes(array: Json) -> Json:
    attrs = {key: value for key, value in array["attributes"].items() if key not in _ENCODING}
    flags = [key for key in ("flag_values", "flag_masks") if key in attrs]
    return attrs | {key: np.array(attrs[key], dtype=array["data_type"]) for key in flags}


def _chunk_length(segments: list[Segment]) -> int:
    """Give a length that divides a usual file, so that an hour's chunks hold little of other hours."""
    lengths = np.array([segment.stop - segment.first for segment in segments])
    usual = int(np.quantile(lengths, 0.5, weights=lengths, method="inverted_cdf"))
    return -(-usual // -(-usual // ROWS))


def _rows_in_time_order(
    group: Path, array: Json, segments: list[Segment]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    rows = np.concatenate([np.arange(segment.first, segment.stop) for segment in segments])
    time = time_variables.read(group / "time", array, rows.max() + 1)[rows]
    if time[0] == zarr_format.NO_TIME or not (time[1:] > time[:-1]).all():
        # A file holds a stray time, or a run has just superseded some of these rows.
        time, first = np.unique(time, return_index=True)
        return rows[first][time != zarr_format.NO_TIME], time[time != zarr_format.NO_TIME]
    return rows, time


class _Runs:
    """Where each profile is stored, as runs of consecutive rows."""

    def __init__(self, rows: NDArray[np.int64]) -> None:
        self.size = rows.size
        self._starts = np.flatnonzero(np.diff(rows, prepend=-2) != 1)
        self._shifts = rows[self._starts] - self._starts
        self.stop = int(rows.max(initial=-1)) + 1

    def rows(self, profiles: NDArray[np.int64]) -> NDArray[np.int64]:
        """Give the rows of these profiles."""
        return profiles + self._shifts[np.searchsorted(self._starts, profiles, side="right") - 1]


class _Rows:
    """A stored variable, decoded and in time order, that reads what it is sliced for."""

    def __init__(self, folder: Path, array: Json, runs: _Runs) -> None:
        self._folder, self._metadata, self._runs = folder, zarr_format.with_rows(array, runs.stop), runs
        self._step = array["attributes"].get("scale_factor")
        self.shape = tuple(zarr_format.with_rows(array, runs.size)["shape"])
        self.ndim = len(self.shape)
        self.dtype = np.dtype(np.float32 if self._step else array["data_type"])

    @functools.cached_property
    def _array(self) -> Any:
        import zarr

        # The ledger may be ahead of the array's own zarr.json, so the metadata come from there.
        store = zarr.storage.StorePath(zarr.storage.LocalStore(self._folder, read_only=True))
        return zarr.Array.from_dict(store, self._metadata)

    def __getitem__(self, key: tuple[slice | int, ...]) -> NDArray[Any]:
        axis = self._metadata["dimension_names"].index("time")
        where: list[Any] = [*key, *[slice(None)] * (self.ndim - len(key))]
        wanted = range(self._runs.size)[where[axis]]
        if isinstance(wanted, range):
            rows = self._runs.rows(np.arange(wanted.start, wanted.stop, wanted.step))
            where[axis] = slice(rows[0], rows[-1] + 1) if rows.size and (np.diff(rows) == 1).all() else rows
        else:
            where[axis] = int(self._runs.rows(np.array([wanted]))[0])
        values = np.asarray(self._array.oindex[tuple(where)])
        if self._step:
            return np.where(values == zarr_format.NO_Q, np.float32(np.nan), values * np.float32(self._step))
        return values
