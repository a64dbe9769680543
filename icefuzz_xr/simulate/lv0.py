"""Write spectra as RPG Level 0 binary files (version 3.5, STSR mode)."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..bands import LIGHT_SPEED_MM_GHZ
from ..errors import InputError
from ..io.header import EPOCH, combined_scale, software_number
from ..io.rpg.simulated import PROGRAM_NAME, PROGRAM_NUMBERS
from ..metadata import SPECTRA
from ..units import convert
from . import lv0_records
from .air import saturation_humidity

_FILE_CODE = 889346
_BLOCK_BYTES = 80e6
_NEEDED = (
    *SPECTRA,
    "time",
    "range",
    "frequency",
    "elevation",
    "velocity_start",
    "velocity_step",
    "n_doppler",
)
_SURFACE = {
    "RR": ("rain_rate", "mm h-1"),
    "EnvTemp": ("surface_temperature", "K"),
    "BaroP": ("surface_pressure", "hPa"),
    "LWP": ("lwp", "g m-2"),
    "Elev": ("elevation", "degree"),
    "Azi": ("azimuth", "degree"),
}


@dataclasses.dataclass(frozen=True)
class _Layout:
    """The choices that a file's header records."""

    compressed: bool
    anti_alias: bool
    software_version: float
    customer: str

    @property
    def scale(self) -> float:
        """H + V + 2 Re over the combined spectrum; it changed with software 5.40."""
        return combined_scale(self.software_version)


def write_lv0(
    ds: xr.Dataset,
    folder: str | os.PathLike[str],
    *,
    compressed: bool | None = None,
    software_version: float = 5.59,
    customer: str = "simulated",
) -> list[Path]:
    """Write spectra as RPG Level 0 files, one per band, a few profiles at a time.

    Parameters
    ----------
    ds
        Spectra, lazy or not. Temperature and humidity profiles, surface values, ``lwp`` and
        ``rain_rate`` are embedded where it has them; ``lwp`` along the beam, as the radar has it. The
        attributes ``gate_shift_Ka``, ``gate_shift_W``, ``latitude`` and ``longitude`` are recorded. Times
        are kept to the millisecond.
    folder
        Made if absent. Files are named by band and first time, and replace files of that name.
    compressed
        Store only the bins with signal. By default, spectra that still hold their noise are stored
        whole and others compressed. ``False`` adds the mean noise back to spectra that lack it.
    software_version
        Of the radar. It decides the scaling of the combined spectrum.
    customer
        The header's customer name. Readers label the data as simulated if it holds that word.

    Returns
    -------
    list of Path
        The files, in the order of ``band``.

    Examples
    --------
    >>> import tempfile
    >>> from icefuzz_xr import simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     paths = simulate.write_lv0(simulate.spectra(radar=simulate.TINY, n_profiles=2), folder)
    >>> [path.name for path in paths]
    ['simulated_Ka_210126_180000.LV0', 'simulated_W_210126_180000.LV0']
    """
    ds = _checked(ds)
    raw = ds.attrs.get("noise_removed") == "no"
    if compressed and raw:
        raise InputError("Compressed files hold no noise, but these spectra do. Call remove_noise first.")
    shifted = bool(_is_shifted(ds).any())
    version = software_number(software_version)
    if version is None or version > 99:
        raise InputError(f"'software_version' must be a version such as 5.59, not {software_version!r}.")
    layout = _Layout(not raw if compressed is None else compressed, shifted, version, customer)
    if shifted and not layout.compressed:
        raise InputError("Uncompressed files need 'velocity_start' at minus the Nyquist velocity. Compress.")

    Path(folder).mkdir(parents=True, exist_ok=True)
    stamp = ds.indexes["time"].min().strftime("%y%m%d_%H%M%S")
    paths = [Path(folder) / f"simulated_{band}_{stamp}.LV0" for band in ds["band"].values]
    # A file gets its name only when it is whole.
    partial = [path.with_suffix(".part") for path in paths]
    with contextlib.ExitStack() as stack:
        for path in partial:
            stack.callback(path.unlink, missing_ok=True)
        _write(ds, partial, layout)
        return [source.replace(path) for source, path in zip(partial, paths, strict=True)]


