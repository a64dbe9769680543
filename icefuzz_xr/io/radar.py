"""``open_radar``: from what is on a user's disk to one lazy Dataset of spectra."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from ..errors import FormatError, IceFuzzError, IceFuzzWarning, InputError
from . import catalog, programs
from .header import EmptyFileError, FileInfo, OutsidePeriodError
from .pairing import span_text
from .period import Period
from .reader_options import ReaderOptions
from .source import RadarSource, nothing_in_period

#: Profiles in a chunk, unless one variable's chunk would then take more bytes than this.
_PROFILES, _CHUNK_BYTES = 32, 2**26

#: Warnings or reasons that are spelt out before the rest is only counted.
_SHOWN = 10


def open_radar(
    paths: catalog.Paths,
    *,
    chunks: int | Mapping[str, Any] | Literal["auto"] | None = "auto",
    program: str | int | None = None,
    time: slice | None = None,
    elevation: float | None = None,
    phase_sign: int | Mapping[str, int] = 1,
    remove_noise: bool = True,
    max_time_offset: float | None = None,
    frequency: float | Mapping[str, float] | None = None,
    software_version: float | None = None,
    v_spectrum: Literal["auto", "combined", "vertical"] = "auto",
) -> xr.Dataset:
    """Open RPG cloud radar files of one or both bands as lazy Doppler spectra.

    Parameters
    ----------
    paths
        A file, a folder (searched with its subfolders), a glob pattern, or a list of them. Files are LV0 or
        LV1, binary or netCDF, in STSR mode. A file that cannot be used is an error if it was named, and is
        skipped with a warning if it was found by folder or pattern.
    chunks
        Profiles in a dask chunk, or sizes for ``time`` and ``range``; -1 is all. ``"auto"`` is 32 profiles,
        or fewer where they are large. None reads everything into memory.
    program
        Which chirp program to open where the files hold several: its id, or its number in time order from 0.
    time
        Open only these times (UTC), as ``sel(time=...)`` would choose them: ``slice("2021-01-26T18:00",
        "2021-01-26T18:29")``. Of the other files only the header and time stamps are read.
    elevation
        The beam's elevation [degree] in profiles that state none.
    phase_sign
        -1 reverses the sign of ``cross_im``, and so of ``phi_bs``. Also per band: ``{"W": -1}``.
    remove_noise
        Whether uncompressed spectra have their noise found and subtracted; see :func:`remove_noise`.
    max_time_offset
        How far apart [s] a Ka and a W profile may be and still pair. The default is 0.55 sampling intervals.
    frequency
        The frequency [GHz] of files that state none: one number, or numbers by file name pattern, such as
        ``{"*_Ka*": 35.0, "*_W*": 94.0}``.
    software_version
        The radar's software, such as 5.59, in place of what the files state. It sets the scale of the
        combined spectrum.
    v_spectrum
        What ``C{n}VSpec`` holds in netCDF from RPG's software. ``"auto"`` is the combined spectrum, unless
        the data rule that out.

    Returns
    -------
    xarray.Dataset
        ``spectrum_hh``, ``spectrum_vv``, ``cross_re`` and ``cross_im`` [mm6 m-3 per bin] on (band, time,
        range, doppler), ``noise_h`` and ``noise_v`` per bin, and the environment that the files embed. The
        velocity of bin k is ``velocity_start + k * velocity_step`` [m/s], negative towards the radar.
        ``lwp`` [g m-2] is vertical. The attributes ``gate_shift_Ka`` and ``gate_shift_W`` say where a folded
        echo lies, for ``polarimetric``.

    Examples
    --------
    >>> import tempfile
    >>> from icefuzz_xr import simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = simulate.write_lv0(simulate.spectra(radar=simulate.TINY, n_profiles=4), folder)
    ...     ds = open_radar(folder).isel(time=2).compute()
    >>> ds.band.values.tolist(), ds.spectrum_hh.dims
    (['Ka', 'W'], ('band', 'range', 'doppler'))
    """
    options = ReaderOptions(
        phase_sign=phase_sign,
        remove_noise=remove_noise,
        max_time_offset=max_time_offset,
        frequency=frequency,
        software_version=software_version,
        v_spectrum=v_spectrum,
        elevation=elevation,
        time=time,
    )
    sizes = _chunk_sizes(chunks)
    source = open_source(paths, program, options)
    from .dask_dataset import lazy_dataset

    n_profiles = sizes.pop("time", "auto")
    ds = lazy_dataset(source, default_chunk(source) if n_profiles == "auto" else n_profiles)
    if sizes.get("range", "auto") != "auto":
        ds = ds.assign({name: array.variable.chunk(sizes) for name, array in _lazy_on_range(ds).items()})
    return ds.load() if chunks is None else ds


def _lazy_on_range(ds: xr.Dataset) -> dict[Any, xr.DataArray]:
    return {name: ds[name] for name, array in ds.variables.items() if array.chunks and "range" in array.dims}


def default_chunk(source: RadarSource) -> int:
    """Give the number of profiles in a chunk."""
    profile_bytes = 4 * len(source.bands) * source.range.size * source.n_doppler
    return max(1, min(_PROFILES, _CHUNK_BYTES // profile_bytes))


def _chunk_sizes(chunks: Any) -> dict[str, Any]:
    sizes = dict(chunks) if isinstance(chunks, Mapping) else {"time": "auto" if chunks is None else chunks}
    for dim, size in sizes.items():
        whole = size in (-1, "auto")
        if not (whole or (dim in ("time", "range") and isinstance(size, Integral) and int(size) > 0)):
            raise InputError(
                f"chunks={chunks!r} cannot be used. Give a number of profiles, or sizes for 'time' and "
                "'range'; 'band' and 'doppler' stay in one chunk."
            )
    return {dim: size for dim, size in sizes.items() if dim in ("time", "range")}


def open_source(paths: catalog.Paths, program: str | int | None, options: ReaderOptions) -> RadarSource:
    """Find, choose and index the files, and warn of all that is left out."""
    named = catalog.search(paths)
    infos, errors = [], []
    outside: list[Any] = []
    for path in named:
        try:
            infos.append(catalog.inspect(path, **vars(options)))
        except OutsidePeriodError as error:
            outside += error.args[1:]
        except IceFuzzError as error:
            if len(named) == 1 or (named[path] and not isinstance(error, EmptyFileError)):
                raise
            errors.append(str(error))
    outside += [time for info in infos for time in (info.start, info.stop)]
    infos = _in_period(infos, options.period())
    if outside and not infos:
        raise nothing_in_period(options, min(outside), max(outside))
    if not infos:
        raise FormatError("\n  ".join([f"None of the {len(named)} files can be used:", *_first(errors)]))
    notes = [f"Skipped a file. {error}" for error in errors]
    kept = catalog.prefer_lv0(infos)
    for band in {info.band for info in infos} - {info.band for info in kept}:
        notes.append(f"Left out {band}, which has only LV1 files where the other band has LV0.")
    source = RadarSource(_choose(programs.programs(kept), program), **vars(options))
    _raise_for_named(source.skipped, named)
    source.require_overlap()
    for text in _first(notes + source.warnings):
        warnings.warn(text, IceFuzzWarning, stacklevel=3)
    return source


def _in_period(infos: Sequence[FileInfo], period: Period) -> list[FileInfo]:
    """Keep the files that reach into the period, and those next to it that may hold a profile's partner."""
    inside = [info for info in infos if period.meets(info.start, info.stop)]
    if len(inside) == len(infos) or len({info.band for info in inside}) < 2:
        return inside
    reach, layouts = max(info.reach for info in infos), {programs.layout_of([info]) for info in inside}
    return inside + [
        info
        for info in infos
        if not period.meets(info.start, info.stop)
        and period.meets(info.start, info.stop, reach)
        and any(programs.same_layout(programs.layout_of([info]), layout) for layout in layouts)
    ]


