import numpy as np
import pytest
import xarray as xr

from icefuzz_xr import IceFuzzError, Status, simulate
from icefuzz_xr.spectral import moments, polarimetric, regrid, velocity

from .gaussians import spectra

SPECTRA = ["spectrum_hh", "spectrum_vv", "cross_re", "cross_im"]
CLEAR = [np.nan] * 6


def cloud(mean, **options):
    """Give spectra whose power differs by several dB from gate to gate."""
    ds = spectra(mean, **options)
    power = xr.DataArray(1 + 2.0 * (np.arange(ds.sizes["range"]) % 3), dims="range")
    return ds.assign({name: ds[name] * power for name in SPECTRA})


def recorded(truth, mean, sign=-1):
    """Put each bin ``sign`` gates farther out per fold. What leaves the gates is lost."""
    mean = xr.DataArray(np.atleast_2d(mean), dims=("time", "range"))
    folds = np.rint((mean - velocity(truth)) / (truth.n_doppler * truth.velocity_step))
    out = truth.assign_attrs(gate_shift_Ka=sign, gate_shift_W=sign)
    for name in SPECTRA:
        parts = [truth[name].where(folds == fold).shift(range=sign * fold) for fold in range(-5, 6)]
        parts = xr.concat(parts, "fold", coords="minimal", compat="override")
        out[name] = parts.sum("fold", min_count=1)
    return out


def test_an_echo_that_approaches_too_fast_was_recorded_farther_out():
    ds = spectra([np.nan, np.nan, -7.0, np.nan, np.nan])
    for name in SPECTRA:
        ds[name][1] = ds[name][1].shift(range=1).values
    bulk = moments(ds.assign_attrs(gate_shift_W=-1)).isel(time=0)
    assert bulk.ze.notnull().values.tolist() == [[False, False, True, False, False]] * 2


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("shear", [0, -0.3, 0.3])
def test_folded_and_straddling_echoes_come_back(sign, shear):
    mean = np.arange(-24, 24, 0.7)[:, None] + np.r_[CLEAR, shear * np.arange(12), CLEAR]
    truth = cloud(mean)
    ds, expected = recorded(truth, mean, sign), polarimetric(truth)
    assert float(abs(polarimetric(ds, gate_shift=0).dwr - expected.dwr).median()) > 1
    xr.testing.assert_allclose(polarimetric(ds), expected, atol=1e-4)
    xr.testing.assert_allclose(polarimetric(ds.drop_attrs(), gate_shift=sign), expected, atol=1e-4)


def test_one_band_with_a_wrong_fold_keeps_its_spectra_whole_and_says_so():
    mean = np.r_[CLEAR, np.linspace(-19, -22, 12), CLEAR]
    truth = cloud(mean, bands=["W"])
    bulk = moments(recorded(truth, mean)).squeeze().dropna("range", subset=["ze"])
    np.testing.assert_allclose(bulk.ze, moments(truth).ze.squeeze().dropna("range"), atol=1e-4)
    assert (bulk.status & Status.UNSURE_DEALIASING).all()


@pytest.mark.parametrize("speed", [-14.0, -12.0, 7.0])
def test_chirp_borders_get_neither_twice_the_power_nor_a_gap(speed):
    # Each chirp sees the whole beam, and the radar keeps a stretch of each.
    mean = np.r_[CLEAR, np.full(16, speed), CLEAR]
    parts = [(spectra(mean, chirp=1), slice(14)), (spectra(mean, chirp=2), slice(14, None))]
    truth = xr.concat([ds.isel(range=kept) for ds, kept in parts], "range")
    ds = xr.concat([recorded(ds, mean).isel(range=kept) for ds, kept in parts], "range")
    bulk = moments(ds)
    np.testing.assert_allclose(bulk.ze, moments(truth).ze, atol=1e-4)
    incomplete = np.flatnonzero(bulk.status & Status.INCOMPLETE_ECHO).tolist()
    assert incomplete == {-14.0: [13], -12.0: [13], 7.0: [14]}[speed]
    for pol in (polarimetric(ds), polarimetric(regrid(ds))):
        assert (
            np.flatnonzero(pol.zdr[0].count("doppler") * (pol.dsr_hh.count("doppler") == 0)).tolist()
            == incomplete
        )


def test_a_cloud_that_ends_below_a_chirp_border_is_not_drawn_up_to_it():
    mean = np.r_[CLEAR, np.full(4, -7.0), CLEAR]
    truth = cloud(mean, chirp=np.repeat([2, 3], [11, 5]))
    np.testing.assert_allclose(moments(recorded(truth, mean)).ze, moments(truth).ze, atol=1e-4)


@pytest.mark.parametrize("gates", [[9], [7, 12, 14]])
def test_gates_without_their_neighbours_stay_as_recorded_and_are_flagged(gates):
    mean = np.full(20, -15.0)
    ds = recorded(cloud(mean), mean).isel(range=gates)
    bulk = moments(ds)
    np.testing.assert_allclose(bulk.ze, moments(ds, gate_shift=0).ze)
    assert (bulk.status & Status.UNSURE_DEALIASING).all()


def test_echoes_that_meet_in_one_gate_add_up():
    ds = spectra([np.nan, 0.0, -7.9, np.nan]).assign_attrs(gate_shift_W=-1)
    bulk = moments(ds).sel(band="W").squeeze()
    assert bulk.ze.notnull().values.tolist() == [False, True, False, False]
    assert float(10 ** (bulk.ze[1] / 10)) == pytest.approx(float(ds.spectrum_hh[1].sum()), rel=1e-5)


def test_the_shift_is_made_once_and_only_with_dealiasing():
    mean = np.r_[CLEAR, np.linspace(-10, -14, 8), CLEAR]
    ds = recorded(cloud(mean), mean)
    expected = polarimetric(ds).reflectivity
    for again in ({}, {"gate_shift": -1}, {"gate_shift": -1, "dealias": True}):
        np.testing.assert_allclose(polarimetric(regrid(ds), **again).reflectivity, expected, atol=1e-4)
    with pytest.raises(IceFuzzError, match="already corrected"):
        polarimetric(regrid(ds), gate_shift=1)
    xr.testing.assert_equal(polarimetric(ds, dealias=False), polarimetric(ds.drop_attrs(), dealias=False))
    xr.testing.assert_identical(polarimetric(ds.chunk(range=3)).compute(), polarimetric(ds))
    assert polarimetric(ds.isel(time=slice(0))).zdr.size == 0


def test_thinned_gates_are_not_taken_for_neighbours():
    sky = simulate.spectra(n_profiles=1, noise="none").compute()
    whole, thinned = (polarimetric(ds) for ds in (sky, sky.isel(range=slice(None, None, 4))))
    flagged = thinned.status & Status.UNSURE_DEALIASING > 0
    assert flagged.sum() > 10
    assert not (abs(thinned.dwr - whole.dwr).where(~flagged) > 0.01).any()
