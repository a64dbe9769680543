"""Kernels that choose how often each gate's echo is folded, as the cheapest path along the profile.

Costs are roughly negative log likelihoods. Each gate's candidates are the velocities of its leading band
(Ka if it has an echo, else W), one folding interval apart.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import inner, kernel

F8 = NDArray[np.float64]
u = np.uint64  # Unsigned indices spare numba's test for negative ones.

#: The interval [m/s] of a band that is not folded.
NEVER_FOLDS = 1e6

_MOST_FOLDS = 20
_SURE = 2.0  # Least lead in cost over the next best fold.
_SLIGHT = 0.75
_DISAGREE = 1.2  # m/s between the bands' mean velocities that no fold explains.
_MOST_JUMP = 4.5  # Greatest cost of a jump between gates where both bands have an echo.
_PER_JUMP = 0.1  # Cost of each further m/s of a great jump.
_UNMATCHED = 4.5  # Cost of a fold by which W should have recorded the echo at a gate where it has none.


class Measured(NamedTuple):
    """The echoes of the occupied gates, on (band, gate) and in m/s unless stated."""

    mean: F8  #: As recorded; NaN without an echo.
    width: F8
    lean: F8
    interval: F8  #: By which the velocities fold.
    centre: F8  #: The middle of the recorded velocities.
    shift: NDArray[np.int64]  #: Gates by which an echo lies farther out per fold.
    height: F8  #: On (gate), in m.
    number: NDArray[np.int64]  #: On (gate): counts the empty gates too.


class _Chain(NamedTuple):
    """Room for one profile's gates with an echo, on (link) or (link, candidate)."""

    gate: NDArray[np.int64]
    n_candidates: NDArray[np.int64]
    dual: NDArray[np.bool_]  #: Whether the other band tells them apart.
    scale: F8  #: One over the usual jump from the link before.
    velocity: F8
    own: F8  #: The candidate's own cost.
    ways: F8  #: On (2, link, candidate): the least cost of reaching it from below, and from above.


@inner
def _typical_speed(height: float, cos_elevation: float) -> float:
    """Give the usual size [m/s] of Doppler velocities: fall speed, and a wind that grows with height."""
    return 1.5 + cos_elevation * (4.0 + 2.5e-3 * height)


@inner
def _mismatch_cost(difference: float, wider: float, more_lean: float, sin_elevation: float) -> float:
    """Cost of Ka's mean velocity minus W's, where its width and lean exceed W's by so much [m/s].

    Small particles give both bands the same spectrum, which is good evidence. Otherwise any difference is as
    likely that pointing errors explain, or large particles, which Ka weights more and which fall faster.
    """
    excess = max(difference - 0.3, -0.3 - 0.8 * sin_elevation - difference, 0.0)
    alike = difference**2 * (0.5 / 0.05**2) + (wider**2 + more_lean**2 / 4) * (0.5 / 0.03**2)
    return min(alike, 3.0 + 8 * excess)


@inner
def _partner(number: NDArray[np.int64], g: int, ahead: int, first: int, stop: int) -> int:
    """Give the occupied gate of the same profile that lies ``ahead`` gates beyond ``g``, or -1."""
    other = min(max(g + ahead, first), stop - 1)
    while abs(number[u(other)] - number[u(g)]) > abs(ahead):  # Empty gates lie between them.
        other += 1 if ahead < 0 else -1
    return other if number[u(other)] - number[u(g)] == ahead else -1


@inner
def _candidates(
    echoes: Measured, first: int, stop: int, elevation: float, fastest: float, chain: _Chain
) -> int:
    """Fill ``chain`` with the gates of one profile that have an echo, and give their number."""
    mean, width, lean, interval, centre, shift, height, number = echoes
    gate, count, dual, scale, velocity, own, _ = chain
    sin_el, cos_el, m = abs(np.sin(elevation)), abs(np.cos(elevation)), 0
    for g in range(first, stop):
        b = len(mean) - 1 if np.isnan(mean[0, g]) else 0
        recorded, span, span_w = mean[b, g], interval[b, g], interval[-1, g]
        if not np.isfinite(recorded):
            continue
        # Intervals in a whole-number ratio fold alike, so they tell nothing.
        telling = abs(span / span_w - np.rint(span / span_w)) > 0.02 or span_w == NEVER_FOLDS
        telling, is_dual = telling and b < len(mean) - 1, False
        lowest = int(max(min(np.ceil((-fastest - recorded) / span), 0), -_MOST_FOLDS))
        highest = int(min(max(np.floor((fastest - recorded) / span), 0), _MOST_FOLDS))
        n, shift_ka, shift_w, centre_w = highest - lowest + 1, shift[0, g], shift[-1, g], centre[-1, g]
        for k in range(n):
            candidate, cost, w = recorded + (lowest + k) * span, _UNMATCHED, g if telling else -1
            if telling and (shift_ka or shift_w):  # The gate at which W would have recorded this echo.
                fold_w = np.rint((candidate - centre_w) / span_w)
                ahead = (shift_w * int(fold_w) if np.isfinite(fold_w) else 0) - shift_ka * (lowest + k)
                w = _partner(number, g, ahead, first, stop)
            if w >= 0 and not np.isnan(mean[1, w]):
                difference = candidate - mean[1, w]
                difference -= interval[1, w] * np.rint(difference / interval[1, w])
                wider, more_lean = width[0, g] - width[1, w], lean[0, g] - lean[1, w]
                cost, is_dual = _mismatch_cost(difference, wider, more_lean, sin_el), True
            velocity[m, k], own[m, k] = candidate, cost
        middle, rarity = centre[b, g], 1 / _typical_speed(height[g], cos_el) ** 2
        for k in range(n):
            square = (velocity[m, k] - middle) ** 2
            if is_dual:
                own[m, k] += np.log(1 + square * (rarity / 1.8**2)) + square * (1 / 40**2)
            else:  # One band: the lowest echo anchors the profile, and continuity does the rest.
                own[m, k] = (0.5 if m == 0 else 1e-5) * square * rarity
        gate[m], count[m], dual[m] = g, n, is_dual
        if m > 0:  # Across a gap, a shear of 5 m/s per km is ordinary.
            scale[m] = 1 / (1.5 + 5e-3 * cos_el * abs(height[g] - height[gate[m - 1]]))
        m += 1
    return m


