"""A store as a lazy DataTree of its processed profiles, in time order."""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...metadata import describe
from . import zarr_format
from .columns import Column, ReplacedError, open_column
from .entries import Rows
from .ledger import Ledger
from .location import locate
from .zarr_format import ROWS, Json

_ATTEMPTS = 5
_ENCODING = ("coordinates", "scale_factor", "_FillValue", "calendar")


def open_archive(store: Any, *, storage_options: Mapping[str, Any] | None = None) -> xr.DataTree:
    """Open what :func:`process_archive` has written, also while it is still running.

    Parameters
    ----------
    store
        The store's folder, its URL (``https://...``, ``s3://...``) or a zarr store.
    storage_options
        For a URL, what fsspec needs to reach it, such as ``{"anon": True}``.

    Returns
    -------
    xarray.DataTree
        One child per chirp program, in the order of their first profiles. A child holds exactly the profiles
        that have been processed, in time order, as dask arrays. The root's attributes hold the provenance.

    Raises
    ------
    StoreError
        Here or on computing, for hours that are damaged, or that a run has replaced since they were opened.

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
    location = locate(store, storage_options)
    for _ in range(_ATTEMPTS - 1):
        with contextlib.suppress(ReplacedError):  # A run has committed between the ledger and the times.
            return _open_tree(Ledger.read(location))
    return _open_tree(Ledger.read(location))


def _open_tree(ledger: Ledger) -> xr.DataTree:
    children = {name: _open_program(ledger, many) for name, many in ledger.programs().items()}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=ledger.root_attrs()), **children})


def _open_program(ledger: Ledger, many: list[Rows]) -> xr.Dataset:
    import dask.array

    schema = ledger.schema(many)
    arrays = {name: entry["zarr"] for name, entry in schema["variables"].items()}
    coords = {
        name for array in arrays.values() for name in array["attributes"].get("coordinates", "").split()
    }
    rows, time = _rows_in_time_order(open_column(ledger, "time", arrays["time"], many), many)
    runs, length = _Runs(rows), _chunk_length(many)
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
            data = open_column(ledger, name, array, many).read([rows])
        else:
            source = _Lazy(open_column(ledger, name, array, many), array, runs)
            data = dask.array.from_array(
                source,
                chunks=tuple(length if dim == "time" else -1 for dim in dims),
                name=f"open_archive-{name}-{uuid.uuid4().hex}",
                meta=np.empty((0,) * len(dims), source.dtype),
            )
        variables[name] = xr.Variable(dims, data, attrs)
        if step := array["attributes"].get("scale_factor"):
            variables[name].encoding = {"stored_step": np.float32(step)}  # For export; xarray ignores it.
    ds = xr.Dataset(variables, attrs=schema["attrs"])
    return describe(ds.set_coords(sorted(coords.intersection(variables))))


def _attributes(array: Json) -> Json:
    attrs = {key: value for key, value in array["attributes"].items() if key not in _ENCODING}
    flags = [key for key in ("flag_values", "flag_masks") if key in attrs]
    return attrs | {key: np.array(attrs[key], dtype=array["data_type"]) for key in flags}


def _chunk_length(many: list[Rows]) -> int:
    """Give a length that divides a usual file, so that an hour's chunks hold little of other hours."""
    lengths = np.array([rows.stop - rows.first for rows in many])
    usual = int(np.quantile(lengths, 0.5, weights=lengths, method="inverted_cdf"))
    return -(-usual // -(-usual // ROWS))


def _rows_in_time_order(times: Column, many: list[Rows]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    rows = np.concatenate([np.arange(own.first, own.stop) for own in many])
    time = times.read([rows])
    if not (time[1:] > time[:-1]).all():  # A file holds a stray time.
        time, first = np.unique(time, return_index=True)
        rows = rows[first]
    return rows, time


class _Runs:
    """Where each profile is stored, as runs of consecutive rows."""

    def __init__(self, rows: NDArray[np.int64]) -> None:
        self.size = rows.size
        self._starts = np.flatnonzero(np.diff(rows, prepend=-2) != 1)
        self._shifts = rows[self._starts] - self._starts

    def rows(self, profiles: NDArray[np.int64]) -> NDArray[np.int64]:
        """Give the rows of these profiles."""
        return profiles + self._shifts[np.searchsorted(self._starts, profiles, side="right") - 1]


class _Lazy:
    """A stored variable, decoded and in time order, that reads what it is sliced for."""

    def __init__(self, column: Column, array: Json, runs: _Runs) -> None:
        self._column, self._runs, self._axis = column, runs, array["dimension_names"].index("time")
        self._step = array["attributes"].get("scale_factor")
        self.shape = tuple(zarr_format.with_rows(array, runs.size)["shape"])
        self.ndim = len(self.shape)
        self.dtype = np.dtype(np.float32 if self._step else array["data_type"])

    def __getitem__(self, key: tuple[Any, ...]) -> NDArray[Any]:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        picks = [
            range(size)[part] if isinstance(part, slice) else np.asarray(part, np.int64) % size
            for size, part in zip(self.shape, key, strict=True)
        ]
        wanted = [np.array(pick, np.int64, ndmin=1) for pick in picks]
        shape = [own.size for own, pick in zip(wanted, picks, strict=True) if not np.isscalar(pick)]
        wanted[self._axis] = self._runs.rows(wanted[self._axis])
        values = self._column.read(wanted).reshape(shape)
        if self._step:
            return np.where(values == zarr_format.NO_Q, np.float32(np.nan), values * np.float32(self._step))
        return values
