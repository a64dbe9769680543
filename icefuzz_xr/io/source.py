"""The files of one chirp program as one run of paired profiles, to be read a block at a time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import metadata
from ..bands import BANDS
from ..errors import IceFuzzError, InputError
from ..packed import Packed
from . import coordinates, pairing, programs, sensors
from .band_index import BandIndex, index_band
from .header import ChirpTable, FileInfo
from .profiles import Floats, Profiles, pieces, within
from .reader_options import ReaderOptions
from .track import ENVIRONMENT, PLACE, Track, read_environment

#: What a gate takes in memory [bytes], signal or not.
_GATE_BYTES = 32


class RadarSource:
    """Radar files of one chirp program, indexed and paired, but not read.

    Parameters
    ----------
    infos
        The files, from :func:`catalog.inspect`.
    **reader_options
        As for :func:`open_radar`.

    Attributes
    ----------
    time
        The times of the paired profiles: rising and unique.
    warnings
        What was left out. Reading adds to it, as damage inside a record shows only then.
    skipped
        The files that could not be indexed, each with its error. They are in ``warnings`` too.
    """

    def __init__(self, infos: Iterable[FileInfo], **reader_options: Any) -> None:
        infos = list(infos)
        self.options = ReaderOptions(**reader_options)
        self.warnings: list[str] = []
        self.skipped: dict[Path, IceFuzzError] = {}
        programs.leaders(infos)
        indexes = {}
        for band in BANDS:
            own = [info for info in infos if info.band == band]
            if index := index_band(own, self.options, self.warnings, self.skipped):
                indexes[band] = index
        if not indexes:
            raise next(iter(self.skipped.values()), InputError("No radar files were given."))
        self.warnings += [f"Skipped a file. {error}" for error in self.skipped.values()]
        self.bands = tuple(indexes)
        self.infos = [file.info for index in indexes.values() for file in index.files]
        self.program = programs.program_id(self.infos)
        firsts = list(programs.leaders(self.infos).values())
        self._pair(list(indexes.values()), [info.header.chirps for info in firsts])
        self._describe(firsts)

    def _pair(self, indexes: list[BandIndex], tables: list[ChirpTable]) -> None:
        self.range = np.array(tables[0].ranges)
        time = indexes[0].records["time"]
        rows, gates = [np.arange(time.size)], [np.arange(self.range.size)]
        self._nearest_gates = list(gates)
        if len(indexes) == 2:
            ka, w = indexes
            time, *rows = pairing.pair_times(time, w.records["time"], ka.reach, w.reach)
            closest, paired = pairing.pair_gates(self.range, np.array(tables[1].ranges))
            self._nearest_gates.append(closest)
            gates.append(paired)
        wanted = self.options.period().meets(time, time)
        if not wanted.any():
            raise nothing_in_period(self.options, time[0], time[-1])
        self.time, rows = time[wanted], [own[wanted] for own in rows]
        if len(indexes) == 2 and (apart := sensors.apart(indexes, rows, self.options.elevation)).any():
            rows[1][apart] = -1
            self.warnings.append(pairing.apart_warning(self.time[apart]))
        self.tracks = tuple(
            Track(dict(enumerate(index.files)), _places(index, own_rows), own_gates, table, self.options)
            for index, own_rows, own_gates, table in zip(indexes, rows, gates, tables, strict=True)
        )
        self._sensors = sensors.read(indexes, rows, self.time, self.options.elevation, self.warnings)
        self.elevation, self.azimuth = self._sensors.pop("elevation"), self._sensors.pop("azimuth")

    def _describe(self, firsts: list[FileInfo]) -> None:
        """Work out all that is the same for every profile."""
        headers = [info.header for info in self.infos]
        heights = dict(
            zip(
                ENVIRONMENT,
                ({h.temperature_levels for h in headers}, {h.humidity_levels for h in headers}),
                strict=True,
            )
        )
        self.levels = np.unique([z for found in heights.values() for levels in found for z in levels])
        self.environment_names = tuple(name for name, found in heights.items() if any(found))
        own_velocity = any(header.level == 1 or header.anti_aliased for header in headers)
        own_rho = any(header.level == 1 for header in headers)
        self.gate_names = (
            "noise_h",
            "noise_v",
            *["velocity_start"] * own_velocity,
            *["stated_rho_hv"] * own_rho,
        )

        def per_gate(values: Iterable[Any]) -> NDArray[Any]:
            parts = zip(self.tracks, values, self._nearest_gates, strict=True)
            return np.array([track.chirps.per_gate(value)[gates] for track, value, gates in parts])

        tables = [track.chirps for track in self.tracks]
        n_bins = per_gate(table.n_bins for table in tables).astype(np.int32)
        n_bins[[info.level == 1 for info in firsts]] = 1
        nyquist = per_gate(table.nyquist for table in tables)
        self.n_doppler, self.velocity_start = int(n_bins.max()), -nyquist
        self._coords = {
            "band": np.array(self.bands, object),
            "range": self.range,
            "doppler": np.arange(self.n_doppler),
            "frequency": ("band", [info.header.frequency for info in firsts]),
            "velocity_start": (("band", "range"), self.velocity_start),
            "velocity_step": (("band", "range"), 2 * nyquist / n_bins),
            "n_doppler": (("band", "range"), n_bins),
            **({"level": self.levels} if self.levels.size else {}),
        }
        averages = per_gate(table.n_averages for table in tables)
        if np.isfinite(averages).all():
            self._coords["n_averages"] = (("band", "range"), averages)
        self._attrs = self._attributes()

    def _attributes(self) -> dict[str, Any]:
        headers = [info.header for info in self.infos]
        forms = ", ".join(sorted({header.description for header in headers}))
        raw = not self.options.remove_noise and any(header.holds_noise for header in headers)
        attrs: dict[str, Any] = {
            "source": f"RPG FMCW cloud radar in STSR mode ({forms})",
            "chirp_program": self.program,
            "chirp_layout": programs.layout_of(self.infos),
            "noise_removed": "no" if raw else "yes",
        }
        for band, track in zip(self.bands, self.tracks, strict=True):
            attrs[f"gate_shift_{band}"] = self._gate_shift(band, track)
            self._doubt_phase(band, track)
        if place := next((header.position for header in headers if header.position), None):
            attrs["latitude"], attrs["longitude"] = place
        if any("simulated" in header.customer.lower() for header in headers):
            attrs |= {
                "simulated": "yes",
                "source": f"simulated cloud radar data, not a measurement ({forms})",
            }
        if versions := sorted({header.software for header in headers if header.software}):
            attrs["radar_software"] = ", ".join(f"{version:.2f}" for version in versions)
        self._sensors = {name: values for name, values in self._sensors.items() if np.isfinite(values).any()}
        if embedded := (*self.environment_names, *self._sensors):
            attrs["environment_source"] = f"{', '.join(embedded)}: radar file"
        return attrs

    def _gate_shift(self, band: str, track: Track) -> int:
        """Give the shift of most of a band's profiles."""
        file = track.places["file"]
        of_files = np.array([indexed.info.header.gate_shift for indexed in track.files.values()])
        shifts, counts = np.unique(of_files[file[file >= 0]], return_counts=True)
        shift = int(shifts[counts.argmax()] if shifts.size else of_files[0])
        if shifts.size > 1:
            self.warnings.append(
                f"The {band} files differ in where they record a folded echo, as files with and without "
                f"anti-aliasing do. gate_shift={shift} is taken for all, which is wrong for "
                f"{counts.sum() - counts.max()} profile(s). Open each kind on its own."
            )
        return shift

    def _doubt_phase(self, band: str, track: Track) -> None:
        if any(f.info.header.phase_in_doubt for f in track.files.values()) and not self.options.states_sign(
            band
        ):
            self.warnings.append(
                f"{band} was recorded by software before 5.40, whose differential phase may have the other "
                f"sign. Find it with `icefuzz check`, and state it: phase_sign={{'{band}': -1}} or "
                f"{{'{band}': 1}} (--phase-sign {band}=-1)."
            )

    def require_overlap(self) -> None:
        """Refuse two bands that have no profile in common."""
        present = [track.places["file"] >= 0 for track in self.tracks]
        if len(present) == 2 and present[1].any() and not np.all(present, axis=0).any():
            raise pairing.never_overlap(*(self.time[rows] for rows in present))

    def blocks(self, max_bytes: float) -> list[slice]:
        """Split the times into runs whose records take at most ``max_bytes``, or hold one profile.

        Records that are rid of their noise as they are read count half, as even deep cloud fills only a
        third of their bins.
        """
        shrinks = self.options.remove_noise and all(info.header.holds_noise for info in self.infos)
        stored = sum(track.places["size"].astype(np.int64) for track in self.tracks) // (2 if shrinks else 1)
        return list(pieces(np.add(stored, _GATE_BYTES * self.range.size * len(self.tracks)), max_bytes))

    def read(self, rows: slice = slice(None)) -> tuple[xr.Dataset, tuple[Packed, ...]]:
        """Read some times: the spectra Dataset without its four spectra, and those packed, per band."""
        tracks = [track[rows] for track in self.tracks]
        profiles = [track.read() for track in tracks]
        self.warnings += [text for part in profiles for text in part.warnings if text not in self.warnings]
        arrays = {name: stack_gates(profiles, name, self.velocity_start) for name in self.gate_names}
        if self.levels.size:
            arrays |= dict(zip(ENVIRONMENT, read_environment(tracks, self.levels), strict=True))
        arrays["height"] = coordinates.height(self.elevation[rows], self.range)
        return self.assemble(arrays, rows), tuple(part.spectra for part in profiles)

    def assemble(self, arrays: Mapping[str, Any], rows: slice = slice(None)) -> xr.Dataset:
        """Label arrays that were read, or lazy ones, and add what the index holds."""
        variables: dict[str, Any] = {
            **{name: (coordinates.BINS, arrays[name]) for name in metadata.SPECTRA if name in arrays},
            **{name: (coordinates.GATES, arrays[name]) for name in self.gate_names},
            **{name: (("time", "level"), arrays[name]) for name in self.environment_names},
            **{name: ("time", values[rows]) for name, values in self._sensors.items()},
        }
        coords = {
            **self._coords,
            "time": coordinates.time_coordinate(self.time[rows]),
            "elevation": ("time", self.elevation[rows]),
            "azimuth": ("time", self.azimuth[rows]),
            "height": (("time", "range"), arrays["height"]),
        }
        if "velocity_start" in variables:
            coords["velocity_start"] = variables.pop("velocity_start")
        return metadata.record(xr.Dataset(variables, coords, self._attrs), "open_radar", self.options.given())


def nothing_in_period(options: ReaderOptions, first: np.datetime64, last: np.datetime64) -> InputError:
    """Make the error for files without a profile at the times that are asked for."""
    asked = options.time or slice(None)
    return InputError(
        f"No profile lies in the time from {asked.start or 'the start'} to {asked.stop or 'the end'}. "
        f"The files cover {pairing.span_text(first, last)} UTC."
    )


def stack_gates(profiles: Sequence[Profiles], name: str, velocity_start: NDArray[Any]) -> Floats:
    """Give a value on (band, time, range). A gate with no velocity of its own starts at the chirp's."""
    out = np.stack([part.per_gate(name) for part in profiles])
    if name == "velocity_start":
        np.copyto(out, velocity_start[:, None], where=np.isnan(within(out, -1e3, 1e3)))
    return out


def _places(index: BandIndex, rows: NDArray[np.intp]) -> NDArray[Any]:
    places = np.empty(rows.size, PLACE)
    places["file"] = np.where(rows >= 0, index.file[rows], -1)
    places["size"] = np.where(rows >= 0, index.records["size"][rows], 0)
    places["offset"] = index.records["offset"][rows]
    return places
