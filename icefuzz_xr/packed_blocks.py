"""Lazy variables that remember the packed blocks from which they are spread.

Each step of the chain turns a time chunk into one block of packed bins, and spreads a dense variable from it
only when that is asked for. The next step would pack those variables again. If they are still the very arrays
that the last step made, it takes the blocks instead. Whatever a user does to a variable, be it arithmetic,
assignment, selection, rechunking or ``persist``, makes another array or renames it, and so ends the trace.
"""

from __future__ import annotations

import dataclasses
import functools
import weakref
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from .errors import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class Blocks:
    """A dask array along ``time`` whose chunks are objects. ``kind`` says which step makes them.

    The objects should state their bytes in ``__sizeof__``, by which dask manages memory.
    """

    array: Any
    kind: str

    @classmethod
    def compute(
        cls, function: Callable[..., Any], inputs: Sequence[Blocks | xr.Variable], kind: str
    ) -> Blocks:
        """Call ``function`` lazily on each time chunk of the inputs, whole along their other dimensions.

        The first input that is chunked in time sets the chunks. Blocks must come first.
        """
        import dask.array

        in_time = [one.chunksizes["time"] for one in inputs if "time" in one.chunksizes]
        arguments = []
        for one in inputs:
            if isinstance(one, Blocks):
                arguments += [one.array, ("time",)]
            else:
                chunks = {dim: in_time[0] if dim == "time" and in_time else -1 for dim in one.dims}
                arguments += [chunked(one, chunks), one.dims]
        call, meta = functools.partial(_call, function), np.empty(0, object)
        return cls(
            dask.array.blockwise(call, ("time",), *arguments, meta=meta, token=kind, align_arrays=False), kind
        )

    @property
    def chunksizes(self) -> dict[str, tuple[int, ...]]:
        """The number of profiles in each block."""
        return {"time": self.array.chunks[0]}

    def spread(
        self,
        function: Callable[[Any], Any],
        name: str,
        sizes: Mapping[str, int],
        dtype: DTypeLike = np.float32,
    ) -> xr.Variable:
        """Give the variable ``name``, on ``sizes`` in their order, that ``function`` makes of each block."""
        import dask.array

        data = dask.array.blockwise(
            function,
            tuple(sizes),
            self.array,
            ("time",),
            new_axes={dim: size for dim, size in sizes.items() if dim != "time"},
            meta=np.empty((0,) * len(sizes), dtype),
            token=name,
        )
        _ORIGINS[id(data)] = (self, (name, tuple(sizes), data.name))
        weakref.finalize(data, _ORIGINS.pop, id(data), None)
        return xr.Variable(tuple(sizes), data)


#: For each living array that was spread: its blocks, and its name, dimensions and dask name at that time.
_ORIGINS: dict[int, tuple[Blocks, tuple[str, tuple[str, ...], str]]] = {}


def trace(variables: Mapping[Any, xr.Variable], kind: str) -> Blocks | None:
    """Give the blocks of this ``kind`` that all the variables were spread from under these names, or None."""
    found = {_origin(name, variable) for name, variable in variables.items()}
    blocks = found.pop() if len(found) == 1 else None
    return blocks if blocks is not None and blocks.kind == kind else None


def _origin(name: Hashable, variable: xr.Variable) -> Blocks | None:
    if variable.chunks is None or id(data := variable.data) not in _ORIGINS:
        return None
    blocks, as_made = _ORIGINS[id(data)]
    return blocks if as_made == (name, variable.dims, data.name) else None


def chunked(variable: xr.Variable, chunks: Mapping[Any, Any]) -> Any:
    """Give the data as a dask array. A lone object is named by its content."""
    from dask.base import tokenize

    # dask would name it by its repr, which is slow, and leaves out the middle of long arrays.
    is_object = variable.dtype == object and not variable.ndim and variable.chunks is None
    name = f"shared-{tokenize(variable.values.item())}" if is_object else None
    return variable.to_base_variable().chunk(chunks, name=name).data


def plans_queries() -> bool:
    """Tell whether dask's experimental arrays are in use. The setting counts only when they are imported."""
    import dask.array

    return hasattr(dask.array.Array, "expr")


def refuse_query_planning() -> None:
    """Refuse dask's experimental arrays, on which xarray cannot yet mask, broadcast or save."""
    if plans_queries():
        raise InputError(
            "dask's setting 'array.query-planning' is on, and its arrays lack functions that xarray and this "
            "step need. Select some times and load() them first, or turn it off before dask.array is "
            "imported: DASK_ARRAY__QUERY_PLANNING=False."
        )


def _call(function: Callable[..., Any], *chunks: Any) -> Any:
    return function(*map(_unwrapped, chunks))


def _unwrapped(chunk: Any) -> Any:
    """Take a chunk out of the lists that dask puts it in, one for each dimension that is used up."""
    return _unwrapped(chunk[0]) if isinstance(chunk, list) else chunk
