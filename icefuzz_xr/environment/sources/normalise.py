"""All that a source holds of the environment. A variable that cannot be used does not stop the others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from ... import units
from ...errors import FormatError, InputError, UnitsError
from ...fill_values import without_fills
from .. import levels, thermo
from ..quantities import HUMIDITIES, HUMIDITY_BY_UNITS
from ..thermo import Array
from . import ascents, heights, model_grids, names, times
from .sampled_variable import Series
from .source import Source
from .source_options import Kind, Reading


def normalise(ds: xr.Dataset, kind: Kind, where: str, reading: Reading) -> list[Series]:
    """Give every variable of the environment that a source holds. ``where`` names it in messages."""
    faults: dict[str, InputError] = {}
    ds = model_grids.one_version(ds.isel(model_grids.nearest_column(ds, where, reading), drop=True))
    ds = ascents.as_profiles(_with_plain_names(ds, where, faults), kind, where)
    source = Source(_with_surface_pressure(ds), kind, where, reading)
    found = _usable(source, faults)
    # Pressure is of no use without the temperature that it came with.
    if not found or (set(found) == {"pressure"} and "temperature" in faults):
        raise next(iter(faults.values()), None) or FormatError(
            f"{where} holds no temperature, humidity, pressure, LWP or rain under a known name. "
            "Name the variables 'temperature', 'absolute_humidity', 'pressure', 'lwp' or 'rain'."
        )
    series = {name: source.series(name, variable) for name, variable in found.items()}
    for name, fault in faults.items():
        reading.note(f"left out {name}", f"{fault} It is left out, and the rest is used.")
    if humidity := next((name for name in HUMIDITIES if name in series), None):
        is_ecmwf = heights.ON_PRESSURE_LEVELS in ds.attrs and found[humidity].name == "r"
        series["absolute_humidity"] = _absolute_humidity(humidity, series, is_ecmwf)
    return [one.tidy() for name, one in series.items() if name not in HUMIDITIES[1:]]


def _usable(source: Source, faults: dict[str, InputError]) -> dict[str, xr.DataArray]:
    """Convert each quantity, and of the humidities the best that works. Add to ``faults`` what does not."""
    found, where = source.converted, source.where
    empty = {}
    for name in names.READ:
        if name in HUMIDITIES and found.keys() & set(HUMIDITIES):
            continue
        try:
            variable = source.convert(name)
            if variable is None or name == "ice_mask":
                continue
            known = np.isfinite(variable.values)
            if known.size and not known.any():
                empty[name] = variable
                raise InputError(f"{where}: {name!r} holds only missing or impossible values.")
            if (
                name != "pressure"
                and known.ndim == 2
                and known.shape[1] > 2
                and known.sum(axis=1).max(initial=0) == 1
            ):
                raise InputError(f"{where}: {name!r} has values at one level only.")
            if name in HUMIDITIES[1:] and "temperature" not in found:
                raise InputError(
                    f"{where} gives {name!r} without the temperature that converts it. "
                    "Add 'temperature', or give 'absolute_humidity'."
                )
        except InputError as error:
            faults[name] = error
            found.pop(name, None)
    if found.keys() <= {"rain"} and faults.keys() <= empty.keys() - set(HUMIDITIES[1:]):
        # An instrument's file without one good record is a gap, not a fault.
        faults.clear()
        return found | empty
    return dict(found)


def _with_plain_names(ds: xr.Dataset, where: str, faults: dict[str, InputError]) -> xr.Dataset:
    """Rename a bare "humidity" after its units, and make a model's pressure levels a variable."""
    humidity = names.find(ds, "humidity")
    if humidity is not None and all(names.find(ds, name) is None for name in HUMIDITIES):
        stated = units.stated_units(humidity)
        name = HUMIDITY_BY_UNITS.get(units.normalise(stated or ""))
        if (
            not stated
            and humidity.dtype.kind in "fiu"
            and (without_fills(humidity.values, 0, 100) > 60).any()
        ):
            name = "relative_humidity"  # No other measure reaches that.
        if name is None:
            faults["humidity"] = UnitsError(
                f"{where}: 'humidity' could be relative, specific or absolute. Give it units: %, g/kg, g/m3."
            )
        else:
            ds = ds.rename_vars({humidity.name: name})
    level = names.pressure_levels({key: variable.attrs for key, variable in ds.variables.items()})
    if level is not None and ds[level].size > 1 and names.find(ds, "pressure") is None:
        ds = ds.assign(pressure=ds[level].variable.to_base_variable())
        ds = ds.assign_attrs({heights.ON_PRESSURE_LEVELS: True})
    return ds


def _with_surface_pressure(ds: xr.Dataset) -> xr.Dataset:
    """Call a pressure without levels the surface's."""
    pressure = names.find(ds, "pressure")
    if pressure is None or names.find(ds, "surface_pressure") is not None:
        return ds
    has_levels = any(times.key_along(ds, (dim,)) is None for dim in pressure.dims)
    return ds if has_levels else ds.rename_vars({pressure.name: "surface_pressure"})


def _absolute_humidity(name: str, series: dict[str, Series], is_ecmwf: bool) -> Series:
    """Convert any measure of humidity with the source's own temperature and pressure."""
    humidity = series[name]
    values = np.maximum(humidity.values, 0)  # Retrievals dip below 0, which would give negative attenuation.
    if name == "absolute_humidity":
        return replace(humidity, values=values)
    temperature = _beside(series["temperature"], humidity)
    if name == "relative_humidity":
        saturation = thermo.saturation_of_ecmwf if is_ecmwf else thermo.saturation_over_water
        vapour = values / 100 * saturation(temperature)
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
