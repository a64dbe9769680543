"""Presets: the terms, shapes and weights of a classifier, as TOML that users can edit."""

from __future__ import annotations

import dataclasses
import itertools
import math
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ... import metadata
from ...bands import BANDS
from ...errors import FormatError, InputError
from .. import codes, derived
from ..inputs import ENVIRONMENT, split
from .preset_values import (
    Corners,
    check_units,
    check_weight,
    choice,
    did_you_mean,
    nearest,
    number,
    table_of,
    trapezoids,
)

PRESETS = ("setup1", "setup2", "setup3", "smooth", "robust")
DEFAULT_PRESET = "robust"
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
    "fitted": ((1, 2), {}),
    "fixed": ((1,), {"other_classes": 1.0, "floor": 0.0}),
}
_LIMITS = {
    "percentile": (0, 50),
    "bin_width": (1e-6, math.inf),
    "depth": (0.1, 50),
    "other_classes": (0, 1),
    "floor": (0, 1),
}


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
    """How well a radar measures a variable, in the variable's units.

    Densities use the first four. Fitted terms use ``nodes``, and ``stand_in`` where the variable is missing.
    """

    noise: float = 0.0
    minimum: float = -math.inf
    maximum: float = math.inf
    leakage: float = -math.inf
    nodes: tuple[float, ...] = ()
    stand_in: float | None = None


@dataclasses.dataclass(frozen=True)
class Pooling:
    """The window over which a bin is pooled with its neighbours: ``range`` [m] and ``velocity`` [m s-1]."""

    range: float
    velocity: float


@dataclasses.dataclass(frozen=True)
class Fit:
    """How the terms of shape ``fitted`` are fitted. ``robust.toml`` explains each option."""

    skies: int = 300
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
    pooling: Pooling | None = None
    fit: Fit = dataclasses.field(default_factory=Fit)

    @property
    def fitted(self) -> list[Term]:
        """The terms that are fitted together."""
        return [term for term in self.terms if term.shape == "fitted"]

    def measurement(self, name: str) -> Measurement:
        """Give what is stated of an input such as ``"zdr_W"``, or else of its variable."""
        return self.variables.get(name, self.variables.get(split(name)[0], Measurement()))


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
    choice(base, PRESETS, f"{where}: extends")
    return _merged(_extended(tomllib.loads(preset_text(base)), base), definition, f"{where}: ")


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any], where: str) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        if value is False and key not in base:
            hint = did_you_mean(key, base)
            if not hint and (term := nearest(key, base.get("terms", ()))):
                hint = f" Did you mean 'terms.{term}'?"
            raise InputError(f"{where}{key} = false removes nothing.{hint} There are {', '.join(base)}.")
        old = base.get(key)
        if isinstance(value, Mapping) and isinstance(old, Mapping):
            if value.get("shape", old.get("shape")) != old.get("shape"):  # Its options go with the old shape.
                old = {name: old[name] for name in ("inputs", "weight", "role") if name in old}
            value = _merged(old, value, f"{where}{key}.")
        merged[key] = value
    return {key: value for key, value in merged.items() if value is not False}


