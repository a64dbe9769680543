"""The true spectra of a scene: each layer's power over velocity, before the radar sees it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..bands import BANDS
from ..errors import InputError
from . import air, scatterers
from .scatterers import LIQUID, RAIN, Scatterers
from .scene import Layer, Scene

Array = NDArray[Any]

#: Step [m s-1] of the velocity grid on which spectra are built: a fifth of the narrowest bin of Table 3.2.
_FINE = 0.01

#: Eddies are white noise, blurred by a Gaussian of this width.
_EDDY_M = 50.0

#: The default cloud: habit, temperatures of base and top [°C], and the rest of its layer.
_DEFAULT_CLOUD: tuple[tuple[str, float, float, dict[str, Any]], ...] = (
    ("graupel", -2.5, -8, {"reflectivity": 2, "size": 0.9, "during": (0.4, 1.0)}),
    ("aggregate", -3, -13, {"reflectivity": 3, "size": 3.0}),
    ("branched_planar", -11.5, -19.5, {"reflectivity": -4, "size": 2.0}),
    ("plate", -18, -25.5, {"reflectivity": -9, "size": 0.8}),
    ("column", -24, -34, {"reflectivity": -13, "size": 0.9}),
)


@dataclasses.dataclass(frozen=True)
class Echo:
    """One layer's spectra in still air, at the gates that it fills.

    Attributes
    ----------
    cumulative
        (band, gate, edge, 4): H, V, Re and Im summed up to each edge of the fine grid [mm6 m-3].
    lowest
        Velocity of the first edge [m s-1].
    gain
        (time, gate): the factor on the spectra at each time.
    """

    habit: str
    gates: NDArray[np.int64]
    cumulative: Array
    lowest: float
    gain: Array

    def binned(self, band: int, profile: int, start: Array, step: Array) -> tuple[Array, Array, Array]:
        """Integrate over bins centred on ``start + k * step``, given per gate relative to the air.

        Returns the gates (n, 1), the whole numbers k (n, width) and the powers (n, width, 4).
        """
        rows, gates = np.arange(self.gates.size)[:, None], self.gates[:, None]
        start, step = start[gates], step[gates]
        last = self.cumulative.shape[2] - 1
        first = np.floor((self.lowest - start) / step + 0.5).astype(np.int64)
        k = first + np.arange(int(last * _FINE / step.min()) + 3)
        place = np.clip((start + (k - 0.5) * step - self.lowest) / _FINE, 0, last)
        below = np.minimum(place.astype(np.int64), last - 1)
        table = self.cumulative[band].reshape(-1, 4)
        lower, upper = (table.take(rows * (last + 1) + below + n, axis=0) for n in (0, 1))
        edges = lower + (upper - lower) * (place - below)[..., None]
        return gates, k[:, :-1], np.diff(edges, axis=1) * self.gain[profile, :, None, None]


@dataclasses.dataclass(frozen=True)
class Cloud:
    """A scene's echoes, and the air's velocity along the beam (time, range) [m s-1]."""

    echoes: list[Echo]
    air_velocity: Array

    def present(self, profile: int) -> list[Echo]:
        """Give the echoes that are there at this time."""
        return [echo for echo in self.echoes if echo.gain[profile, 0]]


def layers_of(scene: Scene, frame: xr.Dataset) -> list[Layer]:
    """Give the scene's layers, or else the default cloud, and its rain."""
    layers = list(scene.layers or ())
    if scene.layers is None:
        for habit, warm, cold, rest in _DEFAULT_CLOUD:
            base, top = air.isotherm(frame, warm), air.isotherm(frame, cold)
            if base < top:
                layers.append(Layer(habit, base, top, **rest))
    if scene.rain_rate > 0:
        # Marshall and Palmer's drops: Z = 200 R^1.6, and a slope of 4.1 R^-0.21 per mm.
        dbz, size = 10 * np.log10(200 * scene.rain_rate**1.6), 3.67 / 4.1 * scene.rain_rate**0.21
        layers.append(Layer(RAIN, 0, max(air.isotherm(frame, 0), 600), reflectivity=dbz, size=size, mu=0))
    return layers


def presence(layer: Layer, n_profiles: int) -> Array:
    """Give 1 while the layer is there and 0 while it is not."""
    fraction = (np.arange(n_profiles) + 0.5) / n_profiles
    return ((layer.during[0] <= fraction) & (fraction < layer.during[1])).astype(float)


