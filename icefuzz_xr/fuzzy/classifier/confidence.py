"""One number in 0..1 for trust in a habit, from Q, Q-gap and agreement with neighbouring bins."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ... import units
from .. import codes
from ..memberships.preset import CONFIDENCE

#: Profiles further apart in time [s] are not neighbours.
MAX_GAP_SECONDS = 120.0

_AXES = ("time", "range", "doppler")


def confidence_of(out: xr.Dataset, grids: xr.Dataset, weights: Mapping[str, float]) -> xr.Variable:
    """Estimate the chance that each bin's habit is right, by the logistic curve that the grids carry."""
    coefficients = {**CONFIDENCE, **json.loads(grids.attrs.get("confidence", "{}"))}
    return xr.apply_ufunc(
        _logistic,
        *(out[name].variable for name in ("habit", "q", "q_gap", "q_max")),
        neighbour_votes(out),
        kwargs={"full_q": full_q(grids, weights), "coefficients": coefficients},
        dask="parallelized",
        output_dtypes=[np.float32],
        keep_attrs=False,
    )


def full_q(grids: xr.Dataset, weights: Mapping[str, float]) -> float:
    """Give the greatest Q with every term, so that an excluded term counts like a missing one."""
    sums = {name: grid.attrs["weight"] for name, grid in grids.items() if grid.attrs.get("role") == "sum"}
    return float(sum(weights.get(str(name), weight) for name, weight in sums.items()))


def evidence(q: Any, q_gap: Any, q_max: Any, votes: Any, full_q: float) -> dict[str, Any]:
    """Give what each coefficient of the logistic curve multiplies."""
    return {
        "bias": 1.0,
        "fit": q / q_max,
        "gap": np.sqrt(q_gap / full_q),
        "coverage": q_max / full_q,
        "neighbours": np.nan_to_num(votes),
        "in_spectra": ~np.isnan(votes),
    }


def _logistic(
    habit: Any, q: Any, q_gap: Any, q_max: Any, votes: Any, full_q: float, coefficients: Mapping[str, float]
) -> NDArray[np.float32]:
    habit, *values = np.broadcast_arrays(habit, q, q_gap, q_max, votes)
    out = np.where(habit == codes.AMBIGUOUS, np.float32(0), np.float32(np.nan))
    decided = habit >= codes.FIRST_CLASS
    q, q_gap, q_max, votes = (value[decided].astype(np.float64) for value in values)
    logit = sum(
        coefficients[name] * value for name, value in evidence(q, q_gap, q_max, votes, full_q).items()
    )
    out[decided] = 0.5 + 0.5 * np.tanh(logit / 2)
    return out


def neighbour_votes(out: xr.Dataset) -> xr.Variable:
    """Give the share of a bin's 26 neighbours that have its habit, less the share that have another.

    Samples on none of time, range and doppler, such as particles, have no neighbours and get NaN.
    """
    habit = out["habit"].variable
    if not set(_AXES) & set(habit.dims) or not habit.size:
        return xr.Variable((), np.float32(np.nan))
    sizes = {dim: n for dim, n in habit.sizes.items() if dim not in _AXES}
    sizes |= {dim: habit.sizes.get(dim, 1) for dim in _AXES}
    gates = {**sizes, "doppler": 1}
    cube = habit.set_dims(sizes).data
    frame = [variable.to_base_variable().set_dims(gates).data for variable in _frame(out)]
    if habit.chunks is None:
        data = _votes(cube, *map(np.asarray, frame))
    else:
        import dask.array as da

        cube = cube.rechunk({cube.ndim - 1: -1})
        frame = [da.asarray(array).rechunk((*cube.chunks[:-1], 1)) for array in frame]
        depth = {axis: int(cube.shape[axis] > 1) for axis in (cube.ndim - 3, cube.ndim - 2)}
        meta = np.empty((0,) * cube.ndim, np.float32)
        data = da.map_overlap(
            _votes, cube, *frame, depth=depth, boundary="none", align_arrays=False, meta=meta
        )
    added = {dim: 0 for dim in _AXES if dim not in habit.dims}
    return xr.Variable(tuple(sizes), data).isel(added).transpose(*habit.dims)


def _frame(out: xr.Dataset) -> tuple[xr.Variable, xr.Variable, xr.Variable]:
    """Give the velocity of each gate's first bin here, the velocity step, and the time in seconds."""
    start, step, seconds = xr.Variable((), 0.0), xr.Variable((), 1.0), xr.Variable((), 0.0)
    if {"velocity_start", "velocity_step"} <= set(out.variables):
        start, step = (
            units.convert(out[name], "m s-1").variable for name in ("velocity_start", "velocity_step")
        )
        if "band" in start.dims + step.dims:  # Classes lie on the first band's bins.
            start, step = (variable.isel(band=0, missing_dims="ignore") for variable in (start, step))
        if "doppler" in out.variables:  # Its values are bin numbers, also after a selection.
            bins = np.ravel(out["doppler"]).astype(np.float64)
            start, step = start + bins[0] * step, step * (bins[1] - bins[0] if bins.size > 1 else 1.0)
    if "time" in out["habit"].dims and out["time"].dtype.kind == "M":
        seconds = xr.Variable("time", (out["time"].values - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    return start, step, seconds


def _votes(
    habit: NDArray[Any], start: NDArray[Any], step: NDArray[Any], seconds: NDArray[Any]
) -> NDArray[Any]:
    from .summary_kernels import agreement

    votes = np.empty(habit.shape, np.float32)
    for index in np.ndindex(habit.shape[:-3]):
        first, width, time = (
            np.array(a[index][..., 0], np.float64, order="C") for a in (start, step, seconds)
        )
        cube = np.require(habit[index], np.uint8, ["C", "W"])
        votes[index] = agreement(cube, first, width, time[:, 0].copy(), MAX_GAP_SECONDS)
    return votes
