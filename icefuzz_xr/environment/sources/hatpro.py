"""RPG HATPRO binaries: LWP, temperature (TPC, TPB), humidity (HPC) and surface weather (MET)."""

from __future__ import annotations

import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...errors import FormatError, IceFuzzWarning
from ..thermo import Array
from . import times
from .source_options import Kind

SUFFIXES = (".lwp", ".tpc", ".tpb", ".hpc", ".met")

_LWP_INTEGER_ANGLE, _LWP_FLOAT_ANGLE = 934501000, 934501978
_MET_WITH_SENSORS, _MET_PLAIN = 599658944, 599658943
_TPB = 459769847

#: File code: variable, units, bytes after each profile, whether relative humidity follows the records.
_PROFILES = {
    780798065: ("temperature", "K", 0, False),
    780798066: ("temperature", "K", 12, False),
    _TPB: ("temperature", "K", 0, False),
    117343672: ("absolute_humidity", "g m-3", 0, False),
    117343673: ("absolute_humidity", "g m-3", 0, True),
    117343674: ("absolute_humidity", "g m-3", 12, False),
    117343675: ("absolute_humidity", "g m-3", 12, True),
}

CODES = frozenset({_LWP_INTEGER_ANGLE, _LWP_FLOAT_ANGLE, _MET_WITH_SENSORS, _MET_PLAIN, *_PROFILES})

MAX_LEVELS = 1000
MAX_RECORDS = 10_000_000

_TIME_AND_FLAG: list[Any] = [("time", "<i4"), ("flag", "u1")]


def read(path: Path) -> tuple[Kind, xr.Dataset]:
    """Give the file's records as they are, with the names and attributes of a user's Dataset."""
    code, records, height, zone = _parse(path.read_bytes(), path)
    variables: dict[str, Any] = {"rain_flag": ("time", records["flag"])}
    if code in _PROFILES:
        name, units, _, _ = _PROFILES[code]
        variables[name] = (("time", "height"), records["values"], {"units": units})
        variables["height"] = ("height", height, {"units": "m"})
    elif code in (_MET_WITH_SENSORS, _MET_PLAIN):
        variables["surface_pressure"] = ("time", records["values"][:, 0], {"units": "hPa"})
        variables["surface_temperature"] = ("time", records["values"][:, 1], {"units": "K"})
    else:
        variables["lwp"] = ("time", records["lwp"], {"units": "g m-2"})
        variables["elevation_angle"] = ("time", _elevation(records["angle"]))
    variables["time"] = (
        "time",
        times.decode(records["time"], times.RPG_UNITS, {}, str(path)),
        {"zone": zone},
    )
    return (Kind.HATPRO_SCAN if code == _TPB else Kind.HATPRO), xr.Dataset(variables)


def probe(path: Path) -> tuple[object, Array, str]:
    """Give what files with the same variables have in common, the file's times, and their zone."""
    code, records, _, zone = _parse(path.read_bytes(), path)
    return code, times.decode(records["time"], times.RPG_UNITS, {}, str(path)), zone


def _parse(data: bytes, path: Path) -> tuple[int, Array, Array | None, str]:
    """Give the file code, the records, the heights of a profile file, and the time zone."""
    try:
        code, count = struct.unpack_from("<ii", data)
        offset, time_reference, fields, height = _layout(code, data, path)
    except struct.error:
        raise FormatError(f"{path} ends inside its HATPRO header. Copy the file again.") from None
    if time_reference not in (0, 1):
        raise _damaged(path, f"its time reference is {time_reference}, neither 0 (local) nor 1 (UTC)")
    record = np.dtype(_TIME_AND_FLAG + fields)
    count = _whole_records(count, (len(data) - offset) // record.itemsize, code, path)
    return code, np.frombuffer(data, record, count, offset), height, "UTC" if time_reference else "local"


def _layout(code: int, data: bytes, path: Path) -> tuple[int, int, list[Any], Array | None]:
    """Give the header's length, the time reference, a record's own fields, and the heights."""
    if code in (_MET_WITH_SENSORS, _MET_PLAIN):
        has_sensors = code == _MET_WITH_SENSORS
        columns = 3 + (struct.unpack_from("B", data, 8)[0].bit_count() if has_sensors else 0)
        offset = 8 + has_sensors + 8 * columns
        return offset + 4, struct.unpack_from("<i", data, offset)[0], [("values", "<f4", (columns,))], None
    time_reference, _ = struct.unpack_from("<ii", data, 16)
    if code not in _PROFILES:
        angle = "<i4" if code == _LWP_INTEGER_ANGLE else "<f4"
        return 24, time_reference, [("lwp", "<f4"), ("angle", angle)], None
    (n_levels,) = struct.unpack_from("<i", data, 24)
    if not 1 <= n_levels <= MAX_LEVELS:
        raise _damaged(path, f"it claims {n_levels} levels, and the limit is {MAX_LEVELS}")
    height = np.array(struct.unpack_from(f"<{n_levels}i", data, 28), float)
    if (np.diff(height) <= 0).any() or height[0] < 0 or height[-1] > 100_000:
        raise _damaged(path, "its heights do not rise from the ground to at most 100 km")
    fields = [("values", "<f4", (n_levels,)), ("angles", "u1", (_PROFILES[code][2],))]
    return 28 + 4 * n_levels, time_reference, fields, height


def _whole_records(claimed: int, room: int, code: int, path: Path) -> int:
    """Check the header's count of records against the room that the file has for them."""
    if not 0 <= claimed <= MAX_RECORDS:
        raise _damaged(path, f"it claims {claimed} records, and the limit is {MAX_RECORDS}")
    if claimed > room:
        # A file cut short and a wrong count look alike, and only the first leaves records to be trusted.
        raise FormatError(
            f"{path} is cut short or damaged: it claims {claimed} records and has room for {room}. "
            "Copy the file again, or leave it out."
        )
    sections = 2 if code in _PROFILES and _PROFILES[code][3] else 1
    if room > claimed * sections:
        message = f"{path} is longer than the {claimed} records that it claims; the rest is left out."
        warnings.warn(message, IceFuzzWarning, stacklevel=2)
    return claimed


def _elevation(angle: Array) -> Array:
    """Take the elevation [degree] out of RPG's two codings of elevation and azimuth in one number."""
    with np.errstate(invalid="ignore"):
        size = np.abs(angle.astype(float))
        if angle.dtype.kind == "i":
            return np.sign(angle) * (size // 100_000) / 100
        # sign(el) (|el| + 1000 az), with az in tenths; from 100 degrees up, el - 100 and a million more.
        return np.sign(angle) * (size % 100 + 100 * (size >= 1e6))


def _damaged(path: Path, cause: str) -> FormatError:
    return FormatError(f"{path} is a damaged HATPRO file: {cause}. Copy the file again, or leave it out.")
