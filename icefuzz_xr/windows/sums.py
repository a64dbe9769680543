"""Sums over windows that never hold more than a few chunks, however long a window is.

Each chunk is reduced to its part of each window, and the parts are joined in a tree.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from .edges import Starts

DIMS = ("time", "range")
_FAN_IN = 32
_SLAB = 2**18  # Values of a variable in memory whose terms are spelt out at once.

#: One round of the tree: the chunks that it takes, where their parts begin, and the chunks that it gives.
_Round = tuple[tuple[int, ...], Any, tuple[int, ...]]


class Windows:
    """The windows of a Dataset.

    Attributes
    ----------
    starts
        The first index of each window, for ``time``, ``range`` or both.
    weight
        How many of the radar's profiles each time stands for.
    """

    def __init__(self, ds: xr.Dataset, starts: Mapping[str, Starts]) -> None:
        self.starts, self.sizes = starts, ds.sizes
        known = "n_profiles" in ds.variables and ds["n_profiles"].dims == ("time",)
        self.weight = ds["n_profiles"].variable if known else xr.Variable((), 1)
        self._rounds: dict[tuple[int, ...], list[_Round]] = {}

    def lengths(self, dim: str) -> Starts:
        """Give the number of samples in each window."""
        return np.diff(self.starts[dim], append=self.sizes[dim])

    def reduce(
        self,
        terms: Callable[..., NDArray[Any]],
        variables: Sequence[xr.Variable],
        lead: Mapping[Hashable, int],
        ufunc: np.ufunc = np.add,
        dtype: DTypeLike = np.float64,
    ) -> xr.Variable:
        """Reduce over each window, by ``ufunc``, what ``terms`` makes of the variables.

        ``terms`` gets arrays that end in the first variable's time and range, as far as it has them, and
        gives one with the axes ``lead`` before those.
        """
        dims = tuple(dim for dim in DIMS if dim in variables[0].dims)
        variables = [v.to_base_variable().transpose(..., *dims, missing_dims="ignore") for v in variables]
        lacking = [tuple(i - len(dims) for i, dim in enumerate(dims) if dim not in v.dims) for v in variables]
        gates = self.starts.get("range") if "range" in dims else None
        rows = self.starts.get("time") if "time" in dims else None
        first = functools.partial(_reduce_terms, terms, lacking, ufunc, np.dtype(dtype), gates, -len(dims))
        out_dims = (*lead, *dims)
        if all(variable.chunks is None for variable in variables):
            if "time" not in dims:
                return xr.Variable(out_dims, first(None, *(variable.values for variable in variables)))
            return xr.Variable(out_dims, _in_slabs(first, variables, rows, ufunc, -len(dims)))

        import dask.array

        in_time = next((v.chunksizes["time"] for v in variables if "time" in v.chunksizes), None)
        chunks = tuple(n for n in in_time or (self.sizes.get("time", 1),) if n)
        # dask joins the chunks of every dimension that the result does not share by name.
        names = {dim: dim if dim == "time" else f"new {dim}" for dim in out_dims}
        arguments: list[Any] = []
        for variable in variables:
            whole = variable.chunk({dim: chunks if dim == "time" else -1 for dim in variable.dims})
            arguments += [whole.data, variable.dims]
        sizes = {**lead, "range": self.sizes.get("range") if gates is None else gates.size}
        meta, index = np.empty((0,) * len(out_dims), dtype), tuple(names.values())
        blockwise = functools.partial(dask.array.blockwise, meta=meta, token="average", align_arrays=False)
        new_axes = {names[dim]: sizes[dim] for dim in out_dims if dim != "time"}
        if rows is None:
            return xr.Variable(out_dims, blockwise(first, index, None, None, *arguments, new_axes=new_axes))

        (_, parts, given), *later = self._tree(chunks)
        data = blockwise(
            first, index, parts, ("time",), *arguments, new_axes=new_axes, adjust_chunks={"time": given}
        )
        join = functools.partial(_reduce_rows, ufunc, -len(dims))
        for taken, parts, given in later:
            data = data.rechunk({len(lead): taken}, method="tasks")
            data = blockwise(join, index, parts, ("time",), data, index, adjust_chunks={"time": given})
        return xr.Variable(out_dims, data)

    def _tree(self, chunks: tuple[int, ...]) -> list[_Round]:
        if chunks not in self._rounds:
            self._rounds[chunks] = _plan(self.starts["time"], chunks)
        return self._rounds[chunks]


def _in_slabs(
    first: Callable[..., Any],
    variables: Sequence[xr.Variable],
    rows: Starts | None,
    ufunc: np.ufunc,
    axis: int,
) -> NDArray[Any]:
    size = variables[0].sizes["time"]
    length = max(_SLAB * size // max(variables[0].size, 1), 1)
    begins = np.arange(0, size, length)
    parts = np.union1d(begins, np.arange(size) if rows is None else rows)
    slabs = []
    for begin, own in zip(begins, np.split(parts, parts.searchsorted(begins[1:])), strict=True):
        arrays = [v.isel(time=slice(begin, begin + length), missing_dims="ignore").values for v in variables]
        slabs.append(first(None if rows is None else own - begin, *arrays))
    joined = np.concatenate(slabs, axis)
    return joined if rows is None else _reduce_rows(ufunc, axis, parts.searchsorted(rows), joined)


def _plan(starts: Starts, chunks: tuple[int, ...]) -> list[_Round]:
    import dask.array

    bounds, rounds = np.cumsum([0, *chunks]), []
    while True:
        parts = np.union1d(starts, bounds[:-1])
        after, local = parts.searchsorted(bounds), np.empty(bounds.size - 1, object)
        for chunk, (a, b) in enumerate(itertools.pairwise(after)):
            local[chunk] = parts[a:b] - bounds[chunk]
        taken, given = tuple(np.diff(bounds).tolist()), tuple(np.diff(after).tolist())
        rounds.append((taken, dask.array.from_array(local, 1), given))
        starts = parts.searchsorted(starts)
        bounds = _joined(starts, after, max(chunks))
        if parts.size == starts.size and (len(rounds) > 1 or bounds.size == after.size):
            return rounds


def _joined(starts: Starts, bounds: Starts, rows: int) -> Starts:
    """Join neighbouring chunks into ones of about ``rows``, which end with a window where they can."""
    ends, joined = np.append(starts, bounds[-1]), [0]
    while (at := joined[-1]) < bounds[-1]:
        chunk = int(bounds.searchsorted(at, "right")) - 1
        near, far = (bounds[min(chunk + n, bounds.size - 1)] for n in (2, _FAN_IN))
        limit = min(far, max(near, at + rows))
        end = ends[ends.searchsorted(limit, "right") - 1]
        joined.append(end if end > at else limit)
    return np.array(joined)


def _reduce_terms(
    terms: Callable[..., NDArray[Any]],
    lacking: Sequence[tuple[int, ...]],
    ufunc: np.ufunc,
    dtype: np.dtype[Any],
    gates: Starts | None,
    time_axis: int,
    rows: Any,
    *blocks: Any,
) -> NDArray[Any]:
    arrays = [np.expand_dims(_unwrapped(block), axes) for block, axes in zip(blocks, lacking, strict=True)]
    values = np.asarray(terms(*arrays), dtype)
    values = values if rows is None else _reduce_rows(ufunc, time_axis, rows, values)
    return values if gates is None else ufunc.reduceat(values, gates, axis=-1)


def _reduce_rows(ufunc: np.ufunc, axis: int, rows: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(ufunc.reduceat(values, rows[0] if rows.dtype == object else rows, axis=axis))


def _unwrapped(block: Any) -> Any:
    return _unwrapped(block[0]) if isinstance(block, list) else block
