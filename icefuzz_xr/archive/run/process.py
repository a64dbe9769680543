"""``process_archive``: from a user's arguments to a run on a locked store."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from ...errors import IceFuzzWarning, InputError
from ...fuzzy.memberships.membership_grids import Memberships
from ...io import catalog
from ...io.period import Period
from ...version import __version__
from ..store import writer, zarr_format
from ..store.ledger import Ledger
from . import continuing, runner, survey
from .ancillary import Ancillary
from .program_names import Programs
from .progress import say
from .report import Report, continuing_line
from .rounds import Run
from .settings import Content
from .timeline import Span

_NETCDF = (".nc", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5")


def process_archive(
    paths: catalog.Paths,
    store: str | os.PathLike[str],
    environment: Any = None,
    client: Any = None,
    *,
    memberships: Memberships | None = None,
    content: Content | None = None,
    environment_options: Mapping[str, Any] | None = None,
    ice_mask: Any = None,
    screen: bool | None = None,
    exclude: Iterable[str] | str | None = None,
    weights: Mapping[str, float] | None = None,
    min_q: float | None = None,
    elevation_tolerance: float | None = None,
    pool: bool | None = None,
    runner_up: bool | None = None,
    confidence: bool | None = None,
    reader: Callable[[Path], xr.Dataset | None] | None = None,
    time: slice | None = None,
    redo: slice | str | None = None,
    progress: bool = True,
    **options: Any,
) -> Report:
    """Classify any number of radar files into a zarr store. Run again, it does only what is missing.

    An option that is not given is the store's or, for a new store, the default.

    Parameters
    ----------
    paths
        Radar files of one or both bands, with any chirp programs: a file, a folder, a pattern or a list.
    store
        A new or empty folder, or the store of an earlier run.
    environment
        What :func:`open_environment` takes or gives. By default, what the radar files embed.
    client
        A ``dask.distributed.Client``. By default, dask's current scheduler. Workers must see the files and
        the store at the same paths.
    memberships, screen, exclude, weights, min_q, elevation_tolerance, pool, runner_up, confidence
        As for :func:`classify`.
    content
        ``"summary"`` stores the variables on (time, range) alone. ``"classes"``, the default, adds ``habit``,
        ``q`` and ``q_gap`` per Doppler bin. ``"polarimetric"`` adds ``q_max`` and the polarimetric variables.
    environment_options
        Keywords of :func:`open_environment`, such as ``{"utc_offset": 1, "max_gap": "2h"}``.
    ice_mask
        Cloudnet classification files. Gates where they find something other than ice are out of scope.
    reader
        For other radars than RPG's: a function from a file's path to what :func:`from_spectra` gives for it,
        with one band or both; or to None for a file that holds no spectra. It is called more than once.
    time
        Work on this period alone, such as ``slice("2021-01-26", "2021-01-27T06")``, read as ``sel`` does.
    redo
        Make the hours that reach into this period again: a slice, or ``"START/STOP"``.
    progress
        Show a progress bar, and the address of the client's dashboard, on standard error.
    **options
        Those of :func:`polarimetric`, such as ``calibration`` or ``snr_min``; and ``phase_sign``,
        ``elevation``, ``max_time_offset``, ``frequency``, ``software_version`` and ``v_spectrum`` of
        :func:`open_radar`.

    Returns
    -------
    Report
        The files that were processed, up to date or skipped, and what came out.

    Raises
    ------
    StoreError
        If the store is foreign, in use or made with other options, or if the disk is full.
    IceFuzzError
        If a worker lacks memory or a package.

    Examples
    --------
    >>> import tempfile
    >>> from icefuzz_xr import simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = simulate.write_lv0(simulate.spectra(radar=simulate.TINY, n_profiles=4), folder)
    ...     for run in range(2):
    ...         report = process_archive(folder, f"{folder}/habits.zarr", progress=False)
    ...         print(len(report.processed), len(report.up_to_date), report.ok)
    2 0 True
    0 2 True
    """
    path, client = store_path(store), runner.find_client(client)
    period, again = _span(time), None if redo is None else _redo_span(redo)
    named = {
        "memberships": memberships,
        "content": content,
        "environment": _listed(environment),
        "environment_options": environment_options,
        "ice_mask": _listed(ice_mask),
        "screen": screen,
        "exclude": exclude,
        "weights": weights,
        "min_q": min_q,
        "elevation_tolerance": elevation_tolerance,
        "pool": pool,
        "runner_up": runner_up,
        "confidence": confidence,
        "reader": reader,
    }
    options |= {name: value for name, value in named.items() if value is not None}
    with contextlib.ExitStack() as stack:
        # A new store is made only once all that was given has proved sound.
        opened = None if writer.is_unused(path) else stack.enter_context(writer.locked(path))
        ledger = opened.ledger if opened else None
        choice = continuing.choose(options, path, ledger)
        if progress and choice.inherited:
            say(continuing_line(choice.inherited))
        given, found = _find_files(paths, path, choice, ledger, time, client)
        programs = Programs(ledger, choice.settings.reading)
        for name in sorted(found.layouts, key=lambda name: found.present[name].start):
            found.present[name] = programs.adopt(found.present[name], found.layouts[name])
        ancillary, position = _ancillary(choice, found, ledger)
        opened = opened or stack.enter_context(writer.locked(path, new=True))
        opened.begin(_attributes(choice), zarr_format.small_store(choice.grids))
        doubts = list(_other_reader(opened.ledger, reader))
        opened.note(
            choice.notes | {"layouts": programs.layouts, "position": position, "reader": _name(reader)}
        )
        report, grave = Run(
            store=opened,
            settings=choice.settings,
            ancillary=ancillary,
            programs=programs,
            given=given,
            found=found,
            period=period,
            redo=again,
            client=client,
            shown=progress,
        ).complete()
    if report.skipped:
        first = next(iter(report.skipped.values()))
        grave.append(f"Skipped {len(report.skipped)} file(s), which the report lists. The first: {first}")
    for text in (*doubts, *grave):
        warnings.warn(text, ReportedWarning, stacklevel=2)
    return dataclasses.replace(report, inherited=choice.inherited, warnings=(*doubts, *report.warnings))


class ReportedWarning(IceFuzzWarning):
    """A warning that the run's report holds too."""


