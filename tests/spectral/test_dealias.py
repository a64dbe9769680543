import numpy as np
import pytest
import xarray as xr

from icefuzz_xr import Status, from_spectra
from icefuzz_xr.spectral import moments, polarimetric, velocity

from .gaussians import spectra

SPECTRA = ["spectrum_hh", "spectrum_vv", "cross_re", "cross_im"]


def unsure(ds):
    return (ds.status.values & Status.UNSURE_DEALIASING) > 0


@pytest.mark.parametrize("chirp", [1, 2, 3])
def test_two_bands_fix_the_folds_without_continuity(chirp):
    mean = np.random.default_rng(0).uniform(-30, 30, (20, 25))
    np.testing.assert_allclose(moments(spectra(mean, chirp=chirp)).mean_velocity, [mean, mean], atol=0.01)


@pytest.mark.parametrize("w_lag", [-0.1, 0.15, 0.3, 0.6])
@pytest.mark.parametrize("speed", [-25, -15, 3, 15, 25])
def test_large_particles_that_fall_faster_at_ka_do_not_mislead(w_lag, speed):
    bulk = moments(spectra(np.full(30, speed), w_lag=w_lag))
    np.testing.assert_allclose(bulk.mean_velocity[:, 0, 10], [speed, speed + w_lag], atol=0.01)


def test_a_pointing_error_that_mimics_a_fold_is_right_in_moderate_wind_and_unsure_in_a_gale():
    speed = np.array([[-15.0], [3], [15], [25]]) + np.zeros(30)
    bulk = moments(spectra(speed, w_lag=-0.35))
    np.testing.assert_allclose(bulk.mean_velocity[0, :3], speed[:3], atol=0.01)
    assert unsure(bulk).mean(axis=1).tolist() == [0, 0, 0, 1]


def test_two_modes_whose_means_fit_a_fold_64_m_s_away():
    speed = np.arange(-30.0, 31, 4)[:, None] + np.zeros(20)
    large, small = spectra(speed - 0.8, width=0.2), spectra(speed, width=0.15, dbz=-5)
    weaker_at_w = xr.DataArray([1, 0.07], dims="band")
    both = large.assign(
        {name: large[name].fillna(0) * weaker_at_w + small[name].fillna(0) for name in SPECTRA}
    )
    bulk = moments(both)
    np.testing.assert_allclose(bulk.mean_velocity.diff("band"), 0.46, atol=0.03)
    np.testing.assert_allclose(bulk.mean_velocity[0], speed - 0.61, atol=0.01)


@pytest.mark.parametrize("cropped", ["Ka", "W"])
def test_a_cropped_band_guides_the_folded_one(cropped):
    def band(velocity):
        offset = (velocity + 13 + 4) % 8 - 4  # The other band's Nyquist velocity is 4 m/s.
        hh = np.where(abs(offset) < 1.5, np.exp(-0.5 * (offset / 0.4) ** 2), 0)
        coords = {"time": [np.datetime64("2021-01-26")], "range": [3000.0], "doppler": velocity}
        return xr.Dataset({"spectrum_hh": (("time", "range", "doppler"), hh[None, None])}, coords)

    axes = {name: np.arange(-320, -200) if name == cropped else np.arange(-80, 80) for name in ("Ka", "W")}
    pol = polarimetric(from_spectra({name: band(0.05 * axes[name]) for name in axes}, elevation=45))
    np.testing.assert_allclose(pol.mean_velocity, -13, atol=0.01)
    assert int(pol.dsr_hh.count()) >= 57
    np.testing.assert_allclose(pol.dsr_hh.dropna("doppler"), 0.85, atol=0.01)


@pytest.mark.parametrize("band", ["Ka", "W"])
@pytest.mark.parametrize("sign", [-1, 1])
def test_one_band_follows_the_wind_up_from_the_ground(band, sign):
    mean = sign * np.linspace(1, 35, 90)
    bulk = moments(spectra(mean, bands=[band], chirp=np.repeat([1, 2, 3], 30), first_range=120))
    np.testing.assert_allclose(bulk.mean_velocity[0, 0], mean, atol=0.01)
    assert not unsure(bulk).any()


