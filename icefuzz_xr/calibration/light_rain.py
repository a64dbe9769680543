"""ZDR and phase offsets by range, from light rain at the zenith (Keemink 2025, section 4.3.2 B).

Seen from below, drops and the ice above them have no preferred direction. Whatever ZDR and differential phase
the radar then reads are its own.
"""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import metadata
from ..bands import BANDS
from ..errors import IceFuzzError, IceFuzzWarning, InputError
from ..io import catalog, programs
from ..io.header import FileInfo, ForeignFileError
from ..io.reader_options import ReaderOptions
from ..io.source import RadarSource
from . import zenith

Array = NDArray[Any]

FORMAT_VERSION = 1

_BLOCK_BYTES = 20e6
#: Fewer spectra say too little about their own scatter.
_MIN_SPECTRA = 5

_DESCRIBED = {
    "zdr_error": {"long_name": "standard error of zdr_offset", "units": "dB"},
    "phase_error": {"long_name": "standard error of phase_offset", "units": "degree"},
    "n_spectra": {"long_name": "number of spectra behind the offsets", "units": "1"},
    "event_start": {"long_name": "time of the rain event's first profile (UTC)"},
    "event_stop": {"long_name": "time of the rain event's last profile (UTC)"},
    "chirp_program": {"long_name": "chirp program that the offsets are for"},
    "chirp_layout": {"long_name": "gates and Doppler axes of that chirp program, as JSON"},
    "band_program": {"long_name": "name of that chirp program in files of this band alone"},
}


@dataclasses.dataclass(frozen=True)
class _Limits:
    min_elevation: float
    max_rain_rate: float
    snr_min: float
    max_zdr_error: float
    max_phase_error: float
    event_gap: float

    @property
    def gap(self) -> np.timedelta64:
        return np.timedelta64(round(self.event_gap * 3600), "s")


@dataclasses.dataclass
class _Event:
    """Weighted sums over a stretch of rain: per band, ``zenith.sums`` (6, range)."""

    start: np.datetime64
    stop: np.datetime64
    sums: dict[str, Array]

    def absorb(self, other: _Event) -> None:
        self.start, self.stop = min(self.start, other.start), max(self.stop, other.stop)
        for band, sums in other.sums.items():
            self.sums[band] = sums + self.sums.get(band, 0)


def calibrate(
    paths: catalog.Paths,
    output: str | os.PathLike[str] | None = None,
    *,
    min_elevation: float = 88.0,
    max_rain_rate: float = 2.5,
    snr_min: float = 10.0,
    max_zdr_error: float = 0.015,
    max_phase_error: float = 0.1,
    event_gap: float = 3.0,
    **reader_options: Any,
) -> xr.Dataset:
    """Derive ZDR and phase offsets by range, per band, chirp program and event of light rain at the zenith.

    Files are read one at a time, in pieces, and only where they point at the zenith. A bad file is skipped
    with a warning.

    Parameters
    ----------
    paths
        Radar files, folders or patterns, such as a whole archive.
    output
        Also save the result to this netCDF file.
    min_elevation
        Least elevation that counts as the zenith [degree].
    max_rain_rate
        Heavier rain is left out [mm h-1]. Where the rain sensor is dry or absent, the rate is estimated from
        the echo below 500 m, if that falls at over 2 m s-1.
    snr_min
        Least signal-to-noise ratio of a Doppler bin [dB].
    max_zdr_error, max_phase_error
        A gate with a greater standard error [dB, degree] gets no offsets; they are interpolated when applied.
    event_gap
        A longer pause starts a new event [hours].
    **reader_options
        As for ``open_radar``. Give the same ``phase_sign`` as when classifying.

    Returns
    -------
    xarray.Dataset
        ``zdr_offset`` [dB] and ``phase_offset`` [degree] on (time, band, range), with their standard errors.
        ``time`` is the middle of each event. Pass it, or the file, as ``calibration``.

    Examples
    --------
    >>> import tempfile
    >>> from icefuzz_xr import simulate
    >>> rain = simulate.spectra([], radar=simulate.TINY, elevation=90, rain_rate=1, zdr_offset=0.4)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     offsets = calibrate(simulate.write_lv0(rain, folder))
    >>> round(float(offsets.zdr_offset.mean()), 2)
    0.4
    """
    limits = _Limits(min_elevation, max_rain_rate, snr_min, max_zdr_error, max_phase_error, event_gap)
    for name, value in vars(limits).items():
        if not np.isfinite(value) or (value <= 0 and name != "snr_min"):
            raise InputError(f"{name} must be a positive number, not {value!r}.")
    reader = ReaderOptions(**reader_options).given()
    infos = _inspect_all(paths, reader_options)
    if output is not None and Path(output).resolve() in {info.path.resolve() for info in infos}:
        raise InputError(f"The output {output} is one of the radar files. Give another name.")

    seen = {"at the zenith": 0, "in light rain": 0}
    profiles = [
        _with_programs(_offsets(event, programs.leaders(files), limits), program, files)
        for program, files in programs.programs(infos).items()
        for event in _events(files, limits, reader_options, seen)
    ]
    profiles = [profile for profile in profiles if profile["zdr_offset"].notnull().any()]
    if not profiles:
        raise InputError(_nothing_found(len(infos), seen, limits))
    ds = _joined(profiles)
    if any("simulated" in info.header.customer.lower() for info in infos):
        ds.attrs["simulated"] = "yes"
    ds = metadata.record(ds, "calibrate", vars(limits) | reader)
    if output is not None:
        Path(output).parent.mkdir(parents=True, exist_ok=True)
        ds.to_netcdf(output)
    return ds


