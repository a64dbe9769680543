"""Simulated radar files for the benchmarks.

Each function writes into a subfolder of the folder that it is given, reuses what is already there, and
returns the files, Ka before W. ``python benchmarks/inputs.py FOLDER`` writes them all.
"""

from __future__ import annotations

import dataclasses
import shutil
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from icefuzz_xr import simulate
from icefuzz_xr.io.header import EPOCH
from icefuzz_xr.io.rpg.simulated import PROGRAM_NUMBERS
from icefuzz_xr.simulate import Layer

#: 1000 profiles on 344 gates. Half the gates hold ice, all of it in the method's scope.
STANDARD = simulate.Scene(
    [
        Layer("graupel", 1500, 2400, reflectivity=0, size=0.9, during=(0.4, 0.7)),
        Layer("aggregate", 1500, 3300, reflectivity=3, size=3.0),
        Layer("branched_planar", 2900, 4400, reflectivity=-1, size=2.0),
        Layer("plate", 4000, 5500, reflectivity=-3, size=0.8),
        Layer("column", 5100, 6650, reflectivity=-5, size=0.9),
    ],
    n_profiles=1000,
    surface_temperature=276.15,
    turbulence=0.105,
    lwp=60.0,
)

#: Ice from 1 to 10 km, with spectra two to three times as wide.
DEEP = dataclasses.replace(
    STANDARD,
    layers=[
        Layer("graupel", 1000, 3000, reflectivity=8, size=1.2),
        Layer("aggregate", 1000, 6000, reflectivity=12, size=4.0),
        Layer("branched_planar", 3000, 7500, reflectivity=6, size=2.0),
        Layer("column", 6000, 10000, reflectivity=4, size=1.0),
    ],
    turbulence=0.6,
)


def standard_hour(folder: Path) -> list[Path]:
    """Give the standard hour: about 2.3 million Ka bins with signal in 150 MB of compressed LV0."""
    return _lv0(folder, "standard", STANDARD)


def clear_hour(folder: Path) -> list[Path]:
    """Give an hour without any echo."""
    return _lv0(folder, "clear", dataclasses.replace(STANDARD, layers=[]))


def deep_hour(folder: Path) -> list[Path]:
    """Give an hour of deep cloud with wide spectra."""
    return _lv0(folder, "deep", DEEP)


def uncompressed(folder: Path, n_profiles: int = 100) -> list[Path]:
    """Give the standard cloud with its noise in every bin: 2.1 MB a profile, so a tenth of an hour."""
    scene = dataclasses.replace(STANDARD, n_profiles=n_profiles, noise="raw")
    return _lv0(folder, f"uncompressed_{n_profiles}", scene)


def rpg_netcdf(folder: Path, n_profiles: int = 250) -> list[Path]:
    """Give the standard cloud in the layout of the netCDF that RPG's software exports, deflated."""

    def write(target: Path) -> None:
        ds = simulate.spectra(STANDARD, n_profiles=n_profiles)
        for band in ds["band"].values:
            _write_netcdf(ds.sel(band=band), target / f"simulated_{band}.LV0.nc")

    return _cached(Path(folder) / f"netcdf_{n_profiles}", write)


