"""Units, checked at the door: every spelling that the package accepts, and its conversion."""

from __future__ import annotations

import re

import xarray as xr

from .errors import UnitsError

ZERO_CELSIUS_K = 273.15

# Per quantity: spelling -> (scale, offset) onto the quantity's first entry.
_QUANTITIES: tuple[dict[str, tuple[float, float]], ...] = tuple(
    {name: conversion for names, conversion in quantity.items() for name in names.split()}
    for quantity in (
        {
            "k kelvin kelvins degk degreek degreesk degreeskelvin": (1.0, 0.0),
            "degc c celsius degreec degreesc degreecelsius degreescelsius degcelsius": (1.0, ZERO_CELSIUS_K),
        },
        {"gm-2": (1.0, 0.0), "kgm-2": (1e3, 0.0)},
        {"gm-3": (1.0, 0.0), "kgm-3": (1e3, 0.0)},
        {
            "hpa mbar mb millibar millibars hectopascal hectopascals": (1.0, 0.0),
            "pa pascal pascals": (1e-2, 0.0),
            "kpa": (10.0, 0.0),
        },
        {
            "m meter meters metre metres": (1.0, 0.0),
            "km kilometer kilometers kilometre kilometres": (1e3, 0.0),
            "mm": (1e-3, 0.0),
        },
        {"ms-1": (1.0, 0.0), "cms-1": (1e-2, 0.0)},
        {"mmh-1 mmhr-1": (1.0, 0.0), "mms-1": (3600.0, 0.0)},
        {"degree degrees deg": (1.0, 0.0), "rad radian radians": (57.29577951308232, 0.0)},
        {"ghz": (1.0, 0.0), "mhz": (1e-3, 0.0), "hz s-1": (1e-9, 0.0)},
        {"db dbz decibel": (1.0, 0.0)},
        {"mm6m-3": (1.0, 0.0)},
        {
            "1 kgkg-1 fraction unitless dimensionless": (1.0, 0.0),
            "% percent %rh pct": (1e-2, 0.0),
            "gkg-1": (1e-3, 0.0),
        },
    )
)


def normalise(units: str) -> str:
    """Reduce a spelling of units to one form: ``"g / m^2"`` and ``"g m⁻²"`` both give ``"gm-2"``."""
    text = units.lower().translate(str.maketrans("⁻−¹²³⁶", "--1236")).replace("℃", "degc")
    text = re.sub(r"[\s_^*.·{}()\[\]]", "", re.sub("[°º]", "deg", text))
    return re.sub(r"/([a-z]+)(\d?)", lambda match: f"{match[1]}-{match[2] or 1}", text)


def conversion(source: str, target: str, name: str) -> tuple[float, float]:
    """Give the scale and offset that take variable ``name`` from ``source`` to ``target`` units."""
    have, want = normalise(source), normalise(target)
    quantity = next(quantity for quantity in _QUANTITIES if want in quantity)
    if have not in quantity:
        raise UnitsError(
            f"{name!r} has units {source!r}, which cannot be converted to {target!r}. "
            f"Convert it to {target!r} and set its 'units' attribute."
        )
    (scale, offset), (target_scale, target_offset) = quantity[have], quantity[want]
    return scale / target_scale, (offset - target_offset) / target_scale


def are_like(stated: object, target: str) -> bool:
    """Tell whether the ``stated`` units can be converted to ``target``."""
    return any({normalise(str(stated)), normalise(target)} <= quantity.keys() for quantity in _QUANTITIES)


def stated_units(variable: xr.DataArray) -> str | None:
    """Give the variable's ``units`` attribute (RPG writes ``Units``), or None if it has none."""
    return str(variable.attrs.get("units", variable.attrs.get("Units", ""))).strip() or None


def convert(variable: xr.DataArray, target: str) -> xr.DataArray:
    """Convert lazily to ``target`` units. A variable that states none is taken to be in them already."""
    scale, offset = conversion(stated_units(variable) or target, target, str(variable.name))
    if (scale, offset) != (1.0, 0.0):
        variable = variable.copy(data=variable.data * scale + offset)
    return variable.assign_attrs(units=target)
