"""Why a bin got its class: the values that each term read, its P for each class, and the scores."""

from __future__ import annotations

import dataclasses
import json
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .. import fuzzy, metadata, spectral
from ..errors import InputError
from ..fuzzy import inputs
from ..fuzzy.classifier import diagnostics
from ..fuzzy.memberships.membership_grids import Memberships, resolve, term_inputs, term_names
from ..status import OUT_OF_SCOPE
from . import fields, selection
from .fields import Array
from .terms import role_words, term_words

#: A stored Q may differ by this much from one computed again, through rounding.
_SAME_Q = 0.02


@dataclasses.dataclass(frozen=True)
class Explanation:
    """One bin's P matrix on (term, class), and what follows from it.

    Attributes
    ----------
    names, words, roles, readings
        Of each term: its name, that in words, how it counts, and the values that it read, if known.
    lead
        How much smaller the best class's lead over the second would be without each term.
    """

    habit: str
    place: str
    classes: list[str]
    names: list[str]
    words: list[str]
    roles: list[str]
    readings: list[str]
    p: Array
    scores: Array
    lead: Array
    q_gap: float
    q_max: float

    @property
    def question(self) -> str:
        """The heading of an explanation."""
        scores = f"Q = {self.scores.max():.2f} of {self.q_max:.3g}, Q-gap = {self.q_gap:.2f}"
        return f"Why {self.habit.replace('_', ' ')}? {scores}"


@dataclasses.dataclass(frozen=True)
class ScoredProfile:
    """A whole profile with its P matrix. Terms may pool neighbours, so a bin is picked only afterwards.

    Attributes
    ----------
    ds
        The classification, with each input under its own name as the terms saw it.
    reads
        Each term's inputs, where the memberships are known.
    recalled_q
        The Q that came with the profile, if the classification is to be the same one.
    """

    ds: xr.Dataset
    reads: Mapping[str, list[str]]
    recalled_q: xr.DataArray | None

    @classmethod
    def of(
        cls, profile: xr.Dataset, memberships: Memberships | None, options: Mapping[str, Any], as_before: bool
    ) -> ScoredProfile:
        """Classify a profile with its recorded options and these. If ``as_before``, Q must not change."""
        if not has_inputs(profile) and "habit" in profile and "membership" not in profile:
            raise InputError(
                "These classes hold neither their P matrix nor their inputs. Pass the result of "
                "polarimetric(), or classify with p_matrix=True or keep_inputs=True, or make the store with "
                "content='polarimetric'."
            )
        profile = profile.compute()
        if as_before and {"membership", "habit"} <= set(profile.data_vars):
            try:
                grids, chosen = setting(profile, memberships, {})
            except InputError:  # The P matrix needs no memberships; without them, its inputs go unnamed.
                return cls(profile, {}, None)
            out = profile
        else:
            grids, chosen = setting(profile, memberships, options)
            out = fuzzy.classify(profile, grids, **{**chosen, "p_matrix": True})
        reads = {term: term_inputs(grids, term) for term in term_names(grids)}
        seen = as_terms_see(profile, grids, chosen)
        found = {name: inputs.read_input(seen, name) for names in reads.values() for name in names}
        out = out.assign({name: value.variable for name, value in found.items() if value is not None})
        return cls(out, reads, profile["q"] if as_before and "q" in profile else None)

    def explain(self, range_m: float | None, velocity: float | None) -> Explanation:
        """Explain the bin nearest to a range [m] and a velocity [m s-1], by default the echo's middle."""
        ds = self.ds if self.recalled_q is None else self.ds.assign(recalled_q=self.recalled_q.variable)
        gate = selection.nearest_gate(ds, range_m)
        selection.check_dims(gate["habit"], ("doppler",))
        if "recalled_q" in gate and not np.allclose(gate["q"], gate["recalled_q"], 0, _SAME_Q, True):
            raise InputError(
                "These classes were made with other memberships than the preset's own, or their inputs were "
                "cut or changed since. Pass them too: the memberships, or the whole profile."
            )
        sample, place = _one_bin(gate, velocity)
        p = sample["membership"].transpose("term", "habit_class").values
        weight, is_factor = sample["weight"].values, sample["role"].values == "factor"
        scores = _scores(p, weight, is_factor)
        second, best = np.argsort(scores, kind="stable")[[-min(2, scores.size), -1]]
        without = np.array([_scores(p, weight * kept, is_factor) for kept in ~np.eye(len(p), dtype=bool)])
        names = [str(name) for name in sample["term"].values]
        return Explanation(
            habit=fields.meaning(sample["habit"]),
            place=place,
            classes=[str(name) for name in sample["habit_class"].values],
            names=names,
            words=[term_words(name, self.reads.get(name, ())) for name in names],
            roles=[role_words(*each) for each in zip(weight, is_factor, strict=True)],
            readings=[
                ", ".join(fields.reading(sample[each]) for each in self.reads.get(name, ()) if each in sample)
                for name in names
            ],
            p=p,
            scores=scores,
            lead=scores[best] - scores[second] - (without[:, best] - without[:, second]),
            q_gap=float(sample["q_gap"]),
            q_max=float(sample["q_max"]),
        )


