"""Reading chosen profiles of the two netCDF forms."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import FormatError
from ...metadata import SPECTRA
from ...packed import Packed
from .. import netcdf_chunks
from ..header import FileInfo, damaged
from ..noise import pack_raw
from ..profiles import Floats, IndexedFile, Profiles, changed, noise_per_bin, pieces, starts, vertical
from ..reader_options import ReaderOptions
from . import moments
from .netcdf_index import dense_bytes
from .netcdf_variables import Variables, opened

#: Dense spectra are read so many bytes at a time.
PIECE_BYTES = 2**25


def _unchanged(info: FileInfo) -> Path:
    """Give the path of a file that is still the one that was opened."""
    try:
        stat = info.path.stat()
    except FileNotFoundError as error:
        raise changed(info.path, "moved or deleted") from error
    if (stat.st_size, stat.st_mtime_ns) != (info.size, info.mtime_ns):
        raise changed(info.path)
    return info.path


def _rows(records: NDArray[Any]) -> Any:
    rows = records["offset"]
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == rows.size else rows


def _floats(variable: Any, rows: Any) -> Floats:
    """Read, if possible without masking, which is slow and would hide the true zeros in rpgpy's files."""
    variable.set_auto_mask(netcdf_chunks.needs_decoding(variable))
    return np.ma.filled(variable[rows].astype(np.float32, copy=False), np.nan)


def _known(values: Floats) -> Floats:
    values[(values == -999) | (values > netcdf_chunks.FILL)] = np.nan
    return values


def read_profiles(file: IndexedFile, records: NDArray[Any], options: ReaderOptions) -> Profiles:
    """Read the profiles whose rows are the records' ``offset``, in rising order."""
    info, sign = file.info, options.sign(file.info.band)
    if info.level == 1:
        with opened(_unchanged(info)) as variables:
            shape = (records.size, -1)
            found = {name: _floats(variables[name], _rows(records)).reshape(shape) for name in moments.USED}
        return moments.as_profiles(found, sign)
    small = list(itertools.chain(*info.header.layout.per_gate.values()))
    profiles, values = _directly(file, records, small) or _by_library(file, records, small, options)
    profiles.spectra.values["cross_im"][...] *= sign
    gates = _per_gate(dict(zip(small, values, strict=True)), info, records.size)
    return Profiles(profiles.spectra, profiles.gates | gates)


def _directly(
    file: IndexedFile, records: NDArray[Any], small: list[str]
) -> tuple[Profiles, list[Floats]] | None:
    """Give the spectra and the ``small`` variables from the file's chunks, or None if that cannot be done."""
    header, stored = file.info.header, file.info.header.layout.stored_names
    if not stored or header.holds_noise:
        return None
    *groups, whole = ([stored[name] for name in names] for names in (*header.layout.spectra, small))
    found = netcdf_chunks.read_signal(_unchanged(file.info), groups, whole, records["offset"])
    return None if found is None else (_packed(file, records.size, found[0]), found[1])


def _by_library(
    file: IndexedFile, records: NDArray[Any], small: list[str], options: ReaderOptions
) -> tuple[Profiles, list[Floats]]:
    header = file.info.header
    if header.holds_noise and options.remove_noise and np.isnan(header.chirps.n_averages).any():
        raise FormatError(
            f"{file.info.path} has neither noise powers nor 'AvgNum', so its noise cannot be found. "
            "Open it with remove_noise=False."
        )
    with opened(_unchanged(file.info)) as variables:
        parts = [
            _with_noise(variables, file, records[rows], options.remove_noise)
            if header.holds_noise
            else _without_noise(variables, file, records[rows])
            for rows in pieces(np.full(records.size, dense_bytes(header)), PIECE_BYTES)
        ]
        return Profiles.join(parts), [_floats(variables[name], _rows(records)) for name in small]


