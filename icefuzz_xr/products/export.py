"""Export an archive day by day, and on a rerun only the days that have changed."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import json
import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import fuzzy, metadata, plot
from ..archive import open_archive
from ..archive.store.contents import inventory, is_archive
from ..errors import InputError, StoreError
from ..io.period import Period
from ..plot.canvas import offscreen
from ..version import __version__
from ..windows.edges import TimeWindow, parse_time
from . import folder, index_page, netcdf_writer
from .folder import FORMAT, FORMAT_VERSION, Day

_DAY = np.timedelta64(1, "D")
_DPI = 110
_AT_ONCE = 2**28  # Bytes of an averaged day that are computed in one pass.


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Exported:
    """What :func:`export_archive` returns. Printing it gives a summary.

    Attributes
    ----------
    index
        The page to open in a browser.
    written, up_to_date, removed
        The netCDF files that this run made, left as they were, and deleted since the archive no longer holds
        their profiles. Each one's quicklook has the same name, ending in ``.png``.
    """

    index: Path
    written: Sequence[Path]
    up_to_date: Sequence[Path]
    removed: Sequence[Path]

    def __repr__(self) -> str:
        removed = f", {len(self.removed)} removed" * bool(self.removed)
        counts = f"{len(self.written)} day(s) written, {len(self.up_to_date)} up to date{removed}"
        return f"{counts}. Open {self.index}"


@dataclasses.dataclass(frozen=True)
class _Due:
    """A day of the archive: the ``rows`` of its chirp program's Dataset."""

    date: str
    program: str
    revision: str
    ds: xr.Dataset
    rows: slice


def export_archive(
    store: Any,
    directory: str | os.PathLike[str],
    *,
    average: TimeWindow = None,
    start: Any = None,
    stop: Any = None,
    progress: bool = True,
) -> Exported:
    """Write a netCDF file and a quicklook for each UTC day and chirp program, and a page to leaf through.

    Run again, it makes only the days that have changed or whose files are gone. No file is ever half written.

    Parameters
    ----------
    store
        An archive, as :func:`open_archive` takes it.
    directory
        The folder to write to.
    average
        A duration such as ``"5min"``, or a count of profiles: the files then hold ``fuzzy.average(time=)``.
        By default they hold all that the archive does.
    start, stop
        Times in UTC, such as ``"2021-01-26"``. The days that they touch are exported whole.
    progress
        Show a progress bar.

    Raises
    ------
    StoreError
        If some days of the archive cannot be read. The others are exported first.

    Examples
    --------
    >>> import tempfile, icefuzz_xr as ix
    >>> with tempfile.TemporaryDirectory() as tmp:
    ...     files = ix.simulate.write_lv0(ix.simulate.spectra(radar=ix.simulate.TINY, n_profiles=4), tmp)
    ...     report = ix.process_archive(files, f"{tmp}/habits.zarr", progress=False)
    ...     done = export_archive(report.store, f"{tmp}/daily", average="10s", progress=False)
    ...     print(done.written[0].name[:14], done.index.name)
    2021-01-26_KaW index.html
    """
    window, period = _window(average), Period.of(slice(start, stop))
    path = Path(directory).expanduser().resolve()
    if any(is_archive(parent) for parent in (path, *path.parents)):
        raise InputError(f"{path} lies inside an archive. Give a folder of its own for the daily products.")
    # In this order, an hour that a run replaces meanwhile makes its day due again, rather than pass as done.
    hours, tree = inventory(store), open_archive(store)
    due = {stem: day for stem, day in _days(tree, hours, window) if _meets(period, day.date)}
    if not due:
        held = f"{hours.start.min():%Y-%m-%d} to {hours.stop.max():%Y-%m-%d}" if len(hours) else "no profiles"
        asked = f"{start or 'the start'} to {stop or 'the end'}"
        raise InputError(f"There is nothing to export from {asked}: the archive holds {held}.")

    place = str(
        Path(store).expanduser().resolve()
        if isinstance(store, str | Path) and "://" not in str(store)
        else store
    )
    origin, failed = _digest(place), {}
    with folder.locked(path) as out:
        gone = [
            s
            for s, day in out.days.items()
            if day.store == origin and s not in due and _meets(period, day.date)
        ]
        fresh = [s for s, day in due.items() if s in out.days and out.days[s].revision == day.revision]
        stale = sorted(due.keys() - set(fresh))
        try:
            for stem in _with_bar(stale, progress):
                try:
                    _export_day(out, stem, due[stem], origin, window, average)
                except StoreError as error:
                    failed[stem] = error
            for stem in gone:
                out.remove(stem)
        finally:
            title = re.split(r"[/\\]", place.split("?")[0].rstrip("/"))[-1]
            out.write_text(folder.INDEX, index_page.render(title, out.days))
    if failed:
        dates = ", ".join(dict.fromkeys(due[stem].date for stem in failed))
        raise StoreError(f"All days are exported but {dates}. {next(iter(failed.values()))}")
    written, up_to_date, removed = (
        [out.files(s)[0] for s in sorted(stems)] for stems in (stale, fresh, gone)
    )
    return Exported(index=path / folder.INDEX, written=written, up_to_date=up_to_date, removed=removed)


