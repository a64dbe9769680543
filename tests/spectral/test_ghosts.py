"""False echoes go, and real ones that look like them stay."""

import numpy as np
import pytest
import xarray as xr

import icefuzz_xr as ix
from icefuzz_xr import Status
from icefuzz_xr.metadata import SPECTRA
from icefuzz_xr.spectral import polarimetric, regrid

from .gaussians import spectra

NOISE = 1e-6
CHIRPS = np.repeat([1, 2], [20, 20])


def with_echo(ds, band, gates, bins, snr_db, time=0):
    """Put a flat, round echo into some bins."""
    ds = ds.copy(deep=True)
    for name, share in zip(SPECTRA, (1, 1, 0.98, 0), strict=True):
        where = np.ix_(np.atleast_1d(gates), np.atleast_1d(bins))
        ds[name].sel(band=band).values[time][where] = share * NOISE * 10 ** (snr_db / 10)
    return ds


def haunted(pol):
    return np.flatnonzero(pol.status & Status.GHOST_ECHO).tolist()


def assert_as_without_ghosts(ds, clean, gates):
    pol, expected = polarimetric(ds), polarimetric(clean)
    assert haunted(pol) == list(gates)
    xr.testing.assert_equal(pol.assign(status=pol.status & ~np.uint16(Status.GHOST_ECHO)), expected)
    assert not polarimetric(ds, remove_ghosts=False).ze.equals(expected.ze)


def under_cloud(**options):
    """Give two chirps, of which the second holds a cloud."""
    return spectra(np.repeat([np.nan, -2.0], [28, 12]), chirp=CHIRPS, first_range=120, **options)


@pytest.mark.parametrize("bands", [["Ka", "W"], ["Ka"], ["W"]])
@pytest.mark.parametrize("bins", [[0], [254, 255], [3, 4, 5], [255, 0], [1, 250]])
@pytest.mark.parametrize("snr_db", [2, 25])
def test_speckles_go_from_clear_gates_and_from_cloud(bands, bins, snr_db):
    clean = under_cloud(bands=bands)
    gates = [3, 21, 24, 33]
    assert_as_without_ghosts(with_echo(clean, bands[-1], gates, bins, snr_db), clean, gates)


def test_sharp_lines_at_every_gate_do_not_bear_each_other_out():
    clean = under_cloud()
    assert_as_without_ghosts(with_echo(clean, "W", range(20, 40), [2, 3], 10), clean, range(20, 40))


@pytest.mark.parametrize("bands", [["Ka"], ["Ka", "W"]])
def test_speckles_do_not_make_a_wrong_fold_look_sure(bands):
    mean = np.repeat([np.nan, 1.5], [30, 10])
    clean = spectra(mean, bands=bands, chirp=np.repeat([1, 3], [30, 10]), first_range=120)
    if bands == ["Ka"]:  # Below the cloud, at -18.6 m/s.
        gates = range(0, 28, 3)
        ds = with_echo(clean, "Ka", gates, [8], 8)
    else:  # In a cloud that W misses. One Ka interval from 1.5 m/s is -20 m/s, which W would fold to -4.
        gates, clean["spectrum_hh"][1] = range(30, 40), np.nan
        ds = with_echo(clean, "W", gates, [0], 8)
    misled = polarimetric(ds, remove_ghosts=False).sel(band="Ka").isel(time=0, range=35)
    assert misled.mean_velocity < -19 and not misled.status & Status.UNSURE_DEALIASING
    assert_as_without_ghosts(ds, clean, gates)
    assert polarimetric(ds).mean_velocity[0, 0, 35] == pytest.approx(1.5, abs=0.01)


@pytest.mark.parametrize(
    ("bands", "n_gates", "width", "dbz"),
    [(["W"], 1, 0.15, -42), (["Ka", "W"], 1, 0.07, -49), (["W"], 3, 0.07, -50), (["Ka"], 3, 0.1, -45)],
)
def test_a_thin_faint_cloud_stays_at_any_velocity(bands, n_gates, width, dbz):
    mean = np.arange(-12, 12, 0.13)[:, None] + np.repeat([np.nan, 0, np.nan], [4, n_gates, 4])
    pol = polarimetric(spectra(mean, bands=bands, width=width, dbz=dbz))
    assert pol.snr.max() < 14 and (pol.ze.count("range") == n_gates).all()
    assert not haunted(pol)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_curtain_goes_from_the_first_chirp_alone(compressed):
    clean = with_echo(under_cloud(), "W", range(22, 25), range(110, 130), 6)
    if compressed:
        clean["noise_h"][0, :, :28] = np.nan
    assert_as_without_ghosts(with_echo(clean, "W", range(2, 18), range(110, 130), 6), clean, range(2, 18))


def test_a_curtain_goes_from_a_gate_with_cloud():
    clean = spectra(np.full(40, -4.0), chirp=CHIRPS, first_range=120, width=0.2)
    assert_as_without_ghosts(with_echo(clean, "W", range(15), range(125, 140), 6), clean, range(15))


@pytest.mark.parametrize("case", ["strong", "Ka is deaf", "Ka is off", "W alone", "a later chirp"])
def test_an_echo_of_w_alone_stays_unless_ka_speaks_against_it(case):
    ds = with_echo(under_cloud(), "W", range(2, 26), range(110, 130), 35 if case == "strong" else 6)
    if case == "Ka is deaf":
        ds["noise_h"][0] = 10 * NOISE
        ds["noise_h"][0, :, :28] = np.nan
    elif case == "Ka is off":
        ds = ds.where(ds.band == "W")
    ds = {"W alone": ds.sel(band=["W"]), "a later chirp": ds.isel(range=slice(20, None))}.get(case, ds)
    assert not haunted(polarimetric(ds))


def test_a_weak_low_cloud_stays_in_any_wind():
    mean = np.arange(-35, 35, 0.9)[:, None] + np.repeat([np.nan, 0, np.nan], [5, 2, 33])
    assert not haunted(polarimetric(spectra(mean, chirp=CHIRPS, first_range=120, dbz=-35, w_lag=0.3)))


def test_the_bit_outlasts_regrid_and_chunks_and_leaves_no_habit():
    ds = with_echo(with_echo(under_cloud(), "W", [21, 33], [0], 12), "W", [5], range(110, 130), 6)
    assert haunted(polarimetric(regrid(ds))) == haunted(polarimetric(ds.chunk(range=7))) == [5, 21, 33]
    out = polarimetric(ds).fuzzy.classify("setup3")
    assert np.flatnonzero(out.habit.any("doppler")).tolist() == list(range(28, 40))


@pytest.mark.parametrize("bands", [("Ka", "W"), ("W",)])
def test_a_simulated_cloud_in_noise_keeps_its_bins(bands):
    ds = ix.simulate.spectra(n_profiles=6, bands=bands).compute()
    kept, every = (int(polarimetric(ds, remove_ghosts=flag).snr.count()) for flag in (True, False))
    assert kept > 0.9999 * every > 5000
