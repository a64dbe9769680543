"""What pooling sums, and the variables that the sums give.

H, V and the cross spectrum are rebuilt from each bin's ZDR, phase and rho_hv, so a saved Dataset pools as a
fresh one does. A weak bin counts by its power. Strong bins count alike, lest a peak drown the population
beside it.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import formulas
from ...bands import BANDS
from ...metadata import DUAL_BAND

Reals = NDArray[np.float32]

#: Linear SNR at which a bin counts half.
_HALF_WEIGHT_SNR = np.float32(10)
_NEPERS_PER_DB = np.float32(np.log(10) / 10)

#: Without any cross spectrum in the window, these are plain weighted means, as DSR always is.
_OR_MEAN = ("rho_hv", "sldr")


class Summands:
    """The inputs, such as ``"zdr_W"``, in a form that can be added.

    Attributes
    ----------
    rows
        On (quantity, bin): five for each band, and two for each plain mean.
    weight
        How much each bin counts, in its better band.
    """

    def __init__(self, given: Mapping[str, Reals], size: int) -> None:
        from .pooling_kernels import covariance

        self._bands = [band for band in BANDS if f"zdr_{band}" in given]
        worth = {band: _worth(given.get(f"snr_{band}"), size) for band in BANDS}
        cross = {band: _cross(given, band) for band in self._bands}
        lesser = np.minimum(*worth.values())
        self._means = {name: (given[name], lesser) for name in DUAL_BAND if name in given}
        for band, (re, im) in cross.items():
            has_zdr, has_cross = np.isfinite(given[f"zdr_{band}"]), np.isfinite(re + im)
            if (has_zdr & ~has_cross).any():
                own = {f"{name}_{band}": given.get(f"{name}_{band}") for name in _OR_MEAN}
                for name, values in {f"known_{band}": has_cross.astype(np.float32), **own}.items():
                    if values is not None:
                        self._means[name] = values, worth[band] * has_zdr

        self.rows = np.empty((5 * len(self._bands) + 2 * len(self._means), size), np.float32)
        self.weight = np.zeros(size, np.float32)
        by_band, by_mean = self._parted(self.rows)
        for band, rows in by_band.items():
            root = np.exp(given[f"zdr_{band}"] * (_NEPERS_PER_DB / 2))
            covariance(root, *cross[band], worth[band], _HALF_WEIGHT_SNR, rows, self.weight)
        for name, (total, weighted) in by_mean.items():
            values, weight = self._means[name]
            np.multiply(weight, np.isfinite(values), out=total)
            np.multiply(total, np.where(total > 0, values, np.float32(0)), out=weighted)
            np.maximum(self.weight, total, out=self.weight)

    def variables(self, sums: Reals) -> dict[str, Reals]:
        """Give the inputs from sums of the ``rows``, NaN where nothing was summed."""
        by_band, by_mean = self._parted(sums)
        means = {name: weighted / total for name, (total, weighted) in by_mean.items()}
        out = dict(means)
        for band, (hh, vv, re, im, noise_squared) in by_band.items():
            if (known := means.get(f"known_{band}")) is not None:  # These bins stand for the others too.
                re, im = re / known, im / known
            for variable, values in _variables(hh, vv, re, im, noise_squared).items():
                name = f"{variable}_{band}"
                out[name] = np.where(known == 0, means[name], values) if name in means else values
        return out

    def _parted(self, rows: Reals) -> tuple[dict[str, Reals], dict[str, Reals]]:
        of_bands, of_means = np.split(rows, [5 * len(self._bands)])
        return (
            dict(zip(self._bands, of_bands.reshape(-1, 5, rows.shape[1]), strict=True)),
            dict(zip(self._means, of_means.reshape(-1, 2, rows.shape[1]), strict=True)),
        )


def _worth(snr: Reals | None, size: int) -> Reals:
    if snr is None:
        return np.ones(size, np.float32)
    return np.fmin(1 / (1 + _HALF_WEIGHT_SNR * np.exp(snr * -_NEPERS_PER_DB)), 1)


def _cross(given: Mapping[str, Reals], band: str) -> tuple[Reals, Reals]:
    """Give Re and Im of the cross spectrum over the root of H times V."""
    zdr, phase = given[f"zdr_{band}"], given.get(f"phi_bs_{band}")
    if phase is None:
        return np.full_like(zdr, np.nan), np.full_like(zdr, np.nan)
    rho: Any = given.get(f"rho_hv_{band}")
    if rho is None:
        sldr = given.get(f"sldr_{band}")
        rho = np.float32(1) if sldr is None else formulas.rho_hv_from_sldr(zdr, sldr, phase)
    angle = phase * np.float32(-np.pi / 180)
    return rho * np.cos(angle), rho * np.sin(angle)


def _variables(hh: Reals, vv: Reals, re: Reals, im: Reals, noise_squared: Reals) -> dict[str, Any]:
    possible = np.minimum(re, np.float32(0.49999) * (hh + vv))  # Noise can lift Re higher.
    return {
        "zdr": formulas.zdr(hh, vv),
        "sldr": formulas.sldr(hh, vv, possible),
        "phi_bs": formulas.phi_bs(re / hh, im / hh),
        "rho_hv": formulas.rho_hv(hh, vv, re, im),
        "snr": formulas.ratio_db(hh * vv, noise_squared) / 2,
    }
