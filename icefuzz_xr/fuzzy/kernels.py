"""Compiled loops: memberships, their weighted sum (eq. 2.22, 2.23) and the best class.

Samples are taken a tile at a time and a term at a time, so that the sums stay in the fastest cache.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .._jit import gufunc, kernel
from .codes import AMBIGUOUS, FIRST_CLASS, UNCLASSIFIED
from .lookup import LANES

TILE = 256

#: Scores closer than this share of q_max tie: several times what float32 can add to a sum of memberships.
TIE = 4e-6


@intrinsic
def _add_blend(
    _: Any, out: Any, at: Any, values: Any, corner: Any, dx: Any, dy: Any, fx: Any, fy: Any, w: Any
) -> Any:
    """Add ``w`` times the bilinear blend of four rows of ``values`` to ``out[at : at + LANES]``.

    numba does not vectorise so short a loop, and one vector operation serves all classes.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = ir.VectorType(ir.FloatType(), LANES)
        first_lane = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)

        def row(array: int, index: Any) -> Any:
            data = context.make_array(signature.args[array])(context, builder, args[array]).data
            return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())

        def times(rows: Any, scalar: Any) -> Any:
            one = builder.insert_element(ir.Constant(vector, None), scalar, ir.IntType(32)(0))
            return builder.fmul(rows, builder.shuffle_vector(one, one, first_lane))

        def blend(low: Any, high: Any, fraction: Any) -> Any:
            return builder.fadd(low, times(builder.fsub(high, low), fraction))  # Exact where both are equal.

        def along_x(index: Any) -> Any:
            low, high = (builder.load(row(2, i), align=4) for i in (index, builder.add(index, args[4])))
            return blend(low, high, args[6])

        membership = blend(along_x(args[3]), along_x(builder.add(args[3], args[5])), args[7])
        target = row(0, args[1])
        builder.store(
            builder.fadd(builder.load(target, align=4), times(membership, args[8])), target, align=4
        )

    index, real = types.int64, types.float32
    return types.void(out, index, values, index, index, index, real, real, real), emit


@kernel
def _locate(
    column: Any, where: Any, n: int, nodes: Any, guide: Any, span: Any, node: Any, fraction: Any
) -> None:
    """Find each sample's node and its fraction of the way to the next, which is NaN if it is missing."""
    low, high, per_unit = span[0], span[1], span[2]
    one = np.uint64(1)
    for k in range(n):
        given = column[where[k]]
        x = given if given > low else low
        x = x if x < high else high
        i = np.uint64(guide[np.uint32((x - low) * per_unit)])
        i += np.uint64(nodes[i + one] <= x)  # The usual step, without a branch to mispredict.
        while nodes[i + one] <= x:
            i += one
        node[k] = i
        fraction[k] = (x - nodes[i]) / (nodes[i + one] - nodes[i]) if given == given else given


@kernel
def _add_term(
    out: Any, n: int, lanes: int, values: Any, offsets: Any, node: Any, fraction: Any, weight: Any
) -> None:
    """Add the weighted memberships of ``n`` located samples to ``out``, on (sample, class)."""
    start, dx, dy = offsets[0], offsets[3], offsets[4]
    for lane in range(0, lanes, LANES):
        for k in range(n):
            fx, fy = fraction[0, k], fraction[1, k]
            if not np.isnan(fx + fy):
                corner = start + lane + node[0, k] * dx + node[1, k] * dy
                _add_blend(out, k * lanes + lane, values, corner, dx, dy, fx, fy, weight)


