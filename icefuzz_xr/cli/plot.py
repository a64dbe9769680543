"""``icefuzz plot``: a figure of a store, saved classes, radar files or memberships."""

from __future__ import annotations

import inspect
from pathlib import Path
from typing import Any

import click
import xarray as xr

from .. import fuzzy, particles, plot, spectral
from ..environment import open_environment, with_environment
from ..errors import InputError
from ..fuzzy.memberships.membership_grids import holds_memberships, resolve
from ..fuzzy.memberships.preset import DEFAULT_PRESET
from ..io import open_radar
from ..plot.canvas import offscreen
from ..plot.selection import datasets
from .saved_results import open_results

_OF_PROFILES = (
    "overview",
    "spectrogram",
    "spectrum",
    "time-height",
    "shares",
    "moments",
    "occurrence",
    "explain",
)
_OF_MEMBERSHIPS = ("memberships", "overlap")
#: The parameter that takes the names given with --variable.
_NAMES = ("variable", "variables", "classes", "term", "by")


@click.command("plot")
@click.argument("source", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The figure: .png, .pdf or .svg.  [default: KIND.png]",
)
@click.option(
    "-k",
    "--kind",
    type=click.Choice(_OF_PROFILES + _OF_MEMBERSHIPS),
    help="[default: overview; with --variable, time-height, or at a --time, spectrogram]",
)
@click.option("-v", "--variable", "names", multiple=True, help="Variable, class or term to draw. Repeatable.")
@click.option("-t", "--time", help="The profile to draw, as 2021-01-26T18:00 or 18:00 (UTC).")
@click.option("--start", help="Draw from this time on.")
@click.option("--stop", help="Draw up to this time.")
@click.option("--band", help="Ka or W.  [default: the first]")
@click.option("--range", type=float, help="Of the gate to draw [m].")
@click.option("--velocity", type=float, help="Of the bin to explain [m/s].")
@click.option("--elevation", type=float, help="Of the memberships to draw [degree].")
@click.option("--vmin", type=float, help="Lower end of the colour scale.")
@click.option("--vmax", type=float, help="Upper end of the colour scale.")
@click.option(
    "-m",
    "--memberships",
    metavar="NAME|PATH",
    help=f"To classify radar files with: a preset or compiled grids.  [default: {DEFAULT_PRESET}]",
)
@click.option("-e", "--environment", metavar="PATH", multiple=True, help="For radar files. Repeatable.")
@click.option(
    "--figsize",
    metavar="W[,H]",
    callback=lambda _context, _option, text: text and tuple(map(click.FLOAT, text.split(","))),
    help="Width and height [in]. 3.35 is laid out for a journal's column.",
)
@click.option("--title", help="Replaces the title; '' gives none.")
@click.option("--dpi", type=click.IntRange(20, 1200), default=200, show_default=True, help="Dots per inch.")
def command(
    source: tuple[str, ...],
    output: Path | None,
    kind: str | None,
    names: tuple[str, ...],
    memberships: str | None,
    environment: tuple[str, ...],
    dpi: int,
    **options: Any,
) -> None:
    """Draw a store, saved classes, radar files or memberships.

    SOURCE is a store from `icefuzz classify`; classes or summaries saved as netCDF or zarr, such as the daily
    files of `icefuzz export`; radar files, which are classified as far as the figure needs; or memberships: a
    preset's name, a TOML file or grids from `icefuzz compile`. Folders and quoted patterns will do.

    \b
    Examples:
      icefuzz plot habits.zarr -o habits.png
      icefuzz plot habits.zarr -k shares --start 2021-01-26 --stop 2021-01-27
      icefuzz plot habits.zarr -k occurrence -o occurrence.pdf
      icefuzz plot day.nc -k time-height --figsize 3.35 -o column.pdf
      icefuzz plot radar/ -v zdr --band W --time 18:00
      icefuzz plot radar/ -k explain --time 18:00 --range 4000
      icefuzz plot setup3 -o memberships.png
    """
    options = {name: value for name, value in options.items() if value is not None}
    results = None if source[0] in fuzzy.PRESETS else open_results(source)
    origin = "results" if results else "memberships" if _are_memberships(source) else "radar"
    kind = kind or _default_kind(origin, names, options)
    output = _checked_output(output or Path(f"{kind}.png"))
    if origin != "radar" and (environment or (memberships and kind not in ("explain", "memberships"))):
        raise click.UsageError(
            "--environment and --memberships are for radar files, which are classified first."
        )
    if origin == "memberships":
        data: Any = _particles_or_grids(source[0], kind, options)
    elif kind == "overlap":
        raise click.UsageError("An overlap matrix is of memberships. Give a preset's name, such as setup3.")
    elif results:
        data, stored = results
        if kind == "memberships":
            data = max(datasets(data), key=lambda ds: ds.sizes.get("time", 1))
        if kind in ("explain", "memberships") and not memberships and stored is not None:
            options["memberships"] = stored
    else:
        data = _from_radar(source, environment, memberships, kind, names)
    if memberships and kind in ("explain", "memberships"):
        options.setdefault("memberships", memberships)
    function = getattr(plot, kind.replace("-", "_"))
    with offscreen():
        figure = function(data, **_arguments(function, kind, names, options)).figure
    output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(output, dpi=dpi)
    click.echo(f"Wrote {output}")


