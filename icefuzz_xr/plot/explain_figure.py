"""One bin's P matrix and scores, as a figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..fuzzy.memberships.membership_grids import Memberships
from . import canvas, selection
from .colors import class_colors, tints
from .explanation import Explanation, ScoredProfile
from .matrices import write_cells
from .selection import Data, Time
from .sheet import FigSize, Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

#: So many terms are set in bold.
_DECIDING = 3
#: Height [in] of the title and the classes' names.
_MARGINS = 1.15


def explain(
    ds: Data,
    memberships: Memberships | None = None,
    *,
    time: Time | None = None,
    range: float | None = None,
    velocity: float | None = None,
    ax: Axes | None = None,
    figsize: FigSize = None,
    title: str | None = None,
    **options: Any,
) -> AxesImage:
    """Answer "why this class?" for one bin: draw P of every term and class, and the scores Q that follow.

    Each term is shown with the values that it read, which are pooled if the preset pools. A cell is the
    darker, the more its term favours its class. The terms that add most to the winner's lead are in bold.

    Parameters
    ----------
    ds
        Polarimetric variables, or classes made with ``p_matrix=True`` or ``keep_inputs=True``. Pass whole
        profiles, since a bin's class may depend on its neighbours.
    memberships, **options
        As for ``classify``. The default is those that ``ds`` was classified with, or else the default preset.
    time, range, velocity
        The nearest bin to this time, range [m] and Doppler velocity [m s-1] is drawn. The defaults are the
        middle profile and the middle of the gate's echo. Select along any other dimension first.
    ax, figsize, title
        As for :func:`spectrogram`.

    Returns
    -------
    matplotlib.image.AxesImage

    Examples
    --------
    >>> from icefuzz_xr import particles
    >>> image = explain(particles.variables(particles.builtin()).isel(particle=0))
    >>> image.axes.get_yticklabels()[-1].get_text()
    'Q'
    """
    profile = selection.profile(ds, time)
    why = ScoredProfile.of(profile, memberships, options, memberships is None and not options).explain(
        range, velocity
    )
    values, colors = np.vstack([why.p, why.scores]), class_colors(why.classes)
    cells = tints(why.favour, colors.values())

    with Sheet(ax, figsize, title) as sheet:
        pitch = 0.27 if sheet.narrow else float(np.clip(4.4 / len(values), 0.22, 0.36))
        ax = sheet.panel((4.0 + 0.7 * len(colors), _MARGINS + pitch * len(values)))
        image = ax.imshow(cells, aspect="auto")
        width, height = canvas.room(ax)
        row_points = 72 * max(height - _MARGINS, 0.4 * height) / len(values)
        rows = _rows(why, sheet.narrow, two_lines=row_points > 2.2 * canvas.points("small"))
        write_cells(ax, values, cells, "{:.2f}", [*rows, "Q"], why.classes, (0.45 * width, row_points))
        for row in np.argsort(-why.lead)[:_DECIDING]:
            if why.lead[row] > 0:
                ax.get_yticklabels()[row].set_fontweight("bold")
        if not sheet.narrow:
            beside = ax.secondary_yaxis("right")
            size = ax.get_yticklabels()[0].get_fontsize()
            beside.set_yticks(np.arange(len(why.readings)), why.readings, fontsize=size)
            beside.tick_params(length=0)
            beside.spines[:].set_visible(False)
            ax.set_ylabel("Membership P of each term")
        ax.axhline(len(why.p) - 0.5, color="white", linewidth=min(5, row_points / 5), zorder=2.6)
        canvas.title(ax, f"{why.question}\n{why.place}".strip(), from_edge=sheet.narrow)
        if canvas.is_simulated(profile.attrs):
            ax.set_xlabel("simulated", loc="right", fontsize="small", color=canvas.INK)
    return image


def _rows(why: Explanation, narrow: bool, two_lines: bool) -> list[str]:
    """Label the terms. In a column the values go under the name, if there is room."""
    if not narrow:
        return [f"{words} ({role})" for words, role in zip(why.words, why.roles, strict=True)]
    if not two_lines:
        return why.words
    return [
        f"{words}\n{role}{': ' * bool(reading)}{reading}".replace("weight ", "×")
        for words, role, reading in zip(why.words, why.roles, why.readings, strict=True)
    ]
