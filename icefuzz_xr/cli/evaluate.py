"""``icefuzz evaluate``: score the presets on modelled particles."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click
import xarray as xr

from .. import evaluate, fuzzy, particles
from ..evaluate.clouds import SKY_CONDITIONS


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
    help="Simulated clouds per fold; 0 skips the spectra, which take longest.  [default: 6]",
)
@click.option(
    "--skies",
    type=click.IntRange(0),
    help="Random skies to score on.  [default: 40, or 0 if --clouds or --table is given]",
)
@click.option("--effects", is_flag=True, help="On those skies, change one effect at a time.")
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
    clouds: int | None,
    skies: int | None,
    effects: bool,
    output: Path | None,
    **shared: Any,
) -> None:
    """Score presets on particles that they never saw.

    Prints balanced accuracy, ties, the reliability of confidence and confusion matrices: on random skies
    with all the faults of real spectra, and then by cross-validation of the presets that need no fit, on
    single particles and on simple clouds. The truth is modelled, not observed.

    \b
    Examples:
      icefuzz evaluate --preset robust --effects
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
    if skies := (40 if clouds is None and not table else 0) if skies is None else skies:
        chosen = "all" if effects else [name for name in conditions if name in SKY_CONDITIONS] or None
        options = {key: shared[key] for key in ("elevation", "seed", "table") if key in shared}
        show(
            "skies",
            evaluate.realistic_clouds(presets or fuzzy.PRESETS, conditions=chosen, skies=skies, **options),
        )
    # Where the skies have scored a fitted preset, it is spared a fit for every fold.
    shared["presets"] = [name for name in presets if not (skies and fuzzy.open_preset(name).fitted)]
    if shared["presets"] or not presets:
        show("particles", evaluate.held_out_particles(folds=folds, **shared))
        if clouds != 0:
            show("spectra", evaluate.simulated_spectra(folds=folds, clouds=clouds or 6, **shared))
    name = next(iter(results.values())).attrs["particle_table"]
    click.echo(f"These figures come from modelled particles (table: {name}), not from observed truth.")
    if output:
        xr.DataTree.from_dict(results).to_netcdf(output)
