"""``icefuzz info``."""

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from icefuzz_xr import process_archive
from icefuzz_xr.cli import main
from tests import shared

from ..environment import files
from ..io.writer import Radar


def info(*paths, status=0):
    result = CliRunner().invoke(main, ["info", *map(str, paths)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return " ".join(result.output.split())


def test_tells_what_a_radar_file_holds(tmp_path):
    text = info(Radar(frequency=94).write(tmp_path / "a.LV0"))
    for fact in (
        "RPG LV0 binary, version 3.5, compressed",
        "band W (94 GHz)",
        "mode STSR",
        "software 5.59",
        "chirp 2 4 gates from 210 to 300 m, 64 bins, Nyquist velocity 8.00 m/s",
        "elevation 45.0 degrees",
        "2021-01-26 18:00:00 to 2021-01-26 18:00:14 UTC, 5 profile(s)",
        "method applies yes",
        "Chirp programs W_",
    ):
        assert fact in text


@pytest.mark.parametrize(
    ("settings", "verdict"),
    [
        ({"mode": 1}, "no: a.LV0 was measured in LDR mode"),
        ({"frequency": 9.4}, "no: a.LV0: A frequency of 9.4 GHz"),
        ({"elevation": 90}, "no: the file opens, but the default memberships hold for elevations of"),
        ({"elevation": (90, 90, 135, 30, 10)}, "yes, to the 2 profile(s) at a slant"),
        ({"code": 889348}, "yes; LV1 gives one class a gate"),
    ],
)
def test_tells_whether_the_method_applies(tmp_path, settings, verdict):
    assert f"method applies {verdict}" in info(Radar(**settings).write(tmp_path / "a.LV0"))


def test_goes_on_past_bad_files_and_fails_for_one_that_is_named(tmp_path):
    (tmp_path / "a.LV0").write_bytes(b"junk" * 50)
    (tmp_path / "b.LV0").write_bytes(Radar().to_bytes()[:-9])
    Radar().write_netcdf(tmp_path / "c.nc")
    (tmp_path / "d.csv").write_text("height [m],temperature [K]\n0,270\n1000,264\n3000,250\n")
    text = info(tmp_path)
    assert "a.LV0 is not an RPG cloud radar file" in text and "left out 1 damaged" in text
    assert "no: c.nc does not state its radar frequency" in text
    assert "text table (environment)" in text and "temperature" in text
    assert "1 of 2 file(s) cannot be read" in info(tmp_path / "a.LV0", tmp_path / "b.LV0", status=1)


@pytest.mark.parametrize(
    ("pattern", "status", "facts"),
    [
        ("radar/BaseN*", 0, ["Ka (35 GHz)", "STSR", "5.59", "75.0 degrees", "68 profile(s)", "512 bins"]),
        ("radar/230517*", 0, ["W (94 GHz)", "48.0 degrees", "no:", "LDR mode"]),
        ("radar/*.nc", 1, ["not an RPG cloud radar file", "from_spectra"]),
        ("hatpro/*.[A-Z]*", 0, ["HATPRO", "(environment)"]),
        ("hatpro/*.nc", 0, ["HATPRO netCDF"]),
        ("cloudnet/*", 0, ["(environment)"]),
        ("reported/*", 0, ["(environment)", "holds", "with icefuzz classify --environment"]),
        ("sounding/*", 0, ["text table", "temperature"]),
    ],
)
def test_every_real_file_is_described_or_refused(pattern, status, facts):
    paths = list(shared("data").glob(pattern))
    assert paths
    for path in paths:
        text = info(path, status=status)
        assert all(fact in text for fact in facts), text


def test_many_files_are_summed_up_by_sort(tmp_path):
    whole = Radar().to_bytes()
    for hour in range(12):
        (tmp_path / f"{hour}.LV0").write_bytes(whole[:-9] if hour % 4 == 0 else whole)
        files.hatpro(tmp_path / f"{hour}.LWP", files.LWP, [3600 * hour], [10])
    (tmp_path / "junk.LV0").write_bytes(b"junk" * 50)
    output = CliRunner().invoke(main, ["info", str(tmp_path)]).output
    assert len(output.splitlines()) < 20
    assert output.count("12 files such as") == 2 and "junk.LV0 is not an RPG" in output
    assert "2021-01-26 18:00:00 to 2021-01-27 05:00:00 UTC" in output and "2 more file(s)" in output
    assert info("--each", tmp_path).count("chirp 2") == 12


def test_a_source_is_described_with_the_flags_that_it_needs(tmp_path):
    files.era5().to_netcdf(tmp_path / "era5.nc")
    text = info(tmp_path / "era5.nc")
    assert "temperature: 2 record(s)" in text and "needs --latitude and --longitude" in text
    assert "Give its --altitude in m" in text
    text = info(files.hatpro(tmp_path / "a.LWP", files.LWP, [0], [10], utc=0))
    assert "18:00:00 local time" in text and "needs --utc-offset" in text


@pytest.mark.parametrize("dims", [("time", "range", "doppler"), ("time", "range")])
def test_another_makers_radar_is_not_sent_to_what_cannot_read_it(tmp_path, dims):
    variables = {"SPCco": (dims, np.ones((2,) * len(dims))), "TEMP": (dims[:2], np.ones((2, 2))), "nfft": 256}
    xr.Dataset(variables).to_netcdf(tmp_path / "mira.znc")
    text = info(tmp_path / "mira.znc", status=1)
    assert "not an RPG cloud radar file" in text and "open_radar" not in text and "environment" not in text


def test_a_store_is_described(tmp_path):
    radar = Radar().write(tmp_path / "a.LV0")
    process_archive(radar, tmp_path / "out" / "habits.zarr", memberships="setup3", progress=False)
    for path in (tmp_path / "out", tmp_path / "out" / "habits.zarr"):
        assert "habits.zarr: an archive" in (text := info(path)) and "5 profiles" in text


def test_saved_classes_are_no_environment(tmp_path):
    xr.Dataset({"habit": ("time", [2]), "lwp": ("time", [50.0])}, {"time": files.minutes(0)}).to_netcdf(
        tmp_path / "a.nc"
    )
    assert "classes saved by icefuzz_xr" in info(tmp_path / "a.nc")
