"""The one writer of a store: it holds the lock, commits what workers have staged, and repairs.

A commit puts files on the disk where no reader looks, and then appends to the ledger. Publishing shows the
new rows to plain zarr readers, and erases the superseded ones.
"""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import shutil
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import InputError, StoreError
from . import damage, disk, plain_view
from .disk import Drafts, writing
from .entries import Entry
from .ledger import COPIES, Ledger, read_root
from .location import Folder, Overlay
from .placing import Placer
from .staging import StagedRows
from .zarr_format import FORMAT, FORMAT_VERSION, LEDGER, MEMBERSHIPS, METADATA, STAGING, UPGRADE, Json

_LOCK = f"{LEDGER}/icefuzz.lock"


def local_path(store: Any) -> Path:
    """Give the folder of a store that is to be written."""
    if not isinstance(store, str | os.PathLike) or "://" in str(store):
        raise InputError(f"store must be a path on a file system that all workers share, not {store!r}.")
    return Path(store).expanduser().resolve()


def is_unused(path: Path) -> bool:
    """Tell whether nothing is there, or only what a run left that was killed while making the store."""
    if not path.is_dir():
        return not path.exists()
    names = [child.name for child in path.iterdir()]
    if names == [LEDGER] and (path / LEDGER).is_dir():
        inside = {f"{LEDGER}/{child.name}" for child in (path / LEDGER).iterdir()}
        ours = inside <= {_LOCK, f"{LEDGER}/{METADATA}", STAGING, MEMBERSHIPS, *COPIES}
        return ours and not any(b"\n" in (Folder(path).read(name) or b"") for name in COPIES)
    return not names


