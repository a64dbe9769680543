"""Aggregates of equal crystals: how they grow, and their backscatter as a sum of independent monomers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .dda import beam, lattice_backscatter, wavenumber
from .green import Array
from .lattice import Lattice, Solid

#: A monomer is solved at these directions in its own frame [degree]; its hexagonal symmetry gives the rest.
_NODE_ELEVATIONS = (np.arange(8) + 0.5) * 90 / 8
_NODE_AZIMUTHS = (np.arange(3) + 0.5) * 30 / 3

_CONTACT_POINTS = 120
_ATTEMPTS = 30


@dataclass(frozen=True)
class Aggregate:
    """Copies of a ``monomer`` that has six-fold symmetry about its own z axis.

    ``rotations`` (monomer, 3, 3) take the monomer's frame to the particle's, and ``centres_mm``
    (monomer, 3) are relative to the centre of mass.
    """

    monomer: Solid
    rotations: Array
    centres_mm: Array

    def points(self, own_points: Array) -> Array:
        """Place points (point, 3) of the monomer's frame in every monomer: (monomer, point, 3)."""
        return own_points @ self.rotations.transpose(0, 2, 1) + self.centres_mm[:, None]


def grow(
    monomer: Solid, count: int, diameter_mm: float, flatness: float, canting: float, rng: np.random.Generator
) -> Aggregate:
    """Attach monomers one by one, each touching another, so that they spread through an oblate envelope.

    ``flatness`` is the envelope's height over its ``diameter_mm``. Monomers lie with their longest
    dimension horizontal, turned by a random rotation vector of ``canting`` degrees RMS per horizontal axis.
    """
    own = _points_inside(monomer, _CONTACT_POINTS, rng)
    semi_axes = np.array([1, 1, flatness]) * max(diameter_mm - max(monomer.extent_mm) / 2, 0.0) / 2
    rotations = _orientations(monomer, count, canting, rng)
    centres, cloud = np.zeros((count, 3)), np.zeros((count, len(own), 3))
    cloud[0] = own @ rotations[0].T
    for n in range(1, count):
        arriving = own @ rotations[n].T
        centres[n] = _attach(monomer, arriving, cloud[:n], centres[:n], rotations[:n], semi_axes, rng)
        cloud[n] = arriving + centres[n]
    return Aggregate(monomer, rotations, centres - centres.mean(axis=0))


def dimensions(aggregate: Aggregate, rng: np.random.Generator) -> tuple[float, float]:
    """Estimate the maximum dimension [mm] and the area seen from below [mm2] from random points."""
    from scipy.spatial import ConvexHull
    from scipy.spatial.distance import pdist

    own = _points_inside(aggregate.monomer, 10_000, rng)
    corners = aggregate.points(own[ConvexHull(own).vertices]).reshape(-1, 3)
    # About four points fall in a pixel of a monomer's broadest face.
    pixel = np.sqrt(4 * np.prod(np.sort(own.std(axis=0))[1:]) * 8 / len(own))
    pixels = np.floor(aggregate.points(own)[..., :2].reshape(-1, 2) / pixel).astype(np.int64)
    area = len(np.unique(pixels[:, 0] * 2**32 + pixels[:, 1])) * pixel**2
    return float(pdist(corners[ConvexHull(corners).vertices]).max()), float(area)


def aggregate_backscatter(
    aggregate: Aggregate,
    lattice: Lattice,
    frequency_ghz: float,
    refractive_index: complex,
    elevations: ArrayLike,
    azimuths: ArrayLike,
) -> Array:
    """Give S (elevation, azimuth, 2, 2) [mm] as the phased sum of monomers solved alone on ``lattice``."""
    nodes = lattice_backscatter(lattice, frequency_ghz, refractive_index, _NODE_ELEVATIONS, _NODE_AZIMUTHS)
    direction, basis = beam(np.asarray(elevations)[:, None], azimuths)
    total = np.zeros((*direction.shape[:2], 2, 2), complex)
    for rotation, centre in zip(aggregate.rotations, aggregate.centres_mm, strict=True):
        x, y, z = np.moveaxis(direction @ rotation, -1, 0)
        elevation, azimuth = np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
        turn = basis @ rotation @ beam(elevation, azimuth)[1].swapaxes(-1, -2)
        phase = np.exp(2j * wavenumber(frequency_ghz) * (direction @ centre))
        total += phase[..., None, None] * (
            turn @ _interpolate(nodes, elevation, azimuth) @ turn.swapaxes(-1, -2)
        )
    return total


