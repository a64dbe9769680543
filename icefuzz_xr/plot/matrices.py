"""Tables as figures: overlap and confusion."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..fuzzy import codes
from ..fuzzy.classifier import diagnostics
from ..fuzzy.memberships.membership_grids import Memberships
from . import canvas, selection
from .colors import is_dark
from .fields import Array
from .sheet import FigSize, Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

_MATRIX = ("habit_class", "true_class")


def overlap(
    ds: xr.Dataset | xr.DataArray,
    memberships: Memberships | None = None,
    *,
    ax: Axes | None = None,
    figsize: FigSize = None,
    title: str | None = None,
    **options: Any,
) -> AxesImage:
    """Draw how often each class scores highest on each true class (Keemink 2025, Figures 5.5 and 5.6).

    Parameters
    ----------
    ds
        Particle variables, or the matrix that ``fuzzy.overlap`` gave.
    memberships, **options
        Passed to ``fuzzy.overlap``.
    ax, figsize, title
        As for :func:`spectrogram`.

    Returns
    -------
    matplotlib.image.AxesImage

    Examples
    --------
    >>> from icefuzz_xr import particles
    >>> overlap(particles.variables(particles.builtin()), "setup1").axes.get_xlabel()
    'True class'
    """
    matrix = ds if isinstance(ds, xr.DataArray) else diagnostics.overlap(ds, memberships, **options)
    with Sheet(ax, figsize, title) as sheet:
        return _draw_percentages(
            sheet, _checked(matrix), "Overlap", "Scores highest, alone or tied", matrix.attrs
        )


def confusion(
    ds: xr.Dataset | xr.DataArray,
    *,
    ax: Axes | None = None,
    figsize: FigSize = None,
    title: str | None = None,
) -> AxesImage:
    """Draw a confusion matrix, as percentages of each true class.

    Parameters
    ----------
    ds
        A result of ``evaluate`` for one preset and condition, or counts on (true_class, habit_class).
    ax, figsize, title
        As for :func:`spectrogram`.

    Returns
    -------
    matplotlib.image.AxesImage
    """
    if isinstance(ds, xr.Dataset) and "confusion" not in ds:
        raise InputError("The Dataset has no 'confusion'. Count it with evaluate.score(classified, truth).")
    counts = _checked(ds["confusion"] if isinstance(ds, xr.Dataset) else ds)
    # The diagonal starts in the corner, and ties come last.
    names = [str(name) for name in counts["habit_class"].values]
    rest = [name for name in codes.RESERVED[::-1] if name in names and counts.sel(habit_class=name).any()]
    counts = counts.sel(habit_class=[name for name in names if name not in codes.RESERVED] + rest)
    total = counts.sum("habit_class")
    chosen = {name: counts[name].item() for name in ("preset", "condition") if name in counts.coords}
    percent = 100 * counts / total.where(total > 0)
    with Sheet(ax, figsize, title) as sheet:
        return _draw_percentages(sheet, percent, "Confusion", "Classified as", ds.attrs | chosen)


def _checked(matrix: xr.DataArray) -> xr.DataArray:
    if not isinstance(matrix, xr.DataArray) or not set(_MATRIX) <= set(matrix.dims):
        raise InputError(f"The matrix must be a DataArray on {' and '.join(map(repr, _MATRIX))}.")
    matrix = matrix.squeeze([dim for dim, size in matrix.sizes.items() if size == 1 and dim not in _MATRIX])
    selection.check_dims(matrix, _MATRIX)
    return matrix.transpose(*_MATRIX).compute()


def _draw_percentages(
    sheet: Sheet, matrix: xr.DataArray, heading: str, rows: str, attrs: Mapping[Any, Any]
) -> AxesImage:
    n_rows, n_columns = matrix.shape
    ax = sheet.panel((2.0 + 0.72 * n_columns, 1.6 + (0.3 if sheet.narrow else 0.5) * n_rows))
    image = ax.imshow(matrix.values, cmap="Purples", vmin=0, vmax=100, aspect="auto")
    names = [[canvas.words(name) for name in matrix[dim].values] for dim in _MATRIX]
    width, height = canvas.room(ax)
    space = (max(width - 1.4, 0.5 * width), 72 * max(height - 1.4, 0.4 * height) / n_rows)
    write_cells(ax, matrix.values, image.to_rgba(matrix.values), "{:.1f}", names[0], names[1], space)
    simulated = " (simulated)" if canvas.is_simulated(attrs) else ""
    ax.set(xlabel=f"True class{simulated}", ylabel=rows)
    facts = [str(attrs[name]) for name in ("preset", "condition") if name in attrs]
    facts += [f"table: {attrs['particle_table']}"] if "particle_table" in attrs else []
    facts += [f"without {attrs['excluded']}"] if "excluded" in attrs else []
    canvas.title(ax, f"{heading} [% of the true class]\n{', '.join(facts)}".strip())
    return image


def write_cells(
    ax: Axes,
    values: Array,
    colors: Array,
    form: str,
    rows: Sequence[str],
    columns: Sequence[str],
    space: tuple[float, float],
) -> None:
    """Write each value on its cell, in black or white, and name the rows and columns.

    ``space`` is about the table's width [in] and a row's height [pt], to which the type is fitted.
    """
    column_points, dark = 72 * space[0] / len(columns), is_dark(colors)
    size = min(canvas.points("small"), column_points / 2.9, space[1] / 1.15)
    for (row, column), value in np.ndenumerate(values):
        text, ink = (
            ("–", "0.4")
            if np.isnan(value)
            else (form.format(value), "white" if dark[row, column] else "black")
        )
        ax.text(column, row, text, ha="center", va="center", fontsize=size, color=ink)
    names = [canvas.words(name).replace(" ", "\n") for name in columns]
    fits = 0.6 * size * max(len(word) for name in names for word in name.split()) < column_points
    ax.set_xticks(np.arange(len(names)), names, fontsize=size, rotation=0 if fits else 90)
    ax.set_yticks(np.arange(len(rows)), rows, fontsize=size, linespacing=1.05)
    ax.hlines(np.arange(len(rows) - 1) + 0.5, -0.5, len(columns) - 0.5, color="white", linewidth=1.5)
    ax.vlines(np.arange(len(columns) - 1) + 0.5, -0.5, len(rows) - 0.5, color="white", linewidth=1.5)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
