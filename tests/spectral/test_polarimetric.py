import numpy as np
import pytest
import xarray as xr

import icefuzz_xr as ix
from icefuzz_xr import formulas
from icefuzz_xr.spectral import moments, polarimetric, regrid, velocity
from icefuzz_xr.spectral.options import Keywords, Options

from .. import no_compute
from .gaussians import K2_DB, TRUTH, spectra, true_sldr, with_air

SPECTRA = ["spectrum_hh", "spectrum_vv", "cross_re", "cross_im"]


def assert_truth_in_core(pol, mean, width=0.35):
    core = abs(velocity(pol) - xr.DataArray(np.atleast_2d(mean), dims=("time", "range"))) < 1.5 * width
    core = core.transpose("time", "range", "doppler").values
    assert (core.sum(axis=-1) >= 6).all()
    for band in (0, 1):
        one = pol.isel(band=band)
        np.testing.assert_allclose(one.zdr.values[core], TRUTH["zdr"][band], atol=0.05)
        np.testing.assert_allclose(one.phi_bs.values[core], TRUTH["phi_bs"][band], atol=0.2)
        np.testing.assert_allclose(one.sldr.values[core], true_sldr(band), atol=0.2)
        np.testing.assert_allclose(one.rho_hv.values[core], TRUTH["rho_hv"][band], atol=1e-4)
    np.testing.assert_allclose(pol.dsr_hh.values[core], TRUTH["dsr_hh"], atol=0.2)
    np.testing.assert_allclose(pol.dsr_vv.values[core], TRUTH["dsr_hh"] + 1.0, atol=0.2)


def attenuated(ds):
    """Weaken the spectra by what itur itself gives for the air of ``with_air``."""
    from itur.models import itu676

    air, version = ds.isel(time=0), itu676.get_version()
    dry = air.pressure - air.absolute_humidity * air.temperature / 216.7
    itu676.change_version(10)
    try:
        gamma = [
            itu676.gamma_exact(f, dry.values, air.absolute_humidity.values, air.temperature.values).value
            for f in (35, 94)
        ]
    finally:
        itu676.change_version(version)
    steps = (np.array(gamma)[:, 1:] + np.array(gamma)[:, :-1]) / 2 * 0.1
    one_way = [np.interp(air.height, air.level, np.r_[0, np.cumsum(row)]) for row in steps]
    loss = xr.DataArray(2 * np.array(one_way) / np.sin(np.pi / 4), dims=("band", "range"))
    assert float((loss[1] - loss[0]).min()) > 0.6  # Well beyond the tolerance on DSR.
    return ds.assign({name: (ds[name] * 10 ** (-loss / 10)).astype("float32") for name in SPECTRA})


def test_hand_worked_bin():
    hh, vv, re, im = (np.array([value]) for value in (4.0, 1.0, np.sqrt(3), -1.0))
    assert formulas.zdr(hh, vv) == pytest.approx(6.0206, abs=1e-4)
    assert formulas.phi_bs(re, im) == pytest.approx(30)
    assert formulas.phi_bs(-re, -im) == pytest.approx(-150)
    assert formulas.rho_hv(hh, vv, re, im) == pytest.approx(1)
    assert formulas.sldr(hh, vv, re) == pytest.approx(10 * np.log10(1.5359 / 8.4641), abs=1e-3)
    assert formulas.dsr(hh, hh) == pytest.approx(0.850, abs=1e-3)


def test_powers_that_are_not_positive_give_nan():
    assert np.isnan(formulas.ratio_db(np.array([0.0, -1, 1, 1, -1]), np.array([1.0, 1, 0, -1, -1]))).all()


# Ka's Nyquist velocity is 10.7 m/s and W's 4: these fold W up to five times and Ka up to twice.
@pytest.mark.parametrize("speed", [0.0, 3.9, 7.0, 10.7, 12.1, 15.0, 20.0, 31.9, 36.0, 43.0])
@pytest.mark.parametrize("sign", [-1, 1])
def test_folded_and_attenuated_spectra_give_back_the_truth(speed, sign):
    mean = sign * (speed + 0.11 * np.arange(6))
    pol = polarimetric(attenuated(with_air(spectra(mean))))
    assert_truth_in_core(pol, mean)
    np.testing.assert_allclose(pol.mean_velocity, np.broadcast_to(mean, (2, 1, 6)), atol=0.01)
    assert not pol.status.any()


