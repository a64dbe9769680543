"""From a table of particles, through simulated skies, to fitted memberships."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import particles
from ..bands import BANDS
from ..errors import IceFuzzWarning, InputError
from ..fuzzy import codes, inputs
from ..fuzzy.classifier.pooling import alone, pool
from ..fuzzy.memberships.compiler import compiled
from ..fuzzy.memberships.fitted import Labelled, fit
from ..fuzzy.memberships.preset import Preset, PresetLike, open_preset
from ..particles.table import by_direction, check_table
from ..simulate import Scene, random_sky
from ..simulate.skies import wobble_span
from .bins import LABEL, labelled_bins

#: Elevations [degree] of the memberships, unless others are asked for.
ELEVATIONS = tuple(map(float, range(20, 61, 5)))

#: The weight in the fit of each kind of sample: bins by whether they are pooled and their bands; particles.
_SHARES = {(True, BANDS): 0.52, (True, ("W",)): 0.35, (False, BANDS): 0.06, (False, ("W",)): 0.03}
_PARTICLES_SHARE = 0.04

#: No table holds every shape, so this share of the layers departs from it.
_ROUNDED = 0.35

_BINS_PER_SKY = 4000
_CALIBRATION_BINS = 60_000
_GOLDEN = (np.sqrt(5) - 1) / 2  # Its multiples spread evenly, however many are taken.


def held_out(table: xr.Dataset) -> NDArray[np.bool_]:
    """Mark the quarter of each habit's particles that no fit sees, so that it can be tested on them.

    A habit with fewer than 20 particles keeps them all for the fit.

    Examples
    --------
    >>> int(held_out(particles.builtin()).sum())
    320
    """
    kind, rng = table["particle_type"].values, np.random.default_rng(0)
    unseen = np.zeros(kind.size, bool)
    for habit in np.unique(kind):
        own = np.flatnonzero(kind == habit)
        unseen[rng.permutation(own)[: own.size // 4 * (own.size >= 20)]] = True
    return unseen


def fit_memberships(
    table: xr.Dataset | None = None,
    *,
    preset: PresetLike = "robust",
    elevation: float | Sequence[float] | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Fit a preset's memberships to the Doppler bins of simulated clouds of a table's particles.

    With the preset's own settings this takes about ten minutes. Equal arguments give equal memberships.

    Parameters
    ----------
    table
        From ``particles.builtin`` (the default), ``open_table`` or ``open_lu2016``.
    preset
        ``"robust"``, a TOML file, or the same as a mapping. Its ``[fit]`` holds the seed and the effort.
    elevation
        The beam's elevations [degree]. The default is every 5° from 20° to 60°.
    progress
        Show progress bars.

    Returns
    -------
    xarray.Dataset
        Grids as ``compile_memberships`` gives them.

    Examples
    --------
    >>> quick = {"extends": "robust", "fit": {"skies": 4, "steps": 10}}
    >>> fit_memberships(preset=quick, elevation=45, progress=False).dsr.dims
    ('elevation', 'habit_class', 'dsr_x', 'dsr_y')
    """
    from tqdm.auto import tqdm

    preset, table = open_preset(preset), particles.builtin() if table is None else table
    if not preset.fitted:
        raise InputError(f"Preset {preset.name!r} has no fitted terms. Use compile_memberships for it.")
    check_table(table)
    can_wobble = by_direction(table) is not None
    degrees = _elevations(table, elevation, can_wobble)
    variables = particles.variables(table, elevation=degrees, averaging="covariance", wobble=0)
    habits = [codes.class_name(name) for name in table["particle_type"].values]
    classes = codes.ordered(habits)
    codes.check_classes(classes, "'particle_type'")
    unseen = held_out(table)
    # A habit that is too small to part is tested on the particles that it was fitted to.
    tested = unseen | ~np.isin(habits, np.array(habits)[unseen])

    n, rng = preset.fit.skies, np.random.default_rng(preset.fit.seed)
    found: list[dict[Any, list[Labelled]]] = [{}, {}]
    for number in tqdm(range(n + max(n // 6, 2)), "Simulating", unit="sky", disable=not progress):
        scene = random_sky(
            int(rng.integers(2**31)),
            table=table,
            positions=np.flatnonzero(~unseen if number < n else tested).tolist(),
            elevation=degrees[0] + (degrees[-1] - degrees[0]) * (number * _GOLDEN % 1),
            rounded=_ROUNDED,
            bands="W" if number % 3 == 2 else BANDS,
            **({} if can_wobble else {"wobble": 0}),
        )
        for is_pooled, samples in _samples(scene, preset, rng):
            found[number >= n].setdefault((is_pooled, scene.bands), []).append(samples)

    single = _particles(table.isel(particle=~unseen), _inputs(preset), degrees, classes, can_wobble)
    single = single.balanced(_PARTICLES_SHARE)
    training = Labelled.joined(
        [single, *(Labelled.joined(parts).balanced(_SHARES[kind]) for kind, parts in found[0].items())]
    )
    trials = {
        name: Labelled.joined(
            [part for kind, parts in found[1].items() if kind[0] == is_pooled for part in parts]
        )
        for name, is_pooled in (("pooled", True), ("unpooled", False))
    }
    trials = {name: _thinned(trial, _CALIBRATION_BINS, rng) for name, trial in trials.items()}
    grids = compiled(
        variables, preset, fit(preset, preset.fitted, training, len(classes), degrees, trials, progress)
    )
    return grids.assign_attrs(comment="Fitted to simulated clouds of modelled particles, not to observations")


def _elevations(
    table: xr.Dataset, elevation: float | Sequence[float] | None, can_wobble: bool
) -> list[float]:
    held = table["elevation"].values
    if not can_wobble:
        warnings.warn(
            f"The table has only elevations of {held.min():g}° to {held.max():g}°, so its particles cannot "
            "wobble and the memberships will expect level ones. Build it again with "
            "python -m icefuzz_xr.particles.build.",
            IceFuzzWarning,
            stacklevel=3,
        )
    if elevation is not None:
        return np.unique(elevation).tolist()
    return [
        degrees for degrees in ELEVATIONS if can_wobble or held.min() <= degrees <= held.max()
    ] or held.tolist()


def _inputs(preset: Preset) -> list[str]:
    return list(dict.fromkeys(name for term in preset.fitted for name in term.inputs))


def _samples(scene: Scene, preset: Preset, rng: np.random.Generator) -> Iterator[tuple[bool, Labelled]]:
    """Give a scene's bins, as they are and pooled; not all, lest a sky of wide spectra outweigh others."""
    bins, velocities = labelled_bins(scene)
    label, read = bins.values[LABEL], _inputs(preset)
    for is_pooled in (False, True):
        window = preset.pooling if is_pooled else None
        columns = pool(bins, velocities, window, read) if window else alone(bins.values, read)
        samples = Labelled(
            columns, label, np.full(label.size, scene.elevation, np.float32), np.ones(label.size)
        )
        yield is_pooled, _thinned(samples.take(label >= 0), _BINS_PER_SKY // (1 if is_pooled else 4), rng)


def _thinned(samples: Labelled, most: int, rng: np.random.Generator) -> Labelled:
    return samples.take(rng.permutation(samples.label.size)[:most])


def _particles(
    table: xr.Dataset, names: list[str], degrees: list[float], classes: list[str], can_wobble: bool
) -> Labelled:
    """Give single particles without noise, level and wobbling, so that tables of them classify too."""
    label = np.array(
        [classes.index(codes.class_name(name)) for name in table["particle_type"].values], np.int16
    )
    parts = []
    for share in (0, 0.2, 0.5, 0.8) if can_wobble else (0,):
        spread = {
            str(habit): share and float(np.interp(share, (0, 1), wobble_span(habit)))
            for habit in table["particle_type"].values
        }
        variables = particles.variables(table, elevation=degrees, averaging="covariance", wobble=spread)
        columns = {
            name: column.values.ravel()
            for name in names
            if (column := inputs.read_input(variables, name)) is not None
        }
        parts.append(
            Labelled(
                columns,
                np.tile(label, len(degrees)),
                np.repeat(degrees, label.size),
                np.ones(label.size * len(degrees)),
            )
        )
    return Labelled.joined(parts)
