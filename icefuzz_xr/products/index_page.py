"""The page to leaf through the days: one file without scripts, which works from a disk or any server."""

from __future__ import annotations

import calendar
import itertools
from collections.abc import Mapping, Sequence
from html import escape

from .folder import FORMAT, FORMAT_VERSION, Day

# Only the day that the address names is shown, or else the last; a browser fetches no hidden picture.
_STYLE = """
body { margin: 0; font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff; display: flex; }
a { color: #0b5cad; text-decoration: none; }
a:hover, a:focus { text-decoration: underline; }
aside { flex: none; box-sizing: border-box; width: 15rem; height: 100vh; overflow-y: auto; position: sticky;
  top: 0; padding: 1rem; background: #f4f5f7; }
h1 { font-size: 1.1rem; margin: 0; overflow-wrap: anywhere; }
h2 { font-size: 1.3rem; margin: 0; }
h3 { font-size: 0.9rem; margin: 1rem 0 0.2rem; }
.month { display: grid; grid-template-columns: repeat(7, 1fr); gap: 2px; text-align: center; color: #777; }
.month a { background: #dce9f7; border-radius: 3px; font-weight: 600; }
main { flex: 1; min-width: 0; max-width: 80rem; }
section { display: none; padding: 1rem 1.5rem; scroll-margin-top: 100vh; }
section:target, main:not(:has(:target)) section:last-child { display: block; }
header { display: grid; grid-template-columns: 1fr auto 1fr; align-items: baseline; margin-bottom: 0.5rem; }
header > :last-child { text-align: right; }
img { display: block; max-width: 100%; max-height: 80vh; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 0 1rem; margin: 0.5rem 0 2rem; }
dt { color: #666; }
dd { margin: 0; overflow-wrap: anywhere; }
@media (max-width: 45rem) { body { flex-direction: column-reverse; } aside { width: auto; height: auto; } }
"""


def render(title: str, days: Mapping[str, Day]) -> str:
    """Give the page of ``days``, by their files' stems. All text is escaped."""
    by_date: dict[str, list[tuple[str, Day]]] = {}
    for stem, day in sorted(days.items()):
        by_date.setdefault(stem[:10], []).append((stem, day))
    dates = ["", *by_date, ""]
    sections = [_section(dates[i], dates[i + 1], dates[i + 2], own) for i, own in enumerate(by_date.values())]
    months = [_month(month, list(own)) for month, own in itertools.groupby(by_date, lambda date: date[:7])]
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="{FORMAT}, format version {FORMAT_VERSION}">
<link rel="icon" href="data:,">
<title>Ice habits: {escape(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<aside><h1>Ice habits: {escape(title)}</h1>
{"".join(reversed(months))}</aside>
<main>
{"".join(sections) or "<section>No day has been exported.</section>"}</main>
</body>
</html>
"""


def _month(month: str, dates: Sequence[str]) -> str:
    cells = []
    for number in calendar.Calendar().itermonthdays(int(month[:4]), int(month[5:])):
        date = f"{month}-{number:02d}"
        link = f'<a href="#{date}" title="{date}">{number}</a>'
        cells.append(link if date in dates else f"<span>{number or ''}</span>")
    return f'<h3>{month}</h3><nav class="month">{"".join(cells)}</nav>\n'


def _section(before: str, date: str, after: str, programs: Sequence[tuple[str, Day]]) -> str:
    back = f'<a href="#{before}" rel="prev">← {before}</a>' if before else "<span></span>"
    on = f'<a href="#{after}" rel="next">{after} →</a>' if after else "<span></span>"
    parts = [f'<section id="{date}"><header>{back}<h2>{date}</h2>{on}</header>']
    for stem, day in programs:
        facts = {"Chirp program": day.program, **day.facts}
        size = f"{day.sizes[0] / 1e6:.1f} MB" if day.sizes[0] >= 1e6 else f"{day.sizes[0] / 1e3:.0f} kB"
        parts += [
            f'<a href="{stem}.png"><img src="{stem}.png" loading="lazy" alt="Quicklook of {date}"></a>',
            f'<dl><dt>Data</dt><dd><a href="{stem}.nc" download>{stem}.nc</a> ({size})</dd>',
            *(f"<dt>{escape(label)}</dt><dd>{escape(text)}</dd>" for label, text in facts.items()),
            "</dl>",
        ]
    return "".join(parts) + "</section>\n"
