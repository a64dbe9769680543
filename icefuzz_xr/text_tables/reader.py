"""The one reader of text tables, as people and spreadsheets save them."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import FormatError, InputError
from ..fill_values import is_fill
from . import cell_values
from .rows import rows, split

SUFFIXES = (".csv", ".tsv", ".txt", ".dat")

MAX_BYTES = 200_000_000
_MAX_TITLE_LINES = 100
_DELIMITERS = (",", ";", "\t", "|", " ")
_TYPOGRAPHY = {0xFEFF: None, 0x200B: None, 0x2212: "-", 0x2013: "-"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Column:
    """A column's header, the rest of it after the name (its units, or None), and its cells."""

    header: str
    units: str | None
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """The columns asked for and found, the others' headers, and each row's line number and title."""

    path: Path
    columns: dict[str, Column]
    lines: list[int]
    delimiter: str
    encoding: str
    titles: list[str]
    other_headers: list[str]

    def labels(self, name: str) -> list[str]:
        """Give a column of free text, unless its letters would be a guess or a row is a sum of the others."""
        cells = self.columns[name].cells
        for line, cell in zip(self.lines, cells, strict=True):
            if not cell.isascii() and not self.encoding.startswith("utf"):
                raise FormatError(
                    f"{self.path}, line {line}: the file is not Unicode, so the letters of {cell!r} are a "
                    "guess. Save it as UTF-8."
                )
            if cell.lower().rstrip(":") in ("total", "sum", "mean", "average"):
                raise FormatError(f"{self.path}, line {line}: {cell!r} sums up other rows. Delete that row.")
        return [
            "" if cell_values.is_missing(cell) or re.fullmatch(r"-9{3,}(\.\d*)?", cell) else cell
            for cell in cells
        ]

    def numbers(self, names: list[str], decimal: str | None = None) -> dict[str, NDArray[Any]]:
        """Give those of these columns that exist as floats, with NaN for empty cells and fill values."""
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal={decimal!r} must be '.' or ','.")
        cells = {name: self.columns[name].cells for name in names if name in self.columns}
        parsed = cell_values.numbers(cells, self.where, self.delimiter, decimal)
        return {name: np.where(is_fill(values), np.nan, values) for name, values in parsed.items()}

    def times(self, dayfirst: bool | None = None) -> tuple[NDArray[Any], str | None] | None:
        """Give the times in ``TIME_COLUMNS``, if any, and their zone: "UTC", "local" or None."""
        found = self.columns
        day = ["date"] if "date" in found else [name for name in ("year", "month", "day") if name in found]
        clock = ["time"] if "time" in found else [name for name in ("hour", "minute") if name in found]
        if "time" in found and re.search(r"\d[-/.]\w+[-/.]\d+[ T]", found["time"].cells[0]):
            day = []  # The times have their own dates.
        parts = [found[name] for name in day + clock]
        if not parts:
            return None
        cells = []
        for row in zip(*(part.cells for part in parts), strict=True):
            date, time = "-".join(row[: len(day)]), ":".join(row[len(day) :])
            cells.append(f"{date} {time}{':00' if time.isdigit() and len(time) < 3 else ''}".strip("-: "))
        header = " ".join(f"{part.header} {part.units or ''}" for part in parts)
        return cell_values.times(cells, header, self.where, dayfirst)

    def times_on(self, days: NDArray[Any]) -> tuple[NDArray[Any], str | None]:
        """Give the times of day in the column "time" on each row's day, and their zone."""
        column = self.columns["time"]
        cells = [f"{day} {cell}" if cell else "" for day, cell in zip(days, column.cells, strict=True)]
        return cell_values.times(cells, f"{column.header} {column.units or ''}", self.where, None)

    def where(self, row: int) -> str:
        """Name a row in a message."""
        return f"{self.path}, line {self.lines[row]}"


#: Patterns for the columns that :meth:`Table.times` reads.
TIME_COLUMNS = {
    "time": "date ?time|date and time|time ?stamp|(valid |launch |local |utc )?time|utc",
    **{name: name for name in ("date", "year", "month", "day", "hour", "minute")},
}


