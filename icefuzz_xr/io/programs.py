"""Chirp programs: their names, and which files, stores and calibrations share one.

A name is a hash of rounded gates, so gates a millimetre apart may get two names. Whether two programs are
the same is therefore told by comparing their *layouts*: the text in the attribute ``chirp_layout``.
"""

from __future__ import annotations

import functools
import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..bands import BANDS
from ..errors import InputError
from .header import ChirpTable, FileInfo, short_id

#: Gates [m] and Nyquist velocities [m/s] that differ by no more than this are the same.
GATE_TOLERANCE, _NYQUIST_TOLERANCE = 0.05, 0.002

#: By the columns of a layout: gates, bins, Nyquist velocity, and first, mean and last range.
_TOLERANCES = (0, 0, _NYQUIST_TOLERANCE, *[GATE_TOLERANCE] * 3)


def name_program(tables: Mapping[str, str]) -> str:
    """Name a chirp program, such as ``KaW_5f0c21aa``, after the id of each band's table."""
    bands = [band for band in BANDS if band in tables]
    return "".join(bands) + "_" + short_id(*(list(tables[band].encode()) for band in bands))


def write_layout(tables: Mapping[str, tuple[str, ChirpTable]]) -> str:
    """Describe each band's id and chirp table in a short text."""
    return json.dumps({band: {"id": name, "chirps": _rows(table)} for band, (name, table) in tables.items()})


def joined(*layouts: str) -> dict[str, str]:
    """Give the attributes ``chirp_program`` and ``chirp_layout`` of bands that have these layouts."""
    bands = {band: table for layout in layouts for band, table in json.loads(layout).items()}
    name = name_program({band: table["id"] for band, table in bands.items()})
    return {"chirp_program": name, "chirp_layout": json.dumps(bands)}


@functools.lru_cache(maxsize=256)
def _rows(table: ChirpTable) -> list[list[float]]:
    """Give a row for each run of gates with one Doppler axis."""
    axes = zip(table.per_gate(table.n_bins).tolist(), table.per_gate(table.nyquist).tolist(), strict=True)
    rows = []
    for axis, run in itertools.groupby(zip(axes, table.ranges, strict=True), key=lambda gate: gate[0]):
        gates = [distance for _, distance in run]
        rows.append(
            [len(gates), *axis, *(round(x, 3) for x in (gates[0], sum(gates) / len(gates), gates[-1]))]
        )
    return rows


def gate_spacing(ds: xr.Dataset) -> NDArray[np.float64]:
    """Give the radar's own distance between gates [m] at each ``range``, and infinity if it is not stated."""
    ranges, layouts = ds["range"].values, json.loads(ds.attrs.get("chirp_layout", "{}")).values()
    step = np.full(ranges.size, np.inf)
    for count, _, _, first, _, last in (chirp for layout in layouts for chirp in layout["chirps"]):
        if count > 1:
            step[(ranges > first + GATE_TOLERANCE) & (ranges < last + GATE_TOLERANCE)] = (last - first) / (
                count - 1
            )
    return step


def layout_of(infos: Iterable[FileInfo]) -> str:
    """Give the layout of one file, or of the files of one program."""
    return write_layout({band: (info.program, info.header.chirps) for band, info in leaders(infos).items()})


@functools.lru_cache(maxsize=1024)
def same_layout(one: str, other: str) -> bool:
    """Tell whether two layouts are of one chirp program."""
    first, second = json.loads(one), json.loads(other)
    return first.keys() == second.keys() and all(_same_band(first[band], second[band]) for band in first)


