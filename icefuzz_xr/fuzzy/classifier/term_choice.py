"""The terms that a call uses, and their weights."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping

import xarray as xr

from ...errors import IceFuzzWarning, InputError
from .. import derived, inputs
from ..memberships import membership_grids
from ..memberships.preset_values import check_weight

#: Without these, a Dataset is taken for a mistake. Other inputs may be absent with a warning.
_REQUIRED = ("zdr", "sldr", "phi_bs")


def choose_weights(
    grids: xr.Dataset, exclude: Iterable[str] | str | None, weights: Mapping[str, float] | None
) -> dict[str, float]:
    """Give the weight of each term that the options leave in, in the preset's order."""
    terms = membership_grids.term_names(grids)
    chosen = {term: float(grids.variables[term].attrs["weight"]) for term in terms}
    if not isinstance(weights, Mapping | None):
        raise InputError(f"weights must map terms to numbers, as in {{'temperature': 0.5}}, not {weights!r}.")
    for term, weight in (weights or {}).items():
        if term not in chosen:
            raise InputError(f"weights names {term!r}, but the terms are {', '.join(terms)}.")
        chosen[term] = check_weight(weight, grids.variables[term].attrs["role"], f"The weight of {term!r}")
    for name in as_names(exclude):
        matches = [term for term in terms if name == term or name in _aliases(grids, term)]
        # A term's name means it alone. But fitted terms share their inputs, and must lose one together.
        if name in chosen and grids.variables[name].attrs.get("shape") != "fitted":
            matches = [name]
        if not matches:
            raise InputError(f"exclude names {name!r}, but the terms are {', '.join(terms)}.")
        chosen.update(dict.fromkeys(matches, 0.0))
    return {term: weight for term, weight in chosen.items() if weight > 0}


def as_names(names: Iterable[str] | str | None) -> list[str]:
    """Take one name, several or none."""
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def _aliases(grids: xr.Dataset, term: str) -> set[str]:
    """Give the inputs, variables and bands that a term needs."""
    return {alias for name in membership_grids.term_inputs(grids, term) for alias in inputs.aliases(name)}


def usable_terms(
    grids: xr.Dataset, weights: Mapping[str, float], has: Callable[[str], bool], bands: Collection[str]
) -> dict[str, float]:
    """Keep the terms whose inputs exist. A band or the environment may be absent; the rest is reported."""
    lacks = {
        term: {
            source
            for name in membership_grids.needed_inputs(grids, [term])
            for source in derived.sources(name)
            if not has(name) and not has(source)
        }
        for term in weights
    }
    absent = sorted(set().union(*lacks.values()))
    usable = {term: weight for term, weight in weights.items() if not lacks[term]}
    radar = [
        term for term in weights if _is_radar(grids, term) and grids.variables[term].attrs["role"] == "sum"
    ]
    if not radar:
        raise InputError("exclude and weights leave no radar term, so nothing could be classified. Keep one.")
    lacking = [name for name in absent if name not in inputs.ENVIRONMENT]
    if not set(radar) & set(usable):
        raise InputError(
            f"The Dataset lacks {', '.join(lacking or absent)}, so no radar term can be scored. For spectra, "
            "call ds.spectral.polarimetric() first; to classify twice, pass keep_inputs=True the first time. "
            "Preset 'setup1' can score single variables, with exclude naming those that are absent."
        )
    unexpected = sorted(
        {inputs.split(name)[0] for name in lacking if inputs.bands_needed(name) <= set(bands)}
    )
    message = (
        f"The Dataset lacks {', '.join(unexpected)}. Add it, or pass exclude={unexpected} to do without."
    )
    if set(unexpected) & set(_REQUIRED):
        raise InputError(message)
    if unexpected:
        warnings.warn(f"{message} The terms that need it are left out.", IceFuzzWarning, stacklevel=5)
    return usable


def _is_radar(grids: xr.Dataset, term: str) -> bool:
    return not membership_grids.needed_inputs(grids, [term]) <= set(inputs.NO_ECHO)