def repeat(paths: Sequence[Path], folder: Path, hours: int) -> list[Path]:
    """Give ``hours`` copies of an hour of LV0 files, each an hour after the last, directly in ``folder``."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    copies = []
    for hour in range(hours):
        for path in paths:
            copy = Path(folder) / f"{hour:05d}_{path.name}"
            if not copy.exists():
                partial = copy.with_suffix(".part")
                partial.write_bytes(shifted(path.read_bytes(), 3600 * hour))
                partial.replace(copy)
            copies.append(copy)
    return copies


def shifted(content: bytes, seconds: int) -> bytearray:
    """Move the time stamps in the bytes of an LV0 file of version 3.5."""
    out = bytearray(content)
    # A little-endian word at every byte offset.
    words = np.ndarray((len(out) - 3,), "<u4", out, strides=(1,))
    stamps, position = [8, 12], 8 + int(words[4]) + 4
    while position < len(out):
        stamps.append(position + 4)
        position += 4 + int(words[position])
    words[stamps] = words[stamps].astype(np.int64) + seconds
    return out


def _lv0(folder: Path, name: str, scene: simulate.Scene) -> list[Path]:
    return _cached(Path(folder) / name, lambda target: simulate.write_lv0(simulate.spectra(scene), target))


def _cached(folder: Path, write: Callable[[Path], object]) -> list[Path]:
    """Fill the folder unless it is there. It gets its name only when it is whole."""
    if not folder.exists():
        partial = folder.with_name(f"{folder.name}.part")
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        write(partial)
        partial.rename(folder)
    return sorted(folder.glob("simulated_*"))


def _write_netcdf(ds: xr.Dataset, path: Path) -> None:
    chirps = STANDARD.radar.chirps
    edges = np.cumsum([0, *(chirp.n_gates for chirp in chirps)])
    firsts = ds.isel(range=edges[:-1])
    seconds, milliseconds = np.divmod((ds["time"].values - EPOCH) // np.timedelta64(1, "ms"), 1000)
    with netCDF4.Dataset(path, "w") as file:

        def put(name: str, dims: tuple[str, ...], values: np.ndarray, units: str = "") -> None:
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            chunks = (1, *values.shape[1:]) if values.ndim == 3 else None
            variable = file.createVariable(
                name, values.dtype, dims, zlib=True, complevel=1, chunksizes=chunks
            )
            variable[:] = values
            variable.Units = units

        file.Customer = "simulated"
        put("CGProg", (), np.int32(PROGRAM_NUMBERS[ds.attrs.get(f"gate_shift_{ds['band'].item()}", 0)]))
        put("Freq", (), ds["frequency"].values.astype("f4"), "GHz")
        put("Time", ("Time",), seconds.astype("u4"), "Number of seconds since 1/1/2001 00:00:00 [UTC]")
        put("Timems", ("Time",), milliseconds.astype("i4"), "ms")
        for name, (ours, units) in _NETCDF_SERIES.items():
            put(name, ("Time",), ds[ours].values, units)
        put("LWP", ("Time",), (ds["lwp"] / np.sin(np.deg2rad(ds["elevation"]))).values, "g/m^2")
        put("MaxVel", ("Chirp",), -firsts["velocity_start"].values.astype("f4"), "m/s")
        put("DoppLen", ("Chirp",), firsts["n_doppler"].values)
        put("AvgNum", ("Chirp",), (firsts["n_averages"] * firsts["n_doppler"]).values)
        put("RangeRes", ("Chirp",), np.array([chirp.spacing for chirp in chirps], "f4"), "m")
        ds = ds.compute()
        for k, chirp in enumerate(chirps):
            part = ds.isel(range=slice(*edges[k : k + 2]), doppler=slice(chirp.n_doppler)).fillna(0)
            hh, vv, re, im = (part[n].values for n in ("spectrum_hh", "spectrum_vv", "cross_re", "cross_im"))
            c = f"C{k + 1}"
            dims = ("Time", f"{c}Range", f"{c}Vel")
            put(f"{c}Range", dims[1:2], part["range"].values.astype("f4"), "m")
            combined = (hh + vv + 2 * re) / 4
            for name, values in {"VSpec": combined, "HSpec": hh, "ReVHSpec": re, "ImVHSpec": im}.items():
                put(c + name, dims, values, "mm^6/m^3")
            for name, ours in {"VNoisePow": "noise_v", "HNoisePow": "noise_h"}.items():
                put(c + name, dims[:2], part[ours].values * chirp.n_doppler, "mm^6/m^3")


_NETCDF_SERIES = {
    "Elv": ("elevation", "deg"),
    "Azm": ("azimuth", "deg"),
    "Rain": ("rain_rate", "mm/h"),
    "SurfPres": ("surface_pressure", "hPa"),
    "SurfTemp": ("surface_temperature", "K"),
}

if __name__ == "__main__":
    for make in (standard_hour, clear_hour, deep_hour, uncompressed, rpg_netcdf):
        files = make(Path(sys.argv[1]))
        print(f"{files[0].parent}: {sum(file.stat().st_size for file in files) / 1e6:.0f} MB")
