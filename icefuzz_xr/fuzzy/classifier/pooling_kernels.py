"""The loops of pooling: follow the shear through a profile, and sum over a window of range and velocity."""

from __future__ import annotations

import numpy as np
from numpy import float32, uint64
from numpy.typing import NDArray

from ...jit import inlined, inner, kernel

F4 = NDArray[np.float32]
F8 = NDArray[np.float64]
I4 = NDArray[np.int32]
I8 = NDArray[np.int64]


@kernel
def covariance(root_zdr: F4, re: F4, im: F4, worth: F4, half_snr: float32, out: F4, most: F4) -> None:
    """Fill ``out`` with H, V, Re, Im and the squared noise, at each bin's ``worth``, or 0 where unknown.

    ``most`` is raised to the worth of the known bins.
    """
    hh, vv, cross_re, cross_im, noise_squared = out[0], out[1], out[2], out[3], out[4]
    zero = float32(0)
    for k in range(worth.size):
        weight, root, noise = worth[k], root_zdr[k], (float32(1) - worth[k]) / half_snr  # Weight over SNR.
        known = root + float32(1) / root < np.inf
        hh[k], vv[k] = (weight * root, weight / root) if known else (zero, zero)
        noise_squared[k] = noise * noise if known else zero
    for k in range(worth.size):
        weight = worth[k] if hh[k] > 0 else zero
        known = (weight > 0) & (abs(re[k] + im[k]) < np.inf)
        cross_re[k], cross_im[k] = (weight * re[k], weight * im[k]) if known else (zero, zero)
        most[k] = max(most[k], weight)


