"""``ds.where(mask)`` gives every variable the mask's dimensions. This takes them off again."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr


def narrow(variable: xr.Variable, dims: Collection[str]) -> xr.Variable:
    """Reduce a variable that only repeats itself or is NaN along ``dims``, to NaN only where all of it is."""
    extra = [dim for dim in variable.dims if dim in dims]
    return variable.reduce(_any_known, extra, keep_attrs=True) if extra else variable


def _any_known(values: Any, axis: Any) -> Any:
    most = np.where(np.isnan(values), -np.inf, values).max(axis)  # nanmax would warn of empty gates.
    return np.where(most == -np.inf, np.nan, most)
