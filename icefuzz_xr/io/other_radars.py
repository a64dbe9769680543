"""``from_spectra``: any other radar's spectra as the package's spectra Dataset."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .. import metadata, units
from ..bands import BANDS
from ..errors import IceFuzzWarning, InputError
from ..metadata import NOISES, SPECTRA
from . import band_join, coordinates, pairing, programs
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
    alone = [_one_band(part, is_raw) for part, is_raw in zip(parts, raw, strict=True)]
    if elevation is not None:
        alone = _with_elevation(alone, elevation, max_time_offset)
    elif not any("elevation" in (*part.ds.variables, *part.ds.attrs) for part in parts):
        raise InputError(
            "The beam's 'elevation' is unknown. Give it in degrees, as from_spectra(..., elevation=45); "
            "the zenith is 90."
        )
    out = band_join.join_bands([_upright(ds) for ds in alone], max_time_offset)
    if not out["elevation"].chunks and (unknown := np.isnan(out["elevation"].to_numpy())).any():
        message = pairing.unknown_elevation(
            out["time"].to_numpy()[unknown], "from_spectra(..., elevation=45)"
        )
        warnings.warn(message, IceFuzzWarning, stacklevel=2)
    return metadata.record(
        out, "from_spectra", {"phase_sign": phase_sign, "max_time_offset": max_time_offset}
    )


def _one_band(part: Band, is_raw: bool) -> xr.Dataset:
    """Give a band as a spectra Dataset, but for its heights."""
    ds, ranges, n_bins = part.ds, part.ds["range"].to_numpy(), part.ds.sizes["doppler"]
    hh = ds["spectrum_hh"].variable
    measured = {name: ds[name].variable for name in SPECTRA if name in ds}
    unknown = xr.full_like(hh.isel(doppler=0), np.nan)
    # A known noise means that it has been removed, so that of raw spectra is found anew.
    for name in NOISES:
        known = name in ds and not is_raw
        measured[name] = ds[name].variable.set_dims(dict(unknown.sizes)) if known else unknown
    axis = {"velocity_start": part.start, "velocity_step": part.step, "n_doppler": np.int32(n_bins)}
    axis |= {} if part.n_averages is None else {"n_averages": part.n_averages}
    table = ChirpTable(tuple(ranges.tolist()), (0,), (n_bins,), (part.step * n_bins / 2,), ())
    layout = programs.write_layout({part.name: (short_id(ranges * 100, [n_bins, part.step * 1e6]), table)})
    out = xr.Dataset(
        {name: (("band", *variable.dims), variable.data[None]) for name, variable in measured.items()},
        {
            "band": [part.name],
            "time": coordinates.time_coordinate(ds["time"].to_numpy()),
            "range": ranges,
            "doppler": np.arange(n_bins),
            "frequency": ("band", [part.frequency]),
            **{name: (("band", "range"), np.full((1, ranges.size), value)) for name, value in axis.items()},
            **{name: ("time", _angle(name, ds)) for name in ("elevation", "azimuth")},
        },
        {
            f"gate_shift_{part.name}": 0,
            **{key: value for key, value in ds.attrs.items() if key != "elevation"},
            **programs.joined(layout),
            "noise_removed": "no" if is_raw else "yes",
            **({} if part.is_centred else {"folded": "no"}),
        },
    )
    extras = {name: v for name, v in ds.variables.items() if name not in (*out.variables, *_DERIVED)}
    return out.assign(extras).set_coords([name for name in extras if name in ds.coords])


def _with_elevation(bands: list[xr.Dataset], given: Any, max_time_offset: float | None) -> list[xr.Dataset]:
    """Replace the bands' elevation. An array without times is on those of the paired profiles."""
    if isinstance(given, xr.DataArray) and "time" in given.indexes:
        given = given.sortby("time").drop_duplicates("time")
        time = given["time"].to_numpy()
    else:
        time = band_join.common_times(bands, max_time_offset)[0]
    angles = _degrees("elevation", given, time.size)
    return [
        ds.assign_coords(elevation=("time", angles[pairing.nearest(ds["time"].to_numpy(), time)]))
        for ds in bands
    ]


def _upright(ds: xr.Dataset) -> xr.Dataset:
    """Give the beam from its own side of the zenith, and the heights of its gates."""
    given = ds["elevation"].data
    if isinstance(given, np.ndarray) and np.any((given < -90) | (given > 180)):
        raise InputError(f"'elevation' reaches {np.nanmax(abs(given)):g}. Give degrees above the horizon.")
    elevation, azimuth = coordinates.upright(given, ds["azimuth"].data)
    hh = ds["spectrum_hh"]
    lazy = xr.Variable("time", elevation).chunk(max(hh.chunksizes["time"])).data if hh.chunks else elevation
    ds = ds.assign_coords(
        elevation=("time", elevation),
        azimuth=("time", azimuth),
        height=(("time", "range"), coordinates.height(lazy, ds["range"].to_numpy())),
    )
    return band_join.chunked_like(ds, hh) if hh.chunks else ds


def _angle(name: str, ds: xr.Dataset) -> Any:
    """Give a band's angle [degree] at each time: its variable, or where that is missing its attribute."""
    own, attribute = (
        _degrees(name, source, ds.sizes["time"])
        for source in (
            ds.variables.get(name, np.nan),
            ds.attrs.get(name, np.nan) if name == "elevation" else np.nan,
        )
    )
    return np.where(np.isnan(own), attribute, own)


def _degrees(name: str, source: Any, n_times: int) -> Any:
    """Give angles [degree] with NaN for fill values, lazily if they are lazy."""
    array = xr.DataArray(source, attrs=getattr(source, "attrs", None)).rename(name)
    if array.dtype.kind not in "fiu" or array.shape not in ((), (1,), (n_times,)):
        raise InputError(f"{name!r} must be a number of degrees, or one for each time.")
    values = array.data
    known = (values > -999) & (values != 999) & (values < 9999)
    degrees = np.where(known, units.convert(array, "degree").data, np.nan).astype(np.float32)
    return degrees + np.zeros(n_times, np.float32)
