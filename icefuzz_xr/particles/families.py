"""The five families of the built-in table: which particle has which number, and how finely it is solved."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from ..bands import FREQUENCY_GHZ
from . import aggregates, solids
from .dda import TOLERANCE, lattice_backscatter, maxwell_garnett, wavenumber
from .green import Array
from .lattice import Lattice, Solid, discretise, projected_area

ICE_DENSITY = 0.917  #: [g cm-3], which is also mg mm-3.
ICE_INDEX = {"Ka": 1.7831 + 0.00075j, "W": 1.7831 + 0.00198j}
ELEVATIONS = (30.0, 35.0, 40.0, 45.0, 50.0)

#: The beam's angles [degree] above a particle's own horizontal at which it is solved. Those below 0° are met
#: only in the tail of a wide wobble, so they lie farther apart.
DIRECTIONS = tuple(map(float, (*range(-90, 0, 10), *range(0, 91, 5))))

#: For all those directions, a large cone would take up to ten minutes on its usual lattice. So it gets fewer
#: cells a wavelength there: |m|kd is 0.5.
REFINE_BY_DIRECTION = {"graupel": 2 / 3}

#: Raise this with any change to the shapes or the solver, so that no build resumes from older particles.
RECIPE = 2

_PARAMETERS = 7


@dataclass(frozen=True)
class Particle:
    """Sizes [mm], mass [mg], area from below [mm2], and S (angle, azimuth, 2, 2) for a band and angles."""

    size: float
    maximum_dimension: float
    mass: float
    area: float
    scatter: Callable[[str, Sequence[float]], Array]


def particle(particle_type: str, number: int, seed: int, *, refine: float = 1.0) -> Particle:
    """Make one particle of a family. ``refine`` multiplies the number of cells along each axis."""
    return FAMILIES[particle_type](*random_inputs(particle_type, number, seed), refine)


def random_inputs(particle_type: str, number: int, seed: int) -> tuple[Array, np.random.Generator]:
    """Give a particle's parameters, each in 0..1 with size first, and a generator for its finer detail."""
    from scipy.stats import qmc

    family = list(FAMILIES).index(particle_type)
    # However few of Sobol's points are taken, they spread evenly over every parameter. The seed shifts them.
    point = qmc.Sobol(_PARAMETERS, scramble=False).random_base2(number.bit_length())[number]
    draws = (point + np.random.default_rng([seed, family]).random(_PARAMETERS)) % 1
    if number < 2:
        draws[0] = number  # The first two span the family's sizes.
    return draws, np.random.default_rng([seed, family, number + 1])


def _plate(draws: Array, rng: np.random.Generator, refine: float) -> Particle:
    diameter = _size(draws[0], 0.1, 2.52)
    solid = solids.prism(diameter, solids.plate_thickness(diameter) * _log_uniform(draws[1], 0.5, 2))
    return _crystal(solid, _planar_lattice(solid, 48 * refine, refine), wedge=30, azimuths=2)


def _column(draws: Array, rng: np.random.Generator, refine: float) -> Particle:
    length = _size(draws[0], 0.18, 4.31)
    width = solids.column_width(length) * _log_uniform(draws[1], 1, 2)
    solid = solids.lying_column(length, width, on_edge=bool(draws[2] < 0.5))
    cells = tuple(ceil(n * refine) for n in (np.clip(6 * length / width, 16, 60), 12, 12))
    return _crystal(solid, discretise(solid, cells), wedge=90, azimuths=9)


def _branched_planar(draws: Array, rng: np.random.Generator, refine: float) -> Particle:
    diameter = _size(draws[0], 0.5, 5.63)
    thickness = solids.branched_thickness(diameter) * _log_uniform(draws[1], 0.5, 1)
    solid = solids.branched(diameter, thickness, _branching(draws[2:], narrowest=0.06, most_branches=5))
    return _crystal(solid, _planar_lattice(solid, 96 * refine, refine, surfaces=False), wedge=30, azimuths=3)


def _graupel(draws: Array, rng: np.random.Generator, refine: float) -> Particle:
    radius, density = _size(draws[0], 0.2, 2.5), _uniform(draws[1], 0.05, 0.9)
    solid = solids.cone(radius, _uniform(draws[2], 15, 55), draws[3])
    width, _, height = solid.extent_mm

    def scatter(band: str, angles: Sequence[float]) -> Array:
        index = complex(maxwell_garnett(ICE_INDEX[band], density / ICE_DENSITY))
        by_wave = min(0.33 / abs(index), 0.22) / wavenumber(FREQUENCY_GHZ[band])
        spacing = min(radius / 10 / max(refine, 1), by_wave / refine)
        lattice = discretise(solid, tuple(ceil(length / spacing) for length in solid.extent_mm))
        # A cone has one azimuth. Along the lattice's diagonal, h and v see nearly the same dispersion.
        tolerance = TOLERANCE if refine >= 1 else 5 * TOLERANCE
        return lattice_backscatter(lattice, FREQUENCY_GHZ[band], index, angles, [45.0], tolerance=tolerance)

    return Particle(
        radius, max(width, height), density * 4 / 3 * np.pi * radius**3, np.pi * width**2 / 4, scatter
    )


