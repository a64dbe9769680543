"""Version 1 of the store's format: names, chunks, codecs and the zarr metadata of each variable.

A *schema* describes one chirp program's Dataset in JSON: its attributes and, for each variable, the zarr
metadata (with no rows) and the values if it does not depend on time.
"""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...errors import StoreError

FORMAT = "icefuzz_xr archive"
FORMAT_VERSION = 1

#: zarr never lists the folder of an array, so the bookkeeping lives in that of this scalar.
LEDGER = "ledger"
MEMBERSHIPS = "memberships.zarr"
METADATA = "zarr.json"

#: Profiles in a chunk. Each unit of work starts a new chunk, so no two of them share a file.
ROWS = 256
#: The same for variables on time alone, which every reader loads whole. Only the client writes these.
SERIES_ROWS = 64 * ROWS
_BINS_PER_CHUNK = 2**22

#: ``status`` of a row that holds no profile.
NOT_PROCESSED = 0x8000
NO_TIME = int(np.iinfo(np.int64).min)
NO_Q = 0xFFFF
QUANTISED = ("q", "q_gap")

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
    elif name in QUANTISED:
        data_type, fill = "uint16", NO_Q
        attrs |= {"scale_factor": q_step, "_FillValue": NO_Q}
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
        variables |= {name: entry for name, entry in schema["variables"].items() if name not in variables}
    return {"attrs": merge_attrs([schema["attrs"] for schema in schemas]), "variables": variables}


def merge_attrs(many: Sequence[Json]) -> Json:
    """Keep every attribute. One with several values becomes their distinct lines."""
    merged = {}
    for key in dict.fromkeys(key for attrs in many for key in attrs):
        values = [attrs[key] for attrs in many if key in attrs]
        lines = dict.fromkeys(line for value in values for line in str(value).splitlines())
        merged[key] = values[0] if all(value == values[0] for value in values) else "\n".join(lines)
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


def chunks_of_rows(array: Json, first: int, stop: int) -> Iterator[str]:
    """Name every chunk of an array that these rows touch."""
    grid = [
        range(first // chunk, math.ceil(stop / chunk)) if dim == "time" else range(math.ceil(size / chunk))
        for dim, size, chunk in zip(array["dimension_names"], array["shape"], chunk_shape(array), strict=True)
    ]
    return map(chunk_name, itertools.product(*grid))


def encode(array: Json, values: Any) -> bytes:
    """Compress one whole chunk."""
    import numcodecs

    if array["data_type"] == "string":
        return bytes(numcodecs.VLenUTF8().encode(np.array(values, dtype=object).ravel()))
    blosc = array["codecs"][1]["configuration"]
    codec = numcodecs.Blosc(blosc["cname"], blosc["clevel"], int(blosc["shuffle"] == "shuffle"))
    return bytes(codec.encode(np.ascontiguousarray(values, np.dtype(array["data_type"]).newbyteorder("<"))))


def quantise(q: NDArray[Any], step: float) -> NDArray[np.uint16]:
    """Round to whole steps. Only a true 0 becomes 0, so a ``q_gap`` of 0 still means a tie."""
    steps = np.rint(q * np.float32(1 / step))
    np.maximum(steps, q > 0, out=steps)
    return np.fmin(steps, NO_Q, out=steps).astype(np.uint16)


def read_root(store: Path) -> Json:
    """Give the attributes of a store, after checking that this release can read it."""
    if not store.exists():
        raise StoreError(f"There is no store at {store}. Check the path, or make it with `icefuzz classify`.")
    try:
        attrs = json.loads((store / METADATA).read_bytes())["attributes"]
        ours = attrs["format"] == FORMAT
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise StoreError(
            f"{store} is not a store made by `icefuzz classify` or process_archive. "
            "Name such a store or, to make one, a new or empty folder."
        )
    if attrs.get("format_version") != FORMAT_VERSION:
        raise StoreError(
            f"{store} has format version {attrs.get('format_version')}, but this release reads version "
            f"{FORMAT_VERSION}. Upgrade icefuzz_xr."
        )
    return attrs
