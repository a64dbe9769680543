"""``icefuzz verify``: every file of a store against its ledger."""

from __future__ import annotations

import click

from ..archive import verify_archive


@click.command("verify")
@click.argument("store")
@click.option(
    "--drop", is_flag=True, help="Take damaged hours out of the store. Otherwise nothing is changed."
)
@click.option("--progress/--no-progress", default=True, help="Show a progress bar.")
def command(store: str, drop: bool, progress: bool) -> None:
    """Check all of a store, and name the damaged hours.

    STORE is a folder or a URL. The exit status is 0 if the store is sound, and 1 if it is not.

    \b
    Examples:
      icefuzz verify habits.zarr
      icefuzz verify habits.zarr --drop
    """
    verdict = verify_archive(store, drop=drop, progress=progress)
    click.echo(verdict)
    if not verdict.ok:
        raise SystemExit(1)
