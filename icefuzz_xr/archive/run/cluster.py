"""The dask cluster of a command: its own on this machine, or one that it joins."""

from __future__ import annotations

import contextlib
import gc
import logging
from collections.abc import Iterator
from typing import Any

from ...errors import InputError

_LOOPBACK = "127.0.0.1"

# By default dask makes glibc hand every freed array back to the system, which nearly doubles an hour's time.
_ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": 2**28, "MALLOC_MMAP_THRESHOLD_": 2**25}

# A terminal sends it to the workers too, and each would print a traceback. The client stops them.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"


@contextlib.contextmanager
def join(address: str) -> Iterator[Any]:
    """Give a client of the scheduler at ``address``."""
    from distributed import Client

    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise InputError(f"No dask scheduler answers at {address} ({error}). Check the address.") from error
    with client:
        yield client


@contextlib.contextmanager
def local_cluster(workers: int, dashboard: str | None = None) -> Iterator[Any]:
    """Give the client of single-threaded worker processes that listen on this machine alone."""
    import dask
    from distributed import Client, LocalCluster
    from distributed.system import MEMORY_LIMIT

    with (
        dask.config.set({f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in _ALLOCATOR.items()}),
        LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            memory_limit=MEMORY_LIMIT // workers,
            host=_LOOPBACK,
            dashboard_address=dashboard or f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            preload=[_IGNORE_CTRL_C],
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster) as client,
    ):
        cluster.scale(workers)  # This does not wait, so the workers start while the run is planned.
        yield client
        client.run(gc.freeze)  # Spares each worker a last collection, which takes most of a second.
