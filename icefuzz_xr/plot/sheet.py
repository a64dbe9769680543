"""Where a plot is drawn: a new figure or the user's Axes, with its size, its panels and its title."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..errors import InputError
from . import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: One Axes for each panel, or one to be split into the panels.
Panels: TypeAlias = "Axes | Sequence[Axes] | np.ndarray[Any, Any] | None"
#: Width and height [in], or the width alone.
FigSize: TypeAlias = "float | Sequence[float] | None"

#: The greatest font size [pt] in a new figure of one column. Its small type is then 7 pt.
_COLUMN_FONT = 8.5


class Sheet:
    """A context to draw in, from a plot's ``ax``, ``figsize`` and ``title``.

    Attributes
    ----------
    width
        The width [in] that was asked for or that the given Axes have; None if the plot may choose.
    narrow
        Whether there is only about a journal's column to draw in.
    """

    def __init__(self, ax: Panels, figsize: FigSize, title: str | None) -> None:
        if ax is not None and figsize is not None:
            raise InputError("figsize sizes a new figure, so it cannot go with ax. Size the figure of ax.")
        if not isinstance(title, str | None):
            raise InputError(f"title must be text, or '' for none, not {title!r}.")
        self._given = None if ax is None else _checked_axes(ax)
        self.one_each = isinstance(ax, Sequence | np.ndarray)
        self.title, self._size = title, _checked_size(figsize)
        self.width = canvas.room(self._given[0])[0] if self._given else next(iter(self._size), None)
        self.narrow = self.width is not None and self.width < canvas.NARROW
        self._axes: list[Axes] = []
        self._settings = contextlib.ExitStack()

    def __enter__(self) -> Sheet:
        import matplotlib

        if self.narrow and self._given is None:
            size = min(matplotlib.rcParams["font.size"], _COLUMN_FONT)
            self._settings.enter_context(matplotlib.rc_context({"font.size": size}))
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        with self._settings:
            if error is None and self.title is not None:
                self._write_title(self.title)

    def panel(self, size: tuple[float, float]) -> Axes:
        """Give the one Axes of a plot, whose figure has ``size`` [in] unless the user chose one."""
        if self.one_each:
            raise InputError("This plot has one panel, so ax must be one matplotlib Axes, not several.")
        return self.panels([[0]], size)[0]

    def panels(self, mosaic: Sequence[Sequence[int]], size: tuple[float, float], **grid: Any) -> list[Axes]:
        """Give the panels that ``mosaic`` numbers from 0, where -1 is an empty place."""
        places = np.array(mosaic)
        count = int(places.max()) + 1
        if self._given and (self.one_each or count == 1):
            if len(self._given) != count:
                raise InputError(
                    f"This plot has {count} panels, but ax holds {len(self._given)}. "
                    f"Pass {count}, or one to split."
                )
            self._axes = self._given
            return self._axes
        if self._given is None:
            figure: Any = canvas.new_figure((*self._size, *size[len(self._size) :]))
            cells = figure.add_gridspec(*places.shape, **grid)
        else:
            figure, spec = self._given[0].figure, self._given[0].get_subplotspec()
            if spec is None:
                raise InputError(
                    f"Only a subplot can be split into {count} panels. Pass {count} Axes instead."
                )
            self._given[0].remove()
            cells = spec.subgridspec(*places.shape, **grid)
        spans = (np.nonzero(places == number) for number in range(count))
        self._axes = [
            figure.add_subplot(cells[r.min() : r.max() + 1, c.min() : c.max() + 1]) for r, c in spans
        ]
        for ax in self._axes:
            canvas.fix_tick_size(ax)
        return self._axes

    def legend(self, handles: Sequence[Any], heading: str) -> None:
        """Give all panels one legend: under those of a new figure, and else beside or over the first row."""
        if self._given is None:
            canvas.bottom_legend(canvas.figure_of(self._axes[0]), handles, heading)
        else:
            corner = max(self._axes, key=lambda ax: (round(ax.get_position().y1, 3), ax.get_position().x1))
            canvas.legend(corner, handles, heading.replace(", ", ",\n"))

    def _write_title(self, text: str) -> None:
        """Replace the heading of one panel. Several keep theirs, under the title."""
        first = self._axes[0]
        if len(self._axes) == 1:
            canvas.retitle(first, text)
        elif text and self._given is None:
            first.figure.suptitle(text, x=0.01, ha="left", wrap="$" not in text)
        elif text:
            canvas.retitle(first, f"{text}\n{first.get_title(loc='left')}")


def rows_of(count: int, columns: int) -> list[list[int]]:
    """Give the mosaic of ``count`` panels in reading order."""
    columns = min(columns, count)
    return [
        [k if k < count else -1 for k in range(first, first + columns)] for first in range(0, count, columns)
    ]


def _checked_axes(ax: Panels) -> list[Axes]:
    from matplotlib.axes import Axes

    given = list(np.ravel(np.array(ax, dtype=object)))
    if not given or not all(isinstance(each, Axes) for each in given):
        raise InputError(f"ax must be one matplotlib Axes, or one for each panel, not {ax!r}.")
    return given


def _checked_size(figsize: FigSize) -> tuple[float, ...]:
    if figsize is None:
        return ()
    size = tuple(figsize) if isinstance(figsize, Sequence | np.ndarray) else (figsize,)
    if len(size) not in (1, 2) or not all(isinstance(x, numbers.Real) and 0 < x < np.inf for x in size):
        raise InputError(f"figsize must be (width, height) in inches, or a width alone, not {figsize!r}.")
    return tuple(map(float, size))