def _aggregate(draws: Array, rng: np.random.Generator, refine: float) -> Particle:
    aggregate, lattice = aggregate_geometry(draws, rng, refine)
    size, area = aggregates.dimensions(aggregate, rng)

    def scatter(band: str, angles: Sequence[float]) -> Array:
        # |S|² has no harmonic in azimuth above 2kD, so this many azimuths give its exact mean.
        count = 24 + ceil(2 * wavenumber(FREQUENCY_GHZ[band]) * size)
        azimuths = np.arange(count) * 360 / count
        return aggregates.aggregate_backscatter(
            aggregate, lattice, FREQUENCY_GHZ[band], ICE_INDEX[band], angles, azimuths
        )

    return Particle(size, size, len(aggregate.rotations) * lattice.volume_mm3 * ICE_DENSITY, area, scatter)


def aggregate_geometry(
    draws: Array, rng: np.random.Generator, refine: float = 1.0
) -> tuple[aggregates.Aggregate, Lattice]:
    """Grow an aggregate from numbers in 0..1, and give its monomer's lattice."""
    diameter = _log_uniform(draws[0], 0.35, 30)
    mass = 0.02 * diameter**1.83 * _log_uniform(draws[1], 0.15, 1.5)
    length = _log_uniform(draws[2], *np.clip([diameter / 10, diameter * 0.6], [0.2, 0.2], [1.5, 3.0]))
    if draws[3] < 0.4:
        monomer = solids.prism(solids.column_width(length) * _log_uniform(draws[6], 0.4, 1), length)
        lattice = discretise(monomer, tuple(ceil(n * refine) for n in (8, 7, 32)))
    else:
        thickness = solids.branched_thickness(length) * _log_uniform(draws[6], 0.5, 1)
        branching = _branching(rng.random(5), narrowest=0.1, most_branches=2)
        monomer = (
            solids.branched(length, thickness, branching)
            if draws[3] < 0.9
            else solids.prism(length, thickness)
        )
        lattice = _planar_lattice(monomer, 48 * refine, refine, surfaces=False)
    count = int(np.clip(round(mass / (lattice.volume_mm3 * ICE_DENSITY)), 2, 600))
    flatness, canting = _uniform(draws[4], 0.2, 1), _uniform(draws[5], 10, 75)
    return aggregates.grow(monomer, count, diameter, flatness, canting, rng), lattice


#: In the order of the habit codes.
FAMILIES: dict[str, Callable[[Array, np.random.Generator, float], Particle]] = {
    "aggregate": _aggregate,
    "branched_planar": _branched_planar,
    "column": _column,
    "plate": _plate,
    "graupel": _graupel,
}


def _crystal(solid: Solid, lattice: Lattice, *, wedge: float, azimuths: int) -> Particle:
    """Make a particle of solid ice whose mirror planes are ``wedge`` degrees apart."""

    def scatter(band: str, angles: Sequence[float]) -> Array:
        midpoints = (np.arange(azimuths) + 0.5) * wedge / azimuths
        upward, place = np.unique(np.abs(angles), return_inverse=True)  # It looks the same from above.
        s = lattice_backscatter(lattice, FREQUENCY_GHZ[band], ICE_INDEX[band], upward, midpoints)[place]
        return np.concatenate([s, s * [[1, -1], [-1, 1]]], axis=1)

    size = solid.extent_mm[0]
    return Particle(size, size, lattice.volume_mm3 * ICE_DENSITY, projected_area(solid), scatter)


def _planar_lattice(solid: Solid, across: float, refine: float, *, surfaces: bool = True) -> Lattice:
    length, width, thickness = solid.extent_mm
    layers = np.clip(across / refine * thickness / length / 2, 2, 4) * refine
    return discretise(solid, (ceil(across), ceil(across * width / length), ceil(layers)), surfaces=surfaces)


def _branching(draws: Array, *, narrowest: float, most_branches: int) -> solids.Branching:
    return solids.Branching(
        core=_log_uniform(draws[0], 0.08, 0.7),
        arm_width=_log_uniform(draws[1], narrowest, 0.4),
        side_branches=int(draws[2] * (most_branches + 1)),
        side_length=_uniform(draws[3], 0.3, 1),
        side_width=_uniform(draws[4], 0.3, 0.8),
    )


def _size(draw: float, low: float, high: float) -> float:
    """Spread sizes evenly in their square root: small ones are common, but large ones differ more."""
    return _uniform(draw, low**0.5, high**0.5) ** 2


def _uniform(draw: float, low: float, high: float) -> float:
    return float(low + draw * (high - low))


def _log_uniform(draw: float, low: float, high: float) -> float:
    return float(low * (high / low) ** draw)
