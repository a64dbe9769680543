"""The stretch of time that a user asks for."""

from __future__ import annotations

import dataclasses
import datetime
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError

_EARLIEST, _LATEST = np.datetime64("1900-01-01", "ns"), np.datetime64("2200-01-01", "ns")
_NO_MARGIN = np.timedelta64(0, "ns")


@dataclasses.dataclass(frozen=True)
class Period:
    """The times from ``first`` to ``last`` in UTC, both included."""

    first: np.datetime64 = _EARLIEST
    last: np.datetime64 = _LATEST

    @classmethod
    def of(cls, time: slice | None) -> Period:
        """Read a slice as ``Dataset.sel`` does: a stop of ``"2021-01-26"`` takes in all of that day."""
        if time is None:
            return cls()
        if not isinstance(time, slice) or time.step is not None:
            raise InputError(f"time is {time!r}. Give a slice, such as slice('2021-01-26T18:00', None).")
        period = cls(
            _EARLIEST if time.start is None else _span(time.start)[0],
            _LATEST if time.stop is None else _span(time.stop)[1],
        )
        if period.first > period.last:
            raise InputError(f"time starts at {time.start}, after its stop at {time.stop}. Swap them.")
        return period

    def meets(self, start: Any, stop: Any, margin: Any = _NO_MARGIN) -> Any:
        """Tell whether the times from ``start`` to ``stop`` come within ``margin`` of the period."""
        return (start - margin <= self.last) & (stop + margin >= self.first)


def _span(value: Any) -> tuple[np.datetime64, np.datetime64]:
    """Give the first and last instant that a time stands for. Text lasts as long as its last field."""
    try:
        # Text starts with its year, since 01/02/2021 is another day in America.
        is_text = isinstance(value, str) and value.strip()[:4].isdigit()
        if not (is_text or isinstance(value, datetime.date | np.datetime64)) or pd.isna(value):
            raise ValueError(value)
        first = last = pd.Timestamp(str(value) if is_text else value).as_unit("ns")
        if is_text:
            with warnings.catch_warnings(action="ignore"):  # pandas warns that a Period has no time zone.
                whole = pd.Period(str(value))
            last = first + ((whole + 1).start_time - whole.start_time) - pd.Timedelta(1, "ns")
        return first.to_datetime64(), last.to_datetime64()
    except (ValueError, OverflowError) as error:
        raise InputError(f"time holds {value!r}. Give a time in UTC, such as '2021-01-26T18:00'.") from error
