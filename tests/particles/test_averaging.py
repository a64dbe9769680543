"""Averaging, on tables whose amplitudes are simple enough to work by hand."""

import numpy as np
import pytest
import xarray as xr

from icefuzz_xr.errors import InputError
from icefuzz_xr.particles import builtin, covariance, cross_sections, variables
from icefuzz_xr.particles.table import PROPERTIES, assemble, azimuth_means

AVERAGINGS = pytest.mark.parametrize("averaging", ["amplitude", "covariance"])


def table_of(s, elevations=(40, 50), w_over_ka=(94 / 35) ** 2):
    """Make a table of one particle with S (elevation, azimuth, 2, 2) at Ka. W follows Rayleigh by default."""
    s = np.broadcast_to(np.asarray(s, complex), (len(elevations), *np.shape(s)[-3:]))[:, None]
    properties = {name: ["thing" if name == "particle_type" else 1.0] for name in PROPERTIES}
    return assemble(
        azimuth_means(np.stack([s, s * w_over_ka])), properties, [35, 94], elevations, {"table": "mine"}
    )


def at_ka(ds):
    return ds.sel(band="Ka").isel(particle=0)


@AVERAGINGS
def test_variables_of_one_matrix(averaging):
    out = variables(table_of([np.diag([2 * np.exp(1j * np.radians(120)), 1])]), averaging=averaging)
    # |S_hh ∓ S_vv|² = 5 ∓ 4 cos 120°
    expected = {
        "zdr": 6.0206,
        "sldr": 10 * np.log10(7 / 3),
        "phi_bs": 120,
        "rho_hv": 1,
        "dsr_hh": 0,
        "dsr_vv": 0,
    }
    assert {name: float(at_ka(out)[name]) for name in out} == pytest.approx(expected, abs=1e-4)
    assert (out.attrs["table"], out.attrs["averaging"], float(out.elevation)) == ("mine", averaging, 45)
    assert (out.zdr.dims, out.dsr_hh.dims, out.zdr.units) == (("band", "particle"), ("particle",), "dB")


def test_dsr_is_positive_when_w_falls_short_of_rayleigh():
    out = variables(table_of([np.diag([2, 1])], w_over_ka=(94 / 35) ** 2 / 10))
    assert float(at_ka(out).dsr_hh) == pytest.approx(20)


def test_a_small_sphere_has_the_reflectivity_of_its_diameter_to_the_sixth():
    k, diameter, ice_factor = 2 * np.pi * 35 / 299.792458, 0.2, 0.176
    out = covariance(table_of([np.eye(2) * k**2 * (diameter / 2) ** 3 * np.sqrt(ice_factor)]))
    np.testing.assert_allclose(out.spectrum_hh[:, 0], diameter**6 * ice_factor / np.array([0.90, 0.74]))


def test_the_cross_term_is_conj_hh_times_vv():
    out = at_ka(covariance(table_of([np.diag([1j, 1])])))
    assert float(out.cross_im / out.spectrum_hh) == pytest.approx(-1)


def test_a_dipole_that_turns_about_the_beam():
    # S = u uᵀ. Over a turn, ⟨cos⁴⟩ = 3/8 and ⟨cos² sin²⟩ = 1/8, so H = V = 1/2 and cross = 1/4.
    angles = np.radians(np.arange(0, 180, 15))
    u = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    table = table_of(u[:, :, None] * u[:, None])
    out = at_ka(variables(table, averaging="covariance"))
    assert [float(out[name]) for name in ("zdr", "rho_hv", "sldr")] == pytest.approx(
        [0, 0.5, -4.7712], abs=1e-4
    )
    assert float(at_ka(variables(table)).rho_hv) == pytest.approx(1)
    sections = at_ka(cross_sections(table, averaging="covariance"))
    assert float(sections.sigma_hv / sections.sigma_hh) == pytest.approx(1 / 3)
    assert [float(sections.sldr_with_hv), float(sections.sldr_without_hv)] == pytest.approx(
        [-4.7712, -3.0103], abs=1e-4
    )


def test_amplitude_averaging_leaves_out_hv_but_can_show_it():
    table = table_of([[[3, 0.5], [0.5, 1]]])
    sections = at_ka(cross_sections(table))
    assert float(sections.sldr_with_hv) == pytest.approx(20 * np.log10(2 / 5))
    assert (
        float(sections.sldr_without_hv)
        == float(at_ka(variables(table)).sldr)
        == pytest.approx(20 * np.log10(2 / 4))
    )
    assert float(sections.sigma_hv) == pytest.approx(np.pi)


def test_amplitudes_come_from_multiples_of_ten_degrees_and_covariances_from_every_elevation():
    table = table_of([[np.diag([hh, 1])] for hh in (2, 10, 4)], elevations=(40, 45, 50))
    amplitude = at_ka(variables(table, elevation=[40, 42.5, 45, 50])).zdr
    np.testing.assert_allclose(10 ** (amplitude / 20), [2, 2.5, 3, 4])
    assert float(at_ka(variables(table, averaging="covariance")).zdr) == pytest.approx(20)
    assert float(at_ka(variables(table.sel(elevation=45))).zdr) == pytest.approx(20)


def test_interpolating_covariances_does_not_decorrelate():
    out = at_ka(variables(table_of([[np.diag([2, 1])], [np.diag([1j, 1])]]), averaging="covariance"))
    assert float(out.rho_hv) == pytest.approx(1)
    assert float(out.zdr) == pytest.approx(10 * np.log10(2.5))


@AVERAGINGS
@pytest.mark.parametrize("function", [variables, covariance, cross_sections])
def test_selection_commutes_and_results_can_be_saved(function, averaging, tmp_path):
    table = builtin()
    whole = function(table, elevation=[45, 32], averaging=averaging)
    assert all(np.isfinite(variable).all() for variable in whole.values())
    xr.testing.assert_allclose(function(table, elevation=32, averaging=averaging), whole.sel(elevation=32))
    for selection in ({"band": "W"}, {"band": ["W"]}, {"band": ["W", "Ka"]}, {"particle": 3}):
        part = function(table.sel(selection), elevation=[45, 32], averaging=averaging)
        xr.testing.assert_allclose(part, whole.sel(selection)[list(part)])
    xr.testing.assert_identical(function(table.chunk(), elevation=[45, 32], averaging=averaging), whole)
    whole.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), whole)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"elevation": 90}, "covers 30° to 50°"),
        ({"elevation": [45, 0.785]}, "covers"),
        ({"elevation": np.nan}, "covers"),
        ({"elevation": []}, "covers"),
        ({"elevation": "45"}, "angle in degrees"),
        ({"averaging": "power"}, "'amplitude' or 'covariance'"),
    ],
)
def test_bad_options_are_named(options, named):
    with pytest.raises(InputError, match=named):
        variables(builtin(), **options)


def test_other_things_are_not_taken_for_tables():
    for thing in ("builtin", variables(builtin())):
        with pytest.raises(InputError, match=r"builtin\(\)"):
            variables(thing)