def _same_band(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    first, second = np.array(one["chirps"]), np.array(other["chirps"])
    if one["id"][8:] != other["id"][8:] or first.shape != second.shape:  # After the hash, "m" marks moments.
        return False
    return bool(np.all(abs(first - second) <= _TOLERANCES))


def is_program(
    ds: xr.Dataset, name: str, *, layout: str | None = None, ranges: ArrayLike = (), band: str | None = None
) -> bool:
    """Tell whether spectra, or results made from them, are of a chirp program that was stored.

    Parameters
    ----------
    ds
        Its attributes ``chirp_program`` and ``chirp_layout`` are used.
    name, layout
        Those two attributes as they were stored.
    ranges
        For want of a layout, the stored gates [m]. Gates of other programs may be among them.
    band
        Compare this band alone. ``name`` is then the program's name when that band runs alone.
    """
    if name == ds.attrs.get("chirp_program"):
        return True
    own = json.loads(ds.attrs.get("chirp_layout", "{}"))
    own = {key: value for key, value in own.items() if band in (None, key)}
    if not own:
        return False
    if layout:
        stored = {key: value for key, value in json.loads(layout).items() if band in (None, key)}
        return same_layout(json.dumps(own), json.dumps(stored))
    gates = np.unique(np.asarray(ranges, np.float32)).astype(float)
    return name in _names({key: _ids_on(value, gates) for key, value in own.items()})


def _ids_on(own: Mapping[str, Any], gates: NDArray[np.float64]) -> set[str]:
    """Give a band's id, and those that it would have on the stored gates that are as good as its own."""
    counts, n_bins, nyquist, *_ = zip(*own["chirps"], strict=True)
    even = np.concatenate([np.linspace(row[3], row[5], row[0]) for row in own["chirps"]])
    low, high = (np.searchsorted(gates, even + side * GATE_TOLERANCE) for side in (-1, 1))
    ids = {own["id"]}
    if np.all(high > low):
        first_gate = tuple(np.cumsum([0, *counts[:-1]]).tolist())
        for pick in (low, high - 1):  # Each band may have left gates of its own.
            ids.add(ChirpTable(tuple(gates[pick]), first_gate, n_bins, nyquist, ()).id + own["id"][8:])
    return ids


def _names(ids: Mapping[str, Iterable[str]]) -> set[str]:
    return {name_program(dict(zip(ids, chosen, strict=True))) for chosen in itertools.product(*ids.values())}


def all_names(infos: Sequence[FileInfo]) -> set[str]:
    """Give every name that some of one program's files have when they are opened without the others."""
    bands = {info.band for info in infos}
    return _names({band: {info.program for info in infos if info.band == band} for band in bands})


def _by_table(infos: Iterable[FileInfo]) -> dict[str, list[list[FileInfo]]]:
    """Sort each band's files by their chirp table, in time order."""
    tables: dict[str, dict[str, list[FileInfo]]] = {band: {} for band in BANDS}
    homes: dict[tuple[str, str], list[FileInfo]] = {}
    for info in sorted(infos, key=lambda info: (info.start, info.program)):
        if (key := (info.band, info.program)) not in homes:
            known, own = tables[info.band], write_layout({info.band: (info.program, info.header.chirps)})
            homes[key] = known.setdefault(next((text for text in known if same_layout(text, own)), own), [])
        homes[key].append(info)
    return {band: list(known.values()) for band, known in tables.items() if known}


def leaders(infos: Iterable[FileInfo]) -> dict[str, FileInfo]:
    """Give each band's earliest file, whose gates and name stand for all. Refuse a second program."""
    tables = _by_table(infos)
    for first, *others in tables.values():
        if others:
            raise InputError(
                f"The chirp program changes between {first[0].path} and {others[0][0].path}. "
                "Open the files of one program at a time."
            )
    return {band: groups[0][0] for band, groups in tables.items()}


def program_id(infos: Iterable[FileInfo]) -> str:
    """Name the chirp program of files that have one chirp table a band."""
    return name_program({band: info.program for band, info in leaders(infos).items()})


def programs(infos: Iterable[FileInfo]) -> dict[str, list[FileInfo]]:
    """Sort files into chirp programs, in the order of their first times.

    A Ka and a W table form a program if they ran at the same time, or if there are no others.
    """
    tables = _by_table(infos)
    per_table = [files for found in tables.values() for files in found]
    if len(per_table) == len(tables) and len({files[0].level for files in per_table}) == 1:
        groups = [[info for files in per_table for info in files]]
    else:
        groups = [_together(ka, w) for ka in tables.get("Ka", ()) for w in tables.get("W", ())]
        groups = [group for group in groups if group]
        placed = {info.path for group in groups for info in group}
        for files in per_table:
            if rest := [info for info in files if info.path not in placed]:
                home = next((group for group in groups if not set(files).isdisjoint(group)), None)
                if home is None:
                    groups.append(rest)
                else:
                    home.extend(rest)
    groups.sort(key=lambda group: min(info.start for info in group))
    return {program_id(group): group for group in groups}


def _together(ka: list[FileInfo], w: list[FileInfo]) -> list[FileInfo]:
    shared = (*overlapping(ka, w), *overlapping(w, ka))
    return [info for info, keep in zip((*ka, *w), shared, strict=True) if keep]


def overlapping(infos: Sequence[FileInfo], others: Sequence[FileInfo]) -> NDArray[np.bool_]:
    """Tell which files share their time with one of the others: one's middle lies within the other."""
    out = np.zeros(len(infos), np.bool_)
    if infos and others:
        start, stop = np.array([(info.start, info.stop) for info in infos]).T
        other_start, other_stop = np.array(sorted((info.start, info.stop) for info in others)).T
        middle, other_middle = (
            start + (stop - start) / 2,
            np.sort(other_start + (other_stop - other_start) / 2),
        )
        before = np.searchsorted(other_start, middle, "right") - 1
        out |= (before >= 0) & (np.maximum.accumulate(other_stop)[before] >= middle)
        out |= np.searchsorted(other_middle, stop, "right") > np.searchsorted(other_middle, start)
    return out
