"""The classifier's three loops: find samples on an axis, add a term to their scores, and pick the best class.

Indices are unsigned in the inner loops, which spares numba's test for negative ones.
"""

from __future__ import annotations

import numpy as np
from numpy import float32, uint64
from numpy.typing import NDArray

from ...jit import kernel
from ..codes import AMBIGUOUS, FIRST_CLASS, UNCLASSIFIED
from .lookup import Q_MAX, RADAR

Reals = NDArray[np.float32]
Cells = NDArray[np.uint32]

#: Scores closer than this share of q_max tie: several times what float32 can add to a sum of memberships.
TIE = 4e-6


@kernel
def locate(
    values: Reals, nodes: Reals, later: Reals, per_unit: Reals, half_turn: float32, stand_in: float32
) -> tuple[Cells, Reals]:
    """Give each value's cell on an axis, and how far into it the value lies, from 0 to 1.

    Values beyond the axis count as its end. Missing ones get the cell after the last node's.
    """
    cell, x = np.zeros(values.size, np.uint32), np.empty(values.size, float32)
    low, high = nodes[0], nodes[-1]
    for k in range(x.size):
        value = stand_in if np.isnan(values[k]) else values[k]
        value = value - (half_turn + half_turn) if value > half_turn else value
        x[k] = low if value < low else high if value > high else value
    # Counting the nodes below takes many samples at once, which makes it faster than a search.
    for row in range(len(later)):
        a, b, c, d = later[row, 0], later[row, 1], later[row, 2], later[row, 3]
        for k in range(x.size):
            cell[k] += (
                np.uint32(x[k] >= a) + np.uint32(x[k] >= b) + np.uint32(x[k] >= c) + np.uint32(x[k] >= d)
            )
    for k in range(x.size):
        part = (x[k] - nodes[cell[k]]) * per_unit[cell[k]]
        cell[k] = nodes.size if np.isnan(part) else cell[k]
        x[k] = float32(0) if np.isnan(part) else part
    return cell, x


@kernel
def add_term(scores: Reals, weight: float32, cells: Reals, i: Cells, x: Reals, j: Cells, y: Reals) -> None:
    """Add a term's weighted memberships to ``scores`` (sample, column), for samples in the cells (i, j)."""
    for k in range(len(scores)):
        cell, along_x, along_y = cells[i[k], j[k]], x[k], y[k]
        for column in range(uint64(scores.shape[1])):
            at_x = cell[0, column] + along_y * cell[1, column]
            slope = cell[2, column] + along_y * cell[3, column]
            scores[k, column] += weight * (at_x + along_x * slope)


@kernel
def decide(
    scores: Reals,
    n_classes: int,
    min_q: float32,
    habit: NDArray[np.uint8],
    runner_up: NDArray[np.uint8],
    q: Reals,
    q_gap: Reals,
    q_max: Reals,
) -> None:
    """Fill the last five from each sample's scores (eq. 2.22). Without a radar term, it has none."""
    for k in range(len(scores)):
        best, second, winner, loser = float32(-1), float32(-1), 0, 0
        for column in range(n_classes):
            score = scores[k, uint64(column)]
            loser = winner if score > best else column if score > second else loser
            winner = column if score > best else winner
            best, second = max(best, score), max(second, min(best, score))
        if scores[k, RADAR] == 0:
            habit[k] = runner_up[k] = UNCLASSIFIED
            q[k] = q_gap[k] = q_max[k] = np.nan
            continue
        tolerance = float32(TIE) * scores[k, Q_MAX]
        is_clear, is_fit = best - second > tolerance, best >= min_q - tolerance
        habit[k] = UNCLASSIFIED if not is_fit else FIRST_CLASS + winner if is_clear else AMBIGUOUS
        runner_up[k] = FIRST_CLASS + loser if is_fit else UNCLASSIFIED
        q[k], q_gap[k], q_max[k] = best, best - second if is_clear else 0, scores[k, Q_MAX]
