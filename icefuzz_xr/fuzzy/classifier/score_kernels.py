"""Compiled loops: memberships, their weighted sum (eq. 2.22, 2.23) and the best class.

Samples are taken a tile at a time and a term at a time, so that the sums stay in the fastest cache. Indices
are unsigned in the inner loops, which spares numba's test for negative ones.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.core.types.function_type import CompileResultWAP
from numba.extending import overload
from numpy import float32, int64, uint64

from ...jit import gufunc, kernel
from ..codes import AMBIGUOUS, FIRST_CLASS, UNCLASSIFIED
from .lane_kernels import blend, load, multiply_add, store, trapezoid
from .lookup import CELLS, CURVE, LANES, TRAPEZOIDS

TILE = 512

#: Scores closer than this share of q_max tie: several times what float32 can add to a sum of memberships.
TIE = 4e-6


def new_scratch(n_classes: int) -> tuple[Any, ...]:
    """Make room for one thread's work on a tile. The sums start a cache line, so no row straddles two."""
    size = 2 * -(-n_classes // LANES) * LANES * TILE
    room = np.zeros(size + 16, float32)
    sums = room[-room.ctypes.data % 64 // room.itemsize :][:size].reshape(2, -1)
    return (
        np.zeros((2, TILE), np.uint8),
        np.zeros((4, TILE + 1), np.uint32),
        sums,
        np.zeros((3, TILE), float32),
    )


@kernel
def _end_of_layer(layers: Any, first: int, stop: int) -> int:
    """Give the first sample before ``stop`` that needs other grids than ``first`` does."""
    part, changes = layers[first:stop], 0
    for i in range(part.size):
        changes += part[i] != part[0]
    for i in range(part.size if changes else 0):
        if part[i] != part[0]:
            return first + i
    return stop


@kernel
def _find_tile(columns: Any, n_scanned: int, first: int, stop: int, live: Any, where: Any) -> int:
    """List the samples that have one of the first inputs in ``where``, and count them."""
    for i in range(stop - first):
        live[i] = 0
    for slot in range(n_scanned):
        part = columns[slot][first:stop]
        for i in range(part.size):
            live[i] |= part[i] == part[i]
    n = 0
    for i in range(stop - first):
        n += live[i]
    if n == stop - first:
        for i in range(n):
            where[i] = first + i
    elif n:
        k = uint64(0)
        for i in range(stop - first):
            where[k] = first + i
            k += uint64(live[i])
    return n


@kernel
def _to_cells(column: Any, where: Any, n: int, span: Any, x: Any, cell: Any, known: Any) -> None:
    """Clip the listed samples to an axis and give their cells. Missing ones get the cell past the last."""
    low, high, per_unit, half_turn = span[0], span[1], span[2], span[3]
    if where[n - 1] - where[0] == n - 1:
        first = uint64(where[0])
        for k in range(n):
            x[k] = column[first + uint64(k)]
    else:
        for k in range(n):
            x[k] = column[where[k]]
    for k in range(n):
        present = x[k] == x[k]
        wrapped = x[k] - (half_turn + half_turn) if x[k] > half_turn else x[k]
        above = wrapped if wrapped > low else low
        x[k] = above if above < high else high
        cell[k] = np.int32((x[k] - low) * per_unit) if present else np.int32(CELLS)
        known[k] &= present


@kernel
def _add_trapezoids(out: Any, n: int, weight: Any, values: Any, at: Any, x: Any, known: Any) -> None:
    """Add a term's weighted memberships to ``out``, which lies on (group of classes, sample, lane)."""
    for group in range(out.size // (TILE * LANES)):
        first, sums = at[0] + group * at[3], out[group * TILE * LANES :]
        left, rise = load(values, first), load(values, first + LANES)
        right, fall = load(values, first + 2 * LANES), load(values, first + 3 * LANES)
        for k in range(n):
            if known[k]:
                membership = trapezoid(x[0, k], left, rise, right, fall)
                store(sums, k * LANES, multiply_add(weight, membership, load(sums, k * LANES)))


@kernel
def _add_curve(
    out: Any, n: int, weight: Any, values: Any, at: Any, nodes: Any, guide: Any, x: Any, cell: Any
) -> None:
    """Add any other 1D term's likewise."""
    one, xs, size = uint64(1), nodes[at[1] :], at[3]
    for group in range(out.size // (TILE * LANES)):
        table, sums = values[at[0] + group * size :], out[group * TILE * LANES :]
        for k in range(n):
            here, i = x[0, k], uint64(guide[0, cell[0, k]])
            while xs[i + one] <= here:
                i += one
            value, slope = load(table, int64(i) * 2 * LANES), load(table, (int64(i) * 2 + 1) * LANES)
            membership = multiply_add(here - xs[i], slope, value)
            store(sums, k * LANES, multiply_add(weight, membership, load(sums, k * LANES)))


@kernel
def _add_surface(
    out: Any, n: int, weight: Any, values: Any, at: Any, nodes: Any, guide: Any, x: Any, cell: Any
) -> None:
    """Add a 2D term's likewise."""
    one, xs, ys, size, dx = uint64(1), nodes[at[1] :], nodes[at[2] :], at[3], at[4]
    for group in range(out.size // (TILE * LANES)):
        table, sums = values[at[0] + group * size :], out[group * TILE * LANES :]
        for k in range(n):
            i, j = uint64(guide[0, cell[0, k]]), uint64(guide[1, cell[1, k]])
            while xs[i + one] <= x[0, k]:
                i += one
            while ys[j + one] <= x[1, k]:
                j += one
            corner, fy = int64(i) * dx + int64(j) * LANES, (x[1, k] - ys[j]) / (ys[j + one] - ys[j])
            left = blend(load(table, corner), load(table, corner + LANES), fy)
            right = blend(load(table, corner + dx), load(table, corner + dx + LANES), fy)
            membership = blend(left, right, (x[0, k] - xs[i]) / (xs[i + one] - xs[i]))
            store(sums, k * LANES, multiply_add(weight, membership, load(sums, k * LANES)))


@kernel
def _combine(total: Any, part: Any, n: int, step: int, weight: Any, is_factor: int, known: Any) -> None:
    """Add or multiply memberships into the scores. With a ``step`` of 0, the first sample's serve all."""
    for group in range(0, total.size, TILE * LANES):
        for k in range(n):
            scores, membership = load(total, group + k * LANES), load(part, group + k * step * LANES)
            if is_factor:
                factor = multiply_add(weight, membership, float32(1) - weight * float32(known[k]))
                store(total, group + k * LANES, multiply_add(scores, factor, float32(0)))
            else:
                store(total, group + k * LANES, multiply_add(weight, membership, scores))


@kernel
def _place(sample: int, habit_class: int) -> int:
    return (habit_class // LANES * TILE + sample) * LANES + habit_class % LANES


@kernel
def _rank(total: Any, n: int, best: Any, second: Any, winner: Any) -> None:
    """Find each sample's two highest scores and its best class, without a branch."""
    for k in range(n):
        best[k], second[k], winner[k] = 0, 0, 0
    for lane in range(0, total.size // TILE, LANES):
        scores = total[lane * TILE :]
        for k in range(n):
            high, low, leader = best[k], second[k], winner[k]
            for c in range(LANES):
                score = scores[uint64(k * LANES + c)]
                loser = score if score < high else high
                low = loser if loser > low else low
                leader = np.uint32(lane + c) if score > high else leader
                high = score if score > high else high
            best[k], second[k], winner[k] = high, low, leader


@kernel
def _decide(n: int, best: Any, second: Any, winner: Any, most: Any, min_q: Any) -> None:
    """Turn each second score into the Q-gap, and each winner into the habit's code."""
    for k in range(n):
        gap, tolerance = best[k] - second[k], float32(TIE) * most[k]
        code = FIRST_CLASS + winner[k] if gap > tolerance else AMBIGUOUS
        winner[k] = UNCLASSIFIED if best[k] < min_q - tolerance else code
        second[k] = gap if gap > tolerance else float32(0)


@kernel
def _scatter(out: Any, where: Any, n: int, live: Any, values: Any) -> None:
    if where[n - 1] - where[0] == n - 1:
        part = out[where[0] :]
        for k in range(n):
            part[k] = values[k] if live[k] else part[k]
    else:
        for k in range(n):
            out[where[k]] = values[k] if live[k] else out[where[k]]


@kernel
def _second_class(total: Any, k: int, n_classes: int) -> int:
    best, second = (0, 1) if total[_place(k, 0)] >= total[_place(k, 1)] else (1, 0)
    for c in range(2, n_classes):
        if total[_place(k, c)] > total[_place(k, best)]:
            best, second = c, best
        elif total[_place(k, c)] > total[_place(k, second)]:
            second = c
    return second


@kernel
def _fill(array: Any, first: int, stop: int, value: Any) -> None:
    for i in range(uint64(first), uint64(min(stop, array.size))):
        array[i] = value


@kernel
def classify_row(
    columns: Any, gate: Any, layers: Any, lookup: Any, rules: Any, scratch: Any, codes: Any, reals: Any
) -> None:
    """Classify a row of samples, such as one spectrum.

    Parameters
    ----------
    columns
        Contiguous float32 inputs, the radar's first.
    gate
        The environment's inputs if all samples share them; empty if they are among the columns.
    layers
        Index of the elevation's grids, negative to skip: one per sample, or one for all.
    lookup
        The fields of ``Lookup``.
    rules
        Per term, factors last: (grid, x input, y input or -1, is a factor, is the radar's, place in the P
        matrix), and its weight. Then the numbers of (classes, radar inputs, inputs that tell an empty
        sample), and the least Q.
    scratch
        From :func:`new_scratch`. Allocating it for every gate would cost more than the gate's work.
    codes, reals
        Outputs: habit and runner-up; Q, Q-gap, q_max, scores on (sample, class) and P on (sample, term,
        class). Runner-up, scores and P are empty unless they are wanted.
    """
    values, nodes, guide, spans, offsets = lookup
    plan, weights, counts, min_q = rules
    (habit, runner_up), (q, q_gap, q_max, scores, matrix) = codes, reals
    n_classes, n_radar, n_terms = counts[0], counts[1], len(plan)
    zero, missing = float32(0), float32(np.nan)
    begin: Any = int64(0)  # numba would compile the callees once more for a literal 0.
    for array in codes:
        for i in range(array.size):
            array[i] = UNCLASSIFIED
    for array in reals:
        _fill(array, begin, array.size, missing)
    if layers.size == 1 and layers[0] < 0:
        return

    flags, indices, sums, x = scratch
    live, known, cell, where, origin = flags[0], flags[1], indices[:2], indices[2], indices[3]
    total, part, most, size = sums[0], sums[1], x[2], sums.shape[1]
    stop = begin
    while stop < habit.size:
        first, layer = stop, layers[min(stop, layers.size - 1)]
        stop = _end_of_layer(layers, first, min(first + TILE, habit.size))
        n = 0 if layer < 0 else _find_tile(columns, counts[2], first, stop, live, where)
        if n == 0:
            continue
        for k in range(n):
            most[k], live[k] = 0, 0
        for group in range(0, size, TILE * LANES):
            _fill(total, group, group + n * LANES, zero)

        for t in range(n_terms):
            grid, is_factor, is_radar, weight = plan[t, 0], plan[t, 3], plan[t, 4], weights[t]
            shared = gate.size > 0 and not is_radar  # Then the term is evaluated once for the gate.
            m, step = (1, 0) if shared else (n, 1)
            for k in range(m):
                known[k] = 1
            for axis in range(1 if plan[t, 2] < 0 else 2):
                slot = plan[t, 1 + axis]
                column = gate[slot - n_radar :] if shared else columns[slot]
                span = spans[layer, grid, axis]
                _to_cells(column, origin if shared else where, m, span, x[axis], cell[axis], known)
            for k in range(m, n):
                known[k] = known[0]
            apart = shared or is_factor == 1 or matrix.size > 0
            for group in range(0, size if apart else 0, TILE * LANES):
                _fill(part, group, group + m * LANES, zero)
            out, scale = (part, float32(1)) if apart else (total, weight)
            at = offsets[layer, grid]
            if at[5] == TRAPEZOIDS:
                _add_trapezoids(out, m, scale, values, at, x, known)
            elif at[5] == CURVE:
                _add_curve(out, m, scale, values, at, nodes, guide[layer, grid], x, cell)
            else:
                _add_surface(out, m, scale, values, at, nodes, guide[layer, grid], x, cell)
            if apart:
                _combine(total, part, n, step, weight, is_factor, known)
            for k in range(0 if is_factor else n):
                most[k] += weight * float32(known[k])
                live[k] |= known[k] & np.uint8(is_radar)
            for k in range(n if matrix.size else 0):
                for c in range(n_classes * known[k]):
                    matrix[(where[k] * n_terms + plan[t, 5]) * n_classes + c] = part[_place(k * step, c)]

        best, gap, code = x[0], x[1], cell[0]
        _rank(total, n, best, gap, code)
        _decide(n, best, gap, code, most, min_q)
        _scatter(habit, where, n, live, code)
        for result, found in ((q, best), (q_gap, gap), (q_max, most)):
            _scatter(result, where, n, live, found)
        for k in range(n if runner_up.size + scores.size + matrix.size else 0):
            i = begin + where[k]
            if not live[k]:  # Half of a pair of inputs is no term.
                _fill(matrix, i * n_terms * n_classes, (i + 1) * n_terms * n_classes, missing)
                continue
            if runner_up.size and habit[i] != UNCLASSIFIED:
                runner_up[i] = FIRST_CLASS + _second_class(total, k, n_classes)
            for c in range(n_classes if scores.size else 0):
                scores[i * n_classes + c] = total[_place(k, c)]


def _call_core(*arguments: Any) -> None:
    classify_row(*arguments)


@overload(_call_core)
def _call_by_address(*arguments):  # type: ignore[no-untyped-def]  # noqa: ANN002, ANN202 (must match the lambda)
    """Call the cached core by its address. A plain call would optimise it anew in every process."""
    classify_row.compile(arguments)  # type: ignore[attr-defined]
    core = CompileResultWAP(classify_row.overloads[arguments])  # type: ignore[attr-defined]
    return lambda *arguments: core(*arguments)


# A gufunc has a fixed number of arguments, so inputs that are not needed repeat the first.
# fmt: off
@gufunc(
    f"void({'f4[::1], ' * 17} i2[::1], f4[::1], f4[::1], u2[:, :, :, ::1], f4[:, :, :, ::1], i8[:, :, ::1],"
    " i8[:, ::1], f4[::1], i8[::1], f4, u1[:, ::1], u4[:, ::1], f4[:, ::1], f4[:, ::1],"
    f" i8[::1], u1[:, :, :], u1[::1], u1[::1] {', f4[::1]' * 5})",
    f"{'(n),' * 16}(g),(m),(v),(x),(e,t,a,c),(e,t,a,f),(e,t,o),(k,j),(k),(b),(),"
    "(a,w),(f,u),(a,z),(b,w),(y),(r,s,p)->(n),(r),(n),(n),(n),(s),(p)",
)
def classify_rows(
    x0: Any, x1: Any, x2: Any, x3: Any, x4: Any, x5: Any, x6: Any, x7: Any, x8: Any, x9: Any, x10: Any,
    x11: Any, x12: Any, x13: Any, x14: Any, x15: Any, gate: Any, layers: Any,
    values: Any, nodes: Any, guide: Any, spans: Any, offsets: Any,
    plan: Any, weights: Any, counts: Any, min_q: Any,
    flags: Any, indices: Any, sums: Any, x: Any, wanted: Any, sizes: Any,
    habit: Any, runner_up: Any, q: Any, q_gap: Any, q_max: Any, scores: Any, matrix: Any,
) -> None:
    """Apply :func:`classify_row` along the last axis.

    The shape of ``sizes`` sets the lengths of the optional outputs, of which the first ``wanted`` are filled.
    """
    _call_core(
        (x0, x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14, x15), gate, layers,
        (values, nodes, guide, spans, offsets), (plan, weights, counts, min_q), (flags, indices, sums, x),
        (habit, runner_up[: wanted[0]]), (q, q_gap, q_max, scores[: wanted[1]], matrix[: wanted[2]]),
    )
# fmt: on