def _warn(message: object) -> None:
    warnings.warn(str(message), IceFuzzWarning, stacklevel=2)


def _inspect_all(paths: catalog.Paths, reader_options: Mapping[str, Any]) -> list[FileInfo]:
    infos, errors = [], []
    for path, named in catalog.search(paths).items():
        try:
            infos.append(catalog.inspect(path, **reader_options))
        except IceFuzzError as error:
            if named or not isinstance(error, ForeignFileError):
                errors.append(error)
    if not infos:
        raise errors[0] if errors else InputError(f"No radar files were found in {paths}. Check the path.")
    for skipped in errors:
        _warn(f"Skipped a file. {skipped}")
    return catalog.prefer_lv0(infos)


def _events(
    infos: Sequence[FileInfo], limits: _Limits, reader_options: Mapping[str, Any], seen: dict[str, int]
) -> list[_Event]:
    """Gather one chirp program's rain. The bands need no pairing, so each file is read on its own."""
    events: list[_Event] = []
    for info in sorted(infos, key=lambda info: info.start):
        try:
            for piece in _pieces(info, limits, reader_options, seen):
                apart = []
                for event in events:
                    if max(event.start - piece.stop, piece.start - event.stop) <= limits.gap:
                        piece.absorb(event)
                    else:
                        apart.append(event)
                events = [*apart, piece]
        except IceFuzzError as error:
            _warn(f"Skipped a file. {error}")
    return events


def _pieces(
    info: FileInfo, limits: _Limits, reader_options: Mapping[str, Any], seen: dict[str, int]
) -> Iterator[_Event]:
    """Give the sums over a file's profiles of light rain at the zenith, a block at a time."""
    source = RadarSource([info], **reader_options)
    upright = source.elevation >= limits.min_elevation
    seen["at the zenith"] += int(upright.sum())
    for rows in source.blocks(_BLOCK_BYTES):
        if not upright[rows].any():
            continue
        frame, (spectra,) = source.read(rows)
        frame = frame.isel(band=0)
        velocity = zenith.velocities(frame, spectra)
        rate = zenith.rain_rate(frame, spectra, velocity)
        used = np.flatnonzero(upright[rows] & (rate > 0) & (rate <= limits.max_rain_rate))
        seen["in light rain"] += used.size
        if used.size:
            sums, time = zenith.sums(frame, spectra, velocity, limits.snr_min), frame["time"].values
            for run in np.split(used, np.flatnonzero(np.diff(time[used]) > limits.gap) + 1):
                yield _Event(time[run[0]], time[run[-1]], {info.band: sums[:, run].sum(axis=1)})
    for message in source.warnings:
        _warn(message)


