"""One term's memberships in a panel, with the samples over them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from . import canvas, fields
from .colors import tints
from .fields import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Limits = Sequence[tuple[float, float]]

_ROW_HEIGHT = 0.72
_PIXELS = 200
#: In a map, a class must lead by the first in P, and come within the second of the term's highest P.
_LEAD, _REACH = 0.005, 0.2
MAP_KEY = "Maps show the class of highest P; grey is a tie, and white is low P for all"


@dataclasses.dataclass(frozen=True)
class Samples:
    """A term's inputs where all are known, and the samples' true classes if they have any."""

    values: Sequence[Array]
    labels: Array | None


def is_graded(grid: xr.DataArray) -> bool:
    """Tell whether a term only ranks the classes, as fitted ones do, and gives none a region of its own."""
    return "no_ice" in grid.attrs or float(grid.min()) > 0.5


def draw_term(ax: Axes, grid: xr.DataArray, samples: Samples | None, colors: dict[str, str]) -> None:
    """Draw a grid on (class, x) or (class, x, y)."""
    if grid.ndim == 2:
        (_draw_curves if is_graded(grid) else _draw_rows)(ax, grid, samples, colors)
        return
    limits = [_limits(grid, axis, samples) for axis in (0, 1)]
    (_draw_map if is_graded(grid) else _draw_outlines)(ax, grid, samples, colors, limits)
    if samples is not None and samples.labels is not None:
        size = min(7, 2.5 * canvas.room(ax)[0])
        for name, color in colors.items():
            own = [column[samples.labels == name] for column in samples.values]
            ax.scatter(own[0], own[1], s=size, color=color, edgecolors="white", linewidths=0.25, zorder=3)
    ax.set(xlim=limits[0], ylim=limits[1], xlabel=_axis_label(grid, 0), ylabel=_axis_label(grid, 1))


def _limits(grid: xr.DataArray, axis: int, samples: Samples | None) -> tuple[float, float]:
    """Span the nodes between which any membership changes, and nearly all of the samples."""
    nodes = grid[grid.dims[axis + 1]].values.astype(float)
    level = grid.values if grid.ndim == 2 else grid.values >= 0.5
    change = np.moveaxis(np.diff(level.astype(float), axis=axis + 1) != 0, axis + 1, 0)
    steps = np.flatnonzero(change.reshape(nodes.size - 1, -1).any(axis=1))
    ends = list(nodes[[steps[0], steps[-1] + 1] if steps.size else [0, -1]])
    if "no_ice" in grid.attrs:  # Fitted grids change everywhere. Their outer nodes lie where no ice does.
        ends = list(np.quantile(nodes, [0.12, 0.88]))
    if samples is not None:
        low, high = np.percentile(samples.values[axis], [2, 98] if is_graded(grid) else [0.2, 99.8])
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


def _draw_rows(ax: Axes, grid: xr.DataArray, samples: Samples | None, colors: dict[str, str]) -> None:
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
            _draw_rug(ax, samples.values[0][samples.labels == name], base + 0.14, color)
    top = len(colors)
    if samples is not None and samples.labels is None:
        _draw_histogram(ax, samples.values[0], (low, high), top, 1.2)
        top += 2
    # Only the lowest row has numbers: all share its scale, and those of neighbours would overprint.
    marks = np.ravel([bases[::-1], bases[::-1] + _ROW_HEIGHT], "F")
    fit = bool(72 * (canvas.room(ax)[1] - 0.95) * _ROW_HEIGHT / top > canvas.points("small"))
    ax.set_yticks(marks, ["0" * fit, "1" * fit] + [""] * (marks.size - 2), fontsize="small")
    ax.set(
        xlim=(low, high),
        ylim=(-0.15, top),
        xlabel=_axis_label(grid, 0),
        ylabel="P, by class" if fit else "P, 0 to 1",
    )


def _draw_curves(ax: Axes, grid: xr.DataArray, samples: Samples | None, colors: dict[str, str]) -> None:
    """Draw the classes on one axis that spans their P, with the samples in a strip above."""
    low, high = _limits(grid, 0, samples)
    nodes = grid[grid.dims[1]].values
    x = np.concatenate([[low], nodes[(nodes > low) & (nodes < high)], [high]])
    curves = np.array([np.interp(x, nodes, values) for values in grid.values])
    for curve, (name, color) in zip(curves, colors.items(), strict=True):
        ax.plot(x, curve, color=color, linewidth=1.2, label=canvas.words(name))
    top, span = curves.max(), np.ptp(curves) or 0.1
    if samples is not None and samples.labels is None:
        _draw_histogram(ax, samples.values[0], (low, high), top + 0.08 * span, 0.25 * span)
    elif samples is not None:
        for row, (name, color) in enumerate(reversed(colors.items())):
            _draw_rug(ax, samples.values[0][samples.labels == name], top + (0.1 + 0.07 * row) * span, color)
    ax.locator_params("y", nbins=4)
    ticks = [tick for tick in ax.get_yticks() if ax.get_ylim()[0] <= tick <= min(top + 0.08 * span, 1 + 1e-6)]
    ax.set(xlim=(low, high), yticks=ticks, xlabel=_axis_label(grid, 0), ylabel="P")


def _draw_rug(ax: Axes, values: Array, height: float, color: str) -> None:
    ax.plot(values, np.full(values.size, height), "|", color=color, markersize=5, markeredgewidth=0.6)


def _draw_histogram(ax: Axes, values: Array, limits: tuple[float, float], base: float, height: float) -> None:
    n_bars = int(np.clip(np.unique(values).size // 6, 20, 120))  # Few values would give a comb.
    counts, edges = np.histogram(values, n_bars, limits)
    ax.stairs(base + height * counts / counts.max(), edges, baseline=base, fill=True, color="0.45")


def _draw_map(
    ax: Axes, grid: xr.DataArray, samples: Samples | None, colors: dict[str, str], limits: Limits
) -> None:
    """Colour each place by the class that the term favours there, and outline the measurements."""
    from scipy.ndimage import gaussian_filter

    p = grid.values
    for axis, ends in enumerate(limits, 1):
        middles = np.linspace(*ends, 2 * _PIXELS + 1)[1::2]
        p = np.apply_along_axis(functools.partial(np.interp, middles, grid[grid.dims[axis]].values), axis, p)
    second, best = np.sort(p, axis=0)[-2:]
    picture = tints(np.full(len(colors), 0.5), colors.values())[p.argmax(axis=0)]
    picture[best - second < _LEAD] = 0.88
    picture[best < best.max() - _REACH] = 1
    ax.imshow(picture.swapaxes(0, 1), origin="lower", extent=(*limits[0], *limits[1]), aspect="auto")
    if samples is not None and samples.labels is None:
        counts, *edges = np.histogram2d(samples.values[0], samples.values[1], bins=60, range=limits)
        density = gaussian_filter(counts, 0.8)
        ranked = np.sort(density, axis=None)
        levels = np.unique(ranked[np.searchsorted(ranked.cumsum(), np.multiply([0.05, 0.5], ranked.sum()))])
        x, y = ((each[1:] + each[:-1]) / 2 for each in edges)
        ax.contour(x, y, density.T, levels, colors="0.15", linewidths=[0.5, 0.9])


def _draw_outlines(
    ax: Axes, grid: xr.DataArray, samples: Samples | None, colors: dict[str, str], limits: Limits
) -> None:
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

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
    for values, width, color in zip(grid.values, widths, colors.values(), strict=True):
        p = np.pad(values.T.astype(float), 1, "edge")
        if p.min() < 0.5 < p.max():
            ax.contourf(x, y, p, [0.5, 2], colors=[color], alpha=0.1)
            ax.contour(x, y, p, [0.5], colors=[color], linewidths=width)
