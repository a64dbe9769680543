"""What a layer holds: how each of its particles scatters and falls, and how many of each there are."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import formulas, particles
from ..bands import BANDS, FREQUENCY_GHZ, LIGHT_SPEED_MM_GHZ
from ..errors import InputError
from ..metadata import SPECTRA
from ..particles.averaging import covariance_by_wobble
from . import air
from .scene import Layer

Array = NDArray[Any]

RAIN, DROPLETS = "rain", "droplets"

#: The least and greatest diameter [mm] of each kind of liquid drop.
LIQUID = {RAIN: (0.15, 5), DROPLETS: (0.005, 0.05)}

#: Share of its circumscribed circle that a particle is taken to cover, where the table does not say.
_AREA_RATIO = 0.5

#: Refractive index of water near 10 °C.
WATER = {"Ka": 4.67 + 2.69j, "W": 3.14 + 1.70j}


@dataclasses.dataclass(frozen=True)
class Scatterers:
    """Particles: ``size`` [mm], ``covariance`` (4, band, particle) and ``speed`` (gate, particle) [m s-1]."""

    size: Array
    covariance: Array
    speed: Array


def ice_fall_speed(
    mass_mg: Array, dimension_mm: Array, area_mm2: Array, density: Array, viscosity: Array
) -> Array:
    """Give the terminal speed [m s-1] of ice, from a Best number corrected by the area ratio.

    The drag law is the boundary-layer one with δ0 = 8 and C0 = 0.35, known from Heymsfield and Westbrook.
    """
    area_ratio = np.minimum(area_mm2 / (np.pi / 4 * dimension_mm**2), 1)
    best = 8 * density * mass_mg * 1e-6 * 9.81 / (np.pi * viscosity**2 * np.sqrt(area_ratio))
    reynolds = 8**2 / 4 * (np.sqrt(1 + 4 * np.sqrt(best / 0.35) / 8**2) - 1) ** 2
    return viscosity * reynolds / (density * dimension_mm * 1e-3)


def sphere_cross_section(diameter_mm: Array, wavelength_mm: float, index: complex) -> Array:
    """Give the backscatter cross section [mm2] of spheres, by the Mie series."""
    from scipy.special import spherical_jn, spherical_yn

    x = np.pi * diameter_mm / wavelength_mm
    n = np.arange(1, int(x.max() + 4 * x.max() ** (1 / 3)) + 3)[:, None]

    def riccati(function: Any, z: Array) -> tuple[Array, Array]:
        return z * function(n, z), function(n, z) + z * function(n, z, derivative=True)

    (psi, dpsi), (chi, dchi) = riccati(spherical_jn, x), riccati(spherical_yn, x)
    inner, dinner = riccati(spherical_jn, index * x)
    a, b = (
        (k * inner * dpsi - psi * dinner) / (k * inner * (dpsi + 1j * dchi) - (psi + 1j * chi) * dinner)
        for k in (index, 1 / index)
    )
    return wavelength_mm**2 / (4 * np.pi) * abs(((2 * n + 1) * (-1) ** n * (a - b)).sum(axis=0)) ** 2


def drops(kind: str, density: Array) -> Scatterers:
    """Give spheres of water. Rain falls by a fit to measured speeds, and droplets by Stokes's law."""
    size, covariance = _spheres(*LIQUID[kind])
    speed = 9.65 - 10.3 * np.exp(-0.6 * size) if kind == RAIN else 30 * size**2
    return Scatterers(size, covariance, speed * (1.2 / density[:, None]) ** 0.4)


@functools.cache
def _spheres(least: float, greatest: float) -> tuple[Array, Array]:
    size = np.geomspace(least, greatest, 300)
    covariance = np.zeros((4, len(BANDS), size.size))
    for k, band in enumerate(BANDS):
        wavelength = LIGHT_SPEED_MM_GHZ / FREQUENCY_GHZ[band]
        covariance[:3, k] = formulas.reflectivity(
            sphere_cross_section(size, wavelength, WATER[band]), wavelength, band
        )
    return size, covariance


