"""``classify`` and ``summary`` for packed bins, so that an archive run pays nothing for empty ones."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...packed import Packed
from .. import inputs
from ..memberships.membership_grids import Memberships, class_names, pooling, resolve, term_inputs
from ..memberships.preset import DEFAULT_PRESET
from .call import GATES, Call
from .classification import record
from .confidence import confidence_of
from .pooling import inputs_read
from .scorer import EMPTY
from .summaries import summarise_packed, with_summary
from .term_choice import as_names, choose_weights

_SCORES = ("habit", "q", "q_gap", "q_max")
_DENSE_PROFILES = 32


def variables_needed(
    grids: xr.Dataset, exclude: Iterable[str] | str | None, weights: Mapping[str, float] | None, pool: bool
) -> set[str]:
    """Name the variables that :func:`classify_packed` reads with these options."""
    read = [name for term in choose_weights(grids, exclude, weights) for name in term_inputs(grids, term)]
    return {inputs.split(name)[0] for name in inputs_read(read, bool(pool and pooling(grids)))}


def classify_packed(
    gates: xr.Dataset,
    bins: Packed,
    memberships: Memberships = DEFAULT_PRESET,
    *,
    screen: bool = True,
    exclude: Iterable[str] | str | None = None,
    weights: Mapping[str, float] | None = None,
    min_q: float = 0.0,
    elevation_tolerance: float = 2.5,
    pool: bool = True,
    runner_up: bool = False,
    confidence: bool = False,
) -> tuple[xr.Dataset, Packed]:
    """Classify what ``polarimetric_packed`` gives, bin for bin as :func:`classify` would.

    Returns ``gates`` with the final ``status`` and the summary, and ``bins`` with ``habit``, ``q``,
    ``q_gap``, ``q_max`` and what else was asked for. The codes of ``habit`` are those that ``dominant_habit``
    names.
    """
    grids, exclude = resolve(memberships), as_names(exclude)
    sizes = dict(zip(GATES, bins.shape, strict=True))
    # The call needs to know only which variables there are, and whether their gates have several bins.
    named = {name: (("band", "bin")[-values.ndim :], values[..., :0]) for name, values in bins.values.items()}
    outline = gates.assign(named)
    if "doppler" not in outline.dims:
        outline = outline.assign_coords(doppler=np.arange(int(gates["n_doppler"].max())))
    call = Call.of(
        outline,
        grids,
        screen=screen,
        exclude=exclude,
        weights=weights,
        min_q=min_q,
        elevation_tolerance=elevation_tolerance,
        pool=pool,
    )
    wanted = {"runner_up": runner_up, "confidence": confidence and call.is_calibrated}
    per_gate = {key: array.set_dims(sizes).values for key, array in call.arrays.items() if key not in named}
    found = call.classifier([*_SCORES, *(name for name in wanted if wanted[name])]).on_packed(bins, per_gate)
    results = dict(found.values)
    if confidence and not call.is_calibrated:
        results["confidence"] = _confidence_by_votes(outline, found, grids, call.chosen)

    classes = class_names(grids)
    totals = summarise_packed(found, len(classes))
    variables = [xr.Variable(("habit_class", *GATES)[-total.ndim :], total) for total in totals]
    gates = gates.assign(status=call.status.set_dims(sizes).copy())
    gates = record(gates, grids, screen, exclude, weights, min_q, elevation_tolerance, pool)
    return with_summary(gates, variables, classes), dataclasses.replace(
        bins, values={**bins.values, **results}
    )


def _confidence_by_votes(
    gates: xr.Dataset, found: Packed, grids: xr.Dataset, weights: Mapping[str, float]
) -> NDArray[np.float32]:
    """Spread a few profiles at a time, with one more on each side, so that each bin meets its neighbours."""
    parts, n_doppler = [np.empty(0, np.float32)], gates.sizes["doppler"]
    for first in range(0, found.shape[0], _DENSE_PROFILES):
        before, stop = max(first - 1, 0), first + _DENSE_PROFILES
        wider, own = found.rows(before, stop + 1), found.rows(first, stop)
        dense = {name: ((*GATES, "doppler"), wider.dense(name, n_doppler, EMPTY[name])) for name in _SCORES}
        values = confidence_of(gates.isel(time=slice(before, stop + 1)).assign(dense), grids, weights).values
        gate = own.per_bin(np.arange(own.start.size - 1).reshape(own.shape))
        parts.append(values[first - before :].reshape(-1, n_doppler)[gate, own.index])
    return np.concatenate(parts)