def _per_gate(read: Mapping[str, Floats], info: FileInfo, n_profiles: int) -> dict[str, Floats]:
    """Give the noise per bin and the velocity of bin 0 on (profile, range), as far as the file has them."""
    out, chirps = {}, info.header.chirps
    for name, names in info.header.layout.per_gate.items():
        values = _known(np.concatenate([read[own].reshape(n_profiles, -1) for own in names], axis=1))
        if values.shape[1] != len(chirps.ranges):
            raise damaged(info.path, f"{names[0]!r} does not have one value for each gate")
        out[name] = noise_per_bin(values, chirps) if name.startswith("noise") else values
    if "velocity_start" in out:
        out["velocity_start"][(out["velocity_start"] == 0) & (out.pop("aliased", 0) != 1)] = np.nan
    return out


def _without_noise(variables: Variables, file: IndexedFile, records: NDArray[Any]) -> Profiles:
    rows, bins = _rows(records), list[netcdf_chunks.Bins]()
    for name, *others in file.info.header.layout.spectra:
        hh = _floats(variables[name], rows)
        at = np.flatnonzero((hh > 0) & (hh < netcdf_chunks.FILL))
        values = [hh.take(at), *(_floats(variables[n], rows).take(at) if at.size else at for n in others)]
        bins.append((np.array(np.unravel_index(at, hh.shape)), np.array(values, np.float32)))
    return _packed(file, records.size, bins)


def _packed(file: IndexedFile, n_profiles: int, bins: list[netcdf_chunks.Bins]) -> Profiles:
    """Put the bins of each run of gates in one order."""
    chirps, layout = file.info.header.chirps, file.info.header.layout
    for (places, _), first_gate in zip(bins, chirps.first_gate, strict=False):
        places[1] += first_gate
    (row, gate, index), values = (np.concatenate(parts, axis=1) for parts in zip(*bins, strict=True))
    if any(layout.first_bin):
        index = index - chirps.per_gate(layout.first_bin)[gate]
        keep = (index >= 0) & (index < chirps.per_gate(chirps.n_bins)[gate])
        row, gate, index, values = row[keep], gate[keep], index[keep], values[:, keep]
    shape = (n_profiles, len(chirps.ranges))
    gate = row * shape[1] + gate
    order = np.argsort(gate, kind="stable")  # A gate's bins come in rising order.
    hh, first, cross_re, cross_im = _known(values.take(order, axis=1))
    first[:] = vertical(first, hh, cross_re, file.scale)
    start = starts(np.bincount(gate, minlength=shape[0] * shape[1]))
    spectra = dict(zip(SPECTRA, (hh, first, cross_re, cross_im), strict=True))
    return Profiles(Packed(shape, start, index.astype(np.int32)[order], spectra), {})


def _with_noise(variables: Variables, file: IndexedFile, records: NDArray[Any], remove: bool) -> Profiles:
    chirps, layout = file.info.header.chirps, file.info.header.layout
    edges = (*chirps.first_gate, len(chirps.ranges))
    dense = np.full((4, records.size, edges[-1], max(chirps.n_bins)), np.nan, np.float32)
    for n, (first_bin, n_bins) in enumerate(zip(layout.first_bin, chirps.n_bins, strict=True)):
        run = min(n, len(layout.spectra) - 1)
        gates = slice(edges[n] - edges[run], edges[n + 1] - edges[run])
        for target, name in zip(dense, layout.spectra[run], strict=True):
            key = (_rows(records), gates, slice(first_bin, first_bin + n_bins))
            target[:, edges[n] : edges[n + 1], :n_bins] = _known(_floats(variables[name], key))
    found = (dense[0] > 0).any(axis=2)
    hh, first, cross_re, cross_im = dense[:, found]
    return pack_raw(
        (hh, vertical(first, hh, cross_re, file.scale), cross_re, cross_im), found, chirps, remove
    )


def read_environment(file: IndexedFile, records: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """Read the records' temperature [K] and absolute humidity [g m-3] profiles, as the file has them."""
    header = file.info.header
    wanted = ("TProf", "K", header.temperature_levels), ("AHProf", "g m-3", header.humidity_levels)
    with opened(_unchanged(file.info)) as variables:
        return tuple(
            variables.values(name, target, _rows(records)) if levels else np.empty((records.size, 0))
            for name, target, levels in wanted
        )
