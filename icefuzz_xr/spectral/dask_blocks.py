"""Run :func:`block.process` over dense arrays, in memory or as a dask graph.

Each time chunk becomes one :class:`Block` of packed bins, and each variable is spread out from that by a task
of its own. A variable that nobody asks for is never made dense.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..metadata import SPECTRA
from ..packed import Packed
from . import block
from .options import Options
from .standard_form import DIMS

_LETTERS = dict(zip(DIMS, "btrd", strict=True))


def gate_arrays(inputs: Mapping[str, NDArray[Any]], shape: tuple[int, ...]) -> dict[str, NDArray[Any]]:
    """Broadcast arrays on (time), (time, range) or (band, time, range) to the block's ``shape``."""
    shapes = {1: shape[1:2], 2: shape[1:], 3: shape}
    return {name: np.broadcast_to(array, shapes[array.ndim]) for name, array in inputs.items()}


def _process(*arrays: Any, layout: tuple[tuple[str, tuple[int, ...]], ...], options: Options) -> block.Block:
    inputs = {}
    for (name, absent_axes), array in zip(layout, arrays, strict=True):
        while isinstance(array, list):  # dask wraps a chunk in a list for each dimension that is used up.
            (array,) = array
        inputs[name] = np.expand_dims(array, absent_axes)
    dense = {name: inputs.pop(name) for name in SPECTRA if name in inputs}
    shape = dense["spectrum_hh"].shape
    spectra = []
    for band in range(shape[0]):
        packed = Packed.from_dense(
            {name: np.broadcast_to(array, shape)[band] for name, array in dense.items()}
        )
        unknown = {
            name: np.full(packed.index.size, np.nan, np.float32) for name in SPECTRA if name not in dense
        }
        spectra.append(Packed(packed.shape, packed.start, packed.index, {**packed.values, **unknown}))
    inputs["n_doppler"] = np.minimum(inputs["n_doppler"], shape[3])
    return block.process(spectra, gate_arrays(inputs, shape[:3]), options)


def _extract(result: block.Block, variable: str, n_doppler: int | None) -> NDArray[Any]:
    if n_doppler is None:
        return result.gates[variable]
    bins = result.bins
    return Packed(bins.shape, bins.start, bins.index, {variable: result.variable(variable)}).dense(
        variable, n_doppler
    )


class Results:
    """The processed spectra of a Dataset, from which variables are taken one by one.

    ``inputs`` maps a name to its variable and to the dimensions that it is broadcast to.
    """

    def __init__(self, inputs: Mapping[str, tuple[xr.Variable, tuple[str, ...]]], options: Options) -> None:
        variables = {
            name: v.transpose(*(d for d in dims if d in v.dims)) for name, (v, dims) in inputs.items()
        }
        layout = tuple(
            (name, tuple(axis for axis, dim in enumerate(dims) if dim not in v.dims))
            for name, (v, dims) in inputs.items()
        )
        self._sizes = variables["spectrum_hh"].sizes
        self._lazy = any(variable.chunks is not None for variable in variables.values())
        process = functools.partial(_process, layout=layout, options=options)
        self._blocks: Any = (
            self._graph(process, list(variables.values()))
            if self._lazy
            else process(*(variable.values for variable in variables.values()))
        )

    def _graph(self, process: Any, variables: list[xr.Variable]) -> Any:
        import dask.array

        in_time = [variable.chunksizes["time"] for variable in variables if "time" in variable.chunksizes]
        # Folds and status depend on the whole profile, so only time stays in chunks.
        chunks = {**dict.fromkeys(DIMS, -1), "time": in_time[0] if in_time else -1}
        arguments = []
        for variable in variables:
            data = variable.to_base_variable().chunk({dim: chunks[str(dim)] for dim in variable.dims}).data
            arguments += [data, "".join(_LETTERS[str(dim)] for dim in variable.dims)]
        return dask.array.blockwise(
            process, "t", *arguments, meta=np.empty(0, object), token="process-spectra", align_arrays=False
        )

    def take(self, name: str, dims: tuple[str, ...], dtype: type = np.float32) -> xr.Variable:
        """Give one result on ``dims``."""
        n_doppler = self._sizes["doppler"] if "doppler" in dims else None
        if not self._lazy:
            return xr.Variable(dims, _extract(self._blocks, name, n_doppler))
        import dask.array

        data = dask.array.blockwise(
            functools.partial(_extract, variable=name, n_doppler=n_doppler),
            "".join(_LETTERS[dim] for dim in dims),
            self._blocks,
            "t",
            new_axes={_LETTERS[dim]: self._sizes[dim] for dim in dims if dim != "time"},
            meta=np.empty((0,) * len(dims), dtype),
            token=name,
        )
        return xr.Variable(dims, data)
