"""The preset "smooth": its shapes, and its accuracy on particles that its memberships never saw."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from icefuzz_xr import fuzzy, particles
from icefuzz_xr.fuzzy.memberships import membership_grids
from tests import shared

from .. import samples


@pytest.fixture(scope="module")
def builtin():
    return particles.variables(particles.builtin(), elevation=45, averaging="covariance")


@pytest.fixture(scope="module")
def smooth():
    return membership_grids.resolve("smooth").sel(elevation=45)


def classified(unseen, grids, exclude=None):
    """Give the result on noisy copies with no environment, which are right, and the balanced accuracy."""
    ds = samples.noisy(unseen, 10_000).drop_vars(["temperature", "lwp"])
    out = fuzzy.classify(ds, grids, exclude=exclude, confidence=True)
    right = pd.Series(samples.names(out.habit) == ds.particle_type.values)
    return out, right, right.groupby(ds.particle_type.values).mean().mean()


@pytest.mark.parametrize(("exclude", "target"), [(None, 0.80), ("Ka", 0.65), ("W", 0.60)])
def test_held_out_built_in_particles(builtin, exclude, target):
    unseen = np.random.default_rng(7).random(builtin.sizes["particle"]) < 0.4
    grids = fuzzy.compile_memberships(builtin.isel(particle=~unseen), preset="smooth")
    out, right, accuracy = classified(builtin.isel(particle=unseen), grids, exclude)
    assert accuracy >= target
    assert (out.habit == 1).mean() < 0.02
    by_confidence = right.groupby(pd.qcut(out.confidence.values, 4), observed=True).mean()
    assert by_confidence.is_monotonic_increasing
    assert abs(out.confidence.mean() - right.mean()) < 0.1


@pytest.mark.parametrize(("exclude", "target"), [(None, 0.75), ("Ka", 0.60)])
def test_independently_modelled_particles(smooth, exclude, target):
    out, _, accuracy = classified(fuzzy.open_samples(shared("reference/particles.csv")), smooth, exclude)
    assert accuracy >= target
    assert (out.habit == 1).mean() < 0.02


def test_what_fits_no_class_gets_little_confidence(smooth):
    junk = xr.Dataset({"zdr_W": 15.0, "sldr_W": -30.0, "phi_bs_W": 120.0, "rho_hv_W": 0.5})
    assert fuzzy.classify(junk, smooth, confidence=True).confidence < 0.2


def test_radar_memberships_are_graded_and_have_no_holes(smooth):
    densities = [grid for grid in smooth.values() if grid.attrs["shape"] == "density"]
    assert any("rho_hv" in grid.name for grid in densities)
    for grid in densities:
        assert grid.min() > 0 and grid.max() == pytest.approx(1)
        assert max(abs(grid.diff(axis)).max() for axis in grid.dims[1:]) < 0.35


def test_a_density_is_the_logarithm_of_students_t():
    ds = xr.Dataset({"zdr_W": ("p", [0.0, 3.0])}, {"particle_type": ("p", ["graupel", "plate"])})
    preset = {"variables": {"zdr": {"noise": 0.5}}, "terms": {"zdr_W": {"shape": "density", "depth": 10}}}
    grid = fuzzy.compile_memberships(ds, preset=preset).zdr_W
    density = stats.t.pdf(grid.zdr_W_x.values, 4, loc=[[3], [0]], scale=0.5)
    expected = np.log1p(density / density.max() * np.exp(10)) / np.log1p(np.exp(10))
    np.testing.assert_allclose(grid, expected, atol=1e-5)


def test_allowing_for_leakage_helps_under_an_antenna_floor(builtin, smooth):
    graupel = builtin.isel(particle=builtin.particle_type == "graupel")
    leaky = graupel.assign(sldr=10 * np.log10(10 ** (graupel.sldr / 10) + 10 ** (-30 / 10)))
    ideal = {"extends": "smooth", "variables": {"sldr": {"leakage": False, "minimum": False}}}
    unprepared = fuzzy.compile_memberships(builtin, preset=ideal)
    assert classified(leaky, smooth)[2] > classified(leaky, unprepared)[2] + 0.01


def test_temperature_is_a_gentle_prior_without_a_line(builtin, smooth):
    celsius = xr.DataArray(np.arange(-60, 0.0), dims="degree", attrs={"units": "degC"})
    out = fuzzy.classify(builtin.isel(particle=0).assign(temperature=celsius), smooth, scores=True)
    swing = out.score.max("degree") - out.score.min("degree")
    assert (swing > 0).all() and (swing < 0.05 * out.q_max.max()).all()
    assert abs(out.score.diff("degree")).max() < 0.05 * swing.max()


def test_humidity_counts_only_on_request(builtin, smooth):
    ds = builtin.isel(particle=[0, 0]).assign(relative_humidity_ice=("particle", [0.6, 1.2], {"units": "1"}))
    off, on = (fuzzy.classify(ds, smooth, weights=w, scores=True).score for w in (None, {"humidity": 0.2}))
    assert not off.diff("particle").any()
    np.testing.assert_allclose(on.diff("particle").squeeze(), [0, 0.2, 0, 0, 0.2], atol=1e-5)
