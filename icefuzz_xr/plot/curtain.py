"""Profiles side by side: the cells of a time–height figure, and what is marked on them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError
from ..status import OUT_OF_SCOPE
from . import canvas, selection
from .fields import Array, as_shown, edges_of, visible

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Profiles further apart than this many usual steps have a gap between them.
GAP_STEPS = 1.75
#: No profile is drawn narrower than this share of the axis, or a short case in a long archive would vanish.
_NARROWEST = 1e-3
_LONE_PROFILE_DAYS = 4 / 86400
_DIMS = ("time", "range")


@dataclasses.dataclass(frozen=True)
class Curtain:
    """Computed variables on (time, gate), from one chirp program or several.

    Attributes
    ----------
    left, right
        Each profile's edges, as matplotlib dates.
    edges
        The gates' edges [km] on (time, gate + 1). Shorter profiles end in gates of no height.
    thinned
        Words that say how many of the profiles these are, if they are not all.
    """

    fields: Mapping[str, xr.DataArray]
    time: Array
    left: Array
    right: Array
    edges: Array
    y: str
    simulated: bool
    thinned: str

    @classmethod
    def load(
        cls, parts: Sequence[xr.Dataset], names: Sequence[str], y: str | None, thinned: str = ""
    ) -> Curtain:
        """Compute ``names``, the temperature and the status in one pass. A part may lack any of them."""
        import dask
        from matplotlib.dates import date2num

        y = y or ("height" if all(map(selection.has_height, parts)) else "range")
        loaded = dask.compute(*(_needed(ds, names, y) for ds in parts))
        n_gates = max(ds.sizes["range"] for ds in loaded)
        edges = np.concatenate(
            [_padded(edges_of(ds["y"].values, 0.03), n_gates + 1, "edge") for ds in loaded]
        )
        time = np.concatenate([selection.times(ds) for ds in parts])
        order = np.argsort(time, kind="stable")
        order = order[np.isfinite(edges).all(axis=1)[order]]
        if not order.size:
            raise InputError("The heights of these profiles are not known. Pass y='range'.")
        present = dict.fromkeys(str(name) for ds in loaded for name in ds.data_vars if name != "y")
        fields = {name: _joined(loaded, name, n_gates)[order] for name in present}
        simulated = canvas.is_simulated(*(ds.attrs for ds in parts))
        return cls(
            fields, time[order], *_time_edges(date2num(time[order])), edges[order], y, simulated, thinned
        )

    def runs(self) -> list[Array]:
        """Give the profiles of each stretch without a gap in time or a jump in the gates' heights."""
        jump = np.abs(np.diff(self.edges, axis=0)).max(axis=1) > 0.005 * self.edges[1:].max(axis=1)
        return np.split(
            np.arange(self.left.size), np.flatnonzero(jump | (self.left[1:] > self.right[:-1])) + 1
        )

    def mesh(self, values: Array) -> tuple[Array, Array, Array]:
        """Give cell corners and values, with a blank column after each run."""
        runs = self.runs()
        x = np.concatenate([np.append(self.left[run], self.right[run[-1]]) for run in runs])
        y = self.edges[np.concatenate([np.append(run, run[-1]) for run in runs])]
        cells = np.insert(values, [run[0] for run in runs[1:]], np.nan, axis=0)
        return np.broadcast_to(x, y.T.shape), y.T, cells.T

    def top(self, names: Sequence[str]) -> float:
        """Give the upper limit [km] that leaves some room above these fields."""
        drawn = np.any([np.isfinite(visible(self.fields[name])) for name in names], axis=0)
        return float(1.2 * self.edges[:, 1:][drawn].max() if drawn.any() else self.edges.max())

    def caption(self) -> list[str]:
        """Give what a title must tell: the days of a record that has several, and how it was thinned."""
        days = selection.days(self.time)
        return [days] * (" to " in days) + [self.thinned] * bool(self.thinned)

    def frame(self, ax: Axes, top: float, told: Sequence[str]) -> None:
        """Set and label the axes. The time's label has the days and the thinning, unless a title ``told``."""
        from .ticks import time_axis

        time_axis(ax)
        days, thinned = ("" if fact in told else fact for fact in (selection.days(self.time), self.thinned))
        bottom = self.edges.min() if self.edges.min() > 0.15 * top else 0
        ax.set(xlim=(self.left[0], self.right[-1]), ylim=(bottom, top))
        ax.set_xlabel(f"Time [UTC]{', ' * bool(days)}{days}\n{thinned}".strip(), wrap=True)
        ax.set_ylabel(selection.AXIS_LABELS[self.y])
        if self.simulated:
            canvas.mark_simulated(ax)

    def mark_gaps(self, ax: Axes) -> list[Any]:
        """Shade the time without profiles, or it would look like clear sky. Give its legend entry."""
        from matplotlib.patches import Patch

        gap = self.left[1:] > self.right[:-1]
        if not gap.any():
            return []
        start, stop = self.right[:-1][gap], self.left[1:][gap]
        look = {
            "facecolor": "#F1EEE6",
            "edgecolor": "#B5AE9C",
            "hatch": "..",
            "linewidth": 0,
            "label": "no data",
        }
        _boxes(
            ax,
            (start, stop, 0 * start, 0 * start + 1),
            transform=ax.get_xaxis_transform(),
            zorder=0.5,
            **look,
        )
        return [Patch(**look)]  # type: ignore[arg-type]

    def out_of_scope(self) -> Array:
        """Tell which gates are out of the method's scope."""
        if "status" not in self.fields:
            return np.zeros((self.time.size, self.edges.shape[1] - 1), bool)
        return np.nan_to_num(self.fields["status"].values).astype(np.int64) & int(OUT_OF_SCOPE) != 0

    def mark_scope(self, ax: Axes) -> list[Any]:
        """Hatch the gates that are out of the method's scope. Give their legend entry."""
        from matplotlib.patches import Patch

        outside = self.out_of_scope()
        if not outside.any():
            return []
        change = np.diff(outside.astype(np.int8), axis=1, prepend=0, append=0)
        (row, first), (_, stop) = np.nonzero(change > 0), np.nonzero(change < 0)
        look = {
            "facecolor": "none",
            "edgecolor": "0.6",
            "hatch": "////",
            "linewidth": 0,
            "label": "out of scope",
        }
        _boxes(
            ax,
            (self.left[row], self.right[row], self.edges[row, first], self.edges[row, stop]),
            zorder=2,
            **look,
        )
        return [Patch(**look)]  # type: ignore[arg-type]

    def mark_isotherms(self, ax: Axes, levels: Sequence[float]) -> float:
        """Draw isotherms [degC] within each run. Give the width [in] of their labels beside the panel."""
        from .ticks import label_right

        if "temperature" not in self.fields or self.edges.shape[1] < 3:
            return 0
        runs = self.runs()
        rows = np.concatenate([[run[0], *run, run[-1], run[-1]] for run in runs])
        middle = (self.left + self.right) / 2
        x = np.concatenate([[self.left[run[0]], *middle[run], *self.right[run[[-1, -1]]]] for run in runs])
        y, celsius = (
            (self.edges[rows, 1:] + self.edges[rows, :-1]) / 2,
            self.fields["temperature"].values[rows],
        )
        celsius[np.cumsum([run.size + 3 for run in runs]) - 1] = np.nan
        levels = sorted({level for level in levels if (celsius < level).any() and (celsius > level).any()})
        if not levels:
            return 0
        look: dict[str, Any] = {
            "colors": canvas.INK,
            "linewidths": 0.6,
            "linestyles": [(0, (5, 3))],
            "corner_mask": False,
        }
        lines = ax.contour(
            np.broadcast_to(x[:, None], y.shape), y, np.ma.masked_invalid(celsius), levels, **look
        )
        labels = {
            float(points[points[:, 0].argmax(), 1]): f"{level:g} °C".replace("-", "−")
            for level, path in zip(levels, lines.get_paths(), strict=True)
            if len(points := np.asarray(path.vertices))
        }
        return label_right(ax, labels) if labels else 0


