"""Scores as Markdown tables, which read well in a terminal too."""

from __future__ import annotations

import numpy as np
import xarray as xr


def report(result: xr.Dataset) -> str:
    """Give the tables of a result of ``held_out_particles``, ``outside_particles`` or ``simulated_spectra``.

    Tables that have no row per condition are for the result's first condition.

    Examples
    --------
    >>> from icefuzz_xr import evaluate
    >>> result = evaluate.held_out_particles("setup3", conditions=["W alone"], folds=2, repeats=2)
    >>> evaluate.report(result).splitlines()[2]
    'Balanced accuracy [%], with ties [%] in brackets:'
    """
    first = result.isel(condition=0)
    condition = first["condition"].item()
    accuracy = _paired(result["balanced_accuracy"], 100 * result["tie_rate"], "{:.1f}")
    parts = [f"### {result.attrs['title']}"]
    parts += ["Balanced accuracy [%], with ties [%] in brackets:", _table(accuracy, "condition", "preset")]
    if "snr" in result.dims:
        by_snr = _labelled(_percent(first["balanced_accuracy_by_snr"]), "snr", "")
        parts += [f"Balanced accuracy [%] by SNR [dB], {condition}:", _table(by_snr, "snr", "preset")]
    share = 100 * first["confidence_count"] / first["confidence_count"].sum("confidence")
    reliability = _labelled(_paired(first["reliability"], share, "{:.0f}"), "confidence", "1")
    parts += [
        f"Samples that are right [%] by confidence, with their share of all [%] in brackets, {condition}:",
        _table(reliability, "confidence", "preset"),
    ]
    for preset in result["preset"].values:
        confusion = first["confusion"].sel(preset=preset)
        cells = _percent(confusion / confusion.sum("habit_class"))
        parts += [
            f"Confusion of {preset} [% of each true class], {condition}:",
            _table(cells, "true_class", "habit_class"),
        ]
    return "\n\n".join(parts)


def _formatted(values: xr.DataArray, template: str) -> xr.DataArray:
    cells = ["-" if np.isnan(value) else template.format(value) for value in values.values.ravel()]
    return values.copy(data=np.array(cells, object).reshape(values.shape))


def _percent(share: xr.DataArray) -> xr.DataArray:
    return _formatted(100 * share, "{:.1f}")


def _paired(share: xr.DataArray, aside: xr.DataArray, template: str) -> xr.DataArray:
    return _percent(share) + _formatted(aside, f" ({template})")


def _labelled(cells: xr.DataArray, dim: str, end: str) -> xr.DataArray:
    """Name bins by both of their edges."""
    edges = [f"{edge:g}" for edge in cells[dim].values]
    labels = [f"{a} to {b}" if b else f"over {a}" for a, b in zip(edges, [*edges[1:], end], strict=True)]
    return cells.assign_coords({dim: labels})


def _table(cells: xr.DataArray, rows: str, columns: str) -> str:
    lines = [[rows.replace("_", " "), *map(str, cells[columns].values)]]
    lines += [[str(row[rows].item()), *row.values] for row in cells.transpose(rows, columns)]
    widths = [max(len(line[k]) for line in lines) for k in range(len(lines[0]))]
    lines.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    padded = [[line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in padded)
