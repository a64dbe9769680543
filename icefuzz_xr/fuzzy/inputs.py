"""The classifier's inputs: ``"zdr_Ka"`` is the variable ``zdr`` at the band ``Ka``, in dB."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import formulas, metadata, units
from ..bands import BANDS, band_of
from ..broadcast import narrow
from ..errors import IceFuzzWarning, InputError, UnitsError
from . import derived

#: Inputs that describe the air and not the echo. They may be absent, and never classify a bin on their own.
ENVIRONMENT = ("temperature", "lwp", "relative_humidity_ice", "height")

#: With these alone, no sample is classified.
NO_ECHO = (*ENVIRONMENT, *derived.EDGES)

_AIR_CELSIUS = (-150.0, 100.0)


def split(name: str) -> tuple[str, str | None]:
    """Give an input's variable and band."""
    variable, _, band = name.rpartition("_")
    return (variable, band) if band in BANDS else (name, None)


def bands_needed(name: str) -> set[str]:
    """Give the bands without which an input does not exist."""
    variable, band = split(derived.sources(name)[0])
    return set(BANDS) if variable in metadata.DUAL_BAND else {band} if band else set()


def aliases(name: str) -> set[str]:
    """Give the words that exclude an input: the name and variable of it and of its sources, and its bands."""
    words = {word for each in (name, *derived.sources(name)) for word in (each, split(each)[0])}
    words |= bands_needed(name)
    return words | {"dsr"} if words & set(metadata.DUAL_BAND) else words


def half_turn(name: str) -> float:
    """Give the value above which an input wraps round, so that a phase in 0..360 is read as one in ±180."""
    return 180.0 if split(name)[0] == "phi_bs" else np.inf


def attrs_of(name: str) -> dict[str, str]:
    """Give an input's name in words and, for the package's own variables, its units on the grids."""
    variable, band = split(name)
    if name in derived.EDGES:
        return {
            "input": name,
            "long_name": derived.VIEWS[derived.EDGES[name]].format("fall speed"),
            "units": "m s-1",
        }
    if name == derived.DSR_DIFFERENCE:
        return {"input": name, "long_name": "vertical less horizontal dual spectral ratio", "units": "dB"}
    view, source = derived.view_of(name)
    if view:
        plain = attrs_of(source)
        return {**plain, "input": name, "long_name": derived.VIEWS[view].format(plain["long_name"])}
    known = metadata.VARIABLES.get(variable, {})
    attrs = {
        "input": name,
        "long_name": known.get("long_name", variable) + (f", {band} band" if band else ""),
    }
    if variable in metadata.POLARIMETRIC + ENVIRONMENT:
        attrs["units"] = "degC" if variable == "temperature" else known["units"]
    return attrs


def bands_of(ds: xr.Dataset) -> list[str]:
    """Give the bands that the Dataset holds, in the order of its ``band`` dimension if it has one."""
    if "band" in ds.variables:
        found = [
            b.decode() if isinstance(b, bytes) else str(b) for b in np.atleast_1d(ds.variables["band"].values)
        ]
    elif "frequency" in ds.variables and ds["frequency"].dims in ((), ("band",)):
        found = [band_of(float(ghz)) for ghz in np.atleast_1d(units.convert(ds["frequency"], "GHz").values)]
    elif unlabelled := [name for name in metadata.PER_BAND[:4] if name in ds.variables]:
        raise InputError(
            f"Nothing tells the band of {unlabelled[0]!r}. Add a 'band' coordinate of 'Ka' or 'W', "
            "as in ds.assign_coords(band='W')."
        )
    else:
        return [band for band in BANDS if any(f"{name}_{band}" in ds.variables for name in metadata.PER_BAND)]
    if not set(found) <= set(BANDS) or len(set(found)) < len(found):
        raise InputError(f"'band' holds {found}. Label the bands 'Ka' and 'W', each at most once.")
    return found


def one_for_both_bands(ds: xr.Dataset) -> xr.Dataset:
    """Take off the ``band`` dimension that a mask such as ``ds.where(ds.snr > 5)`` gives every variable."""
    spread = {name: ds.variables[name] for name in ds.data_vars if "band" in ds.variables[name].dims}
    air = {name: narrow(spread[name], ["band"]) for name in (*ENVIRONMENT, "status") if name in spread}
    # A ratio of the bands is masked where either is.
    ratios = {
        name: spread[name].min("band", skipna=False, keep_attrs=True)
        for name in metadata.DUAL_BAND
        if name in spread
    }
    return ds.assign(air | ratios) if air or ratios else ds


def with_rho_hv(ds: xr.Dataset) -> xr.Dataset:
    """Add ``rho_hv`` if it is absent but follows from ZDR, SLDR and the phase, the inputs of the thesis."""
    for suffix in ("", *(f"_{band}" for band in BANDS)):
        names = [name + suffix for name in ("zdr", "sldr", "phi_bs")]
        if f"rho_hv{suffix}" not in ds.variables and set(names) <= set(ds.variables):
            zdr, sldr, phase = (
                units.convert(ds[name], unit).variable
                for name, unit in zip(names, ("dB", "dB", "degree"), strict=True)
            )
            ds = ds.assign({f"rho_hv{suffix}": formulas.rho_hv_from_sldr(zdr, sldr, phase)})
    return ds


