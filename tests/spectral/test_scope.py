import numpy as np
import pytest

from icefuzz_xr import Status
from icefuzz_xr.spectral import polarimetric

from .gaussians import spectra, with_air


def flagged(ds, flag, **options):
    return (polarimetric(ds, **options).status.values & flag) > 0


def test_cold_ice_aloft_has_no_flag():
    assert not polarimetric(with_air(spectra([-2.0, np.nan]))).status.any()


@pytest.mark.parametrize(("name", "values"), [("rain", [0, 1, np.nan]), ("rain_rate", [0, 0.3, np.nan])])
def test_a_rain_sensor_flags_its_whole_profile(name, values):
    ds = with_air(spectra(np.full((3, 2), -2.0))).assign({name: ("time", values)})
    assert flagged(ds, Status.PRECIPITATION).tolist() == [[False] * 2, [True] * 2, [False] * 2]


def test_echo_that_reaches_the_ground_is_precipitation_but_virga_and_clutter_are_not():
    mean = np.full((3, 20), -2.0)
    mean[1, :6] = mean[2, 1:] = np.nan
    ds = with_air(spectra(mean, first_range=120))
    assert flagged(ds, Status.PRECIPITATION).all(axis=1).tolist() == [True, False, False]
    assert not flagged(ds, Status.PRECIPITATION, precipitation_dbz=5).any()
    assert not flagged(with_air(spectra(mean, first_range=120, dbz=-30)), Status.PRECIPITATION).any()


def test_a_melting_layer_needs_echo_through_the_freezing_level():
    mean = np.full((2, 20), -2.0)
    mean[1, 5:12] = np.nan
    ds = with_air(spectra(mean, first_range=1000), surface=273.15 + 6)  # 0 °C at 1000 m.
    warm = ds.height.values < 1000
    assert warm[0].sum() == 8
    np.testing.assert_array_equal(flagged(ds, Status.ABOVE_FREEZING), warm)
    np.testing.assert_array_equal(flagged(ds, Status.ABOVE_MELTING_LAYER), ~warm & np.c_[[True, False]])


def test_high_lwp():
    ds = with_air(spectra([[-2.0], [-2.0]])).assign(lwp=("time", [150.0, 250.0]))
    assert flagged(ds, Status.HIGH_LWP).ravel().tolist() == [False, True]
    assert flagged(ds, Status.HIGH_LWP, lwp_max=100).all()


def test_without_an_environment_dsr_is_uncorrected_and_flagged():
    ds = with_air(spectra([[-2.0], [-2.0]]))
    ds["temperature"][1] = np.nan
    pol = polarimetric(ds)
    assert flagged(ds, Status.NO_ENVIRONMENT).ravel().tolist() == [False, True]
    assert float(pol.dsr_hh[1].median()) == pytest.approx(3.0, abs=0.05)
    assert float(pol.dsr_hh[0].median()) < 2.5
    assert flagged(spectra([-2.0]), Status.NO_ENVIRONMENT).all()


def test_ice_mask():
    ds = with_air(spectra([-2.0] * 3)).assign(ice_mask=(("time", "range"), [[1, 0, np.nan]]))
    assert flagged(ds, Status.NOT_ICE).tolist() == [[False, True, False]]


@pytest.mark.parametrize("unknown", [np.nan, -999.0, np.inf, 9.96921e36])
@pytest.mark.parametrize("lazy", [False, True])
def test_an_unknown_elevation_is_flagged_and_gives_no_heights(unknown, lazy):
    ds = with_air(spectra([[-2.0], [-2.0]])).drop_vars("height")
    ds = ds.assign_coords(elevation=("time", [45.0, unknown]))
    ds = ds.chunk(time=1) if lazy else ds
    assert flagged(ds, Status.OFF_ELEVATION).ravel().tolist() == [False, True]
    assert flagged(ds, Status.NO_ENVIRONMENT).ravel().tolist() == [False, True]
