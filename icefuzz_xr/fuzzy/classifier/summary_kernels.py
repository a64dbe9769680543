"""Compiled loops over classified bins: the summary per gate, and agreement with neighbours."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...jit import kernel
from ..codes import AMBIGUOUS, UNCLASSIFIED


@kernel
def summarise(habit: Any, q: Any, q_gap: Any, start: Any, n_codes: int) -> tuple[Any, Any, Any, Any, Any]:
    """Give shares on (code - 1, gate), the commonest code, the count and the means of each gate's bins."""
    n_gates = start.size - 1
    share = np.full((n_codes - 1, n_gates), np.nan, np.float32)
    dominant, n_bins = np.zeros(n_gates, np.uint8), np.zeros(n_gates, np.int32)
    q_mean, q_gap_mean = np.full(n_gates, np.nan, np.float32), np.full(n_gates, np.nan, np.float32)
    counts = np.zeros(256, np.int32)
    for gate in range(n_gates):
        n, q_sum, gap_sum = 0, 0.0, 0.0
        for i in range(np.uint64(start[gate]), np.uint64(start[gate + 1])):
            if UNCLASSIFIED < habit[i] < n_codes:
                counts[habit[i]] += 1
                n += 1
                q_sum += q[i]
                gap_sum += q_gap[i]
        if n == 0:
            continue
        most = 0
        for code in range(1, n_codes):
            share[code - 1, gate] = counts[code] / n
            if counts[code] >= most:
                dominant[gate] = code if counts[code] > most else AMBIGUOUS
                most = counts[code]
            counts[code] = 0
        n_bins[gate], q_mean[gate], q_gap_mean[gate] = n, q_sum / n, gap_sum / n
    return share, dominant, n_bins, q_mean, q_gap_mean


@kernel
def agreement(habit: Any, start: Any, step: Any, seconds: Any, max_gap: float) -> Any:
    """Give each bin on (time, range, doppler) its neighbours' votes: for it less against it, over 26.

    Neighbours are the three bins nearest in velocity, in the bin's own gate and in the eight around it.
    """
    n_time, n_range, n_doppler = habit.shape
    votes = np.zeros(habit.shape, np.float32)
    for t in range(n_time):
        for r in range(n_range):
            for k in range(n_doppler):
                own = habit[t, r, k]
                if own <= AMBIGUOUS:
                    continue
                velocity = start[t, r] + k * step[t, r]
                net = -1  # The loops below meet the bin itself.
                for u in range(max(t - 1, 0), min(t + 2, n_time)):
                    for s in range(max(r - 1, 0), min(r + 2, n_range)):
                        centre = (
                            k if u == t and s == r else np.floor((velocity - start[u, s]) / step[u, s] + 0.5)
                        )
                        if not -1 <= centre <= n_doppler or abs(seconds[u] - seconds[t]) > max_gap:
                            continue
                        for j in range(max(int(centre) - 1, 0), min(int(centre) + 2, n_doppler)):
                            if habit[u, s, j] > AMBIGUOUS:
                                net += 1 if habit[u, s, j] == own else -1
                votes[t, r, k] = net / 26
    return votes
