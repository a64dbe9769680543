"""How a run's options meet those of the store that it continues."""

from __future__ import annotations

import dataclasses
import datetime
import difflib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import InputError, StoreError
from ...fuzzy.memberships import membership_grids as grids_of
from ...fuzzy.memberships.preset import PRESETS
from ..store.ledger import Ledger
from ..store.zarr_format import MEMBERSHIPS, Json
from .settings import DEFAULTS, Settings, as_json, by_band, open_saved_grids

#: For each option that a store may be too old to record, the value with which its release in effect worked.
UNRECORDED: Json = {
    "pool": False,
    "runner_up": False,
    "confidence": False,
    "elevation": None,
    "zdr_offset": 0.0,
    "phase_offset": 0.0,
    "remove_ghosts": False,
    "interpolation": "linear",
    "reader": False,
}

#: The digests of the presets in release 0.1.0, for a store that has lost its copy of the grids.
_RELEASED_PRESETS = {
    "setup1": "fc0ca07c14965e7d",
    "setup2": "6aab3d2ce3cd5fe5",
    "setup3": "6bfee5b58f830c08",
    "smooth": "60eaf4ff33c07ab0",
}

#: Of these a store records only a digest, or whether there was one. It notes the paths, if they were paths.
_SOURCES = ("environment", "ice_mask", "calibration", "reader")


@dataclasses.dataclass(frozen=True)
class Choice:
    """The options in force.

    Attributes
    ----------
    options
        All of them, with ``environment_options``.
    inherited
        Those that came from the store, and differ from a new store's.
    notes
        What the store needs besides its record to give them to a later run.
    """

    options: Json
    settings: Settings
    grids: xr.Dataset
    inherited: Json
    notes: Json


def choose(given: Json, path: Path, ledger: Ledger | None) -> Choice:
    """Complete the given options from the store, or from the defaults. Refuse to mix results."""
    for name in given.keys() - {*DEFAULTS, "environment_options"}:
        choices = difflib.get_close_matches(name, DEFAULTS, n=1) or DEFAULTS
        raise InputError(f"There is no option {name!r}. Did you mean {', '.join(choices)}?")
    ledger = ledger if ledger is not None and ledger.is_bound else None
    taken = {} if ledger is None else _from_store(given, path, ledger)
    options = {**DEFAULTS, "environment_options": {}, **given, **taken}
    if ledger is not None:  # First, since the store's other options may make no sense for other grids.
        options["memberships"] = _memberships(given.get("memberships"), path, ledger)
    grids = grids_of.resolve(options["memberships"])
    settings = Settings.build(options, grids)
    if ledger is not None:
        _check(path, _recorded(ledger, options), settings.record)
    notes = {name: _paths(options[name]) for name in _SOURCES}
    notes |= {name: _plain(options[name]) for name in ("frequency", "environment_options")}
    inherited = {name: taken[name] for name in options if name in taken and taken[name] != DEFAULTS.get(name)}
    return Choice(options, settings, grids, inherited, {"given": notes})


def _recorded(ledger: Ledger, options: Json) -> Json:
    """Give every option of a store. Grids from before pooling do not pool, whatever is asked."""
    return {**DEFAULTS, **UNRECORDED, "pool": bool(options.get("pool", True)), **ledger.options}


def _from_store(given: Json, path: Path, ledger: Ledger) -> Json:
    recorded, noted = _recorded(ledger, given), ledger.notes.get("given", {})
    if unknown := sorted(recorded.keys() - DEFAULTS.keys()):
        raise StoreError(
            f"{path} was made with the option {unknown[0]}, which this release lacks. Upgrade it."
        )
    taken = {name: value for name, value in recorded.items() if name not in (*given, *_SOURCES)}
    for name in _SOURCES:
        if recorded[name] and name not in given:
            if not noted.get(name):
                raise StoreError(
                    f"{path} was made with other options: with {name}, which it cannot keep and this run "
                    f"lacks. Give {name} again, or name a new store."
                )
            taken[name] = noted[name]
    if "frequency" in taken:
        taken["frequency"] = noted.get("frequency")
    own = given.get("environment_options", {})
    if noted.get("environment_options", {}).keys() - own.keys():
        taken["environment_options"] = {**noted["environment_options"], **own}
    if "memberships" in taken:
        taken["memberships"] = ledger.attrs["memberships"]
    return taken


def _memberships(given: Any, path: Path, ledger: Ledger) -> Any:
    """Give the store's memberships: as they were given or named, or else as the path of its own copy."""
    name, recorded = ledger.attrs["memberships"], ledger.options["memberships"]
    asked = name if given is None and name in PRESETS else given
    grids = None if asked is None else grids_of.resolve(asked)
    if grids is not None and grids_of.fingerprint(grids) == recorded:
        return asked
    now = name if grids is None else grids.attrs.get("preset", "custom")
    if now != name:
        raise _clash(path, [f"memberships={name!r} (now {now!r})"])
    try:
        saved = open_saved_grids(path / MEMBERSHIPS, recorded)
    except StoreError:
        if isinstance(asked, str) and _RELEASED_PRESETS.get(asked) == recorded:
            return asked
        raise
    if given is not None and grids is not None and not _differ_by_rounding(grids, saved):
        raise _clash(path, [f"memberships={name!r} (now other grids of that name)"])
    return str(path / MEMBERSHIPS)


def _differ_by_rounding(grids: xr.Dataset, saved: xr.Dataset) -> bool:
    """A preset is compiled where it is used, so its last digits depend on the machine and the release."""
    same = {}
    for name, variable in grids.variables.items():
        other = saved.variables.get(name)
        if other is not None and variable.shape == other.shape and variable.dtype.kind in "fiu":
            if not np.allclose(variable, other, rtol=1e-5, atol=1e-4):
                return False
            same[name] = variable.to_base_variable().copy(data=other.values)
    return grids_of.fingerprint(grids.assign(same)) == grids_of.fingerprint(saved)


def _check(path: Path, stored: Json, now: Json) -> None:
    names = [name for name in now if by_band(name, stored[name]) != by_band(name, now[name])]
    names = [name for name in names if name != "memberships"]
    if names:
        raise _clash(path, [_difference(name, stored[name], now[name]) for name in names])


def _difference(name: str, stored: Any, now: Any) -> str:
    if name in _SOURCES:
        return f"another {name}" if stored and now else f"{name}=None (now given)" if now else f"a {name}"
    return f"{name}={stored!r} (now {now!r})"


def _clash(path: Path, differences: list[str]) -> StoreError:
    return StoreError(
        f"{path} was made with other options: {', '.join(differences)}. "
        "Leave them out to continue with the store's, or name a new store."
    )


def _paths(source: Any) -> list[str] | None:
    """Give paths or patterns as they can be found from another folder, or None for anything else."""
    many = list(source) if isinstance(source, list | tuple) else [source]
    if all(isinstance(one, str | os.PathLike) for one in many):
        return [str(Path(one).expanduser().absolute()) for one in many]
    return None


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    is_duration = isinstance(value, datetime.timedelta | np.timedelta64)
    return str(pd.Timedelta(value)) if is_duration else as_json(value)
