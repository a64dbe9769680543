"""One source's variables, each in the package's units and on UTC times and heights above ground."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property

import numpy as np
import xarray as xr

from ... import units
from ...errors import InputError
from ...fill_values import without_fills
from .. import thermo
from ..quantities import QUANTITIES, doubt_lwp, in_package_units
from ..thermo import Array
from . import heights, names, times
from .ascents import BALLOON
from .height_units import Air
from .quality_flags import Flags
from .sampled_variable import Series, nanoseconds
from .source_options import Kind, Reading

#: The attribute with the time [s] on either side for which a profile holds, where its source says.
HOLDS_FOR = "holds_for"

#: Cloudnet's classes: ice, alone or with droplets; and those without an echo (clear sky, aerosol).
_ICE, _NO_ECHO = (4, 5), (0, 8)

#: Further than this [degree] from the zenith, a radiometer's LWP is not that of the vertical column.
_MAX_ZENITH_ANGLE = 5.0


class Source:
    """A Dataset as its source wrote it. ``where`` names it in messages."""

    def __init__(self, ds: xr.Dataset, kind: Kind, where: str, reading: Reading) -> None:
        self.ds, self.kind, self.where, self.reading = ds, kind, where, reading
        #: The quantities that :meth:`convert` has given, by which heights are found and checked.
        self.converted: dict[str, xr.DataArray] = {}
        self._heights: dict[tuple[Hashable, ...], Array] = {}

    @cached_property
    def _flags(self) -> Flags:
        return Flags(self.ds, self.kind, self.where, self.reading)

    def convert(self, name: str) -> xr.DataArray | None:
        """Give a quantity on (time) or (time, level) in the package's units, or None if it is not there."""
        variable = names.find(self.ds, name)
        if name == "rain" and (variable is None or self._flags.describes(variable.name)):
            variable = self._rain_by_flags()
        if variable is None:
            return None
        if variable.dtype.kind not in "fiub":
            raise InputError(f"{self.where}: {variable.name!r} does not hold numbers. Convert it to floats.")
        variable = self._shaped(variable, name)
        if variable is None:
            return None
        air = self.converted.get("temperature")
        is_fixed = heights.ON_PRESSURE_LEVELS in self.ds.attrs or variable.name in self.ds.dims
        if name == "pressure" and is_fixed and air is not None and variable.dims == ("_time", air.dims[1]):
            # Levels of fixed pressure lie at other heights at each time.
            variable = xr.DataArray(self._like(air, variable), dims=air.dims, name=name, attrs=variable.attrs)
        raw, stated = without_fills(variable.values), units.stated_units(variable)
        for key in ("_FillValue", "missing_value"):  # Of a Dataset that was opened without decoding.
            if np.asarray(code := variable.attrs.get(key, "")).dtype.kind in "fiu":
                raw[np.isin(variable.values, code)] = np.nan
        if variable.name == "target_classification":
            values = np.where(np.isnan(raw) | np.isin(raw, _NO_ECHO), np.nan, np.isin(raw, _ICE))
        elif name in ("rain", "ice_mask"):
            raw = without_fills(raw, 0, 0)
            values = np.where(raw >= 0, raw > 0 if name == "rain" else raw, np.nan)
        else:
            values = in_package_units(raw, stated, name, self.where)
            if raw.ndim == 2:
                empty = (np.nan_to_num(raw) == 0).all(axis=1)
                # A user's source that is zero throughout means it: dry air, or 0 degrees Celsius.
                values[empty & (not self.kind.is_users or not empty.all())] = np.nan
        if name == "lwp" and (doubt := doubt_lwp(values, stated)):
            self.reading.note(doubt, f"{self.where}: {doubt}")
        self.converted[name] = variable.copy(data=values.astype(np.float32))
        return self.converted[name]

    def series(self, name: str, variable: xr.DataArray) -> Series:
        """Give a converted variable its times and heights, with NaN for records that cannot be trusted."""
        values, height = variable.values, None
        if name in QUANTITIES and not name.startswith(("surface", "rain")):
            values = np.where(self._rejected(name, variable), np.float32(np.nan), values)
        if values.ndim == 2:
            values, height = heights.on_fixed_levels(
                name, values, self._height(variable), self.kind, self.where
            )
        time = self.times(variable.dims[0])
        label = self.kind.label + (" without a time" if time is None else "")
        if time is None:
            time, max_gap, window = np.zeros(1, "datetime64[ns]"), 0.0, np.inf
        else:
            values, time = values[~np.isnat(time)], time[~np.isnat(time)]
            max_gap, window = self.reading.reach(
                self.kind, nanoseconds(time), launches=BALLOON in self.ds.attrs
            )
            window = self.ds.attrs.get(HOLDS_FOR, window)
        each = np.ones(time.size, np.float32)
        return Series(name, label, nanoseconds(time), values, each * max_gap, each * window, height)

    def times(self, dim: Hashable) -> Array | None:
        """Give the UTC times along a dimension, or None for a source without times."""
        key = times.key_along(self.ds, (dim,) if dim in self.ds.dims else ())
        if key is None:
            return None
        return times.to_utc(*times.of(self.ds, key, self.kind, self.where), self.reading, self.where)

    def _time_dim(self, dims: tuple[Hashable, ...]) -> Hashable | None:
        return next((dim for dim in dims if times.key_along(self.ds, (dim,)) is not None), None)

    def _rain_by_flags(self) -> xr.DataArray | None:
        found = (self._flags.rain(dim) for dim in self.ds.dims if self._time_dim((dim,)))
        return next((xr.DataArray(wet, name="rain") for wet in found if wet is not None), None)

    def _shaped(self, variable: xr.DataArray, name: str) -> xr.DataArray | None:
        """Order the dimensions as (time) or (time, level), dropping others of length 1."""
        is_profile = name == "ice_mask" or (name in QUANTITIES and QUANTITIES[name].profile)
        along = self._time_dim(variable.dims)
        others = [dim for dim in variable.dims if dim != along]
        kept = [dim for dim in others if variable.sizes[dim] > 1]
        if is_profile and not kept:
            kept = [dim for dim in others if names.heights_along(self.ds, dim) is not None][:1]
        variable = variable.reset_coords(drop=True).squeeze(set(others) - set(kept), drop=True)
        if len(kept) == is_profile:
            return variable.expand_dims("_time") if along is None else variable.transpose(along, ...)
        if is_profile and not kept and not self.kind.is_users:
            return None  # An instrument's sensor at the ground, under a profile's name.
        raise InputError(
            f"{self.where}: {variable.name!r} is on {variable.dims}, and must be on "
            f"{'(time, height)' if is_profile else '(time)'} with a time coordinate. Select one site, "
            "and name a value at the ground 'surface_temperature' or 'surface_pressure'."
        )

    def _height(self, variable: xr.DataArray) -> Array:
        """Give the heights above ground [m] of a variable's levels, on (time or 1, level)."""
        if variable.dims not in self._heights:
            dim = variable.dims[1]
            temperature, pressure, humidity, surface = (
                self._like(variable, self.converted.get(name))
                for name in ("temperature", "pressure", "specific_humidity", "surface_pressure")
            )
            air = Air(thermo.virtual_temperature(temperature, humidity), pressure)
            own = heights.Levels(self.ds, dim, air, surface[:, 0], self.kind, self.where, self.reading)
            if (coordinate := names.heights_along(self.ds, dim)) is not None:
                moves = variable.dims[0] in coordinate.dims
                shape = (
                    variable if moves else xr.DataArray(np.empty((1, variable.shape[1])), dims=variable.dims)
                )
                height = own.from_heights(coordinate, self._like(shape, coordinate))
            elif np.isfinite(temperature + pressure).any():
                height = own.from_pressure()
            else:
                raise InputError(
                    f"{self.where}: {variable.name!r} has no heights along {dim!r}, nor pressure and "
                    "temperature to find them by. Add a coordinate 'height', in m above ground."
                )
            self._heights[variable.dims] = height
        return self._heights[variable.dims]

    @staticmethod
    def _like(variable: xr.DataArray, other: xr.DataArray | xr.Variable | None) -> Array:
        """Broadcast ``other`` to a variable's shape; all NaN if it is absent or on other dimensions."""
        if other is not None:
            plain = xr.Variable(other.dims, other.values)
            plain = plain.squeeze([dim for dim, size in plain.sizes.items() if size == 1])
            if set(plain.dims) <= set(variable.dims):
                return plain.set_dims(dict(variable.sizes)).values
        return np.broadcast_to(np.float32(np.nan), variable.shape)

    def _rejected(self, name: str, variable: xr.DataArray) -> Array:
        """Mark what flags rule out, and what a radiometer took when wet or off the zenith."""
        # Rain wets a radiometer, and does not harm a model or a sonde.
        is_remote = BALLOON not in self.ds.attrs and (
            name == "lwp" or self.kind not in (Kind.CATEGORIZE, Kind.MODEL, Kind.PRESSURE_LEVELS)
        )
        rejected = np.zeros(variable.shape, bool)
        for flag in self._flags.spoiled(variable, by_general=is_remote):
            if set(flag.dims) & set(variable.dims) or not flag.dims:
                rejected |= self._like(variable, flag.any(set(flag.dims) - set(variable.dims))) == 1
        rain = self.converted.get("rain")
        # A user's plain "rain" may be from any sensor; a "rain_flag" beside LWP is the radiometer's.
        if (
            is_remote
            and rain is not None
            and (not self.kind.is_users or (name, rain.name) == ("lwp", "rain_flag"))
        ):
            rejected |= self._like(variable, rain) == 1
        if name == "lwp":
            rejected |= self._is_slant(variable)
        return rejected

    def _is_slant(self, lwp: xr.DataArray) -> Array:
        elevation = self._like(lwp, names.find(self.ds, "elevation"))
        # Elevations that are all 0 were never filled in.
        off = (
            90 - elevation
            if np.nan_to_num(elevation).any()
            else self._like(lwp, names.find(self.ds, "zenith"))
        )
        slant = np.abs(off) > _MAX_ZENITH_ANGLE
        if slant.all():
            message = f"{self.where}: the radiometer never points at the zenith, so its LWP is left out."
            self.reading.note("slant", message)
        return slant
