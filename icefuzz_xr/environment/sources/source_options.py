"""The kinds of source in order of preference, and the options that say how to read them."""

from __future__ import annotations

import datetime
import enum
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ...errors import InputError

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

    def __post_init__(self) -> None:
        seconds(self.sounding_window, "sounding_window")
        if self.max_gap is not None:
            seconds(self.max_gap, "max_gap")
        for name, low, high, unit in (("utc_offset", -14, 14, "hours"), ("altitude", -500, 9000, "metres")):
            value = getattr(self, name)
            is_number = isinstance(value, int | float | np.number) and not isinstance(value, np.timedelta64)
            if value is not None and not (is_number and low <= value <= high):
                raise InputError(f"{name}={value!r} must be a number of {unit} between {low} and {high}.")
        if self.heights_above not in (None, "ground", "sea"):
            raise InputError(f"heights_above={self.heights_above!r} must be 'ground' or 'sea'.")

    def reach(self, kind: Kind, time_ns: np.ndarray) -> tuple[float, float]:
        """Give the longest gap to bridge, and the time for which a lone sample holds [s], for a source."""
        max_gap, window = kind.max_gap, 0.0
        if max_gap is None:
            steps = np.diff(np.unique(time_ns)) / 1e9
            step = float(np.quantile(steps, 0.5, method="lower")) if steps.size else np.inf
            max_gap = float(np.clip(2 * step, SHORT_GAP_S, LONG_GAP_S))
            if kind.is_users and step > LONG_GAP_S:
                window = seconds(self.sounding_window, "sounding_window")
        return (max_gap if self.max_gap is None else seconds(self.max_gap, "max_gap")), window
