"""What a run shows on standard error while it works."""

from __future__ import annotations

import sys
from typing import Any


def say(line: str) -> None:
    """Show a line at once."""
    print(line, file=sys.stderr, flush=True)


def dashboard(client: Any) -> None:
    """Show the address of a client's dashboard, if its scheduler has loaded one: that takes bokeh."""
    if client is None or not client.dashboard_link:
        return
    try:
        loaded = client.run_on_scheduler(lambda: "distributed.dashboard.scheduler" in sys.modules)
    except Exception:  # A scheduler may refuse to run code, and the run does not depend on it.
        return
    if loaded:
        say(f"Dashboard: {client.dashboard_link}")


def bar(total: int, *, shown: bool) -> Any:
    """Give a progress bar over bytes. A log file gets a line now and then; a terminal, a smooth bar."""
    from tqdm import tqdm

    interval = 0.2 if sys.stderr is not None and sys.stderr.isatty() else 10
    return tqdm(
        total=total, unit="B", unit_scale=True, mininterval=interval, smoothing=0.05, disable=not shown
    )
