"""From a source's own names, units, heights and times to the package's."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ... import units
from ...errors import FormatError, IceFuzzWarning, InputError, UnitsError
from .. import levels, thermo
from ..quantities import (
    HUMIDITIES,
    HUMIDITY_BY_UNITS,
    QUANTITIES,
    RAIN_NAMES,
    in_package_units,
    without_fills,
)
from ..thermo import Array
from . import heights, times
from .sampled_variable import Series, nanoseconds
from .source_options import Kind, Options

_NAMES = {name: quantity.names.split() for name, quantity in QUANTITIES.items()} | {
    "rain": RAIN_NAMES.split(),
    "ice_mask": ["ice_mask", "target_classification"],
    "humidity": ["humidity"],
    "elevation": ["elevation_angle", "elang"],
}
_TIME_NAMES = ("time", "model_time", "valid_time")
_WANTED = {alias for names in _NAMES.values() for alias in names} | {*heights.NAMES, *heights.SITE_NAMES}

#: Cloudnet's classes: ice, alone or with droplets; and those without an echo (clear sky, aerosol).
_ICE, _NO_ECHO = (4, 5), (0, 8)

#: The bit of mwrpy's quality flags for rain. Its other bits mark failed checks.
_MWRPY_RAIN = 32

#: Further than this [degree] from the zenith, a radiometer's LWP is not that of the vertical column.
_MAX_ZENITH_ANGLE = 5.0


def is_wanted(name: str, attrs: Mapping[str, Any]) -> bool:
    """Tell whether a file's variable can matter, so that the rest need not be read."""
    return (
        name.lower() in _WANTED
        or str(attrs.get("standard_name")) in _WANTED
        or bool(re.search("time|quality_flag$|_max_gap$|_window$", name.lower()))
    )


def zone_of(kind: Kind, time_attrs: Mapping[str, Any], time_reference: Array | None) -> str | None:
    """Give ``"UTC"``, ``"local"``, or None if a source does not say."""
    if time_reference is not None:
        return "local" if np.all(time_reference == 0) else "UTC"
    text = " ".join(str(value) for value in time_attrs.values()).lower()
    if "local" in text and "utc" not in text:
        return "local"
    return "UTC" if "utc" in text or not kind.is_users else None


def normalise(ds: xr.Dataset, kind: Kind, where: str, options: Options) -> list[Series]:
    """Give every variable of the environment that a source holds. ``where`` names it in messages."""
    source = Source(_with_plain_names(ds, where), kind, where, options)
    found = {name: source.read(name) for name in _NAMES if name not in ("humidity", "elevation")}
    series = {name: one for name, one in found.items() if one is not None}
    if "rain" not in series and (flag := source.quality_flag(None)) is not None:
        series["rain"] = source.series("rain", (flag & _MWRPY_RAIN) > 0)
    if humidity := next((name for name in HUMIDITIES if name in series), None):
        series["absolute_humidity"] = _absolute_humidity(humidity, series, where)
    kept = [one.tidy() for name, one in series.items() if name not in HUMIDITIES[1:]]
    if not kept:
        raise FormatError(
            f"{where} holds no temperature, humidity, pressure, LWP or rain under a known name. "
            "Name the variables 'temperature', 'absolute_humidity', 'pressure', 'lwp' or 'rain'."
        )
    return kept


def _with_plain_names(ds: xr.Dataset, where: str) -> xr.Dataset:
    """Rename a bare "humidity" after its units, and a pressure without heights to the surface's."""
    source, names = Source(ds, Kind.DATASET, where, Options()), {}
    humidity, pressure = source.find("humidity"), source.find("pressure")
    if humidity is not None and all(source.find(name) is None for name in HUMIDITIES):
        names[humidity.name] = HUMIDITY_BY_UNITS.get(units.normalise(units.stated_units(humidity) or ""))
        if names[humidity.name] is None:
            raise UnitsError(
                f"{where}: 'humidity' could be relative, specific or absolute. Give it units: %, g/kg, g/m3."
            )
    if pressure is not None and source.find("surface_pressure") is None and set(pressure.dims) <= {"time"}:
        names[pressure.name] = "surface_pressure"
    return ds.rename_vars(names) if names else ds


