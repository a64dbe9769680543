"""Changes to files that a kill, a full disk or a power cut leaves either done or not done."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ...errors import StoreError

#: File systems serve waiting syncs together, which is many times faster than one after the other.
_SYNC_THREADS = 16


@contextlib.contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """Tell a failure to write apart from a bad input file."""
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"Cannot write to {path}: {error.strerror or error}. Check that the disk has space and that the "
            "client and every worker can write there, then run again; what is finished is kept."
        ) from error


def sync(paths: Iterable[Path]) -> None:
    """Wait until these files, or the names in these folders, are on the disk."""
    with ThreadPoolExecutor(_SYNC_THREADS) as pool:
        list(pool.map(_sync, paths))


def _sync(path: Path) -> None:
    folder = path.is_dir()
    if folder and sys.platform == "win32":  # It cannot open a folder.
        return
    descriptor = os.open(path, os.O_RDONLY if folder else os.O_RDWR)
    try:
        os.fsync(descriptor)
        if sys.platform == "darwin":  # Its fsync stops at the drive's cache.
            import fcntl

            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some network file systems have no such call.
            raise
    finally:
        os.close(descriptor)


def discard(folder: Path, scratch: Path) -> None:
    """Remove a folder so that it is never seen half empty."""
    if folder.exists():
        shutil.rmtree(folder.rename(scratch / uuid.uuid4().hex), ignore_errors=True)


class Drafts:
    """New versions of files below ``root``. All are written aside first, so a full disk changes none."""

    def __init__(self, root: Path, scratch: Path) -> None:
        self.root, self.scratch = root, scratch
        self.files: dict[str, Path] = {}

    def new(self, name: str) -> Path:
        """Give the place at which to write the file ``name``."""
        self.files[name] = self.scratch / uuid.uuid4().hex
        return self.files[name]

    def write(self, contents: dict[str, bytes]) -> None:
        """Draft these files."""
        for name, data in contents.items():
            self.new(name).write_bytes(data)

    def install(self) -> None:
        """Put the files in place, in the order in which they were drafted, and on the disk."""
        parents = {parent for name in self.files for parent in Path(name).parents}
        folders = sorted(self.root / parent for parent in parents)
        for folder in folders:
            if not folder.is_dir():
                folder.mkdir()
        sync(self.files.values())
        for name, draft in self.files.items():
            draft.replace(self.root / name)
        sync(folders)
