"""``dsr_offset="plateau"``, on spectra whose offset is known."""

import numpy as np
import pytest
import xarray as xr

import icefuzz_xr as ix
from icefuzz_xr.spectral import moments, polarimetric, regrid

from ..check.sky import DEEP, LARGE, sky

OFFSETS = np.array([-2.0, 0.0, 3.0])


@pytest.fixture(scope="module")
def wet():
    """Give three profiles with small ice and offsets, one of large snow alone, and a clear one."""
    ds = sky(DEEP, n_profiles=5, dsr_offset=[*OFFSETS, 0, 0])
    snow = sky(LARGE, n_profiles=5, dsr_offset=1.0)
    ds.spectrum_hh[:, 3], ds.spectrum_hh[:, 4] = snow.spectrum_hh[:, 3].values, np.nan
    return ds


def test_each_profile_loses_its_own_offset_and_reports_it(wet):
    pol, plain = polarimetric(wet, dsr_offset="plateau"), polarimetric(wet)
    np.testing.assert_allclose(pol.dsr_offset, [*OFFSETS, np.nan, np.nan], atol=0.5)
    assert pol.dsr_offset.dims == ("time",) and pol.dsr_offset.units == "dB" and "dsr_offset" not in plain
    for name in ("dsr_hh", "dsr_vv", "dwr"):
        xr.testing.assert_allclose(pol[name], plain[name] - pol.dsr_offset.fillna(0), atol=1e-4)
    uncorrected = (pol.status & ix.Status.NO_PLATEAU) > 0
    assert uncorrected.any("range").values.tolist() == [False, False, False, True, False]
    np.testing.assert_array_equal(uncorrected[3], pol.dwr[3].notnull())


def test_chunks_masks_and_regrid_do_not_show(wet):
    pol = polarimetric(wet, dsr_offset="plateau")
    xr.testing.assert_identical(polarimetric(wet.chunk(time=2), dsr_offset="plateau").compute(), pol)
    strict = moments(wet, dsr_offset="plateau", snr_min=8, require_both_bands=True)
    np.testing.assert_allclose(strict.dsr_offset, pol.dsr_offset, atol=0.05)
    later = polarimetric(regrid(wet, dsr_offset="plateau", interpolation="average"))
    np.testing.assert_allclose(later.dsr_offset, pol.dsr_offset, atol=0.05)
    assert pol.where(pol.snr > 10).fuzzy.classify("setup3").fuzzy.summary().dsr_offset.dims == ("time",)


def test_it_comes_on_top_of_a_calibration(wet):
    pol = polarimetric(wet, dsr_offset="plateau", calibration=xr.Dataset({"dsr_offset": 1.0}))
    np.testing.assert_allclose(pol.dsr_offset[:3], OFFSETS - 1, atol=0.5)


def test_one_band_says_that_it_has_no_effect(wet):
    with pytest.warns(ix.IceFuzzWarning, match="one band"):
        assert polarimetric(wet.sel(band=["W"]), dsr_offset="plateau").dsr_offset.isnull().all()


@pytest.mark.parametrize("offset", ["platau", None, np.nan, np.inf])
def test_another_word_is_refused(offset):
    with pytest.raises(ix.IceFuzzError, match="dsr_offset must be a number or 'plateau'"):
        ix.spectral.Options(dsr_offset=offset)


def test_an_archive_stores_the_offsets(tmp_path):
    ice = [ix.simulate.Layer("column", 2000, 4000, reflectivity=0, size=0.3)]
    files = ix.simulate.write_lv0(ix.simulate.spectra(ice, n_profiles=3, dsr_offset=2.0), tmp_path)
    ix.process_archive(files, tmp_path / "store", dsr_offset="plateau", progress=False)
    (stored,) = ix.open_archive(tmp_path / "store").children.values()
    np.testing.assert_allclose(stored["dsr_offset"], 2.0, atol=0.5)
    pol = polarimetric(ix.open_radar(files), dsr_offset="plateau")
    np.testing.assert_allclose(stored["dsr_offset"], pol.dsr_offset, atol=0.01)
