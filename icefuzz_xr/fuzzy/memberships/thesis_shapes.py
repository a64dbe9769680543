"""The membership functions of Keemink (2025, section 4.2), as values at the nodes of axes.

Between nodes a grid is linear. Every corner is a node and a sharp edge is two neighbouring float32 numbers,
so these grids are exact and have no resolution to choose.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import InputError
from .preset import Term

#: Finite float32 samples on (input, sample), per elevation and then per class.
Samples: TypeAlias = Sequence[Sequence[NDArray[np.float32]]]

#: The axes, and memberships on (elevation, class, *axes).
Grid: TypeAlias = tuple[list[NDArray[np.float64]], NDArray[Any]]

_MAX_CELLS = 50_000_000


def trapezoid(term: Term, samples: Samples) -> Grid:
    """Span each class from its least to its greatest sample, with a flat top between two percentiles."""
    return _from_corners([_corners(layer, **term.options) for layer in samples])


def fixed(term: Term, classes: Sequence[str], n_elevations: int) -> Grid:
    """Draw the trapezoids that the preset states, above its floor."""
    axes, values = _from_corners([[term.classes.get(name, ()) for name in classes]] * n_elevations)
    floor = term.options["floor"]
    values = floor + (1 - floor) * values
    values[:, [name not in term.classes for name in classes]] = term.options["other_classes"]
    return axes, values


def envelope(term: Term, samples: Samples) -> Grid:
    """Give 1 from a class's least to its greatest second input, within each bin of the first."""
    width = term.options["bin_width"]
    boxes, owners = [], []
    for owner in np.ndindex(len(samples), len(samples[0])):
        x, y = samples[owner[0]][owner[1]]
        bins = np.floor(x.astype(np.float64) / width)
        for k in np.unique(bins):
            within, across = y[bins == k], x[bins == k]
            # Edges that float32 cannot hold must not shut a sample out of its own bin.
            left = min(np.float32(k * width), across.min())
            right = max(_beside((k + 1) * width, -1), across.max())
            boxes.append((left, right, within.min(), within.max()))
            owners.append(owner)
    left, right, bottom, top = np.array(boxes, dtype=np.float32).reshape(-1, 4).T
    xs = _axis(_beside(left, -1), left, right, _beside(right, 1))
    ys = _axis(_beside(bottom, -1), bottom, top, _beside(top, 1))
    shape = (len(samples), len(samples[0]), xs.size, ys.size)
    if np.prod(shape) > _MAX_CELLS:
        raise InputError(f"Term {term.name!r} would need a grid of {shape}. Give it a greater bin_width.")
    values = np.zeros(shape, dtype=np.uint8)
    for owner, (x0, x1, y0, y1) in zip(owners, boxes, strict=True):
        values[owner][_between(xs, x0, x1), _between(ys, y0, y1)] = 1
    return [xs, ys], values


def _corners(
    layer: Sequence[NDArray[np.float32]], percentile: float, narrow: float, widen: float
) -> list[list[ArrayLike]]:
    everyone = np.concatenate(layer, axis=1).astype(np.float64)
    span = np.ptp(everyone) if everyone.size else 0.0
    found: list[list[ArrayLike]] = [[] for _ in layer]
    for trapezoids, values in zip(found, layer, strict=True):
        if values.size:
            corners = np.percentile(values.astype(np.float64), [0, percentile, 100 - percentile, 100])
            if corners[3] - corners[0] < narrow * span:
                corners += widen * span * np.array([-1, -1, 1, 1])
            trapezoids.append(corners)
    return found


def _from_corners(corners: Sequence[Sequence[Sequence[ArrayLike]]]) -> Grid:
    """Draw any number of trapezoids per elevation and class on one axis."""
    every = [one for layer in corners for trapezoids in layer for one in trapezoids]
    a, b, c, d = np.array(every, dtype=np.float32).reshape(-1, 4).T
    xs = _axis(a, b, c, d, _beside(a[a == b], -1), _beside(d[c == d], 1))
    values = np.zeros((len(corners), len(corners[0]), xs.size), dtype=np.float32)
    for layer, index in np.ndindex(values.shape[:2]):
        for one in corners[layer][index]:
            values[layer, index] = np.maximum(values[layer, index], _trapezoid_at(xs, one))
    return [xs], values


def _trapezoid_at(x: NDArray[np.float64], corners: ArrayLike) -> NDArray[np.float64]:
    a, b, c, d = np.asarray(corners, dtype=np.float32).astype(np.float64)
    with np.errstate(all="ignore"):  # Upright sides and open ends have no slope.
        sides = np.where(x < b, (x - a) / (b - a), np.where(x > c, (d - x) / (d - c), 1.0))
    return np.clip(sides, 0, 1)


def _beside(value: ArrayLike, side: int) -> Any:
    """Give the next float32 number to one side, but none so small that arithmetic on it is slow."""
    value = np.asarray(value, dtype=np.float32)
    near = np.nextafter(value, np.float32(side * np.inf))
    return np.where(np.isinf(value), value, np.where(value == 0, np.float32(side * 1e-30), near))[()]


def _axis(*nodes: NDArray[np.float32]) -> NDArray[np.float64]:
    """Join nodes into an axis with a margin at each end, so that a plot shows where a class stops."""
    joined = np.concatenate(nodes)
    inner = np.unique(joined[np.isfinite(joined)]) if np.isfinite(joined).any() else np.zeros(1, np.float32)
    margin = np.float32(0.05 * np.ptp(inner) or 1.0)
    return np.unique([inner[0] - margin, *inner, inner[-1] + margin]).astype(np.float64)


def _between(axis: NDArray[np.float64], low: Any, high: Any) -> slice:
    return slice(axis.searchsorted(low), axis.searchsorted(high, side="right"))
