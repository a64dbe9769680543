"""Score presets on single particles with measurement noise."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from .. import formulas
from ..errors import InputError
from ..fuzzy import open_samples
from ..metadata import DUAL_BAND, VARIABLES
from ..units import convert
from .trials import (
    OWN_AVERAGING,
    Condition,
    Presets,
    Tally,
    Trainer,
    chosen_conditions,
    draw_temperatures,
    fold_numbers,
)

#: Standard deviation of the noise on each variable [dB, degree or 1]; independent between all of them.
NOISE = {"zdr": 0.2, "sldr": 1.0, "phi_bs": 1.5, "rho_hv": 0.005, "dsr_hh": 0.7, "dsr_vv": 0.7}


def held_out_particles(
    presets: Presets = None,
    *,
    table: xr.Dataset | None = None,
    elevation: float = 45.0,
    conditions: Iterable[str] | None = None,
    folds: int = 5,
    repeats: int = 40,
    seed: int = 0,
) -> xr.Dataset:
    """Score presets by cross-validation: each particle meets memberships that were compiled without it.

    The particles are measured as a radar sees them, with covariance averaging, and with Gaussian noise of
    0.2 dB in ZDR, 1 dB in SLDR, 1.5° in phase, 0.005 in rho_hv and 0.7 dB in DSR.

    Parameters
    ----------
    presets
        Names or TOML files. The default is every built-in preset but ``"robust"``, whose fit takes minutes
        for each fold; :func:`realistic_clouds` scores that.
    table, elevation
        The particles (by default the built-in ones), and the beam's elevation [degree].
    conditions
        Names such as ``"both bands"``, ``"with temperature"``, ``"W alone"`` or ``"ZDR +0.2 dB"``. The
        default is all. Only ``"with temperature"`` gives the classifier a temperature.
        ``"own averaging"`` measures the particles with the preset's averaging in place of the radar's.
    folds, repeats, seed
        Number of parts of the table, noisy copies of each particle, and the seed of both.

    Returns
    -------
    xarray.Dataset
        The variables of :func:`score` on (preset, condition).

    Examples
    --------
    >>> result = held_out_particles("setup3", conditions=["both bands"], folds=2, repeats=2)
    >>> result.confusion.dims
    ('preset', 'condition', 'true_class', 'habit_class')
    """
    trainer, tally, rng = Trainer(presets, table, elevation), Tally(), np.random.default_rng(seed)
    chosen, fold = chosen_conditions(conditions, own_averaging=True), fold_numbers(trainer.habits, folds, rng)
    own = {OWN_AVERAGING: chosen.pop(OWN_AVERAGING)} if OWN_AVERAGING in chosen else {}
    for k in range(folds):
        memberships = trainer.compile(fold != k)
        unseen = {averaging: ds.isel(particle=fold == k) for averaging, ds in trainer.variables.items()}
        _trial(tally, memberships, unseen["covariance"], chosen, repeats, [seed, k])
        for preset, grids in memberships.items() if own else ():
            _trial(tally, {preset: grids}, unseen[trainer.averaging[preset]], own, repeats, [seed, k])
    title = f"{fold.size} held-out particles with noise"
    return tally.result(
        title, trainer.table, {"folds": folds, "repeats": repeats, "seed": seed, "elevation": elevation}
    )


def outside_particles(
    source: str | os.PathLike[str] | xr.Dataset,
    presets: Presets = None,
    *,
    table: xr.Dataset | None = None,
    elevation: float = 45.0,
    conditions: Iterable[str] | None = None,
    repeats: int = 200,
    seed: int = 0,
) -> xr.Dataset:
    """Score presets, compiled from a whole table, on particles from elsewhere.

    Parameters
    ----------
    source
        A CSV file with ``particle_type`` and any of ``zdr_Ka``, ``sldr_Ka``, ``phi_bs_Ka``, ``rho_hv_Ka``,
        the same for ``W``, ``dsr_hh`` and ``dsr_vv`` [dB, degree]; or a Dataset as ``particles.variables``
        gives. Its values are taken as free of noise, and at ``elevation``.
    presets, table, elevation, conditions, repeats, seed
        As for :func:`held_out_particles`, as are the noise and the result.
    """
    samples = source if isinstance(source, xr.Dataset) else open_samples(source)
    if "particle_type" not in samples.variables or not set(NOISE) & set(samples):
        raise InputError(f"The particles to check need 'particle_type' and some of {list(NOISE)}.")
    if samples["particle_type"].dims != ("particle",) or "band" not in samples.dims:
        raise InputError(
            "The particles to check must lie on 'band' and 'particle', as particles.variables gives."
        )
    trainer, tally = Trainer(presets, table, elevation), Tally()
    memberships = trainer.compile(np.ones(trainer.habits.size, bool))
    _trial(tally, memberships, samples, chosen_conditions(conditions), repeats, [seed])
    origin = "outside particles" if isinstance(source, xr.Dataset) else f"particles of {Path(source).name}"
    title = f"{samples.sizes['particle']} {origin} with noise"
    return tally.result(title, trainer.table, {"repeats": repeats, "seed": seed, "elevation": elevation})


def _trial(
    tally: Tally,
    memberships: Mapping[str, xr.Dataset],
    samples: xr.Dataset,
    conditions: Mapping[str, Condition],
    repeats: int,
    seed: list[int],
) -> None:
    """Count under each condition. All share one draw of the noise, so they differ by the condition alone."""
    if repeats < 1:
        raise InputError(f"'repeats' must be at least 1, not {repeats}.")
    truth, rng = samples["particle_type"], np.random.default_rng([*seed, 1])
    exact = xr.Dataset(
        {name: convert(samples[name], VARIABLES[name]["units"]) for name in NOISE if name in samples}
    )
    exact = exact.reset_coords(drop=True).astype(float)
    copies = exact.expand_dims(copy=repeats)
    noise = copies.copy(data={name: rng.normal(0, NOISE[str(name)], copies[name].shape) for name in copies})
    celsius = np.stack([draw_temperatures(rng, habit, repeats) for habit in truth.values], axis=1)
    for name, condition in conditions.items():
        measured = noise + miscalibrated(exact, condition)
        if len(condition.bands) == 1:
            measured = measured.drop_vars(DUAL_BAND, errors="ignore").reindex(band=list(condition.bands))
        if condition.temperature:
            measured["temperature"] = (("copy", "particle"), celsius, {"units": "degC"})
        tally.add(memberships, name, measured, truth)


def miscalibrated(exact: xr.Dataset, condition: Condition) -> xr.Dataset:
    """Add calibration errors. SLDR is formed from H, V and their phase, so it moves with ZDR and phase."""
    errors = {"zdr": condition.zdr, "phi_bs": condition.phase, **dict.fromkeys(DUAL_BAND, condition.dsr)}
    out = exact.assign({name: exact[name] + error for name, error in errors.items() if name in exact})
    if (condition.zdr or condition.phase) and {"zdr", "phi_bs", "sldr"} <= set(exact):
        # The correlation is taken from SLDR itself: a table rounds rho_hv too coarsely near 1.
        hh = 10 ** (exact["zdr"] / 10)
        modulus = np.sqrt(hh) * formulas.rho_hv_from_sldr(exact["zdr"], exact["sldr"], exact["phi_bs"])
        vv = 10 ** (-condition.zdr / 10)
        cross_re = modulus * np.sqrt(vv) * np.cos(np.radians(out["phi_bs"]))
        out["sldr"] = xr.apply_ufunc(formulas.sldr, hh, vv, cross_re)
    return out