@inner
def _cost_limit(jump: float, both_dual: bool) -> float:
    """Give the most that a jump [m/s] costs. Where two bands fix the fold, it only breaks near-ties."""
    return min(2.0 + _PER_JUMP * jump, _MOST_JUMP) if both_dual else 10.0 + _PER_JUMP * jump


@inner
def _cheapest_ways(chain: _Chain, length: int, side: int, displaced: bool) -> None:
    """Give the least cost of reaching each candidate from the chain's lower (0) or upper (1) end."""
    _, count, dual, scale, velocity, own, ways = chain
    out, step, begin = ways[side], 1 - 2 * side, side * (length - 1)
    for k in range(count[begin]):
        out[begin, k] = 0.0
    for link in range(begin + step, begin + step * length, step):
        i, last = u(link), u(link - step)
        # A displaced echo that straddles a fold is cut in two at a cloud's edge, where its mean misleads.
        both_dual, tightness = dual[i] and dual[last] and not displaced, scale[max(i, last)]
        least, best = np.inf, 0.0
        for j in range(count[last]):
            if out[last, j] + own[last, j] < least:
                least, best = out[last, j] + own[last, j], velocity[last, j]
        for k in range(count[i]):
            out[i, k] = np.inf
        slack = (_PER_JUMP / 2 / tightness) ** 2  # The most by which a parabola lies below the limit's slope.
        for j in range(count[last]):
            so_far, speed = out[last, j] + own[last, j], velocity[last, j]
            if so_far > least + _cost_limit(abs(speed - best), both_dual) + slack:
                continue  # Every candidate is cheaper to reach from the best.
            for k in range(count[i]):
                jump = abs(velocity[i, k] - speed)
                out[i, k] = min(
                    out[i, k], so_far + min((jump * tightness) ** 2, _cost_limit(jump, both_dual))
                )


def choose_folds(
    echoes: Measured, profiles: NDArray[np.int64], elevation: F8, max_velocity: float
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Give the folds (band, gate), and the gates where they are unsure.

    Profile ``t`` owns the gates ``profiles[t]:profiles[t + 1]``, at ``elevation[t]`` in radians. The true
    mean velocity is ``mean + fold * interval``.
    """
    folds, unsure = np.zeros(echoes.mean.shape, np.int64), np.zeros(echoes.height.size, np.bool_)
    links = np.diff(profiles).max(initial=0)
    shape = (links, 2 * _MOST_FOLDS + 1)
    per_link = (np.empty(links, dtype) for dtype in (np.int64, np.int64, np.bool_, np.float64))
    chain = _Chain._make((*per_link, np.empty(shape), np.empty(shape), np.empty((2, *shape))))
    _choose(echoes, profiles, elevation, max_velocity, chain, folds, unsure)
    return folds, unsure


@kernel
def _choose(
    echoes: Measured,
    profiles: NDArray[np.int64],
    elevation: F8,
    max_velocity: float,
    chain: _Chain,
    folds: NDArray[np.int64],
    unsure: NDArray[np.bool_],
) -> None:
    mean, interval = echoes.mean, echoes.interval
    gate, count, dual, _, velocity, own, ways = chain
    for t in range(elevation.size):
        m = _candidates(echoes, profiles[t], profiles[t + 1], elevation[t], max_velocity, chain)
        for side in range(2 if m else 0):
            _cheapest_ways(chain, m, side, echoes.shift[0, gate[0]] != 0 or echoes.shift[-1, gate[0]] != 0)
        for i in range(m):
            g, best, runner_up, choice = gate[i], np.inf, np.inf, 0
            for k in range(count[i]):
                total = ways[0, i, k] + own[i, k] + ways[1, i, k]
                if total < best:
                    best, runner_up, choice = total, best, k
                elif total < runner_up:
                    runner_up = total
            unsure[g] = runner_up - best < _SURE
            # A cloud's gates share their errors, so many slight leads do not add up to a sure one.
            for k in range(count[i] if dual[i] else 0):
                unsure[g] |= k != choice and abs(own[i, k] - own[i, choice]) < _SLIGHT
            for b in range(len(mean)):
                if np.isfinite(mean[b, g]):
                    apart = velocity[i, choice] - mean[b, g]
                    folds[b, g] = int(np.rint(apart / interval[b, g]))
                    unsure[g] |= abs(apart - folds[b, g] * interval[b, g]) > _DISAGREE
