"""Apply a NumPy function to variables, in memory or block by block.

``apply_ufunc`` copies every dask block that has a core dimension, which costs more than classifying it.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from ...packed_blocks import chunked

Dims = tuple[Hashable, ...]


def apply(
    function: Callable[..., Sequence[NDArray[Any]]],
    variables: Sequence[xr.Variable],
    core: str,
    outputs: Sequence[tuple[DTypeLike, Mapping[str, int]]],
    token: str,
    together: Sequence[str] = (),
) -> list[xr.Variable]:
    """Call ``function`` with views that broadcast together, and that end in ``core`` if they have it.

    It returns one array per output: of that dtype, on its own dimensions and then on all others but ``core``.
    It gets the dimensions ``together`` whole and last, with a length of 1 if no variable has them.
    """
    dims = tuple(dict.fromkeys(dim for variable in variables for dim in variable.dims if dim != core))
    call = functools.partial(_call, function, [variable.dims for variable in variables], dims, core, together)
    if all(variable.chunks is None for variable in variables):
        results = call(*(variable.values for variable in variables))
        return [xr.Variable((*own, *dims), data) for (_, own), data in zip(outputs, results, strict=True)]

    import dask.array

    chunks: dict[Hashable, Any] = {dim: n for v in reversed(variables) for dim, n in v.chunksizes.items()}
    chunks |= dict.fromkeys((core, *together), -1)
    arguments: list[Any] = []
    for variable in variables:
        alike = chunked(variable, {dim: chunks.get(dim, -1) for dim in variable.dims})
        arguments += [alike, variable.dims]
    meta = np.empty((0,) * len(dims), object)
    tuples = dask.array.blockwise(call, dims, *arguments, meta=meta, token=token, align_arrays=False)
    parts = []
    for position, (dtype, own) in enumerate(outputs):
        every = (*own, *dims)
        meta = np.empty((0,) * len(every), dtype)
        pick = operator.itemgetter(position)
        data = dask.array.blockwise(pick, every, tuples, dims, new_axes=own, meta=meta, token=f"{token}-part")
        parts.append(xr.Variable(every, data))
    return parts


def _call(
    function: Callable[..., Any],
    layouts: list[Dims],
    dims: Dims,
    core: str,
    together: Sequence[str],
    *blocks: Any,
) -> list[NDArray[Any]]:
    order, views = (*(dim for dim in dims if dim not in together), *together), []
    for own, block in zip(layouts, blocks, strict=True):
        array = block[0] if isinstance(block, list) else block  # dask lists the chunks along ``core``.
        array = np.transpose(array, [own.index(dim) for dim in (*order, core) if dim in own])
        views.append(np.expand_dims(array, [axis for axis, dim in enumerate(order) if dim not in own]))
    added = tuple(axis - len(order) for axis, dim in enumerate(order) if dim not in dims)
    back = [dims.index(dim) - len(dims) for dim in order if dim in dims]
    return [np.moveaxis(out.squeeze(added), range(-len(dims), 0), back) for out in function(*views)]
