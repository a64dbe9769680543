"""The gates of a block that hold any bin. Work per gate is done on these alone, so clear sky is cheap."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..packed import Packed

#: Arrays on (time), (time, range) or (band, time, range), by variable name. Many are broadcast views.
Gates = Mapping[str, NDArray[Any]]


class Occupied:
    """The occupied gates of ``spectra``, numbered in the order of (time, range).

    Attributes
    ----------
    gate, profiles
        Each one's flat index in the block, and the number of each profile's first, then of their end.
    spectra
        The same bins, on these gates.
    start, step, n_doppler, noise_h, noise_v, folded
        Their Doppler axes and noise, on (band, gate).
    """

    def __init__(self, spectra: Sequence[Packed], gates: Gates) -> None:
        self.shape = n_time, n_range = spectra[0].shape
        self.gate = np.flatnonzero(np.diff(sum(packed.start for packed in spectra)))
        self._range = self.gate % max(n_range, 1)
        self.profiles = np.searchsorted(self.gate, np.arange(n_time + 1) * n_range)
        edges = np.append(self.gate, n_time * n_range)
        self.spectra = [Packed(self.gate.shape, p.start[edges], p.index, p.values) for p in spectra]
        self.start, self.step, self.noise_h, self.noise_v = (
            self.take(gates[name]).astype(np.float64)
            for name in ("velocity_start", "velocity_step", "noise_h", "noise_v")
        )
        self.n_doppler = np.fmax(self.take(gates["n_doppler"]), 1).astype(np.int64)
        self.folded = self.take(gates["folded"])

    def take(self, array: NDArray[Any]) -> NDArray[Any]:
        """Pick the occupied gates out of (..., time, range)."""
        if array.size and array.strides[-2] == 0:  # The same at all times: do not spell that out.
            return array[..., 0, :].take(self._range, axis=-1)
        return array.reshape(*array.shape[:-2], np.prod(self.shape)).take(self.gate, axis=-1)

    def spread(self, values: NDArray[Any], fill: Any = np.nan, dtype: type = np.float32) -> NDArray[Any]:
        """Put (..., gate) back on (..., time, range), with ``fill`` at the empty gates."""
        out: NDArray[Any] = np.full((*values.shape[:-1], *self.shape), fill, dtype)
        for leading in np.ndindex(values.shape[:-1]):
            out[leading].reshape(-1)[self.gate] = values[leading]
        return out

    def spread_bins(self, bins: Packed) -> Packed:
        """Put bins of the occupied gates back on (time, range)."""
        counts = self.spread(np.diff(bins.start), 0, np.int64)
        return dataclasses.replace(bins, shape=self.shape, start=np.append(0, counts.cumsum()))
