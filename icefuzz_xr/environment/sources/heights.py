"""A source's levels as metres above ground: from its heights, its geopotential or its pressure."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...errors import InputError
from ...units import conversion, stated_units
from .. import levels, thermo
from ..thermo import Array
from . import height_units, names
from .ascents import BALLOON
from .height_units import Air
from .source_options import Kind, MissingOptionError, Reading

#: The attribute that marks a model's levels of fixed pressure, which do not start at the ground.
ON_PRESSURE_LEVELS = "on_pressure_levels"

#: These name the datum outright, whatever else the text says of a surface or an instrument.
_SURELY_SEA = re.compile(r"(?<![a-z])sea[ _-]?(level|surface)|(?<![a-z])a?m\.?s\.?l(?![a-z])|isobaric")
_ABOVE_GROUND = re.compile(r"ground|surface|instrument|(?<![a-z])a\.?g\.?l(?![a-z])")
_ABOVE_SEA = re.compile(
    r"(?<![a-z])(sea|a\.?s\.?l|(gps)?alt|gp?h|hgh?t|zg|gpm)(?![a-z])|m\.?s\.?l(?![a-z])|altitude|geopot"
)

#: Weather moves a pressure level by less than half of this [m].
_CLEAR_OF_WEATHER_M = 600.0

#: No station lies higher [m].
_HIGHEST_LAUNCH_M = 5500.0


@dataclass(frozen=True)
class Levels:
    """A source's levels along ``dim``, with its air and surface pressure [hPa] at each time."""

    ds: xr.Dataset
    dim: Hashable
    air: Air
    surface_pressure: Array
    kind: Kind
    where: str
    reading: Reading

    def from_heights(self, coordinate: xr.DataArray, values: Array) -> Array:
        """Give a coordinate's ``values`` on (time, level) in m above ground."""
        height, is_geopotential = height_units.metres(coordinate, values, self.air, self.where, self.reading)
        name = str(coordinate.attrs.get("header", coordinate.name))
        # A sounding starts at the ground. A list's rows for standard pressures below it have no temperature.
        is_measured = np.isfinite(self.air.temperature)
        if BALLOON in self.ds.attrs:
            is_measured = is_measured | np.isfinite(self.air.pressure)
        measured = np.where(is_measured, height, np.nan)
        lowest = float(np.nanmin(measured if np.isfinite(measured).any() else height))
        datum = self._stated_datum(coordinate, is_geopotential) or self._evident_datum(name, height, lowest)
        if datum == "ground":
            return height
        if (altitude := self._site_altitude()) is not None:
            return height - altitude
        if self.ds.attrs.get(ON_PRESSURE_LEVELS) or (is_geopotential and self._are_round()):
            return self._above_model_ground(height)
        balloon = self.ds.attrs.get(BALLOON)
        if balloon == "down" or lowest > _HIGHEST_LAUNCH_M or not (balloon or self.kind is Kind.TABLE):
            raise MissingOptionError(
                f"{self.where} gives heights above sea level but not the site's altitude. Give altitude= in "
                "m, or heights_above='ground' if that is what they are.",
                {"altitude": 0},
            )
        if not balloon and not re.search("geopot|hght", name.lower()):
            self._note_launch(name, lowest)
        return height - lowest

    def from_pressure(self) -> Array:
        """Give the heights [m above ground] of levels that have only a pressure and a temperature."""
        base = self.surface_pressure
        if np.isfinite(base).any():
            return self._above(np.where(np.isnan(base), np.nanmedian(base), base))
        if not self.ds.attrs.get(ON_PRESSURE_LEVELS) and not self._are_round():
            base = np.fmax.reduce(np.where(np.isfinite(self.air.temperature), self.air.pressure, np.nan), 1)
            self.reading.note(
                "ground",
                f"{self.where} has no heights, so they come from pressure and temperature, with the ground "
                f"at its highest pressure, {np.nanmax(base):.0f} hPa. Add heights if it starts higher up.",
            )
            return self._above(base)
        altitude = self._site_altitude()
        self.reading.note(
            "ground",
            f"{self.where} has neither geopotential nor a surface pressure, so its heights assume "
            f"{thermo.SEA_LEVEL_HPA} hPa at sea level, and 10 hPa is 80 m or 0.5 K. Add geopotential."
            + (
                " The radar is taken to be at sea level: give its altitude= in m." if altitude is None else ""
            ),
        )
        return self._above(np.full_like(base, thermo.SEA_LEVEL_HPA)) - (altitude or 0)

    def _above(self, base: Array) -> Array:
        rows = zip(base, self.air.pressure, self.air.temperature, strict=True)
        return np.array([thermo.height_above(*row) for row in rows])

    def _are_round(self) -> bool:
        """Tell whether the pressures are a model's, such as 1000, 925 and 850 hPa, or measured ones."""
        low = self.air.pressure[self.air.pressure >= 300]
        return bool(low.size) and bool(np.allclose(low, 25 * np.round(low / 25), atol=0.01))

    def _above_model_ground(self, height: Array) -> Array:
        if np.isfinite(self.surface_pressure).any():
            above = self._above(self.surface_pressure)
            near = np.abs(above) < 1500
            if near.any():
                return height - np.median((height - above)[near & np.isfinite(height)])
        self.reading.note(
            "ground",
            f"{self.where} gives heights above sea level, and the radar is taken to be at sea level. "
            "Give its altitude= in m: each 100 m is about 0.65 K.",
        )
        return height

    def _stated_datum(self, coordinate: xr.DataArray, is_geopotential: bool) -> str | None:
        if self.kind.is_users and (given := self.reading.use("heights_above")):
            return str(given)
        if self.kind in (Kind.HATPRO, Kind.HATPRO_NETCDF, Kind.HATPRO_SCAN):
            return "ground"
        if is_geopotential:
            return "sea"
        for key in ("long_name", "units", "standard_name", "name"):
            text = str(coordinate.name if key == "name" else coordinate.attrs.get(key, "")).lower()
            if _SURELY_SEA.search(text) and not re.search(r"above (the )?ground", text):
                return "sea"
            if _ABOVE_GROUND.search(text) or (
                key == "standard_name" and text == "height" and self.kind.is_users
            ):
                return "ground"
            if _ABOVE_SEA.search(text):
                return "sea"
        return None if self.kind.is_users else "ground" if self.kind is Kind.MODEL else "sea"

    def _evident_datum(self, name: str, height: Array, lowest: float) -> str:
        """Decide what a plain "height" counts from, by where it starts and the pressure there."""
        at_lowest = self.air.pressure[np.broadcast_to(height, self.air.pressure.shape) <= lowest + 1]
        at_lowest = at_lowest[np.isfinite(at_lowest)]
        # How far above the sea the pressure puts the heights' zero.
        zero = thermo.standard_altitude(np.median(at_lowest)) - lowest if at_lowest.size else np.nan
        altitude = self.reading.options.altitude
        if altitude is None:
            if lowest > levels.SURFACE_LAYER_M and self.ds.attrs.get(BALLOON) == "up":
                self._note_launch(name, lowest)
                return "sea"
            if lowest > levels.SURFACE_LAYER_M and abs(zero) < _CLEAR_OF_WEATHER_M / 2:
                self.reading.note(
                    "datum",
                    f"{self.where}: {name!r} is taken as above ground, but starts at {lowest:g} m, and "
                    "its pressure fits heights above sea level. Give altitude=, or heights_above='ground'.",
                )
            return "ground"
        if np.isfinite(zero) and altitude > _CLEAR_OF_WEATHER_M:
            is_above_sea = zero < altitude / 2
        else:
            is_above_sea = abs(lowest - altitude) <= abs(lowest)
        if is_above_sea and altitude and abs(lowest - altitude) > levels.SURFACE_LAYER_M / 2:
            self.reading.note(
                "datum",
                f"{self.where}: {name!r} is taken as above sea level, less altitude={altitude:g}, though "
                f"it starts at {lowest:g} m. Give heights_above='sea' or 'ground' to settle it.",
            )
        return "sea" if is_above_sea else "ground"

    def _note_launch(self, name: str, lowest: float) -> None:
        self.reading.note(
            "ground",
            f"{self.where}: {name!r} is taken as height above sea level, with the ground at its lowest, "
            f"{lowest:g} m. Give altitude= or heights_above='ground' to settle it.",
        )

    def _site_altitude(self) -> float | None:
        if (given := self.reading.use("altitude")) is not None:
            return float(given)
        for name in names.SITE_ALTITUDES:
            site = self.ds.get(name)
            if site is not None and self.dim not in site.dims and np.isfinite(site.values).any():
                return float(np.nanmedian(site.values)) * conversion(stated_units(site) or "m", "m", name)[0]
            if isinstance(self.ds.attrs.get(name), int | float | np.number):
                return float(self.ds.attrs[name])
        return None


def on_fixed_levels(name: str, values: Array, height: Array, kind: Kind, where: str) -> tuple[Array, Array]:
    """Put values on (time, level) on rising heights above ground [m] that all times share."""
    height = np.round(height, 3)
    if not (height >= 0).any():
        raise InputError(f"{where}: every height lies below the ground. Check the site's altitude.")
    own = np.unique(np.maximum(height[np.isfinite(height)], 0))
    is_fixed = np.array_equal(height, np.broadcast_to(height[:1], height.shape), equal_nan=True)
    has_few = own.size <= levels.MAX_LEVELS or name == "ice_mask"
    target = own if has_few and (is_fixed or kind is Kind.TABLE) else levels.STANDARD_LEVELS
    if not is_fixed or kind is Kind.TABLE:
        return levels.regrid_each(values, height, target, name), target
    level, columns = np.unique(height[0], return_index=True)
    values, level = values[:, columns[np.isfinite(level)]], level[np.isfinite(level)]
    if name != "ice_mask":
        values = levels.bridge_holes(values, level, name)
    return levels.regrid(values, level, target, name), target
