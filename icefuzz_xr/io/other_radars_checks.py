"""Checking one band of a user's spectra, and bringing it to the package's units and order."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import units
from ..bands import FREQUENCY_GHZ, band_of
from ..errors import InputError, UnitsError
from ..metadata import NOISES, SPECTRA
from .profiles import Floats

_DIMS = ("time", "range", "doppler")
_LINEAR, _DECIBEL = ("mm6m-3", "linear", "1"), ("db", "dbz", "dbze", "decibel", "dbmm6m-3")

#: No Doppler velocity [m/s] reaches this, and the usual fill values do.
_FASTEST = 500.0

#: How normalised units end if the values are per m/s and not per bin.
_PER_VELOCITY = ("", "ms-1-1", "m-1s", "sm-1", "m-1s-1", "ms-1")


@dataclasses.dataclass(frozen=True)
class Band:
    """One band on rising times, ranges and velocities, in linear units per bin."""

    name: str
    ds: xr.Dataset
    frequency: float
    start: float
    step: float
    n_averages: NDArray[Any] | None
    n_repeated: int

    @property
    def is_centred(self) -> bool:
        """Tell whether the bins can be a folding interval, whose middle is at 0 m/s."""
        return abs(self.start / self.step + (self.ds.sizes["doppler"] - 1) / 2) <= 1.5

    @property
    def looks_raw(self) -> bool:
        """Tell whether the first profile has noise in every bin. Lazy spectra are not looked at."""
        if "noise_h" in self.ds or self.ds["spectrum_hh"].chunks:
            return False
        hh = self.ds["spectrum_hh"].to_numpy()[0]
        # In white noise every third bin is a peak.
        peaks = (hh[:, 1:-1] > hh[:, :-2]) & (hh[:, 1:-1] > hh[:, 2:])
        return bool(hh.shape[1] >= 32 and (hh > 0).all() and peaks.mean() > 0.2)


def checked_band(name: str, ds: xr.Dataset, sign: int) -> Band:
    """Check a band's Dataset and convert it, lazily if it is lazy."""
    _require_layout(name, ds)
    time = ds["time"].to_numpy().astype("datetime64[ns]")
    ranges = units.convert(ds["range"], "m").to_numpy().astype(np.float64)
    velocity = units.convert(ds["doppler"], "m s-1").to_numpy().astype(np.float64)
    if not np.isfinite(ranges).all() or np.unique(ranges).size < ranges.size:
        raise InputError(f"'range' of band {name} has missing or repeated values. Give each gate once.")
    start, step = _velocity_axis(name, velocity)
    rows = np.unique(time, return_index=True)[1]
    picks = {
        "time": rows[~np.isnat(time[rows])],
        "range": np.argsort(ranges),
        "doppler": np.argsort(velocity),
    }
    if not picks["time"].size:
        raise InputError(f"'time' of band {name} holds no valid time. Check how it was decoded.")
    ds = ds.drop_encoding().assign_coords(time=time, range=ranges)
    if "height" in ds.dims:  # That name is for the gates' heights; profiles are on levels.
        ds = ds.rename(height="level")
    ds = ds.isel({dim: pick for dim, pick in picks.items() if not np.array_equal(pick, range(ds.sizes[dim]))})
    powers = {
        key: _linear(ds[key], f"{key!r} of band {name}", step) for key in (*SPECTRA, *NOISES) if key in ds
    }
    signal = powers["spectrum_hh"] > 0
    for keys in (SPECTRA[:1], SPECTRA[1:2], SPECTRA[2:]):
        if keys[0] in powers:  # A radar that thresholds each channel leaves zeros, which are no measurement.
            signal = signal & ((powers[keys[0]] != 0) | (powers[keys[-1]] != 0))
            powers |= {key: powers[key].transpose(*_DIMS).where(signal) for key in keys}
    if sign < 0 and "cross_im" in powers:
        powers["cross_im"] = -powers["cross_im"]
    ds = ds.assign(powers).reset_coords([key for key in powers if key in ds.coords])
    return Band(
        name, ds, _frequency(name, ds), start, step, _averages(name, ds), time.size - ds.sizes["time"]
    )


def _require_layout(name: str, ds: xr.Dataset) -> None:
    if not isinstance(ds, xr.Dataset) or "spectrum_hh" not in ds:
        has = f"has only {list(ds.data_vars)}" if isinstance(ds, xr.Dataset) else f"is a {type(ds).__name__}"
        raise InputError(
            f"Band {name} must be a Dataset with the variable 'spectrum_hh', but {has}. "
            "Give the horizontal spectrum that name."
        )
    for key in (*SPECTRA, *NOISES):
        dims = set(ds[key].dims) if key in ds else None
        if dims is not None and not (dims == set(_DIMS) if key in SPECTRA else dims <= set(_DIMS[:2])):
            raise InputError(
                f"{key!r} of band {name} is on {ds[key].dims}, but must be on "
                f"{_DIMS if key in SPECTRA else _DIMS[:2]}. Rename or add dimensions."
            )
        if dims is not None and ds[key].dtype.kind not in "fiu":
            raise InputError(f"{key!r} of band {name} is of type {ds[key].dtype}. Give real numbers.")
    if ("cross_re" in ds) != ("cross_im" in ds):
        raise InputError(f"Band {name} has only one of 'cross_re' and 'cross_im'. Give both or neither.")
    for dim, kinds, meaning in zip(
        _DIMS, ("M", "fiu", "fiu"), ("datetime64 in UTC", "distances in m", "velocities in m/s"), strict=True
    ):
        if dim not in ds.coords or ds[dim].to_numpy().dtype.kind not in kinds or not ds.sizes[dim]:
            raise InputError(
                f"Band {name} needs a {dim!r} coordinate of {meaning}. Set it with assign_coords."
            )