def store_path(store: Any) -> Path:
    """Give the folder of the store to write."""
    path = writer.local_path(store)
    if path.suffix.lower() in _NETCDF and not Ledger.exists(path):
        raise InputError(
            f"{path.name} names a netCDF file, but the classes go to a zarr store, which is a folder. "
            f"Name it {path.stem}.zarr; `icefuzz export {path.stem}.zarr -o DIR` then writes daily netCDF."
        )
    return path


def _listed(source: Any) -> Any:
    """Keep paths that come from a generator, as from ``Path.glob``, for more than one use."""
    return list(source) if isinstance(source, Iterator) else source


def _span(time: slice | None) -> Span:
    period = Period.of(time)
    return Span(survey.to_milliseconds(period.first), survey.to_milliseconds(period.last))


def _redo_span(redo: slice | str) -> Span:
    """Read a period. A stop with minutes is an instant: ``18:00/19:00`` leaves the hour from 19:00."""
    if isinstance(redo, str):
        start, slash, stop = redo.partition("/")
        redo = slice(start or None, (stop or None) if slash else start)
    span = _span(redo)
    if isinstance(redo.stop, str) and ":" in redo.stop and redo.stop != redo.start:
        instant = survey.to_milliseconds(Period.of(slice(redo.stop, None)).first)
        return Span(span.start, max(instant - 1, span.start))
    return span


def _find_files(
    paths: catalog.Paths,
    store: Path,
    choice: continuing.Choice,
    ledger: Ledger | None,
    time: slice | None,
    client: Any,
) -> tuple[set[str], survey.Survey]:
    settings = choice.settings
    files = catalog.search(paths, ("",)) if settings.reader else catalog.search(paths)
    if settings.reader:
        files = {file: named for file, named in files.items() if not file.resolve().is_relative_to(store)}
    found = survey.survey(files, ledger.entries.values() if ledger else (), settings, time, client)
    given, period = {str(file) for file in files}, _span(time)
    usable = [found.present[name] for name in given.intersection(found.present)]
    if not found.bad and not any(map(period.meets, usable)):
        if time is not None and (usable or found.outside):
            raise InputError(f"No radar file reaches into {time.start or '...'} to {time.stop or '...'}.")
        radar = "holds spectra for the reader" if settings.reader else "is from an RPG radar"
        raise InputError(f"None of the files, such as {min(given, default=paths)}, {radar}. Check the path.")
    return given, found


def _ancillary(
    choice: continuing.Choice, found: survey.Survey, ledger: Ledger | None
) -> tuple[Ancillary, Any]:
    """Index the environment and the ice mask. Also give the radar's position, which must not wander."""
    options, position = choice.options, ledger.notes.get("position") if ledger else None
    if position is None and options["environment"] is not None:
        position = survey.position(found.present.values(), choice.settings)
    sources = options["environment"], options["environment_options"], options["ice_mask"]
    return Ancillary(*sources, tuple(position) if position else None), position


def _attributes(choice: continuing.Choice) -> dict[str, str]:
    return {
        "title": "Ice habit per Doppler bin of a cloud radar",
        "memberships": str(choice.grids.attrs.get("preset", "custom")),
        "particle_table": str(choice.grids.attrs.get("particle_table", "unknown")),
        "icefuzz_xr_version": __version__,
        "options": json.dumps(choice.settings.record, sort_keys=True),
    }


def _name(reader: Any) -> str | None:
    function = getattr(reader, "func", reader)
    return None if reader is None else getattr(function, "__name__", type(function).__name__)


def _other_reader(ledger: Ledger, reader: Any) -> Iterator[str]:
    if ledger.entries and (before := ledger.notes.get("reader")) != _name(reader):
        yield (
            f"The store's hours were read by {before}, and this run reads with {_name(reader)}. If the two "
            "give other spectra, make those hours again with redo."
        )
