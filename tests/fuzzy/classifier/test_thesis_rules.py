"""The thesis's presets against its rules in plain NumPy, and against cases worked by hand."""

import numpy as np
import pytest
import xarray as xr

from icefuzz_xr import fuzzy, particles

from .. import reference, samples
from ..samples import names


@pytest.fixture(scope="module", params=["made up", "built in"])
def table(request, labelled):
    return labelled if request.param == "made up" else particles.variables(particles.builtin(), elevation=45)


def with_environment(labelled, **environment):
    """Repeat one particle under several environments."""
    n = len(next(iter(environment.values()))[0])
    ds = labelled.isel(particle=[0] * n)
    return ds.assign({name: ("particle", v, {"units": units}) for name, (v, units) in environment.items()})


def stepped(**classes):
    """Make grids in which each class has 1 in the named terms and 0 in the others, whatever the input."""
    terms = {
        term: {
            "shape": "fixed",
            "inputs": ["zdr_W"],
            "other_classes": 0,
            "classes": {
                name: [-np.inf, -np.inf, np.inf, np.inf] for name in classes if term in classes[name]
            },
        }
        for term in sorted(set("".join(classes.values())))
    }
    ds = xr.Dataset({"zdr_W": ("p", np.zeros(len(classes)))}, {"particle_type": ("p", list(classes))})
    return ds, fuzzy.compile_memberships(ds, preset={"terms": terms})


@pytest.mark.parametrize("setup", reference.TERMS)
def test_grids_agree_with_plain_numpy_on_noisy_samples(table, setup):
    ds = samples.noisy(table, 20_000, missing=0.15)
    habit, scores, q_max = reference.classify(table, ds, setup)
    out = fuzzy.classify(ds, fuzzy.compile_memberships(table, preset=setup), scores=True)
    assert len(np.unique(habit)) >= 6
    assert (out.habit.values == habit).mean() >= 0.9995
    np.testing.assert_array_equal(out.q_max, q_max)
    second, best = np.sort(scores, axis=0)[-2:]
    for found, expected in [(out.score, scores), (out.q, best), (out.q_gap, best - second)]:
        assert np.isclose(found, expected, atol=1e-3, equal_nan=True).mean() >= 0.9995


def test_every_particle_scores_one_on_its_own_class_in_2d_terms(table):
    out = fuzzy.classify(table, fuzzy.compile_memberships(table), p_matrix=True)
    own = out.membership.sel(habit_class=table.particle_type, term=["sldr_zdr_Ka", "sldr_zdr_W", "dsr"])
    assert (own == 1).all()


def test_a_narrow_class_is_widened_as_in_the_thesis():
    phase = [*np.linspace(0, 0.21, 21), -178, 153]
    ds = xr.Dataset({"phi_bs_Ka": ("p", phase)}, {"particle_type": ("p", ["plate"] * 21 + ["graupel"] * 2)})
    grids = fuzzy.compile_memberships(ds, preset={"terms": {"phi_bs_Ka": {"shape": "trapezoid"}}})
    at = [-3.311, -3.31 + 0.0105 / 2, -3.29, 3.5, 3.52 - 0.0105 / 2, 3.521]
    out = fuzzy.classify(xr.Dataset({"phi_bs_Ka": ("p", at)}), grids, scores=True)
    np.testing.assert_allclose(out.score.sel(habit_class="plate"), [0, 0.5, 1, 1, 0.5, 0], atol=1e-4)


def test_envelopes_have_edges_on_multiples_of_five_and_include_their_ends():
    ds = xr.Dataset(
        {"dsr_hh": ("p", [1.0, 2.0, 12.0, 30.0]), "dsr_vv": ("p", [0.0, 3.0, 7.0, 30.0])},
        {"particle_type": ("p", ["plate"] * 3 + ["graupel"])},
    )
    preset = {"terms": {"dsr": {"shape": "envelope", "inputs": ["dsr_hh", "dsr_vv"]}}}
    cases = [(0, 0, 1), (4.999, 3, 1), (-1e-6, 1, 0), (5, 1, 0), (1, 3.0001, 0), (1, -1e-6, 0), (7, 5, 0)]
    cases += [(10, 7, 1), (10, 7.0001, 0), (1e30, 1, 0), (-np.inf, 1, 0)]
    hh, vv, expected = np.transpose(cases)
    points = xr.Dataset({"dsr_hh": ("p", hh), "dsr_vv": ("p", vv)})
    out = fuzzy.classify(points, fuzzy.compile_memberships(ds, preset=preset), scores=True)
    np.testing.assert_array_equal(out.score.sel(habit_class="plate"), expected)


@pytest.mark.parametrize(("offset", "units"), [(0, "degC"), (273.15, "K")])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_temperature_memberships_with_their_sharp_edges(labelled, grids, offset, units, dtype):
    expected = {
        -45: [0, 0, 0, 1, 1],
        -32: [0, 0.4, 1, 1, 1],
        -22: [0, 0.9, 1, 1, 1],
        -15: [0.5, 1, 0, 1, 1],
        -10: [1, 1, 1, 1, 1],
        -3: [1, 0.3, 1, 1, 1],
        0: [1, 0, 0, 0, 1],
        5.5: [0.5, 0, 0, 0, 1],
    }
    ds = with_environment(labelled, temperature=((np.array(list(expected)) + offset).astype(dtype), units))
    out = fuzzy.classify(ds, grids, screen=False, p_matrix=True)
    np.testing.assert_allclose(out.membership.sel(term="temperature").T, list(expected.values()), atol=1e-6)


@pytest.mark.parametrize(("scale", "units"), [(1, "g m-2"), (1e-3, "kg m-2")])
def test_lwp_multiplies_graupel_alone(labelled, grids, scale, units):
    ds = with_environment(labelled, lwp=(np.array([np.nan, -5, 50, 75, 100, 900]) * scale, units))
    out = fuzzy.classify(ds, grids, scores=True)
    ratio = out.score / out.score.isel(particle=0)
    np.testing.assert_allclose(ratio.sel(habit_class="graupel"), [1, 0, 0, 0.5, 1, 1], atol=1e-6)
    assert (ratio.sel(habit_class="aggregate") == 1).all()
    assert (out.q_max == 5).all()


@pytest.mark.parametrize("scale", [1e-3, 1, 7, 1e4])
def test_rounding_does_not_break_a_true_tie(scale):
    ds, grids = stepped(column="abc", plate="de", graupel="a")
    for a, b, c, d in np.random.default_rng(0).integers(10, 20, (15, 4)).tolist():
        tenths = {"a": a, "b": b, "c": c, "d": d, "e": a + b + c - d}
        out = fuzzy.classify(ds, grids, weights={term: 0.1 * scale * n for term, n in tenths.items()})
        assert set(names(out.habit)) == {"ambiguous"}
        assert (out.q_gap == 0).all()


def test_a_small_true_lead_is_no_tie():
    ds, grids = stepped(column="a", plate="b")
    out = fuzzy.classify(ds, grids, weights={"b": 1.0001}, runner_up=True)
    assert (names(out.habit)[0], names(out.runner_up)[0]) == ("plate", "column")
    np.testing.assert_allclose(out.q_gap, 1e-4, rtol=0.01)