def _offsets(event: _Event, leaders: Mapping[str, FileInfo], limits: _Limits) -> xr.Dataset:
    """Give an event's means and their standard errors, on (time, band, range)."""
    bands = []
    for band, (count, weight, *sums) in event.sums.items():
        ranges = np.array(leaders[band].header.chirps.ranges)  # Other files' may differ by millimetres.
        with np.errstate(all="ignore"):
            zdr, square, cosine, sine = sums / weight
            zdr_error = np.sqrt(np.maximum(square - zdr**2, 0) / (count - 1))
            spread = -2 * np.log(np.minimum(np.hypot(cosine, sine), 1))  # The circular variance [rad2]
            phase_error = np.degrees(np.sqrt(spread / (count - 1)))
        sure = (
            (count >= _MIN_SPECTRA)
            & (zdr_error <= limits.max_zdr_error)
            & (phase_error <= limits.max_phase_error)
        )
        columns = {
            "zdr_offset": np.where(sure, zdr, np.nan),
            "phase_offset": np.where(sure, np.degrees(np.arctan2(sine, cosine)), np.nan),
            "zdr_error": zdr_error,
            "phase_error": phase_error,
            "n_spectra": count,
        }
        ds = xr.Dataset({name: ("range", values) for name, values in columns.items()}, {"range": ranges})
        bands.append(ds.expand_dims(band=[band]))
    middle = (event.start + (event.stop - event.start) / 2).astype("datetime64[ms]").astype("datetime64[ns]")
    ds = xr.concat(bands, "band", join="outer").expand_dims(time=[middle])
    return ds.assign_coords(event_start=("time", [event.start]), event_stop=("time", [event.stop]))


def _with_programs(ds: xr.Dataset, program: str, infos: Sequence[FileInfo]) -> xr.Dataset:
    """Name the chirp program, and what each band's is called while the other band is absent."""
    alone = {band: programs.program_id([info]) for band, info in programs.leaders(infos).items()}
    names = np.array([[alone[band] for band in ds["band"].values]], object)
    return ds.assign_coords(
        chirp_program=("time", np.array([program], object)),
        band_program=(("time", "band"), names),
        chirp_layout=("time", np.array([programs.layout_of(infos)], object)),
    )


def _joined(profiles: Sequence[xr.Dataset]) -> xr.Dataset:
    """Put all events on all programs' gates; each is NaN at the others'."""
    ds = (
        xr.concat(profiles, "time", join="outer", fill_value={"band_program": ""})
        .sortby(["time", "range"])
        .astype(np.float32)
    )
    ds = ds.sel(band=[band for band in BANDS if band in ds["band"]])
    ds["n_spectra"] = ds["n_spectra"].fillna(0).astype(np.int32)
    for name, attrs in _DESCRIBED.items():
        ds[name].attrs.update(attrs)
    title = "ZDR and phase offsets from light rain at the zenith; they are to be subtracted"
    return ds.assign_attrs(title=title, format_version=FORMAT_VERSION)


def _nothing_found(n_files: int, seen: Mapping[str, int], limits: _Limits) -> str:
    if not seen["at the zenith"]:
        return (
            f"No profile of the {n_files} radar file(s) points at the zenith ({limits.min_elevation:g}° "
            "or more). Calibration needs light rain seen from below: give files of such a time."
        )
    if not seen["in light rain"]:
        return (
            f"None of the {seen['at the zenith']} profiles at the zenith has light rain (over 0 and up to "
            f"{limits.max_rain_rate:g} mm/h). Give files of such a time, or raise max_rain_rate."
        )
    return (
        f"The {seen['in light rain']} profiles of light rain at the zenith are too few or too weak to fix "
        "any gate's offsets. Give a longer event, or raise max_zdr_error and max_phase_error."
    )
