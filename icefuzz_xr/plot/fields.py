"""How each variable is named, scaled and coloured."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import units
from ..errors import InputError
from ..formulas import ratio_db
from ..fuzzy import codes, inputs
from ..metadata import VARIABLES
from ..status import Status
from . import canvas
from .colors import OTHER_FLAGS, class_colors, generated
from .selection import CLASSES
from .terms import in_short, term_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh

Array = NDArray[Any]

_SYMBOLS = {
    "spectrum_hh": r"$sZ_\mathrm{hh}$",
    "spectrum_vv": r"$sZ_\mathrm{vv}$",
    "reflectivity": r"$sZ_\mathrm{hh}$",
    "cross_re": r"Re $S_\mathrm{hh}^* S_\mathrm{vv}$",
    "cross_im": r"Im $S_\mathrm{hh}^* S_\mathrm{vv}$",
    "ze": r"$Z_\mathrm{e}$",
    "zdr": r"$Z_\mathrm{DR}$",
    "sldr": "SLDR",
    "phi_bs": r"$\phi_\mathrm{bs}$",
    "rho_hv": r"$\rho_\mathrm{hv}$",
    "snr": "SNR",
    "dsr_hh": r"DSR$_\mathrm{hh}$",
    "dsr_vv": r"DSR$_\mathrm{vv}$",
    "dsr_difference": r"DSR$_\mathrm{vv}$ − DSR$_\mathrm{hh}$",
    "dwr": "DWR",
    "mean_velocity": "Velocity",
    "spectral_width": "Width",
    "q": "Q",
    "q_gap": "Q-gap",
    "q_max": "Greatest Q",
    "q_mean": "Mean Q",
    "q_gap_mean": "Mean Q-gap",
    "n_bins": "Bins",
    "lwp": "LWP",
    "relative_humidity_ice": r"RH$_\mathrm{ice}$",
}
_TITLES = {
    **dict.fromkeys(("spectrum_hh", "reflectivity"), "Spectral reflectivity"),
    "spectrum_vv": "Spectral reflectivity, vertical",
    "cross_re": "Cross spectrum, real part",
    "cross_im": "Cross spectrum, imaginary part",
    "ze": "Reflectivity",
    "snr": "Signal-to-noise ratio",
    "phi_bs": "Differential phase",
    "dsr_hh": "Dual spectral ratio, horizontal",
    "dsr_vv": "Dual spectral ratio, vertical",
    "q_gap": "Lead over the second class",
    "dominant_habit": "Dominant ice habit",
}
_BOTH_BANDS = ("dsr_hh", "dsr_vv", "dwr", "temperature", "relative_humidity_ice", "lwp", "status")
_POWERS = ("spectrum_hh", "spectrum_vv", "noise_h", "noise_v")
_SIGNED = ("phi_bs", "mean_velocity", "cross_re", "cross_im")
_SCORES = ("q", "q_gap", "q_max", "q_mean", "q_gap_mean", "score", "n_bins")
_FRACTIONS = ("confidence", "share", "membership")
_COLORMAPS = {
    "zdr": "plasma",
    "sldr": "plasma",
    "rho_hv": "plasma",
    **dict.fromkeys(_SCORES + _FRACTIONS, "cividis"),
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _plain(name: object) -> str:
    return str(name).removeprefix("bulk_")


def unit_text(unit: str | None) -> str:
    """Typeset CF units: ``"m s-1"`` gives ``"m s⁻¹"``."""
    text = {"degree": "°", "degC": "°C", "1": ""}.get(unit or "", unit or "")
    return re.sub(r"(?<=[a-zA-Z])-?\d+", lambda match: match[0].translate(_SUPERSCRIPTS), text)


def symbol(name: object) -> str:
    """Give the short name of a variable, or of an input such as ``"zdr_Ka"``."""
    variable, band = inputs.split(_plain(name))
    return canvas.sentence(in_short(variable, _SYMBOLS)) + (f" {band}" if band else "")


def label(name: object, unit: str | None) -> str:
    """Give the label of an axis or a colour bar."""
    return symbol(name) + (f" [{unit_text(unit)}]" if unit_text(unit) else "")


def reading(value: xr.DataArray) -> str:
    """Write one value with its units."""
    if not np.isfinite(number := float(value)):
        return "–"
    unit = unit_text(units.stated_units(value))
    digits = 0 if abs(number) >= 100 or value.dtype.kind in "iu" else 1 if unit not in ("", "m s⁻¹") else 2
    digits += "rho_hv" in str(value.name)
    return f"{number:z.{digits}f}".replace("-", "−") + (unit if unit in ("", "°") else f" {unit}")


def meaning(code: xr.DataArray) -> str:
    """Give the name of one class code."""
    return [*codes.RESERVED, *codes.class_names(code)][int(np.nan_to_num(code.values))]


def status_words(status: xr.DataArray, among: int = -1) -> str:
    """Name the bits of one gate's status."""
    bits = int(np.nan_to_num(status.max().values)) & among
    return ", ".join(canvas.words(flag.name).lower() for flag in Status if flag & bits)