def _velocity_axis(name: str, velocity: NDArray[np.float64]) -> tuple[float, float]:
    """Give the least velocity and the bins' width [m/s]."""
    if velocity.size < 2 or (velocity.size > 64 and np.array_equal(velocity, np.arange(velocity.size))):
        raise InputError(
            f"'doppler' of band {name} must hold the velocities in m/s of two or more bins, not bin numbers. "
            "Set it with assign_coords."
        )
    if not (known := abs(velocity) < _FASTEST).all():
        raise InputError(
            f"'doppler' of band {name} holds {velocity[~known][0]:g}, which gives no 'velocity_step'. "
            "Drop the bins with fill values, and give velocities in m/s."
        )
    ordered = np.sort(velocity)
    step = (ordered[-1] - ordered[0]) / (velocity.size - 1)
    if not (step > 0 and np.all(abs(ordered - ordered[0] - step * np.arange(velocity.size)) < 0.1 * step)):
        raise InputError(f"'doppler' of band {name} is not evenly spaced. Interpolate onto even bins first.")
    return float(ordered[0]), float(step)


def _linear(array: xr.DataArray, label: str, step: float) -> xr.Variable:
    """Convert a power to float32 mm6 m-3 per bin."""
    stated = units.stated_units(array)
    spelling = (
        units.normalise(stated or _LINEAR[0]).replace("/", "").removesuffix("perbin").removesuffix("bin-1")
    )
    spelling = spelling.replace("mm6m-4s", "mm6m-3m-1s").replace("mm6sm-4", "mm6m-3m-1s")
    cross = str(array.name).startswith("cross")
    for base in _LINEAR if cross else _LINEAR + _DECIBEL:
        if spelling.startswith(base) and spelling[len(base) :] in _PER_VELOCITY:
            options = {"decibel": base in _DECIBEL, "factor": 1.0 if spelling == base else step}
            return xr.apply_ufunc(
                _to_linear,
                array.variable,
                kwargs={**options, "label": None if cross else label},
                dask="parallelized",
                output_dtypes=[np.float32],
                keep_attrs=False,
            )
    raise UnitsError(
        f"{label} has units {stated!r}. Convert it to 'mm6 m-3' per bin{'' if cross else ' or to dBZ'}, "
        "and set its 'units' attribute."
    )


def _to_linear(values: NDArray[Any], decibel: bool, factor: float, label: str | None) -> Floats:
    """Convert values, with NaN for fill values. With a ``label``, refuse dB that pass as linear."""
    with np.errstate(all="ignore"):
        known = np.isfinite(values) & (values != -999) & (values != -9999) & (values < 9e36)
        if label and not decibel and np.count_nonzero(known & (values < -1)) > 0.75 * known.sum():
            raise UnitsError(
                f"{label} is mostly negative, so it cannot be linear power. "
                "If it is in dB, set its 'units' attribute to 'dBZ'."
            )
        linear = np.power(10.0, values / 10) if decibel else values
        return np.where(known, linear * factor, np.nan).astype(np.float32, copy=False)


def _frequency(name: str, ds: xr.Dataset) -> float:
    stated = ds["frequency"] if "frequency" in ds else xr.DataArray(ds.attrs.get("frequency", np.nan))
    if stated.size != 1 or stated.dtype.kind not in "fiu" or stated.isnull().all():
        return FREQUENCY_GHZ[name]
    frequency = float(units.convert(stated, "GHz").to_numpy().item())
    if band_of(frequency) != name:
        raise InputError(f"Band {name} has a 'frequency' of {frequency:g} GHz. Check which Dataset is which.")
    return frequency


def _averages(name: str, ds: xr.Dataset) -> NDArray[Any] | None:
    if "n_averages" not in ds and "n_averages" not in ds.attrs:
        return None
    averages = ds["n_averages"] if "n_averages" in ds else xr.DataArray(ds.attrs["n_averages"])
    if averages.dims not in ((), ("range",)) or averages.dtype.kind not in "fiu" or not (averages >= 1).all():
        raise InputError(
            f"'n_averages' of band {name} must be at least 1: one number, or one for each range."
        )
    return averages.to_numpy().astype(np.float64)
