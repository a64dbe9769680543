import numpy as np
import pytest
import xarray as xr

from icefuzz_xr import fuzzy
from icefuzz_xr.errors import InputError
from icefuzz_xr.fuzzy.classifier.packed_route import classify_packed
from icefuzz_xr.packed import Packed
from tests import no_compute

from ..samples import NOISE, names


def test_by_hand():
    habit = np.array([[2, 2, 3, 1, 0], [2, 3, 0, 0, 0], [0, 0, 0, 0, 0], [1, 1, 3, 0, 0]], np.uint8)
    dims, q = ("range", "doppler"), np.tile([1.0, 2, 3, 4, 5], (4, 1))
    flags = {"flag_meanings": "unclassified ambiguous column plate"}
    out = fuzzy.summary(xr.Dataset({"habit": (dims, habit, flags), "q": (dims, q), "q_gap": (dims, q / 10)}))
    assert out.habit_class.values.tolist() == ["ambiguous", "column", "plate"]
    np.testing.assert_allclose(
        out.share.T, [[0.25, 0.5, 0.25], [0, 0.5, 0.5], [np.nan] * 3, [2 / 3, 0, 1 / 3]]
    )
    assert names(out.dominant_habit).tolist() == ["column", "ambiguous", "unclassified", "ambiguous"]
    assert out.n_bins.values.tolist() == [4, 2, 0, 3]
    np.testing.assert_allclose(out.q_mean, [2.5, 1.5, np.nan, 2])
    np.testing.assert_allclose(out.q_gap_mean, [0.25, 0.15, np.nan, 0.2])


def test_lazy_and_after_selection(spectra, grids):
    out = fuzzy.classify(spectra, grids, scores=True, p_matrix=True)
    whole = fuzzy.summary(out)
    assert whole.share.dims == ("habit_class", "time", "range")
    assert {"status", "temperature", "lwp"} <= set(whole) and "doppler" not in whole.dims
    with no_compute():
        lazy = fuzzy.summary(out.chunk(time=2, range=3, doppler=5))
    xr.testing.assert_identical(lazy.compute(), whole)
    xr.testing.assert_identical(fuzzy.summary(whole), whole)
    xr.testing.assert_identical(fuzzy.summary(out.isel(time=2, range=1)), whole.isel(time=2, range=1))


def test_masked_bins_do_not_count(spectra, grids):
    out = fuzzy.classify(spectra, grids)
    masked = out.assign(habit=out.habit.where(out.q > 4))
    np.testing.assert_array_equal(fuzzy.summary(masked).n_bins, (out.q > 4).sum("doppler"))


def test_samples_without_doppler_are_spectra_of_one_bin(labelled, grids):
    out = fuzzy.classify(labelled, grids)
    np.testing.assert_array_equal(fuzzy.summary(out).dominant_habit, out.habit)


def test_needs_classes(spectra):
    with pytest.raises(InputError, match="classify"):
        fuzzy.summary(spectra)


def packed(ds):
    signal = ds.zdr.notnull().any("band") | ds.phi_bs.notnull().any("band") | ds.dsr_hh.notnull()
    signal = (signal | ds.sldr.notnull().any("band") | ds.rho_hv.notnull().any("band")).values
    start = np.concatenate([[0], signal.sum(axis=-1).cumsum()])
    values = {name: np.ascontiguousarray(ds[name].values[..., signal]) for name in NOISE}
    return ds.drop_vars(NOISE), Packed(signal.shape[:2], start, signal.nonzero()[-1].astype(np.int32), values)


@pytest.mark.parametrize("memberships", ["setup3", "smooth"])
@pytest.mark.parametrize(
    "options", [{}, {"screen": False, "exclude": ["Ka"], "min_q": 1, "weights": {"lwp": 0.5}}]
)
def test_packed_equals_dense(spectra, memberships, options):
    ds = spectra.assign_coords(elevation=("time", [30, 45, 45, 90, 40, 50]))
    dense = fuzzy.classify(ds, memberships, **options)
    gates, bins = classify_packed(*packed(ds), memberships, **options)
    xr.testing.assert_identical(gates.drop_dims("doppler"), fuzzy.summary(dense))
    np.testing.assert_array_equal(bins.dense("habit", 24, 0), dense.habit)
    for name in ("q", "q_gap", "q_max"):
        np.testing.assert_array_equal(bins.dense(name, 24), dense[name])


def test_packed_clear_sky(spectra, grids):
    gates, bins = classify_packed(
        *packed(spectra.assign({name: spectra[name] * np.nan for name in NOISE})), grids
    )
    assert not bins.values["habit"].size and not gates.n_bins.any() and gates.share.isnull().all()
