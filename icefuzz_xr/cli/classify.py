"""``icefuzz classify``: radar files to a zarr store, on a dask cluster."""

from __future__ import annotations

import contextlib
import dataclasses
import gc
import logging
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import click

from ..archive import process_archive
from ..archive.run.settings import CONTENTS
from ..environment.sources.source_options import Options as EnvironmentOptions
from ..errors import IceFuzzWarning, InputError
from ..io.catalog import find_files
from ..io.reader_options import V_SPECTRUM
from ..spectral.options import Options

#: Exit status of a run that finished, but skipped files. click uses 1 for errors and 2 for wrong usage.
SKIPPED_FILES = 3

_LOOPBACK = "127.0.0.1"

# By default dask makes glibc hand every freed array back to the system, which nearly doubles an hour's time.
_ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": 2**28, "MALLOC_MMAP_THRESHOLD_": 2**25}

# A terminal sends it to the workers too, and each would print a traceback. The client stops them.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"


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


def _spectral(flag: str, help: str, kind: Any = float) -> Callable[[Any], Any]:
    """Offer a field of ``Options``, with its default."""
    default = getattr(Options, flag.split("/")[0].removeprefix("--").replace("-", "_"))
    typed = {} if "/" in flag else {"type": kind}
    return click.option(flag, default=default, show_default=True, help=help, **typed)  # type: ignore[arg-type]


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
@click.option(
    "--content",
    type=click.Choice(list(CONTENTS)),
    default="classes",
    show_default=True,
    help="The (time, range) summary alone, each bin's class too, or its polarimetric variables as well.",
)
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
    default="setup3",
    show_default=True,
    help="A preset's name or TOML file, or grids from `icefuzz compile`.",
)
@click.option(
    "--screen/--no-screen", default=True, help="Leave out-of-scope gates unclassified.  [default: screen]"
)
@click.option(
    "--exclude", metavar="TERM", multiple=True, help="Leave out a term, variable or band. Repeatable."
)
@_keyed("--weight", "weights", kind=_Numbers("term=weight", bare=False), help="Weight of a term. Repeatable.")
@click.option("--min-q", default=0.0, show_default=True, help="Bins with a lower Q are unclassified.")
@click.option("--elevation-tolerance", default=2.5, show_default=True, help="From the memberships' [degree].")
@_spectral("--dsr-offset", "Subtracted from DSR [dB].")
@_spectral("--snr-min", "Bins below this SNR are masked [dB].")
@_spectral("--require-both-bands/--no-require-both-bands", "Keep only bins that both bands see.")
@_spectral("--dealias/--no-dealias", "Unfold the spectra.")
@_spectral("--max-velocity", "Greatest speed that dealiasing considers [m/s].")
@_spectral("--gate-shift", "Gates by which each fold moves an echo.", click.IntRange(-1, 1))
@_spectral("--interpolation", "How W gets onto Ka's bins.", click.Choice(["linear", "average"]))
@_spectral("--gases/--no-gases", "Correct DSR for attenuation by gases.")
@_spectral("--pressure", "How to get pressure aloft.", click.Choice(["hydrostatic", "lapse_rate"]))
@_spectral("--liquid-height", "Correct DSR above this height [m] for the LWP.")
@_spectral("--rain-rate-max", "A greater rain rate is precipitation [mm/h].")
@_spectral("--ground-height", "An echo below this height [m] reaches the ground.")
@_spectral("--precipitation-dbz", "From this reflectivity [dBZ], such an echo is precipitation.")
@_spectral("--lwp-max", "A greater LWP is flagged [g/m2].")
@_keyed("--phase-sign", kind=_Numbers("[band=]sign", int), help="-1 reverses the phase. Repeatable.")
@_keyed("--frequency", kind=_Numbers("[pattern=]ghz"), help="Of files that state none. Repeatable.")
@click.option("--max-time-offset", type=float, help="Between paired profiles [s].  [default: 0.55 intervals]")
@click.option("--software-version", type=float, help="Of the radar, in place of what the files state.")
@click.option("--v-spectrum", type=click.Choice(V_SPECTRUM), help="What VSpec holds in RPG's netCDF.")
@click.option("--max-gap", metavar="DURATION", help="Longest gap in the environment to bridge, such as 2h.")
@click.option("--sounding-window", metavar="DURATION", help="For how long a sounding holds.  [default: 1h]")
@click.option("--utc-offset", type=float, help="Hours that the environment's local time is ahead of UTC.")
@click.option("--altitude", type=float, help="Of the radar [m], for heights above sea level.")
@click.option("--heights-above", type=click.Choice(["ground", "sea"]), help="Where a table does not say.")
@click.option("--dayfirst/--monthfirst", default=None, help="For dates in a table that could be either.")
@click.option("--decimal", type=click.Choice([".", ","]), help="For numbers in a table that could be either.")
def command(
    radar: tuple[str, ...],
    store: str,
    workers: int | None,
    scheduler: str | None,
    dashboard: str | None,
    **options: Any,
) -> None:
    """Classify radar files into a zarr store.

    RADAR is files, folders or quoted patterns. Run the same command again to continue after an interruption
    or to add new files. The exit status is 0 if all went well, 3 if files were skipped, and 1 on an error.

    \b
    Examples:
      icefuzz classify radar/ -o habits.zarr
      icefuzz classify radar/2021 -o habits.zarr --environment hatpro/ --workers 8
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
    cluster = _join(scheduler) if scheduler else local_cluster(workers or _enough_workers(radar), dashboard)
    with cluster as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Skipped .* which the report lists", IceFuzzWarning)
        report = process_archive(radar, store, client=client, **options)
    click.echo(report)
    if not report.ok:
        raise SystemExit(SKIPPED_FILES)


@contextlib.contextmanager
def _join(address: str) -> Iterator[Any]:
    from distributed import Client

    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise InputError(f"No dask scheduler answers at {address} ({error}). Check the address.") from error
    with client:
        yield client


def _enough_workers(radar: tuple[str, ...]) -> int:
    """Give one worker a core, but none that would find no pair of files."""
    from dask.system import CPU_COUNT

    return min(int(CPU_COUNT), (len(find_files(radar)) + 1) // 2)


@contextlib.contextmanager
def local_cluster(workers: int, dashboard: str | None = None) -> Iterator[Any]:
    """Give the client of single-threaded worker processes that listen on this machine alone."""
    import dask
    from distributed import Client, LocalCluster
    from distributed.system import MEMORY_LIMIT

    with (
        dask.config.set({f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in _ALLOCATOR.items()}),
        LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            memory_limit=MEMORY_LIMIT // workers,
            host=_LOOPBACK,
            dashboard_address=dashboard or f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            preload=[_IGNORE_CTRL_C],
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster) as client,
    ):
        cluster.scale(workers)  # This does not wait, so the workers start while the run is planned.
        yield client
        client.run(gc.freeze)  # Spares each worker a last collection, which takes most of a second.