def _interpolate(nodes: Array, elevation: Array, azimuth: Array) -> Array:
    """Evaluate a monomer's S by Fourier series: co-polar elements are even in both angles, S_hv is odd."""
    s = np.empty((*elevation.shape, 2, 2), complex)
    for odd, elements in ((False, ((0, 0), (1, 1))), (True, ((0, 1), (1, 0)))):
        by_elevation = _fourier_weights(2 * elevation, 2 * _NODE_ELEVATIONS, odd)
        by_azimuth = _fourier_weights(6 * azimuth, 6 * _NODE_AZIMUTHS, odd)
        for i, j in elements:
            s[..., i, j] = np.sum(by_elevation @ nodes[..., i, j] * by_azimuth, axis=-1)
    return s


def _fourier_weights(angle: Array, nodes: Array, odd: bool) -> Array:
    wave, orders = (np.sin if odd else np.cos), np.radians(np.arange(len(nodes)) + odd)
    return wave(angle[..., None] * orders) @ np.linalg.inv(wave(nodes[:, None] * orders))


def contains(solid: Solid, points: Array) -> Array:
    """Tell which points (..., 3) of the solid's own frame are inside it."""
    inside = np.all(np.abs(points) <= np.array(solid.extent_mm) / 2, axis=-1)
    inside[inside] = solid.inside(*points[inside].T)
    return inside


def _points_inside(solid: Solid, count: int, rng: np.random.Generator) -> Array:
    points = np.empty((0, 3))
    while len(points) < count:
        trial = (rng.random((2 * count, 3)) - 0.5) * solid.extent_mm
        points = np.concatenate([points, trial[contains(solid, trial)]])
    return points[:count]


def _orientations(monomer: Solid, count: int, canting: float, rng: np.random.Generator) -> Array:
    from scipy.spatial.transform import Rotation

    is_needle = monomer.extent_mm[2] > monomer.extent_mm[0]
    spin, heading = rng.uniform(0, 360, (2, count))
    lying = Rotation.from_euler(
        "zyz", np.stack([spin, np.full(count, 90 * is_needle), heading], 1), degrees=True
    )
    tilt = Rotation.from_rotvec(rng.normal(0, canting, (count, 3)) * [1, 1, 0], degrees=True)
    return (tilt * lying).as_matrix()


def _attach(
    monomer: Solid,
    arriving: Array,
    cloud: Array,
    centres: Array,
    rotations: Array,
    semi_axes: Array,
    rng: np.random.Generator,
) -> Array:
    """Find a centre at which the ``arriving`` points touch the ``cloud``, reaching for a random target."""
    reach, best = max(monomer.extent_mm), (np.inf, np.zeros(3))
    for _ in range(_ATTEMPTS):
        direction = rng.normal(size=3)
        target = direction / np.linalg.norm(direction) * rng.random() ** (1 / 3) * semi_axes
        candidates = cloud[np.argsort(np.sum((centres - target) ** 2, axis=1))[:4]].reshape(-1, 3)
        anchor = candidates[np.argmin(np.sum((candidates - target) ** 2, axis=1))]
        centre = anchor - arriving[np.argmin(arriving @ (target - anchor))]
        near = np.linalg.norm(centres - centre, axis=1) < reach
        in_their_frames = (arriving + centre - centres[near, None]) @ rotations[near]
        overlap = contains(monomer, in_their_frames).any(axis=0).mean()
        # Both are 0 at best, and 1 at the most that is accepted.
        fault = max(overlap / 0.03, float(np.sum((centre / (semi_axes + reach / 10)) ** 2)))
        if fault < best[0]:
            best = (fault, centre)
        if fault <= 1:
            break
    return best[1]
