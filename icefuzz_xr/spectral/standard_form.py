"""Check a Dataset of spectra at the door, and bring it into the one layout that the blocks expect."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from .. import mean_guards, units
from ..bands import BANDS
from ..broadcast import narrow
from ..errors import InputError
from ..io.profiles import SENSORS
from ..metadata import NOISES, PROFILES, SPECTRA

DIMS = ("band", "time", "range", "doppler")
_AXIS = ("velocity_start", "velocity_step", "n_doppler")
_SERIES = ("lwp", "rain", "rain_rate", "surface_pressure", "surface_temperature")
_ALONG = {
    "band": ("frequency", *_AXIS),
    "time": ("elevation", "height", "lwp", *PROFILES),
    "range": ("height",),
}
_UNITS = {
    **dict.fromkeys((*SPECTRA, *NOISES), "mm6 m-3"),
    "velocity_start": "m s-1",
    "velocity_step": "m s-1",
    "range": "m",
    "height": "m",
    "elevation": "degree",
    "lwp": "g m-2",
    "rain_rate": "mm h-1",
}
_MOST_BINS = 2**15
_HOW = "Open the spectra with open_radar, or pass your own through from_spectra."


def require(ds: xr.Dataset, names: tuple[str, ...]) -> None:
    """Raise an error that lists those of ``names`` that ``ds`` lacks."""
    if missing := [name for name in names if name not in ds.variables]:
        raise InputError(f"The Dataset has no {', '.join(map(repr, missing))}. {_HOW}")


def standardise(ds: xr.Dataset) -> tuple[xr.Dataset, list[Hashable]]:
    """Give ``ds`` with all four dimensions, Ka first, in the standard units; and the dimensions added."""
    mean_guards.check_velocities(ds)
    mean_guards.check_pointing(ds)
    require(ds, ("spectrum_hh", "doppler", *_AXIS))
    if dropped := [dim for dim in DIMS if dim not in ds.variables]:
        raise InputError(
            f"The Dataset has no {dropped[0]!r} coordinate. Select without drop=True, or assign it."
        )
    if extra := set(ds["spectrum_hh"].dims) - set(DIMS):
        raise InputError(
            f"'spectrum_hh' has the dimensions {sorted(map(str, extra))} beyond {DIMS}. Select one of each."
        )
    if "doppler" not in ds.dims:
        raise InputError(
            "The Dataset holds a single Doppler bin, not spectra. Select the bin after this step."
        )
    ds = _undo_broadcast(ds)
    for name, target in _UNITS.items():
        if name in ds.variables and units.stated_units(ds[name]) not in (None, target):
            ds[name] = units.convert(ds[name], target).variable
    if "elevation" in ds.variables:
        elevation = ds["elevation"].variable
        known = (elevation >= SENSORS["elevation"][0]) & (elevation <= SENSORS["elevation"][1])
        if elevation.chunks or not known.all():  # A fill value would pass for an angle.
            ds["elevation"] = elevation.copy(data=elevation.where(known).data)

    added: list[Hashable] = [dim for dim in DIMS if dim not in ds.dims]
    for dim in added:
        ds = _restore_dimension(ds, str(dim))
    bands = [str(band) for band in ds["band"].values]
    if not bands or len(set(bands)) < len(bands) or set(bands) - set(BANDS):
        raise InputError(f"'band' holds {bands}, but must hold 'Ka', 'W' or both.")
    if bands != sorted(bands):
        ds = ds.sel(band=sorted(bands))
    if not ds.indexes["range"].is_monotonic_increasing:
        ds = ds.sortby("range")
    return _whole_doppler_axis(ds), added


def _undo_broadcast(ds: xr.Dataset) -> xr.Dataset:
    """Take off the dimensions that ``ds.where(...)`` adds to every variable."""
    narrowed = {}
    for name in {*NOISES, *_SERIES, *PROFILES, "ice_mask"}.intersection(map(str, ds.data_vars)):
        variable = ds[name].variable
        foreign = {"doppler"} if name in NOISES else {"band", "doppler"}
        if name in _SERIES or "level" in variable.dims:
            foreign.add("range")
        narrowed[name] = narrow(variable, foreign)
    return ds.assign(narrowed)


def _restore_dimension(ds: xr.Dataset, dim: str) -> xr.Dataset:
    """Turn a scalar coordinate back into a dimension, on the variables that the package knows to have it."""
    scalar = ds[dim].variable
    along = (*SPECTRA, *NOISES, *_ALONG[dim])
    grown = {name: ds[name].variable.set_dims((dim, *ds[name].dims)) for name in along if name in ds}
    ds = ds.drop_vars(dim)
    ds.update(grown)
    return ds.assign_coords({dim: scalar.set_dims(dim)})


def _whole_doppler_axis(ds: xr.Dataset) -> xr.Dataset:
    """Undo a selection along ``doppler`` by giving the missing bins back as empty ones."""
    index = ds["doppler"].values
    if index.dtype.kind not in "iu" or index.min(initial=0) < 0:
        raise InputError(f"'doppler' must number the bins from 0, not hold velocities. {_HOW}")
    n_doppler = ds["n_doppler"].variable
    most = 0 if n_doppler.chunks else np.fmax.reduce(n_doppler.values, axis=None, initial=0)
    if most > _MOST_BINS:
        raise InputError(f"'n_doppler' reaches {most:g} bins. Check it for fill values.")
    size = max(index.max(initial=0) + 1, int(most))
    return ds if np.array_equal(index, np.arange(size)) else ds.reindex(doppler=np.arange(size))
