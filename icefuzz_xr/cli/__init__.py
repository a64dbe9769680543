"""The ``icefuzz`` command. Each subcommand is ``command`` in the module of its name."""

from __future__ import annotations

import importlib
import warnings
from typing import Any

import click

from ..errors import IceFuzzError
from ..version import __version__

_COMMANDS = (
    "demo",
    "info",
    "check",
    "classify",
    "plot",
    "explore",
    "export",
    "verify",
    "upgrade",
    "calibrate",
    "compile",
    "evaluate",
)


class _Commands(click.Group):
    """Imports only the subcommand that runs, and reports a user's error without a traceback."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return importlib.import_module(f"{__name__}.{cmd_name}").command if cmd_name in _COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # click ends quietly when the reader of a pipe has gone.
            except (IceFuzzError, OSError) as error:
                raise click.ClickException(str(error)) from error


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="icefuzz")
def main() -> None:
    """Classify the ice in each Doppler bin of a 35/94 GHz polarimetric cloud radar.

    \b
    Examples:
      icefuzz demo
      icefuzz info radar/
      icefuzz check radar/
      icefuzz classify radar/ -o habits.zarr --environment hatpro/
      icefuzz plot habits.zarr -o habits.png
    """
