"""LV1's moments as spectra of one bin."""

import numpy as np
import pytest
import rpgpy
from numpy.testing import assert_allclose, assert_array_equal

from icefuzz_xr.io import open_radar
from tests import shared

from ..writer import LV1_CODES, Radar

pytestmark = pytest.mark.filterwarnings("ignore:.*software before 5.40")

CABAUW = "data/radar/BaseN_210913_001152_P01_PPI.LV1"


def read(path):
    return open_radar(path).squeeze(["band", "doppler"]).compute()


@pytest.mark.parametrize(
    ("form", "code", "lacks"),
    [
        *(("binary", code, ()) for code in LV1_CODES),
        *((form, 889348, (name,)) for form in ("binary", "rpgpy netCDF") for name in ("rho", "sldr")),
    ],
)
def test_moments_give_back_the_covariances(tmp_path, form, code, lacks):
    radar = Radar(code=code, lacks=lacks)
    ds = read(radar.write_as(form, tmp_path))
    assert_allclose(ds.spectrum_hh.fillna(0), radar.hh.sum(axis=2), 1e-5)
    assert_allclose(ds.spectrum_vv.fillna(0), radar.vv.sum(axis=2), 1e-5)
    assert_allclose((ds.cross_re + 1j * ds.cross_im).fillna(0), radar.cross.sum(axis=2), 1e-5)
    echo = radar.hh.any(axis=2)
    assert_allclose(ds.velocity_start.values[echo], radar.min_velocity[echo] / 10, 1e-6)
    assert_allclose(ds.velocity_step, 2 * np.repeat(radar.nyquist, radar.gates), 1e-6)
    assert (ds.n_doppler == 1).all()


@pytest.mark.parametrize(
    ("lacks", "known"),
    [
        (("rho", "sldr"), {"zdr", "phi_bs"}),
        (("rho", "sldr", "phase"), {"zdr"}),
        (("zdr",), set()),
    ],
)
def test_what_the_file_lacks_is_not_made_up(tmp_path, lacks, known):
    radar = Radar(code=889348, lacks=lacks)
    pol = open_radar(radar.write(tmp_path / "a.LV1")).spectral.polarimetric(gases=False).compute()
    for name in ("reflectivity", "zdr", "sldr", "phi_bs"):
        assert pol[name].count() == radar.hh.any(axis=2).sum() * (name in {*known, "reflectivity"}), name


def test_the_real_file_gives_its_own_values():
    data, ds = rpgpy.read_rpg(shared(CABAUW))[1], open_radar(shared(CABAUW))
    pol = ds.spectral.polarimetric(snr_min=None).squeeze(["band", "doppler"]).compute()
    echo = data["Ze"] > 0
    for ours, theirs, known, count in (
        (pol.zdr, data["RefRat"], echo, 667),
        (pol.sldr, data["SLDR"], echo & (data["SLDR"] > -100), 356),
        (pol.phi_bs, np.rad2deg(data["DiffPh"]), data["DiffPh"] != 0, 636),
        (pol.rho_hv, data["CorrCoeff"], data["CorrCoeff"] > 0, 22),
    ):
        assert known.sum() == count
        assert_allclose(ours, np.where(known, theirs, np.nan), atol=0.01)
    assert_array_equal(ds.velocity_start.values[0][echo], data["MeanVel"][echo])
    assert_allclose(ds.lwp, data["LWP"] * 0.966, 1e-3)  # The beam is at 75°.
    assert 215 < ds.temperature.min() < ds.temperature.max() < 290


def test_the_real_files_ze_is_the_combined_reflectivity():
    """Its cirrus is so weak that ZDR is mostly noise, which both channels have alike.

    Against ZDR, V must then fall by half a decibel a decibel, H rise as much, and their sum stay level.
    """
    data, ds = rpgpy.read_rpg(shared(CABAUW))[1], read(shared(CABAUW))
    cirrus = (data["Ze"] > 0) & (ds.range.values > 5000)
    powers = data["Ze"], ds.spectrum_hh.values, ds.spectrum_vv.values
    slopes = [np.polyfit(data["RefRat"][cirrus], 10 * np.log10(power[cirrus]), 1)[0] for power in powers]
    assert_allclose(slopes, [0, 0.5, -0.5], atol=0.1)
