"""From a table of particles to what the radar would see of each."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
import xarray as xr

from .. import formulas, metadata
from ..bands import LIGHT_SPEED_MM_GHZ
from ..errors import InputError
from .green import Array
from .table import MEANS, by_direction, check_table
from .wobble import MAX_WOBBLE, wobbling

Averaging = Literal["amplitude", "covariance"]
Elevation = float | Sequence[float]
Wobble = float | Mapping[str, float] | None

#: Keemink (2025, section 4.1.1) averages amplitudes between elevations this far apart [degree].
_AMPLITUDE_STEP = 10


def variables(
    table: xr.Dataset, *, elevation: Elevation = 45, averaging: Averaging | None = None, wobble: Wobble = None
) -> xr.Dataset:
    """Give each particle's polarimetric variables, by the formulas that radar bins go through.

    Parameters
    ----------
    table
        From :func:`builtin`, :func:`open_table` or :func:`open_lu2016`, or a selection of one.
    elevation
        Beam elevation [degree], within the table's. A list gives an ``elevation`` dimension.
    averaging
        ``"amplitude"`` is the mean S over azimuth, linear between the two nearest multiples of 10° in
        elevation, with S_hv = 0 (Keemink 2025, section 4.1). ``"covariance"`` is what a radar that transmits
        H and V at once sees of many such particles, turned to every azimuth. The default is ``"amplitude"``,
        but ``"covariance"`` with ``wobble``.
    wobble
        Spread [degree] of the Gaussian tilt of the particles' axis, in each of the two horizontal directions:
        one number, or one for each ``particle_type``. With it, any elevation from 0° to 90° will do.

    Returns
    -------
    xarray.Dataset
        ``zdr`` and ``sldr`` [dB], ``phi_bs`` [degree] and ``rho_hv`` on (band, particle); with both bands,
        ``dsr_hh`` and ``dsr_vv`` [dB] on particle.

    Examples
    --------
    >>> from icefuzz_xr.particles import builtin
    >>> out = variables(builtin(), elevation=45)
    >>> plates = out.isel(particle=out.particle_type == "plate")
    >>> round(float(plates.zdr.sel(band="Ka").median()), 1)
    3.1
    >>> out = variables(builtin(), elevation=45, wobble=20)
    >>> round(float(out.zdr.sel(band="Ka", particle=plates.particle).median()), 1)
    1.9
    """
    averaging = averaging or ("amplitude" if wobble is None else "covariance")
    spectra = _spectra(table, elevation, averaging, wobble)
    out = xr.Dataset(metadata.per_bin_variables(spectra), spectra.coords).drop_vars("reflectivity")
    out["rho_hv"] = out["rho_hv"].clip(max=1)
    return _labelled(out, table, "particle_variables", averaging, wobble)


def covariance(
    table: xr.Dataset,
    *,
    elevation: Elevation = 45,
    averaging: Averaging = "covariance",
    wobble: Wobble = None,
) -> xr.Dataset:
    """Give the reflectivities of one such particle per m³, under the names of the radar's spectra.

    Parameters
    ----------
    table, elevation, averaging, wobble
        As for :func:`variables`, but averaging is by covariance unless told otherwise.

    Returns
    -------
    xarray.Dataset
        ``spectrum_hh``, ``spectrum_vv``, ``cross_re`` and ``cross_im`` [mm6 m-3] on (band, particle). The
        cross term is conj(S_hh) S_vv.

    Examples
    --------
    >>> from icefuzz_xr.particles import builtin
    >>> covariance(builtin(), elevation=[40, 45]).spectrum_hh.dims
    ('band', 'elevation', 'particle')
    """
    return _labelled(
        _spectra(table, elevation, averaging, wobble), table, "particle_covariance", averaging, wobble
    )


def cross_sections(
    table: xr.Dataset, *, elevation: Elevation = 45, averaging: Averaging = "amplitude"
) -> xr.Dataset:
    """Give what shows the effect of leaving out S_hv (Keemink 2025, Table 4.1 and Figure 4.2).

    Parameters
    ----------
    table, elevation, averaging
        As for :func:`variables`. The mean amplitude S_hv of a particle with a vertical mirror plane is zero
        over a full turn, so only ``"covariance"`` shows the cross-polar power of lying columns.

    Returns
    -------
    xarray.Dataset
        On (band, particle): ``sigma_hh``, ``sigma_vv`` and ``sigma_hv`` [mm2], ``sldr_with_hv`` [dB] by
        eq. 2.9 to 2.11, and ``sldr_without_hv`` [dB] by eq. 2.12.

    Examples
    --------
    >>> from icefuzz_xr.particles import builtin
    >>> means = cross_sections(builtin()).sel(band="W").groupby("particle_type").mean()
    >>> bool((means.sigma_hv < 0.1 * means.sigma_hh).all())
    True
    """
    hh, vv, hv, cross = _sigmas(table, elevation, averaging)
    # The co-polar sum of eq. 2.10 exceeds eq. 2.12's by 4 times this. Mirror images cancel the mixed term.
    extra = hv
    if averaging == "amplitude":
        s_hh, s_vv, s_hv = _mean_amplitudes(table, elevation)
        extra = hv + 4 * np.pi * ((s_hh + s_vv) * s_hv.conj()).real
    out = xr.Dataset({"sigma_hh": hh, "sigma_vv": vv, "sigma_hv": hv})
    out["sldr_with_hv"] = xr.apply_ufunc(formulas.sldr, hh + extra, vv + extra, cross.real + extra)
    out["sldr_without_hv"] = xr.apply_ufunc(formulas.sldr, hh, vv, cross.real)
    out = _labelled(out, table, "particle_cross_sections", averaging)
    for pair in ("hh", "vv", "hv"):
        out[f"sigma_{pair}"].attrs.update(long_name=f"backscatter cross section, {pair}", units="mm2")
    for word in ("with", "without"):
        out[f"sldr_{word}_hv"].attrs.update(
            long_name=f"slanted linear depolarisation ratio {word} S_hv", units="dB"
        )
    return out


def covariance_by_wobble(table: xr.Dataset, elevation: float) -> Callable[[float], Array]:
    """Give a quick function from a wobble to what :func:`covariance` holds, on (4, band, particle)."""
    sigmas = _by_direction(table).transpose("sigma", "direction", "band", "particle")
    values, directions, scale = sigmas.values, sigmas["direction"].values, _scale(sigmas).values[:, None]

    def at(wobble: float) -> Array:
        _check_wobble(wobble)
        hh, vv, hv, re, im = wobbling(values, directions, elevation, wobble)
        return np.stack([*_received(hh, vv, re, hv), im]) * scale

    return at


def _spectra(table: xr.Dataset, elevation: Elevation, averaging: Averaging, wobble: Wobble) -> xr.Dataset:
    hh, vv, hv, cross = _sigmas(table, elevation, averaging, wobble)
    if averaging == "covariance":
        hh, vv, cross = _received(hh, vv, cross, hv)
    return xr.Dataset(dict(zip(metadata.SPECTRA, (hh, vv, cross.real, cross.imag), strict=True))) * _scale(hh)


def _received(hh: Any, vv: Any, cross: Any, hv: Any) -> tuple[Any, Any, Any]:
    """Add what each channel receives of the other's wave, when both are sent at once."""
    return hh + hv, vv + hv, cross + hv


