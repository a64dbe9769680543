"""Moist air: temperature in K, pressure in hPa, absolute humidity in g m-3, height in m."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..units import ZERO_CELSIUS_K

Array = NDArray[Any]

GRAVITY = 9.81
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
