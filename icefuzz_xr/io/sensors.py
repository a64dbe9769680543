"""What the files state once a profile, on the paired times: pointing, weather and liquid water."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from . import coordinates, pairing
from .band_index import BandIndex
from .profiles import SENSORS, Floats, within

Rows = Sequence[NDArray[np.intp]]


def _per_band(name: str, indexes: Sequence[BandIndex], rows: Rows) -> list[Floats]:
    return [
        np.where(own >= 0, within(index.records[name], *SENSORS[name])[own], np.nan)
        for index, own in zip(indexes, rows, strict=True)
    ]


def _first_known(readings: Sequence[Floats]) -> Floats:
    return np.where(np.isnan(readings[0]), readings[-1], readings[0])


def apart(indexes: Sequence[BandIndex], rows: Rows, elevation: float | None) -> NDArray[np.bool_]:
    """Tell at which times the two bands look different ways. ``elevation`` is for profiles without one."""
    elevations = _per_band("elevation", indexes, rows)
    if elevation is not None:
        elevations = [np.nan_to_num(own, nan=elevation) for own in elevations]
    beams = zip(elevations, _per_band("azimuth", indexes, rows), strict=True)
    return np.asarray((rows[0] >= 0) & (rows[1] >= 0) & pairing.beams_apart(*beams))


def read(
    indexes: Sequence[BandIndex],
    rows: Rows,
    time: NDArray[np.datetime64],
    elevation: float | None,
    warnings: list[str],
) -> dict[str, Floats]:
    """Give the first band's readings, or the second's for lack of them, with LWP made vertical."""
    readings = {name: _per_band(name, indexes, rows) for name in SENSORS}
    out = {name: _first_known(values) for name, values in readings.items()}
    angles, unknown = out["elevation"], np.isnan(out["elevation"])
    if elevation is None:
        if unknown.any():
            warnings.append(pairing.unknown_elevation(time[unknown], "elevation=45 (--elevation 45)"))
    elif unknown.any():
        angles[unknown] = elevation
    elif not np.any(abs(angles - elevation) < 1):
        warnings.append(
            f"elevation={elevation:g} has no effect: it is for profiles that state none, and these state "
            f"{np.median(angles):.1f}°."
        )
    out["elevation"], out["azimuth"] = coordinates.upright(angles, out["azimuth"])
    sine = np.sin(np.deg2rad(np.where(angles > 0, out["elevation"], np.nan)))
    for lwp, index, own in zip(readings["lwp"], indexes, rows, strict=True):
        along_beam = np.array([file.info.header.lwp_along_beam for file in index.files])
        np.multiply(lwp, sine, out=lwp, where=along_beam[index.file[own]])
    return out | {"lwp": _first_known(readings["lwp"])}
