"""Ticks that are chosen when a figure is drawn, so that their labels never overprint at any size."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker

from . import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The width of a character, and the least space between labels, in font sizes.
_CHARACTER, _SPACE = 0.6, 0.8
_MOST_TIMES = 8
_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)
_DAYS = (tuple(range(1, 30, 2)), (1, 5, 10, 15, 20, 25), (1, 10, 20), (1, 15))
_MONTHS = (1, 2, 3, 4, 6, 12, 24, 60, 120, 240, 600)


def time_axis(ax: Axes) -> None:
    """Put round UTC times on the x axis, as many as fit."""
    ax.xaxis_date("UTC")
    ax.xaxis.set(major_locator=_Times(tz="UTC"), major_formatter=_TimeLabels())


def label_right(ax: Axes, labels: Mapping[float, str]) -> float:
    """Write labels beside the panel at these heights, as many as fit. Give the width [in] that they take."""
    beside, size = ax.secondary_yaxis("right"), canvas.points("small")
    beside.yaxis.set_major_locator(_Apart(sorted(labels), ax, size))
    beside.yaxis.set_major_formatter(lambda height, _: labels.get(height, ""))
    beside.tick_params(length=2, width=0.6, pad=1.5, labelsize=size, colors=canvas.INK)
    beside.minorticks_off()
    return (3.5 + 0.58 * size * max(map(len, labels.values()))) / 72


class _Times(dates.DateLocator):
    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        font = axis.get_major_ticks(1)[0].label1.get_fontsize() * axis.figure.dpi / 72
        days_per_font = font * (high - low) / axis.axes.bbox.width

        def fit(ticks: Any) -> bool:
            longest = max(map(len, axis.get_major_formatter().format_ticks(ticks)))
            return np.diff(ticks).min(initial=np.inf) >= (longest * _CHARACTER + _SPACE) * days_per_font

        choices = [ticks for ticks in _round_times(low, high) if ticks.size > 1] or [np.array([low])]
        # Where no round step gives two labels that fit, some of the longest step's are left out.
        choices += [choices[-1][::step] for step in range(2, _MOST_TIMES + 1)]
        return next(filter(fit, choices))


class _TimeLabels(ticker.Formatter):
    """Times of day, days or months: the coarsest that tell the ticks apart."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{dates.num2date(x, 'UTC'):%Y-%m-%d %H:%M:%S}"

    def format_ticks(self, values: Any) -> list[str]:
        times = pd.DatetimeIndex(dates.num2date(values, "UTC")).round("s")
        midnight = times == times.normalize()
        if midnight.all() and (times.day == 1).all():
            return [f"{time:%Y}" if time.month == 1 else f"{time:%b}" for time in times]
        if (times.second > 0).any():
            return [f"{time:%H:%M:%S}" for time in times]
        # The midnights at the ends of one day's figure need no date.
        dated = midnight & (midnight.all() or np.ptp(values) > 1)
        return [f"{t.day} {t:%b}" if day else f"{t:%H:%M}" for t, day in zip(times, dated, strict=True)]


def _round_times(low: float, high: float) -> Iterator[Any]:
    """Give the round times between two matplotlib dates, at ever longer steps."""
    first, last = (np.datetime64(dates.num2date(end).replace(tzinfo=None), "s") for end in (low, high))
    seconds, choices = (high - low) * 86400, []
    for step in _SECONDS:
        if seconds < step * (_MOST_TIMES + 1):
            choices.append(
                (np.arange(_count(first) // step, _count(last) // step + 1) * step).astype("M8[s]")
            )
    months = np.arange(first.astype("M8[M]"), last.astype("M8[M]") + 1)
    for days in _DAYS:
        every = months[:, None].astype("M8[D]") + (np.array(days) - 1)
        choices.append(every[every.astype("M8[M]") == months[:, None]])
    choices += [months[months.astype(int) % step == 0] for step in _MONTHS]
    for times in choices:
        ticks = dates.date2num(times.astype("M8[s]"))
        if (ticks := ticks[(ticks >= low) & (ticks <= high)]).size <= _MOST_TIMES:
            yield ticks


def _count(time: np.datetime64) -> int:
    return int(time.astype(np.int64))


class _Apart(ticker.Locator):
    """Those of some heights that are in view and a line of text apart."""

    def __init__(self, heights: list[float], ax: Axes, points: float) -> None:
        self._heights, self._ax, self._points = heights, ax, points

    def __call__(self) -> list[float]:
        low, high = sorted(self._ax.get_ylim())
        line = self._points * self._ax.figure.dpi / 72 * (high - low) / self._ax.bbox.height
        kept: list[float] = []
        for height in self._heights:
            if low <= height <= high and (not kept or height - kept[-1] >= 1.1 * line):
                kept.append(height)
        return kept
