"""Time an hour of simulated radar data, files to store, against its peers in the same run.

``python benchmarks/hour.py FOLDER [PART ...]`` writes the inputs into FOLDER unless they are there, and
prints medians of wall time after a warm-up. The parts are ``archive``, ``chain``, ``plain``, ``inputs``,
``threads`` and ``memory``. All but ``threads`` run in one thread, pinned to one core (Linux).
"""

from __future__ import annotations

import contextlib
import functools
import json
import multiprocessing
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import dask
import inputs
import plain
import rpgpy
import xarray as xr
from timing import median_seconds, peak_megabytes

import icefuzz_xr as ix


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Hold every thread of this process, zarr's too, to one core."""
    threads = Path("/proc/self/task")
    cores = os.sched_getaffinity(0) if threads.exists() else set()

    def pin(to: set[int]) -> None:
        for thread in threads.iterdir() if cores else ():
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), to)

    pin(set(sorted(cores)[-1:]))
    try:
        with dask.config.set(scheduler="synchronous"):
            yield
    finally:
        pin(cores)


class Bench:
    """The pieces of work. Each writes a new store below ``scratch``."""

    def __init__(self, folder: Path, scratch: Path) -> None:
        self.folder, self.scratch = folder, scratch
        self.standard = inputs.standard_hour(folder)

    def new_store(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch)) / "habits.zarr"

    def by_rpgpy(self, files: Sequence[Path]) -> None:
        for file in files:
            rpgpy.read_rpg(file)

    def by_archive(self, files: Sequence[Path], **options: Any) -> Path:
        store = self.new_store()
        if not ix.process_archive(files, store, progress=False, **options).ok:
            raise RuntimeError(f"Not all of {files} were processed.")
        return store

    def by_chain(self, files: Sequence[Path], *preset: str) -> Path:
        store = self.new_store()
        ix.open_radar(files).spectral.polarimetric().fuzzy.classify(*preset).to_zarr(store)
        return store

    def by_summary(self, files: Sequence[Path]) -> None:
        ix.open_radar(files).spectral.polarimetric().fuzzy.classify().fuzzy.summary().compute()

    def on_standard(self, *names: str) -> dict[str, Callable[[], Any]]:
        return {name: functools.partial(getattr(self, f"by_{name}"), self.standard) for name in names}

    @one_core()
    def archive(self) -> dict[str, Any]:
        work = self.on_standard("rpgpy", "archive")
        work["setup3"] = functools.partial(self.by_archive, self.standard, memberships="setup3")
        work["clear"] = functools.partial(self.by_archive, inputs.clear_hour(self.folder))
        seconds = median_seconds(work, 7)
        store, ds = self.by_archive(self.standard), ix.open_radar(self.standard)
        return {
            "seconds": seconds,
            "archive_over_rpgpy": seconds["archive"] / seconds["rpgpy"],
            "setup3_over_rpgpy": seconds["setup3"] / seconds["rpgpy"],
            "clear_over_standard": seconds["clear"] / seconds["archive"],
            "input_mb": _megabytes(self.standard),
            "store_mb": _megabytes(store.rglob("*")),
            "ka_bins": int(ds["spectrum_hh"].sel(band="Ka").count()),
        }

    @one_core()
    def chain(self) -> dict[str, Any]:
        seconds = median_seconds(self.on_standard("rpgpy", "summary", "chain"), 5)
        return {
            "seconds": seconds,
            **{f"{k}_over_rpgpy": seconds[k] / seconds["rpgpy"] for k in ("summary", "chain")},
        }

    @one_core()
    def plain(self) -> dict[str, Any]:
        gates = ix.open_radar(self.standard).spectral.polarimetric()[["temperature", "attenuation"]].compute()
        theirs, ours = self.new_store(), xr.open_zarr(self.by_chain(self.standard, "setup3"))
        work = {
            "plain": functools.partial(plain.classify, self.standard, gates, theirs),
            "chain": functools.partial(self.by_chain, self.standard, "setup3"),
        }
        seconds = median_seconds(work, 3, warm_up=False)
        return {
            "seconds": seconds,
            "times_faster": seconds["plain"] / seconds["chain"],
            "same_class": plain.agreement(ours, xr.open_zarr(theirs, consolidated=False)),
        }

    @one_core()
    def inputs(self) -> dict[str, Any]:
        found = {}
        for make in (inputs.deep_hour, inputs.uncompressed, inputs.rpg_netcdf):
            files = make(self.folder)
            peer = _by_xarray if make is inputs.rpg_netcdf else self.by_rpgpy
            work = {
                "peer": functools.partial(peer, files),
                "archive": functools.partial(self.by_archive, files),
            }
            found[make.__name__] = {
                "seconds": (seconds := median_seconds(work, 3)),
                "archive_over_peer": seconds["archive"] / seconds["peer"],
                "profiles": ix.open_radar(files).sizes["time"],
                "input_mb": _megabytes(files),
            }
        return found

    def threads(self) -> dict[str, Any]:
        def in_threads(n: int, function: Callable[[Sequence[Path]], Any], files: Sequence[Path]) -> None:
            with dask.config.set(scheduler="threads", num_workers=n):
                function(files)

        found = {}
        hours = inputs.repeat(self.standard, self.folder / "four_hours", 4)
        for name, function, files in (
            ("archive", self.by_archive, hours),
            ("chain", self.by_chain, self.standard),
        ):
            seconds = median_seconds(
                {n: functools.partial(in_threads, n, function, files) for n in (1, 2)}, 3
            )
            found[name] = {"seconds": seconds, "speed_up": seconds[1] / seconds[2]}
        return found

    def memory(self) -> dict[str, Any]:
        """Give the peak resident memory [MB] of a fresh process that does the standard hour."""
        found = {}
        for name in ("archive", "chain", "rpgpy"):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                found[name] = pool.submit(self._peak, name).result()
        return {"peak_mb": found}

    @one_core()
    def _peak(self, name: str) -> float:
        self.on_standard(name)[name]()
        return peak_megabytes()


def _by_xarray(files: Sequence[Path]) -> None:
    for file in files:
        xr.load_dataset(file, decode_times=False)


def _megabytes(paths: Any) -> float:
    return sum(path.stat().st_size for path in paths if path.is_file()) / 1e6


PARTS = ("archive", "chain", "plain", "inputs", "threads", "memory")

# to_zarr warns that consolidated metadata is not yet part of zarr's third format.
warnings.filterwarnings("ignore", "Consolidated metadata")

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for part in sys.argv[2:] or PARTS:
        scratch = Path(tempfile.mkdtemp(dir=folder))
        try:
            print(json.dumps({part: getattr(Bench(folder, scratch), part)()}, indent=2), flush=True)
        finally:
            shutil.rmtree(scratch)
