"""From files to units of work, and from those to what a store still lacks.

Time is cut into windows, one for each Ka file and each W file without a partner. A unit is a window and the
files that reach into it. It owns the profiles in its window, so files may overlap, repeat or be out of step.
Only nearby files shape a unit, so adding files changes no unit far from them.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from ..store.entries import Entry, File
from .ancillary import Surroundings
from .timeline import Span, Timed, Timeline

#: Units that replace the same old units are committed together, but no more than this many.
_UNITS_PER_COMMIT = 24
_END = 2**62


@dataclasses.dataclass(frozen=True)
class Unit:
    """The profiles of ``files`` from ``first`` to ``last`` [ms], except those in the spans ``held``.

    Attributes
    ----------
    replaces
        The keys of the finished units that it supersedes.
    surroundings, programs
        For its worker: the environment and ice mask around it, and the group for each choice of bands.
    """

    files: tuple[File, ...]
    first: int = -_END
    last: int = _END
    held: tuple[tuple[int, int], ...] = ()
    replaces: frozenset[str] = frozenset()
    surroundings: Surroundings = dataclasses.field(default_factory=Surroundings)
    programs: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def start(self) -> int:
        """The earliest time that it can hold."""
        return max(self.first, min(file.start for file in self.files))

    @functools.cached_property
    def stop(self) -> int:
        """The latest time that it can hold."""
        return min(self.last, max(file.stop for file in self.files))

    @functools.cached_property
    def key(self) -> str:
        """Changes with anything that changes the result, but not when the files are moved."""
        files = sorted((Path(f.path).name, f.size, f.mtime_ns, f.band, f.start) for f in self.files)
        return hashlib.sha256(ascii((files, self.first, self.last, self.held)).encode()).hexdigest()[:20]


def make_units(files: Iterable[File]) -> list[Unit]:
    """Share all profiles of these files out among units, in time order."""
    files = sorted(files, key=lambda file: (file.start, file))
    if not files:
        return []
    timeline = Timeline(files)
    reach = max(file.reach for file in files)
    cuts = _cuts(files, timeline, reach)
    windows = [
        Unit(group, first, stop - 1)
        for first, stop in itertools.pairwise([*cuts, _END + 1])
        for group in _by_program(timeline.between(first, stop - 1))
    ]
    neighbours = Timeline(windows)
    return [
        _loosen(_with_partners(unit, neighbours.between(unit.start - 2 * reach, unit.stop + 2 * reach)))
        for unit in windows
    ]


def _may_pair(one: File, other: File) -> bool:
    reach = max(one.reach, other.reach)
    return one.band != other.band and one.start <= other.stop + reach and other.start <= one.stop + reach


def _cuts(files: Sequence[File], timeline: Timeline[File], reach: int) -> list[int]:
    """Give the times at which windows start."""
    starts = {file: file.start for file in files if file.band == "Ka"}
    for file in files:
        if file.band != "Ka":
            near = timeline.between(file.start - reach, file.stop + reach)
            leader = next((other for other in near if _may_pair(file, other)), file)
            starts[leader] = min(starts.get(leader, file.start), file.start)
    cuts = sorted(set(starts.values()))
    # A band may change its chirp program in the middle of the other band's file.
    for first, stop in itertools.pairwise([*cuts, _END]):
        programs: dict[str, str] = {}
        for file in timeline.between(first, stop - 1):
            if programs.get(file.band, file.program) != file.program and file.start > first:
                cuts.append(file.start)
            programs[file.band] = file.program
    return sorted(set(cuts))


def _by_program(files: Sequence[File]) -> list[tuple[File, ...]]:
    """Split files so that no band has two programs. That only happens when two radars ran in one band."""
    bands: dict[str, dict[str, list[File]]] = {}
    for file in files:
        bands.setdefault(file.band, {}).setdefault(file.program, []).append(file)
    choices = [list(programs.values()) for _, programs in sorted(bands.items())]
    return [
        tuple(file for programs in choices for file in programs[min(i, len(programs) - 1)])
        for i in range(max(map(len, choices), default=0))
    ]


def _with_partners(unit: Unit, neighbours: Iterable[Unit]) -> Unit:
    """Add the files across the window's edges with which a profile inside may be paired."""
    programs = {(file.band, file.program) for file in unit.files}
    partners = [
        file
        for neighbour in neighbours
        if {(file.band, file.program) for file in neighbour.files} == programs
        for file in neighbour.files
        if any(_may_pair(file, own) for own in unit.files)
        and file.start <= unit.last + 2 * file.reach
        and file.stop >= unit.first - 2 * file.reach
    ]
    return dataclasses.replace(unit, files=tuple(dict.fromkeys([*unit.files, *partners])))


