"""``icefuzz classify``: radar files to a zarr store, on a dask cluster."""

from __future__ import annotations

import contextlib
import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import click

from ..archive import process_archive
from ..archive.run.cluster import join, local_cluster
from ..archive.run.process import ReportedWarning, store_path
from ..archive.run.settings import CONTENTS, DEFAULTS
from ..environment.sources.source_options import Options as EnvironmentOptions
from ..io.catalog import find_files
from ..io.reader_options import V_SPECTRUM

#: Exit status of a run that finished, but skipped files or left damage. click uses 1 and 2.
SKIPPED_FILES = 3


class _Numbers(click.ParamType):
    """``KEY=NUMBER``, or where ``bare`` is set also a number alone."""

    def __init__(self, name: str, kind: type = float, *, bare: bool = True) -> None:
        self.name, self._kind, self._bare = name, kind, bare

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[str, Any]:
        key, _, number = value.rpartition("=")
        with contextlib.suppress(ValueError):
            if key or self._bare:
                return key, self._kind(number)
        self.fail(f"{value!r} is not of the form {self.name.upper()}.", param, ctx)


def _collect(ctx: click.Context, param: click.Parameter, pairs: tuple[tuple[str, Any], ...]) -> Any:
    values = dict(pairs)
    if "" in values and len(pairs) > 1:
        raise click.BadParameter("give one number for all, or a name with each.", ctx, param)
    return values.get("", values or None)


def _keyed(*names: str, kind: _Numbers, help: str) -> Callable[[Any], Any]:
    return click.option(*names, type=kind, multiple=True, callback=_collect, help=help)


def _number_or_plateau(text: str) -> float | str:
    try:
        return text if text == "plateau" else float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a number nor 'plateau'.") from None


def _option(flag: str, help: str, kind: Any = float, name: str = "", **more: Any) -> Callable[[Any], Any]:
    """Offer an option with no default of its own, since a store's value comes first."""
    on, _, off = flag.partition("/")
    name = name or on.removeprefix("--").replace("-", "_")
    default = (on if DEFAULTS[name] else off).removeprefix("--") if off else DEFAULTS[name]
    shown = "" if default is None else f"  [default: {default}]"
    return click.option(flag, name, default=None, type=None if off else kind, help=help + shown, **more)


