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
from ..broadcast import narrow
from ..errors import InputError
from ..fuzzy import inputs
from ..fuzzy.classifier import diagnostics
from ..fuzzy.classifier.classification import as_terms_see
from ..fuzzy.memberships.membership_grids import Memberships, resolve, term_inputs, term_names
from ..status import OUT_OF_SCOPE
from . import fields, selection
from .fields import Array
from .terms import role_words, term_words

#: A stored Q may differ by this much from one computed again, through rounding.
_SAME_Q = 0.02
_NEARLY_TIED = 1e-4
#: The options of ``classify`` that decide a class.
_DECISIVE = ("screen", "exclude", "weights", "min_q", "elevation_tolerance", "pool")


@dataclasses.dataclass(frozen=True)
class Explanation:
    """One bin's P matrix on (term, class), and what follows from it.

    Attributes
    ----------
    names, words, roles, readings
        Of each term: its name, that in words, how it counts, and the values that it read, if known.
    lead
        How much smaller the best class's lead over the second would be without each term.
    favour
        What a class gains over the one that gains least, from 0 to 1, on (term, class) and a last row for Q.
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
    favour: Array
    q_gap: float
    q_max: float

    @property
    def question(self) -> str:
        """The heading of an explanation."""
        gap = f"{self.q_gap:.1g}" if 0 < self.q_gap < 0.01 else f"{self.q_gap:.2f}"
        scores = f"Q = {self.scores.max():.2f} of {self.q_max:.3g}, Q-gap = {gap}"
        return f"Why {self.habit.replace('_', ' ')}? {scores}"


@dataclasses.dataclass(frozen=True)
class ScoredProfile:
    """A whole profile with its P matrix. Terms may pool neighbours, so a bin is picked only afterwards.

    Attributes
    ----------
    ds
        The classification, with each input under its own name as the terms saw it. ``given_habit`` and
        ``given_q`` are those that came with the profile, if the classification is to be the same one.
    reads
        Each term's inputs, where the memberships are known.
    """

    ds: xr.Dataset
    reads: Mapping[str, list[str]]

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
                return cls(profile, {})
            out = profile
        else:
            grids, chosen = setting(profile, memberships, options)
            out = fuzzy.classify(profile, grids, **{**chosen, "p_matrix": True})
        reads = {term: term_inputs(grids, term) for term in term_names(grids)}
        if has_inputs(profile):
            seen = as_terms_see(
                profile, grids, **{name: chosen[name] for name in _DECISIVE if name in chosen}
            )
            out = out.assign(
                {name: seen[name].variable for names in reads.values() for name in names if name in seen}
            )
        if as_before and {"habit", "q"} <= set(profile.data_vars):
            out = out.assign(given_habit=_one_for_both(profile["habit"]), given_q=_one_for_both(profile["q"]))
        return cls(out, reads)

    def explain(self, range_m: float | None, velocity: float | None) -> Explanation:
        """Explain the bin nearest to a range [m] and a velocity [m s-1], by default the echo's middle."""
        gate = selection.nearest_gate(self.ds, range_m)
        selection.check_dims(gate["habit"], ("doppler",))
        if "given_q" in gate and not _as_given(gate):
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
            habit=fields.meaning(sample["given_habit" if sample.get("given_q", np.nan) >= 0 else "habit"]),
            place=place,
            classes=[str(name) for name in sample["habit_class"].values],
            names=names,
            words=[term_words(name, self.reads.get(name, ())) for name in names],
            roles=[role_words(*each) for each in zip(weight, is_factor, strict=True)],
            readings=[
                ", ".join(
                    fields.reading(fields.as_shown(sample[each]))
                    for each in self.reads.get(name, ())
                    if each in sample
                )
                for name in names
            ],
            p=p,
            scores=scores,
            lead=scores[best] - scores[second] - (without[:, best] - without[:, second]),
            favour=np.vstack([_above_least(scores - without), _above_least(scores[None])]),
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


def _one_for_both(variable: xr.DataArray) -> xr.Variable:
    return narrow(variable.variable, ["band"])


def _as_given(gate: xr.Dataset) -> bool:
    """Tell whether a gate's new classes are those that it came with, but for rounding and masked bins."""
    same_class = (gate["habit"] == gate["given_habit"]) | (gate["q_gap"] < _NEARLY_TIED)
    same = same_class & (abs(gate["q"] - gate["given_q"]) <= _SAME_Q)
    return bool((same | gate["given_q"].isnull()).all())


def _scores(p: Array, weight: Array, is_factor: Array) -> Array:
    added = np.nansum(weight[~is_factor, None] * p[~is_factor], axis=0)
    return added * np.nanprod(1 - weight[is_factor, None] * (1 - p[is_factor]), axis=0)


def _above_least(gains: Array) -> Array:
    above = gains - gains.min(axis=1, keepdims=True)
    return above / max(above.max(), _NEARLY_TIED)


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
