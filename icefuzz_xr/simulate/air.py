"""The air along the beam: a standard atmosphere or a given environment."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..environment import thermo, with_environment
from ..environment.beam.gates import at_gates
from ..errors import InputError
from ..units import ZERO_CELSIUS_K
from .scene import Scene

Array = NDArray[Any]

_LAPSE_RATE_K_M, _TROPOPAUSE_M = 0.0065, 11000.0


def saturation_humidity(temperature_k: Array) -> Array:
    """Give the absolute humidity of air saturated over water [g m-3]."""
    return thermo.vapour_density(thermo.saturation_over_water(temperature_k), temperature_k)


def density(height_m: Array, temperature_k: Array) -> Array:
    """Give the density [kg m-3] of dry air at rest over standard pressure at the ground."""
    pressure_hpa = thermo.hydrostatic_pressure(thermo.SEA_LEVEL_HPA, temperature_k, height_m)
    return 100 * pressure_hpa / (thermo.GAS_CONSTANT_DRY * temperature_k)


def viscosity(temperature_k: Array) -> Array:
    """Give the dynamic viscosity of air [Pa s], by Sutherland's law."""
    return 1.458e-6 * temperature_k**1.5 / (temperature_k + 110.4)


def with_air(frame: xr.Dataset, scene: Scene) -> xr.Dataset:
    """Add the profiles and surface values that a radar file embeds."""
    if scene.environment is not None:
        frame = with_environment(frame, scene.environment).compute()
        needed = ["temperature", "absolute_humidity"] if scene.attenuation else ["temperature"]
        for name in needed:
            if name not in frame or frame[name].isnull().all():
                times = frame.indexes["time"]
                raise InputError(
                    f"The environment has no {name!r} between {times[0]} and {times[-1]}. "
                    "Give a 'start' that it covers, or another environment."
                )
        return frame
    level = np.arange(0.0, max(float(frame["height"].max()), _TROPOPAUSE_M) + 500, 250)
    temperature = scene.surface_temperature - _LAPSE_RATE_K_M * np.minimum(level, _TROPOPAUSE_M)
    steady = xr.Dataset(
        {
            "temperature": ("level", temperature),
            "absolute_humidity": ("level", 0.8 * saturation_humidity(temperature)),
            "surface_temperature": scene.surface_temperature,
            "surface_pressure": thermo.SEA_LEVEL_HPA,
        },
        {"level": level},
    )
    frame = frame.assign(steady.astype(np.float32).expand_dims(time=frame["time"]).copy(deep=True))
    return frame.assign_attrs(environment_source="simulated standard atmosphere")


def along_beam(frame: xr.Dataset, scene: Scene) -> xr.Dataset:
    """Give temperature [K] and two-way attenuation [dB] at every gate.

    The air is there where the environment has a gap, so gaps take the values next to them.
    """
    gates = at_gates(frame, gases=scene.attenuation).compute()
    if not scene.attenuation:
        gates["attenuation"] = xr.zeros_like(gates["temperature"]).expand_dims(band=frame["band"])
    names = ["temperature", "attenuation"]
    if any(name not in gates or gates[name].isnull().all() for name in names):
        raise InputError("The environment's profiles reach none of the radar's gates. Give deeper ones.")
    gates = gates[names].transpose("band", "time", "range").reset_coords(drop=True)
    return gates.map(lambda variable: variable.copy(data=_filled(_filled(variable.values, -1), -2)))


def _filled(values: Array, axis: int) -> Array:
    """Fill NaN linearly along an axis, and with the last value beyond the ends."""

    def fill(row: Array) -> Array:
        known = np.flatnonzero(np.isfinite(row))
        return np.interp(np.arange(row.size), known, row[known]).astype(row.dtype) if known.size else row

    return np.apply_along_axis(fill, axis, values) if np.isnan(values).any() else values


def isotherm(frame: xr.Dataset, celsius: float) -> float:
    """Give the height [m] above which the mean profile stays colder; above its top, it cools as standard."""
    profile = frame["temperature"].mean("time").dropna("level")
    level, excess = profile["level"].values, profile.values - ZERO_CELSIUS_K - celsius
    if excess[-1] > 0:
        return float(level[-1] + excess[-1] / _LAPSE_RATE_K_M)
    return float(np.interp(0, np.maximum.accumulate(excess[::-1]), level[::-1]))
