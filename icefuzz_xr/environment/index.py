"""Years of environment files, of which each worker opens only its own hour."""

from __future__ import annotations

import functools
import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..errors import FormatError, UnitsError
from ..io.netcdf_files import LOCK, NetcdfLock
from .attach import attach, covered
from .sources import hatpro, netcdf, times
from .sources.discovery import Sources, expand, read, reader_of
from .sources.merge import Read, described, merge, report
from .sources.sampled_variable import Series, nanoseconds
from .sources.source_options import LONG_GAP_S, Kind, Options, Reading, seconds
from .thermo import Array

_ALWAYS = np.iinfo(np.int64).max // 2


@dataclass(frozen=True)
class Span:
    """What one stretch of time needs of an environment: paths, and samples cut from tables and Datasets.

    Attributes
    ----------
    fingerprint
        An id for each source that reaches into the span, which changes with that source. Empty if none does.
    """

    parts: tuple[Path | Read, ...]
    start: int
    stop: int
    blanks: tuple[Series, ...]
    options: Options
    fingerprint: tuple[str, ...]
    position: tuple[float, float] | None = None
    lock: NetcdfLock = LOCK  # A worker must know the lock of the process that sends it netCDF to read.

    def open(self) -> xr.Dataset | None:
        """Give the span's environment as :func:`open_environment` would, or None if no source reaches it."""
        return described(self._merged, self.options) if self.parts else None

    def apply(self, ds: xr.Dataset) -> xr.Dataset:
        """Do what :func:`with_environment` does with all the sources, also where none reaches the span."""
        return attach(ds, self._merged, warn=False)

    def covers(self, time: Array) -> dict[str, Array]:
        """Tell, for each variable of all the sources, at which of these times (datetime64) it has a value."""
        return {series.name: covered(series, time) for series in self._merged}

    @functools.cached_property
    def _merged(self) -> list[Series]:
        reading = Reading(self.options, self.position)
        found = [read(part, reading) if isinstance(part, Path) else part for part in self.parts]
        reading.warn(of_unused=False)
        merged = merge([(kind, [one.between(self.start, self.stop) for one in each]) for kind, each in found])
        names = {series.name for series in merged}
        return merged + [blank for blank in self.blanks if blank.name not in names]


class EnvironmentIndex:
    """The time that each source covers, found without reading the variables of instruments' files.

    Parameters
    ----------
    sources, **options
        As for :func:`open_environment`.
    position
        The radar's own latitude and longitude, for a model's grid where the options give none.

    Attributes
    ----------
    skipped
        The reason for each damaged or foreign file that is left out.
    """

    def __init__(
        self, sources: Sources, *, position: tuple[float, float] | None = None, **options: Any
    ) -> None:
        self.options = Options(**options)
        self._reading = Reading(self.options, position)
        self.skipped: dict[Path, str] = {}
        self._kinds: dict[object, Kind] = {}
        self._blanks: dict[str, Series] = {}
        self._parts: list[tuple[Path, str] | Read] = []
        extents = []
        for source, _ in expand(sources):
            try:
                extents.append(self._add(source))
            except (FormatError, UnitsError) as error:
                if not isinstance(source, Path):
                    raise
                self.skipped[source] = str(error)
        report(list(self.skipped.values()), any_usable=bool(extents))
        self._reading.warn()
        first, last, reach = np.array(extents, np.int64).T
        # A sample just outside a span may itself be filled in from another source's neighbours.
        self._margin = 2 * int(reach.max())
        self._first, self._last = first - reach - reach.max(), last + reach + reach.max()

    def between(self, start: Any, stop: Any) -> Span:
        """Give what the radar's times from ``start`` to ``stop`` need. No file is opened."""
        start, stop = int(nanoseconds(start)), int(nanoseconds(stop))
        cut = start - self._margin, stop + self._margin
        parts: list[Path | Read] = []
        ids = []
        for index in np.flatnonzero((self._first <= stop) & (self._last >= start)):
            part, detail = self._parts[index]
            if isinstance(part, Path):
                parts.append(part)
                ids.append(str(detail))
                continue
            near = [series.between(*cut) for series in detail if isinstance(series, Series)]
            if any(series.time.size for series in near):
                parts.append((part, near))
                ids.append(_digest(*(_content(series) for series in near)))
        blanks = tuple(self._blanks.values())
        return Span(tuple(parts), *cut, blanks, self.options, tuple(ids), self._reading.position)

    def _add(self, source: Path | xr.Dataset) -> tuple[int, int, int]:
        """Keep a source, and give its first and last time and how far its samples reach [ns]."""
        reader = reader_of(source) if isinstance(source, Path) else None
        probed = reader.probe(source) if reader is not None and reader in (hatpro, netcdf) else None
        if probed is None or not isinstance(source, Path):
            kind, found = self._read(source)
            self._parts.append((kind, found))
            if any(series.timeless for series in found):
                return -_ALWAYS, _ALWAYS, 0
            time = np.concatenate([series.time for series in found])
            reach = max(float(np.max([one.max_gap, one.window], initial=0)) for one in found)
            return time.min(), time.max(), int(reach * 1e9)
        signature, time, zone = probed
        time = nanoseconds(times.to_utc(time[~np.isnat(time)], zone, self._reading, str(source)))
        if not time.size:
            raise FormatError(f"{source} holds no record with a valid time. Leave it out.")
        if (
            signature not in self._kinds
        ):  # Reading one file of each sort shows its variables, and faults, early.
            self._kinds[signature] = self._read(source)[0]
        kind, status, options = self._kinds[signature], source.stat(), self.options
        identity: list[object] = [source.name, status.st_size, status.st_mtime_ns, options]
        reach = (
            (kind.max_gap or LONG_GAP_S) if options.max_gap is None else seconds(options.max_gap, "max_gap")
        )
        if kind is Kind.PRESSURE_LEVELS:
            identity += [options.latitude, options.longitude]
            reach = max(reach, seconds(options.sounding_window, "sounding_window"))
        self._parts.append((source.absolute(), _digest(*identity)))
        return time.min(), time.max(), int(reach * 1e9)

    def _read(self, source: Path | xr.Dataset) -> Read:
        kind, found = read(source, self._reading)
        for series in found:
            self._blanks.setdefault(series.name, series.take(np.zeros(0, np.intp)))
        return kind, found


def _content(series: Series) -> str:
    arrays = (series.time, series.values, series.max_gap, series.window, series.height)
    return (
        series.name
        + hashlib.sha256(b"".join(array.tobytes() for array in arrays if array is not None)).hexdigest()
    )


def _digest(*items: object) -> str:
    return hashlib.sha256(repr(items).encode()).hexdigest()[:16]
