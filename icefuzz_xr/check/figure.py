"""The figure of a check: what each finding rests on."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..plot import canvas
from .verdict import options

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLORS = {"Ka": "#0072B2", "W": "#D55E00"}
_GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.8, "zorder": 0}


def plot(found: xr.Dataset, *, figsize: tuple[float, float] = (11, 6.5), title: str | None = None) -> Figure:
    """Draw the evidence for each finding of :func:`check_radar`, or the reason why there is none.

    Parameters
    ----------
    found
        Its result.
    figsize, title
        The figure's size [in], and a title in place of the verdict's first and last line.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from icefuzz_xr import check_radar, simulate
    >>> len(plot(check_radar(simulate.spectra(n_profiles=4))).axes)
    6
    """
    options(found)
    figure = canvas.new_figure(figsize)
    columns = int(np.clip(figsize[0] // 3, 1, 3))
    axes = figure.subplots(6 // columns, columns).ravel()
    panels = {
        "gate_shift": (_gate_shift, "Gate shift", "{:.0f}", "mismatch"),
        "phase_sign": (_phase, "Phase sign", "{:+.0f}", "phase_built_up"),
        "dsr_offset": (_plateau, "DSR offset", "{:+.1f} ± {:.1f} dB", "plateau"),
        "velocity_offset": (_velocity, "Velocity offset", "{:+.2f} ± {:.2f} m/s", "velocity_apart"),
        "snr_min": (_weak_bins, "Least SNR to use", "{:.0f} dB", "rho_hv_by_snr"),
        "zdr_offset": (_fit, "ZDR offset", "{:+.1f} dB", "unfit_by_offset"),
    }
    for ax, (name, (draw, heading, form, evidence)) in zip(axes, panels.items(), strict=True):
        if found[evidence].notnull().any():
            draw(ax, found)
            if canvas.is_simulated(found.attrs):
                canvas.mark_simulated(ax)
        else:
            ax.set(xticks=[], yticks=[])
            reason = (
                np.ravel(found[f"{name}_reason"].values)[0]
                or "from the slow edges: no gate holds small ice alone"
            )
            canvas.note(ax, textwrap.fill(canvas.sentence(reason), 30))
        ax.set_title(f"{heading}: {_values(found, name, form)}", loc="left", fontsize="medium", wrap=True)
    first, *_, last = found.attrs["verdict"].splitlines()
    width = int(12 * figsize[0])
    lines = [textwrap.fill(line, width, break_on_hyphens=False) for line in (first, last)]
    figure.suptitle("\n".join(lines) if title is None else title, x=0.01, ha="left", fontsize="medium")
    return figure


def _values(found: xr.Dataset, name: str, form: str) -> str:
    if found[name].isnull().all():
        return "unknown"
    pairs = zip(np.ravel(found[name].values), np.ravel(found[f"{name}_error"].values), strict=True)
    texts = ["?" if np.isnan(value) else form.format(value, error) for value, error in pairs]
    return ", ".join(map("{} {}".format, found["band"].values, texts)) if found[name].ndim else texts[0]


def _by_band(ax: Axes, x: Any, y: xr.DataArray, style: str = ".-") -> None:
    for band in y["band"].values:
        ax.plot(x, y.sel(band=band), style, color=_COLORS[band], label=band)
    ax.legend(frameon=False, fontsize="small")


def _band_around(ax: Axes, found: xr.Dataset, name: str, least: float) -> None:
    value, error = found[name].item(), found[f"{name}_error"].item()
    ax.axhspan(value - error, value + error, color=_COLORS["Ka"], alpha=0.2, linewidth=0)
    ax.axhline(0, **_GUIDE)
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, -least), max(high, least) + 0.15 * (high - low))


def _gate_shift(ax: Axes, found: xr.Dataset) -> None:
    shifts = found["shift"].values
    colors = [_COLORS["Ka"] if shift == found["gate_shift"] else "0.7" for shift in shifts]
    ax.bar(shifts, found["mismatch"], 0.6, color=colors)
    ax.margins(y=0.2)
    ax.set(xticks=shifts, xlabel="Gates per fold", ylabel="Mismatch of Ka and W")


def _phase(ax: Axes, found: xr.Dataset) -> None:
    _by_band(ax, found["range"] / 1e3, found["phase_built_up"])
    ax.axhline(0, **_GUIDE)
    low, high = ax.get_ylim()
    ax.set(
        xlabel="Range [km]", ylabel="Phase built up [°]; should rise", ylim=(min(low, -2), max(high, 2) + 1)
    )


def _plateau(ax: Axes, found: xr.Dataset) -> None:
    number = np.arange(found.sizes["time"])
    ax.errorbar(number, found["plateau"], found["plateau_error"], fmt=".", color=canvas.INK, ecolor="0.8")
    _band_around(ax, found, "dsr_offset", 1.0)
    ax.locator_params("x", integer=True)
    ax.set(xlabel="Sampled profile, in time order", ylabel="DSR of small ice [dB]")


def _velocity(ax: Axes, found: xr.Dataset) -> None:
    ax.plot(found["velocity"], found["velocity_apart"], ".", color=canvas.INK)
    _band_around(ax, found, "velocity_offset", 0.1)
    ax.set(xlabel="Doppler velocity at Ka [m/s]", ylabel="W less Ka, in small ice [m/s]")


def _weak_bins(ax: Axes, found: xr.Dataset) -> None:
    _by_band(ax, found["snr"] + 1, found["rho_hv_by_snr"])
    ax.axhline(1, **_GUIDE)
    if found["snr_min"] > 0:
        ax.axvspan(0, found["snr_min"].item(), color="0.92", zorder=-1)
    low, high = ax.get_ylim()
    ax.set(
        xlabel="SNR [dB]",
        ylabel="rho_hv; should stay below 1",
        ylim=(min(low, 0.95), max(high, 1.02) + 0.15 * (high - low)),
    )


def _fit(ax: Axes, found: xr.Dataset) -> None:
    _by_band(ax, found["offset"], 100 * found["unfit_by_offset"], "-")
    ax.axvline(0, **_GUIDE)
    ax.set(xlabel="Offset taken off ZDR [dB]", ylabel="Strong bins that fit no class [%]", ylim=(-2, 115))
