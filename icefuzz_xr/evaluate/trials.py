"""What the tests share: folds of a particle table, the conditions of measurement, and true temperatures."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import fuzzy, metadata, particles
from ..bands import BANDS
from ..errors import InputError
from ..fitting import fit_memberships
from ..fuzzy.memberships.membership_grids import SHIPPED, from_shipped
from . import scores

Array = NDArray[Any]
Presets = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None

#: The presets that compile in a moment. A fitted one takes minutes for each fold.
_COMPILED = tuple(name for name in fuzzy.PRESETS if name != SHIPPED.stem)

#: Coldest and warmest temperature of the tests [°C].
TEMPERATURE_SPAN = (-40.0, -1.0)

#: Where each habit grows [°C] (Keemink 2025, Table 2.1). Other habits grow anywhere.
_GROWTH = {"aggregate": [(-20, 0)], "branched_planar": [(-20, -10)], "column": [(-32, -22), (-10, -3)]}

#: Share of the samples whose habit has nothing to do with the temperature, as after falling or mixing.
_STRAY = 0.5


@dataclasses.dataclass(frozen=True)
class Condition:
    """What the classifier is given, and the calibration errors in it [dB, degree, dB]."""

    bands: tuple[str, ...] = BANDS
    temperature: bool = False
    zdr: float = 0.0
    phase: float = 0.0
    dsr: float = 0.0


#: Particles averaged over orientation as the preset's own were, not as a radar sees them. Only a table of
#: amplitudes allows it, so the other tests leave it out.
OWN_AVERAGING = "own averaging"

CONDITIONS = {
    "both bands": Condition(),
    "with temperature": Condition(temperature=True),
    "Ka alone": Condition(("Ka",)),
    "W alone": Condition(("W",)),
    "ZDR +0.2 dB": Condition(zdr=0.2),
    "ZDR -0.2 dB": Condition(zdr=-0.2),
    "phase +2 deg": Condition(phase=2),
    "phase -2 deg": Condition(phase=-2),
    "DSR +1 dB": Condition(dsr=1),
    "DSR -1 dB": Condition(dsr=-1),
    "all errors +": Condition(zdr=0.2, phase=2, dsr=1),
    "all errors -": Condition(zdr=-0.2, phase=-2, dsr=-1),
    OWN_AVERAGING: Condition(),
}


def chosen_conditions(names: Iterable[str] | None, *, own_averaging: bool = False) -> dict[str, Condition]:
    """Look up conditions by name; None gives all."""
    names = list(CONDITIONS if names is None else [names] if isinstance(names, str) else names)
    if not names or not set(names) <= set(CONDITIONS):
        raise InputError(f"'conditions' must be some of {list(CONDITIONS)}, not {names}.")
    if not own_averaging and set(names) == {OWN_AVERAGING}:
        raise InputError(f"{OWN_AVERAGING!r} is a condition of held-out particles only. Add another.")
    return {name: CONDITIONS[name] for name in names if own_averaging or name != OWN_AVERAGING}


def growth_weight(habit: str, celsius: Array) -> Array:
    """Give the relative chance of meeting a habit at these temperatures; its mean over the span is 1."""
    spans = _GROWTH.get(habit, [TEMPERATURE_SPAN])
    grows = sum((low <= celsius) & (celsius <= high) for low, high in spans)
    width = sum(min(high, TEMPERATURE_SPAN[1]) - low for low, high in spans)
    return _STRAY + (1 - _STRAY) * grows * np.ptp(TEMPERATURE_SPAN) / width


def draw_temperatures(rng: np.random.Generator, habit: str, n: int) -> Array:
    """Draw temperatures [°C]: half from the habit's growth region, and half from anywhere."""
    celsius = np.linspace(*TEMPERATURE_SPAN, 391)
    weight = growth_weight(habit, celsius)
    return rng.choice(celsius, n, p=weight / weight.sum())


