"""``icefuzz evaluate``: score the presets on modelled particles."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click
import xarray as xr

from .. import evaluate, particles


@click.command("evaluate")
@click.option(
    "--preset", "presets", multiple=True, help="A preset's name or TOML file; repeat it. [default: all]"
)
@click.option(
    "--check",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Also score the particles of this CSV file, which no membership is compiled from.",
)
@click.option(
    "--table",
    type=click.Path(exists=True, path_type=Path),
    help="A particle table's file, or a folder of Lu et al. (2016). [default: built-in]",
)
@click.option("--condition", "conditions", multiple=True, help="Such as 'W alone'; repeat it. [default: all]")
@click.option("--elevation", default=45.0, show_default=True, help="Of the beam, in degrees.")
@click.option("--folds", default=5, show_default=True, help="Parts into which the table is split.")
@click.option(
    "--clouds",
    type=click.IntRange(0),
    default=6,
    show_default=True,
    help="Simulated clouds per fold; 0 skips the spectra, which take longest.",
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the folds and noise.")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Save every count and rate as netCDF, with a group per test.",
)
def command(
    presets: tuple[str, ...],
    check: Path | None,
    table: Path | None,
    conditions: tuple[str, ...],
    folds: int,
    clouds: int,
    output: Path | None,
    **shared: Any,
) -> None:
    """Score presets on particles that they never saw.

    Prints balanced accuracy, ties, the reliability of confidence and confusion matrices, for single
    particles with noise and for simulated spectra: by SNR, with and without temperature, with one band,
    and under calibration errors. The truth is modelled, not observed.

    \b
    Examples:
      icefuzz evaluate --clouds 0
      icefuzz evaluate --preset smooth --preset mine.toml -o scores.nc
      icefuzz evaluate --check particles.csv --condition "W alone"
    """
    shared.update(presets=presets, conditions=conditions or None)
    if table:
        shared["table"] = particles.open_lu2016(table) if table.is_dir() else particles.open_table(table)
    if output:
        output.parent.mkdir(parents=True, exist_ok=True)
    results = {}

    def show(name: str, result: xr.Dataset) -> None:
        results[name] = result
        click.echo(evaluate.report(result) + "\n")

    # The check goes first, so that a bad file is refused at once.
    if check:
        show("check", evaluate.outside_particles(check, **shared))
    show("particles", evaluate.held_out_particles(folds=folds, **shared))
    if clouds:
        show("spectra", evaluate.simulated_spectra(folds=folds, clouds=clouds, **shared))
    name = results["particles"].attrs["particle_table"]
    click.echo(f"These figures come from modelled particles (table: {name}), not from observed truth.")
    if output:
        xr.DataTree.from_dict(results).to_netcdf(output)
