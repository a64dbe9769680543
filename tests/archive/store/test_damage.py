"""Damage is never read as clear sky, and a rerun mends it."""

import os
import random
import shutil

import pytest
import xarray as xr

from icefuzz_xr.archive import inventory, open_archive, process_archive, verify_archive
from icefuzz_xr.errors import StoreError

from ..helpers import OTHER_RADAR, assert_plain_view_agrees, only, run, scene, shard, write, write_hours


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """Hours 18 and 19, the second from two pairs of files that share their shards."""
    radar = tmp_path_factory.mktemp("damage")
    for first, stop, shift in ((0, 6, 0), (6, 9, 3600), (9, 12, 3600)):
        write(radar, first, stop, ds=scene(24, OTHER_RADAR), shift=shift)
    run(radar, radar / "clean.zarr")
    return radar, radar / "clean.zarr", only(radar / "clean.zarr")


def spoil(path, how, where=0.5):
    data = bytearray(path.read_bytes())
    at = int(len(data) * where)
    if how == "delete":
        path.unlink()
    elif how == "alter":
        data[at] ^= 1
        path.write_bytes(data)
    else:
        path.write_bytes(data[: at * (how == "cut")])


def verify(store, **options):
    return verify_archive(store, progress=False, **options)


def test_any_one_file_deleted_emptied_or_cut(clean, tmp_path):
    """Seeded: a file of each kind, or with ICEFUZZ_TEST_STRIDE=1 every file in every way."""
    radar, original, expected = clean
    files = sorted(p.relative_to(original) for p in original.rglob("*") if p.is_file() and p.stat().st_size)
    kinds = ["ledger/ledger.jsonl", "ledger/*copy*", "*.zarr/*/c.*", "K*/zarr.json", "K*/*/zarr.json"]
    kinds += ["range/c.0", "time/c.0", "lwp/c.0", "K*/*/c.0.0", "K*/*/c.1.0.0"]
    rng, ways = random.Random(2), ["delete", "empty", "cut"]
    cases = [(rng.choice([file for file in files if file.match(kind)]), rng.choice(ways)) for kind in kinds]
    if stride := int(os.environ.get("ICEFUZZ_TEST_STRIDE", 0)):
        cases = [(file, how) for file in files for how in ways][::stride]
    store = shutil.copytree(original, tmp_path / "habits.zarr")
    for file, how in [*cases, ("zarr.json", "empty")]:
        if not (store / file).exists():  # Its hour has been made again, under other names.
            shutil.rmtree(store)
            shutil.copytree(original, store)
        spoil(store / file, how, rng.random())
        try:
            assert only(store).identical(expected), (file, how)
        except StoreError as error:
            assert "damaged at 2021-01-26T1" in str(error), (file, how)
        assert not verify(store).ok, (file, how)
        assert run(radar, store).ok, (file, how)
        assert only(store).identical(expected), (file, how)
        assert verify(store).ok, (file, how)
    assert_plain_view_agrees(store)


@pytest.mark.parametrize("how", ["delete", "empty"])
def test_a_lost_shard_is_named_by_its_hour_and_only_that_is_made_again(clean, store, how):
    radar, original, expected = clean
    spoil(shard(shutil.copytree(original, store), "habit", 0), how)
    (node,) = open_archive(store).children.values()
    with pytest.raises(
        StoreError, match=r"damaged at 2021-01-26T18:00:00 to 2021-01-26T18:00:50: .*/habit/c"
    ):
        node.habit.compute()
    assert node.habit.sel(time="2021-01-26T19").equals(expected.habit.sel(time="2021-01-26T19"))
    assert len(run(radar, store).processed) == 2
    assert (inventory(store).revision == inventory(original).revision).tolist() == [False, True, True]


@pytest.mark.parametrize("small", [0, 2**18], ids=["read in parts", "read whole"])
def test_an_altered_bit_shows_on_reading_and_in_verify_and_redo_mends_it(clean, store, monkeypatch, small):
    monkeypatch.setattr("icefuzz_xr.archive.store.columns._SMALL", small)
    radar, original, expected = clean
    spoil(shard(shutil.copytree(original, store), "q", 0), "alter")
    with pytest.raises(StoreError, match="damaged at 2021-01-26T18"):
        only(store)
    (period,) = verify(store).damaged
    assert len(run(radar, store, redo=period).processed) == 2
    xr.testing.assert_identical(only(store), expected)


def test_a_ledger_that_is_cut_after_a_line_or_altered_is_not_believed(clean, store):
    radar, original, expected = clean
    first, second = sorted(shutil.copytree(original, store).glob("ledger/*.jsonl"))
    first.write_bytes(first.read_bytes().replace(b'"start":1611684000000', b'"start":1611694000000'))
    assert inventory(store).equals(inventory(original))
    second.write_bytes(b"".join(second.read_bytes().splitlines(keepends=True)[:-1]))
    with pytest.raises(StoreError, match=r"ledger\.jsonl.*damaged"):
        open_archive(store)
    assert len(run(radar, store).processed) == 2
    xr.testing.assert_identical(only(store), expected)


def test_without_any_ledger_a_rerun_keeps_the_options(clean, store):
    radar, original, expected = clean
    shutil.rmtree(shutil.copytree(original, store) / "ledger")
    assert process_archive(radar, store, progress=False).inherited == {"memberships": "setup3"}
    xr.testing.assert_identical(only(store), expected)
    assert_plain_view_agrees(store)


def test_without_its_radar_files_damage_is_reported_and_nothing_is_thrown_away(radar, store):
    old = write_hours(radar, [0], radar=OTHER_RADAR)
    new = write_hours(radar, [1], radar=OTHER_RADAR)
    run(radar, store)
    for file in old:
        file.unlink()
    ledgers = {path: path.read_bytes() for path in store.glob("ledger/*.jsonl")}
    for path in ledgers:
        path.unlink()
    with pytest.raises(StoreError, match="cannot be made again"):
        run(new, store)
    for path, data in ledgers.items():
        path.write_bytes(data)
    lost = shard(store, "habit", 0)
    backup = lost.rename(radar / "backup")
    report = run(new, store)
    assert not report.ok
    assert "damaged at 2021-01-26T18:00:00" in report.warnings[0]
    shutil.copy(backup, lost)
    assert only(store).sizes["time"] == 12
    lost.unlink()
    assert verify(store, drop=True).ok
    assert only(store).time.dt.hour.values.tolist() == [19] * 6
    assert_plain_view_agrees(store)