class Covariances:
    """H, V, Re and Im (4, band, particle) of a table's particles at one elevation, for any wobble."""

    def __init__(self, table: xr.Dataset, elevation: float, averaging: Any) -> None:
        self._table, self._elevation, self._averaging = table.sel(band=list(BANDS)), elevation, averaging

    def __call__(self, wobble: float) -> Array:
        if wobble and self._averaging != "covariance":
            raise InputError(f"'wobble' averages the covariance, but 'averaging' is {self._averaging!r}.")
        return self._wobbling(wobble) if wobble else self._level

    @functools.cached_property
    def _wobbling(self) -> Callable[[float], Array]:
        return covariance_by_wobble(self._table, self._elevation)

    @functools.cached_property
    def _level(self) -> Array:
        return covariance_at(self._table, self._elevation, self._averaging)


def covariance_at(table: xr.Dataset, elevation: float, averaging: Any) -> Array:
    """Give H, V, Re and Im (4, band, particle) of particles that do not wobble, at any elevation.

    Where a table lacks the direction, H and the correlation stay as at the nearest elevation, and V's
    departure from H in amplitude and phase goes as cos² of the elevation, as for small particles.
    """
    covered = elevation
    if averaging != "covariance" or "direction" not in table.dims:
        covered = float(np.clip(elevation, table["elevation"].min(), table["elevation"].max()))
    ds = particles.covariance(table, elevation=covered, averaging=averaging, wobble=0)
    ds = ds.sel(band=list(BANDS))
    hh, vv, re, im = (ds[name].transpose("band", "particle").values.astype(float) for name in SPECTRA)
    if covered != elevation:
        factor = (np.cos(np.radians(elevation)) / np.cos(np.radians(covered))) ** 2
        amplitude = np.maximum(1 + factor * (np.sqrt(vv / hh) - 1), 0.05)
        cross = np.hypot(re, im) * np.sqrt(hh / vv) * amplitude * np.exp(1j * factor * np.arctan2(im, re))
        vv, re, im = hh * amplitude**2, cross.real, cross.imag
    return np.stack([hh, vv, re, im])


def ice(layer: Layer, table: xr.Dataset, covariance: Array, density: Array, temperature: Array) -> Scatterers:
    """Give a layer's particles out of the table, falling through air of this density and temperature."""
    chosen = _positions(layer, table.variables["particle_type"].values)
    mass, dimension, area = (
        table.variables[name].values[chosen] for name in ("mass", "maximum_dimension", "area")
    )
    area = np.where(np.isnan(area), _AREA_RATIO * np.pi / 4 * dimension**2, area)
    speed = ice_fall_speed(mass, dimension, area, density[:, None], air.viscosity(temperature)[:, None])
    if not np.isfinite(speed).all():
        raise InputError(f"Each {layer.habit} in the table needs a positive 'mass' and 'maximum_dimension'.")
    return Scatterers(
        table.variables["size"].values[chosen].astype(float),
        _rounded(covariance[..., chosen], layer.anisotropy),
        speed,
    )


def _rounded(covariance: Array, anisotropy: float) -> Array:
    """Scale S_hh − S_vv and keep S_hh + S_vv."""
    if anisotropy == 1:
        return covariance
    hh, vv, re, im = covariance
    of_sum, of_difference = (hh + vv + 2 * re) / 4, (hh + vv - 2 * re) / 4 * anisotropy**2
    mean, excess = of_sum + of_difference, (hh - vv) / 2 * anisotropy
    return np.stack([mean + excess, mean - excess, of_sum - of_difference, im * anisotropy])


def _positions(layer: Layer, habits: Array) -> Sequence[int]:
    of_habit = np.flatnonzero(habits == layer.habit).tolist()
    if not of_habit:
        known = ", ".join([*dict.fromkeys(habits), *LIQUID])
        raise InputError(f"The particle table has no habit {layer.habit!r}. Choose from {known}.")
    if layer.particles is None:
        return of_habit
    if not len(layer.particles) or not set(layer.particles) <= set(of_habit):
        raise InputError(f"A layer's 'particles' must be positions in the table of {layer.habit} particles.")
    return list(layer.particles)


def crowding(size: Array) -> Array:
    """Count the particles of about each one's size. Where a table is crowded, each stands for fewer sizes."""
    log_size = np.log(size)
    return np.exp(-0.5 * ((log_size[:, None] - log_size) / 0.25) ** 2).sum(axis=1)


def concentration(size: Array, median: Array, mu: float) -> Array:
    """Give relative numbers (gate, particle) that follow a gamma distribution with each gate's D0 [mm]."""
    log_number = (mu + 1) * np.log(size) - (3.67 + mu) * size / median[:, None] - np.log(crowding(size))
    return np.exp(log_number - log_number.max(axis=1, keepdims=True))
