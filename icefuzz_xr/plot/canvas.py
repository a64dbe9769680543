"""Colour bars, legends and titles. Nothing here changes matplotlib's settings or back end."""

from __future__ import annotations

import contextlib
import contextvars
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK = "#333333"
#: With less width than this [in], a plot is laid out for a column.
NARROW = 4.6

_LEGEND: dict[str, Any] = {
    "frameon": False,
    "fontsize": "small",
    "title_fontsize": "small",
    "alignment": "left",
    "handlelength": 1.2,
    "handleheight": 1.1,
    "borderaxespad": 0.2,
}
_TIGHT_LEGEND: dict[str, Any] = {
    **_LEGEND,
    "borderpad": 0.1,
    "labelspacing": 0.25,
    "columnspacing": 0.9,
    "handletextpad": 0.4,
    "handlelength": 1.0,
    "handleheight": 0.9,
}
_OFFSCREEN = contextvars.ContextVar("offscreen", default=False)


@contextlib.contextmanager
def offscreen() -> Iterator[None]:
    """Make new figures without pyplot, so that no window system is touched."""
    token = _OFFSCREEN.set(True)
    try:
        yield
    finally:
        _OFFSCREEN.reset(token)


def new_figure(size: tuple[float, ...]) -> Figure:
    """Give a new figure of ``size`` inches."""
    from matplotlib.figure import Figure

    if _OFFSCREEN.get():
        return Figure(figsize=(size[0], size[1]), layout="constrained")
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained")


def room(ax: Axes) -> tuple[float, float]:
    """Give the width and height [in] that a panel has, with its labels."""
    figure: Any = ax.figure
    width, height = figure.bbox.size / figure.dpi
    if (spec := ax.get_subplotspec()) is None:
        return width * ax.get_position().width / 0.8, height * ax.get_position().height / 0.8
    box, whole = spec.get_position(figure), spec.get_topmost_subplotspec().get_gridspec()[:, :]
    outer = whole.get_position(figure)
    return width * box.width / outer.width, height * box.height / outer.height


def points(size: str | float) -> float:
    """Give a font size such as ``"small"`` in points."""
    from matplotlib.font_manager import FontProperties

    return FontProperties(size=size).get_size_in_points()


def fix_tick_size(ax: Axes) -> None:
    """Give ticks today's font size, also those that are only made when the figure is drawn."""
    from matplotlib import rcParams

    ax.tick_params("x", labelsize=points(rcParams["xtick.labelsize"]))
    ax.tick_params("y", labelsize=points(rcParams["ytick.labelsize"]))


def figure_of(ax: Axes) -> Figure:
    """Give the whole figure, also from within a subfigure."""
    return ax.figure.figure  # type: ignore[return-value]


def colorbar(ax: Axes, mappable: Any, label: str, extend: str = "neither", gap: float = 0) -> None:
    """Put a colour bar ``gap`` inches beside the panel. Those of all panels are equally wide."""
    from matplotlib import transforms

    inches = figure_of(ax).dpi_scale_trans + transforms.ScaledTranslation(1, 0, ax.transAxes)  # type: ignore[arg-type]
    where = transforms.blended_transform_factory(inches, ax.transAxes)
    box = (0.08 + gap, 0, 0.012 * points("medium"), 1)
    bar = ax.figure.colorbar(mappable, cax=ax.inset_axes(box, transform=where), extend=extend)
    fix_tick_size(bar.ax)
    bar.set_label(label)
    bar.outline.set_linewidth(0.5)  # type: ignore[operator]
    _make_room(ax, 0.8 + gap)


def swatches(colors: Mapping[str, str]) -> list[Any]:
    """Give a legend entry for each class."""
    from matplotlib.patches import Patch

    return [Patch(facecolor=color, label=words(name)) for name, color in colors.items()]


