"""The default preset: what it promises to programs written for set-up 3, and to scientists."""

import json

import numpy as np
import pytest
import xarray as xr

import icefuzz_xr as ix
from icefuzz_xr.errors import IceFuzzWarning, InputError
from icefuzz_xr.fuzzy.memberships import membership_grids
from icefuzz_xr.fuzzy.memberships.membership_grids import SHIPPED, fingerprint, resolve

#: What archives of release 0.1.0 have recorded.
RELEASED = {"setup1": "fc0ca07c14965e7d", "setup2": "6aab3d2ce3cd5fe5", "setup3": "6bfee5b58f830c08"}


def sample(zdr, rho_hv, phi_bs=1.0, dsr=1.0, bands=("Ka", "W"), **more):
    root = 10 ** (zdr / 20)
    re = 2 * rho_hv * np.cos(np.radians(phi_bs))
    sldr = 10 * np.log10((root + 1 / root - re) / (root + 1 / root + re))
    values = {"zdr": zdr, "rho_hv": rho_hv, "phi_bs": phi_bs, "sldr": sldr}
    ds = xr.Dataset(
        {name: ("band", [value] * len(bands)) for name, value in values.items()}, {"band": list(bands)}
    )
    return ds.assign(dsr_hh=dsr, dsr_vv=dsr, **more) if len(bands) == 2 else ds.assign(more)


def name_of(out):
    return out.habit.flag_meanings.split()[int(out.habit)]


@pytest.mark.parametrize("name", RELEASED)
def test_the_presets_by_name_are_those_that_were_released(name):
    assert fingerprint(resolve(name)) == RELEASED[name]


def test_the_shipped_grids_are_those_of_the_preset_and_are_small():
    grids = resolve("robust")
    assert json.loads(grids.attrs["preset_definition"]) == ix.fuzzy.open_preset("robust").definition
    assert fingerprint(membership_grids.from_shipped(ix.fuzzy.open_preset("robust"))) == fingerprint(grids)
    assert grids.elevation.values.tolist() == list(range(20, 61, 5))
    assert sum(path.stat().st_size for path in SHIPPED.parents[3].rglob("*.nc")) < 10e6


def test_programs_for_set_up_3_find_their_terms_and_their_q_max():
    ds = sample(2.6, 0.99, temperature=258.0, lwp=20.0)
    old, new = (ds.fuzzy.classify(*preset, p_matrix=True) for preset in (["setup3"], []))
    assert new.attrs["preset"] == "robust"
    assert set(old.term.values) <= set(new.term.values)
    assert new.q_max == old.q_max == 6
    assert ds.fuzzy.classify(exclude="temperature").q_max == 5
    assert ds.fuzzy.classify(min_q=4, weights={"temperature": 0.5}).habit > 1
    assert ds.fuzzy.classify(exclude="dsr").q_max == 4.75
    summed = (new.membership * new.weight).sel(term=new.role == "sum").sum("term") * new.membership.sel(
        term="lwp"
    )
    assert float(summed.max()) == pytest.approx(float(new.q), abs=1e-5)


def test_scaling_all_weights_changes_no_confidence():
    ds, doubled = (
        sample(1, 0.97),
        {name: 2 * grid.weight for name, grid in resolve("robust").items() if name != "lwp"},
    )
    xr.testing.assert_allclose(
        *(ds.fuzzy.classify(weights=w, confidence=True).confidence for w in (None, doubled)), atol=1e-4
    )


def test_mean_amplitudes_are_not_taken_for_what_a_radar_sees():
    with pytest.warns(IceFuzzWarning, match="averaging='covariance'"):
        ix.particles.variables(ix.particles.builtin()).fuzzy.classify()


def test_the_inputs_of_set_up_3_are_enough():
    ds = sample(1.5, 0.95, phi_bs=4)
    xr.testing.assert_allclose(ds.drop_vars("rho_hv").fuzzy.classify().q, ds.fuzzy.classify().q)