def _parse(definition: dict[str, Any], where: str) -> Preset:
    if definition.setdefault("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise FormatError(
            f"{where} has format_version {definition['format_version']!r}, but this release reads "
            f"{FORMAT_VERSION}. Upgrade icefuzz_xr."
        )
    table_of(
        definition,
        where,
        ("format_version", "name", "averaging", "terms", "variables", "confidence", "pooling", "fit"),
    )
    terms = table_of(definition.get("terms", {}), f"{where}: terms")
    if not terms:
        raise InputError(f'{where} has no terms. Add a [terms.NAME] table, or extends = "setup3".')
    checked = tuple(_term(name, table, f"{where}: terms.{name}") for name, table in terms.items())
    read = [name for term in checked for name in term.inputs]
    by_band = [f"{name}_{band}" for name in metadata.PER_BAND for band in BANDS]
    known = dict.fromkeys(
        [
            *metadata.POLARIMETRIC,
            *ENVIRONMENT,
            *by_band,
            *derived.NAMES,
            *read,
            *(split(name)[0] for name in read),
        ]
    )
    variables = table_of(definition.get("variables", {}), f"{where}: variables", known)
    confidence = table_of(definition.get("confidence", {}), f"{where}: confidence", CONFIDENCE)
    preset = Preset(
        str(definition["name"]),
        choice(definition.get("averaging", "amplitude"), ("amplitude", "covariance"), f"{where}: averaging"),
        checked,
        {name: _measurement(table, f"{where}: variables.{name}") for name, table in variables.items()},
        {
            key: number(value, f"{where}: confidence.{key}", -1e3, 1e3)
            for key, value in {**CONFIDENCE, **confidence}.items()
        },
        definition,
        parse_pooling(definition.get("pooling"), f"{where}: pooling"),
        _fit(definition.get("fit", {}), f"{where}: fit"),
    )
    for term in preset.fitted:
        if term.role != "sum" or not term.weight:
            raise InputError(
                f"{where}: terms.{term.name} is fitted, so it must be summed, with a weight above 0."
            )
        if bare := [name for name in term.inputs if not preset.measurement(name).nodes]:
            raise InputError(f"{where}: terms.{term.name} is fitted, so variables.{bare[0]} needs 'nodes'.")
    return preset


def _term(name: str, table: Any, where: str) -> Term:
    if (
        not re.fullmatch(r"[A-Za-z]\w*", name)
        or name in ("elevation", "habit_class")
        or name[-2:] in ("_x", "_y")
    ):
        raise InputError(f"{where}: name a term in letters, digits and '_', not ending in '_x' or '_y'.")
    shape = choice(table_of(table, where).get("shape"), _SHAPES, f"{where}.shape")
    counts, defaults = _SHAPES[shape]
    table_of(
        table, where, ("inputs", "shape", "weight", "role", *defaults, *["classes"] * (shape == "fixed"))
    )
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
    role = choice(table.get("role", "sum"), ROLES, f"{where}.role")
    options = {
        key: number(table.get(key, default), f"{where}.{key}", *_LIMITS.get(key, (0, 1e3)))
        for key, default in defaults.items()
    }
    classes = {
        codes.class_name(label): trapezoids(corners, f"{where}.classes.{label}")
        for label, corners in table_of(table.get("classes", {}), f"{where}.classes").items()
    }
    check_units(str(inputs[0]), classes, f"{where}.classes")
    weight = check_weight(table.get("weight", 1), role, f"{where}.weight")
    return Term(name, tuple(map(str, inputs)), shape, weight, role, options, classes)


def _measurement(table: Any, where: str) -> Measurement:
    known = table_of(table, where, [field.name for field in dataclasses.fields(Measurement)])
    nodes = known.get("nodes", ())
    if not isinstance(nodes, list | tuple):
        raise InputError(f"{where}.nodes must be a list of numbers, not {nodes!r}.")
    nodes = tuple(number(node, f"{where}.nodes", -1e30, 1e30) for node in nodes)
    if len(nodes) == 1 or any(a >= b for a, b in itertools.pairwise(nodes)):
        raise InputError(f"{where}.nodes must be two or more numbers that rise.")
    plain = {
        key: number(value, f"{where}.{key}", -1e30, 1e30) for key, value in known.items() if key != "nodes"
    }
    found = Measurement(nodes=nodes, **plain)
    if found.noise < 0 or found.minimum >= found.maximum:
        raise InputError(f"{where} needs a noise of at least 0, and a minimum below its maximum.")
    return found


def _fit(table: Any, where: str) -> Fit:
    limits = {
        "skies": (4, 1e5),
        "steps": (1, 1e6),
        "seed": (0, 1e9),
        "sharpness": (1, 1e3),
        "no_ice": (0, 1),
        "smoothing": (0, 1e4),
    }
    known = table_of(table, where, limits)
    return Fit(
        **{key: type(getattr(Fit, key))(number(known[key], f"{where}.{key}", *limits[key])) for key in known}
    )


def parse_pooling(table: Any, where: str) -> Pooling | None:
    """Check a pooling window, or take None for none."""
    if table is None:
        return None
    limits = {"range": 5000, "velocity": 5}
    known = table_of(table, where, limits)
    return Pooling(*(number(known.get(key), f"{where}.{key}", 0, most) for key, most in limits.items()))
