"""Figures, panels, colour bars and legends. Nothing here changes matplotlib's settings or back end."""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: One Axes for each panel, or one to be split into the panels.
Panels: TypeAlias = "Axes | Sequence[Axes] | np.ndarray[Any, Any] | None"

INK = "#333333"

_OFFSCREEN = contextvars.ContextVar("offscreen", default=False)


@contextlib.contextmanager
def offscreen() -> Iterator[None]:
    """Make new figures without pyplot, so that no window system is touched."""
    token = _OFFSCREEN.set(True)
    try:
        yield
    finally:
        _OFFSCREEN.reset(token)


def one_panel(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Give ``ax``, or the Axes of a new figure of ``size`` inches."""
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise InputError(
            f"This plot has one panel, so ax must be one matplotlib Axes, not {type(ax).__name__}."
        )
    if _OFFSCREEN.get():
        return Figure(figsize=size, layout="constrained").add_subplot()
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained").add_subplot()


def panels(ax: Panels, mosaic: Sequence[Sequence[int]], size: tuple[float, float], **grid: Any) -> list[Axes]:
    """Give the panels that ``mosaic`` numbers from 0, where -1 is an empty place."""
    places = np.array(mosaic)
    count = int(places.max()) + 1
    if isinstance(ax, Sequence | np.ndarray):
        given = list(np.ravel(np.array(ax, dtype=object)))
        if len(given) != count:
            raise InputError(
                f"This plot has {count} panels, but ax holds {len(given)}. Pass {count}, or one to split."
            )
        return [one_panel(each, size) for each in given]
    whole = one_panel(ax, size)
    if count == 1:
        return [whole]
    figure, spec = whole.figure, whole.get_subplotspec()
    if spec is None:
        raise InputError(f"Only a subplot can be split into {count} panels. Pass {count} Axes instead.")
    whole.remove()
    cells = (
        figure.add_gridspec(*places.shape, **grid) if ax is None else spec.subgridspec(*places.shape, **grid)
    )
    spans = (np.nonzero(places == number) for number in range(count))
    return [figure.add_subplot(cells[r.min() : r.max() + 1, c.min() : c.max() + 1]) for r, c in spans]


def rows_of(count: int, columns: int) -> list[list[int]]:
    """Give the mosaic of ``count`` panels in reading order."""
    columns = min(columns, count)
    return [
        [k if k < count else -1 for k in range(first, first + columns)] for first in range(0, count, columns)
    ]


def figure_of(ax: Axes) -> Figure:
    """Give the whole figure, also from within a subfigure."""
    return ax.figure.figure  # type: ignore[return-value]


def colorbar(ax: Axes, mappable: Any, label: str, extend: str = "neither") -> None:
    """Put a colour bar beside the panel. Its width is in inches, so that those of all panels are alike."""
    from matplotlib import transforms

    inches = figure_of(ax).dpi_scale_trans + transforms.ScaledTranslation(1, 0, ax.transAxes)  # type: ignore[arg-type]
    where = transforms.blended_transform_factory(inches, ax.transAxes)
    bar = ax.figure.colorbar(mappable, cax=ax.inset_axes((0.08, 0, 0.12, 1), transform=where), extend=extend)
    bar.set_label(label)
    bar.outline.set_linewidth(0.5)  # type: ignore[operator]
    _make_room(ax, 0.8)


def swatches(colors: Mapping[str, str], verbatim: bool = False) -> list[Any]:
    """Give a legend entry for each class."""
    from matplotlib.patches import Patch

    return [Patch(facecolor=color, label=name if verbatim else words(name)) for name, color in colors.items()]


def side_legend(ax: Axes, handles: Sequence[Any], heading: str | None = None) -> None:
    """Put a legend where a colour bar would be."""
    style: dict[str, Any] = {
        "frameon": False,
        "fontsize": "small",
        "handlelength": 1.2,
        "handleheight": 1.1,
        "borderaxespad": 0.2,
    }
    style |= {"title": heading, "title_fontsize": "small", "alignment": "left"}
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), **style)
    _make_room(ax, 1.3)


def _make_room(ax: Axes, inches: float) -> None:
    """Narrow the panel where no layout engine will."""
    if figure_of(ax).get_layout_engine() is None:
        box = ax.get_position()
        taken = min(inches * ax.figure.dpi / ax.figure.bbox.width, 0.4 * box.width)
        ax.set_position((box.x0, box.y0, box.width - taken, box.height))
        ax.set_in_layout(True)


def title(ax: Axes, text: str) -> None:
    """Set the panel's title."""
    ax.set_title(text, loc="left", fontsize="medium")


def is_simulated(*attrs: Mapping[Any, Any]) -> bool:
    """Tell whether any of these attributes mark their data as simulated."""
    return any("yes" in str(each.get("simulated", "")).split() for each in attrs)


def mark_simulated(ax: Axes) -> None:
    """Label the panel itself, so that the label survives cropping and a new title."""
    box = {
        "boxstyle": "round,pad=0.25",
        "facecolor": "white",
        "edgecolor": INK,
        "linewidth": 0.5,
        "alpha": 0.9,
    }
    place = {"xycoords": "axes fraction", "xytext": (6, -6), "textcoords": "offset points", "va": "top"}
    ax.annotate("simulated", (0, 1), fontsize="small", color=INK, bbox=box, zorder=10, **place)  # type: ignore[arg-type]


def note(ax: Axes, text: str) -> None:
    """Say why a panel is empty."""
    ax.text(
        0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="0.4", backgroundcolor="white"
    )


def words(name: object) -> str:
    """Turn a class's name into words."""
    return str(name).replace("_", " ")


def sentence(text: str) -> str:
    """Begin with a capital, and leave the other letters as they are."""
    return text[:1].upper() + text[1:]
