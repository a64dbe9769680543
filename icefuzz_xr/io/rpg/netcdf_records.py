"""Reading chosen profiles of the two netCDF forms."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import FormatError
from ..header import FileInfo, Header
from ..noise import pack_raw
from ..profiles import Floats, IndexedFile, Profiles, changed, from_moments, noise_per_bin, pieces, vertical
from ..reader_options import ReaderOptions
from .netcdf_header import Variables, noise_name, opened

#: Dense spectra are read so many bytes at a time.
PIECE_BYTES = 2**25

#: netCDF's default fill value for floats is just under 1e37.
_FILL = 9e36


@contextlib.contextmanager
def _reopen(info: FileInfo) -> Iterator[Variables]:
    try:
        stat = info.path.stat()
    except FileNotFoundError as error:
        raise changed(info.path, "moved or deleted") from error
    if (stat.st_size, stat.st_mtime_ns) != (info.size, info.mtime_ns):
        raise changed(info.path)
    with opened(info.path) as file:
        yield file


def _rows(records: NDArray[Any]) -> Any:
    rows = records["offset"]
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == rows.size else rows


def _floats(variable: Any, rows: Any) -> Floats:
    """Read without masking, which is slow, and which would hide the true zeros in rpgpy's files."""
    variable.set_auto_mask(False)
    return np.asarray(variable[rows], np.float32)


def _chirps(header: Header) -> Iterator[tuple[str, slice, int]]:
    """Give each chirp's prefix in RPG's netCDF, its gates and its number of bins."""
    table = header.chirps
    edges = (*table.first_gate, len(table.ranges))
    for n, n_bins in enumerate(table.n_bins):
        yield f"C{n + 1}", slice(edges[n], edges[n + 1]), n_bins


def read_spectra(info: FileInfo, records: NDArray[Any]) -> tuple[Floats, NDArray[np.bool_]]:
    """Read the first, H, Re and Im spectra as (4, gate, doppler), at the (profile, range) gates with data."""
    header, rows = info.header, _rows(records)
    width = max(header.chirps.n_bins)
    with _reopen(info) as file:

        def per_chirp(name: str) -> list[Floats]:
            if not file.by_rpgpy:
                return [_floats(file[chirp + name], rows) for chirp, _, _ in _chirps(header)]
            # rpgpy centres a short chirp's bins among those of the longest.
            padded = _floats(file[name.replace("VSpec", "TotSpec")], rows)
            return [padded[:, gates, (width - n) // 2 :][..., :n] for _, gates, n in _chirps(header)]

        hh = per_chirp("HSpec")
        found = np.concatenate([((part > 0) & (part < _FILL)).any(axis=2) for part in hh], axis=1)
        number = np.cumsum(found).reshape(found.shape) - 1
        out = np.full((4, found.sum(), width), np.nan, np.float32)
        for target, name in zip(out, ("VSpec", "HSpec", "ReVHSpec", "ImVHSpec"), strict=True):
            if target.size:
                parts = hh if name == "HSpec" else per_chirp(name)
                for part, (_, gates, n_bins) in zip(parts, _chirps(header), strict=True):
                    target[number[:, gates][found[:, gates]], :n_bins] = part[found[:, gates]]
    out[(out == -999) | (out > _FILL)] = np.nan
    return out, found


def read_gates(info: FileInfo, records: NDArray[Any]) -> dict[str, Floats]:
    """Read the noise per bin and the velocity of bin 0 on (profile, range), as far as the file has them."""
    header, rows, out = info.header, _rows(records), {}
    with _reopen(info) as file:

        def joined(names: list[str | None]) -> Floats:
            if None in names:
                return np.full((records.size, len(header.chirps.ranges)), np.nan, np.float32)
            values = np.concatenate([_floats(file[str(name)], rows) for name in names], axis=1)
            values = values.reshape(records.size, len(header.chirps.ranges))
            return np.where((values == -999) | (values > _FILL), np.nan, values)

        chirps = [chirp for chirp, _, _ in _chirps(header)]
        if header.compression:
            for name, channel, in_rpgpy in (("noise_h", "H", "HNoisePow"), ("noise_v", "V", "TotNoisePow")):
                names = [in_rpgpy] if file.by_rpgpy else [noise_name(file, c + channel) for c in chirps]
                out[name] = noise_per_bin(joined(list(names)), header.chirps)
        if header.anti_aliased:
            velocity = joined(["MinVel"] if file.by_rpgpy else [f"{chirp}MinVel" for chirp in chirps])
            corrected = joined(["AliasMsk"]) == 1 if file.by_rpgpy else False
            out["velocity_start"] = np.where((velocity != 0) | corrected, velocity, np.nan)
    return out


def read_profiles(file: IndexedFile, records: NDArray[Any], options: ReaderOptions) -> Profiles:
    """Read the profiles whose rows are the records' ``offset``, in rising order."""
    if file.info.level == 1:
        with _reopen(file.info) as variables:
            shape, names = (records.size, -1), ("Ze", "MeanVel", "RefRat", "CorrCoeff", "DiffPh")
            moments = {name: _floats(variables[name], _rows(records)).reshape(shape) for name in names}
        return from_moments(moments, options.sign(file.info.band))
    return Profiles.join(
        [_piece(file, records[rows], options) for rows in pieces(records["size"], PIECE_BYTES)]
    )


def _piece(file: IndexedFile, records: NDArray[Any], options: ReaderOptions) -> Profiles:
    header = file.info.header
    (first, hh, cross_re, cross_im), found = read_spectra(file.info, records)
    cross_im *= options.sign(file.info.band)
    remove = header.holds_noise and options.remove_noise
    if remove and np.isnan(header.chirps.n_averages).any():
        raise FormatError(
            f"{file.info.path} has neither noise powers nor 'AvgNum', so its noise cannot be found. "
            "Open it with remove_noise=False."
        )
    arrays = hh, vertical(first, hh, cross_re, file.scale), cross_re, cross_im
    profiles = pack_raw(arrays, found, header.chirps, remove)
    return Profiles(profiles.spectra, profiles.gates | read_gates(file.info, records))


def read_environment(file: IndexedFile, records: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """Read the records' temperature [K] and absolute humidity [g m-3] profiles, as the file has them."""
    header = file.info.header
    wanted = ("TProf", "K", header.temperature_levels), ("AHProf", "g m-3", header.humidity_levels)
    with _reopen(file.info) as variables:
        return tuple(
            variables.values(name, target, _rows(records)) if levels else np.empty((records.size, 0))
            for name, target, levels in wanted
        )
