"""Random scenes with what makes real spectra hard to classify, to fit and test memberships on."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import particles
from ..bands import BANDS
from ..fuzzy.codes import class_name
from .radar import Chirp, Radar
from .scatterers import DROPLETS, crowding
from .scene import Layer, Scene, resolve

#: Least and greatest spread of the tilt [degree]. Dendrites have 9° ± 3° (Matrosov et al. 2005), cloud ice
#: 2° to 23°, and snow 12° to 40°. Graupel falls apex up or tumbles. Any other habit gets the whole span.
_WOBBLE = {
    "aggregate": (12, 40),
    "branched_planar": (3, 15),
    "column": (2, 23),
    "plate": (2, 23),
    "graupel": (5, 40),
}
_ANY_WOBBLE = (2, 40)

#: How much of its anisotropy a habit may lose, if not 0.15. Aggregates rime and collapse to almost any
#: degree.
_MOST_ROUNDED = {"aggregate": 0.75}

#: The share of the layers whose sizes follow a power law, so that small and large particles echo alike.
_POWER_LAWS = 0.35

#: The share of the layers that hold supercooled droplets too, which make a slow edge that is not ice.
_WITH_DROPLETS = 0.1

_NOISE_DBZ = -50.0
_PROFILES = 6


def random_sky(
    seed: int,
    *,
    table: xr.Dataset | None = None,
    positions: Sequence[int] | None = None,
    thickness: int | None = None,
    mixed: float = 0.5,
    rounded: float = 0.0,
    **changes: Any,
) -> Scene:
    """Draw a radar, its errors, the weather, and for each of six profiles a stack of ice layers.

    Layers are 90 to 1500 m long along the beam, and some share their gates with another habit. Their
    habits have nothing to do with the temperature. ``docs/simulation.md`` lists every span.

    Parameters
    ----------
    seed
        Equal seeds give equal scenes.
    table, positions
        The particles (by default the built-in ones), and the positions of those to use (by default all).
    thickness
        Make every layer this many gates thick.
    mixed
        The share of the layers that have a second habit.
    rounded
        The share of the layers whose particles are made rounder than the table's, as by rime.
    **changes
        Fields of :class:`Scene` to set, such as ``elevation`` (45° by default) or ``kdp=0``.

    Examples
    --------
    >>> scene = random_sky(1, elevation=30)
    >>> 0 <= scene.kdp <= 4, scene.elevation
    (True, 30)
    """
    rng = np.random.default_rng([seed, 1])
    table = particles.builtin() if table is None else table
    radar = _radar(rng)
    drawn = Scene(
        [],
        n_profiles=_PROFILES,
        radar=radar,
        surface_temperature=271.0,
        wind=rng.normal(0, 6),
        shear=rng.normal(0, 3.5),
        turbulence=_log_uniform(rng, 0.06, 0.45),
        gusts=rng.uniform(0, 0.15),
        texture=rng.uniform(0, 1.2),
        attenuation=False,  # The gases' loss is known, and taken out again.
        kdp=4 * rng.random() ** 1.5,
        ice_loss=0.6 * rng.random() ** 2,
        lwp=200 * rng.random() ** 3,
        liquid_height=rng.uniform(0, 3000),
        zdr_offset={band: rng.normal(0, 0.15) for band in BANDS},
        phase_offset={band: rng.normal(0, 1.5) for band in BANDS},
        dsr_offset=rng.normal(0, 0.8),
        velocity_offset=rng.normal(0, 0.02),
        table=table,
        seed=seed,
    )
    scene = resolve(drawn, changes)
    usable = np.arange(table.sizes["particle"]) if positions is None else np.asarray(positions)
    layers = _layers(rng, scene, table, usable, thickness, mixed, rounded)
    own = [dataclasses.replace(layer, wobble=None) if "wobble" in changes else layer for layer in layers]
    return dataclasses.replace(scene, layers=changes.get("layers", own))


def wobble_span(habit: str) -> tuple[float, float]:
    """Give a habit's least and greatest wobble [degree]."""
    return _WOBBLE.get(class_name(habit), _ANY_WOBBLE)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _radar(rng: np.random.Generator) -> Radar:
    """Give two chirps that are 6 km long together, with gates and bins about as wide as Cabauw's."""
    first, chirps = _log_uniform(rng, 300, 3000), []
    for spacing, n_gates, n_doppler, step in ((30.0, 90, 256, 0.13), (55.0, 60, 128, 0.17)):
        step *= _log_uniform(rng, 0.75, 1.2)
        chirps.append(
            Chirp(first, spacing, n_gates, n_doppler, step, step * 0.3725, round(_log_uniform(rng, 6, 56)))
        )
        first += spacing * n_gates
    return Radar(
        tuple(chirps),
        _NOISE_DBZ,
        sldr_floor=rng.uniform(-35, -30),
        w_noise_db=rng.uniform(-4, 4),
        noise_filter=rng.uniform(3, 6),
    )


