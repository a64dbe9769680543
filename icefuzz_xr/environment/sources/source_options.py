"""The kinds of source in order of preference, and the options that say how to read them."""

from __future__ import annotations

import datetime
import enum
import warnings
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...errors import IceFuzzWarning, InputError

Duration = str | datetime.timedelta | np.timedelta64

SHORT_GAP_S, LONG_GAP_S = 1800.0, 10800.0

#: Version of the layout of an environment Dataset, for users who save one.
FORMAT_VERSION = 1


class Kind(enum.Enum):
    """A kind of source, with its longest gap [s] (None: from its own time step). The first is preferred."""

    DATASET = "user's Dataset", None
    NETCDF = "user's netCDF", None
    TABLE = "text table", None
    CLOUDNET_MWR = "Cloudnet radiometer product", SHORT_GAP_S
    HATPRO = "HATPRO binary", SHORT_GAP_S
    HATPRO_NETCDF = "HATPRO netCDF", SHORT_GAP_S
    CLOUDNET_SCAN = "Cloudnet radiometer scan", SHORT_GAP_S
    HATPRO_SCAN = "HATPRO boundary-layer scan", SHORT_GAP_S
    CATEGORIZE = "Cloudnet categorize", None
    MODEL = "Cloudnet model", LONG_GAP_S
    PRESSURE_LEVELS = "model on pressure levels", 2 * LONG_GAP_S
    CLASSIFICATION = "Cloudnet classification", 600.0

    def __init__(self, label: str, max_gap: float | None) -> None:
        self.label, self.max_gap = label, max_gap

    @property
    def is_users(self) -> bool:
        """Whether the user chose the source's names, units and conventions."""
        return self in (Kind.DATASET, Kind.NETCDF, Kind.TABLE)


def seconds(duration: Duration, name: str) -> float:
    """Give a duration in seconds. A bare number is refused, because its unit would be a guess."""
    try:
        is_number = not isinstance(duration, np.timedelta64) and (
            isinstance(duration, int | float | np.number) or str(duration).replace(".", "").isdigit()
        )
        value = np.nan if is_number and float(duration) else pd.Timedelta(duration).total_seconds()  # type: ignore[arg-type]
    except (TypeError, ValueError):
        value = np.nan
    if not value >= 0:
        raise InputError(
            f"{name}={duration!r} is not a duration. Give one with its unit, such as '30min' or '2h'."
        )
    return float(value)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of :func:`~icefuzz_xr.open_environment`, checked."""

    max_gap: Duration | None = None
    sounding_window: Duration = "1h"
    utc_offset: float | None = None
    altitude: float | None = None
    heights_above: Literal["ground", "sea"] | None = None
    dayfirst: bool | None = None
    decimal: Literal[".", ","] | None = None
    # An archive knows a file by its options' repr, which must stay as it was where these do not act.
    latitude: float | None = field(default=None, repr=False)
    longitude: float | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        seconds(self.sounding_window, "sounding_window")
        if self.max_gap is not None:
            seconds(self.max_gap, "max_gap")
        for name, low, high, unit in (
            ("utc_offset", -14, 14, "hours"),
            ("altitude", -500, 9000, "metres"),
            ("latitude", -90, 90, "degrees north"),
            ("longitude", -180, 360, "degrees east"),
        ):
            value = getattr(self, name)
            is_number = isinstance(value, int | float | np.number) and not isinstance(value, np.timedelta64)
            if value is not None and not (is_number and low <= value <= high):
                raise InputError(f"{name}={value!r} must be a number of {unit} between {low} and {high}.")
        if self.heights_above not in (None, "ground", "sea"):
            raise InputError(f"heights_above={self.heights_above!r} must be 'ground' or 'sea'.")
        if (self.latitude is None) != (self.longitude is None):
            raise InputError("latitude= and longitude= go together. Give both.")


class MissingOptionError(InputError):
    """A source needs options that were not given. With ``stand_ins`` for them it can be described."""

    def __init__(self, message: str, stand_ins: dict[str, float] | None = None) -> None:
        super().__init__(message)
        self.stand_ins = stand_ins or {}


#: What a source must have for each option to act on it.
_ACTS_ON = {
    "max_gap": "times",
    "sounding_window": "soundings",
    "utc_offset": "times that are local or state no zone",
    "altitude": "heights above sea level (if they are, add heights_above='sea')",
    "heights_above": "heights of your own",
    "dayfirst": "a text table's dates",
    "decimal": "a text table's numbers",
    "latitude": "a grid of columns to pick from, by that and longitude",
}


@dataclass
class Reading:
    """One reading of sources: its options, which of them had an effect, and what the user must be told.

    ``position`` is the radar's own latitude and longitude, for where the options give none.
    """

    options: Options = field(default_factory=Options)
    position: tuple[float, float] | None = None
    used: set[str] = field(default_factory=set)
    _notes: dict[str, list[str]] = field(default_factory=dict)

    def use(self, name: str) -> Any:
        """Give an option to a source that it acts on."""
        self.used.add(name)
        return getattr(self.options, name)

    def note(self, topic: str, message: str) -> None:
        """Keep a warning. A year of files with the same fault gives one."""
        self._notes.setdefault(topic, []).append(message)

    def adopt(self, other: Reading, used: tuple[str, ...]) -> None:
        """Take over another reading's warnings, and its use of these options."""
        self.used |= other.used & set(used)
        for topic, messages in other._notes.items():
            self._notes.setdefault(topic, []).extend(messages)

    def warn(self, *, of_unused: bool = True) -> None:
        """Issue the warnings, and one for each option that was given and had no effect."""
        messages = [
            first + (f" The same goes for {len(rest)} more source(s)." if rest else "")
            for first, *rest in self._notes.values()
        ]
        self._notes.clear()
        for option in fields(Options) if of_unused else ():
            value = getattr(self.options, option.name)
            if option.name in _ACTS_ON.keys() - self.used and value != option.default:
                messages.append(
                    f"{option.name}={value!r} has no effect: no source has {_ACTS_ON[option.name]}."
                )
        for message in messages:
            warnings.warn(message, IceFuzzWarning, stacklevel=4)

    def reach(self, kind: Kind, time_ns: np.ndarray, *, launches: bool) -> tuple[float, float]:
        """Give the longest gap to bridge, and the time for which a lone sample holds [s], for a source."""
        steps = np.diff(np.unique(time_ns)) / 1e9
        step = float(np.quantile(steps, 0.5, method="lower")) if steps.size else np.inf
        max_gap, window = kind.max_gap or float(np.clip(2 * step, SHORT_GAP_S, LONG_GAP_S)), 0.0
        if launches or ((kind.is_users or kind is Kind.PRESSURE_LEVELS) and step > max(max_gap, LONG_GAP_S)):
            window = seconds(self.use("sounding_window"), "sounding_window")
        given = self.use("max_gap")
        return (max_gap if given is None else seconds(given, "max_gap")), window
