"""Class names, and the uint8 codes that stand for them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..errors import InputError

UNCLASSIFIED, AMBIGUOUS, FIRST_CLASS = 0, 1, 2
RESERVED = ("unclassified", "ambiguous")
STANDARD_CLASSES = ("aggregate", "branched_planar", "column", "plate", "graupel")


def class_name(label: object) -> str:
    """Make one word of a label, as ``flag_meanings`` needs, and recognise a standard class in any case."""
    text = label.decode() if isinstance(label, bytes) else str(label)
    name = re.sub(r"\s+", "_", text.strip())
    plain = name.lower().replace("-", "_")
    return plain if plain in STANDARD_CLASSES + RESERVED else name


def ordered(names: Iterable[str]) -> list[str]:
    """Put the standard classes first, in their fixed order, and sort the others."""
    present = set(names)
    return [name for name in STANDARD_CLASSES if name in present] + sorted(present - set(STANDARD_CLASSES))


def check_classes(names: Sequence[str], where: str) -> None:
    """Refuse classes that the codes cannot tell apart."""
    if not 2 <= len(set(names)) == len(names) <= 256 - FIRST_CLASS:
        raise InputError(f"{where} must name 2 to 254 different classes, but names {list(names)[:8]}.")
    for name in names:
        if name in RESERVED or len(name.split()) != 1:
            raise InputError(f"{where} has a class {name!r}. Name it in one word, other than {RESERVED}.")


def flag_attrs(classes: Sequence[str]) -> dict[str, Any]:
    """Give the CF attributes of a variable of class codes."""
    meanings = (*RESERVED, *classes)
    return {"flag_values": np.arange(len(meanings), dtype=np.uint8), "flag_meanings": " ".join(meanings)}


def class_names(habit: xr.DataArray) -> list[str]:
    """Give the classes that a variable of codes names, without ``unclassified`` and ``ambiguous``."""
    meanings = str(habit.attrs.get("flag_meanings", "")).split()
    if tuple(meanings[:FIRST_CLASS]) != RESERVED:
        raise InputError(
            f"{habit.name!r} lacks the attribute 'flag_meanings' that classify gave it. Copy it back."
        )
    return meanings[FIRST_CLASS:]


def labels(names: Iterable[str]) -> NDArray[np.object_]:
    """Make a coordinate of names. zarr has a stable type for objects, and none for fixed-width text."""
    return np.array([str(name) for name in names], dtype=object)
