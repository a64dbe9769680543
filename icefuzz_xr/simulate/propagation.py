"""What ice and liquid water do to the beam on its way to a gate and back."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..bands import FREQUENCY_GHZ
from .cloud import Cloud
from .scatterers import LIQUID
from .scene import Scene

Array = NDArray[Any]

#: One-way loss by cloud droplets near 0 °C [dB per kg m-2].
_LIQUID_DB = {"Ka": 1.0, "W": 4.5}


def through_cloud(scene: Scene, cloud: Cloud, frame: xr.Dataset) -> tuple[Array, Array]:
    """Give the two-way loss [dB] and differential phase [degree] on (band, time, range)."""
    in_ice = np.zeros(cloud.air_velocity.shape, bool)
    for echo in cloud.echoes:
        if echo.habit not in LIQUID:
            in_ice[:, echo.gates] |= echo.gain > 0
    range_km = frame["range"].values / 1e3
    crossed = in_ice * (np.gradient(range_km) if range_km.size > 1 else 0)
    path_km = crossed.cumsum(axis=1) - crossed / 2
    liquid = np.zeros(in_ice.shape)
    if scene.liquid_height is not None:
        slant = np.fmax(frame["lwp"].values, 0) / 1e3 / np.sin(np.radians(scene.elevation))
        liquid = slant[:, None] * (frame["height"].values > scene.liquid_height)
    loss = [2 * _LIQUID_DB[band] * liquid + (band == "W") * scene.ice_loss * path_km for band in scene.bands]
    phase = [scene.kdp * FREQUENCY_GHZ[band] / FREQUENCY_GHZ["W"] * path_km for band in scene.bands]
    return np.stack(loss), np.stack(phase)
