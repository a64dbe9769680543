"""The headers of the two netCDF forms: that of RPG's software, and that of rpgpy."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...errors import FormatError
from .. import foreign
from ..header import (
    ForeignFileError,
    Header,
    checked_count,
    chirp_table,
    damaged,
    position,
    profile_levels,
    software_number,
    wrong_mode,
)
from ..netcdf_chunks import are_deflated_alike, needs_decoding
from ..netcdf_files import LOCK, NetcdfLock
from ..profiles import Span
from . import binary_header, simulated
from .netcdf_index import span_of
from .netcdf_variables import Variables, opened, require_whole

FORMS = _BY_RPG, _BY_RPGPY = "RPG netCDF", "rpgpy netCDF"

#: RPG's names for these are not known for sure, so any variable or attribute of such a name counts.
_FREQUENCY = re.compile(r"(radar)?freq(uency)?(ghz)?")
_SOFTWARE = re.compile(r"(radar)?(sw|software)vers(ion)?")
_LATITUDE, _LONGITUDE = re.compile(r"(gps)?lat(itude)?"), re.compile(r"(gps)?lon(g|gitude)?")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Layout:
    """Which variables hold what. The two forms differ in nothing else.

    Attributes
    ----------
    spectra
        H, the first spectrum, Re and Im, for each run of gates that has variables of its own.
    first_bin
        For each chirp, where its bin 0 lies in those variables.
    is_combined
        The first spectrum is known to be the combined one.
    per_gate
        The variables that, side by side, give ``noise_h``, ``noise_v``, ``velocity_start`` and ``aliased``.
    stored_names
        For the variables above, if they can be read without the netCDF library. Else it is empty.
    sensors
        The variables of :data:`SENSORS`, in that order.
    lock
        Goes with each task to its worker.
    """

    spectra: Sequence[Sequence[str]]
    first_bin: Sequence[int]
    is_combined: bool
    per_gate: Mapping[str, Sequence[str]]
    stored_names: Mapping[str, str]
    sensors: Sequence[str]
    milliseconds: str
    span: Span | None
    lock: NetcdfLock = LOCK


def read_header(path: Path, handle: BinaryIO) -> Header:
    """Read the header of either netCDF form, in any polarisation mode."""
    with opened(path) as file:
        if {"file_code", "range_layers"} <= set(file.nc.variables):
            return _rpgpy_header(file)
        if "C1VSpec" in file or "C1HSpec" in file:
            require_whole(file)
            return _rpg_header(file)
        if "C1Range" in file:
            raise FormatError(f"{path} is RPG's netCDF without spectra. Give the LV0 or the binary LV1 file.")
        raise ForeignFileError(
            f"{path} is netCDF, but not an RPG cloud radar file. {foreign.advice(file.nc)}"
        )


def _stored_names(
    file: Variables, spectra: Sequence[Sequence[str]], per_gate: Mapping[str, Sequence[str]]
) -> dict[str, str]:
    names = list(itertools.chain(*spectra, *per_gate.values()))
    is_plain = all(name in file and not needs_decoding(file[name]) for name in names)
    if is_plain and all(are_deflated_alike([file[name] for name in group]) for group in spectra):
        return {name: file[name].name for name in names}
    return {}


def _rpgpy_header(file: Variables) -> Header:
    fields: dict[str, Any] = {
        name: int(file.values(name)[0])
        for name in ("FileCode", "SequN", "DualPol", "CompEna", "AntiAlias", "SWVersion")
        if name in file or name in ("FileCode", "SequN", "DualPol")
    }
    if fields["FileCode"] == 789345:
        raise wrong_mode(file.path, ("single polarisation", "LDR")[fields["DualPol"] == 1])
    n_chirps = checked_count(file.path, "chirps", fields["SequN"], 1)
    # Without a chirp dimension rpgpy puts these on time, so fill values follow them.
    fields |= {name: file.values(name)[:n_chirps].astype(int) for name in ("SpecN", "RngOffs", "ChirpReps")}
    fields |= {"MaxVel": file.values("MaxVel")[:n_chirps], "RAlts": file.values("RAlts")}
    optional = [name for name in ("GPSLat", "GPSLong", "CGProg", *simulated.UNMODELLED) if name in file]
    fields |= {name: float(file.values(name)[0]) for name in ("Freq", *optional)}
    header = binary_header.header_of(file.path, fields, _BY_RPGPY)
    if header.level == 0 and "TotSpec" not in file:
        raise FormatError(
            f"{file.path} holds moments without polarimetry, as from rpgpy's spectra2nc. "
            "Give the LV0 file, or convert it with rpg2nc."
        )
    spectra, n_bins = [("HSpec", "TotSpec", "ReVHSpec", "ImVHSpec")], header.chirps.n_bins
    noise = {"noise_h": ["HNoisePow"], "noise_v": ["TotNoisePow"]} if header.compression else {}
    velocity = {"velocity_start": ["MinVel"], "aliased": ["AliasMsk"]} if header.anti_aliased else {}
    layout = Layout(
        spectra=spectra,
        first_bin=[(max(n_bins) - n) // 2 for n in n_bins],  # A short chirp is centred in the longest.
        is_combined=True,
        per_gate=noise | velocity,
        stored_names=_stored_names(file, spectra, noise | velocity),
        sensors=("Elev", "Azi", "BaroP", "EnvTemp", "LWP", "RR"),
        milliseconds="MSec",
        span=span_of(file, "MSec"),
    )
    return dataclasses.replace(header, layout=layout)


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
    layout = _rpg_layout(file, chirps)
    header = Header(
        form=_BY_RPG,
        description=f"LV0 {_BY_RPG}",
        level=0,
        mode=mode,
        frequency=frequency or None,
        software=software,
        chirps=chirp_table(
            path,
            np.concatenate(ranges),
            first_gate=np.cumsum([0, *map(len, ranges[:-1])]),
            n_bins=n_bins,
            nyquist=np.clip(nyquist, -1e38, 1e38).astype(np.float32),
            n_averages=np.maximum(np.where(averages >= n_bins, averages / n_bins, averages), 1),
        ),
        compression=int("noise_h" in layout.per_gate),
        anti_aliased="C1MinVel" in file,
        customer=" ".join(str(file.nc.getncattr(key)) for key in file.nc.ncattrs() if "cust" in key.lower()),
        temperature_levels=_levels(file, "TAlts", "TProf"),
        humidity_levels=_levels(file, "HAlts", "AHProf"),
        gate_shift=0 if "C1MinVel" in file else -1,
        phase_in_doubt=software is not None and software < 5.4,
        position=position(file.number(_LATITUDE), file.number(_LONGITUDE)),
        layout=layout,
    )
    if header.customer == "simulated":
        return dataclasses.replace(header, **simulated.conventions(file.number(re.compile("cgprog"))))
    return header


def _rpg_mode(file: Variables) -> str:
    stated = file.number(re.compile("dualpol"))
    if stated == 0 or not any(f"C1{name}" in file for name in ("HSpec", "ReVHSpec", "ImVHSpec")):
        return "single polarisation"
    return "LDR" if stated == 1 else "STSR"


def _rpg_layout(file: Variables, chirps: Sequence[str]) -> Layout:
    spectra = [[f"{chirp}{name}Spec" for name in ("H", "V", "ReVH", "ImVH")] for chirp in chirps]
    endings = {
        "noise_h": ("HNoisePow", "HNoisePower"),
        "noise_v": ("VNoisePow", "VNoisePower"),
        "velocity_start": ("MinVel",),
    }
    per_gate = {
        name: [chirp + ending for chirp in chirps]
        for name, spellings in endings.items()
        for ending in spellings
        if chirps[0] + ending in file
    }
    return Layout(
        spectra=spectra,
        first_bin=[0] * len(chirps),
        is_combined=False,
        per_gate=per_gate,
        stored_names=_stored_names(file, spectra, per_gate),
        sensors=("Elv", "Azm", "SurfPres", "SurfTemp", "LWP", "Rain"),
        milliseconds="Timems",
        span=span_of(file, "Timems"),
    )


def _levels(file: Variables, heights: str, profile: str) -> tuple[float, ...]:
    if heights in file and profile in file and file[profile].shape == (file["Time"].size, file[heights].size):
        return profile_levels(file.values(heights, "m"))
    return ()