def _scale(like: xr.DataArray) -> xr.DataArray:
    """Give each band's reflectivity per unit of cross section."""
    return xr.apply_ufunc(
        formulas.reflectivity, 1.0, LIGHT_SPEED_MM_GHZ / like.frequency, like.band, vectorize=True
    )


def _sigmas(
    table: xr.Dataset, elevation: Elevation, averaging: Averaging, wobble: Wobble = None
) -> tuple[xr.DataArray, ...]:
    """Give σ_hh, σ_vv, σ_hv and the complex 4π conj(S_hh) S_vv [mm2] at the elevation."""
    check_table(table)
    if wobble is not None:
        spread = _spread(table, wobble)
        if spread.any() and averaging != "covariance":
            raise InputError(
                f"'wobble' averages the covariance, but 'averaging' is {averaging!r}. Leave it out."
            )
        if averaging == "covariance" and (spread.any() or not _covers(_nodes(table), _angles(elevation))):
            return _tilted(table, _angles(elevation), spread)
    if averaging == "amplitude":
        s_hh, s_vv, s_hv = _mean_amplitudes(table, elevation)
        return (*(4 * np.pi * abs(s) ** 2 for s in (s_hh, s_vv, s_hv)), 4 * np.pi * s_hh.conj() * s_vv)
    if averaging != "covariance":
        raise InputError(f"'averaging' is {averaging!r}. Give 'amplitude' or 'covariance'.")
    nodes = _nodes(table)
    # A plain mean of two elevations' products would lower rho_hv, so the correlation is interpolated itself.
    nodes["coherence"] = np.hypot(nodes.sigma_cross_re, nodes.sigma_cross_im) / np.sqrt(
        nodes.sigma_hh * nodes.sigma_vv
    )
    at = _interpolate(nodes, _targets(nodes, elevation))
    phase = np.exp(1j * np.arctan2(at.sigma_cross_im, at.sigma_cross_re))
    return at.sigma_hh, at.sigma_vv, at.sigma_hv, at.coherence * np.sqrt(at.sigma_hh * at.sigma_vv) * phase


def _spread(table: xr.Dataset, wobble: float | Mapping[str, float]) -> xr.DataArray:
    """Give each particle's wobble [degree]."""
    habits = table["particle_type"].reset_coords(drop=True)
    by_habit = wobble if isinstance(wobble, Mapping) else dict.fromkeys(habits.values.ravel(), wobble)
    if lacking := sorted(set(habits.values.ravel()) - set(by_habit)):
        raise InputError(f"'wobble' names {list(by_habit)}, but the table also has {lacking}. Add them.")
    for value in by_habit.values():
        _check_wobble(value)
    return habits.copy(data=np.vectorize(by_habit.get, otypes=[float])(habits.values))