def _needed(ds: xr.Dataset, names: Sequence[str], y: str) -> xr.Dataset:
    """Give what the figure needs of one part, all on (time, range) and still lazy."""
    sizes = {dim: ds.sizes.get(dim, 1) for dim in _DIMS}
    if not sizes["range"]:
        raise InputError("The Dataset holds no gates. Check the ranges that were selected.")
    if sizes["range"] > 1 and not ds.indexes["range"].is_monotonic_increasing:
        ds = ds.sortby("range")
    marks = [name for name in ("temperature", "status") if name in ds and set(ds[name].dims) <= set(_DIMS)]
    variables = {name: ds[name].variable for name in (*names, *marks) if name in ds.variables}
    return xr.Dataset(
        {name: v.set_dims(sizes) for name, v in {**variables, "y": selection.vertical(ds, y)}.items()}
    )


def _padded(values: Array, size: int, mode: str = "constant") -> Array:
    fill = {"constant_values": np.nan} if mode == "constant" else {}
    return np.pad(values.astype(float), ((0, 0), (0, size - values.shape[1])), mode, **fill)  # type: ignore[call-overload]


def _joined(loaded: Sequence[xr.Dataset], name: str, n_gates: int) -> xr.DataArray:
    shown = [as_shown(ds[name]) if name in ds else ds["y"] * np.nan for ds in loaded]
    attrs = next(field.attrs for field in shown if field.name == name)
    return xr.DataArray(
        np.concatenate([_padded(f.values, n_gates) for f in shown]), dims=_DIMS, name=name, attrs=attrs
    )


def _time_edges(days: Array) -> tuple[Array, Array]:
    """Let neighbours meet halfway, unless they are much further apart than the profiles around them."""
    if days.size == 1:
        return days - _LONE_PROFILE_DAYS / 2, days + _LONE_PROFILE_DAYS / 2
    steps = np.diff(days)
    usual = (
        pd.Series(steps)
        .rolling(9, center=True, min_periods=1)
        .quantile(0.5, interpolation="lower")
        .to_numpy()
    )
    width = np.maximum(usual, _NARROWEST * (days[-1] - days[0]))
    joined, middle = steps <= np.maximum(GAP_STEPS * usual, width), days[:-1] + steps / 2
    left = np.append(days[0] - width[0] / 2, np.where(joined, middle, days[1:] - width / 2))
    return left, np.append(np.where(joined, middle, days[:-1] + width / 2), days[-1] + width[-1] / 2)


def _boxes(ax: Axes, sides: tuple[Array, Array, Array, Array], **look: Any) -> None:
    """Draw rectangles (left, right, bottom, top) as one patch, so that their hatching has no seams."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    left, right, bottom, top = sides
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]]).transpose(2, 0, 1)
    ax.add_artist(PathPatch(Path.make_compound_path_from_polys(corners), **look)).set_in_layout(False)
