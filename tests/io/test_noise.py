"""Hildebrand and Sekhon's method, on peaks in noise of a known level."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from icefuzz_xr import IceFuzzError
from icefuzz_xr.io import open_radar, remove_noise
from tests import no_compute

from .writer import Radar

NOISE_H, NOISE_V, AVERAGES = 1e-4, 2e-4, 20


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    """Gate 0 is clear, gate 1 has a peak, and gate 2 one that straddles the edge. ZDR is 3.01 dB."""
    radar = Radar(compression=0, gates=(2, 1), bins=(256, 128), nyquist=(9, 4), times=range(100))
    rng, k = np.random.default_rng(0), np.arange(256)
    exists = k < radar.n_bins[:, None]
    peaks = np.exp(-0.5 * (np.array([k + 999, k - 100, (k + 64) % 128 - 64]) / 3) ** 2) * exists * 0.1
    speckle = rng.gamma(AVERAGES, 1 / AVERAGES, (2, *radar.hh.shape)) * exists
    radar.hh, radar.vv = peaks + NOISE_H * speckle[0], peaks / 2 + NOISE_V * speckle[1]
    radar.cross = np.broadcast_to(peaks * 0.7 + 0j, radar.hh.shape)
    return radar.write(tmp_path_factory.mktemp("noisy") / "a.LV0"), peaks


def test_readers_find_and_subtract_the_noise(noisy):
    path, peaks = noisy
    ds = open_radar(path, chunks=None).squeeze("band")
    # The method counts a little of each peak's skirt as noise.
    assert_allclose(ds.noise_h.mean("time"), NOISE_H, 0.02)
    assert_allclose(ds.noise_v.mean("time"), NOISE_V, 0.02)
    hh, vv = ds.spectrum_hh.values, ds.spectrum_vv.values
    assert np.isfinite(hh[:, peaks > 3 * NOISE_H]).all()
    assert np.isfinite(hh[:, peaks < 1e-3 * NOISE_H]).mean() < 0.005
    core = peaks > 10 * NOISE_H
    assert_allclose(hh[:, core].mean(axis=0), peaks[core], atol=0.1 * NOISE_H)
    assert_allclose(10 * np.log10(hh[:, core].mean(axis=0) / vv[:, core].mean(axis=0)), 3.01, atol=0.2)


def test_noise_equals_the_papers_procedure(noisy):
    raw = open_radar(noisy[0], remove_noise=False).sel(band="Ka").isel(time=slice(10), range=1).compute()
    expected = []
    for spectrum in raw.spectrum_hh.values.astype(float):
        while spectrum.var() > spectrum.mean() ** 2 / AVERAGES:
            spectrum = np.delete(spectrum, spectrum.argmax())
        expected.append(spectrum.mean())
    assert_allclose(remove_noise(raw).noise_h, expected, 1e-6)


@pytest.mark.parametrize("chunks", [None, {"time": 30, "range": 2}])
def test_removing_later_gives_the_same_and_twice_changes_nothing(noisy, chunks):
    raw = open_radar(noisy[0], remove_noise=False, chunks=chunks)
    assert raw.attrs["noise_removed"] == "no" and raw.noise_h.isnull().all()
    with no_compute():
        once = remove_noise(raw)
    assert once.attrs["noise_removed"] == "yes" and bool(once.spectrum_hh.chunks) == bool(chunks)
    xr.testing.assert_equal(once, open_radar(noisy[0]))
    xr.testing.assert_equal(remove_noise(once), once)


def test_spectra_without_noise_stay_whole():
    power = np.full(64, np.nan)
    power[10:20] = np.linspace(1, 1.1, 10)
    ds = remove_noise(xr.Dataset({"spectrum_hh": ("doppler", power)}), n_averages=AVERAGES)
    assert_array_equal(ds.spectrum_hh, power.astype(np.float32))
    assert ds.noise_h.isnull()


def test_what_is_missing_is_named():
    ds = xr.Dataset({"spectrum_hh": ("doppler", np.ones(16))})
    for n_averages in (None, 0):
        with pytest.raises(IceFuzzError, match="n_averages="):
            remove_noise(ds, n_averages=n_averages)
    with pytest.raises(IceFuzzError, match="spectrum_hh"):
        remove_noise(ds.rename(spectrum_hh="power"), n_averages=5)
