"""A scene as lazy Datasets: the spectra that the radar measures, and the truth behind them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .. import metadata, particles
from ..bands import BANDS
from ..errors import InputError
from ..fuzzy import codes
from ..io import programs
from ..io.coordinates import time_coordinate
from ..particles.table import check_table
from . import air, cloud, propagation
from .receiver import FAINTEST, Receiver
from .scene import Layer, Scene, resolve

Array = NDArray[Any]

_CHUNK_BYTES = 64e6


@dataclasses.dataclass(frozen=True)
class _Setting:
    """What a scene's spectra and its truth share. ``frame`` is the spectra Dataset without the spectra."""

    frame: xr.Dataset
    gates: xr.Dataset
    beam: xr.Dataset
    cloud: cloud.Cloud
    classes: list[str]


def spectra(scene: Scene | Sequence[Layer] | None = None, **changes: Any) -> xr.Dataset:
    """Simulate Doppler spectra, in the form that ``open_radar`` gives.

    Parameters
    ----------
    scene
        A :class:`Scene`, or its layers. The default is five minutes of a layered ice cloud at 45°.
    **changes
        Fields of :class:`Scene` to set.

    Returns
    -------
    xarray.Dataset
        Lazy spectra [mm6 m-3 per bin] with their noise and environment, labelled as simulated.

    Examples
    --------
    >>> from icefuzz_xr import simulate
    >>> ds = simulate.spectra([simulate.Layer("plate", 3000, 4000)], n_profiles=10, seed=1)
    >>> ds.spectrum_hh.shape, ds.attrs["simulated"]
    ((2, 10, 344, 256), 'yes')
    """
    scene = resolve(scene, changes)
    return _spectra(scene, _set_up(scene))


def spectra_with_truth(scene: Scene) -> tuple[xr.Dataset, Callable[[xr.Dataset], xr.Dataset]]:
    """Give :func:`spectra`, and :func:`truth` as a function of ``like``, in half the time of the two."""
    setting = _set_up(scene)
    return _spectra(scene, setting), functools.partial(_truth, scene, setting)


def _spectra(scene: Scene, setting: _Setting) -> xr.Dataset:
    frame = setting.frame
    receiver = Receiver.of(scene, setting.cloud, setting.gates, setting.beam)
    dims = ("band", "time", "range", "doppler")
    stacked = _lazy(receiver.measure, (4, *(frame.sizes[dim] for dim in dims)), np.float32)
    ds = frame.assign({name: (dims, stacked[k]) for k, name in enumerate(metadata.SPECTRA)})
    ds.attrs["noise_removed"] = "no" if scene.noise == "raw" else "yes"
    ds.attrs.update({f"gate_shift_{band}": scene.gate_shift for band in scene.bands})
    tables = {band: scene.radar.table(band) for band in scene.bands}
    ds.attrs.update(
        programs.joined(programs.write_layout({band: (one.id, one) for band, one in tables.items()}))
    )
    return metadata.record(ds, "simulate", _options(scene))


def truth(
    scene: Scene | Sequence[Layer] | None = None, *, like: xr.Dataset | None = None, **changes: Any
) -> xr.Dataset:
    """Give what is really in each bin: unfolded, unattenuated, and free of noise and calibration errors.

    Parameters
    ----------
    scene, **changes
        As for :func:`spectra`.
    like
        A result of ``polarimetric`` or ``classify`` on this scene, whose times, gates and bins to use.
        The default is the first band's bins, in a window that follows the wind.

    Returns
    -------
    xarray.Dataset
        Lazy ``habit`` (the one with most power in the first band; the classifier's codes, and 0 for rain or
        nothing), its share of that power as ``purity``, and the variables of ``polarimetric``.
        ``air_velocity`` [m s-1], ``temperature`` [K], ``attenuation`` [dB] and ``propagation_phase``
        [degree] are given per gate.

    Examples
    --------
    >>> from icefuzz_xr import simulate
    >>> true = simulate.truth([simulate.Layer("plate", 3000, 4000)], radar=simulate.TINY, n_profiles=1)
    >>> true.habit.flag_meanings.split()[int(true.habit.max())]
    'plate'
    """
    scene = resolve(scene, changes)
    return _truth(scene, _set_up(scene), like)


