"""Small Datasets whose figures can be worked out by hand, and ways to read a figure back."""

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.dates import date2num
from matplotlib.text import Text

from icefuzz_xr.fuzzy.codes import STANDARD_CLASSES, flag_attrs

START = np.datetime64("2021-01-26T18:00", "ns")


def classes(seconds=(0, 10, 20), code=5, names=STANDARD_CLASSES, ranges=(1000.0, 2000.0, 3000.0)):
    """One class in bin 1 of every gate, at 30 degrees. The last gate has wider bins, and fewer."""
    dims, shape = ("time", "range", "doppler"), (len(seconds), len(ranges), 4)
    habit = np.zeros(shape, np.uint8)
    habit[..., 1] = code
    q = np.where(habit > 0, np.float32(3), np.nan)
    gates = np.ones(shape[:2])
    variables = {
        "habit": (dims, habit, flag_attrs(names)),
        "q": (dims, q),
        "q_gap": (dims, q / 3),
        "status": (dims[:2], np.zeros(shape[:2], np.uint16)),
        "temperature": (dims[:2], gates * (273.15 - np.array(ranges) / 125), {"units": "K"}),
    }
    coords = {
        "time": START + np.array(seconds) * np.timedelta64(1, "s"),
        "range": list(ranges),
        "doppler": np.arange(4),
        "height": (dims[:2], gates * ranges / 2),
        "velocity_start": (dims[:2], -gates * np.arange(1, len(ranges) + 1) * 2),
        "velocity_step": ("range", [0.5] * (len(ranges) - 1) + [1.0]),
        "n_doppler": ("range", [4] * (len(ranges) - 1) + [2]),
    }
    return xr.Dataset(variables, coords)


def cells(mesh):
    """Give (left, right, bottom, top, value) of every cell that is painted."""
    corners, values = mesh.get_coordinates(), mesh.get_array()
    found = []
    for row, column in np.argwhere(~np.ma.getmaskarray(values)):
        (left, bottom), (right, top) = corners[row, column], corners[row + 1, column + 1]
        found.append((left, right, bottom, top, values[row, column]))
    return np.array(found).reshape(-1, 5)


def seconds(days):
    return np.round((np.asarray(days) - date2num(START)) * 86400, 2)


def colours(mesh):
    return {to_hex(rgba).upper() for rgba in mesh.to_rgba(mesh.get_array().compressed())}


def text(artist):
    """Draw the figure, and give all that is written on it."""
    artist.figure.draw_without_rendering()
    return "\n".join(each.get_text() for each in artist.figure.findobj(Text))


def watched(ds, name):
    """Give ``ds`` with a chunk per profile, and the set of profiles of ``name`` that get computed."""
    seen = set()

    def watch(block, block_info=None):
        seen.add(block_info[0]["chunk-location"][ds[name].get_axis_num("time")])
        return block

    lazy = ds.chunk(time=1)
    data = lazy[name].data.map_blocks(watch, meta=np.empty((0,) * ds[name].ndim, ds[name].dtype))
    return lazy.assign({name: lazy[name].variable.copy(data=data)}), seen
