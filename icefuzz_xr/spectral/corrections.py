"""The radar's own errors that a step takes out of the spectra, each only once."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..bands import BANDS
from ..broadcast import narrow
from ..errors import InputError
from ..mean_guards import whole_codes
from .options import Options

#: The attribute in which ``regrid`` lists, as JSON, the options that it has dealt with.
_DONE = "corrections"
#: The variable in which it hands on a calibration's offsets of DSR.
_KEPT = "dsr_calibration"
_BY_BAND = ("zdr_offset", "phase_offset")


def _done(ds: xr.Dataset) -> dict[str, Any]:
    return dict(json.loads(ds.attrs.get(_DONE, "{}")))


def gate_shifts(ds: xr.Dataset, options: Options) -> list[int]:
    """Give for each band the number of gates by which ``ds`` holds an echo farther out per fold."""
    shifts = []
    for band in ds["band"].values:
        stated = ds.attrs.get(f"gate_shift_{band}", 0)
        if np.ndim(stated) or stated not in (-1, 0, 1):
            raise InputError(f"The attribute 'gate_shift_{band}' must be -1, 0 or 1, not {stated!r}.")
        shifts.append(int(stated if options.gate_shift is None else options.gate_shift))
    if (done := _done(ds).get("gate_shift")) is None:
        return shifts
    if options.gate_shift not in (None, done):
        raise _twice("gate_shift", done, options.gate_shift)
    return [0] * len(shifts)


def offsets(ds: xr.Dataset, options: Options) -> dict[str, xr.Variable]:
    """Give ``dsr_offset``, and ``zdr_offset`` and ``phase_offset`` if any is still to be subtracted."""
    done, given = _done(ds), options.as_dict()
    for name in ("calibration", *_BY_BAND):
        if given[name] and given[name] != done.get(name, given[name]):
            raise _twice(name, done[name], given[name])

    dsr_offset = options.dsr_offset or done.get("dsr_offset", 0.0)
    found = {"dsr_offset": xr.Variable((), 0.0 if dsr_offset == "plateau" else dsr_offset)}
    if due := [name for name in _BY_BAND if given[name] and name not in done]:
        for name in _BY_BAND:
            by_band = [_of_band(given[name], band) * (name in due) for band in ds["band"].values]
            found[name] = xr.Variable("band", by_band)
    for name, profile in _profiles(ds, options).items():
        found[name] = profile + found[name] if name in found else profile
    return found


def wants_plateau(ds: xr.Dataset, options: Options) -> bool:
    """Tell whether DSR's offset is to be found in each profile, by this step's option or by ``regrid``'s."""
    return bool((options.dsr_offset or _done(ds).get("dsr_offset")) == "plateau")


def earlier_status(ds: xr.Dataset) -> xr.Variable:
    """Give the ``status`` that ``regrid`` has left, since no later step can find those bits again."""
    is_ours = "status" in ds and "unsure_dealiasing" in str(ds["status"].attrs.get("flag_meanings"))
    return (
        narrow(whole_codes(ds["status"]), ("band", "doppler")) if is_ours else xr.Variable((), np.uint16(0))
    )


def _profiles(ds: xr.Dataset, options: Options) -> dict[str, xr.Variable]:
    """Give what is left to subtract of the calibration."""
    if "calibration" in _done(ds):
        return {"dsr_offset": narrow(ds[_KEPT].variable, ("band", "doppler"))} if _KEPT in ds else {}
    if options.calibration is None:
        return {}
    from ..calibration.offsets import offsets_at

    return {str(name): array.variable for name, array in offsets_at(ds, options.calibration).items()}


def noted(out: xr.Dataset, ds: xr.Dataset, options: Options) -> xr.Dataset:
    """Note in ``out``, the regridded ``ds``, what has been taken out, and hand on the offsets of DSR."""
    given = options.as_dict() | {"gate_shift": max(gate_shifts(ds, options), key=abs) * options.dealias}
    names = ("calibration", *_BY_BAND, "dsr_offset", "gate_shift")
    if done := _done(ds) | {name: given[name] for name in names if given[name]}:
        out = out.assign_attrs({_DONE: json.dumps(done, sort_keys=True)})
    if options.calibration is not None and "dsr_offset" in (profiles := _profiles(ds, options)):
        out = out.assign({_KEPT: (profiles["dsr_offset"].dims, profiles["dsr_offset"].data)})
    if options.dealias or out.sizes.get("band") == 2:  # On Ka's bins, W no longer shows how it was folded.
        out = out.assign_attrs({name: 0 for band in BANDS if (name := f"gate_shift_{band}") in out.attrs})
    return out


def gates_joined(out: xr.Dataset, ds: xr.Dataset, options: Options) -> xr.Dataset:
    """Note in ``out``, which is ``ds`` averaged in range, that no echo can be moved by a gate any more."""
    done = {"gate_shift": max(gate_shifts(ds, options), key=abs)} | _done(ds)
    shifts = {name: 0 for band in BANDS if (name := f"gate_shift_{band}") in out.attrs}
    return out.assign_attrs({_DONE: json.dumps(done, sort_keys=True), **shifts})


def _of_band(offset: float | Mapping[str, float], band: str) -> float:
    return offset.get(band, 0.0) if isinstance(offset, Mapping) else offset


def _twice(name: str, done: Any, given: Any) -> InputError:
    return InputError(
        f"regrid() or average() has already corrected these spectra with {name}={done!r}, so "
        f"{name}={given!r} would come on top of that. Leave it out here, or start again from the spectra "
        "as they were read."
    )
