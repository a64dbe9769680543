"""A radar source as dask arrays: one task reads a block of times, and one per variable spreads it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.blockwise import blockwise
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArrayBlockwiseDep

from ..metadata import SPECTRA
from . import coordinates
from .dense import dense_variable, read_tracks
from .source import RadarSource
from .track import ENVIRONMENT, Track, read_environment


class _TracksPerBlock(ArrayBlockwiseDep):
    """Cuts out a block's own records only when dask makes that block's task."""

    def __init__(self, tracks: Sequence[Track], chunks: tuple[int, ...], token: str) -> None:
        super().__init__((chunks,))
        self.tracks, self.edges, self.token = tracks, np.cumsum((0, *chunks)), token

    def __getitem__(self, idx: tuple[int, ...]) -> tuple[Track, ...]:
        return tuple(track[self.edges[idx[0]] : self.edges[idx[0] + 1]] for track in self.tracks)

    def __dask_tokenize__(self) -> str:
        return self.token


def lazy_dataset(source: RadarSource, n_profiles: int) -> xr.Dataset:
    """Give the spectra Dataset in chunks of ``n_profiles`` times."""
    (chunks,) = da.core.normalize_chunks(n_profiles, (source.time.size,))
    files = [(str(info.path), info.size, info.mtime_ns) for info in source.infos]
    token = tokenize(repr(files), repr(source.options), n_profiles)
    tracks = _TracksPerBlock(source.tracks, chunks, token)

    def per_block(label: str, function: Callable[..., Any], *constants: Any) -> da.Array:
        """Make an array whose blocks are whatever ``function`` makes of their tracks."""
        name = f"{label}-{token}"
        arguments = [item for constant in constants for item in (constant, None)]
        layer = blockwise(function, name, "t", tracks, "t", *arguments, numblocks={})
        return da.Array(
            HighLevelGraph.from_collections(name, layer), name, (chunks,), meta=np.empty(0, object)
        )

    def spread(name: str, axes: str, function: Callable[..., Any], blocks: da.Array, *constants: Any) -> Any:
        sizes = {
            "b": len(source.bands),
            "r": source.range.size,
            "d": source.n_doppler,
            "l": source.levels.size,
        }
        return da.blockwise(
            function,
            axes,
            blocks,
            "t",
            *(item for constant in constants for item in (constant, None)),
            new_axes={axis: sizes[axis] for axis in axes if axis != "t"},
            name=f"{name}-{token}",
            meta=np.empty((0,) * len(axes), np.float32),
        )

    blocks = per_block("read-radar", read_tracks)
    arrays = {
        name: spread(name, axes, dense_variable, blocks, name, source.n_doppler, source.velocity_start)
        for names, axes in ((SPECTRA, "btrd"), (source.gate_names, "btr"))
        for name in names
    }
    embedded = per_block("read-radar-environment", read_environment, source.levels)
    for number, name in enumerate(ENVIRONMENT):
        arrays[name] = spread(name, "tl", np.take, embedded, number, 0)
    elevation = da.from_array(source.elevation, (chunks,), name=f"elevation-{token}")
    arrays["height"] = spread("height", "tr", coordinates.height, elevation, source.range)
    return source.assemble(arrays)