def fold_numbers(habits: Array, folds: int, rng: np.random.Generator) -> Array:
    """Deal each habit's particles at random over the folds."""
    names, counts = np.unique(habits, return_counts=True)
    if not 2 <= folds <= counts.min():
        raise InputError(
            f"'folds' must be from 2 to {counts.min()}, the count of the rarest habit, not {folds}."
        )
    fold = np.empty(habits.size, int)
    for name, n in zip(names, counts, strict=True):
        fold[habits == name] = rng.permutation(n) % folds
    return fold


class Trainer:
    """Compiles each preset from any part of a table, with the preset's own averaging."""

    def __init__(self, presets: Presets, table: xr.Dataset | None, elevation: float) -> None:
        chosen = [presets] if isinstance(presets, str | os.PathLike) else list(presets or _COMPILED)
        stems = [Path(preset).stem for preset in chosen]
        labels = stems if len(set(stems)) == len(stems) else [str(preset) for preset in chosen]
        self.presets = dict(zip(labels, chosen, strict=True))
        self.table = particles.builtin() if table is None else table
        self.habits = self.table["particle_type"].values
        self.elevation = elevation
        self.averaging: dict[str, Any] = {
            label: fuzzy.open_preset(p).averaging for label, p in self.presets.items()
        }
        kinds: set[Any] = {"covariance", *self.averaging.values()}
        self.variables = {
            averaging: particles.variables(self.table, elevation=elevation, averaging=averaging)
            for averaging in kinds
        }

    def compile(self, seen: Array) -> dict[str, xr.Dataset]:
        """Give each preset's memberships from the particles where ``seen`` is true."""
        return {label: self._compile(label, seen) for label in self.presets}

    def _compile(self, label: str, seen: Array) -> xr.Dataset:
        preset = fuzzy.open_preset(self.presets[label])
        if not preset.fitted:
            return fuzzy.compile_memberships(
                self.variables[preset.averaging].isel(particle=seen), preset=preset
            )
        if (
            seen.all()
            and self.table.attrs.get("table") == "builtin"
            and (grids := from_shipped(preset)) is not None
        ):
            return grids
        return fit_memberships(
            self.table.isel(particle=seen), preset=preset, elevation=self.elevation, progress=False
        )


class Tally:
    """Counts by preset and condition, summed over folds."""

    def __init__(self) -> None:
        self._counts: dict[str, dict[str, xr.Dataset]] = {}

    def add(
        self,
        memberships: Mapping[str, xr.Dataset],
        condition: str,
        measured: xr.Dataset,
        truth: xr.DataArray,
        snr: xr.DataArray | None = None,
        pool: bool = True,
    ) -> None:
        """Classify the measurements with each preset's memberships, and count."""
        for preset, grids in memberships.items():
            classified = fuzzy.classify(measured, grids, screen=False, confidence=True, pool=pool)
            counts = scores.count(classified, truth, snr=snr)
            row = self._counts.setdefault(preset, {})
            row[condition] = row[condition] + counts if condition in row else counts

    def result(self, title: str, table: xr.Dataset, options: Mapping[str, Any]) -> xr.Dataset:
        """Give counts and rates on (preset, condition, ...)."""

        def stack(parts: Mapping[str, xr.Dataset], dim: str) -> xr.Dataset:
            return xr.concat(list(parts.values()), dim, join="outer", fill_value=0).assign_coords(
                {dim: list(parts)}
            )

        counts = stack({preset: stack(row, "condition") for preset, row in self._counts.items()}, "preset")
        out = scores.rates(counts).assign_attrs(
            title=title,
            comment="From modelled particles, not from observed truth",
            particle_table=str(table.attrs.get("table", "unnamed")),
            format_version=1,
        )
        recorded = metadata.record(xr.Dataset(attrs=out.attrs), "evaluate", options)
        return out.assign_attrs(recorded.attrs)
