"""What a run stores, against the lazy route."""

import json

import dask
import numpy as np
import pytest
import xarray as xr

from icefuzz_xr import IceFuzzWarning, __version__, particles, simulate
from icefuzz_xr.archive import open_archive, process_archive
from icefuzz_xr.archive.run import work
from icefuzz_xr.environment import with_environment, with_ice_mask
from icefuzz_xr.errors import InputError
from icefuzz_xr.fuzzy import compile_memberships, open_memberships
from icefuzz_xr.fuzzy.memberships.preset import DEFAULT_PRESET
from icefuzz_xr.io import open_radar
from icefuzz_xr.status import Status

from ..helpers import (
    OTHER_RADAR,
    assert_equals_chain,
    assert_plain_view_agrees,
    assert_same_results,
    chain,
    load,
    only,
    run,
    scene,
    write,
    write_hours,
)


def test_the_store_equals_the_accessor_chain_bin_for_bin(radar, store):
    files = write_hours(radar, range(3))
    report = run(radar, store)
    stored = only(store)
    assert {"habit", "q", "q_gap", "status", "share", "dominant_habit", "ze", "dwr"} <= set(stored)
    assert_equals_chain(stored, chain(radar))
    assert_plain_view_agrees(store)
    assert (set(report.processed), report.n_profiles, report.ok) == (set(files), 18, True)


def test_long_files_in_blocks_that_straddle_chunks(radar, store, monkeypatch):
    files = write(radar, 0, 600, ds=scene(600, OTHER_RADAR))
    monkeypatch.setattr(work, "_BLOCK_BYTES", sum(file.stat().st_size for file in files) / 3)
    monkeypatch.setattr("icefuzz_xr.archive.store.zarr_format._BINS_PER_CHUNK", 256 * 5 * 32)
    run(radar, store, content="polarimetric")
    assert xr.open_zarr(store, group=next(iter(load(store)))).zdr.encoding["chunks"] == (1, 256, 4, 32)
    assert {"zdr", "dsr_vv", "rho_hv", "q_max"} <= set(only(store))
    assert_equals_chain(only(store), chain(radar))
    assert_plain_view_agrees(store)


@pytest.mark.parametrize(
    ("ka", "w", "shift"),
    [
        ([(0, 8), (8, 16), (16, 24)], [(0, 4), (4, 12), (12, 20), (20, 24)], 0),
        ([(0, 8), (8, 16), (16, 24)], [(0, 8), (8, 16), (16, 24)], 4.9),
        ([(0, 8), (8, 16), (16, 24)], [(0, 8), (8, 16), (16, 24)], -5.2),
        ([(3, 8), (12, 20)], [(0, 24)], 1),
        ([(0, 24)], [(2, 5), (9, 15)], -2),
        ([(0, 10), (6, 18), (7, 9), (17, 24)], [(0, 13), (11, 24)], 0),
    ],
    ids=["out of step", "late", "early", "one long W", "one long Ka", "overlapping"],
)
@pytest.mark.filterwarnings("ignore:Left out .* repeated")
def test_files_need_not_start_together(radar, store, ka, w, shift):
    for span in ka:
        write(radar, *span, ["Ka"])
    for span in w:
        write(radar, *span, ["W"], shift=shift)
    run(radar, store)
    assert_equals_chain(only(store), chain(radar))
    assert_plain_view_agrees(store)


@pytest.mark.filterwarnings("ignore::icefuzz_xr.IceFuzzWarning")
def test_a_repeated_file_counts_once(radar, store):
    write(radar / "a", 0, 6), write(radar / "b", 0, 6)
    run(radar, store)
    assert_equals_chain(only(store), chain(radar / "a"))


def test_each_chirp_program_is_a_child_in_time_order(radar, store):
    write_hours(radar / "usual", [1, 3])
    write(radar / "other", 0, 6, ds=scene(6, OTHER_RADAR))
    write_hours(radar / "alone", [2], ["W"])
    run(radar, store)
    for (name, ds), folder in zip(load(store).items(), ["other", "usual", "alone"], strict=True):
        expected = chain(radar / folder)
        assert name == expected.attrs["chirp_program"]
        assert_equals_chain(ds, expected)
    assert (ds.status & Status.ONE_BAND).any()


