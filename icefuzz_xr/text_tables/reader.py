"""The one reader of text tables, as people and spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ..errors import FormatError, IceFuzzWarning, InputError
from . import cell_values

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
    """The columns that were asked for and found, and the file's line number of each row."""

    path: Path
    columns: dict[str, Column]
    lines: list[int]
    delimiter: str
    encoding: str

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
        return cells

    def numbers(self, names: list[str], decimal: str | None = None) -> dict[str, NDArray[Any]]:
        """Give those of these columns that exist as floats, with NaN for empty cells."""
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal={decimal!r} must be '.' or ','.")
        cells = {name: self.columns[name].cells for name in names if name in self.columns}
        return cell_values.numbers(cells, self.where, self.delimiter, decimal)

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
        columns is the header, and a line of units may follow it.
    """
    path = Path(path)
    text, encoding = _decode(path)
    lines = re.split("\r\n|\r|\n", text)
    start, delimiter, header = _find_header(lines, columns, path)
    found = _match(header, columns)
    rows = _rows(lines, start, delimiter, header, path)
    units = [""] * len(header)
    if rows and _is_units_row(rows[0][1]):
        units = rows.pop(0)[1]
    if not rows:
        raise FormatError(f"{path} has a header but no rows. Export the table again.")
    for name, matches in found.items():
        if (
            len(
                {tuple(cells[index] for _, cells in rows) for index, rest in matches if rest == matches[0][1]}
            )
            > 1
        ):
            raise FormatError(f"{path} has several columns for {name!r}. Keep one, or rename the others.")
    picked = {
        name: Column(
            header[index], rest or units[index].strip("()[] ") or None, [cells[index] for _, cells in rows]
        )
        for name, ((index, rest), *_) in found.items()
    }
    return Table(path, picked, [number for number, _ in rows], delimiter, encoding)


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


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(
            csv.reader(
                [line.strip() if delimiter == " " else line], delimiter=delimiter, skipinitialspace=True
            ),
            [],
        )
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _split_header(line: str, delimiter: str) -> list[str]:
    cells: list[str] = []
    for cell in _split(line.lstrip("# "), delimiter):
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
        if best and re.match(r"\W*\d", line) and len(_split(line, best[1])) >= _least_cells(*best[1:]):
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


def _rows(
    lines: list[str], start: int, delimiter: str, header: list[str], path: Path
) -> list[tuple[int, list[str]]]:
    """Give each row's line number and cells, without empty rows, rules, comments and repeated headers."""
    rows, width = [], max(index for index, cell in enumerate(header) if cell) + 1
    body = iter(enumerate(lines[start + 1 :], start + 2))
    for number, line in body:
        if not re.search(r"\w", line) or re.match(r'\s*"?#(?!N/A)', line) or line == lines[start]:
            continue
        while re.search(rf'(^|{re.escape(delimiter)})"[^"]*$', line) and line.count('"') % 2:
            following = next(body, None)  # A quoted cell may hold line breaks.
            if following is None:
                raise FormatError(
                    f"{path}, line {number}: a quotation mark is never closed. Close or remove it."
                )
            line += " " + following[1]
        cells = _split(line, delimiter)
        if any(cells[len(header) :]) or (delimiter == " " and len(cells) < width):
            raise FormatError(
                f"{path}, line {number}: {len(cells)} cells under {len(header)} headers. Give every row all "
                "its cells, and separate them by semicolons if numbers have decimal commas."
            )
        if len(cells) < width and number == len(lines):
            warnings.warn(f"{path}, line {number} is cut short and left out.", IceFuzzWarning, stacklevel=3)
        else:
            rows.append((number, cells + [""] * (len(header) - len(cells))))
    return rows
