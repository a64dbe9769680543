"""Kills, full disks and second runs: what was finished stays readable, and a rerun equals a clean run."""

import errno
import json
import os
import shutil
import signal
import stat
import subprocess
import sys
import threading
import time

import numba
import pytest
import xarray as xr

from icefuzz_xr.archive import open_archive
from icefuzz_xr.archive.run import work
from icefuzz_xr.archive.store.ledger import Ledger
from icefuzz_xr.errors import FormatError, IceFuzzError, StoreError
from icefuzz_xr.io import catalog
from icefuzz_xr.io.source import RadarSource

from ..helpers import (
    Killed,
    assert_as_clean_run,
    assert_plain_view_agrees,
    assert_same_results,
    fail_from,
    load,
    only,
    run,
    shard,
    write,
    write_hours,
)

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and resource limits")


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def assert_part_of(store, clean):
    """With this package and without it, each profile that shows is as in the clean store."""
    ((name, whole),) = load(clean).items()
    plain = xr.open_zarr(store, group=name).load()
    for ds in (only(store), plain.isel(time=plain.time.notnull())):
        xr.testing.assert_equal(ds, whole.sel(time=ds.time))


@pytest.mark.parametrize(
    ("error", "history"),
    [(Killed(), history) for history in ("new store", "late partner", "grown file", "shared shard")]
    + [
        (OSError(errno.ENOSPC, "No space left on device"), history) for history in ("new store", "grown file")
    ],
)
@pytest.mark.slow
def test_an_interruption_at_any_step(radar, tmp_path, monkeypatch, error, history):
    before, clean = tmp_path / "before.zarr", tmp_path / "clean.zarr"
    before.mkdir()
    if history != "new store":
        run(write(radar, 0, 6, ["W"]) if history == "late partner" else write(radar, 0, 3), before)
    write(radar, 3 * (history == "shared shard"), 6)
    run(radar, clean)
    with monkeypatch.context() as patch:
        counter = fail_from(patch, 10**9, error)
        run(radar, shutil.copytree(before, tmp_path / "counted.zarr"))
    n_steps = next(counter)
    # A sample, unless ICEFUZZ_TEST_STRIDE=1 asks for every step, which takes many minutes.
    for step in range(n_steps - 15, 0, -int(os.environ.get("ICEFUZZ_TEST_STRIDE", n_steps // 3 + 1))):
        store = shutil.copytree(before, tmp_path / f"{step}.zarr")
        with monkeypatch.context() as patch, pytest.raises((Killed, StoreError)):
            fail_from(patch, step, error)
            run(radar, store)
        if history != "new store":
            (ds,) = load(store).values()
            assert ds.identical(only(before)) or ds.identical(only(clean))
            (plain,) = xr.open_datatree(store, engine="zarr").children.values()
            shown = plain.to_dataset().load().isel(time=plain.time.notnull())
            assert not shown.time.size or shown.equals(only(before)) or shown.equals(only(clean))
        run(radar, store, memberships="setup3")  # The same command again.
        assert_same_results(store, clean)
        assert_plain_view_agrees(store)


def test_half_a_line_in_the_ledger_is_no_commit(radar, store):
    run(write_hours(radar, [0]), store)
    for ledger in store.glob("ledger/*.jsonl"):
        ledger.write_bytes(ledger.read_bytes() + ledger.read_bytes().splitlines()[-1][:-20])
    assert only(store).sizes["time"] == 6
    write_hours(radar, [1])
    assert len(run(radar, store).processed) == 2
    assert_as_clean_run(store, radar)


def test_data_and_their_names_are_on_the_disk_before_the_ledger_names_them(radar, store, monkeypatch):
    """What a power cut leaves is taken to be each file and folder as it was when it was last synced."""
    durable, checked, fsync = {}, [], os.fsync

    def state(target):
        status = os.stat(target)  # noqa: PTH116
        is_folder = stat.S_ISDIR(status.st_mode)
        return status.st_ino, sorted(os.listdir(target)) if is_folder else status.st_size  # noqa: PTH208

    def spy(descriptor):
        durable.update([state(descriptor)])
        fsync(descriptor)

    def append(ledger, folder, original=Ledger.append, **change):
        if change.get("add"):
            for path in store.glob("Ka*/*/c.*"):
                checked.append(path)
                assert durable[path.stat().st_ino] == path.stat().st_size, path
                assert all(p.name in durable[p.parent.stat().st_ino] for p in (path, *path.parents[:2])), path
        original(ledger, folder, **change)
        assert all(state(copy) in durable.items() for copy in store.glob("ledger/*.jsonl"))

    write_hours(radar, [0, 1])
    monkeypatch.setattr(os, "fsync", spy)
    monkeypatch.setattr(Ledger, "append", append)
    run(radar, store)
    assert {shard(store, "habit", 0), shard(store, "habit", 1)} <= set(checked)


@pytest.mark.parametrize(
    ("owner", "name", "error"),
    [
        (RadarSource, "read", ImportError("No module named 'llvmlite'")),
        (RadarSource, "read", MemoryError()),
        (RadarSource, "read", numba.TypingError("cannot compile")),
        (catalog, "inspect", ImportError("libhdf5.so")),
        (work, "classify_packed", RuntimeError("LLVM has failed")),
    ],
)
def test_a_broken_worker_stops_the_run_and_blames_no_file(radar, store, monkeypatch, owner, name, error):
    def broken(*_, **__):
        raise error

    run(write_hours(radar, [0]), store)
    write_hours(radar, [1])
    monkeypatch.setattr(owner, name, broken)
    with pytest.raises(IceFuzzError, match=f"no fault of the radar files: {type(error).__name__}"):
        run(radar, store)
    assert open_archive(store).attrs["skipped_files"] == "{}"
    assert only(store).sizes["time"] == 6


@pytest.mark.parametrize("error", [FormatError("its records are garbled"), IndexError("garbled")])
def test_a_file_that_fails_while_it_is_read_leaves_its_partner(radar, store, monkeypatch, error):
    files = write_hours(radar, [0, 1])
    read = RadarSource.read

    def failing(source, rows):
        if files[0] in [info.path for info in source.infos]:
            raise error
        return read(source, rows)

    with monkeypatch.context() as patch:
        patch.setattr(RadarSource, "read", failing)
        report = run(radar, store)
    assert list(report.skipped) == [files[0]]
    assert "garbled" in report.skipped[files[0]]
    assert [list(ds.band.values) for ds in load(store).values()] == [["W"], ["Ka", "W"]]
    assert run(radar, store).ok
    assert_as_clean_run(store, radar)


def test_a_full_disk_under_a_cache_is_not_blamed_on_the_files(radar, store, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device", "cache/kernel.nbc")

    write(radar, 0, 2)
    monkeypatch.setattr(RadarSource, "read", full)
    with pytest.raises(StoreError, match=r"kernel\.nbc: No space"):
        run(radar, store)


def test_a_task_that_outlives_its_run_cannot_write(radar, store, monkeypatch):
    write(radar, 0, 6)
    tasks = []

    def remember(worker, units):
        tasks.append((worker, units))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(work.Worker, "__call__", remember)
        run(radar, store)
    run(radar, store)
    before = sorted(store.rglob("*"))
    ((worker, units),) = tasks
    assert isinstance(worker(units), StoreError)
    assert sorted(store.rglob("*")) == before


def limit_file_size(limit):
    import resource

    _, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (hard if limit is None else limit, hard))


@posix
@pytest.mark.slow
def test_workers_that_cannot_write_stop_the_run_and_blame_no_file(radar, store, cluster_client):
    run(write_hours(radar, [0, 1]), store, client=cluster_client)
    write_hours(radar, [2, 3])
    cluster_client.run(limit_file_size, 100)
    try:
        with pytest.raises(StoreError, match="disk has space"):
            run(radar, store, client=cluster_client)
    finally:
        cluster_client.run(limit_file_size, None)
    assert only(store).sizes["time"] == 12
    assert open_archive(store).attrs["skipped_files"] == "{}"
    run(radar, store, client=cluster_client)
    assert_as_clean_run(store, radar)


@posix
@pytest.mark.slow
def test_a_killed_worker_and_a_second_run(radar, store, cluster_client):
    write_hours(radar, range(10))
    victim = next(iter(cluster_client.run(os.getpid).values()))
    reports = []
    first = threading.Thread(target=lambda: reports.append(run(radar, store, client=cluster_client)))
    first.start()
    try:
        wait_until(lambda: any(store.glob("Ka*")))
        os.kill(victim, signal.SIGKILL)
        with pytest.raises(StoreError, match="another run"):
            run(radar, store, client=cluster_client)
    finally:
        first.join()
    assert (reports[0].ok, reports[0].n_profiles) == (True, 60)
    assert_as_clean_run(store, radar)
    cluster_client.wait_for_workers(2)


@pytest.fixture
def spawn():
    """Start ``python -m ...``, and end it after the test."""
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", *map(str, arguments)]
        processes.append(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        return processes[-1]

    yield start
    for process in reversed(processes):
        process.kill()
        process.wait()


@posix
@pytest.mark.slow
def test_a_killed_command_with_scheduler_and_worker_as_separate_processes(radar, store, tmp_path, spawn):
    write_hours(radar, range(12))
    contact, clean = tmp_path / "scheduler.json", tmp_path / "clean.zarr"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    spawn("dask", "scheduler", "--port", "0", "--scheduler-file", contact, *local)
    run(radar, clean)
    wait_until(lambda: contact.exists() and contact.read_text().strip().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    spawn("dask", "worker", address, "--nthreads", "1", "--no-nanny", *local)
    command = ["icefuzz_xr", "classify", radar, "-o", store, "--scheduler", address, "-m", "setup3"]
    client = spawn(*command)
    root = store / "zarr.json"
    wait_until(lambda: client.poll() is not None or (root.exists() and b"KaW" in root.read_bytes()))
    client.kill()
    assert client.wait() == -signal.SIGKILL
    assert 0 < only(store).sizes["time"] < 72
    assert_part_of(store, clean)
    assert spawn(*command).wait(180) == 0
    assert_same_results(store, clean)
    assert_plain_view_agrees(store)
