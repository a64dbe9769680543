"""Compiling, storing and editing memberships, and the presets that describe them."""

import numpy as np
import pytest
import xarray as xr

from icefuzz_xr import IceFuzzError, IceFuzzWarning, fuzzy
from icefuzz_xr.errors import InputError, StoreError
from icefuzz_xr.fuzzy import inputs
from icefuzz_xr.fuzzy.memberships import membership_grids

from .. import samples
from ..samples import names

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.mark.parametrize("preset", ["setup3", "smooth"])
@pytest.mark.parametrize("store", ["zarr", "netcdf"])
def test_a_store_classifies_as_its_grids_do(labelled, spectra, tmp_path, preset, store):
    grids = fuzzy.compile_memberships(labelled, preset=preset)
    getattr(grids, f"to_{store}")(tmp_path / "grids")
    expected = fuzzy.classify(spectra, grids, p_matrix=True)
    xr.testing.assert_identical(fuzzy.classify(spectra, str(tmp_path / "grids"), p_matrix=True), expected)
    assert membership_grids.fingerprint(
        fuzzy.open_memberships(tmp_path / "grids")
    ) == membership_grids.fingerprint(grids)


def test_foreign_newer_and_missing_stores_are_refused(grids, spectra, tmp_path):
    grids.assign_attrs(format_version=3).to_zarr(tmp_path / "newer")
    spectra[["lwp"]].drop_vars("band", errors="ignore").to_zarr(tmp_path / "foreign")
    (tmp_path / "folder").mkdir()
    (tmp_path / "text").write_text("no grids")
    messages = {
        "newer": "Upgrade",
        "foreign": "no memberships",
        "folder": "cannot",
        "text": "cannot",
        "x": "exist",
    }
    for name, message in messages.items():
        with pytest.raises(StoreError, match=message):
            fuzzy.open_memberships(tmp_path / name)


@pytest.mark.parametrize("preset", ["setup1", "smooth"])
def test_the_kernel_interpolates_as_xarray_does(labelled, preset):
    grids, ds = fuzzy.compile_memberships(labelled, preset=preset), samples.noisy(labelled, 500)
    found = fuzzy.classify(ds, grids, p_matrix=True).membership
    for term in found.term.values:
        at = {
            axis: inputs.read_input(ds, grids[axis].input).clip(*grids[axis].values[[0, -1]])
            for axis in membership_grids.term_axes(grids, term)
        }
        np.testing.assert_allclose(found.sel(term=term), grids[term].interp(at), atol=2e-6)


def test_edited_grids_are_used_as_edited(grids, labelled):
    edited = grids.copy(deep=True).drop_vars("dsr").sel(habit_class=["plate", "column"])
    before = fuzzy.classify(labelled, edited, scores=True)
    assert before.habit.flag_meanings == "unclassified ambiguous plate column" and (before.q_max == 4).all()
    edited.phi_bs_W.values[:] = 0
    after = fuzzy.classify(labelled, edited, scores=True)
    np.testing.assert_allclose(
        after.score, fuzzy.classify(labelled, edited, exclude="phi_bs_W", scores=True).score
    )
    assert (after.score < before.score).any()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda g: g.assign(dsr=g.dsr.copy(data=g.dsr.values * np.nan)), "outside 0..1"),
        (lambda g: g.assign(dsr=g.dsr.drop_attrs()), "lost its attributes"),
        (lambda g: g.isel(dsr_x=slice(None, None, -1)), "that rise"),
        (lambda g: g.rename(dsr_x="other"), "must lie on"),
        (lambda g: g.isel(habit_class=[0]), "2 to 254"),
        (lambda g: g.drop_attrs(deep=False), "no memberships"),
    ],
)
def test_spoilt_grids_are_refused(grids, labelled, spoil, message):
    with pytest.raises(IceFuzzError, match=message):
        fuzzy.classify(labelled, spoil(grids))


@pytest.mark.parametrize("preset", ["setup3", "smooth"])
@pytest.mark.parametrize("n_added", [1, 12])
def test_added_classes(labelled, preset, n_added):
    plates = labelled.isel(particle=labelled.particle_type == "plate")
    added = [
        plates.assign(zdr=plates.zdr + 3 * (i + 1)).assign_coords(
            particle_type=("particle", [f"odd {i:02}"] * 40)
        )
        for i in range(n_added)
    ]
    grids = fuzzy.compile_memberships(xr.concat([*added, labelled], "particle"), preset=preset)
    out = fuzzy.classify(added[-1].assign(lwp=0.0), grids, scores=True, runner_up=True)
    assert out.habit.flag_meanings.split()[2:8] == [*samples.CLASSES, "odd_00"]
    assert set(names(out.habit)) == {f"odd_{n_added - 1:02}"}
    second, best = np.sort(out.score, axis=0)[-2:]
    np.testing.assert_allclose([out.q, out.q_gap], [best, best - second], atol=1e-6)


