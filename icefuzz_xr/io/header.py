"""What a radar file says about itself, in the same terms for every format."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import FormatError

EPOCH = np.datetime64("2001-01-01", "ns")

#: Polarisation modes by RPG's ``DualPol`` code.
MODES = ("single polarisation", "LDR", "STSR")

#: No radar comes near these counts, so a file that states more is damaged.
LIMITS = {
    "chirps": 100,
    "range gates": 16_384,
    "Doppler bins": 16_384,
    "bins in a profile": 2**24,
    "profile levels": 4_096,
    "profiles": 500_000,
}


class ForeignFileError(FormatError):
    """A file is not an RPG cloud radar file at all."""


class EmptyFileError(FormatError):
    """A radar file is sound, but holds no profile."""


class OutsidePeriodError(EmptyFileError):
    """A radar file holds no profile of the period that was asked for. It takes path, first and last time."""

    def __str__(self) -> str:
        return "{} covers {} to {}, outside the time that was asked for.".format(*self.args)


def damaged(path: Path, cause: str) -> FormatError:
    """Make the error for a file that cannot be read."""
    return FormatError(f"{path} is damaged: {cause}. Copy it from its source again, or leave it out.")


def wrong_mode(path: Path, mode: str) -> FormatError:
    """Make the error for a radar that does not measure ZDR."""
    return FormatError(
        f"{path} was measured in {mode} mode, which gives no ZDR. "
        "The method needs a radar in STSR mode (simultaneous H and V)."
    )


def checked_count(path: Path, what: str, count: int, least: int = 0) -> int:
    """Refuse a count outside its limits, before anything is allocated for it."""
    if not least <= count <= LIMITS[what]:
        raise damaged(path, f"it states {count} {what}, and the limits are {least} to {LIMITS[what]}")
    return int(count)


def to_time(seconds: ArrayLike, milliseconds: ArrayLike = 0) -> Any:
    """Turn RPG's seconds since 2001 and milliseconds into datetime64[ns]."""
    elapsed = np.asarray(seconds, np.int64) * 1000 + np.asarray(milliseconds, np.int64)
    return EPOCH + elapsed.astype("timedelta64[ms]")


def short_id(*arrays: ArrayLike) -> str:
    """Name numbers by eight hex digits that are the same on every machine."""
    digest = hashlib.blake2s(digest_size=4)
    for array in arrays:
        digest.update(np.rint(array).astype("<i8").tobytes() + b"|")
    return digest.hexdigest()


@dataclasses.dataclass(frozen=True)
class ChirpTable:
    """One band's range gates [m] and, per chirp, first gate, bins, Nyquist velocity [m/s] and averages."""

    ranges: tuple[float, ...]
    first_gate: tuple[int, ...]
    n_bins: tuple[int, ...]
    nyquist: tuple[float, ...]
    n_averages: tuple[float, ...]

    def per_gate(self, per_chirp: ArrayLike) -> NDArray[Any]:
        """Repeat each chirp's value for each of its gates."""
        return np.repeat(per_chirp, np.diff([*self.first_gate, len(self.ranges)]))

    @functools.cached_property
    def id(self) -> str:
        """Name the gates (to 1 cm), bins and Nyquist velocities (to 1 mm/s)."""
        velocities = self.per_gate(self.nyquist) * 1000
        return short_id(np.multiply(self.ranges, 100), self.per_gate(self.n_bins), velocities)


def chirp_table(path: Path, ranges: ArrayLike, **per_chirp: ArrayLike) -> ChirpTable:
    """Check a file's chirp table. Files with the same table share one object."""
    with np.errstate(all="ignore"):
        gates = tuple(np.asarray(ranges, np.float32).tolist())
    columns = {name: tuple(np.asarray(values).tolist()) for name, values in per_chirp.items()}
    table = ChirpTable(gates, **columns)
    for n_bins in table.n_bins:
        checked_count(path, "Doppler bins", n_bins, 1)
        checked_count(path, "bins in a profile", n_bins * len(gates), 1)
    table, fault = _examined(table)
    if fault:
        raise damaged(path, fault)
    return table


