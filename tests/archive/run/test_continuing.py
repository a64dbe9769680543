"""What a rerun takes from the store, and what it does for a period."""

import dataclasses
import json

import numpy as np
import pytest
import xarray as xr

from icefuzz_xr import IceFuzzWarning, simulate
from icefuzz_xr.archive import inventory, open_archive, process_archive
from icefuzz_xr.archive.store.ledger import Ledger
from icefuzz_xr.archive.store.location import Folder
from icefuzz_xr.errors import InputError, StoreError
from icefuzz_xr.fuzzy.memberships.membership_grids import resolve
from icefuzz_xr.io import open_radar
from icefuzz_xr.io.source import RadarSource

from ..helpers import OTHER_RADAR, assert_as_clean_run, only, released_store, run, scene, write, write_hours


def profiles(path, start, minutes):
    """Write temperature profiles, a minute apart."""
    time = np.datetime64(start, "ns") + np.arange(minutes) * np.timedelta64(1, "m")
    xr.Dataset(
        {"temperature": (("time", "height"), np.tile([270.0, 210.0], (minutes, 1)), {"units": "K"})},
        {"time": time, "height": ("height", [0.0, 1e4], {"units": "m"})},
    ).to_netcdf(path)
    return path


@pytest.mark.slow
def test_each_option_that_is_not_given_comes_from_the_store(radar, store, tmp_path):
    table = tmp_path / "offsets.csv"
    table.write_text("range,zdr_offset_Ka,zdr_offset_W\n0,0.3,0.1\n20000,0.3,0.1\n")
    grids = resolve("setup2").copy(deep=True)
    grids["dsr_hh"].attrs["weight"] = 3.0
    options = {
        "memberships": grids,
        "environment": profiles(tmp_path / "t.nc", "2021-01-26T18:55", 90),
        "environment_options": {"utc_offset": 1, "max_gap": np.timedelta64(2, "h")},
        "calibration": table,
        "phase_sign": {"W": -1},
        "snr_min": None,
        "min_q": 2,
        "runner_up": True,
    }
    run(write_hours(radar, [0], radar=OTHER_RADAR), store, **options)
    report = run(write_hours(radar, [1], radar=OTHER_RADAR), store)
    assert set(report.inherited) == set(options)
    assert len(report.processed) == 2
    assert_as_clean_run(store, radar, **options)


def test_a_clash_names_the_presets(radar, store):
    run(write(radar, 0, 2), store, exclude="lwp")
    with pytest.raises(StoreError, match=r"memberships='setup3' \(now 'setup1'\)"):
        run(radar, store, memberships="setup1")


def test_a_preset_whose_last_digits_differ_continues_with_the_stores_grids(radar, store):
    grids = resolve("setup3")
    run(
        write_hours(radar, [0], radar=OTHER_RADAR),
        store,
        memberships=grids.assign_coords(dsr_y=grids.dsr_y.copy(data=grids.dsr_y.values + 4e-6).variable),
    )
    assert run(write_hours(radar, [1], radar=OTHER_RADAR), store, memberships="setup3").n_profiles == 6
    with pytest.raises(StoreError, match="other grids of that name"):
        run(
            radar,
            store,
            memberships=grids.assign_coords(dsr_y=grids.dsr_y.copy(data=grids.dsr_y.values + 0.1).variable),
        )


def test_what_the_store_cannot_keep_is_asked_for(radar, store, tmp_path):
    environment = xr.load_dataset(profiles(tmp_path / "t.nc", "2021-01-26T17:55", 9))
    run(write(radar, 0, 2), store, environment)
    with pytest.raises(StoreError, match="Give environment again"):
        run(radar, store)


def test_an_option_of_a_later_release_is_refused(radar, store):
    run(write(radar, 0, 2), store)
    ledger = Ledger.read(Folder(store))
    ledger.append(store, attrs=ledger.attrs | {"options": json.dumps(ledger.options | {"despeckle": 2})})
    with pytest.raises(StoreError, match="despeckle, which this release lacks"):
        run(radar, store)


