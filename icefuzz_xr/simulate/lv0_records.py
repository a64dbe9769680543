"""The bytes of RPG Level 0 records in STSR mode, laid out for many profiles at once."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: A spectrum's number of blocks is stored in one byte.
_MAX_BLOCKS = 255

SCALARS = (
    "RR", "RelHum", "EnvTemp", "BaroP", "WS", "WD", "DDVolt", "DDTb", "LWP", "PowIF",
    "Elev", "Azi", "Status", "TransPow", "TransT", "RecT", "PCT",
)  # fmt: skip


def head_dtype(n_gates: int, n_temperature: int, n_humidity: int) -> np.dtype[Any]:
    """Give the layout of a record up to its first gate."""
    return np.dtype(
        [
            ("SampBytes", "<i4"),
            ("Time", "<u4"),
            ("MSec", "<i4"),
            ("QF", "i1"),
            *((name, "<f4") for name in SCALARS),
            ("reserved", "<f4", (3,)),
            ("TProf", "<f4", (n_temperature,)),
            ("AHProf", "<f4", (n_humidity,)),
            ("RHProf", "<f4", (n_humidity,)),
            ("total_power", "<f4", (2, n_gates)),
            ("SLv", "<f4", (n_gates,)),
            ("SLh", "<f4", (n_gates,)),
            ("has_data", "u1", (n_gates,)),
        ]
    )


class _Buffer:
    """Records with their heads and gate lengths in place, to be filled at any byte offset."""

    def __init__(self, heads: NDArray[Any], gate_bytes: NDArray[np.int64]) -> None:
        """``gate_bytes`` (time, range) is the size of each gate after its length field; 0 leaves it out."""
        sizes = np.where(gate_bytes > 0, gate_bytes + 4, 0)
        sizes = np.column_stack([np.full(heads.size, heads.itemsize), sizes])
        offsets = (np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape)
        heads["SampBytes"] = sizes.sum(axis=1) - 4
        heads["has_data"] = gate_bytes > 0
        self.bytes = np.zeros(sizes.sum(), np.uint8)
        self.put(offsets[:, 0], heads, heads.dtype)
        #: Offset of the content of each gate that has some, in the file's order.
        self.gates = offsets[:, 1:][gate_bytes > 0] + 4
        self.put(self.gates - 4, gate_bytes[gate_bytes > 0], "<i4")

    def put(self, offsets: NDArray[np.int64], values: Any, dtype: Any) -> None:
        if offsets.size:
            n_places = self.bytes.size - np.dtype(dtype).itemsize + 1
            np.ndarray((n_places,), dtype, self.bytes, strides=(1,))[offsets] = values


def _channels(spectra: list[NDArray[Any]], scale: float) -> list[NDArray[Any]]:
    """Turn H, V and the cross spectrum into the file's four: the combined spectrum stands where V would."""
    hh, vv, re, im = (np.nan_to_num(values) for values in spectra)
    return [(vv.astype(np.float64) + hh + 2 * re) / scale, hh, re, im]


def uncompressed(
    heads: NDArray[Any], spectra: list[NDArray[Any]], n_doppler: NDArray[Any], scale: float
) -> NDArray[np.uint8]:
    """Lay out whole spectra (time, range, doppler) of H, V, Re and Im. A gate that is all NaN is left out."""
    filled = np.isfinite(spectra[0]).any(axis=-1)
    buffer = _Buffer(heads, np.where(filled, 16 * n_doppler.astype(np.int64), 0))
    bins = np.broadcast_to(n_doppler, filled.shape)[filled]
    for n in np.unique(bins):
        chosen = filled & (n_doppler == n)
        rows = np.concatenate(_channels([values[chosen, :n] for values in spectra], scale), axis=-1)
        buffer.put(buffer.gates[bins == n], rows, ("<f4", (4 * int(n),)))
    return buffer.bytes


def _runs(signal: NDArray[np.bool_]) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Give the flat index of each bin to store, and the places in it where blocks begin and end."""
    width = signal.shape[-1]
    flat = np.flatnonzero(signal)
    first = np.flatnonzero((np.diff(flat, prepend=-2) != 1) | (flat % width == 0))
    crowded = np.flatnonzero(np.bincount(flat[first] // width) > _MAX_BLOCKS)
    if crowded.size:  # Their gaps are stored as zeros, which readers take as empty.
        bridged = signal.reshape(-1, width).copy()
        rows = bridged[crowded]
        bridged[crowded] = (rows.cumsum(axis=1) > 0) & (rows[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
        return _runs(bridged)
    return flat, first, np.append(first, flat.size)[1:] - 1


def compressed(
    heads: NDArray[Any],
    spectra: list[NDArray[Any]],
    noise_powers: tuple[NDArray[Any], NDArray[Any]],
    min_velocity: tuple[NDArray[Any], NDArray[Any]] | None,
    scale: float,
) -> NDArray[np.uint8]:
    """Lay out the bins with signal, the noise of V and H, and if given each gate's alias flag and start."""
    *shape, width = spectra[0].shape
    flat, first, last = _runs(spectra[0] > 0)
    gates, first_bin, n_bins = np.unique(flat // width, return_index=True, return_counts=True)
    _, first_block, n_blocks = np.unique(flat[first] // width, return_index=True, return_counts=True)

    gate_bytes = np.zeros(shape, np.int64)
    gate_bytes.flat[gates] = 1 + 4 * n_blocks + 16 * n_bins + 8 + (0 if min_velocity is None else 5)
    buffer = _Buffer(heads, gate_bytes)
    buffer.put(buffer.gates, n_blocks, "u1")

    at = np.repeat(buffer.gates + 1 - 2 * first_block, n_blocks) + 2 * np.arange(first.size)
    buffer.put(at, flat[first] % width, "<i2")
    buffer.put(at + np.repeat(2 * n_blocks, n_blocks), flat[last] % width, "<i2")

    values_at = buffer.gates + 1 + 4 * n_blocks
    at = np.repeat(values_at - 4 * first_bin, n_bins) + 4 * np.arange(flat.size)
    stride = np.repeat(4 * n_bins, n_bins)
    for k, values in enumerate(_channels([values.ravel()[flat] for values in spectra], scale)):
        buffer.put(at + k * stride, values, "<f4")

    at = values_at + 16 * n_bins
    buffer.put(at, noise_powers[0].ravel()[gates], "<f4")
    buffer.put(at + 4, noise_powers[1].ravel()[gates], "<f4")
    if min_velocity is not None:
        buffer.put(at + 8, min_velocity[0].ravel()[gates], "u1")
        buffer.put(at + 9, min_velocity[1].ravel()[gates], "<f4")
    return buffer.bytes
