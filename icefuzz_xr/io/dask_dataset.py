"""A radar source as dask arrays: one task reads a block of times, and one per variable spreads it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.blockwise import blockwise
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArrayBlockwiseDep

from ..metadata import SPECTRA
from ..packed_blocks import Blocks, plans_queries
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

    def per_block(kind: str, function: Callable[..., Any], *constants: Any) -> Blocks:
        """Make blocks that are whatever ``function`` makes of their tracks."""
        name = f"{kind}-{token}"
        arguments = [item for constant in constants for item in (constant, None)]
        if plans_queries():  # Such arrays cannot be made of a graph, so all blocks' tracks are cut out now.
            cut = da.from_array(np.fromiter((tracks[k,] for k in range(len(chunks))), object), 1, name=token)
            call = partial(_on_only_item, function, *constants)
            meta, sizes = np.empty(0, object), {"t": chunks}
            return Blocks(da.blockwise(call, "t", cut, "t", adjust_chunks=sizes, meta=meta, name=name), kind)
        layer = blockwise(function, name, "t", tracks, "t", *arguments, numblocks={})
        graph = HighLevelGraph.from_collections(name, layer)
        return Blocks(da.Array(graph, name, (chunks,), meta=np.empty(0, object)), kind)

    gates = {"band": len(source.bands), "time": source.time.size, "range": source.range.size}
    read, arrays = per_block("read-radar", read_tracks), {}
    for name in (*SPECTRA, *source.gate_names):
        dense = partial(
            dense_variable, name=name, n_doppler=source.n_doppler, velocity_start=source.velocity_start
        )
        arrays[name] = read.spread(
            dense, name, gates | {"doppler": source.n_doppler} if name in SPECTRA else gates
        ).data
    embedded = per_block("read-radar-environment", read_environment, source.levels)
    for number, name in enumerate(ENVIRONMENT):
        sizes = {"time": source.time.size, "level": source.levels.size}
        arrays[name] = embedded.spread(itemgetter(number), name, sizes).data
    elevation = Blocks(da.from_array(source.elevation, (chunks,), name=f"elevation-{token}"), "elevation")
    height = partial(coordinates.height, ranges=source.range)
    arrays["height"] = elevation.spread(
        height, "height", {"time": source.time.size, "range": source.range.size}
    ).data
    return source.assemble(arrays)


def _on_only_item(function: Callable[..., Any], *arguments: Any) -> Any:
    *constants, (tracks,) = arguments
    return function(tracks, *constants)
