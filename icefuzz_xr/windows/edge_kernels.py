"""The loop that ends a window when it is full or the beam has moved."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel


@kernel
def split(
    begins: NDArray[np.bool_], most: int, pointing: NDArray[np.float32], up: float, around: float
) -> None:
    """Set ``begins`` after ``most`` profiles, and where (elevation, azimuth) has left the tolerances.

    Each profile is compared with its window's first, so that a slow scan cannot creep through.
    """
    first = 0
    for i in range(begins.size):
        elevation, azimuth = pointing[0, i], pointing[1, i]
        moved = abs(elevation - pointing[0, first]) > up or np.isnan(elevation) != np.isnan(
            pointing[0, first]
        )
        if not abs(elevation - 90) <= up:  # At the zenith all azimuths are one.
            moved |= abs((azimuth - pointing[1, first] + 180) % 360 - 180) > around
            moved |= np.isnan(azimuth) != np.isnan(pointing[1, first])
        if i == 0 or begins[i] or moved or i - first == most:
            begins[i], first = True, i
