"""Opening netCDF files safely beside xarray's own reads, in threads and on dask workers.

The netCDF and HDF5 libraries crash if two threads enter them at once. xarray guards them with a lock that
each process makes anew, and its lazy arrays take their maker's lock with them to a worker. A worker thus
knows several locks for one library, and must hold them all.
"""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Iterator
from typing import Any

import xarray as xr
from xarray.backends.locks import HDF5_LOCK, NETCDFC_LOCK


class NetcdfLock:
    """xarray's locks of this process, and of each process from which :data:`LOCK` has come in a pickle."""

    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._locks = {lock.token: lock for lock in (HDF5_LOCK, NETCDFC_LOCK)}

    def __reduce__(self) -> tuple[Any, ...]:
        return _adopt, tuple(self._locks.values())

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Keep all other threads out of the libraries. This is not re-entrant."""
        # To wait for one lock while holding another could deadlock with xarray, whose order is its own.
        while True:
            with self._turn, contextlib.ExitStack() as stack:
                for lock in list(self._locks.values()):
                    if not lock.acquire(False):
                        break
                    stack.callback(lock.release)
                else:
                    yield
                    return
            with lock:
                continue


#: A dask task that opens netCDF must carry this, as an argument or in one. Arriving is all that it has to do.
LOCK = NetcdfLock()


def _adopt(*locks: Any) -> NetcdfLock:
    for lock in locks:
        LOCK._locks.setdefault(lock.token, lock)
    return LOCK


@contextlib.contextmanager
def open_netcdf(path: str | os.PathLike[str]) -> Iterator[Any]:
    """Give a ``netCDF4.Dataset`` to read. Open no other netCDF file, and compute nothing lazy, meanwhile."""
    import netCDF4

    with LOCK.held(), netCDF4.Dataset(path) as file:
        yield file


def load_netcdf(path: str | os.PathLike[str], **options: Any) -> xr.Dataset:
    """Read a whole file into memory, with the options of ``xarray.load_dataset``."""
    with LOCK.held():
        return xr.load_dataset(os.fspath(path), engine="netcdf4", lock=False, **options)
