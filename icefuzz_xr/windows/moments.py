"""The bulk moments of a window's mean spectrum, from those of its gates."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import formulas
from .means import absent
from .sums import DIMS, Windows

_OF_A_BAND = ("ze", "mean_velocity", "spectral_width", "bulk_zdr", "bulk_sldr", "bulk_phi_bs", "bulk_rho_hv")
NAMES = (*_OF_A_BAND, "dwr")

# Each quantity that adds up has two terms: its weighted sum, and the weight of the gates where it is known.
_QUANTITIES = ("power", "velocity", "square", "vv", "cross_re", "cross_im", "excess")
_NEEDS = {
    "spectral_width": {"mean_velocity"},
    **{f"bulk_{name}": {"bulk_zdr", "bulk_phi_bs", "bulk_rho_hv"} for name in ("sldr", "phi_bs", "rho_hv")},
}


def averaged(gates: xr.Dataset, windows: Windows) -> dict[str, xr.Variable]:
    """Give those of the moments in ``gates`` that the others there suffice to average."""
    if "ze" not in gates:
        return {}
    ze = gates["ze"].variable
    given = [name for name in NAMES if name in gates and set(gates[name].dims) <= set(ze.dims)]
    if ze.sizes.get("band") != 2 or ze.ndim > 1 + len(set(ze.dims) & set(DIMS)):
        given = [name for name in given if name != "dwr"]
    own = {dim: size for dim, size in ze.sizes.items() if dim not in DIMS}
    ka = list(gates["band"].values).index("Ka") if "dwr" in given else None
    terms = functools.partial(_terms, given, ka, ze.ndim == 3 and list(own) == ["band"])
    inputs = [gates[name].variable for name in given]
    sums = windows.reduce(terms, [*inputs, windows.weight], {"term": 2 * len(_QUANTITIES), **own})
    results = xr.apply_ufunc(
        _moments,
        sums,
        input_core_dims=[["term"]],
        output_core_dims=[[]] * len(NAMES),
        dask="parallelized",
        output_dtypes=[np.float32] * len(NAMES),
    )
    found = dict(zip(NAMES, results, strict=True))
    if ka is not None:
        found["dwr"] = found["ze"][ka] - found["ze"][1 - ka] - found["dwr"][0]
    return {
        name: xr.Variable(gates[name].dims, found[name].transpose(*gates[name].dims).data, gates[name].attrs)
        for name in given
        if _NEEDS.get(name, set()) <= set(given)
    }


def _terms(names: list[str], ka: int | None, profiles: bool, *arrays: NDArray[Any]) -> NDArray[Any]:
    given: dict[str, Any] = dict.fromkeys(NAMES, np.float32(np.nan)) | dict(zip(names, arrays, strict=False))
    ze, weight = given["ze"], arrays[-1]
    power = np.nan_to_num(10 ** (ze / 10))
    if profiles:
        weight = weight * ~absent(power, ~power.any(axis=-1))[..., None]
    vv, velocity = 10 ** (-given["bulk_zdr"] / 10), np.float64(given["mean_velocity"])
    cross, phase = given["bulk_rho_hv"] * np.sqrt(vv), np.deg2rad(given["bulk_phi_bs"])
    per_power = (
        velocity,
        velocity**2 + given["spectral_width"] ** 2,
        vv,
        cross * np.cos(phase),
        -cross * np.sin(phase),
    )
    # What attenuation and calibration took off the ratio of the bands.
    excess = np.nan if ka is None else ze[ka] - ze[1 - ka] - given["dwr"]
    out, echo = np.zeros((len(_QUANTITIES), 2, *ze.shape)), power * weight
    pairs = [(power, weight), *((value, echo) for value in per_power), (excess, weight)]
    for (total, weights), (value, own) in zip(out, pairs, strict=True):
        known = np.isfinite(value)
        np.multiply(value, own, out=total, where=known)
        np.copyto(weights, own, where=known)
    return out.reshape(-1, *ze.shape)


def _moments(sums: NDArray[np.float64]) -> tuple[NDArray[np.float32], ...]:
    """Give the moments in the order of ``NAMES``, but in the place of ``dwr`` its excess."""
    with np.errstate(invalid="ignore"):
        power, velocity, square, vv, re, im, excess = np.moveaxis(sums[..., ::2] / sums[..., 1::2], -1, 0)
    hh = np.ones_like(vv)
    moments = (
        formulas.ratio_db(power),
        velocity,
        np.sqrt(np.maximum(square - velocity**2, 0)),
        formulas.zdr(hh, vv),
        formulas.sldr(hh, vv, re),
        formulas.phi_bs(re, im),
        formulas.rho_hv(hh, vv, re, im),
        excess,
    )
    return tuple(np.asarray(moment, np.float32) for moment in moments)
