"""The sign and the offset of the differential phase, from how it builds up along the beam.

Flat-lying ice delays H more than V, so the phase must rise with range, in proportion to the frequency. Large
particles add a phase of their own. That is least on the slow side of a spectrum, and far less at Ka than at
W, so a drift counts for less where the two sides, or the two bands, disagree about it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..bands import FREQUENCY_GHZ
from ..status import Status
from .finding import NO_POLARIMETRY, Finding, chance, spread, unknown
from .processed import Array, Processed

SEGMENT_M = 300.0

#: The phase [degree] of small particles, and of the radar itself, can change this much through a cloud.
_OWN_PHASE = {"Ka": 0.5, "W": 1.5}
_SNR_DB, _LEAST_RHO_HV, _LEAST_BINS = 5.0, 0.85, 3
_STEEPEST = 75.0  # Seen from below, ice has no preferred direction.
_LEAST_STEPS, _SIGMAS = 3, 3.0
_RAIN_ZDR = 10 ** (0.5 / 10)  # At W, rain stays below this ratio.


@dataclasses.dataclass(frozen=True)
class Phase:
    """A band's findings, its ``drift`` [degree km-1], and the phase that has built up by each segment."""

    sign: Finding
    drift: Finding
    offset: Finding
    built_up: Array


@dataclasses.dataclass(frozen=True)
class _Steps:
    """From each segment of range to the next: the mean change of phase on the slow and the fast side.

    ``variance`` is that of this mean [degree2], and ``path_km`` the length of all steps of a typical profile.
    """

    slow: Array
    fast: Array
    variance: Array
    km: Array
    count: Array
    path_km: float


