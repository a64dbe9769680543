"""How often each habit occurs, by temperature and by month."""

from __future__ import annotations

import calendar
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..fuzzy import inputs
from ..fuzzy.classifier.term_choice import as_names
from ..fuzzy.memberships.preset_values import number
from ..mean_guards import ADVICE
from . import canvas, selection, time_height_figures
from .colors import class_colors
from .fields import Array
from .selection import Data, Period
from .sheet import FigSize, Panels, Sheet, rows_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELS = {"temperature": "Temperature [°C]", "month": "Month"}
_CELSIUS = (-100.0, 50.0)
#: Where the shares end and the strip of counts begins, as parts of the panel's height.
_BARS_TOP, _STRIP_BOTTOM = 0.66, 0.74


def occurrence(
    ds: Data,
    by: Sequence[str] | str = ("temperature", "month"),
    *,
    time: Period = None,
    step: float = 2.0,
    ax: Panels = None,
    figsize: FigSize = None,
    title: str | None = None,
) -> Figure:
    """Draw each class's share of the classified Doppler bins, by temperature and by month.

    Every profile counts, read a chunk at a time. A strip above the bars counts the bins that each stands on.
    A preset with a temperature term favours each habit where it expects it, so classify with
    ``exclude="temperature"`` for a picture that is independent of that.

    Parameters
    ----------
    ds
        Classes, their summary, or an archive.
    by
        ``"temperature"``, ``"month"`` or both, a panel each.
    step
        Width of a bar of temperature [K].
    time, ax, figsize, title
        As for :func:`moments`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    import dask

    keys = as_names(by)
    if not keys or set(keys) - set(_LABELS):
        raise InputError(f"by must be 'temperature', 'month' or both, not {by!r}.")
    if not 0.1 <= number(step, "step") <= 50:
        raise InputError(f"step must lie between 0.1 and 50 K, not at {step!r}.")
    parts, _ = time_height_figures.per_gate(ds, time, None)
    classes = [
        str(name) for name in np.atleast_1d(selection.require(parts[0], "share")["habit_class"].values)
    ]
    if "temperature" in keys and not any("temperature" in part for part in parts):
        raise InputError(
            "The Dataset has no 'temperature'. Classify with an environment, or pass by='month'."
        )
    edges = {
        "temperature": step * np.arange(_CELSIUS[0] // step, _CELSIUS[1] // step),
        "month": np.arange(13) + 0.5,
    }
    (counts,) = dask.compute({key: sum(_count(part, key, edges[key]) for part in parts) for key in keys})

    colors = class_colors(sorted(classes, key=lambda name: name == "ambiguous"))
    simulated = canvas.is_simulated(*(part.attrs for part in parts))
    with Sheet(ax, figsize, title) as sheet:
        mosaic = rows_of(len(counts), 1 if (sheet.width or np.inf) < 2 * canvas.NARROW else 2)
        height = 0.5 + (2.4 if sheet.narrow else 3.5) * len(mosaic)
        axes = sheet.panels(mosaic, (2.2 + 4.2 * len(counts), height))
        for each, key in zip(axes, counts, strict=True):
            _draw(each, dict(zip(classes, counts[key], strict=True)), edges[key], key, colors, simulated)
        if all("time" in part.variables for part in parts):
            days = selection.days(np.concatenate([selection.times(part) for part in parts]))
            canvas.title(axes[0], f"{axes[0].get_title(loc='left')}\n{days}")
        canvas.legend(axes[len(mosaic[0]) - 1], canvas.swatches(colors)[:: 1 if sheet.narrow else -1])
    return canvas.figure_of(axes[0])


def _count(ds: xr.Dataset, key: str, edges: Array) -> Any:
    """Count the bins of each class between the edges, lazily if ``ds`` is lazy."""
    share = ds["share"].variable.set_dims({"habit_class": ds["habit_class"].size, **ds["share"].sizes})
    bins = (share * _whole_counts(selection.require(ds, "n_bins"))).fillna(0)
    value = ds["time"].dt.month if key == "month" else inputs.read_input(ds, "temperature")
    if value is None:
        return np.zeros((bins.sizes["habit_class"], edges.size - 1))
    selection.check_dims(value.rename(key), [str(dim) for dim in bins.dims])
    bins = bins.sum([dim for dim in bins.dims[1:] if dim not in value.dims]).transpose(
        "habit_class", *value.dims
    )
    where = value.variable.to_base_variable()
    if bins.chunks or where.chunks:
        bins = bins.chunk()
        where = where.chunk({dim: bins.chunksizes[dim] for dim in where.dims})
    return np.stack([np.histogram(where.data, edges, weights=each.astype(float))[0] for each in bins.data])


def _whole_counts(n_bins: xr.DataArray) -> xr.Variable:
    """Refuse means: the mean share times the mean count is not the count of a class."""
    if n_bins.dtype.kind == "f" and (n_bins % 1 > 0).any():
        raise InputError(f"'n_bins' holds means, so the bins of each class cannot be counted. {ADVICE}")
    return n_bins.variable


def _draw(
    ax: Axes, counts: dict[str, Array], edges: Array, key: str, colors: dict[str, str], simulated: bool
) -> None:
    total = np.sum(list(counts.values()), axis=0)
    used, width = total > 0, 0.9 * (edges[1] - edges[0])
    middle, bottom = ((edges[1:] + edges[:-1]) / 2)[used], np.zeros(used.sum())
    for name, color in colors.items():
        percent = 100 * counts[name][used] / total[used]
        ax.bar(middle, percent, width, bottom, color=color, label=canvas.words(name))
        bottom = bottom + percent
    if not used.any():
        canvas.note(ax, "no classified bins")
    ax.set(
        xlabel=_LABELS[key] + " (simulated)" * simulated, ylim=(0, 100 / _BARS_TOP), yticks=range(0, 101, 25)
    )
    ax.set_ylabel("Share of bins [%]", y=_BARS_TOP / 2)
    ax.spines[["left", "right"]].set_bounds(0, 100)
    ax.spines["top"].set_position(("data", 100))
    _draw_counts(ax, middle, total[used], width)
    if key == "month":
        ax.set_xticks(range(1, 13), [name[0] for name in calendar.month_abbr[1:]])
        ax.set_xlim(0.4, 12.6)
    canvas.title(ax, f"Habits by {key} ({total.sum():,.0f} bins)")


def _draw_counts(ax: Axes, middle: Array, total: Array, width: float) -> None:
    """Show how many bins each bar stands on. The scale is logarithmic, since the few matter most."""
    strip = ax.inset_axes((0, _STRIP_BOTTOM, 1, 1 - _STRIP_BOTTOM), sharex=ax)
    canvas.fix_tick_size(strip)
    powers = np.log10(total) if total.size else np.ones(1)
    least, most = int(np.ceil(powers.min())) - 1, int(np.ceil(powers.max()))
    step = -((least - most) // 2)
    ticks = 10.0 ** np.arange(least, most + step, step)
    strip.bar(middle, total, width, color="0.35")
    strip.set(yscale="log", ylim=ticks[[0, -1]], yticks=ticks, ylabel="Bins")
    strip.minorticks_off()
    strip.tick_params(bottom=False, labelbottom=False)
    strip.tick_params("y", labelsize=canvas.points("small"))
