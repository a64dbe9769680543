"""``icefuzz upgrade``: a store into the current format."""

from __future__ import annotations

import click

from ..archive import upgrade_archive
from ..archive.store.zarr_format import FORMAT_VERSION


@click.command("upgrade")
@click.argument("store")
@click.option("--progress/--no-progress", default=True, help="Show a progress bar.")
def command(store: str, progress: bool) -> None:
    """Convert a store to the current format.

    That format has checksums and far fewer files, and release 0.1.0 cannot read it. Every value stays as it
    is. No radar files are needed, but room for a second copy of STORE. After an interruption, run it again.

    \b
    Examples:
      icefuzz upgrade habits.zarr
    """
    changed = upgrade_archive(store, progress=progress)
    click.echo(f"{store} {'is now' if changed else 'was already'} in format {FORMAT_VERSION}.")
