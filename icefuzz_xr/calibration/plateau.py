"""The DSR that small particles show, profile by profile. NumPy only.

Small particles fall slowest and scatter alike in both bands, so the slow side of a spectrum reads the
radar's own offset. Large particles only ever add to it, so the gates that read lowest are taken. On a steep
flank a few cm/s between the bands are worth decibels. So the level is found in two ways, and the surer one
is taken: from the edge alone if its DSR is flat, and from the whole slow side with that shift fitted.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import formulas
from ..packed import Packed

Array = NDArray[Any]

#: A level that is less certain than this [dB] is not given.
MAX_ERROR_DB = 1.0

#: The DSR of large snowflakes levels off too, from about here upwards [dB].
SATURATED_DB = 4.0

#: The shift [m s-1] that large particles can cause on the slow side, since W favours the slower ones.
MOST_SORTING = 0.085

_BIN_SNR_DB, _PEAK_SNR_DB = 2.0, 10.0
_DYNAMIC_RANGE_DB = 35.0  # Further below the peak lie the skirts of the FFT's window.
_GENTLE = 18.0  # dB per m/s. The slow side ends a little beyond the first bin that rises less steeply.
_BEYOND = 0.2  # m/s
_SLOPE_REACH = 0.11  # m/s on either side of a bin
_JITTER = 0.03  # m/s by which the bands' flanks differ at random; steep bins count for less.
_SHOULDER_DB = 12.0  # A slow side that levels off this far below the peak is a population of its own.
_SORTING = 0.015  # m/s of shift that even small particles cause.
_DB_PER_SORTING = 70.0  # DSR per m/s of such a shift.
_EDGE = 0.4  # m/s
_TILT_REACH = 0.7  # m/s over which a tilted DSR would go on falling.
_CORE_DB = 6.0
_CONTRAST_DB = 4.5  # A reading this far below the profile's highest is not that of its large particles.
_FULL_SPAN_DB = 7.5  # Snow spans little more, so one this far below leaves little room for a DSR of its own.
_ROOM_DB = 0.7
_ALIKE_DB = 0.15
_LEAST_GATES = 3
_FLOOR_DB = 0.25


@dataclasses.dataclass(frozen=True)
class Plateau:
    """What each profile's smallest particles show. All is NaN where too few spectra have both bands.

    Attributes
    ----------
    reading, error
        Their DSR and its uncertainty [dB], whether or not they can be trusted to be small.
    shift
        The velocity [m s-1] that W reads above Ka on the slow side of their spectra.
    """

    reading: Array
    error: Array
    shift: Array

    @property
    def level(self) -> Array:
        """The DSR offset [dB]; NaN where the profile shows no plateau."""
        return np.where(self.error <= MAX_ERROR_DB, self.reading, np.nan)


@dataclasses.dataclass(frozen=True)
class Flanks:
    """The bins that both bands see well, from each gate's slow edge inwards.

    Attributes
    ----------
    shape, gate
        The sizes of (time, range), and each bin's flat index there.
    inward
        Velocity from the slow edge [m s-1].
    dsr, depth
        DSR, and the bands' mean power below the gate's peak [dB].
    slope
        Rise of that power inwards [dB per m s-1].
    slow
        Whether the bin is on the slow side.
    """

    shape: tuple[int, ...]
    gate: Array
    inward: Array
    dsr: Array
    depth: Array
    slope: Array
    slow: Array


def flanks(bins: Packed, noise: Array, step: Array, excess: Array, usable: Array) -> Flanks:
    """Pick and describe the bins that the plateau is found from. See :func:`find_plateau`."""
    n_gates = bins.start.size - 1
    gate = np.repeat(np.arange(n_gates), np.diff(bins.start))
    hh = bins.values["spectrum_hh"]
    power = formulas.ratio_db(hh).astype(np.float64)
    snr = power - formulas.ratio_db(np.broadcast_to(noise, (2, *bins.shape)).reshape(2, -1))[:, gate]
    snr = np.where(np.isnan(snr), np.inf, snr).min(axis=0)  # Where the noise is unknown, all passes.
    mean = power.mean(axis=0)
    usable = np.broadcast_to(usable & np.isfinite(excess), bins.shape)
    keep = np.isfinite(mean) & (snr >= _BIN_SNR_DB) & usable.ravel()[gate]
    peak, clearest = (_greatest(values[keep], gate[keep], n_gates) for values in (mean, snr))
    keep &= (clearest[gate] >= _PEAK_SNR_DB) & (mean > peak[gate] - _DYNAMIC_RANGE_DB)
    keep &= np.bincount(gate[keep], minlength=n_gates)[gate] >= 3

    kept = np.flatnonzero(keep)[::-1]  # Slow particles have the highest velocities.
    gate, mean, at = gate[kept], mean[kept], np.arange(kept.size)
    width = np.broadcast_to(step, bins.shape).ravel()[gate].astype(np.float64)
    first, last = (_greatest(sign * at, gate, n_gates)[gate].astype(np.int64) * sign for sign in (-1, 1))
    inward = (bins.index[kept[first]] - bins.index[kept]) * width
    reach = np.ceil(_SLOPE_REACH / width).astype(np.int64)
    before, after = np.maximum(at - reach, first), np.minimum(at + reach, last)
    slope = (mean[after] - mean[before]) / (inward[after] - inward[before])
    gentle = (slope < _GENTLE) | (at == last)
    levels_off = -_greatest(-inward[gentle], gate[gentle], n_gates)
    dsr = formulas.dsr(*hh[:, kept]) - np.broadcast_to(excess, bins.shape).ravel()[gate]
    slow = inward <= levels_off[gate] + _BEYOND
    return Flanks(bins.shape, gate, inward, dsr, peak[gate] - mean, slope, slow)


def find_plateau(
    bins: Packed, noise: Array, step: Array, excess: Array, usable: Array, moved: float = 0.0
) -> Plateau:
    """Find the DSR of each profile's smallest particles. No profile depends on another.

    Parameters
    ----------
    bins
        On (time, range), with ``spectrum_hh`` on (band, bin): dealiased, and W averaged onto Ka's bins.
    noise
        Per bin, on (band, time, range); NaN where unknown.
    step, excess, usable
        On (time, range): the width of a bin [m s-1], the part of DSR that is known already [dB], and the
        gates that may hold ice.
    moved
        A velocity [m s-1] that was taken off W to line the bands up. It counts towards the shift.
    """
    found = flanks(bins, noise, step, excess, usable)
    with np.errstate(all="ignore"):
        core = _Window(found, found.depth < _CORE_DB)
        at_peaks = core.nearby(core.total(found.dsr)) / core.nearby(core.count)
        highest = np.fmax.reduce(at_peaks, axis=1, initial=-np.inf)
        plain = _Window(found, found.slow).mean(found.depth) < _SHOULDER_DB
        edge, side = _flat_edge(found, highest, plain), _shifted_side(found, highest, plain, moved)
    # An edge that was lined up beforehand is flat whatever it holds.
    better = (edge.error <= np.fmin(side.error, MAX_ERROR_DB)) & (moved == 0)
    return Plateau(
        np.where(better, edge.reading, side.reading),
        np.where(better, edge.error, side.error),
        np.where(better, edge.shift, side.shift),
    )


class _Window:
    """Weighted sums, on (time, range), over some of each gate's bins."""

    def __init__(self, found: Flanks, where: Array) -> None:
        self._found, self._weight = found, where / (1 + (_JITTER * found.slope) ** 2)
        self.count = self.total(1.0)
        self.n_gates = (self.count > 0).sum(axis=1)

    def total(self, values: Array | float) -> Array:
        shape = self._found.shape
        return np.bincount(self._found.gate, self._weight * values, np.prod(shape)).reshape(shape)

    def mean(self, values: Array) -> Array:
        return np.nan_to_num(self.total(values) / self.count)

    def covariation(self, a: Array, b: Array) -> Array:
        return self.total(a * b) - self.count * self.mean(a) * self.mean(b)

    def nearby(self, values: Array) -> Array:
        """Sum over two to five gates on either side: more in a deeper cloud."""
        reach, gate = np.clip(self.n_gates[:, None] // 8, 2, 5), np.arange(values.shape[1])
        totals = np.pad(values.cumsum(axis=1), [(0, 0), (1, 0)])
        low, high = (np.clip(gate + side, 0, gate.size) for side in (-reach, reach + 1))
        return np.take_along_axis(totals, high, axis=1) - np.take_along_axis(totals, low, axis=1)


class _Lowest:
    """Each profile's gates whose ``level`` is about its lowest, and what they read together.

    ``plain`` tells the gates whose slow side is a mere flank, and no shoulder.
    """

    def __init__(self, window: _Window, level: Array, trust: Array, plain: Array) -> None:
        smooth = np.where(trust > 0, window.nearby(trust * level) / window.nearby(trust), np.nan)
        # The lowest of many noisy levels is too low, so each stands at the top of its noise.
        pairs = 1 / (1 / trust[:, 1:] + 1 / trust[:, :-1])
        noise = (pairs * np.diff(level) ** 2).sum(axis=1) / np.maximum((pairs > 0).sum(axis=1), 1)
        at_most = smooth + 3 * np.sqrt(noise[:, None] / window.nearby(trust))
        self._gates = smooth <= np.fmin.reduce(at_most, axis=1, keepdims=True, initial=np.inf) + _ALIKE_DB
        self.n = self._gates.sum(axis=1)
        self.share = self.n / window.n_gates
        self.reading = np.where(self.n >= _LEAST_GATES, self.ratio(trust * level, trust), np.nan)
        self.scatter = np.sqrt(self.ratio(trust * (level - self.reading[:, None]) ** 2, trust) / (self.n - 1))
        self.plain_share = self.ratio(plain * trust, trust)
        # A shoulder of small particles reads the same in every gate that has one.
        shoulders = (~plain * trust * level).sum(axis=1) / (~plain * trust).sum(axis=1)
        self._uneven = (1 - self.plain_share) * np.fmax(shoulders - self.reading, 0)

    def total(self, values: Array) -> Array:
        return (values * self._gates).sum(axis=1)

    def ratio(self, above: Array, below: Array) -> Array:
        return self.total(above) / self.total(below)

    def plateau(self, bias: Array, proven: Array, shift: Array) -> Plateau:
        """Give the result. A high reading may be all bias, unless it is ``proven`` to be of small ice."""
        bias = np.where((self.reading > SATURATED_DB) & ~proven, np.maximum(self.reading, bias), bias)
        # Where few gates read alike, DSR is still falling with the particles' size, and ends a little lower.
        unsettled = (1 - self.share) * _FLOOR_DB
        error = np.sqrt(_FLOOR_DB**2 + self.scatter**2 + unsettled**2 + (bias + self._uneven) ** 2)
        return Plateau(self.reading - unsettled, error, np.where(np.isnan(error), np.nan, shift))


def _flat_edge(found: Flanks, highest: Array, plain: Array) -> Plateau:
    """Take the outermost bins as they are. Both a shift and large particles would tilt their DSR."""
    edge = _Window(found, found.inward <= _EDGE)
    lowest = _Lowest(edge, edge.mean(found.dsr), edge.count, plain)
    spread = edge.covariation(found.inward, found.inward)
    tilt = lowest.ratio(edge.covariation(found.inward, found.dsr), spread)
    tilt_error = lowest.scatter * np.sqrt(lowest.ratio(edge.count, spread))
    shift = -lowest.ratio(*(edge.covariation(found.slope, x) for x in (found.dsr, found.slope)))
    proven = highest - lowest.reading > _CONTRAST_DB
    return lowest.plateau(_TILT_REACH * np.hypot(tilt, tilt_error), proven, shift)


def _shifted_side(found: Flanks, highest: Array, plain: Array, moved: float) -> Plateau:
    """Fit the slow side as DSR = level - shift * slope, with one shift for a few neighbouring gates."""
    side, fast = _Window(found, found.slow), _Window(found, ~found.slow)
    lean, spread = -side.covariation(found.slope, found.dsr), side.covariation(found.slope, found.slope)
    local = np.nan_to_num(side.nearby(lean) / side.nearby(spread), posinf=0, neginf=0)
    slope = side.mean(found.slope)
    level = side.mean(found.dsr) + slope * local
    trust = 1 / (1 / side.count + (_JITTER * slope) ** 2)
    lowest = _Lowest(side, level - slope * np.clip(local, 0, _SORTING), trust, plain)
    shift, contrast = moved + lowest.ratio(lean, spread), highest - lowest.reading > _CONTRAST_DB

    # Where the slow side is no shoulder, larger particles reach into it. They show as a DSR that rises on
    # the fast side, and as a shift, which is mispointing only if it is too large or many gates read alike.
    beyond = fast.total(found.dsr) + local * fast.total(found.slope) - level * fast.count
    rise = np.nan_to_num(lowest.ratio(plain * beyond, plain * fast.count))
    by_size = (shift < MOST_SORTING) & ~(contrast & (lowest.share > 1 / 3))
    doubt = by_size * np.clip(_DB_PER_SORTING * shift, 0, np.maximum(lowest.reading, 0))
    doubt = np.where(highest - lowest.reading > _FULL_SPAN_DB, np.minimum(doubt, _ROOM_DB), doubt)
    shift_error = np.hypot(lowest.scatter * np.sqrt(lowest.ratio(side.count, spread)), 0.12 * (shift - moved))
    carried = shift_error * lowest.ratio(trust * slope, trust)
    bias = np.hypot(lowest.plain_share * np.maximum(0.4 * rise, doubt), carried)
    return lowest.plateau(bias, contrast & ((lowest.plain_share < 0.5) | (abs(shift) < _SORTING)), shift)


def _greatest(values: Array, gate: Array, n_gates: int) -> Array:
    out = np.full(n_gates, -np.inf)
    np.maximum.at(out, gate, values.astype(np.float64))
    return out
