"""The explorer's words, as HTML. All text passes through ``_tag``, so what a file holds stays text."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import spectral, units
from ..plot import canvas, fields, selection
from ..plot.colors import class_colors, is_dark, tints
from ..plot.explanation import Explanation

STYLE = """
h3 { font-size: 14px; margin: 0 0 3px; }
p { margin: 3px 0; }
table { border-collapse: collapse; margin: 4px 0 10px; font-variant-numeric: tabular-nums; }
th, td { padding: 1px 7px; text-align: right; border: 1px solid #FFF; }
th { font-weight: 600; }
td { white-space: nowrap; }
.values th, .values td { text-align: center; }
table tr > :first-child { text-align: left; padding-left: 0; }
.key { display: inline-block; margin-right: 12px; }
.swatch { display: inline-block; width: 12px; height: 12px; margin: 0 4px -2px 0; outline: 1px solid #DDD; }
.hint { color: #666; }
"""


class Markup(str):
    """Text that is HTML already."""


def _tag(name: str, *children: Any, **attributes: str) -> Markup:
    """Write an element. Children that are not ``Markup`` are escaped, and so is every attribute."""
    opening = "".join(f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items())
    inner = "".join(child if isinstance(child, Markup) else html.escape(str(child)) for child in children)
    return Markup(f"<{name}{opening}>{inner}</{name}>")


def block(*children: Any) -> Markup:
    """Join parts."""
    return _tag("div", *children)


def line(*children: Any) -> Markup:
    """Join parts of one paragraph."""
    return _tag("p", *children)


def heading(text: str) -> Markup:
    """Write a heading."""
    return _tag("h3", text)


def hint(text: str) -> Markup:
    """Write a remark."""
    return _tag("p", text, class_="hint")


def swatches(colors: Mapping[str, str]) -> Markup:
    """Write a legend of colours by name."""
    return _tag(
        "span", *(_key(_swatch(f"background: {color}"), canvas.words(name)) for name, color in colors.items())
    )


def color_bar(field: xr.DataArray, colors: Sequence[str], low: float, high: float) -> Markup:
    """Write a colour bar between two values."""
    bar = _swatch(
        f"width: 160px; margin-left: 4px; background: linear-gradient(to right, {', '.join(colors)})"
    )
    digits = max(1 - int(np.floor(np.log10(high - low))), 0)
    first, last = (f"{end:z.{digits}f}".replace("-", "−") for end in (low, high))
    return _key(first, bar, f"{last} {fields.unit_text(units.stated_units(field))}")


def _key(*children: Any) -> Markup:
    return _tag("span", *children, class_="key")


def _swatch(style: str) -> Markup:
    return _tag("span", class_="swatch", style=style)


def gate_report(gate: xr.Dataset, y: str) -> Markup:
    """Tell what is known of a gate as a whole."""
    status = fields.status_words(gate["status"]) if "status" in gate else ""
    names = [name for name in gate.data_vars if name != "status" and set(gate[name].dims) <= {"band"}]
    return block(
        heading(f"The gate at a {y} of {float(selection.vertical(gate, y)):.2f} km"),
        _tag("p", f"Status: {status}") if status else "",
        _shares(gate["share"]) if "share" in gate and gate["share"].dims == ("habit_class",) else "",
        _values(gate[names]),
    )


def bin_report(sample: xr.Dataset, per_bin: Iterable[str], y: str) -> Markup:
    """Tell a bin's class and its variables."""
    place = f"{float(selection.vertical(sample, y)):.2f} km and {fields.reading(spectral.velocity(sample))}"
    names = [name for name in (*per_bin, "temperature") if name in sample and name != "habit"]
    status = fields.status_words(sample["status"]) if "status" in sample else ""
    return block(
        heading(f"The bin at {place}: {canvas.words(fields.meaning(sample['habit']))}"),
        _tag("p", f"Status: {status}") if status else "",
        _values(sample[names]),
    )


def why_report(why: Explanation) -> Markup:
    """Give each term's P for each class, first those terms that add most to the winner's lead."""
    colors = class_colors(why.classes).values()
    rows = [_row("th", "Term", "Reads", "Counts", *map(canvas.words, why.classes), "Lead")]
    for k in np.argsort(-why.lead, kind="stable"):
        term = _tag("td", why.words[k], title=why.names[k])
        facts = (_tag("td", text) for text in (why.readings[k], why.roles[k].replace("weight ", "×")))
        lead = _tag("td", f"{why.lead[k]:+z.3f}".replace("-", "−"))
        rows.append(_tag("tr", term, *facts, *_tinted(why.p[k], why.favour[k], colors), lead))
    total = (_tag("th", text) for text in ("Q", "", ""))
    rows.append(_tag("tr", *total, *_tinted(why.scores, why.favour[-1], colors)))
    remark = (
        "Cells are memberships P, the darker the more the term favours the class. "
        "Lead is what a term adds to the best class's lead over the second."
    )
    return block(heading(why.question), _tag("table", *rows), hint(remark))


def _row(cell: str, *texts: str) -> Markup:
    return _tag("tr", *(_tag(cell, text) for text in texts))


def _tinted(values: Any, strength: Any, colors: Iterable[str]) -> list[Markup]:
    return [
        _tag(
            "td",
            "–" if np.isnan(value) else f"{value:.2f}",
            style=f"background: #{bytes(np.rint(255 * rgb).astype(np.uint8)).hex()}; "
            f"color: {'#FFF' if is_dark(rgb) else '#000'}",
        )
        for value, rgb in zip(values, tints(strength, colors), strict=True)
    ]


def _shares(share: xr.DataArray) -> Markup:
    found = {
        str(name): float(value) for name, value in zip(share["habit_class"].values, share.values, strict=True)
    }
    colors = class_colors(found)
    return _tag(
        "p",
        swatches({f"{name} {100 * value:.0f} %": colors[name] for name, value in found.items() if value > 0}),
    )


def _values(ds: xr.Dataset) -> Markup:
    """Write a row for each variable that has a value, with a column for each band."""
    bands = selection.bands(ds) if "band" in ds.dims else []
    rows = [_row("th", "", *bands)] if bands else []
    for variable in ds.data_vars.values():
        if variable.dtype.kind not in "fiub" or set(variable.dims) - {"band"} or variable.isnull().all():
            continue
        shown = fields.as_shown(variable)
        if fields.flag_colors(shown):
            cells = [_tag("td", canvas.words(fields.meaning(shown)), colspan="2")]
        elif shown.dims:
            cells = [_tag("td", fields.reading(value)) for value in shown]
        else:
            cells = [_tag("td", fields.reading(shown), colspan="2")]
        rows.append(_tag("tr", _tag("td", fields.heading(shown), title=str(variable.name)), *cells))
    return _tag("table", *rows, class_="values")