@pytest.mark.parametrize("bands", [("Ka", "W"), ("W",), ("Ka",)])
@pytest.mark.parametrize(
    ("values", "habits"),
    [
        ((2.7, 0.99), {"plate", "branched_planar"}),
        ((1.5, 0.94), {"column"}),
        ((-0.1, 0.998, -2, 12), {"graupel"}),
        ((0.5, 0.975), {"aggregate"}),
    ],
)
def test_textbook_particles(values, habits, bands):
    out = sample(*values, bands=bands).fuzzy.classify(confidence=True)
    assert name_of(out) in habits
    assert out.confidence > 0.4


@pytest.mark.parametrize("bands", [("Ka", "W"), ("W",), ("Ka",)])
@pytest.mark.parametrize("more", [{}, {"snr": 30.0, "temperature": 258.0}])
@pytest.mark.parametrize(
    "values", [(-6, 0.7), (2.7, 0.99, 180), (0.3, 0.98, -170), (2.7, 0.99, -90), (1, 0.4), (11, 0.9)]
)
def test_confidence_is_low_on_what_no_ice_gives(values, more, bands):
    ds = sample(*values, bands=bands, **more)
    assert (ds.assign(snr=ds.snr + 0 * ds.zdr) if more else ds).fuzzy.classify(
        confidence=True
    ).confidence < 0.25


def test_temperature_draws_no_line():
    """From one degree to the next no class's odds change by a tenth, and over all by no more than 3 to 1."""
    ds = sample(2.6, 0.99, temperature=("t", np.arange(223.0, 273)))
    odds = ds.fuzzy.classify(scores=True).score * json.loads(resolve("robust").attrs["confidence"])["pooled"]
    assert abs(odds.diff("t")).max() < 0.1
    assert 0.2 < (odds.max("t") - odds.min("t")).max() < np.log(3)


def test_particles_classify_without_neighbours_or_snr():
    table = ix.particles.builtin()
    wobble = {"aggregate": 25, "graupel": 25, "branched_planar": 9, "column": 10, "plate": 10}
    variables = ix.particles.variables(table.isel(particle=ix.fitting.held_out(table)), wobble=wobble)
    assert ix.evaluate.score(variables.fuzzy.classify(), variables.particle_type).balanced_accuracy > 0.75


