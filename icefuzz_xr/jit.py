"""How kernels are compiled: cached ``njit`` cores, under thin gufuncs that are built on first use.

Importing this module imports numba, so modules of kernels are imported inside the functions that call them.
"""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

_BUILDING = threading.Lock()


def kernel(function: F) -> F:
    """Compile ``function`` on its first call, without the GIL and with NumPy's rules for division by zero.

    numba's cache notices edits to the kernel's own file only, so a kernel calls kernels of its own file only.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return cast(F, numba.njit(**options)(function))


def gufunc(types: str, layout: str) -> Callable[[Callable[..., None]], Callable[..., Any]]:
    """Make a gufunc of a function that only calls a :func:`kernel`, and hide it behind a plain function.

    The plain function pickles by name, so dask workers build the gufunc once. The gufunc is not cached on
    disk, because processes that write that cache at once can corrupt it (numba issue 10128).
    """

    def decorate(function: Callable[..., None]) -> Callable[..., Any]:
        @functools.cache
        def build() -> Any:
            return numba.guvectorize([types], layout, nopython=True)(function)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            with _BUILDING:
                built = build()
            with np.errstate(all="ignore"):  # NaN is the kernels' word for missing, not an accident.
                return built(*args, **kwargs)

        return call

    return decorate
