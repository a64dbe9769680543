"""Shapes against solid geometry, and aggregates against full solutions."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from icefuzz_xr.particles import aggregates, families, solids
from icefuzz_xr.particles.dda import lattice_backscatter
from icefuzz_xr.particles.lattice import Solid, discretise, projected_area, sample
from tests.particles import peers

ICE = families.ICE_INDEX["W"]
HEXAGON = 3 * np.sqrt(3) / 8  # Area over the square of the distance between opposite corners.


def test_usual_dimensions_in_their_published_units():
    assert solids.plate_thickness(2.0) == pytest.approx(2.4883 * 1000**0.474 / 1000)
    assert solids.column_width(1.0) == pytest.approx(10 * 0.03527 * 0.1**0.437)
    assert solids.branched_thickness(1.0) == pytest.approx(10 * 0.009022 * 0.1**0.377)


@pytest.mark.parametrize(
    ("solid", "volume", "area"),
    [
        (solids.prism(2, 0.1), HEXAGON * 4 * 0.1, HEXAGON * 4),
        (solids.lying_column(3, 0.5), HEXAGON * 0.25 * 3, 1.5),
        (solids.lying_column(3, 0.5, on_edge=True), HEXAGON * 0.25 * 3, 1.5 * np.sqrt(3) / 2),
    ],
)
def test_volume_and_area(solid, volume, area):
    assert discretise(solid, (16, 16, 16)).volume_mm3 == pytest.approx(volume, rel=0.01)
    assert projected_area(solid) == pytest.approx(area, rel=0.03)


@pytest.mark.parametrize(
    ("half_angle", "roundness", "radius"),
    [
        # At 45° a cone on a hemisphere has the volume πR³.
        (45, 1, (4 / 3) ** (1 / 3)),
        # A spherical sector has the volume 2π(1 − cos α)s³/3, and the radius s sin α.
        (30, 0, (2 / (1 - np.sqrt(3) / 2)) ** (1 / 3) / 2),
    ],
)
def test_a_cone_has_its_volume_and_points_up(half_angle, roundness, radius):
    solid = solids.cone(1, half_angle, roundness)
    lattice = discretise(solid, (16, 16, 16))
    assert solid.extent_mm[0] == pytest.approx(2 * radius)
    assert lattice.volume_mm3 == pytest.approx(4 / 3 * np.pi, rel=0.01)
    assert lattice.fraction[..., 0].sum() > 5 * lattice.fraction[..., -1].sum()


def test_a_fern_is_one_piece_with_six_fold_symmetry():
    fern = solids.branched(2, 0.05, solids.Branching(0.1, 0.08, 4, 0.9, 0.4))
    star = solids.branched(2, 0.05, solids.Branching(0.1, 0.08, 0, 0.9, 0.4))
    assert ndimage.label(sample(fern, (300, 300, 1)))[1] == 1
    assert projected_area(star) == pytest.approx(6 * 0.08, rel=0.1)
    assert 1.5 * projected_area(star) < projected_area(fern) < HEXAGON * 4
    points = np.random.default_rng(0).uniform(-1, 1, (2000, 3))
    turned = Rotation.from_euler("z", 60, degrees=True).apply(points)
    np.testing.assert_array_equal(fern.inside(*points.T), fern.inside(*turned.T))


@pytest.mark.parametrize("monomer", [solids.prism(1.2, 0.3), solids.prism(0.4, 1.5)])
def test_a_turned_monomer_scatters_as_its_direct_solution(monomer):
    rotation = Rotation.from_euler("zyz", [20, 55, 100], degrees=True).as_matrix()

    def inside(x, y, z):
        return aggregates.contains(monomer, np.stack(np.broadcast_arrays(x, y, z), axis=-1) @ rotation)

    turned = discretise(Solid(inside, tuple(np.abs(rotation) @ monomer.extent_mm)), (24, 24, 24))
    direct = lattice_backscatter(turned, 94, ICE, [40], [10, 130, 250])
    alone = aggregates.Aggregate(monomer, rotation[None], np.zeros((1, 3)))
    summed = aggregates.aggregate_backscatter(
        alone, discretise(monomer, (14, 12, 14)), 94, ICE, [40], [10, 130, 250]
    )
    np.testing.assert_allclose(summed, direct, atol=0.03 * abs(direct).max())


def test_independent_monomers_agree_with_the_full_solution():
    needle = solids.prism(0.16, 0.7)
    aggregate = aggregates.grow(needle, 5, 1.4, 0.5, 25, np.random.default_rng(1))
    azimuths = np.arange(5) * 72.0
    pieces = peers.voxelise(aggregate, 0.04)
    full = peers.solve_pieces(pieces, 0.04, 94, ICE, 45, azimuths)
    # On the same cubes, the only difference is the coupling between monomers. These stout needles
    # couple more than the table's do; the margin is the radar noise that the classifier allows for.
    apart = sum(peers.solve_pieces([piece], 0.04, 94, ICE, 45, azimuths) for piece in pieces)
    np.testing.assert_array_less(abs(peers.observed(apart) - peers.observed(full)), [0.5, 0.2, 1.5])
    # Cubes overrate a needle's amplitude by several per cent, even these finer ones, so this checks phases.
    full = peers.solve_pieces(peers.voxelise(aggregate, 0.03), 0.03, 94, ICE, 45, azimuths)
    lattice = discretise(needle, (8, 7, 16))
    summed = aggregates.aggregate_backscatter(aggregate, lattice, 94, ICE, [45], azimuths)[0]
    np.testing.assert_allclose(summed, full, atol=0.1 * abs(full).max())


def test_an_aggregate_is_one_flat_piece_of_monomers_that_barely_overlap():
    plate = solids.prism(1.0, 0.08)
    aggregate = aggregates.grow(plate, 15, 4.0, 0.25, 15, np.random.default_rng(2))
    pieces = peers.voxelise(aggregate, 0.04, samples=1)
    cells = np.concatenate([np.argwhere(piece) + corner for corner, piece in pieces])
    grid = np.zeros(np.ptp(cells, axis=0) + 1, bool)
    grid[tuple((cells - cells.min(axis=0)).T)] = True
    assert ndimage.label(ndimage.binary_dilation(grid), np.ones((3, 3, 3)))[1] == 1
    assert grid.sum() > 0.95 * len(cells)
    assert grid.shape[2] < 0.5 * min(grid.shape[:2])
    size, area = aggregates.dimensions(aggregate, np.random.default_rng(3))
    assert 0.98 * max(grid.shape) * 0.04 < size < 5
    assert area == pytest.approx(grid.any(axis=2).sum() * 0.04**2, rel=0.1)


@pytest.mark.parametrize(("particle_type", "number"), [("plate", 1), ("column", 0), ("graupel", 8)])
def test_the_tables_lattices_are_converged(particle_type, number):
    coarse, fine = (
        families.particle(particle_type, number, 2025, refine=refine).scatter("W", families.ELEVATIONS)
        for refine in (1, 1.4)
    )
    # Against the largest amplitude, because ratios have no bound at a backscatter minimum.
    np.testing.assert_allclose(coarse, fine, atol=0.01 * abs(fine).max())
