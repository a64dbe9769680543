"""The store's format: names, chunks, codecs and the zarr metadata of each variable.

A *schema* describes one chirp program's Dataset in JSON: its attributes and, for each variable, the zarr
metadata (with no rows and no shards) and the values if it does not depend on time.
"""

from __future__ import annotations

import json
import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

FORMAT = "icefuzz_xr archive"
FORMAT_VERSION = 2

#: zarr never lists the folder of an array, so the bookkeeping lives in that of this scalar.
LEDGER = "ledger"
MEMBERSHIPS, STAGING, UPGRADE = (f"{LEDGER}/{name}" for name in ("memberships.zarr", "staging", "upgrade"))
METADATA = "zarr.json"

#: Profiles in a chunk. Each unit of work starts a new chunk.
ROWS = 256
#: The same for variables on time alone, which every reader loads whole. Only the client writes these.
SERIES_ROWS = 64 * ROWS
_BINS_PER_CHUNK = 2**22

#: ``status`` of a row that holds no profile.
NOT_PROCESSED = 0x8000
NO_TIME = int(np.iinfo(np.int64).min)
NO_Q = 0xFFFF
_CONFIDENCE_STEP = 2.0**-10

#: Attributes that wander a little from file to file, and keep their first value in a store.
STEADY = ("chirp_layout", "latitude", "longitude")

Json = dict[str, Any]


def describe_dataset(gates: xr.Dataset, bins: Mapping[str, xr.Variable], q_step: float) -> Json:
    """Give the schema of ``gates`` and of the per-bin variables, of which only the types are used."""
    described = {}
    for name, variable, array in _describe_variables(gates, bins, q_step):
        described[name] = {"zarr": array} | (
            {} if "time" in variable.dims else {"values": variable.values.tolist()}
        )
    return {"attrs": _as_json(gates.attrs), "variables": described}


def _as_json(attrs: Mapping[Any, Any]) -> Json:
    return {
        key: value if isinstance(value, str) else np.asarray(value).tolist() for key, value in attrs.items()
    }


def _describe_variables(
    ds: xr.Dataset, more: Mapping[str, xr.Variable], q_step: float
) -> Iterator[tuple[str, xr.Variable, Json]]:
    sizes, coords = dict(ds.sizes), set(ds.coords)
    auxiliary = {str(name): set(ds.variables[name].dims) for name in coords.difference(sizes)}
    for name, variable in [*ds.variables.items(), *more.items()]:
        attrs = _as_json(variable.attrs)
        along = sorted(coord for coord, dims in auxiliary.items() if dims.issubset(variable.dims))
        if along and name not in coords:
            attrs["coordinates"] = " ".join(along)
        own = {str(dim): sizes[dim] for dim in variable.dims}
        yield str(name), variable, _describe_array(str(name), own, variable.dtype, attrs, q_step)


def _describe_array(
    name: str, sizes: dict[str, int], dtype: np.dtype[Any], attrs: Json, q_step: float
) -> Json:
    chunks = dict(sizes)
    fill: Any = "NaN" if dtype.kind == "f" else 0
    data_type = dtype.name
    if "time" in sizes:
        chunks["time"] = SERIES_ROWS if len(sizes) == 1 else ROWS
        data_type = "float32" if dtype.kind == "f" else data_type
        if "doppler" in sizes:
            slabs = math.ceil(ROWS * sizes["range"] * sizes["doppler"] / _BINS_PER_CHUNK)
            chunks |= {"band": 1, "range": math.ceil(sizes["range"] / slabs)}
    if name == "time":
        data_type, fill = "int64", NO_TIME
        attrs |= {"units": "milliseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    elif name == "status":
        fill = NOT_PROCESSED
        attrs["flag_masks"] = [*attrs["flag_masks"], NOT_PROCESSED]
        attrs["flag_meanings"] += " not_processed"
    elif step := {"q": q_step, "q_gap": q_step, "confidence": _CONFIDENCE_STEP}.get(name):
        data_type, fill = "uint16", NO_Q
        attrs |= {"scale_factor": step, "_FillValue": NO_Q}
    elif dtype.kind in "OUT":
        data_type, fill = "string", ""
    shape = [0 if dim == "time" else size for dim, size in sizes.items()]
    return array_metadata(list(sizes), shape, [chunks[dim] for dim in sizes], data_type, fill, attrs)


def array_metadata(
    dims: list[str], shape: list[int], chunks: list[int], data_type: str, fill: Any, attrs: Json
) -> Json:
    """Give the ``zarr.json`` of an array."""
    codecs: list[Json] = [{"name": "vlen-utf8", "configuration": {}}]
    if data_type != "string":
        blosc = {
            "cname": "lz4",
            "clevel": 5,
            # Spectra are mostly long runs of the fill value, which shuffling only slows down.
            "shuffle": "noshuffle" if "doppler" in dims else "shuffle",
            "typesize": np.dtype(data_type).itemsize,
            "blocksize": 0,
        }
        codecs = [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "blosc", "configuration": blosc},
        ]
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "dimension_names": dims,
        "data_type": data_type,
        "fill_value": fill,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": codecs,
        "attributes": attrs,
    }


