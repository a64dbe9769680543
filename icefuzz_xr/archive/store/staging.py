"""A worker's output: finished chunks in a private folder, from which the client moves them into the store."""

from __future__ import annotations

import dataclasses
import uuid
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...metadata import VARIABLES
from ...packed import Packed
from . import disk, shards, zarr_format
from .zarr_format import ROWS, Json


class StagedRows:
    """Consecutive profiles of one chirp program that have no place in the store yet.

    Attributes
    ----------
    folder
        Holds a file for each variable, with its chunks end to end in time order.
    chunks, checksums
        For each such file, the size of the chunk at each place, counted from the first row here; and its CRC.
    series
        The variables on time alone.
    """

    def __init__(self, scratch: Path, program: str, schema: Json) -> None:
        self.program, self.schema = program, schema
        self.folder = scratch / uuid.uuid4().hex  # A name of its own, since dask may run a task twice.
        self.chunks: dict[str, dict[tuple[int, ...], int]] = {}
        self.checksums: dict[str, int] = {}
        self.series: dict[str, NDArray[Any]] = {}
        with disk.writing(scratch):
            self.folder.mkdir()  # Never its parents: once a later run has removed them, this task must fail.

    def add(self, name: str, chunk: tuple[int, ...], compressed: bytes) -> None:
        """Write a chunk."""
        data = shards.seal(compressed)
        with disk.writing(self.folder.parent), (self.folder / name).open("ab") as file:
            file.write(data)
        self.chunks.setdefault(name, {})[chunk] = len(data)
        self.checksums[name] = zlib.crc32(data, self.checksums.get(name, 0))

    def sync(self) -> None:
        """Wait until the chunks are on the disk, which the client cannot see to from another machine."""
        with disk.writing(self.folder.parent):
            disk.sync(self.folder / name for name in self.chunks)