def _window(average: TimeWindow) -> int | pd.Timedelta | None:
    if average is None:
        return None
    try:
        window = parse_time(average)
    except InputError:
        window = None
    if isinstance(window, int) or (isinstance(window, pd.Timedelta) and window <= _DAY):
        return window
    raise InputError(
        f"average is {average!r}. Give a count of profiles, or a duration of at most a day, such as '5min'."
    )


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, default=str, sort_keys=True).encode()).hexdigest()[:16]


def _meets(period: Period, date: str) -> bool:
    midnight = np.datetime64(date, "ns")
    return bool(period.meets(midnight, midnight + _DAY - np.timedelta64(1, "ns")))


def _days(tree: xr.DataTree, hours: pd.DataFrame, window: Any) -> Iterator[tuple[str, _Due]]:
    """Give each day of each chirp program, under the stem of its files."""
    settings = {k: value for k, value in tree.attrs.items() if str(k).startswith(("options", "memberships"))}
    for program, node in tree.children.items():
        ds, own = node.to_dataset(), hours[hours.program == program]
        time, name = ds["time"].values, re.sub(r"[^\w-]", "-", program, flags=re.ASCII)[:80]
        name += f"-{_digest(program)[:8]}" * (name != program)
        dates = time.astype("datetime64[D]")
        firsts = np.flatnonzero(np.diff(dates.view(np.int64), prepend=np.iinfo(np.int32).min)).tolist()
        for first, stop in zip(firsts, [*firsts[1:], time.size], strict=False):
            date, margin = str(dates[first]), np.timedelta64(1, "ms")
            meet = (own.start <= time[stop - 1] + margin) & (own.stop >= time[first] - margin)
            revision = _digest(sorted(own.revision[meet]), stop - first, settings, window)
            yield f"{date}_{name}", _Due(date, program, revision, ds, slice(first, stop))


def _with_bar(stems: list[str], progress: bool) -> Iterator[str]:
    from tqdm import tqdm

    # A log file gets a line now and then; a terminal, a smooth bar.
    interval = 0.2 if sys.stderr is not None and sys.stderr.isatty() else 10
    yield from tqdm(stems, unit="day", mininterval=interval, disable=not (progress and stems))


def _export_day(out: folder.Folder, stem: str, due: _Due, origin: str, window: Any, average: Any) -> None:
    ds = due.ds.isel(time=due.rows)
    first, last = np.datetime_as_string(ds["time"].values[[0, -1]], "s")
    facts = {"Profiles": f"{ds.sizes['time']:,} from {first[11:]} to {last[11:]} UTC"}
    if window is not None:
        ds = fuzzy.average(ds, time=window if isinstance(window, int) else average)
        ds = ds.compute() if ds.nbytes < _AT_ONCE else ds
        facts["Averaged over"] = f"{window} profiles" if isinstance(window, int) else str(average)
    facts["Classified bins"] = _habits(ds)
    facts |= {
        label: str(ds.attrs[key])
        for label, key in (("Memberships", "preset"), ("Source", "source"))
        if key in ds.attrs
    }
    ds = metadata.record(ds, "export_archive").assign_attrs(
        format=FORMAT,
        format_version=np.int32(FORMAT_VERSION),
        revision=due.revision,
        time_coverage_start=f"{first}Z",
        time_coverage_end=f"{last}Z",
    )
    day = Day(date=due.date, program=due.program, store=origin, revision=due.revision, sizes=[], facts=facts)
    out.add(stem, day, functools.partial(_write, ds))


def _habits(ds: xr.Dataset) -> str:
    counts = (ds["share"].variable * ds["n_bins"].variable.astype(float)).sum(["time", "range"]).values
    found = sorted(zip(counts, ds["habit_class"].values, strict=True), reverse=True)
    shares = [
        f"{name.replace('_', ' ')} {100 * n / counts.sum():.0f} %"
        for n, name in found
        if n > 0.005 * counts.sum()
    ]
    return f"{counts.sum():,.0f}: {', '.join(shares)}" if shares else "none"


def _write(ds: xr.Dataset, netcdf: Path, picture: Path) -> None:
    steps = {
        str(k): v.encoding["stored_step"] for k, v in ds.variables.items() if "stored_step" in v.encoding
    }
    netcdf_writer.write(ds, netcdf, steps)
    with offscreen():
        figure = plot.overview(ds) if ds["elevation"].notnull().any() else plot.moments(ds, y="range")
    notes = {"Software": f"icefuzz_xr {__version__}", "Comment": f"{FORMAT}, format version {FORMAT_VERSION}"}
    figure.savefig(picture, format="png", dpi=_DPI, metadata=notes)
