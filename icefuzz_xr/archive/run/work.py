"""What a worker does: a unit's radar files in, its entry for the ledger and its staged rows out."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from ...errors import IceFuzzError, StoreError
from ...fuzzy.classifier.packed_route import classify_packed
from ...io import catalog, from_spectra
from ...io.source import RadarSource
from ...packed import Packed
from ...spectral.pipeline import polarimetric_packed
from ...version import __version__
from ..store import counts
from ..store.entries import Entry, File
from ..store.staging import StagedRows, Stager
from . import blame, tally
from .ancillary import Surroundings
from .blame import WorkerError, explain
from .plan import Unit
from .settings import Settings
from .user_reader import DatasetSource

#: Bytes of radar records in a block. A worker's memory follows this, not the size of the files.
_BLOCK_BYTES = 45e6

_DOPPLER_AXIS = ("doppler", "velocity_start", "velocity_step", "n_doppler")

#: What becomes of a unit: it is done, or else kept from that by these files, each with the reason.
Done = tuple[Entry, list[StagedRows]]
Skipped = dict[str, str]


@dataclasses.dataclass(frozen=True)
class Worker:
    """Classifies units. It writes below ``scratch``, and finds the store's memberships at ``grids``."""

    settings: Settings
    scratch: Path
    grids: Path

    def __call__(self, units: Sequence[Unit]) -> list[Done | Skipped] | IceFuzzError:
        """Process each unit. What must stop the run is returned, so that the units before it still count."""
        try:
            return [self._classify_or_blame(unit) for unit in units]
        except (StoreError, WorkerError) as error:
            return error

    def _classify_or_blame(self, unit: Unit) -> Done | Skipped:
        try:
            return self._classify(unit)
        except Exception as error:  # A run of weeks must outlive whatever one file does.
            blame.raise_unless_a_file_may_cause(error)
            failure = error
        if not isinstance(failure, IceFuzzError):
            self._check_self()
        bad = {file.path: reason for file in unit.files if (reason := self._fault(file, unit))}
        bands = sorted({file.band for file in unit.files})
        if bad or len(bands) == 1 or not isinstance(failure, IceFuzzError):
            return bad or {file.path: explain(file.path, failure) for file in unit.files}
        # Each file is sound, so it is the two bands that do not go together.
        alone = [dataclasses.replace(unit, files=tuple(f for f in unit.files if f.band == b)) for b in bands]
        results = [self._classify_or_blame(own) for own in alone]
        done = [result for result in results if isinstance(result, tuple)]
        if len(done) < len(results):
            return next(result for result in results if isinstance(result, dict))
        warning = f"{', '.join(f.path for f in unit.files)}: each band is classified alone. {failure}"
        entry = dataclasses.replace(
            _entry(unit, [warning, *(text for own, _ in done for text in own.warnings)]),
            covered=done[0][0].covered,
            counts=counts.total(own.counts for own, _ in done),
        )
        return entry, [rows for _, staged in done for rows in staged]

    def _check_self(self) -> None:
        """Stop the run if not even a single sound spectrum can be classified."""
        spectrum = ("time", "range", "doppler"), [[[0.0, 1.0, 1.0, 0.0]]]
        coords = {
            "time": [np.datetime64("2021-01-01", "ns")],
            "range": [3e3],
            "doppler": [-2.0, -1.0, 0.0, 1.0],
        }
        ka = xr.Dataset({"spectrum_hh": spectrum, "spectrum_vv": spectrum}, coords)
        try:
            with (
                blame.collected_warnings(),
                contextlib.suppress(IceFuzzError),
            ):  # A calibration may not fit it.
                self._classify_block(
                    DatasetSource(from_spectra({"Ka": ka}, elevation=45)), slice(None), Surroundings()
                )
        except Exception as error:
            raise WorkerError.after(error) from error

    def _fault(self, file: File, unit: Unit) -> str | None:
        """Try one file alone, and say what goes wrong."""
        try:
            with blame.collected_warnings():
                collections.deque(self._blocks(self._open([file]), unit), maxlen=0)
        except Exception as error:
            blame.raise_unless_a_file_may_cause(error)
            return explain(file.path, error)
        return None

    def _open(self, files: Sequence[File]) -> RadarSource | DatasetSource:
        reader, reading = self.settings.reader, self.settings.reading
        if reader is not None:
            return DatasetSource.of_files(reader, files, reading["max_time_offset"])
        return RadarSource([catalog.inspect(file.path, **reading) for file in files], **reading)

    def _classify(self, unit: Unit) -> Done | Skipped:
        with blame.collected_warnings() as heard:
            source = self._open(unit.files)
            for error in source.skipped.values():
                blame.raise_unless_a_file_may_cause(error)
            if source.skipped:
                return {str(path): explain(str(path), error) for path, error in source.skipped.items()}
            program = unit.programs["".join(source.bands)]
            stager, times, counted = Stager(self.scratch, program, self.settings.q_step), [], []
            for gates, bins in self._blocks(source, unit):
                stager.add(gates.assign_attrs(chirp_program=program), bins)
                times.append(gates["time"].values)
                counted.append(tally.count(gates, bins, screened=self.settings.fuzzy["screen"]))
            covered = unit.surroundings.covered(np.concatenate(times)) if times else {}
        entry = _entry(unit, [*source.warnings, *heard])
        return dataclasses.replace(entry, covered=covered, counts=counts.total(counted)), stager.finish()

    def _blocks(self, source: RadarSource | DatasetSource, unit: Unit) -> Iterator[tuple[xr.Dataset, Packed]]:
        """Classify the profiles that the unit owns, a block at a time."""
        time = source.time.astype("datetime64[ms]").astype(np.int64)
        owned = (time >= unit.first) & (time <= unit.last)
        for start, stop in unit.held:
            owned &= (time < start) | (time > stop)
        for block in source.blocks(_BLOCK_BYTES):
            edges = block.start + np.flatnonzero(np.diff(owned[block], prepend=False, append=False))
            for first, stop in edges.reshape(-1, 2).tolist():
                yield self._classify_block(source, slice(first, stop), unit.surroundings)

    def _classify_block(
        self, source: RadarSource | DatasetSource, rows: slice, surroundings: Surroundings
    ) -> tuple[xr.Dataset, Packed]:
        """Give what the store takes of some profiles."""
        settings = self.settings
        frame, spectra = source.read(rows)
        gates, bins = polarimetric_packed(
            surroundings.apply(frame), spectra, settings.spectral, settings.inputs
        )
        del frame, spectra
        gates, bins = classify_packed(gates, bins, settings.grids(self.grids), **settings.fuzzy)
        values = {name: bins.values[name] for name in settings.stored if name in bins.values}
        gates = gates if settings.stored else gates.drop_vars(_DOPPLER_AXIS, errors="ignore")
        return gates, dataclasses.replace(bins, values=values)


def _entry(unit: Unit, warnings: Sequence[str]) -> Entry:
    return Entry(
        unit.key,
        unit.start,
        unit.stop,
        unit.files,
        unit.surroundings.sources,
        warnings=tuple(dict.fromkeys(warnings)),
        release=__version__,
        revision=uuid.uuid4().hex[:16],
    )


def killed(units: Sequence[Unit]) -> list[Done | Skipped]:
    """Give what became of units whose workers kept dying."""
    return [{file.path: f"{file.path}: {blame.KILLED}" for file in unit.files} for unit in units]