class Stager:
    """Takes blocks of any length in time order, and writes a row of chunks whenever one is full."""

    _staged: StagedRows

    def __init__(self, scratch: Path, program: str, q_step: float) -> None:
        self._scratch, self._program, self._q_step = scratch, program, q_step
        self._arrays: dict[str, Json] = {}
        self._series: dict[str, list[NDArray[Any]]] = {}
        self._buffers: dict[str, NDArray[Any]] = {}
        self._waiting: list[tuple[dict[str, NDArray[Any]], Packed]] = []
        self._rows = 0

    def add(self, gates: xr.Dataset, bins: Packed) -> None:
        """Take the next block."""
        if not self._arrays:
            self._begin(gates, bins)
        for name, blocks in self._series.items():
            values = gates.variables[name].values
            blocks.append(values.astype("datetime64[ms]").astype(np.int64) if name == "time" else values)
        per_gate = {
            str(name): np.moveaxis(variable.values, variable.get_axis_num("time"), 0)
            for name, variable in gates.variables.items()
            if "time" in variable.dims and name not in self._series
        }
        steps = {name: self._arrays[name]["attributes"].get("scale_factor") for name in bins.values}
        quantised = {
            name: zarr_format.quantise(values, steps[name]) if steps[name] else values
            for name, values in bins.values.items()
        }
        bins = dataclasses.replace(bins, values=quantised)
        first = 0
        while first < bins.shape[0]:
            stop = min(first + ROWS - self._rows % ROWS, bins.shape[0])
            piece = {name: values[first:stop] for name, values in per_gate.items()}
            self._waiting.append((piece, bins.rows(first, stop)))
            self._rows += stop - first
            first = stop
            if self._rows % ROWS == 0:
                self._flush()

    def finish(self) -> list[StagedRows]:
        """Write what is left. The list is empty if there was no profile."""
        if not self._arrays:
            return []
        if self._waiting:
            self._flush()
        self._staged.series = {name: np.concatenate(blocks) for name, blocks in self._series.items()}
        self._staged.sync()
        return [self._staged]

    def _begin(self, gates: xr.Dataset, bins: Packed) -> None:
        per_bin = {}
        for name, values in bins.values.items():
            dims = ("band", "time", "range", "doppler")[2 - values.ndim :]
            attrs = dict(VARIABLES[name])
            if name in ("habit", "runner_up"):
                attrs |= {k: v for k, v in gates["dominant_habit"].attrs.items() if k.startswith("flag_")}
            per_bin[name] = xr.Variable(dims, np.empty((0,) * len(dims), values.dtype), attrs)
        schema = zarr_format.describe_dataset(gates, per_bin, self._q_step)
        self._staged = StagedRows(self._scratch, self._program, schema)
        self._arrays = {name: entry["zarr"] for name, entry in schema["variables"].items()}
        self._series = {name: [] for name, array in self._arrays.items() if zarr_format.is_series(array)}

    def _flush(self) -> None:
        per_gate, bins = self._waiting[0]
        for name in per_gate:
            self._write_gates(name)
        # Variables of one type fill the same places of the same buffer, so each overwrites the last.
        for data_type in dict.fromkeys(self._arrays[name]["data_type"] for name in bins.values):
            self._write_bins([name for name in bins.values if self._arrays[name]["data_type"] == data_type])
        self._waiting.clear()

    def _write_gates(self, name: str) -> None:
        array, pieces = self._arrays[name], [piece[name] for piece, _ in self._waiting]
        if all(_is_blank(piece, array["fill_value"]) for piece in pieces):
            return
        chunk = np.empty(zarr_format.chunk_shape(array), array["data_type"])
        rows, count = np.moveaxis(chunk, array["dimension_names"].index("time"), 0), sum(map(len, pieces))
        np.concatenate(pieces, out=rows[:count], casting="unsafe")
        rows[count:] = zarr_format.fill_value(array)
        self._write(name, chunk)

    def _write_bins(self, names: list[str]) -> None:
        """Write the chunks in which a gate has signal, of variables that are stored in the same type."""
        array = self._arrays[names[0]]
        shape, fill = zarr_format.chunk_shape(array)[-3:], np.full(1, zarr_format.fill_value(array))
        if array["data_type"] not in self._buffers:
            self._buffers[array["data_type"]] = np.full(shape, fill[0])
        chunk, blocks = self._buffers[array["data_type"]], [bins for _, bins in self._waiting]
        occupied = np.any([np.diff(bins.start).reshape(bins.shape).any(axis=0) for bins in blocks], axis=0)
        for slab in np.unique(np.flatnonzero(occupied) // shape[1]).tolist():
            for name in names:
                by_band = [np.atleast_2d(bins.values[name]) for bins in blocks]
                for band in range(len(by_band[0])):
                    self._scatter([values[band] for values in by_band], slab * shape[1], chunk, erase=False)
                    self._write(name, chunk, band=band, range=slab)
            self._scatter([fill] * len(blocks), slab * shape[1], chunk, erase=True)

    def _scatter(
        self, values: Sequence[NDArray[Any]], first_gate: int, chunk: NDArray[Any], *, erase: bool
    ) -> None:
        """Put each waiting block's values into its rows of the chunk."""
        from .scatter_kernels import scatter

        row = 0
        for (_, bins), own in zip(self._waiting, values, strict=True):
            own = np.ascontiguousarray(own, chunk.dtype)
            scatter(bins.start, bins.index, own, bins.shape[1], first_gate, chunk[row:], erase)
            row += bins.shape[0]

    def _write(self, name: str, chunk: NDArray[Any], **place: int) -> None:
        array = self._arrays[name]
        place["time"] = (self._rows - 1) // ROWS
        index = tuple(place.get(dim, 0) for dim in array["dimension_names"])
        self._staged.add(name, index, zarr_format.encode(array, chunk))


def _is_blank(values: NDArray[Any], fill: Any) -> bool:
    """Tell whether a chunk of these values need not be written."""
    return bool(np.isnan(values).all() if values.dtype.kind == "f" else not fill and not values.any())
