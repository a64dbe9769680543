"""The one writer of a store: it holds the lock, commits what workers have staged, and repairs after a kill.

A commit moves chunks to rows beyond the arrays' present shape, where no reader looks, and then appends to the
ledger. Publishing shows the new rows to plain zarr readers, and erases the superseded ones.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import math
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import xarray as xr

from ...errors import StoreError
from ...metadata import VARIABLES
from ...version import __version__
from . import time_variables, zarr_format
from .ledger import Entry, Ledger, Segment
from .staging import Staged, writing
from .zarr_format import LEDGER, MEMBERSHIPS, METADATA, ROWS, SERIES_ROWS, Json

_LOCK = "icefuzz.lock"
_PROGRAM = re.compile(r"(Ka|W|KaW)_[0-9a-f]+")
_LEDGER_ARRAY = zarr_format.array_metadata(
    [], [], [], "uint8", 0, {"long_name": "placeholder whose folder holds the record of processed files"}
)


@contextlib.contextmanager
def open_for_writing(path: Path, options: Json, attrs: Json, grids: xr.Dataset) -> Iterator[Store]:
    """Lock the store at ``path``, making it if need be, and leave it published."""
    import filelock

    if not _is_unused(path):
        zarr_format.read_root(path)
    with writing(path):
        (path / LEDGER).mkdir(parents=True, exist_ok=True)
        # The system frees this lock when its process dies, however it dies.
        lock = filelock.FileLock(path / LEDGER / _LOCK, timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise StoreError(
                f"{path} is locked: another run is writing to it. Wait until it ends, or use another store."
            ) from None
    try:
        with writing(path):
            store = Store(path, options, attrs, grids)
        try:
            yield store
        except BaseException:
            store.abandon()
            raise
        store.close()
    finally:
        lock.release()


def _is_unused(path: Path) -> bool:
    """Tell whether nothing is there, or only what a run left that was killed while making the store."""
    if not path.is_dir():
        return not path.exists()
    names = [child.name for child in path.iterdir()]
    if names == [LEDGER] and (path / LEDGER).is_dir():
        ledger = Ledger.location(path)
        inside = {child.name for child in ledger.parent.iterdir()}
        ours = inside <= {_LOCK, METADATA, ledger.name, "staging", MEMBERSHIPS}
        return ours and not (ledger.exists() and ledger.stat().st_size)
    return not names


class Store:
    """A locked store. Use :func:`open_for_writing`."""

    def __init__(self, path: Path, options: Json, attrs: Json, grids: xr.Dataset) -> None:
        self.path, self.grids = path, path / LEDGER / MEMBERSHIPS
        new = _is_unused(path)
        if new:
            Ledger.location(path).touch()
        self._attrs = {} if new else zarr_format.read_root(path)
        self.ledger = Ledger(path)
        if self.ledger.entries:
            _check_options(path, json.loads(self._attrs["options"]), options)
        else:
            self._attrs |= {
                "format": zarr_format.FORMAT,
                "format_version": zarr_format.FORMAT_VERSION,
                **attrs,
            }
            self._attrs |= {"icefuzz_xr_version": __version__, "options": json.dumps(options, sort_keys=True)}
        self._superseded: list[Segment] = []
        self._written: dict[Path, bytes] = {}
        self._unpublished = not self.ledger.entries
        self._next_publication = 0.0
        interrupted = self._start_run()
        if not self.ledger.entries:
            self._save_grids(grids)
        if interrupted and not new:
            self._repair()
        self.publish()

    def _save_grids(self, grids: xr.Dataset) -> None:
        self._remove(self.grids)
        for name, data in zarr_format.small_store(grids).items():
            (self.grids / name).parent.mkdir(parents=True, exist_ok=True)
            (self.grids / name).write_bytes(data)

    def _start_run(self) -> bool:
        """Make this run's staging folder, and tell whether an interrupted run has left its own."""
        staging = self.path / LEDGER / "staging"
        staging.mkdir(exist_ok=True)
        interrupted = [folder for folder in staging.iterdir() if folder.is_dir()]
        for folder in interrupted:
            _empty(folder)
        self.run_folder = staging / uuid.uuid4().hex
        self.run_folder.mkdir()
        for folder in interrupted:
            # Tasks of a killed client may still run. Without their folder they can write nothing.
            shutil.rmtree(folder.rename(staging / uuid.uuid4().hex), ignore_errors=True)
        return bool(interrupted)

    def commit(self, results: Sequence[tuple[Entry, Sequence[Staged]]], replaces: Iterable[str]) -> None:
        """Add units, whose entries have no segments yet, and remove those they supersede, all or nothing."""
        with writing(self.path):
            used, schemas, entries, edits = dict(self.ledger.used_rows), {}, [], time_variables.Edits()
            for entry, parts in results:
                segments = []
                for part in parts:
                    name = hashlib.sha256(json.dumps(part.schema).encode()).hexdigest()[:12]
                    if name not in self.ledger.schemas:
                        schemas[name] = part.schema
                    first = math.ceil(used.get(part.program, 0) / ROWS) * ROWS
                    used[part.program] = first + len(part.series["time"])
                    segments.append(Segment(part.program, name, first, used[part.program]))
                    self._move_in(part, first, edits)
                entries.append(vars(entry) | {"segments": segments})
            self._replace(edits.files())
            old = [self.ledger.entries[key] for key in sorted(replaces) if key in self.ledger.entries]
            self.ledger.append(schemas=schemas, remove=[entry.key for entry in old], add=entries)
        self._superseded += [segment for entry in old for segment in entry.segments]
        self._unpublished = True
        if time.monotonic() >= self._next_publication:
            self.publish()

    def note_skipped(self, reasons: Mapping[str, str | None]) -> None:
        """Record why files are skipped or, with None, that they no longer are."""
        changed = {
            path: reason for path, reason in reasons.items() if self.ledger.skipped.get(path) != reason
        }
        if changed:
            with writing(self.path):
                self.ledger.append(skipped=changed)
            self._unpublished = True

    def _move_in(self, part: Staged, first: int, edits: time_variables.Edits) -> None:
        group = self.path / part.program
        arrays = {name: entry["zarr"] for name, entry in part.schema["variables"].items()}
        group.mkdir(exist_ok=True)
        for name in set(arrays).difference(os.listdir(group)):  # noqa: PTH208
            (group / name).mkdir()
        for name, index in part.chunks:
            place = list(index)
            place[arrays[name]["dimension_names"].index("time")] += first // ROWS
            os.replace(part.file(name, index), f"{group}/{name}/{zarr_format.chunk_name(place)}")  # noqa: PTH105
        Path(part.folder).rmdir()
        for name, values in part.series.items():
            edits.put(group / name, arrays[name], first, values)

    def publish(self) -> None:
        """Make the zarr metadata agree with the ledger, and erase the rows that it no longer lists."""
        if not self._unpublished:
            return
        began = time.monotonic()
        programs, edits, stale = self.ledger.programs(), time_variables.Edits(), []
        with writing(self.path):
            for segment in self._superseded:
                for folder, array in self._arrays(segment.program, [segment]):
                    if zarr_format.is_series(array):
                        edits.blank(folder, array, segment.first, segment.stop)
                    else:
                        stale += [
                            folder / name
                            for name in zarr_format.chunks_of_rows(array, segment.first, segment.stop)
                        ]
            changed = {
                p: data for p, data in self._metadata(programs).items() if self._written.get(p) != data
            }
            self._replace(edits.files() | changed)
            self._written |= changed
            for path in stale:
                path.unlink(missing_ok=True)
            if self._superseded:
                self._prune(programs)
        self._superseded, self._unpublished = [], False
        # The list of source files grows with the store; this keeps its cost to a twentieth of the run.
        self._next_publication = began + 20 * (time.monotonic() - began)

    def _metadata(self, programs: Mapping[str, list[Segment]]) -> dict[Path, bytes]:
        """Give every file that is not a chunk along time, with the root's last."""
        files, nodes = {}, {LEDGER: _LEDGER_ARRAY}
        for program, segments in programs.items():
            schema, rows = self.ledger.schema(segments), max(segment.stop for segment in segments)
            arrays = {
                name: zarr_format.with_rows(entry["zarr"], rows)
                for name, entry in schema["variables"].items()
            }
            for name, entry in schema["variables"].items():
                if "values" in entry:
                    chunk = zarr_format.chunk_name([0] * len(entry["zarr"]["shape"]))
                    files[self.path / program / name / chunk] = zarr_format.encode(
                        entry["zarr"], entry["values"]
                    )
            nodes |= {f"{program}/{name}": array for name, array in arrays.items()}
            nodes[program] = zarr_format.group_metadata(schema["attrs"], arrays)
        flat = {
            name: zarr_format.group_metadata(node["attributes"], {}) if name in programs else node
            for name, node in nodes.items()
        }
        nodes[""] = zarr_format.group_metadata(self._attrs | self.ledger.provenance(), flat)
        return files | {
            self.path / name / METADATA: json.dumps(node).encode() for name, node in nodes.items()
        }

    def _replace(self, files: Mapping[Path, bytes]) -> None:
        """Write all files aside before renaming any, so that a full disk changes none."""
        aside = {path: self.run_folder / str(number) for number, path in enumerate(files)}
        for path, data in files.items():
            aside[path].write_bytes(data)
        for path, temporary in aside.items():
            temporary.replace(path)

    def _arrays(self, program: str, segments: list[Segment]) -> list[tuple[Path, Json]]:
        """Give the folder and metadata of each of these segments' variables along time."""
        variables = self.ledger.schema(segments)["variables"].items()
        return [
            (self.path / program / name, entry["zarr"]) for name, entry in variables if "values" not in entry
        ]

    def _prune(self, programs: Mapping[str, list[Segment]]) -> None:
        """Remove the groups and variables that no unit has any longer, but nothing that is not ours."""
        for group in list(self.path.iterdir()):
            if group.name in programs:
                for name in VARIABLES.keys() - self.ledger.schema(programs[group.name])["variables"].keys():
                    self._remove(group / name)
            elif _PROGRAM.fullmatch(group.name):
                self._remove(group)

    def _remove(self, folder: Path) -> None:
        if folder.exists():
            shutil.rmtree(folder.rename(self.run_folder / uuid.uuid4().hex))
            self._written.clear()

    def _repair(self) -> None:
        """Publish, and remove all that an interrupted run left and the ledger does not list."""
        programs, edits, stale = self.ledger.programs(), time_variables.Edits(), []
        for program, segments in programs.items():
            for folder, array in self._arrays(program, segments):
                stale += _unlisted_chunks(folder, array, segments)
                if zarr_format.is_series(array):
                    for first, stop in _gaps(segments):
                        edits.blank(folder, array, first, stop)
        self._replace(edits.files())
        self._unpublished = True
        self.publish()
        for path in stale:
            path.unlink()
        self._prune(programs)

    def close(self) -> None:
        """End the run cleanly."""
        self.publish()
        shutil.rmtree(self.run_folder, ignore_errors=True)

    def abandon(self) -> None:
        """Free the space of unfinished work, publish if possible, and leave the rest to the next run."""
        with contextlib.suppress(OSError, StoreError):
            _empty(self.run_folder)
            self.ledger = Ledger(self.path)  # An interrupt may have come between the file and its copy here.
            self.publish()
        with contextlib.suppress(OSError):
            self.run_folder.rename(self.run_folder.with_name(uuid.uuid4().hex))


