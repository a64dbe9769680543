"""One band's records, laid out on the common times and gates."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .forms import reader_of
from .header import ChirpTable
from .profiles import Floats, IndexedFile, Profiles, within
from .reader_options import ReaderOptions

#: Where a profile is: the number of its file (-1 if the band has none then), and its record's bytes.
PLACE = np.dtype([("file", "i4"), ("size", "i4"), ("offset", "i8")])

#: The embedded profiles, with the least and greatest value that is not a code for "missing".
ENVIRONMENT = {"temperature": (150, 350), "absolute_humidity": (-5, 100)}


@dataclasses.dataclass(frozen=True)
class Track:
    """What is needed to read one band at some times. It is small, so that tasks can carry it.

    Attributes
    ----------
    places
        One :data:`PLACE` for each time.
    gates
        The band's own gate at each common one, or -1.
    """

    files: Mapping[int, IndexedFile]
    places: NDArray[Any]
    gates: NDArray[np.intp]
    chirps: ChirpTable
    options: ReaderOptions

    def __getitem__(self, rows: slice | NDArray[Any]) -> Track:
        places = self.places[rows].copy()
        files = {number: self.files[number] for number in set(places["file"].tolist()) - {-1}}
        return Track(files, places, self.gates, self.chirps, self.options)

    def _by_file(self) -> Iterator[tuple[IndexedFile, NDArray[Any], NDArray[np.intp], NDArray[np.intp]]]:
        """Give each file, its distinct records, the times that it serves, and the record for each of them."""
        for number in sorted(self.files):
            rows = np.flatnonzero(self.places["file"] == number)
            _, first, which = np.unique(self.places["offset"][rows], return_index=True, return_inverse=True)
            yield self.files[number], self.places[rows[first]], rows, which

    def read(self) -> Profiles:
        """Read the spectra."""
        parts, source, count = [], np.full(self.places.size, -1, np.intp), 0
        for file, records, rows, which in self._by_file():
            parts.append(reader_of(file.info.header).read_profiles(file, records, self.options))
            source[rows], count = count + which, count + records.size
        if not parts:
            return Profiles.empty(self.places.size, self.gates.size)
        return Profiles.join(parts).take(source, self.gates)

    def environment(self, levels: NDArray[Any]) -> Floats:
        """Read the embedded profiles onto (quantity, time, level)."""
        out = np.full((len(ENVIRONMENT), self.places.size, levels.size), np.nan, np.float32)
        for file, records, rows, which in self._by_file():
            heights = file.info.header.temperature_levels, file.info.header.humidity_levels
            if not any(heights):
                continue
            found = reader_of(file.info.header).read_environment(file, records)
            for target, values, own, limits in zip(out, found, heights, ENVIRONMENT.values(), strict=True):
                if own:
                    values = within(values, *limits)
                    values[~np.any(values > 0, axis=1)] = np.nan
                    # A retrieval can undershoot zero humidity, which would give a negative attenuation.
                    target[rows] = _onto(levels, np.array(own), np.maximum(values, 0))[which]
        return out


def _onto(levels: NDArray[Any], own: NDArray[Any], values: Floats) -> Floats:
    if np.array_equal(levels, own):
        return values
    return np.array([np.interp(levels, own, row, left=np.nan, right=np.nan) for row in values], np.float32)


def read_environment(tracks: Sequence[Track], levels: NDArray[Any]) -> Floats:
    """Read the embedded profiles onto (quantity, time, level): the first band's, or else the second's."""
    out = tracks[0].environment(levels)
    for track in tracks[1:]:
        missing = np.all(np.isnan(out), axis=2)
        rows = np.flatnonzero(missing.any(axis=0))
        out[:, rows] = np.where(missing[:, rows, None], track[rows].environment(levels), out[:, rows])
    return out
