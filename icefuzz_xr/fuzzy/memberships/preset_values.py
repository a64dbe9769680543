"""Checks of the numbers, names and tables in a preset. Each error says where, and what was likely meant."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

from ...errors import InputError

Corners: TypeAlias = tuple[float, float, float, float]


def check_weight(value: Any, role: str, where: str) -> float:
    """Check a term's weight. A factor's weight is the share of Q that it can take away."""
    return number(value, where, 0, 1 if role == "factor" else 1e6)


def number(value: Any, where: str, low: float = 0, high: float = math.inf) -> float:
    """Check that an option is a number within bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise InputError(f"{where} must be a number from {low:g} to {high:g}, not {value!r}.")
    return float(value)


def choice(value: Any, choices: Collection[str], where: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{where} must be one of {', '.join(choices)}, not {value!r}.{did_you_mean(value, choices)}"
        )
    return value


def table_of(value: Any, where: str, keys: Collection[str] | None = None) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must be a table of keys and values, not {value!r}.")
    if keys is not None and (unknown := [key for key in value if key not in keys]):
        hint = did_you_mean(unknown[0], keys)
        raise InputError(f"{where} has an unknown key {unknown[0]!r}.{hint} The keys are {', '.join(keys)}.")
    return value


def nearest(name: Any, known: Iterable[str]) -> str | None:
    """Give the known name that this one may be a slip for."""
    by_letters = {"".join(sorted(right.lower())): right for right in known}
    close = difflib.get_close_matches(str(name), list(by_letters.values()), 1, 0.7)
    return by_letters.get("".join(sorted(str(name).lower())), close[0] if close else None)


def did_you_mean(name: Any, known: Iterable[str]) -> str:
    """Give a sentence that names the nearest spelling, if there is one."""
    return f" Did you mean {right!r}?" if (right := nearest(name, known)) else ""


def trapezoids(value: Any, where: str) -> tuple[Corners, ...]:
    """Check one trapezoid's corners, or a list of such."""
    nested = isinstance(value, list | tuple) and len(value) > 0 and isinstance(value[0], list | tuple)
    found = []
    for corners in value if nested else [value]:
        if not isinstance(corners, list | tuple) or len(corners) != 4:
            raise InputError(f"{where} must be four corners [a, b, c, d] or a list of such, not {value!r}.")
        a, b, c, d = (number(corner, where, -math.inf) for corner in corners)
        if not a <= b <= c <= d or math.isinf(a) != math.isinf(b) or math.isinf(c) != math.isinf(d):
            raise InputError(
                f"{where}: corners must rise, with two infinite ones at an open end; not {corners}."
            )
        found.append((a, b, c, d))
    return tuple(found)


def check_units(name: str, classes: Mapping[str, Iterable[Corners]], where: str) -> None:
    """Refuse corners that cannot be in the units of the input ``name``."""
    corners = [
        abs(corner)
        for own in classes.values()
        for four in own
        for corner in four
        if 0 < abs(corner) < math.inf
    ]
    if name == "temperature" and (kelvin := [corner for corner in corners if 150 < corner < 350]):
        raise InputError(
            f"{where}: corners are in degC, and {kelvin[0]:g} is kelvin. Write {kelvin[0] - 273.15:g}."
        )
    small = {"lwp": ("g m-2", "kg m-2", 1), "relative_humidity_ice": ("%", "a fraction", 2)}
    if name in small and corners and max(corners) <= small[name][2]:
        raise InputError(
            f"{where}: corners are in {small[name][0]}, but {max(corners):g} looks like {small[name][1]}."
        )