def _truth(scene: Scene, setting: _Setting, like: xr.Dataset | None) -> xr.Dataset:
    beam = setting.beam.assign(air_velocity=(("time", "range"), setting.cloud.air_velocity))
    grid = _windows(setting) if like is None else _bins_of(like)
    rows, columns = (_positions(grid, setting.frame, dim) for dim in ("time", "range"))
    dims = ("time", "range", "doppler")
    sample = functools.partial(_true_spectra, setting, grid, rows, columns)
    # Single precision cannot hold an SLDR below about -50 dB, which is a difference of large powers.
    stacked = _lazy(sample, (6, len(scene.bands), *(grid.sizes[dim] for dim in dims)), np.float64)

    ds = beam.isel(time=rows, range=columns).assign_coords(grid.coords)
    per_gate = setting.frame.isel(time=rows, range=columns)
    ds = ds.assign_coords({name: per_gate[name].variable for name in ("frequency", "elevation", "height")})
    true = xr.Dataset(
        {name: (("band", *dims), stacked[k]) for k, name in enumerate(metadata.SPECTRA)}, {"band": ds["band"]}
    )
    variables = metadata.per_bin_variables(true, metadata.PER_BIN)
    ds = ds.assign({name: value.variable.astype(np.float32) for name, value in variables.items()})
    bin_ratio = (grid["velocity_step"].variable / per_gate["velocity_step"].variable).astype(np.float32)
    ds["snr"] = (
        ds["reflectivity"] - ds["attenuation"] - 10 * np.log10(per_gate["noise_h"].variable * bin_ratio)
    )
    ds["habit"] = (dims, stacked[4, 0].astype(np.uint8), codes.flag_attrs(setting.classes))
    ds["purity"] = (
        dims,
        stacked[5, 0].astype(np.float32),
        {"long_name": "true habit's share of the bin's power", "units": "1"},
    )
    ds["air_velocity"].attrs = {"long_name": "air velocity, negative towards the radar", "units": "m s-1"}
    ds.attrs = {name: setting.frame.attrs[name] for name in ("simulated", "source")}
    return metadata.record(ds, "simulate", _options(scene))


def _set_up(scene: Scene) -> _Setting:
    table = particles.builtin() if scene.table is None else scene.table
    check_table(table)
    if not set(BANDS) <= set(np.atleast_1d(table["band"].values)):
        raise InputError("The particle table must have both bands. To simulate one, set 'bands'.")
    gates = scene.radar.gates(list(scene.bands))
    frame = air.with_air(_empty_frame(scene, gates), scene)
    layers = cloud.layers_of(scene, frame)
    frame["rain_rate"] = ("time", np.full(scene.n_profiles, scene.rain_rate, np.float32))
    if scene.lwp is not None or "lwp" not in frame:
        riming = [cloud.presence(layer, scene.n_profiles) for layer in layers if layer.habit == "graupel"]
        lwp = np.where(sum(riming), 130, 20) if scene.lwp is None else scene.lwp
        frame["lwp"] = ("time", np.full(scene.n_profiles, lwp, np.float32))
    name = table.attrs.get("table", "unnamed")
    frame.attrs.update(simulated="yes", source=f"Simulated by icefuzz_xr from the particle table {name!r}")
    beam = air.along_beam(frame, scene)
    temperature = beam["temperature"].mean("time").values.astype(float)
    built = cloud.build(scene, layers, table, frame["height"].values[0].astype(float), temperature)
    loss, phase = propagation.through_cloud(scene, built, frame)
    beam["attenuation"] = beam["attenuation"].copy(
        data=(beam["attenuation"].values + loss).astype(np.float32)
    )
    beam["propagation_phase"] = (
        ("band", "time", "range"),
        phase.astype(np.float32),
        {"long_name": "two-way differential phase on the way to the gate", "units": "degree"},
    )
    return _Setting(
        frame, gates, beam, built, codes.ordered(map(codes.class_name, table["particle_type"].values))
    )


def _empty_frame(scene: Scene, gates: xr.Dataset) -> xr.Dataset:
    time = _start(scene) + pd.to_timedelta(np.rint(np.arange(scene.n_profiles) * scene.time_step * 1e3), "ms")
    noise = gates["noise"].astype(np.float32).expand_dims(time=time.as_unit("ns"), axis=1)
    height = (gates["range"].values * np.sin(np.radians(scene.elevation))).astype(np.float32)
    frame = xr.Dataset({"noise_h": noise.copy(), "noise_v": noise.copy()}, gates.coords)
    return frame.assign_coords(
        time=time_coordinate(frame["time"].values),
        elevation=("time", np.full(time.size, scene.elevation, np.float32)),
        azimuth=("time", np.full(time.size, scene.azimuth, np.float32)),
        height=(("time", "range"), np.tile(height, (time.size, 1))),
    )


def _start(scene: Scene) -> pd.Timestamp:
    start = "2021-01-26T18:00" if scene.start is None else scene.start
    if scene.start is None and scene.environment is not None and "temperature" in scene.environment:
        temperature = scene.environment["temperature"]
        if "time" in temperature.dims and temperature.notnull().any():
            start = temperature.dropna("time", how="all")["time"].values.min()
    try:
        return pd.to_datetime(start, utc=True).tz_localize(None).ceil("ms")
    except (TypeError, ValueError) as error:
        raise InputError(f"'start' must be a time such as '2021-01-26T18:00', not {start!r}.") from error


def _options(scene: Scene) -> dict[str, Any]:
    """Give the scene's fields that are plain numbers or words."""
    return {name: value for name, value in vars(scene).items() if isinstance(value, str | int | float)}


