"""``process_archive``: plan what is missing, have workers make it, and commit it."""

from __future__ import annotations

import contextlib
import itertools
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...bands import BANDS
from ...errors import IceFuzzWarning, InputError, StoreError
from ...fuzzy.memberships.membership_grids import Memberships
from ...io import catalog
from ..store.ledger import Entry, File
from ..store.writer import Store, open_for_writing
from . import plan, runner, survey, work
from .ancillary import Ancillary
from .report import Report
from .settings import Content, Settings

#: Small jobs share a task up to this input [bytes] and number, as long as that leaves this many tasks.
_TASK_BYTES, _TASK_JOBS, _ENOUGH_TASKS = 32e6, 16, 64


def process_archive(
    paths: catalog.Paths,
    store: str | os.PathLike[str],
    environment: Any = None,
    client: Any = None,
    *,
    memberships: Memberships = "setup3",
    content: Content = "classes",
    environment_options: Mapping[str, Any] | None = None,
    ice_mask: Any = None,
    screen: bool = True,
    exclude: Iterable[str] | str | None = None,
    weights: Mapping[str, float] | None = None,
    min_q: float = 0.0,
    elevation_tolerance: float = 2.5,
    progress: bool = True,
    **options: Any,
) -> Report:
    """Classify any number of radar files into a zarr store. Run again, it does only what is missing.

    Parameters
    ----------
    paths
        Radar files of one or both bands, with any chirp programs: a file, a folder, a pattern or a list.
    store
        A new or empty folder, or the store of an earlier run with the same options.
    environment
        What :func:`open_environment` takes or gives. By default, what the radar files embed.
    client
        A ``dask.distributed.Client``. By default, dask's current scheduler. Workers must see the files and
        the store at the same paths.
    memberships, screen, exclude, weights, min_q, elevation_tolerance
        As for :func:`classify`.
    content
        ``"summary"`` stores the variables on (time, range) alone. ``"classes"`` adds ``habit``, ``q`` and
        ``q_gap`` per Doppler bin. ``"polarimetric"`` adds ``q_max`` and the polarimetric variables to those.
    environment_options
        Keywords of :func:`open_environment`, such as ``{"utc_offset": 1, "max_gap": "2h"}``.
    ice_mask
        Cloudnet classification files. Gates where they find something other than ice are out of scope.
    progress
        Show a progress bar, and the address of the client's dashboard, on standard error.
    **options
        Those of :func:`polarimetric`, such as ``calibration`` or ``snr_min``; and ``phase_sign``,
        ``max_time_offset``, ``frequency``, ``software_version`` and ``v_spectrum`` of :func:`open_radar`.

    Returns
    -------
    Report
        The files that were processed, up to date, or skipped, and why.

    Raises
    ------
    StoreError
        If the store is foreign, in use or made with other options, or if the disk is full.

    Examples
    --------
    >>> import tempfile
    >>> from icefuzz_xr import simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = simulate.write_lv0(simulate.spectra(radar=simulate.TINY, n_profiles=4), folder)
    ...     for run in range(2):
    ...         report = process_archive(folder, f"{folder}/habits.zarr", progress=False)
    ...         print(len(report.processed), len(report.up_to_date), report.ok)
    2 0 True
    0 2 True
    """
    path, client = _local_path(store), runner.find_client(client)
    fuzzy = {"screen": screen, "exclude": exclude, "weights": weights, "min_q": min_q}
    fuzzy["elevation_tolerance"] = elevation_tolerance
    settings, grids = Settings.build(memberships, content, fuzzy, options)
    given = catalog.search(paths)
    ancillary = Ancillary(environment, environment_options, ice_mask)
    attrs = {
        "title": "Ice habit per Doppler bin of a cloud radar",
        "memberships": str(grids.attrs.get("preset", "custom")),
        "particle_table": str(grids.attrs.get("particle_table", "unknown")),
    }
    with open_for_writing(path, settings.as_dict() | ancillary.as_dict(), attrs, grids) as opened:
        if progress and client is not None and client.dashboard_link:
            print(f"Dashboard: {client.dashboard_link}", file=sys.stderr, flush=True)
        report = _Run(opened, given, settings, ancillary, client).complete(progress)
    if not report.ok:
        first = next(iter(report.skipped.values()))
        text = f"Skipped {len(report.skipped)} file(s), which the report lists. The first: {first}"
        warnings.warn(text, IceFuzzWarning, stacklevel=2)
    return report


def _local_path(store: Any) -> Path:
    if not isinstance(store, str | os.PathLike) or "://" in str(store):
        raise InputError(f"store must be a path on a file system that all workers share, not {store!r}.")
    return Path(store).expanduser().resolve()


