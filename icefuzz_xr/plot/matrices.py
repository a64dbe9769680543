"""Tables as figures: overlap, confusion, and the P matrix of one bin."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .. import spectral
from ..errors import InputError
from ..fuzzy import codes
from ..fuzzy.classifier import diagnostics
from ..fuzzy.memberships.membership_grids import Memberships
from ..status import OUT_OF_SCOPE, Status
from . import canvas, selection
from .colors import class_colors
from .fields import Array
from .selection import Data, Time

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

_MATRIX = ("habit_class", "true_class")


def overlap(
    ds: xr.Dataset | xr.DataArray,
    memberships: Memberships | None = None,
    *,
    ax: Axes | None = None,
    **options: Any,
) -> AxesImage:
    """Draw how often each class scores highest on each true class (Keemink 2025, Figures 5.5 and 5.6).

    Parameters
    ----------
    ds
        Particle variables, or the matrix that ``fuzzy.overlap`` gave.
    memberships, **options
        Passed to ``fuzzy.overlap``.
    ax
        Where to draw. The default is a new figure.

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
    return _draw_percentages(ax, _checked(matrix), "Overlap", "Scores highest, alone or tied", matrix.attrs)


def confusion(ds: xr.Dataset | xr.DataArray, *, ax: Axes | None = None) -> AxesImage:
    """Draw a confusion matrix, as percentages of each true class.

    Parameters
    ----------
    ds
        A result of ``evaluate`` for one preset and condition, or counts on (true_class, habit_class).
    ax
        Where to draw. The default is a new figure.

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
    return _draw_percentages(
        ax, 100 * counts / total.where(total > 0), "Confusion", "Classified as", ds.attrs | chosen
    )


def explain(
    ds: Data,
    memberships: Memberships | None = None,
    *,
    time: Time | None = None,
    range: float | None = None,
    velocity: float | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> AxesImage:
    """Answer "why this class?" for one bin: draw P of every term and class, and the scores Q that follow.

    Parameters
    ----------
    ds
        Polarimetric variables, or classes made with ``p_matrix=True`` or ``keep_inputs=True``.
    memberships, **options
        As for ``classify``. The default is those that ``ds`` was classified with, or else ``"setup3"``.
    time, range, velocity
        The nearest bin to this time, range [m] and Doppler velocity [m s-1] is drawn. The defaults are the
        middle profile and the middle of the gate's echo. Select along any other dimension first.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.image.AxesImage

    Examples
    --------
    >>> from icefuzz_xr import particles
    >>> image = explain(particles.variables(particles.builtin()).isel(particle=0))
    >>> image.axes.get_yticklabels()[-1].get_text()
    'Q'
    """
    from matplotlib.colors import to_rgb

    gate = selection.nearest_gate(selection.profile(ds, time), range)
    sample, place = _one_bin(_with_p_matrix(gate, memberships, options), velocity)
    p = sample["membership"].transpose("term", "habit_class").values
    weight, is_factor = sample["weight"].values[:, None], (sample["role"].values == "factor")[:, None]
    q = np.nansum(np.where(is_factor, 0, weight * p), 0) * np.nanprod(
        np.where(is_factor, 1 - weight * (1 - p), 1), 0
    )
    colors = class_colors(sample["habit_class"].values)
    strength = np.nan_to_num(np.vstack([p, q / float(sample["q_max"])]))[..., None]
    cells = 1 - (0.04 + 0.96 * strength.clip(0, 1)) * (
        1 - np.array([to_rgb(color) for color in colors.values()])
    )

    ax = canvas.one_panel(ax, (2.6 + 0.8 * len(colors), 1.9 + 0.36 * len(cells)))
    image = ax.imshow(cells, aspect="auto")
    rows = [
        f"{term} ({'factor' if factor else f'weight {each:g}'})"
        for term, each, factor in zip(sample["term"].values, weight[:, 0], is_factor[:, 0], strict=True)
    ]
    _write_cells(ax, np.vstack([p, q]), cells, "{:.2f}", [*rows, "Q"], list(colors))
    ax.axhline(len(p) - 0.5, color="white", linewidth=7, zorder=2.6)
    ax.set(xlabel="Class", ylabel="Membership P of each term")
    habit = sample["habit"].attrs["flag_meanings"].split()[int(sample["habit"])]
    scores = (
        f"Q = {float(sample['q']):.2f} of {float(sample['q_max']):g}, Q-gap = {float(sample['q_gap']):.2f}"
    )
    simulated = " (simulated)" if canvas.is_simulated(gate.attrs) else ""
    canvas.title(ax, f"Why {canvas.words(habit)}? {scores}{simulated}\n{place}".strip())
    return image


def _with_p_matrix(
    gate: xr.Dataset, memberships: Memberships | None, options: Mapping[str, Any]
) -> xr.Dataset:
    if "membership" not in gate and "habit" in gate and not any(str(name).startswith("zdr") for name in gate):
        raise InputError(
            "These classes hold neither their P matrix nor their inputs. Pass the result of polarimetric(), "
            "or classify with p_matrix=True or keep_inputs=True."
        )
    out = diagnostics.scored(gate, memberships, options, "membership")
    selection.check_dims(out["habit"], ("doppler",))
    out = out[
        [name for name in ("membership", "habit", "q", "q_gap", "q_max", "status") if name in out]
    ].compute()
    recalled = "q" in gate and memberships is None and not options
    if recalled and not np.allclose(out["q"], gate["q"], atol=0.02, equal_nan=True):
        raise InputError(
            "These classes were made with other memberships than the preset's own. Pass them too."
        )
    return out


def _one_bin(gate: xr.Dataset, velocity: float | None) -> tuple[xr.Dataset, str]:
    """Choose a scored bin, and say where it is."""
    place = [f"{selection.stamp(gate['time'].values)} UTC"] if "time" in gate.variables else []
    place += [f"{float(selection.vertical(gate, 'range')):.2f} km"] if "range" in gate.variables else []
    scored = np.flatnonzero(gate["q"].notnull())
    if not scored.size:
        status = (
            Status(int(np.nan_to_num(gate["status"].max())) & OUT_OF_SCOPE) if "status" in gate else Status(0)
        )
        why = ", ".join(canvas.words(flag.name).lower() for flag in status)
        cause = (
            f"it is out of scope ({why}). Pass screen=False" if why else "it has no signal. Choose another"
        )
        raise InputError(f"Nothing was scored at {', '.join(place) or 'this sample'}: {cause}.")
    if "doppler" not in gate.dims:
        return gate, ", ".join(place)
    speeds, half = spectral.velocity(gate).values[scored], float(gate["velocity_step"]) / 2
    velocity = speeds[speeds.size // 2] if velocity is None else velocity
    if not isinstance(velocity, numbers.Real) or not np.abs(speeds - velocity).min() <= 1.001 * half:
        raise InputError(
            f"No scored bin lies at velocity={velocity!r}. This gate's lie between {speeds.min():.2f} and "
            f"{speeds.max():.2f} m/s."
        )
    nearest = np.abs(speeds - velocity).argmin()
    return gate.isel(doppler=scored[nearest]), ", ".join(
        [*place, f"{speeds[nearest]:.2f} m s⁻¹".replace("-", "−")]
    )


def _checked(matrix: xr.DataArray) -> xr.DataArray:
    if not isinstance(matrix, xr.DataArray) or not set(_MATRIX) <= set(matrix.dims):
        raise InputError(f"The matrix must be a DataArray on {' and '.join(map(repr, _MATRIX))}.")
    matrix = matrix.squeeze([dim for dim, size in matrix.sizes.items() if size == 1 and dim not in _MATRIX])
    selection.check_dims(matrix, _MATRIX)
    return matrix.transpose(*_MATRIX).compute()


def _draw_percentages(
    ax: Axes | None, matrix: xr.DataArray, heading: str, rows: str, attrs: Mapping[Any, Any]
) -> AxesImage:
    ax = canvas.one_panel(ax, (2.0 + 0.72 * matrix.shape[1], 1.6 + 0.5 * matrix.shape[0]))
    image = ax.imshow(matrix.values, cmap="Purples", vmin=0, vmax=100, aspect="auto")
    names = [[canvas.words(name) for name in matrix[dim].values] for dim in _MATRIX]
    _write_cells(ax, matrix.values, image.to_rgba(matrix.values), "{:.1f}", *names)
    ax.set(xlabel="True class", ylabel=rows)
    facts = [str(attrs[name]) for name in ("preset", "condition") if name in attrs]
    facts += [f"table: {attrs['particle_table']}"] if "particle_table" in attrs else []
    facts += [f"without {attrs['excluded']}"] if "excluded" in attrs else []
    facts += ["simulated"] if canvas.is_simulated(attrs) else []
    canvas.title(ax, f"{heading} [% of the true class]\n{', '.join(facts)}".strip())
    return image


def _write_cells(
    ax: Axes, values: Array, colors: Array, form: str, rows: Sequence[str], columns: Sequence[str]
) -> None:
    """Write each value on its cell, in black or white, and name the rows and columns."""
    dark = colors[..., :3] @ [0.299, 0.587, 0.114] < 0.5
    for (row, column), value in np.ndenumerate(values):
        text, ink = (
            ("–", "0.4")
            if np.isnan(value)
            else (form.format(value), "white" if dark[row, column] else "black")
        )
        ax.text(column, row, text, ha="center", va="center", fontsize="small", color=ink)
    ax.set_xticks(
        np.arange(len(columns)),
        [canvas.words(name).replace(" ", "\n") for name in columns],
        fontsize="small",
    )
    ax.set_yticks(np.arange(len(rows)), rows, fontsize="small")
    ax.hlines(np.arange(len(rows) - 1) + 0.5, -0.5, len(columns) - 0.5, color="white", linewidth=1.5)
    ax.vlines(np.arange(len(columns) - 1) + 0.5, -0.5, len(rows) - 0.5, color="white", linewidth=1.5)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
