"""Scores and classes of samples that lie in one row. NumPy only."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import codes
from ..memberships import membership_grids
from ..memberships.preset_values import number
from .lookup import NO_ICE, Q_MAX, Axis, Grid, laid_out, n_columns

Columns = Mapping[str, NDArray[np.float32]]

#: Each result's type, and its value where nothing is classified.
EMPTY: dict[str, Any] = {
    **dict.fromkeys(("habit", "runner_up"), np.uint8(codes.UNCLASSIFIED)),
    **dict.fromkeys(("q", "q_gap", "q_max", "confidence", "score", "membership"), np.float32(np.nan)),
}
_DECIDED = ("habit", "runner_up", "q", "q_gap", "q_max")


@dataclasses.dataclass(frozen=True)
class Scorer:
    """The terms of a call with their weights, in the order of the P matrix.

    ``sharpness`` turns a difference in Q into log odds, for memberships that were fitted to do so.
    """

    terms: tuple[tuple[Grid, float], ...]
    n_classes: int
    min_q: float
    sharpness: float | None

    @classmethod
    def build(
        cls, grids: xr.Dataset, weights: Mapping[str, float], min_q: float | None, sharpness: float | None
    ) -> Scorer:
        fingerprint = membership_grids.fingerprint(grids)
        terms = tuple((Grid.of(grids, term, fingerprint), weight) for term, weight in weights.items())
        if sharpness:  # Scaling all weights is no new evidence.
            radar = [
                (grids.variables[grid.name].attrs["weight"], weight)
                for grid, weight in terms
                if grid.is_radar
            ]
            sharpness *= sum(own for own, _ in radar) / sum(weight for _, weight in radar)
        return cls(
            terms, grids.sizes["habit_class"], number(0 if min_q is None else min_q, "min_q"), sharpness
        )

    @property
    def inputs(self) -> list[str]:
        """The inputs that the terms read."""
        return list(dict.fromkeys(axis.input for grid, _ in self.terms for axis in grid.axes))

    def own_shape(self, output: str) -> dict[str, int]:
        """Give the dimensions that an output has before the samples'."""
        classes = {"habit_class": self.n_classes}
        return {"score": classes, "membership": {"term": len(self.terms), **classes}}.get(output, {})

    def __call__(self, columns: Columns, layer: int, outputs: Collection[str]) -> dict[str, NDArray[Any]]:
        """Classify by the grids of one elevation. An input that is not among the columns is missing."""
        from . import score_kernels as kernels

        size = len(next(iter(columns.values())))

        @functools.cache
        def place(axis: Axis | None) -> tuple[NDArray[Any], ...]:
            if axis is None:
                return np.zeros(size, np.uint32), np.zeros(size, np.float32)
            cell, part = np.empty(size, np.uint32), np.empty(size, np.float32)
            values = columns[axis.input] if axis.input in columns else np.full(size, np.nan, np.float32)
            kernels.locate(np.require(values, np.float32, ["C", "W"]), *axis.search, cell, part)
            return cell, part

        def summed(terms: list[tuple[Grid, float]], start: float = 0) -> NDArray[np.float32]:
            total = np.full((size, n_columns(self.n_classes)), start, np.float32)
            for grid, weight in terms:
                axes, cells = laid_out(grid, layer)
                x, y, *_ = *axes, None
                kernels.add_term(total, np.float32(weight), cells, *place(x), *place(y))
            return total

        scores = summed([term for term in self.terms if not term[0].is_factor])
        for factor in (term for term in self.terms if term[0].is_factor):
            scores *= summed([factor], start=1)  # Eq. 2.23.
        out = {name: np.empty(size, EMPTY[name].dtype) for name in _DECIDED}
        kernels.decide(scores, self.n_classes, np.float32(self.min_q), *out.values())

        unscored = np.isnan(out["q"])
        if "score" in outputs:
            out["score"] = np.where(unscored, np.float32(np.nan), scores[:, : self.n_classes].T)
        if "confidence" in outputs:
            out["confidence"] = self._chance(scores, out["habit"], out["q"])
        if "membership" in outputs:
            out["membership"] = np.empty((len(self.terms), self.n_classes, size), np.float32)
            for matrix, (grid, _) in zip(out["membership"], self.terms, strict=True):
                # A factor is laid out as P − 1, so P needs a layout, and with that a name, of its own.
                as_sum = dataclasses.replace(grid, name=f"{grid.name} alone", is_factor=False)
                alone = summed([(as_sum if grid.is_factor else grid, 1.0)])
                matrix[:] = np.where(
                    unscored | (alone[:, Q_MAX] == 0), np.nan, alone[:, : self.n_classes].T.clip(0, 1)
                )
        return {name: out[name] for name in outputs}

    def _chance(
        self, scores: NDArray[np.float32], habit: NDArray[Any], q: NDArray[Any]
    ) -> NDArray[np.float32]:
        """Give the winner's share of the odds of all classes and of no ice at all."""
        against = np.zeros_like(q)
        for column in (*range(self.n_classes), NO_ICE):
            against += np.exp(np.minimum((scores[:, column] - q) * np.float32(self.sharpness), 50))
        return np.where(habit == codes.UNCLASSIFIED, np.float32(np.nan), (habit != codes.AMBIGUOUS) / against)
