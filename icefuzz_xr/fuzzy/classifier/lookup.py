"""Grids laid out in flat arrays for the kernel."""

from __future__ import annotations

import threading
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import inputs
from ..memberships import membership_grids

#: Classes are padded to a multiple of this, and looked up this many at a time.
LANES = 8

#: Equal cells per axis. Each remembers the last node before it, so that no search is needed.
CELLS = 4096

#: Kinds of grid. A 1D grid of one trapezoid per class needs no search for its nodes, which halves its cost.
TRAPEZOIDS, CURVE, SURFACE = range(3)

# Two nodes of no membership end each axis: the last real node needs a next, and missing values land on it.
_BEYOND = np.array([1e38, np.inf], dtype=np.float32)

_CACHED = 8
_cache: dict[str, Lookup] = {}
_lock = threading.Lock()


class Lookup(NamedTuple):
    """Every grid at every elevation. Axes without a second input have a dummy one.

    Attributes
    ----------
    values
        Each grid on (group of classes, x, y, lane), end to end. For y, a curve has its value and slope, and
        trapezoids have their feet and slopes.
    nodes
        Each axis, end to end.
    guide
        On (elevation, term, axis, cell): the last node before the cell. One more cell is for missing values.
    spans
        On (elevation, term, axis, 4): the first and last node, cells per unit, and where a phase wraps.
    offsets
        On (elevation, term, 6): where values, x nodes and y nodes start; strides of a group and of x; kind.
    """

    values: NDArray[np.float32]
    nodes: NDArray[np.float32]
    guide: NDArray[np.uint16]
    spans: NDArray[np.float32]
    offsets: NDArray[np.int64]


def lookup_of(grids: xr.Dataset) -> Lookup:
    """Lay out checked grids, or reuse the layout of equal ones."""
    key = membership_grids.fingerprint(grids)
    with _lock:
        if key not in _cache:
            if len(_cache) == _CACHED:
                del _cache[next(iter(_cache))]
            _cache[key] = _lay_out(grids)
        return _cache[key]


def _lay_out(grids: xr.Dataset) -> Lookup:
    terms = membership_grids.term_names(grids)
    shape = (grids.sizes.get("elevation", 1), len(terms))
    guide = np.zeros((*shape, 2, CELLS + 1), dtype=np.uint16)
    spans = np.zeros((*shape, 2, 4), dtype=np.float32)
    offsets = np.zeros((*shape, 6), dtype=np.int64)
    values: list[NDArray[np.float32]] = []
    nodes: list[NDArray[np.float32]] = []
    for layer, term in np.ndindex(shape):
        names = membership_grids.term_axes(grids, terms[term])
        grid = grids.variables[terms[term]].isel(elevation=layer, missing_dims="ignore")
        table = grid.transpose(*names, "habit_class").values
        for axis, name in enumerate(names):
            needed = _needed(table, axis)
            table = table.compress(needed, axis)
            kept = grids.variables[name].values[needed].astype(np.float32)
            guide[layer, term, axis], spans[layer, term, axis, :3] = _guide(kept)
            spans[layer, term, axis, 3] = inputs.half_turn(grids.variables[name].attrs["input"])
            offsets[layer, term, 1 + axis] = sum(map(len, nodes))
            nodes.append(np.append(kept, _BEYOND))
        kind, table = _rows(table, nodes[-1][: -_BEYOND.size].astype(np.float64))
        table = np.pad(table.astype(np.float32), [(0, 0), (0, 0), (0, -table.shape[-1] % LANES)])
        table = np.moveaxis(table.reshape(*table.shape[:2], -1, LANES), 2, 0)
        offsets[layer, term, [0, 3, 4, 5]] = sum(map(len, values)), table[0].size, table[0, 0].size, kind
        values.append(table.ravel())
    return Lookup(np.concatenate(values), np.concatenate(nodes), guide, spans, offsets)


def _rows(table: NDArray[Any], x: NDArray[np.float64]) -> tuple[int, NDArray[Any]]:
    """Give a grid's kind, and what the kernel reads of it on (x, y, class)."""
    if table.ndim == 3:
        return SURFACE, np.pad(table, [(0, _BEYOND.size), (0, _BEYOND.size), (0, 0)])
    table = table.astype(np.float64)
    if (sides := _as_trapezoids(table, x)) is not None:
        return TRAPEZOIDS, sides[None]
    rows = np.zeros((x.size + _BEYOND.size, 2, table.shape[1]))
    rows[: x.size, 0] = table
    # A hair short of the true slope, so that rounding never carries a membership outside 0..1.
    rows[: x.size - 1, 1] = np.diff(table, axis=0) / np.maximum(np.diff(x), 1e-30)[:, None] * (1 - 2**-22)
    return CURVE, rows


def _as_trapezoids(table: NDArray[np.float64], x: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """Give each class's left foot, rise, right foot and fall, if one trapezoid each describes the grid."""
    sides = np.zeros((4, table.shape[1]))
    wide = np.concatenate([[-_BEYOND[0]], x, [_BEYOND[0]]])  # An open end has its foot out here.
    for index, membership in enumerate(table.T):
        inside, top = np.flatnonzero(membership > 0) + 1, np.flatnonzero(membership == 1) + 1
        if top.size:
            a, b, c, d = wide[[inside[0] - 1, top[0], top[-1], inside[-1] + 1]]
            # A hair steep, so that rounding leaves the top at 1.
            rise, fall = (1 + 2**-22) / np.clip([b - a, d - c], 1e-30, 1e30)
            sides[:, index] = a, rise, d, fall
    drawn = np.minimum((x[:, None] - sides[0]) * sides[1], (sides[2] - x[:, None]) * sides[3]).clip(0, 1)
    return sides if np.abs(drawn - table).max() < 5e-7 else None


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
    before = np.maximum(cells.searchsorted(np.arange(CELLS)) - 1, 0)
    return np.append(before, nodes.size), (nodes[0], nodes[-1], per_unit)
