"""Start the explorer, in a notebook or as a server. HoloViews and Panel are imported only here and then."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..errors import IceFuzzError
from ..fuzzy.memberships.membership_grids import Memberships
from ..plot.selection import Data
from .record import Record

if TYPE_CHECKING:
    from .page import Explorer

#: Only this machine can reach the server, which asks for no password.
ADDRESS = "127.0.0.1"


class MissingExtraError(IceFuzzError, ImportError):
    """The explorer's libraries are not installed."""


def explore(ds: Data, memberships: Memberships | None = None) -> Explorer:
    """Show classes in time and height. Click a time for its spectrogram, and a bin for why it got its class.

    Only what is shown is read, so an archive of years opens as fast as a day.

    Parameters
    ----------
    ds
        Classes, their summary, or an archive with all its chirp programs. A bin's variables and its
        explanation need ``classify(keep_inputs=True)``, or a store with ``content="polarimetric"``.
    memberships
        Those that ``ds`` was classified with, if they are your own.

    Returns
    -------
    panel.viewable.Viewer
        JupyterLab shows it as the value of a cell. From a script, ``.show()`` serves it on 127.0.0.1.

    Examples
    --------
    >>> from icefuzz_xr import simulate
    >>> pol = simulate.spectra(radar=simulate.TINY, n_profiles=4).spectral.polarimetric()
    >>> explore(pol.fuzzy.classify(keep_inputs=True))  # doctest: +SKIP
    """
    require_extra()
    from .page import Explorer

    record = Record(ds, memberships)
    if _in_notebook():
        import holoviews
        import panel

        # Scripts and styles go into the cell's output, so that a notebook needs no network.
        panel.config.inline = True  # type: ignore[misc]
        holoviews.extension("bokeh", inline=True, logo=False)
    return Explorer(record)


def require_extra() -> None:
    """Say in one line how to get the explorer's libraries, if they are absent."""
    if not all(importlib.util.find_spec(name) for name in ("holoviews", "panel")):
        raise MissingExtraError(
            "The explorer needs HoloViews and Panel: run pip install '.[explore]' in icefuzz_xr's folder."
        )


def serve(record: Record, port: int, browser: bool, announce: Callable[[str], Any] = print) -> None:
    """Serve an explorer to each visitor on 127.0.0.1, with its scripts, until Ctrl-C."""
    require_extra()
    import webbrowser

    from panel.io.server import get_server
    from tornado.netutil import bind_sockets

    from .page import Explorer

    Explorer(record)  # What cannot be shown at all is an error here, and not in the browser.
    # Bokeh must know the port before it starts, to accept its own page's connection and no other.
    for probe in bind_sockets(port, ADDRESS):
        port = probe.getsockname()[1]
        probe.close()
    origins = [f"{host}:{port}" for host in (ADDRESS, "localhost")]
    server = get_server(
        lambda: Explorer(record), port, ADDRESS, origins, title="icefuzz explore", location=False
    )
    server.start()
    announce(f"Exploring at http://{origins[0]}/ (Ctrl-C stops)")
    if browser:
        server.io_loop.add_callback(webbrowser.open, f"http://{origins[0]}/")
    try:
        server.io_loop.start()
    except KeyboardInterrupt:
        server.stop()


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")