def _lazy(function: Callable[[range], Array], shape: tuple[int, ...], dtype: type) -> Any:
    """Wrap a function that gives (variable, band, time, range, doppler) for some profiles as a dask array."""
    import dask
    import dask.array as da

    n_profiles = shape[2]
    step = max(1, int(_CHUNK_BYTES * n_profiles / (np.prod(shape, dtype=float) * np.dtype(dtype).itemsize)))
    # One node holds the scene, so that a cluster gets it once and not with every task.
    shared = dask.delayed(function, traverse=False)
    spans = [range(first, min(first + step, n_profiles)) for first in range(0, n_profiles, step)]
    tasks = [dask.delayed(_call)(shared, span.start, span.stop) for span in spans]
    shapes = [(*shape[:2], len(span), *shape[3:]) for span in spans]
    return da.concatenate([da.from_delayed(*block, dtype) for block in zip(tasks, shapes, strict=True)], 2)


def _call(function: Callable[[range], Array], first: int, stop: int) -> Array:
    return function(range(first, stop))


def _windows(setting: _Setting) -> xr.Dataset:
    """Give the first band's bins, shifted by whole bins to centre on the air's velocity less 1 m/s."""
    gates = setting.gates.isel(band=0, drop=True)
    start, step = gates["velocity_start"].values, gates["velocity_step"].values
    start = start + step * np.rint((setting.cloud.air_velocity - 1) / step)
    coords = {name: gates[name].variable for name in ("range", "doppler", "velocity_step", "n_doppler")}
    return xr.Dataset(coords={"time": setting.frame["time"].values, **coords}).assign_coords(
        velocity_start=(("time", "range"), start)
    )


def _bins_of(like: xr.Dataset) -> xr.Dataset:
    """Give the times, gates and Doppler bins of ``like``."""
    dims = {"velocity_start": ("time", "range"), "velocity_step": ("range",), "n_doppler": ("range",)}
    if "doppler" not in like.dims or any(name not in like or like[name].dims != dims[name] for name in dims):
        raise InputError("'like' must come from polarimetric or classify, with time, range and doppler.")
    return xr.Dataset(
        coords={name: like[name].variable.compute() for name in (*dims, "time", "range", "doppler")}
    )


def _positions(grid: xr.Dataset, frame: xr.Dataset, dim: str) -> Array:
    """Find the grid's times or ranges in the scene. Files round both."""
    tolerance = pd.Timedelta(1, "ms") if dim == "time" else 0.01
    found = frame.indexes[dim].get_indexer(grid[dim].values, method="nearest", tolerance=tolerance)
    if (found < 0).any():
        raise InputError(f"'like' has a {dim} that the scene lacks. Pass the scene that it came from.")
    return found


def _true_spectra(setting: _Setting, grid: xr.Dataset, rows: Array, columns: Array, span: range) -> Array:
    """Give (6, band, time, range, doppler): the four spectra, then in band 0 the habit and its purity."""
    noise, own_step = setting.gates["noise"].values, setting.gates["velocity_step"].values
    index, step = grid["doppler"].values, own_step[0].copy()
    step[columns] = grid["velocity_step"].values
    faintest = (FAINTEST * noise * step / own_step)[:, columns, None]
    inside = index < grid["n_doppler"].values[:, None]
    habits = [echo.habit for echo in setting.cloud.echoes]
    kinds = list(dict.fromkeys(habits)) or [""]
    known = {name: code for code, name in enumerate(setting.classes, codes.FIRST_CLASS)}
    code_of = np.array([known.get(codes.class_name(kind), codes.UNCLASSIFIED) for kind in kinds])

    out = np.zeros((6, noise.shape[0], len(span), columns.size, index.size))
    for row, position in enumerate(span):
        start = np.full(step.size, np.nan)
        start[columns] = grid["velocity_start"].values[position]
        power, by_kind = _unfolded(setting.cloud, rows[position], start, step, kinds, (noise.shape[0], index))
        power, by_kind = power[:, columns], by_kind[:, columns]
        seen = (power[..., 0] > faintest) & inside
        out[:4, :, row] = np.moveaxis(np.where(seen[..., None], power, np.nan), -1, 0)
        out[4, 0, row] = np.where(seen[0], code_of[by_kind.argmax(axis=0)], 0)
        out[5, 0, row] = by_kind.max(axis=0) / np.where(seen[0], power[0, ..., 0], np.nan)
    return out


def _unfolded(
    built: cloud.Cloud, profile: int, start: Array, step: Array, kinds: list[str], axes: tuple[int, Array]
) -> tuple[Array, Array]:
    """Give the powers (band, range, doppler, 4), and the first band's H by kind of particle."""
    n_bands, index = axes
    width = int(index.max()) + 1
    power, by_kind = np.zeros((n_bands, step.size, width, 4)), np.zeros((len(kinds), step.size, width))
    relative = np.nan_to_num(start - built.air_velocity[profile])
    for echo in built.present(profile):
        for band in range(n_bands):
            gates, k, values = echo.binned(band, profile, relative, step)
            keep = (k >= 0) & (k < width) & np.isfinite(start[gates])
            bins = np.broadcast_to(gates, k.shape)[keep], k[keep]
            power[band][bins] += values[keep]
            if band == 0:
                by_kind[kinds.index(echo.habit)][bins] += values[keep, 0]
    return power[:, :, index], by_kind[:, :, index]