def legend(ax: Axes, handles: Sequence[Any], heading: str | None = None, gap: float = 0) -> None:
    """Put a legend where a colour bar would be, or above the panel if there is no room for that."""
    from matplotlib.transforms import offset_copy

    width, height = room(ax)
    if width < NARROW:
        top_legend(ax, handles, heading)
        return
    beside = offset_copy(ax.transAxes, figure_of(ax), gap)
    rows = max(int((height - 0.5) * 72 / (1.6 * points("small"))), 8)
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "bbox_transform": beside}
    ax.legend(handles=handles, title=heading, ncols=-(-len(handles) // rows), **place, **_LEGEND)
    _make_room(ax, 1.3 + gap)


def top_legend(ax: Axes, handles: Sequence[Any], heading: str | None = None) -> None:
    """Put a legend between the panel and its title."""
    _fitted_legend(ax, room(ax)[0] - 0.65, handles, title=heading, loc="lower left", bbox_to_anchor=(0, 1))
    retitle(ax, ax.get_title(loc="left"))


def bottom_legend(figure: Figure, handles: Sequence[Any], heading: str) -> None:
    """Put a legend under all panels of a figure with a constrained layout."""
    width = figure.get_figwidth() - 0.1
    heading = textwrap.fill(heading, int(72 * width / (0.56 * points("small"))))
    _fitted_legend(figure, width, handles, title=heading, loc="outside lower left")


def _fitted_legend(owner: Axes | Figure, width: float, handles: Sequence[Any], **place: Any) -> None:
    """Give a legend as many columns as fit ``width`` [in]."""
    for columns in range(min(len(handles), 8), 0, -1):
        key = owner.legend(handles=handles, ncols=columns, **_TIGHT_LEGEND, **place)
        if columns == 1 or key.get_window_extent().width <= width * owner.figure.dpi:
            return
        key.remove()


def _make_room(ax: Axes, inches: float) -> None:
    """Narrow the panel where no layout engine will."""
    if figure_of(ax).get_layout_engine() is None:
        box = ax.get_position()
        taken = min(inches * ax.figure.dpi / ax.figure.bbox.width, 0.4 * box.width)
        ax.set_position((box.x0, box.y0, box.width - taken, box.height))
        ax.set_in_layout(True)


def title(ax: Axes, text: str, from_edge: bool = False) -> None:
    """Set the panel's title. ``from_edge`` ends it at the right, for a panel that long labels push there."""
    if from_edge:
        ax.set_title("", loc="left", x=1, multialignment="left")
    retitle(ax, text)


def retitle(ax: Axes, text: str) -> None:
    """Set the title's words, clear of a legend above the panel. They wrap at the figure's edge."""
    from matplotlib import rcParams

    pad, key = rcParams["axes.titlepad"], ax.get_legend()
    if key is not None and (box := key.get_window_extent()).y0 >= ax.bbox.y1:
        pad = (box.y1 - ax.bbox.y1) * 72 / ax.figure.dpi + 4
    heading = ax.set_title(text, loc="left", fontsize="medium", pad=pad, wrap="$" not in text)
    heading.set_horizontalalignment("right" if heading.get_position()[0] == 1 else "left")


def is_simulated(*attrs: Mapping[Any, Any]) -> bool:
    """Tell whether any of these attributes mark their data as simulated."""
    return any("yes" in str(each.get("simulated", "")).split() for each in attrs)


def mark_simulated(ax: Axes, right: bool = False) -> None:
    """Label the panel itself, so that the label survives cropping and a new title."""
    box = {
        "boxstyle": "round,pad=0.2",
        "facecolor": "white",
        "edgecolor": INK,
        "linewidth": 0.5,
        "alpha": 0.9,
    }
    place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "top"}
    place |= {"xytext": (-4 if right else 4, -4), "ha": "right" if right else "left"}
    ax.annotate("simulated", (int(right), 1), fontsize="small", color=INK, bbox=box, zorder=10, **place)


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
    return text[:1].upper() + text[1:] if text[:1].isascii() else text