@inner
def _median(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@kernel
def remove_shear(start: I8, index: I4, weight: F4, step: F8, first: F8) -> None:
    """Take out of ``first`` (profile, gate) how far the spectra have moved since the first gate.

    Each move is that of the echo's mean velocity. The median of it and the two beside it leaves out the jump
    where another population begins.
    """
    n_profiles, n_gates = first.shape
    for profile in range(n_profiles):
        last = before = own = np.nan
        moved = 0.0
        for gate in range(n_gates + 1):  # A gate is settled once the move to the next one is known.
            total, moment, mean = 0.0, 0.0, np.nan
            if gate < n_gates:
                for at in range(
                    uint64(start[profile * n_gates + gate]), uint64(start[profile * n_gates + gate + 1])
                ):
                    total, moment = total + weight[at], moment + weight[at] * index[at]
                mean = first[profile, gate] + step[profile, gate] * moment / total
            after = mean - last
            if not np.isnan(own):
                moved += _median(own if np.isnan(before) else before, own, own if np.isnan(after) else after)
            if gate:
                first[profile, gate - 1] -= moved
            last, before, own = mean, own, after


@kernel
def edge_mean(values: F4, weight: F4, start: I8, depth: F8, from_last: bool, out: F4) -> None:
    """Fill ``out`` with each gate's mean over its first or last bins, until they weigh ``depth``."""
    for gate in range(depth.size):
        used, total = 0.0, 0.0
        for k in range(start[gate + 1] - start[gate]):
            at = uint64(start[gate + 1] - 1 - k if from_last else start[gate] + k)
            if not np.isnan(values[at]):
                share = min(weight[at], depth[gate] - used)
                used, total = used + share, total + share * values[at]
                if used >= depth[gate]:
                    break
        out[gate] = np.float64(total) / used


@kernel
def change_onward(values: F4, start: I8, index: I4, reach: F8, out: F4) -> None:
    """Fill ``out`` with the first known value up to ``reach`` bins before each bin, less the bin's own."""
    for gate in range(reach.size):
        first = uint64(start[gate])
        for at in range(first, uint64(start[gate + 1])):
            while first < at and (index[at] - index[first] > reach[gate] or np.isnan(values[first])):
                first += uint64(1)
            out[at] = values[first] - values[at]


@inlined
def _add(target: F4, to: int, source: F4, at: int, count: int, weight: float) -> None:
    """Add ``count`` numbers of ``source``, times ``weight``, to ``target``."""
    to_, at_, factor = uint64(to), uint64(at), float32(weight)
    for k in range(uint64(max(count, 0))):
        target[to_ + k] += factor * source[at_ + k]


@inner
def _covered(distance: float, width: float, window: float) -> float:
    """Give the share of a bin or gate, ``distance`` from the window's centre, that lies in the window."""
    return min((window / 2 - distance) / width + 0.5, 1.0)


@kernel
def window_sums(
    values: F4, start: I8, index: I4, first: F8, step: F8, range_m: F8, length_m: float, width: float, out: F4
) -> None:
    """Sum ``values`` (quantity, bin) over ``length_m`` of range and ``width`` of velocity around each bin.

    Bin ``index`` of a gate lies at ``first + index * step``; both are on (profile, gate). The bins of each
    gate are spread over a strip without gaps, on (bin, quantity), so that a neighbour is added in one sweep.
    """
    n, (n_profiles, n_gates) = len(values), first.shape
    low, size, place = (
        np.zeros(n_gates, np.int64),
        np.zeros(n_gates, np.int64),
        np.zeros(n_gates + 1, np.int64),
    )
    for profile in range(n_profiles):
        begin, origin, pitch = start[profile * n_gates :], first[profile], step[profile]
        longest = 0
        for gate in range(n_gates):
            size[gate] = 0
            if begin[gate + 1] > begin[gate]:
                margin = int(width / 2 / pitch[gate] + 0.5)
                low[gate] = index[begin[gate]] - margin
                size[gate] = index[begin[gate + 1] - 1] + margin + 1 - low[gate]
            place[gate + 1], longest = place[gate] + n * size[gate], max(longest, n * size[gate])
        strips, strip = np.zeros(place[n_gates], float32), np.empty(longest, float32)

        for gate in range(n_gates):  # Along velocity.
            if size[gate]:
                for k in range(n * size[gate]):
                    strip[k] = 0
                for at in range(uint64(begin[gate]), uint64(begin[gate + 1])):
                    to = uint64(n * (index[at] - low[gate]))
                    for k in range(uint64(n)):
                        strip[to + k] = values[k, at]
                margin = index[begin[gate]] - low[gate]
                for shift in range(-margin, margin + 1):
                    share = _covered(abs(shift) * pitch[gate], pitch[gate], width) if shift else 1.0
                    _add(
                        strips,
                        place[gate] + n * (margin + shift),
                        strip,
                        n * margin,
                        n * (size[gate] - 2 * margin),
                        share,
                    )

        for gate in range(n_gates):  # Along range.
            if size[gate] == 0:
                continue
            for k in range(uint64(n * size[gate])):
                strip[k] = strips[uint64(place[gate]) + k]
            for side in (-1, 1):
                for other in range(gate + side, n_gates if side > 0 else -1, side):
                    spacing = abs(range_m[other] - range_m[other - side])
                    share = _covered(abs(range_m[other] - range_m[gate]), spacing, length_m)
                    if not share > 0:
                        break
                    if size[other] == 0:
                        continue
                    # Bin j of this strip lies at bin zero + j * ratio of the other.
                    zero = (origin[gate] + low[gate] * pitch[gate] - origin[other]) / pitch[other] - low[
                        other
                    ]
                    ratio = pitch[gate] / pitch[other]
                    run = size[gate] if ratio == 1 else 1
                    for j in range(0, size[gate], run):
                        theirs = int(np.floor(zero + j * ratio + 0.5))
                        skip = max(-theirs, 0)
                        count = min(run, size[other] - theirs) - skip
                        _add(
                            strip,
                            n * (j + skip),
                            strips,
                            place[other] + n * (theirs + skip),
                            n * count,
                            share,
                        )
            for at in range(uint64(begin[gate]), uint64(begin[gate + 1])):
                to = uint64(n * (index[at] - low[gate]))
                for k in range(uint64(n)):
                    out[k, at] = strip[to + k]
