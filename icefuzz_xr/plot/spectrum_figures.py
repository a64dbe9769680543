"""One profile's Doppler spectra, on true velocities."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .. import spectral, units
from ..errors import InputError
from . import canvas, fields, selection
from .fields import Array
from .selection import Data, Time
from .sheet import FigSize, Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.lines import Line2D

VELOCITY_LABEL = "Doppler velocity [m s⁻¹], negative towards the radar"

_BAND_STYLES = {"Ka": {"color": "#222222"}, "W": {"color": "#D55E00", "linestyle": "--"}}


def spectrogram(
    ds: Data,
    variable: str | None = None,
    *,
    time: Time | None = None,
    band: str | None = None,
    y: str = "range",
    key: bool = True,
    ax: Axes | None = None,
    figsize: FigSize = None,
    title: str | None = None,
    **style: Any,
) -> QuadMesh:
    """Draw one profile against Doppler velocity and range. Each gate lies on its own velocities.

    Parameters
    ----------
    ds
        Spectra, polarimetric variables, classes, or an archive.
    variable
        Any variable per Doppler bin. The default is ``habit``, or else the reflectivity. Linear spectra are
        drawn in decibels.
    time
        The nearest profile is drawn, by default the middle one. ``"18:05"`` is on the first day.
    band
        ``"Ka"`` or ``"W"``, for a variable that has both. The default is the first.
    y
        ``"range"`` or ``"height"`` [km].
    key
        Add the colour bar or legend.
    ax
        Where to draw. The default is a new figure.
    figsize
        The new figure's width and height [in], or its width alone. Under 4.6 in it is laid out for a column.
    title
        Replaces the title; ``""`` gives none.
    **style
        Passed to ``pcolormesh``: ``cmap``, ``vmin``, ``vmax`` and so on.

    Returns
    -------
    matplotlib.collections.QuadMesh

    Examples
    --------
    >>> from icefuzz_xr import simulate
    >>> mesh = spectrogram(simulate.spectra(radar=simulate.TINY, n_profiles=2), band="W")
    >>> mesh.axes.get_ylabel()
    'Range [km]'
    """
    ds = selection.profile(ds, time)
    name = _per_bin(ds, variable, ("habit", "reflectivity", "spectrum_hh"))
    band = selection.choose_band([ds], band)
    field, (x_edges, y_edges, values) = bin_cells(ds, name, band, y)

    with Sheet(ax, figsize, title) as sheet:
        ax = sheet.panel((6.4, 3.3 if sheet.narrow else 4.8))
        mesh = fields.paint(ax, (x_edges, y_edges, values), field, style)
        if key:
            fields.add_key(mesh, field)
        empty = "no classified bins" if name == "habit" else "no signal"
        _frame_echo(ax, x_edges, y_edges, np.isfinite(values), empty)
        ax.set_ylabel(selection.AXIS_LABELS[y])
        heading = fields.heading(field, selection.band_shown(ds, name, band), ds.attrs.get("preset"))
        highest = x_edges[:-1, :-1][np.isfinite(values)][-1:]
        _finish(ax, ds, heading, free_right=bool((highest < np.mean(ax.get_xlim())).any()))
    return mesh


def spectrum(
    ds: Data,
    variable: str | None = None,
    *,
    time: Time | None = None,
    range: float | None = None,
    band: str | None = None,
    ax: Axes | None = None,
    figsize: FigSize = None,
    title: str | None = None,
    **style: Any,
) -> Line2D:
    """Draw one gate's spectrum against Doppler velocity, with a line for each band.

    Parameters
    ----------
    ds, variable, time, ax, figsize, title
        As for :func:`spectrogram`. The default variable is the reflectivity, or else Q.
    range
        The nearest gate to this range [m] is drawn.
    band
        Draw this band only.
    **style
        Passed to ``plot``.

    Returns
    -------
    matplotlib.lines.Line2D
        The first band's line.
    """
    ds = selection.nearest_gate(selection.profile(ds, time), range)
    name = _per_bin(ds, variable, ("reflectivity", "spectrum_hh", "q"))
    if fields.flag_colors(ds[name]):
        raise InputError(f"{name!r} holds classes, which make no line. Draw them with spectrogram().")
    selection.check_dims(ds[name], ("band", "doppler"))
    if band is not None and selection.choose_band([ds], band) and "band" in ds.dims:
        ds = ds.sel(band=[selection.choose_band([ds], band)])
    shown = xr.Dataset({name: ds[name].variable, "velocity": spectral.velocity(ds).variable}).compute()
    field = fields.as_shown(shown[name])

    at = f" at a range of {float(selection.vertical(ds, 'range')):.2f} km" if "range" in ds.variables else ""
    with Sheet(ax, figsize, title) as sheet:
        ax = sheet.panel((6.4, 2.6 if sheet.narrow else 3.6))
        lines = _draw_lines(ax, shown["velocity"], field, selection.bands(ds), style)
        ax.set_ylabel(fields.label(name, units.stated_units(field)))
        _finish(ax, ds, fields.heading(field) + at)
    return lines[0]


def _draw_lines(
    ax: Axes, velocity: xr.DataArray, field: xr.DataArray, bands: list[str], style: dict[str, Any]
) -> list[Line2D]:
    lines = []
    for index, band in enumerate(bands if "band" in field.dims else [""]):
        x, values = (v.isel(band=index, missing_dims="ignore").values for v in (velocity, field))
        look: dict[str, Any] = {"label": band or None, **_BAND_STYLES.get(band, _BAND_STYLES["Ka"])}
        lines += ax.plot(x, values, marker=".", markersize=3, **look)
        lines[-1].set(**style)
    if "band" in field.dims:
        ax.legend(frameon=False, loc="upper right")
    ax.margins(y=0.14)
    if field.isnull().all():
        canvas.note(ax, "no signal")
    return lines


def _per_bin(ds: xr.Dataset, variable: str | None, defaults: tuple[str, ...]) -> str:
    name = variable or next((name for name in defaults if name in ds), defaults[0])
    if "doppler" not in selection.require(ds, name).dims:
        raise InputError(f"{name!r} has no Doppler bins. Draw it with time_height().")
    return name


def bin_cells(
    profile: xr.Dataset, name: str, band: str | None, y: str
) -> tuple[xr.DataArray, tuple[Array, Array, Array]]:
    """Compute a variable of one profile. Give it as it is shown, and its cells' corners and values."""
    shown = _load(profile.sel(band=band) if "band" in profile.dims else profile, name, y)
    field = fields.as_shown(shown[name])
    return field, _mesh(shown, fields.visible(field))


