"""``from_spectra``: any other radar's spectra as the package's spectra Dataset."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import metadata, units
from ..bands import BANDS
from ..errors import IceFuzzWarning, InputError
from ..metadata import NOISES, SPECTRA
from . import coordinates, pairing, programs
from .header import ChirpTable, short_id
from .other_radars_checks import Band, checked_band
from .reader_options import ReaderOptions

#: Names that are worked out anew, whatever the input holds under them.
_DERIVED = ("band", "height", "frequency", "n_averages", "n_doppler", "velocity_start", "velocity_step")


def from_spectra(
    bands: Mapping[str, xr.Dataset],
    *,
    elevation: float | xr.DataArray | None = None,
    noise_removed: bool = True,
    phase_sign: int | Mapping[str, int] = 1,
    max_time_offset: float | None = None,
) -> xr.Dataset:
    """Take the Doppler spectra of any radar, and pair the bands in time and range.

    Parameters
    ----------
    bands
        ``{"Ka": ka, "W": w}``, or one of them. Each Dataset is on (time, range, doppler), with ``range`` in m
        and evenly spaced ``doppler`` velocities in m/s, negative towards the radar. It holds ``spectrum_hh``
        and, as far as they were measured, ``spectrum_vv``, ``cross_re`` and ``cross_im`` (of conj(S_hh)
        S_vv), ``noise_h`` and ``noise_v``: all in mm6 m-3 per bin, or per m/s or in dBZ where their ``units``
        say so. ``frequency`` [GHz], ``azimuth`` and ``n_averages`` are optional. Other variables stay.
    elevation
        The beam's elevation [degree]: a number, or an array on ``time``. The default is the Dataset's own
        ``elevation`` variable or attribute.
    noise_removed
        False marks spectra that still hold the receiver's noise, for :func:`remove_noise`.
    phase_sign, max_time_offset
        As for :func:`open_radar`.

    Returns
    -------
    xarray.Dataset
        Spectra on (band, time, range, doppler), as from :func:`open_radar`. They are lazy if the input is.
        A ``doppler`` axis that is not centred on 0 m/s is taken as cropped or already unfolded, and is not
        dealiased unless that is asked for. The attribute ``folded`` then names the other band, or is "no".

    Examples
    --------
    >>> ka = xr.Dataset(
    ...     {"spectrum_hh": (("time", "range", "doppler"), [[[-20.0, -10.0, -20.0]]], {"units": "dBZ"})},
    ...     {"time": [np.datetime64("2021-01-26T18:00")], "range": [2000.0], "doppler": [-1.5, -1.0, -0.5]},
    ... )
    >>> ds = from_spectra({"Ka": ka}, elevation=30)
    >>> round(float(ds.spectrum_hh.max()), 3), float(ds.velocity_step[0, 0]), float(ds.height[0, 0])
    (0.1, 0.5, 1000.0)
    """
    options = ReaderOptions(phase_sign=phase_sign, max_time_offset=max_time_offset)
    if (
        isinstance(bands, xr.Dataset)
        or not isinstance(bands, Mapping)
        or not bands
        or set(bands) - set(BANDS)
    ):
        given = list(bands) if isinstance(bands, dict) else type(bands).__name__
        raise InputError(f"from_spectra takes {{'Ka': dataset, 'W': dataset}} or one of them, not {given}.")
    parts = [checked_band(name, bands[name], options.sign(name)) for name in BANDS if name in bands]
    for part in parts:
        if part.n_repeated:
            message = f"Left out {part.n_repeated} {part.name} profile(s) whose time is repeated."
            warnings.warn(message, IceFuzzWarning, stacklevel=2)
    raw = [not noise_removed or part.ds.attrs.get("noise_removed") == "no" for part in parts]
    for part, is_raw in zip(parts, raw, strict=True):
        if not is_raw and part.looks_raw:
            message = (
                f"Band {part.name} seems to hold noise in every bin, which would be classified as ice. "
                "If so, pass noise_removed=False and give the Dataset an 'n_averages'."
            )
            warnings.warn(message, IceFuzzWarning, stacklevel=2)
    time, rows, gates, closest = _pair(parts, max_time_offset)
    ranges, n_doppler = parts[0].ds["range"].to_numpy(), max(part.ds.sizes["doppler"] for part in parts)
    placed = [
        _place(part.ds, row, gate, n_doppler) for part, row, gate in zip(parts, rows, gates, strict=True)
    ]
    out = xr.Dataset(
        _measurements(placed, raw),
        {
            "band": [part.name for part in parts],
            "time": coordinates.time_coordinate(time),
            "range": ranges,
            "doppler": np.arange(n_doppler),
            **_axes(parts, closest),
        },
        {key: value for part in reversed(parts) for key, value in part.ds.attrs.items()},
    )
    out = _with_pointing(out, placed, elevation)
    for part, own in zip(parts, placed, strict=True):
        extras = {
            name: array for name, array in own.items() if name not in (*out.variables, *_DERIVED, *NOISES)
        }
        out = out.assign(extras).set_coords([name for name in extras if name in part.ds.coords])
    tables = {part.name: _table(part) for part in parts}
    out.attrs |= {
        "chirp_program": programs.name_program({band: name for band, (name, _) in tables.items()}),
        "chirp_layout": programs.write_layout(tables),
        "noise_removed": "no" if any(raw) else "yes",
        **{(key := f"gate_shift_{part.name}"): part.ds.attrs.get(key, 0) for part in parts},
    }
    if not all(part.is_centred for part in parts):
        out.attrs["folded"] = next((part.name for part in parts if part.is_centred), "no")
    return metadata.record(
        out, "from_spectra", {"phase_sign": phase_sign, "max_time_offset": max_time_offset}
    )


def _table(part: Band) -> tuple[str, ChirpTable]:
    """Give a band's id, and its gates and bins as one chirp."""
    ranges, n_bins = part.ds["range"].to_numpy(), part.ds.sizes["doppler"]
    table = ChirpTable(tuple(ranges.tolist()), (0,), (n_bins,), (part.step * n_bins / 2,), ())
    return short_id(ranges * 100, [n_bins, part.step * 1e6]), table


