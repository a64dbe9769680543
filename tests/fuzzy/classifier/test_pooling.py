"""Pooling, against sums worked by hand, and the same classes by every route."""

import numpy as np
import pytest
import xarray as xr

import icefuzz_xr as ix
from icefuzz_xr.errors import IceFuzzWarning, InputError
from icefuzz_xr.fuzzy.classifier.classification import as_terms_see
from icefuzz_xr.fuzzy.memberships.membership_grids import resolve
from tests import no_compute

RESULTS = ["habit", "q", "q_gap", "q_max", "confidence", "runner_up"]
MORE = {"confidence": True, "runner_up": True}


def profile(zdr, *, spacing=40.0, step=0.2, start=0.0, **others):
    """One W-band profile of strong bins on (range, doppler). The window is then 5 gates by 3 bins."""
    zdr = np.array(zdr, np.float32)
    values = {"zdr": zdr, "phi_bs": 0, "rho_hv": 1, "sldr": -20, "snr": 80, **others}
    per_gate = {"velocity_start": start, "velocity_step": step}
    return xr.Dataset(
        {
            name: (("range", "doppler"), (value + 0 * zdr).astype(np.float32))
            for name, value in values.items()
        },
        {
            "band": "W",
            "range": spacing * np.arange(len(zdr)),
            **{k: ("range", v + np.zeros(len(zdr))) for k, v in per_gate.items()},
        },
    )


def seen(ds, **options):
    return as_terms_see(ds, resolve("robust"), **options)


def pooled_zdr(*decibels):
    root = 10 ** (np.array(decibels) / 20)
    return 10 * np.log10(root.sum() / (1 / root).sum())


def test_a_bin_is_pooled_over_the_window_and_no_farther():
    zdr = np.zeros((9, 9))
    zdr[4, 4] = 6
    expected = np.zeros((9, 9))
    expected[2:7, 3:6] = pooled_zdr(6, *[0] * 14)
    np.testing.assert_allclose(seen(profile(zdr)).zdr_W, expected, atol=1e-4)
    np.testing.assert_array_equal(seen(profile(zdr), pool=False).zdr_W, zdr)


def test_the_cross_spectrum_is_summed_as_a_vector():
    out = seen(profile([[0, 0]], phi_bs=np.array([170, -150])))
    np.testing.assert_allclose(out.phi_bs_W, -170, atol=1e-3)
    np.testing.assert_allclose(out.rho_hv_W, np.cos(np.radians(20)), atol=1e-5)
    re = np.cos(np.radians(20)) * np.cos(np.radians(170))
    np.testing.assert_allclose(out.sldr_W, 10 * np.log10((1 - re) / (1 + re)), atol=1e-3)


def test_pooling_raises_the_snr_by_the_root_of_the_count():
    assert seen(profile(np.ones((5, 3)), snr=3)).snr_W[2, 1] == pytest.approx(3 + 5 * np.log10(15), abs=0.05)


def test_neighbours_are_found_by_velocity_across_a_chirp_border():
    """ZDR is 1 dB per m/s in both chirps, whose bins differ in width and origin."""
    step, start = np.repeat([0.2, 0.1], 4), np.repeat([-4.0, -2.0], 4)
    velocity = start[:, None] + step[:, None] * np.arange(41)
    zdr = np.where(abs(velocity) < 1.05, velocity, np.nan)
    out = seen(profile(zdr, step=step, start=start)).zdr_W
    inner = abs(velocity) < 0.55
    np.testing.assert_allclose(out.values[inner], zdr[inner], atol=0.05)


@pytest.mark.parametrize("per_gate", [-0.45, 0.2, 0.7])
def test_the_window_follows_the_shear(per_gate):
    zdr = np.tile(np.linspace(0, 4, 12), (8, 1))
    still, sheared = (seen(profile(zdr, start=shear * np.arange(8))).zdr_W for shear in (0, per_gate))
    np.testing.assert_allclose(sheared, still, atol=1e-5)


