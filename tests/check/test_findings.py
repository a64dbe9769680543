"""Each finding gives back what was put in, and is NaN on a cloud that cannot show it."""

import dataclasses

import numpy as np
import pytest
import xarray as xr

import icefuzz_xr as ix
from icefuzz_xr.simulate import Layer

from .. import shared
from ..calibration.test_plateau import tripex
from .scenes import RADAR, cloud, with_cross_noise, with_sign
from .sky import DEEP, LARGE, SMALL, sky

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def sound():
    return cloud(kdp=3)


def unknown(found, name, words):
    reasons = np.ravel(found[f"{name}_reason"].values)
    return found[name].isnull().all() and all(words in reason for reason in reasons)


def test_a_sound_radar_gets_no_advice(sound):
    found = ix.check_radar(sound)
    assert (found.flags, found.clean) == ("", "yes")
    assert found.verdict.endswith("Nothing to change.") and "simulated" in found.verdict
    assert found.unfit_share < 0.03 and found.snr_min == 0


@pytest.mark.parametrize("shift", [-1, 0, 1])
def test_gate_shift_whatever_the_files_say(shift):
    found = ix.check_radar(cloud(gate_shift=shift).assign_attrs(gate_shift_Ka=0, gate_shift_W=0))
    assert found.gate_shift == shift and found.gate_shift_error < 0.01
    assert found.flags == (f"--gate-shift {shift}" if shift else "")


def test_no_gate_shift_without_folds_or_without_structure():
    assert unknown(ix.check_radar(cloud(wind=0, shear=0)), "gate_shift", "fold alike")
    even = cloud([Layer("plate", 0, 9000, size=0.5)], texture=0, shear=0, wind=-8).isel(range=slice(5, 90))
    assert unknown(ix.check_radar(even), "gate_shift", "changes too little")


@pytest.mark.parametrize("signs", [(1, -1), (-1, 1)])
def test_phase_sign_by_band(sound, signs):
    found = ix.check_radar(with_sign(sound, *signs))
    np.testing.assert_array_equal(found.phase_sign, signs)
    np.testing.assert_allclose(found.phase_drift, np.multiply(signs, [3 * 35 / 94, 3]), rtol=0.15)
    assert ix.check.options(found) == {"phase_sign": {"Ka" if signs[0] < 0 else "W": -1}}


def turned(ds, degrees):
    cross = (ds.cross_re + 1j * ds.cross_im) * np.exp(-1j * np.radians(degrees))
    return ds.assign(cross_re=cross.real, cross_im=cross.imag)


def test_no_phase_sign_from_a_phase_that_does_not_propagate():
    ds = cloud()
    assert unknown(ix.check_radar(ds), "phase_sign", "drifts by")
    # As of large crystals that shrink upwards: steady, but at W alone.
    backscatter = (7000 - ds.range) / 1e3 * xr.Variable("band", [0.05, 1])
    assert unknown(ix.check_radar(turned(ds, backscatter)), "phase_sign", "drifts by")


def test_no_phase_sign_from_a_step_between_chirps():
    first = dataclasses.replace(RADAR.chirps[0], n_gates=50)
    radar = ix.simulate.Radar(
        (first, dataclasses.replace(first, first_range=4000, step_ka=0.16, step_w=0.06))
    )
    steps = np.repeat([0, -15], 50)
    found = ix.check_radar(cloud(radar=radar, kdp=3, phase_offset={"Ka": steps, "W": steps}))
    np.testing.assert_array_equal(found.phase_sign, 1)


def test_rain_has_no_say_at_w():
    rain = cloud([], rain_rate=5, surface_temperature=305)
    found = ix.check_radar(turned(rain, rain.range / 1e3 * xr.Variable("band", [2, -3])))
    np.testing.assert_array_equal(found.phase_sign, [1, np.nan])


@pytest.mark.parametrize(("dsr", "velocity"), [(-2, -0.3), (0, 0.2), (3, 0)])
def test_dsr_and_velocity_offsets(dsr, velocity):
    for ds in (
        cloud(dsr_offset=dsr, velocity_offset=velocity),
        sky(DEEP, dsr_offset=dsr, velocity_offset=velocity),
    ):
        found = ix.check_radar(ds)
        assert abs(found.dsr_offset - dsr) < min(0.5, 2 * found.dsr_offset_error)
        assert abs(found.velocity_offset - velocity) < 0.02
        assert ("--dsr-offset" in found.flags, "antennas" in found.verdict) == (dsr != 0, velocity != 0)


