"""One variable on its own times and heights, which knows how far each of its samples reaches in time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import levels
from ..thermo import Array

#: Flags take the nearest sample instead of a mean of two.
FLAGS = ("rain", "ice_mask")


def nanoseconds(time: Any) -> Array:
    """Give times as int64 nanoseconds since 1970."""
    return np.asarray(time, "datetime64[ns]").view(np.int64)


@dataclass(frozen=True, eq=False)
class Series:
    """Samples of one variable in the package's units, in time order. A rejected record is NaN.

    Two neighbours are joined by a line if they lie within the larger of their ``max_gap`` [s]. A sample
    that is not joined holds for its ``window`` [s] on either side, which is 0 except for soundings, and
    infinite for a profile that has no time.
    """

    name: str
    source: str
    time: Array
    values: Array
    max_gap: Array
    window: Array
    height: Array | None = None

    @property
    def timeless(self) -> bool:
        """Whether this is a single profile or value that the user gave for all times."""
        return bool(np.isinf(self.window).any())

    def take(self, rows: Array | slice) -> Series:
        """Keep some of the samples."""
        kept = {key: getattr(self, key)[rows] for key in ("time", "values", "max_gap", "window")}
        return replace(self, **kept)

    def between(self, start: int, stop: int) -> Series:
        """Keep the samples from ``start`` to ``stop`` [ns], ends included."""
        if self.timeless:
            return self
        return self.take(slice(self.time.searchsorted(start), self.time.searchsorted(stop, side="right")))

    def known(self) -> Array:
        """Tell which samples hold any value."""
        finite = np.isfinite(self.values)
        return finite if self.height is None else np.asarray(finite.any(axis=1))

    def tidy(self) -> Series:
        """Sort by time. Of samples with one time the first that holds values stays; for rain, a wet one."""
        if (np.diff(self.time) > 0).all():
            return self
        second_key = -np.nan_to_num(self.values, nan=-1) if self.name == "rain" else ~self.known()
        order = np.lexsort((second_key, self.time))
        return self.take(order[np.append(True, np.diff(self.time[order]) > 0)])

    def on_levels(self, height: Array | None) -> Series:
        """Interpolate in height."""
        if self.height is None or height is None or np.array_equal(self.height, height):
            return self
        return replace(self, values=levels.regrid(self.values, self.height, height, self.name), height=height)

    def covers(self, time: Array) -> Array:
        """Tell which times [ns] the samples reach."""
        return self._neighbours(time)[0]

    def at(self, time: Array) -> Array:
        """Give the values at these times [ns]: NaN in gaps and beyond the ends."""
        out = np.full(time.shape + self.values.shape[1:], np.nan, np.float32)
        covered, *neighbours = self._neighbours(time)
        before, after, weight = (array[covered] for array in neighbours)
        first = self.values[before]
        out[covered] = first + (weight if self.height is None else weight[:, None]) * (
            self.values[after] - first
        )
        return out

    def _neighbours(self, time: Array) -> tuple[Array, Array, Array, Array]:
        """Give whether each time is covered, the samples on either side, and the later one's weight."""
        if not self.time.size:
            nowhere = np.zeros(time.shape, np.intp)
            return nowhere.astype(bool), nowhere, nowhere, nowhere
        before = np.maximum(self.time.searchsorted(time, side="right") - 1, 0)
        after = np.minimum(self.time.searchsorted(time), self.time.size - 1)
        since, until = (time - self.time[before]) / 1e9, (self.time[after] - time) / 1e9
        step = since + until
        joined = (
            (since > 0) & (until > 0) & (step <= np.maximum(self.max_gap[before], self.max_gap[after]) + 1e-6)
        )
        nearest = np.where(np.abs(since) <= np.abs(until), before, after)
        covered = joined | (np.minimum(np.abs(since), np.abs(until)) <= self.window[nearest])
        if self.name in FLAGS:
            joined = np.zeros_like(joined)
        weight = np.divide(since, step, out=np.zeros(time.shape, np.float32), where=joined)
        return covered, np.where(joined, before, nearest), np.where(joined, after, nearest), weight


def _levels_of(parts: Sequence[Series]) -> Array | None:
    heights = [part.height for part in parts if part.height is not None]
    if not heights or all(np.array_equal(height, heights[0]) for height in heights):
        return parts[0].height
    return levels.common_levels(heights)


def _sources_of(parts: Sequence[Series]) -> str:
    return ", ".join(dict.fromkeys(part.source for part in parts))


def concatenate(parts: Sequence[Series]) -> Series:
    """Join the samples of sources that rank alike."""
    if len(parts) == 1:
        return parts[0]
    height = _levels_of(parts)
    parts = [part.on_levels(height) for part in parts]
    joined: dict[str, Any] = {
        key: np.concatenate([getattr(part, key) for part in parts])
        for key in ("time", "values", "max_gap", "window")
    }
    return replace(parts[0], source=_sources_of(parts), **joined).tidy()


def overlay(parts: Sequence[Series]) -> Series:
    """Take each value, at the times and levels of all the parts, from the first part that has it."""
    if len(parts) == 1:
        return parts[0]
    height, time = _levels_of(parts), np.unique(np.concatenate([part.time for part in parts]))
    values = parts[0].on_levels(height).at(time)
    for part in parts[1:]:
        np.copyto(values, part.on_levels(height).at(time), where=np.isnan(values))
    max_gap, window = np.zeros((2, time.size), np.float32)
    for part in parts:
        rows = time.searchsorted(part.time)
        max_gap[rows] = np.maximum(max_gap[rows], part.max_gap)
        window[rows] = np.maximum(window[rows], part.window)
    return Series(parts[0].name, _sources_of(parts), time, values, max_gap, window, height)
