"""From one block's packed profiles to the dense arrays of a spectra Dataset."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import IceFuzzWarning
from ..metadata import SPECTRA
from .profiles import Floats, Profiles
from .source import stack_gates
from .track import Track


def read_tracks(tracks: Sequence[Track]) -> list[Profiles]:
    """Read each band's profiles, and warn of damaged records."""
    profiles = [track.read() for track in tracks]
    for part in profiles:
        for text in part.warnings:
            warnings.warn(text, IceFuzzWarning, stacklevel=2)
    return profiles


def dense_variable(
    profiles: Sequence[Profiles], name: str, n_doppler: int, velocity_start: NDArray[Any]
) -> Floats:
    """Give a spectrum on (band, time, range, doppler), or a value per gate on (band, time, range)."""
    if name not in SPECTRA:
        return stack_gates(profiles, name, velocity_start)
    out = np.empty((len(profiles), *profiles[0].spectra.shape, n_doppler), np.float32)
    for band, part in zip(out, profiles, strict=True):
        part.spectra.dense(name, n_doppler, out=band)
    return out
