"""Membership grids: opened from a store or compiled for a preset's name, and checked."""

from __future__ import annotations

import functools
import hashlib
import json
import os
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from ...errors import InputError, StoreError
from .. import codes
from .compiler import FORMAT, FORMAT_VERSION, compile_memberships, compiled
from .fitted import Fitted
from .preset import PRESETS, ROLES, Pooling, Preset, PresetLike, open_preset, parse_pooling
from .preset_values import check_weight
from .samples import UNREADABLE, open_stored

#: Elevations [degree] at which a preset's name gives memberships.
ELEVATIONS = (30.0, 35.0, 40.0, 45.0, 50.0)

Memberships: TypeAlias = str | os.PathLike[str] | xr.Dataset

#: The fitted memberships that come with the package.
SHIPPED = Path(__file__).with_name("presets") / "robust.nc"

_COMPILING = threading.Lock()


def open_memberships(path: str | os.PathLike[str]) -> xr.Dataset:
    """Load and check grids that were saved with ``grids.to_zarr(path)`` or ``grids.to_netcdf(path)``.

    Raises
    ------
    StoreError
        If the path holds no memberships, or holds them in a newer format.
    """
    location = Path(path).expanduser()
    if not location.exists():
        raise StoreError(f"{path} does not exist. Write memberships there with 'icefuzz compile -o {path}'.")
    try:
        with open_stored(location) as stored:
            _check_format(stored, str(path))  # Before loading what may be a whole archive.
            grids = stored.load().drop_encoding()
    except UNREADABLE as error:
        raise StoreError(
            f"{path} cannot be read as memberships ({error}). Write them with 'icefuzz compile' or to_zarr."
        ) from error
    return _checked(grids, str(path))


def holds_memberships(path: Path) -> bool:
    """Tell whether a path holds saved memberships, of whatever version."""
    try:
        with open_stored(path) as stored:
            return stored.attrs.get("format") == FORMAT
    except UNREADABLE:
        return False


def variables_of(table: xr.Dataset, averaging: Any, degrees: Sequence[float] = ()) -> xr.Dataset:
    """Give a table's variables at these elevations, or else at those of ``ELEVATIONS`` that it covers."""
    from ... import particles

    held = table["elevation"].values
    covered = [elevation for elevation in ELEVATIONS if held.min() <= elevation <= held.max()]
    return particles.variables(table, elevation=list(degrees or covered or held), averaging=averaging)


def resolve(memberships: Memberships) -> xr.Dataset:
    """Give checked grids for grids, a store, or a preset's name or TOML file on the built-in particles."""
    if isinstance(memberships, xr.Dataset):
        _check_format(memberships, "The Dataset given as memberships")
        return _checked(memberships.compute() if memberships.chunks else memberships, "The memberships")
    if not isinstance(memberships, str | os.PathLike):
        raise InputError(
            f"memberships must be a preset's name, a path or grids, not {type(memberships).__name__}."
        )
    if memberships in PRESETS:
        with _COMPILING:
            return _named(str(memberships)).copy()
    if Path(memberships).suffix.lower() == ".toml":
        return _on_builtin(memberships)
    if not Path(memberships).expanduser().exists():
        raise InputError(
            f"{str(memberships)!r} is neither a preset ({', '.join(PRESETS)}) nor a path that exists."
        )
    return open_memberships(memberships)


def term_names(grids: xr.Dataset) -> list[str]:
    """Give the terms in the preset's order, which a zarr store does not keep by itself."""
    terms = [
        str(name)
        for name, grid in grids.variables.items()
        if f"{name}_x" in grid.dims or "role" in grid.attrs
    ]
    return sorted(terms, key=lambda name: (grids.variables[name].attrs.get("order", len(terms)), name))


def term_axes(grids: xr.Dataset, term: str) -> list[str]:
    """Give the names of a term's one or two axes."""
    return [axis for axis in (f"{term}_x", f"{term}_y") if axis in grids.variables[term].dims]


def term_inputs(grids: xr.Dataset, term: str) -> list[str]:
    """Give the inputs along a term's axes, such as ``["sldr_Ka", "zdr_Ka"]``."""
    return [str(grids.variables[axis].attrs["input"]) for axis in term_axes(grids, term)]


def needed_inputs(grids: xr.Dataset, terms: Iterable[str]) -> set[str]:
    """Give the inputs that these terms cannot do without: those whose axis has no ``stand_in``."""
    axes = (grids.variables[axis].attrs for term in terms for axis in term_axes(grids, term))
    return {str(axis["input"]) for axis in axes if "stand_in" not in axis}


def pooling(grids: xr.Dataset) -> Pooling | None:
    """Give the window over which the memberships want their inputs pooled, if they do."""
    return parse_pooling(json.loads(grids.attrs.get("pooling", "null")), "The memberships' 'pooling'")


def sharpness(grids: xr.Dataset, is_pooled: bool) -> float | None:
    """Give the log odds per unit of Q, for memberships that were fitted to have such."""
    stated = json.loads(grids.attrs.get("confidence", "{}"))
    return stated.get("pooled" if is_pooled else "unpooled")


def class_names(grids: xr.Dataset) -> list[str]:
    """Give the classes in the order of their codes."""
    return [str(name) for name in grids.variables["habit_class"].values]