def _checked(ds: xr.Dataset) -> xr.Dataset:
    if missing := [name for name in (*_NEEDED, "band") if name not in ds.variables]:
        raise InputError(f"An LV0 file needs {missing}. Pass spectra from simulate.spectra or open_radar.")
    for dim in {"band", "time", "range"} - set(ds.dims):
        ds = ds.expand_dims(dim)
        if dim != "time":  # expand_dims also spreads what never lay along it.
            flat = [name for name in ds if name not in (*SPECTRA, "noise_h", "noise_v")]
            ds = ds.assign({name: ds[name].isel({dim: 0}, drop=True).variable for name in flat})
    if not ds.sizes["range"] or (np.diff(ds["range"].values) <= 0).any():
        raise InputError("An LV0 file needs at least one gate, and a rising 'range'. Use sortby('range').")
    if ds.sizes["time"] == 0 or ds["time"].values.min() < EPOCH:
        raise InputError("An LV0 file needs at least one profile, and 'time' from 2001 on.")
    index = ds["doppler"].values
    if index.size < ds["n_doppler"].max() or not np.array_equal(index, np.arange(index.size)):
        raise InputError("An LV0 file needs whole spectra. Select in time or range, not in 'doppler'.")
    ds = ds.drop_vars("height", errors="ignore")
    return ds.transpose("band", "time", "range", "doppler", ...)


def _is_shifted(ds: xr.Dataset) -> xr.DataArray:
    """Tell where a gate's bins do not start at minus the Nyquist velocity."""
    step = ds["velocity_step"]
    return abs(ds["velocity_start"] + step * ds["n_doppler"] / 2) > 1e-3 * step


def _write(ds: xr.Dataset, paths: list[Path], layout: _Layout) -> None:
    n_profiles = ds.sizes["time"]
    step = max(1, int(_BLOCK_BYTES * n_profiles / (4 * ds["spectrum_hh"].nbytes)))
    # Whole chunks, so that none is computed twice.
    if chunks := ds["spectrum_hh"].chunksizes.get("time"):
        step = chunks[0] * max(1, step // chunks[0])
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(path.open("wb")) for path in paths]
        for band, file in enumerate(files):
            file.write(_header(ds.isel(band=band), layout) + _pack("<i4", n_profiles))
        for first in range(0, n_profiles, step):
            block = ds.isel(time=slice(first, first + step)).compute()
            for band, file in enumerate(files):
                file.write(_encode(block.isel(band=band), layout).data)


def _pack(dtype: str, *values: Any) -> bytes:
    return b"".join(np.asarray(value).astype(dtype).tobytes() for value in values)


def _on(ds: xr.Dataset, name: str, *dims: str, default: float = np.nan) -> NDArray[Any]:
    """Give a variable's values spread over ``dims``, or ``default`` if there is none."""
    variable = ds.variables.get(name, xr.Variable((), default))
    return variable.set_dims({dim: ds.sizes[dim] for dim in dims}).values


def _levels(ds: xr.Dataset, name: str) -> NDArray[Any]:
    return ds["level"].values if name in ds and "level" in ds[name].dims else np.empty(0)


def _milliseconds(ds: xr.Dataset) -> NDArray[np.int64]:
    return (ds["time"].dt.round("ms").values - EPOCH) // np.timedelta64(1, "ms")


def _header(ds: xr.Dataset, layout: _Layout) -> bytes:
    """Give one band's header. A chirp is a run of gates with the same Doppler axis and averaging."""
    ranges, frequency = ds["range"].values, float(ds["frequency"])
    averages = np.nan_to_num(_on(ds, "n_averages", "range", default=1), nan=1)
    per_gate = np.stack([_on(ds, "n_doppler", "range"), _on(ds, "velocity_step", "range"), averages])
    offsets = np.flatnonzero(np.diff(per_gate, prepend=-1).any(axis=0))
    n_bins, step, averages = per_gate[:, offsets]
    nyquist, repetitions = n_bins * step / 2, np.rint(n_bins * averages)
    seconds = repetitions * LIGHT_SPEED_MM_GHZ / frequency * 1e-3 / (4 * nyquist)
    spacing = np.append(np.diff(ranges), ranges[-1] - ranges[max(ranges.size - 2, 0)])[offsets]
    levels = [_levels(ds, "temperature"), _levels(ds, "absolute_humidity")]
    times = _milliseconds(ds) // 1000
    body = b"".join(
        [
            _pack("<u4", times.min(), times.max()),
            _pack("<i4", _program_number(ds), 3),  # 3 is the model.
            PROGRAM_NAME.encode() + b"\0",
            layout.customer.encode("ascii", "replace").replace(b"\0", b"?") + b"\0",
            _pack("<f4", frequency, np.zeros(5)),  # The antenna and radar constant are not modelled.
            _pack("i1", 2, layout.compressed, layout.anti_alias),  # 2 is STSR.
            _pack("<f4", seconds.sum(), ds.attrs.get("latitude", 0), ds.attrs.get("longitude", 0)),
            _pack("<i4", 0, ranges.size, levels[0].size, levels[1].size, offsets.size),
            _pack("<f4", ranges, *levels, np.ones(ranges.size)),
            _pack("<i4", n_bins, offsets, repetitions),
            _pack("<f4", seconds, spacing, nyquist),
            bytes(4 * (12 * offsets.size + 2) + 5),  # Settings of the chirp generator and filters
            _pack("<u2", 0, round(100 * layout.software_version)),
            _pack("<f4", 6),  # Noise filter, in standard deviations
            bytes(4 * 10025),  # Reserved
        ]
    )
    return _pack("<i4", _FILE_CODE, len(body)) + body


