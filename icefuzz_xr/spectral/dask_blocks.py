"""Run :func:`block.process` over a Dataset's variables, in memory or as a dask graph.

Each time chunk becomes one :class:`Block` of packed bins, and each variable is spread out from that by a task
of its own. A variable that nobody asks for is never made dense, and neither are spectra as they were read.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..io.dense import ReadBlock
from ..metadata import SPECTRA
from ..packed import Packed
from ..packed_blocks import Blocks, trace
from . import block
from .options import Options

#: Each array's name, and the axes that it lacks.
Layout = tuple[tuple[str, tuple[int, ...]], ...]


def gate_arrays(inputs: Mapping[str, NDArray[Any]], shape: tuple[int, ...]) -> dict[str, NDArray[Any]]:
    """Broadcast arrays on (time), (time, range) or (band, time, range) to the block's ``shape``."""
    shapes = {1: shape[1:2], 2: shape[1:], 3: shape}
    return {name: np.broadcast_to(array, shapes[array.ndim]) for name, array in inputs.items()}


@dataclasses.dataclass(frozen=True)
class _Process:
    """The work on one time chunk. ``given`` names the spectra that the Dataset has."""

    layout: Layout
    given: tuple[str, ...]
    n_doppler: int
    options: Options
    work: Callable[..., Any]

    def from_dense(self, *arrays: NDArray[Any]) -> Any:
        inputs = self._named(arrays)
        dense = np.broadcast_arrays(*(inputs.pop(name) for name in self.given))
        bands = [dict(zip(self.given, band, strict=True)) for band in zip(*dense, strict=True)]
        return self._run([Packed.from_dense(band) for band in bands], inputs)

    def from_read(self, read: ReadBlock, *arrays: NDArray[Any]) -> Any:
        return self._run([band.spectra.with_signal() for band in read.bands], self._named(arrays))

    def _named(self, arrays: Sequence[NDArray[Any]]) -> dict[str, NDArray[Any]]:
        return {
            name: np.expand_dims(array, axes) for (name, axes), array in zip(self.layout, arrays, strict=True)
        }

    def _run(self, spectra: list[Packed], inputs: dict[str, NDArray[Any]]) -> Any:
        for band, packed in enumerate(spectra):
            unknown = {
                k: np.full(packed.index.size, np.nan, np.float32) for k in SPECTRA if k not in self.given
            }
            spectra[band] = dataclasses.replace(packed, values={**packed.values, **unknown})
        inputs["n_doppler"] = np.minimum(inputs["n_doppler"], self.n_doppler)
        return self.work(spectra, gate_arrays(inputs, (len(spectra), *spectra[0].shape)), self.options)


def _extract(result: block.Block, variable: str, n_doppler: int | None) -> NDArray[Any]:
    if n_doppler is None:
        return result.gates[variable]
    return result.packed([variable]).dense(variable, n_doppler)


class Results:
    """The processed spectra of a Dataset, from which variables are taken one by one.

    ``inputs`` maps a name to its variable and to the dimensions that it is broadcast to. ``blocks`` holds
    what ``work`` makes of each time chunk.
    """

    def __init__(
        self,
        inputs: Mapping[str, tuple[xr.Variable, tuple[str, ...]]],
        options: Options,
        work: Callable[..., Any] = block.process,
    ) -> None:
        spectra = {name: inputs[name][0] for name in SPECTRA if name in inputs}
        self._sizes = spectra["spectrum_hh"].sizes
        if read := trace(spectra, "read-radar"):
            inputs = {name: value for name, value in inputs.items() if name not in spectra}
        variables = [v.transpose(*(d for d in dims if d in v.dims)) for v, dims in inputs.values()]
        layout = tuple(
            (name, tuple(axis for axis, dim in enumerate(dims) if dim not in v.dims))
            for name, (v, dims) in inputs.items()
        )
        process = _Process(layout, tuple(spectra), self._sizes["doppler"], options, work)
        self.blocks: Any
        if read:
            self.blocks = Blocks.compute(process.from_read, [read, *variables], "process-spectra")
        elif any(variable.chunks is not None for variable in variables):
            self.blocks = Blocks.compute(process.from_dense, variables, "process-spectra")
        else:
            self.blocks = process.from_dense(*(variable.values for variable in variables))

    def take(self, name: str, dims: tuple[str, ...], dtype: type = np.float32) -> xr.Variable:
        """Give one result on ``dims``."""
        n_doppler = self._sizes["doppler"] if "doppler" in dims else None
        extract = functools.partial(_extract, variable=name, n_doppler=n_doppler)
        if isinstance(self.blocks, Blocks):
            return self.blocks.spread(extract, name, {dim: self._sizes[dim] for dim in dims}, dtype)
        return xr.Variable(dims, extract(self.blocks))
