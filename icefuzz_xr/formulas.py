"""The polarimetric variables, for radar bins, whole spectra and modelled particles alike.

``hh`` and ``vv`` are linear powers, and ``cross`` is conj(S_hh) S_vv in the same units (Keemink 2025,
eq. 2.6). The functions take NumPy arrays, keep their precision, and give NaN where a power is not positive.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .bands import DIELECTRIC_FACTOR

Array = NDArray[np.floating[Any]]

#: The radar divides by |K|² of each band; DSR undoes that, which adds 0.85 dB.
DIELECTRIC_RATIO_DB = float(10 * np.log10(DIELECTRIC_FACTOR["Ka"] / DIELECTRIC_FACTOR["W"]))


def ratio_db(numerator: Array, denominator: Array | float = 1.0) -> Array:
    """Give the ratio of two powers [dB]."""
    with np.errstate(all="ignore"):
        out = np.asarray(np.divide(numerator, denominator))
        np.log10(out, out=out)
    out *= 10
    np.copyto(out, np.nan, where=np.isinf(out) | (numerator < 0))
    return out


def zdr(hh: Array, vv: Array) -> Array:
    """Give the differential reflectivity [dB]."""
    return ratio_db(hh, vv)


def sldr(hh: Array, vv: Array, cross_re: Array) -> Array:
    """Give the slanted linear depolarisation ratio [dB] (eq. 2.12)."""
    total, twice_cross = hh + vv, 2 * cross_re
    return ratio_db(total - twice_cross, total + twice_cross)


def phi_bs(cross_re: Array, cross_im: Array) -> Array:
    """Give the differential backscatter phase [degree]: the argument of S_hh conj(S_vv)."""
    return np.arctan2(cross_im, cross_re) * (-180 / np.pi)


def rho_hv(hh: Array, vv: Array, cross_re: Array, cross_im: Array) -> Array:
    """Give the co-polar correlation coefficient. Noise removal can lift it above 1; it is not clipped."""
    with np.errstate(all="ignore"):
        # Each power is divided first: products of weak float32 powers underflow.
        out = np.sqrt((cross_re / hh) * (cross_re / vv) + (cross_im / hh) * (cross_im / vv))
    return np.where((hh > 0) & (vv > 0), out, np.nan)


def dsr(reflectivity_ka: Array, reflectivity_w: Array) -> Array:
    """Give the dual spectral ratio [dB] of two linear reflectivities on the same Doppler bins (eq. 2.16)."""
    out = ratio_db(reflectivity_ka, reflectivity_w)
    out += DIELECTRIC_RATIO_DB
    return out


def reflectivity(cross_section_mm2: Array, wavelength_mm: float, band: str) -> Array:
    """Give the reflectivity [mm6 m-3] of one particle per m³ with this backscatter cross section."""
    return cross_section_mm2 * wavelength_mm**4 / (np.pi**5 * DIELECTRIC_FACTOR[band])