def has_inputs(ds: xr.Dataset) -> bool:
    """Tell whether a Dataset holds polarimetric variables to classify."""
    return any(inputs.split(str(name))[0] in metadata.POLARIMETRIC for name in ds.data_vars)


def setting(
    ds: xr.Dataset, memberships: Memberships | None, options: Mapping[str, Any]
) -> tuple[xr.Dataset, dict[str, Any]]:
    """Give grids and options to classify with. Recorded options hold for the memberships that they name."""
    if memberships is None or "classify_options" not in ds.attrs:
        return diagnostics.setting(ds, memberships, options)
    grids, recorded = resolve(memberships), json.loads(ds.attrs["classify_options"].splitlines()[0])
    same = recorded.pop("memberships") == str(grids.attrs.get("preset", "unknown"))
    return grids, {**(recorded if same else {}), **options}


def as_terms_see(ds: xr.Dataset, grids: xr.Dataset, options: Mapping[str, Any]) -> xr.Dataset:
    """Give the variables as the terms read them."""
    return inputs.one_for_both_bands(ds)


def _scores(p: Array, weight: Array, is_factor: Array) -> Array:
    added = np.nansum(weight[~is_factor, None] * p[~is_factor], axis=0)
    return added * np.nanprod(1 - weight[is_factor, None] * (1 - p[is_factor]), axis=0)


def _one_bin(gate: xr.Dataset, velocity: float | None) -> tuple[xr.Dataset, str]:
    """Choose a scored bin, and say where it is."""
    place = [f"{selection.stamp(gate['time'].values)} UTC"] if "time" in gate.variables else []
    place += [f"{float(selection.vertical(gate, 'range')):.2f} km"] if "range" in gate.variables else []
    scored = np.flatnonzero(gate["q"].notnull())
    if not scored.size:
        why = fields.status_words(gate["status"], OUT_OF_SCOPE) if "status" in gate else ""
        cause = (
            f"it is out of scope ({why}). Pass screen=False" if why else "it has no signal. Choose another"
        )
        raise InputError(f"Nothing was scored at {', '.join(place) or 'this sample'}: {cause}.")
    if "doppler" not in gate.dims:
        return gate, ", ".join(place)
    speeds, half = spectral.velocity(gate).values[scored], float(gate["velocity_step"]) / 2
    velocity = speeds[speeds.size // 2] if velocity is None else velocity
    if not isinstance(velocity, numbers.Real) or not np.abs(speeds - velocity).min() <= 1.001 * half:
        raise InputError(
            f"No scored bin lies at velocity={velocity!r}. This gate's lie between {speeds.min():.2f} and "
            f"{speeds.max():.2f} m/s."
        )
    nearest = np.abs(speeds - velocity).argmin()
    return gate.isel(doppler=scored[nearest]), ", ".join(
        [*place, f"{speeds[nearest]:.2f} m s⁻¹".replace("-", "−")]
    )
