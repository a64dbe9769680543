"""Kernels that choose how often each gate's echo is folded, as the cheapest path along the profile.

Costs are roughly negative log likelihoods. Each gate's candidates are the velocities of its leading band
(Ka if it has an echo, else W), one folding interval apart.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._jit import kernel

F8 = NDArray[np.float64]

#: The interval [m/s] of a band that is not folded.
NEVER_FOLDS = 1e6

_MOST_FOLDS = 20
_SURE = 2.0  # Least lead in cost over the next best fold.
_SLIGHT = 0.75
_DISAGREE = 1.2  # m/s between the bands' mean velocities that no fold explains.


@kernel
def _typical_speed(height: float, cos_elevation: float) -> float:
    """Give the usual size [m/s] of Doppler velocities: fall speed, and a wind that grows with height."""
    return 1.5 + cos_elevation * (4.0 + 2.5e-3 * height)


@kernel
def _mismatch_cost(difference: float, unlike: float, sin_elevation: float) -> float:
    """Cost of Ka's mean velocity minus W's, where the spectra's shapes differ by ``unlike`` [m/s].

    Small particles give both bands the same spectrum, which is good evidence. Otherwise any difference is as
    likely that pointing errors explain, or large particles, which Ka weights more and which fall faster.
    """
    excess = max(difference - 0.3, -0.3 - 0.8 * sin_elevation - difference, 0.0)
    alike = 0.5 * ((difference / 0.05) ** 2 + (unlike / 0.03) ** 2)
    return min(alike, 3.0 + 8 * excess)


@kernel
def _relax(cost: F8, velocity: F8, to_velocity: F8, scale: float, both_dual: bool, out: F8) -> None:
    """Give the cheapest way into each candidate of a gate from those of its neighbour."""
    for j in range(to_velocity.size):
        best = np.inf
        for i in range(velocity.size):
            jump = abs(to_velocity[j] - velocity[i])
            # Where two bands fix the fold, continuity only breaks near-ties.
            limit = min(2.0 + 0.1 * jump, 4.5) if both_dual else 10.0 + 0.1 * jump
            best = min(best, cost[i] + min((jump * scale) ** 2, limit))
        out[j] = best


@kernel
def choose_folds(
    mean: F8, unlike: F8, interval: F8, centre: F8, height: F8, elevation: F8, max_velocity: float
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Give the folds (band, time, range), and where they are unsure (time, range).

    The true mean velocity is ``mean + fold * interval``. ``mean`` is NaN without an echo, ``centre`` is the
    middle of the recorded velocities, and ``elevation`` is in radians.
    """
    n_bands, n_time, n_range = mean.shape
    folds = np.zeros(mean.shape, np.int64)
    unsure = np.zeros((n_time, n_range), np.bool_)
    shape = (n_range, 2 * _MOST_FOLDS + 1)
    velocity, own, up, down = np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape)
    gate, count = np.empty(n_range, np.int64), np.empty(n_range, np.int64)
    dual, scale, carried = np.empty(n_range, np.bool_), np.empty(n_range), np.empty(shape[1])

    for t in range(n_time):
        sin_el, cos_el = abs(np.sin(elevation[t])), abs(np.cos(elevation[t]))
        m = 0
        for r in range(n_range):
            b = n_bands - 1 if np.isnan(mean[0, t, r]) else 0
            recorded, span, span_w = mean[b, t, r], interval[b, t, r], interval[n_bands - 1, t, r]
            if not np.isfinite(recorded):
                continue
            # Intervals in a whole-number ratio fold alike, so they tell nothing.
            ratio = span / span_w
            telling = abs(ratio - np.rint(ratio)) > 0.02 or span_w == NEVER_FOLDS
            dual[m] = telling and b < n_bands - 1 and not np.isnan(mean[n_bands - 1, t, r])
            first = int(max(min(np.ceil((-max_velocity - recorded) / span), 0), -_MOST_FOLDS))
            last = int(min(max(np.floor((max_velocity - recorded) / span), 0), _MOST_FOLDS))
            gate[m], count[m] = r, last - first + 1
            typical = _typical_speed(height[t, r], cos_el)
            for k in range(count[m]):
                velocity[m, k] = recorded + (first + k) * span
                speed = velocity[m, k] - centre[b, t, r]
                if dual[m]:
                    difference = velocity[m, k] - mean[n_bands - 1, t, r]
                    difference -= span_w * np.rint(difference / span_w)
                    own[m, k] = _mismatch_cost(difference, unlike[t, r], sin_el)
                    own[m, k] += np.log(1 + (speed / (1.8 * typical)) ** 2) + (speed / 40) ** 2
                else:  # One band: the lowest echo anchors the profile, and continuity does the rest.
                    own[m, k] = (0.5 if m == 0 else 1e-5) * (speed / typical) ** 2
            if m > 0:  # Across a gap, a shear of 5 m/s per km is ordinary.
                scale[m] = 1 / (1.5 + 5e-3 * cos_el * abs(height[t, r] - height[t, gate[m - 1]]))
            m += 1

        for k in range(shape[1]):
            if m > 0:
                up[0, k] = down[m - 1, k] = 0.0
        for i in range(1, m):
            below, above = count[i - 1], count[i]
            for k in range(below):
                carried[k] = up[i - 1, k] + own[i - 1, k]
            _relax(
                carried, velocity[i - 1, :below], velocity[i, :above], scale[i], dual[i] & dual[i - 1], up[i]
            )
            j = m - i
            below, above = count[j - 1], count[j]
            for k in range(above):
                carried[k] = down[j, k] + own[j, k]
            _relax(
                carried,
                velocity[j, :above],
                velocity[j - 1, :below],
                scale[j],
                dual[j] & dual[j - 1],
                down[j - 1],
            )

        for i in range(m):
            r, best, runner_up, choice = gate[i], np.inf, np.inf, 0
            for k in range(count[i]):
                total = up[i, k] + own[i, k] + down[i, k]
                if total < best:
                    best, runner_up, choice = total, best, k
                elif total < runner_up:
                    runner_up = total
            unsure[t, r] = runner_up - best < _SURE
            # A cloud's gates share their errors, so many slight leads do not add up to a sure one.
            for k in range(count[i] if dual[i] else 0):
                unsure[t, r] |= k != choice and abs(own[i, k] - own[i, choice]) < _SLIGHT
            chosen = velocity[i, choice]
            for b in range(n_bands):
                if not np.isnan(mean[b, t, r]):
                    fold = np.rint((chosen - mean[b, t, r]) / interval[b, t, r])
                    folds[b, t, r] = int(fold)
                    if abs(mean[b, t, r] + fold * interval[b, t, r] - chosen) > _DISAGREE:
                        unsure[t, r] = True
    return folds, unsure
