"""``icefuzz classify``."""

import dataclasses
import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from icefuzz_xr.archive import open_archive
from icefuzz_xr.cli import classify, main
from icefuzz_xr.spectral.options import Options

from .helpers import only, run, write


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
    ]
    assert invoke(*common, *flags).exit_code == 0
    assert json.loads(open_archive(store).attrs["options"])["dealias"] is False
    options = {
        "snr_min": 3,
        "dealias": False,
        "weights": {"dsr": 2},
        "exclude": "lwp",
        "phase_sign": {"W": -1},
    }
    assert len(run(radar, store, **options).up_to_date) == 2
    refused = invoke(*common)
    assert refused.exit_code == 1
    assert "snr_min=3.0 (now 0.0)" in refused.output


def test_it_offers_every_spectral_option():
    assert {field.name for field in dataclasses.fields(Options)} <= {p.name for p in classify.command.params}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--workers", "2", "--scheduler", "tcp://127.0.0.1:1"], "local cluster"),
        (["--weight", "2"], "TERM=WEIGHT"),
        (["--phase-sign", "-1", "--phase-sign", "W=1"], "one number for all"),
    ],
)
def test_wrong_usage(radar, store, flags, message):
    result = invoke(radar, "-o", store, *flags)
    assert result.exit_code == 2
    assert message in result.output
