import json
import os
import shutil
import signal
import subprocess
import sys
from html.parser import HTMLParser

import filelock
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from matplotlib.figure import Figure

import icefuzz_xr as ix
from icefuzz_xr.cli import main
from icefuzz_xr.products import export, index_page
from icefuzz_xr.products.folder import Day

from ..test_conventions import assert_compliant

MARKUP = "<b onclick='x'>&amp;"


def add_files(folder, start, n_profiles=6, **scene):
    scene = {"radar": ix.simulate.TINY, "time_step": 10} | scene
    return ix.simulate.write_lv0(ix.simulate.spectra(n_profiles=n_profiles, start=start, **scene), folder)


def classify(paths, store):
    return ix.process_archive(paths, store, memberships="setup3", progress=False).store


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """An archive that runs over midnight, and its products."""
    folder = tmp_path_factory.mktemp("export")
    add_files(folder / "radar", "2021-01-26T23:59:30")
    store = classify(folder / "radar", folder / "habits.zarr")
    return store, ix.export_archive(store, folder / "daily", progress=False)


@pytest.fixture
def quick(monkeypatch):
    """Draw blank quicklooks, where they are not the point."""
    monkeypatch.setattr(export.plot, "overview", lambda ds: Figure((1, 1)))


@pytest.fixture
def daily(made, tmp_path, quick):
    return shutil.copytree(made[1].index.parent, tmp_path / "daily")


def dates(paths):
    return [path.name[:10] for path in paths]


def only_program(store):
    (node,) = ix.open_archive(store).children.values()
    return node.to_dataset()


def test_each_day_holds_what_the_archive_does(made):
    store, done = made
    assert dates(done.written) == ["2021-01-26", "2021-01-27"]
    for path in done.written:
        day, expected = xr.load_dataset(path), only_program(store).sel(time=path.name[:10]).compute()
        xr.testing.assert_equal(day, expected)
        assert day.habit.dtype == np.uint8 and day.status.dtype == np.uint16 and day.habit.any()
        assert day.attrs["format_version"] == 1 and day.attrs["simulated"] == "yes"
        assert day.fuzzy.average(time="1D").n_bins.sum() == expected.n_bins.sum()
        assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert_compliant(done.written[0])


def test_a_day_is_no_larger_than_its_part_of_the_store(tmp_path, quick):
    # More than one chunk of profiles, and of gates, some of them clear.
    radar = ix.simulate.Radar((ix.simulate.Chirp(200, 250, 60, 64, 0.3356, 0.125, 56),))
    store = classify(add_files(tmp_path, "2021-01-26", 300, radar=radar), tmp_path / "habits.zarr")
    (path,) = ix.export_archive(store, tmp_path / "daily", progress=False).written
    part = sum(file.stat().st_size for file in store.glob("KaW*/**/*") if file.is_file())
    assert path.stat().st_size < part
    xr.testing.assert_equal(xr.load_dataset(path), only_program(store).compute())


@pytest.mark.slow
def test_the_command_averages_and_selects_whole_days(made, tmp_path):
    arguments = [str(made[0]), "-o", str(tmp_path), "--average", "1min", "--start", "2021-01-27T12:00"]
    result = CliRunner().invoke(main, ["export", *arguments], catch_exceptions=False)
    assert result.exit_code == 0 and "1 day(s) written" in result.stdout and "1/1" in result.stderr
    (path,) = tmp_path.glob("2021-01-27*.nc")
    day, habit = xr.load_dataset(path), only_program(made[0]).habit.sel(time="2021-01-27")
    assert "habit" not in day and day.n_profiles.values.tolist() == [3]
    np.testing.assert_array_equal(day.n_bins[0], (habit > 0).sum(["time", "doppler"]))
    assert_compliant(path)


@pytest.mark.slow
def test_a_rerun_makes_only_the_days_that_changed(tmp_path, quick):
    def rerun(**options):
        return ix.export_archive(classify(radar, store), tmp_path / "daily", progress=False, **options)

    radar, store = tmp_path / "radar", tmp_path / "habits.zarr"
    first = add_files(radar, "2021-01-26T06:00")
    add_files(radar, "2021-01-27T06:00", bands=["Ka"])
    before = {path: path.stat().st_mtime_ns for path in rerun().written}
    assert rerun().up_to_date == list(before) and before == {path: path.stat().st_mtime_ns for path in before}

    # The partner band makes another chirp program of that day, and the old one's files go.
    add_files(radar, "2021-01-27T06:00")
    done = rerun()
    assert dates(done.written) == dates(done.removed) == ["2021-01-27"] and not done.removed[0].exists()
    assert done.removed[0].stem not in done.index.read_text("utf-8")

    assert add_files(radar, "2021-01-26T06:00", seed=5) == first
    assert dates(rerun().written) == ["2021-01-26"]
    assert dates(rerun(average=2, stop="2021-01-26").written) == ["2021-01-26"]
    assert done.written[0].name in done.index.read_text("utf-8")


