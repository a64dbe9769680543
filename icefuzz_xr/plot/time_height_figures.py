"""Time–height figures: the dominant class, each class's share, and the bulk moments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .. import fuzzy, spectral
from ..errors import InputError
from ..fuzzy.classifier.scoring import as_names
from . import canvas, fields, selection
from .canvas import Panels
from .colors import class_colors
from .curtain import Curtain
from .selection import Data, Period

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
        Of more profiles, only this many are computed and drawn, evenly spread; the title then says so.
    key, ax, **style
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
    curtain, headings = load(parts, [variable or default], band, y)
    ((name, heading),) = headings.items()
    ax = canvas.one_panel(ax, (8.0, 3.6))
    return draw(ax, curtain, name, heading + thinned, curtain.top([name]), isotherms, key=key, style=style)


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

    Returns
    -------
    matplotlib.figure.Figure
    """
    parts, thinned = per_gate(ds, time, max_profiles)
    names = as_names(variables) or [name for name in _MOMENTS if any(find(ds, name) in ds for ds in parts)]
    curtain, headings = load(parts, names or _MOMENTS[:1], band, y)
    return _draw_panels(ax, curtain, headings, thinned, isotherms, {})


def shares(
    ds: Data,
    classes: Sequence[str] | str | None = None,
    *,
    time: Period = None,
    y: str | None = None,
    isotherms: Sequence[float] = ISOTHERMS,
    max_profiles: int | None = MAX_PROFILES,
    ax: Panels = None,
) -> Figure:
    """Draw each class's share of the spectrum against time and height (Keemink 2025, Figure 5.15).

    Parameters
    ----------
    ds
        Classes, their summary, or an archive.
    classes
        The classes to draw, a panel each. The default is all, and ``ambiguous``.
    time, y, isotherms, max_profiles, ax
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
    curtain, _ = load(parts, list(names), None, y)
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
    return _draw_panels(ax, curtain, headings, thinned, isotherms, styles)


def _percent(ds: xr.Dataset, index: int) -> xr.Variable:
    share = ds["share"].variable.isel(habit_class=index, missing_dims="ignore")
    return xr.Variable(share.dims, 100 * share.data, {"units": "%", "label": "Share of bins"})


def per_gate(data: Data, time: Period, most: int | None) -> tuple[list[xr.Dataset], str]:
    """Select the profiles, and add the summary or the moments to those that lack them."""
    parts, thinned = selection.period(data, time, most)
    return [_with_gate_variables(ds) for ds in parts], thinned


def _with_gate_variables(ds: xr.Dataset) -> xr.Dataset:
    if "spectrum_hh" in ds and "ze" not in ds:
        return spectral.moments(ds)
    if {"habit", "q", "q_gap"} <= set(ds.data_vars) and "share" not in ds:
        return fuzzy.summary(ds)
    return ds


def find(ds: xr.Dataset, name: str) -> str:
    """Give the name of the variable per gate that stands for ``name``."""
    if name in ds.variables and "doppler" not in ds[name].dims:
        return name
    others = (f"bulk_{name}", name.removeprefix("bulk_"), f"{name}_mean", f"dominant_{name}")
    return next((other for other in others if other in ds and "doppler" not in ds[other].dims), name)


def load(
    parts: Sequence[xr.Dataset], variables: Sequence[str], band: str | None, y: str | None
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
    return Curtain.load(selected, list(headings), y), headings


def draw(
    ax: Axes,
    curtain: Curtain,
    name: str,
    heading: str,
    top: float,
    isotherms: Sequence[float],
    *,
    key: bool = True,
    explain_marks: bool = True,
    style: Mapping[str, Any] | None = None,
) -> QuadMesh:
    """Draw one field of a curtain with all its marks."""
    field = curtain.fields[name]
    values, is_class = fields.visible(field), fields.flag_colors(field) is not None
    # Scope concerns the classes only: the moments hold everywhere.
    classified = is_class or fields.is_classified(name)
    marks = (curtain.mark_scope(ax) if classified else []) + curtain.mark_gaps(ax)
    mesh = fields.paint(ax, curtain.mesh(values), field, key, style or {}, marks)
    if marks and key and explain_marks and not is_class:
        look = {
            "frameon": False,
            "fontsize": "small",
            "borderaxespad": 0,
            "borderpad": 0.3,
            "columnspacing": 1,
        }
        ax.legend(handles=marks, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, **look)
    if np.isnan(values).all():
        canvas.note(ax, "no classified bins" if classified else "no values")
    curtain.mark_isotherms(ax, isotherms or ())
    curtain.frame(ax, top)
    canvas.title(ax, heading)
    return mesh


def link(axes: Sequence[Axes], columns: int, tidy: bool) -> None:
    """Let panels zoom together. If ``tidy``, only the outer ones keep their labels."""
    for number, ax in enumerate(axes if tidy else ()):
        if number:
            ax.sharex(axes[0])
            ax.sharey(axes[0])
        if number < len(axes) - columns:
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False)
        if number % columns:
            ax.set_ylabel("")


def _draw_panels(
    ax: Panels,
    curtain: Curtain,
    headings: Mapping[str, str],
    thinned: str,
    isotherms: Sequence[float],
    styles: Mapping[str, Mapping[str, Any]],
) -> Figure:
    columns = 1 if len(headings) < 4 else 2
    mosaic = canvas.rows_of(len(headings), columns)
    axes = canvas.panels(ax, mosaic, (4 + 3.6 * columns, 0.6 + 2.1 * len(mosaic)))
    top = curtain.top(list(headings))
    for each, (name, heading) in zip(axes, headings.items(), strict=True):
        first = each is axes[0]
        draw(
            each,
            curtain,
            name,
            heading + thinned * first,
            top,
            isotherms,
            explain_marks=each is axes[min(1, len(axes) - 1)],
            style=styles.get(name),
        )
    link(axes, columns, tidy=not isinstance(ax, Sequence | np.ndarray))
    return canvas.figure_of(axes[0])
