"""How an archive run scales on dask.distributed, on simulated files.

``python benchmarks/archive.py FOLDER [PART ...] [--hours N] [--year-hours N]`` writes the inputs into FOLDER
unless they are there (3 GB for ``hours``, 1 GB for ``year``), and prints the figures. Linux only.

``hours``
    Peak memory per worker and wall time, on full-size hours and on a tenth as many, on one worker and two.
``year``
    Planning, a first run, a rerun with nothing to do and opening, on a year of small hourly files.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import dask
import inputs
from distributed import Client
from timing import peak_megabytes

import icefuzz_xr as ix
from icefuzz_xr import simulate
from icefuzz_xr.archive import Report
from icefuzz_xr.archive.run import continuing, plan, survey
from icefuzz_xr.archive.run.cluster import local_cluster
from icefuzz_xr.io import catalog

PARTS = ("hours", "year")


def run(
    folder: Path, parts: Sequence[str] = PARTS, *, hours: int = 20, year_hours: int = 8760
) -> dict[str, Any]:
    """Give the figures of these parts. ``hours`` and ``year_hours`` set their sizes."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    measure = {"hours": (_hours, hours), "year": (_year, year_hours)}
    found = {}
    for part in parts:
        function, size = measure[part]
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            found[part] = function(folder, Path(scratch), size)
    return found


@contextlib.contextmanager
def _cluster(n_workers: int) -> Iterator[Client]:
    """Start the cluster that ``icefuzz classify`` starts."""
    with local_cluster(n_workers) as client:
        client.wait_for_workers(n_workers)
        yield client


def _timed(function: Callable[..., Any], *args: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = function(*args)
    return time.perf_counter() - started, result


def _process(paths: Any, store: Path, client: Client | None = None) -> Report:
    report = ix.process_archive(paths, store, client=client, progress=False)
    if not report.ok:
        raise RuntimeError(str(report))
    return report


def _warm_up(files: Sequence[Path], scratch: Path) -> None:
    """Import the package and load its kernels in this process."""
    with dask.config.set(scheduler="synchronous"):
        _process(files, Path(tempfile.mkdtemp(dir=scratch)))


def _small_pair(scratch: Path) -> list[Path]:
    return simulate.write_lv0(simulate.spectra(radar=simulate.TINY, n_profiles=2), scratch / "pair")


def _hours(folder: Path, scratch: Path, many: int) -> dict[str, Any]:
    files = inputs.repeat(inputs.standard_hour(folder), folder / "hours", many)
    few, small = max(many // 10, 1), _small_pair(scratch)
    _warm_up(small, scratch)
    runs = {}
    for name, n_hours, n_workers in (("few", few, 1), ("many", many, 1), ("many_on_two", many, 2)):
        # A new cluster each time, since a process never forgets its peak.
        with _cluster(n_workers) as client:
            client.gather(
                [client.submit(_warm_up, small, scratch, workers=[w], pure=False) for w in client.nthreads()]
            )
            seconds, _ = _timed(_process, files[: 2 * n_hours], scratch / name, client)
            peak = max(client.run(peak_megabytes).values())
        runs[name] = {"hours": n_hours, "workers": n_workers, "seconds": seconds, "peak_mb": peak}
    stored = [path.stat().st_size for path in (scratch / "many").rglob("*") if path.is_file()]
    return runs | {
        "peak_many_over_few": runs["many"]["peak_mb"] / runs["few"]["peak_mb"],
        "time_per_hour_many_over_few": runs["many"]["seconds"] / many / (runs["few"]["seconds"] / few),
        "speed_up_on_two": runs["many"]["seconds"] / runs["many_on_two"]["seconds"],
        "seconds_per_hour": runs["many"]["seconds"] / many,
        "store_mb_per_hour": sum(stored) / 1e6 / many,
        "store_files_per_hour": len(stored) / many,
    }


def _plan(radar: Path) -> list[plan.Unit]:
    """Do all that comes before the first task, in this process alone."""
    settings = continuing.choose({}, radar, None).settings
    found = survey.survey(catalog.search(radar), [], settings, time=None, client=None)
    units = plan.make_units(survey.preferred(found.present.values()))
    return plan.missing_units(units, {}, set(), lambda *_: False)


def _year(folder: Path, scratch: Path, n_hours: int) -> dict[str, Any]:
    radar, store, small = folder / f"year_{n_hours}", scratch / "habits.zarr", _small_pair(scratch)
    files = inputs.repeat(small, radar, n_hours)
    _warm_up(small, scratch)
    seconds = {}
    seconds["planning"], units = _timed(_plan, radar)
    with _cluster(2) as client:
        seconds["first_run"], _ = _timed(_process, radar, store, client)
        seconds["rerun"], report = _timed(_process, radar, store, client)
    seconds["open_archive"], tree = _timed(ix.open_archive, store)
    (child,) = tree.children.values()
    if (len(units), report.processed, child.sizes["time"]) != (n_hours, (), 2 * n_hours):
        raise RuntimeError(f"The store does not hold {n_hours} hours of two profiles:\n{tree}")
    hour = str(child["time"].values[n_hours].astype("datetime64[h]"))
    seconds["load_one_hour"], _ = _timed(lambda: child.to_dataset().sel(time=hour).compute())
    month = files[: 2 * 24 * 31]
    seconds["lazy_month"], _ = _timed(lambda: ix.open_radar(month).spectral.polarimetric().fuzzy.classify())
    return {"files": len(files), "seconds": seconds}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", default=PARTS)
    parser.add_argument("--hours", type=int, default=20)
    parser.add_argument("--year-hours", type=int, default=8760)
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    print(
        json.dumps(run(given.folder, given.parts, hours=given.hours, year_hours=given.year_hours), indent=2)
    )
