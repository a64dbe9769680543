"""A store that release 0.1.0 wrote: it opens whole, continues, and is upgraded."""

import json
import os
import shutil

import pytest
import xarray as xr

from icefuzz_xr import __version__
from icefuzz_xr.archive import inventory, open_archive, process_archive, upgrade_archive, verify_archive
from icefuzz_xr.archive.run.continuing import UNRECORDED
from icefuzz_xr.archive.run.settings import DEFAULTS
from icefuzz_xr.errors import StoreError

from ..helpers import (
    OTHER_RADAR,
    Killed,
    assert_equals_chain,
    assert_plain_view_agrees,
    chain,
    fail_from,
    only,
    released_store,
    run,
    shard,
    write_hours,
)


@pytest.fixture
def old(store):
    return released_store(store)


def upgrade(store):
    return upgrade_archive(store, progress=False)


def test_it_opens_whole(old):
    """Its files came out of order."""
    ds = only(old)
    assert ds.time.dt.strftime("%H:%M:%S").values.tolist() == [f"18:00:{s}0" for s in range(6)]
    assert (ds.habit > 1).any()
    assert_plain_view_agrees(old)


def test_it_continues_as_it_was_made_and_says_so(radar, old):
    before = only(old)
    report = process_archive(write_hours(radar, [1], radar=OTHER_RADAR), old, progress=False)
    (line,) = [line for line in str(report).splitlines() if "gate_shift=0" in line]
    assert "remove_ghosts=False" in line
    assert ("memberships='setup3'" in line) == (DEFAULTS["memberships"] != "setup3")
    ds = only(old)
    xr.testing.assert_equal(ds.isel(time=slice(6))[list(before)], before)
    assert_equals_chain(ds.isel(time=slice(6, None)), chain(radar, gate_shift=0, remove_ghosts=False))
    assert inventory(old).release.tolist() == ["0.1.0", "0.1.0", __version__]
    assert open_archive(old).attrs["format_version"] == 1
    assert "ghost_echo" in ds.status.flag_meanings
    assert json.loads(ds.attrs["polarimetric_options"])["gate_shift"] == 0
    assert_plain_view_agrees(old)
    assert not run(radar, old, memberships="setup3", gate_shift=0).processed


@pytest.mark.parametrize(
    "options", [{"gate_shift": None}, {"zdr_offset": 0.2}, {"remove_ghosts": True}, {"confidence": True}]
)
def test_an_option_that_it_does_not_record_has_the_old_value(radar, old, options):
    with pytest.raises(StoreError, match=f"other options: {next(iter(options))}="):
        run(radar, old, **options)


def test_every_option_is_recorded_by_it_or_has_an_old_value(old):
    recorded = json.loads(open_archive(old).attrs["options"])
    assert DEFAULTS.keys() - recorded.keys() - {"frequency"} == UNRECORDED.keys()


@pytest.mark.parametrize("name", ["habit/c.1.0.0", "status/c.1.0", "n_bins/c.1.0", "time/c.0", "ze/c.0.1.0"])
def test_its_damage_shows_and_is_not_upgraded(old, name):
    (path,) = old.glob(f"Ka*/{name}")
    path.write_bytes(path.read_bytes()[:-9]) if name.startswith("ze") else path.unlink()
    for action in (only, upgrade):
        with pytest.raises(StoreError, match="damaged at 2021-01-26T18:00:00"):
            action(old)
    assert not verify_archive(old, progress=False).ok


def test_a_rerun_mends_it_and_an_earlier_reader_is_told(radar, old):
    run(write_hours(radar, [1], radar=OTHER_RADAR), old)
    expected, (stale,) = only(old), open_archive(old).children.values()
    shard(old, "habit", 2).unlink()
    assert len(run(radar, old).processed) == 2
    xr.testing.assert_identical(only(old), expected)
    for name in ("habit", "ze", "lwp"):
        with pytest.raises(StoreError, match="replaced 2021-01-26T19"):
            stale[name].compute()
    assert_plain_view_agrees(old)


def test_an_upgrade_keeps_every_value_and_revision(radar, old):
    run(write_hours(radar, [1], radar=OTHER_RADAR), old)
    expected, hours, attrs = only(old), inventory(old), open_archive(old).attrs
    (stale,) = open_archive(old).children.values()
    assert (upgrade(old), upgrade(old)) == (True, False)
    xr.testing.assert_identical(only(old), expected)
    assert inventory(old).equals(hours)
    assert open_archive(old).attrs == attrs | {"format_version": 2}
    assert_plain_view_agrees(old)
    with pytest.raises(StoreError, match="Open it again"):
        stale.habit.compute()
    write_hours(radar, [2], radar=OTHER_RADAR)
    report = run(radar, old)
    assert (len(report.processed), report.inherited["gate_shift"]) == (2, 0)


def test_an_upgrade_survives_a_kill_at_any_step(old, tmp_path, monkeypatch):
    expected, renames, rename = only(old), [], type(old).rename
    with monkeypatch.context() as patch:
        counter = fail_from(patch, 10**9, Killed())
        upgrade(shutil.copytree(old, tmp_path / "counted.zarr"))
    n_steps = next(counter)
    # Spread over the copying, and in the middle of the swap, when the group is in neither place.
    steps = range(n_steps - 15, 0, -int(os.environ.get("ICEFUZZ_TEST_STRIDE", n_steps // 2)))

    def killed_in_the_swap(path, target):
        renames.append(rename(path, target))
        if path.name.startswith("KaW"):
            raise Killed
        return renames[-1]

    for step in [None, *steps]:
        store = shutil.copytree(old, tmp_path / f"{step}.zarr")
        with monkeypatch.context() as patch, pytest.raises(Killed):
            fail_from(patch, step, Killed()) if step else patch.setattr(
                type(old), "rename", killed_in_the_swap
            )
            upgrade(store)
        assert only(store).identical(expected), step
        upgrade(store)
        assert only(store).identical(expected), step
        assert open_archive(store).attrs["format_version"] == 2
        assert verify_archive(store, progress=False).ok, step
        assert not (store / "ledger" / "upgrade").exists()
        shutil.rmtree(store)