@click.command("classify")
@click.argument("radar", nargs=-1, required=True)
@click.option(
    "-o", "--output", "store", metavar="STORE", required=True, help="Zarr store to make or continue."
)
@click.option(
    "-e",
    "--environment",
    metavar="PATH",
    multiple=True,
    help="Radiometer, model or sounding files: a file, folder or quoted pattern. Repeat for more.",
)
@click.option("--ice-mask", metavar="PATH", multiple=True, help="Cloudnet classification files. Repeatable.")
@click.option(
    "--calibration", metavar="PATH", multiple=True, help="Offsets from `icefuzz calibrate`, or a table."
)
@click.option("--start", metavar="TIME", help="Leave out what is earlier, such as 2021-01-26T18:00 (UTC).")
@click.option("--stop", metavar="TIME", help="Leave out what is later. A date alone takes in its whole day.")
@click.option("--redo", metavar="START/STOP", help="Make the hours that reach into this period again.")
@_option(
    "--content",
    "The (time, range) summary alone, each bin's class too, or its polarimetric variables as well.",
    click.Choice(list(CONTENTS)),
)
@_option("--confidence/--no-confidence", "Store each bin's confidence.")
@_option("--runner-up/--no-runner-up", "Store each bin's second best class.")
@click.option("--workers", type=click.IntRange(1), help="Local worker processes.  [default: one per core]")
@click.option("--scheduler", metavar="ADDRESS", help="Join this dask scheduler instead.")
@click.option(
    "--dashboard", metavar="HOST:PORT", help="Of the local cluster.  [default: a free port on 127.0.0.1]"
)
@click.option(
    "--progress/--no-progress", default=True, help="Show the dashboard's address and a progress bar."
)
@click.option(
    "-m",
    "--memberships",
    metavar="NAME|PATH",
    help="A preset's name or TOML file, or grids from `icefuzz compile`.  "
    f"[default: {DEFAULTS['memberships']}]",
)
@_option("--screen/--no-screen", "Leave out-of-scope gates unclassified.")
@_option("--pool/--no-pool", "Pool neighbouring bins, if the memberships are made for that.")
@click.option(
    "--exclude", metavar="TERM", multiple=True, help="Leave out a term, variable or band. Repeatable."
)
@_keyed("--weight", "weights", kind=_Numbers("term=weight", bare=False), help="Weight of a term. Repeatable.")
@_option("--min-q", "Bins with a lower Q are unclassified.")
@_option("--elevation-tolerance", "From the memberships' [degree].")
@_keyed("--zdr-offset", kind=_Numbers("[band=]db"), help="Subtracted from ZDR. Repeatable.")
@_keyed("--phase-offset", kind=_Numbers("[band=]degrees"), help="Subtracted from the phase. Repeatable.")
@_option(
    "--dsr-offset",
    "Subtracted from DSR. 'plateau' finds it in each profile.",
    _number_or_plateau,
    metavar="DB|plateau",
)
@_option("--snr-min", "Bins below this SNR are masked [dB].")
@_option("--require-both-bands/--no-require-both-bands", "Keep only bins that both bands see.")
@_option("--dealias/--no-dealias", "Unfold the spectra.")
@_option("--max-velocity", "Greatest speed that dealiasing considers [m/s].")
@_option(
    "--gate-shift",
    "Gates by which each fold moves an echo.  [default: -1 for RPG files without anti-aliasing, else 0]",
    click.IntRange(-1, 1),
)
@_option("--remove-ghosts/--keep-ghosts", "Take out speckles, and ghost echoes in W's first chirp.")
@_option("--interpolation", "How W gets onto Ka's bins.", click.Choice(["linear", "average"]))
@_option("--gases/--no-gases", "Correct DSR for attenuation by gases.")
@_option("--pressure", "How to get pressure aloft.", click.Choice(["hydrostatic", "lapse_rate"]))
@_option("--liquid-height", "Correct DSR above this height [m] for the LWP.")
@_option("--rain-rate-max", "A greater rain rate is precipitation [mm/h].")
@_option("--ground-height", "An echo below this height [m] reaches the ground.")
@_option("--precipitation-dbz", "From this reflectivity [dBZ], such an echo is precipitation.")
@_option("--lwp-max", "A greater LWP is flagged [g/m2].")
@_keyed("--phase-sign", kind=_Numbers("[band=]sign", int), help="-1 reverses the phase. Repeatable.")
@_keyed("--frequency", kind=_Numbers("[pattern=]ghz"), help="Of files that state none. Repeatable.")
@_option("--elevation", "Of profiles that state none [degree].")
@click.option("--max-time-offset", type=float, help="Between paired profiles [s].  [default: 0.55 intervals]")
@click.option("--software-version", type=float, help="Of the radar, in place of what the files state.")
@click.option("--v-spectrum", type=click.Choice(V_SPECTRUM), help="What VSpec holds in RPG's netCDF.")
@click.option("--max-gap", metavar="DURATION", help="Longest gap in the environment to bridge, such as 2h.")
@click.option("--sounding-window", metavar="DURATION", help="For how long a sounding holds.  [default: 1h]")
@click.option("--utc-offset", type=float, help="Hours that the environment's local time is ahead of UTC.")
@click.option("--altitude", type=float, help="Of the radar [m], for heights above sea level.")
@click.option(
    "--latitude", type=float, help="To pick a model's column [degrees north].  [default: the radar's]"
)
@click.option("--longitude", type=float, help="Likewise [degrees east].")
@click.option("--heights-above", type=click.Choice(["ground", "sea"]), help="Where a table does not say.")
@click.option("--dayfirst/--monthfirst", default=None, help="For dates in a table that could be either.")
@click.option("--decimal", type=click.Choice([".", ","]), help="For numbers in a table that could be either.")
def command(
    radar: tuple[str, ...],
    store: str,
    workers: int | None,
    scheduler: str | None,
    dashboard: str | None,
    start: str | None,
    stop: str | None,
    **options: Any,
) -> None:
    """Classify radar files into a zarr store.

    RADAR is files, folders or quoted patterns. Run the same command again to continue after an interruption
    or to add new files. The defaults are those of a new store: an existing one gives each option that is left
    out. The exit status is 0 if all went well, 3 if files were skipped or damage is left, and 1 on an error.

    \b
    Examples:
      icefuzz classify radar/ -o habits.zarr
      icefuzz classify radar/2021 -o habits.zarr --environment hatpro/ --workers 8
      icefuzz classify radar/ -o habits.zarr --start 2021-01-26 --stop 2021-01-27
      icefuzz classify radar/ -o habits.zarr --redo 2021-01-26T18:00/2021-01-26T21:00
      icefuzz classify radar/ -o smooth.zarr --memberships smooth --content summary
      icefuzz classify radar/ -o habits.zarr --scheduler tcp://127.0.0.1:8786
    """
    if scheduler and (workers or dashboard):
        raise click.UsageError(
            "--workers and --dashboard are for a local cluster; leave them out with --scheduler."
        )
    options = {name: value for name, value in options.items() if value is not None and value != ()}
    reading = [field.name for field in dataclasses.fields(EnvironmentOptions) if field.name in options]
    options["environment_options"] = {name: options.pop(name) for name in reading}
    options["time"] = slice(start, stop) if start or stop else None
    store_path(store)  # Refuses a slip before any worker is started.
    try:
        cluster = (
            join(scheduler) if scheduler else local_cluster(workers or _enough_workers(radar), dashboard)
        )
        with cluster as client, warnings.catch_warnings(action="ignore", category=ReportedWarning):
            report = process_archive(radar, store, client=client, **options)
    except KeyboardInterrupt:
        click.echo("\nStopped. Finished work is kept: run the same command again to continue.", err=True)
        raise SystemExit(1) from None
    # With a progress bar, the store's options were named at the start.
    click.echo(dataclasses.replace(report, inherited={}) if options["progress"] else report)
    if not report.ok:
        raise SystemExit(SKIPPED_FILES)


def _enough_workers(radar: tuple[str, ...]) -> int:
    """Give one worker a core, but none that would find no pair of files."""
    from dask.system import CPU_COUNT

    return min(int(CPU_COUNT), (len(find_files(radar)) + 1) // 2)
