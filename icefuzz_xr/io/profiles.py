"""What the readers of every format return: a file's index, and some of its profiles in packed form."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import FormatError
from ..metadata import SPECTRA
from ..packed import Packed
from .header import ChirpTable, FileInfo

Floats = NDArray[np.float32]

#: A file's first and last time, and its sampling interval [s].
Span = tuple[np.datetime64, np.datetime64, float]

#: Values that come once a profile, with the least and greatest that are not a code for "missing".
SENSORS = {
    "elevation": (-90, 180),
    "azimuth": (-720, 720),
    "surface_pressure": (300, 1150),
    "surface_temperature": (170, 350),
    "lwp": (-900, 1e5),
    "rain_rate": (0, 2000),
}

#: A profile's time, where its record starts (a byte, or a row of a netCDF file), its bytes and its sensors.
RECORD = np.dtype([("time", "M8[ns]"), ("offset", "i8"), ("size", "i4"), *((name, "f4") for name in SENSORS)])


@dataclasses.dataclass(frozen=True)
class Index:
    """A file's sound records.

    Attributes
    ----------
    last_record
        Offset, size and checksum, by which a file that has only grown is told from one that was replaced.
    """

    records: NDArray[Any]
    warnings: tuple[str, ...] = ()
    last_record: tuple[int, int, int] | None = None


@dataclasses.dataclass(frozen=True)
class IndexedFile:
    """All that a task needs to read records of a file.

    ``scale`` is k in V = k Tot − H − 2 Re, or 0 where the file's first spectrum is V itself.
    """

    info: FileInfo
    scale: float
    last_record: tuple[int, int, int] | None


@dataclasses.dataclass(frozen=True)
class Profiles:
    """One band's spectra. ``gates`` has such values as ``noise_h``, on (profile, range)."""

    spectra: Packed
    gates: dict[str, Floats]
    warnings: tuple[str, ...] = ()

    @classmethod
    def empty(cls, n_profiles: int, n_gates: int) -> Profiles:
        """Make profiles without signal."""
        shape = (n_profiles, n_gates)
        start, values = np.zeros(n_profiles * n_gates + 1, np.int64), np.empty(0, np.float32)
        spectra = Packed(shape, start, np.empty(0, np.int32), dict.fromkeys(SPECTRA, values))
        return cls(spectra, {name: np.full(shape, np.nan, np.float32) for name in ("noise_h", "noise_v")})

    @classmethod
    def join(cls, parts: Sequence[Profiles]) -> Profiles:
        """Put profiles one after another."""
        if len(parts) == 1:
            return parts[0]
        packs = [part.spectra for part in parts]
        spectra = Packed(
            (sum(pack.shape[0] for pack in packs), packs[0].shape[1]),
            starts(np.concatenate([np.diff(pack.start) for pack in packs])),
            np.concatenate([pack.index for pack in packs]),
            {name: np.concatenate([pack.values[name] for pack in packs]) for name in SPECTRA},
        )
        gates = {
            name: np.concatenate([part.per_gate(name) for part in parts])
            for name in {name for part in parts for name in part.gates}
        }
        return cls(spectra, gates, tuple(text for part in parts for text in part.warnings))

    def per_gate(self, name: str) -> Floats:
        """Give one of the values per gate, or NaN if these profiles lack it."""
        return self.gates[name] if name in self.gates else np.full(self.spectra.shape, np.nan, np.float32)

    def take(self, rows: NDArray[np.intp], gates: NDArray[np.intp]) -> Profiles:
        """Pick profiles and gates by number. Number -1 gives an empty one."""
        n_rows, n_gates = self.spectra.shape
        if np.array_equal(rows, np.arange(n_rows)) and np.array_equal(gates, np.arange(n_gates)):
            return self
        absent = (rows < 0)[:, None] | (gates < 0)
        source = rows[:, None] * n_gates + gates
        source[absent] = 0
        first = self.spectra.start[source].ravel()
        counts = np.where(absent, 0, np.diff(self.spectra.start)[source]).ravel()
        start = starts(counts)
        bins: Any = slice(start[-1])
        if np.any((first != start[:-1]) & (counts > 0)):
            bins = np.repeat(first - start[:-1], counts) + np.arange(start[-1])
        values = {name: value[bins] for name, value in self.spectra.values.items()}
        return Profiles(
            Packed(source.shape, start, self.spectra.index[bins], values),
            {name: np.where(absent, np.nan, value.ravel()[source]) for name, value in self.gates.items()},
            self.warnings,
        )


def starts(counts: NDArray[Any]) -> NDArray[np.int64]:
    """Give where each of some runs starts, and where the last ends."""
    out = np.zeros(counts.size + 1, np.int64)
    np.cumsum(counts, out=out[1:])
    return out


def pieces(sizes: NDArray[Any], max_bytes: float) -> Iterator[slice]:
    """Split records into runs of at most ``max_bytes``, and of at least one record."""
    edges, first = starts(sizes), 0
    while first < sizes.size:
        stop = max(int(np.searchsorted(edges, edges[first] + int(max_bytes), "right")) - 1, first + 1)
        yield slice(first, stop)
        first = stop


def within(values: NDArray[Any], low: float, high: float) -> Floats:
    """Give the values as float32, with NaN for those outside ``low`` to ``high``."""
    with np.errstate(all="ignore"):
        return np.where((values >= low) & (values <= high), values, np.nan).astype(np.float32, copy=False)


def noise_per_bin(power: NDArray[Any], chirps: ChirpTable) -> Floats:
    """Spread RPG's noise power, a sum over the spectrum, over the bins (Keemink 2025, eq. 4.3)."""
    return np.divide(within(power, 1e-37, 1e37), chirps.per_gate(chirps.n_bins), dtype=np.float32)


def vertical(first: Floats, hh: Floats, cross_re: Floats, scale: float) -> Floats:
    """Give the V spectrum from RPG's first one: the combined spectrum over ``scale``, or V if that is 0."""
    if not scale:
        return first
    with np.errstate(all="ignore"):
        return (scale * first.astype(np.float64) - hh - 2 * cross_re).astype(np.float32)


def changed(path: Path, how: str = "replaced or cut short") -> FormatError:
    """Make the error for a file that is no longer the one that was opened."""
    return FormatError(f"{path} has been {how} since it was opened. Open the radar files again.")
