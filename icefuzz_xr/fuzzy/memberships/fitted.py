"""A preset's fitted terms, from labelled samples: what the regression is shown, and how sure it may be."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import formulas
from ...bands import BANDS
from .. import derived, inputs
from .preset import Preset, Term
from .regression import Layout, regress
from .thesis_shapes import Grid

Array = NDArray[Any]

#: What users do without, and the share of the samples that are shown without it. So the sum holds for any
#: ``exclude`` of these, and for a radar that lacks them.
_LACKING = {
    ("W",): 0.09,
    ("Ka",): 0.05,
    ("dsr",): 0.05,
    ("phi_bs",): 0.02,
    ("sldr",): 0.02,
    ("rho_hv",): 0.01,
    ("snr",): 0.02,
    tuple(derived.EDGES): 0.02,
    ("zdr", "sldr", "phi_bs", "rho_hv", "dsr_vv"): 0.02,
}

#: The share of each batch that is spoilt, and the spans over which spoilt values are drawn.
_SPOILT = 0.14
_WILD = {"zdr": (-10, 12), "rho_hv": (0.2, 1.05), "phi_bs": (-180, 180)}

_KNOT_SPACING = 10.0  # degree
_LEVELS = 1024


@dataclasses.dataclass(frozen=True)
class Labelled:
    """Samples: float32 ``columns`` by input, each one's class and elevation [degree], and its ``weight``."""

    columns: Mapping[str, Array]
    label: Array
    elevation: Array
    weight: Array

    @classmethod
    def joined(cls, parts: Sequence[Labelled]) -> Labelled:
        """Put samples end to end. An input that a part lacks is NaN."""
        names = dict.fromkeys(name for part in parts for name in part.columns)
        columns = {
            name: np.concatenate(
                [part.columns.get(name, np.full(part.label.size, np.nan, np.float32)) for part in parts]
            )
            for name in names
        }
        return cls(
            columns,
            *(
                np.concatenate([getattr(part, key) for part in parts])
                for key in ("label", "elevation", "weight")
            ),
        )

    def take(self, rows: Array) -> Labelled:
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Labelled(columns, self.label[rows], self.elevation[rows], self.weight[rows])

    def balanced(self, total: float) -> Labelled:
        """Scale the weights so that every class has the same, and all of them ``total``."""
        by_class = np.bincount(self.label, self.weight)
        return dataclasses.replace(
            self, weight=self.weight * total / (by_class[self.label] * np.count_nonzero(by_class))
        )


@dataclasses.dataclass(frozen=True)
class Fitted:
    """Each term's grid, and the log odds per unit of Q for ``"pooled"`` and ``"unpooled"`` inputs."""

    grids: Mapping[str, Grid]
    sharpness: Mapping[str, float]


