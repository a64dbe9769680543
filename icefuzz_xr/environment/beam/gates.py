"""Temperature, humidity and attenuation at the radar's gates."""

from __future__ import annotations

import functools
from typing import Any, Literal

import numpy as np
import xarray as xr

from ... import metadata
from ...bands import FREQUENCY_GHZ
from ...errors import InputError
from ...fill_values import without_fills
from ...metadata import PROFILES
from ...units import ZERO_CELSIUS_K, conversion, convert, stated_units
from .. import levels
from ..quantities import QUANTITIES, in_package_units
from ..thermo import Array
from . import absorption, column
from .geometry import gate_heights, time_chunks

_DIMS = ("band", "time", "range")
_SURFACE = ("surface_pressure", "surface_temperature", "lwp")


def at_gates(
    ds: xr.Dataset,
    *,
    gases: bool = True,
    pressure: Literal["hydrostatic", "lapse_rate"] = "hydrostatic",
    liquid_height: float | tuple[float, float] | None = None,
) -> xr.Dataset:
    """Give the environment at each gate, and the attenuation on the way there and back.

    Parameters
    ----------
    ds
        Spectra with ``time``, ``range`` and ``band`` dimensions. Its profiles are on (time, level), on the
        gates, or constant. The result is lazy if ``ds`` is.
    gases
        Whether oxygen and vapour attenuate (ITU-R P.676-10). It takes temperature and humidity.
    pressure
        Where there is no pressure profile: ``"hydrostatic"`` integrates upwards from the surface pressure
        (1013.25 hPa if unknown), and ``"lapse_rate"`` is Keemink (2025), eq. 4.1.
    liquid_height
        Height above ground [m], or base and top, of a layer that holds all the LWP and attenuates by P.840.

    Returns
    -------
    xarray.Dataset
        Those that ``ds`` can give of ``temperature`` [K] and ``relative_humidity_ice`` [%] on (time, range),
        NaN above the profiles' top, and ``attenuation`` [dB, two-way, positive] on (band, time, range). Above
        the top, attenuation assumes the standard lapse rate and a vapour scale height of 2 km.

    Examples
    --------
    >>> import xarray as xr
    >>> ds = xr.Dataset(
    ...     {"temperature": ("level", [280.0, 240.0]), "absolute_humidity": ("level", [4.0, 0.2])},
    ...     {"level": [0, 6000], "band": ["Ka", "W"], "time": [0], "range": [6000.0], "elevation": 30.0},
    ... )
    >>> gates = at_gates(ds)
    >>> gates.temperature.item(), gates.attenuation.values.ravel().round(1)
    (260.0, array([0.7, 2.2], dtype=float32))
    """
    return xr.Dataset(
        gate_variables(ds, gases, pressure, liquid_height),
        {name: ds.variables[name] for name in _DIMS if name in ds.coords},
    )


def gate_variables(
    ds: xr.Dataset, gases: bool, pressure: str, liquid_height: float | tuple[float, float] | None
) -> dict[str, xr.Variable]:
    """Give the variables of :func:`at_gates`, without the cost of a Dataset."""
    if pressure not in ("hydrostatic", "lapse_rate"):
        raise InputError(f"pressure={pressure!r} must be 'hydrostatic' or 'lapse_rate'.")
    layer = _liquid_layer(liquid_height, ds)
    rows, out = _Rows(ds), {}
    gases = gases and "temperature" in ds and "absolute_humidity" in ds
    if "temperature" in ds:
        out["temperature"] = _on_gates(rows, "temperature")
        if "absolute_humidity" in ds:
            humidity = _on_gates(rows, "absolute_humidity")
            out["relative_humidity_ice"] = column.relative_humidity_ice(humidity, out["temperature"])
    if gases or layer:
        out["attenuation"] = _attenuation(rows, gases=gases, method=pressure, layer=layer)
    return {
        name: xr.Variable(_DIMS[-data.ndim :], data, dict(metadata.VARIABLES[name]))
        for name, data in out.items()
    }


def _liquid_layer(liquid_height: Any, ds: xr.Dataset) -> tuple[float, float] | None:
    if liquid_height is None:
        return None
    try:
        base, top = np.broadcast_to(np.asarray(liquid_height, float), 2)
    except (TypeError, ValueError):
        base = top = np.nan
    if not 0 <= base <= top <= 15000:
        raise InputError(
            f"liquid_height={liquid_height!r} must be a height in m above ground, or (base, top)."
        )
    if "lwp" not in ds:
        raise InputError(
            "liquid_height needs 'lwp', which the Dataset lacks. Add an environment that has it."
        )
    return float(base), float(top)


