"""The gufuncs behind :mod:`formulas`, each over one row of float32 or float64.

The C library's logarithm and arctangent take one number at a time, several times slower than NumPy's. So
float32, which the radar's bins have, goes through short series that LLVM vectorises, right to a few
units in the last place. Nothing is reordered or fused, so no result depends on its place in a row.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import inlined, row_gufunc

Row = NDArray[Any]
f4 = np.float32

_SMALLEST_NORMAL, _LIFT = f4(2.0**-126), 24
_BITS_OF_ROOT_HALF = int(f4(math.sqrt(0.5)).view(np.int32))
_MANTISSA_BITS = 23
_DB_PER_OCTAVE = f4(10 * math.log10(2))
# ln((1 + s) / (1 - s)) = 2 (s + s³/3 + ...) and atan(t) = t - t³/3 + ..., in dB and in degrees.
_LOG = tuple(f4(20 / math.log(10) / (2 * k + 1)) for k in range(5))
_ATAN = tuple(f4(math.degrees((-1) ** k / (2 * k + 1))) for k in range(8))
_TAN_22_5 = f4(math.tan(math.pi / 8))


@inlined
def _decibels(x: Any) -> Any:
    """Give 10 log(x) of a positive, finite number."""
    if not isinstance(x, np.float32):
        return 10 * np.log10(x)
    is_tiny = x < _SMALLEST_NORMAL
    bits = f4(x * f4(2**_LIFT) if is_tiny else x).view(np.int32)
    octaves = np.int32(bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    rest = np.int32(bits - (octaves << _MANTISSA_BITS)).view(f4)  # Between the roots of 1/2 and of 2.
    s = (rest - f4(1)) / (rest + f4(1))
    z, c = s * s, _LOG
    series = s * (c[0] + z * (c[1] + z * (c[2] + z * (c[3] + z * c[4]))))
    return f4(np.int32(octaves - _LIFT * is_tiny)) * _DB_PER_OCTAVE + series


@inlined
def _angle(y: Any, x: Any) -> Any:
    """Give atan2(y, x) in degrees."""
    if not isinstance(x, np.float32):
        return np.arctan2(y, x) * (180 / np.pi)
    is_steep = abs(y) > abs(x)
    small, large = (abs(x), abs(y)) if is_steep else (abs(y), abs(x))
    slope = small / large if large != 0 else small
    is_turned = slope > _TAN_22_5  # By 45 degrees, to where the series is short.
    t = (slope - f4(1)) / (slope + f4(1)) if is_turned else slope
    z, c = t * t, _ATAN
    tail = c[4] + z * (c[5] + z * (c[6] + z * c[7]))
    angle = t * (c[0] + z * (c[1] + z * (c[2] + z * (c[3] + z * tail)))) + (f4(45) if is_turned else f4(0))
    angle = f4(90) - angle if is_steep else angle
    return np.copysign(f4(180) - angle if np.copysign(f4(1), x) < 0 else angle, y)


@inlined
def _ratio_db(numerator: Any, denominator: Any) -> Any:
    ratio = numerator / denominator
    return _decibels(ratio) if (numerator > 0) & (ratio > 0) & (ratio < np.inf) else f4(np.nan)


@row_gufunc
def ratio_db(numerator: Row, denominator: Row, out: Row) -> None:
    """Give the ratio of two powers [dB]: ZDR of H and V, and DSR of Ka and W."""
    for k in range(out.size):
        out[k] = _ratio_db(numerator[k], denominator[k])


@row_gufunc
def sldr(hh: Row, vv: Row, cross_re: Row, out: Row) -> None:
    """Give the slanted linear depolarisation ratio [dB]."""
    for k in range(out.size):
        total, twice_cross = hh[k] + vv[k], cross_re[k] + cross_re[k]
        out[k] = _ratio_db(total - twice_cross, total + twice_cross)


@row_gufunc
def phi_bs(cross_re: Row, cross_im: Row, out: Row) -> None:
    """Give the differential backscatter phase [degree]."""
    for k in range(out.size):
        out[k] = -_angle(cross_im[k], cross_re[k])


@row_gufunc
def rho_hv(hh: Row, vv: Row, cross_re: Row, cross_im: Row, out: Row) -> None:
    """Give the co-polar correlation coefficient."""
    for k in range(out.size):
        h, v, re, im = hh[k], vv[k], cross_re[k], cross_im[k]
        # Each power is divided first: products of weak float32 powers underflow.
        size = np.sqrt((re / h) * (re / v) + (im / h) * (im / v))
        out[k] = size if (h > 0) & (v > 0) else f4(np.nan)