def _program_number(ds: xr.Dataset) -> int:
    """Give the number by which the readers know a band's gate shift."""
    name = f"gate_shift_{ds['band'].item()}"
    if (shift := ds.attrs.get(name, 0)) not in PROGRAM_NUMBERS:
        raise InputError(f"The attribute {name!r} must be -1, 0 or 1, not {shift!r}.")
    return PROGRAM_NUMBERS[shift]


def _heads(ds: xr.Dataset) -> NDArray[Any]:
    """Give each record's time, weather, pointing and profiles."""
    n_temperature, n_humidity = _levels(ds, "temperature").size, _levels(ds, "absolute_humidity").size
    heads = np.zeros(ds.sizes["time"], lv0_records.head_dtype(ds.sizes["range"], n_temperature, n_humidity))
    heads["Time"], heads["MSec"] = np.divmod(_milliseconds(ds), 1000)

    def values(name: str, units: str, *dims: str) -> NDArray[Any]:
        return _on(ds.assign({name: convert(ds[name], units).variable}) if name in ds else ds, name, *dims)

    for field, (name, units) in _SURFACE.items():
        heads[field] = values(name, units, "time")
    upwards = np.where((heads["Elev"] > 0) & (heads["Elev"] < 180), heads["Elev"], np.nan)
    heads["LWP"] /= np.sin(np.deg2rad(upwards))  # The radar measures it along its beam.
    heads["RelHum"] = heads["RHProf"] = np.nan
    if n_temperature:
        heads["TProf"] = values("temperature", "K", "time", "level")
    if n_humidity:
        heads["AHProf"] = values("absolute_humidity", "g m-3", "time", "level")
    if n_temperature and n_humidity:
        heads["RHProf"] = 100 * heads["AHProf"] / saturation_humidity(heads["TProf"])
        heads["RelHum"] = heads["RHProf"][:, 0]
    # These digits say that the profiles are a radiometer's, not extrapolated from the surface.
    heads["Status"] = 100 * bool(n_temperature) + 1000 * bool(n_humidity)
    return heads


def _encode(ds: xr.Dataset, layout: _Layout) -> NDArray[np.uint8]:
    """Give the records of one band's profiles."""
    heads = _heads(ds)
    n_doppler = _on(ds, "n_doppler", "range").astype(np.int64)
    noise_h, noise_v = (np.nan_to_num(_on(ds, name, "time", "range")) for name in ("noise_h", "noise_v"))
    heads["SLh"], heads["SLv"] = noise_h, noise_v
    spectra = [ds[name].values for name in SPECTRA]
    if not layout.compressed:
        if ds.attrs.get("noise_removed") != "no":
            for k, noise in enumerate((noise_h, noise_v)):
                spectra[k] = np.nan_to_num(spectra[k]) + noise[..., None]
        return lv0_records.uncompressed(heads, spectra, n_doppler, layout.scale)
    min_velocity = None
    if layout.anti_alias:
        flagged = ds.assign(shifted=_is_shifted(ds))
        min_velocity = (_on(flagged, "shifted", "time", "range"), _on(ds, "velocity_start", "time", "range"))
    noise_powers = (noise_v * n_doppler, noise_h * n_doppler)
    return lv0_records.compressed(heads, spectra, noise_powers, min_velocity, layout.scale)
