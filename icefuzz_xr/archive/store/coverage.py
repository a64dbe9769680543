"""How much of an archive its environment and ice mask cover."""

from __future__ import annotations

import math
from collections.abc import Iterable

from .entries import Entry, hours_text
from .zarr_format import Json

#: A unit that is covered this far counts as covered: instruments pause for a few seconds.
_ENOUGH = 0.95
_EFFECTS = {
    "environment": "gates are classified without it",
    "ice_mask": "it screens nothing",
}


def warnings(entries: Iterable[Entry], options: Json) -> list[str]:
    """Give a warning for each source that was given, and leaves part of the archive without values."""
    entries = [entry for entry in entries if entry.rows]
    return [text for source in _EFFECTS if options.get(source) for text in _of_source(source, entries)]


def _of_source(source: str, entries: list[Entry]) -> list[str]:
    prefix = f"{source}:"
    names = sorted({name for entry in entries for name in entry.covered if name.startswith(prefix)})
    alike: dict[tuple[int, str], list[str]] = {}
    for name in names or [prefix]:
        shares = [e.covered.get(name, 0.0) if e.covered else _came_near(e, prefix) for e in entries]
        if lacking := [entry for entry, share in zip(entries, shares, strict=True) if share < _ENOUGH]:
            lengths = [entry.stop - entry.start + 1 for entry in entries]
            share = sum(share * length for share, length in zip(shares, lengths, strict=True)) / sum(lengths)
            percent = min(math.floor(100 * share + 0.5), 99)
            alike.setdefault((percent, hours_text(lacking)), []).append(name.removeprefix(prefix))
    texts = []
    for (percent, hours), variables in alike.items():
        which = f" ({', '.join(variables)})" if source == "environment" and names else ""
        texts.append(
            f"The {source.replace('_', ' ')}{which} covers {percent} % of the archive's hours. Elsewhere "
            f"{_EFFECTS[source]}: within {hours}. Check its dates and time zone, or add files and run again."
        )
    return texts


def _came_near(entry: Entry, prefix: str) -> float:
    """Tell whether any source reached into a unit, which is all that release 0.1.0 recorded."""
    return float(any(source.startswith(prefix) for source in entry.ancillary))