def _loosen(unit: Unit) -> Unit:
    """Open the ends that cut no file: the next file then changes nothing, and a stray time is not lost."""
    first = unit.first if any(file.start < unit.first for file in unit.files) else -_END
    last = unit.last if any(file.stop > unit.last for file in unit.files) else _END
    return dataclasses.replace(unit, first=first, last=last)


def lost_files(entries: Iterable[Entry], present: Iterable[File]) -> set[File]:
    """Find the files behind finished units that can no longer be read, and that nothing has succeeded."""
    successors = Timeline(present)
    return {
        old
        for old in {file for entry in entries for file in entry.files}
        if not any(_succeeds(new, old) for new in successors.between(old.start, old.stop))
    }


def _succeeds(new: File, old: File) -> bool:
    covers = new.start <= old.start and new.stop >= old.stop and new.level <= old.level
    return new.band == old.band and (new.path == old.path or covers)


def missing_units(
    units: Iterable[Unit],
    entries: Mapping[str, Entry],
    lost: set[File],
    outdated: Callable[[Unit, Entry], bool],
) -> list[Unit]:
    """Give the work that is missing, in time order.

    Parameters
    ----------
    units
        The plan for all files, the lost ones included.
    entries
        The finished units. One that rests on a lost file cannot be made again, so it always stays.
    outdated
        Tells whether a finished unit must be made again although its radar files are the same.
    """
    frozen = Timeline(entry for entry in entries.values() if lost.intersection(entry.files))
    missing, kept = [], {entry.key for entry in frozen.between(-_END, _END)}
    for planned in units:
        unit = planned if planned.key in entries else _without_lost(planned, lost, frozen)
        if unit is None or unit.key in kept:
            continue
        if unit.key in entries and not outdated(unit, entries[unit.key]):
            kept.add(unit.key)
        else:
            missing.append(unit)
    superseded = Timeline(entry for key, entry in entries.items() if key not in kept)
    redone = {unit.key for unit in missing}
    overlapped = ({entry.key for entry in superseded.between(unit.start, unit.stop)} for unit in missing)
    return [
        dataclasses.replace(
            unit, replaces=frozenset(key for key in keys if key == unit.key or key not in redone)
        )
        for unit, keys in zip(missing, overlapped, strict=True)
    ]


def within(
    missing: Sequence[Unit],
    period: Span,
    entries: Mapping[str, Entry],
    outdated: Callable[[Unit, Entry], bool],
) -> list[Unit]:
    """Cut the work to a period, widened so that it makes again all that it replaces."""
    while True:
        units = [unit for unit in missing if period.meets(unit)]
        spans: list[Timed] = [period, *(entries[key] for unit in units for key in unit.replaces)]
        wider = Span(min(span.start for span in spans), max(span.stop for span in spans))
        if wider == period:
            break
        period = wider
    cut = [
        dataclasses.replace(
            unit,
            first=period.start if period.start > unit.start else unit.first,
            last=period.stop if period.stop < unit.stop else unit.last,
        )
        for unit in units
    ]
    kept = {unit.key for unit in cut if unit.key in entries and not outdated(unit, entries[unit.key])}
    return [dataclasses.replace(unit, replaces=unit.replaces - kept) for unit in cut if unit.key not in kept]


def commits(units: Iterable[Unit]) -> list[list[Unit]]:
    """Group the units that share out the same finished ones, since those must go when all of these come."""
    groups: list[list[Unit]] = []
    for unit in units:
        last = groups[-1] if groups and len(groups[-1]) < _UNITS_PER_COMMIT else []
        if any(unit.replaces & other.replaces for other in last):
            last.append(unit)
        else:
            groups.append([unit])
    return groups


def _without_lost(unit: Unit, lost: set[File], frozen: Timeline[Entry]) -> Unit | None:
    """Keep what can still be read, and leave out the times that a frozen unit holds for those bands."""
    files = tuple(file for file in unit.files if file not in lost)
    if not any(file.start <= unit.last and file.stop >= unit.first for file in files):
        return None
    unit = dataclasses.replace(unit, files=files)
    bands = {file.band for file in files}
    held = sorted(
        (entry.start, entry.stop)
        for entry in frozen.between(unit.start, unit.stop)
        if bands <= {file.band for file in entry.files}
    )
    if any(start <= unit.start and unit.stop <= stop for start, stop in held):
        return None
    return dataclasses.replace(unit, held=tuple(held))
