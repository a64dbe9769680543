"""From profiles to values along the beam, on NumPy arrays with one row per radar profile."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import levels, thermo
from ..thermo import Array
from . import absorption

# The air that attenuation assumes beyond a profile's ends (ITU-R P.835's reference atmosphere).
_LAPSE_RATE_K_PER_M = -0.0065
_TROPOPAUSE_K = 216.65
_VAPOUR_SCALE_HEIGHT_M = 2000.0
_TOP_M = 20000.0


class Beam:
    """Where gates of heights (row, gate) lie between levels."""

    def __init__(self, level: Array, height: Array) -> None:
        # A radar that does not scan has the same heights in every row.
        self._is_fixed = bool((height == height[:1]).all()) and len(height) > 0
        lower, upper, self._weight = levels.bracket(level, height[0] if self._is_fixed else height)
        start: Any = 0 if self._is_fixed else np.arange(len(height))[:, None] * level.size
        self._lower, self._upper = lower + start, upper + start

    def sample(self, profiles: Array) -> Array:
        """Interpolate profiles on (row, level) to the gates."""
        axis = 1 if self._is_fixed else None
        below, out = profiles.take(self._lower, axis), profiles.take(self._upper, axis)
        out -= below
        out *= self._weight
        out += below
        return out


def relative_humidity_ice(absolute_humidity: Array, temperature: Array) -> Array:
    """Give the relative humidity over ice [%]."""
    return (
        100 * thermo.vapour_pressure(absolute_humidity, temperature) / thermo.saturation_over_ice(temperature)
    )


def integration_levels(level: Array) -> Array:
    """Give levels from the ground to 20 km that include the profile's, at most 300 m apart up to 12 km."""
    edges = np.unique(np.concatenate([[0, _TOP_M], level[(level > 0) & (level < _TOP_M)]]))
    extra = np.concatenate([np.arange(0, 10000, 200.0), np.arange(10000, _TOP_M, 1000.0)])
    above = np.clip(edges.searchsorted(extra), 1, edges.size - 1)
    return np.union1d(edges, extra[np.diff(edges)[above - 1] > 300])


def whole_temperature(temperature: Array, level: Array, grid: Array) -> Array:
    """Put temperature on ``grid``, continued beyond the profile's ends at the standard lapse rate."""
    end, distance = _ends(levels.regrid(temperature, level, grid), grid)
    return np.maximum(end + _LAPSE_RATE_K_PER_M * distance, np.minimum(end, _TROPOPAUSE_K))


def whole_humidity(humidity: Array, level: Array, grid: Array) -> Array:
    """Put absolute humidity on ``grid``, continued beyond the profile's ends with a scale height."""
    end, distance = _ends(levels.regrid(humidity, level, grid), grid)
    return end * np.exp(distance / -_VAPOUR_SCALE_HEIGHT_M)


def _ends(values: Array, grid: Array) -> tuple[Array, Array]:
    """Give each level's value, or beyond the profile its end's value, and the height above that end."""
    known, grid = np.isfinite(values), grid.astype(np.float32)
    if len(values) and (known == known[0]).all():
        index = levels.nearest_known(values[:1])[0]
        return values.take(index, axis=1), grid - grid[index]
    index = levels.nearest_known(values)
    return np.take_along_axis(values, index, axis=1), grid - grid[index]


def pressure_profile(
    method: str,
    grid: Array,
    temperature: Array,
    measured: Array | None,
    surface: Array,
    surface_temperature: Array,
) -> Array:
    """Give the pressure on ``grid``. ``measured`` is on it too; the surface values are on (row, 1)."""
    surface = np.where(np.isnan(surface), np.float32(thermo.SEA_LEVEL_HPA), surface)
    if method == "hydrostatic":
        pressure = thermo.hydrostatic_pressure(surface, temperature, grid)
    else:
        ground = np.where(np.isnan(surface_temperature), temperature[:, :1], surface_temperature)
        pressure = thermo.lapse_rate_pressure(surface, ground, temperature)
    if measured is not None:
        # The computed profile only continues a measured one from its ends.
        ratio = _ends(measured / pressure, grid)[0]
        pressure *= np.where(np.isnan(ratio), 1, ratio)
    return pressure


def gas_attenuation(specific: Array, grid: Array, height: Array, distance: Array) -> Array:
    """Give the two-way loss [dB] on (band, row, gate) from the specific attenuation [dB/km] on ``grid``.

    The loss is the path's length times the mean specific attenuation below the gate. That equals the
    vertical loss over the sine of the elevation (Keemink 2025, eq. 4.2), and stays finite at the horizon.
    """
    mean = thermo.integral_upwards(specific, grid)
    mean[..., 1:] /= grid[1:].astype(np.float32)
    mean[..., 0] = specific[..., 0]
    beam = Beam(grid, np.clip(height, 0, grid[-1]))
    there_and_back_km = 2e-3 * distance * (_TOP_M / np.maximum(height, _TOP_M))
    return np.stack([beam.sample(band) * there_and_back_km for band in mean])


def liquid_attenuation(
    frequency: Array,
    lwp: Array,
    temperature: Array,
    layer: tuple[float, float],
    height: Array,
    distance: Array,
) -> Array:
    """Give the two-way loss [dB] on (band, row, gate) of an even layer. ``lwp`` [g m-2] is on (row, 1)."""
    base, top = layer
    crossed = np.clip((height - base) / (top - base), 0, 1) if top > base else height > base
    slant = crossed * distance / np.maximum(height, 1e-3)
    kilograms = np.fmax(lwp, 0) / 1e3  # Negative LWP is noise, and unknown LWP leaves the gases' correction.
    return (2 * absorption.liquid(frequency, temperature) * kilograms * slant).astype(np.float32)
