"""``icefuzz check``: what a radar's own data say about the flags for ``classify``."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import click

from ..check import check_radar, plot
from ..environment.sources.source_options import Options as EnvironmentOptions
from ..io.reader_options import ReaderOptions
from ..plot.canvas import offscreen
from ..spectral.options import Options
from . import classify

_FIGURES = (".png", ".pdf", ".svg")


def _names(*classes: Any) -> list[str]:
    return [field.name for one in classes for field in dataclasses.fields(one)]


@click.command("check")
@click.argument("radar", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    default="check.png",
    show_default=True,
    help=f"The figure to write: {', '.join(_FIGURES)}.",
)
@click.option("--n-profiles", type=click.IntRange(1), default=192, show_default=True, help="The most to use.")
def command(radar: tuple[str, ...], output: Path, **options: Any) -> None:
    """Test a radar's conventions and offsets on its own clouds.

    RADAR is files, folders or quoted patterns, of any amount: a sample of their cloudy profiles is used. The
    verdict ends with the flags to pass to `icefuzz classify`. Pass them here too, to see what is left.

    \b
    Examples:
      icefuzz check radar/
      icefuzz check radar/2021 --environment hatpro/ -o 2021.png
      icefuzz check radar/ --phase-sign W=-1 --dsr-offset 1.5
    """
    if output.suffix.lower() not in _FIGURES:
        raise click.BadParameter(f"{output} must end in one of {', '.join(_FIGURES)}.", param_hint="--output")
    options = {name: value for name, value in options.items() if value is not None and value != ()}
    if period := {end: options.pop(end) for end in ("start", "stop") if end in options}:
        options["time"] = slice(period.get("start"), period.get("stop"))
    reading = {name: options.pop(name) for name in _names(EnvironmentOptions) if name in options}
    found = check_radar(radar, environment_options=reading, **options)
    click.echo(found.attrs["verdict"])
    output.parent.mkdir(parents=True, exist_ok=True)
    with offscreen():
        plot(found).savefig(output, dpi=120)
    click.echo(f"Saved the figure to {output}", err=True)


# The flags are those of classify itself, so what is advised here means the same there.
_SHARED = ("environment", "start", "stop", *_names(Options, ReaderOptions, EnvironmentOptions))
command.params += [option for option in classify.command.params if option.name in _SHARED]
