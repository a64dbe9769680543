"""Membership functions, with particles or measurements over them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .. import units
from ..errors import InputError
from ..fuzzy import codes, inputs
from ..fuzzy.classifier.classification import as_terms_see
from ..fuzzy.classifier.scoring import as_names
from ..fuzzy.classifier.screening import DEFAULT_ELEVATION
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
from . import canvas, fields, selection
from .colors import class_colors
from .explanation import has_inputs, setting
from .fields import Array
from .selection import Period
from .sheet import FigSize, Panels, Sheet, rows_of
from .terms import role_words, term_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROW_HEIGHT = 0.72


@dataclasses.dataclass(frozen=True)
class _Samples:
    """A term's inputs where all are known, and the samples' true classes if they have any."""

    values: Sequence[Array]
    labels: Array | None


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
    P = 0.5.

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
            (_draw_rows if grid.ndim == 2 else _draw_outlines)(each, grid, samples.get(name), colors)
            role = role_words(grid.attrs["weight"], grid.attrs["role"] == "factor")
            apart = " " if canvas.room(each)[0] > 3.2 else "\n"
            canvas.title(each, f"{term_words(name, term_inputs(grids, name))}{apart}({role})")
        simulated = ["simulated"] if samples and canvas.is_simulated(ds.attrs) else []
        sheet.legend(canvas.swatches(colors | measured), ", ".join(facts + simulated))
    return canvas.figure_of(axes[0])


def _layout(count: int, width: float | None) -> tuple[list[list[int]], tuple[float, float]]:
    """Give the panels' places and the figure's size [in]. The more terms, the smaller the panels."""
    columns = 2 if count == 4 else 3 if count <= 12 else 5
    if width is not None:
        columns = min(columns, max(int(width / (1.6 if count > 3 else 2.4)), 1))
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


def _samples(ds: xr.Dataset, grids: xr.Dataset, terms: Sequence[str]) -> dict[str, _Samples]:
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
        term: _Samples(columns[:n], named(columns[n]) if len(columns) > n else None)
        for term, (columns, n) in loaded.items()
        if columns[0].size
    }


def _known(columns: Sequence[xr.Variable], labels: Sequence[xr.Variable]) -> list[Any]:
    known: Any = np.isfinite(columns[0]) & np.isfinite(columns[-1])
    spread = [variable.set_dims(dict(known.sizes)) for variable in (*columns, *labels)]
    if known.chunks:
        spread = [variable.chunk(dict(known.chunksizes)) for variable in spread]
    return [variable.data.ravel()[known.data.ravel()] for variable in spread]


def _limits(grid: xr.DataArray, axis: int, samples: _Samples | None) -> tuple[float, float]:
    """Span the nodes between which any membership changes, and nearly all of the samples."""
    nodes = grid[grid.dims[axis + 1]].values.astype(float)
    level = grid.values if grid.ndim == 2 else grid.values >= 0.5
    change = np.moveaxis(np.diff(level.astype(float), axis=axis + 1) != 0, axis + 1, 0)
    steps = np.flatnonzero(change.reshape(nodes.size - 1, -1).any(axis=1))
    ends = list(nodes[[steps[0], steps[-1] + 1] if steps.size else [0, -1]])
    if samples is not None:
        low, high = np.percentile(samples.values[axis], [0.2, 99.8])
        # A few odd particles stretch some memberships so far that the measurements would be a dot.
        reach = (
            max(high - low, ends[1] - ends[0]) / 4 if samples.labels is None and grid.ndim == 3 else np.inf
        )
        ends = [*np.clip(ends, low - reach, high + reach), low, high]
    margin = 0.08 * (max(ends) - min(ends)) or 1.0
    return min(ends) - margin, max(ends) + margin


def _axis_label(grid: xr.DataArray, axis: int) -> str:
    attrs = grid[grid.dims[axis + 1]].attrs
    return fields.label(attrs["input"], attrs.get("units"))


def _draw_rows(ax: Axes, grid: xr.DataArray, samples: _Samples | None, colors: dict[str, str]) -> None:
    """Give each class a row of its own: on one axis, the flat tops would hide each other."""
    low, high = _limits(grid, 0, samples)
    nodes = grid[grid.dims[1]].values
    x = np.concatenate([[low], nodes[(nodes > low) & (nodes < high)], [high]])
    bases = np.arange(len(colors))[::-1]
    for base, values, (name, color) in zip(bases, grid.values, colors.items(), strict=True):
        curve = base + _ROW_HEIGHT * np.interp(x, nodes, values)
        ax.fill_between(x, base, curve, color=color, alpha=0.3, linewidth=0)
        ax.plot(x, curve, color=color, linewidth=1.2, label=canvas.words(name))
        if samples is not None and samples.labels is not None:
            own = samples.values[0][samples.labels == name]
            ax.plot(own, np.full(own.size, base + 0.14), "|", color=color, markersize=5, markeredgewidth=0.6)
    top = len(colors)
    if samples is not None and samples.labels is None:
        n_bars = int(
            np.clip(np.unique(samples.values[0]).size // 6, 20, 120)
        )  # Few values would give a comb.
        counts, edges = np.histogram(samples.values[0], n_bars, (low, high))
        ax.stairs(top + 1.2 * counts / counts.max(), edges, baseline=top, fill=True, color="0.45")
        top += 2
    # Only the lowest row has numbers: all share its scale, and those of neighbours would overprint.
    marks = np.ravel([bases[::-1], bases[::-1] + _ROW_HEIGHT], "F")
    ax.set_yticks(marks, ["0", "1"] + [""] * (marks.size - 2), fontsize="small")
    ax.set(xlim=(low, high), ylim=(-0.15, top), xlabel=_axis_label(grid, 0), ylabel="P, by class")


def _draw_outlines(ax: Axes, grid: xr.DataArray, samples: _Samples | None, colors: dict[str, str]) -> None:
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    limits = [_limits(grid, axis, samples) for axis in (0, 1)]
    if samples is not None and samples.labels is None:
        counts, *edges = np.histogram2d(samples.values[0], samples.values[1], bins=110, range=limits)
        greys = LinearSegmentedColormap.from_list("measurements", ["0.88", "0.1"])
        scale = LogNorm(1, max(counts.max(), 10))
        ax.pcolormesh(*edges, np.ma.masked_equal(counts.T, 0), cmap=greys, norm=scale, rasterized=True)
    # Memberships are constant beyond their last nodes.
    x, y = (
        np.concatenate([[min(low, nodes[0]) - 1], nodes, [max(high, nodes[-1]) + 1]])
        for (low, high), nodes in zip(limits, (grid[dim].values for dim in grid.dims[1:]), strict=True)
    )
    # Thinner lines lie on thicker ones, so that an edge that classes share shows them all.
    widths = np.linspace(2.0, 0.8, len(colors))
    for values, width, (name, color) in zip(grid.values, widths, colors.items(), strict=True):
        p = np.pad(values.T.astype(float), 1, "edge")
        if p.min() < 0.5 < p.max():
            ax.contourf(x, y, p, [0.5, 2], colors=[color], alpha=0.1)
            ax.contour(x, y, p, [0.5], colors=[color], linewidths=width)
        if samples is not None and samples.labels is not None:
            own = [column[samples.labels == name] for column in samples.values]
            ax.scatter(own[0], own[1], s=7, color=color, edgecolors="white", linewidths=0.25, zorder=3)
    ax.set(xlim=limits[0], ylim=limits[1], xlabel=_axis_label(grid, 0), ylabel=_axis_label(grid, 1))
