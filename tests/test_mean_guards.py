"""What xarray's own mean and where do to each stage, and a beam whose elevation is unknown."""

import numpy as np
import pytest
import xarray as xr

import icefuzz_xr as ix
from tests import no_compute

MEANS = {
    "resample": lambda ds: ds.resample(time="8s").mean(),
    "coarsen time": lambda ds: ds.coarsen(time=2).mean(),
    "coarsen range": lambda ds: ds.coarsen(range=4).mean(),
}
each_mean = pytest.mark.parametrize("mean", MEANS.values(), ids=MEANS)
lazy_or_not = pytest.mark.parametrize("held", [xr.Dataset.compute, xr.Dataset.chunk], ids=["memory", "dask"])


def refused():
    return pytest.raises(ix.InputError, match=r"spectral\.average.*fuzzy\.average")


@pytest.fixture(scope="module")
def spectra():
    return ix.simulate.spectra(radar=ix.simulate.TINY, n_profiles=4).compute()


@pytest.fixture(scope="module")
def pol(spectra):
    return spectra.spectral.polarimetric()


@pytest.fixture(scope="module")
def out(pol):
    return pol.fuzzy.classify("setup3")


def test_zenith_data_are_not_classified_once_resample_has_dropped_the_elevation(spectra, pol):
    with refused():
        MEANS["resample"](spectra).spectral.polarimetric()
    with refused():
        MEANS["resample"](pol.drop_vars("status")).fuzzy.classify("setup3")
    with refused():
        MEANS["resample"](pol).drop_attrs().fuzzy.classify("setup3")
    with pytest.warns(ix.IceFuzzWarning, match="45° is assumed"):
        pol.drop_vars("elevation").fuzzy.classify("setup3")


@lazy_or_not
@pytest.mark.parametrize("flag", [ix.Status.PRECIPITATION, ix.Status.HIGH_LWP])
def test_a_mean_of_status_is_not_read_as_bits(pol, flag, held):
    status = xr.zeros_like(pol.status)
    status[::2] = flag  # Half of high_lwp is a whole number, and the bit of not_ice.
    with refused():
        MEANS["coarsen time"](held(pol.assign(status=status))).fuzzy.classify("setup3").compute()


@each_mean
@lazy_or_not
def test_means_of_habit_codes_are_not_counted(out, mean, held):
    for classes in (out, out.where(out.q > 3), out.fuzzy.summary()):
        with refused():
            mean(held(classes.drop_vars("status"))).fuzzy.summary().compute()


@each_mean
@lazy_or_not
def test_a_mean_of_unfolded_spectra_has_no_velocities(spectra, pol, mean, held):
    regridded = mean(held(spectra.spectral.regrid()))
    for use in (lambda: regridded.spectral.velocity, regridded.spectral.moments):
        with refused():
            use()
    with refused():
        mean(held(pol)).spectral.velocity.compute()


def test_a_mean_across_a_chirp_border_is_refused(spectra):
    assert spectra.n_doppler[0, 13] != spectra.n_doppler[0, 14]
    with refused():
        spectra.coarsen(range=4).mean().spectral.moments()
    assert spectra.isel(range=slice(14, None)).coarsen(range=2).mean().spectral.moments().ze.notnull().any()


@lazy_or_not
@pytest.mark.parametrize("other", [(), (np.nan,)])
def test_summary_keeps_the_gates_variables_after_where(pol, out, held, other):
    given = held(pol)
    with no_compute():
        summary = given.where(given.snr > 10, *other).fuzzy.classify("setup3").fuzzy.summary()
    summary, strong = summary.compute(), (pol.snr > 10).any("doppler")
    left = strong.any("band").values
    assert left.any() and summary.status.dtype == np.uint16 and summary.lwp.dims == ("time",)
    for name in ("status", "temperature"):
        np.testing.assert_array_equal(summary[name].values[left], out[name].values[left])
    np.testing.assert_array_equal(summary.ze.transpose(*pol.ze.dims), pol.ze.where(strong))
    assert 0 < summary.n_bins.sum() < (out.habit > 0).sum()


@lazy_or_not
@pytest.mark.parametrize("fill", [np.nan, -999.0, 9999.0])
def test_an_unknown_elevation_is_off(pol, out, fill, held):
    unknown = held(pol.assign_coords(elevation=("time", [45, fill, 45, 45])))
    with pytest.warns(ix.IceFuzzWarning, match=r"open_radar\(.*elevation="):
        found = unknown.fuzzy.classify("setup3").compute()
        unscreened = unknown.fuzzy.classify("setup3", screen=False).compute()
    off = (found.status & int(ix.Status.OFF_ELEVATION)) > 0
    assert off.all("range").values.tolist() == off.any("range").values.tolist() == [False, True, False, False]
    assert out.habit[1].any() and not found.habit[1].any() and unscreened.habit[1].any()


@pytest.mark.filterwarnings("error")
def test_particles_without_an_elevation_are_taken_at_45_degrees():
    particles = ix.particles.variables(ix.particles.builtin(), elevation=45).isel(particle=slice(0, None, 20))
    expected = particles.fuzzy.classify("setup3").habit.values
    blank = particles.assign_coords(elevation=("particle", np.full(expected.size, np.nan)))
    for samples in (particles.drop_vars("elevation"), blank):
        np.testing.assert_array_equal(samples.fuzzy.classify("setup3").habit, expected)
