"""What a store holds, told from its ledger alone."""

from __future__ import annotations

import hashlib
import json
from pathlib import Path
from typing import Any

import pandas as pd

from . import zarr_format
from .ledger import Ledger


def is_archive(path: Path) -> bool:
    """Tell whether a folder is a store of ``process_archive``, sound or damaged."""
    return Ledger.location(path).exists()


def inventory(store: Any) -> pd.DataFrame:
    """List each stretch of profiles, usually an hour, that was made at once."""
    path = Path(store).expanduser().resolve()
    release = zarr_format.read_root(path)["icefuzz_xr_version"]
    rows = [
        (
            part.program,
            pd.Timestamp(entry.start, unit="ms"),
            pd.Timestamp(entry.stop, unit="ms"),
            part.stop - part.first,
            release,
            hashlib.sha256(json.dumps([entry.key, entry.segments]).encode()).hexdigest()[:16],
        )
        for entry in Ledger(path).entries.values()
        for part in entry.segments
    ]
    columns = ["program", "start", "stop", "n_profiles", "release", "revision"]
    return pd.DataFrame(rows, columns=columns).sort_values(["start", "program"], ignore_index=True)


def describe_store(store: Any) -> str:
    """Sum up a store in a few lines."""
    attrs = zarr_format.read_root(Path(store).expanduser().resolve())
    lines = [f"{store}: an archive in format {attrs['format_version']}, memberships {attrs['memberships']}"]
    for program, own in inventory(store).groupby("program", sort=False):
        lines.append(f"  {program}: {own.n_profiles.sum()} profiles, {own.start.min()} to {own.stop.max()}")
    return "\n".join(lines)
