"""``open_radar(time=...)``."""

import datetime

import numpy as np
import pytest
import xarray as xr

from icefuzz_xr import IceFuzzError
from icefuzz_xr.io import catalog, open_radar

from .writer import Radar, w_band

pytestmark = pytest.mark.filterwarnings("error::icefuzz_xr.IceFuzzWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three minutes from 18:00. The partner of each minute's first Ka profile is in the file before."""
    folder = tmp_path_factory.mktemp("radar")
    for minute in range(3):
        times = 60 * minute + 10 * np.arange(6)
        Radar(times=times, seed=minute).write(folder / f"ka{minute}.LV0")
        w_band(times=times + 8, seed=minute).write(folder / f"w{minute}.LV0")
    return folder


@pytest.mark.parametrize(
    "time",
    [
        slice("2021-01-26T18:01", "2021-01-26T18:01"),
        slice("2021-01-26T18:00:30", "2021-01-26 18:01:10"),
        slice(None, "2021-01-26"),
        slice(np.datetime64("2021-01-26T18:02"), None),
        slice(None, datetime.datetime(2021, 1, 26, 18, 1)),
    ],
)
def test_the_same_as_selecting_afterwards(folder, time):
    xr.testing.assert_equal(open_radar(folder, time=time), open_radar(folder).sel(time=time))


def test_a_time_zone_is_followed(folder):
    ds = open_radar(folder, time=slice("2021-01-26T19:01:00+01:00", "2021-01-26T18:01:10Z"))
    assert ds.time.dt.strftime("%H:%M:%S").values.tolist() == ["18:01:00", "18:01:10"]


def test_other_files_are_not_indexed_and_need_not_be_usable(tmp_path, monkeypatch):
    for hour, settings in enumerate([{"bins": (8, 8, 8)}, {}, {"mode": 1}]):
        Radar(times=3600 * hour + np.arange(4), **settings).write(tmp_path / f"{hour}.LV0")
    indexed, read = [], catalog.read_index
    monkeypatch.setattr(catalog, "read_index", lambda p, *a: indexed.append(p.name) or read(p, *a))
    assert open_radar(tmp_path, time=slice("2021-01-26T19", "2021-01-26T19")).sizes["time"] == 4
    assert indexed == ["1.LV0"]


@pytest.mark.parametrize("time", [slice("2022", None), slice("2021-01-26T18:00:01", "2021-01-26T18:00:02")])
def test_a_period_without_profiles_says_what_there_is(folder, time):
    with pytest.raises(IceFuzzError, match=r"No profile lies in.*cover 2021-01-26 18:00:00 to"):
        open_radar(folder, time=time)
