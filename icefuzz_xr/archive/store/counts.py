"""What came out of some units: their Doppler bins with each habit, and with each reason for having none."""

from __future__ import annotations

import collections
from collections.abc import Iterable, Mapping

Counts = Mapping[str, Mapping[str, int]]

#: The reason of a bin that is in the method's scope.
NO_CLASS = "no_class"


def total(many: Iterable[Counts]) -> Counts:
    """Add counts up. The commonest comes first, and what never occurs is left out."""
    sums: dict[str, collections.Counter[str]] = {
        kind: collections.Counter() for kind in ("habits", "unclassified")
    }
    for counts in many:
        for kind, own in counts.items():
            sums[kind].update(own)
    return {kind: dict((+counter).most_common()) for kind, counter in sums.items()}


def lines(habits: Mapping[str, int], unclassified: Mapping[str, int]) -> list[str]:
    """Say it in at most two lines."""
    n_bins = sum(habits.values()) + sum(unclassified.values())
    if not n_bins:
        return ["No echo."]
    head = f"Classified: {_percent(sum(habits.values()), n_bins)} of the {n_bins} Doppler bins with an echo"
    reasons = [f"Not classified: {_shares(unclassified, n_bins)}"] if unclassified else []
    return [f"{head}, as {_shares(habits, sum(habits.values()))}" if habits else head, *reasons]


def _shares(counts: Mapping[str, int], whole: int) -> str:
    return ", ".join(f"{name} {_percent(n, whole)}" for name, n in counts.items())


def _percent(part: int, whole: int) -> str:
    rounded = round(100 * part / whole)
    return "<1 %" if part and not rounded else ">99 %" if part < whole and rounded == 100 else f"{rounded} %"
