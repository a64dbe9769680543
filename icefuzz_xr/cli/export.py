"""``icefuzz export``: from an archive to daily netCDF files, quicklooks and an index page."""

from __future__ import annotations

from pathlib import Path

import click

from ..products import export_archive


@click.command("export")
@click.argument("store")
@click.option(
    "-o", "--output", required=True, type=click.Path(path_type=Path), help="The folder to write to."
)
@click.option(
    "--average",
    metavar="DURATION",
    help="Write the summary over windows such as 5min, or a count of profiles.  [default: no averaging]",
)
@click.option("--start", metavar="DATE", help="The first day (UTC), such as 2021-01-26.")
@click.option("--stop", metavar="DATE", help="The last day.")
@click.option("--progress/--no-progress", default=True, help="Show a progress bar.")
def command(
    store: str, output: Path, average: str | None, start: str | None, stop: str | None, progress: bool
) -> None:
    """Write daily netCDF files and quicklooks, with a page to leaf through.

    STORE is an archive from `icefuzz classify`. Each UTC day and chirp program gets its own files. Run again,
    the command makes only the days that have changed.

    \b
    Examples:
      icefuzz export habits.zarr -o daily/
      icefuzz export habits.zarr -o daily/ --average 1min --start 2021-01-01 --stop 2021-01-31
    """
    window = int(average) if average and average.isdecimal() else average
    try:
        click.echo(export_archive(store, output, average=window, start=start, stop=stop, progress=progress))
    except KeyboardInterrupt:
        click.echo("\nStopped. The finished days are kept: run the same command again to continue.", err=True)
        raise SystemExit(130) from None
