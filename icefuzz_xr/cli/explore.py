"""``icefuzz explore``: a store or saved classes, to zoom into and click on in a browser."""

from __future__ import annotations

import click

from ..errors import InputError
from ..explore import launch
from ..explore.record import Record
from .saved_results import open_results


@click.command("explore")
@click.argument("source", nargs=-1, required=True)
@click.option(
    "-m",
    "--memberships",
    metavar="NAME|PATH",
    help="Those that saved classes were made with, if they are your own. A store holds its own.",
)
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="On 127.0.0.1.  [default: a free one]")
@click.option("--browser/--no-browser", default=True, show_default=True, help="Open the page.")
def command(source: tuple[str, ...], memberships: str | None, port: int, browser: bool) -> None:
    """Zoom into a store in a browser, and click on its profiles and bins.

    SOURCE is a store from `icefuzz classify`, or classes or a summary saved as netCDF or zarr. A bin's
    variables and why it got its class need `icefuzz classify --content polarimetric`. The page is served on
    127.0.0.1 only, and loads nothing from the network. This needs the extra `explore`.

    \b
    Examples:
      icefuzz explore habits.zarr
      icefuzz explore classes.nc --port 5006 --no-browser
    """
    launch.require_extra()
    if (results := open_results(source)) is None:
        raise InputError(
            f"{source[0]} is neither a store nor saved classes. Make a store of radar files with "
            "`icefuzz classify --content polarimetric`."
        )
    data, saved = results
    launch.serve(Record(data, memberships or saved), port, browser, click.echo)
