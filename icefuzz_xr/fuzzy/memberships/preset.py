"""Presets: the terms, shapes and weights of a classifier, as TOML that users can edit."""

from __future__ import annotations

import dataclasses
import math
import numbers
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ... import metadata
from ...errors import FormatError, InputError
from .. import codes

PRESETS = ("setup1", "setup2", "setup3", "smooth")
DEFAULT_PRESET = "setup3"
FORMAT_VERSION = 1
ROLES = ("sum", "factor")

#: Coefficients of the logistic curve that gives ``confidence``, for a preset that states none.
CONFIDENCE = {"bias": -2.0, "fit": 1.0, "gap": 4.0, "coverage": 0.5, "neighbours": 1.0, "in_spectra": -0.5}

_FOLDER = Path(__file__).with_name("presets")

# Per shape: the numbers of inputs that it takes, and its options with their defaults.
_SHAPES: dict[str, tuple[tuple[int, ...], dict[str, float]]] = {
    "trapezoid": ((1,), {"percentile": 5.0, "narrow": 0.05, "widen": 0.01}),
    "envelope": ((2,), {"bin_width": 5.0}),
    "density": ((1, 2), {"smoothing": 0.5, "depth": 12.0}),
    "fixed": ((1,), {"other_classes": 1.0, "floor": 0.0}),
}
_LIMITS = {
    "percentile": (0, 50),
    "bin_width": (1e-6, math.inf),
    "depth": (0.1, 50),
    "other_classes": (0, 1),
    "floor": (0, 1),
}

Corners: TypeAlias = tuple[float, float, float, float]


@dataclasses.dataclass(frozen=True)
class Term:
    """One membership function per class, of one or two inputs."""

    name: str
    inputs: tuple[str, ...]
    shape: str
    weight: float
    role: str
    options: Mapping[str, float]
    classes: Mapping[str, tuple[Corners, ...]]


@dataclasses.dataclass(frozen=True)
class Measurement:
    """How well a radar measures a variable, in the variable's units. Only densities use it."""

    noise: float = 0.0
    minimum: float = -math.inf
    maximum: float = math.inf
    leakage: float = -math.inf


@dataclasses.dataclass(frozen=True)
class Pooling:
    """The window over which a bin is pooled with its neighbours: ``range`` [m] and ``velocity`` [m s-1]."""

    range: float
    velocity: float


@dataclasses.dataclass(frozen=True)
class Fit:
    """How the terms of shape ``fitted`` are fitted. ``robust.toml`` explains each option."""

    skies: int = 240
    steps: int = 3000
    seed: int = 0
    sharpness: float = 32.0
    no_ice: float = 0.8
    smoothing: float = 1.0


@dataclasses.dataclass(frozen=True)
class Preset:
    """A checked preset. ``definition`` holds it as plain data, from which it can be opened again."""

    name: str
    averaging: str
    terms: tuple[Term, ...]
    variables: Mapping[str, Measurement]
    confidence: Mapping[str, float]
    definition: Mapping[str, Any]


PresetLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Preset


def preset_text(name: str) -> str:
    """Give the TOML of a built-in preset, to be saved and edited.

    Examples
    --------
    >>> "[terms.sldr_zdr_Ka]" in preset_text("setup3")
    True
    """
    if name not in PRESETS:
        raise InputError(f"There is no preset {name!r}. Choose from {', '.join(PRESETS)}.")
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def open_preset(preset: PresetLike) -> Preset:
    """Read and check a preset: a built-in one by its name, a TOML file, or the same as a mapping.

    Examples
    --------
    >>> mine = open_preset({"extends": "setup3", "terms": {"temperature": {"weight": 0.5}}})
    >>> mine.averaging, {term.name: term.weight for term in mine.terms}["temperature"]
    ('amplitude', 0.5)
    """
    if isinstance(preset, Preset):
        return preset
    if isinstance(preset, Mapping):
        return _parse(_extended({"name": "custom", **preset}, "The preset"), "The preset")
    if not isinstance(preset, str | os.PathLike):
        raise InputError(f"A preset is a name, a TOML file or a mapping, not {type(preset).__name__}.")
    path = _FOLDER / f"{preset}.toml" if preset in PRESETS else Path(preset).expanduser()
    if not path.is_file():
        raise InputError(f"{str(preset)!r} is neither a preset ({', '.join(PRESETS)}) nor a TOML file.")
    try:
        definition = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise FormatError(f"{path} is not valid TOML in UTF-8: {error}.") from error
    return _parse(_extended({"name": path.stem, **definition}, str(path)), str(path))


def _extended(definition: dict[str, Any], where: str) -> dict[str, Any]:
    """Lay a definition over the built-in preset that it extends."""
    base = definition.pop("extends", None)
    if base is None:
        return definition
    _choice(base, PRESETS, f"{where}: extends")
    return _merged(_extended(tomllib.loads(preset_text(base)), base), definition)


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        old = base.get(key)
        if isinstance(value, Mapping) and isinstance(old, Mapping):
            if value.get("shape", old.get("shape")) != old.get("shape"):  # Its options go with the old shape.
                old = {name: old[name] for name in ("inputs", "weight", "role") if name in old}
            value = _merged(old, value)
        merged[key] = value
    return {key: value for key, value in merged.items() if value is not False}


