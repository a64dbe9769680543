"""Time–height figures: the dominant class, each class's share, and the bulk moments."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .. import broadcast, fuzzy, spectral
from ..errors import IceFuzzWarning, InputError
from ..fuzzy.classifier.term_choice import as_names
from ..mean_guards import whole_codes
from . import canvas, fields, selection
from .colors import class_colors
from .curtain import Curtain
from .selection import Data, Period
from .sheet import FigSize, Panels, Sheet, rows_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import Figure

ISOTHERMS = (0.0, -10.0, -20.0, -30.0, -40.0)
MAX_PROFILES = 2000

_MOMENTS = ("ze", "mean_velocity", "spectral_width", "dwr", "zdr", "sldr", "phi_bs", "rho_hv")


def time_height(
    ds: Data,
    variable: str | None = None,
    *,
    time: Period = None,
    band: str | None = None,
    y: str | None = None,
    isotherms: Sequence[float] = ISOTHERMS,
    max_profiles: int | None = MAX_PROFILES,
    key: bool = True,
    ax: Axes | None = None,
    figsize: FigSize = None,
    title: str | None = None,
    **style: Any,
) -> QuadMesh:
    """Draw a variable against time and height. Gaps in time are dotted, and gates out of scope hatched.

    Parameters
    ----------
    ds
        Spectra, polarimetric variables, classes, a summary, or an archive with all its chirp programs.
    variable
        A variable per gate, of the summary or of the moments. The default is ``dominant_habit``, or else
        ``ze``. ``"zdr"`` and its like give the bulk value.
    time
        A slice, or a period such as ``"2021-01-26"``. The default is all.
    band
        ``"Ka"`` or ``"W"``, for a variable that has both. The default is the first.
    y
        ``"height"`` above ground or ``"range"`` [km]. The default is height where it is known.
    isotherms
        Temperatures [degC] to draw, if ``ds`` has a temperature.
    max_profiles
        Of more profiles, only this many are computed and drawn, evenly spread; the figure then says so.
    key, ax, figsize, title, **style
        As for :func:`spectrogram`.

    Returns
    -------
    matplotlib.collections.QuadMesh

    Examples
    --------
    >>> from icefuzz_xr import simulate
    >>> mesh = time_height(simulate.spectra(radar=simulate.TINY, n_profiles=4), "ze", vmin=-30, vmax=10)
    >>> mesh.axes.get_title(loc="left")
    'Reflectivity, Ka band'
    """
    parts, thinned = per_gate(ds, time, max_profiles)
    default = "dominant_habit" if "dominant_habit" in parts[0] else "ze"
    curtain, headings = load(parts, [variable or default], band, y, thinned)
    with Sheet(ax, figsize, title) as sheet:
        ax = sheet.panel((8.0, 2.5 if sheet.narrow else 3.6))
        return draw(
            sheet, [ax], curtain, headings, isotherms, key=key, styles=dict.fromkeys(headings, style)
        )[0]


def moments(
    ds: Data,
    variables: Sequence[str] | str | None = None,
    *,
    time: Period = None,
    band: str | None = None,
    y: str | None = None,
    isotherms: Sequence[float] = ISOTHERMS,
    max_profiles: int | None = MAX_PROFILES,
    ax: Panels = None,
    figsize: FigSize = None,
    title: str | None = None,
) -> Figure:
    """Draw the bulk moments against time and height, a panel each.

    Parameters
    ----------
    ds, time, band, y, isotherms, max_profiles
        As for :func:`time_height`.
    variables
        What to draw. The default is every moment that ``ds`` gives.
    ax
        One Axes for each panel, or one to split. The default is a new figure.
    figsize, title
        As for :func:`spectrogram`. Several panels keep their headings, under the title.

    Returns
    -------
    matplotlib.figure.Figure
    """
    parts, thinned = per_gate(ds, time, max_profiles)
    names = as_names(variables) or [name for name in _MOMENTS if any(find(ds, name) in ds for ds in parts)]
    curtain, headings = load(parts, names or _MOMENTS[:1], band, y, thinned)
    return _draw_panels(Sheet(ax, figsize, title), curtain, headings, isotherms, {})


def shares(
    ds: Data,
    classes: Sequence[str] | str | None = None,
    *,
    time: Period = None,
    y: str | None = None,
    isotherms: Sequence[float] = ISOTHERMS,
    max_profiles: int | None = MAX_PROFILES,
    ax: Panels = None,
    figsize: FigSize = None,
    title: str | None = None,
) -> Figure:
    """Draw each class's share of the spectrum against time and height (Keemink 2025, Figure 5.15).

    Parameters
    ----------
    ds
        Classes, their summary, or an archive.
    classes
        The classes to draw, a panel each. The default is all, and ``ambiguous``.
    time, y, isotherms, max_profiles, ax, figsize, title
        As for :func:`moments`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from matplotlib.colors import LinearSegmentedColormap

    parts, thinned = per_gate(ds, time, max_profiles)
    known = [str(name) for name in np.atleast_1d(selection.require(parts[0], "share")["habit_class"].values)]
    classes = as_names(classes) or sorted(known, key=lambda name: name == "ambiguous")
    if unknown := [name for name in classes if name not in known]:
        raise InputError(f"There is no class {unknown[0]!r}. The classes are {', '.join(known)}.")
    names = {f"share of {name}": name for name in classes}
    parts = [ds.assign({key: _percent(ds, known.index(name)) for key, name in names.items()}) for ds in parts]
    curtain, _ = load(parts, list(names), None, y, thinned)
    # A share of 0 is off-white, to tell it from clear sky; grey alone would be too faint for a whole scale.
    colors = class_colors(known) | {"ambiguous": "#555555"}
    styles = {
        key: {
            "cmap": LinearSegmentedColormap.from_list(name, ["#F0F0F0", colors[name]]),
            "vmin": 0,
            "vmax": 100,
        }
        for key, name in names.items()
    }
    headings = {key: canvas.sentence(canvas.words(name)) for key, name in names.items()}
    return _draw_panels(Sheet(ax, figsize, title), curtain, headings, isotherms, styles)


