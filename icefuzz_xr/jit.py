"""How kernels are compiled: on first use, into a cache on disk, with a word to the user who has to wait.

Importing this module imports numba, so modules of kernels are imported inside the functions that call them.
With ``NUMBA_DISABLE_JIT=1`` they all run as plain Python.
"""

from __future__ import annotations

import functools
import inspect
import logging
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])

_BUILDING = threading.Lock()
_ROWS = 512  # NumPy frees the GIL only while a gufunc runs over more than 500 rows.
_SHORTEST_ROW = 128  # Shorter ones run slowly, and what cannot fill these holds the GIL only briefly.


class _CompileNotice(event.Listener):
    """Says once that the package is compiling. numba reports only what it did not find in its cache."""

    is_said = False

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if not self.is_said and module.startswith(f"{__package__}."):
            self.is_said = True
            logging.getLogger(__package__).warning("icefuzz_xr is compiling its kernels for their first use.")

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def kernel(function: F) -> F:
    """Compile ``function`` on its first call, without the GIL and with NumPy's rules for division by zero.

    numba's cache notices edits to the kernel's own file only, so a kernel calls kernels of its own file only.
    """
    if getattr(numba.config, "DISABLE_JIT", False):
        return np.errstate(all="ignore")(function)  # NaN is the kernels' word for missing, not an accident.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return cast(F, numba.njit(**options)(function))


def inner(function: F) -> F:
    """Mark a function that only kernels call. It needs no entry from Python, and so compiles sooner."""
    return register_jitable(error_model="numpy")(function)


def inlined(function: F) -> F:
    """Mark an :func:`inner` function of a loop that is to be vectorised, which a call would prevent."""
    return register_jitable(error_model="numpy", forceinline=True)(function)


def summing(function: F) -> F:
    """Mark an :func:`inlined` function whose sums may be taken in any order, and so several terms at once."""
    return register_jitable(error_model="numpy", forceinline=True, fastmath={"reassoc"})(function)


def row_gufunc(function: Callable[..., None]) -> Callable[..., NDArray[Any]]:
    """Make a gufunc ``(n),...->(n)`` of a loop that fills its last argument, element by element.

    The result takes arrays that broadcast together, and keeps float32; all else is done in float64.
    """
    build = functools.cache(functools.partial(_build_row_gufunc, function))

    @functools.wraps(function)
    def call(*arguments: Any) -> NDArray[Any]:
        arrays = _spelt_out(arguments)
        out = np.empty_like(arrays[0])
        flat = [array.ravel() for array in (*arrays, out)]
        with np.errstate(all="ignore"):
            if getattr(numba.config, "DISABLE_JIT", False):
                function(*flat)
                return out
            with _BUILDING:
                built = build(out.dtype)
            if even := out.size - out.size % (_ROWS * _SHORTEST_ROW):
                built(*(array[:even].reshape(_ROWS, -1) for array in flat))
                flat = [array[even:] for array in flat]
            built(*flat)
        return out

    return call


def _spelt_out(arguments: Sequence[Any]) -> list[NDArray[Any]]:
    """Give arrays of one shape and type. They are contiguous, which the gufunc assumes and does not check."""
    given = [value if isinstance(value, int | float) else np.asarray(value) for value in arguments]
    dtype = np.float32 if np.result_type(*given) == np.float32 else np.float64
    arrays = [np.asarray(value, dtype, order="C") for value in given]
    if len({array.shape for array in arrays}) == 1:
        return arrays
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    return [array if array.shape == shape else np.full(shape, array) for array in arrays]


def _build_row_gufunc(function: Callable[..., None], dtype: np.dtype[Any]) -> Any:
    """Load or compile the gufunc, one process at a time.

    numba caches a gufunc in two files, and crashes on a pair from two processes (numba issue 10128).
    """
    from filelock import FileLock

    n_inputs = len(inspect.signature(function).parameters) - 1
    types, layout = f"void({f'{dtype}[::1], ' * (n_inputs + 1)})", ",".join(["(n)"] * n_inputs) + "->(n)"
    try:
        folder = numba.njit(cache=True)(function).stats.cache_path
        with FileLock(Path(str(folder)) / "gufuncs.lock", timeout=30):
            return numba.guvectorize([types], layout, nopython=True, cache=True)(function)
    except (OSError, RuntimeError):  # No cache can be written or locked.
        return numba.guvectorize([types], layout, nopython=True)(function)
