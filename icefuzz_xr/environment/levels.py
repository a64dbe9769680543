"""Profiles along height. The last axis is height, and nothing is extrapolated."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .thermo import Array

#: Heights [m] for sources whose own levels move with time or are too many.
STANDARD_LEVELS = np.concatenate(
    [np.arange(0, 1000, 25.0), np.arange(1000, 12000, 100.0), np.arange(12000, 20001, 500.0)]
)

#: The lowest level stands for the air this far [m] below it.
SURFACE_LAYER_M = 100.0

MAX_LEVELS = 600


def common_levels(heights: Iterable[Array]) -> Array:
    """Give every level of several profiles, or the standard levels if that would be too many."""
    union = np.unique(np.concatenate(list(heights)))
    return union if union.size <= MAX_LEVELS else STANDARD_LEVELS


def bracket(height: Array, target: Array) -> tuple[Array, Array, Array]:
    """Give the levels below and above each target, and the upper one's weight: NaN outside the profile.

    A target on a level gets that level twice, so a missing neighbour does not spoil it.
    """
    position = np.interp(target, height, np.arange(height.size, dtype=float), left=0.0)
    known = (target >= height[0] - SURFACE_LAYER_M) & (target <= height[-1] + 1e-3)
    lower = np.where(known, position, 0).astype(np.intp)
    weight = np.where(known, position - lower, np.nan).astype(np.float32)
    return lower, lower + (weight > 0), weight


def regrid(values: Array, height: Array, target: Array, name: str = "") -> Array:
    """Put profiles that share their levels on other levels: linearly, but for the two names below."""
    if np.array_equal(height, target):
        return values
    lower, upper, weight = bracket(height, target)
    if name == "ice_mask":
        return np.where(np.isnan(weight), np.nan, values[..., np.where(weight > 0.5, upper, lower)])
    below = values[..., lower]
    if name == "pressure":
        with np.errstate(all="ignore"):
            return np.where(np.isnan(weight), np.nan, below * (values[..., upper] / below) ** weight)
    return below + weight * (values[..., upper] - below)


def regrid_each(values: Array, heights: Array, target: Array, name: str = "") -> Array:
    """Put profiles, each with its own levels in any order, on common levels. Holes inside are bridged."""
    out = np.full((len(values), target.size), np.nan, np.float32)
    for row, (value, height) in enumerate(zip(values, np.broadcast_to(heights, values.shape), strict=True)):
        known = np.isfinite(value) & np.isfinite(height)
        if known.any():
            levels, first = np.unique(height[known], return_index=True)
            out[row] = regrid(value[known][first], levels, target, name)
    return out


def bridge_holes(values: Array, height: Array, name: str = "") -> Array:
    """Interpolate across missing levels inside each profile, and down through the surface layer."""
    known = np.isfinite(values)
    holed = (known[:, 1:] & ~known[:, :-1]).any(axis=1)
    if holed.any():
        values = values.copy()
        values[holed] = regrid_each(values[holed], height, height, name)
    return values


def nearest_known(values: Array) -> Array:
    """Give, for each level, its own index, or that of the profile's nearer end if it lies beyond them."""
    known = np.isfinite(values)
    first, last = known.argmax(axis=1), values.shape[1] - 1 - known[:, ::-1].argmax(axis=1)
    return np.clip(np.arange(values.shape[1]), first[:, None], last[:, None])
