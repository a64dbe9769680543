"""Spans of time in ms since 1970, and finding those that overlap."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterable
from typing import Generic, NamedTuple, Protocol, TypeVar


class Timed(Protocol):
    """Anything that lasts from ``start`` to ``stop`` [ms], both included."""

    @property
    def start(self) -> int: ...
    @property
    def stop(self) -> int: ...


S = TypeVar("S", bound=Timed)


class Timeline(Generic[S]):
    """Finds the items that overlap a span of time, ends included."""

    def __init__(self, items: Iterable[S]) -> None:
        self._items = sorted(items, key=lambda item: item.start)
        self._starts = [item.start for item in self._items]
        self._latest = list(itertools.accumulate((item.stop for item in self._items), max))

    def between(self, start: int, stop: int) -> list[S]:
        """Give them in order of their start."""
        near = self._items[bisect.bisect_left(self._latest, start) : bisect.bisect_right(self._starts, stop)]
        return [item for item in near if item.stop >= start]


class Span(NamedTuple):
    """A stretch of time that a user asks for."""

    start: int
    stop: int

    def meets(self, other: Timed) -> bool:
        """Tell whether the two have an instant in common."""
        return other.start <= self.stop and other.stop >= self.start
