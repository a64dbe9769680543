import json
import pickle

import numpy as np
import pytest
import xarray as xr

from icefuzz_xr import IceFuzzError, IceFuzzWarning, fuzzy, particles
from icefuzz_xr.errors import InputError, UnitsError
from icefuzz_xr.status import Status
from tests import no_compute

from .. import samples

EXTRAS = {"scores": True, "p_matrix": True, "runner_up": True}
RESULTS = ["habit", "q", "q_gap", "q_max", "score", "membership", "runner_up"]


def test_outputs_are_described_and_inputs_make_way(spectra, grids):
    ds = spectra.assign(mine=spectra.dsr_hh * 2).assign_attrs(site="Cabauw")
    before = ds.copy(deep=True)
    out = fuzzy.classify(ds, grids, weights={"dsr": 2})
    assert set(out.data_vars) == {"habit", "q", "q_gap", "q_max", "status", "temperature", "lwp", "mine"}
    assert (out.habit.dims, out.status.dims) == (("time", "range", "doppler"), ("time", "range"))
    assert (out.habit.dtype, out.q.dtype, out.status.dtype) == (np.uint8, np.float32, np.uint16)
    assert out.habit.flag_meanings.split() == ["unclassified", "ambiguous", *samples.CLASSES]
    assert out.habit.flag_values.tolist() == list(range(7))
    assert (out.site, out.preset, out.particle_table) == ("Cabauw", "setup3", "made up")
    assert json.loads(out.classify_options)["weights"] == {"dsr": 2}
    assert "zdr" in fuzzy.classify(ds, grids, keep_inputs=True)
    xr.testing.assert_identical(ds, before)


def test_spectra_equal_the_same_bins_as_flat_samples(grids):
    ds = samples.spectra(3, 4, n_doppler=1100)  # Over two tiles a gate, and over one row of flat samples.
    flat = fuzzy.classify(ds.stack(sample=["time", "range", "doppler"]), grids, **EXTRAS).unstack()
    out = fuzzy.classify(ds, grids, **EXTRAS)
    for name in RESULTS:
        np.testing.assert_array_equal(flat[name], out[name])


@pytest.mark.parametrize("chunks", [{"time": 2}, {"range": 1, "time": 4}, {"band": 1, "doppler": 7}])
def test_lazy_in_lazy_out_whatever_the_chunks(spectra, grids, chunks):
    with no_compute():
        lazy = fuzzy.classify(spectra.chunk(chunks), grids, confidence=True, **EXTRAS)
    assert all(lazy[name].chunks for name in [*RESULTS, "status", "confidence"])
    expected = fuzzy.classify(spectra, grids, confidence=True, **EXTRAS)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(lazy)).compute(), expected)


def test_two_lazy_classifications_do_not_share_tasks(spectra, grids):
    lazy = [fuzzy.classify(spectra.chunk(), grids, weights={"dsr": weight}).q_max for weight in (1, 2)]
    assert (lazy[1] - lazy[0]).max() == 1


def test_variables_may_be_chunked_differently(spectra, grids):
    mixed = spectra.assign(zdr=spectra.zdr.chunk(time=2), temperature=spectra.temperature.chunk(time=5))
    xr.testing.assert_identical(fuzzy.classify(mixed, grids).compute(), fuzzy.classify(spectra, grids))


