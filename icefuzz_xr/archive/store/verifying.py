"""Checking every file of a store against its ledger."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any

from . import damage, plain_view
from .entries import Entry, merged_spans, time_text
from .ledger import Ledger
from .location import locate
from .writer import local_path, locked
from .zarr_format import METADATA

_SHOWN = 20
_MEMBERS = "consolidated_metadata"


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Verdict:
    """What :func:`verify_archive` returns. Printing it says what to do.

    Attributes
    ----------
    store, format_version, n_profiles
        What was checked.
    damaged
        Each damaged period, as ``"START/STOP"`` for ``redo``, with its damaged files.
    dropped
        Whether those periods were taken out of the store.
    other_files
        Damaged or outdated files that hold no hour's data, and that the next run writes anew.
    """

    store: str
    format_version: int
    n_profiles: int
    damaged: Mapping[str, Sequence[str]]
    dropped: bool
    other_files: Sequence[str]

    @property
    def ok(self) -> bool:
        """Tell whether the store is sound now."""
        return (self.dropped or not self.damaged) and not self.other_files

    def __repr__(self) -> str:
        state = "damaged" if self.other_files or (self.damaged and not self.dropped) else "sound"
        lines = [f"{self.store}: {state} (format {self.format_version}, {self.n_profiles} profiles checked)"]
        label = "Dropped" if self.dropped else "Damaged"
        lines += [f"  {label}: {period} in {_some(files, 3)}" for period, files in self.damaged.items()]
        if self.damaged and not self.dropped:
            lines += [
                "  Run `icefuzz classify` again: it finds missing and cut files by itself. Otherwise add",
                f"  --redo {next(iter(self.damaged))} and the like. If the radar files are gone,",
                "  restore these files from a backup, or take the hours out with `icefuzz verify --drop`.",
            ]
        if self.other_files:
            lines += [
                f"  Damaged, or behind after an unfinished run: {_some(self.other_files, _SHOWN)}",
                "  Run `icefuzz classify` again, which writes these anew.",
            ]
        if self.format_version == 1:
            lines.append("  Format 1 has no checksums, so not all damage shows. `icefuzz upgrade` adds them.")
        return "\n".join(lines)


def _some(files: Sequence[str], most: int) -> str:
    return ", ".join(files[:most]) + (f" and {len(files) - most} more" if len(files) > most else "")


def verify_archive(
    store: Any, *, drop: bool = False, progress: bool = True, storage_options: Mapping[str, Any] | None = None
) -> Verdict:
    """Read every file of a store, and compare it with the size and checksum that its ledger holds.

    Parameters
    ----------
    store, storage_options
        As for :func:`open_archive`.
    drop
        Take the damaged hours out of the store, which must be a folder. Otherwise nothing is changed.
    progress
        Show a progress bar on standard error.

    Returns
    -------
    Verdict
        Its ``ok`` tells whether the store is sound.

    Examples
    --------
    >>> import tempfile
    >>> from icefuzz_xr import archive, simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = simulate.write_lv0(simulate.spectra(radar=simulate.TINY, n_profiles=4), folder)
    ...     store = archive.process_archive(files, f"{folder}/habits.zarr", progress=False).store
    ...     next(store.glob("*/habit/c.*")).unlink()
    ...     list(verify_archive(store, progress=False).damaged)
    ['2021-01-26T18:00:00/2021-01-26T18:00:10']
    """
    ledger = Ledger.read(locate(store, storage_options), thorough=True)
    if not drop:
        return _verdict(ledger, *_read_all(ledger, progress), dropped=False)
    with locked(local_path(store)) as opened:
        opened.begin()
        damaged, _ = _read_all(opened.ledger, progress)
        opened.commit([], [entry.key for entry, _ in damaged])
    return _verdict(opened.ledger, damaged, [], dropped=True)


def _read_all(ledger: Ledger, progress: bool) -> tuple[list[tuple[Entry, list[str]]], list[str]]:
    from tqdm import tqdm

    total = sum(len(ledger.arrays(many)) * _length(many) for many in ledger.programs().values())
    bar_format = "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(total=total, bar_format=bar_format, disable=not progress) as bar:
        units, others = damage.find(ledger, quick=False, step=bar.update)
    return [(ledger.entries[key], files) for key, files in units.items()], others


def _length(many: Sequence[Any]) -> int:
    return sum(rows.stop - rows.first for rows in many)


def _verdict(
    ledger: Ledger, damaged: list[tuple[Entry, list[str]]], others: list[str], *, dropped: bool
) -> Verdict:
    periods = {}
    for start, stop in merged_spans(entry for entry, _ in damaged):
        files = {file for entry, own in damaged if start <= entry.start <= stop for file in own}
        periods[f"{time_text(start)}/{time_text(stop)}"] = sorted(files)
    return Verdict(
        store=ledger.location.name,
        format_version=ledger.version,
        n_profiles=sum(map(_length, ledger.programs().values())),
        damaged=periods,
        dropped=dropped,
        other_files=[*_in_ledger(ledger), *_in_metadata(ledger), *damage.in_memberships(ledger), *others],
    )


def _in_ledger(ledger: Ledger) -> list[str]:
    sound = ledger.location.read(ledger.source, 0, max(ledger.size, 1))
    return [name for name in ledger.copies if ledger.is_short or ledger.location.read(name) != sound]


def _in_metadata(ledger: Ledger) -> list[str]:
    expected = plain_view.metadata(ledger)
    found = dict(zip(expected, ledger.location.read_all(list(expected)), strict=True))
    return [name for name in expected if not _agree(name, found[name], expected[name], ledger.version)]


def _agree(name: str, found: bytes | None, expected: bytes, version: int) -> bool:
    if found == expected or name != METADATA or version > 1:
        return found == expected
    try:  # Release 0.1.0 wrote fewer warnings into the root.
        return bool(json.loads(found or b"")[_MEMBERS] == json.loads(expected)[_MEMBERS])
    except (ValueError, KeyError, TypeError):
        return False
