"""The parts of a spectra Dataset that every way of making one shares."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

GATES = ("band", "time", "range")
BINS = (*GATES, "doppler")


def time_coordinate(time: NDArray[np.datetime64]) -> tuple[Any, ...]:
    """Give ``time`` with an encoding that keeps it exact in every store, appends included."""
    unit = "nanoseconds" if np.any(time.view(np.int64) % 1_000_000) else "milliseconds"
    encoding = {"units": f"{unit} since 2001-01-01", "calendar": "proleptic_gregorian", "dtype": "int64"}
    return "time", time, {}, encoding


def height(elevation: Any, ranges: NDArray[Any]) -> Any:
    """Give the height [m] above the radar on (time, range), lazily if ``elevation`` [degree] is lazy."""
    return np.sin(np.deg2rad(elevation.astype(np.float32)))[:, None] * ranges.astype(np.float32)


def upright(elevation: NDArray[Any], azimuth: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Describe a beam that has swung well past the zenith from the other side: 135° becomes 45°."""
    over = elevation > 91
    return np.where(over, 180 - elevation, elevation), np.where(over, (azimuth + 180) % 360, azimuth)
