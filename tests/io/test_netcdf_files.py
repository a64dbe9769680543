"""Reading netCDF beside xarray, whose libraries crash if two threads enter them."""

import dask
import numpy as np
import pytest
import xarray as xr
from xarray.backends.locks import HDF5_LOCK, CombinedLock, SerializableLock

from icefuzz_xr.io import open_radar
from icefuzz_xr.io.netcdf_files import open_netcdf

from .writer import Radar


def test_xarray_takes_its_locks_in_one_order():
    # Before 2026.9 the order went by addresses, and a saved stage that was written again could deadlock.
    for a, b, file in [[SerializableLock() for _ in range(3)] for _ in range(500)]:
        reading, writing = CombinedLock([a, b]), CombinedLock([b, a, file])
        assert [lock for lock in writing.locks if lock is not file] == list(reading.locks)


@pytest.mark.slow
def test_a_worker_of_four_threads_survives_both_readers(tmp_path):
    from distributed import Client

    def is_held(lock):
        with open_netcdf(tmp_path / "a.nc"):
            return lock.locked()

    radar = Radar(times=range(40))
    ours = open_radar(radar.write_netcdf(tmp_path / "a.nc", Freq=35), chunks=1).spectrum_hh.sum()
    values = np.random.default_rng(0).random((160, 4000))
    encoding = {"x": {"zlib": True, "chunksizes": (1, 50)}}
    xr.Dataset({"x": (("a", "b"), values)}).to_netcdf(tmp_path / "b.nc", encoding=encoding)
    with (
        xr.open_dataset(tmp_path / "b.nc", chunks={"a": 2, "b": -1}) as theirs,
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        Client(n_workers=1, threads_per_worker=4, host="127.0.0.1", dashboard_address=None) as client,
    ):
        for _ in range(2):
            assert dask.compute(ours, theirs.x.sum()) == pytest.approx((radar.hh.sum(), values.sum()), 1e-4)
        # A crash is a matter of chance, but this is not: the worker now holds this process's lock too.
        assert client.submit(is_held, HDF5_LOCK).result()
