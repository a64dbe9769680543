"""``open_archive``, and the store as plain xarray sees it."""

import json
import pickle
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

from icefuzz_xr.archive import open_archive
from icefuzz_xr.errors import StoreError
from icefuzz_xr.fuzzy import summary
from icefuzz_xr.spectral import velocity
from tests import no_compute

from ..helpers import assert_plain_view_agrees, chain, run, write, write_hours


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
    ds, keys = child(made), []
    get = zarr.storage.LocalStore.get

    async def spy(self, key, *args, **kwargs):
        keys.append(key)
        return await get(self, key, *args, **kwargs)

    monkeypatch.setattr(zarr.storage.LocalStore, "get", spy)
    assert ds.habit.sel(time="2021-01-26T20").values.any()
    assert keys == ["c.1.0.0"]


def test_any_selection_agrees_with_loading_first(made):
    ds = child(made)[["habit", "q", "ze", "lwp"]]
    loaded = pickle.loads(pickle.dumps(ds)).compute()
    for where in (
        {"time": 7, "range": 3},
        {"time": slice(None, None, -5)},
        {"time": [20, 1]},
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


def test_a_store_of_format_version_1_still_opens(store):
    """The first release wrote it, from simulated files that came out of order. It must never be made anew."""
    with tarfile.open(Path(__file__).parent / "stores" / "simulated_version_1.tar.xz") as packed:
        packed.extractall(store, filter="data")
    ds = child(store)
    assert ds.time.dt.strftime("%H:%M:%S").values.tolist() == [f"18:00:{s}0" for s in range(6)]
    assert (ds.habit > 1).any()
    assert_plain_view_agrees(store)


def test_a_newer_format_is_refused(made, store):
    root = shutil.copytree(made, store) / "zarr.json"
    metadata = json.loads(root.read_text())
    metadata["attributes"]["format_version"] = 2
    root.write_text(json.dumps(metadata))
    for action in (lambda: open_archive(store), lambda: run(made.parent, store)):
        with pytest.raises(StoreError, match=r"format version 2.*Upgrade"):
            action()


def test_a_missing_store_or_ledger_is_named(made, store):
    with pytest.raises(StoreError, match="no store at"):
        open_archive(store)
    (shutil.copytree(made, store) / "ledger" / "ledger.jsonl").unlink()
    with pytest.raises(StoreError, match=r"ledger\.jsonl.*missing or damaged"):
        open_archive(store)


def test_a_store_of_bad_files_alone_has_no_children(radar, store):
    radar.mkdir()
    (radar / "a.LV0").write_bytes(b"junk")
    run(radar, store)
    tree = open_archive(store)
    assert not tree.children
    assert "a.LV0" in tree.attrs["skipped_files"]
