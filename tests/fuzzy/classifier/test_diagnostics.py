"""Diagnostics, on a preset of fixed trapezoids whose scores can be worked out by hand."""

import numpy as np
import pytest
import xarray as xr

import icefuzz_xr as ix
from icefuzz_xr.fuzzy import classify, deciding_term, leave_out, outside_share, overlap
from tests import no_compute

INF = float("inf")


def box(low, high):
    return [low, low, high, high]


def fixed(classes, **more):
    return {"shape": "fixed", "classes": classes, **more}


@pytest.fixture(scope="module")
def grids():
    terms = {
        "zdr_Ka": fixed({"column": box(0, 2), "plate": box(1, 4), "graupel": box(-2, 0.5)}),
        "zdr_W": fixed({"column": box(0, 2), "plate": box(1, 4), "graupel": box(-2, 0.5)}),
        "lwp": fixed({"graupel": [50, 100, INF, INF]}, role="factor"),
    }
    labelled = samples([[1, 1]] * 3).assign_coords(particle_type=("sample", ["column", "plate", "graupel"]))
    return ix.compile_memberships(
        labelled.rename(sample="particle"), preset={"format_version": 1, "terms": terms}
    )


def samples(zdr, lwp=200.0):
    return xr.Dataset({"zdr": (("sample", "band"), np.array(zdr, float)), "lwp": lwp}, {"band": ["Ka", "W"]})


def names(codes):
    return [codes.flag_meanings.split()[code] for code in codes.values]


def test_overlap_counts_a_tie_for_each_class_with_the_truth_in_columns(grids):
    ds = samples([[1.5, 1.5], [3, 3], [3, 3], [3, 1.5], [0.75, 0.75], [np.nan, np.nan]])
    ds = ds.assign_coords(particle_type=("sample", ["plate"] * 4 + ["Column"] * 2))
    matrix = overlap(ds, grids)
    assert matrix.dims == ("habit_class", "true_class")
    assert matrix.to_pandas().to_dict() == {
        "column": {"column": 100, "plate": 0, "graupel": 0},
        "plate": {"column": 25, "plate": 100, "graupel": 0},
    }
    assert overlap(ds, grids, exclude="Ka").sel(habit_class="column", true_class="plate") == 50


def test_leave_out_gives_each_class_share_per_case(grids):
    table = leave_out(samples([[3, 1.5], [3, 3], [0.25, 0.25], [-1, -1]], lwp=0.0), grids).to_pandas()
    assert list(table) == ["nothing", "zdr_Ka", "zdr_W", "lwp", "Ka", "W"]
    assert list(table.index) == ["ambiguous", "column", "plate", "graupel"]
    assert table["nothing"].tolist() == [25, 25, 50, 0]
    assert table["zdr_Ka"].tolist() == table["Ka"].tolist() == [50, 25, 25, 0]
    assert table["lwp"].tolist() == [25, 0, 50, 25]


def test_leave_out_keeps_the_last_radar_term_and_the_users_exclusions(grids):
    ds = samples([[3, 1.5]])
    assert list(leave_out(ds.sel(band="W"), grids).left_out) == ["nothing", "lwp"]
    table = leave_out(ds, grids, cases={"liquid": ["lwp"]}, exclude="Ka")
    assert table.sel(habit_class="ambiguous").values.tolist() == [100, 100]


def test_outside_share_counts_only_measurements_that_exist(grids):
    share = outside_share(samples([[9, 1], [1, 1], [1, np.nan], [1, -5], [np.nan, np.nan]]), grids)
    assert share.to_series().to_dict() == pytest.approx({"zdr_Ka": 25, "zdr_W": 100 / 3, "lwp": 0})


def test_deciding_term(grids):
    ds = samples([[3, 1.5], [1.5, 3], [3, 3], [1.5, 1.5], [np.nan, np.nan], [3, np.nan]])
    expected = ["zdr_Ka", "zdr_W", "several", "tie", "unclassified", "zdr_Ka"]
    assert names(deciding_term(ds, grids)) == expected
    assert names(deciding_term(classify(ds, grids, p_matrix=True))) == expected


def test_a_factor_decides_when_it_removes_the_class_that_would_win(grids):
    assert names(deciding_term(samples([[0.25, -1]], lwp=0.0), grids)) == ["lwp"]


@pytest.mark.parametrize("diagnose", [leave_out, outside_share, deciding_term])
def test_lazy_in_lazy_out_and_equal_for_any_chunks(diagnose):
    pol = ix.simulate.spectra(radar=ix.simulate.TINY, n_profiles=3).spectral.polarimetric().compute()
    with no_compute():
        lazy = diagnose(pol.chunk(time=2, range=10))
    assert lazy.chunks is not None
    xr.testing.assert_identical(lazy.compute(), diagnose(pol))
    assert diagnose(pol.isel(time=1, range=12)).notnull().any()


def test_overlap_is_lazy(grids):
    ds = (
        samples([[3, 3], [1.5, 1.5]])
        .chunk(sample=1)
        .assign_coords(particle_type=("sample", ["plate", "column"]))
    )
    with no_compute():
        lazy = overlap(ds, grids)
    xr.testing.assert_identical(lazy.compute(), overlap(ds.compute(), grids))


def test_a_classified_dataset_keeps_its_own_preset_and_options():
    out = classify(ix.particles.variables(ix.particles.builtin()), "setup1", exclude="Ka", keep_inputs=True)
    assert set(outside_share(out).term.values) == {"zdr_W", "sldr_W", "phi_bs_W"}


def test_errors_name_the_fix(grids):
    ds = samples([[3, 3]])
    with pytest.raises(ix.InputError, match="label="):
        overlap(ds, grids)
    with pytest.raises(ix.InputError, match="Pass them too"):
        outside_share(classify(ds, grids, keep_inputs=True))
    with pytest.raises(ix.InputError, match="threshold"):
        outside_share(ds, grids, threshold=5)
    with pytest.raises(ix.InputError, match="lacks some classes"):
        deciding_term(classify(ds, grids, p_matrix=True).isel(habit_class=[1, 2]))
    with pytest.raises(ix.InputError, match="not DataArray"):
        leave_out(ds.zdr, grids)
