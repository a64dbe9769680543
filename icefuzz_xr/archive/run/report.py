"""What a run did."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..store import counts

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
    habits, unclassified
        Of their Doppler bins with an echo: how many have each habit, and each reason for having none. A
        reason is a bit of ``status``, or ``"no_class"`` where no class fits or the inputs are lacking.
    inherited
        The options that the run took from the store, where a new store's would differ.
    damaged
        The store's damaged files whose hours the run could not make again.
    """

    store: Path
    processed: Sequence[Path]
    up_to_date: Sequence[Path]
    skipped: Mapping[Path, str]
    warnings: Sequence[str]
    n_profiles: int
    habits: Mapping[str, int] = dataclasses.field(default_factory=dict)
    unclassified: Mapping[str, int] = dataclasses.field(default_factory=dict)
    inherited: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    damaged: Sequence[str] = ()

    @property
    def ok(self) -> bool:
        """Tell whether no file was skipped, and no damage is left."""
        return not self.skipped and not self.damaged

    def __repr__(self) -> str:
        head = (
            f"{self.store}: {len(self.processed)} file(s) processed ({self.n_profiles} profiles), "
            f"{len(self.up_to_date)} up to date, {len(self.skipped)} skipped"
        )
        skipped = _listed("Skipped", list(self.skipped.values()), "skipped_files")
        lines = [continuing_line(self.inherited)] if self.inherited else []
        lines += counts.lines(self.habits, self.unclassified) if self.n_profiles else []
        told = [f"  {line}" for line in lines]
        return "\n".join([head, *told, *skipped, *_listed("Warning", self.warnings, "warnings")])


def continuing_line(inherited: Mapping[str, Any]) -> str:
    """Say which options a run takes from its store."""
    options = ", ".join(f"{name}={value!r}" for name, value in inherited.items())
    return f"Continuing with the store's options, which differ from a new store's: {options}"


def _listed(label: str, lines: Sequence[str], attribute: str) -> list[str]:
    more = [f"{len(lines) - _SHOWN} more, in the store's attribute {attribute!r}"] * (len(lines) > _SHOWN)
    return [f"  {label}: {line}" for line in (*lines[:_SHOWN], *more)]