def heading(variable: xr.DataArray, band: str | None = None, preset: str | None = None) -> str:
    """Say in words what a panel shows, and by which preset if it shows the classifier's result."""
    name = _plain(variable.name)
    text = _TITLES.get(name) or VARIABLES.get(name, variable.attrs).get("long_name", canvas.words(name))
    if "habit_class" in variable.coords and not variable["habit_class"].ndim:
        text = f"{symbol(name)} of {canvas.words(variable['habit_class'].item())}"
    if is_classified(name):
        return canvas.sentence(text) + (f", {preset}" if preset else "")
    return canvas.sentence(text) + (f", {band} band" if band and name not in _BOTH_BANDS else "")


def is_classified(name: object) -> bool:
    """Tell whether a variable is a result of the classifier."""
    return name in (*CLASSES, *_SCORES, *_FRACTIONS) or str(name).startswith("share of ")


def as_shown(variable: xr.DataArray) -> xr.DataArray:
    """Put linear powers in decibels, and temperature in degrees Celsius."""
    if variable.dtype.kind not in "fiub":
        raise InputError(f"{variable.name!r} holds {variable.dtype} values, which have no colour scale.")
    if variable.name == "temperature":
        return units.convert(variable.assign_attrs(units=units.stated_units(variable) or "K"), "degC")
    if variable.name in _POWERS and units.normalise(units.stated_units(variable) or "mm6 m-3") == "mm6m-3":
        variable = variable.copy(data=ratio_db(variable.values.astype(float))).assign_attrs(units="dBZ")
    if variable.name in (*_POWERS, "reflectivity") and variable.attrs.get("units") == "dBZ":
        return variable.assign_attrs(units="dBZ per bin")
    return variable


def flag_colors(variable: xr.DataArray) -> dict[str, str] | None:
    """Give the colours of the codes from 1 on, or None if the variable holds no codes. Code 0 is blank."""
    meanings = str(variable.attrs.get("flag_meanings", "")).split()
    if variable.name in CLASSES or tuple(meanings[:2]) == codes.RESERVED:
        return class_colors([codes.RESERVED[codes.AMBIGUOUS], *codes.class_names(variable)])
    if not meanings or not np.array_equal(variable.attrs.get("flag_values", ()), range(len(meanings))):
        return None
    return {
        name: OTHER_FLAGS[k] if k < len(OTHER_FLAGS) else generated(k) for k, name in enumerate(meanings[1:])
    }


def _legend_entries(variable: xr.DataArray, colors: Mapping[str, str], values: Array) -> list[Any]:
    """Give every class an entry. Terms are too many for that, so only those that are drawn get one."""
    if variable.name != "deciding_term":
        return canvas.swatches(colors)
    drawn = [pair for code, pair in enumerate(colors.items(), 1) if (values == code).any()]
    return [entry for name, color in drawn for entry in canvas.swatches({term_words(name): color})]


