"""Doppler bins with signal, without the empty ones between them.

Only 2–3 % of an hour's bins hold signal, so the work per bin is done in this form.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclasses.dataclass(frozen=True)
class Packed:
    """Bins of many gates, end to end, like the rows of a compressed sparse matrix.

    Attributes
    ----------
    shape
        Shape of the gates, usually (time, range). They are numbered in C order.
    start
        int64, one longer than the number of gates: gate ``g`` owns ``start[g]:start[g + 1]``.
    index
        int32: each bin's Doppler index, rising within a gate.
    values
        Arrays whose last axis runs over the bins and is contiguous. Some have a leading ``band`` axis.
    """

    shape: tuple[int, ...]
    start: NDArray[np.int64]
    index: NDArray[np.int32]
    values: Mapping[str, NDArray[Any]]

    @classmethod
    def from_dense(cls, arrays: Mapping[str, NDArray[Any]]) -> Packed:
        """Pack (..., doppler) spectra as float32, keeping the bins where the first is finite and positive."""
        from . import packed_kernels as kernels

        *shape, n_doppler = next(iter(arrays.values())).shape
        rows = {
            name: np.ascontiguousarray(array, dtype=np.float32).reshape(-1, n_doppler)
            for name, array in arrays.items()
        }
        start, index = kernels.find_signal(next(iter(rows.values())))
        return cls(tuple(shape), start, index, {k: kernels.gather(v, start, index) for k, v in rows.items()})

    def dense(
        self, name: str, n_doppler: int, fill: float = np.nan, out: NDArray[Any] | None = None
    ) -> NDArray[Any]:
        """Spread one of the values over (..., *shape, doppler), with ``fill`` in the empty bins."""
        from . import packed_kernels as kernels

        values = self.values[name]
        if self.index.max(initial=-1) >= n_doppler:
            raise ValueError(f"Doppler index {self.index.max()} does not fit in {n_doppler} bins.")
        if out is None:
            out = np.empty((*values.shape[:-1], *self.shape, n_doppler), values.dtype)
        for leading in np.ndindex(values.shape[:-1]):
            rows = out[leading].reshape(self.start.size - 1, n_doppler)
            kernels.scatter(self.start, self.index, values[leading], values.dtype.type(fill), rows)
        return out

    def per_bin(self, per_gate: NDArray[Any]) -> NDArray[Any]:
        """Repeat each gate's value for each of its bins. Axes before the gates' stay."""
        leading = per_gate.shape[: max(per_gate.ndim - len(self.shape), 0)]
        return np.repeat(per_gate.reshape(*leading, self.start.size - 1), np.diff(self.start), axis=-1)

    def select(self, keep: NDArray[np.bool_]) -> Packed:
        """Keep only some of the bins."""
        start = self.start - np.searchsorted(np.flatnonzero(~keep), self.start)
        values = {
            name: value[keep] if value.ndim == 1 else value.compress(keep, axis=-1)
            for name, value in self.values.items()
        }
        return Packed(self.shape, start, self.index[keep], values)

    def with_signal(self) -> Packed:
        """Keep the bins that :meth:`from_dense` would."""
        first = next(iter(self.values.values()))
        keep = (first > 0) & (first < np.inf)
        return self if keep.all() else self.select(keep)

    def __sizeof__(self) -> int:  # dask's memory manager asks for it.
        return held_bytes([self.start, self.index, *self.values.values()])

    def rows(self, first: int, stop: int) -> Packed:
        """Select ``first:stop`` along the gates' first axis, usually time."""
        stop = min(stop, self.shape[0])
        width = int(np.prod(self.shape[1:]))
        start = self.start[first * width : stop * width + 1]
        bins = slice(start[0], start[-1])
        values = {name: np.ascontiguousarray(value[..., bins]) for name, value in self.values.items()}
        return Packed((stop - first, *self.shape[1:]), start - start[0], self.index[bins], values)


def held_bytes(arrays: Iterable[NDArray[Any]]) -> int:
    """Give the memory that the arrays keep in use: a view holds on to all of its base."""
    owners = (array.base if isinstance(array.base, np.ndarray) else array for array in arrays)
    return sum({id(owner): owner.nbytes for owner in owners}.values())
