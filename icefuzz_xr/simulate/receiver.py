"""What the radar makes of the true spectra: folding, attenuation, calibration errors and noise."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..errors import InputError
from .cloud import Cloud
from .scene import Offset, Scene

Array = NDArray[Any]

#: A bin whose true power is under this share of the noise counts as empty.
FAINTEST = 0.01


def wishart(rng: np.random.Generator, mean: Array, n_averages: Array) -> Array:
    """Draw the average of ``n_averages`` periodograms of correlated H and V, by Bartlett's decomposition.

    ``mean`` and the result are (n, 4): H, V, and the real and imaginary parts of conj(h) v.
    """
    hh, vv, cross = mean[:, 0], mean[:, 1], mean[:, 2] + 1j * mean[:, 3]
    unshared = np.maximum(vv - abs(cross) ** 2 / hh, 0)
    along, across = rng.standard_gamma(n_averages), rng.standard_gamma(n_averages - 1)
    normal = rng.standard_normal((hh.size, 2)).view(complex)[:, 0] / np.sqrt(2)
    h = np.sqrt(hh * along)
    v = cross * np.sqrt(along / hh) + np.sqrt(unshared) * normal
    sums = [h**2, abs(v) ** 2 + unshared * across, h * v.real, h * v.imag]
    return np.stack(sums, axis=-1) / n_averages[:, None]


def _turned(phase_degree: Array) -> Array:
    """Give the factor on conj(h) v that adds this phase. phi_bs is minus its argument."""
    return np.exp(-1j * np.radians(phase_degree))


def offsets(offset: Offset, gates: xr.Dataset, name: str) -> Array:
    """Spread a calibration error over (band, range)."""
    try:
        values: list[Any] = [
            offset[b] if isinstance(offset, Mapping) else offset for b in gates["band"].values
        ]
        return np.stack([np.broadcast_to(np.asarray(value, float), gates["range"].shape) for value in values])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{name!r} must be a number, or map each band to a number or to {gates.sizes['range']} values."
        ) from error


@dataclasses.dataclass(frozen=True)
class Receiver:
    """Measures profiles. Each has its own random stream, so their order and grouping do not matter.

    ``transmission`` and ``phase`` [degree] are (band, time, range). ``chirp`` numbers each gate's chirp.
    The other arrays are (band, range).
    """

    cloud: Cloud
    mode: str
    seed: int
    leakage: float
    noise_filter: float
    gate_shift: int
    transmission: Array
    phase: Array
    chirp: Array
    v_gain: Array
    start: Array
    step: Array
    n_doppler: Array
    n_averages: Array
    noise: Array

    @classmethod
    def of(cls, scene: Scene, cloud: Cloud, gates: xr.Dataset, beam: xr.Dataset) -> Receiver:
        is_w = (gates["band"].values == "W")[:, None]
        zdr, phase = (offsets(getattr(scene, name), gates, name) for name in ("zdr_offset", "phase_offset"))
        chirps = scene.radar.chirps
        return cls(
            cloud=cloud,
            mode=scene.noise,
            seed=scene.seed,
            leakage=10 ** (scene.radar.sldr_floor / 10),
            noise_filter=scene.radar.noise_filter,
            gate_shift=scene.gate_shift,
            transmission=10 ** (-(beam["attenuation"].values + scene.dsr_offset * is_w[..., None]) / 10),
            phase=beam["propagation_phase"].values,
            chirp=np.repeat(np.arange(len(chirps)), [chirp.n_gates for chirp in chirps]),
            v_gain=10 ** (-zdr / 20) * _turned(phase),
            start=gates["velocity_start"].values - scene.velocity_offset * is_w,
            step=gates["velocity_step"].values,
            n_doppler=gates["n_doppler"].values,
            n_averages=gates["n_averages"].values,
            noise=gates["noise"].values,
        )

    def measure(self, profiles: range) -> Array:
        """Give (4, band, time, range, doppler) in float32, NaN where a bin is empty."""
        n_bands, n_gates = self.noise.shape
        out = np.full((4, n_bands, len(profiles), n_gates, self.n_doppler.max()), np.nan, np.float32)
        for row, profile in enumerate(profiles):
            for band in range(n_bands):
                gate, index, power = self._profile(band, profile)
                out[:, band, row, gate, index] = power.T
        return out

    def _profile(self, band: int, profile: int) -> tuple[Array, Array, Array]:
        gate, index, power = self._folded(band, profile)
        power = self._through_antenna(power, self.v_gain[band, gate])
        if self.mode != "raw":
            keep = power[:, 0] > FAINTEST * self.noise[band, gate]
            gate, index, power = gate[keep], index[keep], power[keep]
        if self.mode == "none":
            return gate, index, power
        noise, n_averages = self.noise[band, gate], self.n_averages[band, gate]
        floor = noise[:, None] * [1, 1, 0, 0]
        power = wishart(np.random.default_rng([self.seed, profile, band + 1]), power + floor, n_averages)
        if self.mode == "raw":
            return gate, index, power
        power -= floor
        hh, vv = power[:, 0], power[:, 1]
        keep = ((hh + vv) / 2 > self.noise_filter * noise / np.sqrt(2 * n_averages)) & (hh > 0) & (vv > 0)
        return gate[keep], index[keep], power[keep]

    def _folded(self, band: int, profile: int) -> tuple[Array, Array, Array]:
        """Sum the echoes into the Nyquist interval. Give the gate, index and power of the bins to sample."""
        n_doppler, width = self.n_doppler[band], self.n_doppler.max()
        total = np.zeros((n_doppler.size * width, 4))
        start = self.start[band] - self.cloud.air_velocity[profile]
        for echo in self.cloud.present(profile):
            gates, k, power = echo.binned(band, profile, start, self.step[band])
            power *= self.transmission[band, profile, gates, None]
            power[..., 2:].view(complex)[..., 0] *= _turned(self.phase[band, profile, gates])
            fold, index = np.divmod(k, n_doppler[gates])
            for recorded, kept in self._recorded_at(gates, self.gate_shift * fold):
                flat = 4 * (recorded * width + index)[kept][:, None] + np.arange(4)
                np.add.at(total.reshape(-1), flat.ravel(), power[kept].ravel())
        wanted = np.arange(width) < n_doppler[:, None] if self.mode == "raw" else total[:, 0] > 0
        flat = np.flatnonzero(wanted)
        return flat // width, flat % width, total[flat]

    def _recorded_at(self, gates: Array, shift: Array) -> Iterator[tuple[Array, Array]]:
        """Give the gates at which an echo's bins are recorded, and which of the bins are.

        A chirp does not record what moves out of it. What moves in is taken to be like its end gate.
        """
        first, stop = (np.searchsorted(self.chirp, self.chirp[gates], side) for side in ("left", "right"))
        at_end = gates == np.where(shift > 0, first, stop - 1)
        for beyond in range(int(abs(shift).max()) + 1):
            recorded = gates + shift - beyond * np.sign(shift)
            inside = (first <= recorded) & (recorded < stop)
            yield recorded, inside & at_end & (beyond <= abs(shift)) if beyond else inside

    def _through_antenna(self, power: Array, v_gain: Array) -> Array:
        """Decorrelate H and V as far as the SLDR floor asks, then apply the V channel's complex gain."""
        hh, vv, re, im = power.T
        swapped = self.leakage / (1 + self.leakage)
        cross = (re + 1j * im) * (1 - 2 * swapped) * v_gain
        return np.stack([hh, vv * abs(v_gain) ** 2, cross.real, cross.imag], axis=-1)
