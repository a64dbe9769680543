"""Numbers and times in the cells of a text table. What could be read in two ways is refused."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import FormatError, InputError

Where = Callable[[int], str]

_MISSING = re.compile(r"|nan|na|#?n/a|n\.a\.|null|none|missing|-+|/+|\*+|\?|—", re.IGNORECASE)
_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?")
    for mark, other in (".,", ",.")
}

_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?!\d),?(.*)")
_LOCAL = re.compile(r"\b(local|lt|lst|[cewm]es?[tz]|[ecmp][sd]t|bst|jst)\b", re.IGNORECASE)
_SPREADSHEET_EPOCH = pd.Timestamp("1899-12-30")


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or holds a customary word for no value."""
    return _MISSING.fullmatch(cell) is not None


def numbers(
    columns: Mapping[str, list[str]], where: Where, delimiter: str, decimal: str | None
) -> dict[str, NDArray[Any]]:
    """Parse columns. Without ``decimal``, a column's cells decide its mark, or else the other columns do."""
    evident = {name: _evident_mark(cells) for name, cells in columns.items()}
    marks = set(evident.values()) - {None}
    common = marks.pop() if len(marks) == 1 else None
    out = {}
    for name, cells in columns.items():
        mark = decimal or evident[name] or common or _usual_mark(cells, where, delimiter)
        values = {cell: _number(cell, mark) for cell in dict.fromkeys(cells)}
        for cell, value in values.items():
            if value is None:
                raise FormatError(
                    f"{where(cells.index(cell))}: {cell!r} in column {name!r} is not a number with the "
                    f"decimal mark {mark!r}. Correct the cell, or empty it."
                )
        out[name] = np.array([values[cell] for cell in cells], float)
    return out


def _number(cell: str, mark: str) -> float | None:
    if is_missing(cell):
        return np.nan
    cell = cell.removeprefix("'")  # How a spreadsheet marks a number as text.
    if not _NUMBER[mark].fullmatch(cell):
        return _FLAGS.get(cell.lower())
    try:
        return float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
    except ValueError:
        return None


def _evident_mark(cells: list[str]) -> str | None:
    for cell in dict.fromkeys(cells):
        marks = [mark for mark in ".," if _NUMBER[mark].fullmatch(cell)]
        if len(marks) == 1 and not is_missing(cell):
            return marks[0]
    return None


def _usual_mark(cells: list[str], where: Where, delimiter: str) -> str:
    """Take a point as decimal, unless semicolons suggest a locale that groups thousands with it."""
    for row, cell in enumerate(cells):
        if _EITHER_MARK.fullmatch(cell) and ("," in cell or delimiter == ";"):
            raise InputError(
                f"{where(row)}: {cell!r} is ambiguous: its mark may be decimal or group thousands. "
                "Give decimal='.' or ','."
            )
    return "."


def times(
    cells: list[str], header: str, where: Where, dayfirst: bool | None
) -> tuple[NDArray[Any], str | None]:
    """Parse times, NaT where empty, and give their zone: "UTC" if a stated one applies, "local" or None."""
    rows: dict[str, int] = {}
    for row, cell in enumerate(cells):
        if not is_missing(cell):
            rows.setdefault(cell, row)
    if dayfirst is None:
        dayfirst = _day_comes_first(rows, header, where)
    stamps = {cell: _timestamp(cell, dayfirst, where(row)) for cell, row in rows.items()}
    zones = {_zone(cell, stamp) for cell, stamp in stamps.items()}
    if len(zones) > 1:
        raise FormatError(f"{where(0)} onwards: some times state a zone and others do not. Write all in UTC.")
    values = {cell: stamp.to_datetime64() for cell, stamp in stamps.items()}
    time = np.array([values.get(cell, "NaT") for cell in cells], "datetime64[ns]")
    zone = zones.pop() if zones else None
    header = header.replace("_", " ")
    if zone is None and (
        stated := re.search(r"\b(?:utc|gmt|z)\b ?(?:([-+])(\d\d?):?(\d\d)?)?", header, re.IGNORECASE)
    ):
        minutes = int(f"{stated[1] or ''}{60 * int(stated[2] or 0) + int(stated[3] or 0)}")
        return time - np.timedelta64(minutes, "m"), "UTC"
    return time, zone or ("local" if _LOCAL.search(header) else None)