@functools.lru_cache(maxsize=256)
def _examined(table: ChirpTable) -> tuple[ChirpTable, str | None]:
    if not all(a < b for a, b in itertools.pairwise((-1.0, *table.ranges, 1e6))):
        return table, "its range gates do not rise from 0 m"
    edges = (*table.first_gate, len(table.ranges))
    if edges[0] != 0 or any(a > b for a, b in itertools.pairwise(edges)):
        return table, f"its chirps start at gates {table.first_gate}, of {len(table.ranges)}"
    if not all(1e-3 < velocity < 250 for velocity in table.nyquist):
        return table, f"its Nyquist velocities are {table.nyquist} m/s, which give no 'velocity_step'"
    return table, None


def profile_levels(heights: ArrayLike) -> tuple[float, ...]:
    """Give the heights [m] of an embedded profile, or none if they cannot be heights."""
    return _rising(tuple(np.asarray(heights).tolist()))


@functools.lru_cache(maxsize=256)
def _rising(levels: tuple[float, ...]) -> tuple[float, ...]:
    return levels if all(a < b for a, b in itertools.pairwise((-1e3, *levels, math.inf))) else ()


@dataclasses.dataclass(frozen=True, kw_only=True)
class Header:
    """A radar file's header.

    Attributes
    ----------
    form, description
        The name by which its reader is found, and one for people, such as ``RPG LV0 binary``.
    level
        0 for spectra, 1 for moments.
    frequency, software
        In GHz, and such as 5.59. None where the file does not say.
    compression
        RPG's code: 0 for spectra that still hold their noise.
    anti_aliased
        Each gate's spectrum starts at a velocity of its own.
    gate_shift
        Gates by which an echo is recorded away from its own, for each fold.
    lwp_along_beam
        The LWP is the slant path's, not the vertical one.
    phase_in_doubt
        There is reason to think that the phase has the other sign.
    position
        Latitude and longitude [degree].
    layout
        What the form's own reader needs to find the values.
    """

    form: str
    description: str
    level: int
    mode: str
    frequency: float | None
    software: float | None
    chirps: ChirpTable
    compression: int
    anti_aliased: bool
    layout: Any
    gate_shift: int = 0
    lwp_along_beam: bool = True
    phase_in_doubt: bool = False
    position: tuple[float, float] | None = None
    version: float | None = None
    program_name: str = ""
    customer: str = ""
    temperature_levels: tuple[float, ...] = ()
    humidity_levels: tuple[float, ...] = ()

    @property
    def holds_noise(self) -> bool:
        """Tell whether the spectra include the receiver's noise."""
        return self.level == 0 and self.compression == 0


def software_number(stated: float | None) -> float | None:
    """Give a software version as 5.59, whether stated so or as 559."""
    if stated is None or not stated > 0:
        return None
    return round(stated / 100 if stated >= 100 else float(stated), 2)


def position(latitude: float | None, longitude: float | None) -> tuple[float, float] | None:
    """Give a place [degree], or None for fill values and for the zeros of a radar without GPS."""
    if latitude is None or longitude is None or latitude == longitude == 0:
        return None
    known = abs(latitude) <= 90 and abs(longitude) <= 360
    return (round(float(latitude), 5), round(float(longitude), 5)) if known else None


def combined_scale(software: float | None) -> float:
    """Give k in V = k Tot − H − 2 Re. Files too old to state their software have 2."""
    return 4.0 if software is not None and software >= 5.4 else 2.0


@dataclasses.dataclass(frozen=True)
class FileInfo:
    """A radar file that the method can use.

    ``start`` and ``stop`` are the times of its first and last profile. Two profiles pair if they are no
    further apart than the greater ``reach`` of their files.
    """

    path: Path
    size: int
    mtime_ns: int
    band: str
    start: np.datetime64
    stop: np.datetime64
    reach: np.timedelta64
    header: Header = dataclasses.field(repr=False, compare=False)

    @property
    def level(self) -> int:
        """Give 0 for spectra and 1 for moments."""
        return self.header.level

    @property
    def program(self) -> str:
        """Name this band's chirp table. Moments have one bin a gate, so they are a program of their own."""
        return self.header.chirps.id + ("m" if self.level else "")
