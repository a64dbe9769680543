"""``xarray.open_dataset(path, engine="icefuzz")``: one RPG radar file, lazy without dask."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from ..metadata import SPECTRA
from . import coordinates
from .dense import dense_variable, read_tracks
from .radar import default_chunk, open_source
from .reader_options import ReaderOptions
from .source import RadarSource
from .track import ENVIRONMENT, read_environment

#: xarray's options for decoding netCDF. These files have nothing for them to act on.
_DECODING = (
    "mask_and_scale",
    "decode_times",
    "decode_timedelta",
    "decode_coords",
    "concat_characters",
    "use_cftime",
)


class _RadarArray(BackendArray):
    """One variable, of which only the times that are asked for are read."""

    def __init__(self, source: RadarSource, name: str, shape: tuple[int, ...]) -> None:
        self.source, self.name, self.shape, self.dtype = source, name, shape, np.dtype(np.float32)
        self.time_axis = int(name not in ENVIRONMENT)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        picks = [np.atleast_1d(np.arange(size)[part]) for size, part in zip(self.shape, key, strict=True)]
        out = np.empty([pick.size for pick in picks], self.dtype)
        rows, step = picks[self.time_axis], default_chunk(self.source)
        for first in range(0, rows.size, step):
            block = self._block(rows[first : first + step])
            for axis, pick in enumerate(picks):
                if axis != self.time_axis and not np.array_equal(pick, np.arange(self.shape[axis])):
                    block = block.take(pick, axis)
            out[(*[slice(None)] * self.time_axis, slice(first, first + step))] = block
        return out.squeeze(tuple(axis for axis, part in enumerate(key) if isinstance(part, int | np.integer)))

    def _block(self, rows: NDArray[np.intp]) -> NDArray[Any]:
        source = self.source
        tracks = [track[rows] for track in source.tracks]
        if self.name in ENVIRONMENT:
            return read_environment(tracks, source.levels)[list(ENVIRONMENT).index(self.name)]
        return dense_variable(read_tracks(tracks), self.name, source.n_doppler, source.velocity_start)


class IceFuzzBackend(BackendEntrypoint):
    """Opens an RPG cloud radar file as :func:`open_radar` does, and takes the same reader options."""

    description = "RPG cloud radar LV0 and LV1 files in STSR mode, as Doppler spectra"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(  # type: ignore[override]
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        **reader_options: Any,
    ) -> xr.Dataset:
        """Index the file, and read its spectra only when they are used."""
        options = {name: value for name, value in reader_options.items() if name not in _DECODING}
        source = open_source([filename_or_obj], None, ReaderOptions(**options))
        gates = (len(source.bands), source.time.size, source.range.size)
        shapes = {
            **dict.fromkeys(SPECTRA, (*gates, source.n_doppler)),
            **dict.fromkeys(source.gate_names, gates),
            **dict.fromkeys(source.environment_names, (source.time.size, source.levels.size)),
        }
        arrays = {
            name: indexing.LazilyIndexedArray(_RadarArray(source, name, shape))
            for name, shape in shapes.items()
        }
        ds = source.assemble({**arrays, "height": coordinates.height(source.elevation, source.range)})
        for name, variable in ds.variables.items():
            if name != "time" and "time" in variable.dims:
                variable.encoding["preferred_chunks"] = {"time": default_chunk(source)}
        return ds.drop_vars(drop_variables or [], errors="ignore")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """Claim the binary files, by their suffix."""
        is_path = isinstance(filename_or_obj, str | os.PathLike)
        return is_path and Path(filename_or_obj).suffix.lower() in (".lv0", ".lv1")