def visible(variable: xr.DataArray) -> Array:
    """Give the values as floats, with NaN wherever nothing is drawn."""
    values = variable.values.astype(float)
    return np.where(np.isfinite(values) & ((values > 0) | (flag_colors(variable) is None)), values, np.nan)


def paint(
    ax: Axes, mesh: tuple[Array, Array, Array], variable: xr.DataArray, style: Mapping[str, Any]
) -> QuadMesh:
    """Draw cell corners x and y and their values. ``variable`` tells what the values are."""
    x, y, values = mesh
    # Rasterised, because a PDF of a million cells is too slow to open.
    look = {"rasterized": True, **color_scale(variable, values, style), **style}
    return ax.pcolormesh(x, y, np.ma.masked_invalid(values), **look)


def add_key(mesh: QuadMesh, variable: xr.DataArray, marks: Sequence[Any] = (), gap: float = 0) -> None:
    """Put a colour bar, or a legend with the further entries ``marks``, ``gap`` inches beside the panel."""
    ax: Any = mesh.axes
    values = np.ma.compressed(mesh.get_array())  # type: ignore[arg-type]
    if (colors := flag_colors(variable)) is not None:
        canvas.legend(ax, [*_legend_entries(variable, colors, values), *marks], gap=gap)
        return
    low, high = mesh.get_clim()
    extend = ("neither", "min", "max", "both")[int((values < low).any()) + 2 * int((values > high).any())]
    text = label(variable.attrs.get("label", variable.name), units.stated_units(variable))
    canvas.colorbar(ax, mesh, text, extend, gap)


def color_scale(variable: xr.DataArray, values: Array, style: Mapping[str, Any]) -> dict[str, Any]:
    """Choose a colour map for values of ``variable``, and limits that a few outliers do not stretch."""
    from matplotlib.colors import ListedColormap

    if (colors := flag_colors(variable)) is not None:
        return {"cmap": ListedColormap(list(colors.values())), "vmin": 0.5, "vmax": len(colors) + 0.5}
    name, values = _plain(variable.name), values[np.isfinite(values)]
    low, high = np.percentile(values, [1, 99]) if values.size else (0.0, 1.0)
    # At a slant the wind often gives all velocities one sign, and half a diverging scale would go unused.
    diverges = name in _SIGNED and style.get("vmin", low) < 0 < style.get("vmax", high)
    cmap = "coolwarm" if diverges else _COLORMAPS.get(name, "viridis")
    if "norm" in style:
        return {"cmap": cmap}
    if diverges:
        high = max(abs(low), abs(high))
        low = -high
    elif name in _SCORES:
        # Fitted memberships score every bin highly, and lead by little.
        unit = 0.5 if high > 0.5 else 0.05
        low = np.floor(low / unit) * unit if name in ("q", "q_mean") else 0.0
        high = np.ceil(high / unit - 1e-4) * unit
    elif name in _FRACTIONS:
        low, high = 0.0, 1.0
    low, high = style.get("vmin", low), style.get("vmax", high)
    if None not in (low, high) and low >= high:  # Uniform values, or one limit given beyond all of them.
        low, high = (high - 1, high) if "vmax" in style else (low, low + 1)
    return {"cmap": cmap, "vmin": low, "vmax": high}


def edges_of(centres: Array, lone_width: float) -> Array:
    """Give the edges of cells along the last axis: halfway between their centres."""
    if centres.shape[-1] == 1:
        return centres + np.array([-0.5, 0.5]) * lone_width
    middle = (centres[..., 1:] + centres[..., :-1]) / 2
    ends = 2 * centres[..., [0, -1]] - middle[..., [0, -1]]
    return np.concatenate([ends[..., :1], middle, ends[..., 1:]], axis=-1)
