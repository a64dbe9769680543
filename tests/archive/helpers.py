"""Simulated archives, and what every store must satisfy."""

import functools
import itertools
import os
import tarfile
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import xarray as xr

from icefuzz_xr import simulate
from icefuzz_xr.archive import open_archive, process_archive, verify_archive
from icefuzz_xr.archive.run.process import ReportedWarning
from icefuzz_xr.archive.store import writer
from icefuzz_xr.fuzzy import classify, summary
from icefuzz_xr.io import open_radar
from icefuzz_xr.spectral import polarimetric

#: The documented step of Q for set-up 3, whose weights add up to 6.
Q_STEP = 2.0**-10
NOT_PROCESSED = 32768
OTHER_RADAR = simulate.Radar((simulate.Chirp(1500, 400, n_gates=12, n_doppler=32, step_ka=0.6, step_w=0.25),))


def scene(n_profiles=24, radar=simulate.TINY, **changes):
    """Give simulated spectra in memory, 10 s apart."""
    return _scene(n_profiles, radar, **changes)


@functools.cache
def _scene(n_profiles, radar, **changes):
    return simulate.spectra(radar=radar, n_profiles=n_profiles, time_step=10, **changes).compute()


def write(folder, first, stop, bands=("Ka", "W"), *, ds=None, shift=0.0):
    """Write some profiles of the scene, ``shift`` seconds later."""
    part = (scene() if ds is None else ds).isel(time=slice(first, stop)).sel(band=list(bands))
    part = part.assign_coords(time=part.time + np.timedelta64(round(shift * 1000), "ms"))
    return simulate.write_lv0(part, folder)


def write_hours(folder, hours, bands=("Ka", "W"), radar=simulate.TINY):
    """Write a pair of six profiles for each of these hours."""
    ds = scene(24, radar)
    return [p for h in hours for p in write(folder, h % 4 * 6, h % 4 * 6 + 6, bands, ds=ds, shift=3600 * h)]


def run(paths, store, *args, **options):
    """Run quietly. A new store gets set-up 3, whose results are known here."""
    if not any(store.glob("ledger/*.jsonl")):
        options.setdefault("memberships", "setup3")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReportedWarning)
        return process_archive(paths, store, *args, progress=False, **options)


def load(store):
    return {name: child.to_dataset().compute(scheduler="sync") for name, child in open_archive(store).items()}


def only(store):
    (ds,) = load(store).values()
    return ds


def chain(ds, memberships="setup3", fuzzy=None, **options):
    """Classify files or spectra by the lazy route."""
    ds = ds if isinstance(ds, xr.Dataset) else open_radar(ds, chunks=None)
    out = classify(polarimetric(ds, **options), memberships, keep_inputs=True, **(fuzzy or {}))
    return out.assign(summary(out).data_vars).compute()


def assert_equals_chain(stored, expected, q_step=Q_STEP):
    assert (expected.habit > 1).any()
    for name, variable in stored.variables.items():
        assert variable.dims == expected[name].dims, name
        if name in ("q", "q_gap"):
            np.testing.assert_allclose(variable, expected[name], rtol=0, atol=q_step, err_msg=name)
            np.testing.assert_array_equal(variable == 0, expected[name] == 0, err_msg=name)
        elif variable.dtype.kind == "f":
            np.testing.assert_allclose(variable, expected[name], rtol=1e-6, err_msg=name)
        else:
            np.testing.assert_array_equal(variable, expected[name], err_msg=name)


def assert_same_results(store, other):
    ours, theirs = load(store), load(other)
    assert list(ours) == list(theirs)
    for name in ours:
        xr.testing.assert_identical(ours[name], theirs[name])


def assert_as_clean_run(store, paths, *args, **options):
    """Check the store, through this package and without it, against one made in a single run."""
    clean = store.with_name(f"clean{len(list(store.parent.iterdir()))}.zarr")
    run(paths, clean, *args, **options)
    assert_same_results(store, clean)
    assert open_archive(store).attrs == open_archive(clean).attrs
    assert_plain_view_agrees(store)


def assert_plain_view_agrees(store):
    """Plain xarray shows the same profiles, and every other row is marked and empty."""
    ours = load(store)
    assert (verdict := verify_archive(store, progress=False)).ok, verdict
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_datatree(store, engine="zarr")
    assert set(plain.children) == set(ours)
    assert {path.name for path in store.iterdir()} == {*ours, "ledger", "zarr.json"}
    for name, expected in ours.items():
        ds = plain[name].to_dataset().load()
        real = ds.time.notnull().values
        xr.testing.assert_equal(ds.isel(time=real).sortby("time"), expected)
        rest = ds.isel(time=~real)
        assert (rest.status == NOT_PROCESSED).all()
        for key, variable in rest.variables.items():
            if "time" in variable.dims and key not in ("time", "status"):
                assert (variable.isnull() if variable.dtype.kind == "f" else variable == 0).all(), key


def snapshot(store):
    """Give each file's identity, to see which ones a run touches."""
    files = [path for path in store.rglob("*") if path.is_file() and path.suffix != ".lock"]
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}


def released_store(store):
    """Unpack a store that release 0.1.0 wrote from simulated files of OTHER_RADAR. Never make it anew."""
    with tarfile.open(Path(__file__).parent / "store" / "stores" / "simulated_version_1.tar.xz") as packed:
        packed.extractall(store, filter="data")
    return store


def shard(store, name, number):
    """Give the file of a variable on (time, range) or (time, range, doppler) with this number along time."""
    (path,) = store.glob(f"Ka*/{name}/c.{number}.*")
    return path


class Killed(BaseException):
    """Stands for the end of the process: no handler for errors sees it."""


def fail_from(monkeypatch, step, error):
    """Make the ``step``-th change to the disk fail, and every later one. Give the counter."""
    counter = itertools.count()
    # The writer paces its publishing by the clock, so the number of steps would vary with the machine's load.
    monkeypatch.setattr(writer, "time", SimpleNamespace(monotonic=itertools.count().__next__))

    def guard(original):
        def guarded(*args, **kwargs):
            if next(counter) >= step:
                raise error
            return original(*args, **kwargs)

        return guarded

    needs_space = [(Path, "write_bytes"), (Path, "mkdir"), (os, "fsync")]
    others = [(Path, "replace"), (Path, "rename"), (os, "unlink"), (os, "rmdir")]
    for owner, name in needs_space + others * isinstance(error, Killed):
        monkeypatch.setattr(owner, name, guard(getattr(owner, name)))
    return counter