def test_bands_that_cannot_be_paired_are_each_classified_alone(radar, store):
    near = simulate.Radar((simulate.Chirp(20, 5, n_gates=4, n_doppler=32, step_ka=0.6, step_w=0.25),))
    write(radar, 0, 6, ["Ka"], ds=scene(6, OTHER_RADAR)), write(radar, 0, 6, ["W"], ds=scene(6, near))
    report = run(radar, store)
    assert [list(ds.band.values) for ds in load(store).values()] == [["Ka"], ["W"]]
    assert "never overlap in range" in report.warnings[0]


def test_bands_that_never_overlap_in_time_are_reported(radar, store):
    write_hours(radar, [0], ["Ka"]), write_hours(radar, [1], ["W"])
    assert "never overlap in time" in str(run(radar, store))
    write_hours(radar, [1], ["Ka"])
    assert not run(radar, store).warnings


def test_a_folder_without_any_radar_file_is_an_error(radar, store):
    radar.mkdir()
    xr.Dataset({"lwp": ("time", [1.0])}).to_netcdf(radar / "radiometer.nc")
    with pytest.raises(InputError, match=r"radiometer\.nc, is from an RPG radar"):
        run(radar, store)


def test_options_reach_each_stage(radar, store):
    write(radar, 0, 6)
    calibration = xr.Dataset(
        {
            "zdr_offset": (("band", "range"), [[0.3, 0.5], [-0.2, 0]]),
            "phase_offset": (("band", "range"), np.ones((2, 2))),
        },
        {"band": ["Ka", "W"], "range": [0.0, 2e4]},
    )
    spectral = {"calibration": calibration, "snr_min": 6, "dsr_offset": 1.5}
    fuzzy = {"exclude": "lwp", "weights": {"dsr": 40}, "min_q": 2, "screen": False}
    run(radar, store, phase_sign={"W": -1}, **spectral, **fuzzy)
    expected = chain(open_radar(radar, phase_sign={"W": -1}), fuzzy=fuzzy, **spectral)
    assert_equals_chain(only(store), expected, q_step=2.0**-7)
    assert not expected.habit.equals(chain(radar).habit)


def test_own_memberships_are_used_and_kept_in_the_store(radar, store):
    write(radar, 0, 6)
    grids = compile_memberships(particles.variables(particles.builtin(), elevation=45), preset="setup2")
    run(radar, store, memberships=grids)
    assert_equals_chain(only(store), chain(radar, grids))
    saved = store / "ledger" / "memberships.zarr"
    xr.testing.assert_equal(open_memberships(saved), grids)
    assert run(radar, store, memberships=saved).processed == ()


def test_environment_and_ice_mask(radar, store):
    write_hours(radar, [0, 1])
    time = np.datetime64("2021-01-26T17:55", "ns") + np.arange(160) * np.timedelta64(30, "s")
    height = np.linspace(0, 12e3, 25)
    environment = xr.Dataset(
        {"temperature": (("time", "height"), np.tile(268 - 0.006 * height, (160, 1)), {"units": "K"})},
        {"time": time, "height": ("height", height, {"units": "m"})},
    )
    targets = np.tile(np.where(height > 3000, 4, 2).astype("i1"), (160, 1))
    mask = xr.Dataset({"target_classification": (("time", "height"), targets)}, environment.coords)
    mask["altitude"] = xr.DataArray(0.0, attrs={"units": "m"})
    run(radar, store, environment, ice_mask=mask)
    stored = only(store)
    assert_equals_chain(stored, chain(with_ice_mask(with_environment(open_radar(radar), environment), mask)))
    assert (stored.status & Status.NOT_ICE).any()


def test_zenith_rain_and_clear_hours_are_told_apart(radar, store):
    for hour, ds in enumerate([scene(3, elevation=90), scene(3, rain_rate=2.0), scene(3, layers=())]):
        write(radar, 0, 3, ds=ds, shift=3600 * hour)
    run(radar, store)
    stored = only(store)
    assert not stored.habit.any()
    for bit, profiles in ((Status.OFF_ELEVATION, [0, 1, 2]), (Status.PRECIPITATION, [3, 4, 5])):
        assert np.flatnonzero((stored.status & bit).any("range")).tolist() == profiles
    assert stored.ze.isel(time=slice(6, None)).isnull().all()