def read_table(path: str | Path, columns: Mapping[str, str]) -> Table:
    """Read the named columns of a text table, whatever its encoding, delimiter and title.

    Parameters
    ----------
    path
        The file: UTF-8, UTF-16, UTF-32 or cp1252, with commas, semicolons, tabs, bars or spaces.
    columns
        For each column, a regular expression for the start of its header in lower case, with spaces for
        underscores. What follows it in the header is its units. The first line that names two of the
        columns is the header, and a line of units may follow it. Between spaces, cells may be blank if the
        columns have fixed widths.
    """
    path = Path(path)
    text, encoding = _decode(path)
    if re.search("<pre>", text, re.IGNORECASE):  # A list that was saved as a web page.
        text = re.sub(r"<[^<>\n]*>", "", text)
    lines = re.split("\r\n|\r|\n", text)
    start, delimiter, header = _find_header(lines, columns, path)
    found = _match(header, columns)
    body = rows(lines, start, delimiter, header, path)
    units = [""] * len(header)
    if body and _is_units_row(body[0].cells):
        units = body[0].cells
        body = [row for row in body if row.cells != units]
    if not body:
        raise FormatError(f"{path} has a header but no rows. Export the table again.")

    def cells(index: int) -> list[str]:
        return [row.cells[index] for row in body]

    for name, matches in found.items():
        if len({tuple(cells(index)) for index, rest in matches if rest == matches[0][1]}) > 1:
            raise FormatError(f"{path} has several columns for {name!r}. Keep one, or rename the others.")
    picked = {
        name: Column(header[index], rest or units[index].strip("()[] ") or None, cells(index))
        for name, ((index, rest), *_) in found.items()
    }
    known = {index for matches in found.values() for index, _ in matches}
    others = [f"{cell} {units[index]}".strip() for index, cell in enumerate(header) if index not in known]
    numbers, titles = [row.number for row in body], [row.title for row in body]
    return Table(path, picked, numbers, delimiter, encoding, titles, others)


def _decode(path: Path) -> tuple[str, str]:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise FormatError(
                f"{path} is over {MAX_BYTES // 10**6} MB, the limit for a text table. Split it."
            )
        data = path.read_bytes()
    except OSError as error:
        raise FormatError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise FormatError(f"{path} is a workbook or a compressed file. Save it as CSV, or unpack it.")
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:200]:
        encodings = ["utf-16-le" if data[1:200:2].count(0) > data[0:200:2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding).rstrip("\x1a")
        except UnicodeError:
            continue
        if not re.search("[\x00-\x08]", text):
            return unicodedata.normalize("NFKC", text.replace("º", "°")).translate(_TYPOGRAPHY), encoding
    raise FormatError(f"{path} is neither a text table nor a binary format that is read here. Leave it out.")


def _split_header(line: str, delimiter: str) -> list[str]:
    cells: list[str] = []
    for cell in split(line.lstrip("# "), delimiter):
        unclosed = cells and len(re.findall(r"[(\[]", cells[-1])) > len(re.findall(r"[)\]]", cells[-1]))
        if delimiter == " " and cells and (unclosed or cell.startswith(("(", "["))):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return cells


def _match(header: list[str], columns: Mapping[str, str]) -> dict[str, list[tuple[int, str]]]:
    """Give each name's columns, with the text after the name. The longest name gets a header."""
    found: dict[str, list[tuple[int, str]]] = {}
    for index, cell in enumerate(header):
        text = " ".join(cell.replace("_", " ").split())
        ends = {
            name: match.end()
            for name, pattern in columns.items()
            if (match := re.match(rf"(?:{pattern})(?![a-z0-9])", text, re.IGNORECASE))
        }
        if ends:
            name = max(ends, key=ends.__getitem__)
            rest = " ".join(re.sub(r"^[ ,/:]*(in )?|[()\[\]]", " ", text[ends[name] :]).split())
            found.setdefault(name, []).append((index, rest))
    # "temperature (K)" comes before "temperature error (K)".
    return {name: sorted(matches, key=lambda match: len(match[1])) for name, matches in found.items()}


def _find_header(lines: list[str], columns: Mapping[str, str], path: Path) -> tuple[int, str, list[str]]:
    """Give the line that names the most columns before the data begin, its delimiter and its cells."""
    best, most = None, 0
    for number, line in enumerate(lines[:_MAX_TITLE_LINES]):
        if best and re.match(r"\W*\d", line) and len(split(line, best[1])) >= _least_cells(*best[1:]):
            break
        for delimiter in _DELIMITERS:
            header = _split_header(line, delimiter)
            count = len(_match(header, columns))
            # Prose in a title also splits at spaces, so any real delimiter beats them.
            score = count + 1000 * (delimiter != " ")
            if count > 1 and score >= most:
                best, most = (number, delimiter, header), score
    if best is None:
        raise FormatError(
            f"{path} has no header line that names two of the columns {', '.join(columns)}. "
            "Add one, with units as in 'height (m)'."
        )
    return best


def _least_cells(delimiter: str, header: list[str]) -> int:
    """Give how many cells show that a line is data. Any line of a title has two words."""
    return len(header) if delimiter == " " else 2


def _is_units_row(cells: list[str]) -> bool:
    has_value = any(re.match(r"[-+.,]?\d", cell) and cell != "1" for cell in cells)
    return not has_value and any(not cell_values.is_missing(cell) for cell in cells)
