"""Small environment files and radar Datasets, written from the formats' layouts."""

import struct

import numpy as np
import pandas as pd
import xarray as xr

START = np.datetime64("2021-01-26T18:00", "ns")
RPG_START = 633_376_800  # START in seconds since 2001-01-01
ZENITH = 900_000_000

LWP, LWP_FLOAT_ANGLE = 934501000, 934501978
TPC, TPC_OLD, TPB = 780798066, 780798065, 459769847
HPC_CODES = (117343672, 117343673, 117343674, 117343675)
MET, MET_OLD = 599658944, 599658943


def minutes(*values):
    return START + (np.array(values) * 60e9).astype("timedelta64[ns]")


def hatpro_bytes(code, seconds, values, *, flags=0, heights=(0, 1000, 8000), utc=1, angles=ZENITH):
    """Pack a HATPRO binary whose records lie ``seconds`` after START."""
    count = len(seconds)
    flags, angles = np.broadcast_to(flags, count), np.broadcast_to(angles, count)

    def records(tail):
        starts = (struct.pack("<iB", RPG_START + seconds[row], flags[row]) for row in range(count))
        return b"".join(start + tail(row) for row, start in enumerate(starts))

    def floats(row):
        return np.asarray(values[row], "<f4").tobytes()

    if code in (MET, MET_OLD):
        columns = len(values[0])
        sensors = bytes([2 ** (columns - 3) - 1]) if code == MET else b""
        limits = bytes(8 * columns)
        return struct.pack("<ii", code, count) + sensors + limits + struct.pack("<i", utc) + records(floats)
    header = struct.pack("<iiffii", code, count, 0, 0, utc, 2)
    if code in (LWP, LWP_FLOAT_ANGLE):
        return header + records(
            lambda row: floats(row) + struct.pack("<i" if code == LWP else "<f", angles[row])
        )
    extra = bytes(12 if code in (TPC, *HPC_CODES[2:]) else 0)
    data = header + struct.pack(f"<{len(heights) + 1}i", len(heights), *heights)
    data += records(lambda row: floats(row) + extra)
    if code in HPC_CODES[1::2]:
        data += bytes(8) + records(lambda row: np.full(len(heights), 80, "<f4").tobytes())
    return data


def hatpro(path, *args, **kwargs):
    path.write_bytes(hatpro_bytes(*args, **kwargs))
    return path


def profiles(time=None, height=(0.0, 1000.0, 8000.0), **variables):
    """Give a user's Dataset of (values, units) on (time, height); values broadcast."""
    time = minutes(0, 10) if time is None else time
    shape = (len(time), len(height))
    data = {
        name: (("time", "height"), np.broadcast_to(np.asarray(values, float), shape).copy(), {"units": units})
        for name, (values, units) in variables.items()
    }
    return xr.Dataset(data, {"time": time, "height": list(height)})


def model(path, hours=(17, 18, 19, 20, 21), day="2021-01-26"):
    """Write a Cloudnet model file of 270 K less 5 K/km, whose levels move with time."""
    height = np.array([10, 500, 3000, 9000, 14000]) * (1 + 0.001 * np.arange(len(hours))[:, None])
    dims = ("time", "level")
    xr.Dataset(
        {
            "height": (dims, height, {"units": "m", "long_name": "Height above ground"}),
            "temperature": (dims, 270 - 0.005 * height, {"units": "K"}),
            "pressure": (dims, 1e5 * np.exp(-height / 7500), {"units": "Pa"}),
            "q": (dims, 0.002 * np.exp(-height / 2500), {"units": "1"}),
            "sfc_pressure": ("time", np.full(len(hours), 1e5), {"units": "Pa"}),
        },
        {"time": ("time", np.float32(hours), {"units": f"hours since {day} 00:00:00 +00:00"})},
    ).to_netcdf(path, format="NETCDF3_CLASSIC")
    return path


def classification(path, classes, heights):
    """Write a Cloudnet classification every 30 s from START, at a site 100 m above the sea."""
    hours = np.float32(18 + np.arange(len(classes)) / 120)
    xr.Dataset(
        {
            "target_classification": (("time", "height"), np.int32(classes)),
            "altitude": ((), 100, {"units": "m"}),
        },
        {
            "time": ("time", hours, {"units": "decimal hours since midnight"}),
            "height": ("height", np.add(heights, 100.0), {"long_name": "Height above mean sea level"}),
        },
        {"year": "2021", "month": "01", "day": "26"},
    ).to_netcdf(path)
    return path


def standard_air(height):
    """Give the temperature [K] and pressure [hPa] of the standard atmosphere below 11 km."""
    temperature = 288.15 - 0.0065 * np.asarray(height, float)
    return temperature, 1013.25 * (temperature / 288.15) ** 5.25588


def era5(new_names=True, geopotential=True, hours=(18, 19)):
    """Give the standard atmosphere on pressure levels, 1 K warmer for each column of a 3 x 4 grid."""
    pressure = np.array([300.0, 500, 700, 850, 925, 1000])
    height = 44330.8 * (1 - (pressure / 1013.25) ** 0.190263)
    dims = ("valid_time", "pressure_level") if new_names else ("time", "level")
    dims += ("latitude", "longitude")
    whole = np.ones((len(hours), 6, 3, 4))
    warmth = np.arange(12.0).reshape(3, 4) - 6
    variables = {"t": (dims, standard_air(height)[0][:, None, None] * whole + warmth, {"units": "K"})}
    if geopotential:
        attrs = {"units": "m**2 s**-2", "standard_name": "geopotential"}
        variables["z"] = (dims, 9.80665 * height[:, None, None] * whole, attrs)
    return xr.Dataset(
        variables,
        {
            dims[0]: minutes(*(60 * (hour - 18) for hour in hours)),
            dims[1]: (dims[1], pressure, {"units": "hPa" if new_names else "millibars"}),
            "latitude": [52.25, 52.0, 51.75],
            "longitude": [359.5, 359.75, 0.0, 0.25],
            **({"number": 0, "expver": (dims[0], ["0001"] * len(hours))} if new_names else {}),
        },
    )


def at_3_km(env, name="temperature"):
    return env[name].interp(height=3000).values


def radar(time=None, gates=(1000.0, 2000.0, 8000.0), elevation=30.0):
    """Give the least of a spectra Dataset that the environment needs."""
    time = minutes(0, 5, 10) if time is None else pd.DatetimeIndex(time).values
    return xr.Dataset(
        {"noise_h": (("band", "time", "range"), np.ones((2, len(time), len(gates))))},
        {
            "band": ["Ka", "W"],
            "frequency": ("band", [35.0, 94.0]),
            "time": time,
            "range": list(gates),
            "elevation": ("time", np.broadcast_to(elevation, len(time)).astype(float)),
        },
    )
