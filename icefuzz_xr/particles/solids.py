"""The solids of single crystals and graupel, and how their dimensions relate. Lengths are in mm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .green import Array
from .lattice import Solid

_SIN60 = np.sqrt(3) / 2


def plate_thickness(diameter: float) -> float:
    """Give a plate's usual thickness: 2.4883 a^0.474 in µm, for a hexagon of side a."""
    return 2.4883e-3 * (500 * diameter) ** 0.474


def column_width(length: float) -> float:
    """Give a column's usual width: 0.03527 L^0.437 in cm."""
    return 0.3527 * (length / 10) ** 0.437


def branched_thickness(diameter: float) -> float:
    """Give a branched planar crystal's usual thickness: 0.009022 D^0.377 in cm."""
    return 0.09022 * (diameter / 10) ** 0.377


def prism(diameter: float, height: float) -> Solid:
    """Give a hexagonal prism about z, ``diameter`` from corner to corner along x."""
    return Solid(lambda x, y, z: _hexagon_radius(x, y) <= diameter / 2, (diameter, diameter * _SIN60, height))


def lying_column(length: float, width: float, *, on_edge: bool = False) -> Solid:
    """Give a hexagonal prism along x, ``width`` from corner to corner, with a face or an edge down."""
    if on_edge:
        return Solid(lambda x, y, z: _hexagon_radius(z, y) <= width / 2, (length, width * _SIN60, width))
    return Solid(lambda x, y, z: _hexagon_radius(y, z) <= width / 2, (length, width, width * _SIN60))


@dataclass(frozen=True)
class Branching:
    """The outline of a branched crystal, from a stellar one to a fern or a plate with sectors."""

    core: float  #: Radius of the hexagonal core over the crystal's.
    arm_width: float  #: Over the crystal's radius.
    side_branches: int  #: Pairs on each arm, at 60° to it.
    side_length: float  #: Over the room between the next arm's branches and the outline.
    side_width: float  #: Over the distance between side branches.


def branched(diameter: float, thickness: float, branching: Branching) -> Solid:
    """Give a planar crystal of six arms, ``diameter`` from tip to tip along x."""

    def inside(x: Array, y: Array, z: Array) -> Array:
        along, across = _fold(2 * x / diameter, 2 * y / diameter)
        radius = along + across / np.sqrt(3)
        ice = (radius <= branching.core) | (across <= branching.arm_width / 2)
        root, reach = along - across / np.sqrt(3), across / _SIN60
        pitch = (1 - branching.core) / (branching.side_branches + 1)
        for start in branching.core + pitch * np.arange(1, branching.side_branches + 1):
            length = branching.arm_width / 2 + branching.side_length * min(start, 1 - start)
            ice |= (np.abs(root - start) <= branching.side_width * pitch / 2) & (reach <= length)
        return ice & (radius <= 1)

    return Solid(inside, prism(diameter, thickness).extent_mm)


def cone(equal_volume_radius: float, half_angle: float, roundness: float) -> Solid:
    """Give a cone, apex up, on a spherical cap.

    ``half_angle`` is in degrees. ``roundness`` 0 centres the cap on the apex, and 1 makes it a hemisphere.
    """
    slope, flattest = np.tan(np.radians(half_angle)), np.tan(np.radians(half_angle / 2))
    cap = flattest + roundness * (1 - flattest)
    radius = equal_volume_radius * (8 / (2 / slope + cap * (3 + cap**2))) ** (1 / 3)
    depth, height = cap * radius, (cap + 1 / slope) * radius
    sphere = (radius**2 + depth**2) / (2 * depth)

    def inside(x: Array, y: Array, z: Array) -> Array:
        up = z + height / 2
        return x**2 + y**2 <= np.where(up < depth, up * (2 * sphere - up), ((height - up) * slope) ** 2)

    return Solid(inside, (2 * radius, 2 * radius, height))


def _fold(x: Array, y: Array) -> tuple[Array, Array]:
    """Give the distance along and from the nearest of six arms."""
    angle = np.abs((np.arctan2(y, x) + np.pi / 6) % (np.pi / 3) - np.pi / 6)
    return np.hypot(x, y) * np.cos(angle), np.hypot(x, y) * np.sin(angle)


def _hexagon_radius(x: Array, y: Array) -> Array:
    """Give the radius of the hexagon through each point that has corners on the x axis."""
    along, across = _fold(x, y)
    return along + across / np.sqrt(3)
