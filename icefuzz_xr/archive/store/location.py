"""Where a store is read from: a folder, a URL or a zarr store."""

from __future__ import annotations

import abc
import functools
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from ...errors import InputError, StoreError

_REQUESTS_AT_ONCE = 16


class Location(abc.ABC):
    """The files of a store, by their names below it. ``name`` is what messages call the store."""

    name: str

    @abc.abstractmethod
    def read(self, file: str, start: int = 0, stop: int | None = None) -> bytes | None:
        """Give a file's bytes, or as many of those from ``start`` to ``stop`` as it has. None if missing."""

    def read_all(self, files: Sequence[str]) -> list[bytes | None]:
        """Read several whole files."""
        return [self.read(file) for file in files]


def locate(store: Any, storage_options: Mapping[str, Any] | None = None) -> Location:
    """Make sense of what a user gives as a store."""
    if isinstance(store, Location):
        return store
    if isinstance(store, str) and "://" in store:
        return _Remote(store.rstrip("/"), storage_options)
    if storage_options:
        raise InputError(f"storage_options apply to a URL, but the store is {store!r}.")
    if isinstance(store, str | os.PathLike):
        return Folder(Path(store).expanduser().resolve())
    import zarr.abc.store
    import zarr.storage

    if not isinstance(store, zarr.abc.store.Store | zarr.storage.StorePath):
        raise InputError(f"store must be a folder, a URL or a zarr store, not a {type(store).__name__}.")
    return _Remote(store, None)


class Folder(Location):
    """A store on a file system."""

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, str(path)

    def read(self, file: str, start: int = 0, stop: int | None = None) -> bytes | None:
        try:
            with (self.path / file).open("rb") as opened:
                opened.seek(start)
                return opened.read(-1 if stop is None else stop - start)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None
        except OSError as error:
            raise StoreError(f"Cannot read {self.path / file}: {error.strerror or error}.") from error

    def sizes(self, folder: str) -> dict[str, int]:
        """Give the size of each chunk file in an array's folder."""
        try:
            with os.scandir(self.path / folder) as found:
                return {f"{folder}/{f.name}": f.stat().st_size for f in found if f.name.startswith("c.")}
        except FileNotFoundError:
            return {}


class Overlay(Location):
    """A store whose files are being moved up from a folder inside it, and may be in either place."""

    def __init__(self, store: Location, folder: str) -> None:
        self._store, self._folder, self.name = store, folder, store.name

    def read(self, file: str, start: int = 0, stop: int | None = None) -> bytes | None:
        data = self._store.read(f"{self._folder}/{file}", start, stop)
        return self._store.read(file, start, stop) if data is None else data


class _Remote(Location):
    def __init__(self, store: Any, storage_options: Mapping[str, Any] | None) -> None:
        import zarr.storage

        self.name = str(store)
        if isinstance(store, str):
            try:
                store = zarr.storage.FsspecStore.from_url(store, dict(storage_options or {}), read_only=True)
            except (ImportError, ValueError) as error:
                raise StoreError(
                    f"Cannot open {self.name}: {error}. HTTP needs `pip install 'fsspec[http]'`, and S3 "
                    "`pip install s3fs`."
                ) from error
        is_path = isinstance(store, zarr.storage.StorePath)
        self._store = store if is_path else self._wait(zarr.storage.StorePath.open(store, ""), self.name)

    @staticmethod
    def _wait(request: Any, what: str) -> Any:
        import asyncio

        try:
            return asyncio.run_coroutine_threadsafe(request, _zarr_loop(os.getpid())).result()
        except Exception as error:  # Each protocol has errors of its own.
            if getattr(error, "status", None) == 416:  # HTTP's answer where the file ends before the range.
                return None
            raise StoreError(f"Cannot read {what}: {type(error).__name__}: {error}") from error

    def read(self, file: str, start: int = 0, stop: int | None = None) -> bytes | None:
        from zarr.abc.store import RangeByteRequest

        request = (self._store / file).get(byte_range=None if stop is None else RangeByteRequest(start, stop))
        found = self._wait(request, f"{self.name}/{file}")
        if found is None:
            return None
        data = found.to_bytes()
        # A simple web server ignores the range, and sends the whole file.
        return data[start:stop] if stop is None or len(data) > stop - start else data

    def read_all(self, files: Sequence[str]) -> list[bytes | None]:
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(self.read, files))


@functools.cache
def _zarr_loop(process: int) -> Any:
    """Find the event loop on which zarr calls its stores: their connections work on no other."""
    import asyncio

    import zarr.storage

    loops = []

    class Probe(zarr.storage.MemoryStore):
        async def set(self, *_: Any, **__: Any) -> None:
            loops.append(asyncio.get_running_loop())

    zarr.create_group(Probe(), zarr_format=3)
    return loops[0]
