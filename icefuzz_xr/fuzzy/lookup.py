"""Grids laid out in flat arrays for the kernel."""

from __future__ import annotations

import threading
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from . import memberships

#: Classes are padded to a multiple of this, and looked up this many at a time.
LANES = 8

#: Equal cells per axis. Each remembers the last node before it, so that no search is needed.
CELLS = 2048

_CACHED = 8
_cache: dict[str, Lookup] = {}
_lock = threading.Lock()


class Lookup(NamedTuple):
    """Every grid at every elevation. Axes without a second input have a dummy one.

    Attributes
    ----------
    values
        Each grid on (x, y, class), end to end.
    nodes
        Each axis, end to end.
    guide
        On (elevation, term, axis, cell): the last node before the cell.
    spans
        On (elevation, term, axis, 3): the first and last node, and cells per unit.
    offsets
        On (elevation, term, 5): where the values, the x nodes and the y nodes start, and the x and y strides.
    """

    values: NDArray[np.float32]
    nodes: NDArray[np.float32]
    guide: NDArray[np.uint16]
    spans: NDArray[np.float32]
    offsets: NDArray[np.int64]


def lookup_of(grids: xr.Dataset) -> Lookup:
    """Lay out checked grids, or reuse the layout of equal ones."""
    key = memberships.fingerprint(grids)
    with _lock:
        if key not in _cache:
            if len(_cache) == _CACHED:
                del _cache[next(iter(_cache))]
            _cache[key] = _lay_out(grids)
        return _cache[key]


def _lay_out(grids: xr.Dataset) -> Lookup:
    terms = memberships.term_names(grids)
    shape = (grids.sizes.get("elevation", 1), len(terms))
    guide = np.zeros((*shape, 2, CELLS), dtype=np.uint16)
    spans = np.zeros((*shape, 2, 3), dtype=np.float32)
    offsets = np.zeros((*shape, 5), dtype=np.int64)
    values: list[NDArray[np.float32]] = []
    nodes: list[NDArray[np.float32]] = []
    for layer, term in np.ndindex(shape):
        names = memberships.term_axes(grids, terms[term])
        grid = grids.variables[terms[term]].isel(elevation=layer, missing_dims="ignore")
        table = grid.transpose(*names, "habit_class").values
        for axis, name in enumerate(names):
            needed = _needed(table, axis)
            table = table.compress(needed, axis)
            kept = grids.variables[name].values[needed].astype(np.float32)
            guide[layer, term, axis], spans[layer, term, axis] = _guide(kept)
            offsets[layer, term, 1 + axis] = sum(map(len, nodes))
            nodes.append(np.append(kept, np.float32(np.inf)))
        # One node more per axis, at infinity, lets the last real node be interpolated like the others.
        table = np.pad(table.astype(np.float32), [(0, 1)] * len(names) + [(0, -table.shape[-1] % LANES)])
        offsets[layer, term, 0] = sum(map(len, values))
        offsets[layer, term, 3 : 3 + len(names)] = [table[(0,) * (i + 1)].size for i in range(len(names))]
        values.append(table.ravel())
    return Lookup(np.concatenate(values), np.concatenate(nodes), guide, spans, offsets)


def _needed(table: NDArray[np.generic], axis: int) -> NDArray[np.bool_]:
    """Mark the nodes that differ from a neighbour. Most serve other elevations only."""
    rows = np.moveaxis(table, axis, 0)
    changes = (rows[1:] != rows[:-1]).any(axis=tuple(range(1, rows.ndim)))
    needed = np.append(changes, False) | np.append(False, changes)
    needed[0] |= not needed.any()
    return needed


def _guide(nodes: NDArray[np.float32]) -> tuple[NDArray[np.intp], tuple[np.float32, ...]]:
    per_unit = np.float32(CELLS - 1) / np.maximum(nodes[-1] - nodes[0], np.float32(1e-20))
    cells = ((nodes - nodes[0]) * per_unit).astype(np.int64)  # The kernel's own float32 arithmetic.
    return np.maximum(cells.searchsorted(np.arange(CELLS)) - 1, 0), (nodes[0], nodes[-1], per_unit)