@pytest.mark.parametrize(
    "where",
    [
        {"time": 3},
        {"time": 1, "range": 2},
        {"time": 1, "range": 2, "doppler": 4},
        {"doppler": slice(None, None, -1)},
        {"band": [1, 0]},
        {"time": slice(0)},
        {"doppler": slice(0)},
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_selecting_before_equals_selecting_after(spectra, grids, where, lazy):
    before = fuzzy.classify((spectra.chunk() if lazy else spectra).isel(where), grids, **EXTRAS)
    xr.testing.assert_identical(before.compute(), fuzzy.classify(spectra, grids, **EXTRAS).isel(where))


def test_any_order_of_dimensions(spectra, grids):
    out = fuzzy.classify(spectra.transpose("doppler", "range", "band", "time"), grids, confidence=True)
    expected = fuzzy.classify(spectra, grids, confidence=True)
    xr.testing.assert_identical(out.transpose("time", "range", ...), expected)


@pytest.mark.parametrize("band", ["W", ["W"]])
def test_one_band_alone(spectra, grids, band):
    alone = fuzzy.classify(spectra.sel(band=band).drop_vars(["dsr_hh", "dsr_vv"]), grids)
    assert alone.q_max.max() == 3
    for exclude in ["Ka", ["sldr_zdr_Ka", "phi_bs_Ka", "dsr"]]:
        np.testing.assert_array_equal(alone.q, fuzzy.classify(spectra, grids, exclude=exclude).q)


def test_scores_follow_from_the_p_matrix_and_the_weights(spectra, grids):
    out = fuzzy.classify(spectra, grids, weights={"dsr": 2.5, "lwp": 0.5}, exclude="phi_bs_W", **EXTRAS)
    assert out.term.values.tolist() == ["sldr_zdr_Ka", "sldr_zdr_W", "dsr", "phi_bs_Ka", "temperature", "lwp"]
    weights = xr.DataArray([1, 1, 2.5, 1, 1], dims="term")
    summed, factor = out.membership.isel(term=slice(5)), out.membership.sel(term="lwp")
    expected = (summed * weights).sum("term", min_count=1) * (0.5 + 0.5 * factor)
    np.testing.assert_allclose(out.score, expected, atol=1e-6)
    np.testing.assert_array_equal(out.q_max.fillna(0), (summed.notnull() * weights).sum("term")[0])
    decided = out.habit.values > 1
    second = np.take_along_axis(out.score.values[:, decided], out.runner_up.values[None, decided] - 2, 0)[0]
    np.testing.assert_allclose(second, (out.q - out.q_gap).values[decided], atol=1e-6)
    assert (out.runner_up != out.habit).values[decided].all()


def test_a_bin_without_a_whole_radar_term_is_unclassified(spectra, grids):
    halves = spectra.assign({name: spectra[name] * np.nan for name in ("sldr", "phi_bs", "dsr_vv")})
    out = fuzzy.classify(halves, grids, **EXTRAS)
    assert not out.habit.any() and not out.runner_up.any()
    assert all(out[name].isnull().all() for name in ("q", "q_gap", "q_max", "score", "membership"))


def test_min_q_leaves_poor_fits_unclassified_but_keeps_their_q(spectra, grids):
    plain, strict = (fuzzy.classify(spectra, grids, min_q=min_q) for min_q in (0, 4))
    assert (plain.q == 4).any() and (plain.q < 4).any()
    np.testing.assert_array_equal(strict.habit, plain.habit.where(plain.q >= 4, 0))
    np.testing.assert_array_equal(strict.q, plain.q)


def test_screening(spectra, grids):
    status = xr.zeros_like(spectra.temperature, dtype=np.uint16).drop_attrs()
    status[3, :3] = [Status.PRECIPITATION, Status.HIGH_LWP, Status.OFF_ELEVATION]
    ds = spectra.assign(status=status).assign_coords(elevation=("time", [47.5, 45, 135, 45, 90, 45]))
    expected = status.values & ~np.uint16(Status.OFF_ELEVATION)
    expected[1, 1], expected[4] = Status.ABOVE_FREEZING, Status.OFF_ELEVATION
    screened, forced = (fuzzy.classify(ds, grids, screen=screen) for screen in (True, False))
    np.testing.assert_array_equal(screened.status, expected)
    np.testing.assert_array_equal(forced.status, expected)
    outside = ~np.isin(expected, [0, Status.HIGH_LWP])
    assert forced.habit.values[outside].any(axis=-1).all()
    np.testing.assert_array_equal(screened.habit, np.where(outside[..., None], 0, forced.habit))


def test_a_preset_name_gives_each_profile_its_own_elevation(spectra):
    ds = spectra.assign_coords(elevation=("time", [30, 36, 45, 52, 53, 27]))
    out = fuzzy.classify(ds, "setup3")
    assert out.particle_table == particles.builtin().attrs["table"]
    assert not out.habit[4:].any() and (out.status[4:] & Status.OFF_ELEVATION).all()
    for profile, elevation in enumerate([30, 35, 45, 50]):
        grids = fuzzy.compile_memberships(particles.variables(particles.builtin(), elevation=elevation))
        np.testing.assert_allclose(out.q[profile], fuzzy.classify(ds.isel(time=profile), grids).q, atol=1e-5)


def test_units_are_read(spectra, grids):
    other = spectra.assign(
        phi_bs=np.radians(spectra.phi_bs.astype(float)).assign_attrs(units="rad"),
        temperature=(spectra.temperature.astype(float) - 273.15).assign_attrs(units="°C"),
    )
    np.testing.assert_allclose(fuzzy.classify(other, grids).q, fuzzy.classify(spectra, grids).q, atol=1e-4)


def test_phase_may_run_from_0_to_360(labelled, grids):
    turned = labelled.assign(phi_bs=labelled.phi_bs % 360)
    expected = fuzzy.classify(labelled, grids).q
    np.testing.assert_allclose(fuzzy.classify(turned, grids).q, expected, atol=0.01)
    np.testing.assert_allclose(
        fuzzy.classify(labelled, fuzzy.compile_memberships(turned)).q, expected, atol=0.01
    )


def test_lwp_that_looks_like_kilograms_warns(labelled, grids):
    with pytest.warns(IceFuzzWarning, match="'lwp' states no units"):
        fuzzy.classify(labelled.assign(lwp=0.075), grids)


def test_classifying_again_replaces_the_earlier_results(spectra, grids):
    first = fuzzy.classify(spectra, grids, keep_inputs=True, confidence=True, **EXTRAS)
    xr.testing.assert_equal(
        fuzzy.classify(first, grids, exclude="dsr"), fuzzy.classify(spectra, grids, exclude="dsr")
    )


@pytest.mark.parametrize("store", ["zarr", "netcdf"])
def test_round_trip_keeps_codes(spectra, grids, tmp_path, store):
    out = fuzzy.classify(spectra, grids, confidence=True, **EXTRAS)
    for name, ds in {"bins": out, "summary": fuzzy.summary(out)}.items():
        getattr(ds, f"to_{store}")(tmp_path / name, **({"consolidated": False} if store == "zarr" else {}))
        options = {"engine": "zarr", "consolidated": False} if store == "zarr" else {"engine": "netcdf4"}
        back = xr.load_dataset(tmp_path / name, **options)
        xr.testing.assert_equal(back, ds)
        assert all(back[variable].dtype == ds[variable].dtype for variable in ds.data_vars)


@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (lambda ds: ds.drop_vars("zdr"), InputError, "lacks zdr"),
        (lambda ds: ds[["temperature"]], InputError, r"polarimetric\(\)"),
        (lambda ds: ds.zdr, InputError, "takes a Dataset"),
        (lambda ds: ds.drop_vars("band"), InputError, "'band' coordinate"),
        (lambda ds: ds.assign_coords(band=["X", "W"]), InputError, "'Ka' and 'W'"),
        (lambda ds: ds.assign(zdr=ds.zdr.isel(band=0, drop=True)), InputError, "no 'band' dimension"),
        (lambda ds: ds.assign(zdr=ds.zdr.assign_attrs(units="1")), UnitsError, "'zdr' has units '1'"),
        (lambda ds: ds.assign(lwp=ds.lwp.assign_attrs(units="K")), UnitsError, "'lwp'"),
        (lambda ds: ds.assign(temperature=ds.temperature.assign_attrs(units="degC")), UnitsError, "no air"),
        (lambda ds: ds.assign(temperature=-15.0), UnitsError, "no air in K"),
    ],
)
def test_bad_input(spectra, grids, spoil, error, message):
    with pytest.raises(error, match=message):
        fuzzy.classify(spoil(spectra), grids)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memberships": "setup4"}, "setup1, setup2, setup3, smooth"),
        ({"memberships": 3}, "preset's name"),
        ({"exclude": ["temp"]}, "temperature"),
        ({"exclude": ["Ka", "W"]}, "no radar term"),
        ({"weights": {"phase": 1}}, "phi_bs_Ka"),
        ({"weights": {"dsr": -1}}, "'dsr'"),
        ({"weights": {"dsr": np.nan}}, "'dsr'"),
        ({"weights": {"lwp": 2}}, "from 0 to 1"),
        ({"weights": [1, 2]}, "map terms"),
        ({"min_q": "3"}, "min_q"),
    ],
)
def test_bad_options(spectra, grids, options, message):
    with pytest.raises(IceFuzzError, match=message):
        fuzzy.classify(spectra, **{"memberships": grids, **options})


def test_two_bands_without_dsr_warn(spectra, grids):
    with pytest.warns(IceFuzzWarning, match="lacks dsr_hh, dsr_vv"):
        assert fuzzy.classify(spectra.drop_vars(["dsr_hh", "dsr_vv"]), grids).q_max.max() == 5
