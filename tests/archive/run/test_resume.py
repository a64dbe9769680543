"""Running again, and bad files, on a distributed cluster."""

import json
import os
import shutil

import numpy as np
import pytest
import xarray as xr

from icefuzz_xr.archive import open_archive
from icefuzz_xr.errors import StoreError

from ..helpers import (
    OTHER_RADAR,
    assert_as_clean_run,
    assert_plain_view_agrees,
    load,
    only,
    run,
    scene,
    snapshot,
    write,
    write_hours,
)

pytestmark = pytest.mark.slow


@pytest.fixture
def go(store, cluster_client):
    return lambda paths, **options: run(paths, store, client=cluster_client, **options)


def test_with_nothing_new_no_file_is_touched(radar, store, go):
    files = write_hours(radar, [0, 1])
    go(radar)
    before = snapshot(store)
    report = go(radar)
    assert (report.processed, set(report.up_to_date)) == ((), set(files))
    assert snapshot(store) == before


def test_new_and_late_files_are_added_in_time_order(radar, store, go):
    write_hours(radar, [2, 5])
    go(radar)
    habits = {path: mark for path, mark in snapshot(store).items() if path.match("habit/c.*")}
    new = write_hours(radar, [0, 3, 30])
    assert set(go(radar).processed) == set(new)
    assert habits and habits.items() <= snapshot(store).items()
    assert only(store).indexes["time"].is_monotonic_increasing
    assert_as_clean_run(store, radar)


@pytest.mark.parametrize(("first", "late"), [("W", "Ka"), ("Ka", "W")])
def test_a_partner_band_that_comes_later(radar, store, go, first, late):
    write_hours(radar, [0, 1], [first])
    go(radar)
    go(write_hours(radar, [1], [late]))
    assert [ds.sizes["band"] for ds in load(store).values()] == [1, 2]
    assert_as_clean_run(store, radar)
    write_hours(radar, [0], [late])
    go(radar)
    assert only(store).sizes["time"] == 12
    assert_as_clean_run(store, radar)


def test_files_out_of_step_that_arrive_one_by_one(radar, store, go):
    for band, span in [("W", (4, 12)), ("Ka", (16, 24)), ("Ka", (0, 8)), ("W", (12, 20)), ("Ka", (8, 16))]:
        go(write(radar, *span, [band], shift=2 * (band == "W")))
    assert only(store).sizes["time"] == 24
    assert_as_clean_run(store, radar)


def test_a_file_that_has_grown(radar, store, go):
    write_hours(radar, [1])
    ka, _ = write(radar, 0, 10)
    whole = ka.read_bytes()
    ka.write_bytes(whole[:-8000])
    assert ka.name in go(radar).warnings[0]
    before = open_archive(store)
    ka.write_bytes(whole)
    assert len(go(radar).processed) == 2
    assert_as_clean_run(store, radar)
    (stale,) = before.children.values()
    for name in ("habit", "status", "lwp"):
        with pytest.raises(StoreError, match=r"replaced 2021-01-26T18:00:00 to .* Open it again"):
            stale[name].isel(time=slice(10)).compute(scheduler="sync")
    assert stale.habit.sel(time="2021-01-26T19").equals(only(store).habit.sel(time="2021-01-26T19"))


def test_fewer_paths_and_deleted_files_lose_nothing(radar, store, go, tmp_path):
    write_hours(radar / "old", [0, 1])
    go(radar)
    new = write_hours(radar / "new", [2])
    (radar / "old").rename(tmp_path / "tape")
    assert set(go(new).processed) == set(new)
    assert only(store).sizes["time"] == 18
    (tmp_path / "tape").rename(radar / "old")
    assert_as_clean_run(store, radar)


def test_a_partner_for_a_deleted_file_is_classified_alone(radar, store, go):
    (w,) = write(radar, 0, 6, ["W"])
    go(radar)
    w.unlink()
    write(radar, 0, 6, ["Ka"])
    go(radar)
    assert sorted(ds.band.item() for ds in load(store).values()) == ["Ka", "W"]
    assert go(radar).processed == ()


