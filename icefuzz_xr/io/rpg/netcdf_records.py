"""Reading chosen profiles of the two netCDF forms."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import FormatError
from ...metadata import SPECTRA
from ...packed import Packed
from .. import netcdf_chunks
from ..header import FileInfo, Header
from ..noise import pack_raw
from ..profiles import Floats, IndexedFile, Profiles, changed, noise_per_bin, pieces, starts, vertical
from ..reader_options import ReaderOptions
from . import moments
from .netcdf_index import dense_bytes
from .netcdf_variables import Variables, opened

#: Dense spectra are read so many bytes at a time.
PIECE_BYTES = 2**25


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
    """Read, if possible without masking, which is slow and would hide the true zeros in rpgpy's files."""
    variable.set_auto_mask(netcdf_chunks.needs_decoding(variable))
    return np.ma.filled(variable[rows].astype(np.float32, copy=False), np.nan)


def _known(values: Floats) -> Floats:
    values[(values == -999) | (values > netcdf_chunks.FILL)] = np.nan
    return values


def read_profiles(file: IndexedFile, records: NDArray[Any], options: ReaderOptions) -> Profiles:
    """Read the profiles whose rows are the records' ``offset``, in rising order."""
    info, header = file.info, file.info.header
    with _reopen(info) as variables:
        if header.level == 1:
            shape = (records.size, -1)
            found = {name: _floats(variables[name], _rows(records)).reshape(shape) for name in moments.USED}
            return moments.as_profiles(found, options.sign(info.band))
        gates = _per_gate(variables, header, records)
    is_raw = header.holds_noise and options.remove_noise
    if is_raw and np.isnan(header.chirps.n_averages).any():
        raise FormatError(
            f"{info.path} has neither noise powers nor 'AvgNum', so its noise cannot be found. "
            "Open it with remove_noise=False."
        )
    bins = None
    if header.layout.deflated and not header.holds_noise:
        bins = netcdf_chunks.read_signal(info.path, header.layout.deflated, records["offset"])
    if bins is None:
        with _reopen(info) as variables:
            parts = pieces(np.full(records.size, dense_bytes(header)), PIECE_BYTES)
            read = _with_noise if header.holds_noise else _without_noise
            profiles = Profiles.join([read(variables, file, records[rows], is_raw) for rows in parts])
    else:
        profiles = _packed(file, records.size, bins)
    profiles.spectra.values["cross_im"][...] *= options.sign(info.band)
    return Profiles(profiles.spectra, profiles.gates | gates)


def _per_gate(file: Variables, header: Header, records: NDArray[Any]) -> dict[str, Floats]:
    """Read the noise per bin and the velocity of bin 0 on (profile, range), as far as the file has them."""
    out = {}
    for name, names in header.layout.per_gate.items():
        parts = [_floats(file[own], _rows(records)).reshape(records.size, -1) for own in names]
        values = _known(np.concatenate(parts, axis=1).reshape(records.size, len(header.chirps.ranges)))
        out[name] = noise_per_bin(values, header.chirps) if name.startswith("noise") else values
    if "velocity_start" in out:
        out["velocity_start"][(out["velocity_start"] == 0) & (out.pop("aliased", 0) != 1)] = np.nan
    return out


def _without_noise(variables: Variables, file: IndexedFile, records: NDArray[Any], _: bool) -> Profiles:
    rows, bins = _rows(records), []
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
    with _reopen(file.info) as variables:
        return tuple(
            variables.values(name, target, _rows(records)) if levels else np.empty((records.size, 0))
            for name, target, levels in wanted
        )