@pytest.mark.parametrize(
    ("pattern", "n_days"), [("*27*.nc", 1), ("*27*.png", 1), ("*.json", 2), ("*.html", 0)]
)
def test_a_cut_file_is_made_again(made, daily, pattern, n_days):
    (path,) = daily.glob(pattern)
    path.write_bytes(b"")
    assert len(ix.export_archive(made[0], daily, progress=False).written) == n_days and path.stat().st_size


def test_a_day_that_cannot_be_read_does_not_stop_the_others(made, tmp_path, quick, monkeypatch):
    def habits(ds):
        if ds.time.dt.day[0] == 26:
            raise ix.StoreError("Damaged.")
        return "none"

    monkeypatch.setattr(export, "_habits", habits)
    with pytest.raises(ix.StoreError, match=r"but 2021-01-26\. Damaged"):
        ix.export_archive(made[0], tmp_path, progress=False)
    assert dates(tmp_path.glob("*.nc")) == ["2021-01-27"] and (tmp_path / "index.html").exists()


KILLED = """
import os, signal, sys, icefuzz_xr as ix
from icefuzz_xr.products import netcdf_writer
netcdf_writer._slabs = lambda variable: os.kill(os.getpid(), signal.SIGKILL)
ix.export_archive(sys.argv[1], sys.argv[2], average=2, progress=False)
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_kill_leaves_no_half_file(made, daily):
    before = {path: path.read_bytes() for path in daily.glob("[!.]*")}
    assert subprocess.run([sys.executable, "-c", KILLED, made[0], daily]).returncode == -signal.SIGKILL
    assert {path: path.read_bytes() for path in daily.glob("[!.]*")} == before and list(
        daily.glob("*partial")
    )
    assert not ix.export_archive(made[0], daily, progress=False).written and not list(daily.glob("*partial"))


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_every_link_of_the_index_leads_somewhere(made):
    index = made[1].index
    tags = Page(index.read_text("utf-8")).tags
    links = {attrs.get("href", attrs.get("src")) for tag, attrs in tags if tag in ("a", "img")}
    sections = {f"#{attrs['id']}" for tag, attrs in tags if tag == "section"}
    assert links == sections | {path.name for path in index.parent.glob("2021*")} and len(links) == 6


def test_text_stays_text():
    day = Day(date="2021-01-26", program=MARKUP, store="", revision="", sizes=[1, 1], facts={MARKUP: MARKUP})
    page = Page(index_page.render(MARKUP, {"2021-01-26_a": day}))
    assert page.text.count(MARKUP) == 5 and "b" not in dict(page.tags)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"average": "2D"}, "at most a day"),
        ({"average": "often"}, "at most a day"),
        ({"start": "2022"}, "holds 2021-01-26 to 2021-01-27"),
        ({"stop": "soon"}, "in UTC"),
    ],
)
def test_bad_options_write_nothing(made, tmp_path, options, message):
    with pytest.raises(ix.InputError, match=message):
        ix.export_archive(made[0], tmp_path / "daily", **options)
    assert not list(tmp_path.iterdir())


def test_folders_that_are_not_free_are_refused(made, daily, tmp_path):
    with pytest.raises(ix.InputError, match="inside an archive"):
        ix.export_archive(made[0], made[0] / "daily")
    with filelock.FileLock(daily / ".export.lock"), pytest.raises(ix.StoreError, match="another export"):
        ix.export_archive(made[0], daily)
    (tmp_path / "index.html").write_text("My site")
    with pytest.raises(ix.StoreError, match="would be lost"):
        ix.export_archive(made[0], tmp_path)
    listed = json.loads((daily / "export.json").read_text())
    (daily / "export.json").write_text(json.dumps(listed | {"format_version": 2}))
    with pytest.raises(ix.StoreError, match="format 2"):
        ix.export_archive(made[0], daily)
