"""A store of format 1 into format 2, with every value as it was.

The new store is made inside the old one's bookkeeping folder, by commits like any other. One change of the
root's metadata then makes it the one that counts, and its groups are moved up.
"""

from __future__ import annotations

import json
import os
import zlib
from pathlib import Path

import numpy as np

from ...errors import StoreError
from . import format_1, zarr_format
from .columns import open_column
from .disk import Drafts, writing
from .entries import Entry, Rows, hours_text, usual_spacing
from .ledger import Ledger
from .location import Folder
from .staging import StagedRows
from .writer import Store, local_path, locked
from .zarr_format import FORMAT_VERSION, LEDGER, MEMBERSHIPS, METADATA, ROWS, UPGRADE


def upgrade_archive(store: str | os.PathLike[str], *, progress: bool = True) -> bool:
    """Convert a store to the current format, which has checksums and a fifth of the files.

    It needs no radar files, but room for a second copy of the store until it ends. The store can be read
    meanwhile, and after a kill, from which a second call continues.

    Parameters
    ----------
    store
        The store's folder.
    progress
        Show a progress bar on standard error.

    Returns
    -------
    bool
        False if the store had the current format already.

    Raises
    ------
    StoreError
        If the store is in use, or damaged: checksums must not vouch for damaged hours.

    Examples
    --------
    >>> import tempfile
    >>> from icefuzz_xr import archive, simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = simulate.write_lv0(simulate.spectra(radar=simulate.TINY, n_profiles=4), folder)
    ...     upgrade_archive(archive.process_archive(files, f"{folder}/habits.zarr", progress=False).store)
    False
    """
    path = local_path(store)
    Ledger.read(Folder(path))
    with locked(path) as old:
        unfinished = old.ledger.version == 1 or not isinstance(old.ledger.location, Folder)
        old.begin()
        if old.ledger.version == 1:
            _copy(old, progress)
            root = old.ledger.root_attrs() | {"format_version": FORMAT_VERSION, "upgrading": True}
            drafts = Drafts(path, old.scratch)
            with writing(path):
                drafts.write({METADATA: json.dumps(zarr_format.group_metadata(root, {})).encode()})
                drafts.install()
                old.ledger = Ledger.read(Folder(path), thorough=True)
            old.begin()
    return unfinished


def _copy(old: Store, progress: bool) -> None:
    from tqdm import tqdm

    ledger, path = old.ledger, old.path / UPGRADE
    if old.damaged:
        raise _damaged(ledger, [ledger.entries[key] for key in old.damaged])
    with writing(path):
        (path / LEDGER).mkdir(parents=True, exist_ok=True)
    with Store(path) as new:
        new.begin(ledger.attrs | {"format_version": FORMAT_VERSION})
        new.spacing = usual_spacing(entry.start for entry in ledger.entries.values())
        # A run may have changed the old store since an earlier attempt.
        revisions = {entry.revision for entry in ledger.entries.values()}
        new.commit(
            [], {*new.damaged, *(e.key for e in new.ledger.entries.values() if e.revision not in revisions)}
        )
        left = [entry for key, entry in ledger.entries.items() if key not in new.ledger.entries]
        for entry in tqdm(sorted(left, key=lambda entry: entry.start), unit="unit", disable=not progress):
            new.commit([(entry, [_stage(ledger, entry, rows, new.scratch) for rows in entry.rows])], [])
        new.note_skipped(dict.fromkeys(new.ledger.skipped) | ledger.skipped)
        grids = old.path / MEMBERSHIPS
        files = (file for file in sorted(grids.rglob("*")) if file.is_file())
        checksums = {file.relative_to(grids).as_posix(): zlib.crc32(file.read_bytes()) for file in files}
        new.note(ledger.notes | {"memberships": checksums})


def _stage(ledger: Ledger, entry: Entry, rows: Rows, scratch: Path) -> StagedRows:
    staged = StagedRows(scratch, rows.program, ledger.schemas[rows.schema])
    for name, array in ledger.arrays([rows]).items():
        if zarr_format.is_series(array):
            staged.series[name] = open_column(ledger, name, array, [rows]).read(
                [np.arange(rows.first, rows.stop)]
            )
            continue
        axis = array["dimension_names"].index("time")
        for chunk in sorted(format_1.chunks_of_rows(array, rows.first, rows.stop), key=lambda c: c[axis]):
            data = ledger.location.read(format_1.file(rows.program, name, chunk))
            if data is not None:
                if zarr_format.decode(array, data) is None:
                    raise _damaged(ledger, [entry])
                staged.add(name, (*chunk[:axis], chunk[axis] - rows.first // ROWS, *chunk[axis + 1 :]), data)
    return staged


def _damaged(ledger: Ledger, entries: list[Entry]) -> StoreError:
    return StoreError(
        f"{ledger.location.name} is damaged at {hours_text(entries)}, so it stays in format 1. Run "
        "`icefuzz verify` on it, which says how to mend it, and upgrade it then."
    )
