"""``icefuzz classify``."""

import contextlib
import dataclasses
import json
import subprocess
import sys
import types

import pytest
from click.testing import CliRunner

from icefuzz_xr.archive import open_archive
from icefuzz_xr.archive.run import progress
from icefuzz_xr.archive.run.settings import DEFAULTS
from icefuzz_xr.archive.store.writer import Store
from icefuzz_xr.cli import classify, main
from icefuzz_xr.environment.sources.source_options import Options as EnvironmentOptions

from .helpers import only, released_store, run, shard, write, write_hours


def invoke(*arguments):
    return CliRunner().invoke(main, ["classify", *map(str, arguments)])


@pytest.mark.slow
def test_it_starts_a_cluster_and_its_exit_status_tells_of_skipped_files(radar, store):
    write(radar, 0, 6)
    (radar / "junk.LV0").write_bytes(b"junk")
    command = [sys.executable, "-m", "icefuzz_xr", "classify", radar, "-o", store, "--workers", "1"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, check=False)
    assert done.returncode == 3, done.stderr
    assert "2 file(s) processed (6 profiles)" in done.stdout
    assert "junk.LV0" in done.stdout
    assert "Dashboard: http://127.0.0.1:" in done.stderr
    assert "Traceback" not in done.stderr
    assert only(store).sizes["time"] == 6


@pytest.mark.slow
def test_its_options_mean_what_the_functions_do(radar, store, cluster_client):
    write(radar, 0, 6)
    common = [radar, "-o", store, "--scheduler", cluster_client.scheduler.address, "--no-progress"]
    flags = [
        "--snr-min",
        "3",
        "--no-dealias",
        "--weight",
        "dsr=2",
        "--exclude",
        "lwp",
        "--phase-sign",
        "W=-1",
        *["--zdr-offset", "0.2", "--phase-offset", "Ka=3", "--phase-offset", "W=-2", "--gate-shift", "0"],
        *["--dsr-offset", "plateau", "--elevation", "45", "--no-pool", "--confidence", "--keep-ghosts"],
    ]
    assert invoke(*common, *flags).exit_code == 0
    assert json.loads(open_archive(store).attrs["options"])["dealias"] is False
    assert {"confidence", "dsr_offset"} <= set(only(store))
    options = {
        "snr_min": 3,
        "dealias": False,
        "weights": {"dsr": 2},
        "exclude": "lwp",
        "phase_sign": {"Ka": 1, "W": -1},
        "zdr_offset": 0.2,
        "phase_offset": {"Ka": 3, "W": -2},
        "gate_shift": 0,
        "dsr_offset": "plateau",
        "elevation": 45,
        "pool": False,
        "confidence": True,
        "remove_ghosts": False,
    }
    assert len(run(radar, store, **options).up_to_date) == 2
    assert "snr_min=3.0" in invoke(*common).output
    refused = invoke(*common, "--snr-min", "0")
    assert refused.exit_code == 1
    assert "snr_min=3.0 (now 0.0)" in refused.output


def test_it_offers_every_option_and_imposes_none():
    names = {*DEFAULTS, *(field.name for field in dataclasses.fields(EnvironmentOptions))} - {"reader"}
    with classify.command.make_context("classify", ["radar", "-o", "store"]) as context:
        assert [name for name in names if context.params[name] not in (None, ())] == []


@pytest.fixture
def no_cluster(monkeypatch):
    monkeypatch.setattr(classify, "local_cluster", lambda *_: contextlib.nullcontext())


def test_a_period_and_a_redo(radar, store, no_cluster):
    write_hours(radar, range(3))
    result = invoke(radar, "-o", store, "--start", "2021-01-26T19:00", "--stop", "2021-01-26T19")
    assert "2 file(s) processed (6 profiles), 0 up to date" in result.output
    assert "Classified: " in result.output
    assert "2 file(s) processed" in invoke(radar, "-o", store, "--start", "2021-01-26T20").output
    result = invoke(radar, "-o", store, "--redo", "2021-01-26T19:00/2021-01-26T20:00")
    assert "4 file(s) processed (12 profiles), 2 up to date" in result.output


@pytest.mark.parametrize("flag", ["--progress", "--no-progress"])
def test_one_line_names_the_options_that_come_from_the_store(radar, store, no_cluster, flag):
    run(write_hours(radar, [0]), store, memberships="setup2")
    result = invoke(*write_hours(radar, [1]), "-o", store, flag)
    assert (result.exit_code, result.output.count("memberships='setup2'")) == (0, 1)


def test_a_netcdf_name_is_refused(radar, tmp_path):
    result = invoke(radar, "-o", tmp_path / "day.nc")
    assert (result.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert "icefuzz export day.zarr" in result.output


def test_ctrl_c_says_that_finished_work_is_kept(radar, store, no_cluster, monkeypatch):
    def interrupted(*arguments, commit=Store.commit):
        commit(*arguments)
        raise KeyboardInterrupt

    write_hours(radar, [0, 1])
    monkeypatch.setattr(Store, "commit", interrupted)
    result = invoke(radar, "-o", store)
    assert (result.exit_code, only(store).sizes["time"]) == (1, 6)
    assert "Finished work is kept" in result.output


def test_no_link_to_a_dashboard_that_cannot_show(capsys, monkeypatch):
    client = types.SimpleNamespace(dashboard_link="http://127.0.0.1:8787", run_on_scheduler=lambda f: f())
    monkeypatch.delitem(sys.modules, "distributed.dashboard.scheduler", raising=False)
    progress.dashboard(client)
    assert capsys.readouterr().err == ""


def test_verify_and_upgrade(store):
    def command(*arguments):
        result = CliRunner().invoke(main, [*map(str, arguments), "--no-progress"])
        return result.exit_code, result.output

    assert command("upgrade", store)[0] == 1
    assert not store.exists()
    assert "is now in format 2" in command("upgrade", released_store(store))[1]
    assert "was already" in command("upgrade", store)[1]
    assert command("verify", store)[0] == 0
    shard(store, "habit", 0).unlink()
    status, output = command("verify", store)
    assert status == 1
    assert "--redo 2021-01-26T18:00:00/2021-01-26T18:00:50" in output


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--workers", "2", "--scheduler", "tcp://127.0.0.1:1"], "local cluster"),
        (["--weight", "2"], "TERM=WEIGHT"),
        (["--phase-sign", "-1", "--phase-sign", "W=1"], "one number for all"),
        (["--dsr-offset", "flat"], "neither a number nor 'plateau'"),
    ],
)
def test_wrong_usage(radar, store, flags, message):
    result = invoke(radar, "-o", store, *flags)
    assert result.exit_code == 2
    assert message in result.output