def test_own_samples_of_one_band_on_any_dimensions(spectra, grids):
    ds = spectra.sel(band="W").drop_vars(["dsr_hh", "dsr_vv"])
    label = np.where(ds.zdr > 2, "Plate", np.where(ds.zdr < 0, "Graupel", None))
    own = fuzzy.compile_memberships(ds.assign_coords(particle_type=(ds.zdr.dims, label)))
    assert list(own) == ["sldr_zdr_W", "phi_bs_W", "temperature", "lwp"]
    assert (own.habit_class.values.tolist(), own.particle_table) == (["plate", "graupel"], "user samples")
    assert own.elevation == 45
    inside = own.sldr_zdr_W.any("sldr_zdr_W_x")
    assert own.sldr_zdr_W_y[inside[0]].min() > 2 and own.sldr_zdr_W_y[inside[1]].max() < 0


def test_a_term_may_mix_radar_environment_and_own_variables(spectra):
    ds = spectra.assign(width=(spectra.dsr_hh / 10).assign_attrs(units="m s-1"))
    ds = ds.assign_coords(particle_type=xr.where(ds.dsr_hh > 2, "large", "small"))
    terms = {
        "mixed": {"shape": "density", "inputs": ["temperature", "width"]},
        "temperature": {"shape": "trapezoid"},
    }
    grids = fuzzy.compile_memberships(ds, preset={"terms": terms})
    out = fuzzy.classify(ds, grids)
    assert (names(out.habit) == ds.particle_type.values)[out.habit > 0].mean() > 0.85
    np.testing.assert_array_equal(out.q, fuzzy.classify(ds.stack(s=ds.width.dims), grids).q.unstack())
    with pytest.raises(InputError, match="cm s-1"):
        fuzzy.classify(ds.assign(width=ds.width.assign_attrs(units="cm s-1")), grids)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda ds: ds.drop_vars("particle_type"), "'particle_type'"),
        (lambda ds: ds.assign_coords(particle_type=ds.particle), "class's name"),
        (lambda ds: ds.isel(particle=slice(10)), "2 to 254"),
        (
            lambda ds: ds.assign_coords(particle_type=xr.where(ds.particle < 9, "ambiguous", "b")),
            "other than",
        ),
        (lambda ds: ds.drop_vars(list(ds)), "particles.variables"),
        (lambda ds: ds.assign_coords(elevation=ds.particle / 2), "one elevation"),
    ],
)
def test_bad_samples(labelled, spoil, message):
    with pytest.raises(InputError, match=message):
        fuzzy.compile_memberships(spoil(labelled))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda ds: ds.drop_vars("rho_hv"), "lack rho_hv"),
        (lambda ds: ds.assign(zdr=ds.zdr.where(ds.particle_type != "plate")), "No sample of plate"),
        (lambda ds: ds.assign_attrs(averaging="amplitude"), "covariance"),
    ],
)
def test_doubtful_samples_warn(labelled, spoil, message):
    with pytest.warns(IceFuzzWarning, match=message):
        fuzzy.compile_memberships(spoil(labelled), preset="smooth")


def test_an_edited_copy_of_a_preset(spectra, tmp_path):
    text = fuzzy.preset_text("setup3").replace('"fixed"\nweight = 1', '"fixed"\nweight = 0.5')
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8-sig")
    out = fuzzy.classify(spectra, tmp_path / "mine.toml")
    assert out.preset == "mine"
    xr.testing.assert_equal(out, fuzzy.classify(spectra, "setup3", weights={"temperature": 0.5}))


def test_extending_changes_drops_and_adds_terms(labelled):
    terms = {"lwp": False, "dsr": {"shape": "density"}, "rho_hv_W": {"shape": "trapezoid", "weight": 2}}
    grids = fuzzy.compile_memberships(labelled, preset={"extends": "setup3", "terms": terms})
    assert membership_grids.term_names(grids)[-2:] == ["temperature", "rho_hv_W"]
    assert (grids.dsr.attrs["shape"], grids.rho_hv_W.weight, grids.preset) == ("density", 2, "custom")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("terms = [", "not valid TOML"),
        ("", "no terms"),
        ("format_version = 2", "Upgrade"),
        ('extends = "setup9"', "extends must be one of"),
        ('extends = "setup3"\nterms.dsr.wieght = 2', "unknown key 'wieght'"),
        ('extends = "setup3"\nterms.dsr.weight = "2"', "terms.dsr.weight"),
        ('extends = "setup3"\nterms.dsr.inputs = ["dsr_hh"]', "must list 2"),
        ('extends = "setup3"\nterms.dsr.bin_width = 0', "bin_width"),
        ('extends = "setup3"\nterms.lwp.classes.graupel = [9, 5, 10, 11]', "must rise"),
        ('extends = "setup3"\nterms.lwp.classes.graupel = [1, 2]', "four corners"),
        ('extends = "smooth"\nvariables.zdr.noise = -1', "noise"),
        ('terms.zdr.shape = "trapezoid"', "zdr_Ka"),
        ('terms.zdr_W.shape = "bell"', "trapezoid, envelope, density, fitted, fixed"),
    ],
)
def test_bad_presets_name_the_file_and_the_key(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(IceFuzzError, match=rf"bad\.toml.*{message}"):
        fuzzy.open_preset(tmp_path / "bad.toml")