def fit(
    preset: Preset,
    terms: Sequence[Term],
    samples: Labelled,
    n_classes: int,
    elevations: Sequence[float],
    unseen: Mapping[str, Labelled],
    progress: bool,
) -> Fitted:
    """Fit the terms together, and calibrate the confidence on the ``unseen`` samples of each kind."""
    from tqdm.auto import tqdm

    nodes = {name: np.array(preset.measurement(name).nodes) for term in terms for name in term.inputs}
    stand_ins = {name: value for name in nodes if (value := preset.measurement(name).stand_in) is not None}
    knots = np.linspace(
        min(elevations), max(elevations), int(np.ceil(np.ptp(elevations) / _KNOT_SPACING)) + 1
    )
    layout = Layout(nodes, [(term.inputs, term.weight) for term in terms], knots)
    rng, cumulative = np.random.default_rng(preset.fit.seed), samples.weight.cumsum()

    def design(batch: Labelled) -> Any:
        columns = {name: batch.columns.get(name, np.full(batch.label.size, np.nan)) for name in nodes}
        columns |= {name: np.nan_to_num(columns[name], nan=value) for name, value in stand_ins.items()}
        return layout.design(columns, batch.elevation)

    def draw(size: int) -> tuple[Any, Array]:
        batch = samples.take(cumulative.searchsorted(rng.random(size) * cumulative[-1]))
        _withhold(batch.columns, rng)
        batch.label[_spoil(batch.columns, int(_SPOILT * size), rng)] = n_classes
        return design(batch), batch.label

    n_steps = min(preset.fit.steps, 300 + samples.label.size // 100)  # Few samples are soon exhausted.
    steps = tqdm(range(n_steps), "Fitting", unit="step", disable=not progress)
    values = np.rint(regress(layout, draw, n_classes, preset.fit, steps) * _LEVELS) / _LEVELS
    sharpness = dict.fromkeys(("pooled", "unpooled"), preset.fit.sharpness)
    for kind, trial in unseen.items():
        sharpness[kind] = _calibrated(
            design(trial) @ (values - preset.fit.no_ice), trial, preset.fit.sharpness
        )
    grids = layout.grids(values, np.array(elevations))
    return Fitted(
        {
            term.name: ([nodes[name] for name in term.inputs], grid.astype(np.float32))
            for term, grid in zip(terms, grids, strict=True)
        },
        sharpness,
    )


def _spoil(columns: Mapping[str, Array], count: int, rng: np.random.Generator) -> Array:
    """Give the first samples what no ice gives: wild values, or a reversed ZDR or phase. List them."""
    spoilt, before = [], {name: values[:count].copy() for name, values in columns.items()}
    kind, hit = rng.integers(7, size=count), rng.integers(4, size=count)
    for number, band in enumerate(BANDS):
        if not all(f"{name}_{band}" in columns for name in _WILD):
            continue
        zdr, rho, phase = own = [columns[f"{name}_{band}"][:count] for name in _WILD]
        here = (hit != number) & np.isfinite(zdr + rho + phase)  # One band, or both.
        changed = here & (kind < 5)
        for k, (values, span) in enumerate(zip(own, _WILD.values(), strict=True)):
            np.copyto(values, rng.uniform(*span, count), where=here & np.isin(kind, (k, 3)))
        np.copyto(phase, phase - np.copysign(180, phase), where=here & (kind == 4))
        for k, values, least in ((5, zdr, 2), (6, phase, 10)):
            flip = here & (kind == k) & (values > least)
            values[flip] *= -1
            changed |= flip
        if f"sldr_{band}" in columns:
            root = 10 ** (zdr / 20)
            sldr = formulas.sldr(root, 1 / root, np.minimum(rho, 0.9999) * np.cos(np.radians(phase)))
            np.copyto(columns[f"sldr_{band}"][:count], sldr, where=changed)
        spoilt.append(np.flatnonzero(changed))
    moved = {name: np.nan_to_num(columns[name][:count] - values) for name, values in before.items()}
    for name, values in columns.items():  # What is made of a spoilt input goes along.
        view, source = derived.view_of(name)
        if view == "gate":
            values[:count] += moved.get(source, 0)
        elif name in ("dsr_vv", derived.DSR_DIFFERENCE):
            values[:count] += moved.get("zdr_W", 0) - moved.get("zdr_Ka", 0)
    return np.unique(np.concatenate([np.empty(0, int), *spoilt]))


def _withhold(columns: Mapping[str, Array], rng: np.random.Generator) -> None:
    """Take from some samples what ``_LACKING`` lists."""
    size = len(next(iter(columns.values())))
    case = np.searchsorted(np.cumsum(list(_LACKING.values())), rng.random(size))
    for name, values in columns.items():
        aliases = inputs.aliases(name)
        values[np.isin(case, [k for k, lacking in enumerate(_LACKING) if aliases & set(lacking)])] = np.nan


def _calibrated(excess: Array, trial: Labelled, fitted: float) -> float:
    """Give the sharpness at which the winners' mean chance is the share that is right.

    ``excess`` (sample, class) is Q less the score of no ice.
    """
    from scipy import optimize, special

    right = np.average(excess.argmax(axis=1) == trial.label, weights=trial.weight)

    def misfit(sharpness: float) -> float:
        chance = special.softmax(np.pad(sharpness * excess, [(0, 0), (0, 1)]), axis=1)[:, :-1].max(axis=1)
        return float(np.average(chance, weights=trial.weight) - right) ** 2

    return round(float(optimize.minimize_scalar(misfit, bounds=(fitted / 4, 1.5 * fitted)).x), 2)
