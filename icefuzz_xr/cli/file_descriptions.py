"""What one radar or environment file is, and how it can be used, for ``icefuzz info``."""

from __future__ import annotations

import dataclasses
import inspect
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..bands import band_of
from ..environment.sources import discovery
from ..environment.sources.netcdf import RadarFileError
from ..environment.sources.source_options import Kind, MissingOptionError, Options, Reading
from ..errors import FormatError, IceFuzzError, IceFuzzWarning
from ..fuzzy import classify
from ..fuzzy.memberships import membership_grids
from ..fuzzy.memberships.preset import DEFAULT_PRESET
from ..io import catalog
from ..io.coordinates import upright
from ..io.header import FileInfo, ForeignFileError, Header
from ..io.netcdf_files import open_netcdf
from ..io.pairing import span_text
from ..io.reader_options import ReaderOptions
from ..io.source import RadarSource

Lines = Iterator[tuple[str, str]]

UNREADABLE = "cannot be read"

_COMPRESSIONS = ("uncompressed, with noise", "compressed", "compressed, with polarimetric spectra")
_KEYWORD = re.compile(rf"\b({'|'.join(field.name for field in dataclasses.fields(Options))})=('?)(\w*)\2")
_NEEDED = {
    "utc_offset": "--utc-offset HOURS, since its times are local",
    "altitude": "--altitude METRES, since its heights count from the sea, as those above do",
    "latitude": "--latitude and --longitude, unless the radar's files state their position; the middle "
    "column of its grid is shown",
}


@dataclasses.dataclass
class Description:
    """A file's labelled lines, and the facts that add up over files of one sort."""

    path: Path
    lines: list[tuple[str, str]] = dataclasses.field(default_factory=list)
    times: list[np.datetime64] = dataclasses.field(default_factory=list)
    elevations: list[float] = dataclasses.field(default_factory=list)
    usable: list[FileInfo] = dataclasses.field(default_factory=list)

    @property
    def is_readable(self) -> bool:
        """Whether the file is of a sort that the package reads, and sound."""
        return all(label != UNREADABLE for label, _ in self.lines)