def _percent(ds: xr.Dataset, index: int) -> xr.Variable:
    share = ds["share"].variable.isel(habit_class=index, missing_dims="ignore")
    return xr.Variable(share.dims, 100 * share.data, {"units": "%", "label": "Share of bins"})


def per_gate(data: Data, time: Period, most: int | None) -> tuple[list[xr.Dataset], str]:
    """Select the profiles, and add the summary or the moments to those that lack them."""
    parts, thinned = selection.period(data, time, most)
    return [with_gate_variables(ds) for ds in parts], thinned


def with_gate_variables(ds: xr.Dataset) -> xr.Dataset:
    """Add the summary to classes, or the moments to spectra, and take a mask's dimensions off them."""
    if "spectrum_hh" in ds and "ze" not in ds:
        return spectral.moments(ds)
    ds = _without_mean_status(ds)
    if {"habit", "q", "q_gap"} <= set(ds.data_vars) and "share" not in ds:
        return fuzzy.summary(ds)
    return ds.assign({name: value.variable for name, value in broadcast.per_gate(ds).data_vars.items()})


def _without_mean_status(ds: xr.Dataset) -> xr.Dataset:
    """Leave out a status that xarray has averaged: the means of shares and moments can still be drawn."""
    if "status" not in ds or ds["status"].dtype != np.float64:
        return ds
    try:
        return ds.assign(status=whole_codes(ds["status"]).compute())
    except InputError as error:
        warnings.warn(f"Gates out of scope are not marked. {error}", IceFuzzWarning, stacklevel=5)
        return ds.drop_vars("status")


def find(ds: xr.Dataset, name: str) -> str:
    """Give the name of the variable per gate that stands for ``name``."""
    if name in ds.variables and "doppler" not in ds[name].dims:
        return name
    others = (f"bulk_{name}", name.removeprefix("bulk_"), f"{name}_mean", f"dominant_{name}")
    return next((other for other in others if other in ds and "doppler" not in ds[other].dims), name)


