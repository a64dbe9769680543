"""The DSR of small particles, on spectra whose offset is known."""

import numpy as np
import pytest
import xarray as xr

import icefuzz_xr as ix
from icefuzz_xr.calibration.plateau import find_plateau
from icefuzz_xr.packed import Packed

from .. import shared
from ..check.sky import DEEP, LARGE, SMALL, sky


def plateau(ds, excess=0.0, usable=True):
    ds = ds.spectral.regrid(interpolation="average")
    ka, w = ds.spectrum_hh.values
    bins = Packed.from_dense({"either": np.fmax(ka, w), "Ka": ka, "W": w})
    both = {"spectrum_hh": np.stack([bins.values["Ka"], bins.values["W"]])}
    bins = Packed(bins.shape, bins.start, bins.index, both)
    return find_plateau(bins, ds.noise_h.values, ds.velocity_step.values, np.array(excess), np.array(usable))


def tripex(offset=0.0):
    file = xr.load_dataset(shared("data/radar/20190122_1455_1000m.nc"))
    bands = {"Ka": file.KaSpecH, "W": file.WSpecH - offset}
    spectra = {band: xr.Dataset({"spectrum_hh": hh.assign_attrs(units="dB")}) for band, hh in bands.items()}
    return ix.from_spectra(spectra, elevation=90)


@pytest.mark.parametrize("shift", [0, -0.05, 0.15])
@pytest.mark.parametrize("layers", [SMALL, DEEP])
def test_each_profile_gives_its_own_offset_whatever_the_mispointing(layers, shift):
    offsets = np.array([-2, 0, 1, 3])
    found = plateau(sky(layers, n_profiles=4, dsr_offset=offsets, velocity_offset=shift))
    assert abs(np.mean(found.level - offsets)) < 0.4
    assert (abs(found.level - offsets) < np.minimum(2 * found.error, 0.8)).all()
    np.testing.assert_allclose(found.shift, shift, atol=0.02)


@pytest.mark.parametrize("changes", [{}, {"turbulence": 0.3}, {"velocity_offset": -0.04}, {"n_averages": 6}])
def test_large_particles_alone_give_none(changes):
    found = plateau(sky(LARGE, n_profiles=4, **changes))
    assert np.isfinite(found.reading).all() and np.isnan(found.level).all()


def test_what_is_known_is_taken_off_and_other_profiles_do_not_matter():
    ds = sky(n_profiles=3)
    whole = plateau(ds).level
    np.testing.assert_allclose(plateau(ds, excess=1.5).level, whole - 1.5, atol=1e-5)
    np.testing.assert_array_equal(plateau(ds.isel(time=[1])).level, whole[[1]])


def test_a_gate_whose_correction_is_unknown_is_passed_over():
    ds = sky(SMALL, n_profiles=2, dsr_offset=2)
    excess = np.where(np.arange(ds.sizes["range"]) == 40, np.nan, 0)
    np.testing.assert_allclose(plateau(ds, excess).level, 2, atol=0.3)


def test_clear_sky_and_unusable_gates_give_none():
    assert np.isnan(plateau(sky([], n_profiles=2)).level).all()
    assert np.isnan(plateau(sky(n_profiles=2), usable=False).level).all()


@pytest.mark.parametrize("offset", [-3.0, 2.0, 5.0])
def test_an_offset_added_to_real_spectra_comes_back(offset):
    before, after = plateau(tripex()).level, plateau(tripex(offset)).level
    assert np.isfinite(after).sum() >= 15
    assert np.nanmax(abs(after - before - offset)) < 0.3