def describe(path: Path) -> Description:
    """Describe any file. What is wrong with it is part of the description."""
    found = Description(path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", IceFuzzWarning)
        try:
            for line in _lines(found):
                found.lines.append(line)
        except IceFuzzError as error:
            found.lines.append((UNREADABLE, str(error)))
    found.lines += [("warning", str(one.message)) for one in caught if one.category is IceFuzzWarning]
    found.lines = [(label, _for_the_shell(text.replace(str(path), path.name))) for label, text in found.lines]
    return found


def _for_the_shell(text: str) -> str:
    """Spell the environment's keywords as the flags of ``icefuzz classify``."""
    return _KEYWORD.sub(lambda match: f"--{match[1].replace('_', '-')} {match[3]}".strip(), text)


def angles_text(angles: list[float]) -> str:
    """Give the range of elevations."""
    extremes = dict.fromkeys(f"{angle:.1f}" for angle in (min(angles), max(angles))) if angles else {}
    return f"{' to '.join(extremes)} degrees" if extremes else "not stated"


def _lines(found: Description) -> Lines:
    path = found.path
    try:
        header = catalog.read_header(path, ReaderOptions())
    except ForeignFileError as not_radar:
        if _holds_classes(path):
            yield from (("format", "classes saved by icefuzz_xr"), ("use", "with icefuzz plot, or xarray"))
            return
        try:
            yield from _environment(found)
        except RadarFileError:
            raise not_radar from None
        except FormatError as error:
            if path.suffix.lower() not in catalog.SUFFIXES and path.suffix.lower() in discovery.SUFFIXES:
                raise
            raise FormatError(f"{not_radar} As an environment file: {error}") from error
    else:
        yield from _settings(header)
        yield from _profiles(found, header)


def _holds_classes(path: Path) -> bool:
    try:
        with open_netcdf(path) as file:
            return bool({"habit", "dominant_habit"} & file.variables.keys())
    except OSError:
        return False


def _environment(found: Description) -> Lines:
    stand_ins: dict[str, Any] = {}
    while True:
        reading = Reading(Options(**stand_ins))
        try:
            kind, variables = discovery.read(found.path, reading)
            break
        except MissingOptionError as error:
            if error.stand_ins.keys() <= stand_ins.keys():
                raise
            stand_ins |= error.stand_ins
    reading.warn(of_unused=False)
    yield "format", f"{kind.label} (environment)"
    for series in variables:
        parts = [f"{series.time.size} record(s)"]
        if series.time.size and not series.timeless:
            ends = series.time[[0, -1]].astype("datetime64[ns]")
            found.times += list(ends)
            parts.append(span_text(*ends) + (" local time" if "utc_offset" in stand_ins else " UTC"))
        if series.height is not None:
            parts.append(f"{series.height.size} levels up to {series.height[-1]:.0f} m")
        if series.name != "ice_mask" and (missing := np.count_nonzero(~series.known())):
            parts.append(f"{missing} missing or flagged")
        yield "holds", f"{series.name}: {', '.join(parts)}"
    flag = "--ice-mask" if kind is Kind.CLASSIFICATION else "--environment"
    yield "use", f"with icefuzz classify {flag}"
    yield from (("needs", text) for name, text in _NEEDED.items() if name in stand_ins)


def _settings(header: Header) -> Lines:
    form = [header.description, *[f"version {header.version}"] * bool(header.version)]
    form += ["moments"] if header.level else [_COMPRESSIONS[header.compression]]
    yield "format", ", ".join(form + ["anti-aliased"] * header.anti_aliased)
    if names := [name for name in (header.customer, header.program_name) if name]:
        yield "radar", ", ".join(names)
    yield "band", _band(header.frequency)
    yield "mode", header.mode
    yield "software", f"{header.software:.2f}" if header.software else "not stated"
    table = header.chirps
    edges = (*table.first_gate, len(table.ranges))
    for n, (n_bins, nyquist) in enumerate(zip(table.n_bins, table.nyquist, strict=True)):
        if gates := table.ranges[edges[n] : edges[n + 1]]:
            where = f"{len(gates)} gates from {gates[0]:.0f} to {gates[-1]:.0f} m"
            yield f"chirp {n + 1}", f"{where}, {n_bins} bins, Nyquist velocity {nyquist:.2f} m/s"


def _band(frequency: float | None) -> str:
    if frequency is None:
        return "not stated"
    try:
        return f"{band_of(frequency)} ({frequency:.4g} GHz)"
    except IceFuzzError:
        return f"neither Ka nor W ({frequency:.4g} GHz)"


def _profiles(found: Description, header: Header) -> Lines:
    path = found.path
    index = catalog.read_index(path, header, path.stat().st_size)
    time = index.records["time"]
    elevation = upright(index.records["elevation"], index.records["azimuth"])[0]
    known = elevation[abs(elevation) <= 180]
    found.elevations = [known.min(), known.max()] if known.size else []
    found.times = [time.min(), time.max()]
    yield "elevation", angles_text(found.elevations)
    yield "time", f"{span_text(*found.times)} UTC, {time.size} profile(s)"
    try:
        source = RadarSource([catalog.inspect(path)])
    except IceFuzzError as error:
        yield from (("warning", text) for text in index.warnings)
        yield "method applies", f"no: {error}"
    else:
        found.usable += source.infos
        yield from (("warning", text) for text in source.warnings)
        yield "method applies", _verdict(header, elevation)


def _verdict(header: Header, elevation: NDArray[Any]) -> str:
    tolerance = inspect.signature(classify).parameters["elevation_tolerance"].default
    held = membership_grids.elevations(membership_grids.resolve(DEFAULT_PRESET))
    slant = np.any(abs(elevation[:, None] - np.array(held)) <= tolerance, axis=1)
    if not (abs(elevation) <= 180).any():
        return "only if you state its elevation, as icefuzz classify --elevation DEGREES does."
    if not slant.any():
        return (
            f"no: the file opens, but the default memberships hold for elevations of {min(held):g} to "
            f"{max(held):g} degrees, so its gates stay unclassified unless screening is off."
        )
    share = "" if slant.all() else f", to the {slant.sum()} profile(s) at a slant"
    return f"yes{share}{'; LV1 gives one class a gate, not one a Doppler bin' if header.level else ''}"