def test_the_summary_alone(radar, store):
    write(radar, 0, 6)
    run(radar, store, content="summary")
    assert "doppler" not in only(store).dims
    assert_equals_chain(only(store), chain(radar))


def test_provenance_is_there_without_this_package(radar, store):
    files = write(radar, 0, 6)
    run(radar, store, snr_min=3)
    attrs = xr.open_zarr(store).attrs
    assert attrs == open_archive(store).attrs
    assert (attrs["format_version"], attrs["icefuzz_xr_version"]) == (2, __version__)
    assert (attrs["memberships"], attrs["simulated"]) == ("setup3", "yes")
    assert json.loads(attrs["options"])["snr_min"] == 3
    assert json.loads(attrs["source_files"]) == [str(file) for file in files]


def test_the_current_scheduler_gets_the_work_in_bounded_batches(radar, store, tmp_path):
    write_hours(radar, range(5))
    graphs = []

    def scheduler(graph, keys, **_):
        graphs.append(len(keys))
        return dask.get(graph, keys)

    with dask.config.set(scheduler=scheduler, num_workers=1):
        run(radar, store)
    assert graphs == [2, 2, 1]
    run(radar, tmp_path / "threads.zarr")
    assert_same_results(store, tmp_path / "threads.zarr")


def test_progress_shows_the_time_left_and_skipping_warns(radar, store, capsys):
    write(radar, 0, 6)
    (radar / "junk.LV0").write_bytes(b"not a radar file")
    with pytest.warns(IceFuzzWarning, match="Skipped 1 file.*junk.LV0"):
        process_archive(radar, store)
    assert "<00:00" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snr_mni": 3}, "Did you mean snr_min"),
        ({"content": "all"}, "content must be"),
        ({"exclude": "colour"}, "colour"),
        ({"memberships": "setup9"}, "setup9"),
        ({"phase_sign": 2}, "phase_sign"),
        ({"client": "tcp://127.0.0.1:1"}, "Client"),
        ({"environment": "no/such/folder"}, "no/such/folder"),
    ],
)
def test_a_slip_stops_the_run_before_a_store_is_made(radar, store, options, message):
    write(radar, 0, 2)
    with pytest.raises(InputError, match=message):
        run(radar, store, **options)
    assert not store.exists()


def test_confidence_and_runner_up_with_the_default_memberships(radar, store):
    write(radar, 0, 6)
    process_archive(radar, store, confidence=True, runner_up=True, progress=False)
    stored = only(store)
    expected = chain(radar, DEFAULT_PRESET, {"confidence": True, "runner_up": True})
    assert stored.runner_up.flag_meanings == stored.habit.flag_meanings
    np.testing.assert_allclose(stored.confidence, expected.confidence, rtol=0, atol=2.0**-10)
    assert_equals_chain(stored.drop_vars("confidence"), expected)


def test_the_report_says_what_came_out(radar, store, tmp_path):
    write(radar / "slant", 0, 3)
    write(radar / "zenith", 0, 3, ds=scene(3, elevation=90), shift=3600)
    report, out = run(radar, store), chain(radar)
    names = out.habit.flag_meanings.split()
    counts = {name: int((out.habit == code).sum()) for code, name in enumerate(names)}
    assert report.habits == {name: n for name, n in counts.items() if n and name != "unclassified"}
    echo = out.reflectivity.notnull().any("band")
    assert report.unclassified["off_elevation"] == echo.sel(time="2021-01-26T19").sum()
    assert f"Classified: {float(100 * (out.habit > 0).sum() / echo.sum()):.0f} %" in str(report)
    text = str(run(radar / "zenith", tmp_path / "zenith.zarr"))
    assert "Classified: 0 %" in text
    assert "Warning: None of this run's echoes got a habit, mostly for the reason off_elevation" in text