@kernel
def _find_tile(columns: Any, n_radar: int, layers: Any, first: int, live: Any, where: Any) -> tuple[int, int]:
    """List the samples from ``first`` on that share a layer and have a radar input. Give their count and end."""
    stop = min(first + TILE, columns[0].size)
    if layers.size > 1:
        for i in range(first + 1, stop):
            if layers[i] != layers[first]:
                stop = i
                break
    if layers[min(first, layers.size - 1)] < 0:
        return 0, stop
    live[: stop - first] = 0
    for slot in range(n_radar):
        part = columns[slot][first:stop]
        for i in range(part.size):
            live[i] |= part[i] == part[i]
    n = np.uint64(0)
    for i in range(stop - first):
        where[n] = first + i
        n += np.uint64(live[i])
    return np.int64(n), stop


@kernel
def _decide(total: Any, row: int, n_classes: int, tolerance: Any, min_q: Any) -> tuple[int, int, Any, Any]:
    """Give the codes of the best and the second class, Q and Q-gap."""
    best, second, winner, runner = total[np.uint64(row)], np.float32(-1), 0, 0
    for c in range(1, n_classes):
        q = total[np.uint64(row + c)]
        runner = winner if q > best else (c if q > second else runner)
        winner = c if q > best else winner
        second = max(second, min(q, best))
        best = max(q, best)
    tie = best - second <= tolerance
    gap = np.float32(0) if tie else best - second
    if best < min_q - tolerance:
        return UNCLASSIFIED, UNCLASSIFIED, best, gap
    return AMBIGUOUS if tie else FIRST_CLASS + winner, FIRST_CLASS + runner, best, gap


@kernel
def _has_signal(columns: Any, n_radar: int) -> bool:
    count = 0
    for slot in range(n_radar):
        column = columns[slot]
        for i in range(column.size):
            count += column[i] == column[i]
        if count:
            return True
    return False