def find_phases(runs: Sequence[Processed], snr_min: float) -> list[Phase]:
    """Give each band's findings."""
    bands = runs[0].bands
    size = int(max(run.range[-1] for run in runs) // SEGMENT_M) + 1
    sides = [[_sides(run, b, max(snr_min, _SNR_DB), size) for run in runs] for b in range(len(bands))]
    steps = [_steps(runs, own) for own in sides]
    out = []
    for b, band in enumerate(bands):
        sign, drift = _drift(band, steps[b], steps[1 - b] if len(bands) == 2 else None, runs[0].has_spectra)
        if not any(np.isfinite(run.bins.values["cross_im"][b]).any() for run in runs):
            sign = drift = offset = unknown(NO_POLARIMETRY)
        else:
            offset = _offset(band, runs, [own[0] for own in sides[b]], drift)
        built_up = np.where(steps[b].count > 0, np.nancumsum(steps[b].slow), np.nan)
        out.append(Phase(sign, drift, offset, built_up))
    return out


def _sides(run: Processed, band: int, snr_min: float, size: int) -> tuple[Array, Array, Array]:
    """Give unit phasors on (slow or fast side, time, segment), and each segment's mean range and chirp."""
    hh, vv, re, im = run.covariance(band, snr_min)
    n_time, n_range = run.bins.shape
    counted = np.append(0, np.cumsum(hh > 0))
    first, count = counted[run.bins.start[:-1]], np.diff(counted[run.bins.start])
    place = (counted[1:] - 0.5 - first[run.gate]) / np.maximum(count[run.gate], 1)

    usable = np.ones(run.bins.shape, bool)
    if run.bands[band] == "W":  # Raindrops are about as large as its wavelength, and turn the phase back.
        unsure = run.flagged(Status.PRECIPITATION) & np.isnan(run.gates["temperature"])
        usable = run.may_be_ice & ~(unsure & ~(10 ** (run.gates["bulk_zdr"][band] / 10) > _RAIN_ZDR))
    usable &= ~(run.gates["bulk_rho_hv"][band] < _LEAST_RHO_HV)

    # Each chirp has a phase of its own, so a segment keeps to the chirp of its first gate.
    segment = (run.range // SEGMENT_M).astype(np.int64)
    step = run.recorded["velocity_step"][band, 0] * run.recorded["n_doppler"][band, 0]
    chirp = np.cumsum(np.append(0, step[1:] != step[:-1]))
    chirps = np.full(size, -1)
    chirps[segment[::-1]] = chirp[::-1]
    usable &= chirp == chirps[segment]

    good = (hh > 0) & (vv > 0) & usable.ravel()[run.gate]
    cell = (run.gate // n_range * size + segment[run.gate % n_range])[good]
    phasor = (re - 1j * im)[good] / np.sqrt(hh[good] * vv[good])

    def total(weights: Array) -> Array:
        return np.bincount(cell, weights, n_time * size).reshape(n_time, size)

    n_bins = total(np.ones(cell.size))
    with np.errstate(all="ignore"):
        halves = place[good] >= 0.5, place[good] <= 0.5
        sums = np.array([total(phasor.real * half) + 1j * total(phasor.imag * half) for half in halves])
        sums = np.where(n_bins >= (_LEAST_BINS if run.has_spectra else 1), sums / abs(sums), np.nan)
        return sums, total(run.range[run.gate[good] % n_range]) / n_bins, chirps


def _steps(runs: Sequence[Processed], sides: Sequence[tuple[Array, Array, Array]]) -> _Steps:
    turns, lengths = [], []
    for run, (phasor, ranges, chirps) in zip(runs, sides, strict=True):
        there = np.flatnonzero(chirps >= 0)
        turn, length = np.full(phasor.shape, np.nan, complex), np.full(ranges.shape, np.nan)
        before, after = there[:-1], there[1:]
        before, after = (ends[chirps[before] == chirps[after]] for ends in (before, after))
        turn[..., after] = phasor[..., after] * phasor[..., before].conj()
        length[:, after] = (ranges[:, after] - ranges[:, before]) / 1e3
        turn[:, run.gates["elevation"] > _STEEPEST] = np.nan
        turns.append(turn)
        lengths.append(length)
    turn, length = np.concatenate(turns, axis=1), np.concatenate(lengths)
    known = np.isfinite(turn).all(axis=0)
    count = known.sum(axis=0)
    mean = np.where(known, turn, 0).sum(axis=1) / np.maximum(count, 1)
    slow, fast = np.where(count > 0, np.angle(mean, deg=True), np.nan)
    variance = (2 * (1 - abs(mean))).mean(axis=0) * np.degrees(1) ** 2 / np.maximum(count - 1, 1)
    length = np.where(known, length, 0)
    path_km = length.sum() / max(known.any(axis=1).sum(), 1)
    return _Steps(slow, fast, variance, length.sum(axis=0) / np.maximum(count, 1), count, path_km)


def _drift(band: str, steps: _Steps, other: _Steps | None, has_spectra: bool) -> tuple[Finding, Finding]:
    """Give the sign and the drift."""
    known = steps.count > 0
    if known.sum() < _LEAST_STEPS:
        why = unknown("it takes a slant beam through more than a kilometre of ice")
        return why, why
    own = _OWN_PHASE[band] * (1 if has_spectra else 2)
    slow, tilt, km = steps.slow[known], (steps.fast - steps.slow)[known], steps.km[known]
    # What the other band implies for this one, if it is all propagation. Its own sign may be wrong.
    implied = np.full(slow.size, np.nan) if other is None else other.slow[known]
    implied = implied * FREQUENCY_GHZ[band] / FREQUENCY_GHZ["W" if band == "Ka" else "Ka"]
    paired = np.isfinite(implied)
    beyond = np.fmax(abs(slow) - abs(implied), 0)

    weight = steps.count[known] / (1 + (tilt**2 + beyond**2 + _SIGMAS**2 * steps.variance[known]) / own**2)
    length = weight @ km
    drift = weight @ slow / length
    here, there = (abs(weight[paired] @ values[paired]) / length for values in (slow, implied))
    denied, agreed = max(here - there, 0), min(min(here, there) / max(abs(drift), 1e-9), 1)

    # Ice that turns the phase in one layer only is no error, but a step that one band alone shows may be.
    left = slow - drift * km
    left = weight * np.where(paired & (drift * slow > 0), np.clip(left, -beyond, beyond), left)
    # Noise in a segment enters two steps with opposite signs, and mostly cancels.
    variance = max(left @ left + 2 * left[1:] @ left[:-1], left @ left / 3) * slow.size / (slow.size - 1)
    path_km = steps.path_km * length / (steps.count[known] @ km) / (weight / steps.count[known]).max()
    by_particles = np.hypot(weight @ tilt / length, own / path_km) * (1 - 0.6 * agreed)
    errors = variance**0.5 / length, denied / 2, by_particles
    found = Finding(drift, error := float(np.linalg.norm(errors)))
    if abs(drift) < _SIGMAS * error:
        reason = f"the phase drifts by {drift:+.1f} ± {error:.1f}°/km; it takes deeper or denser oriented ice"
        return unknown(reason), found
    return Finding(np.sign(drift), chance(abs(drift) / error)), found


def _offset(band: str, runs: Sequence[Processed], phasors: Sequence[Array], drift: Finding) -> Finding:
    """Give the phase at the cloud's base, before any has built up."""
    lowest = []
    for run, phasor in zip(runs, phasors, strict=True):
        known = np.isfinite(phasor[0] * phasor[1])
        # An echo in the first gate may have begun before it.
        cut = np.isfinite(run.gates["ze"][:, :, 0]).any(axis=0) & (run.range[0] > SEGMENT_M)
        rows = np.flatnonzero(known.any(axis=1) & ~cut & ~run.flagged(Status.PRECIPITATION).any(axis=1))
        lowest.append(phasor[:, rows, known.argmax(axis=1)[rows]])
    slow, fast = np.concatenate(lowest, axis=1)
    if slow.size < min(3, sum(run.time.size for run in runs)):
        return unknown("it takes the base of a cloud that does not precipitate")
    middle = slow.sum()
    around = np.angle(slow / middle, deg=True)
    built_up = np.nan_to_num(drift.value) * SEGMENT_M / 2e3
    tilt = np.angle((fast * slow.conj()).sum(), deg=True)
    error = np.sqrt((2 * _OWN_PHASE[band]) ** 2 + tilt**2 + built_up**2 + spread(around) ** 2 / slow.size)
    return Finding(np.angle(middle, deg=True) + np.median(around) - built_up, error)
