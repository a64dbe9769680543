"""Results on disk, for the commands that show them: a store, or Datasets saved as netCDF or zarr."""

from __future__ import annotations

import glob
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from ..archive import open_archive
from ..archive.store.contents import is_archive, stored_memberships
from ..errors import InputError
from ..fuzzy.memberships.samples import UNREADABLE

_CLASSES = {"habit", "dominant_habit", "share"}
#: Profiles in a chunk. netCDF files may have no chunks of their own, and would then be read whole.
_PROFILES = 64


def open_results(sources: Sequence[str]) -> tuple[xr.DataTree, xr.Dataset | None] | None:
    """Open a store with its memberships, or saved classes lazily. Give None for anything else."""
    first = Path(sources[0]).expanduser()
    if len(sources) == 1 and (
        "://" in sources[0] or is_archive(first) or (first.suffix == ".zarr" and not first.exists())
    ):
        return open_archive(sources[0]), stored_memberships(sources[0])
    parts: list[xr.Dataset] = []
    for path in (path for source in sources for path in _paths(source)):
        found = _saved_classes(path)
        if not found and parts:
            raise InputError(f"{path} holds no classes, unlike the files before it. Leave it out.")
        if not found:
            return None
        parts += found
    return (xr.DataTree.from_dict({str(k): ds for k, ds in enumerate(parts)}), None) if parts else None


def _is_zarr(path: Path) -> bool:
    return any((path / name).exists() for name in ("zarr.json", ".zgroup"))


def _paths(source: str) -> list[Path]:
    """Give the files of a pattern, or the netCDF files in a folder, such as one of daily files."""
    path = Path(source).expanduser()
    if not path.exists():
        return sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
    return sorted(path.rglob("*.nc")) if path.is_dir() and not _is_zarr(path) else [path]


def _saved_classes(path: Path) -> list[xr.Dataset]:
    """Give the groups of a file that hold classes."""
    options = {"engine": "zarr", "consolidated": False} if _is_zarr(path) else {"engine": "netcdf4"}
    try:
        tree = xr.open_datatree(path, **options)  # type: ignore[arg-type]
    except UNREADABLE:
        return []
    found = [node.to_dataset() for node in tree.subtree if _CLASSES & set(node.data_vars)]
    if not found:
        tree.close()
    return [ds.chunk({"time": _PROFILES} if "time" in ds.dims else {}) for ds in found]
