"""What is simulated: layers of particles, the air that they fall through, and how the radar sees them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..bands import BANDS
from ..errors import InputError
from .radar import CABAUW, Radar

Offset = float | Mapping[str, ArrayLike]


@dataclasses.dataclass(frozen=True)
class Layer:
    """Particles of one habit between two heights. Layers may overlap.

    Attributes
    ----------
    habit
        A ``particle_type`` of the table, ``"rain"``, or ``"droplets"`` of cloud water.
    base, top
        Heights above ground [m].
    reflectivity
        At Ka band and horizontal polarisation, in the layer's middle [dBZ].
    size
        D0 of the gamma distribution N(D) ∝ D^mu exp(−(3.67 + mu) D / D0) in the layer's middle, in the
        table's measure of size [mm]. The default is the median size of the layer's particles. With
        ``inf`` it is a power law.
    mu
        Shape of that distribution; greater is narrower.
    during
        When the layer is there, as fractions of the scene's duration.
    particles
        Positions in the table of the particles to use. The default is all of the habit.
    wobble
        Spread of the Gaussian tilt of their axes [degree]. The default is the scene's.
    anisotropy
        Factor on the difference between their S_hh and S_vv. Rime or a compact build lowers it; 0 is round.
    fall_factor
        Factor on their fall speeds.
    """

    habit: str
    base: float
    top: float
    _: dataclasses.KW_ONLY
    reflectivity: float = -10.0
    size: float | None = None
    mu: float = 2.0
    during: tuple[float, float] = (0.0, 1.0)
    particles: Sequence[int] | None = None
    wobble: float | None = None
    anisotropy: float = 1.0
    fall_factor: float = 1.0

    def __post_init__(self) -> None:
        _require(
            self.base < self.top, f"A layer's base ({self.base} m) must lie below its top ({self.top} m)."
        )
        _require(self.size is None or self.size > 0, f"A layer's 'size' must be positive, not {self.size}.")
        _require(
            0 <= self.anisotropy <= 2, f"A layer's 'anisotropy' must lie in 0..2, not {self.anisotropy}."
        )
        _require(
            0 < self.fall_factor <= 5, f"A layer's 'fall_factor' must lie in 0..5, not {self.fall_factor}."
        )
        least = -10 if self.size == np.inf else -3.67
        _require(self.mu > least, f"A layer's 'mu' must be above {least}, not {self.mu}.")
        _require(np.isfinite(self.reflectivity), "A layer's 'reflectivity' must be a number of dBZ.")
        _require(
            0 <= self.during[0] < self.during[1] <= 1,
            f"A layer's 'during' must be two rising fractions between 0 and 1, not {self.during}.",
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Scene:
    """Everything that decides a simulation. Equal scenes give equal spectra.

    Attributes
    ----------
    layers
        The default is a cloud of all five habits, each at temperatures where it grows. ``[]`` is clear sky.
    start, n_profiles, time_step
        First time (UTC; by default the environment's first, or else 2021-01-26 18:00), number of profiles,
        and seconds between them.
    radar, bands, elevation, azimuth
        The chirp table and receiver, the bands, and the beam's direction [degree].
    environment
        As ``open_environment`` gives it. The default is a standard atmosphere of 6.5 K per km.
    surface_temperature
        Of the standard atmosphere [K].
    lwp
        Liquid water path [g m-2]. The default is the environment's, or else 20, and 130 under graupel.
    rain_rate
        At the ground [mm h-1]. It wets the rain sensor and adds rain up to 0 °C, or at least to 600 m.
    wind, shear
        Horizontal wind along the beam's azimuth at the ground, negative towards the radar [m s-1], and its
        change per km of height.
    turbulence
        Standard deviation of the broadening that all particles share [m s-1].
    gusts
        Standard deviation of eddies about 100 m long that shift each spectrum as a whole [m s-1].
    wobble
        Spread of the Gaussian tilt of the particles' axes [degree]: a number, or one by habit.
    texture
        Strength of fall streaks, ragged edges, waves and growth towards the base. 0 gives uniform layers.
    noise
        ``"removed"``: sampled with noise, then its mean taken off and bins near it dropped, as in a
        compressed file. ``"raw"``: every bin, noise included. ``"none"``: the exact spectra.
    attenuation
        Attenuate by oxygen and water vapour.
    kdp
        Differential phase that builds up at W, two-way, along the beam's path through ice [degree km-1]. At
        Ka it is less by the ratio of the frequencies.
    ice_loss
        Two-way loss at W along that path [dB km-1].
    liquid_height
        Height [m] of the liquid water, which attenuates both bands beyond it. By default it attenuates none.
    zdr_offset, phase_offset
        Calibration errors that the radar adds [dB, degree]: a number, or by band a number or one per gate.
    dsr_offset
        Calibration error of Ka over W [dB]; W reads that much too low.
    velocity_offset
        W's velocities exceed Ka's by this much, as when the beams point apart [m s-1].
    gate_shift
        Gates by which a folded echo is recorded farther out for each fold, as in ``polarimetric``. RPG's
        radars have -1.
    table, averaging
        The particles (by default the built-in ones), and how their orientations are averaged.
    seed
        Of the texture and the noise.

    Examples
    --------
    >>> scene = Scene(layers=[Layer("plate", 3000, 4000)], n_profiles=10, wind=12.0, noise="none")
    >>> scene.elevation
    45.0
    """

    layers: Sequence[Layer] | None = None
    _: dataclasses.KW_ONLY
    start: Any = None
    n_profiles: int = 80
    time_step: float = 3.6
    radar: Radar = CABAUW
    bands: Sequence[str] = BANDS
    elevation: float = 45.0
    azimuth: float = 0.0
    environment: xr.Dataset | None = None
    surface_temperature: float = 278.15
    lwp: float | None = None
    rain_rate: float = 0.0
    wind: float = -3.0
    shear: float = -2.2
    turbulence: float = 0.12
    gusts: float = 0.0
    wobble: float | Mapping[str, float] = 0.0
    texture: float = 1.0
    noise: Literal["removed", "raw", "none"] = "removed"
    attenuation: bool = True
    kdp: float = 0.0
    ice_loss: float = 0.0
    liquid_height: float | None = None
    zdr_offset: Offset = 0.0
    phase_offset: Offset = 0.0
    dsr_offset: float = 0.0
    velocity_offset: float = 0.0
    gate_shift: Literal[-1, 0, 1] = -1
    table: xr.Dataset | None = None
    averaging: Literal["amplitude", "covariance"] = "covariance"
    seed: int = 0

    def __post_init__(self) -> None:
        bands = {self.bands} if isinstance(self.bands, str) else set(self.bands)
        _require(
            bands and bands <= set(BANDS), f"'bands' must be one or both of {BANDS}, not {self.bands!r}."
        )
        object.__setattr__(self, "bands", tuple(band for band in BANDS if band in bands))
        for name, least in (("n_profiles", 1), ("seed", 0)):
            value = getattr(self, name)
            whole = isinstance(value, int | np.integer) and value >= least
            _require(whole, f"{name!r} must be a whole number of at least {least}, not {value!r}.")
        for name, (low, high, units) in _LIMITS.items():
            value = getattr(self, name)
            valid = (name in ("lwp", "liquid_height") and value is None) or (
                isinstance(value, Real) and low <= float(value) <= high
            )
            _require(valid, f"{name!r} must lie in {low:g}..{high:g} {units}, not {value!r}.")
        _require(self.gate_shift in (-1, 0, 1), f"'gate_shift' must be -1, 0 or 1, not {self.gate_shift!r}.")
        _require(isinstance(self.radar, Radar), "'radar' must be a simulate.Radar, such as simulate.TINY.")
        _require(not isinstance(self.start, Real), f"'start' must be a time, not the number {self.start!r}.")
        _require(
            self.noise in ("removed", "raw", "none"),
            f"'noise' must be 'removed', 'raw' or 'none', not {self.noise!r}.",
        )
        _require(
            self.layers is None
            or (isinstance(self.layers, Sequence) and all(isinstance(layer, Layer) for layer in self.layers)),
            "'layers' must be a list of simulate.Layer, such as [Layer('plate', 3000, 4000)].",
        )
        _require(
            self.environment is None or isinstance(self.environment, xr.Dataset),
            "'environment' must be a Dataset. Open files with open_environment first.",
        )


_LIMITS = {
    "time_step": (1e-3, 1e8, "s"),
    "elevation": (1, 90, "degrees"),
    "surface_temperature": (220, 330, "K"),
    "azimuth": (-360, 360, "degrees"),
    "lwp": (-1e3, 1e4, "g/m2"),
    "dsr_offset": (-50, 50, "dB"),
    "rain_rate": (0, 200, "mm/h"),
    "wind": (-200, 200, "m/s"),
    "shear": (-100, 100, "m/s per km"),
    "turbulence": (0, 5, "m/s"),
    "gusts": (0, 5, "m/s"),
    "kdp": (-50, 50, "degrees per km"),
    "ice_loss": (0, 50, "dB per km"),
    "liquid_height": (0, 2e4, "m"),
    "velocity_offset": (-5, 5, "m/s"),
    "texture": (0, 2, "(1 is usual)"),
}


def resolve(scene: Scene | Sequence[Layer] | None, changes: Mapping[str, Any]) -> Scene:
    """Give the scene, or one of these layers, with some fields changed."""
    fields = [field.name for field in dataclasses.fields(Scene)]
    unknown = sorted(set(changes) - set(fields))
    _require(not unknown, f"A scene has no option {unknown}. Its options are {', '.join(fields)}.")
    return dataclasses.replace(scene if isinstance(scene, Scene) else Scene(scene), **changes)


def _require(condition: Any, message: str) -> None:
    if not condition:
        raise InputError(message)
