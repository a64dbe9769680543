"""The record of what a store holds: one line of JSON per commit, only ever appended to.

A line counts once it is whole, which makes each commit atomic. Format 2 keeps the ledger twice.
"""

from __future__ import annotations

import json
import zlib
from pathlib import Path
from typing import Any

from ...errors import StoreError
from . import coverage, disk, zarr_format
from .entries import Entry, Rows
from .location import Folder, Location, Overlay
from .shards import Sharding
from .zarr_format import FORMAT, FORMAT_VERSION, LEDGER, METADATA, UPGRADE, Json

COPIES = (f"{LEDGER}/ledger.jsonl", f"{LEDGER}/ledger_copy.jsonl")

#: How a line starts: with the CRC-32 of the rest of it. Release 0.1.0 wrote none.
_HEAD = b'{"crc32":"%08x",'
_HEAD_SIZE, _HEAD_START = len(_HEAD % 0), _HEAD.partition(b"%")[0]
_PROVENANCE = ("source_files", "skipped_files", "warnings", "simulated")


class Ledger:
    """The state that the lines add up to.

    Attributes
    ----------
    attrs
        The root attributes that never change, among them the format's version and the options.
    entries
        The units that have not been superseded, by key.
    schemas, skipped
        Each schema that rows name; and bad files, with the reason.
    notes
        What else later runs need, such as where the environment was. A later note replaces an earlier one.
    shard_rows, used_rows
        For each program, the rows in a shard, and how many it has given out. None is given twice, so a reader
        never finds other data where its profiles were.
    superseded, unerased
        The units that were removed, as :meth:`owners` gives the others; and rows that may still be on disk.
    size, source, is_short
        The bytes that are sound; the copy that they are from; and whether the store has had more.
    """

    def __init__(self, location: Location, source: str = COPIES[0]) -> None:
        self.location, self.source = location, source
        self.attrs: Json = {}
        self.entries: dict[str, Entry] = {}
        self.schemas: dict[str, Json] = {}
        self.skipped: dict[str, str] = {}
        self.notes: Json = {}
        self.shard_rows: dict[str, int] = {}
        self.used_rows: dict[str, int] = {}
        self.superseded: dict[tuple[str, int], Entry] = {}
        self.unerased: list[Rows] = []
        self.size, self.is_short = 0, False

    @staticmethod
    def exists(folder: Path) -> bool:
        """Tell whether a folder has a ledger, sound or not."""
        return any((folder / name).exists() for name in COPIES)

    @classmethod
    def read(cls, location: Location, *, thorough: bool = False) -> Ledger:
        """Read a store's ledger. ``thorough`` looks at both copies, and takes one that is short."""
        root = read_root(location)  # First, since it is written after the ledger.
        if root and root["attributes"].get("upgrading"):
            location = Overlay(location, UPGRADE)
        best = cls(location)
        for source in COPIES:
            data = location.read(source)
            ledger = cls(location, source)._replay(data or b"")
            ledger.is_short = data is None or bool(root and ledger._lacks_rows_of(root))
            best = ledger if source == COPIES[0] or ledger.size > best.size else best
            if root and data and best.size == len(data) and not best.is_short and not thorough:
                break
        if not best.attrs and root:
            best.attrs = {key: value for key, value in root["attributes"].items() if key not in _PROVENANCE}
            best.is_short |= best.version > 1
        if not best.attrs:
            raise _no_store(location, has_ledger=best.size > 0)
        _check_version(location, best.attrs)
        if best.is_short and not thorough:
            raise StoreError(
                f"{location.name}/{COPIES[0]}, which lists what the store holds, is missing or damaged. "
                "Restore it, or run `icefuzz classify` again to make the hours that it no longer lists."
            )
        return best

    def _replay(self, data: bytes) -> Ledger:
        for line in data.splitlines(keepends=True):
            sealed = line.startswith(_HEAD_START) or self.attrs
            if sealed and line[:_HEAD_SIZE] != _HEAD % zlib.crc32(line[_HEAD_SIZE:]):
                break
            try:
                self._apply(json.loads(line if line.endswith(b"\n") else b""))
            except (ValueError, KeyError, TypeError, AttributeError):
                break
            self.size += len(line)
        return self

    def _lacks_rows_of(self, root: Json) -> bool:
        members = (root.get("consolidated_metadata") or {}).get("metadata", {})
        return any(
            node.get("shape", [0])[0] > self.used_rows.get(name.removesuffix("/time"), 0)
            for name, node in members.items()
            if name.endswith("/time")
        )

    @property
    def version(self) -> int:
        """The store's format."""
        return int(self.attrs["format_version"])

    @property
    def options(self) -> Json:
        """The options with which the store's results were made."""
        return dict(json.loads(self.attrs["options"]))

    @property
    def is_bound(self) -> bool:
        """Whether the store has ever held results, and so keeps its options."""
        return bool(self.used_rows) or self.is_short

    @property
    def copies(self) -> tuple[str, ...]:
        """The files that hold the ledger."""
        return COPIES[:1] if self.version == 1 else COPIES

    def append(self, folder: Path, **change: Any) -> None:
        """Commit a change, with the keys that :meth:`_apply` knows, and wait until it is on the disk."""
        rest = json.dumps({key: value for key, value in change.items() if value}, separators=(",", ":"))
        line = rest.encode()[1:] + b"\n"
        line = _HEAD % zlib.crc32(line) + line
        paths = [folder / name for name in (COPIES if change.get("attrs") else self.copies)]
        for path in paths:
            with path.open("ab") as ledger:
                ledger.truncate(self.size)  # Drops half a line that a killed run left.
                ledger.write(line)
        disk.sync(paths)
        self.size += len(line)
        self._apply(json.loads(line))

    def _apply(self, change: Json) -> None:
        added = [Entry.from_json(fields) for fields in change.get("add", ())]
        self.attrs = change.get("attrs", self.attrs)
        self.schemas |= change.get("schemas", {})
        self.notes |= change.get("notes", {})
        self.shard_rows |= change.get("shard_rows", {})
        if change.get("erased"):
            self.unerased = []
        for key in change.get("remove", ()):
            old = self.entries.pop(key)
            self.superseded |= {(rows.program, rows.first): old for rows in old.rows}
            self.unerased += old.rows
        for entry in added:
            self.entries[entry.key] = entry
            for rows in entry.rows:
                self.used_rows[rows.program] = max(self.used_rows.get(rows.program, 0), rows.stop)
        for path, reason in change.get("skipped", {}).items():
            if reason is None:
                self.skipped.pop(path, None)
            else:
                self.skipped[path] = reason

    def programs(self) -> dict[str, list[Rows]]:
        """Give each chirp program's rows. Both are in time order."""
        programs: dict[str, list[Rows]] = {}
        for entry in sorted(self.entries.values(), key=lambda entry: (entry.start, entry.key)):
            for rows in entry.rows:
                programs.setdefault(rows.program, []).append(rows)
        return programs

    def owners(self) -> dict[tuple[str, int], Entry]:
        """Give the unit to which rows belong, by their program and first row."""
        return {(rows.program, rows.first): entry for entry in self.entries.values() for rows in entry.rows}

    def schema(self, many: list[Rows]) -> Json:
        """Give the schema of one program's rows together."""
        names = dict.fromkeys(rows.schema for rows in many)
        return zarr_format.merge_schemas([self.schemas[name] for name in names])

    def arrays(self, many: list[Rows]) -> dict[str, Json]:
        """Give the metadata of their variables along time."""
        variables = self.schema(many)["variables"]
        return {name: variable["zarr"] for name, variable in variables.items() if "values" not in variable}

    def sharding(self, program: str, name: str, array: Json) -> Sharding:
        """Give the shards of a variable of format 2 that is not on time alone."""
        return Sharding(f"{program}/{name}", array, self.shard_rows[program])

    def root_attrs(self) -> Json:
        """Give the root attributes, with those that say which files the store was made from."""
        entries = self.entries.values()
        schemas = {rows.schema for entry in entries for rows in entry.rows}
        simulated = any(self.schemas[name]["attrs"].get("simulated") == "yes" for name in schemas)
        warnings = sorted({warning for entry in entries for warning in entry.warnings})
        return {
            **self.attrs,
            "source_files": json.dumps(sorted({file.path for entry in entries for file in entry.files})),
            "skipped_files": json.dumps(self.skipped, sort_keys=True),
            "warnings": json.dumps(coverage.warnings(entries, self.options) + warnings),
        } | ({"simulated": "yes"} if simulated else {})


def read_root(location: Location) -> Json | None:
    """Give the root's ``zarr.json``, or None if it is damaged or not an archive's."""
    try:
        root = json.loads(location.read(METADATA) or b"")
        if root["attributes"]["format"] != FORMAT:
            return None
    except (ValueError, KeyError, TypeError):
        return None
    _check_version(location, root["attributes"])
    return dict(root)


def _check_version(location: Location, attrs: Json) -> None:
    if attrs.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise StoreError(
            f"{location.name} has format version {attrs.get('format_version')}, but this release reads up to "
            f"version {FORMAT_VERSION}. Upgrade icefuzz_xr."
        )


def _no_store(location: Location, *, has_ledger: bool) -> StoreError:
    if has_ledger:
        return StoreError(
            f"{location.name}/{METADATA} is missing or damaged, and a store of format 1 keeps its options "
            "nowhere else. Restore it, or make a new store."
        )
    if not (location.path.exists() if isinstance(location, Folder) else location.read(METADATA)):
        return StoreError(
            f"There is no store at {location.name}. Check the path, or make it with `icefuzz classify`."
        )
    return StoreError(
        f"{location.name} is not a store made by `icefuzz classify` or process_archive. "
        "Name such a store or, to make one, a new or empty folder."
    )
