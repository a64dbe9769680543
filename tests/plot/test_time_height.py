import numpy as np
import pytest
import xarray as xr
from matplotlib.contour import ContourSet
from matplotlib.dates import date2num

import icefuzz_xr as ix
from icefuzz_xr import plot
from tests.plot.drawn import START, cells, classes, colours, seconds, text, watched


def spans(mesh):
    return np.unique(seconds(cells(mesh)[:, :2]), axis=0).tolist()


def patch(ax, label):
    (found,) = [each for each in ax.patches if each.get_label() == label]
    return found.get_path().get_extents()


def test_a_gap_is_marked_and_not_painted_over():
    mesh = plot.time_height(classes((0, 10, 20, 100, 110)))
    assert spans(mesh) == [[-5, 5], [5, 15], [15, 25], [95, 105], [105, 115]]
    assert seconds(patch(mesh.axes, "no data").intervalx).tolist() == [25, 95]


def test_jitter_and_a_change_of_pace_are_no_gaps():
    mesh = plot.time_height(classes(np.cumsum([0, 3, 4, 3, 3, 4, 3, *[30] * 7])))
    assert "no data" not in text(mesh)


def test_isotherms_lie_at_their_height_and_stop_at_gaps():
    ax = plot.time_height(classes((0, 10, 20, 100, 110))).axes
    (contours,) = [each for each in ax.collections if isinstance(each, ContourSet)]
    assert list(contours.levels) == [-20, -10]
    # 16 K per km of height.
    for lines, height in zip(contours.allsegs, (1.25, 0.625), strict=True):
        assert sorted([min(seconds(line[:, 0])), max(seconds(line[:, 0]))] for line in lines) == [
            [-5, 25],
            [95, 115],
        ]
        np.testing.assert_allclose(np.concatenate(lines)[:, 1], height)


def test_only_bits_that_put_a_gate_out_of_scope_are_hatched():
    ds = classes()
    ds.status[1, 0], ds.status[2, 2] = ix.Status.PRECIPITATION, ix.Status.ONE_BAND
    box = patch(plot.time_height(ds).axes, "out of scope")
    assert (seconds(box.intervalx).tolist(), box.intervaly.tolist()) == ([5, 15], [0.25, 0.75])


def test_each_profile_has_its_own_heights():
    ds = classes()
    ds["height"] = ds.height * xr.DataArray([1, 1, 2], dims="time")
    found = cells(plot.time_height(ds))
    assert [found[seconds(found[:, 0]) == left, 3].max() for left in (-5, 5, 15)] == [1.75, 1.75, 3.5]


def test_a_tree_joins_its_programs_in_time_order():
    tree = xr.DataTree.from_dict(
        {"a": classes((0, 10, 40)), "b": classes((20, 30), 4, ranges=(500.0, 600.0))}
    )
    mesh = plot.time_height(tree)
    columns = cells(mesh)[cells(mesh)[:, 4] == 4]
    assert spans(mesh) == [[left, left + 10] for left in range(-5, 45, 10)]
    assert (seconds(columns[:, 0].min()), seconds(columns[:, 1].max())) == (15, 35)
    assert (columns[:, 2].min(), columns[:, 3].max()) == pytest.approx((0.225, 0.325))


def test_a_program_without_the_band_stays_blank(out):
    first, second = out.isel(time=[0, 1, 2]), out.isel(time=[3, 4, 5]).sel(band=["W"]).drop_vars("dwr")
    tree = xr.DataTree.from_dict({"a": second, "b": first})
    assert len(spans(plot.time_height(tree, "ze", band="Ka"))) == 3
    assert len(spans(plot.time_height(tree, "ze", band="W"))) == 6
    assert len(plot.moments(tree).axes) == 8


def test_only_the_period_is_computed():
    lazy, seen = watched(classes(range(0, 100, 10)), "habit")
    plot.time_height(lazy, time=slice("18:00:20", "2021-01-26T18:00:40"))
    assert seen == {2, 3, 4}


