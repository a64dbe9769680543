"""``open_archive``, and the store as plain xarray sees it."""

import contextlib
import functools
import http.server
import json
import pickle
import re
import shutil
import threading

import numpy as np
import pytest
import xarray as xr
import zarr

from icefuzz_xr import __version__
from icefuzz_xr.archive import inventory, open_archive, process_archive, verify_archive
from icefuzz_xr.archive.store.contents import describe_store, stored_memberships
from icefuzz_xr.archive.store.location import Folder
from icefuzz_xr.errors import InputError, StoreError
from icefuzz_xr.fuzzy import summary
from icefuzz_xr.fuzzy.memberships.membership_grids import resolve
from icefuzz_xr.spectral import velocity
from tests import no_compute

from ..helpers import assert_same_results, chain, only, run, shard, write, write_hours


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Hours 18 to 21, of which 18 came last and 21 is short and starts between two seconds."""
    folder = tmp_path_factory.mktemp("archive")
    run(write_hours(folder, [1, 2]) + write(folder, 0, 4, shift=3 * 3600 + 0.123), folder / "habits.zarr")
    run(write_hours(folder, [0]), folder / "habits.zarr")
    return folder / "habits.zarr"


def child(store):
    (node,) = open_archive(store).children.values()
    return node.to_dataset()


def test_it_is_lazy_and_in_time_order(made):
    with no_compute():
        ds = child(made)
    assert all(variable.chunks for variable in ds.data_vars.values())
    assert len(ds.chunks["doppler"]) == 1
    assert ds.time.dt.hour.values.tolist() == [18] * 6 + [19] * 6 + [20] * 6 + [21] * 4
    assert ds.time[-4] == np.datetime64("2021-01-26T21:00:00.123")
    assert (ds.habit.dtype, ds.status.dtype, ds.q.dtype) == (np.uint8, np.uint16, np.float32)
    assert ds.habit.flag_values.dtype == np.uint8


def test_one_hour_reads_one_hour(made, monkeypatch):
    ds, files, read = child(made), set(), Folder.read
    monkeypatch.setattr(Folder, "read", lambda self, file, *span: files.add(file) or read(self, file, *span))
    assert ds.habit.sel(time="2021-01-26T20").values.any()
    assert [made / file for file in files] == [shard(made, "habit", 1)]


def test_any_selection_agrees_with_loading_first(made):
    ds = child(made)[["habit", "q", "ze", "lwp"]]
    loaded = pickle.loads(pickle.dumps(ds)).compute()
    for where in (
        {"time": 7, "range": 3},
        {"time": slice(None, None, -5)},
        {"time": [20, 1]},
        {"time": 7, "range": [9, 3], "doppler": slice(50, 70)},
        {"time": [3, 3, 8], "range": [9, 3], "doppler": 60},
        {"time": slice(0)},
    ):
        xr.testing.assert_identical(ds.isel(where).compute(), loaded.isel(where))


def test_the_other_stages_work_on_a_child(made):
    ds, expected = child(made), chain(made.parent)
    np.testing.assert_allclose(velocity(ds), velocity(expected), atol=1e-5)
    xr.testing.assert_equal(summary(ds).share.variable, ds.share.variable)
    hourly = [expected.n_bins.sel(time=f"2021-01-26T{hour}").sum() for hour in range(18, 22)]
    np.testing.assert_array_equal(ds.n_bins.resample(time="1h").sum().sum("range"), hourly)
    np.testing.assert_array_equal(ds.n_bins.groupby("time.hour").sum().sum("range"), hourly)


@pytest.mark.filterwarnings("ignore:.*(Zarr V3|Zarr format 3) specification")
@pytest.mark.parametrize(("method", "engine"), [("to_zarr", "zarr"), ("to_netcdf", "netcdf4")])
def test_a_child_can_be_saved(made, tmp_path, method, engine):
    ds = child(made)
    getattr(ds, method)(tmp_path / "copy")
    with xr.open_dataset(tmp_path / "copy", engine=engine) as copy:
        xr.testing.assert_equal(copy, ds)
        assert copy.habit.dtype == np.uint8


@pytest.mark.filterwarnings("error")
def test_plain_xarray_opens_it_in_every_usual_way(made):
    (name,) = open_archive(made).children
    for ds in (
        xr.open_zarr(made, group=name),
        xr.open_zarr(made / name),
        xr.open_zarr(made, group=name, consolidated=False),
        xr.open_datatree(made, engine="zarr", consolidated=False)[name],
    ):
        assert (ds.habit.dtype, ds.dominant_habit.dtype) == (np.uint8, np.uint8)
        assert ds.time.encoding["units"] == "milliseconds since 1970-01-01"
        assert ds.status.flag_meanings.endswith("not_processed")
        assert int(ds.time.count()) == 22


@contextlib.contextmanager
def serving(folder, ranges):
    """Serve a folder on 127.0.0.1, and give its address and the bytes of each partial answer."""
    sent = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            span, path = (
                re.fullmatch(r"bytes=(\d*)-(\d+)", self.headers["Range"] or ""),
                folder / self.path[1:],
            )
            if not (ranges and span and path.is_file()):
                return super().do_GET()
            data = path.read_bytes()[
                slice(int(span[1]), int(span[2]) + 1) if span[1] else slice(-int(span[2]), None)
            ]
            sent.append(len(data))
            self.send_response(206 if data else 416)
            self.send_header("Content-Length", len(data))
            self.end_headers()
            self.wfile.write(data)

        def log_message(self, *_):
            pass

    class Server(http.server.ThreadingHTTPServer):
        request_queue_size = 64

    with Server(("127.0.0.1", 0), functools.partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", sent
        server.shutdown()


@pytest.mark.parametrize("ranges", [True, False], ids=["with ranges", "without"])
def test_it_opens_over_http_and_damage_shows_there_too(made, store, ranges, monkeypatch):
    monkeypatch.setattr("icefuzz_xr.archive.store.columns._SMALL", 0)
    with serving(shutil.copytree(made, store).parent, ranges) as (address, sent):
        url = f"{address}/{store.name}"
        assert_same_results(url, made)
        assert bool(sent) == ranges
        assert open_archive(url).attrs == open_archive(made).attrs
        assert verify_archive(url, progress=False).ok
        xr.testing.assert_equal(stored_memberships(url), resolve("setup3"))
        if ranges:
            (name,) = open_archive(made).children
            assert xr.open_zarr(url, group=name).n_bins.sum() == child(made).n_bins.sum() > 0
        shard(store, "habit", 0).unlink()
        shard(store, "habit", 1).write_bytes(b"cut")
        ds = pickle.loads(pickle.dumps(child(url)))
        for hour in ("2021-01-26T19", "2021-01-26T20"):
            with pytest.raises(StoreError, match=f"damaged at {hour}"):
                ds.habit.sel(time=hour).compute()
        with pytest.raises(StoreError, match="no store at http"):
            open_archive(f"{address}/other.zarr")
        with pytest.raises(InputError, match="file system"):
            process_archive(made.parent, url)


def test_it_opens_from_a_zarr_store(made, tmp_path):
    packed = shutil.make_archive(tmp_path / "habits", "zip", made)
    with zarr.storage.ZipStore(packed, mode="r") as zipped:
        for source in (zarr.storage.LocalStore(made, read_only=True), zipped, made.as_uri()):
            xr.testing.assert_identical(only(source), only(made))
    with pytest.raises(InputError, match="a folder, a URL or a zarr store"):
        open_archive(3)


def test_the_ledger_tells_what_a_store_holds(made):
    hours = inventory(made)
    assert hours.start.dt.hour.tolist() == [18, 19, 20, 21]
    assert (hours.n_profiles.tolist(), set(hours.release)) == ([6, 6, 6, 4], {__version__})
    text = describe_store(made)
    assert "22 profiles from 2021-01-26T18:00:00 to 2021-01-26T21:00:30, with 3 gap(s)" in text
    assert "Memberships setup3" in text


def test_a_newer_format_is_refused(made, store):
    root = shutil.copytree(made, store) / "zarr.json"
    metadata = json.loads(root.read_text())
    metadata["attributes"]["format_version"] = 3
    root.write_text(json.dumps(metadata))
    for action in (lambda: open_archive(store), lambda: run(made.parent, store)):
        with pytest.raises(StoreError, match=r"format version 3.*Upgrade"):
            action()


def test_a_missing_store_or_ledger_is_named(made, store):
    with pytest.raises(StoreError, match="no store at"):
        open_archive(store)
    for ledger in shutil.copytree(made, store).glob("ledger/*.jsonl"):
        ledger.unlink()
    with pytest.raises(StoreError, match=r"ledger\.jsonl.*missing or damaged"):
        open_archive(store)


def test_a_store_of_bad_files_alone_has_no_children(radar, store):
    radar.mkdir()
    (radar / "a.LV0").write_bytes(b"junk")
    run(radar, store)
    tree = open_archive(store)
    assert not tree.children
    assert "a.LV0" in tree.attrs["skipped_files"]
