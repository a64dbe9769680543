"""What a store holds, told without reading its hours."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import StoreError
from ...fuzzy.memberships.membership_grids import fingerprint, open_memberships
from . import counts, zarr_format
from .entries import merged_spans, time_text
from .ledger import Ledger, read_root
from .location import Folder, locate
from .zarr_format import MEMBERSHIPS, METADATA

_SHOWN = 5


def is_archive(path: Path) -> bool:
    """Tell whether a folder is a store of ``process_archive``, sound or damaged."""
    return Ledger.exists(path) or read_root(Folder(path)) is not None


def inventory(store: Any, *, storage_options: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """List each stretch of profiles, usually an hour, that was made at once.

    Parameters
    ----------
    store, storage_options
        As for :func:`open_archive`.

    Returns
    -------
    pandas.DataFrame
        In time order: ``program``, ``start`` and ``stop`` (UTC, both included), ``n_profiles``, the
        ``release`` that made it, and a ``revision`` that changes whenever it is made again.

    Examples
    --------
    >>> import tempfile
    >>> from icefuzz_xr import archive, simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = simulate.write_lv0(simulate.spectra(radar=simulate.TINY, n_profiles=4), folder)
    ...     store = archive.process_archive(files, f"{folder}/habits.zarr", progress=False).store
    ...     inventory(store).n_profiles.tolist()
    [4]
    """
    lines = [
        (rows.program, entry.start, entry.stop, rows.stop - rows.first, entry.release, entry.revision)
        for entry in Ledger.read(locate(store, storage_options)).entries.values()
        for rows in entry.rows
    ]
    table = pd.DataFrame(lines, columns=["program", "start", "stop", "n_profiles", "release", "revision"])
    times = {
        name: table[name].to_numpy(np.int64).astype("M8[ms]").astype("M8[ns]") for name in ("start", "stop")
    }
    return table.assign(**times).sort_values(["start", "program"], ignore_index=True)


def describe_store(store: Any) -> str:
    """Sum up a store in a few lines."""
    ledger = Ledger.read(locate(store))
    attrs, entries, owners = ledger.root_attrs(), ledger.entries.values(), ledger.owners()
    lines = [
        f"Memberships {attrs['memberships']}, content {ledger.options['content']}, made from "
        f"{len(json.loads(attrs['source_files']))} {'simulated ' * ('simulated' in attrs)}file(s) by "
        "icefuzz_xr "
        + ", ".join(sorted({entry.release for entry in entries} or {attrs["icefuzz_xr_version"]}))
    ]
    for program, many in ledger.programs().items():
        spans = merged_spans(owners[program, rows.first] for rows in many)
        n_profiles = sum(rows.stop - rows.first for rows in many)
        lines.append(
            f"{program}: {n_profiles} profiles from {time_text(spans[0][0])} "
            f"to {time_text(spans[-1][1])}" + (f", with {len(spans) - 1} gap(s)" if len(spans) > 1 else "")
        )
    if entries and all(entry.counts for entry in entries):  # Release 0.1.0 counted nothing.
        lines += counts.lines(**counts.total(entry.counts for entry in entries))
    for label, texts in (
        ("Skipped", list(ledger.skipped.values())),
        ("Warning", json.loads(attrs["warnings"])),
    ):
        lines += [f"{label}: {text}" for text in texts[:_SHOWN]]
        lines += [f"{label}: {len(texts) - _SHOWN} more"] * (len(texts) > _SHOWN)
    if ledger.version == 1:
        lines.append("`icefuzz upgrade` converts it to format 2, which has checksums and fewer files.")
    head = f"{ledger.location.name}: an archive in format {ledger.version}"
    return "\n  ".join([head, *lines])


def stored_memberships(store: Any) -> xr.Dataset:
    """Give the grids with which a store was made, wherever it is."""
    ledger = Ledger.read(locate(store))
    try:
        members = json.loads(ledger.location.read(f"{MEMBERSHIPS}/{METADATA}") or b"")
        arrays = members["consolidated_metadata"]["metadata"]
        chunks = [f"{name}/{zarr_format.chunk_name([0] * len(a['shape']))}" for name, a in arrays.items()]
        names = [METADATA, *(f"{name}/{METADATA}" for name in arrays), *chunks]
        with tempfile.TemporaryDirectory(suffix=".zarr") as folder:
            for name, data in zip(
                names, ledger.location.read_all([f"{MEMBERSHIPS}/{n}" for n in names]), strict=True
            ):
                Path(folder, name).parent.mkdir(exist_ok=True)
                Path(folder, name).write_bytes(data or b"")
            grids = open_memberships(folder)
        if fingerprint(grids) == ledger.options["memberships"]:
            return grids
    except (ValueError, KeyError, TypeError, RuntimeError, StoreError):
        pass
    raise StoreError(
        f"{ledger.location.name}/{MEMBERSHIPS}, the store's own memberships, is damaged. Restore it, or run "
        "`icefuzz classify` with the same memberships."
    )
