"""Kills, full disks and second runs: what was finished stays readable, and a rerun equals a clean run."""

import errno
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
import xarray as xr

from icefuzz_xr.archive import open_archive
from icefuzz_xr.archive.run import work
from icefuzz_xr.errors import FormatError, StoreError
from icefuzz_xr.io.source import RadarSource

from ..helpers import (
    assert_as_clean_run,
    assert_plain_view_agrees,
    assert_same_results,
    load,
    only,
    run,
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


class Killed(BaseException):
    """Stands for the end of the process: no handler for errors sees it."""


def fail_from(monkeypatch, step, error):
    """Make the ``step``-th change to the disk fail, and every later one. Give the counter."""
    counter = itertools.count()

    def guard(original):
        def guarded(*args, **kwargs):
            if next(counter) >= step:
                raise error
            return original(*args, **kwargs)

        return guarded

    needs_space = [(Path, "write_bytes"), (Path, "mkdir"), (os, "truncate")]
    others = [(os, "replace"), (Path, "rename"), (os, "unlink"), (os, "rmdir")]
    for owner, name in needs_space + others * isinstance(error, Killed):
        monkeypatch.setattr(owner, name, guard(getattr(owner, name)))
    return counter


@pytest.mark.parametrize(
    "error", [Killed(), OSError(errno.ENOSPC, "No space left on device")], ids=["kill", "full"]
)
@pytest.mark.parametrize("history", ["new store", "late partner", "grown file"])
def test_an_interruption_at_any_step(radar, tmp_path, monkeypatch, error, history):
    before, clean = tmp_path / "before.zarr", tmp_path / "clean.zarr"
    before.mkdir()
    if history != "new store":
        run(write(radar, 0, 6, ["W"]) if history == "late partner" else write(radar, 0, 3), before)
    write(radar, 0, 6)
    run(radar, clean)
    with monkeypatch.context() as patch:
        counter = fail_from(patch, 10**9, error)
        run(radar, shutil.copytree(before, tmp_path / "counted.zarr"))
    n_steps = next(counter)
    # A sample, unless ICEFUZZ_TEST_STRIDE=1 asks for every step, which takes many minutes.
    for step in range(n_steps - 5, 0, -int(os.environ.get("ICEFUZZ_TEST_STRIDE", n_steps // 3 + 1))):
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
        run(radar, store)
        assert_same_results(store, clean)
        assert_plain_view_agrees(store)


def test_half_a_line_in_the_ledger_is_no_commit(radar, store):
    run(write_hours(radar, [0, 1]), store)
    ledger = store / "ledger" / "ledger.jsonl"
    ledger.write_bytes(ledger.read_bytes()[:-20])
    (store / "ledger" / "staging" / "killed").mkdir()
    assert only(store).sizes["time"] == 6
    assert len(run(radar, store).processed) == 2
    assert_as_clean_run(store, radar)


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

    def remember(task):
        tasks.append(task)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(work, "classify_files", remember)
        run(radar, store)
    run(radar, store)
    before = sorted(store.rglob("*"))
    assert isinstance(work.classify_files(tasks[0]), StoreError)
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
    command = ["icefuzz_xr", "classify", radar, "-o", store, "--scheduler", address]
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
