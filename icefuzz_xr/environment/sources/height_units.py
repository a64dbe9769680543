"""Heights in metres, checked against the pressure and the temperature that come with them."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ... import units
from ...errors import InputError, UnitsError
from ...fill_values import without_fills
from .. import thermo
from ..quantities import LOWEST_MEANT
from ..thermo import Array
from .source_options import Reading

GEOPOTENTIAL = 1 / thermo.STANDARD_GRAVITY

#: Metres in one unit, for each that heights are mistaken for, and its spellings.
_OTHER_UNITS = {
    "geopotential in m2 s-2": (GEOPOTENTIAL, ("m2s-2", "jkg-1")),
    "feet": (0.3048, ("ft", "feet")),
    "decametres": (10.0, ("dam", "gpdm", "gpdam")),
    "km": (1000.0, ("km",)),
    "m": (1.0, ("gpm",)),
}
_DATUM = r"(?i)\b(above|over|mean|sea|ground|surface|level|a\.?(g|s|ms)\.?l\b\.?|msl)\b.*"

#: Heights may differ by this share from the thickness of the air between their pressures.
_TOLERANCE = 0.12
_PROFILES_CHECKED = 25


@dataclass(frozen=True)
class Air:
    """A source's temperature [K] and pressure [hPa] on (time, level), all NaN where it has none."""

    temperature: Array
    pressure: Array


def metres(
    coordinate: xr.DataArray, values: Array, air: Air, where: str, reading: Reading
) -> tuple[Array, bool]:
    """Give a coordinate's ``values`` on (time, level) in m, and tell whether they were geopotential."""
    name = str(coordinate.attrs.get("header", coordinate.name))
    stated = re.sub(_DATUM, "", units.stated_units(coordinate) or "").strip(" ,")
    height = without_fills(values, LOWEST_MEANT, 9e4).astype(float)
    if not np.isfinite(height).any():
        raise InputError(f"{where}: {name!r} holds no heights. Fill it in, in m above ground.")
    meant = re.fullmatch(r"z|geopot(ential)?", str(coordinate.attrs.get("standard_name", name)).lower())
    scale = _scale(stated, name, where) if stated else 1.0
    fit = _metres_per_unit(height, air)
    if meant and not stated and (_agree(fit, GEOPOTENTIAL) if fit else meant[0] == "geopotential"):
        scale = GEOPOTENTIAL
    if fit is not None and not _agree(fit, scale):
        _blame(name, stated, fit, scale, _lapse_fault(height * fit, air) is None, where, reading)
    height *= scale
    top = np.nanmax(height)
    if top > 200_000 or (height.shape[-1] > 1 and np.nanmax(np.abs(height)) < 50):
        raise UnitsError(
            f"{where}: {name!r} ends at {top:g} m if its units are {stated or 'm'!r}. "
            "State its true units (m, km, or m2 s-2 for geopotential)."
        )
    if not _agree(fit, scale) and (fault := _lapse_fault(height, air)):
        message = (
            f"{where}: if {name!r} is in {stated or 'm'}, {fault}. State its true units (m, km, ft, or "
            "m2 s-2 for geopotential)."
        )
        if top > 40_000 or (meant and not stated):
            raise UnitsError(message)
        reading.note("lapse rate", message)
    return height, scale == GEOPOTENTIAL


def _scale(stated: str, name: str, where: str) -> float:
    for scale, spellings in _OTHER_UNITS.values():
        if units.normalise(stated) in spellings:
            return scale
    try:
        return units.conversion(stated, "m", name)[0]
    except UnitsError as error:
        raise UnitsError(f"{where}: {error}") from None


def _agree(fit: float | None, scale: float) -> bool:
    return fit is not None and abs(fit / scale - 1) < _TOLERANCE


def _blame(
    name: str, stated: str, fit: float, scale: float, is_air: bool, where: str, reading: Reading
) -> None:
    """Refuse heights that fit the pressure in other units. Otherwise either may be wrong, so warn."""
    for label, (other, _) in _OTHER_UNITS.items():
        if is_air and _agree(fit, other):
            raise UnitsError(
                f"{where}: by the pressure and temperature beside it, {name!r} is not in {stated or 'm'}: "
                f"it is {label}. State its true units."
            )
    reading.note(
        "thickness",
        f"{where}: {name!r} and the pressure disagree: the air between the pressures is {fit / scale:.2f} "
        "times as thick as the heights say. Check both.",
    )


def _some_profiles(height: Array, *others: Array) -> list[tuple[Array, ...]]:
    """Give a few profiles, each on its levels that have all values, from the lowest up."""
    arrays = np.broadcast_arrays(height, *others)
    whole = np.all(np.isfinite(arrays), axis=0)
    rows = np.flatnonzero(whole.sum(axis=1) > 1)
    return [
        tuple(array[row, whole[row]][np.argsort(arrays[0][row, whole[row]])] for array in arrays)
        for row in rows[:: rows.size // _PROFILES_CHECKED + 1]
    ]


def _metres_per_unit(height: Array, air: Air) -> float | None:
    """Give the thickness of the air over the heights' own difference, if there is a pressure to tell."""
    ratios = []
    for level, pressure, temperature in _some_profiles(height, air.pressure, air.temperature):
        rise, thickness = level - level[0], thermo.height_above(pressure[0], pressure, temperature)
        upper = rise > rise[-1] / 4
        if upper.any() and np.abs(thickness).max() > 300:
            ratios.append(np.median(thickness[upper] / rise[upper]))
    return float(np.median(ratios)) if ratios else None


def _lapse_fault(height: Array, air: Air) -> str | None:
    """Say what most profiles do at these heights [m] that no atmosphere does."""
    faults = [_fault(*profile) for profile in _some_profiles(height, air.temperature)]
    found = [fault for fault in faults if fault]
    return found[0] if 2 * len(found) > len(faults) else None


def _fault(height: Array, temperature: Array) -> str | None:
    at_10_km, at_13_km = np.interp([10_000, 13_000], height, temperature, left=np.nan, right=np.nan)
    low, above = temperature[height <= 10_000], temperature[(height > 10_000) & (height < 60_000)]
    cools_late = low.size and above.size and low.max() - at_10_km < 25 and at_10_km - above.min() > 20
    if cools_late or (at_13_km > 250 and np.ptp(temperature) > 5):
        return f"the air is still at {at_10_km:.0f} K 10 km up"
    if low.size < 2:
        return None
    fall, depth = low[0] - low[-1], height[low.size - 1] - height[0]
    if fall > 15 + 0.012 * depth:
        return f"the air cools by {fall:.0f} K in {depth:.0f} m"
    return f"the air warms by {-fall:.0f} K in {depth:.0f} m" if fall < -25 and depth > 4000 else None