@dataclass(frozen=True)
class Source:
    """A Dataset as its source wrote it."""

    ds: xr.Dataset
    kind: Kind
    where: str
    options: Options

    def find(self, name: str) -> xr.DataArray | None:
        """Give the variable that holds a quantity: by one of its names, else by its CF standard name."""
        by_name = {str(key).lower(): key for key in self.ds.variables}
        key = next((by_name[alias] for alias in _NAMES[name] if alias in by_name), None)
        if key is None:
            free = (key for lower, key in by_name.items() if lower not in _WANTED)
            key = next((key for key in free if self.ds[key].attrs.get("standard_name") in _NAMES[name]), None)
        return None if key is None else self.ds[key]

    def is_empty(self) -> bool:
        """Tell whether no variable has a known name."""
        return all(self.find(name) is None for name in _NAMES)

    def read(self, name: str) -> Series | None:
        """Give one quantity in the package's units, with NaN for records that cannot be trusted."""
        variable = self.find(name)
        if variable is None or (name in HUMIDITIES and self._has_better_humidity(name)):
            return None
        if variable.dtype.kind not in "fiub":
            raise InputError(f"{self.where}: {variable.name!r} does not hold numbers. Convert it to floats.")
        variable = self._shaped(variable, name)
        if variable is None:
            return None
        raw = without_fills(variable.values)
        if name == "rain":
            values = np.where(np.isnan(raw), np.nan, raw % 2 if self.kind is Kind.HATPRO_NETCDF else raw > 0)
        elif variable.name == "target_classification":
            values = np.where(np.isnan(raw) | np.isin(raw, _NO_ECHO), np.nan, np.isin(raw, _ICE))
        elif name == "ice_mask":
            values = raw
        else:
            values = in_package_units(raw, units.stated_units(variable), name, self.where)
            values[self._rejected(name, variable, raw)] = np.nan
        return self.series(name, variable.copy(data=values))

    def series(self, name: str, variable: xr.DataArray) -> Series:
        """Attach UTC times and heights above ground to a variable on (time) or (time, level)."""
        values, height = np.asarray(variable.values, np.float32), None
        if values.ndim == 2:
            values, height = heights.above_ground(
                name, variable, self.ds, self.kind, self.where, self.options
            )
        time = self.times(variable.dims[0])
        label = self.kind.label + (" without a time" if time is None else "")
        if time is None:
            time, max_gap, window = np.zeros(1, "datetime64[ns]"), 0.0, np.inf
        else:
            values, time = values[~np.isnat(time)], time[~np.isnat(time)]
            max_gap, window = self.options.reach(self.kind, nanoseconds(time))
        each = np.ones(time.size, np.float32)
        return Series(name, label, nanoseconds(time), values, each * max_gap, each * window, height)

    def times(self, dim: Hashable) -> Array | None:
        """Give the UTC times along a dimension, or None for a source without times."""
        key = self._time_key(dim)
        if key is None:
            return None
        variable = self.ds.variables[key]
        zone = zone_of(self.kind, variable.attrs, self.ds.get("time_reference"))  # type: ignore[arg-type]
        if getattr(variable.dtype, "tz", None) is not None:
            time, zone = np.asarray(variable.to_index().tz_convert(None)), "UTC"  # type: ignore[attr-defined]
        elif variable.dtype.kind == "M":
            time = variable.values
        elif variable.dtype.kind in "fiu":
            time = times.decode(
                variable.values, str(variable.attrs.get("units", "")), self.ds.attrs, self.where
            )
        else:
            raise InputError(f"{self.where}: {key!r} does not hold times. Convert it to datetime64.")
        time = np.atleast_1d(time).astype("datetime64[ns]")
        return times.to_utc(time, zone, self.options.utc_offset, self.where)

    def quality_flag(self, name: Hashable | None) -> xr.DataArray | None:
        """Give mwrpy's quality flags of a variable, or with None those of the instrument."""
        keys = (
            [f"{name}_quality_flag"]
            if name
            else ["quality_flag", "lwp_quality_flag", "temperature_quality_flag"]
        )
        flag = next((self.ds[key] for key in keys if key in self.ds), None)
        if flag is None or self.kind.is_users or flag.ndim not in (1, 2):
            return None
        bits = np.nan_to_num(flag.values).astype(np.int64)
        return xr.DataArray(
            bits if bits.ndim == 1 else np.bitwise_or.reduce(bits, axis=1), dims=flag.dims[:1]
        )

    def _has_better_humidity(self, name: str) -> bool:
        return any(self.find(other) is not None for other in HUMIDITIES[: HUMIDITIES.index(name)])

    def _time_key(self, dim: Hashable) -> Hashable | None:
        """Give the variable with the times along ``dim``; for a dimension added here, a scalar time."""
        dims = (dim,) if dim in self.ds.dims else ()
        for key in (dim, *self.ds.variables):
            variable = self.ds.variables.get(key)
            is_named = str(key).lower() in _TIME_NAMES
            if variable is not None and variable.dims == dims and (is_named or variable.dtype.kind == "M"):
                return key
        return None

    def _shaped(self, variable: xr.DataArray, name: str) -> xr.DataArray | None:
        """Order the dimensions as (time) or (time, level), dropping others of length 1."""
        is_profile = name == "ice_mask" or (name in QUANTITIES and QUANTITIES[name].profile)
        along = next((dim for dim in variable.dims if self._time_key(dim) is not None), None)
        others = [dim for dim in variable.dims if dim != along]
        single = [dim for dim in others if variable.sizes[dim] == 1 and heights.find(self.ds, dim) is None]
        variable = variable.reset_coords(drop=True).squeeze(single, drop=True)
        if len(others) - len(single) != is_profile:
            if (
                is_profile
                and len(others) == len(single)
                and not (name == "temperature" and self.kind.is_users)
            ):
                return None  # A surface sensor's reading under a profile's name.
            raise InputError(
                f"{self.where}: {variable.name!r} is on {variable.dims}, and must be on "
                f"{'(time, height)' if is_profile else '(time)'} with a time coordinate. Select one site, "
                "and name a value at the ground 'surface_temperature' or 'surface_pressure'."
            )
        return variable.expand_dims("_time") if along is None else variable.transpose(along, ...)

    def _rejected(self, name: str, variable: xr.DataArray, raw: Array) -> Array:
        """Mark records that are all zero, or that a radiometer took when wet, faulty or off the zenith."""
        rejected = np.zeros(len(raw), bool)
        if raw.ndim == 2:
            empty = (np.nan_to_num(raw) == 0).all(axis=1)
            # A user's source that is zero throughout means it: dry air, or 0 degrees Celsius.
            rejected |= empty & (not self.kind.is_users or not empty.all())
        from_model = self.kind is Kind.CATEGORIZE and name != "lwp"
        if name.startswith(("surface", "rain")) or self.kind.is_users or from_model:
            return rejected
        rain, elevation, flag = self.find("rain"), self.find("elevation"), self.quality_flag(variable.name)
        along = variable.dims[:1]
        if rain is not None and rain.dims == along:
            rejected |= rain.values % 2 == 1
        if flag is not None and flag.dims == along:
            rejected |= flag.values != 0
        # Angles that are all 0 were never filled in.
        if name == "lwp" and elevation is not None and elevation.dims == along and elevation.values.any():
            slant = np.abs(elevation.values - 90) > _MAX_ZENITH_ANGLE
            if slant.all():
                message = f"{self.where}: the radiometer never points at the zenith, so its LWP is left out."
                warnings.warn(message, IceFuzzWarning, stacklevel=2)
            rejected |= slant
        return rejected


