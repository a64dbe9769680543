"""Spectra averaged over windows in time and range."""

from __future__ import annotations

import functools
import itertools
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import mean_guards
from ..errors import InputError
from ..io import remove_noise
from ..metadata import NOISES, PROFILES, SPECTRA
from ..packed_blocks import Blocks, refuse_query_planning
from ..windows import edges, means
from ..windows.edges import RangeWindow, Starts, TimeWindow
from ..windows.sums import Windows
from . import average_block, corrections, pipeline, standard_form
from .average_block import Spectra, Target
from .dask_blocks import Results
from .options import Options
from .pipeline import BAND_GATE, GATE
from .standard_form import DIMS

_AXIS = ("velocity_start", "velocity_step", "n_doppler")


def average(
    ds: xr.Dataset,
    *,
    time: TimeWindow = None,
    range: RangeWindow = None,
    gate_shift: Literal[-1, 0, 1, None] = None,
) -> xr.Dataset:
    """Average spectra in linear units, each bin with those of its velocity. An empty bin is zero power.

    Parameters
    ----------
    ds
        Spectra from ``open_radar``, ``from_spectra`` or :func:`regrid`. Lazy in, lazy out.
    time
        A count of profiles, or a duration such as ``"30s"``. A window ends early where the beam moves by over
        0.5° in elevation or 1° in azimuth.
    range
        A count of gates, or a distance such as ``"120m"``.
    gate_shift
        As in :class:`Options`. Folded echoes are moved back before gates are joined, as later is too late.

    Returns
    -------
    xarray.Dataset
        Spectra at the mean time and range of each window, each band on its own bins. The noise is the mean
        noise, ``n_averages`` the sum, and ``n_profiles`` counts the profiles.

    Examples
    --------
    >>> import icefuzz_xr as ix
    >>> hh = xr.DataArray([[[0.0, 4.0, 2.0, 0.0]], [[0.0, 2.0, 0.0, 0.0]]], dims=("time", "range", "doppler"))
    >>> times = np.array(["2021-01-26T18:00:00", "2021-01-26T18:00:04"], "datetime64[ns]")
    >>> ka = xr.Dataset({"spectrum_hh": hh}, {"time": times, "range": [3000.0], "doppler": [-2.0, -1, 0, 1]})
    >>> ix.from_spectra({"Ka": ka}, elevation=45).spectral.average(time="10s").spectrum_hh.values.ravel()
    array([nan,  3.,  1., nan], dtype=float32)
    """
    if "spectrum_hh" not in ds and {"zdr", "ze", "habit", "share"} & set(ds.variables):
        raise InputError(
            "spectral.average() takes spectra, since ratios have no mean. Call it before polarimetric(), or "
            "classify first and use fuzzy.average()."
        )
    if gate_shift is not None and range is None:
        raise InputError("gate_shift matters only with range=. Pass it to polarimetric() instead.")
    if any(variable.chunks for variable in ds.variables.values()):
        refuse_query_planning()
    ds, added = standard_form.standardise(ds)
    ds, starts = edges.find(ds, time, range, ["elevation", "azimuth"])
    windows = Windows(ds, starts)
    rows, gates = (starts.get(dim, np.arange(ds.sizes[dim])) for dim in GATE)

    # Weak echoes count in a mean, so they need a fold too.
    options = Options(snr_min=None, gate_shift=gate_shift)
    inputs = _inputs(ds, windows, options)
    axis, crosses_chirps = _axis(ds, gates)
    folded = np.broadcast_to(inputs["folded"][0].values, ds.sizes["band"])
    joins_gates = gates.size < ds.sizes["range"]
    unfold = joins_gates and ("gate_shift" in inputs or bool((crosses_chirps & folded).any()))
    if unfold and ds.attrs.get("noise_removed") == "no":
        ds = remove_noise(ds)
        inputs = _inputs(ds, windows, options)
    target = _target(ds, axis, gates, folded)
    blocks = Results(inputs, options, functools.partial(average_block.prepare, unfold=unfold)).blocks
    take = functools.partial(
        _take, _averaged(blocks, target, rows), {**ds.sizes, "time": rows.size, "range": gates.size}
    )

    own = (*SPECTRA, *NOISES, *_AXIS, "n_averages", mean_guards.UNFOLDED)
    out = means.averaged(ds.drop_vars(own, errors="ignore"), windows)
    found = {name: take(name, DIMS if name in SPECTRA else BAND_GATE) for name in (*SPECTRA, *NOISES)}
    found |= axis | {"n_averages": take("n_averages", BAND_GATE, float)}
    if target.start is None:
        found["velocity_start"] = take("velocity_start", GATE if target.shared else BAND_GATE, float)
    out = out.assign(
        {k: xr.Variable(v.dims, v.data, ds[k].attrs) for k, v in found.items() if k in ds.variables}
    )
    out = out.set_coords([name for name in own if name in ds.coords and name in out])
    if unfold:
        out["status"] = take("status", GATE, np.uint16) | (out["status"].variable if "status" in out else 0)
    if joins_gates:
        out = corrections.gates_joined(out, ds, options)
    out = mean_guards.marked(out, mean_guards.UNFOLDED in ds.coords)
    return means.recorded(out.squeeze(added), time, range)


