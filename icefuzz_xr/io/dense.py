"""From one block's packed profiles to the dense arrays of a spectra Dataset."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import IceFuzzWarning
from ..metadata import SPECTRA
from ..packed import held_bytes
from .profiles import Floats, Profiles
from .source import stack_gates
from .track import Track


@dataclasses.dataclass(frozen=True)
class ReadBlock:
    """Each band's profiles of one time chunk."""

    bands: list[Profiles]

    def __sizeof__(self) -> int:  # dask's memory manager asks for it.
        return sum(part.spectra.__sizeof__() + held_bytes(part.gates.values()) for part in self.bands)


def read_tracks(tracks: Sequence[Track]) -> ReadBlock:
    """Read each band's profiles, and warn of damaged records."""
    profiles = [track.read() for track in tracks]
    for part in profiles:
        for text in part.warnings:
            warnings.warn(text, IceFuzzWarning, stacklevel=2)
    return ReadBlock(profiles)


def dense_variable(read: ReadBlock, name: str, n_doppler: int, velocity_start: NDArray[Any]) -> Floats:
    """Give a spectrum on (band, time, range, doppler), or a value per gate on (band, time, range)."""
    profiles = read.bands
    if name not in SPECTRA:
        return stack_gates(profiles, name, velocity_start)
    out = np.empty((len(profiles), *profiles[0].spectra.shape, n_doppler), np.float32)
    for band, part in zip(out, profiles, strict=True):
        part.spectra.dense(name, n_doppler, out=band)
    return out
