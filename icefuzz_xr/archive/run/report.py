"""What a run did."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path

#: Skipped files and warnings that are spelt out before the rest is only counted.
_SHOWN = 20


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Report:
    """What :func:`process_archive` returns. Printing it gives a summary.

    Attributes
    ----------
    store
        The store's folder.
    processed
        The radar files that this run read.
    up_to_date
        Those of the given files that the store already held.
    skipped
        The files that could not be used, each with the reason. The next run tries them again.
    warnings
        What was left out of files that were used, such as damaged records.
    n_profiles
        How many profiles this run wrote.
    """

    store: Path
    processed: Sequence[Path]
    up_to_date: Sequence[Path]
    skipped: Mapping[Path, str]
    warnings: Sequence[str]
    n_profiles: int

    @property
    def ok(self) -> bool:
        """Tell whether no file was skipped."""
        return not self.skipped

    def __repr__(self) -> str:
        head = (
            f"{self.store}: {len(self.processed)} file(s) processed ({self.n_profiles} profiles), "
            f"{len(self.up_to_date)} up to date, {len(self.skipped)} skipped"
        )
        skipped = _listed("Skipped", list(self.skipped.values()), "skipped_files")
        return "\n".join([head, *skipped, *_listed("Warning", self.warnings, "warnings")])


def _listed(label: str, lines: Sequence[str], attribute: str) -> list[str]:
    more = [f"{len(lines) - _SHOWN} more, in the store's attribute {attribute!r}"] * (len(lines) > _SHOWN)
    return [f"  {label}: {line}" for line in (*lines[:_SHOWN], *more)]