def test_a_long_record_is_thinned_before_it_is_computed_and_says_so():
    lazy, seen = watched(classes(range(40)), "habit")
    assert "10 of 40 profiles" in text(plot.shares(lazy, "plate", max_profiles=10))
    assert seen == set(range(0, 40, 4))


def test_a_period_in_words_runs_to_its_end():
    mesh = plot.time_height(classes((0, 3600, 7200, 86400)), time="2021-01-26")
    assert len(spans(mesh)) == 3


def test_spectra_classes_and_summary_give_the_same_moments(raw, pol, out):
    expected = pol.bulk_zdr.sel(band="W").values.T
    for ds in (raw, pol, out, out.fuzzy.summary(), raw.spectral.moments()):
        np.testing.assert_allclose(
            cells(plot.time_height(ds, "zdr", band="W"))[:, 4], expected[np.isfinite(expected)]
        )


def test_shares_are_percentages_in_the_class_colour():
    ds = classes()
    ds.habit[..., 0], ds.q[..., 0], ds.q_gap[..., 0] = 4, 1, 1
    column, graupel = (ax.collections[0] for ax in plot.shares(ds, ["column", "graupel"]).axes)
    assert (set(cells(column)[:, 4]), set(cells(graupel)[:, 4])) == ({50}, {0})
    assert colours(plot.shares(classes(), "plate").axes[0].collections[0]) == {plot.class_colors()["plate"]}


def test_one_profile_and_resampled_shares(out):
    assert len(spans(plot.time_height(out.isel(time=0)))) == 1
    means = out.fuzzy.summary()[["share"]].resample(time="10s").mean()
    assert plot.shares(means, "plate").axes[0].get_ylabel() == "Range [km]"


def test_overview_shows_the_fullest_profile_and_leaves_out_what_it_lacks(out):
    ds = classes()
    ds.habit[2, :, 0] = 4
    assert "18:00:20" in text(plot.overview(ds))
    assert [len(plot.overview(each).axes) for each in (out, out.fuzzy.summary(), ds)] == [4, 3, 2]
    assert plot.overview(ds, at=START).axes[0].lines[-1].get_xdata()[0] == date2num(START)


def test_occurrence_counts_bins_over_programs_and_chunks():
    january, february = classes((0, 10, 20), code=5), classes((7 * 86400,), code=4)
    tree = xr.DataTree.from_dict({"a": january.chunk(time=2), "b": february})
    by_temperature, by_month = plot.occurrence(tree, step=5).axes

    def bars(ax, name):
        (container,) = [each for each in ax.containers if each.get_label() == name]
        return {round(bar.get_center()[0], 3): bar.get_height() for bar in container}

    assert bars(by_temperature, "plate") == {-22.5: 75, -17.5: 75, -7.5: 75}
    assert bars(by_month, "column") == {1: 0, 2: 100}
    assert "12 bins" in by_month.get_title(loc="left")


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda ds: plot.time_height(ds, time="2022"), "data run from 2021-01-26 18:00:00"),
        (lambda ds: plot.time_height(ds, max_profiles=0), "max_profiles"),
        (lambda ds: plot.time_height(ds, "share"), "habit_class"),
        (lambda ds: plot.time_height(ds.habit), "not DataArray"),
        (lambda ds: plot.shares(ds, "hail"), "no class 'hail'"),
        (lambda ds: plot.moments(ds), "no 'ze'"),
        (lambda ds: plot.occurrence(ds.drop_vars("temperature")), "by='month'"),
        (lambda ds: plot.occurrence(ds, "year"), "by must be"),
        (lambda ds: plot.overview(xr.DataTree()), "no profiles"),
    ],
)
def test_errors_name_the_fix(draw, message):
    with pytest.raises(ix.InputError, match=message):
        draw(classes())
