"""Moist air: temperature in K, pressure in hPa, absolute humidity in g m-3, height in m."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..units import ZERO_CELSIUS_K

Array = NDArray[Any]

GRAVITY = 9.81
#: Geopotential over geopotential height, by definition.
STANDARD_GRAVITY = 9.80665
GAS_CONSTANT_DRY = 287.05
SEA_LEVEL_HPA = 1013.25

#: Absolute humidity times temperature over vapour pressure, as ITU-R P.676 has it.
_VAPOUR_CONSTANT = 216.7
_MOLAR_MASS_RATIO = 0.622
_LAPSE_RATE_K_PER_M = -0.006


def vapour_pressure(absolute_humidity: Array, temperature: Array) -> Array:
    """Give the partial pressure of water vapour."""
    return absolute_humidity * temperature / _VAPOUR_CONSTANT


def vapour_density(vapour_hpa: Array, temperature: Array) -> Array:
    """Give the absolute humidity at a partial pressure of water vapour."""
    return _VAPOUR_CONSTANT * vapour_hpa / temperature


def vapour_pressure_of_mixing_ratio(mixing_ratio: Array, pressure: Array) -> Array:
    """Give the partial pressure of water vapour at a mixing ratio [kg per kg of dry air]."""
    return pressure * mixing_ratio / (_MOLAR_MASS_RATIO + mixing_ratio)


def saturation_over_water(temperature: Array) -> Array:
    """Give the saturation vapour pressure over liquid water (Magnus form, WMO coefficients)."""
    celsius = temperature - ZERO_CELSIUS_K
    return 6.112 * np.exp(17.62 * celsius / (243.12 + celsius))


def saturation_over_ice(temperature: Array) -> Array:
    """Give the saturation vapour pressure over ice (Magnus form, WMO coefficients)."""
    celsius = temperature - ZERO_CELSIUS_K
    return 6.112 * np.exp(22.46 * celsius / (272.62 + celsius))


def saturation_of_ecmwf(temperature: Array) -> Array:
    """Give the saturation of ERA5's relative humidity: over water from 0 °C, over ice from -23 °C down."""
    liquid = np.clip((temperature - 250.16) / 23, 0, 1) ** 2
    return liquid * saturation_over_water(temperature) + (1 - liquid) * saturation_over_ice(temperature)


def virtual_temperature(temperature: Array, specific_humidity: Array) -> Array:
    """Give the temperature of dry air that is as dense. Unknown humidity [kg kg-1] counts as none."""
    return temperature * (1 + (1 / _MOLAR_MASS_RATIO - 1) * np.nan_to_num(specific_humidity))


def height_above(base: float, pressure: Array, temperature: Array) -> Array:
    """Give the heights of one profile's levels above the pressure ``base``, by the hypsometric equation.

    The levels may be in any order. Beyond those with a temperature, the nearest one's holds.
    """
    log = -np.log(np.append(pressure, base).astype(float))
    known = np.isfinite(log[:-1]) & np.isfinite(temperature)
    if not known.any():
        return np.full(pressure.shape, np.nan)
    steps, order = np.unique(log[np.isfinite(log)]), np.argsort(log[:-1][known])
    scale = np.interp(steps, log[:-1][known][order], temperature[known][order])
    height = np.interp(log, steps, integral_upwards(scale * GAS_CONSTANT_DRY / STANDARD_GRAVITY, steps))
    return np.asarray(height[:-1] - height[-1])


def standard_altitude(pressure: float) -> float:
    """Give the height above sea level at which the standard atmosphere has this pressure."""
    return float(44330.8 * (1 - (pressure / SEA_LEVEL_HPA) ** 0.190263))


def integral_upwards(values: Array, height: Array) -> Array:
    """Integrate along the last axis from the ground, the lowest value standing for the air below it."""
    layers = np.empty_like(values)
    layers[..., 0] = values[..., 0] * height[0]
    layers[..., 1:] = (values[..., 1:] + values[..., :-1]) * (np.diff(height) / 2).astype(values.dtype)
    return np.cumsum(layers, axis=-1)


def hydrostatic_pressure(surface_pressure: Array | float, temperature: Array, height: Array) -> Array:
    """Integrate the hydrostatic equation of dry air. Vapour would raise the result by under 0.3 %."""
    return surface_pressure * np.exp(integral_upwards(-GRAVITY / GAS_CONSTANT_DRY / temperature, height))


def lapse_rate_pressure(surface_pressure: Array, surface_temperature: Array, temperature: Array) -> Array:
    """Give the pressure by Keemink (2025), eq. 4.1. It rises with height in an inversion."""
    exponent = -GRAVITY / (_LAPSE_RATE_K_PER_M * GAS_CONSTANT_DRY)
    return surface_pressure * (temperature / surface_temperature) ** exponent