@contextlib.contextmanager
def locked(path: Path, *, new: bool = False) -> Iterator[Store]:
    """Lock the store at ``path``, making its folder if need be, and leave it published.

    With ``new``, the caller has counted on an empty store, and another run must not have filled it since.
    """
    import filelock

    if not is_unused(path) and read_root(Folder(path)) is None:
        Ledger.read(Folder(path), thorough=True)  # Refuses a foreign folder before anything is put in it.
    with writing(path):
        (path / LEDGER).mkdir(parents=True, exist_ok=True)
        # The system frees this lock when its process dies, however it dies.
        lock = filelock.FileLock(path / _LOCK, timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise StoreError(
                f"{path} is locked: another run is writing to it. Wait until it ends, or use another store."
            ) from None
    try:
        with Store(path) as store:
            if new and store.ledger.is_bound:
                raise StoreError(f"{path} has just been made by another run. Run again to continue it.")
            yield store
    finally:
        lock.release()


class Store:
    """A store that nobody else writes to. Nothing in it changes before :meth:`begin`.

    Attributes
    ----------
    scratch
        The folder in which this run and its workers prepare files.
    damaged
        The missing or cut files of each unit, by its key, as found by :meth:`begin`.
    spacing
        The usual time [ms] from one unit to the next, for the size of a new program's shards.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.scratch = path, path / STAGING / uuid.uuid4().hex
        self.ledger = Ledger(Folder(path)) if is_unused(path) else Ledger.read(Folder(path), thorough=True)
        self.damaged: dict[str, list[str]] = {}
        self.spacing: float | None = None
        self._written: dict[str, bytes | None] = {}
        self._begun = self._unpublished = False
        self._next_publication = 0.0

    def __enter__(self) -> Store:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if not self._begun:
            return
        if kind is None:
            self.publish()
            with writing(self.path):
                disk.discard(self.scratch, self.scratch.parent)
            return
        with contextlib.suppress(OSError, StoreError):
            self._clear_staging()  # Frees the space of unfinished work. The empty folder marks the run.
            # An interrupt may have come between the ledger's file and its copy here.
            self.ledger, self._unpublished = Ledger.read(Folder(self.path), thorough=True), True
            if not isinstance(self.ledger.location, Overlay):
                self._mend_ledger()
                self.publish()

    def begin(self, attrs: Json | None = None, grids: Mapping[str, bytes] | None = None) -> None:
        """Mend what can be mended without radar files, and find the rest of the damage.

        ``attrs`` are those of a store that holds nothing yet. ``grids`` are the files of its memberships.
        """
        if self.ledger.is_short:
            self._refuse_to_lose_hours()
        with writing(self.path):
            if isinstance(self.ledger.location, Overlay):
                self._move_upgrade_in()
            interrupted = self._clear_staging()
            is_new = attrs is not None and not self.ledger.is_bound
            if self.ledger.attrs:
                self._mend_ledger()
            change: Json = {}
            if attrs is not None and is_new:
                attrs = {"format": FORMAT, "format_version": FORMAT_VERSION, **attrs}
                change["attrs"] = attrs if attrs != self.ledger.attrs or not self.ledger.size else None
            elif self.ledger.version > 1 and not self.ledger.size:
                change["attrs"] = self.ledger.attrs
            if grids is not None and (any(change.values()) or damage.in_memberships(self.ledger)):
                change["notes"] = {"memberships": self._save_grids(grids, replace=is_new)}
            if any(change.values()):
                self.ledger.append(self.path, **change)
                self._mend_ledger()  # An empty store of format 1 has just got its second copy.
                disk.sync([self.path / LEDGER, self.path, self.path.parent])
            self._begun = self._unpublished = True
            self.damaged, untidy = damage.find(self.ledger, quick=True)
        self.publish(everywhere=interrupted or bool(untidy) or self.ledger.is_short)
        self.ledger.is_short = False

    def _refuse_to_lose_hours(self) -> None:
        """Go on from a cut ledger only if the hours that it has lost can be made again."""
        root = read_root(Folder(self.path)) or {"attributes": {}}
        listed = {file.path for entry in self.ledger.entries.values() for file in entry.files}
        lost = set(json.loads(root["attributes"].get("source_files", "[]"))) - listed
        if gone := sorted(path for path in lost if not Path(path).exists()):
            raise StoreError(
                f"{self.path / COPIES[0]} is missing or damaged, and the hours that it no longer lists "
                f"cannot be made again without {len(gone)} file(s) such as {gone[0]}. Restore either."
            )

    def _mend_ledger(self) -> None:
        folder, drafts = Folder(self.path), Drafts(self.path, self.scratch)
        sound = folder.read(self.ledger.source, 0, self.ledger.size) or b""
        drafts.write({name: sound for name in self.ledger.copies if folder.read(name) != sound})
        drafts.install()

    def _save_grids(self, grids: Mapping[str, bytes], *, replace: bool) -> dict[str, int]:
        if replace:
            disk.discard(self.path / MEMBERSHIPS, self.scratch)
        drafts = Drafts(self.path, self.scratch)
        drafts.write({f"{MEMBERSHIPS}/{name}": data for name, data in grids.items()})
        drafts.install()
        return {name: zlib.crc32(data) for name, data in grids.items()}

    def _clear_staging(self) -> bool:
        """Give this run an empty scratch folder, and tell whether an interrupted one has left its own."""
        staging = self.scratch.parent
        staging.mkdir(exist_ok=True)
        left = [folder for folder in staging.iterdir() if folder.is_dir()]
        for folder in left:
            for child in folder.iterdir():  # First, as the disk may be too full for a new folder.
                shutil.rmtree(child, ignore_errors=True) if child.is_dir() else child.unlink(missing_ok=True)
        self.scratch = staging / uuid.uuid4().hex
        self.scratch.mkdir()
        for folder in left:
            disk.discard(folder, staging)  # Tasks of a killed client may still run, but now write nothing.
        disk.sync([staging])  # So that the next run knows of a power cut.
        return bool(left)

    def _move_upgrade_in(self) -> None:
        """Swap the groups and the ledger for those of a finished upgrade. Readers look in both places."""
        upgrade, old = self.path / UPGRADE, self.scratch
        old.mkdir(parents=True, exist_ok=True)
        for name in (*self.ledger.programs(), *COPIES):
            if (upgrade / name).exists():
                if (self.path / name).is_dir():
                    (self.path / name).rename(old / name)
                (upgrade / name).replace(self.path / name)
        disk.sync([self.path, self.path / LEDGER])
        if upgrade.exists():
            upgrade.rename(old / "rest")
        self.ledger.location = Folder(self.path)

    def commit(self, results: Sequence[tuple[Entry, Sequence[StagedRows]]], replaces: Iterable[str]) -> None:
        """Add units, whose entries have no rows yet, and remove those they supersede, all or nothing."""
        old = sorted(key for key in replaces if key in self.ledger.entries)
        drafts = Drafts(self.path, self.scratch)
        placer = Placer(self.ledger, drafts, {*old, *self.damaged}, self.spacing)
        with writing(self.path):
            added = [
                dataclasses.replace(entry, rows=tuple(placer.place(entry, rows) for rows in staged)).as_json()
                for entry, staged in results
            ]
            placer.finish()
            drafts.install()
            self._append(schemas=placer.schemas, shard_rows=placer.shard_rows, remove=old, add=added)
        for _, staged in results:
            for rows in staged:
                shutil.rmtree(rows.folder, ignore_errors=True)
        for key in old:
            self.damaged.pop(key, None)
        if time.monotonic() >= self._next_publication:
            self.publish()

    def note(self, notes: Json) -> None:
        """Keep these for later runs."""
        notes = json.loads(json.dumps(notes))
        self._append(
            notes={name: note for name, note in notes.items() if self.ledger.notes.get(name) != note}
        )

    def note_skipped(self, reasons: Mapping[str, str | None]) -> None:
        """Record why files are skipped or, with None, that they no longer are."""
        known = self.ledger.skipped
        self._append(skipped={path: reason for path, reason in reasons.items() if known.get(path) != reason})

    def _append(self, **change: Any) -> None:
        if any(change.values()):
            with writing(self.path):
                self.ledger.append(self.path, **change)
            self._unpublished = True

    def publish(self, *, everywhere: bool = False) -> None:
        """Make the zarr metadata agree with the ledger, and erase the rows that it does not list."""
        if not self._unpublished:
            return
        began, folder, drafts = time.monotonic(), Folder(self.path), Drafts(self.path, self.scratch)
        with writing(self.path):
            stale = plain_view.erase(self.ledger, drafts, everywhere=everywhere)
            files = plain_view.metadata(self.ledger)
            known = {name: self._written.get(name) or folder.read(name) for name in files}
            drafts.write({name: data for name, data in files.items() if data != known[name]})
            drafts.install()
            self._written = dict(files)
            for name in stale:
                (self.path / name).unlink(missing_ok=True)
            if self.ledger.unerased or everywhere:
                plain_view.prune(self.ledger, drafts)
            if self.ledger.unerased:
                disk.sync(filter(Path.exists, {(self.path / name).parent for name in stale} | {self.path}))
                self.ledger.append(self.path, erased=True)
        self._unpublished = False
        # The list of source files grows with the store; this keeps its cost to a twentieth of the run.
        self._next_publication = began + 20 * (time.monotonic() - began)
