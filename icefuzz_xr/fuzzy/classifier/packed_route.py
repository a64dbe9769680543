"""``classify`` and ``summary`` for packed bins, so that an archive run pays nothing for empty ones."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...packed import Packed
from .. import inputs
from ..memberships.membership_grids import Memberships, class_names, resolve, term_inputs
from .classification import record
from .confidence import confidence_of
from .scoring import Scorer, as_names, choose_weights, usable_terms
from .screening import screen_gates
from .summaries import summarise, with_summary

_GATES = ("time", "range")


def variables_needed(
    grids: xr.Dataset, exclude: Iterable[str] | str | None, weights: Mapping[str, float] | None, pool: bool
) -> set[str]:
    """Name the variables that :func:`classify_packed` reads with these options."""
    terms = usable_terms(grids, choose_weights(grids, exclude, weights), lambda _: True, ())
    return {inputs.split(name)[0] for term in terms for name in term_inputs(grids, term)}


def classify_packed(
    gates: xr.Dataset,
    bins: Packed,
    memberships: Memberships = "setup3",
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

    Returns ``gates`` with the final ``status`` and the summary, and ``bins`` with ``habit``, ``q``, ``q_gap``
    and ``q_max``. The codes of ``habit`` are those that ``dominant_habit`` names.
    """
    grids, exclude = resolve(memberships), as_names(exclude)
    bands = inputs.bands_of(gates)
    sizes = dict(zip(_GATES, bins.shape, strict=True))

    def per_bin(variable: xr.Variable) -> NDArray[Any]:
        return bins.per_bin(variable.set_dims(sizes).values)

    def has(name: str) -> bool:
        variable, band = inputs.split(name)
        return (variable in bins.values and band in (None, *bands)) or (
            name in inputs.ENVIRONMENT and name in gates.variables
        )

    def column(name: str) -> NDArray[np.float32]:
        variable, band = inputs.split(name)
        if variable in bins.values:
            return bins.values[variable] if band is None else bins.values[variable][bands.index(band)]
        return per_bin(environment[name])

    scorer = Scorer.build(
        grids, usable_terms(grids, choose_weights(grids, exclude, weights), has, bands), min_q
    )
    environment = inputs.read_environment(gates, scorer.units)
    status, layers = screen_gates(gates, environment.get("temperature"), grids, screen, elevation_tolerance)
    columns = [column(name) for name in scorer.units]
    if runner_up:
        results = scorer.score(columns, per_bin(layers), ["runner_up"])
    else:
        results = scorer.score_row(columns, per_bin(layers))
    if confidence:
        samples = xr.Dataset({name: ("bin", values) for name, values in results.items()})
        results["confidence"] = confidence_of(samples, grids, choose_weights(grids, exclude, weights)).values

    classes = class_names(grids)
    totals = summarise(
        [results[name] for name in ("habit", "q", "q_gap")], bins.start, bins.shape, len(classes)
    )
    variables = [xr.Variable(("habit_class", *_GATES)[-total.ndim :], total) for total in totals]
    gates = gates.assign(status=status.set_dims(sizes).copy())
    gates = record(gates, grids, screen, exclude, weights, min_q, elevation_tolerance)
    return with_summary(gates, variables, classes), dataclasses.replace(
        bins, values={**bins.values, **results}
    )
