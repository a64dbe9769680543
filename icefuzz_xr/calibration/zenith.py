"""What calibration takes from a band's zenith profiles: whether it rains, and sums of ZDR and phase."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import formulas, metadata
from ..packed import Packed

Array = NDArray[Any]

#: Slower bins [m s-1] may be ground clutter, which is not symmetric.
_CLUTTER_SPEED = 0.25
#: Insects and other echoes that are not weather correlate worse than this.
_MIN_RHO_HV = 0.9
#: Above this SNR a spectrum counts no more, so that a few strong ones cannot decide a gate.
_FULL_WEIGHT = 1000.0
#: An echo below this height [m] that falls faster than this [m s-1] is rain, whatever the sensor says.
_RAIN_HEIGHT, _RAIN_SPEED = 500.0, 2.0


def _per_bin(frame: xr.Dataset, name: str, spectra: Packed) -> Array:
    return spectra.per_bin(frame[name].variable.set_dims(dict(frame["height"].sizes)).values)


def _per_gate(spectra: Packed, values: Array) -> Array:
    """Sum each gate's bins."""
    n_gates = spectra.start.size - 1
    return np.bincount(spectra.per_bin(np.arange(n_gates)), values, n_gates).reshape(spectra.shape)


def velocities(frame: xr.Dataset, spectra: Packed) -> Array:
    """Give each bin's Doppler velocity [m s-1], as recorded."""
    start, step = (_per_bin(frame, name, spectra) for name in ("velocity_start", "velocity_step"))
    return start + step * spectra.index


def rain_rate(frame: xr.Dataset, spectra: Packed, velocity: Array) -> Array:
    """Give the sensor's rain rate [mm h-1]; where it shows none, that of Z = 200 R^1.6 near the ground."""
    low = frame["range"].values <= max(_RAIN_HEIGHT, frame["range"].values[0])
    hh = spectra.values["spectrum_hh"]
    ze, flux = (_per_gate(spectra, values)[:, low] for values in (hh, hh * velocity))
    falling = (flux < -_RAIN_SPEED * ze).mean(axis=1) > 0.5
    estimate = np.where(falling, (np.median(ze, axis=1) / 200) ** (1 / 1.6), 0)
    sensor = frame["rain_rate"].values if "rain_rate" in frame else estimate
    return np.where(sensor > 0, sensor, estimate)


def sums(frame: xr.Dataset, spectra: Packed, velocity: Array, snr_min: float) -> Array:
    """Give (6, time, range): 1, w, w ZDR, w ZDR², w cos(phase) and w sin(phase) of each usable spectrum.

    The weight w is the spectrum's SNR, to which the variance of its ZDR and phase is inversely proportional.
    """
    bins = [spectra.values[name] for name in metadata.SPECTRA]
    # A threshold on one channel alone would favour the bins where noise has lifted that channel.
    with np.errstate(all="ignore"):
        snr = np.sqrt(
            bins[0] / _per_bin(frame, "noise_h", spectra) * bins[1] / _per_bin(frame, "noise_v", spectra)
        )
    snr = np.where(np.isnan(snr) & (bins[1] > 0), _FULL_WEIGHT, snr)  # Some files state no noise.
    good = (snr >= 10 ** (snr_min / 10)) & (abs(velocity) > _CLUTTER_SPEED) & np.isfinite(sum(bins))
    hh, vv, re, im, weight = (_per_gate(spectra, np.where(good, values, 0)) for values in (*bins, snr))
    usable = formulas.rho_hv(hh, vv, re, im) >= _MIN_RHO_HV
    zdr, phase = formulas.zdr(hh, vv), np.radians(formulas.phi_bs(re, im))
    weighted = np.minimum(weight, _FULL_WEIGHT) * np.stack(
        [usable, zdr, zdr**2, np.cos(phase), np.sin(phase)]
    )
    return np.where(usable, [usable, *weighted], 0)