def _raise_for_named(skipped: Mapping[Path, IceFuzzError], named: Mapping[Path, bool]) -> None:
    for path, error in skipped.items():
        if named[path] and not isinstance(error, EmptyFileError):
            raise error


def _first(lines: Sequence[str]) -> list[str]:
    more = len(lines) - _SHOWN
    return [*lines[:_SHOWN], *[f"There are {more} more such cases; `icefuzz info` lists them."] * (more > 0)]


def _choose(found: dict[str, list[FileInfo]], program: str | int | None) -> list[FileInfo]:
    names = list(found)
    if program is None and len(names) == 1:
        return found[names[0]]
    for infos in found.values():
        if isinstance(program, str) and program in programs.all_names(infos):
            return infos
    if isinstance(program, Integral) and -len(names) <= int(program) < len(names):
        return found[names[int(program)]]
    cause = "The chirp program changes between the files"
    lines = [
        f"{cause if program is None else f'There is no chirp program {program!r}'}. They hold:",
        *(f"  {number}: {describe_program(name, found[name])}" for number, name in enumerate(names)),
        f"Choose one, as program=0 or program={names[0]!r}. process_archive takes them all.",
    ]
    raise InputError("\n".join(lines))


def describe_program(name: str, infos: Sequence[FileInfo]) -> str:
    """Give a program's id, time span, files, gates and bins on one line."""
    bands = [
        f"{band} {len(info.header.chirps.ranges)} gates, "
        + ("LV1 moments" if info.level else "/".join(map(str, info.header.chirps.n_bins)) + " bins")
        for band, info in sorted({info.band: info for info in infos}.items())
    ]
    span = span_text(min(info.start for info in infos), max(info.stop for info in infos))
    return f"{name}, {span}, {len(infos)} file(s) such as {infos[0].path.name} ({'; '.join(bands)})"