def _absolute_humidity(name: str, series: dict[str, Series], where: str) -> Series:
    """Convert any measure of humidity with the source's own temperature and pressure."""
    humidity = series[name]
    values = np.maximum(humidity.values, 0)  # Retrievals dip below 0, which would give negative attenuation.
    if name == "absolute_humidity":
        return replace(humidity, values=values)
    if "temperature" not in series:
        raise InputError(
            f"{where} gives {name!r} without the temperature that converts it. "
            "Add 'temperature', or give 'absolute_humidity'."
        )
    temperature = _beside(series["temperature"], humidity)
    if name == "relative_humidity":
        vapour = values / 100 * thermo.saturation_over_water(temperature)
    elif name == "dew_point":
        vapour = thermo.saturation_over_water(values)
    else:
        ratio = values if name == "mixing_ratio" else values / (1 - values)
        vapour = thermo.vapour_pressure_of_mixing_ratio(ratio, _pressure(series, humidity, temperature))
    return replace(humidity, name="absolute_humidity", values=thermo.vapour_density(vapour, temperature))


def _beside(series: Series, other: Series) -> Array:
    """Give a series' values at another's times and levels."""
    return series.tidy().on_levels(other.height).at(other.time)


def _pressure(series: dict[str, Series], humidity: Series, temperature: Array) -> Array:
    if "pressure" in series:
        return _beside(series["pressure"], humidity)
    surface: Array | float = thermo.SEA_LEVEL_HPA
    if "surface_pressure" in series:
        surface = _beside(series["surface_pressure"], humidity)[:, None]
    assert humidity.height is not None
    whole = np.take_along_axis(temperature, levels.nearest_known(temperature), axis=1)
    return thermo.hydrostatic_pressure(surface, whole, humidity.height)
