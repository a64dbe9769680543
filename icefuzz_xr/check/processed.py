"""Sampled profiles after dealiasing, in the form that the findings are drawn from."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..metadata import SPECTRA
from ..spectral import block, pipeline
from ..spectral.dask_blocks import gate_arrays
from ..spectral.options import Options
from ..status import Status
from .sample import Piece

Array = NDArray[Any]


class Processed:
    """A piece as ``polarimetric`` sees it, with ``moved`` [m s-1] taken off W's velocities first.

    Attributes
    ----------
    gates, bins
        The inputs and results on ([band,] time, range), and the spectra on (band, bin), W on Ka's bins.
    recorded
        The inputs alone, with each band's own Doppler axis.
    """

    def __init__(self, piece: Piece, options: Options, moved: float = 0.0) -> None:
        frame = piece.frame
        self.bands = [str(band) for band in frame["band"].values]
        self.range, self.time = frame["range"].values, frame["time"].values
        self.n_averages = piece.on_gates("n_averages")
        options = dataclasses.replace(options, interpolation="average")  # It is the less noisy.
        inputs = {
            k: v.set_dims(dims).values for k, (v, dims) in pipeline.block_inputs(frame, options).items()
        }
        if moved and len(self.bands) == 2:
            inputs["velocity_start"] = (
                inputs["velocity_start"] - np.array([0, moved], np.float32)[:, None, None]
            )
        self.recorded = gate_arrays(inputs, (len(self.bands), self.time.size, self.range.size))
        result = block.process(piece.spectra, self.recorded, options)
        self.gates, self.bins = {**self.recorded, **result.gates}, result.bins

    @property
    def has_spectra(self) -> bool:
        """Whether a gate has more than the one bin of its moments."""
        return bool(self.recorded["n_doppler"].max() > 1)

    @property
    def may_be_ice(self) -> Array:
        """The gates that are not known to hold something else."""
        return ~self.flagged(Status.ABOVE_FREEZING | Status.NOT_ICE)

    @functools.cached_property
    def gate(self) -> Array:
        """Each bin's flat index in (time, range)."""
        return self.bins.per_bin(np.arange(np.prod(self.bins.shape)))

    def flagged(self, bits: Status) -> Array:
        """Tell which gates have any of these bits."""
        return (self.gates["status"] & bits) > 0

    def covariance(self, band: int, snr_min: float) -> Array:
        """Give H, V, Re and Im on (4, bin); 0 where one is missing or the bin is weaker than ``snr_min``."""
        values = np.array([self.bins.values[name][band] for name in SPECTRA], np.float64)
        # A threshold on H alone would favour the bins where noise has lifted it.
        noise = self.bins.per_bin(self.gates["noise_h"][band])
        spreading = self.range[self.gate % self.range.size] ** 2
        with np.errstate(all="ignore"):  # Where the noise is not stated, the faintest echo stands in for it.
            faintest = np.fmin.reduce(values[0] / spreading, initial=np.inf) * spreading
        noise = np.where(np.isnan(noise), faintest, noise)
        weak = values[0] + values[1] < 2 * noise * 10 ** (snr_min / 10)
        return np.where(np.isfinite(values).all(axis=0) & ~weak, values, 0)
