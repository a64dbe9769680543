"""The parts of the simulator, each against theory or a peer."""

import miepython
import numpy as np
import pytest

from icefuzz_xr.simulate import air, receiver, scatterers

SEA_LEVEL = {"density": np.array(1.225), "viscosity": np.array(1.789e-5)}


def test_air_matches_the_standard_atmosphere():
    height = np.arange(0.0, 5001, 50)
    temperature = 288.15 - 0.0065 * height
    np.testing.assert_allclose(air.density(height, temperature)[[0, -1]], [1.225, 0.7361], rtol=2e-3)
    np.testing.assert_allclose(air.viscosity(temperature)[[0, -1]], [1.789e-5, 1.628e-5], rtol=2e-3)
    np.testing.assert_allclose(air.saturation_humidity(np.array([273.15, 293.15])), [4.85, 17.3], rtol=5e-3)


@pytest.mark.parametrize(("diameter_mm", "measured"), [(0.1, 0.27), (0.5, 2.06), (1.0, 4.03)])
def test_spheres_fall_like_measured_water_drops(diameter_mm, measured):
    """Gunn and Kinzer's drops. The drag law is tuned to ice, and is good to some 20 % on smooth spheres."""
    mass, area = np.pi / 6 * diameter_mm**3, np.pi / 4 * diameter_mm**2
    assert scatterers.ice_fall_speed(mass, diameter_mm, area, **SEA_LEVEL) == pytest.approx(measured, rel=0.2)


def test_a_tiny_sphere_obeys_stokes():
    mass, area = np.pi / 6 * 0.005**3, np.pi / 4 * 0.005**2
    stokes = 1000 * 9.81 * 5e-6**2 / (18 * 1.789e-5)
    # The law's drag at low Reynolds number is 22.4 / Re, against Stokes's 24 / Re.
    assert scatterers.ice_fall_speed(mass, 0.005, area, **SEA_LEVEL) == pytest.approx(
        stokes * 24 / 22.4, rel=0.02
    )


@pytest.mark.parametrize(("band", "wavelength"), [("Ka", 8.565), ("W", 3.189)])
def test_drops_scatter_as_miepython_says(band, wavelength):
    diameter, index = np.array([0.15, 0.7, 1.7, 5.0]), scatterers.WATER[band]
    q_back = miepython.efficiencies(index.conjugate(), diameter, wavelength)[2]
    found = scatterers.sphere_cross_section(diameter, wavelength, index)
    np.testing.assert_allclose(found, q_back * np.pi * diameter**2 / 4, rtol=1e-3)


def test_the_size_distribution_does_not_depend_on_how_the_table_is_spaced():
    """The mass-weighted mean of a gamma distribution is D0 (4 + mu) / (3.67 + mu)."""
    for size in (np.geomspace(0.02, 20, 300), np.linspace(0.02, 20, 3000)):
        (number,) = scatterers.concentration(size, np.array([1.5]), mu=2)
        assert np.average(size, weights=number * size**3) == pytest.approx(1.5 * 6 / 5.67, rel=0.01)


def test_an_infinite_size_gives_a_power_law():
    size = np.geomspace(0.02, 20, 301)
    (number,) = scatterers.concentration(size, np.array([np.inf]), mu=-4)
    assert number[200] / number[100] == pytest.approx(1e-3, rel=1e-3)  # Per decade, N(D) dD falls as D^-3.


@pytest.mark.parametrize("n_averages", [1, 12])
def test_sampling_noise_matches_averaged_periodograms(n_averages):
    rng, n = np.random.default_rng(0), 100_000
    cross = 0.9 * np.sqrt(3 * 2) * np.exp(0.5j)
    white = rng.standard_normal((2, n, n_averages)) + 1j * rng.standard_normal((2, n, n_averages))
    h, v = np.tensordot(np.linalg.cholesky([[3, cross.conjugate()], [cross, 2]]), white / np.sqrt(2), 1)
    expected = np.stack([abs(h) ** 2, abs(v) ** 2, (h.conj() * v).real, (h.conj() * v).imag]).mean(axis=-1)

    mean = np.tile([3, 2, cross.real, cross.imag], (n, 1))
    drawn = receiver.wishart(rng, mean, np.full(n, n_averages)).T
    np.testing.assert_allclose(drawn.mean(axis=1), mean[0], rtol=0.015)
    np.testing.assert_allclose(np.cov(drawn), np.cov(expected), rtol=0.05)