def _unlisted_chunks(folder: Path, array: Json, segments: Sequence[Segment]) -> list[Path]:
    """Find the chunks that hold no row of these segments."""
    axis = array["dimension_names"].index("time")
    size = zarr_format.chunk_shape(array)[axis]
    live = {number for s in segments for number in range(s.first // size, math.ceil(s.stop / size))}
    names = [name for name in os.listdir(folder) if name.startswith("c.")]  # noqa: PTH208
    return [folder / name for name in names if int(name.split(".")[1 + axis]) not in live]


def _gaps(segments: Sequence[Segment]) -> Iterator[tuple[int, int]]:
    """Give the rows before and between the segments, and after them to the end of their chunk."""
    edges = sorted(row for segment in segments for row in (segment.first, segment.stop))
    end = math.ceil(edges[-1] / SERIES_ROWS) * SERIES_ROWS
    return zip([0, *edges[1::2]], [*edges[::2], end], strict=True)


def _empty(folder: Path) -> None:
    for child in folder.iterdir():
        if child.is_dir():
            shutil.rmtree(child, ignore_errors=True)
        else:
            child.unlink()


def _check_options(path: Path, stored: Json, given: Json) -> None:
    """Refuse to mix results. An option that a later release adds is not in older stores, and passes."""
    differences = [
        f"{name}={stored[name]!r} (now {value!r})"
        for name, value in json.loads(json.dumps(given)).items()
        if stored.get(name, value) != value
    ]
    if differences:
        raise StoreError(
            f"{path} was made with other options: {', '.join(differences)}. "
            "Use the store's options, or name a new store."
        )