def _are_memberships(source: tuple[str, ...]) -> bool:
    path = Path(source[0]).expanduser()
    return len(source) == 1 and (
        source[0] in fuzzy.PRESETS or path.suffix.lower() == ".toml" or holds_memberships(path)
    )


def _default_kind(origin: str, names: tuple[str, ...], options: dict[str, Any]) -> str:
    if origin == "memberships":
        return "memberships"
    if not names:
        return "overview"
    return "spectrogram" if "time" in options else "time-height" if len(names) == 1 else "moments"


def _checked_output(output: Path) -> Path:
    from matplotlib.backend_bases import FigureCanvasBase

    if output.suffix.lower()[1:] not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{output} has no extension that a figure can be saved as. Use .png, .pdf or .svg.")
    return output.expanduser()


def _particles_or_grids(source: str, kind: str, options: dict[str, Any]) -> xr.Dataset:
    """Give the built-in particles if the memberships are of those, and otherwise the grids alone."""
    if kind not in _OF_MEMBERSHIPS:
        raise click.UsageError(f"Of memberships, --kind may be {' or '.join(_OF_MEMBERSHIPS)}, not {kind}.")
    grids, table = resolve(source), particles.builtin()
    if grids.attrs.get("particle_table") != table.attrs["table"]:
        if kind == "overlap":
            raise InputError(
                f"{source} is not of the built-in particles. Use icefuzz_xr.plot.overlap on yours."
            )
        return grids
    wanted = options.pop("elevation", 45)
    covered = grids["elevation"].values.ravel().tolist() if "elevation" in grids.variables else [wanted]
    elevation = min(covered, key=lambda value: abs(value - wanted))
    options["memberships"] = grids
    return particles.variables(table, elevation=elevation, averaging=grids.attrs["averaging"])


def _from_radar(
    source: tuple[str, ...],
    environment: tuple[str, ...],
    memberships: str | None,
    kind: str,
    names: tuple[str, ...],
) -> xr.Dataset:
    """Take the files, lazily, as far along the chain as the figure needs."""
    ds = open_radar(list(source))
    if environment:
        ds = with_environment(ds, open_environment(list(environment)))
    if kind in ("spectrogram", "spectrum") and (names[0] in ds if names else kind == "spectrum"):
        return ds
    ds = spectral.polarimetric(ds)
    if kind in ("explain", "memberships"):
        return ds
    return fuzzy.classify(
        ds,
        memberships or DEFAULT_PRESET,
        keep_inputs=True,
        confidence="confidence" in names,
        runner_up="runner_up" in names,
    )


def _arguments(function: Any, kind: str, names: tuple[str, ...], options: dict[str, Any]) -> dict[str, Any]:
    """Give the options under the function's names. One that it cannot use is an error."""
    parameters, arguments = inspect.signature(function).parameters, dict(options)
    one_profile = kind in ("spectrogram", "spectrum", "explain")
    unused = [name for name in options if name in (("start", "stop") if one_profile else ("time",))]
    if kind == "overview" and unused:
        arguments["at"], unused = arguments.pop("time"), []
    if not one_profile and {"start", "stop"} & set(options):
        arguments["time"] = slice(arguments.pop("start", None), arguments.pop("stop", None))
    if names:
        name = next((name for name in _NAMES if name in parameters), "variable")
        if name == "variable" and len(names) > 1:
            raise click.UsageError(f"--kind {kind} draws one --variable.")
        arguments[name] = names[0] if name == "variable" else names
    known = {*parameters, *(("vmin", "vmax") if kind in ("spectrogram", "time-height") else ())}
    if unused := unused or [name for name in arguments if name not in known]:
        raise click.UsageError(f"--{unused[0]} does not apply to --kind {kind}.")
    return arguments
