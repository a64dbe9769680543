"""What a window shows, and what it reads."""

import numpy as np
import pytest
import xarray as xr

import icefuzz_xr as ix
from icefuzz_xr.explore.record import COLUMNS, ROWS, Record, Window
from tests.plot.drawn import START, classes, watched

SECOND = np.timedelta64(1, "s")


def window(start, stop, heights=(0.0, 2.0)):
    return Window(START + start * SECOND, START + stop * SECOND, heights)


def pixel(seconds, km, span=100):
    """Give a pixel's row and column in ``window(0, span)``."""
    return int(km / 2 * ROWS), int(seconds / span * COLUMNS)


def test_pixels_lie_at_their_time_and_height_and_a_gap_stays_a_gap():
    ds = classes((10, 20, 30, 80, 90))
    ds.habit[1, 2, 1] = 4
    ds.status[2, 0] = ix.Status.PRECIPITATION
    raster = Record(ds).raster("dominant_habit", None, window(0, 100))
    # The gates' edges lie at 0.25, 0.75, 1.25 and 1.75 km.
    places = [(16, 1.3), (24, 1.7), (14, 1.3), (26, 1.3), (20, 1.2), (20, 1.8), (20, 0.2), (50, 1)]
    np.testing.assert_array_equal(
        [raster.values[pixel(*at)] for at in places], [4, 4, 5, 5, 5, *[np.nan] * 3]
    )
    assert [raster.measured[pixel(at, 0)[1]] for at in (4, 6, 34, 36, 74, 76, 96)] == [0, 1, 1, 0, 0, 1, 0]
    assert [raster.out_of_scope[pixel(30, km)] for km in (0.7, 0.8)] == [True, False]


def test_programs_are_joined_in_time_order():
    tree = xr.DataTree.from_dict({"a": classes((10, 40)), "b": classes((20, 30), 4, ranges=(500.0, 600.0))})
    record = Record(tree)
    raster = record.raster("dominant_habit", None, window(0, 100))
    assert [raster.values[pixel(at, 0.3)] for at in (10, 20, 30, 40)] == [5, 4, 4, 5]
    assert [record.profile(number).sizes["range"] for number in range(4)] == [3, 2, 2, 3]


def test_a_profile_without_heights_is_not_shown_as_clear_sky():
    ds = classes((10, 20, 30)).drop_vars("height").assign_coords(elevation=("time", [30, np.nan, 30]))
    raster = Record(ds).raster("dominant_habit", None, window(0, 100))
    assert [raster.measured[pixel(at, 0)[1]] for at in (10, 20, 30)] == [True, False, True]
    assert Record(ds.isel(time=[1])).y == "range"


def test_a_window_reads_only_its_profiles():
    lazy, seen = watched(classes(range(0, 400, 10)), "habit")
    record = Record(lazy)
    assert not seen
    record.raster("dominant_habit", None, window(96, 124))
    assert seen == {10, 11, 12}


def test_a_year_shows_one_profile_a_column_and_a_minute_shows_all():
    ds = classes(np.arange(0, 365 * 86400, 20)).fuzzy.summary()[["dominant_habit"]]
    ds.dominant_habit[1_000_001] = 4
    record = Record(ds)
    assert "500 of 1,576,800 profiles, not averaged" in record.extent(record.whole)
    assert record.raster("dominant_habit", None, record.whole).measured.all()
    minute = window(19_999_990, 20_000_050)
    assert "profiles" not in record.extent(minute)
    assert record.raster("dominant_habit", None, minute).values[ROWS // 2, [80, 250, 420]].tolist() == [
        5,
        4,
        5,
    ]


def test_a_click_gives_the_profile_that_its_column_shows():
    ds = classes(range(5000))
    ds.habit[..., 1] = 2 + np.arange(5000)[:, None] % 3
    record, view = Record(ds), window(0, 5000)
    raster = record.raster("dominant_habit", None, view)
    for seconds in range(101, 130, 2):
        number = record.shown_at(START + seconds * SECOND, view)
        assert abs(number - seconds) <= 5
        assert 2 + number % 3 == raster.values[pixel(seconds, 1, span=5000)]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda ds: ds.drop_vars("habit"), "shows classes"),
        (lambda ds: ds.isel(time=[]), "no profiles"),
        (lambda ds: ds.isel(range=0), "dimension 'range'"),
        (lambda ds: ds.habit, "not DataArray"),
    ],
)
def test_refuses_what_it_cannot_show(spoil, message):
    with pytest.raises(ix.InputError, match=message):
        Record(spoil(classes()))
