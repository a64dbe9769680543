"""What the two bands differ by on small ice, which scatters alike in both: in power and in velocity."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..calibration.plateau import MOST_SORTING, Plateau, find_plateau
from ..formulas import DIELECTRIC_RATIO_DB
from ..status import Status
from .finding import NO_SPECTRA, ONE_BAND, Finding, spread, unknown
from .processed import Array, Processed

_LEAST_PROFILES, _LEAST_SHARE = 3, 0.15
_SMALL_DB = 0.75  # A gate whose DSR is this near the plateau holds small particles alone.
_STRONG = 100.0  # Power over the noise of one bin, from which a mean velocity is good.
_VELOCITY_FLOOR, _WIDEST, _UNLIKE = 0.01, 0.5, 0.03  # m s-1


@dataclasses.dataclass(frozen=True)
class SmallIce:
    """The findings, each profile's plateau, and whether all of them lie above precipitation."""

    dsr_offset: Finding
    velocity_offset: Finding
    level: Array
    error: Array
    wet: bool = False
    #: The velocity [m s-1] that W reads above Ka, at each of these velocities of Ka.
    velocities: Array = dataclasses.field(default_factory=lambda: np.empty((2, 0)))

    def by_velocity(self) -> tuple[Array, Array]:
        """Give classes of Ka's velocity, and each one's median. Mispointing grows with the wind."""
        classes, which, count = np.unique(
            np.rint(2 * self.velocities[0]), return_inverse=True, return_counts=True
        )
        full = np.flatnonzero(count >= min(5, count.max(initial=0)))
        return classes[full] / 2, np.array([np.median(self.velocities[1][which == k]) for k in full])


def misalignment(runs: Sequence[Processed]) -> float:
    """Give roughly the velocity [m s-1] to take off W, if it is more than large particles could cause."""
    if len(runs[0].bands) < 2 or not runs[0].has_spectra:
        return 0.0
    apart = _of_alike_gates(runs)
    # W favours the slower particles, so the gates where it is least ahead are the truest.
    least = float(np.quantile(apart, 0.15)) if apart.size else 0.0
    return least if abs(least) > MOST_SORTING else 0.0


def find_offsets(runs: Sequence[Processed], moved: float) -> SmallIce:
    """Find both offsets in profiles whose W velocities were lowered by ``moved`` [m s-1]."""
    nothing = np.full(sum(run.time.size for run in runs), np.nan)
    if len(runs[0].bands) < 2 or not runs[0].has_spectra:
        why = unknown(ONE_BAND if len(runs[0].bands) < 2 else NO_SPECTRA)
        return SmallIce(why, why, nothing, nothing)
    plateaus = [_plateau(run, moved) for run in runs]
    level, error, shift = (
        np.concatenate([getattr(p, k) for p in plateaus]) for k in ("level", "error", "shift")
    )

    # Rain and a wet radome attenuate W by an amount of their own, and such profiles are not classified.
    wet = np.concatenate(
        [run.flagged(Status.PRECIPITATION | Status.ABOVE_MELTING_LAYER).any(1) for run in runs]
    )
    tried = np.isfinite(error)
    if (tried & ~wet).sum() >= min(_LEAST_PROFILES, level.size):
        tried &= ~wet
    used = tried & np.isfinite(level)
    if used.sum() < max(min(_LEAST_PROFILES, level.size), _LEAST_SHARE * tried.sum()):
        readings = np.concatenate([one.reading for one in plateaus])[tried]
        reason = "too few gates of ice are strong in both bands"
        if readings.size:
            reason = f"the slow edges read {np.median(readings):+.1f} dB, but large particles could give that"
        return SmallIce(unknown(reason), _despite_sorting(runs, moved, shift), nothing, nothing)

    level, error = np.where(used, level, np.nan), np.where(used, error, np.nan)
    # The error of a profile is mostly what its particles add, which no number of profiles averages out.
    dsr = Finding(
        np.median(level[used]), np.hypot(np.median(error[used]), spread(level[used]) / used.sum() ** 0.5)
    )
    levels = np.split(level, np.cumsum([run.time.size for run in runs])[:-1])
    velocities = np.concatenate([_of_small_gates(*pair) for pair in zip(runs, levels, strict=True)], axis=1)
    velocities[1] += moved
    alone = velocities.shape[1] >= 3 * used.sum()  # Otherwise small ice shows only beside large.
    apart, floor = (velocities[1], _VELOCITY_FLOOR) if alone else (shift[used], MOST_SORTING / 2)
    velocity = Finding(np.median(apart), np.hypot(floor, spread(apart) / used.sum() ** 0.5))
    return SmallIce(dsr, velocity, level, error, bool(wet[used].any()), velocities)


def _plateau(run: Processed, moved: float) -> Plateau:
    step, excess = run.recorded["velocity_step"][0], run.gates["dsr_excess"]
    return find_plateau(run.bins, run.gates["noise_h"], step, excess, run.may_be_ice, moved)


def _despite_sorting(runs: Sequence[Processed], moved: float, shifts: Array) -> Finding:
    """Without small ice it takes a shift of the whole spectrum, by more than large particles could cause."""
    apart, shifts = _of_alike_gates(runs) + moved, shifts[np.isfinite(shifts)]
    if apart.size and shifts.size:
        shift = np.median(shifts)
        if abs(np.median(apart) - shift) < MOST_SORTING and not -MOST_SORTING < shift < 3 * MOST_SORTING:
            return Finding(
                shift - MOST_SORTING / 2, np.hypot(MOST_SORTING, spread(shifts) / shifts.size**0.5)
            )
    return unknown("large particles part the bands' velocities too; it takes small ice that both see well")


def _of_alike_gates(runs: Sequence[Processed]) -> Array:
    """Give W's mean velocity less Ka's where their spectra are narrow, as of snow, and equally so."""
    apart = []
    for run in runs:
        ka, w = run.gates["spectral_width"]
        apart.append(_apart(run)[_strong(run) & (ka < _WIDEST) & (abs(ka - w) < _UNLIKE)])
    return np.concatenate(apart)


def _apart(run: Processed) -> Array:
    return run.gates["mean_velocity"][1] - run.gates["mean_velocity"][0]


def _strong(run: Processed) -> Array:
    weak = (10 ** (run.gates["ze"] / 10) < _STRONG * run.gates["noise_h"]).any(axis=0)
    return np.isfinite(run.gates["dwr"]) & run.may_be_ice & ~weak


def _of_small_gates(run: Processed, level: Array) -> Array:
    small = _strong(run) & (run.gates["dwr"] + DIELECTRIC_RATIO_DB - level[:, None] < _SMALL_DB)
    return np.array([run.gates["mean_velocity"][0][small], _apart(run)[small]], np.float64)