@kernel
def classify_row(
    columns: Any, gate: Any, layers: Any, lookup: Any, rules: Any, codes: Any, reals: Any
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
        Per term, the environment's first: (grid, x input, y input or -1, is a factor, place in the P matrix),
        and its weight. Then the numbers of (classes, radar inputs, environment terms), and the least Q.
    codes, reals
        Outputs: habit and runner-up; Q, Q-gap, q_max, scores on (sample, class) and P on (sample, term,
        class). Runner-up, scores and P are empty unless they are wanted.
    """
    values, nodes, guide, spans, offsets = lookup
    plan, weights, counts, min_q = rules
    habit, runner_up = codes
    q, q_gap, q_max, scores, matrix = reals
    n_classes, n_radar, n_environment = counts[0], counts[1], counts[2]
    for array in codes:
        array[:] = UNCLASSIFIED
    for array in reals:
        array[:] = np.nan
    if (layers.size == 1 and layers[0] < 0) or not _has_signal(columns, n_radar):
        return

    lanes = -(-n_classes // LANES) * LANES
    work = np.empty((3, TILE * lanes), np.float32)
    total, factor, part = work[0], work[1], work[2]
    fraction, node = np.empty((3, TILE), np.float32), np.empty((3, TILE + 1), np.uint32)
    most, where = fraction[2], node[2]
    live, origin = np.empty(TILE, np.uint8), np.zeros(1, np.uint32)
    any_factor = False
    for t in range(len(plan)):
        any_factor |= plan[t, 3] == 1

    first = 0
    while first < habit.size:
        layer = layers[min(first, layers.size - 1)]
        n, first = _find_tile(columns, n_radar, layers, first, live, where)
        if n == 0:
            continue
        m = 1 if gate.size else n  # A shared environment is evaluated for one sample and copied.
        total[: m * lanes], most[:m], live[:n] = 0, 0, 0
        if any_factor:
            factor[: m * lanes] = 1
        for t in range(len(plan)):
            if t == n_environment and m < n:
                for k in range(1, n):
                    most[k] = most[0]
                    for c in range(lanes):
                        total[np.uint64(k * lanes + c)] = total[c]
                        factor[np.uint64(k * lanes + c)] = factor[c]
                m = n
            grid, weight, shared = plan[t, 0], weights[t], gate.size > 0 and t < n_environment
            for axis in range(2):
                slot = plan[t, 1 + axis]
                if slot < 0:
                    node[axis, :m], fraction[axis, :m] = 0, 0
                    continue
                column = gate[slot - n_radar :] if shared else columns[slot]
                axis_nodes = nodes[offsets[layer, grid, 1 + axis] :]
                lead, span = guide[layer, grid, axis], spans[layer, grid, axis]
                _locate(
                    column, origin if shared else where, m, axis_nodes, lead, span, node[axis], fraction[axis]
                )
            if plan[t, 3] or matrix.size:
                part[: m * lanes] = 0
                _add_term(part, m, lanes, values, offsets[layer, grid], node, fraction, np.float32(1))
            if plan[t, 3]:
                for k in range(m):
                    if not np.isnan(fraction[0, k] + fraction[1, k]):
                        for c in range(n_classes):
                            at = np.uint64(k * lanes + c)
                            factor[at] *= np.float32(1) - weight + weight * part[at]
            else:
                _add_term(total, m, lanes, values, offsets[layer, grid], node, fraction, weight)
                is_radar = t >= n_environment
                for k in range(m):
                    known = not np.isnan(fraction[0, k] + fraction[1, k])
                    most[k] += weight if known else np.float32(0)
                    live[k] |= known & is_radar
            for k in range(n if matrix.size else 0):
                source = min(k, m - 1)
                if not np.isnan(fraction[0, source] + fraction[1, source]):
                    for c in range(n_classes):
                        matrix[(where[k] * len(plan) + plan[t, 4]) * n_classes + c] = part[source * lanes + c]

        for j in range(n * lanes if any_factor else 0):
            total[j] *= factor[j]
        for k in range(n):
            i = where[k]
            if not live[k]:  # Half of a pair of inputs is no term.
                matrix[i * len(plan) * n_classes : (i + 1) * len(plan) * n_classes] = np.nan
                continue
            habit[i], second, q[i], q_gap[i] = _decide(
                total, k * lanes, n_classes, np.float32(TIE) * most[k], min_q
            )
            q_max[i] = most[k]
            if runner_up.size:
                runner_up[i] = second
            for c in range(n_classes if scores.size else 0):
                scores[i * n_classes + c] = total[k * lanes + c]


# A gufunc has a fixed number of arguments, so inputs that are not needed repeat the first.
# fmt: off
@gufunc(
    f"void({'f4[::1], ' * 17} i2[::1], f4[::1], f4[::1], u2[:, :, :, ::1], f4[:, :, :, ::1], i8[:, :, ::1],"
    f" i8[:, ::1], f4[::1], i8[::1], f4, u1[:, :, :], u1[::1], u1[::1] {', f4[::1]' * 5})",
    f"{'(n),' * 16}(g),(m),(v),(x),(e,t,a,c),(e,t,a,b),(e,t,o),(k,o),(k),(b),(),(r,s,p)"
    "->(n),(r),(n),(n),(n),(s),(p)",
)
def classify_rows(
    x0: Any, x1: Any, x2: Any, x3: Any, x4: Any, x5: Any, x6: Any, x7: Any, x8: Any, x9: Any, x10: Any,
    x11: Any, x12: Any, x13: Any, x14: Any, x15: Any, gate: Any, layers: Any,
    values: Any, nodes: Any, guide: Any, spans: Any, offsets: Any,
    plan: Any, weights: Any, counts: Any, min_q: Any, sizes: Any,
    habit: Any, runner_up: Any, q: Any, q_gap: Any, q_max: Any, scores: Any, matrix: Any,
) -> None:
    """Apply :func:`classify_row` along the last axis. The shape of ``sizes`` sets the optional outputs'."""
    classify_row(
        (x0, x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14, x15), gate, layers,
        (values, nodes, guide, spans, offsets), (plan, weights, counts, min_q),
        (habit, runner_up), (q, q_gap, q_max, scores, matrix),
    )
# fmt: on