def _inputs(
    ds: xr.Dataset, windows: Windows, options: Options
) -> dict[str, tuple[xr.Variable, tuple[str, ...]]]:
    gates = pipeline.block_inputs(ds.drop_vars(PROFILES, errors="ignore"), options)
    if "gate_shift" not in gates:  # Only where echoes are moved could a ghost do harm that lasts.
        gates.pop("has_ghosts", None)
    n_averages = ds["n_averages"].variable if "n_averages" in ds.variables else xr.Variable((), np.nan)
    return {
        **{name: (ds[name].variable, DIMS) for name in SPECTRA if name in ds},
        **gates,
        "n_averages": (n_averages, BAND_GATE),
        "weight": (windows.weight, BAND_GATE),
    }


def _on_gates(variable: xr.Variable, sizes: Any, n_gates: int) -> NDArray[Any]:
    return variable.set_dims({"band": sizes["band"], "range": n_gates}).values


def _axis(ds: xr.Dataset, gates: Starts) -> tuple[dict[str, xr.Variable], NDArray[np.bool_]]:
    """Give each window the widest of its gates' Doppler axes, and tell by band whether any differ."""
    axis = {name: ds[name].variable.compute() for name in _AXIS if "time" not in ds[name].dims}
    for name in ("velocity_step", "n_doppler"):
        if name not in axis:
            values = ds[name].variable.compute()
            if (values.max("time") > values.min("time")).any():
                raise InputError(f"{name!r} changes with time. Average each chirp program on its own.")
            axis[name] = values.max("time")
    step, n = (_on_gates(axis[name], ds.sizes, ds.sizes["range"]) for name in ("velocity_step", "n_doppler"))
    bounds, interval = np.append(gates, ds.sizes["range"]), np.nan_to_num(step * n)
    widest = np.stack([a + interval[:, a:b].argmax(axis=1) for a, b in itertools.pairwise(bounds)], axis=1)
    differs = [own != np.take_along_axis(own, widest, 1).repeat(np.diff(bounds), 1) for own in (step, n)]
    for name, variable in axis.items():
        if "range" in variable.dims:
            chosen = np.take_along_axis(_on_gates(variable, ds.sizes, ds.sizes["range"]), widest, 1)
            per_band = xr.Variable(("band", "range"), chosen)
            axis[name] = per_band if "band" in variable.dims else per_band[0]
    return axis, np.any(differs, axis=(0, 2))


def _target(ds: xr.Dataset, axis: dict[str, xr.Variable], gates: Starts, folded: NDArray[Any]) -> Target:
    own = {name: _on_gates(variable, ds.sizes, gates.size) for name, variable in axis.items()}
    return Target(
        gates,
        start=own.get("velocity_start") if ds.sizes["doppler"] > 1 else None,
        step=own["velocity_step"].astype(float),
        n_doppler=np.nan_to_num(own["n_doppler"]).clip(1, ds.sizes["doppler"]).astype(np.int64),
        folded=folded.tolist(),
        shared="band" not in ds["velocity_start"].dims,
        noisy=ds.attrs.get("noise_removed") == "no",
    )


def _averaged(blocks: Blocks | Spectra, target: Target, rows: Starts) -> Blocks | Spectra:
    """Give each block the windows that begin in it, and with them as much of the next blocks as they need."""
    if isinstance(blocks, Spectra):
        return average_block.average(target, rows, [(0, blocks.bands[0].shape[0])], [blocks])

    import dask.array
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    bounds = np.cumsum([0, *blocks.chunksizes["time"]])
    ends, windows = np.append(rows, bounds[-1]), np.unique(rows.searchsorted(bounds))
    name = f"average-spectra-{tokenize(blocks.array.name, target, rows)}"
    tasks: dict[Any, Any] = {}
    for number, (a, b) in enumerate(itertools.pairwise(windows)):
        first, stop = ends[a], ends[b]
        used = np.arange(bounds.searchsorted(first, "right") - 1, bounds.searchsorted(stop)).tolist()
        cuts = [(max(first - bounds[k], 0), min(stop, bounds[k + 1]) - bounds[k]) for k in used]
        call = functools.partial(average_block.average, target, rows[a:b] - first, cuts)
        tasks[name, number] = (call, [(blocks.array.name, k) for k in used])
    graph = HighLevelGraph.from_collections(name, tasks, [blocks.array])
    chunks = (tuple(np.diff(windows).tolist()),)
    return Blocks(dask.array.Array(graph, name, chunks, meta=np.empty(0, object)), "average-spectra")


def _take(
    blocks: Blocks | Spectra, sizes: Any, name: str, dims: tuple[str, ...], dtype: Any = np.float32
) -> xr.Variable:
    extract = functools.partial(Spectra.variable, name=name, n_doppler=sizes["doppler"])
    if isinstance(blocks, Spectra):
        return xr.Variable(dims, extract(blocks))
    return blocks.spread(extract, name, {dim: sizes[dim] for dim in dims}, dtype)
