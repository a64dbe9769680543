"""The headers and indexes of the two netCDF forms: that of RPG's software, and that of rpgpy."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ... import units
from ...errors import FormatError, IceFuzzError, UnitsError
from ..header import (
    ForeignFileError,
    Header,
    checked_count,
    chirp_table,
    combined_scale,
    damaged,
    position,
    profile_levels,
    software_number,
    to_time,
)
from ..netcdf_files import LOCK, open_netcdf
from ..profiles import RECORD, Index
from . import binary_header, simulated

#: Per sensor: its name in RPG's netCDF, its name in RPG's binary format, and its units.
_SENSORS = {
    "elevation": ("Elv", "Elev", "degree"),
    "azimuth": ("Azm", "Azi", "degree"),
    "surface_pressure": ("SurfPres", "BaroP", "hPa"),
    "surface_temperature": ("SurfTemp", "EnvTemp", "K"),
    "lwp": ("LWP", "LWP", "g m-2"),
    "rain_rate": ("Rain", "RR", "mm h-1"),
}

#: RPG's names for these are not known for sure, so any variable or attribute of such a name counts.
_FREQUENCY = re.compile(r"(radar)?freq(uency)?(ghz)?")
_SOFTWARE = re.compile(r"(radar)?(sw|software)vers(ion)?")
_LATITUDE, _LONGITUDE = re.compile(r"(gps)?lat(itude)?"), re.compile(r"(gps)?lon(g|gitude)?")


class Variables:
    """An open file's variables. rpgpy's are found by the RPG name that each carries."""

    def __init__(self, path: Path, nc: Any) -> None:
        self.path, self.nc, self.all = path, nc, dict(nc.variables)
        self.by_rpgpy = "file_code" in self.all and "range_layers" in self.all
        if self.by_rpgpy:
            self.all = {getattr(v, "rpg_manual_name", name): v for name, v in self.all.items()}

    def __contains__(self, name: str) -> bool:
        return name in self.all

    def __getitem__(self, name: str) -> Any:
        if name not in self.all:
            raise FormatError(
                f"{self.path} lacks the variable {name!r}. Convert the binary file again, whole."
            )
        return self.all[name]

    def values(self, name: str, target: str | None = None, rows: Any = ...) -> NDArray[np.float64]:
        """Read a small variable, with NaN for fill values, in ``target`` units if it states its own."""
        variable = self[name]
        if variable.size > 2**26:
            raise damaged(self.path, f"{name!r} is stated to hold {variable.size} values")
        with np.errstate(invalid="ignore"):
            values = np.atleast_1d(np.ma.filled(np.ma.asarray(variable[rows], np.float64), np.nan))
        if target is None:
            return values
        attrs = {key: variable.getncattr(key) for key in ("units", "Units") if key in variable.ncattrs()}
        try:
            return units.convert(xr.DataArray(values, name=name, attrs=attrs), target).to_numpy()
        except UnitsError as error:
            raise UnitsError(f"{self.path}: {error}") from error

    def number(self, pattern: re.Pattern[str]) -> float | None:
        """Find a number among the variables and global attributes whose names match."""
        for name in (*self.all, *self.nc.ncattrs()):
            if pattern.fullmatch(re.sub(r"[\W_]", "", name.lower())):
                value = self[name][...] if name in self else self.nc.getncattr(name)
                text = str(np.ravel(value)[0]) if np.size(value) else ""
                if found := re.search(r"-?\d+\.?\d*(e[+-]?\d+)?", text):
                    return float(found[0])
        return None


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Variables]:
    """Open a netCDF file for reading, and report what the library raises as damage."""
    try:
        with open_netcdf(path) as nc:
            yield Variables(path, nc)
    except IceFuzzError:
        raise
    except (OSError, RuntimeError, ValueError, IndexError, KeyError, TypeError, AttributeError) as error:
        raise damaged(path, f"reading it as netCDF fails ({error})") from error


def read_header(path: Path) -> Header:
    """Read the header of either netCDF form, in any polarisation mode."""
    with opened(path) as file:
        if file.by_rpgpy:
            return _rpgpy_header(file)
        if "C1VSpec" in file or "C1HSpec" in file:
            _require_whole(file)
            return _rpg_header(file)
        if "C1Range" in file:
            raise FormatError(f"{path} is RPG's netCDF without spectra. Give the LV0 or the binary LV1 file.")
    raise ForeignFileError(
        f"{path} is netCDF, but not an RPG cloud radar file: it has neither RPG's 'C1VSpec' nor rpgpy's "
        "'file_code'. Open another radar's spectra with xarray and pass them to from_spectra."
    )


def _require_whole(file: Variables) -> None:
    """Refuse a classic file that is cut short, whose missing values the library would read as zeros."""
    if not file.nc.data_model.startswith("NETCDF3"):
        return

    def padded(value: Any) -> int:
        return -(-(len(value) if isinstance(value, str) else np.asarray(value).nbytes) // 4) * 4

    def attributes(owner: Any) -> int:
        return 8 + sum(12 + padded(name) + padded(owner.getncattr(name)) for name in owner.ncattrs())

    # The least that the format's header takes, and then the values.
    needed = 24 + sum(8 + padded(name) for name in file.nc.dimensions) + attributes(file.nc)
    for name, variable in file.all.items():
        needed += 20 + padded(name) + 4 * variable.ndim + attributes(variable)
        needed += int(variable.size) * variable.dtype.itemsize
    if (size := file.path.stat().st_size) < needed:
        raise damaged(file.path, f"it is cut short, with {size} of at least {needed} bytes")


def _rpgpy_header(file: Variables) -> Header:
    fields: dict[str, Any] = {
        name: int(file.values(name)[0])
        for name in ("FileCode", "SequN", "DualPol", "CompEna", "AntiAlias", "SWVersion")
        if name in file or name in ("FileCode", "SequN", "DualPol")
    }
    if fields["FileCode"] == 789345:
        raise binary_header.wrong_mode(file.path, ("single polarisation", "LDR")[fields["DualPol"] == 1])
    n_chirps = checked_count(file.path, "chirps", fields["SequN"], 1)
    # Without a chirp dimension rpgpy puts these on time, so fill values follow them.
    fields |= {name: file.values(name)[:n_chirps].astype(int) for name in ("SpecN", "RngOffs", "ChirpReps")}
    fields |= {"MaxVel": file.values("MaxVel")[:n_chirps], "RAlts": file.values("RAlts")}
    optional = [name for name in ("GPSLat", "GPSLong", "CGProg", *simulated.UNMODELLED) if name in file]
    fields |= {name: float(file.values(name)[0]) for name in ("Freq", *optional)}
    header = binary_header.header_of(file.path, fields, "rpgpy netCDF", LOCK)
    if header.level == 0 and "TotSpec" not in file:
        raise FormatError(
            f"{file.path} holds moments without polarimetry, as from rpgpy's spectra2nc. "
            "Give the LV0 file, or convert it with rpg2nc."
        )
    return header


def _rpg_header(file: Variables) -> Header:
    path = file.path
    n_chirps = next(n for n in itertools.count() if f"C{n + 1}Range" not in file)
    chirps = [f"C{n + 1}" for n in range(checked_count(path, "chirps", max(n_chirps, 1)))]
    ranges = [file.values(f"{chirp}Range", "m") for chirp in chirps]
    checked_count(path, "range gates", sum(map(len, ranges)), 1)
    n_bins = np.array([file[f"{chirp}VSpec"].shape[2] for chirp in chirps])
    mode = _rpg_mode(file)
    for chirp, gates, bins in zip(chirps, ranges, n_bins, strict=True):
        for name in ("VSpec", "HSpec", "ReVHSpec", "ImVHSpec")[: 4 if mode == "STSR" else 1]:
            if file[chirp + name].shape != (file["Time"].size, gates.size, bins):
                raise damaged(path, f"{chirp + name!r} is not on (Time, {chirp}Range, {chirp}Vel)")
    nyquist = file.values("MaxVel", "m s-1")
    if nyquist.size != len(chirps):
        raise damaged(path, f"'MaxVel' has {nyquist.size} values for {len(chirps)} chirps")
    # AvgNum counts chirps, of which a spectrum takes one for each bin. A smaller number can only be spectra.
    averages = file.values("AvgNum") if "AvgNum" in file else np.full(len(chirps), np.nan)
    frequency = file.number(_FREQUENCY)
    while frequency and frequency >= 1000:  # In MHz or Hz.
        frequency /= 1000
    software = software_number(file.number(_SOFTWARE))
    header = Header(
        form="RPG netCDF",
        level=0,
        mode=mode,
        frequency=frequency or None,
        software=software,
        chirps=chirp_table(
            path,
            np.concatenate(ranges),
            first_gate=np.cumsum([0, *map(len, ranges[:-1])]),
            n_bins=n_bins,
            nyquist=nyquist.astype(np.float32),
            n_averages=np.maximum(np.where(averages >= n_bins, averages / n_bins, averages), 1),
        ),
        compression=int(noise_name(file, "C1H") is not None),
        anti_aliased="C1MinVel" in file,
        customer=" ".join(str(file.nc.getncattr(key)) for key in file.nc.ncattrs() if "cust" in key.lower()),
        temperature_levels=_levels(file, "TAlts", "TProf"),
        humidity_levels=_levels(file, "HAlts", "AHProf"),
        gate_shift=0 if "C1MinVel" in file else -1,
        phase_in_doubt=software is not None and software < 5.4,
        position=position(file.number(_LATITUDE), file.number(_LONGITUDE)),
        layout=LOCK,
    )
    if header.customer == "simulated":
        return dataclasses.replace(header, **simulated.conventions(file.number(re.compile("cgprog"))))
    return header


def _rpg_mode(file: Variables) -> str:
    stated = file.number(re.compile("dualpol"))
    if stated == 0 or not any(f"C1{name}" in file for name in ("HSpec", "ReVHSpec", "ImVHSpec")):
        return "single polarisation"
    return "LDR" if stated == 1 else "STSR"


def noise_name(file: Variables, channel: str) -> str | None:
    """Name the noise power of a channel, such as ``C1H``, in either spelling."""
    return next((name for name in (f"{channel}NoisePow", f"{channel}NoisePower") if name in file), None)


def _levels(file: Variables, heights: str, profile: str) -> tuple[float, ...]:
    if heights in file and profile in file and file[profile].shape == (file["Time"].size, file[heights].size):
        return profile_levels(file.values(heights, "m"))
    return ()


def read_index(path: Path, header: Header) -> Index:
    """List the profiles that have a time. A record's ``offset`` is its row."""
    with opened(path) as file:
        count = checked_count(path, "profiles", file["Time"].size)
        seconds, fraction = file.values("Time"), "MSec" if file.by_rpgpy else "Timems"
        _require_rpg_epoch(file)
        milliseconds = 1000 * (seconds % 1) + (file.values(fraction) if fraction in file else 0)
        good = (seconds > 0) & (seconds < 2**32) & (milliseconds >= 0) & (milliseconds < 4e6)
        records = np.empty(good.sum(), RECORD)
        records["time"] = to_time(seconds[good], np.rint(milliseconds[good]))
        for sensor, (*names, target) in _SENSORS.items():
            name = names[file.by_rpgpy]
            known = name in file
            with np.errstate(all="ignore"):
                records[sensor] = np.broadcast_to(file.values(name, target) if known else np.nan, count)[good]
    chirps, n_lost = header.chirps, count - records.size
    records["offset"] = np.flatnonzero(good)
    records["size"] = 16 * (len(chirps.ranges) if header.level else chirps.per_gate(chirps.n_bins).sum())
    warning = f"{path}: left out {n_lost} record(s) without a valid time and kept {records.size}."
    scale = combined_scale(header.software) if header.form == "rpgpy netCDF" else None
    return Index(records, scale, (warning,) if n_lost else ())


def _require_rpg_epoch(file: Variables) -> None:
    time = file["Time"]
    stated = str(getattr(time, "units", getattr(time, "Units", "")))
    if re.search(r"since.*\d{4}", stated) and not re.search(r"(?<!li)s(ec\w*)? since.*2001", stated.lower()):
        raise UnitsError(
            f"{file.path}: 'Time' is in {stated!r}, not in RPG's seconds since 2001. Give the original file."
        )
