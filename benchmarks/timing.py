"""How the benchmarks measure."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

K = TypeVar("K")


def median_seconds(
    work: Mapping[K, Callable[[], Any]],
    repeats: int,
    *,
    warm_up: bool = True,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[K, float]:
    """Time the pieces of work in turns, so that a busy spell of the machine falls on all alike."""
    seconds: dict[K, list[float]] = {name: [] for name in work}
    for _ in range(repeats + warm_up):
        for name, function in work.items():
            started = clock()
            function()
            seconds[name].append(clock() - started)
    return {name: statistics.median(times[warm_up:]) for name, times in seconds.items()}


def peak_megabytes() -> float:
    """Give this process's peak resident memory. Linux only: ``ru_maxrss`` would count the parent's too."""
    (line,) = (
        line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM")
    )
    return int(line.split()[1]) * 1024 / 1e6