def group_metadata(attrs: Json, members: Json) -> Json:
    """Give the ``zarr.json`` of a group, with a consolidated copy of its members'."""
    consolidated = {"kind": "inline", "must_understand": False, "metadata": members}
    return {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": attrs,
        "consolidated_metadata": consolidated,
    }


def small_store(ds: xr.Dataset) -> dict[str, bytes]:
    """Give the files of a zarr store that holds ``ds``, without ``to_zarr``'s cost per array."""
    files, members = {}, {}
    for name, variable, array in _describe_variables(ds, {}, q_step=math.nan):
        members[name] = array
        files[f"{name}/{METADATA}"] = json.dumps(array).encode()
        files[f"{name}/{chunk_name([0] * variable.ndim)}"] = encode(array, variable.values)
    return files | {METADATA: json.dumps(group_metadata(_as_json(ds.attrs), members)).encode()}


def with_rows(array: Json, rows: int) -> Json:
    """Give an array's metadata with this length along time."""
    sizes = zip(array["dimension_names"], array["shape"], strict=True)
    return array | {"shape": [rows if dim == "time" else size for dim, size in sizes]}


def merge_schemas(schemas: Sequence[Json]) -> Json:
    """Join the variables of several schemas. Where their attributes differ, list each value."""
    variables: Json = {}
    for schema in schemas:
        for name, variable in schema["variables"].items():
            # A later release may know more bits of `status`.
            if name not in variables or _n_flags(variable) > _n_flags(variables[name]):
                variables[name] = variable
    return {"attrs": merge_attrs([schema["attrs"] for schema in schemas]), "variables": variables}


def _n_flags(variable: Json) -> int:
    return len(variable["zarr"]["attributes"].get("flag_masks", ()))


def merge_attrs(many: Sequence[Json]) -> Json:
    """Keep every attribute. One with several values becomes their distinct lines, unless programs read it."""
    merged = {}
    for key in dict.fromkeys(key for attrs in many for key in attrs):
        values = [attrs[key] for attrs in many if key in attrs]
        if key in STEADY or all(value == values[0] for value in values):
            merged[key] = values[0]
        elif key.endswith("_options"):  # A later release records more of them.
            options = {name: option for value in values for name, option in json.loads(value).items()}
            merged[key] = json.dumps(options, sort_keys=True)
        else:
            merged[key] = "\n".join(
                dict.fromkeys(line for value in values for line in str(value).splitlines())
            )
    return merged


def chunk_shape(array: Json) -> tuple[int, ...]:
    """Give the shape of an array's chunks."""
    return tuple(array["chunk_grid"]["configuration"]["chunk_shape"])


def is_series(array: Json) -> bool:
    """Tell whether an array is on time alone."""
    return array["dimension_names"] == ["time"]


def fill_value(array: Json) -> Any:
    """Give what a numeric array holds where nothing is written."""
    return np.dtype(array["data_type"]).type(array["fill_value"])


def empty_chunk(array: Json) -> NDArray[Any]:
    """Give a chunk that holds only the fill value."""
    return np.full(chunk_shape(array), fill_value(array))


def chunk_name(index: Sequence[int]) -> str:
    """Name the file of the chunk at this place in the grid."""
    return ".".join(["c", *map(str, index)])


def as_stored(array: Json, values: Any) -> NDArray[Any]:
    """Give numbers in the array's type and byte order."""
    return np.ascontiguousarray(values, np.dtype(array["data_type"]).newbyteorder("<"))


def encode(array: Json, values: Any) -> bytes:
    """Compress one whole chunk."""
    import numcodecs

    if array["data_type"] == "string":
        return bytes(numcodecs.VLenUTF8().encode(np.array(values, dtype=object).ravel()))
    blosc = array["codecs"][1]["configuration"]
    codec = numcodecs.Blosc(blosc["cname"], blosc["clevel"], int(blosc["shuffle"] == "shuffle"))
    return bytes(codec.encode(as_stored(array, values)))


def decode(array: Json, data: bytes | None) -> NDArray[Any] | None:
    """Decompress one whole chunk of numbers. None if it is missing or cannot be one."""
    import numcodecs

    chunk = np.empty(chunk_shape(array), np.dtype(array["data_type"]).newbyteorder("<"))
    # Blosc trusts the two sizes in its header, and would read beyond the end of a cut file.
    if not data or len(data) < 16 or struct.unpack_from("<4xI4xI", data) != (chunk.nbytes, len(data)):
        return None
    try:
        numcodecs.Blosc().decode(data, out=chunk)
    except (RuntimeError, ValueError):
        return None
    return chunk


def quantise(q: NDArray[Any], step: float) -> NDArray[np.uint16]:
    """Round to whole steps. Only a true 0 becomes 0, so a ``q_gap`` of 0 still means a tie."""
    steps = q * np.float32(1 / step)
    np.rint(steps, out=steps)
    np.maximum(steps, q > 0, out=steps)
    return np.fmin(steps, NO_Q, out=steps).astype(np.uint16)
