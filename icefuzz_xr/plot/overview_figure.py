"""A case on one page."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from . import canvas, selection, time_height_figures
from .selection import Data, Period, Time
from .sheet import FigSize, Panels, Sheet
from .spectrum_figures import spectrogram
from .time_height_figures import ISOTHERMS, MAX_PROFILES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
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
    figsize: FigSize = None,
    title: str | None = None,
) -> Figure:
    """Draw reflectivity, ZDR and the dominant class against time and height, and one profile's classes.

    Parameters
    ----------
    ds
        Classes, their summary, or an archive. Panels that it cannot fill are left out.
    at
        The time of the profile. The default is the one with the most classified bins.
    time, band, isotherms, max_profiles, ax, figsize, title
        As for :func:`moments`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    parts, thinned = time_height_figures.per_gate(ds, time, max_profiles)
    selection.require(parts[0], "dominant_habit")
    names = [
        name for name in ("ze", "zdr") if any(time_height_figures.find(part, name) in part for part in parts)
    ]
    counted = ["n_bins"] if "n_bins" in parts[0] else []
    curtain, headings = time_height_figures.load(
        parts, [*names, "dominant_habit", *counted], band, None, thinned
    )
    headings.pop("n_bins", None)
    if at is None and counted:
        at = curtain.time[np.nansum(curtain.fields["n_bins"].values, axis=1).argmax()]
    profile = selection.profile(ds, at)
    spectra = "habit" in profile and profile["habit"].sizes.get("doppler", 0) > 1

    rows = len(headings)
    with Sheet(ax, figsize, title) as sheet:
        height = 0.9 + (1.25 if sheet.narrow else 1.95) * rows
        if not spectra:
            axes = sheet.panels([[row] for row in range(rows)], (8.0, height))
        elif (sheet.width or np.inf) < 2 * canvas.NARROW:
            mosaic, ratios = [[row] for row in range(rows + 1)], [1] * rows + [1.6]
            axes = sheet.panels(mosaic, (8.0, height + 2.3), height_ratios=ratios)
        else:
            axes = sheet.panels([[row, rows] for row in range(rows)], (12, height), width_ratios=(1.55, 1))
        time_height_figures.draw(sheet, axes[:rows], curtain, headings, isotherms)
        if spectra:
            _draw_profile(axes[-1], axes[rows - 1], profile, curtain.y)
    return canvas.figure_of(axes[0])


def _draw_profile(ax: Axes, curtain_ax: Axes, profile: xr.Dataset, y: str) -> None:
    """Draw the profile's classes, and mark its time on the curtain."""
    from matplotlib.dates import date2num

    moment = selection.times(profile)[0]
    day, clock = selection.stamp(moment).split()
    spectrogram(
        profile, "habit", y=y, key=False, ax=ax, title=f"Habit per Doppler bin (▲)\non {day} at {clock} UTC"
    )
    ax.set_ylim(curtain_ax.get_ylim())
    place: dict[str, Any] = {"transform": curtain_ax.get_xaxis_transform(), "scalex": False, "scaley": False}
    curtain_ax.plot(date2num(moment), 0.025, "^", color=canvas.INK, markersize=7, **place)