def locate(ds: xr.Dataset, name: str) -> tuple[str, int | None] | None:
    """Give the variable that holds an input and its index along ``band``, or None if there is none."""
    variable, band = split(name)
    if name in ds.variables:
        if "band" in ds.variables[name].dims:
            raise InputError(f"{name!r} has a 'band' dimension, but the classifier needs one value for both.")
        return name, None
    if band is None or variable not in ds.variables or band not in (bands := bands_of(ds)):
        return None
    if "band" in ds.variables[variable].dims:
        return variable, bands.index(band)
    if len(bands) > 1:
        raise InputError(f"{variable!r} has no 'band' dimension, though there are two bands. Give it one.")
    return variable, None


def sources(ds: xr.Dataset, name: str) -> tuple[str, ...]:
    """Give the inputs in the Dataset that one is read or made from, or none if it lacks any of them."""
    made_of = (name,) if locate(ds, name) else derived.sources(name)
    return made_of if all(locate(ds, each) for each in made_of) else ()


def conversion(variable: xr.DataArray, name: str, target: str | None) -> tuple[float, float]:
    """Give the scale and offset that take ``variable`` to the units of input ``name`` on the grids."""
    if variable.dtype.kind not in "fiub":
        raise InputError(f"{variable.name!r} holds {variable.dtype} values. Convert it to real numbers.")
    if name == "lwp" and not units.stated_units(variable) and variable.chunks is None:
        _doubt_grams(variable.values)
    stated = units.stated_units(variable) or ("K" if name == "temperature" else target)
    if stated is None or target is None or units.normalise(stated) == units.normalise(target):
        return 1.0, 0.0
    if "units" not in attrs_of(name):
        raise UnitsError(
            f"{variable.name!r} has units {stated!r}. Convert it to the memberships' {target!r}."
        )
    return units.conversion(stated, target, str(variable.name))


def _doubt_grams(lwp: NDArray[Any]) -> None:
    if (lwp > 0).any() and not (lwp >= 1).any():
        message = "'lwp' states no units and is read as g m-2, but all of it is below 1. Set its 'units'."
        warnings.warn(message, IceFuzzWarning, stacklevel=2)


def rescale(values: NDArray[Any], scale: float, offset: float) -> NDArray[np.float32]:
    """Convert values to other units and to float32, without a copy if they are so already."""
    return np.asarray(values if (scale, offset) == (1, 0) else values * scale + offset, dtype=np.float32)


def _to_celsius(values: NDArray[Any], scale: float, offset: float) -> NDArray[np.float32]:
    celsius = np.asarray(values + offset, dtype=np.float32)
    if ((celsius < _AIR_CELSIUS[0]) | (celsius > _AIR_CELSIUS[1])).any():
        raise UnitsError(
            f"'temperature' runs from {np.nanmin(values):g} to {np.nanmax(values):g}, which is no air in "
            f"{'K' if offset else 'degC'}. Set its 'units' to 'K' or 'degC', and missing values to NaN."
        )
    # In float32, 263.15 K is not quite -10 degC and would fall off a sharp edge there.
    return celsius.round(4, out=celsius)


def read_input(ds: xr.Dataset, name: str) -> xr.DataArray | None:
    """Give an input, such as ``"sldr_Ka"``, lazily and in the grids' units; None if it is absent."""
    if (found := locate(ds, name)) is None:
        made = derived.of_lone_sample(name, {each: read_input(ds, each) for each in sources(ds, name)})
        return None if made is None else made.rename(name).drop_attrs().assign_attrs(attrs_of(name))
    variable = ds[found[0]] if found[1] is None else ds[found[0]].isel(band=found[1])
    attrs = attrs_of(name)
    if "units" not in attrs and (stated := units.stated_units(variable)):
        attrs["units"] = stated
    scale, offset = conversion(variable, name, attrs.get("units"))
    converted = xr.apply_ufunc(
        _to_celsius if name == "temperature" else rescale,
        variable.drop_vars(["band", "frequency"], errors="ignore"),
        kwargs={"scale": scale, "offset": offset},
        dask="parallelized",
        output_dtypes=[np.float32],
        keep_attrs=False,
    )
    if np.isfinite(half := half_turn(name)):
        converted = converted.where(~(converted > half), converted - 2 * half)
    return converted.rename(name).assign_attrs(attrs)


def read_environment(ds: xr.Dataset, names: Collection[str]) -> dict[str, xr.Variable]:
    """Give the environment's inputs among ``names`` that the Dataset has, and its temperature in any case."""
    found = {name: read_input(ds, name) for name in ENVIRONMENT if name in ("temperature", *names)}
    return {name: value.variable for name, value in found.items() if value is not None}
