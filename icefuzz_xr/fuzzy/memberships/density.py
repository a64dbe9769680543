"""Graded memberships without holes: the logarithm of a kernel density, scaled to 0..1.

A weighted sum of such memberships is a tempered naive Bayes score, so Q-gap grows with the log odds.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .preset import Measurement, Term
from .thesis_shapes import Grid, Samples

Array = NDArray[np.float64]

_NODES = {1: 128, 2: 56}
_NEIGHBOUR_SHARE = 0.1  # A sample's kernel widens with the distance that holds this share of its class.
_MAX_NEIGHBOURS = 120
_BATCH = 20_000


def density(term: Term, samples: Samples, measurements: Sequence[Measurement]) -> Grid:
    """Spread each sample by the noise and by its distance from its neighbours, and take the logarithm.

    The densest class's peak is 1, and ``exp(-depth)`` of that peak is near 0. All classes share the scale,
    so a class that spreads over a wide area belongs less to each point of it.
    """
    everyone = np.concatenate([_as_measured(x, measurements) for layer in samples for x in layer], axis=1)
    if not everyone.size:
        everyone = np.zeros((len(measurements), 1))
    # Without a stated noise, a hundredth of the spread keeps kernels from vanishing.
    noise = np.array([m.noise or 0.01 * x.std() or 0.01 for m, x in zip(measurements, everyone, strict=True)])
    axes = [
        _axis(x, width, m, _NODES[len(noise)])
        for x, width, m in zip(everyone, noise, measurements, strict=True)
    ]
    values = np.zeros((len(samples), len(samples[0]), *(axis.size for axis in axes)))
    for layer, index in np.ndindex(values.shape[:2]):
        if (own := samples[layer][index]).size:
            points = _as_measured(own, measurements)
            values[layer, index] = _estimate(points, _widths(points, noise, term.options["smoothing"]), axes)
    peak = values.max(axis=tuple(range(1, values.ndim)), keepdims=True, initial=1e-300)
    contrast = np.exp(term.options["depth"])
    return axes, (np.log1p(values / peak * contrast) / np.log1p(contrast)).astype(np.float32)


def _as_measured(samples: NDArray[np.float32], measurements: Sequence[Measurement]) -> Array:
    """Give the samples as a perfect antenna sees them and, if it differs, as one that leaks does."""
    points = samples.astype(np.float64)
    leakage, low, high = np.array([[m.leakage, m.minimum, m.maximum] for m in measurements]).T[..., None]
    if np.isfinite(leakage).any():
        per_neper = 10 / np.log(10)
        points = np.hstack([points, per_neper * np.logaddexp(points / per_neper, leakage / per_neper)])
    return points.clip(low, high)


def _widths(points: Array, noise: Array, smoothing: float) -> Array:
    """Give each sample's kernel width on (input, sample): narrow in a class's core and wide at its fringe."""
    low, high = np.percentile(points, [10, 90], axis=1)
    scale = np.hypot((high - low) / 2, noise)[:, None]
    scaled = (points / scale).astype(np.float32)
    others = scaled[:, np.lexsort(scaled)][:, :: -(-scaled.shape[1] // _MAX_NEIGHBOURS)]
    rank = min(max(round(_NEIGHBOUR_SHARE * others.shape[1]), 2), others.shape[1] - 1)
    reach = []
    for first in range(0, scaled.shape[1], _BATCH):
        squares = np.square(scaled[:, first : first + _BATCH, None] - others[:, None]).sum(axis=0)
        reach.append(np.sqrt(np.partition(squares, rank, axis=1)[:, rank]))
    return np.hypot(smoothing * np.concatenate(reach) * scale, noise[:, None])


def _estimate(points: Array, widths: Array, axes: Sequence[Array]) -> Array:
    total = np.zeros([axis.size for axis in axes])
    for first in range(0, points.shape[1], _BATCH):
        rows = slice(first, first + _BATCH)
        x, *y = map(_student, axes, points[:, rows], widths[:, rows])
        total += (
            np.einsum("ik,jk->ij", x, y[0]) if y else x.sum(axis=1)
        )  # Too small to wake BLAS threads for.
    return total / points.shape[1]


def _student(axis: Array, centres: Array, widths: Array) -> NDArray[np.float32]:
    """Give Student's t with 4 degrees of freedom: ice strays farther from a model than a Gaussian allows."""
    nodes, at, width = (values.astype(np.float32) for values in (axis[:, None], centres, widths))
    base = 1 / (1 + np.square((nodes - at) / (2 * width)))
    return base * base * np.sqrt(base) / width


def _axis(samples: Array, noise: float, measurement: Measurement, n_nodes: int) -> Array:
    """Place nodes closely where samples crowd, and out to where the memberships have faded."""
    margin = max(0.5 * np.ptp(samples), 30 * noise)
    low = max(samples.min() - margin, measurement.minimum)
    high = min(samples.max() + margin, measurement.maximum)
    fine = np.linspace(low, high, 1000)
    marks = np.quantile(samples, np.linspace(0, 1, 101))
    crowding = (1 / (1 + ((fine[:, None] - marks) / (2 * noise)) ** 2)).sum(axis=1) ** 0.4
    share = np.concatenate([[0], np.cumsum(crowding[1:] + crowding[:-1])])
    nodes = np.interp(np.linspace(0, share[-1], n_nodes), share, fine)
    return np.unique(nodes.astype(np.float32)).astype(np.float64)