def test_a_moved_archive_is_not_done_again(radar, store, go, tmp_path):
    write_hours(radar, [0, 1])
    go(radar)
    assert go(radar.rename(tmp_path / "elsewhere")).processed == ()
    assert only(store).sizes["time"] == 12


def test_environment_that_comes_later_is_used_and_never_taken_away(radar, store, go, tmp_path):
    write_hours(radar, [0, 48])
    folder = tmp_path / "profiles"
    folder.mkdir()
    for day in (26, 28):
        time = np.datetime64(f"2021-01-{day}T17:55", "ns") + np.arange(20) * np.timedelta64(1, "m")
        xr.Dataset(
            {"temperature": (("time", "height"), np.tile([270.0, 210.0], (20, 1)), {"units": "K"})},
            {"time": time, "height": ("height", [0.0, 1e4], {"units": "m"})},
        ).to_netcdf(folder / f"{day}.nc")
    go(radar, environment=folder / "26.nc")
    assert len(go(radar, environment=folder).processed) == 2
    assert go(radar, environment=folder / "28.nc").processed == ()
    assert_as_clean_run(store, radar, folder)


def test_bad_files_are_listed_and_their_partners_classified(radar, store, go):
    files = write_hours(radar, range(3))
    sound = {file: file.read_bytes() for file in (files[0], files[3])}
    files[0].write_bytes(b"")
    files[3].write_bytes(os.urandom(4000))
    xr.Dataset({"lwp": ("time", [1.0])}).to_netcdf(radar / "radiometer.nc")
    for _ in range(2):
        report = go(radar)
        assert not report.ok
        assert set(report.skipped) == set(sound)
    assert "empty" in report.skipped[files[0]]
    assert json.loads(xr.open_zarr(store).attrs["skipped_files"]) == {
        str(k): v for k, v in report.skipped.items()
    }
    assert [list(ds.band.values) for ds in load(store).values()] == [["W"], ["Ka"], ["Ka", "W"]]
    for file, content in sound.items():
        file.write_bytes(content)
    assert go(radar).ok
    assert_as_clean_run(store, radar)


def test_a_chirp_program_that_changes_in_one_band_first(radar, store, go):
    write(radar, 0, 12, ["Ka"]), write(radar, 0, 6, ["W"])
    write(radar, 6, 12, ["W"], ds=scene(12, OTHER_RADAR))
    go(radar)
    children = list(load(store).values())
    np.testing.assert_array_equal(np.concatenate([ds.time for ds in children]), scene().time[:12])
    assert [ds.sizes["band"] for ds in children] == [2, 2]
    assert_plain_view_agrees(store)


@pytest.mark.parametrize(
    "options", [{"snr_min": 3}, {"memberships": "setup2"}, {"content": "summary"}, {"phase_sign": -1}]
)
def test_other_options_are_refused(radar, store, go, options):
    write(radar, 0, 2)
    go(radar)
    before = snapshot(store)
    with pytest.raises(StoreError, match=f"other options: {next(iter(options))}="):
        go(radar, **options)
    assert snapshot(store) == before
    assert go(radar, snr_min=0).ok


@pytest.mark.parametrize("kind", ["folder", "zarr", "file"])
def test_what_is_not_our_store_is_refused_and_left_alone(radar, store, go, kind):
    files = write(radar, 0, 2)
    if kind == "zarr":
        xr.Dataset({"a": ("x", [1])}).to_zarr(store, consolidated=False)
    else:
        shutil.copytree(radar, store) if kind == "folder" else shutil.copy(files[0], store)
    before = sorted(store.parent.rglob("*"))
    for action in (lambda: go(radar), lambda: open_archive(store)):
        with pytest.raises(StoreError, match="is not a store"):
            action()
    assert sorted(store.parent.rglob("*")) == before