def _pair(parts: list[Band], max_time_offset: float | None) -> tuple[Any, list[Any], list[Any], list[Any]]:
    """Give the common times, and per band its profile, its gate and its nearest gate at each common one."""
    times, ranges = ([part.ds[dim].to_numpy() for part in parts] for dim in ("time", "range"))
    own_gates = np.arange(ranges[0].size)
    if len(parts) == 1:
        return times[0], [np.arange(times[0].size)], [own_gates], [own_gates]
    reach = [pairing.time_reach(pairing.sampling_interval(time), max_time_offset) for time in times]
    time, *rows = pairing.pair_times(times[0], times[1], reach[0], reach[1])
    if not np.any((rows[0] >= 0) & (rows[1] >= 0)):
        raise pairing.never_overlap(*times)
    closest, paired = pairing.pair_gates(*ranges)
    return time, rows, [own_gates, paired], [own_gates, closest]


def _place(ds: xr.Dataset, rows: NDArray[Any], gates: NDArray[Any], n_doppler: int) -> dict[Hashable, Any]:
    """Put each variable on the common times, gates and bins, with NaN where the band has none."""
    out = {}
    for name, variable in ds.variables.items():
        if name in coordinates.BINS:
            continue
        for dim, pick in (("time", rows), ("range", gates)):
            if dim in variable.dims and not np.array_equal(pick, np.arange(ds.sizes[dim])):
                variable = variable.isel({dim: np.maximum.accumulate(np.maximum(pick, 0))})
                if np.any(pick < 0):
                    variable = variable.where(xr.Variable(dim, pick >= 0))
        if variable.sizes.get("doppler", n_doppler) < n_doppler:
            variable = variable.pad(doppler=(0, n_doppler - variable.sizes["doppler"]), keep_attrs=True)
        out[name] = variable
    return out


