"""Pairing the two bands' profiles in time and their gates in range, on those of Ka."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from . import coordinates

Numbers = NDArray[np.intp]

#: Partners are at most this share of the coarser spacing apart: a half, and some room for jitter.
_REACH = 0.55

#: Sampling interval [s] taken for a lone profile, and the longest one that is not a gap.
_LONE_INTERVAL, _LONGEST_INTERVAL = 4.0, 60.0

#: Beams at a greater angle [degree] to each other do not see the same volume.
_MAX_BEAM_ANGLE = 5.0


def nearest(wanted: NDArray[Any], available: NDArray[Any]) -> Numbers:
    """Number the nearest of the rising ``available`` values for each wanted one; the earlier of two."""
    right = np.minimum(np.searchsorted(available, wanted), available.size - 1)
    left = np.maximum(right - 1, 0)
    return np.where(abs(wanted - available[left]) <= abs(available[right] - wanted), left, right)


def sampling_interval(time: NDArray[np.datetime64]) -> float:
    """Give the usual time [s] between profiles."""
    steps = np.diff(np.unique(time)) / np.timedelta64(1, "s")
    return float(np.median(steps)) if steps.size else _LONE_INTERVAL


def time_reach(interval: float, max_time_offset: float | None) -> np.timedelta64:
    """Give how far a partner may be from a profile, by the sampling interval [s] or the user's limit [s]."""
    seconds = _REACH * min(interval, _LONGEST_INTERVAL) if max_time_offset is None else max_time_offset
    return np.timedelta64(round(min(seconds, 1e9) * 1e9), "ns")


def pair_times(
    ka: NDArray[np.datetime64], w: NDArray[np.datetime64], reach_ka: Any, reach_w: Any
) -> tuple[NDArray[np.datetime64], Numbers, Numbers]:
    """Give the common times, and each band's profile at them or -1.

    Each Ka profile gets the nearest W profile within the greater of their reaches, which are scalars or
    one per profile. A W profile with no Ka profile in reach keeps its own time.
    """

    def partners(own: Any, other: Any, own_reach: Any, other_reach: Any) -> Numbers:
        found = nearest(own, other)
        reach = np.maximum(own_reach, np.broadcast_to(other_reach, other.shape)[found])
        return np.where(abs(own - other[found]) <= reach, found, -1)

    of_ka = partners(ka, w, reach_ka, reach_w)
    unpaired = partners(w, ka, reach_w, reach_ka) < 0
    unpaired[of_ka[of_ka >= 0]] = False
    alone = np.flatnonzero(unpaired)
    time = np.concatenate([ka, w[alone]])
    order = np.argsort(time, kind="stable")
    return time[order], np.where(order < ka.size, order, -1), np.concatenate([of_ka, alone])[order]


def pair_gates(ka: NDArray[Any], w: NDArray[Any]) -> tuple[Numbers, Numbers]:
    """Give the nearest W gate for each Ka gate; and the same, with -1 where it is too far to be a partner."""
    found = nearest(ka, w)
    spacing_ka, spacing_w = (np.gradient(gates) if gates.size > 1 else np.ones(1) for gates in (ka, w))
    paired = abs(ka - w[found]) <= _REACH * np.maximum(spacing_ka, spacing_w[found])
    if not paired.any():
        raise InputError(
            f"The bands never overlap in range: Ka covers {ka[0]:g} to {ka[-1]:g} m and W {w[0]:g} to "
            f"{w[-1]:g} m. Check the units of 'range', or open each band alone."
        )
    return found, np.where(paired, found, -1)


def beams_apart(ka: tuple[Any, Any], w: tuple[Any, Any]) -> Any:
    """Tell where two beams, each an elevation and an azimuth [degree], do not see the same volume.

    An angle that only one band states is taken to hold for both.
    """
    (high_ka, around_ka), (high_w, around_w) = (coordinates.upright(*beam) for beam in (ka, w))
    first, second = (
        np.deg2rad(np.where(np.isnan(own), other, own))
        for own, other in ((high_ka, high_w), (high_w, high_ka))
    )
    turn = np.deg2rad(np.nan_to_num(around_ka - around_w))
    cosine = np.sin(first) * np.sin(second) + np.cos(first) * np.cos(second) * np.cos(turn)
    return cosine < np.cos(np.deg2rad(_MAX_BEAM_ANGLE + 0.01))  # Single precision must not part beams at 5°.


def apart_warning(time: NDArray[np.datetime64]) -> str:
    """Say that the W profiles at these times are left out."""
    return (
        f"Left out {time.size} W profile(s) from {span_text(time[0], time[-1])}, whose beam is over "
        f"{_MAX_BEAM_ANGLE:g}° from Ka's in elevation or azimuth. Open W alone to get them."
    )


def unknown_elevation(time: NDArray[np.datetime64], remedy: str) -> str:
    """Say that the profiles at these times state no elevation."""
    return (
        f"{time.size} profile(s) from {span_text(time[0], time[-1])} state no elevation, so they have no "
        f"heights and get no classes. State it in degrees, as {remedy}."
    )


def span_text(first: np.datetime64, last: np.datetime64) -> str:
    """Write a span of time to the second."""
    ends = dict.fromkeys(str(time.astype("datetime64[s]")).replace("T", " ") for time in (first, last))
    return " to ".join(ends)


def never_overlap(ka: NDArray[np.datetime64], w: NDArray[np.datetime64]) -> InputError:
    """Make the error for bands without a single pair of profiles."""
    return InputError(
        f"The bands never overlap in time: Ka covers {span_text(ka[0], ka[-1])} and W "
        f"{span_text(w[0], w[-1])}, and no two profiles are close enough to pair. Give both bands of the "
        "same period, raise max_time_offset, or open each band alone."
    )
