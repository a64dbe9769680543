"""What a worker does: radar files in, staged chunks out."""

from __future__ import annotations

import dataclasses
import errno
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from ...errors import IceFuzzError, StoreError
from ...fuzzy.classifier.packed_route import classify_packed
from ...io import catalog
from ...io.source import RadarSource
from ...packed import Packed
from ...spectral.pipeline import polarimetric_packed
from ..store.ledger import File
from ..store.staging import Staged, Stager, writing
from .ancillary import Surroundings
from .plan import Unit
from .settings import CONTENTS, Settings

#: Bytes of radar records in a block. A worker's memory follows this, not the size of the files.
_BLOCK_BYTES = 40e6

_DOPPLER_AXIS = ("doppler", "velocity_start", "velocity_step", "n_doppler")


@dataclasses.dataclass(frozen=True)
class Order:
    """A unit, with the environment and ice mask around it."""

    unit: Unit
    surroundings: Surroundings


@dataclasses.dataclass(frozen=True)
class Task:
    """Units for one worker. It writes below ``run_folder``, and finds the store's grids at ``grids``."""

    orders: Sequence[Order]
    settings: Settings
    run_folder: Path
    grids: Path


@dataclasses.dataclass
class Outcome:
    """A unit's output, or else the files that kept it from being made, each with the reason."""

    staged: list[Staged] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    bad: dict[str, str] = dataclasses.field(default_factory=dict)


def classify_files(task: Task) -> list[Outcome] | StoreError:
    """Process each unit. A failure to write is returned, so that the tasks before this one still count."""
    try:
        return [_classify_or_blame(order, task) for order in task.orders]
    except StoreError as error:
        return error


def killed(task: Task) -> list[Outcome]:
    """Give the outcomes of a task whose workers kept dying."""
    reason = "every worker that took it died. Give the workers more memory, or check the file."
    return [Outcome(bad={f.path: f"{f.path}: {reason}" for f in order.unit.files}) for order in task.orders]


def explain(path: str, error: Exception) -> str:
    """Say why a file is skipped, naming it."""
    text = str(error) if isinstance(error, IceFuzzError) else f"{type(error).__name__}: {error}"
    return text if path in text else f"{path}: {text}"


def _classify_or_blame(order: Order, task: Task) -> Outcome:
    files = order.unit.files
    try:
        return _classify(files, order, task)
    except Exception as error:  # A run of weeks must outlive whatever one file does.
        _raise_if_not_the_input(error)
        failure = error
    bad = {file.path: reason for file in files if (reason := _fault(file, order, task))}
    bands = sorted({file.band for file in files})
    if bad or len(bands) == 1 or not isinstance(failure, IceFuzzError):
        return Outcome(bad=bad or {file.path: explain(file.path, failure) for file in files})
    # Each file is sound, so it is the two bands that do not go together.
    apart = Outcome(
        warnings=[f"{', '.join(f.path for f in files)}: each band is classified alone. {failure}"]
    )
    for band in bands:
        own = tuple(file for file in files if file.band == band)
        outcome = _classify_or_blame(
            Order(dataclasses.replace(order.unit, files=own), order.surroundings), task
        )
        apart = Outcome(
            apart.staged + outcome.staged, apart.warnings + outcome.warnings, apart.bad | outcome.bad
        )
    return apart


def _raise_if_not_the_input(error: Exception) -> None:
    """Stop the run for a full disk, also where it is a compile cache that cannot be written."""
    if isinstance(error, StoreError):
        raise error
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        with writing(error.filename or "a worker's disk"):
            raise error


def _fault(file: File, order: Order, task: Task) -> str | None:
    """Try one file alone, and say what goes wrong."""
    try:
        for _ in _blocks(_open([file], task.settings), order, task):
            pass
    except Exception as error:
        _raise_if_not_the_input(error)
        return explain(file.path, error)
    return None


def _open(files: Sequence[File], settings: Settings) -> RadarSource:
    return RadarSource([catalog.inspect(file.path, **settings.reader) for file in files], **settings.reader)


def _classify(files: Sequence[File], order: Order, task: Task) -> Outcome:
    source = _open(files, task.settings)
    if source.skipped:
        return Outcome(bad={str(path): explain(str(path), error) for path, error in source.skipped.items()})
    stager = Stager(task.run_folder, source.program, task.settings.q_step)
    for gates, bins in _blocks(source, order, task):
        stager.add(gates, bins)
    staged = stager.finish()
    return Outcome([staged] if staged.series else [], list(source.warnings))


def _blocks(source: RadarSource, order: Order, task: Task) -> Iterator[tuple[xr.Dataset, Packed]]:
    """Classify the profiles that the unit owns, a block at a time, and keep what the store takes."""
    settings = task.settings
    stored = CONTENTS[settings.content]
    for rows in _owned(source, order.unit):
        frame, spectra = source.read(rows)
        frame = order.surroundings.apply(frame)
        gates, bins = polarimetric_packed(frame, spectra, settings.spectral, settings.inputs.union(stored))
        del frame, spectra
        gates, bins = classify_packed(gates, bins, settings.grids(task.grids), **settings.fuzzy)
        bins = dataclasses.replace(
            bins, values={name: bins.values[name] for name in stored if name in bins.values}
        )
        yield gates if stored else gates.drop_vars(_DOPPLER_AXIS, errors="ignore"), bins


def _owned(source: RadarSource, unit: Unit) -> Iterator[slice]:
    time = source.time.astype("datetime64[ms]").astype(np.int64)
    owned = (time >= unit.first) & (time <= unit.last)
    for start, stop in unit.held:
        owned &= (time < start) | (time > stop)
    for block in source.blocks(_BLOCK_BYTES):
        edges = block.start + np.flatnonzero(np.diff(owned[block], prepend=False, append=False))
        yield from (slice(first, stop) for first, stop in edges.reshape(-1, 2).tolist())