def test_the_share_of_hours_that_the_environment_covers(radar, store, tmp_path):
    write_hours(radar, [0, 1])
    (folder := tmp_path / "profiles").mkdir()
    profiles(folder / "other_year.nc", "2020-01-26T17:55", 9)
    with pytest.warns(IceFuzzWarning, match=r"environment \(temperature\) covers 0 % of the archive's hours"):
        process_archive(radar, store, folder, progress=False)
    profiles(folder / "first.nc", "2021-01-26T17:55", 9)
    for _ in range(2):
        (warning,) = run(radar, store).warnings
        assert "covers 50 %" in warning
        assert "2021-01-26T19:01:00 to 2021-01-26T19:01:50" in warning
        assert json.loads(xr.open_zarr(store).attrs["warnings"]) == [warning]
    profiles(folder / "second.nc", "2021-01-26T18:55", 9)
    assert not run(radar, store).warnings
    assert open_archive(store).attrs["warnings"] == "[]"


@pytest.mark.parametrize(("start", "covered"), [("2021-01-26T17:55", True), ("2021-01-27T17:55", False)])
def test_an_ice_mask_covers_also_where_it_sees_no_echo(radar, store, start, covered):
    time = np.datetime64(start, "ns") + np.arange(20) * np.timedelta64(30, "s")
    mask = xr.Dataset(
        {
            "target_classification": (("time", "height"), np.zeros((20, 2), "i1")),
            "altitude": ((), 0.0, {"units": "m"}),
        },
        {"time": time, "height": ("height", [0.0, 1e4], {"units": "m"})},
    )
    assert ("ice mask covers 0 %" not in str(run(write(radar, 0, 2), store, ice_mask=mask))) == covered


def test_a_period_is_cut_as_open_radar_cuts_it_and_other_files_stay_unread(radar, store, monkeypatch):
    files, opened, original = write_hours(radar, range(3), radar=OTHER_RADAR), set(), RadarSource.__init__

    def spy(source, infos, **options):
        opened.update(info.path for info in infos)
        original(source, infos, **options)

    period = slice("2021-01-26T19:01:15", "2021-01-26T19:01:30")
    with monkeypatch.context() as patch:
        patch.setattr(RadarSource, "__init__", spy)
        assert set(run(radar, store, time=period).processed) == opened == set(files[2:4])
    np.testing.assert_array_equal(only(store).time, open_radar(radar).time.sel(time=period))
    assert not run(radar, store, time=period).processed
    run(radar, store, time=slice("2021-01-26T19:01:40", "2021-01-26T19"))
    assert only(store).sizes["time"] == 4
    with pytest.raises(InputError, match="No radar file reaches into 2022"):
        run(radar, store, time=slice("2022", None))
    run(radar, store)
    assert_as_clean_run(store, radar)


def test_redo_makes_a_period_again_with_this_release(radar, store, monkeypatch):
    files = write_hours(radar, range(3), radar=OTHER_RADAR)
    run(radar, store)
    before = inventory(store)
    monkeypatch.setattr("icefuzz_xr.archive.run.work.__version__", "9.9")
    files[4].unlink()
    report = run(radar, store, redo="2021-01-26T19/")
    assert set(report.processed) == set(files[2:4])
    assert "Not redone" in report.warnings[0]
    after = inventory(store)
    assert (after.revision != before.revision).tolist() == (after.release == "9.9").tolist() == [0, 1, 0]


def shifted(metres):
    (chirp,) = OTHER_RADAR.chirps
    return scene(2, simulate.Radar((dataclasses.replace(chirp, first_range=chirp.first_range + metres),)))


@pytest.mark.parametrize("is_old", [False, True], ids=["new store", "format 1, files gone"])
def test_gates_millimetres_apart_are_the_stores_program(radar, store, is_old):
    released_store(store) if is_old else run(write(radar, 0, 2, ds=shifted(0)), store)
    (name,), gates = open_archive(store).children, only(store).range
    files = write(radar, 0, 2, ds=shifted(0.007), shift=3600)
    assert open_radar(files).attrs["chirp_program"] != name
    run(radar, store)
    assert list(open_archive(store).children) == [only(store).attrs["chirp_program"]] == [name]
    assert only(store).range.equals(gates)
    run(write(radar, 0, 2, ds=shifted(1.0), shift=7200), store)
    assert len(open_archive(store).children) == 2
