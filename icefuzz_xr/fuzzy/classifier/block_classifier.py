"""What a call does with one block of samples, packed or dense: pool, score and decide. NumPy only."""

from __future__ import annotations

import dataclasses
import itertools
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import IceFuzzWarning
from ...packed import Packed
from .. import inputs
from ..memberships.preset import Pooling
from .pooling import NO_AXIS, Velocities, alone, pool
from .scorer import EMPTY, Scorer

Arrays = Mapping[str, NDArray[Any]]

#: Names of the arrays that come with the inputs. ``LAYER`` picks an elevation's grids, or is -1 to skip.
LAYER, FIRST, STEP = "layer", "velocity_first", "velocity_step"

_TILE = 1 << 17  # Samples that are worked on together: few enough to stay in the processor's cache.


@dataclasses.dataclass(frozen=True)
class Source:
    """Where an input is found: an array, its place along ``band``, and the way to the grids' units."""

    array: str
    band: int | None = None
    scale: float = 1.0
    offset: float = 0.0


@dataclasses.dataclass(frozen=True)
class Classifier:
    """All that a block needs.

    Attributes
    ----------
    sources
        By input, such as ``"zdr_W"``.
    echoes
        The inputs of which a sample needs one, before pooling, to be classified.
    window, range_m, bin_numbers
        How to pool, or None. For that, the gates' ranges, and the rising Doppler indices of dense bins.
    outputs
        The results to give. The name of an input gives it as the terms see it.
    """

    scorer: Scorer
    sources: Mapping[str, Source]
    echoes: tuple[str, ...]
    window: Pooling | None
    range_m: NDArray[np.float64]
    bin_numbers: NDArray[np.int32]
    outputs: tuple[str, ...]

    def on_packed(self, bins: Packed, gates: Arrays) -> Packed:
        """Classify bins whose values are variables on ([band,] bin). ``gates`` broadcast to their gates."""
        columns = {
            name: inputs.rescale(
                bins.values[at.array] if at.band is None else bins.values[at.array][at.band],
                at.scale,
                at.offset,
            )
            for name, at in self.sources.items()
            if at.array in bins.values
        }
        per_gate = {name: gates[at.array] for name, at in self.sources.items() if name not in columns}
        per_gate = {
            name: np.broadcast_to(array, bins.shape)
            for name, array in {**per_gate, LAYER: gates[LAYER]}.items()
        }
        results = self._results(
            dataclasses.replace(bins, values=columns), per_gate, self._velocities(gates, bins.shape)
        )
        return dataclasses.replace(bins, values=results)

    def on_dense(self, arrays: Arrays) -> dict[str, NDArray[Any]]:
        """Classify arrays that broadcast together, but for a last axis of bands.

        For pooling, the samples' last two axes are range and Doppler bin.
        """
        dense = {
            name: arrays[at.array] if at.band is None else arrays[at.array][..., at.band]
            for name, at in self.sources.items()
        }
        dense[LAYER] = arrays[LAYER]
        shape = np.broadcast_shapes(
            *map(np.shape, dense.values()), *(np.shape(arrays[k]) for k in (FIRST, STEP) if k in arrays)
        )
        filled = np.zeros(shape, bool)
        for name in self.echoes:
            filled |= dense[name] == dense[name]
        flat = np.flatnonzero(filled)
        columns = {name: _gathered(array, filled, flat) for name, array in dense.items()}
        columns |= {
            name: inputs.rescale(columns[name], at.scale, at.offset) for name, at in self.sources.items()
        }
        # Without pooling, any cut into rows will do.
        gates, width = (
            ((math.prod(shape[:-2]), shape[-2]), shape[-1])
            if self.window
            else ((-(-filled.size // _TILE), 1), _TILE)
        )
        start = np.searchsorted(flat, np.arange(math.prod(gates) + 1) * width)
        index = self.bin_numbers[flat % width] if self.window else np.zeros(flat.size, np.int32)
        bins = Packed(gates, start, index, columns)
        out = {}
        for name, values in self._results(bins, {}, self._velocities(arrays, (*shape[:-1], 1))).items():
            spread = np.full((*values.shape[:-1], filled.size), EMPTY.get(name, np.nan), values.dtype)
            spread[..., flat] = values
            out[name] = spread.reshape((*values.shape[:-1], *shape))
        return out

    def _velocities(self, arrays: Arrays, shape: tuple[int, ...]) -> Velocities | None:
        if self.window is None:
            return None
        first, step = (
            np.broadcast_to(arrays[name], shape).astype(float, "C").reshape(-1, self.range_m.size)
            for name in (FIRST, STEP)
        )
        if (step < 0).any():
            message = (
                "Bins are not pooled where 'velocity_step' is negative. Velocities must rise with 'doppler'."
            )
            warnings.warn(message, IceFuzzWarning, stacklevel=2)
        # A gate without a usable axis is put far from all others, with bins too wide to pool.
        lost = ~(np.isfinite(first) & (step > 1e-4) & (step < np.inf))
        first[lost], step[lost] = 1e9 * (1 + np.nonzero(lost)[1]), NO_AXIS
        return Velocities(first, step, self.range_m)

    def _results(
        self, bins: Packed, per_gate: Arrays, velocities: Velocities | None
    ) -> dict[str, NDArray[Any]]:
        out = self._empty(self.outputs, bins.index.size)
        for first, stop in _tiles(bins):
            tile, offset = bins.rows(first, stop), bins.start[first * math.prod(bins.shape[1:])]
            columns = {
                **tile.values,
                **{name: tile.per_bin(array[first:stop]) for name, array in per_gate.items()},
            }
            layer = columns.pop(LAYER)
            usable = (layer >= 0) & np.logical_or.reduce(
                [columns[name] == columns[name] for name in self.echoes]
            )
            tile, part = dataclasses.replace(tile, values=columns), slice(offset, offset + layer.size)
            if not usable.all():  # So no rain or melting layer is pooled into the ice.
                own = {**alone(columns, self.outputs), **EMPTY}
                for name, array in out.items():
                    array[..., part] = own.get(name, np.nan)
                tile, layer, part = tile.select(usable), layer[usable], offset + np.flatnonzero(usable)
            if not layer.size:
                continue
            if self.scorer.sharpness:
                _warn_without_v(tile.values)
            if self.window and velocities:
                seen = pool(tile, velocities.rows(first, stop), self.window, self.scorer.inputs)
            else:
                seen = alone(tile.values, self.scorer.inputs)
            seen |= self._scored(seen, layer)
            for name, array in out.items():
                array[..., part] = seen.get(name, np.nan)
        return out

    def _scored(self, columns: Arrays, layer: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Give the scorer's outputs, an elevation at a time."""
        names = [name for name in self.outputs if name in EMPTY]
        if not names:
            return {}
        if layer.min() == layer.max():
            return self.scorer(columns, int(layer[0]), names)
        out = self._empty(names, layer.size)
        for each in np.unique(layer):
            where = np.flatnonzero(layer == each)
            own = {name: values[where] for name, values in columns.items()}
            for name, values in self.scorer(own, int(each), names).items():
                out[name][..., where] = values
        return out

    def _empty(self, names: Iterable[str], size: int) -> dict[str, NDArray[Any]]:
        return {
            name: np.empty(
                (*self.scorer.own_shape(name).values(), size), EMPTY.get(name, np.float32(0)).dtype
            )
            for name in names
        }


def _warn_without_v(columns: Arrays) -> None:
    zdr = [values for name, values in columns.items() if inputs.split(name)[0] == "zdr"]
    if zdr and all(np.isnan(values).all() for values in zdr):
        message = (
            "These bins have no ZDR, as from a radar with H alone. Without it habits can hardly be told "
            "apart: check the classes with confidence=True."
        )
        warnings.warn(message, IceFuzzWarning, stacklevel=2)


def _tiles(bins: Packed) -> Iterator[tuple[int, int]]:
    """Cut the first axis into runs of about ``_TILE`` bins, and leave out those that have none."""
    before = bins.start[:: max(math.prod(bins.shape[1:]), 1)]
    edges = np.unique(np.append(before.searchsorted(np.arange(0, before[-1], _TILE)), before.size - 1))
    return ((first, stop) for first, stop in itertools.pairwise(edges) if before[stop] > before[first])


def _gathered(array: NDArray[Any], filled: NDArray[np.bool_], flat: NDArray[np.intp]) -> NDArray[Any]:
    """Take the filled samples out of an array that broadcasts to them."""
    if array.shape == filled.shape and array.flags.c_contiguous:
        return array.reshape(-1).take(flat)
    if filled.ndim and array.shape[-1:] in ((), (1,)):
        return (
            np.broadcast_to(array, (*filled.shape[:-1], 1)).reshape(-1).take(flat // max(filled.shape[-1], 1))
        )
    return np.broadcast_to(array, filled.shape)[filled]
