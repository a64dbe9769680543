"""Memberships fitted all together: multinomial regression on the values at the grids' nodes.

A class's log odds are ``sharpness`` times its Q, so the loss is convex in the nodes' values, and so are the
penalty on roughness and the bounds of 0 and 1. One more class, "no ice", has the same membership everywhere.
It is taught by spoilt copies of the samples, which lowers Q where no ice particle lies.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .preset import Fit

Array = NDArray[Any]

_BATCH = 4096
_FIRST_STEP = 0.02
_MOMENTUM, _MEMORY = 0.9, 0.99

#: Beside the penalty on bends: that on slopes, and a faint pull to 0 where no sample says otherwise.
_SLOPE, _PULL = 0.3, 0.003


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where the nodes of each term lie in one long vector, which is repeated for each knot of elevation.

    Attributes
    ----------
    nodes
        By input.
    terms
        Each term's one or two inputs, and its weight.
    knots
        Elevations [degree] between which the memberships are linear.
    """

    nodes: Mapping[str, Array]
    terms: Sequence[tuple[tuple[str, ...], float]]
    knots: Array

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        return [tuple(self.nodes[name].size for name in names) for names, _ in self.terms]

    @property
    def starts(self) -> Array:
        return np.cumsum([0, *map(np.prod, self.shapes)])

    def design(self, columns: Mapping[str, Array], elevation: Array) -> Any:
        """Give the sparse matrix (sample, node) that turns the nodes' values into Q. NaN drops a term."""
        from scipy import sparse

        place = {name: _between(columns[name], nodes) for name, nodes in self.nodes.items()}
        starts, nodes, shares = self.starts, [], []
        node: Any
        share: Any
        for (names, weight), start, shape in zip(self.terms, starts[:-1], self.shapes, strict=True):
            node, share = np.int32(start), np.float32(weight)
            for name, stride in zip(names, (*shape[1:], 1), strict=True):
                node, share = _spread(node, share, *place[name], stride)
            nodes.append(node.reshape(-1, elevation.size))
            shares.append(share.reshape(-1, elevation.size))
        node, share = np.concatenate(nodes), np.concatenate(shares)
        if self.knots.size > 1:
            node, share = _spread(node, share, *_between(elevation, self.knots), starts[-1])
        node, share = (array.reshape(-1, elevation.size).T.ravel() for array in (node, share))
        rows = np.arange(0, node.size + 1, node.size // elevation.size, dtype=np.int32)
        return sparse.csr_array((share, node, rows), (elevation.size, starts[-1] * self.knots.size))

    def roughness(self) -> Any:
        """Give the matrix R for which vᵀRv sums the squared slopes and bends from node to node."""
        from scipy import sparse

        def along(size: int) -> Any:
            slope, bend = (sparse.csr_array(np.diff(np.eye(size), order, axis=0)) for order in (1, 2))
            return _SLOPE * slope.T @ slope + bend.T @ bend

        blocks = [
            along(shape[0]) if len(shape) == 1 else sparse.kronsum(along(shape[1]), along(shape[0]))
            for shape in self.shapes
        ]
        slope = sparse.csr_array(np.diff(np.eye(self.knots.size), axis=0))
        return sparse.kronsum(sparse.block_diag(blocks), slope.T @ slope, format="csr").astype(np.float32)

    def grids(self, values: Array, elevations: Array) -> list[Array]:
        """Cut the values (node, class) into each term's grid on (elevation, class, x[, y])."""
        by_knot = values.reshape(self.knots.size, -1, values.shape[-1])
        shares = np.array([np.interp(elevations, self.knots, row) for row in np.eye(self.knots.size)])
        parts = np.split(np.einsum("ke,knc->ecn", shares, by_knot), self.starts[1:-1], axis=-1)
        return [part.reshape(*part.shape[:2], *shape) for part, shape in zip(parts, self.shapes, strict=True)]


def _between(values: Array, nodes: Array) -> tuple[Array, Array]:
    """Give the node below each value, and on (2, value) its share and the next one's. NaN has no share."""
    place = np.interp(values, nodes, np.arange(nodes.size)).astype(np.float32)
    below = np.minimum(np.nan_to_num(place), nodes.size - 2).astype(np.int32)
    part = (place - below).astype(np.float32)
    return below, np.nan_to_num(np.stack([1 - part, part]))


def _spread(node: Any, share: Any, below: Array, shares: Array, stride: int) -> tuple[Array, Array]:
    """Part each of the corners (corner, sample) between two nodes of one more axis."""
    ends = (below + np.array([[0], [1]], np.int32)) * np.int32(stride)
    size = below.size
    return (np.atleast_2d(node)[:, None] + ends).reshape(-1, size), (
        np.atleast_2d(share)[:, None] * shares
    ).reshape(-1, size)


def regress(
    layout: Layout, draw: Callable[[int], tuple[Any, Array]], n_classes: int, options: Fit, steps: Any
) -> Array:
    """Give the nodes' values (node, class) by projected stochastic gradients, with Adam's step sizes.

    ``draw(n)`` gives the design matrix of n samples and their classes, where ``n_classes`` is no ice.
    ``steps`` is a range, or a progress bar over one.
    """
    roughness, level, sharpness = (
        layout.roughness(),
        np.float32(options.no_ice),
        np.float32(options.sharpness),
    )
    smoothing = np.float32(options.smoothing * 1e-3)
    values = np.full((roughness.shape[0], n_classes), level)
    mean, square = np.zeros_like(values), np.zeros_like(values)
    for step in steps:
        design, label = draw(_BATCH)
        odds = np.pad(sharpness * (design @ (values - level)), [(0, 0), (0, 1)])
        chance = np.exp(odds - odds.max(axis=1, keepdims=True))
        chance /= chance.sum(axis=1, keepdims=True)
        chance[np.arange(label.size), label] -= 1
        gradient = design.T @ (chance[:, :-1] * (sharpness / label.size))
        gradient += smoothing * (roughness @ values + np.float32(_PULL) * values)
        mean += (1 - _MOMENTUM) * (gradient - mean)
        square += max(1 - _MEMORY, 1 / (step + 1)) * (gradient**2 - square)
        length = np.float32(_FIRST_STEP * (1 - step / len(steps)))
        values = (values - length * mean / (np.sqrt(square) + np.float32(1e-12))).clip(0, 1)
    return values
