"""A case on one page."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from . import canvas, selection, time_height_figures
from .canvas import Panels
from .selection import Data, Period, Time
from .spectrum_figures import VELOCITY_LABEL, spectrogram
from .time_height_figures import ISOTHERMS, MAX_PROFILES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def overview(
    ds: Data,
    *,
    time: Period = None,
    at: Time | None = None,
    band: str | None = None,
    isotherms: Sequence[float] = ISOTHERMS,
    max_profiles: int | None = MAX_PROFILES,
    ax: Panels = None,
) -> Figure:
    """Draw reflectivity, ZDR and the dominant class against time and height, and one profile's classes.

    Parameters
    ----------
    ds
        Classes, their summary, or an archive. Panels that it cannot fill are left out.
    at
        The time of the profile. The default is the one with the most classified bins.
    time, band, isotherms, max_profiles, ax
        As for :func:`moments`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from matplotlib.dates import date2num

    parts, thinned = time_height_figures.per_gate(ds, time, max_profiles)
    selection.require(parts[0], "dominant_habit")
    names = [
        name for name in ("ze", "zdr") if any(time_height_figures.find(part, name) in part for part in parts)
    ]
    counted = ["n_bins"] if "n_bins" in parts[0] else []
    curtain, headings = time_height_figures.load(parts, [*names, "dominant_habit", *counted], band, None)
    headings.pop("n_bins", None)
    if at is None and counted:
        at = curtain.time[np.nansum(curtain.fields["n_bins"].values, axis=1).argmax()]
    profile = selection.profile(ds, at)
    spectra = "habit" in profile and profile["habit"].sizes.get("doppler", 0) > 1

    rows = len(headings)
    mosaic = [[row, rows][: 1 + spectra] for row in range(rows)]
    ratios = {"width_ratios": (1.55, 1)} if spectra else {}
    axes = canvas.panels(ax, mosaic, (11.5 if spectra else 8.0, 1.2 + 1.9 * rows), **ratios)
    top = curtain.top(list(headings))
    for each, (name, heading) in zip(axes, headings.items(), strict=False):
        time_height_figures.draw(
            each, curtain, name, heading + thinned * (each is axes[0]), top, isotherms, explain_marks=False
        )
    time_height_figures.link(axes[:rows], 1, tidy=not isinstance(ax, Sequence | np.ndarray))
    if spectra:
        spectrogram(profile, "habit", y=curtain.y, key=False, ax=axes[-1])
        axes[-1].set_ylim(axes[0].get_ylim())
        axes[-1].set_xlabel(VELOCITY_LABEL.replace(", ", ",\n"))
        moment = selection.times(profile)[0]
        canvas.title(axes[-1], f"Habit per Doppler bin at {selection.stamp(moment)[11:]} (▲)")
        dominant = axes[rows - 1]
        place: dict[str, Any] = {
            "transform": dominant.get_xaxis_transform(),
            "scalex": False,
            "scaley": False,
        }
        dominant.plot(date2num(moment), 0.025, "^", color=canvas.INK, markersize=7, **place)
    return canvas.figure_of(axes[0])