def test_each_chirp_keeps_its_own_velocities():
    mean = np.linspace(-2, -26, 30)
    assert_truth_in_core(polarimetric(spectra(mean, chirp=np.repeat([1, 2, 3], 10))), mean)


def test_snr_is_the_spectrum_over_the_noise_per_bin():
    ds = spectra([-1.0], noise=1e-2)
    pol = polarimetric(ds)
    expected = 10 * np.log10(ds.spectrum_hh.values[0] / 1e-2)
    np.testing.assert_allclose(pol.snr[0], np.where(expected >= 0, expected, np.nan), atol=1e-4)
    # Signal and noise of W both grow with the bin width.
    assert float(pol.snr[1].max()) == pytest.approx(
        10 * np.log10(float(ds.spectrum_hh[1].max()) / 1e-2), abs=0.05
    )
    assert int(polarimetric(ds, snr_min=None).zdr[0].count()) == int(ds.spectrum_hh[0].count())
    assert float(polarimetric(ds, snr_min=5).snr.min()) >= 5


def test_each_band_is_masked_by_its_own_snr():
    ds = spectra([-1.0, -1.0], noise=1e-3)
    ds["noise_h"][1, 0, 0] = 1.0
    pol = polarimetric(ds).isel(time=0, range=0)
    assert pol.zdr.count("doppler").values.tolist() == [13, 0]
    assert pol.dsr_hh.count() == 0
    assert pol.status & ix.Status.ONE_BAND
    both = polarimetric(ds, require_both_bands=True)
    assert both.zdr.isel(range=0).count() == 0
    np.testing.assert_array_equal(both.zdr[0].notnull(), both.dsr_hh.notnull())


def test_w_alone_at_a_gate_lands_on_ka_bins():
    mean = np.linspace(-12, -15, 8)
    ds = spectra(mean)
    for name in SPECTRA:
        ds[name][0, :, 4:] = np.nan
    pol = polarimetric(ds).isel(time=0)
    peak = velocity(pol).isel(doppler=pol.reflectivity.sel(band="W").argmax("doppler"))
    np.testing.assert_allclose(peak, mean, atol=0.1)


@pytest.mark.parametrize("band", ["Ka", "W"])
def test_a_single_band_stays_on_its_own_bins(band):
    ds = spectra([-1.0, 0.5], bands=[band])
    pol = polarimetric(ds, snr_min=None)
    np.testing.assert_allclose(pol.reflectivity, 10 * np.log10(ds.spectrum_hh), atol=1e-4)
    np.testing.assert_allclose(velocity(pol)[0], velocity(ds)[0], atol=1e-5)
    assert "dsr_hh" not in pol


def test_calibration_offsets_are_subtracted():
    mean = [-3.0, -3.1, -3.2]
    ds = spectra(mean)
    zdr = xr.DataArray([[0.3, 0.2, 0.1], [-0.4, -0.5, -0.6]], coords=[ds.band, ds.range])
    phase = xr.DataArray([[2.0, 3, 4], [-7, -8, -9]], coords=[ds.band, ds.range])
    cross = (ds.cross_re + 1j * ds.cross_im) * np.exp(-1j * np.deg2rad(phase)) / 10 ** (zdr / 20)
    ds = ds.assign(spectrum_vv=ds.spectrum_vv / 10 ** (zdr / 10), cross_re=cross.real, cross_im=cross.imag)
    ds = ds.assign({name: ds[name] * xr.DataArray([10**0.2, 1], dims="band") for name in SPECTRA})
    np.testing.assert_allclose(polarimetric(ds).bulk_phi_bs[:, 0], phase + np.c_[[4.0, -30.0]], atol=1e-3)
    calibration = xr.Dataset({"zdr_offset": zdr, "phase_offset": phase})
    assert_truth_in_core(polarimetric(ds, calibration=calibration, dsr_offset=2.0), mean)


