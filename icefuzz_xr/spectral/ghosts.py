"""Take out the false echoes of an FMCW radar: speckles, and a curtain in W's first chirp. NumPy only.

Both are judged run by run of adjacent bins, so real cloud in the same gate stays. At a slant real echoes
cross the Nyquist edge all the time, so a place in the spectrum alone condemns nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..packed import Packed
from .occupied import Gates, Occupied

Numbers = NDArray[np.intp]

_FEWEST_BINS = 16  # A shorter spectrum has no edge to speak of.
_EDGE, _EDGE_SHARE = 1.5, 0.2  # m/s from the Nyquist velocity, and at most this share of the interval.
_NARROW, _NARROW_BINS = 0.4, 3  # m/s, or bins.
_LEAST_WIDTH = 0.06  # m/s: the standard deviation of the narrowest spectrum of weather.
_REACH = 2  # Gates, within which runs bear each other out.
_NEAR, _TOUCHING = 0.5, 0.15  # m/s between such runs.
_WEAK = 1e-2  # mm6 m-3: a curtain is below -20 dBZ.
_CLEARLY = 2.0  # Ka would have seen an echo of this many times its noise.
_FIRST_GATE, _ONLY_CHIRP = 1000.0, 1500.0  # m


def _first_chirp(gates: Gates) -> NDArray[np.bool_]:
    """Tell which gates are in W's first chirp; of spectra with one Doppler axis, the nearest."""
    ranges, axis = gates["range"], [gates[name][-1] for name in ("n_doppler", "velocity_step")]
    same = np.logical_and.accumulate(np.all([values == values[:, :1] for values in axis], axis=0), axis=1)
    return same & (~same[:, -1:] | (ranges < _ONLY_CHIRP)) & (ranges[:, :1] < _FIRST_GATE)


def remove(
    spectra: Sequence[Packed], at: Occupied, gates: Gates, threshold: NDArray[Any]
) -> tuple[list[Packed], NDArray[np.bool_]]:
    """Give the spectra without their ghosts, and the gates that had any."""
    # Under a higher SNR mask, the tip of a real echo would look like a speckle.
    bands = [_Runs(at, band, level) for band, level in enumerate(np.fmin(threshold, at.noise_h))]
    searched = at.take(gates["has_ghosts"]) & (at.n_doppler >= _FEWEST_BINS)
    cleaned, haunted = [], np.zeros(at.gate.size, bool)
    for band, (runs, packed) in enumerate(zip(bands, spectra, strict=True)):
        ghosts = _speckles(runs, bands[1 - band] if len(bands) == 2 else None, searched[band])
        if band == 1:
            inside = searched[band] & at.take(_first_chirp(gates))
            ghosts = np.union1d(ghosts, _curtain(runs, bands[0], at, inside))
        if ghosts.size:
            keep = np.ones(packed.index.size, bool)
            keep[runs.bins(ghosts)[1]] = False
            packed, haunted[runs.gate[ghosts]] = packed.select(keep), True
        cleaned.append(packed)
    return cleaned, at.spread(haunted, False, bool)


class _Runs:
    """One band's runs of adjacent bins above ``level``, in the order of the occupied gates."""

    def __init__(self, at: Occupied, band: int, level: NDArray[Any]) -> None:
        from . import ghost_kernels

        packed = at.spectra[band]
        self._hh, found = packed.values["spectrum_hh"], np.empty((packed.index.size, 3), np.int64)
        found = found[: ghost_kernels.find_runs(packed.start, packed.index, self._hh, level, found)]
        self.gate, self._begin, self.count = gate, _, _ = found.T.copy()

        n, low = at.n_doppler[band][gate], packed.index[self._begin]
        self.step, self.level = at.step[band][gate], level[gate]
        self.interval, self.half_width = n * self.step, self.count * self.step / 2
        self.velocity = at.start[band][gate] + (low - 0.5) * self.step + self.half_width
        self._place, self._n_range = at.gate[gate], at.shape[1]

        # An echo across the edge is one run in two parts.
        first = np.flatnonzero(low == 0)
        last = np.searchsorted(gate, gate[first], "right") - 1
        closes = (low[last] + self.count[last] == n[last]) & (last > first)
        first, last, self.whole = first[closes], last[closes], self.count.copy()
        self.whole[first] = self.whole[last] = self.count[first] + self.count[last]
        self.is_narrow = _is_narrow(self.whole, self.step)

    def bins(self, runs: Numbers) -> tuple[Numbers, Numbers]:
        """Give, for each bin of these runs, its run's position among them and its own among all bins."""
        return _ranges(self._begin[runs], self.count[runs])

    def power(self, runs: Numbers) -> NDArray[Any]:
        """Sum the runs' bins."""
        run, at = self.bins(runs)
        return np.bincount(run, self._hh[at], runs.size)

    def near(self, runs: Numbers, other: _Runs, slack: float) -> tuple[Numbers, Numbers]:
        """Pair these runs, by position, with those of ``other`` that are close in range and velocity."""
        place = self._place[runs]
        bottom = place - place % self._n_range
        first = np.searchsorted(other._place, np.maximum(place - _REACH, bottom))
        stop = np.searchsorted(other._place, np.minimum(place + _REACH + 1, bottom + self._n_range))
        position, theirs = _ranges(first, stop - first)
        mine = runs[position]
        intervals, velocities = (
            np.stack([getattr(self, name)[mine], getattr(other, name)[theirs]])
            for name in ("interval", "velocity")
        )
        # The run with the longer interval is taken to have folded once at most.
        longer = intervals == intervals.max(axis=0)
        once = velocities - longer * np.copysign(intervals, velocities)
        apart = [abs(_wrapped(a - b, intervals.min(axis=0))) for a, b in (velocities, once)]
        close = np.minimum(*apart) <= self.half_width[mine] + other.half_width[theirs] + slack
        return position[close], theirs[close]