def load(
    parts: Sequence[xr.Dataset], variables: Sequence[str], band: str | None, y: str | None, thinned: str = ""
) -> tuple[Curtain, dict[str, str]]:
    """Compute the variables in one band, and give each one's heading."""
    band, headings = selection.choose_band(parts, band), {}
    selected = [
        ds.sel(band=band) if "band" in ds.dims and band in selection.bands(ds) else ds for ds in parts
    ]
    for variable in variables:
        whole, ds = max(
            zip(parts, selected, strict=True),
            key=lambda pair: (find(pair[1], variable) in pair[1], band in selection.bands(pair[1])),
        )
        name = find(ds, variable)
        selection.check_dims(selection.require(ds, name), ("time", "range"))
        headings[name] = fields.heading(
            ds[name], selection.band_shown(whole, name, band), ds.attrs.get("preset")
        )
    # What still has a band belongs to a chirp program without the band that is shown.
    selected = [ds.drop_dims("band", errors="ignore") for ds in selected]
    return Curtain.load(selected, list(headings), y, thinned), headings


def draw(
    sheet: Sheet,
    axes: Sequence[Axes],
    curtain: Curtain,
    headings: Mapping[str, str],
    isotherms: Sequence[float],
    *,
    columns: int = 1,
    key: bool = True,
    styles: Mapping[str, Mapping[str, Any]] | None = None,
) -> list[QuadMesh]:
    """Draw a curtain's fields with all their marks, a panel each."""
    # In a low panel, the label "simulated" needs more of the height.
    top, meshes = curtain.top(list(headings)) * (1.1 if sheet.narrow and curtain.simulated else 1), []
    caption = curtain.caption() if sheet.title is None or len(axes) > 1 else []
    has_classes = any(fields.flag_colors(curtain.fields[name]) for name in headings)
    for number, (ax, (name, heading)) in enumerate(zip(axes, headings.items(), strict=True)):
        field = curtain.fields[name]
        values = fields.visible(field)
        # Scope concerns the classes only: the moments hold everywhere.
        classified = fields.flag_colors(field) is not None or fields.is_classified(name)
        marks = (curtain.mark_scope(ax) if classified else []) + curtain.mark_gaps(ax)
        meshes.append(fields.paint(ax, curtain.mesh(values), field, (styles or {}).get(name, {})))
        gap = curtain.mark_isotherms(ax, isotherms or ())
        if key:
            fields.add_key(meshes[-1], field, marks, gap)
        if marks and key and not has_classes and number == columns - 1:
            canvas.top_legend(ax, marks)
        if np.isnan(values).all():
            canvas.note(ax, "no classified bins" if classified else "no values")
        curtain.frame(ax, top, caption)
        facts = "" if number else ("\n" if sheet.narrow else ", ").join(caption)
        canvas.title(ax, f"{heading}\n{facts}".strip())
    if not sheet.one_each:
        _link(axes, columns)
    return meshes


def _link(axes: Sequence[Axes], columns: int) -> None:
    """Let panels zoom together, and label only the outer ones."""
    for number, ax in enumerate(axes):
        if number:
            ax.sharex(axes[0])
            ax.sharey(axes[0])
        if number < len(axes) - columns:
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)
        if number % columns:
            ax.set_ylabel("")


def _draw_panels(
    sheet: Sheet,
    curtain: Curtain,
    headings: Mapping[str, str],
    isotherms: Sequence[float],
    styles: Mapping[str, Mapping[str, Any]],
) -> Figure:
    columns = 1 if len(headings) < 4 or (sheet.width or np.inf) < 2 * canvas.NARROW else 2
    mosaic = rows_of(len(headings), columns)
    with sheet:
        axes = sheet.panels(mosaic, (4 + 4 * columns, 0.6 + (1.3 if sheet.narrow else 2.1) * len(mosaic)))
        draw(sheet, axes, curtain, headings, isotherms, columns=columns, styles=styles)
    return canvas.figure_of(axes[0])
