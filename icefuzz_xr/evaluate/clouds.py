"""Score memberships on random skies, and find what each effect of a real sky costs."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .. import particles, simulate
from ..errors import InputError
from ..fitting import held_out
from ..fitting.bins import measured
from ..fuzzy.classifier.term_choice import as_names
from ..fuzzy.codes import FIRST_CLASS
from ..fuzzy.memberships.membership_grids import Memberships, resolve
from ..fuzzy.memberships.preset import DEFAULT_PRESET
from .trials import Tally

_MINORITY = "minority bins"


@dataclasses.dataclass(frozen=True)
class _Condition:
    """Options of ``random_sky``, a change to its radar, and whether to pool."""

    sky: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    radar: Callable[[simulate.Radar], simulate.Radar] | None = None
    pool: bool = True


def _averaging(count: int) -> Callable[[simulate.Radar], simulate.Radar]:
    return lambda radar: dataclasses.replace(
        radar, chirps=tuple(dataclasses.replace(c, n_averages=count) for c in radar.chirps)
    )


_THIN = {"thickness": 3, "mixed": 0}
SKY_CONDITIONS = {
    "both bands": _Condition(),
    _MINORITY: _Condition(),
    "not pooled": _Condition(pool=False),
    "W alone": _Condition({"bands": "W"}),
    "Ka alone": _Condition({"bands": "Ka"}),
    "no wobble": _Condition({"wobble": 0}),
    "6 averages": _Condition(radar=_averaging(6)),
    "56 averages": _Condition(radar=_averaging(56)),
    "no leakage": _Condition(radar=lambda radar: dataclasses.replace(radar, sldr_floor=-np.inf)),
    "no propagation phase": _Condition({"kdp": 0}),
    "no loss": _Condition({"ice_loss": 0, "liquid_height": None}),
    "calibrated": _Condition({"zdr_offset": 0, "phase_offset": 0, "dsr_offset": 0}),
    "no gusts": _Condition({"gusts": 0}),
    "one habit": _Condition({"mixed": 0}),
    "one habit, 30 gates": _Condition({"thickness": 30, "mixed": 0}),
    "one habit, 3 gates": _Condition(_THIN),
    "one habit, 3 gates, not pooled": _Condition(_THIN, pool=False),
}
_USUAL = ("both bands", _MINORITY, "not pooled", "W alone")


def realistic_clouds(
    memberships: Memberships | Sequence[Memberships] | None = None,
    *,
    table: xr.Dataset | None = None,
    elevation: float = 45.0,
    conditions: Iterable[str] | None = None,
    skies: int = 40,
    seed: int = 0,
) -> xr.Dataset:
    """Score memberships on the Doppler bins of ``simulate.random_sky``, without temperature.

    Parameters
    ----------
    memberships
        Presets, stores or grids, as ``classify`` takes them. The default is the default preset.
    table
        The particles of the clouds. The default is the quarter of the built-in ones that no fit sees.
    elevation
        Of the beam [degree].
    conditions
        By default ``"both bands"``, ``"minority bins"`` (those of them whose habit is not the commonest of
        their gate), ``"not pooled"`` and ``"W alone"``. ``"all"`` adds the same skies with one effect
        changed.
    skies, seed
        Number of scenes, each with about 100 layers, and their seed. A scene takes a second per condition.

    Returns
    -------
    xarray.Dataset
        The variables of :func:`score` on (preset, condition), also by the SNR of the bin's first band.

    Examples
    --------
    >>> realistic_clouds(conditions=["W alone"], skies=1).balanced_accuracy.dims
    ('preset', 'condition')
    """
    chosen = SKY_CONDITIONS if conditions == "all" else conditions
    names = as_names(_USUAL if chosen is None else chosen)
    if not names or not set(names) <= set(SKY_CONDITIONS) or skies < 1:
        raise InputError(f"Give one or more 'skies', and 'conditions' out of {list(SKY_CONDITIONS)}.")
    given: Any = (
        memberships
        if isinstance(memberships, list | tuple)
        else [DEFAULT_PRESET if memberships is None else memberships]
    )
    grids = {
        str(one.attrs.get("preset") if isinstance(one, xr.Dataset) else Path(one).stem): resolve(one)
        for one in given
    }
    if len(grids) < len(given):
        raise InputError("Two of the memberships have one name. Rename a file, or set attrs['preset'].")
    source = particles.builtin() if table is None else table
    positions = np.flatnonzero(held_out(source)).tolist() if table is None else None

    tally = Tally()
    for sky in np.random.default_rng([seed, 2]).integers(2**31, size=skies):
        last = None
        for name in sorted(names, key=list(SKY_CONDITIONS).index):
            condition = SKY_CONDITIONS[name]
            if last != (last := (condition.sky, condition.radar)):
                scene = simulate.random_sky(
                    int(sky), table=source, positions=positions, elevation=elevation, **condition.sky
                )
                ds, truth = measured(
                    dataclasses.replace(scene, radar=condition.radar(scene.radar))
                    if condition.radar
                    else scene
                )
            snr = ds["snr"].isel(band=0, drop=True).fillna(ds["snr"].isel(band=-1, drop=True))
            tally.add(
                grids,
                str(name),
                ds,
                _minority(truth) if name == _MINORITY else truth,
                snr,
                pool=condition.pool,
            )
    title = f"Random skies of {'held-out' if table is None else source.sizes['particle']} particles"
    return tally.result(title, source, {"skies": skies, "seed": seed, "elevation": elevation}).sel(
        condition=names
    )


def _minority(truth: xr.DataArray) -> xr.DataArray:
    """Keep the bins whose habit has fewer bins in their gate than another has."""
    every = np.arange(FIRST_CLASS, len(truth.attrs["flag_values"]))
    own = truth.values[..., None] == every
    counts = own.sum(axis=-2, keepdims=True)
    return truth.copy(data=truth.values * (own & (counts < counts.max(axis=-1, keepdims=True))).any(axis=-1))
