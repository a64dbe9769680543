"""Backscatter of particles whose axis tilts at random, from their backscatter in every direction.

A tilt does two things. The beam meets the particle at another angle to its own horizontal, and the particle
appears turned about the beam by a canting angle. The table holds the first; the second is a rotation of S.
"""

from __future__ import annotations

import numpy as np

from .green import Array

#: The greatest spread [degree]. There, the axis is all but random.
MAX_WOBBLE = 180.0

_TILTS, _HEADINGS = 40, 32
_NODES, _WIDTHS = np.polynomial.legendre.leggauss(_TILTS)


def wobbling(sigmas: Array, directions: Array, elevation: float, wobble: float) -> Array:
    """Average cross sections over a Gaussian tilt of the axis.

    Parameters
    ----------
    sigmas
        On (5, direction, ...): means over the particle's own azimuth of 4π|S|² for hh, vv and hv, and the
        real and imaginary part of 4π conj(S_hh) S_vv. Mirror images count alike, which cancels the products
        of S_hv with the others.
    directions
        The beam's angles above the particle's own horizontal, rising from −90° to 90°.
    elevation, wobble
        Of the beam, and the spread σ of the tilt β, whose density is exp(−β²/2σ²) sin β [degree].

    Returns
    -------
    The same five on (5, ...), in the radar's h and v.
    """
    plain, cos, cos2 = _weights(directions, elevation, wobble)
    hh, vv, hv, re, im = np.moveaxis(sigmas, 1, -1)
    # Canting by ψ leaves (S_hh + S_vv) / 2 alone, and turns (S_hh − S_vv) / 2 and S_hv into each other by 2ψ.
    of_sum, of_difference = (hh + vv + 2 * re) / 4 @ plain, (hh + vv - 2 * re) / 4
    kept, turned = of_difference @ cos2 + hv @ (plain - cos2), of_difference @ (plain - cos2) + hv @ cos2
    excess = (hh - vv) / 2 @ cos
    return np.stack([of_sum + kept + excess, of_sum + kept - excess, turned, of_sum - kept, im @ cos])


def _weights(directions: Array, elevation: float, wobble: float) -> Array:
    """Give each direction's share of the tilts, and the same weighted by cos 2ψ and by cos² 2ψ."""
    spread = np.radians(max(wobble, 1e-6))
    tilt = ((_NODES + 1) / 2 * min(5 * spread, np.pi))[:, None]
    heading = (np.arange(_HEADINGS) + 0.5) * np.pi / _HEADINGS  # The other half turn mirrors this one.
    share = np.broadcast_to(
        _WIDTHS[:, None] * np.exp(-0.5 * (tilt / spread) ** 2) * np.sin(tilt), (_TILTS, _HEADINGS)
    )
    forward, along_h, up = np.sin(tilt) * np.cos(heading), np.sin(tilt) * np.sin(heading), np.cos(tilt)
    sin, cos = np.sin(np.radians(elevation)), np.cos(np.radians(elevation))
    along_beam, along_v = forward * cos + up * sin, up * cos - forward * sin
    own = np.degrees(np.arctan2(along_beam, np.hypot(along_h, along_v))).ravel()
    canting = np.cos(2 * np.arctan2(along_h, along_v)).ravel()

    place = np.interp(own, directions, np.arange(directions.size))
    nearness = np.maximum(1 - np.abs(place[:, None] - np.arange(directions.size)), 0)
    return (share.ravel() / share.sum() * canting ** np.arange(3)[:, None]) @ nearness
