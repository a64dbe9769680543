"""The time that the lines above a table state, as in "Observations at 12Z 22 May 2011"."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ..errors import FormatError
from . import cell_values

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = re.compile(
    r"(?<![\d.])(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/])\d\d?\2(?:\d\d){1,2}|\d\d?\.\d\d?\.\d{4}|\d\d\.\d\d\.\d\d"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[ -]?{_MONTH},?[ -]?\d{{4}}|\b{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
    r"|(?:19|20)\d\d[01]\d[0-3]\d)(?!\d)",
    re.IGNORECASE,
)
_ZONE = r"(?:z|utc?|gmt)(?:[-+]\d\d?(?::?\d\d)?)?|local|lt|lst|[cewm]es?[tz]|[ecmp][sd]t|bst|jst"
_CLOCK = re.compile(
    rf"(?<![\d:.+-])(?:(\d\d?)[:h](\d\d)(?::(\d\d)(?:\.\d+)?)?|(\d\d?)\.?(\d\d)?(?= ?(?:{_ZONE}|[ap]m)\b))"
    rf" ?([ap]m\b)? ?\(?((?:{_ZONE}|[-+]\d\d:?\d\d)\b)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(?<!\d)((?:19|20)\d\d[01]\d[0-3]\d)[T_. ]?([0-2]\d)([0-5]\d)?([0-5]\d)?(?![\d:])")
_OF_THE_LAUNCH = re.compile(r"(?i)launch|release|start|observ|valid")
_OF_THE_FILE = re.compile(
    r"(?i)(export|creat|generat|print|saved|modif|download|process|updat|calibrat|version)"
    r"((?!launch|release|start|observ|valid|sounding|ascent).)*"
)


@dataclass(frozen=True)
class Stated:
    """A time, its zone ("UTC", "local" or None), and whether more than the day was given."""

    time: np.datetime64
    zone: str | None
    has_hour: bool


def time_in(title: str, where: str, dayfirst: bool | None) -> Stated | None:
    """Give the time of the measurement that a title states, if it does. The file's own date is not that."""
    # The University of Wyoming's footer has yymmdd/hhmm.
    title = re.sub(r"(?<=time: )(\d\d)(\d{4})/(\d{4})\b", _in_full, title)
    title = _COMPACT.sub(lambda match: f"{match[1]} {match[2]}:{match[3] or '00'}:{match[4] or '00'}", title)
    lines = _OF_THE_FILE.sub("", title).splitlines()
    launch = [line for line in lines if _OF_THE_LAUNCH.search(line)]
    lines = launch + [line for line in lines if line not in launch]
    dated = [line for line in lines if DATE.search(line)]
    if not dated:
        return None
    days = dict.fromkeys(
        match[0] for line in (dated[:1] if dated[0] in launch else dated) for match in DATE.finditer(line)
    )
    if len(days) > 1:
        raise FormatError(
            f"{where}: the title has several dates ({', '.join(days)}), so the rows' time is unclear. "
            "Keep one, or none if the profile is for all times."
        )
    others = [line for line in lines if re.search("(?i)time|hour", line) and line not in dated]
    clock = next(filter(None, (_CLOCK.search(DATE.sub(" ", line)) for line in dated[:1] + others)), None)
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", next(iter(days)))
    if clock is not None:
        hour, minute = clock[1] or clock[4], clock[2] or clock[5] or "00"
        zone = re.sub(
            r"(?i)^(z|ut)\b", "UTC", clock[7] or ("UTC" if re.search(r"\b(UTC|GMT)\b(?![-+])", title) else "")
        )
        text = " ".join(
            f"{text} {hour:0>2}:{minute}:{clock[3] or '00'} {clock[6] or ''} {zone.upper()}".split()
        )
    time, zone_of = cell_values.times([text], "", lambda _: f"{where}, title", dayfirst)
    return Stated(time[0], zone_of, clock is not None)


def _in_full(match: re.Match[str]) -> str:
    return f"{19 if int(match[1]) > 68 else 20}{match[1]}{match[2]} {match[3]} UTC"
