import numpy as np
import pytest
import xarray as xr

import icefuzz_xr as ix
from icefuzz_xr.metadata import SPECTRA
from tests import no_compute

from . import gaussians


@pytest.fixture(scope="module")
def simulated():
    return ix.simulate.spectra(radar=ix.simulate.TINY, n_profiles=7, gate_shift=0).compute()


def test_an_empty_bin_is_zero_power(simulated):
    out = simulated.spectral.average(time=3)
    for window, rows in enumerate([slice(3), slice(3, 6), slice(6, 7)]):
        part, got = simulated.isel(time=rows), out.isel(time=window)
        for name in SPECTRA:
            np.testing.assert_allclose(got[name].fillna(0), part[name].fillna(0).mean("time"), 1e-4, 1e-8)
        np.testing.assert_array_equal(got.spectrum_hh.isnull(), part.spectrum_hh.isnull().all("time"))
        np.testing.assert_allclose(got.noise_h, part.noise_h.mean("time"), rtol=1e-6)
        np.testing.assert_array_equal(got.n_averages, simulated.n_averages * part.sizes["time"])
        assert got.elevation == 45 and got.time == part.time.mean() and got.lwp == part.lwp.mean()
    assert (simulated.spectrum_hh[:, :3].mean("time") > 1.26 * out.spectrum_hh[:, 0]).any()


@pytest.mark.parametrize("sizes", [{"time": 5}, {"time": "8s", "range": "1km"}, {"range": 4}])
def test_chunks_and_files_do_not_show(simulated, sizes, tmp_path):
    lazy = ix.open_radar(ix.simulate.write_lv0(simulated, tmp_path), chunks=2)
    with no_compute():
        outs = [ds.spectral.average(**sizes) for ds in (lazy, lazy.isel(time=slice(None, None, -1)))]
    whole = lazy.compute().spectral.average(**sizes)
    for out in outs:
        xr.testing.assert_allclose(out.sortby("time").compute(), whole)
    assert outs[0].spectral.polarimetric().fuzzy.classify("setup3").habit.any()


@pytest.mark.parametrize("regridded", [False, True])
def test_folded_echoes_meet_on_their_true_velocities(regridded):
    # Each window holds both chirps, and echoes on both sides of a Nyquist velocity.
    mean = np.array([[-10.0, -10.4, -10.8, -11.2, -11.6, -12.0], [-11.0, -11.4, -11.8, -12.2, -12.6, -13.0]])
    ds = gaussians.spectra(mean, chirp=[2, 3, 3, 3, 3, 2], noise=1e-9)
    given = ds.spectral.regrid(interpolation="average") if regridded else ds
    pol = given.spectral.average(time=2, range=3).spectral.polarimetric().isel(time=0)
    width = np.sqrt(0.35**2 + mean[:, :3].var())
    np.testing.assert_allclose(pol.mean_velocity, [[-10.9, -12.1]] * 2, atol=0.01)
    np.testing.assert_allclose(pol.spectral_width, width, atol=0.015)
    np.testing.assert_allclose(pol.ze.sel(band="Ka"), 0, atol=0.01)
    np.testing.assert_allclose(pol.dwr + gaussians.K2_DB, gaussians.TRUTH["dsr_hh"], atol=0.01)
    np.testing.assert_allclose(pol.zdr.median(["range", "doppler"]), gaussians.TRUTH["zdr"], atol=1e-3)


def test_noise_and_averages_follow_the_bin_width():
    ds = gaussians.spectra([[-2.0, -2.0]], chirp=[2, 3], bands=["Ka"], noise=1.0)
    ds = ds.assign_coords(n_averages=(("band", "range"), [[10, 20]]))
    out = ds.spectral.average(range=2)
    assert out.velocity_step == 0.1261 and out.n_doppler == 256 and out.n_averages == 30
    np.testing.assert_allclose(out.noise_h, (1 + 0.1261 / 0.1678) / 2, rtol=1e-6)


def test_echoes_are_moved_back_before_gates_are_joined():
    chirp = ix.simulate.Chirp(2000, 50, 40, 128, 0.2522, 0.0940, 56)
    layers, scene = [ix.simulate.Layer("plate", 1800, 2400)], {"n_profiles": 1, "noise": "none"}
    true, shifted = (
        ix.simulate.spectra(layers, radar=ix.simulate.Radar((chirp,)), gate_shift=shift, **scene).compute()
        for shift in (0, -1)
    )
    expected = true.spectrum_hh.sum("doppler").coarsen(range=4).mean()
    assert not np.allclose(shifted.spectrum_hh.sum("doppler").coarsen(range=4).mean(), expected, rtol=0.05)
    out = shifted.spectral.average(range=4)
    np.testing.assert_allclose(out.spectrum_hh.sum("doppler"), expected, rtol=1e-3, atol=1e-6)
    xr.testing.assert_equal(out.spectral.moments(gate_shift=-1).ze, out.spectral.moments().ze)
    with pytest.raises(ix.InputError, match="already"):
        true.spectral.average(range=4).spectral.moments(gate_shift=-1)


