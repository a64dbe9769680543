import numpy as np
import pytest
import xarray as xr

from icefuzz_xr import IceFuzzError
from icefuzz_xr.spectral import Options, moments, polarimetric, regrid

from .gaussians import spectra

CALIBRATION = xr.Dataset(
    {"zdr_offset": ("band", [0.3, -0.1]), "phase_offset": ("band", [1.0, 2.0]), "dsr_offset": 0.5},
    {"band": ["Ka", "W"]},
)
OFFSETS = {"calibration": CALIBRATION, "zdr_offset": 0.2, "phase_offset": {"W": -5}, "dsr_offset": 1.0}


def assert_corrected(pol):
    """The spectra hold ZDR of 1.5 and 2.5 dB, phases of 4 and -30 degrees, and a DSR of 3 dB."""
    bulk = moments(pol).squeeze()
    np.testing.assert_allclose(bulk.zdr, [1.0, 2.4], atol=1e-3)
    np.testing.assert_allclose(bulk.phi_bs, [3.0, -27.0], atol=1e-3)
    np.testing.assert_allclose(bulk.rho_hv, [0.99, 0.97], atol=1e-4)
    assert float(bulk.dsr_hh) == pytest.approx(1.5, abs=0.01)


def test_constant_offsets_come_on_top_of_a_calibration():
    assert_corrected(polarimetric(spectra([-3.0]), **OFFSETS))


@pytest.mark.parametrize("first", [[], ["calibration"], ["zdr_offset", "dsr_offset"], list(OFFSETS)])
def test_offsets_are_subtracted_once(first):
    same_bins = regrid(spectra([-3.0]), **{name: OFFSETS[name] for name in first})
    assert_corrected(polarimetric(same_bins, **OFFSETS))
    assert_corrected(polarimetric(regrid(regrid(same_bins, **OFFSETS))))


@pytest.mark.parametrize("other", [{"zdr_offset": 0.3}, {"calibration": CALIBRATION * 2}])
def test_another_offset_after_regrid_is_refused(other):
    with pytest.raises(IceFuzzError, match="already corrected"):
        polarimetric(regrid(spectra([-3.0]), **OFFSETS), **other)


def test_offsets_leave_spectra_of_h_alone_as_they_are():
    ds = spectra([-3.0]).drop_vars(["spectrum_vv", "cross_re", "cross_im", "noise_v"])
    xr.testing.assert_equal(polarimetric(ds, zdr_offset=0.2, phase_offset=3), polarimetric(ds))


@pytest.mark.parametrize("offset", ["0.2", np.nan, 99, {"X": 0.2}, {"W": None}, [0.1, 0.2]])
def test_a_bad_offset_is_named(offset):
    with pytest.raises(IceFuzzError, match="zdr_offset"):
        Options(zdr_offset=offset)


@pytest.mark.parametrize(
    ("name", "value"),
    [("velocity_step", value) for value in (np.inf, np.nan, -999.0, 9.96921e36, 9999.0, 0.0, 1e-30)]
    + [("velocity_start", value) for value in (-np.inf, -999.0, 9.96921e36)]
    + [("n_doppler", 2**31 - 1)],
)
@pytest.mark.parametrize("band", [0, 1])
def test_a_fill_value_in_the_doppler_axis_is_named(name, value, band):
    ds = spectra([-3.0, -3.0])
    ds[name].values[band, 1] = value
    with pytest.raises(IceFuzzError, match=f"{name}.*fill values"):
        polarimetric(ds)
