"""The gufuncs against NumPy's functions in double precision, and the table of per-bin variables."""

import numpy as np
import pytest
import xarray as xr

from icefuzz_xr import formulas, metadata, spectral

from .spectral.gaussians import TRUTH, spectra

PLAIN = {
    "zdr": lambda h, v, re, im: 10 * np.log10(h / v),
    "sldr": lambda h, v, re, im: 10 * np.log10((h + v - 2 * re) / (h + v + 2 * re)),
    "phi_bs": lambda h, v, re, im: np.angle(re - 1j * im, deg=True),
    "rho_hv": lambda h, v, re, im: np.hypot(re, im) / np.sqrt(h * v),
    "reflectivity": lambda h, v, re, im: 10 * np.log10(h),
}


def bins(size, dtype):
    rng = np.random.default_rng(1)
    hh = 10 ** rng.uniform(-30, 8, size)
    vv = hh * 10 ** rng.uniform(-2, 2, size)
    cross = np.sqrt(hh * vv) * rng.uniform(0, 0.8, size) * np.exp(1j * rng.uniform(-np.pi, np.pi, size))
    return [values.astype(dtype) for values in (hh, vv, cross.real, cross.imag)]


def variable(name, arrays):
    row, named = metadata.PER_BIN[name], dict(zip(metadata.SPECTRA, arrays, strict=True))
    return row.formula(*(named[key] for key in row.inputs))


@pytest.mark.parametrize("name", PLAIN)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_formulas_are_right_to_a_few_units_in_the_last_place(name, dtype):
    arrays, eps = bins(20_001, dtype), np.finfo(dtype).eps
    found = variable(name, arrays)
    assert found.dtype == dtype
    np.testing.assert_allclose(found, PLAIN[name](*np.array(arrays, float)), rtol=4 * eps, atol=20 * eps)


@pytest.mark.parametrize("name", PLAIN)
def test_a_bin_has_one_value_wherever_it_lies(name):
    arrays = bins(20_001, np.float32)
    whole = variable(name, arrays)
    for part in (np.s_[3:], np.s_[::-1], np.s_[5::7], np.s_[:37], np.s_[[[4, 9], [1, 0]],], *range(40)):
        np.testing.assert_array_equal(variable(name, [array[part] for array in arrays]), whole[part])


def test_the_ends_of_single_precision():
    power = np.array([1e-45, 1e-40, 1.1754944e-38, 1, 3.4e38], np.float32)
    np.testing.assert_allclose(formulas.ratio_db(power), 10 * np.log10(power.astype(float)), rtol=3e-7)
    assert np.isnan(formulas.ratio_db(np.array([0, -1, np.inf, np.nan], np.float32))).all()
    re, im = np.meshgrid(*[np.array([0.0, -0.0, 1, -1, 1e-44, 3e38, -3e38, np.nan], np.float32)] * 2)
    expected = -np.degrees(np.arctan2(im, re, dtype=float))
    np.testing.assert_allclose(formulas.phi_bs(re, im), expected, atol=2e-5)


@pytest.mark.parametrize("bands", [["Ka", "W"], ["W"]])
def test_the_table_serves_any_labelled_spectra(bands):
    sums = spectra([-3.0], bands=bands)[list(metadata.SPECTRA)].sum("doppler").squeeze("time").chunk()
    found = metadata.per_bin_variables(sums)
    assert found["zdr"].chunks and "snr" not in found and ("dsr_hh" in found) == (len(bands) == 2)
    assert float(found["zdr"].sel(band="W")[0]) == pytest.approx(TRUTH["zdr"][1], abs=1e-4)
    if "dsr_hh" in found:
        assert float(found["dsr_hh"][0]) == pytest.approx(TRUTH["dsr_hh"], abs=1e-3)


def test_a_new_row_is_computed(monkeypatch):
    row = metadata.PerBin(formulas.ratio_db, ("spectrum_vv", "noise_v"), "vertical SNR", "dB")
    monkeypatch.setitem(metadata.PER_BIN, "snr_v", row)
    pol = spectral.polarimetric(spectra([-3.0]))
    xr.testing.assert_allclose(pol.snr_v, pol.snr - pol.zdr, atol=1e-4)