def build(scene: Scene, layers: list[Layer], table: xr.Dataset, height: Array, temperature: Array) -> Cloud:
    """Work out what does not change from profile to profile, for gates at these heights [m] and mean K."""
    rng = np.random.default_rng(scene.seed)
    seconds = scene.time_step * np.arange(scene.n_profiles)[:, None]
    elevation = np.radians(scene.elevation)
    wind = scene.wind + scene.shear * height / 1e3 + 0.4 * scene.texture * _waves(rng, seconds, height)
    updraught = 0.1 * scene.texture * _waves(rng, seconds, height)

    covariance = scatterers.Covariances(table, scene.elevation, scene.averaging)
    density = air.density(height, temperature)
    echoes = []
    for layer in layers:
        gates = np.flatnonzero((layer.base <= height) & (height < layer.top))
        if layer.habit in LIQUID:
            particles = scatterers.drops(layer.habit, density[gates])
        else:
            particles = scatterers.ice(
                layer, table, covariance(_wobble(scene, layer)), density[gates], temperature[gates]
            )
        if gates.size:
            depth = (height[gates] - layer.base) / (layer.top - layer.base)
            cumulative, lowest = _still_air(scene, layer, particles, depth)
            gain = _gain(scene, layer, depth, _waves(rng, seconds, height[gates]))
            echoes.append(Echo(layer.habit, gates, cumulative, lowest, gain))
    eddies = scene.gusts * _eddies(rng, scene.n_profiles, height / np.sin(elevation))
    return Cloud(echoes, wind * np.cos(elevation) + updraught * np.sin(elevation) + eddies)


def _wobble(scene: Scene, layer: Layer) -> float:
    if layer.wobble is not None or not isinstance(scene.wobble, Mapping):
        return scene.wobble if layer.wobble is None else layer.wobble  # type: ignore[return-value]
    if layer.habit not in scene.wobble:
        raise InputError(f"'wobble' names {list(scene.wobble)}, but the scene also has {layer.habit!r}.")
    return scene.wobble[layer.habit]


def _eddies(rng: np.random.Generator, n_profiles: int, range_m: Array) -> Array:
    """Give noise (time, gate) of unit variance that is smooth along the beam and new in each profile."""
    blur = np.exp(-0.5 * ((range_m[:, None] - range_m) / _EDDY_M) ** 2)
    return rng.standard_normal((n_profiles, range_m.size)) @ (blur / np.linalg.norm(blur, axis=0))


def _waves(rng: np.random.Generator, seconds: Array, height: Array) -> Array:
    """Give a smooth random field (time, gate) of unit variance, slanted like fall streaks."""
    total = np.zeros((seconds.size, height.size))
    for period in (47, 83, 151, 290, 610, 1700):
        slant, phase = rng.uniform(0.02, 0.09), rng.uniform(0, 2 * np.pi)
        total += np.sin(2 * np.pi * (seconds + slant * height) / period + phase)
    return total / np.sqrt(3)


def _gain(scene: Scene, layer: Layer, depth: Array, waves: Array) -> Array:
    """Give the layer's factor (time, gate): streaks, and edges that fade by 20 dB."""
    # Rain does not thin out towards the ground.
    edge = np.maximum(2 * depth - 1, 0) if layer.habit == RAIN else abs(2 * depth - 1)
    decibels = scene.texture * (2.5 * waves - 20 * edge**4 * np.exp(-0.3 * waves))
    return 10 ** (decibels / 10) * presence(layer, scene.n_profiles)[:, None]


def _still_air(scene: Scene, layer: Layer, particles: Scatterers, depth: Array) -> tuple[Array, float]:
    """Spread each particle's echo around its fall velocity; ``depth`` runs from 0 at the base to 1."""
    median = (layer.size or np.median(particles.size)) * np.exp(0.5 * scene.texture * (0.5 - depth))
    number = scatterers.concentration(particles.size, median, layer.mu)
    number *= 10 ** (layer.reflectivity / 10) / (number @ particles.covariance[0, BANDS.index("Ka")])[:, None]
    covariance = particles.covariance[:, [BANDS.index(band) for band in scene.bands]]

    velocity = -particles.speed * layer.fall_factor * np.sin(np.radians(scene.elevation))
    margin = 5 * scene.turbulence + 2 * _FINE
    lowest = float(velocity.min() - margin)
    n_cells = int((velocity.max() + margin - lowest) / _FINE) + 1
    place = (velocity - lowest) / _FINE - 0.5
    cell, rows = place.astype(np.int64), np.arange(depth.size)[:, None]
    power = np.zeros((depth.size, n_cells, len(scene.bands), 4))
    for offset, share in enumerate((1 - (place - cell), place - cell)):
        np.add.at(power, (rows, cell + offset), (number * share)[..., None, None] * covariance.T)
    if scene.turbulence:
        sources = np.arange(cell.min(), cell.max() + 2)
        blur = _blur(np.arange(n_cells)[:, None] - sources, scene.turbulence / _FINE)
        power = np.moveaxis(np.tensordot(blur, power[:, sources], (1, 1)), 0, 1)
    cumulative = np.pad(power.cumsum(axis=1), [(0, 0), (1, 0), (0, 0), (0, 0)])
    return np.ascontiguousarray(np.moveaxis(cumulative, 2, 0)), lowest


def _blur(distance: Array, sigma: float) -> Array:
    """Give the share of a cell's power that goes this many cells away: a Gaussian, cut at 5 ``sigma``.

    As a matrix, this is much faster than ``scipy.ndimage.gaussian_filter1d`` on so wide a kernel.
    """
    reach = int(5 * sigma + 0.5)
    gaussian = np.exp(-0.5 * (np.arange(reach + 1) / sigma) ** 2)
    return np.append(gaussian / (2 * gaussian.sum() - 1), 0)[np.minimum(abs(distance), reach + 1)]