def _layers(
    rng: np.random.Generator,
    scene: Scene,
    table: xr.Dataset,
    usable: NDArray[Any],
    thickness: int | None,
    mixed: float,
    rounded: float,
) -> Iterator[Layer]:
    kind, size, mass = (table[name].values for name in ("particle_type", "size", "mass"))
    pools = {
        str(habit): _light_to_heavy(usable[kind[usable] == habit], size, mass)
        for habit in np.unique(kind[usable])
    }
    chirps, sine = scene.radar.chirps, np.sin(np.radians(scene.elevation))
    end = chirps[-1].first_range + chirps[-1].spacing * chirps[-1].n_gates

    def layer(habit: str, near: float, far: float, snr_db: float, profile: int) -> Layer:
        return Layer(
            habit,
            near * sine,
            far * sine,
            reflectivity=scene.radar.noise_dbz + 20 * np.log10((near + far) / 2e3) + snr_db,
            during=(profile / scene.n_profiles, (profile + 1) / scene.n_profiles),
            **(_population(rng, habit, pools[habit], size, rounded) if habit in pools else {}),
        )

    for profile in range(scene.n_profiles):
        near = chirps[0].first_range + rng.uniform(0, 600)
        while near < end:
            length, snr_db = _log_uniform(rng, 90, 1500), rng.uniform(2, 36)
            if thickness:
                length = thickness * [chirp.spacing for chirp in chirps if chirp.first_range <= near][-1]
            first, second = map(str, rng.choice(list(pools), 2, replace=len(pools) < 2))
            yield layer(first, near, near + length, snr_db, profile)
            shift = rng.uniform(-0.4, 0.4) * length * (rng.random() < 0.5)
            other = layer(second, near + shift, near + shift + length, snr_db + rng.uniform(-12, 3), profile)
            if rng.random() < mixed:
                yield other
            if rng.random() < _WITH_DROPLETS:
                yield layer(DROPLETS, near, near + length, snr_db + rng.uniform(-25, -5), profile)
            near += length + rng.exponential(300) * (rng.random() < 0.3)


def _population(
    rng: np.random.Generator, habit: str, pool: NDArray[Any], size: NDArray[Any], rounded: float
) -> dict[str, Any]:
    """Draw a layer's particles out of a ``pool`` of positions, their sizes, and how they fall."""
    # One cloud's particles may be alike: all thin or all thick, say, and sometimes only a few kinds.
    share = min(_log_uniform(rng, 0.15, 3), 1)
    alike = pool[int(rng.uniform(0, 1 - share) * pool.size) :][: max(round(share * pool.size), 3)]
    chance = crowding(size[alike]) ** -rng.random()  # From the table's own sizes to all sizes alike.
    count = min(round(_log_uniform(rng, 3, 100)), alike.size)
    members = rng.choice(alike, count, replace=False, p=chance / chance.sum())
    gamma = {"size": float(np.quantile(size[members], rng.uniform(0, 0.7))), "mu": rng.uniform(-1, 5)}
    power_law = {"size": np.inf, "mu": rng.uniform(-6.5, -2.5)}
    most_rounded = _MOST_ROUNDED.get(class_name(habit), 0.15)
    return {
        "particles": members.tolist(),
        **(power_law if rng.random() < _POWER_LAWS else gamma),
        "wobble": rng.uniform(*wobble_span(habit)),
        "anisotropy": 1 - (rng.random() < rounded) * rng.uniform(0, most_rounded),
        "fall_factor": rng.lognormal(0, 0.15),
    }


def _light_to_heavy(positions: NDArray[Any], size: NDArray[Any], mass: NDArray[Any]) -> NDArray[Any]:
    """Order particles by their mass over the usual mass at their size."""
    x, y = np.log(size[positions]), np.log(mass[positions])
    slope = np.cov(x, y)[0, 1] / x.var(ddof=1) if np.ptp(x) > 0 else 0.0
    return positions[np.argsort(y - slope * x, kind="stable")]