def test_one_band_is_unsure_of_a_cloud_far_from_any_anchor():
    mean = np.r_[np.full(10, -2.0), np.full(70, np.nan), np.linspace(-18, -23, 20)]
    bulk = moments(spectra(mean, bands=["W"], chirp=np.repeat([1, 3], 50), first_range=120))
    assert unsure(bulk)[0].tolist() == [False] * 80 + [True] * 20
    np.testing.assert_allclose(np.diff(bulk.mean_velocity[0, 0, 80:]), np.diff(mean[80:]), atol=0.01)


def test_bands_that_no_fold_reconciles_are_unsure():
    assert unsure(moments(spectra([-2.0], chirp=1, w_lag=7))).all()


@pytest.mark.parametrize("bands", [["Ka"], ["W"], ["Ka", "W"]])
def test_spectra_that_straddle_the_edge_come_out_whole(bands):
    nyquist = 4.0 if bands == ["W"] else 10.74
    ds = spectra(nyquist + np.linspace(-2, 2, 41), bands=bands)
    pol = polarimetric(ds, snr_min=None).isel(band=0, time=0)
    np.testing.assert_array_equal(pol.zdr.count("doppler"), ds.spectrum_hh[0, 0].count("doppler"))
    offset = (velocity(pol) - pol.mean_velocity).where(pol.zdr.notnull())
    assert float(abs(offset).max()) < 4.6 * 0.35
    np.testing.assert_allclose(pol.spectral_width, 0.35, atol=0.003)


def test_a_weak_second_mode_across_the_edge_stays_with_the_first():
    main, weak = spectra([-9.5], width=0.15), spectra([-11.7], width=0.1, dbz=-27)
    both = main.assign({name: main[name].fillna(weak[name]) for name in SPECTRA})
    pol = polarimetric(both).squeeze(["time", "range"])
    speeds = velocity(pol).values[pol.dsr_hh.notnull().values]
    assert -12.2 < speeds.min() < -11.8
    assert -9.2 < speeds.max() < -8.7


@pytest.mark.parametrize("speed", [-9.7, 9.6])
def test_a_masked_tail_across_the_edge_does_not_spoil_the_moments(speed):
    ds = spectra([speed], bands=["Ka"], noise=5e-3)
    assert ds.spectrum_hh[0, 0, 0, [0, -1]].notnull().all()
    bulk = moments(ds).squeeze()
    assert (float(bulk.mean_velocity), float(bulk.spectral_width)) == pytest.approx((speed, 0.35), abs=0.002)


def test_a_noise_floor_in_every_bin_does_not_hide_the_edge():
    ds = spectra([-1.0, -10.7], noise=np.nan)
    floor = 1e-5 * np.random.default_rng(1).gamma(20, 1 / 20, ds.spectrum_hh.shape)
    pol = polarimetric(ds.assign(spectrum_hh=ds.spectrum_hh.fillna(0) + floor))
    np.testing.assert_allclose(pol.mean_velocity[:, 0], [[-1, -10.7]] * 2, atol=0.02)
    assert float(pol.velocity_start[0, 0]) == pytest.approx(-64 * 0.1678)


def test_without_dealiasing_velocities_are_as_recorded():
    bulk = moments(spectra([-15.0]), dealias=False)
    np.testing.assert_allclose(bulk.mean_velocity.squeeze(), [-15 + 128 * 0.1678, -15 + 2 * 8], atol=0.01)


def test_one_bin_spectra_pair_without_a_bin_width_factor():
    full = spectra([-15.0, -15.2])
    recorded = moments(full, dealias=False).mean_velocity
    one_bin = full.drop_dims("doppler").assign(
        {name: full[name].sum("doppler").expand_dims(doppler=[0]) for name in SPECTRA}
    )
    one_bin = one_bin.assign_coords(
        velocity_start=recorded.variable,
        velocity_step=(full.velocity_step * full.n_doppler).variable,
        n_doppler=xr.ones_like(full.n_doppler).variable,
    )
    pol = polarimetric(one_bin)
    np.testing.assert_allclose(pol.dsr_hh.squeeze(), 3.0, atol=0.01)
    np.testing.assert_allclose(velocity(pol).squeeze(), [-15, -15.2], atol=0.01)
