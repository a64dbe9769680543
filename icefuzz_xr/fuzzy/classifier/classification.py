"""An ice habit for each sample of a Dataset."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ... import metadata
from ...errors import InputError
from .. import codes, inputs
from ..memberships.membership_grids import Memberships, class_names, resolve
from . import blockwise
from .confidence import confidence_of
from .scoring import Scorer, as_names, choose_weights, dtype_of, usable_terms
from .screening import screen_gates

_OWN_DIMS = {"score": ["habit_class"], "membership": ["term", "habit_class"]}
_RESULTS = ("habit", "q", "q_gap", "q_max", "runner_up", "confidence", *_OWN_DIMS)


def classify(
    ds: xr.Dataset,
    memberships: Memberships = "setup3",
    *,
    screen: bool = True,
    exclude: Iterable[str] | str | None = None,
    weights: Mapping[str, float] | None = None,
    min_q: float = 0.0,
    elevation_tolerance: float = 2.5,
    pool: bool = True,
    scores: bool = False,
    p_matrix: bool = False,
    runner_up: bool = False,
    confidence: bool = False,
    keep_inputs: bool = False,
) -> xr.Dataset:
    """Give each Doppler bin, or any other sample, the ice habit whose memberships fit it best.

    Parameters
    ----------
    ds
        ``zdr``, ``sldr`` [dB], ``phi_bs`` [degree] and ``rho_hv`` per ``band``, and with two bands ``dsr_hh``
        and ``dsr_vv`` [dB], on any dimensions. ``temperature`` [K or degC], ``lwp`` [g or kg m-2],
        ``relative_humidity_ice`` [%], ``elevation`` [degree] and ``status`` are optional.
    memberships
        A preset (``"setup1"``, ``"setup2"``, ``"setup3"``, ``"smooth"`` or a TOML file) on the built-in
        particles, grids from :func:`compile_memberships`, or the store that they were saved to.
    screen
        Leave gates ``unclassified`` that are above 0 °C, off the memberships' elevation, or otherwise out of
        scope by their ``status``. If False they are classified all the same, and still flagged.
    exclude
        Terms to drop. The name of an input, a variable or a band drops every term that needs it.
    weights
        Weights for some of the terms, in place of the preset's.
    min_q
        A bin whose best score is lower is ``unclassified``. It keeps its ``q``.
    elevation_tolerance
        How far [degree] the beam may be from the nearest elevation of the memberships.
    scores, p_matrix, runner_up, confidence
        Add ``score`` (each class's Q), ``membership`` (P of each term and class), ``runner_up`` (the second
        class) or ``confidence`` (0..1, from Q, Q-gap and the neighbours in time, range and velocity).
    keep_inputs
        Keep the polarimetric variables. All other variables are always kept.

    Returns
    -------
    xarray.Dataset
        ``habit`` (uint8, named by its ``flag_meanings``), ``q``, ``q_gap``, ``q_max`` and ``status``. Lazy if
        ``ds`` is.

    Examples
    --------
    >>> from icefuzz_xr import particles
    >>> out = classify(particles.variables(particles.builtin(), elevation=45))
    >>> out.habit.attrs["flag_meanings"]
    'unclassified ambiguous aggregate branched_planar column plate graupel'
    >>> float(out.q_max.max())
    5.0
    """
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"classify takes a Dataset of polarimetric variables, not {type(ds).__name__}.")
    ds, grids, exclude = inputs.one_for_both_bands(ds), resolve(memberships), as_names(exclude)
    chosen = choose_weights(grids, exclude, weights)
    terms = usable_terms(grids, chosen, lambda name: inputs.locate(ds, name) is not None, inputs.bands_of(ds))
    scorer = Scorer.build(grids, terms, min_q)
    environment = inputs.read_environment(ds, scorer.units)
    status, layers = screen_gates(ds, environment.get("temperature"), grids, screen, elevation_tolerance)
    wanted = {"runner_up": runner_up, "score": scores, "membership": p_matrix}
    results = _apply(ds, environment, scorer, layers, [name for name in wanted if wanted[name]])

    classes, habit = class_names(grids), results["habit"]
    for name in {"habit", "runner_up"} & set(results):
        results[name].attrs = codes.flag_attrs(classes)
    out = _without_results(ds, keep_inputs).assign(results).assign(status=_per_gate(status, habit))
    if scores or p_matrix:
        out = out.assign_coords(habit_class=codes.labels(classes))
    if p_matrix:
        out = out.assign_coords(_term_coords(grids, terms))
    if confidence:
        out["confidence"] = confidence_of(out, grids, chosen)
    return record(out, grids, screen, exclude, weights, min_q, elevation_tolerance)


def record(
    out: xr.Dataset,
    grids: xr.Dataset,
    screen: bool,
    exclude: list[str],
    weights: Mapping[str, float] | None,
    min_q: float | None,
    elevation_tolerance: float,
) -> xr.Dataset:
    """Name the memberships' origin and the options in the attributes."""
    origin = {name: str(grids.attrs.get(name, "unknown")) for name in ("preset", "particle_table")}
    options = {
        "memberships": origin["preset"],
        "screen": bool(screen),
        "exclude": sorted(exclude),
        "weights": {term: float(weight) for term, weight in (weights or {}).items()},
        "min_q": float(min_q or 0),
        "elevation_tolerance": float(elevation_tolerance),
    }
    return metadata.record(out.assign_attrs(origin), "classify", options)


