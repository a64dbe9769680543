"""The solver against ADDA, Mie theory, the T-matrix method and Rayleigh's law."""

import json

import numpy as np
import pytest

from icefuzz_xr.errors import IceFuzzWarning, InputError
from icefuzz_xr.particles import backscatter, dda, solids
from icefuzz_xr.particles.lattice import discretise, sample
from tests import shared
from tests.particles import peers

ICE = 1.7831 + 0.00198j

#: In σ_hh [dB], ZDR [dB] and phase [degree]. That is under a third of the radar noise that the classifier
#: allows for in DSR (0.7 dB), and half of that in ZDR and phase (0.2 dB, 1.5°).
TOLERANCE = (0.2, 0.1, 0.75)

#: Equal-volume radius [mm], axis ratio, frequency [GHz], index. None is at a backscatter minimum.
SPHERES = [(0.3, 1, 94, ICE), (0.5, 1, 94, ICE), (1.2, 1, 35, ICE), (1.0, 1, 94, 1.2 + 0.0005j)]
SPHEROIDS = [(0.4, 2.0, 94, ICE), (0.4, 0.5, 94, ICE), (1.0, 3.0, 35, ICE), (0.5, 1.6, 94, 1.3 + 0.001j)]


def as_cubes(radius, axis_ratio, frequency, index):
    solid = peers.spheroid(radius, axis_ratio)
    occupancy = sample(solid, tuple(round(14 * length / radius) for length in solid.extent_mm))
    spacing = (4 / 3 * np.pi * radius**3 / occupancy.sum()) ** (1 / 3)
    return peers.observed(backscatter(occupancy, spacing, frequency, index, 40, 30)[None])


def as_cut_cells(radius, axis_ratio, frequency, index):
    solid = peers.spheroid(radius, axis_ratio)
    lattice = discretise(solid, tuple(round(10 * length / radius) for length in solid.extent_mm))
    return peers.observed(dda.lattice_backscatter(lattice, frequency, index, [40], [45])[0])


SCHEMES = pytest.mark.parametrize("solve", [as_cubes, as_cut_cells])


@pytest.mark.parametrize("number", range(4))
def test_agrees_with_adda(number):
    case = json.loads(shared("reference/dda_cases.json").read_text())[number]
    occupancy = np.zeros(np.max(case["boxes"], axis=0)[1::2], bool)
    for x0, x1, y0, y1, z0, z1 in case["boxes"]:
        occupancy[x0:x1, y0:y1, z0:z1] = True
    index = complex(*case["refractive_index"])
    s = backscatter(
        occupancy, case["spacing_mm"], case["frequency_ghz"], index, case["elevation"], case["azimuth"]
    )
    # The floor stands for a cross section that symmetry makes zero.
    floor = 1e-9 * case["sigma_hh_mm2"]
    expected = np.array([[case[f"sigma_{pair}_mm2"] for pair in row] for row in (("hh", "hv"), ("hv", "vv"))])
    np.testing.assert_allclose(
        10 * np.log10((4 * np.pi * abs(s) ** 2 + floor) / (expected + floor)), 0, atol=0.02
    )
    assert np.angle(s[0, 0] / s[1, 1], deg=True) == pytest.approx(case["phi_bs_deg"], abs=0.02)


@SCHEMES
@pytest.mark.parametrize("case", SPHERES)
def test_spheres_agree_with_mie(solve, case):
    np.testing.assert_array_less(abs(solve(*case) - peers.mie(case[0], *case[2:])), TOLERANCE)


@SCHEMES
@pytest.mark.parametrize("case", SPHEROIDS)
def test_spheroids_agree_with_the_t_matrix(solve, case):
    np.testing.assert_array_less(abs(solve(*case) - peers.t_matrix(*case, elevation=40)), TOLERANCE)


