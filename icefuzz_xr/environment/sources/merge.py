"""Several sources as one environment."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Literal

import xarray as xr

from ... import metadata
from ...errors import FormatError, IceFuzzWarning, InputError
from . import environment_dataset
from .discovery import Sources, expand, read
from .sampled_variable import Series, concatenate, overlay
from .source_options import Duration, Kind, Options, Reading

Read = tuple[Kind, list[Series]]


def open_environment(
    sources: Sources,
    *,
    max_gap: Duration | None = None,
    sounding_window: Duration = "1h",
    utc_offset: float | None = None,
    altitude: float | None = None,
    heights_above: Literal["ground", "sea"] | None = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
) -> xr.Dataset:
    """Read and merge radiometer files, Cloudnet files, soundings, ERA5 and Datasets.

    Each value comes from the first kind of source that has it at that time and height: Datasets, users'
    netCDF files, text tables, radiometers, Cloudnet categorize files, models. A variable that cannot be used
    is left out with a warning, and an option that has no effect gives one.

    Parameters
    ----------
    sources
        A file, folder, pattern or Dataset, or a list of them.
    max_gap
        Longest gap to interpolate across, such as ``"2h"``. By default 30 min for radiometers, 3 h for
        Cloudnet's models, 6 h for ERA5, and for others twice their usual time step, from 30 min to 3 h.
    sounding_window
        Time before and after its launch for which a sounding holds. So does a table or Dataset with one
        time, or with times more than 3 h apart. No other source is used beyond its first or last time.
    utc_offset
        Hours that local time is ahead of UTC, for sources in local time or that state no time zone.
    altitude
        The radar's altitude [m], subtracted from heights above sea level. By default each source's own.
    heights_above
        What the heights of tables and Datasets count from, where their names do not say.
    dayfirst, decimal
        The order of day and month, and the decimal mark, of tables that leave these open.
    latitude, longitude
        The radar's position [degrees north and east], to pick the nearest column of a model's grid.

    Returns
    -------
    xarray.Dataset
        On (time, height above ground [m]), those that the sources hold of ``temperature`` [K],
        ``absolute_humidity`` [g m-3], ``pressure`` [hPa], ``lwp`` [g m-2], ``rain`` (1 or 0), ``rain_rate``
        [mm h-1], ``surface_pressure`` [hPa], ``surface_temperature`` [K] and ``ice_mask``. Missing is NaN.
        ``<name>_max_gap`` [s] marks the times at which each variable was sampled.

    Examples
    --------
    >>> import xarray as xr
    >>> profile = xr.Dataset(
    ...     {"temperature": ("height", [5.0, -34.0], {"units": "degC"})}, {"height": [0, 6000]}
    ... )
    >>> open_environment(profile).temperature.values
    array([278.15, 239.15], dtype=float32)
    """
    options = Options(
        max_gap=max_gap,
        sounding_window=sounding_window,
        utc_offset=utc_offset,
        altitude=altitude,
        heights_above=heights_above,
        dayfirst=dayfirst,
        decimal=decimal,
        latitude=latitude,
        longitude=longitude,
    )
    return described(merge(read_all(sources, Reading(options))), options)


def described(merged: Sequence[Series], options: Options) -> xr.Dataset:
    """Give the environment Dataset, with its attributes."""
    return metadata.record(
        environment_dataset.to_dataset(merged), "open_environment", dataclasses.asdict(options)
    )


def read_all(sources: Sources, reading: Reading) -> list[Read]:
    """Read every source. A foreign or damaged file in a folder is left out with a warning."""
    found, refused = [], []
    for source, named in expand(sources):
        try:
            found.append(read(source, reading))
        except FormatError as error:
            if named:
                raise
            refused.append(str(error))
    report(refused, any_usable=bool(found))
    reading.warn()
    return found


def report(refused: Sequence[str], *, any_usable: bool) -> None:
    """Warn about files that were left out, or raise if no other is left."""
    reasons = " ".join(refused[:3]) + (" ..." if len(refused) > 3 else "")
    if not any_usable:
        raise FormatError(f"No environment file can be used. {reasons}")
    if refused:
        warnings.warn(f"Left out {len(refused)} environment file(s). {reasons}", IceFuzzWarning, stacklevel=4)


def merge(found: Sequence[Read]) -> list[Series]:
    """Give one series per variable, by the order of preference."""
    merged = []
    for name in environment_dataset.VARIABLES:
        ranks: dict[tuple[int, int], list[Series]] = {}
        for position, (kind, variables) in enumerate(found):
            # Files of one kind continue each other in time. Datasets rank in the order given.
            rank = list(Kind).index(kind), position if kind is Kind.DATASET else 0
            for series in variables:
                if series.name == name:
                    # Every rain sensor counts, whatever its rank.
                    ranks.setdefault((0, 0) if name == "rain" else rank, []).append(series)
        _check_times([series for parts in ranks.values() for series in parts])
        if ranks:
            merged.append(overlay([concatenate(ranks[rank]) for rank in sorted(ranks)]))
    return merged


def _check_times(parts: Sequence[Series]) -> None:
    if len({series.timeless for series in parts}) > 1:
        raise InputError(
            f"One source gives {parts[0].name!r} without a time and another with times, so they cannot be "
            "merged. Add a time to the first, or leave one out."
        )