def _check_wobble(wobble: Any) -> None:
    if not (isinstance(wobble, Real) and 0 <= float(wobble) <= MAX_WOBBLE):
        raise InputError(f"'wobble' is {wobble!r}. Give degrees from 0 to {MAX_WOBBLE:g}.")


def _by_direction(table: xr.Dataset) -> xr.DataArray:
    sigmas = by_direction(table)
    if sigmas is None:
        held = table["elevation"].values
        raise InputError(
            f"Wobble needs each particle from every direction, but this table (format version "
            f"{table.attrs.get('format_version', 'unknown')}) has only elevations of {held.min():g}° to "
            f"{held.max():g}°. Build it again with python -m icefuzz_xr.particles.build, or use builtin()."
        )
    return sigmas


def _tilted(table: xr.Dataset, targets: xr.DataArray, spread: xr.DataArray) -> tuple[xr.DataArray, ...]:
    sigmas = _by_direction(table)
    if not (targets.size and np.all((targets >= 0) & (targets <= 90))):
        raise InputError(f"'elevation' is {targets.values.tolist()}. Give 0 to 90, in degrees.")
    directions, like = sigmas["direction"].values, sigmas.isel(direction=0, drop=True).drop_vars("sigma")

    def at(elevation: float) -> xr.DataArray:
        parts = (
            like.copy(data=wobbling(sigmas.values, directions, elevation, each)) * (spread == each)
            for each in np.unique(spread)
        )
        return sum(parts, xr.zeros_like(like)).assign_coords(elevation=elevation)

    out = xr.concat(map(at, targets.values), "elevation") if targets.ndim else at(targets.item())
    hh, vv, hv, re, im = out.transpose("sigma", ...)
    return hh, vv, hv, re + 1j * im


def _mean_amplitudes(table: xr.Dataset, elevation: Elevation) -> tuple[xr.DataArray, ...]:
    nodes = _nodes(table)
    targets = _targets(nodes, elevation)
    coarse = nodes.isel(elevation=nodes.elevation.values % _AMPLITUDE_STEP == 0)
    at = _interpolate(coarse if _covers(coarse, targets) else nodes, targets)
    return tuple(at[f"amplitude_{pair}_re"] + 1j * at[f"amplitude_{pair}_im"] for pair in ("hh", "vv", "hv"))


def _nodes(table: xr.Dataset) -> xr.Dataset:
    """Give the table's means in double precision, on a sorted ``elevation`` dimension."""
    nodes = table[list(MEANS)].astype(float).compute()
    return nodes.sortby("elevation") if "elevation" in nodes.dims else nodes.expand_dims("elevation")


def _covers(nodes: xr.Dataset, targets: xr.DataArray) -> bool:
    have = nodes.elevation.values
    return bool(have.size and targets.size and np.all((targets >= have[0]) & (targets <= have[-1])))


def _angles(elevation: Elevation) -> xr.DataArray:
    values = np.asarray(elevation)
    if values.dtype.kind not in "iuf" or values.ndim > 1:
        raise InputError(f"'elevation' is {elevation!r}. Give an angle in degrees, or a list of them.")
    return xr.DataArray(values.astype(float), dims=["elevation"][: values.ndim])


def _targets(nodes: xr.Dataset, elevation: Elevation) -> xr.DataArray:
    targets = _angles(elevation)
    if not _covers(nodes, targets):
        raise InputError(
            f"'elevation' is {targets.values.tolist()}, but the table covers "
            f"{nodes.elevation.values.min():g}° to {nodes.elevation.values.max():g}°. Give an elevation in "
            "that range, in degrees, or pass wobble."
        )
    return targets


def _interpolate(nodes: xr.Dataset, targets: xr.DataArray) -> xr.Dataset:
    have = nodes.elevation.values
    position = targets.copy(data=np.interp(targets.values, have, np.arange(have.size)))
    unlabelled = nodes.drop_vars("elevation")
    below, above = (unlabelled.isel(elevation=side(position).astype(int)) for side in (np.floor, np.ceil))
    return (below + (above - below) * (position % 1)).assign_coords(elevation=targets)


def _labelled(
    out: xr.Dataset, table: xr.Dataset, step: str, averaging: Averaging, wobble: Wobble = None
) -> xr.Dataset:
    """Name the table and the averaging. The table's own attributes describe other variables, so they go."""
    out = out.drop_attrs().transpose("band", "elevation", ..., missing_dims="ignore")
    for name in out.coords:
        out[name].attrs.update(table[name].attrs)
    kept = {key: table.attrs[key] for key in ("source", "history") if key in table.attrs}
    out.attrs = {"table": table.attrs.get("table", "unnamed"), "averaging": averaging, **kept}
    options = {"averaging": averaging, "elevation": out.elevation.values.tolist()}
    return metadata.record(out, step, options if wobble is None else {**options, "wobble": wobble})
