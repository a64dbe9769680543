"""LV1's moments as spectra of one bin, from which the formulas give back the file's own values."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...metadata import SPECTRA
from ...packed import Packed
from ..profiles import Floats, Profiles, starts, within

USED = ("Ze", "MeanVel", "RefRat", "CorrCoeff", "DiffPh", "SLDR")

#: 2 Re / (H + V) of an echo whose slanted cross-polar power was too weak to measure. Over 1 it gives no SLDR.
_NO_CROSS_POWER = 1 + 1e-5


def as_profiles(moments: Mapping[str, Floats], sign: int) -> Profiles:
    """Convert moments on (profile, range), under RPG's names.

    ``Ze`` is the combined reflectivity (H + V + 2 Re) / 4, ``RefRat`` is ZDR [dB], and ``DiffPh`` [rad]
    becomes ``phi_bs``. Re follows from ``SLDR`` [dB], or else from the correlation. An echo without ZDR is
    kept as H alone.
    """
    ze, rho = within(moments["Ze"], 1e-30, 1e30), within(moments["CorrCoeff"], 1e-9, 2)
    ratio, sldr = (10 ** (within(moments[name], -60, 60).astype(float) / 10) for name in ("RefRat", "SLDR"))
    phase = within(moments["DiffPh"], -7, 7).astype(float)
    phase[(phase == 0) & np.isnan(sldr) & np.isnan(rho)] = np.nan  # The radar's 0 for none.
    cosine = np.cos(phase)
    coherent = (1 - sldr) / (1 + sldr)  # 2 Re / (H + V)
    coherent = np.where(np.isnan(sldr), 2 * rho * np.sqrt(ratio) * cosine / (1 + ratio), coherent)
    coherent[np.isnan(coherent) & (cosine > 0)] = _NO_CROSS_POWER
    coherent[(coherent <= -1) | np.isnan(ratio)] = np.nan
    total = 4 * ze / (1 + np.nan_to_num(coherent, nan=1))
    vv, cross_re = total / (1 + ratio), coherent * total / 2
    # Where SLDR and the phase disagree on the sign of Re, the phase would come back half a turn off.
    cross_im = np.where(cross_re * cosine > 0, -sign * cross_re * np.tan(phase), np.nan)
    arrays, signal = (np.where(np.isnan(ratio), ze, ratio * vv), vv, cross_re, cross_im), ze > 0
    values = {name: array[signal].astype(np.float32) for name, array in zip(SPECTRA, arrays, strict=True)}
    start = starts(signal.ravel())
    gates = {"velocity_start": within(moments["MeanVel"], -99, 99), "stated_rho_hv": rho}
    return Profiles(
        Packed(ze.shape, start, np.zeros(start[-1], np.int32), values),
        {name: np.where(signal, array, np.nan) for name, array in gates.items()},
    )