def _zone(cell: str, stamp: pd.Timestamp) -> str | None:
    return "UTC" if stamp.tzinfo else "local" if _LOCAL.search(cell) else None


def _day_comes_first(rows: Mapping[str, int], header: str, where: Where) -> bool | None:
    """Decide from a pattern in the header, a number over 12, or points, which always follow the day."""
    if pattern := re.search(r"(?<![a-z./-])(dd?[./-]mm?|mm?[./-]dd?)[./-]yy", header, re.IGNORECASE):
        return pattern[1].lower().startswith("d")
    dates = {cell: match for cell in rows if (match := _NUMERIC_DATE.fullmatch(cell))}
    for cell, match in dates.items():
        if len(match[4]) == 2 and match[2] != "." and 12 < int(match[1]) <= 31 and int(match[4]) <= 31:
            raise InputError(
                f"{where(rows[cell])}: the date {cell!r} is ambiguous: its year may be first or last. "
                "Write dates as 2021-01-26, or give dayfirst=True."
            )
        if max(int(match[1]), int(match[3])) > 12:
            return int(match[1]) > 12
    for cell, match in dates.items():
        if match[2] != "." and int(match[1]) != int(match[3]):
            raise InputError(
                f"{where(rows[cell])}: the date {cell!r} is ambiguous: its day or its month may come first. "
                "Write dates as 2021-01-26, or give dayfirst=True or False."
            )
    return True


def _timestamp(cell: str, dayfirst: bool | None, where: str) -> pd.Timestamp:
    text = _LOCAL.sub("", cell).strip()
    text = re.sub(r"(:\d\d),(\d)", r"\1.\2", text)
    text = re.sub(r"(?i) ?(?:utc|gmt)(?=[-+]\d)", " ", text)  # dateutil would flip this offset's sign.
    text = re.sub(r"(?<=\s)(\d\d?)[.h](\d\d)(?:\.(\d\d))?$", lambda m: f"{m[1]}:{m[2]}:{m[3] or '00'}", text)
    try:
        if match := _NUMERIC_DATE.fullmatch(text):
            day, month = (match[1], match[3]) if dayfirst else (match[3], match[1])
            year = int(match[4]) + (0 if len(match[4]) == 4 else 1900 if int(match[4]) > 68 else 2000)
            text = f"{pd.Timestamp(year, int(month), int(day)).date()}{match[5]}"
        stamp = _from_digits(text) if re.fullmatch(r"\d+([.,]\d+)?", text) else _from_words(text)
        if 1900 < stamp.year < 2200:
            return stamp
    except (ValueError, OverflowError):
        pass
    raise FormatError(f"{where}: {cell!r} is not a date and time. Write it as 2021-01-26 18:00:00.")


def _from_digits(text: str) -> pd.Timestamp:
    """Read yyyymmdd[HH[MM[SS]]], a spreadsheet's count of days, or seconds since 1970."""
    number = float(text.replace(",", "."))
    if re.fullmatch(r"(19|20)\d{6}(\d\d){0,3}", text):
        return pd.Timestamp(text.ljust(14, "0"))
    if 25_000 < number < 75_000:
        return (_SPREADSHEET_EPOCH + pd.Timedelta(days=number)).round("s")
    if 9e8 < number < 1.9e9:
        return pd.Timestamp(number, unit="s", tz="UTC")
    raise ValueError(text)


def _from_words(text: str) -> pd.Timestamp:
    if year_first := re.match(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?!\d)", text):
        pd.Timestamp(*map(int, year_first.groups()))  # Raises, where pandas would swap day and month.
    elif not re.match(r"\d{8}[T ]|.*[a-z]{3}.*(\d{4}|-\d\d\b)", text, re.IGNORECASE):
        raise ValueError(text)  # pandas would put a time without a date on today.
    return pd.Timestamp(text)
