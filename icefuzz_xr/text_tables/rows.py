"""Splitting the lines of a text table into cells, and telling rows from titles, rules and footers."""

from __future__ import annotations

import csv
import itertools
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..errors import FormatError, IceFuzzWarning
from .titles import DATE

#: What the University of Wyoming prints under each sounding, before lines of "name: value".
_FOOTER = re.compile(r"\W*station information", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    """A row's line number and cells, and the text that stands above and below its part of the table."""

    number: int
    cells: list[str]
    title: str


def split(line: str, delimiter: str) -> list[str]:
    """Give a line's cells."""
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


def rows(lines: list[str], start: int, delimiter: str, header: list[str], path: Path) -> list[Row]:
    """Give the rows under the header on line ``start``, which may be repeated, each time with a title."""
    width = max(index for index, cell in enumerate(header) if cell) + 1
    words = lines[start].split()
    heads = [index for index, line in enumerate(lines) if index >= start and line.split() == words]
    found, title = [], lines[:start]
    for head, end in itertools.pairwise([*heads, len(lines)]):
        stop, footer, following = _end_of_rows(lines, head + 1, end, delimiter, width)
        body = list(_cells(lines, head + 1, stop, delimiter, path))
        spans = _column_spans(lines, head, header, body) if delimiter == " " else None
        text = "\n".join(title + footer)
        for number, cells in body:
            is_cut = len(cells) < width and number == len(lines)
            if spans and len(cells) < width:
                cells = _by_position(lines[number - 1], spans) or cells
                is_cut = is_cut and len(lines[-1].rstrip()) not in [right for _, right in spans]
            if any(cells[len(header) :]) or (delimiter == " " and len(cells) < width):
                raise FormatError(
                    f"{path}, line {number}: {len(cells)} cells under {len(header)} headers. Give every row "
                    "all its cells, and separate them by semicolons if numbers have decimal commas."
                )
            if is_cut:
                warnings.warn(
                    f"{path}, line {number} is cut short and left out.", IceFuzzWarning, stacklevel=3
                )
            else:
                found.append(Row(number, cells + [""] * (len(header) - len(cells)), text))
        title = following if any(re.search(r"\w", line) for line in following) else title
    return found


def _is_blank(line: str) -> bool:
    """Tell whether a line is empty, a rule or a comment."""
    return not re.search(r"\w", line) or bool(re.match(r'\s*"?#(?!N/A)', line))


def _end_of_rows(
    lines: list[str], start: int, end: int, delimiter: str, width: int
) -> tuple[int, list[str], list[str]]:
    """Give where the rows between two headers stop, their footer, and the next header's title."""
    stop = next((index for index in range(start, end) if _FOOTER.match(lines[index])), None)
    if stop is not None:
        titles = (index for index in range(stop, end) if DATE.search(lines[index]))
        after = next(titles, end) if end < len(lines) else end
        return stop, lines[stop:after], lines[after:end]
    stop = end
    while start < stop and end < len(lines) and _is_title(lines[stop - 1], delimiter, width):
        stop -= 1
    return stop, [], lines[stop:end]


def _is_title(line: str, delimiter: str, width: int) -> bool:
    if _is_blank(line):
        return True
    is_prose = re.search(r"[a-z]{3}: ", line, re.IGNORECASE) or (
        DATE.search(line) and re.search("[a-z]{4}", line)
    )
    if delimiter == " ":
        return bool(is_prose) and not DATE.match(line.strip())
    return bool(is_prose) and sum(map(bool, split(line, delimiter))) < min(width, 3)


def _cells(
    lines: list[str], start: int, stop: int, delimiter: str, path: Path
) -> Iterator[tuple[int, list[str]]]:
    body = iter(enumerate(lines[start:stop], start + 1))
    for number, line in body:
        if _is_blank(line):
            continue
        while re.search(rf'(^|{re.escape(delimiter)})"[^"]*$', line) and line.count('"') % 2:
            following = next(body, None)  # A quoted cell may hold line breaks.
            if following is None:
                raise FormatError(
                    f"{path}, line {number}: a quotation mark is never closed. Close or remove it."
                )
            line += " " + following[1]
        yield number, split(line, delimiter)


def _words(line: str) -> list[tuple[int, int]]:
    return [match.span() for match in re.finditer(r"\S+", line)]


def _column_spans(
    lines: list[str], head: int, header: list[str], body: list[tuple[int, list[str]]]
) -> list[tuple[int, int]] | None:
    """Give each column's first and last character, if the header and all whole rows keep to fixed columns."""
    match = re.search(r"\s+".join(f"({re.escape(cell)})" for cell in header), lines[head])
    if match is None or "  " not in lines[head].strip():
        return None
    whole = [[match.span(group + 1) for group in range(len(header))]]
    whole += [words for number, _ in body if len(words := _words(lines[number - 1])) == len(header)]
    spans = [
        (min(left for left, _ in cells), max(right for _, right in cells))
        for cells in zip(*whole, strict=True)
    ]
    return spans if all(one[1] <= other[0] for one, other in itertools.pairwise(spans)) else None


def _by_position(line: str, spans: list[tuple[int, int]]) -> list[str] | None:
    """Put each word of a row with blank cells in the one column that it touches; None if any has not one."""
    cells = [""] * len(spans)
    for left, right in _words(line):
        touched = [index for index, (first, last) in enumerate(spans) if left < last and right > first]
        if len(touched) != 1 or cells[touched[0]]:
            return None
        cells[touched[0]] = line[left:right]
    return cells
