"""The numbers that loggers and tables write in place of a missing value."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_NINES = [10.0**digits - 10.0**-decimals for digits in range(2, 7) for decimals in range(4)]
_CODES = np.unique(np.array([*_NINES, 8888, 32767, 32768, 65535], np.float32))
_CODES = _CODES[np.log10(_CODES.astype(float)) % 1 != 0]  # float32 rounds the longest up to a power of ten.


def is_fill(values: ArrayLike, low: float = -900.0, high: float = np.inf) -> NDArray[np.bool_]:
    """Mark vast numbers, and codes such as -999, 99.9 or 32767 where they lie outside ``low`` to ``high``."""
    with np.errstate(over="ignore", invalid="ignore"):
        single = np.asarray(values, np.float32)
    size = np.abs(single)
    fills = np.asarray(((single < low) | (single > high)) & (size >= _CODES[0]))
    fills[fills] = np.isin(size[fills], _CODES)
    return np.asarray(fills | (size > 1e19))


def without_fills(values: ArrayLike, low: float = -900.0, high: float = np.inf) -> NDArray[Any]:
    """Give a float32 copy in which what :func:`is_fill` marks is NaN."""
    with np.errstate(over="ignore", invalid="ignore"):
        single = np.array(values, np.float32)
    single[is_fill(single, low, high) | np.isnan(single)] = np.nan  # Damage can leave signalling NaNs.
    return single