def test_moments_of_a_gaussian():
    bulk = moments(attenuated(with_air(spectra([-14.0], dbz=5))))
    np.testing.assert_allclose(bulk.ze + bulk.attenuation, [[[5]], [[5 - 3 + K2_DB]]], atol=0.02)
    np.testing.assert_allclose(bulk.spectral_width, 0.35, atol=0.002)
    np.testing.assert_allclose(bulk.mean_velocity, -14, atol=0.002)
    np.testing.assert_allclose(bulk.zdr.squeeze(), TRUTH["zdr"], atol=1e-3)
    np.testing.assert_allclose(bulk.phi_bs.squeeze(), TRUTH["phi_bs"], atol=1e-3)
    np.testing.assert_allclose(bulk.sldr.squeeze(), [true_sldr(0), true_sldr(1)], atol=1e-3)
    np.testing.assert_allclose(
        [bulk.dwr, bulk.dsr_hh, bulk.dsr_vv], np.c_[[3 - K2_DB, 3, 4]][..., None], atol=0.02
    )
    assert "doppler" not in bulk.dims


def test_moments_are_the_same_before_and_after_polarimetric():
    ds = with_air(spectra([-5.0, np.nan, -6.0]))
    xr.testing.assert_equal(moments(ds), moments(polarimetric(ds)))


def test_regrid_keeps_the_power_and_can_be_chained():
    ds = with_air(spectra([-10.7, -11.0]))
    same_bins = regrid(ds)
    np.testing.assert_allclose(same_bins.spectrum_hh.sum("doppler"), ds.spectrum_hh.sum("doppler"), rtol=2e-3)
    np.testing.assert_allclose(polarimetric(same_bins).dsr_hh, polarimetric(ds).dsr_hh, atol=1e-4)


@pytest.fixture
def sheared():
    mean = np.linspace(-3, -25, 12) + np.arange(5)[:, None]
    mean[1, 3:6] = mean[3] = np.nan
    return with_air(spectra(mean))


@pytest.mark.parametrize(
    "chunks", [{}, {"time": 1}, {"time": 2, "range": 5}, {"range": 1, "band": 1, "doppler": 50}]
)
@pytest.mark.parametrize("bands", [["Ka", "W"], ["W"]])
@pytest.mark.parametrize("step", [polarimetric, moments, regrid])
def test_lazy_and_the_same_for_any_chunks(sheared, chunks, bands, step):
    ds = sheared.sel(band=bands)
    with no_compute():
        lazy = step(ds.chunk(chunks))
        assert all(variable.chunks for variable in lazy.data_vars.values())
    xr.testing.assert_identical(lazy.compute(), step(ds))


@pytest.mark.parametrize(
    "selection", [{"time": 0}, {"time": [4, 0]}, {"range": 7}, {"time": 2, "range": slice(2, 9)}]
)
@pytest.mark.parametrize("lazy", [False, True])
def test_selecting_before_or_after_is_the_same(sheared, selection, lazy):
    ds = sheared.chunk(time=2) if lazy else sheared
    xr.testing.assert_allclose(polarimetric(ds.isel(selection)), polarimetric(ds).isel(selection))


def test_other_selections(sheared):
    whole = polarimetric(sheared)
    shuffled = polarimetric(sheared.sel(band=["W", "Ka"]).transpose("doppler", "range", ...))
    xr.testing.assert_equal(*(ds.transpose("band", "time", "range", "doppler") for ds in (shuffled, whole)))
    np.testing.assert_allclose(polarimetric(sheared.sel(band="Ka")).ze, whole.ze.sel(band="Ka"))
    cut = polarimetric(sheared.sel(band="Ka").isel(doppler=slice(40, 50)), dealias=False, snr_min=None)
    assert cut.zdr.count() == sheared.spectrum_hh[0, ..., 40:50].count() > 0
    assert polarimetric(sheared.isel(time=slice(0))).zdr.shape == (2, 0, 12, 128)


