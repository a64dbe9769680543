"""Whether ``VSpec`` in RPG's netCDF is read as the combined spectrum or as V."""

import numpy as np
import pytest

from icefuzz_xr import IceFuzzError
from icefuzz_xr.io import open_radar

from ..checks import assert_holds
from ..writer import Radar

pytestmark = pytest.mark.filterwarnings("error::icefuzz_xr.IceFuzzWarning")


def small(zdr, rho=0.99, **settings):
    radar = Radar(
        zdr=(zdr, zdr), **{"times": (0, 1), "gates": (4,), "bins": (32,), "nyquist": (9,)} | settings
    )
    radar.cross *= rho / 0.99
    return radar


def assert_read_rightly(folder, radar, first="combined", **options):
    assert_holds(open_radar(radar.write_netcdf(folder / "a.nc", first, Freq=35), **options), radar)


@pytest.mark.parametrize("zdr", [(1, 4), (0, 1.5), (-3, -1), (-2, 2)], ids=str)
@pytest.mark.parametrize(("first", "software"), [("vv", 559), ("combined", 559), ("combined", 520)])
def test_what_the_first_spectrum_holds_is_told_from_the_data(tmp_path, first, software, zdr):
    radar = Radar(software=software, zdr=zdr)
    assert_holds(open_radar(radar.write_netcdf(tmp_path / "a.nc", first, Freq=35)), radar)


@pytest.mark.parametrize("zdr", [-1, 0, 0.3, 3])
@pytest.mark.parametrize("rho", [0.7, 0.88, 0.92, 1.0])
def test_the_combined_spectrum_is_never_refused_or_taken_for_v(tmp_path, rho, zdr):
    assert_read_rightly(tmp_path, small(zdr, rho))


@pytest.mark.parametrize("software", [559, 520])
def test_a_few_weak_bins_tell_the_scale(tmp_path, software):
    radar = small(0.3, software=software, fill=0.02)
    radar.noise_h[:] = 1
    assert 0 < np.count_nonzero(radar.hh) < 8
    assert_read_rightly(tmp_path, radar)


def test_one_cloudy_profile_among_many_is_found(tmp_path):
    radar = small(2, times=range(150))
    radar.hh[np.arange(150) != 77] = 0
    assert_read_rightly(tmp_path, radar, "vv")


def test_noise_left_in_the_real_part_does_not_rule_the_combined_spectrum_out(tmp_path):
    radar = small(0.5, rho=1)
    radar.noise_h[:] = radar.noise_v[:] = radar.hh[radar.hh > 0].min() / 12
    radar.hh, radar.vv = (
        np.minimum(power, 15 * radar.noise_h[0, 0] * k) for power, k in ((radar.hh, 1), (radar.vv, 0.89))
    )
    radar.cross = (np.sqrt(radar.hh * radar.vv) + radar.noise_h[0, 0]) * (radar.hh > 0) + 0j
    assert_read_rightly(tmp_path, radar)


def test_v_of_spheres_needs_the_user_or_another_file(tmp_path):
    spheres = small(0.05)
    assert_read_rightly(tmp_path, spheres, "vv", v_spectrum="vertical")
    small(2, times=(60, 64)).write_netcdf(tmp_path / "b.nc", "vv", Freq=35)
    assert_holds(open_radar(tmp_path).isel(time=slice(2)), spheres)


def test_data_that_fit_neither_reading_are_refused_unless_it_is_stated(tmp_path):
    with pytest.raises(IceFuzzError, match=r"a\.nc.*correlation above 1.*v_spectrum="):
        assert_read_rightly(tmp_path, small(0, rho=1.3))
    assert_read_rightly(tmp_path, small(0, rho=1.3), v_spectrum="combined", software_version=559)


@pytest.mark.parametrize("snr", [20, 1000])
@pytest.mark.parametrize(("first", "zdr"), [("combined", 0), ("combined", 0.5), ("combined", 6), ("vv", 2.5)])
def test_sampling_noise_does_not_mislead_the_reading(tmp_path, first, snr, zdr):
    """Spectra are averages of 8 complex Gaussian samples of signal and noise, less the mean noise."""
    radar = Radar(fill=1)
    shape, cloudy = (4, 8, *radar.hh.shape), radar.hh > 0
    rng = np.random.default_rng(1)
    common, own, noise_h, noise_v = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
    h = np.sqrt(snr) * common + noise_h
    v = np.sqrt(snr / 10 ** (zdr / 10)) * (0.995 * common + np.sqrt(1 - 0.995**2) * own) + noise_v
    radar.hh, radar.vv = ((np.mean(abs(field) ** 2, axis=0) - 1) * cloudy for field in (h, v))
    radar.cross = np.mean(h.conj() * v, axis=0) * cloudy
    radar.noise_h[:] = radar.noise_v[:] = 1
    assert_read_rightly(tmp_path, radar, first)
