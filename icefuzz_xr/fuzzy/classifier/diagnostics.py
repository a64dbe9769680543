"""How the classifier reaches its classes, and where it cannot tell them apart (Keemink 2025, chapter 5)."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...bands import BANDS
from ...errors import InputError
from ...metadata import VARIABLES
from .. import codes, inputs
from ..memberships.membership_grids import Memberships, resolve, term_inputs
from ..memberships.preset import DEFAULT_PRESET, PRESETS
from ..memberships.preset_values import number
from .classification import classify
from .term_choice import as_names

#: Leads in Q that differ by less are equal but for rounding.
_ROUNDING = 2e-5
#: The P matrix holds some 35 numbers per sample, so it is made in chunks of about this many samples.
_SAMPLES_PER_CHUNK = 1_000_000
_NO_TERM = ("unclassified", "tie", "several")


def overlap(
    ds: xr.Dataset, memberships: Memberships | None = None, *, label: str = "particle_type", **options: Any
) -> xr.DataArray:
    """Give how often each class scores highest, alone or in a tie, on the particles of each true class.

    These are the matrices of Keemink (2025), Figures 5.5 and 5.6. A tie counts for every class in it, so a
    column may sum to more than 100 %.

    Parameters
    ----------
    ds
        Polarimetric variables of labelled samples, such as ``particles.variables(table)``.
    memberships
        As for :func:`classify`. The default is those that ``ds`` was classified with, or else ``"robust"``.
    label
        The variable that names each sample's true class.
    **options
        Passed to :func:`classify`. ``exclude="Ka"`` gives the matrix for W band alone.

    Returns
    -------
    xarray.DataArray
        Percentages on (habit_class, true_class). Lazy if ``ds`` is; only the labels are read at once.

    Examples
    --------
    >>> from icefuzz_xr import particles
    >>> matrix = overlap(particles.variables(particles.builtin(), elevation=45), "setup3")
    >>> matrix.dims, matrix.attrs["units"]
    (('habit_class', 'true_class'), '%')
    """
    if label not in _dataset(ds).variables:
        raise InputError(
            f"The Dataset has no {label!r} to give each sample's true class. Name it with label=."
        )
    out = scored(ds, memberships, options, "score")
    given = ds[label].variable.compute()
    names = given.copy(data=np.vectorize(codes.class_name, otypes=[object])(given.values))
    classes = codes.ordered(set(names.values.ravel()) - {"", "nan", "None"})
    member = names == xr.Variable("true_class", codes.labels(classes))
    score, best = out["score"].variable, out["q"].variable
    samples = list(best.dims)
    on_top = (score >= best - _ROUNDING) & (out["habit"].variable != codes.UNCLASSIFIED)
    share = _percent((on_top & member).sum(samples), (best.notnull() & member).sum(samples))
    coords = {"habit_class": out["habit_class"].values, "true_class": codes.labels(classes)}
    return _labelled(
        share, coords, out, "overlap", "share of the true class on which the class scores highest"
    )


def leave_out(
    ds: xr.Dataset,
    memberships: Memberships | None = None,
    *,
    cases: Mapping[str, Iterable[str] | str] | Sequence[str] | None = None,
    **options: Any,
) -> xr.DataArray:
    """Give each class's share of the classified bins as terms are left out (Keemink 2025, Table 5.1).

    Parameters
    ----------
    ds
        Polarimetric variables.
    memberships, **options
        As for :func:`overlap`.
    cases
        What to leave out in turn: names that ``classify(exclude=...)`` takes, or sets of them by label.
        The default is each term, and then each band. The case ``"nothing"`` always comes first.

    Returns
    -------
    xarray.DataArray
        Percentages on (habit_class, left_out), ``ambiguous`` first. Each case sums to 100 over the bins that
        it classifies. Lazy if ``ds`` is.

    Examples
    --------
    >>> from icefuzz_xr import particles
    >>> table = leave_out(particles.variables(particles.builtin(), wobble=10), cases={"phase": "phi_bs"})
    >>> table.sum("habit_class").round().to_series().to_dict()
    {'nothing': 100.0, 'phase': 100.0}
    """
    grids, options = setting(ds, memberships, options)
    if cases is None:
        cases = _each_term_and_band(ds, grids, options)
    named = cases if isinstance(cases, Mapping) else {name: name for name in as_names(cases)}
    excluded = as_names(options.pop("exclude", None))
    results = {
        case: classify(ds, grids, exclude=excluded + as_names(names), **options)
        for case, names in {"nothing": (), **named}.items()
    }
    classes = [codes.RESERVED[codes.AMBIGUOUS], *codes.class_names(results["nothing"]["habit"])]
    wanted = xr.Variable("habit_class", np.arange(len(classes), dtype=np.uint8) + codes.AMBIGUOUS)
    habits = [out["habit"].variable for out in results.values()]
    counts = xr.Variable.concat([(wanted == habit).sum(habit.dims) for habit in habits], "left_out")
    coords = {"habit_class": codes.labels(classes), "left_out": codes.labels(results)}
    share = _percent(counts, counts.sum("habit_class"))
    return _labelled(share, coords, results["nothing"], "leave_out", "share of the classified bins")


def outside_share(
    ds: xr.Dataset, memberships: Memberships | None = None, *, threshold: float = 0.0, **options: Any
) -> xr.DataArray:
    """Give, per term, the share of the measurements that lie outside the memberships of every class.

    A high share points to a calibration error, or to particles that the table lacks (Keemink 2025, section
    5.1.1).

    Parameters
    ----------
    ds
        Polarimetric variables, or the result of ``classify(p_matrix=True)``.
    memberships, **options
        As for :func:`overlap`.
    threshold
        A measurement is outside if no class's P is above this. Raise it for graded memberships.

    Returns
    -------
    xarray.DataArray
        Percentages on ``term``, of the scored bins that have the term's inputs. Lazy if ``ds`` is.

    Examples
    --------
    >>> from icefuzz_xr import particles
    >>> float(outside_share(particles.variables(particles.builtin()), "setup3").sel(term="dsr"))
    0.0
    """
    limit = number(threshold, "threshold")
    if not 0 <= limit < 1:
        raise InputError(f"threshold is a membership, so it must lie in 0..1, not at {threshold!r}.")
    out = scored(ds, memberships, options, "membership")
    best = out["membership"].variable.max("habit_class", skipna=False)
    samples = list(out["habit"].dims)
    share = _percent((best <= limit).sum(samples), best.count(samples))
    name = "share of the measurements outside all memberships"
    return _labelled(share, {"term": out["term"].values}, out, "outside_share", name)


def deciding_term(ds: xr.Dataset, memberships: Memberships | None = None, **options: Any) -> xr.DataArray:
    """Give the term that decided each bin: the one without which the winner's lead would be least.

    Parameters
    ----------
    ds
        Polarimetric variables, or the result of ``classify(p_matrix=True)``.
    memberships, **options
        As for :func:`overlap`.

    Returns
    -------
    xarray.DataArray
        uint8 codes like ``habit``, named by their ``flag_meanings``: ``unclassified``, ``tie``,
        ``several`` where terms count equally, and then the terms. Lazy if ``ds`` is.

    Examples
    --------
    >>> from icefuzz_xr import particles
    >>> deciding_term(particles.variables(particles.builtin()), "setup3").flag_meanings
    'unclassified tie several sldr_zdr_Ka sldr_zdr_W dsr phi_bs_Ka phi_bs_W'
    """
    out = scored(ds, memberships, options, "membership")
    if ["ambiguous", *out["habit_class"].values] != out["habit"].attrs["flag_meanings"].split()[1:]:
        raise InputError("The P matrix lacks some classes. Select along 'habit_class' after this step.")
    decided = xr.apply_ufunc(
        _decide,
        out["membership"].variable,
        out["habit"].variable,
        kwargs={"weights": out["weight"].values, "is_factor": out["role"].values == "factor"},
        input_core_dims=[["term", "habit_class"], []],
        dask="parallelized",
        output_dtypes=[np.uint8],
        keep_attrs=False,
    )
    meanings = [*_NO_TERM, *map(str, out["term"].values)]
    attrs = {
        "long_name": "term that decided the habit",
        "flag_values": np.arange(len(meanings), dtype=np.uint8),
        "flag_meanings": " ".join(meanings),
    }
    data = decided.transpose(*out["habit"].dims).data
    return out["habit"].copy(data=data).drop_attrs(deep=False).assign_attrs(attrs).rename("deciding_term")


def setting(
    ds: xr.Dataset, memberships: Memberships | None, options: Mapping[str, Any]
) -> tuple[xr.Dataset, dict[str, Any]]:
    """Give the grids and the options to classify with. If none are given, those recorded in ``ds``."""
    if memberships is not None or "classify_options" not in _dataset(ds).attrs:
        return resolve(DEFAULT_PRESET if memberships is None else memberships), dict(options)
    recorded = json.loads(ds.attrs["classify_options"].splitlines()[0])
    preset, table = recorded.pop("memberships"), ds.attrs.get("particle_table")
    if preset not in PRESETS or resolve(preset).attrs["particle_table"] != table:
        raise InputError(
            f"The Dataset was classified with your own memberships ({preset}, {table}). Pass them too."
        )
    return resolve(preset), {**recorded, **options}


def scored(
    ds: xr.Dataset, memberships: Memberships | None, options: Mapping[str, Any], name: str
) -> xr.Dataset:
    """Give a classification that holds ``name``, which is ``score`` or ``membership``."""
    if name in _dataset(ds) and "habit" in ds and memberships is None and not options:
        return ds
    grids, options = setting(ds, memberships, options)
    keyword = {"score": "scores", "membership": "p_matrix"}[name]
    return classify(_in_small_chunks(ds), grids, **{**options, keyword: True})


def _dataset(ds: xr.Dataset) -> xr.Dataset:
    if not isinstance(ds, xr.Dataset):
        raise InputError(
            f"The diagnostics take a Dataset of polarimetric variables, not {type(ds).__name__}."
        )
    return ds


def _in_small_chunks(ds: xr.Dataset) -> xr.Dataset:
    lazy = [v for v in ds.data_vars.values() if v.chunks and v.size and {"time", "doppler"} <= set(v.dims)]
    if not lazy:
        return ds
    rows = max(_SAMPLES_PER_CHUNK // (ds.sizes.get("range", 1) * ds.sizes["doppler"]), 1)
    pieces = [min(rows, size - done) for size in lazy[0].chunksizes["time"] for done in range(0, size, rows)]
    return ds.assign({v.name: v.variable.chunk({"time": tuple(pieces)}) for v in lazy})


def _each_term_and_band(ds: xr.Dataset, grids: xr.Dataset, options: Mapping[str, Any]) -> list[str]:
    """Name all that is in use and can be left out with a radar term remaining."""
    used = classify(
        ds.isel({dim: slice(1) for dim in ds.dims if dim != "band"}), grids, **options, p_matrix=True
    )
    needs = {
        str(term): {band for name in term_inputs(grids, term) for band in inputs.bands_needed(name)}
        for term in used["term"].values
    }
    radar = [
        term for term, role in zip(needs, used["role"].values, strict=True) if needs[term] and role == "sum"
    ]
    alone = {band for band in BANDS if any(needs[term] == {band} for term in radar)}
    return [term for term in needs if radar != [term]] + list(BANDS if len(alone) == len(BANDS) else ())


def _decide(
    matrix: NDArray[Any], habit: NDArray[Any], weights: NDArray[Any], is_factor: NDArray[np.bool_]
) -> NDArray[np.uint8]:
    out = np.array(habit == codes.AMBIGUOUS, np.uint8)
    won = habit >= codes.FIRST_CLASS
    p, weight, is_factor = matrix[won], weights[:, None], is_factor[:, None]
    added = np.where(is_factor | np.isnan(p), 0, weight * p)
    factor = np.where(is_factor & ~np.isnan(p), 1 - weight * (1 - p), 1)
    is_winner = habit[won][:, None] == codes.FIRST_CLASS + np.arange(p.shape[-1])
    total, lead = added.sum(axis=1), np.empty(p.shape[:2])
    for term in range(len(weights)):
        without = (total - added[:, term]) * np.delete(factor, term, axis=1).prod(axis=1)
        lead[:, term] = without[is_winner] - np.where(is_winner, -np.inf, without).max(axis=1)
    least = lead <= lead.min(axis=1, keepdims=True) + _ROUNDING
    out[won] = np.where(
        least.sum(axis=1) > 1, _NO_TERM.index("several"), len(_NO_TERM) + least.argmax(axis=1)
    )
    return out


def _percent(part: xr.Variable, whole: xr.Variable) -> xr.Variable:
    return 100 * part / whole.where(whole > 0)


def _labelled(
    share: xr.Variable, coords: Mapping[str, Any], source: xr.Dataset, name: str, long_name: str
) -> xr.DataArray:
    origin = {
        key: source.attrs[key] for key in ("preset", "particle_table", "simulated") if key in source.attrs
    }
    if excluded := json.loads(source.attrs.get("classify_options", "{}")).get("exclude"):
        origin["excluded"] = ", ".join(excluded)
    described = {"true_class": {"long_name": "true class"}, "left_out": {"long_name": "what is left out"}}
    axes = {dim: (dim, values, described.get(dim) or VARIABLES[dim]) for dim, values in coords.items()}
    attrs = {"long_name": long_name, "units": "%", **origin}
    return xr.DataArray(share.transpose(*coords).data, axes, tuple(coords), name=name, attrs=attrs)
