"""Sampling finds the cloud, pairs the bands, and reads little."""

import numpy as np
import pytest
import xarray as xr

import icefuzz_xr as ix
from icefuzz_xr import simulate
from icefuzz_xr.check import sample as sampling
from icefuzz_xr.io import catalog

from .scenes import cloud

PLATES = [simulate.Layer("plate", 1000, 4000, size=0.5, reflectivity=0)]


def test_a_short_cloud_in_a_long_clear_spell_is_found(tmp_path):
    brief = [simulate.Layer("plate", 1000, 4000, size=0.5, during=(0.61, 0.63))]
    ds = simulate.spectra(brief, radar=simulate.TINY, n_profiles=200, dsr_offset=2).compute()
    for radar in (ds, ds.chunk(time=64), simulate.write_lv0(ds, tmp_path)):
        found = ix.check_radar(radar, n_profiles=8)
        np.testing.assert_array_equal(found.time, ds.time[122:126])
        assert abs(found.dsr_offset - 2) < 0.5


def test_no_more_is_read_than_is_needed_and_it_is_spread():
    ds = simulate.spectra(PLATES, radar=simulate.TINY, n_profiles=100).compute()
    found = ix.check_radar(ds, n_profiles=10)
    assert found.sizes["time"] == found.profiles_read == 10
    assert np.diff(ds.indexes["time"].get_indexer(found.time)).max() < 20


def test_slant_profiles_are_preferred():
    zenith = cloud(PLATES, elevation=90, n_profiles=12)
    slant = cloud(PLATES, n_profiles=3, start="2021-01-27")
    both = xr.concat([zenith, slant], "time", data_vars="minimal", coords="minimal", compat="override")
    assert set(slant.time.values) < set(ix.check_radar(both, n_profiles=4).time.values)


@pytest.fixture(scope="module")
def hours(tmp_path_factory):
    """Eight hours in two chirp programs, with a folder for each band."""
    folder = tmp_path_factory.mktemp("hours")
    other = simulate.Radar(simulate.TINY.chirps[:1])
    for hour in range(8):
        scene = {
            "radar": simulate.TINY if hour < 4 else other,
            "start": f"2021-01-26T{hour:02}",
            "seed": hour,
        }
        ds = simulate.spectra(PLATES, n_profiles=2, dsr_offset=2, **scene)
        for band, path in zip(("Ka", "W"), simulate.write_lv0(ds, folder), strict=True):
            (folder / band).mkdir(exist_ok=True)
            path.rename(folder / band / f"210126_{hour:02}0001_P01_ZEN.LV0")
    return folder


def test_all_chirp_programs_count(hours):
    found = ix.check_radar(hours)
    assert found.sizes["time"] == 16 and abs(found.dsr_offset - 2) < 0.5


def test_of_many_files_few_are_opened_and_those_in_pairs(hours, monkeypatch):
    opened, inspect = [], catalog.inspect
    monkeypatch.setattr(catalog, "inspect", lambda path, **kw: opened.append(path) or inspect(path, **kw))
    monkeypatch.setattr(sampling, "_MOST_STRETCHES", 3)
    found = ix.check_radar(hours)
    assert len(opened) == 6 and found.plateau.count() == 6


def test_a_period(hours):
    found = ix.check_radar(hours, time=slice("2021-01-26T02:00", "2021-01-26T03:30"))
    assert set(found.time.dt.hour.values) == {2, 3}
    with pytest.raises(ix.InputError, match="times that you ask for"):
        ix.check_radar(hours, time=slice("2022", None))


def test_a_bad_file_is_skipped_with_a_warning(hours, tmp_path):
    (bad := tmp_path / "bad.LV0").write_bytes(b"nothing")
    with pytest.warns(ix.IceFuzzWarning, match="bad.LV0"):
        assert ix.check_radar([hours, bad]).sizes["time"] == 16
    with pytest.raises(ix.FormatError, match=r"bad\.LV0"):
        ix.check_radar(bad)
