"""The polarimetric variables, for radar bins, whole spectra and modelled particles alike.

``hh`` and ``vv`` are linear powers, and ``cross`` is conj(S_hh) S_vv in the same units (Keemink 2025,
eq. 2.6). The functions take NumPy arrays, keep their precision, and give NaN where a power is not positive.
Each is a numba gufunc, in ``formula_kernels``.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .bands import DIELECTRIC_FACTOR

Array = NDArray[np.floating[Any]]

#: The radar divides by |K|² of each band; DSR undoes that, which adds 0.85 dB.
DIELECTRIC_RATIO_DB = float(10 * np.log10(DIELECTRIC_FACTOR["Ka"] / DIELECTRIC_FACTOR["W"]))


@functools.cache
def _gufuncs() -> Any:
    from . import formula_kernels  # It loads numba.

    return formula_kernels


def ratio_db(numerator: Array, denominator: Array | float = 1.0) -> Array:
    """Give the ratio of two powers [dB]."""
    return _gufuncs().ratio_db(numerator, denominator)


def zdr(hh: Array, vv: Array) -> Array:
    """Give the differential reflectivity [dB]."""
    return ratio_db(hh, vv)


def sldr(hh: Array, vv: Array, cross_re: Array) -> Array:
    """Give the slanted linear depolarisation ratio [dB] (eq. 2.12)."""
    return _gufuncs().sldr(hh, vv, cross_re)


def phi_bs(cross_re: Array, cross_im: Array) -> Array:
    """Give the differential backscatter phase [degree]: the argument of S_hh conj(S_vv)."""
    return _gufuncs().phi_bs(cross_re, cross_im)


def rho_hv(hh: Array, vv: Array, cross_re: Array, cross_im: Array) -> Array:
    """Give the co-polar correlation coefficient. Noise removal can lift it above 1; it is not clipped."""
    return _gufuncs().rho_hv(hh, vv, cross_re, cross_im)


def rho_hv_from_sldr(zdr_db: Any, sldr_db: Any, phi_bs_degree: Any) -> Any:
    """Give the correlation that these three imply, by eq. 2.12 solved for the cross term."""
    nepers = float(np.log(10) / 20)
    return np.cosh(zdr_db * nepers) * np.tanh(-sldr_db * nepers) / np.cos(np.radians(phi_bs_degree))


def dsr(reflectivity_ka: Array, reflectivity_w: Array, excess_db: Array | float = 0.0) -> Array:
    """Give the dual spectral ratio [dB] of two linear reflectivities on the same Doppler bins (eq. 2.16).

    ``excess_db`` is what attenuation and the radar's calibration add to it.
    """
    out = ratio_db(reflectivity_ka, reflectivity_w)
    out += DIELECTRIC_RATIO_DB - excess_db
    return out


def reflectivity(cross_section_mm2: Array, wavelength_mm: float, band: str) -> Array:
    """Give the reflectivity [mm6 m-3] of one particle per m³ with this backscatter cross section."""
    return cross_section_mm2 * wavelength_mm**4 / (np.pi**5 * DIELECTRIC_FACTOR[band])