def test_a_population_that_begins_is_not_taken_for_shear():
    zdr = np.full((8, 30), np.nan)
    zdr[:, 22:28], zdr[4:, 2:12] = 3, 0
    np.testing.assert_allclose(seen(profile(zdr, spacing=30)).zdr_W, zdr, atol=1e-5)
    zdr[:, 22:28] = np.arange(6)
    out = seen(profile(zdr)).zdr_W
    np.testing.assert_allclose(out[3:5, 22:28], out[:2, 22:28], atol=1e-5)


def test_gates_out_of_scope_lend_nothing():
    ds = profile([[0, 0], [5, 5]]).assign(temperature=("range", [280.0, 260.0]))
    np.testing.assert_allclose(seen(ds).zdr_W[1], 5, atol=1e-5)
    np.testing.assert_allclose(seen(ds, screen=False).zdr_W[1], 2.5, atol=1e-5)


def test_the_rise_is_counted_from_the_slow_edge_and_ignores_an_offset():
    zdr = np.array([[3, 3, 3, 3, 1, 1, 1, 1]])
    for offset in (0, 0.7):
        np.testing.assert_allclose(
            seen(profile(zdr + offset)).zdr_rise_W[0, [0, 1, 6, 7]], [2, 2, 0, 0], atol=1e-4
        )


@pytest.mark.parametrize(("step", "reach"), [(0.125, 4), (0.24, 2)])
def test_onward_looks_half_a_metre_a_second_towards_faster_fall(step, reach):
    """Velocity rises with the index, so faster fall lies at lower ones, where this ZDR is less."""
    out = seen(profile(np.tile(0.1 * np.arange(16), (2, 1)), step=step, spacing=500))
    np.testing.assert_allclose(out.zdr_onward_W[:, 7:13], -0.1 * reach, atol=1e-4)
    np.testing.assert_allclose(out.zdr_onward_W[:, :2], out.zdr_W[0, 0].item() - out.zdr_W[:, :2], atol=1e-5)


def test_onward_stops_where_the_echo_or_the_variable_ends():
    zdr = [[5, 5, np.nan, np.nan, np.nan, 1, 1, 1, 1, 1, 1]]
    sldr = np.array([-9, -9, 0, 0, 0, *[np.nan] * 3, -20, -20, -20])
    out = seen(profile(zdr, sldr=sldr, phi_bs=np.nan)).isel(range=0)
    np.testing.assert_allclose(out.zdr_onward_W, 0 * np.array(zdr[0]), atol=1e-5)
    np.testing.assert_allclose(out.sldr_onward_W[5:], [np.nan, np.nan, 0, 0, 0, 0], atol=1e-4)


def test_each_gate_has_its_own_span_and_mean():
    zdr = np.array([[3, 3, 3, 3, 1, 1, 1, 1], [0, 0, 0, 0, 4, 4, 4, 4]])
    out = seen(profile(zdr, spacing=500, snr=np.array([[80], [50]])))
    np.testing.assert_allclose(out.zdr_span_W, [[2] * 8, [-4] * 8], atol=1e-4)
    for view, source in (("rho_hv_gate_W", "rho_hv_W"), ("snr_gate_W", "snr_W")):
        np.testing.assert_allclose(out[view], out[source].mean("doppler") + 0 * out[view], rtol=1e-5)
    assert (out.rho_hv_gate_W[0] > out.rho_hv_gate_W[1]).all()


def test_a_bin_that_is_not_pooled_is_a_spectrum_of_its_own():
    out = seen(profile([[3, 1, np.nan]], rho_hv=np.array([0.9, 0.95, 1])), pool=False).isel(range=0)
    np.testing.assert_array_equal([out.zdr_rise_W, out.zdr_span_W, out.zdr_onward_W], [[0, 0, np.nan]] * 3)
    np.testing.assert_allclose(out.rho_hv_gate_W, [0.9, 0.95, np.nan])