def _parse(definition: dict[str, Any], where: str) -> Preset:
    if definition.setdefault("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise FormatError(
            f"{where} has format_version {definition['format_version']!r}, but this release reads "
            f"{FORMAT_VERSION}. Upgrade icefuzz_xr."
        )
    _table(definition, where, ("format_version", "name", "averaging", "terms", "variables", "confidence"))
    terms = _table(definition.get("terms", {}), f"{where}: terms")
    if not terms:
        raise InputError(f'{where} has no terms. Add a [terms.NAME] table, or extends = "setup3".')
    variables = _table(definition.get("variables", {}), f"{where}: variables")
    confidence = _table(definition.get("confidence", {}), f"{where}: confidence", CONFIDENCE)
    return Preset(
        str(definition["name"]),
        _choice(definition.get("averaging", "amplitude"), ("amplitude", "covariance"), f"{where}: averaging"),
        tuple(_term(name, table, f"{where}: terms.{name}") for name, table in terms.items()),
        {name: _measurement(table, f"{where}: variables.{name}") for name, table in variables.items()},
        {
            key: number(value, f"{where}: confidence.{key}", -1e3, 1e3)
            for key, value in {**CONFIDENCE, **confidence}.items()
        },
        definition,
    )


def _term(name: str, table: Any, where: str) -> Term:
    if (
        not re.fullmatch(r"[A-Za-z]\w*", name)
        or name in ("elevation", "habit_class")
        or name[-2:] in ("_x", "_y")
    ):
        raise InputError(f"{where}: name a term in letters, digits and '_', not ending in '_x' or '_y'.")
    shape = _choice(_table(table, where).get("shape"), _SHAPES, f"{where}.shape")
    counts, defaults = _SHAPES[shape]
    _table(table, where, ("inputs", "shape", "weight", "role", *defaults, *["classes"] * (shape == "fixed")))
    inputs = table.get("inputs", [name])
    inputs = [inputs] if isinstance(inputs, str) else inputs
    if (
        not isinstance(inputs, list | tuple)
        or len(inputs) not in counts
        or len({*map(str, inputs)}) < len(inputs)
    ):
        raise InputError(f"{where}.inputs must list {' or '.join(map(str, counts))} names, not {inputs!r}.")
    if bandless := [item for item in inputs if item in metadata.PER_BAND]:
        raise InputError(f"{where}.inputs must name the band, as in '{bandless[0]}_Ka' or '{bandless[0]}_W'.")
    role = _choice(table.get("role", "sum"), ROLES, f"{where}.role")
    options = {
        key: number(table.get(key, default), f"{where}.{key}", *_LIMITS.get(key, (0, 1e3)))
        for key, default in defaults.items()
    }
    classes = {
        codes.class_name(label): _trapezoids(corners, f"{where}.classes.{label}")
        for label, corners in _table(table.get("classes", {}), f"{where}.classes").items()
    }
    weight = check_weight(table.get("weight", 1), role, f"{where}.weight")
    return Term(name, tuple(map(str, inputs)), shape, weight, role, options, classes)


def _trapezoids(value: Any, where: str) -> tuple[Corners, ...]:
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


def _measurement(table: Any, where: str) -> Measurement:
    known = _table(table, where, [field.name for field in dataclasses.fields(Measurement)])
    found = Measurement(**{key: number(value, f"{where}.{key}", -1e30, 1e30) for key, value in known.items()})
    if found.noise < 0 or found.minimum >= found.maximum:
        raise InputError(f"{where} needs a noise of at least 0, and a minimum below its maximum.")
    return found


def parse_pooling(table: Any, where: str) -> Pooling | None:
    """Check a pooling window, or take None for none."""
    if table is None:
        return None
    limits = {"range": 5000, "velocity": 5}
    known = _table(table, where, limits)
    return Pooling(*(number(known.get(key), f"{where}.{key}", 0, most) for key, most in limits.items()))


def check_weight(value: Any, role: str, where: str) -> float:
    """Check a term's weight. A factor's weight is the share of Q that it can take away."""
    return number(value, where, 0, 1 if role == "factor" else 1e6)


def number(value: Any, where: str, low: float = 0, high: float = math.inf) -> float:
    """Check that an option is a number within bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise InputError(f"{where} must be a number from {low:g} to {high:g}, not {value!r}.")
    return float(value)


def _choice(value: Any, choices: Collection[str], where: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{where} must be one of {', '.join(choices)}, not {value!r}.")
    return value


def _table(value: Any, where: str, keys: Collection[str] | None = None) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must be a table of keys and values, not {value!r}.")
    if keys is not None and (unknown := [key for key in value if key not in keys]):
        raise InputError(f"{where} has an unknown key {unknown[0]!r}. The keys are {', '.join(keys)}.")
    return value
