"""Time what a user waits for before any work is done: ``python benchmarks/startup.py``.

Each figure is the wall time of a new process. The first demo starts with empty caches.
"""

from __future__ import annotations

import functools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from timing import median_seconds


def run(scratch: Path) -> dict[str, Any]:
    """Give the seconds that imports, the demo and ``icefuzz classify`` on the demo's files take."""
    caches = {"NUMBA_CACHE_DIR": str(scratch / "numba"), "XDG_CACHE_HOME": str(scratch / "cache")}

    def python(*arguments: str) -> None:
        subprocess.run(
            [sys.executable, *arguments],
            cwd=scratch,
            env=os.environ | caches,
            check=True,
            capture_output=True,
        )

    def classify() -> None:
        python(
            "-m",
            "icefuzz_xr",
            "classify",
            "first/radar",
            "-o",
            f"{tempfile.mkdtemp(dir=scratch)}/habits.zarr",
        )

    demos = {
        f"{name} demo": functools.partial(python, "-m", "icefuzz_xr", "demo", "-o", name)
        for name in ("first", "second")
    }
    imports = {name: functools.partial(python, "-c", f"import {name}") for name in ("xarray", "icefuzz_xr")}
    seconds = median_seconds(demos, 1, warm_up=False) | median_seconds(imports, 9)
    seconds |= median_seconds({"classify": classify}, 3)
    return {"seconds": seconds, "import_over_xarray": seconds["icefuzz_xr"] / seconds["xarray"]}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(run(Path(folder)), indent=2))