@pytest.mark.parametrize(
    ("elevation", "azimuth", "counts"),
    [
        ([45, 45, 90, 90, 45, 45], [0] * 6, [2, 2, 2]),
        ([45] * 6, [359.8, 0.1, 359.8, 40, 40, 40], [3, 3]),
        ([90] * 6, [0, 60, 120, 180, 240, 300], [6]),
        ([45, 45.2, 45.4, 45.6, 45.8, 46], [0] * 6, [3, 3]),
        ([45, np.nan, np.nan, 45, 45, 45], [0] * 6, [1, 2, 3]),
    ],
)
def test_pointings_are_never_mixed(elevation, azimuth, counts):
    ds = gaussians.spectra(np.full((6, 1), -2.0))
    ds = ds.assign_coords(elevation=("time", np.array(elevation, float)), azimuth=("time", azimuth))
    for time in (6, "1h"):
        out = ds.spectral.average(time=time)
        assert out.n_profiles.values.tolist() == counts
    assert out.azimuth[0] in (0, 359.9) or elevation[0] == 90


def test_a_band_without_a_record_is_not_zero_power():
    ds = gaussians.spectra(np.full((2, 4), -2.0))
    gap = ds.where((ds.band == "Ka") | (ds.time == ds.time[0])).assign_coords(n_averages=10)
    out = gap.spectral.average(time=2).isel(time=0)
    np.testing.assert_allclose(out.spectrum_hh, ds.spectrum_hh[:, 0], rtol=1e-6)
    assert out.n_averages[:, 0].values.tolist() == [20, 10]


def test_rain_and_the_ice_mask_are_not_averaged_away():
    ds = gaussians.spectra(np.full((4, 1), -2.0))
    ds = ds.assign(rain=("time", [0.0, 1, 0, 0]), ice_mask=(("time", "range"), [[1.0], [1], [0], [1]]))
    status = ds.spectral.average(time=4).spectral.polarimetric().status.item()
    assert status & ix.Status.PRECIPITATION and status & ix.Status.NOT_ICE


def test_raw_spectra_keep_their_noise_and_remove_it_later():
    raw = ix.simulate.spectra(radar=ix.simulate.TINY, n_profiles=4, noise="raw").compute()
    raw = raw.assign(noise_h=raw.noise_h * np.nan, noise_v=raw.noise_v * np.nan)
    out = raw.spectral.average(time=4)
    np.testing.assert_allclose(out.spectrum_hh[:, 0], raw.spectrum_hh.mean("time"), rtol=1e-5)
    truth = ix.simulate.TINY.gates(["Ka", "W"]).noise
    assert np.median(out.spectral.remove_noise().noise_h[:, 0] / truth) == pytest.approx(1, abs=0.02)
    mixed = xr.concat([raw.isel(time=[0]), raw.isel(time=[1]).spectral.remove_noise()], "time")
    with pytest.raises(ix.InputError, match="remove_noise"):
        mixed.spectral.average(time=2)


def test_echoes_that_fit_no_one_spectrum_are_not_lost_in_silence():
    ds = gaussians.spectra([[-1.0], [-1.0]], bands=["W"]).spectral.regrid()
    ds = ds.assign_coords(velocity_start=ds.velocity_start + np.array([[0.0], [16.0]]))
    with pytest.warns(ix.IceFuzzWarning, match="farther apart"):
        ds.spectral.average(time=2)


def test_moments_are_weighted_by_power_across_a_fold():
    ds = gaussians.spectra([[0.0], [0.0]], bands=["W"]).isel(doppler=[0])
    gate = ("band", "time", "range")
    ds = ds.assign(spectrum_hh=((*gate, "doppler"), [[[[3.0]], [[1.0]]]])).assign_coords(
        velocity_start=(gate, [[[-3.8], [3.8]]]), velocity_step=ds.velocity_step * 128, n_doppler=1
    )
    out = ds.spectral.average(time=2)
    assert out.spectrum_hh == 2 and out.velocity_start.item() == pytest.approx(-3.9)


def test_one_band_and_one_gate_stay_selected(simulated):
    out = simulated.sel(band="W").isel(range=8).spectral.average(time=7)
    assert out.spectrum_hh.dims == ("time", "doppler")
    np.testing.assert_allclose(out.spectrum_hh.sum(), simulated.spectrum_hh[1, :, 8].sum() / 7, rtol=1e-5)


def test_ratios_are_refused(simulated):
    with pytest.raises(ix.InputError, match="before polarimetric"):
        simulated.spectral.polarimetric().spectral.average(time=2)