def test_the_edges_are_those_of_the_echo_and_a_speckle_hardly_moves_them():
    zdr, snr = np.full((1, 30), np.nan), np.full(30, 80)
    zdr[0, 5:15] = 1
    out = seen(profile(zdr)).isel(range=0, doppler=[5, 14])
    np.testing.assert_allclose([out.speed_rise, out.speed_span], [[1.8, 0], [1.8, 1.8]], atol=1e-4)
    zdr[0, 22], snr[22] = 1, 0
    assert seen(profile(zdr, snr=snr)).speed_rise[0, 5] == pytest.approx(1.8, abs=0.15)


@pytest.mark.parametrize(("masked", "rho_hv"), [("phi_bs", [0.9, 0.9]), ("rho_hv", [np.nan, np.nan])])
def test_what_is_left_is_pooled_when_a_variable_is_masked(masked, rho_hv):
    out = seen(profile([[0, 0.2]], **{"rho_hv": np.array([0.85, 0.95]), masked: np.nan})).isel(range=0)
    np.testing.assert_allclose(out.zdr_W, 0.1, atol=1e-4)
    np.testing.assert_allclose(out.rho_hv_W, rho_hv, atol=1e-3)
    assert out[f"{masked}_W"].isnull().all() and out.speed_rise.notnull().all()


@pytest.mark.parametrize("masked", ["phi_bs", "rho_hv"])
def test_a_masked_bin_does_not_unpool_its_neighbours(masked):
    values = {"phi_bs": np.array([10.0, 0, 30]), "rho_hv": np.full(3, 0.9)}
    values[masked][1] = np.nan
    out = seen(profile([[0, 0, 0]], step=0.1, **values)).isel(range=0)
    np.testing.assert_allclose(out.phi_bs_W, 20, atol=1e-3)
    np.testing.assert_allclose(out.rho_hv_W, 0.9 * np.cos(np.radians(10)), atol=1e-5)


def test_a_gate_without_a_velocity_axis_is_neither_pooled_nor_given_edges():
    zdr = [[0, 1, 2], [3, 4, 5]]
    with pytest.warns(IceFuzzWarning, match="negative"):
        backwards = seen(profile(zdr, step=-0.2))
    for out in (backwards, seen(profile(zdr, start=np.nan))):
        np.testing.assert_allclose(out.zdr_W, zdr, atol=1e-5)
        assert out.speed_rise.isnull().all()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return ix.simulate.write_lv0(
        ix.simulate.spectra(n_profiles=5, wobble=12, kdp=2), tmp_path_factory.mktemp("radar")
    )


@pytest.fixture(scope="module")
def pol(files):
    return ix.open_radar(files).spectral.polarimetric().compute()


@pytest.fixture(scope="module")
def classes(pol):
    out = pol.fuzzy.classify(**MORE)[RESULTS]
    assert (out.habit > 1).sum() > 3000
    assert (out.habit != pol.fuzzy.classify(pool=False).habit).sum() > 300
    return out


@pytest.mark.parametrize("chunks", [{"time": 2}, {"range": 50, "doppler": 37, "band": 1}])
def test_any_chunking_gives_the_same_classes(pol, classes, chunks):
    with no_compute():
        lazy = pol.chunk(chunks).fuzzy.classify(**MORE)
    xr.testing.assert_equal(lazy[RESULTS].compute(), classes)


def test_bins_that_are_still_packed_give_the_same_classes_and_summary(files, pol, classes):
    lazy = ix.open_radar(files, chunks=2).spectral.polarimetric().fuzzy.classify(**MORE)
    xr.testing.assert_equal(lazy[RESULTS].compute(), classes)
    summary = lazy.fuzzy.summary()
    xr.testing.assert_equal(summary.compute(), pol.fuzzy.classify().fuzzy.summary())
    assert not any(name.startswith(("zdr-", "habit-")) for name in summary.share.data.dask.layers)


def test_a_changed_variable_is_not_passed_over_for_its_packed_bins(files, pol):
    lazy = ix.open_radar(files).spectral.polarimetric()
    xr.testing.assert_equal(
        *(ds.assign(zdr=ds.zdr - 1).fuzzy.classify().habit.compute() for ds in (lazy, pol))
    )


