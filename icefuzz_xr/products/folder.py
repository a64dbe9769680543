"""The folder of daily products: its list of finished days, and files that appear whole or not at all."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from ..errors import StoreError

FORMAT = "icefuzz_xr daily products"
FORMAT_VERSION = 1

INDEX = "index.html"
SUFFIXES = (".nc", ".png")
_LIST = "export.json"
_LOCK = ".export.lock"
_PARTIAL = ".export-partial"
_STEM = re.compile(r"\d{4}-\d\d-\d\d_[\w-]+", re.ASCII)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Day:
    """One day of one chirp program, as the folder lists it.

    Attributes
    ----------
    store, revision
        Digests of where the archive is, and of all that the files depend on.
    sizes
        Bytes of the netCDF file and of the quicklook.
    facts
        Labelled text for the index page.
    """

    date: str
    program: str
    store: str
    revision: str
    sizes: list[int]
    facts: dict[str, str]


class Folder:
    """A locked folder of products. ``days`` maps the files' common stem to what they hold."""

    def __init__(self, path: Path) -> None:
        self.path, self.days = path, _listed(path)
        for leftover in path.glob(f"*{_PARTIAL}"):
            leftover.unlink()
        self.days = {stem: day for stem, day in self.days.items() if self._sizes(stem) == day.sizes}
        self._save()

    def files(self, stem: str) -> list[Path]:
        """Give a day's netCDF file and quicklook."""
        return [self.path / f"{stem}{suffix}" for suffix in SUFFIXES]

    def add(self, stem: str, day: Day, write: Callable[[Path, Path], None]) -> None:
        """Have a day's files written aside, and put them in place."""
        netcdf, picture = self.files(stem)
        with _replacing(netcdf) as new_netcdf, _replacing(picture) as new_picture:
            write(new_netcdf, new_picture)
            # Unlisted while the two files may be of different revisions.
            if self.days.pop(stem, None):
                self._save()
        self.days[stem] = dataclasses.replace(day, sizes=self._sizes(stem))
        self._save()

    def remove(self, stem: str) -> None:
        """Delete a day's files."""
        for path in self.files(stem):
            path.unlink(missing_ok=True)
        del self.days[stem]
        self._save()

    def write_text(self, name: str, text: str) -> None:
        """Replace a file, unless it holds this text already."""
        path, content = self.path / name, text.encode("utf-8", "replace")
        if not path.exists() or path.read_bytes() != content:
            with _replacing(path) as new:
                new.write_bytes(content)

    def _sizes(self, stem: str) -> list[int]:
        return [path.stat().st_size for path in self.files(stem) if path.exists()]

    def _save(self) -> None:
        days = {stem: vars(day) for stem, day in sorted(self.days.items())}
        self.write_text(_LIST, json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION, "days": days}))


@contextlib.contextmanager
def locked(path: Path) -> Iterator[Folder]:
    """Open the folder, making it if need be, and keep other exports out of it."""
    import filelock

    if path.exists() and not path.is_dir():
        raise StoreError(f"{path} is a file. Give a folder for the daily products.")
    _listed(path)  # A folder that is refused gets no lock file either.
    path.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path / _LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise StoreError(f"{path} is locked: another export is writing to it. Wait until it ends.") from None
    try:
        yield Folder(path)
    finally:
        lock.release()


def _listed(path: Path) -> dict[str, Day]:
    """Read the list of days. If it is damaged, all days are made again; what is not ours is refused."""
    try:
        listed = json.loads((path / _LIST).read_bytes())
    except (FileNotFoundError, ValueError):
        listed = None
    is_ours = isinstance(listed, dict) and listed.get("format") == FORMAT
    if listed is not None and not is_ours:
        raise StoreError(f"{path / _LIST} was not written by an export. Give another folder.")
    if is_ours and listed.get("format_version") != FORMAT_VERSION:
        raise StoreError(
            f"{path} holds products of format {listed.get('format_version')}, and this release writes "
            f"{FORMAT_VERSION}. Upgrade icefuzz_xr, or give another folder."
        )
    index = path / INDEX
    if index.exists() and (page := index.read_bytes()) and FORMAT.encode() not in page:
        raise StoreError(f"{index} was not written by an export, and would be lost. Give another folder.")
    try:
        return {stem: Day(**day) for stem, day in listed["days"].items() if _STEM.fullmatch(stem)}
    except (AttributeError, KeyError, TypeError):
        return {}


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """Give a hidden file to write, which then reaches the disk and takes the place of ``path``."""
    partial = path.with_name(f".{path.name}{_PARTIAL}")
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