@pytest.mark.parametrize("lazy", [False, True])
def test_where_masks_the_spectra_and_keeps_the_environment(sheared, lazy):
    ds = sheared.chunk(time=2) if lazy else sheared
    keep = ds.spectrum_hh > 1e-3
    only_spectra = ds.assign({name: ds[name].where(keep) for name in SPECTRA})
    names = ["zdr", "snr", "dsr_hh", "dwr"]
    xr.testing.assert_equal(polarimetric(ds.where(keep))[names], polarimetric(only_spectra)[names])


def test_users_variables_survive(sheared):
    mine = sheared.assign(note=("time", np.arange(5))).assign_coords(site="Cabauw").assign_attrs(project="x")
    pol = polarimetric(mine, snr_min=3)
    assert pol.note.values.tolist() == [0, 1, 2, 3, 4]
    assert (pol.site.item(), pol.attrs["project"]) == ("Cabauw", "x")
    assert '"snr_min": 3.0' in pol.attrs["polarimetric_options"]
    assert "polarimetric" in pol.attrs["history"]
    assert all("long_name" in pol[name].attrs for name in set(pol.variables) - {"note", "site"})


def test_other_units_are_converted(sheared):
    other = sheared.assign(lwp=(sheared.lwp / 1000).assign_attrs(units="kg m-2"))
    other = other.assign_coords(elevation=np.deg2rad(sheared.elevation).assign_attrs(units="rad"))
    xr.testing.assert_allclose(polarimetric(other), polarimetric(sheared))


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda ds: ds.drop_vars("spectrum_hh"), {}, "no 'spectrum_hh'"),
        (lambda ds: ds.drop_vars("velocity_step"), {}, "no 'velocity_step'.*from_spectra"),
        (lambda ds: ds.assign(spectrum_hh=ds.spectrum_hh.assign_attrs(units="dBZ")), {}, "spectrum_hh.*dBZ"),
        (lambda ds: ds.assign_coords(band=["X", "W"]), {}, "'Ka', 'W' or both"),
        (lambda ds: ds.assign_coords(doppler=ds.doppler * 0.1), {}, "number the bins"),
        (lambda ds: ds.assign_coords(n_doppler=ds.n_doppler // 4), {}, "beyond"),
        (lambda ds: ds.assign_coords(velocity_step=-ds.velocity_step), {}, "must be positive"),
        (lambda ds: ds.sel(band="W", drop=True), {}, "no 'band' coordinate.*drop=True"),
        (polarimetric, {}, "already"),
        (lambda ds: polarimetric(ds).spectral.with_environment(ds[["lwp"]]), {}, "before polarimetric"),
        (lambda ds: ds, {"snr": 3}, "Did you mean snr_min"),
        (lambda ds: ds, {"snr_min": "high"}, "must be a number"),
        (lambda ds: ds, {"interpolation": "cubic"}, "must be one of .*average"),
        (lambda ds: ds, {"gate_shift": 1, "dealias": False}, "needs dealias"),
    ],
)
def test_bad_input_is_named(sheared, spoil, options, message):
    with pytest.raises(ix.IceFuzzError, match=message):
        polarimetric(spoil(sheared), **options)


def test_typed_keywords_list_the_options():
    assert list(Keywords.__annotations__) == list(Options().as_dict())


def test_a_stated_correlation_of_moments_is_kept():
    ds = spectra([-2.0, -2.0]).isel(doppler=[96]).assign_coords(doppler=[0])
    ds = ds.assign({name: ds[name].fillna(1) for name in ix.metadata.SPECTRA})
    ds["n_doppler"][:] = 1
    ds["stated_rho_hv"] = ds.noise_h.copy(data=[[[0.9, np.nan]], [[0.8, 0.7]]])
    for pol in (polarimetric(ds), polarimetric(ds.spectral.regrid().chunk())):
        np.testing.assert_allclose(pol.rho_hv[..., 0], ds.stated_rho_hv, rtol=1e-6)
        np.testing.assert_allclose(pol.bulk_rho_hv, ds.stated_rho_hv, rtol=1e-6)
        assert "stated_rho_hv" not in pol
