"""Score presets on simulated spectra of particles that their memberships never saw."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import xarray as xr

from .. import simulate, spectral
from ..errors import InputError
from ..metadata import POLARIMETRIC
from ..units import ZERO_CELSIUS_K
from .trials import (
    TEMPERATURE_SPAN,
    Array,
    Condition,
    Presets,
    Tally,
    Trainer,
    chosen_conditions,
    fold_numbers,
    growth_weight,
)

_SLDR_FLOOR_DB = -35.0
_GATES_PER_SLAB = 5
#: A cloud lasts three profiles, and a clear one parts it from the next.
_PROFILES_PER_CLOUD = 4
_PARTICLES_PER_LAYER = 3


def simulated_spectra(
    presets: Presets = None,
    *,
    table: xr.Dataset | None = None,
    elevation: float = 45.0,
    conditions: Iterable[str] | None = None,
    folds: int = 5,
    clouds: int = 6,
    seed: int = 0,
) -> xr.Dataset:
    """Score presets on the Doppler bins of simulated clouds of held-out particles.

    Each cloud is a stack of slabs, five gates deep, from −1 to −40 °C. A slab holds three particles of one
    habit, and half the slabs three of another habit too. Half the habits are drawn without regard to the
    temperature. The spectra have turbulence, attenuation, an SLDR floor of −35 dB and sampling noise, and go
    through ``polarimetric``. A bin's truth is the habit with the most power in it.

    Parameters
    ----------
    presets, table, elevation, conditions, folds, seed
        As for :func:`held_out_particles`.
    clouds
        Number of clouds per fold.

    Returns
    -------
    xarray.Dataset
        The variables of :func:`score` on (preset, condition), also by the SNR of the first band in use.
    """
    if clouds < 1:
        raise InputError(f"'clouds' must be at least 1, not {clouds}.")
    trainer, tally, rng = Trainer(presets, table, elevation), Tally(), np.random.default_rng(seed)
    chosen, fold = chosen_conditions(conditions), fold_numbers(trainer.habits, folds, rng)
    for k, turbulence in enumerate(np.linspace(0.08, 0.24, folds)):
        memberships = trainer.compile(fold != k)
        scene = scene_of(trainer, np.flatnonzero(fold == k), clouds, turbulence, rng)
        for name, measured, truth in _measurements(scene, chosen):
            tally.add(memberships, name, measured, truth, measured["snr"].isel(band=0))
    title = "Simulated spectra of held-out particles"
    options = {"folds": folds, "clouds": clouds, "seed": seed, "elevation": elevation}
    return tally.result(title, trainer.table, options).sel(condition=list(chosen))


def scene_of(
    trainer: Trainer, unseen: Array, clouds: int, turbulence: float, rng: np.random.Generator
) -> simulate.Scene:
    """Lay out clouds, one after another, of the particles at these positions in the table."""
    coldest, warmest = TEMPERATURE_SPAN
    scene = simulate.Scene(
        n_profiles=clouds * _PROFILES_PER_CLOUD,
        radar=dataclasses.replace(simulate.CABAUW, sldr_floor=_SLDR_FLOOR_DB),
        elevation=trainer.elevation,
        surface_temperature=ZERO_CELSIUS_K + warmest,
        wind=2.0,
        shear=0.0,
        turbulence=float(turbulence),
        texture=0.0,
        table=trainer.table,
        seed=int(rng.integers(2**31)),
    )
    clear = simulate.spectra(scene, layers=[], n_profiles=1, attenuation=False).isel(time=0, band=0)
    height, noise_db = clear["height"].values, 10 * np.log10(clear["noise_h"].values)
    celsius = np.interp(height, clear["level"], clear["temperature"]) - ZERO_CELSIUS_K
    pools = {habit: unseen[trainer.habits[unseen] == habit] for habit in np.unique(trainer.habits)}

    layers = []
    for cloud in range(clouds):
        during = (cloud / clouds, (cloud + 1 - 1 / _PROFILES_PER_CLOUD) / clouds)
        for gate in range(0, int((celsius > coldest).sum()) - _GATES_PER_SLAB, _GATES_PER_SLAB):
            base, top = height[[gate, gate + _GATES_PER_SLAB]] - 1.0
            chance = np.array([growth_weight(habit, celsius[gate + _GATES_PER_SLAB // 2]) for habit in pools])
            peak = noise_db[gate] + rng.uniform(10, 45)
            for habit in rng.choice(list(pools), rng.integers(1, 3), replace=False, p=chance / chance.sum()):
                members = rng.choice(pools[habit], _PARTICLES_PER_LAYER).tolist()
                options = {"reflectivity": peak - rng.uniform(0, 6), "during": during, "particles": members}
                layers.append(simulate.Layer(str(habit), base, top, **options))
    return dataclasses.replace(scene, layers=layers)


def _measurements(
    scene: simulate.Scene, conditions: Mapping[str, Condition]
) -> Iterator[tuple[str, xr.Dataset, xr.DataArray]]:
    """Give each condition's inputs to the classifier, and the true habit of the bins that pass the mask."""
    for bands in dict.fromkeys(condition.bands for condition in conditions.values()):
        spectra, truth = simulate.spectra(scene, bands=bands).compute(), None
        for name, condition in conditions.items():
            if condition.bands != bands:
                continue
            measured = _polarimetric(spectra, condition)
            if truth is None or not truth["velocity_start"].variable.equals(
                measured["velocity_start"].variable
            ):
                truth = simulate.truth(scene, bands=bands, like=measured)["habit"].compute()
            seen = measured["snr"].notnull().any("band")
            habit = truth.copy(data=truth.variable.where(seen.variable, 0).values)
            # Most gates and bins are empty, and would take most of the time.
            filled = {dim: np.flatnonzero(seen.any(set(seen.dims) - {dim})) for dim in ("range", "doppler")}
            box = {dim: slice(at[0], at[-1] + 1) for dim, at in filled.items()}
            yield name, measured.isel(box), habit.isel(box)


def _polarimetric(spectra: xr.Dataset, condition: Condition) -> xr.Dataset:
    """Offsets are subtracted, so a calibration of minus the error leaves that error in."""
    wrong = xr.Dataset({"zdr_offset": -condition.zdr, "phase_offset": -condition.phase})
    out = spectral.polarimetric(spectra, calibration=wrong, dsr_offset=-condition.dsr)
    names = [*POLARIMETRIC, "temperature"] if condition.temperature else POLARIMETRIC
    return out[[name for name in names if name in out]]
