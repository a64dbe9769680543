"""Which gates the method applies to: the bits of ``status``. NumPy only, profile by profile."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ..status import Status
from ..units import ZERO_CELSIUS_K
from .occupied import Gates
from .options import Options

#: The bits that only spectra as they were recorded can show.
OF_THE_SPECTRA = Status.UNSURE_DEALIASING | Status.GHOST_ECHO | Status.INCOMPLETE_ECHO


def status(
    gates: Gates, ze: NDArray[np.float32], found: Mapping[Status, NDArray[np.bool_]], options: Options
) -> NDArray[np.uint16]:
    """Give ``status`` on (time, range) from the surroundings and each band's reflectivity ``ze`` [dBZ].

    ``found`` has the bits of earlier stages. A known elevation is for the classifier's memberships to judge.
    """
    two_bands = len(ze) == 2
    strong = np.fmax.reduce(ze) >= options.precipitation_dbz
    warm, cold = gates["temperature"] > ZERO_CELSIUS_K, gates["temperature"] <= ZERO_CELSIUS_K

    low = gates["height"] <= options.ground_height
    reaches_ground = 2 * (strong & low).sum(axis=-1) > low.sum(axis=-1)
    raining = (gates["rain"] > 0.5) | (gates["rain_rate"] > options.rain_rate_max) | reaches_ground

    melts = np.zeros(strong.shape, bool)
    melts[:, 1:] = strong[:, :-1] & warm[:, :-1] & strong[:, 1:] & cold[:, 1:]

    unknown = ~(warm | cold)
    if two_bands and options.gases:
        unknown |= np.isnan(gates["attenuation"]).any(axis=0)

    bits = gates["status"] & np.uint16(OF_THE_SPECTRA)
    for flag, where in (
        (Status.PRECIPITATION, raining[:, None]),
        (Status.ABOVE_FREEZING, warm),
        (Status.ABOVE_MELTING_LAYER, np.logical_or.accumulate(melts, axis=-1) & ~warm),
        (Status.NOT_ICE, gates["ice_mask"] == 0),
        (Status.HIGH_LWP, (gates["lwp"] > options.lwp_max)[:, None]),
        (Status.NO_ENVIRONMENT, unknown),
        (Status.ONE_BAND, np.isnan(ze[0]) != np.isnan(ze[1]) if two_bands else np.True_),
        (Status.OFF_ELEVATION, np.isnan(gates["elevation"])[:, None]),
        *found.items(),
    ):
        bits |= where * np.uint16(flag)
    return bits
