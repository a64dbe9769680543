"""One colour per class, in every figure."""

from __future__ import annotations

import colorsys
import zlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ..fuzzy.codes import RESERVED, STANDARD_CLASSES

# From the colour-blind-safe palettes of Okabe and Ito, and of Tol.
_FIXED = {
    "unclassified": "#FFFFFF",
    "ambiguous": "#C4C4C4",
    "aggregate": "#0072B2",
    "branched_planar": "#56B4E9",
    "column": "#E69F00",
    "plate": "#009E73",
    "graupel": "#882255",
}
_SPARE = ("#F0E442", "#D55E00", "#332288", "#CC79A7", "#222222", "#666611")
_GOLDEN_RATIO = 0.618034

#: For flags that are not classes, such as the deciding term.
OTHER_FLAGS = (
    _FIXED["ambiguous"],
    "#555555",
    "#332288",
    "#88CCEE",
    "#117733",
    "#DDCC77",
    "#CC6677",
    "#AA4499",
    "#44AA99",
    "#999933",
    "#882255",
    "#EE7733",
    "#0077BB",
    "#FFAABB",
    "#AAEE55",
    "#663300",
    "#FFEE00",
)


def class_colors(names: Iterable[str] = (*RESERVED[1:], *STANDARD_CLASSES)) -> dict[str, str]:
    """Give the colour in which every figure draws each class.

    Parameters
    ----------
    names
        Class names. A class of your own gets a colour by its name, and no two classes share one.

    Returns
    -------
    dict
        Hexadecimal colours by name, in the order given.

    Examples
    --------
    >>> class_colors(["plate", "column"])
    {'plate': '#009E73', 'column': '#E69F00'}
    """
    names = [names] if isinstance(names, str) else [str(name) for name in names]
    colors = dict(_FIXED)
    for count, name in enumerate(sorted(set(names) - set(_FIXED))):
        first = zlib.crc32(name.encode()) % len(_SPARE)
        free = [color for color in _SPARE[first:] + _SPARE[:first] if color not in colors.values()]
        colors[name] = free[0] if free else generated(count)
    return {name: colors[name] for name in names}


def tints(strength: NDArray[np.floating], colors: Iterable[str]) -> NDArray[np.float64]:
    """Give red, green and blue from nearly white at a strength of 0 to each column's colour at 1."""
    full = np.array([list(bytes.fromhex(color[1:])) for color in colors]) / 255
    return 1 - (0.04 + 0.96 * np.nan_to_num(strength).clip(0, 1)[..., None]) * (1 - full)


def is_dark(rgb: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Tell on which colours text must be white."""
    return rgb[..., :3] @ [0.299, 0.587, 0.114] < 0.5


def generated(number: int) -> str:
    """Give a colour for when a palette runs out. Successive hues lie far apart."""
    channels = colorsys.hls_to_rgb(number * _GOLDEN_RATIO % 1, 0.35 + 0.15 * (number % 3), 0.6)
    return "#" + "".join(f"{round(255 * channel):02X}" for channel in channels)
