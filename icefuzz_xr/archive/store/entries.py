"""What the ledger says of a finished unit of work."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .shards import Piece
from .zarr_format import Json

#: Spans of time that a message spells out, and the gap [ms] up to which two count as one.
_SHOWN, _ADJOINING = 12, 60_000


class File(NamedTuple):
    """One version of a radar file. Times are in ms since 1970. A partner is at most ``reach`` ms away."""

    path: str
    size: int
    mtime_ns: int
    band: str
    level: int
    form: str
    program: str
    start: int
    stop: int
    reach: int


class Rows(NamedTuple):
    """A unit's consecutive rows in one chirp program's group, in time order.

    ``checks`` holds the CRC-32 of the values of each variable on time alone, and the pieces of each other
    variable that has any chunk. Format 1 has none.
    """

    program: str
    schema: str
    first: int
    stop: int
    checks: Mapping[str, Any] = {}

    def pieces(self, name: str) -> list[Piece]:
        """Give the pieces of a variable that is not on time alone."""
        return [Piece(*piece) for piece in self.checks.get(name, ())]


@dataclasses.dataclass(frozen=True)
class Entry:
    """A finished unit: its inputs, the span of time [ms] that it answers for, and its rows.

    Attributes
    ----------
    ancillary
        The version of each source of environment and ice mask that was used.
    covered
        For each of their variables, the share of the profiles at which it is known.
    counts
        Of the Doppler bins with an echo: how many have each habit, and each reason for having none.
    release, revision
        The release that made it, and a name that it has only this once.
    """

    key: str
    start: int
    stop: int
    files: tuple[File, ...]
    ancillary: tuple[str, ...] = ()
    rows: tuple[Rows, ...] = ()
    warnings: tuple[str, ...] = ()
    covered: Mapping[str, float] = dataclasses.field(default_factory=dict)
    counts: Mapping[str, Mapping[str, int]] = dataclasses.field(default_factory=dict)
    release: str = ""
    revision: str = ""

    def as_json(self) -> Json:
        """Give it as the ledger holds it."""
        fields = dict(vars(self))
        fields["segments"] = [rows if rows.checks else rows[:4] for rows in fields.pop("rows")]
        return fields

    @classmethod
    def from_json(cls, fields: Json) -> Entry:
        """Undo :meth:`as_json`. Only release 0.1.0 wrote no ``release`` and ``revision``."""
        return cls(
            fields["key"],
            fields["start"],
            fields["stop"],
            tuple(File(*file) for file in fields["files"]),
            tuple(fields["ancillary"]),
            tuple(Rows(*rows) for rows in fields["segments"]),
            tuple(fields["warnings"]),
            fields.get("covered", {}),
            fields.get("counts", {}),
            fields.get("release", "0.1.0"),
            fields.get("revision") or hashlib.sha256(json.dumps(fields).encode()).hexdigest()[:16],
        )


def usual_spacing(starts: Iterable[int]) -> float | None:
    """Give the median time [ms] from one of these to the next, or None if there is only one."""
    steps = np.diff(sorted(set(starts)))
    return float(np.median(steps)) if steps.size else None


def time_text(milliseconds: int) -> str:
    """Write a time to the second."""
    return str(np.datetime64(int(milliseconds) // 1000, "s"))


def merged_spans(entries: Iterable[Entry]) -> list[tuple[int, int]]:
    """Give the times of these units, with adjoining ones as one."""
    spans: list[tuple[int, int]] = []
    for start, stop in sorted((entry.start, entry.stop) for entry in entries):
        if spans and start - spans[-1][1] <= _ADJOINING:
            start, stop = spans[-1][0], max(stop, spans.pop()[1])
        spans.append((start, stop))
    return spans


def hours_text(entries: Iterable[Entry]) -> str:
    """Name the times of these units."""
    spans = [f"{time_text(start)} to {time_text(stop)}" for start, stop in merged_spans(entries)]
    return ", ".join(spans[:_SHOWN]) + (f" and {len(spans) - _SHOWN} more" if len(spans) > _SHOWN else "")