def _speckles(runs: _Runs, other: _Runs | None, searched: NDArray[np.bool_]) -> Numbers:
    """Give the narrow runs at the Nyquist edge that nothing around them bears out."""
    narrow = np.flatnonzero(runs.is_narrow & searched[runs.gate])
    interval = runs.interval[narrow]
    from_edge = abs(_wrapped(runs.velocity[narrow] + interval / 2, interval))
    suspects = _apart_from(~runs.is_narrow, runs, narrow[from_edge <= np.fmin(_EDGE, _EDGE_SHARE * interval)])
    if not suspects.size:
        return suspects

    # A faint cloud shows only its tip: no sharper than weather can be, and alike from gate to gate.
    sharpest = np.exp(((runs.whole[suspects] + 0.5) * runs.step[suspects] / _LEAST_WIDTH) ** 2 / 8)
    is_blunt = ~(runs.power(suspects) / runs.count[suspects] > sharpest * runs.level[suspects])
    position, theirs = runs.near(suspects, runs, _TOUCHING)
    gates_alike = np.bincount(np.unique([position, runs.gate[theirs]], axis=1)[0], minlength=suspects.size)
    real = np.zeros(runs.gate.size, bool)
    bins_alike = np.bincount(position, runs.count[theirs], suspects.size)
    real[suspects] = is_blunt & ((gates_alike >= 3) | ~_is_narrow(bins_alike, runs.step[suspects]))

    if other is not None:  # An echo nearly as narrow there speaks for a run, if no better match is at hand.
        alone = np.delete(suspects, _with(~runs.is_narrow, runs.near(suspects, runs, np.inf)))
        real[alone[_with(other.half_width <= _NEAR, runs.near(alone, other, _NEAR))]] = True
    return _apart_from(real, runs, suspects)


def _curtain(w: _Runs, ka: _Runs, at: Occupied, inside: NDArray[np.bool_]) -> Numbers:
    """Give W's weak runs of which Ka shows nothing, at gates where it would have seen one of them."""
    runs = np.flatnonzero(inside[w.gate])
    runs = np.delete(runs, w.near(runs, ka, 2 * _NEAR)[0])
    if not runs.size:
        return runs
    gate, power = w.gate[runs], w.power(runs)
    at_ka = power / np.maximum(2 * w.half_width[runs] / at.step[0][gate], 1)
    missed = np.isin(gate, gate[at_ka >= _CLEARLY * _ka_noise(at)[gate]])
    return runs[missed & (np.bincount(gate, power)[gate] < _WEAK)]


def _ka_noise(at: Occupied) -> NDArray[Any]:
    """Give Ka's noise per bin. Compressed files have none where it sees nothing: there it follows W's."""
    profile = at.gate // at.shape[1]
    with np.errstate(all="ignore"):
        like_w = at.noise_h[1] * at.step[0] / at.step[1]
        ratio = np.log(at.noise_h[0] / like_w)
        known = np.isfinite(ratio)
        usual = np.bincount(profile, np.where(known, ratio, 0)) / np.bincount(profile, known)
    return np.where(at.noise_h[0] > 0, at.noise_h[0], like_w * np.exp(usual[profile]))


def _is_narrow(n_bins: NDArray[Any], step: NDArray[Any]) -> NDArray[np.bool_]:
    return (n_bins <= _NARROW_BINS) | (n_bins * step <= _NARROW)


def _apart_from(real: NDArray[np.bool_], runs: _Runs, suspects: Numbers) -> Numbers:
    return np.delete(suspects, _with(real, runs.near(suspects, runs, _NEAR)))


def _with(wanted: NDArray[np.bool_], pairs: tuple[Numbers, Numbers]) -> Numbers:
    return pairs[0][wanted[pairs[1]]]


def _ranges(first: Numbers, count: Numbers) -> tuple[Numbers, Numbers]:
    """Count on from each of ``first``. Give each number's origin, and the numbers."""
    origin = np.repeat(np.arange(first.size), count)
    return origin, np.arange(origin.size) + (first + count - count.cumsum())[origin]


def _wrapped(velocity: NDArray[Any], interval: NDArray[Any]) -> NDArray[Any]:
    return velocity - interval * np.rint(velocity / interval)
