"""Pool H, V and the cross spectrum with the neighbouring bins of the same profile, on true velocities.

The three are rebuilt from each bin's ZDR, phase and rho_hv, so a saved Dataset pools as a fresh one does. A
weak bin counts by its power. Strong bins count alike, lest a peak drown the population beside it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import formulas
from ...bands import BANDS
from ...metadata import DUAL_BAND
from ...packed import Packed
from .. import inputs
from ..memberships.preset import Pooling

Reals = NDArray[np.float32]

#: Linear SNR at which a bin counts half.
_HALF_WEIGHT_SNR = np.float32(10)
#: The slow edge is this much of the spectrum [m s-1], in bins of full weight. A speckle hardly counts in it.
_EDGE = 0.2
_NEPERS_PER_DB = np.float32(np.log(10) / 10)
_REBUILT_FROM = ("zdr", "phi_bs", "rho_hv", "snr")


@dataclasses.dataclass(frozen=True)
class Velocities:
    """Where bins lie: ``first + index * step`` [m s-1] on (profile, gate), and the gates' ranges [m]."""

    first: NDArray[np.float64]
    step: NDArray[np.float64]
    range_m: NDArray[np.float64]

    def rows(self, first: int, stop: int) -> Velocities:
        """Select some profiles."""
        return Velocities(self.first[first:stop], self.step[first:stop], self.range_m)


def inputs_read(wanted: Collection[str]) -> list[str]:
    """Name the inputs from which the ``wanted`` ones are pooled."""
    bands = {band for name in wanted for band in inputs.bands_needed(name)}
    risen = [inputs.risen_from(name) for name in wanted if inputs.split(name)[0] in inputs.RISES]
    return [*risen, *(f"{name}_{band}" for band in BANDS if band in bands for name in _REBUILT_FROM)]


def pool(bins: Packed, velocities: Velocities, window: Pooling, wanted: Collection[str]) -> dict[str, Reals]:
    """Give the ``wanted`` inputs, such as ``"zdr_W"``, out of ``bins``, with the radar's pooled.

    A bin that lacks a band takes it from its neighbours. ``snr`` becomes that of the pooled sum. What cannot
    be pooled stays as it is.
    """
    from . import pooling_kernels as kernels

    given, size = bins.values, bins.index.size
    bands = [band for band in BANDS if all(f"{name}_{band}" in given for name in _REBUILT_FROM[:3])]
    ratios = [name for name in DUAL_BAND if name in given]
    if not size or not (bands or ratios):
        return {name: given[name] for name in wanted if name in given}
    values = np.empty((5 * len(bands) + 2 * len(ratios), size), np.float32)
    by_band, by_ratio = (
        values[: 5 * len(bands)].reshape(-1, 5, size),
        values[5 * len(bands) :].reshape(-1, 2, size),
    )
    with np.errstate(all="ignore"):
        worth = {band: _worth(given.get(f"snr_{band}"), size) for band in BANDS}
        weights = [
            _covariance(given, band, worth[band], rows) for band, rows in zip(bands, by_band, strict=True)
        ]
        for name, (weight, weighted) in zip(ratios, by_ratio, strict=True):
            known = np.isfinite(given[name])
            np.multiply(np.minimum(*worth.values()), known, out=weight)
            np.multiply(np.where(known, given[name], 0), weight, out=weighted)
        weight_of_bin = np.maximum.reduce(weights or by_ratio[:, 0])
        shear = kernels.drift(bins.start, bins.index, weight_of_bin, velocities.first, velocities.step)
        sums = kernels.window_sums(
            values,
            bins.start,
            bins.index,
            velocities.first - shear,
            velocities.step,
            velocities.range_m,
            window.range,
            window.velocity,
        )
        pooled = {}
        for band, rows in zip(bands, sums[: 5 * len(bands)].reshape(by_band.shape), strict=True):
            pooled |= {f"{name}_{band}": value for name, value in _variables(*rows).items()}
        for name, (weight, weighted) in zip(
            ratios, sums[5 * len(bands) :].reshape(by_ratio.shape), strict=True
        ):
            pooled[name] = weighted / weight
    out = {}
    for name in wanted:
        if name in given:
            out[name] = (
                np.where(np.isnan(pooled[name]), given[name], pooled[name]) if name in pooled else given[name]
            )
        elif (plain := inputs.risen_from(name)) in pooled:
            out[name] = kernels.rise(pooled[plain], weight_of_bin, bins.start, velocities.step.ravel(), _EDGE)
    return out


def _worth(snr_db: Reals | None, size: int) -> Reals:
    """Give each bin's weight, from 0 to 1. Without an SNR it is 1."""
    if snr_db is None:
        return np.ones(size, np.float32)
    return np.fmin(1 / (1 + _HALF_WEIGHT_SNR * np.exp(snr_db * -_NEPERS_PER_DB)), 1)


def _covariance(given: Mapping[str, Reals], band: str, worth: Reals, out: Reals) -> Reals:
    """Fill ``out`` with H, V, Re, Im and the squared noise, scaled to each bin's weight; and give that."""
    zdr, phase, rho = (given[f"{name}_{band}"] for name in _REBUILT_FROM[:3])
    known = np.isfinite(zdr + phase + rho)
    weight, root = worth * known, np.exp(np.where(known, zdr, 0) * (_NEPERS_PER_DB / 2))
    cross, angle = weight * np.where(known, rho, 0), np.where(known, phase, 0) * np.float32(-np.pi / 180)
    hh, vv, re, im, noise_squared = out
    np.multiply(weight, root, out=hh)
    np.divide(weight, root, out=vv)
    np.multiply(cross, np.cos(angle), out=re)
    np.multiply(cross, np.sin(angle), out=im)
    np.square((1 - worth) * known / _HALF_WEIGHT_SNR, out=noise_squared)  # The weight over the SNR.
    return weight


def _variables(hh: Reals, vv: Reals, re: Reals, im: Reals, noise_squared: Reals) -> dict[str, Any]:
    return {
        "zdr": formulas.zdr(hh, vv),
        "sldr": formulas.sldr(
            hh, vv, np.minimum(re, np.float32(0.49999) * (hh + vv))
        ),  # Noise can lift Re higher.
        "phi_bs": np.where(hh > 0, formulas.phi_bs(re, im), np.float32(np.nan)),
        "rho_hv": formulas.rho_hv(hh, vv, re, im),
        "snr": formulas.ratio_db(hh * vv, noise_squared) / 2,
    }