class _Run:
    """One call's work on a locked store."""

    def __init__(
        self, store: Store, given: Mapping[Path, bool], settings: Settings, ancillary: Ancillary, client: Any
    ) -> None:
        self._store, self._settings, self._ancillary, self._client = store, settings, ancillary, client
        self._given = {str(path) for path in given}
        found = survey.survey(given, store.ledger.entries.values(), settings.reader, client)
        if not found.bad and self._given.isdisjoint(found.present):
            raise InputError(
                f"None of the files, such as {min(self._given)}, is from an RPG radar. Check the path."
            )
        self._present = found.present
        self._bad = {
            path: why for path, why in ancillary.skipped.items() if path not in found.present
        } | found.bad
        self._used: set[str] = set()
        self._processed: set[str] = set()
        self._warnings: dict[str, None] = {}
        self._n_profiles = 0

    def complete(self, progress: bool) -> Report:
        """Work until nothing is missing. A file that proves bad changes its partner's unit, so plan again."""
        self._store.note_skipped(self._bad)
        n_bad = -1
        while n_bad < len(self._bad):
            n_bad = len(self._bad)
            self._execute(self._plan(), progress)
        self._store.note_skipped(dict.fromkeys(filter(self._is_mended, self._store.ledger.skipped)))
        self._warn_if_never_paired()
        return Report(
            store=self._store.path,
            processed=tuple(map(Path, sorted(self._processed - set(self._bad)))),
            up_to_date=tuple(map(Path, sorted((self._given & self._used) - self._processed))),
            skipped={Path(path): reason for path, reason in sorted(self._bad.items())},
            warnings=tuple(self._warnings),
            n_profiles=self._n_profiles,
        )

    def _warn_if_never_paired(self) -> None:
        entries = self._store.ledger.entries.values()
        if {frozenset(file.band for file in entry.files) for entry in entries} == {
            frozenset([b]) for b in BANDS
        }:
            text = "The bands never overlap in time, so each is classified alone. Check the radars' clocks."
            self._warnings[text] = None

    def _is_mended(self, path: str) -> bool:
        """Tell whether a file that an earlier run skipped has now been read without a fault."""
        return path not in self._bad and (path in self._given or self._ancillary.holds(path))

    def _plan(self) -> list[plan.Job]:
        entries = self._store.ledger.entries
        present = {file for path, file in self._present.items() if path not in self._bad}
        lost = plan.lost_files(entries.values(), present)
        files = survey.preferred(present | lost)
        self._used = {file.path for file in files if file in present}
        return plan.make_jobs(plan.make_units(files), entries, lost.intersection(files), self._is_outdated)

    def _is_outdated(self, unit: plan.Unit, entry: Entry) -> bool:
        """Tell whether there is new environment for a unit. Less of it than before changes nothing."""
        asked_for = any(file.path in self._given for file in unit.files)
        return asked_for and not set(self._ancillary.around(unit).sources) <= set(entry.ancillary)

    def _execute(self, jobs: Sequence[plan.Job], progress: bool) -> None:
        if not jobs:
            return
        from tqdm import tqdm

        batches = list(_batches(jobs))
        results = runner.run(
            work.classify_files, map(self._task, batches), "classify", self._client, work.killed
        )
        # A log file gets a line now and then; a terminal, a smooth bar.
        interval = 0.2 if sys.stderr is not None and sys.stderr.isatty() else 10
        total = sum(map(_size, jobs))
        bar = tqdm(
            total=total, unit="B", unit_scale=True, mininterval=interval, smoothing=0.05, disable=not progress
        )
        with contextlib.closing(results), bar:
            for batch, outcomes in zip(batches, results, strict=True):
                if isinstance(outcomes, StoreError):
                    raise outcomes
                self._settle(batch, outcomes)
                bar.update(sum(map(_size, batch)))

    def _task(self, jobs: Sequence[plan.Job]) -> work.Task:
        orders = [work.Order(unit, self._ancillary.around(unit)) for job in jobs for unit in job.units]
        return work.Task(orders, self._settings, self._store.run_folder, self._store.grids)

    def _settle(self, jobs: Sequence[plan.Job], outcomes: Sequence[work.Outcome]) -> None:
        """Commit the jobs of a task that succeeded, and note the files for which the others did not."""
        results, replaces, remaining = [], set(), iter(outcomes)
        for job in jobs:
            own = list(itertools.islice(remaining, len(job.units)))
            if bad := {path: reason for outcome in own for path, reason in outcome.bad.items()}:
                self._bad |= bad
                self._store.note_skipped(bad)
            else:
                results += [(self._record(u, o), o.staged) for u, o in zip(job.units, own, strict=True)]
                replaces |= job.replaces
        if results:
            self._store.commit(results, replaces)

    def _record(self, unit: plan.Unit, outcome: work.Outcome) -> Entry:
        """Count a finished unit for the report, and give its entry for the ledger."""
        self._processed.update(file.path for file in unit.files)
        self._warnings |= dict.fromkeys(outcome.warnings)
        self._n_profiles += sum(len(part.series["time"]) for part in outcome.staged)
        sources = self._ancillary.around(unit).sources
        return Entry(unit.key, unit.start, unit.stop, unit.files, sources, (), tuple(outcome.warnings))


def _size(job: plan.Job) -> int:
    """Give the bytes that a job reads."""
    return sum(_share(file, unit) for unit in job.units for file in unit.files)


def _share(file: File, unit: plan.Unit) -> int:
    inside = min(file.stop, unit.stop) - max(file.start, unit.start) + 1
    return file.size * max(inside, 0) // (file.stop - file.start + 1)


def _batches(jobs: Sequence[plan.Job]) -> Iterator[list[plan.Job]]:
    most = min(len(jobs) // _ENOUGH_TASKS, _TASK_JOBS)
    batch: list[plan.Job] = []
    size = 0
    for job in jobs:
        batch.append(job)
        size += _size(job)
        if len(batch) >= most or size >= _TASK_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
