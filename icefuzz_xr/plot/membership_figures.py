"""Membership functions, with particles or measurements over them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .. import units
from ..errors import InputError
from ..fuzzy import codes, inputs
from ..fuzzy.classifier.classification import as_terms_see
from ..fuzzy.classifier.screening import DEFAULT_ELEVATION
from ..fuzzy.classifier.term_choice import as_names
from ..fuzzy.memberships.compiler import FORMAT
from ..fuzzy.memberships.membership_grids import (
    Memberships,
    class_names,
    elevations,
    resolve,
    term_axes,
    term_inputs,
    term_names,
)
from . import canvas, selection
from .colors import class_colors
from .explanation import has_inputs, setting
from .membership_panels import MAP_KEY, Samples, draw_term, is_graded
from .selection import Period
from .sheet import FigSize, Panels, Sheet, rows_of
from .terms import role_words, term_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def memberships(
    ds: xr.Dataset,
    memberships: Memberships | None = None,
    *,
    term: Sequence[str] | str | None = None,
    elevation: float | None = None,
    time: Period = None,
    max_profiles: int | None = 200,
    ax: Panels = None,
    figsize: FigSize = None,
    title: str | None = None,
) -> Figure:
    """Draw the membership functions, a panel per term (Keemink 2025, Figures 4.5, 4.6, 5.2 and 5.3).

    A term of one input has a row per class, with P from 0 to 1. A term of two has each class's outline at
    P = 0.5. Fitted terms are drawn as curves on one axis, or as a map of the class with the highest P.

    Parameters
    ----------
    ds
        Membership grids, to draw them alone; particle variables, drawn as points in their classes' colours;
        or polarimetric variables, drawn as a grey histogram of all bins, in scope or not, and pooled if the
        preset pools.
    memberships
        As for ``classify``. The default is those that ``ds`` was classified with, or else the default preset.
    term
        The terms to draw. The default is all.
    elevation
        The memberships nearest to this [degree] are drawn. The default is the median in ``ds``, or 45.
    time, max_profiles, ax, figsize, title
        As for :func:`moments`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from icefuzz_xr import particles
    >>> figure = memberships(particles.variables(particles.builtin()), "setup3", term="sldr_zdr_W")
    >>> figure.axes[0].get_xlabel()
    'SLDR W [dB]'
    """
    if not isinstance(ds, xr.Dataset):
        raise InputError(
            f"memberships() takes a Dataset, not {type(ds).__name__}. Of an archive, pass one child's."
        )
    thinned = ""
    if ds.attrs.get("format") == FORMAT:
        grids, ds = resolve(ds), xr.Dataset()
    else:
        grids, options = setting(ds, memberships, {})
        if "time" in ds.dims:
            (ds,), thinned = selection.period(ds, time, max_profiles)
        if not has_inputs(ds):
            selection.require(ds, "zdr")
        ds = as_terms_see(ds, grids, screen=False, pool=options.get("pool", True))
    terms = as_names(term) or term_names(grids)
    if unknown := [name for name in terms if name not in term_names(grids)]:
        raise InputError(f"There is no term {unknown[0]!r}. The terms are {', '.join(term_names(grids))}.")
    grids = _at_elevation(grids, ds, elevation)
    samples, colors = _samples(ds, grids, terms), class_colors(class_names(grids))

    measured = {"measurements": "0.45"} if any(each.labels is None for each in samples.values()) else {}
    facts = [str(grids.attrs.get("preset")), *(f"{value:g}° elevation" for value in elevations(grids))]
    facts += [f"table: {grids.attrs.get('particle_table')}", *filter(None, [thinned])]

    with Sheet(ax, figsize, title) as sheet:
        mosaic, size = _layout(len(terms), sheet.width)
        axes = sheet.panels(mosaic, size)
        for each, name in zip(axes, terms, strict=True):
            grid = grids[name].transpose("habit_class", *term_axes(grids, name))
            draw_term(each, grid, samples.get(name), colors)
            role = role_words(grid.attrs["weight"], grid.attrs["role"] == "factor")
            apart = " " if canvas.room(each)[0] > 3.2 else "\n"
            canvas.title(each, f"{term_words(name, term_inputs(grids, name))}{apart}({role})")
        has_map = any(is_graded(grids[name]) and len(term_axes(grids, name)) > 1 for name in terms)
        simulated = ["simulated"] if samples and canvas.is_simulated(ds.attrs) else []
        sheet.legend(
            canvas.swatches(colors | measured), ", ".join(facts + simulated) + f". {MAP_KEY}." * has_map
        )
    return canvas.figure_of(axes[0])


def _layout(count: int, width: float | None) -> tuple[list[list[int]], tuple[float, float]]:
    """Give the panels' places and the figure's size [in]. The more terms, the smaller the panels."""
    columns = 2 if count == 4 else 3 if count <= 12 else 4 if count <= 16 else 5
    if width is not None:
        least = 1.6 if count > 3 and width < canvas.NARROW else 2.2  # A column has smaller type.
        columns = min(columns, max(int(width / least), 1))
    mosaic = rows_of(count, columns)
    width = width or 0.8 + (3.5 if count <= 12 else 2.7) * len(mosaic[0])
    return mosaic, (width, 0.7 + len(mosaic) * min(0.55 + 0.7 * width / len(mosaic[0]), 2.9))


def _at_elevation(grids: xr.Dataset, ds: xr.Dataset, elevation: float | None) -> xr.Dataset:
    if "elevation" not in grids.dims:
        return grids
    if elevation is None:
        beam = (
            np.ravel(units.convert(ds["elevation"], "degree")) if "elevation" in ds.variables else np.empty(0)
        )
        slant = np.minimum(beam, 180 - beam)[np.isfinite(beam)]
        elevation = float(np.median(slant)) if slant.size else DEFAULT_ELEVATION
    return grids.isel(elevation=int(np.abs(grids["elevation"].values - elevation).argmin()))


def _samples(ds: xr.Dataset, grids: xr.Dataset, terms: Sequence[str]) -> dict[str, Samples]:
    """Compute each term's known inputs in one pass. Empty bins are dropped chunk by chunk."""
    import dask

    lazy = {}
    for term in terms:
        found = [inputs.read_input(ds, name) for name in term_inputs(grids, term)]
        columns = [column.variable for column in found if column is not None]
        if len(columns) == len(found):
            labels = (
                [ds["particle_type"].variable.to_base_variable()] if "particle_type" in ds.variables else []
            )
            lazy[term] = (_known(columns, labels), len(columns))
    (loaded,) = dask.compute(lazy)
    named = np.vectorize(codes.class_name, otypes=[object])
    return {
        term: Samples(columns[:n], named(columns[n]) if len(columns) > n else None)
        for term, (columns, n) in loaded.items()
        if columns[0].size
    }


def _known(columns: Sequence[xr.Variable], labels: Sequence[xr.Variable]) -> list[Any]:
    known: Any = np.isfinite(columns[0]) & np.isfinite(columns[-1])
    spread = [variable.set_dims(dict(known.sizes)) for variable in (*columns, *labels)]
    if known.chunks:
        spread = [variable.chunk(dict(known.chunksizes)) for variable in spread]
    return [variable.data.ravel()[known.data.ravel()] for variable in spread]