@pytest.mark.parametrize(
    "layer", [None, Layer("aggregate", 1000, 4000, size=5), Layer("graupel", 1000, 4000, size=2)]
)
def test_large_particles_tell_no_offset_and_get_no_advice(layer):
    found = ix.check_radar(sky(LARGE) if layer is None else cloud([layer]))
    assert unknown(found, "dsr_offset", "large particles") and unknown(
        found, "velocity_offset", "large particles"
    )
    assert found.flags == ""


def test_an_offset_that_varies_is_to_be_taken_off_profile_by_profile():
    ds = sky(SMALL, dsr_offset=(offsets := np.linspace(0, 3.5, 12)))
    found = ix.check_radar(ds)
    np.testing.assert_allclose(found.plateau, offsets, atol=0.4)
    assert found.flags == "--dsr-offset plateau"
    assert ix.check_radar(ds, **ix.check.options(found)).clean == "yes"


@pytest.mark.parametrize("offset", [-3.0, 1.0, 5.0])
def test_an_offset_added_to_real_spectra_comes_back(offset):
    before, after = ix.check_radar(tripex()), ix.check_radar(tripex(offset))
    assert abs(after.dsr_offset - before.dsr_offset - offset) < 0.3
    assert unknown(after, "phase_sign", "cross spectrum") and unknown(after, "unfit_share", "cross spectrum")


@pytest.mark.parametrize("share", [0.2, 1.0])
def test_noise_in_the_cross_spectrum(sound, share):
    found = ix.check_radar(with_cross_noise(sound, share))
    # It adds share / SNR to rho_hv, of which 0.02 is harmless.
    assert abs(found.snr_min - 10 * np.log10(share / 0.02)) <= 2
    assert (found.rho_hv_weak > 1.05).all() and found.flags == f"--snr-min {found.snr_min.item():g}"


def test_few_averages_are_no_noise_in_the_cross_spectrum():
    radar = ix.simulate.Radar((dataclasses.replace(RADAR.chirps[0], n_averages=6),))
    assert ix.check_radar(cloud(radar=radar)).snr_min == 0


def test_no_snr_min_without_weak_bins_or_where_none_would_help(sound):
    assert unknown(ix.check_radar(sound.where(sound.spectrum_hh > 50 * sound.noise_h)), "snr_min", "too few")
    assert unknown(ix.check_radar(sound.drop_vars(["noise_h", "noise_v"])), "snr_min", "noise is unknown")
    found = ix.check_radar(sound.assign(spectrum_vv=sound.spectrum_vv * 0.7))
    assert unknown(found, "snr_min", "strong bins too") and found.clean == "no"


@pytest.mark.parametrize(("ka", "w", "elevation"), [(1.2, 1.2, 45), (-1.5, 0, 45), (0.5, -0.5, 90)])
def test_zdr_offset(ka, w, elevation):
    found = ix.check_radar(cloud(zdr_offset={"Ka": ka, "W": w}, elevation=elevation))
    np.testing.assert_allclose(found.zdr_offset, [ka, w], atol=0.4)
    assert found.unfit_share > 0.2 and found.unfit_share_corrected < 0.03
    assert set(ix.check.options(found)["zdr_offset"]) == {"Ka", "W"} - ({"W"} if w == 0 else set())


def test_one_kind_of_ice_cannot_tell_a_zdr_offset():
    found = ix.check_radar(cloud([Layer("aggregate", 1000, 4000, size=2)], zdr_offset=0.7))
    assert unknown(found, "zdr_offset", "round and flat") and "zdr" not in found.flags


def test_what_no_offset_explains_is_said(sound):
    found = ix.check_radar(sound.assign({k: sound[k] * 0.6 for k in ("cross_re", "cross_im")}))
    assert found.unfit_share > 0.9 and unknown(found, "zdr_offset", "no ZDR offset")
    assert (found.flags, found.clean) == ("", "no")


def test_one_band(sound):
    found = ix.check_radar(sound.sel(band="W"))
    assert all(unknown(found, name, "both bands") for name in ("gate_shift", "dsr_offset", "velocity_offset"))
    assert found.phase_sign.sel(band="W") == 1


def test_real_moments():
    found = ix.check_radar(shared("data/radar/BaseN_210913_001152_P01_PPI.LV1"))
    assert found.sizes["time"] > 0 and found.flags == "" and found.clean != "no"
