"""The classifier's three loops: find samples on an axis, add a term to their scores, and pick the best class.

Indices are unsigned in the inner loops, which spares numba's test for negative ones.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload
from numpy import float32, uint64
from numpy.typing import NDArray

from ...jit import kernel
from ..codes import AMBIGUOUS, FIRST_CLASS, UNCLASSIFIED
from .lookup import COLUMNS_AT_A_TIME, Q_MAX, RADAR

Reals = NDArray[np.float32]
Cells = NDArray[np.uint32]

#: Scores closer than this share of q_max tie: several times what float32 can add to a sum of memberships.
TIE = 4e-6


@kernel
def locate(
    values: Reals,
    nodes: Reals,
    later: Reals,
    per_unit: Reals,
    half_turn: float32,
    stand_in: float32,
    cell: Cells,
    x: Reals,
) -> None:
    """Fill in each value's ``cell`` on an axis, and ``x``: how far into it the value lies, from 0 to 1.

    Values beyond the axis count as its end. Missing ones get the cell after the last node's.
    """
    low, high = nodes[0], nodes[-1]
    for k in range(x.size):
        value = stand_in if np.isnan(values[k]) else values[k]
        value = value - (half_turn + half_turn) if value > half_turn else value
        x[k] = low if value < low else high if value > high else value
        cell[k] = 0
    # Counting the nodes below takes many samples at once, which makes it faster than a search.
    for row in range(len(later)):
        a, b, c, d = later[row, 0], later[row, 1], later[row, 2], later[row, 3]
        for k in range(x.size):
            cell[k] += (
                np.uint32(x[k] >= a) + np.uint32(x[k] >= b) + np.uint32(x[k] >= c) + np.uint32(x[k] >= d)
            )
    for k in range(x.size):
        x[k] = (x[k] - nodes[cell[k]]) * per_unit[cell[k]]
    for k in range(x.size):
        cell[k], x[k] = (np.uint32(nodes.size), float32(0)) if np.isnan(x[k]) else (cell[k], x[k])


def _add_eight(
    scores: Reals, to: int, cells: Reals, at: int, width: int, x: float32, y: float32, weight: float32
) -> None:
    """Add one cell's weighted polynomial to eight scores. Both arrays are flat."""
    value, along_y, along_x, twist = (cells[at + k * width :][:COLUMNS_AT_A_TIME] for k in range(4))
    scores[to : to + COLUMNS_AT_A_TIME] += weight * (value + y * along_y + x * (along_x + y * twist))


@overload(_add_eight, jit_options={"forceinline": True})
def _add_eight_compiled(scores, to, cells, at, width, x, y, weight):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    """numba does not vectorise eight numbers. As one LLVM vector they take a third of the time."""
    return lambda scores, to, cells, at, width, x, y, weight: _add_vector(
        scores.ctypes.data + uint64(4 * to),
        cells.ctypes.data + uint64(4 * at),
        uint64(4 * width),
        x,
        y,
        weight,
    )


@intrinsic
def _add_vector(_: Any, target: Any, source: Any, stride: Any, x: Any, y: Any, weight: Any) -> Any:
    vector = ir.VectorType(ir.FloatType(), COLUMNS_AT_A_TIME)

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        target, source, stride, *numbers = arguments
        first_lane = ir.Constant(ir.VectorType(ir.IntType(32), COLUMNS_AT_A_TIME), None)
        alone = (builder.insert_element(vector(None), number, ir.IntType(32)(0)) for number in numbers)
        x, y, weight = (builder.shuffle_vector(one, one, first_lane) for one in alone)
        addresses = [target, *(builder.add(source, builder.mul(stride, stride.type(k))) for k in range(4))]
        pointers = [builder.inttoptr(address, vector.as_pointer()) for address in addresses]
        total, value, along_y, along_x, twist = (builder.load(pointer, align=4) for pointer in pointers)

        def plus(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(a, builder.fmul(b, c))

        membership = plus(plus(value, y, along_y), x, plus(along_x, y, twist))
        builder.store(plus(total, weight, membership), pointers[0], align=4)

    return types.void(target, source, stride, x, y, weight), emit


@kernel
def add_term(scores: Reals, weight: float32, cells: Reals, i: Cells, x: Reals, j: Cells, y: Reals) -> None:
    """Add a term's weighted memberships to ``scores`` (sample, column), for samples in the cells (i, j)."""
    _, n_y, _, width = cells.shape
    flat_scores, flat_cells = scores.reshape(-1), cells.reshape(-1)
    for column in range(0, width, COLUMNS_AT_A_TIME):
        for k in range(len(scores)):
            cell = (i[k] * n_y + j[k]) * 4 * width
            _add_eight(flat_scores, k * width + column, flat_cells, cell + column, width, x[k], y[k], weight)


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
