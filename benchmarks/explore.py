"""How long the explorer takes to answer, on a simulated month's store with ``content="polarimetric"``.

``python benchmarks/explore.py FOLDER [DAYS]`` makes the store in FOLDER unless it is there, and prints the
CPU time of each action, up to the update for the browser. Every hour has 1000 profiles. The one that is
clicked is the standard hour; the others are clear, or the store would take 120 GB.
"""

from __future__ import annotations

import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask
import inputs
import numpy as np
import panel

import icefuzz_xr as ix

SECOND = np.timedelta64(1, "s")


def make_store(folder: Path, days: int) -> Path:
    """Process a day at a time, so that only a day's files are on disk."""
    store = folder / f"explore_{days}.zarr"
    if store.exists():
        return store
    cloud, clear = (
        [path.read_bytes() for path in make(folder)] for make in (inputs.standard_hour, inputs.clear_hour)
    )
    for day in range(days):
        with tempfile.TemporaryDirectory(dir=folder) as scratch, dask.config.set(scheduler="synchronous"):
            for hour in range(24 * day, 24 * day + 24):
                for band, content in enumerate(clear if hour else cloud):
                    Path(scratch, f"{hour}_{band}.LV0").write_bytes(inputs.shifted(content, 3600 * hour))
            ix.process_archive(
                scratch,
                store.with_suffix(".part"),
                memberships="robust",
                content="polarimetric",
                progress=False,
            )
    return store.with_suffix(".part").rename(store)


def run(store: Path) -> dict[str, list[float]]:
    """Give the seconds that each action took."""
    seconds = defaultdict(list)

    def timed(name: str, action: Callable[..., Any], *args: Any) -> Any:
        started = time.process_time()
        result = action(*args)
        seconds[name].append(time.process_time() - started)
        return result

    explorer = timed("open", lambda: ix.open_archive(store).fuzzy.explore())
    panel.panel(explorer).get_root()
    start, stop = explorer.window.start, explorer.window.stop
    for name, span in {
        "minute": 60 * SECOND,
        "all": stop - start,
        "day": 86400 * SECOND,
        "hour": 3600 * SECOND,
    }.items():
        timed(f"zoom to {name}", explorer.zoom, (start, start + span), (0, 8))
    for offset in range(200, 3600, 400):
        timed("click a time", explorer.click_time, start + offset * SECOND, 3.0)
        sides = explorer.profile.bins("habit", None).sides
        for name, at in {"click a bin": len(sides) // 2, "click another bin": len(sides) // 3}.items():
            timed(name, explorer.click_bin, sides[at, ::2].mean(), sides[at, 1::2].mean())
    return seconds


if __name__ == "__main__":
    for action, times in run(make_store(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 30)).items():
        print(f"{action:<18} median {np.median(times):.2f} s, at most {max(times):.2f} s")
