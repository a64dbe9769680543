"""A few hundred cloudy profiles, spread over any amount of data."""

from __future__ import annotations

import dataclasses
import functools
import re
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..errors import IceFuzzError, IceFuzzWarning, InputError
from ..io import catalog, remove_noise
from ..io.header import FileInfo, ForeignFileError, OutsidePeriodError
from ..io.source import RadarSource
from ..metadata import SPECTRA
from ..packed import Packed
from ..spectral.standard_form import DIMS, standardise

Rows = NDArray[np.intp]

_MOST_STRETCHES, _MOST_PIECES, _MOST_WARNINGS = 200, 32, 5
_READ_BYTES = 60e6
_CONTENT_AFTER = 64  # Reads after which any cloud will do.
_LISTING_S, _READING_S = 10.0, 20.0  # Only a slow disk or a long clear spell reaches these.
_CLOUD_SNR, _CLOUD_GATES, _DEEP_M, _SLANT = 10.0, 3, 1500.0, 70.0
_HOUR_IN_NAME = re.compile(r"(\d{6})[_T-]?(\d\d)(?:\d\d){0,2}(?!\d)")


@dataclasses.dataclass(frozen=True)
class Piece:
    """Some profiles of one chirp program: all but their spectra, and those packed, by band."""

    frame: xr.Dataset
    spectra: Sequence[Packed]

    def take(self, rows: Rows) -> Piece:
        """Keep these profiles, which are in rising order."""
        kept = np.isin(np.arange(self.frame.sizes["time"]), rows)
        spectra = []
        for packed in self.spectra:
            bins = packed.select(packed.per_bin(np.broadcast_to(kept[:, None], packed.shape)))
            counts = np.diff(packed.start).reshape(packed.shape)[kept]
            spectra.append(dataclasses.replace(bins, shape=counts.shape, start=np.append(0, counts.cumsum())))
        return Piece(self.frame.isel(time=rows), spectra)

    def worth(self) -> NDArray[np.int64]:
        """Give 0 for clear sky, and for a cloud 1, plus 1 each if deep, at a slant and seen in two bands."""
        strong = []
        for band, packed in enumerate(self.spectra):
            noise = packed.per_bin(self.on_gates("noise_h")[band])
            above = np.append(0, np.cumsum(~(packed.values["spectrum_hh"] < _CLOUD_SNR * noise)))
            strong.append(np.diff(above[packed.start]).reshape(packed.shape) > 0)
        seen, ranges = np.any(strong, axis=0), self.frame["range"].values
        deep = seen @ (np.gradient(ranges) if ranges.size > 1 else [0]) >= _DEEP_M
        both = np.all(strong, axis=0).any(axis=1) & (len(strong) == 2)
        slant = self.on_gates("elevation")[0, :, 0] <= _SLANT
        return (seen.sum(axis=1) >= min(_CLOUD_GATES, ranges.size)) * (1 + deep + both + slant)

    def on_gates(self, name: str) -> NDArray[Any]:
        """Give a variable on (band, time, range); NaN if there is none."""
        variable = self.frame.variables.get(name, xr.Variable((), np.nan))
        return variable.set_dims({dim: self.frame.sizes[dim] for dim in DIMS[:3]}).values


@dataclasses.dataclass
class _Stretch:
    """Profiles that are cheap to read together, at most ``batch`` at a time."""

    read: Callable[[Rows], Piece]
    unread: Rows
    batch: int

    def next(self, count: int) -> Piece:
        rows, self.unread = np.split(self.unread, [min(count, self.batch)])
        return self.read(np.sort(rows))


