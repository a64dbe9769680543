"""The record of what a store holds: one line of JSON per commit, only ever appended to.

A line counts once its newline is on disk, which makes each commit atomic.
"""

from __future__ import annotations

import dataclasses
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import StoreError
from . import zarr_format
from .zarr_format import Json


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


class Segment(NamedTuple):
    """Consecutive rows of one chirp program's group, in time order."""

    program: str
    schema: str
    first: int
    stop: int


@dataclasses.dataclass(frozen=True)
class Entry:
    """A finished unit of work: its inputs, the span of time [ms] that it answers for, and its rows."""

    key: str
    start: int
    stop: int
    files: tuple[File, ...]
    ancillary: tuple[str, ...]
    segments: tuple[Segment, ...]
    warnings: tuple[str, ...]


class Ledger:
    """The state that the lines add up to.

    Attributes
    ----------
    entries
        The units that have not been superseded, by key.
    schemas
        Each schema that a segment names.
    skipped
        Bad files, with the reason.
    used_rows
        How many rows each program has given out. None is given twice, so a reader never finds other data
        where its profiles were.
    """

    def __init__(self, store: Path) -> None:
        self.path = self.location(store)
        self.entries: dict[str, Entry] = {}
        self.schemas: dict[str, Json] = {}
        self.skipped: dict[str, str] = {}
        self.used_rows: dict[str, int] = {}
        self._size = 0
        try:
            with self.path.open("rb") as lines:
                for line in lines:
                    if line.endswith(b"\n"):
                        self._apply(json.loads(line))
                        self._size += len(line)
        except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
            raise StoreError(
                f"{self.path}, which lists what the store holds, is missing or damaged ({error}). "
                "Restore it, or make a new store."
            ) from error

    @staticmethod
    def location(store: Path) -> Path:
        """Give the path of a store's ledger."""
        return store / zarr_format.LEDGER / "ledger.jsonl"

    def append(self, **change: Any) -> None:
        """Commit a change: keys to ``remove``, entries to ``add``, new ``schemas``, or ``skipped`` files."""
        line = (
            json.dumps({key: value for key, value in change.items() if value}, default=vars).encode() + b"\n"
        )
        os.truncate(self.path, self._size)  # Drops half a line that a killed run left.
        with self.path.open("ab") as ledger:
            ledger.write(line)
        self._size += len(line)
        self._apply(json.loads(line))

    def _apply(self, change: Json) -> None:
        self.schemas |= change.get("schemas", {})
        for key in change.get("remove", ()):
            del self.entries[key]
        for fields in change.get("add", ()):
            files = tuple(File(*file) for file in fields["files"])
            segments = tuple(Segment(*segment) for segment in fields["segments"])
            ancillary, warnings = tuple(fields["ancillary"]), tuple(fields["warnings"])
            entry = Entry(
                fields["key"], fields["start"], fields["stop"], files, ancillary, segments, warnings
            )
            self.entries[entry.key] = entry
            for segment in segments:
                self.used_rows[segment.program] = max(self.used_rows.get(segment.program, 0), segment.stop)
        for path, reason in change.get("skipped", {}).items():
            if reason is None:
                self.skipped.pop(path, None)
            else:
                self.skipped[path] = reason

    def programs(self) -> dict[str, list[Segment]]:
        """Give each chirp program's segments. Both are in time order."""
        programs: dict[str, list[Segment]] = {}
        for entry in sorted(self.entries.values(), key=lambda entry: (entry.start, entry.key)):
            for segment in entry.segments:
                programs.setdefault(segment.program, []).append(segment)
        return programs

    def schema(self, segments: list[Segment]) -> Json:
        """Give the schema of one program's segments together."""
        return zarr_format.merge_schemas(
            [self.schemas[name] for name in dict.fromkeys(s.schema for s in segments)]
        )

    def provenance(self) -> Json:
        """Give the root attributes that say which files the store was made from."""
        entries = self.entries.values()
        schemas = {segment.schema for entry in entries for segment in entry.segments}
        simulated = any(self.schemas[name]["attrs"].get("simulated") == "yes" for name in schemas)
        return {
            "source_files": json.dumps(sorted({file.path for entry in entries for file in entry.files})),
            "skipped_files": json.dumps(self.skipped, sort_keys=True),
            "warnings": json.dumps(sorted({warning for entry in entries for warning in entry.warnings})),
        } | ({"simulated": "yes"} if simulated else {})