def _load(ds: xr.Dataset, name: str, y: str) -> xr.Dataset:
    """Compute the variable on (range, doppler) and where its bins lie, in one pass."""
    selection.check_dims(ds[name], ("range", "doppler"))
    parts = {
        name: ds[name].variable,
        "velocity": spectral.velocity(ds).variable,
        "step": ds["velocity_step"].variable,
        "y": selection.vertical(ds, y),
    }
    scalars = {"habit_class": ds["habit_class"]} if "habit_class" in ds[name].coords else {}
    shown = xr.Dataset(parts, {"doppler": ds["doppler"].values, **scalars}).compute()
    if not shown[name].size:
        raise InputError("The Dataset holds no gates or no Doppler bins. Check what was selected.")
    if "range" not in shown[name].dims:
        shown = shown.expand_dims("range")
    # Bins that a selection left out stay blank, and their neighbours keep their width.
    index = shown["doppler"].values
    return (
        shown.reindex(doppler=np.arange(index.min(), index.max() + 1))
        .sortby("y")
        .transpose("range", "doppler")
    )


def _mesh(shown: xr.Dataset, values: Array) -> tuple[Array, Array, Array]:
    """Give every gate a row of cells with its own corners. Blank rows of no height lie between them."""
    velocity = np.broadcast_to(shown["velocity"].values, values.shape)
    step = np.nan_to_num(np.broadcast_to(shown["step"].values, values.shape[:1]))[:, None]
    bins = np.arange(values.shape[1] + 1)
    start = np.nan_to_num(np.fmax.reduce(velocity - bins[:-1] * step, axis=1))[:, None]
    x = np.repeat(start + (bins - 0.5) * step, 2, axis=0)
    if not np.isfinite(shown["y"]).all():
        raise InputError("The heights of this profile are not known. Pass y='range'.")
    y = np.repeat(fields.edges_of(shown["y"].values, 0.03), 2)[1:-1]
    rows = np.full((2 * len(values) - 1, values.shape[1]), np.nan)
    rows[::2] = np.where(np.isnan(velocity), np.nan, values)
    return x, np.broadcast_to(y[:, None], x.shape), rows


def _frame_echo(ax: Axes, x: Array, y: Array, drawn: Array, otherwise: str) -> None:
    row, column = np.nonzero(drawn)
    if not row.size:
        canvas.note(ax, otherwise)
        return
    for limit, low, high in (
        (ax.set_xlim, x[row, column].min(), x[row, column + 1].max()),
        (ax.set_ylim, y[row, 0].min(), y[row + 1, 0].max()),
    ):
        limit(low - 0.08 * (high - low), high + 0.08 * (high - low))
    ax.set_ylim(bottom=max(ax.get_ylim()[0], 0))


def _finish(ax: Axes, ds: xr.Dataset, heading: str, free_right: bool = False) -> None:
    when = f"\n{selection.stamp(selection.times(ds)[0])} UTC" if "time" in ds.variables else ""
    ax.set_xlabel(VELOCITY_LABEL.replace(", ", ",\n") if canvas.room(ax)[0] < 5.5 else VELOCITY_LABEL)
    canvas.title(ax, heading + when)
    if canvas.is_simulated(ds.attrs):
        canvas.mark_simulated(ax, free_right)