def sample(
    radar: catalog.Paths | xr.Dataset, n_profiles: int, reader_options: Mapping[str, Any]
) -> tuple[list[Piece], int]:
    """Give up to ``n_profiles`` of the most telling profiles, and the number that was read to find them."""
    if isinstance(radar, xr.Dataset):
        n_stretches, n_bands, stretches = _of_dataset(radar)
    else:
        n_stretches, n_bands, stretches = _of_files(radar, reader_options)
    found: list[tuple[Piece, NDArray[np.int64]]] = []
    n_read, deadline = 0, np.inf
    share = -(-n_profiles // min(max(n_stretches, 1), _MOST_PIECES * 3 // 4))
    for number, piece in enumerate(_reads(stretches, share)):
        deadline = min(deadline, time.monotonic() + _READING_S)  # The first read may have had to compile.
        n_read += piece.frame.sizes["time"]
        found = _best([*found, (piece, piece.worth())], n_profiles)
        worth = np.concatenate([[], *(own for _, own in found)])
        full = worth.size >= n_profiles or len(found) == _MOST_PIECES
        if (full and (worth.min() == 2 + n_bands or number >= _CONTENT_AFTER)) or time.monotonic() > deadline:
            break
    return sorted((piece for piece, _ in found), key=lambda piece: piece.frame["time"].values[0]), n_read


def _reads(stretches: Iterator[_Stretch], count: int) -> Iterator[Piece]:
    """Read a little of each stretch, then ever more of each, until all is read."""
    while True:
        unfinished = []
        for stretch in stretches:
            try:
                yield stretch.next(count)
            except IceFuzzError as error:
                _warn(f"Skipped a file. {error}")
            else:
                unfinished += [stretch] * bool(stretch.unread.size)
        if not unfinished:
            return
        stretches, count = iter(unfinished), 4 * count


def _best(found: list[tuple[Piece, Any]], n_profiles: int) -> list[tuple[Piece, Any]]:
    """Keep the profiles of most worth, and of equal ones those found first."""
    found = sorted(found, key=lambda item: -item[1].max(initial=0))[:_MOST_PIECES]
    worth = np.concatenate([own for _, own in found])
    kept = np.zeros(worth.size, bool)
    kept[np.argsort(-worth, kind="stable")[:n_profiles]] = True
    masks = np.split(kept & (worth > 0), np.cumsum([own.size for _, own in found])[:-1])
    return [
        (piece if mask.all() else piece.take(np.flatnonzero(mask)), own[mask])
        for (piece, own), mask in zip(found, masks, strict=True)
        if mask.any()
    ]


def _spread(count: int) -> Rows:
    """Order the numbers below ``count`` so that those up to any place are spread evenly."""
    return np.argsort(np.argsort(np.arange(count) * (np.sqrt(5) - 1) / 2 % 1))


def _of_dataset(ds: xr.Dataset) -> tuple[int, int, Iterator[_Stretch]]:
    if "spectrum_hh" not in ds and ("zdr" in ds or "habit" in ds or "share" in ds):
        raise InputError("check_radar takes spectra or radar files, not what has been made of them.")
    ds, _ = standardise(ds)
    batch = max(int(_READ_BYTES / max(4 * ds["spectrum_hh"].isel(time=slice(1)).nbytes, 1)), 1)
    chunks = ds["spectrum_hh"].chunksizes.get("time", [ds.sizes["time"]])
    starts = np.cumsum([0, *chunks])

    def read(first: int, stop: int, rows: Rows) -> Piece:
        part = ds.isel(time=slice(first, stop)).isel(time=rows).compute()
        part = remove_noise(part) if part.attrs.get("noise_removed") == "no" else part
        absent = np.full(part["spectrum_hh"].shape, np.nan, np.float32)
        dense = [part[k].transpose(*DIMS).values if k in part else absent for k in SPECTRA]
        shape = tuple(part.sizes[dim] for dim in DIMS)
        bands = zip(*(array.reshape(shape) for array in dense), strict=True)
        spectra = [Packed.from_dense(dict(zip(SPECTRA, band, strict=True))) for band in bands]
        return Piece(part.drop_vars(SPECTRA, errors="ignore"), spectra)

    stretches = (
        _Stretch(functools.partial(read, starts[k], starts[k + 1]), _spread(chunks[k]), batch)
        for k in _spread(len(chunks))
        if chunks[k]
    )
    return len(chunks), ds.sizes["band"], stretches


def _of_files(paths: catalog.Paths, options: Mapping[str, Any]) -> tuple[int, int, Iterator[_Stretch]]:
    infos = catalog.prefer_lv0(_inspect_some(paths, options))
    level = min(info.level for info in infos)  # LV0 and LV1 need not share their conventions.
    programs = catalog.programs(info for info in infos if info.level == level)
    groups = [group for files in programs.values() for group in _simultaneous(files)]
    groups.sort(key=lambda group: group[0].start)
    n_bands = max(len({info.band for info in group}) for group in groups)
    groups = [group for group in groups if len({info.band for info in group}) == n_bands]

    told: set[str] = set()

    def read(source: RadarSource, rows: Any) -> Piece:
        piece = Piece(*source.read(rows))
        for text in source.warnings:
            # A doubt that sends the user here needs no repeating.
            if text not in told and len(told) < _MOST_WARNINGS and "icefuzz check" not in text:
                told.add(text)
                _warn(text)
        return piece

    def stretches() -> Iterator[_Stretch]:
        for k in _spread(len(groups)):
            try:
                source = RadarSource(groups[k], **options)
            except IceFuzzError as error:
                if len(groups) == 1:
                    raise
                _warn(f"Skipped a file. {error}")
                continue
            batch = -(-source.time.size // max(len(source.blocks(_READ_BYTES)), 1))
            yield _Stretch(functools.partial(read, source), _spread(source.time.size), batch)

    return len(groups), n_bands, stretches()


def _inspect_some(paths: catalog.Paths, options: Mapping[str, Any]) -> list[FileInfo]:
    """Read the headers of a few hundred files, such that both bands of an hour are among them."""
    named = catalog.search(paths)
    hours: dict[object, list[Path]] = {}
    for path in named:
        stamp = _HOUR_IN_NAME.search(path.name)
        hours.setdefault(stamp.groups() if stamp else path, []).append(path)
    groups = [hours[key] for key in sorted(hours, key=str)]
    # Where names tell no time, it takes this many files drawn at random for some fifty to pair by chance.
    by_chance = sum(len(group) == 1 for group in groups) > len(groups) / 2
    enough = max(2 * _MOST_STRETCHES, 10 * np.sqrt(len(named)) * by_chance)
    order = np.random.default_rng(0).permutation(len(groups)) if by_chance else _spread(len(groups))

    infos: list[FileInfo] = []
    errors, deadline = [], time.monotonic() + _LISTING_S
    for k in order:
        for path in groups[k]:
            try:
                infos.append(catalog.inspect(path, **options))
            except OutsidePeriodError:
                continue
            except IceFuzzError as error:
                if named[path] or not isinstance(error, ForeignFileError):
                    errors.append(error)
        if len(infos) >= enough or ((infos or errors) and time.monotonic() > deadline):
            break
    if not infos:
        asked = "the path, and the times that you ask for" if options.get("time") else "the path"
        raise errors[0] if errors else InputError(f"No radar files were found in {paths}. Check {asked}.")
    if errors:
        _warn(f"Skipped {len(errors)} file(s), such as this one. {errors[0]}")
    return infos


def _simultaneous(infos: Sequence[FileInfo]) -> list[list[FileInfo]]:
    """Give each file of the leading band together with the other band's files of its time."""
    leading = min(info.band for info in infos)
    others = [info for info in infos if info.band != leading]
    start, stop = (np.array([getattr(o, end) for o in others], "datetime64[ms]") for end in ("start", "stop"))
    return [
        [info, *(others[k] for k in np.flatnonzero((start <= info.stop) & (stop >= info.start)))]
        for info in infos
        if info.band == leading
    ]


def _warn(message: str) -> None:
    warnings.warn(message, IceFuzzWarning, stacklevel=2)