class _Rows:
    """A Dataset's variables with a row per time: all lazy in the same chunks, or all in memory."""

    def __init__(self, ds: xr.Dataset) -> None:
        self.ds, self._chunks = ds, time_chunks(ds)
        self._inputs: dict[str, tuple[Any, str | None]] = {}

    def of(self, variable: xr.Variable, dim: str | None) -> Any:
        """Give the data on (time, ``dim``), or on (time, 1)."""
        sizes = {"time": self.ds.sizes["time"], **({dim: self.ds.sizes[dim]} if dim else {"_one": 1})}
        variable = variable.to_base_variable().set_dims(sizes)
        if self._chunks is None:
            return variable.values
        return variable.chunk({"time": self._chunks, variable.dims[1]: -1}).data

    def input(self, name: str) -> tuple[Any, str | None]:
        """Give a variable in the package's units, and its vertical dimension if it has one."""
        if name not in self._inputs:
            variable = self.ds[name]
            dims = set(variable.dims) - {"time"}
            if dims and not (name in PROFILES and dims in ({"level"}, {"range"})):
                raise InputError(
                    f"{name!r} is on {variable.dims}, which does not fit the radar's gates. "
                    "Pass it through with_environment, which takes variables on (time, height)."
                )
            dim = str(dims.pop()) if dims else None
            data = self.of(variable.variable, dim)
            data = _blockwise(_checked, [data], data.shape, quantity=name, units=stated_units(variable))
            self._inputs[name] = data, dim
        return self._inputs[name]

    @functools.cached_property
    def height(self) -> Any:
        """The gates' heights above ground [m]."""
        return self.of(gate_heights(self.ds), "range")

    @functools.cached_property
    def level(self) -> Array:
        """The profiles' heights above ground [m]."""
        if "level" not in self.ds.dims:
            return levels.STANDARD_LEVELS
        level = convert(self.ds["level"], "m").values.astype(float)
        if "level" not in self.ds.coords or not level.size or not (np.diff(level) > 0).all():
            raise InputError("'level' must be a coordinate of rising heights. Use sortby('level').")
        return level


def _blockwise(function: Any, arrays: list[Any], shape: tuple[int, ...], **kwargs: Any) -> Any:
    """Map over chunks of time a function of 2D arrays whose result is ``shape``, time being last but one."""
    if isinstance(arrays[0], np.ndarray):
        return function(*arrays, **kwargs)
    import dask.array

    out = "btr"[-len(shape) :]
    # Each input has its own second axis, whole in every block.
    indexed = [item for number, array in enumerate(arrays) for item in (array, ("t", f"own{number}"))]
    new_axes = {axis: size for axis, size in zip(out, shape, strict=True) if axis != "t"}
    meta = np.empty((0,) * len(shape), np.float32)
    return dask.array.blockwise(
        function, out, *indexed, new_axes=new_axes, concatenate=True, meta=meta, **kwargs
    )


def _checked(values: Array, quantity: str, units: str | None) -> Array:
    """Convert, with NaN for impossible values. Only temperature's units can be judged from a chunk alone."""
    if quantity == "temperature":
        return in_package_units(values, units, quantity, "The radar Dataset")
    known = QUANTITIES[quantity]
    values = known.converted(without_fills(values), *conversion(units or known.units, known.units, quantity))
    return np.maximum(values, 0) if quantity == "absolute_humidity" else values


def _on_gates(rows: _Rows, name: str) -> Any:
    values, dim = rows.input(name)
    if dim == "level":
        return _blockwise(_sample, [values, rows.height], rows.height.shape, level=rows.level)
    return values * np.ones(rows.ds.sizes["range"], np.float32)


def _sample(profiles: Array, height: Array, level: Array) -> Array:
    return column.Beam(level, height).sample(levels.bridge_holes(profiles, level))


def _attenuation(rows: _Rows, **options: Any) -> Any:
    ds = rows.ds
    if "frequency" in ds.variables:
        frequency = convert(ds["frequency"], "GHz").variable
    else:
        frequency = xr.Variable("band", [FREQUENCY_GHZ[band] for band in ds["band"].values])
    inputs = {name: rows.input(name) for name in PROFILES + _SURFACE if name in ds}
    return _blockwise(
        _attenuation_block,
        [rows.height, rows.of(frequency, "band"), *(values for values, _ in inputs.values())],
        tuple(ds.sizes[dim] for dim in _DIMS),
        dims={name: dim for name, (_, dim) in inputs.items()},
        level=rows.level,
        distance=convert(ds["range"], "m").values.astype(np.float32),
        **options,
    )


def _on_levels(name: str, values: Array, dim: str | None, level: Array, height: Array) -> Array:
    if dim == "level":
        return levels.bridge_holes(values, level, name)
    if dim == "range":
        return levels.regrid_each(values, height, level, name)
    return np.broadcast_to(values, (len(values), level.size))


def _attenuation_block(
    height: Array,
    frequencies: Array,
    *arrays: Array,
    dims: dict[str, str | None],
    level: Array,
    distance: Array,
    gases: bool,
    method: str,
    layer: tuple[float, float] | None,
) -> Array:
    out = np.zeros((frequencies.shape[1], *height.shape), np.float32)
    if not out.size:
        return out
    frequency, given = frequencies[0], dict(zip(dims, arrays, strict=True))
    if "pressure" in dims and dims["pressure"] is None:  # One pressure for the whole column is the ground's.
        given.setdefault("surface_pressure", given.pop("pressure"))
    air = {
        name: _on_levels(name, given[name], dims[name], level, height) for name in PROFILES if name in given
    }
    height, grid = height.astype(np.float32), column.integration_levels(level)
    unknown = np.full((len(height), 1), np.nan, np.float32)
    temperature = column.whole_temperature(air["temperature"], level, grid) if "temperature" in air else None
    if gases and temperature is not None:
        measured = levels.regrid(air["pressure"], level, grid, "pressure") if "pressure" in air else None
        surface = given.get("surface_pressure", unknown), given.get("surface_temperature", unknown)
        pressure = column.pressure_profile(method, grid, temperature, measured, *surface)
        humidity = column.whole_humidity(air["absolute_humidity"], level, grid)
        specific = absorption.gases(frequency, pressure, temperature, humidity)
        out += column.gas_attenuation(specific, grid, height, distance)
    if layer:
        middle = (
            unknown if temperature is None else levels.regrid(temperature, grid, np.mean([layer], axis=1))
        )
        middle = np.nan_to_num(middle, nan=ZERO_CELSIUS_K)
        out += column.liquid_attenuation(frequency, given["lwp"], middle, layer, height, distance)
    return out