def test_a_saved_dataset_and_any_order_of_dimensions_give_the_same_classes(pol, classes, tmp_path):
    pol.transpose("doppler", "range", ...).to_netcdf(tmp_path / "pol.nc")
    out = xr.load_dataset(tmp_path / "pol.nc").fuzzy.classify(**MORE)[RESULTS]
    xr.testing.assert_equal(out.transpose(*classes.habit.dims), classes)


def test_an_archive_gives_the_same_classes(files, classes, tmp_path):
    assert ix.process_archive(files, tmp_path / "store.zarr", progress=False).ok
    (stored,) = ix.open_archive(tmp_path / "store.zarr").children.values()
    np.testing.assert_array_equal(stored.habit, classes.habit)


def test_profiles_are_independent_and_bins_keep_their_numbers(pol, classes):
    xr.testing.assert_equal(pol.isel(time=3).fuzzy.classify(**MORE)[RESULTS], classes.isel(time=3))
    first = int(pol.snr.notnull().any(["band", "time", "range"]).argmax("doppler"))
    cut = {"doppler": slice(first, None)}
    xr.testing.assert_equal(pol.isel(cut).fuzzy.classify().habit, classes.habit.isel(cut))


@pytest.mark.parametrize("pool", [True, False])
def test_the_dsr_difference_is_vertical_less_horizontal(pol, pool):
    out = seen(pol.assign(dsr_vv=pol.dsr_hh + 0.7), pool=pool)
    assert out.dsr_difference.count() == out.dsr_hh.count() > 3000
    assert abs(out.dsr_difference - 0.7).max() < 1e-3


def test_a_derived_input_that_the_dataset_holds_is_used(pol):
    out = seen(pol.assign(dsr_difference=0 * pol.dsr_hh + 0.7).drop_vars("dsr_vv"))
    assert out.dsr_difference.count() == pol.dsr_hh.count()
    assert abs(out.dsr_difference - 0.7).max() < 1e-6


def test_excluding_a_band_is_as_good_as_not_having_it(pol):
    alone = pol.sel(band=["W"]).drop_vars(["dsr_hh", "dsr_vv"]).fuzzy.classify()
    xr.testing.assert_equal(pol.fuzzy.classify(exclude="Ka").q.variable, alone.q.variable)


@pytest.mark.parametrize(
    ("excluded", "errors"),
    [
        ("dsr", {"dsr_hh": 6, "dsr_vv": 6}),
        ("rho_hv", {"rho_hv": -0.1}),
        ("phi_bs", {"phi_bs": 40}),
        ("sldr", {"sldr": 5}),
    ],
)
def test_an_error_in_what_is_excluded_changes_nothing(pol, excluded, errors):
    wrong = pol.assign({name: pol[name] + error for name, error in errors.items()})
    xr.testing.assert_equal(*(ds.fuzzy.classify(exclude=excluded).q for ds in (pol, wrong)))
    assert (pol.fuzzy.classify().habit != wrong.fuzzy.classify().habit).any() == (excluded != "sldr")


def test_masked_bins_give_the_same_classes_in_any_chunks(pol):
    masked = pol.assign(rho_hv=pol.rho_hv.where((pol.rho_hv <= 1) | (pol.time > pol.time[1])))
    xr.testing.assert_equal(*(ds.fuzzy.classify().q.compute() for ds in (masked, masked.chunk(time=1))))


def test_no_class_is_given_where_nothing_was_measured(pol, classes):
    assert not classes.habit.where(pol.snr.isnull().all("band"), 0).any()


def test_gates_out_of_order_are_not_pooled_in_silence(pol):
    shuffled = pol.isel(time=0, range=[100, 102, 101])
    with pytest.warns(IceFuzzWarning, match="not pooled"):
        out = shuffled.fuzzy.classify()
    xr.testing.assert_equal(out.q, shuffled.fuzzy.classify(pool=False).q)
    with pytest.raises(InputError, match="True or False"):
        pol.fuzzy.classify(pool=200)
