"""A day as a compressed CF netCDF file, written a few profiles at a time.

xarray's own writer would compress every empty chunk of the Doppler bins, and most are empty.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..io.netcdf_files import LOCK

_ROWS, _GATES = 256, 16  # Of a chunk; the gates only for variables per bin.
_SMALL = 4096  # Bytes. A smaller variable gains less from compression than its index of chunks costs.
_NO_STEPS = 0x7FFF  # Signed, as CF checkers ask; an archive counts Q in at most 2**13 steps.


def write(ds: xr.Dataset, path: Path, steps: Mapping[str, float]) -> None:
    """Write one day's profiles. The variables in ``steps`` are kept as 16-bit multiples of their step."""
    import netCDF4

    ds = ds.assign_coords(time=_counted(ds["time"].variable))
    # What is lazy is read outside the lock, since that may take it too.
    with LOCK.held():
        file = netCDF4.Dataset(path, "w")
    try:
        with LOCK.held():
            file.setncatts(_storable(ds.attrs))
            for dim, size in ds.sizes.items():
                file.createDimension(str(dim), size)
            targets = {name: _define(file, ds, str(name), steps.get(str(name))) for name in ds.variables}
            zeros = {name: _reads_zero(file, targets[name]) for name in ds if _is_code(ds.variables[name])}
        for name, target in targets.items():
            for where, values in _pieces(ds.variables[name], steps.get(str(name)), zeros.get(name, False)):
                with LOCK.held():
                    target[where] = values
    except RuntimeError as error:  # The library's word for a full disk, too.
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(f"Could not write in {path.parent} ({error}). Is the disk full?") from error
    finally:
        with LOCK.held():
            _close(file, path)


def _close(file: Any, path: Path) -> None:
    try:
        file.close()
    except RuntimeError as error:
        raise OSError(f"Could not write in {path.parent} ({error}). Is the disk full?") from error


def _counted(time: xr.Variable) -> xr.Variable:
    midnight = time.values[0].astype("datetime64[D]")
    units = {"units": f"milliseconds since {midnight} 00:00:00", "calendar": "standard", "axis": "T"}
    return xr.Variable(
        "time", ((time.values - midnight) // np.timedelta64(1, "ms")).astype("i4"), time.attrs | units
    )


def _storable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {
        str(key): value
        if isinstance(value, str) or np.asarray(value).dtype.kind in "fiu"
        else json.dumps(value, default=str)
        for key, value in attrs.items()
    }


def _define(file: Any, ds: xr.Dataset, name: str, step: float | None) -> Any:
    variable = ds.variables[name]
    attrs, dtype, options = _storable(variable.attrs), variable.dtype, dict[str, Any]()
    if step:
        dtype, options["fill_value"], attrs["scale_factor"] = np.dtype("i2"), _NO_STEPS, np.float32(step)
    elif dtype.kind == "f" and name not in ds.dims:  # CF allows no gaps in an axis.
        options["fill_value"] = np.nan
    elif _is_code(variable):
        options["fill_value"] = 0
    if variable.nbytes > _SMALL and dtype.kind in "fiu":
        most = {"time": _ROWS, "band": 1, "range": _GATES} if "doppler" in variable.dims else {"time": _ROWS}
        chunks = [
            min(size, most.get(str(dim), size)) if variable.ndim > 1 else size
            for dim, size in variable.sizes.items()
        ]
        options |= {"compression": "zlib", "complevel": 4, "shuffle": True, "chunksizes": chunks}
    along = [
        str(k) for k in ds.coords if k not in ds.dims and set(ds.variables[k].dims) <= set(variable.dims)
    ]
    if along and name in ds.data_vars:
        attrs["coordinates"] = " ".join(sorted(along))
    target = file.createVariable(name, dtype if dtype.kind in "fiu" else str, variable.dims, **options)
    target.setncatts(attrs)
    target.set_auto_maskandscale(False)
    if "chunksizes" in options:
        target.set_var_chunk_cache(size=1)  # Chunks are written whole, so a cache would only hold memory.
    return target


def _is_code(variable: xr.Variable) -> bool:
    return "doppler" in variable.dims and variable.dtype == np.uint8


def _reads_zero(file: Any, target: Any) -> bool:
    """Let unwritten chunks read as 0, but without the attribute by which readers would mask that code."""
    file.sync()
    target.delncattr("_FillValue")
    return bool(target[(0,) * target.ndim] == 0)


def _pieces(variable: xr.Variable, step: float | None, zeros: bool) -> Iterator[tuple[Any, NDArray[Any]]]:
    """Give places in the file and their values. Chunks of NaN alone are left out, as are ``zeros``."""
    if "time" not in variable.dims or variable.ndim == 1:
        yield ..., variable.values if variable.dtype.kind in "fiu" else variable.values.astype(object)
        return
    per_bin, n_gates = "doppler" in variable.dims, variable.sizes.get("range", 1)
    for first, slab in _slabs(variable):
        for gate in range(0, n_gates, _GATES if per_bin else n_gates):
            gates = {"range": slice(gate, gate + _GATES)} if per_bin else {}
            values = slab.isel(gates).values
            if np.isnan(values).all() if values.dtype.kind == "f" else zeros and not values.any():
                continue
            if step:
                values = np.fmin(np.rint(values / np.float32(step)), _NO_STEPS).astype(np.int16)
            place = gates | {"time": slice(first, first + slab.sizes["time"])}
            yield tuple(place.get(str(dim), slice(None)) for dim in variable.dims), values


def _slabs(variable: xr.Variable) -> Iterator[tuple[int, xr.Variable]]:
    """Give the file's chunks in time, reading each of the variable's own chunks once."""
    size, first, read = variable.sizes["time"], 0, 0
    held: list[xr.Variable] = []
    for stop in np.cumsum(variable.chunksizes.get("time", size)).tolist():
        held.append(variable.isel(time=slice(read, stop)).compute())
        read = stop
        while read - first >= _ROWS or first < read == size:
            joined = xr.Variable.concat(held, "time") if len(held) > 1 else held[0]
            yield first, joined.isel(time=slice(_ROWS))
            held, first = [joined.isel(time=slice(_ROWS, None))], first + _ROWS