@dataclasses.dataclass(frozen=True)
class _Block:
    """Classifies one block. Each source is (argument, index along its last axis, scale, offset)."""

    scorer: Scorer
    sources: list[tuple[int, int | None, float, float]]
    outputs: list[str]

    def __call__(self, *arrays: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        columns = [
            inputs.rescale(arrays[at] if band is None else arrays[at][..., band], scale, offset)
            for at, band, scale, offset in self.sources
        ]
        out = self.scorer.score(columns, np.asarray(arrays[-1]), self.outputs)
        own = {name: len(_OWN_DIMS.get(name, ())) for name in self.outputs}
        return tuple(np.moveaxis(out[name], range(-n, 0), range(n)) for name, n in own.items())


def _apply(
    ds: xr.Dataset,
    environment: Mapping[str, xr.Variable],
    scorer: Scorer,
    layers: xr.Variable,
    extras: list[str],
) -> dict[str, xr.Variable]:
    if "band" in layers.dims:
        raise InputError("'status' and 'elevation' must not have a 'band' dimension. Select one band's.")
    arguments: dict[str, xr.Variable] = {}
    sources = []
    for name, units in scorer.units.items():
        key, band = inputs.locate(ds, name) or (name, None)
        arguments[key] = environment.get(key, ds.variables[key])
        conversion = (1.0, 0.0) if key in environment else inputs.conversion(ds[key], name, units)
        sources.append((list(arguments).index(key), band, *conversion))
    names = ["habit", "q", "q_gap", "q_max", *extras]
    sizes = {"habit_class": int(scorer.counts[0]), "term": len(scorer.plan)}
    outputs = [(dtype_of(name), {dim: sizes[dim] for dim in _OWN_DIMS.get(name, [])}) for name in names]
    results = blockwise.apply(
        _Block(scorer, sources, names), [*arguments.values(), layers], "band", outputs, "classify"
    )
    return dict(zip(names, results, strict=True))


def _per_gate(status: xr.Variable, habit: xr.Variable) -> xr.Variable:
    """Spread the status over the samples' dimensions, but not over Doppler bins."""
    sizes = {dim: size for dim, size in habit.sizes.items() if dim != "doppler" or dim in status.dims}
    if habit.chunks is not None and status.chunks is None:
        status = status.chunk({dim: habit.chunksizes[dim] for dim in status.dims})
    spread = status.set_dims(sizes)
    if habit.chunks is not None:
        return spread.chunk({dim: habit.chunksizes[dim] for dim in sizes})
    return spread.copy(deep=spread.dims != status.dims)  # A broadcast view cannot be written to.


def _without_results(ds: xr.Dataset, keep_inputs: bool) -> xr.Dataset:
    """Drop what an earlier classification left, and the inputs unless they are to be kept."""
    stale = [name for name in _RESULTS if name in ds.variables and "classify_options" in ds.attrs]
    if stale:
        ds = ds.drop_vars(stale).drop_dims(["habit_class", "term"], errors="ignore")
    if keep_inputs:
        return ds
    return ds.drop_vars(
        [name for name in ds.data_vars if inputs.split(str(name))[0] in metadata.POLARIMETRIC]
    )


def _term_coords(grids: xr.Dataset, terms: Mapping[str, float]) -> dict[str, Any]:
    roles = codes.labels(grids[term].attrs["role"] for term in terms)
    return {
        "term": codes.labels(terms),
        "weight": ("term", list(terms.values()), {"long_name": "weight of the term", "units": "1"}),
        "role": ("term", roles, {"long_name": "whether the term is summed or is a factor"}),
    }
