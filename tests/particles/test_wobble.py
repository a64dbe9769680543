"""Wobble, against brute force: shapes and tensors that are really turned."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

from icefuzz_xr import particles
from icefuzz_xr.errors import InputError
from icefuzz_xr.particles import solids
from icefuzz_xr.particles.dda import beam, lattice_backscatter
from icefuzz_xr.particles.families import DIRECTIONS
from icefuzz_xr.particles.lattice import Solid, discretise
from icefuzz_xr.particles.table import BY_DIRECTION, azimuth_means
from icefuzz_xr.particles.wobble import wobbling
from tests.particles import lu_files

DIRECTIONS = np.array(DIRECTIONS)


def sigmas(s):
    """Give the five cross sections of S (..., orientation, 2, 2), on (5, ...)."""
    return np.moveaxis(azimuth_means(s)[..., -5:], -1, 0)


def observed(five):
    hh, vv, hv, re, im = five
    h, v, cross = hh + hv, vv + hv, re + hv + 1j * im
    return np.array(
        [10 * np.log10(h), 10 * np.log10(h / v), abs(cross) / np.sqrt(h * v), np.angle(cross, deg=True)]
    )


@pytest.mark.parametrize(("elevation", "wobble"), [(20, 9), (45, 23), (60, 40), (90, 15)])
def test_a_small_lying_column_tilted_at_random(elevation, wobble):
    """In the Rayleigh limit S is the polarisability tensor seen along h and v."""
    tensor, rng = np.diag([2.1 + 0.3j, 0.9 + 0.02j, 0.8]), np.random.default_rng(0)
    basis = beam(DIRECTIONS[:, None], np.arange(12) * 30.0)[1]
    table = sigmas(basis @ tensor @ np.swapaxes(basis, -1, -2))

    tilt = rng.uniform(0, min(5 * wobble, 180), 400_000)
    density = np.exp(-0.5 * (tilt / wobble) ** 2) * np.sin(np.radians(tilt))
    tilt = tilt[rng.random(tilt.size) * density.max() < density]
    angles = np.stack([rng.uniform(0, 360, tilt.size), tilt, rng.uniform(0, 360, tilt.size)], axis=1)
    seen = beam(elevation, 0.0)[1] @ Rotation.from_euler("zyz", angles, degrees=True).as_matrix()
    brute = observed(sigmas(seen @ tensor @ np.swapaxes(seen, -1, -2)))
    assert (
        abs(observed(wobbling(table, DIRECTIONS, elevation, wobble)) - brute) < [0.03, 0.04, 0.002, 0.06]
    ).all()


def test_a_cone_that_is_turned_and_solved_again():
    """It is a wavelength wide and looks different from above, so each part of the rotation matters."""
    cone, index, wobble, elevation = solids.cone(0.7, 30, 0.2), 1.4 + 0.001j, 25.0, 30.0
    reach = 1.05 * max(cone.extent_mm)

    def solved(turn, angles):
        def inside(x, y, z):
            own = np.stack(np.broadcast_arrays(x, y, z), axis=-1) @ turn
            return cone.inside(*np.moveaxis(own, -1, 0)) & (abs(own[..., 2]) <= cone.extent_mm[2] / 2)

        lattice = discretise(Solid(inside, (1.3 * reach,) * 3), (18, 18, 18))
        return sigmas(lattice_backscatter(lattice, 94.0, index, angles, [0.0]))

    nodes, weights = np.polynomial.legendre.leggauss(6)
    tilts, headings = (nodes + 1) * 1.75 * wobble, (np.arange(5) + 0.5) * 36
    weights = weights * np.exp(-0.5 * (tilts / wobble) ** 2) * np.sin(np.radians(tilts))
    brute = sum(
        weight
        * solved(Rotation.from_euler("yz", [tilt, heading], degrees=True).as_matrix(), [elevation])[:, 0]
        for tilt, weight in zip(tilts, weights / weights.sum() / headings.size, strict=True)
        for heading in headings
    )
    table = solved(np.eye(3), DIRECTIONS)
    limits = [0.1, 0.05, 0.002, 0.2]
    assert (abs(observed(wobbling(table, DIRECTIONS, elevation, wobble)) - observed(brute)) < limits).all()
    assert (abs(observed(wobbling(table, DIRECTIONS, elevation, 0)) - observed(brute)) > limits).sum() >= 3


def test_wobble_lowers_the_zdr_and_correlation_of_plates_until_they_look_round():
    table = particles.builtin()
    plates = table.isel(particle=table.particle_type == "plate").sel(band=["Ka"])
    still, some, random = (particles.variables(plates, wobble=wobble) for wobble in (0, 15, 180))
    assert (some.zdr < still.zdr).all() and (some.rho_hv < still.rho_hv).all()
    assert abs(random.zdr).max() < 0.2
    xr.testing.assert_equal(still, particles.variables(plates, averaging="covariance"))
    xr.testing.assert_allclose(particles.variables(plates, wobble=0.01).zdr, still.zdr, atol=2e-3)


def test_each_habit_may_have_its_own_wobble():
    table = particles.builtin().isel(particle=[300, 800])
    mixed = particles.variables(table, elevation=[20, 60], wobble={"branched_planar": 9, "plate": 20})
    for k, wobble in enumerate((9, 20)):
        xr.testing.assert_allclose(
            mixed.isel(particle=k),
            particles.variables(table, elevation=[20, 60], wobble=wobble).isel(particle=k),
        )


def test_a_table_of_format_1_opens_and_says_that_it_lacks_the_directions(tmp_path):
    particles.builtin().drop_vars([*BY_DIRECTION, "direction"]).assign_attrs(format_version=1).to_netcdf(
        tmp_path / "old.nc"
    )
    old = particles.open_table(tmp_path / "old.nc")
    xr.testing.assert_equal(particles.variables(old), particles.variables(particles.builtin()))
    with pytest.raises(InputError, match=r"every direction.*format version 1.*30° to 50°"):
        particles.variables(old, wobble=10)


def test_the_table_of_lu_wobbles_too(tmp_path):
    table = particles.open_lu2016(lu_files.write_database(tmp_path))
    still, tilted = (particles.variables(table, elevation=40, wobble=wobble) for wobble in (0.01, 20))
    np.testing.assert_allclose(still.zdr, -20 * np.log10(1 - 0.5 * np.cos(np.radians(40)) ** 2), atol=0.01)
    assert (tilted.zdr < still.zdr - 0.5).all() and (tilted.zdr > 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wobble": -1}, "from 0 to 180"),
        ({"wobble": "9"}, "from 0 to 180"),
        ({"wobble": {"plate": 9}}, "also has"),
        ({"wobble": 9, "averaging": "amplitude"}, "averages the covariance"),
        ({"wobble": 9, "elevation": 95}, "0 to 90"),
    ],
)
def test_bad_wobble_is_named(options, message):
    with pytest.raises(InputError, match=message):
        particles.variables(particles.builtin(), **options)
