"""Solids cut into box-shaped cells, each with its filled fraction and the direction of the surface in it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .green import Array

#: Samples along each edge of a cell. Prisms can afford more, as they are sampled in a plane.
_SAMPLES, _PRISM_SAMPLES = 5, 8


@dataclass(frozen=True)
class Solid:
    """A homogeneous body within a box of ``extent_mm`` about the origin.

    ``inside(x, y, z)`` takes coordinates [mm] that broadcast together. It may ignore an axis along which
    the body is a prism that fills the box.
    """

    inside: Callable[[Array, Array, Array], Array]
    extent_mm: tuple[float, float, float]


@dataclass(frozen=True)
class Lattice:
    """Cells on axes (x, y, z up).

    ``surface`` is (3, 3, filled cell): the dyad of the normal to the surface that cuts the cell, or zero.
    """

    fraction: Array
    spacing_mm: Array
    surface: Array

    @property
    def filled(self) -> Array:
        return self.fraction > 0

    @property
    def volume_mm3(self) -> float:
        return float(self.fraction.sum() * np.prod(self.spacing_mm))


def cell_positions(fraction: Array, spacing_mm: Array) -> Array:
    """Give the centres (3, filled cell) [mm] relative to the centre of mass."""
    positions = np.array(np.nonzero(fraction)) * spacing_mm[:, None]
    return positions - np.average(positions, axis=1, weights=fraction[fraction > 0])[:, None]


def sample_axes(solid: Solid, counts: tuple[int, ...]) -> list[Array]:
    """Give the midpoints [mm] of ``counts`` equal steps along each edge of the solid's box."""
    return [
        ((np.arange(n) + 0.5) / n - 0.5) * length for n, length in zip(counts, solid.extent_mm, strict=True)
    ]


def sample(solid: Solid, counts: tuple[int, ...]) -> Array:
    """Tell which points of a regular grid are inside. A prism's own axis has length 1."""
    return solid.inside(*np.ix_(*sample_axes(solid, counts)))


def projected_area(solid: Solid) -> float:
    """Give the area [mm2] that the solid shows from below."""
    return float(sample(solid, (200, 200, 51)).any(axis=2).mean() * np.prod(solid.extent_mm[:2]))


def discretise(solid: Solid, cells: tuple[int, ...], *, surfaces: bool = True) -> Lattice:
    """Cut the solid's box into ``cells`` along (x, y, z).

    Without ``surfaces``, a cut cell has the mean permittivity in every direction. That converges faster
    for branches only a few cells wide, where the staircase of the cells already depolarises too much.
    """
    spacing = np.array(solid.extent_mm) / cells
    per_edge = _PRISM_SAMPLES if 1 in sample(solid, (2, 2, 2)).shape else _SAMPLES
    fine = sample(solid, tuple(n * per_edge for n in cells))
    split = [size for n in fine.shape for size in ((n // per_edge, per_edge) if n > 1 else (1, 1))]
    samples = fine.reshape(split).transpose(0, 2, 4, 1, 3, 5)
    samples = np.broadcast_to(samples, (*cells, *samples.shape[3:]))
    fraction = samples.mean(axis=(3, 4, 5))
    cut = (fraction > 0) & (fraction < 1)
    surface = np.zeros((3, 3, np.count_nonzero(fraction)))
    if surfaces:
        surface[:, :, cut[fraction > 0]] = _surface_dyad(samples[cut].astype(np.int8), spacing)
    return Lattice(fraction, spacing, surface)


def _surface_dyad(samples: Array, spacing_mm: Array) -> Array:
    """Give n nᵀ for cells that a surface cuts, from the steps between their samples (cell, x, y, z)."""
    steps = [np.diff(samples, axis=axis + 1) for axis in range(3)]
    net = np.array([step.sum(axis=(1, 2, 3)) for step in steps]) / spacing_mm[:, None]
    # The two faces of a thin branch cancel in the net step, so the diagonal counts every step.
    total = np.array([np.abs(step).sum(axis=(1, 2, 3)) for step in steps]) / spacing_mm[:, None]
    dyad = net[:, None] * net
    dyad[range(3), range(3)] = total**2
    return dyad / np.trace(dyad)
