"""Tasks on a dask scheduler, a bounded number at a time, with their results in order."""

from __future__ import annotations

import collections
import functools
import itertools
import uuid
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

from ...errors import InputError

T = TypeVar("T")
R = TypeVar("R")

#: Tasks in flight per thread: enough that a slow one at the head of the line idles nobody.
_AHEAD = 4


def find_client(client: Any) -> Any:
    """Give the distributed client that dask would use, or None for a local scheduler."""
    if client is not None:
        if not hasattr(client, "submit") or not hasattr(client, "nthreads"):
            raise InputError(f"client must be a dask.distributed.Client, not {client!r}.")
        return client
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "nthreads") else None


def run(
    function: Callable[[T], R], tasks: Iterable[T], name: str, client: Any, if_killed: Callable[[T], R]
) -> Generator[R, None, None]:
    """Yield ``function(task)`` for each task, or ``if_killed(task)`` if it keeps killing its workers."""
    # As a partial, the argument is not searched for dask collections.
    calls = ((task, functools.partial(function, task)) for task in tasks)
    if client is None:
        return _run_locally((call for _, call in calls), name)
    return _run_on_cluster(calls, name, client, if_killed)


def _run_locally(calls: Iterable[Callable[[], R]], name: str) -> Generator[R, None, None]:
    import dask
    import dask.local
    import dask.system
    from dask.base import compute, get_scheduler
    from dask.delayed import delayed

    threads = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    size = 1 if get_scheduler() is dask.local.get_sync else 2 * threads
    calls = iter(calls)
    while batch := list(itertools.islice(calls, size)):
        yield from compute(*(delayed(call, name=f"{name}-{uuid.uuid4().hex}")() for call in batch))


def _run_on_cluster(
    calls: Iterable[tuple[T, Callable[[], R]]], name: str, client: Any, if_killed: Callable[[T], R]
) -> Generator[R, None, None]:
    from distributed import KilledWorker

    calls, order = iter(calls), itertools.count()
    flying: collections.deque[tuple[T, Any]] = collections.deque()
    try:
        while True:
            # Asked each time, since workers of a batch system come and go.
            room = _AHEAD * max(sum(client.nthreads().values()), 1) - len(flying)
            for task, call in itertools.islice(calls, max(room, 0)):
                flying.append(
                    (task, client.submit(call, key=f"{name}-{uuid.uuid4().hex}", priority=-next(order)))
                )
            if not flying:
                return
            task, future = flying[0]
            try:
                result = future.result(timeout=5)
            except TimeoutError:
                if future.status == "error":
                    raise
                continue
            except KilledWorker:
                result = if_killed(task)
            flying.popleft()
            future.release()
            yield result
    finally:
        for _, future in flying:
            future.release()
