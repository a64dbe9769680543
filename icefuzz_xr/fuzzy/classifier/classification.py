"""An ice habit for each sample of a Dataset."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from ... import metadata
from ...errors import InputError
from .. import codes, derived, inputs
from ..memberships.membership_grids import Memberships, class_names, pooling, resolve
from ..memberships.preset import DEFAULT_PRESET
from .call import Call
from .confidence import confidence_of
from .scorer import EMPTY
from .term_choice import as_names


def classify(
    ds: xr.Dataset,
    memberships: Memberships = DEFAULT_PRESET,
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
        and ``dsr_vv`` [dB], on any dimensions. ``snr`` [dB], ``temperature`` [K or degC], ``lwp`` [g or kg
        m-2], ``relative_humidity_ice`` [%], ``elevation`` [degree] and ``status`` are optional.
    memberships
        A preset (``"robust"``, ``"setup1"``, ``"setup2"``, ``"setup3"``, ``"smooth"`` or a TOML file) on the
        built-in particles, grids from ``compile_memberships`` or ``fit_memberships``, or the store that they
        were saved to.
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
    pool
        Pool each bin with its neighbours in range and velocity first, if the preset does, as ``"robust"``.
        Samples without ``range``, ``velocity_start`` and a ``doppler`` dimension have none.
    scores, p_matrix, runner_up, confidence
        Add ``score`` (each class's Q), ``membership`` (P of each term and class), ``runner_up`` (the second
        class) or ``confidence`` (the chance that the class is right, as measured on simulated clouds).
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
    >>> out = classify(particles.variables(particles.builtin(), elevation=45, wobble=10))
    >>> out.habit.attrs["flag_meanings"]
    'unclassified ambiguous aggregate branched_planar column plate graupel'
    >>> float(out.q_max.max())
    5.0
    """
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"classify takes a Dataset of polarimetric variables, not {type(ds).__name__}.")
    ds, grids, exclude = inputs.one_for_both_bands(ds), resolve(memberships), as_names(exclude)
    call = Call.of(
        ds,
        grids,
        screen=screen,
        exclude=exclude,
        weights=weights,
        min_q=min_q,
        elevation_tolerance=elevation_tolerance,
        pool=pool,
    )
    wanted = {
        "runner_up": runner_up,
        "score": scores,
        "membership": p_matrix,
        "confidence": confidence and call.is_calibrated,
    }
    results = call.results(["habit", "q", "q_gap", "q_max", *(name for name in wanted if wanted[name])])

    classes, habit = class_names(grids), results["habit"]
    for name in {"habit", "runner_up"} & set(results):
        results[name].attrs = codes.flag_attrs(classes)
    out = _without_results(ds, keep_inputs).assign(results).assign(status=_per_gate(call.status, habit))
    if scores or p_matrix:
        out = out.assign_coords(habit_class=codes.labels(classes))
    if p_matrix:
        out = out.assign_coords(_term_coords(grids, call.terms))
    if confidence and not call.is_calibrated:
        out["confidence"] = confidence_of(out, grids, call.chosen)
    return record(out, grids, screen, exclude, weights, min_q, elevation_tolerance, pool)


def as_terms_see(ds: xr.Dataset, grids: xr.Dataset, **options: Any) -> xr.Dataset:
    """Give each input under its own name, such as ``zdr_W``: in the grids' units, and pooled if they pool.

    The options are those of :func:`classify` that decide a class.
    """
    call = Call.of(inputs.one_for_both_bands(ds), grids, **options)
    seen = call.results(
        [
            name
            for name in call.scorer.inputs
            if inputs.sources(call.ds, name) or (call.window and name in derived.EDGES)
        ]
    )
    for name, variable in seen.items():
        variable.attrs = inputs.attrs_of(name)
    return ds.drop_dims("band", errors="ignore").drop_vars(seen, errors="ignore").assign(seen)


def record(
    out: xr.Dataset,
    grids: xr.Dataset,
    screen: bool,
    exclude: list[str],
    weights: Mapping[str, float] | None,
    min_q: float | None,
    elevation_tolerance: float,
    pool: bool,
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
        **({"pool": bool(pool)} if pooling(grids) else {}),
    }
    return metadata.record(out.assign_attrs(origin), "classify", options)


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
    stale = [name for name in EMPTY if name in ds.variables and "classify_options" in ds.attrs]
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