def test_a_preset_that_changes_no_fit_needs_none(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(
        'extends = "robust"\n[terms]\nlwp = false\ntemperature.weight = 0.5\n[pooling]\nrange = 90'
    )
    grids = resolve(path)
    assert "lwp" not in grids and grids.temperature.weight == 0.5
    assert membership_grids.pooling(grids).range == 90
    np.testing.assert_array_equal(grids.dsr, resolve("robust").dsr)
    path.write_text('extends = "robust"\n[fit]\nsmoothing = 9')
    with pytest.raises(InputError, match="icefuzz compile --preset"):
        resolve(path)


def test_own_terms_on_the_views_of_a_spectrum():
    def with_term(**term):
        preset = ix.fuzzy.open_preset({"extends": "robust", "terms": {"mine": term}})
        return membership_grids.from_shipped(preset)

    grids = with_term(
        inputs=["speed_span"], shape="fixed", role="factor", classes={"graupel": [20, 21, 30, 30]}
    )
    pol = ix.simulate.spectra(n_profiles=2, lwp=200).spectral.polarimetric().compute()
    assert (pol.fuzzy.classify().habit == 6).any() and not (pol.fuzzy.classify(grids).habit == 6).any()
    with pytest.warns(IceFuzzWarning, match="lacks speed_span"):
        assert (pol.fuzzy.classify(grids, pool=False).habit == 6).any()
    for name in ("zdr_rise_W", "zdr_onward_W", "speed_rise"):
        with pytest.raises(InputError, match="across a spectrum"):
            with_term(inputs=[name], shape="trapezoid")
    fewer = ix.fuzzy.open_preset({"extends": "robust", "terms": {"edges": False, "zdr_span_W": False}})
    assert len(fewer.fitted) == len(ix.fuzzy.open_preset("robust").fitted) - 2


def test_saved_and_edited_grids_are_used(tmp_path):
    grids, ds = resolve("robust").copy(deep=True), sample(1.5, 0.94)
    grids["phi_bs_W"].loc[{"habit_class": "column"}] = 0
    grids.to_zarr(tmp_path / "m.zarr", consolidated=False)
    assert fingerprint(ix.open_memberships(tmp_path / "m.zarr")) == fingerprint(grids)
    before, after = (
        ds.fuzzy.classify(m, scores=True, p_matrix=True).sel(habit_class="column")
        for m in ("robust", tmp_path / "m.zarr")
    )
    assert float(before.score - after.score) == pytest.approx(
        0.25 * float(before.membership.sel(term="phi_bs_W")), abs=1e-5
    )


@pytest.mark.slow
def test_a_fit_to_a_users_table_is_seeded_and_learns_its_classes():
    """The table has two classes of its own, and no directions."""
    table = ix.particles.builtin().drop_dims("direction")
    table = table.isel(particle=np.isin(table.particle_type, ["column", "graupel"]))
    table["particle_type"] = ("particle", np.where(table.particle_type == "column", "needle", "ball"))
    quick = {"extends": "robust", "fit": {"skies": 4, "steps": 60}}
    with pytest.warns(IceFuzzWarning, match="cannot wobble"):
        one, two = (ix.fit_memberships(table, preset=quick, elevation=45, progress=False) for _ in range(2))
    assert fingerprint(one) == fingerprint(two)
    variables = ix.particles.variables(table, averaging="covariance")
    assert ix.evaluate.score(variables.fuzzy.classify(one), variables.particle_type).balanced_accuracy > 0.9


def test_the_regression_finds_the_odds_of_two_gaussians():
    """Means of 0 and 2 dB with a spread of 1 dB give log odds of 2 × (ZDR − 1)."""
    rng = np.random.default_rng(0)
    label = rng.integers(2, size=40_000)
    samples = xr.Dataset(
        {"zdr_W": ("n", rng.normal(2 * label))}, {"particle_type": ("n", np.array(["a", "b"])[label])}
    )
    preset = {
        "variables": {"zdr": {"nodes": list(range(-4, 7))}},
        "terms": {"zdr_W": {"shape": "fitted"}},
        "fit": {"steps": 400},
    }
    grid = ix.compile_memberships(samples, preset=preset).zdr_W.sel(zdr_W_x=[0, 1, 2])
    np.testing.assert_allclose(
        ix.fuzzy.open_preset(preset).fit.sharpness * grid.diff("habit_class")[0], [-2, 0, 2], atol=0.15
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lpw = false", "'terms.lwp'"),
        ("[terms]\nlpw = false", "Did you mean 'lwp'"),
        ("[terms.temperature]\nclasses.plates = [-20, -15, -10, -5]", "Did you mean 'plate'"),
        ("[terms.temperature]\nclasses.plates = false", "Did you mean 'plate'"),
        ("[terms.lwp]\nclasses.Graupl = [1, 20, inf, inf]", "Did you mean 'graupel'"),
        ("[variables.zrd]\nnoise = 0.1", "Did you mean 'zdr'"),
        ("[terms.dsr]\nwieght = 2", "Did you mean 'weight'"),
        ("[terms.temperature]\nclasses.plate = [253, 258, 263, 268]", "degC.*kelvin"),
        ("[terms.lwp]\nclasses.graupel = [0.05, 0.1, inf, inf]", "g m-2.*kg m-2"),
    ],
)
def test_a_slip_in_a_preset_names_what_was_meant(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(f'extends = "setup3"\n{text}')
    with pytest.raises(InputError, match=message):
        resolve(tmp_path / "mine.toml")