def _measurements(placed: list[dict[Hashable, Any]], raw: list[bool]) -> dict[str, xr.Variable]:
    """Stack the bands. What only one band has is NaN in the other."""
    lazy = next((own["spectrum_hh"] for own in placed if own["spectrum_hh"].chunks), None)
    out = {}
    for name in (*SPECTRA, *NOISES):
        # A known noise means that it has been removed, so that of raw spectra is found anew.
        found = [
            None if anew and name in NOISES else own.get(name) for own, anew in zip(placed, raw, strict=True)
        ]
        if name in SPECTRA and all(array is None for array in found):
            continue
        like = placed[0]["spectrum_hh"] if lazy is None else lazy
        like = like if name in SPECTRA else like.isel(doppler=0)
        arrays = [xr.full_like(like, np.nan) if array is None else array for array in found]
        stacked = xr.Variable.concat([array.set_dims(dict(like.sizes)) for array in arrays], "band")
        stacked.attrs, stacked.encoding = {}, {}
        if lazy is not None or stacked.chunks:
            sizes = {dim: max(size) for dim, size in (like if like.chunks else stacked).chunksizes.items()}
            stacked = stacked.chunk(
                {dim: sizes[dim] if dim in ("time", "range") else -1 for dim in stacked.dims}
            )
        out[name] = stacked
    return out


def _axes(parts: list[Band], closest: list[NDArray[Any]]) -> dict[str, Any]:
    def per_gate(values: list[Any]) -> tuple[Any, ...]:
        rows = zip(parts, values, closest, strict=True)
        return ("band", "range"), np.array([np.broadcast_to(v, p.ds.sizes["range"])[g] for p, v, g in rows])

    coords = {
        "frequency": ("band", [part.frequency for part in parts]),
        "velocity_start": per_gate([part.start for part in parts]),
        "velocity_step": per_gate([part.step for part in parts]),
        "n_doppler": per_gate([np.int32(part.ds.sizes["doppler"]) for part in parts]),
    }
    if all(part.n_averages is not None for part in parts):
        coords["n_averages"] = per_gate([part.n_averages for part in parts])
    return coords


def _with_pointing(out: xr.Dataset, placed: list[dict[Hashable, Any]], elevation: Any) -> xr.Dataset:
    if isinstance(elevation, xr.DataArray) and "time" in elevation.indexes:
        elevation = elevation.sortby("time").drop_duplicates("time").sel(time=out["time"], method="nearest")
    stated = [own.get("elevation") for own in placed] + [out.attrs.pop("elevation", None)]
    angles = _angle("elevation", stated if elevation is None else [elevation], out.sizes["time"])
    if isinstance(angles, np.ndarray):
        _check_elevation(angles)
    azimuth = _angle("azimuth", [own.get("azimuth") for own in placed], out.sizes["time"])
    chunks = out["spectrum_hh"].chunksizes

    def chunked(variable: xr.Variable) -> xr.Variable:
        return variable.chunk({dim: chunks[dim] for dim in variable.dims}) if chunks else variable.compute()

    pointing = [xr.Variable("time", values) for values in coordinates.upright(angles, azimuth)]
    height = xr.Variable(
        ("time", "range"), coordinates.height(chunked(pointing[0]).data, out["range"].to_numpy())
    )
    pointing = [chunked(variable) if variable.chunks else variable for variable in pointing]
    return out.assign_coords(elevation=pointing[0], azimuth=pointing[1], height=chunked(height))


def _check_elevation(angles: NDArray[Any]) -> None:
    if np.isnan(angles).all():
        raise InputError(
            "The beam's 'elevation' is unknown. Give it in degrees, as from_spectra(..., elevation=45); "
            "the zenith is 90."
        )
    if np.any((angles < -90) | (angles > 180)):
        raise InputError(f"'elevation' reaches {np.nanmax(abs(angles)):g}. Give degrees above the horizon.")


def _angle(name: str, sources: list[Any], n_times: int) -> Any:
    """Give the first of the sources' angles [degree] that is known at each time, lazily if one is lazy."""
    out = np.full(n_times, np.nan, np.float32)
    for source in sources:
        if source is not None:
            array = xr.DataArray(source, attrs=getattr(source, "attrs", None)).rename(name)
            if array.dtype.kind not in "fiu" or array.shape not in ((), (1,), (n_times,)):
                raise InputError(f"{name!r} must be a number of degrees, or one for each time.")
            out = np.where(np.isnan(out), units.convert(array, "degree").data.astype(np.float32), out)
    return out
