"""One run's work on a locked store: plan what is missing, have workers make it, and commit it."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...bands import BANDS
from ...errors import IceFuzzError
from ..store import counts, coverage
from ..store.entries import Entry, hours_text, usual_spacing
from ..store.writer import Store
from ..store.zarr_format import MEMBERSHIPS
from . import plan, progress, runner, survey, work
from .ancillary import Ancillary
from .blame import WorkerError
from .plan import Unit
from .program_names import Programs
from .report import Report
from .settings import Settings
from .timeline import Span

#: Small commits share a task up to this input [bytes] and number, as long as that leaves this many tasks.
_TASK_BYTES, _TASK_COMMITS, _ENOUGH_TASKS = 32e6, 16, 64
#: If the workers die over this many tasks in a row, it is not the files.
_MOST_KILLED = 3


@dataclasses.dataclass(kw_only=True)
class Run:
    """What a run works with. ``period`` limits the work, and ``redo`` is made again whatever its state."""

    store: Store
    settings: Settings
    ancillary: Ancillary
    programs: Programs
    given: set[str]
    found: survey.Survey
    period: Span
    redo: Span | None
    client: Any
    shown: bool

    def __post_init__(self) -> None:
        unread = {path: why for path, why in self.ancillary.skipped.items() if path not in self.found.present}
        self._bad = unread | self.found.bad
        self._used: set[str] = set()
        self._made: dict[str, Entry] = {}
        self._n_profiles = 0

    def complete(self) -> tuple[Report, list[str]]:
        """Work until nothing is missing. Also give the report's warnings that a user must not miss."""
        store, n_bad = self.store, -1
        store.note_skipped(self._bad)
        while n_bad < len(self._bad):  # A file that proves bad changes its partner's unit.
            first, n_bad = n_bad < 0, len(self._bad)
            if commits := self._plan():
                if first and self.shown:
                    progress.dashboard(self.client)
                self._execute(commits)
        store.note_skipped(dict.fromkeys(filter(self._is_mended, store.ledger.skipped)))
        processed = {file.path for entry in self._made.values() for file in entry.files}
        counted = counts.total(entry.counts for entry in self._made.values())
        grave = [
            *coverage.warnings(store.ledger.entries.values(), self.settings.record),
            *self._left_undone(),
        ]
        own = [text for entry in self._made.values() for text in entry.warnings]
        if counted["unclassified"] and not counted["habits"]:
            reason = next(iter(counted["unclassified"]))
            own.insert(0, f"None of this run's echoes got a habit, mostly for the reason {reason}.")
        report = Report(
            store=store.path,
            processed=tuple(map(Path, sorted(processed - set(self._bad)))),
            up_to_date=tuple(map(Path, sorted((self.given & self._used) - processed))),
            skipped={Path(path): reason for path, reason in sorted(self._bad.items())},
            warnings=tuple(dict.fromkeys([*grave, *own, *self._never_paired()])),
            n_profiles=self._n_profiles,
            habits=counted["habits"],
            unclassified=counted["unclassified"],
            damaged=tuple(sorted({file for files in store.damaged.values() for file in files})),
        )
        return report, grave

    def _left_undone(self) -> Iterator[str]:
        entries = self.store.ledger.entries
        if self.store.damaged:
            yield (
                f"The store is damaged at {hours_text(entries[key] for key in self.store.damaged)}, "
                "which this run could not make again. Give their radar files, or see `icefuzz verify`."
            )
        if kept := [entry for entry in entries.values() if self._is_to_redo(entry)]:
            yield f"Not redone, as the radar files are gone or lie outside this run: {hours_text(kept)}."
        elif self.redo and not any(self.redo.meets(entry) for entry in entries.values()):
            yield "The store holds nothing in the period to redo."

    def _never_paired(self) -> Iterator[str]:
        bands = {frozenset(file.band for file in entry.files) for entry in self.store.ledger.entries.values()}
        if bands == {frozenset([band]) for band in BANDS}:
            yield "The bands never overlap in time, so each is classified alone. Check the radars' clocks."

    def _is_mended(self, path: str) -> bool:
        """Tell whether a file that an earlier run skipped has now been read without a fault."""
        present = self.found.present.get(path)
        if path in self.found.outside or (present and not self.period.meets(present)):
            return False
        return path not in self._bad and (path in self.given or self.ancillary.holds(path))

    def _plan(self) -> list[list[Unit]]:
        entries = self.store.ledger.entries
        present = {file for path, file in self.found.present.items() if path not in self._bad}
        lost = plan.lost_files(entries.values(), present)
        files = survey.preferred(present | lost)
        self._used = {file.path for file in files if file in present and self.period.meets(file)}
        units = plan.make_units(files)
        self.store.spacing = usual_spacing(unit.start for unit in units)
        missing = plan.missing_units(units, entries, lost.intersection(files), self._is_outdated)
        return plan.commits(plan.within(missing, self.period, entries, self._is_outdated))

    def _is_to_redo(self, entry: Entry) -> bool:
        return self.redo is not None and self.redo.meets(entry) and entry.key not in self._made

    def _is_outdated(self, unit: Unit, entry: Entry) -> bool:
        """Tell whether a unit must be made again. Less environment than before is no reason."""
        if entry.key in self.store.damaged or self._is_to_redo(entry):
            return True
        asked_for = any(file.path in self.given for file in unit.files)
        return asked_for and not set(self.ancillary.around(unit).sources) <= set(entry.ancillary)

    def _execute(self, commits: list[list[Unit]]) -> None:
        tasks, killed = list(_tasks(commits)), 0
        worker = work.Worker(self.settings, self.store.scratch, self.store.path / MEMBERSHIPS)
        results = runner.run(worker, map(self._equipped, tasks), "classify", self.client, lambda _: None)
        with contextlib.closing(results), progress.bar(sum(map(_size, commits)), shown=self.shown) as bar:
            for task, result in zip(tasks, results, strict=True):
                if isinstance(result, IceFuzzError):
                    raise result
                killed = killed + 1 if result is None else 0
                if killed == _MOST_KILLED:
                    raise WorkerError.after(
                        MemoryError("the workers keep dying, over one file after another")
                    )
                self._settle(task, work.killed(list(itertools.chain(*task))) if result is None else result)
                bar.update(sum(map(_size, task)))

    def _equipped(self, task: Sequence[list[Unit]]) -> list[Unit]:
        return [
            dataclasses.replace(
                unit, surroundings=self.ancillary.around(unit), programs=self.programs.names(unit.files)
            )
            for unit in itertools.chain(*task)
        ]

    def _settle(self, task: Sequence[list[Unit]], results: Sequence[work.Done | work.Skipped]) -> None:
        """Commit the units that succeeded together, and note the files for which the others did not."""
        done: list[work.Done] = []
        replaces, remaining = set[str](), iter(results)
        for units in task:
            own = list(itertools.islice(remaining, len(units)))
            if bad := {path: why for one in own if isinstance(one, dict) for path, why in one.items()}:
                self._bad |= bad
                self.store.note_skipped(bad)
            else:
                done += [one for one in own if isinstance(one, tuple)]
                replaces.update(*(unit.replaces for unit in units))
        if done:
            self.store.commit(done, replaces)
        self._made |= {entry.key: entry for entry, _ in done}
        self._n_profiles += sum(len(rows.series["time"]) for _, staged in done for rows in staged)


def _size(units: Sequence[Unit]) -> int:
    """Give the bytes that units read."""
    return sum(
        file.size
        * max(min(file.stop, unit.stop) - max(file.start, unit.start) + 1, 0)
        // (file.stop - file.start + 1)
        for unit in units
        for file in unit.files
    )


def _tasks(commits: Sequence[list[Unit]]) -> Iterator[list[list[Unit]]]:
    most = min(len(commits) // _ENOUGH_TASKS, _TASK_COMMITS)
    task: list[list[Unit]] = []
    size = 0
    for units in commits:
        task.append(units)
        size += _size(units)
        if len(task) >= most or size >= _TASK_BYTES:
            yield task
            task, size = [], 0
    if task:
        yield task
