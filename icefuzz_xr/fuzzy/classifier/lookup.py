"""A term's grid as plain arrays, and its layout for the kernels."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import inputs
from ..memberships import membership_grids

#: Columns that follow the classes' scores, and that summing the terms gives for nothing: the greatest Q that
#: the terms allow, the radar terms' part of that, and the score of "no ice at all".
Q_MAX, RADAR, NO_ICE = -3, -2, -1

#: The kernels take this many columns, and this many nodes, at a time. Both are padded to a multiple.
COLUMNS_AT_A_TIME, NODES_AT_A_TIME = 8, 4

_SHORT_AXIS = 64


@dataclasses.dataclass(frozen=True)
class Axis:
    """An input's nodes. Equal axes compare equal, so that a sample is located on them once.

    A missing input counts as ``stand_in``; without one, the term is left out.
    """

    input: str
    stand_in: float | None
    float32_nodes: bytes

    @property
    def nodes(self) -> NDArray[np.float32]:
        return np.frombuffer(self.float32_nodes, np.float32)

    @property
    def is_radar(self) -> bool:
        """Whether a term on this axis needs one of the radar's variables."""
        return self.input not in inputs.NO_ECHO and self.stand_in is None

    @functools.cached_property
    def search(self) -> tuple[Any, Any, Any, np.float32, np.float32]:
        """The arguments with which ``score_kernels.locate`` finds a sample."""
        nodes = self.nodes.copy()
        later = np.append(nodes[1:], np.full(-(nodes.size - 1) % NODES_AT_A_TIME, np.nan, np.float32))
        per_unit = np.append(1 / np.maximum(np.diff(nodes.astype(float)), 1e-30), 0).astype(np.float32)
        stand_in = np.float32(np.nan if self.stand_in is None else self.stand_in)
        return (
            nodes,
            later.reshape(-1, NODES_AT_A_TIME),
            per_unit,
            np.float32(inputs.half_turn(self.input)),
            stand_in,
        )


@dataclasses.dataclass(frozen=True)
class Grid:
    """One term of a set of grids. It pickles, and is known by the ``fingerprint`` of them all.

    ``values`` are on (elevation, x, [y,] class).
    """

    fingerprint: str
    name: str
    axes: tuple[Axis, ...] = dataclasses.field(compare=False)
    values: NDArray[Any] = dataclasses.field(compare=False)
    is_factor: bool = dataclasses.field(compare=False)
    no_ice: float | None = dataclasses.field(compare=False)

    @classmethod
    def of(cls, grids: xr.Dataset, term: str, fingerprint: str) -> Grid:
        grid, names = grids.variables[term], membership_grids.term_axes(grids, term)
        axes = tuple(
            Axis(axis.attrs["input"], axis.attrs.get("stand_in"), axis.values.astype(np.float32).tobytes())
            for axis in (grids.variables[name] for name in names)
        )
        sizes = {
            "elevation": grids.sizes.get("elevation", 1),
            **{dim: grid.sizes[dim] for dim in (*names, "habit_class")},
        }
        values = grid.set_dims(sizes).values
        return cls(fingerprint, term, axes, values, grid.attrs["role"] == "factor", grid.attrs.get("no_ice"))

    @property
    def is_radar(self) -> bool:
        """Whether the term needs something that the radar measured."""
        return any(axis.is_radar for axis in self.axes)


def n_columns(n_classes: int) -> int:
    """Give the width of a row of scores."""
    return -(-(n_classes - Q_MAX) // COLUMNS_AT_A_TIME) * COLUMNS_AT_A_TIME


@functools.lru_cache(maxsize=512)
def laid_out(grid: Grid, layer: int) -> tuple[tuple[Axis, ...], NDArray[np.float32]]:
    """Give the axes of one elevation's grid, and its polynomial in each cell, on (x, y, 4, column).

    The four are the value at the cell's first node, and its changes with y, with x and with both. The last
    node has a flat cell of its own, and then comes one of zeros for missing values. A factor holds P − 1.
    """
    table, axes = grid.values[layer], list(grid.axes)
    for k, axis in enumerate(axes):
        if axis.nodes.size > _SHORT_AXIS:
            needed = _needed(table, k)
            table, axes[k] = (
                table.compress(needed, k),
                dataclasses.replace(axis, float32_nodes=axis.nodes[needed].tobytes()),
            )
    table = table.reshape(table.shape[0], -1, table.shape[-1])
    n_x, n_y, n_classes = table.shape
    corner = np.zeros((n_x, n_y, n_columns(n_classes)), np.float32)
    corner[..., :n_classes] = table
    if grid.is_factor:
        corner[..., :n_classes] -= 1
    else:
        no_ice = table.mean() if grid.no_ice is None else grid.no_ice
        corner[..., [Q_MAX, RADAR, NO_ICE]] = 1, grid.is_radar, no_ice
    along_y = np.diff(corner, axis=1, append=corner[:, -1:])
    along_x, twist = (np.diff(part, axis=0, append=part[-1:]) for part in (corner, along_y))
    cells = np.zeros((n_x + 1, n_y + len(axes) - 1, 4, corner.shape[-1]), np.float32)
    cells[:n_x, :n_y] = np.stack([corner, along_y, along_x, twist], axis=2)
    return tuple(axes), cells


def _needed(table: NDArray[np.generic], axis: int) -> NDArray[np.bool_]:
    """Mark the nodes that differ from a neighbour. Most serve other elevations only."""
    rows = np.moveaxis(table, axis, 0)
    changes = (rows[1:] != rows[:-1]).any(axis=tuple(range(1, rows.ndim)))
    needed = np.append(changes, False) | np.append(False, changes)
    needed[0] |= not needed.any()
    return needed