def elevations(grids: xr.Dataset) -> tuple[float, ...]:
    """Give the elevations [degree] for which the grids hold; none if they do not say."""
    return tuple(map(float, np.ravel(grids.variables["elevation"]))) if "elevation" in grids.variables else ()


def fingerprint(grids: xr.Dataset) -> str:
    """Give a digest of everything in the grids that decides a class."""
    digest = hashlib.sha256(repr((class_names(grids), elevations(grids))).encode())
    for term in term_names(grids):
        grid = grids.variables[term]
        facts = (term, term_inputs(grids, term), grid.dims, grid.attrs["role"], float(grid.attrs["weight"]))
        digest.update(repr(facts).encode())
        for attrs in (grid.attrs, *(grids.variables[axis].attrs for axis in term_axes(grids, term))):
            digest.update(
                np.array([attrs[key] for key in ("no_ice", "stand_in") if key in attrs], float).data
            )
        for name in (term, *term_axes(grids, term)):
            digest.update(np.ascontiguousarray(grids.variables[name].values).data)
    if window := pooling(grids):
        digest.update(repr((window.range, window.velocity)).encode())
    return digest.hexdigest()[:16]


@functools.cache
def _named(name: str) -> xr.Dataset:
    grids = open_memberships(SHIPPED) if name == SHIPPED.stem else _on_builtin(name)
    for term in term_names(grids):
        grids[term].values.flags.writeable = False  # Every caller shares these arrays.
    return grids


def _on_builtin(source: PresetLike) -> xr.Dataset:
    from ... import particles

    preset = open_preset(source)
    if not preset.fitted:
        return compile_memberships(variables_of(particles.builtin(), preset.averaging), preset=preset)
    if (grids := from_shipped(preset)) is None:
        raise InputError(
            f"Preset {preset.name!r} changes what {SHIPPED.stem!r} was fitted with, so it needs a fit of its "
            f"own, which takes minutes. Run 'icefuzz compile --preset {source} -o mine.zarr', and pass that."
        )
    return grids


def from_shipped(preset: Preset, degrees: Sequence[float] = ()) -> xr.Dataset | None:
    """Compile a preset with the shipped grids as its fitted terms. Give None if it needs another fit."""
    from ... import particles

    original, shipped = open_preset(SHIPPED.stem), _named(SHIPPED.stem)

    def recipe(one: Preset) -> Any:
        return one.fit, {
            term.name: [(name, one.measurement(name)) for name in term.inputs] for term in one.fitted
        }

    if recipe(preset) != recipe(original) or not set(degrees) <= set(elevations(shipped)):
        return None
    shipped = shipped.sel(elevation=list(degrees or elevations(shipped)))
    grids = {
        term.name: (
            [shipped[axis].values for axis in term_axes(shipped, term.name)],
            shipped[term.name].values,
        )
        for term in preset.fitted
    }
    variables = particles.variables(
        particles.builtin(), elevation=list(elevations(shipped)), wobble=0, averaging="covariance"
    )
    return compiled(variables, preset, Fitted(grids, json.loads(shipped.attrs["confidence"])))


def _check_format(grids: xr.Dataset, where: str) -> None:
    if grids.attrs.get("format") != FORMAT:
        raise StoreError(
            f"{where} holds no memberships. Make them with compile_memberships or 'icefuzz compile'."
        )
    if grids.attrs.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise StoreError(
            f"{where} has format_version {grids.attrs.get('format_version')!r}, but this release reads "
            f"up to {FORMAT_VERSION}. Upgrade icefuzz_xr, or compile the memberships again."
        )


def _checked(grids: xr.Dataset, where: str) -> xr.Dataset:
    """Refuse what editing or damage can do to grids, before compiled code indexes them."""
    if "habit_class" not in grids.indexes or not term_names(grids):
        raise InputError(f"{where}: no 'habit_class' dimension or no term is left. Compile them again.")
    codes.check_classes(class_names(grids), f"{where}: 'habit_class'")
    if not np.isfinite(elevations(grids)).all() or grids.sizes.get("elevation") == 0:
        raise InputError(f"{where}: 'elevation' is empty or not finite. Compile them again.")
    for term in term_names(grids):
        grid, axes = grids.variables[term], term_axes(grids, term)
        if not axes or set(grid.dims) - {"elevation"} != {"habit_class", *axes}:
            raise InputError(f"{where}: {term!r} must lie on habit_class and {term}_x, not on {grid.dims}.")
        if grid.attrs.get("role") not in ROLES:
            raise InputError(
                f"{where}: {term!r} has lost its attributes 'role' and 'weight'. Copy them back."
            )
        check_weight(grid.attrs.get("weight"), grid.attrs["role"], f"{where}: the weight of {term!r}")
        for axis in axes:
            _check_axis(grids.variables[axis], f"{where}: {axis!r}")
        if not 0 <= grid.values.min() <= grid.values.max() <= 1:
            raise InputError(f"{where}: {term!r} has values outside 0..1, or NaN. Clip or fill them.")
    return grids


def _check_axis(axis: xr.Variable, where: str) -> None:
    nodes = axis.values
    if "input" not in axis.attrs:
        raise InputError(f"{where} has lost the attribute 'input' that names its variable.")
    if not (2 <= nodes.size < 2**16 and (np.abs(nodes) < 1e37).all() and (np.diff(nodes) > 0).all()):
        raise InputError(f"{where} must hold 2 to 65535 finite values that rise.")