def test_one_cell_follows_rayleigh_in_sign_and_phase():
    lossy, spacing, k = 1.8 + 0.3j, 0.01, 2 * np.pi * 35 / 299.792458
    expected = k**2 * 3 * spacing**3 / (4 * np.pi) * (lossy**2 - 1) / (lossy**2 + 2) * np.eye(2)
    for fraction in (1, 0.25):
        s = backscatter([[[fraction]]], spacing, 35, lossy, 40, 70)
        np.testing.assert_allclose(s, fraction * expected, atol=1e-3 * abs(expected[0, 0]))


def test_phase_origin_is_the_centre_of_mass():
    # Two far, weak cells: the lower one is nearer the radar, and so leads in phase under exp(−iωt).
    occupancy = np.zeros((3, 4, 30))
    occupancy[1, 2, 3], occupancy[1, 2, 23] = 0.03, 0.01
    k, alone = 2 * np.pi * 94 / 299.792458, backscatter([[[0.01]]], 0.05, 94, ICE, 30, 0)[0, 0]
    heights, weights = np.array([-0.25, 0.75]), np.array([3, 1])
    expected = alone * np.sum(weights * np.exp(2j * k * heights * 0.5))
    assert backscatter(occupancy, 0.05, 94, ICE, 30, 0)[0, 0] == pytest.approx(expected, rel=1e-3)


def test_a_bar_tilted_from_h_towards_up_has_a_positive_cross_term():
    s = backscatter(np.eye(8)[None], 0.02, 35, ICE, 0, 0)
    assert s[0, 1] == s[1, 0]
    assert s[0, 1].real > 0


def test_reusing_earlier_directions_changes_nothing():
    lattice = discretise(solids.lying_column(2.0, 0.25), (24, 5, 5))
    together = dda.lattice_backscatter(lattice, 94, ICE, [30, 40, 50], np.arange(5, 90, 10))
    alone = dda.lattice_backscatter(lattice, 94, ICE, [50], [65], tolerance=1e-5)
    np.testing.assert_allclose(together[2, 6], alone[0, 0], atol=1e-3 * abs(alone).max())


def test_a_wide_sheet_one_cell_thick_has_the_fields_of_a_slab():
    # Inside a slab the field along it is unchanged, and the one across it is divided by the permittivity.
    lattice = discretise(solids.prism(0.05, 2e-5), (24, 21, 1), surfaces=False)
    (hh, _), (_, vv) = dda.lattice_backscatter(lattice, 35, ICE, [0], [0])[0, 0]
    along = dda.wavenumber(35) ** 2 / (4 * np.pi) * lattice.volume_mm3 * (ICE**2 - 1)
    assert hh == pytest.approx(along, rel=0.01)
    assert vv == pytest.approx(along / ICE**2, rel=0.03)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"occupancy": np.ones((3, 3))}, "occupancy"),
        ({"occupancy": np.zeros((2, 2, 2))}, "filled cell"),
        ({"occupancy": np.full((2, 2, 2), np.nan)}, "0..1"),
        ({"occupancy": np.full((2, 2, 2), 255)}, "0..1"),
        ({"spacing_mm": 0}, "spacing_mm"),
        ({"frequency_ghz": 94e9}, "GHz"),
        ({"refractive_index": 1.78 - 0.002j}, "imaginary"),
        ({"elevation": [30, 40]}, "elevation"),
        ({"azimuth": "north"}, "azimuth"),
    ],
)
def test_bad_input_is_named(change, named):
    good = {"occupancy": np.ones((2, 2, 2)), "spacing_mm": 0.05, "frequency_ghz": 94, "refractive_index": ICE}
    with pytest.raises(InputError, match=named):
        backscatter(**{**good, "elevation": 45, "azimuth": 0, **change})


def test_a_coarse_lattice_warns():
    with pytest.warns(IceFuzzWarning, match="too coarse"):
        backscatter(np.ones((2, 2, 2)), 0.4, 94, ICE, 45, 0)
