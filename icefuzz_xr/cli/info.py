"""``icefuzz info``: what each file is, and whether the method applies to it."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from ..bands import band_of
from ..environment.sources import discovery
from ..environment.sources.source_options import Kind, Reading
from ..errors import FormatError, IceFuzzError, IceFuzzWarning
from ..fuzzy import classify
from ..fuzzy.memberships.membership_grids import ELEVATIONS
from ..io import catalog
from ..io.coordinates import upright
from ..io.header import FileInfo, ForeignFileError, Header
from ..io.pairing import span_text
from ..io.radar import describe_program
from ..io.reader_options import ReaderOptions
from ..io.source import RadarSource

Lines = Iterator[tuple[str, str]]

_COMPRESSIONS = ("uncompressed, with noise", "compressed", "compressed, with polarimetric spectra")


@click.command("info")
@click.argument("paths", nargs=-1, required=True)
def command(paths: tuple[str, ...]) -> None:
    """Tell what radar and environment files hold, and whether the method applies.

    PATHS are files, folders or quoted patterns. The exit status is 1 if a file that is named cannot be read,
    or if none can.

    \b
    Examples:
      icefuzz info 210126_180000_P01_ZEN.LV0
      icefuzz info radar/2021/01 hatpro/
    """
    named = catalog.search(paths, (*catalog.SUFFIXES, *discovery.SUFFIXES))
    usable: list[FileInfo] = []
    unread = [path for path in named if not _show(path, usable)]
    if usable:
        click.echo("Chirp programs")
        for name, infos in catalog.programs(catalog.prefer_lv0(usable)).items():
            click.echo(f"  {describe_program(name, infos)}")
    if len(unread) == len(named) or any(named[path] for path in unread):
        raise click.ClickException(f"{len(unread)} of {len(named)} file(s) cannot be read.")


def _show(path: Path, usable: list[FileInfo]) -> bool:
    """Print what a file is, and tell whether it could be read."""
    lines, readable = [], True
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", IceFuzzWarning)
        try:
            for line in _describe(path, usable):
                lines.append(line)
        except IceFuzzError as error:
            lines.append(("cannot be read", str(error)))
            readable = False
    lines += [("warning", str(warning.message)) for warning in caught if warning.category is IceFuzzWarning]
    click.echo(click.format_filename(path))
    for label, text in lines:
        click.echo(f"  {label:<16}{text.replace(str(path), click.format_filename(path.name))}")
    click.echo()
    return readable


def _describe(path: Path, usable: list[FileInfo]) -> Lines:
    try:
        header = catalog.read_header(path, ReaderOptions())
    except ForeignFileError as not_radar:
        try:
            yield from _environment(path)
        except IceFuzzError as error:
            if path.suffix.lower() not in catalog.SUFFIXES and path.suffix.lower() in discovery.SUFFIXES:
                raise
            raise FormatError(f"{not_radar} As an environment file: {error}") from error
    else:
        yield from _settings(header)
        yield from _profiles(path, header, usable)


def _environment(path: Path) -> Lines:
    kind, found = discovery.read(path, Reading())
    yield "format", f"{kind.label} (environment)"
    for series in found:
        parts = [f"{series.time.size} record(s)"]
        if series.time.size and not series.timeless:
            parts.append(span_text(*series.time[[0, -1]].astype("datetime64[ns]")) + " UTC")
        if series.height is not None:
            parts.append(f"{series.height.size} levels up to {series.height[-1]:.0f} m")
        yield "holds", f"{series.name}: {', '.join(parts)}"
    yield "use", f"with icefuzz classify {'--ice-mask' if kind is Kind.CLASSIFICATION else '--environment'}"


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


def _profiles(path: Path, header: Header, usable: list[FileInfo]) -> Lines:
    index = catalog.read_index(path, header, path.stat().st_size)
    time = index.records["time"]
    elevation = upright(index.records["elevation"], index.records["azimuth"])[0]
    known = elevation[abs(elevation) <= 180]
    extremes = dict.fromkeys(f"{angle:.1f}" for angle in (known.min(), known.max())) if known.size else {}
    yield "elevation", f"{' to '.join(extremes)} degrees" if extremes else "not stated"
    yield "time", f"{span_text(time.min(), time.max())} UTC, {time.size} profile(s)"
    try:
        source = RadarSource([catalog.inspect(path)])
    except IceFuzzError as error:
        yield from (("warning", text) for text in index.warnings)
        yield "method applies", f"no: {error}"
    else:
        usable += source.infos
        yield from (("warning", text) for text in source.warnings)
        yield "method applies", _verdict(header, elevation)


def _verdict(header: Header, elevation: NDArray[Any]) -> str:
    tolerance = inspect.signature(classify).parameters["elevation_tolerance"].default
    slant = np.any(abs(elevation[:, None] - np.array(ELEVATIONS)) <= tolerance, axis=1)
    if not slant.any():
        return (
            f"no: the file opens, but the presets hold for elevations of {min(ELEVATIONS):g} to "
            f"{max(ELEVATIONS):g} degrees, so its gates stay unclassified unless screening is off."
        )
    share = "" if slant.all() else f", to the {slant.sum()} profile(s) at a slant"
    return f"yes{share}{'; LV1 gives one class a gate, not one a Doppler bin' if header.level else ''}"
