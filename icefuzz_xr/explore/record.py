"""All profiles of a Dataset or an archive in time order, read only as far as a view needs them."""

from __future__ import annotations

import dataclasses

import numpy as np
import xarray as xr

from ..broadcast import narrow
from ..errors import InputError
from ..fuzzy.memberships.membership_grids import Memberships, resolve
from ..metadata import VARIABLES
from ..plot import fields, selection, time_height_figures
from ..plot.curtain import GAP_STEPS, Curtain
from ..plot.fields import Array
from ..plot.selection import Data

#: A view has this many columns and rows of pixels, and reads at most one profile for each column.
COLUMNS, ROWS = 500, 400

_LONE_STEP = np.timedelta64(4, "s")
_AROUND = np.arange(-4, 5)


@dataclasses.dataclass(frozen=True)
class Window:
    """The times and heights [km] in view. Without heights, all of the echo is."""

    start: np.datetime64
    stop: np.datetime64
    heights: tuple[float, float] | None = None

    def close_to(self, other: Window) -> bool:
        """Tell whether two windows show the same pixels."""
        if self.heights is None or other.heights is None:
            return False
        shift = max(abs(self.start - other.start), abs(self.stop - other.stop)) / (other.stop - other.start)
        rise = np.abs(np.subtract(self.heights, other.heights)).max() / np.ptp(other.heights)
        return bool(shift < 0.25 / COLUMNS and rise < 0.25 / ROWS)


@dataclasses.dataclass(frozen=True)
class Raster:
    """A variable in a window, on (row, column) from the bottom left.

    Attributes
    ----------
    field
        Tells what the values are.
    measured, out_of_scope
        Whether each column has a profile, and each pixel lies outside the method's scope.
    fullest
        The number of the profile in view that shows the most, if there is one.
    """

    window: Window
    field: xr.DataArray | None
    heading: str
    values: Array
    measured: Array
    out_of_scope: Array
    fullest: int | None


class Record:
    """The profiles of all chirp programs, numbered in time order. It holds no data but their times."""

    def __init__(self, data: Data, memberships: Memberships | None = None) -> None:
        self._parts = [_along_time(ds) for ds in selection.datasets(data)]
        times = [selection.times(ds) for ds in self._parts]
        self._firsts = np.cumsum([0, *map(len, times)])
        every = np.concatenate(times)
        self._order = np.argsort(every, kind="stable")[: np.count_nonzero(~np.isnat(every))]
        self.time = every[self._order]
        if not self.time.size:
            raise InputError("The Dataset holds no profiles. Check the times that were selected.")
        samples = [
            time_height_figures.with_gate_variables(ds.isel(time=[0]))
            for ds in self._parts
            if ds.sizes["time"]
        ]
        if not any("dominant_habit" in ds for ds in samples):
            raise InputError(
                "The explorer shows classes. Call fuzzy.classify(keep_inputs=True) first, or open an archive."
            )
        self.memberships = None if memberships is None else resolve(memberships)
        self.per_gate = _names(samples, {"time", "range"}, "dominant_habit")
        per_bin = _names(self._parts, {"time", "range", "doppler"}, "habit")
        # A mask spreads the variables per gate over the bins too.
        self.per_bin = [
            name
            for name in per_bin
            if not any(name in ds and "doppler" not in ds[name].dims for ds in samples)
        ]
        self.bands = sorted({band for ds in self._parts for band in selection.bands(ds)})
        self.y = "height" if all(map(_knows_heights, self._parts)) else "range"
        self.attrs = [ds.attrs for ds in self._parts]

    @property
    def whole(self) -> Window:
        """The window that holds every profile."""
        before, after = self._steps(np.array([0, self.time.size - 1])) // 2
        return Window(self.time[0] - before, self.time[-1] + after)

    def _nearest(self, time: Array | np.datetime64) -> Array:
        """Give the numbers of the profiles nearest to these times."""
        after = np.searchsorted(self.time, time).clip(0, self.time.size - 1)
        before = (after - 1).clip(0)
        return np.where(abs(self.time[before] - time) <= abs(self.time[after] - time), before, after)

    def shown_at(self, time: np.datetime64, window: Window) -> int:
        """Give the number of the profile that a window shows at a time, or in a gap the nearest."""
        column = int(COLUMNS * ((time - window.start) / (window.stop - window.start)))
        return int(self._columns(window)[0][column] if 0 <= column < COLUMNS else self._nearest(time))

    def extent(self, window: Window) -> str:
        """Say which times a window shows, and whether it leaves profiles out."""
        first, stop = np.searchsorted(self.time, [window.start, window.stop])
        numbers, measured = self._columns(window)
        shown = np.unique(numbers[measured]).size
        count = f": {shown:,} of {stop - first:,} profiles, not averaged" if shown < stop - first else ""
        return f"{selection.stamp(window.start)} to {selection.stamp(window.stop)} UTC{count}"

    def profile(self, number: int) -> xr.Dataset:
        """Give one profile, still lazy."""
        part, row = self._places(np.array(number))
        return self._parts[int(part)].isel(time=int(row))

    def raster(self, name: str, band: str | None, window: Window) -> Raster:
        """Read a variable per gate at the profile of each column of pixels."""
        numbers, measured = self._columns(window)
        values, outside = np.full((ROWS, COLUMNS), np.nan), np.zeros((ROWS, COLUMNS), bool)
        part, rows = self._places(np.unique(numbers[measured]))
        parts = [_drawn(self._parts[k], name, np.sort(rows[part == k])) for k in np.unique(part)]
        if not any(name in ds for ds in parts):
            return Raster(window, None, "", values, measured, outside, None)
        present = {each for ds in parts for each in selection.bands(ds)}
        curtain, headings = time_height_figures.load(parts, [name], band if band in present else None, self.y)
        if window.heights is None:
            window = dataclasses.replace(window, heights=(0.0, curtain.top([name])))
        measured = measured & np.isin(self.time[numbers], curtain.time)  # Else its heights are unknown.
        shown, scope = fields.visible(curtain.fields[name]), curtain.out_of_scope()
        for column, row, gates in _pixels(curtain, self.time[numbers], measured, window):
            values[gates >= 0, column] = shown[row, gates[gates >= 0]]
            outside[gates >= 0, column] = scope[row, gates[gates >= 0]]
        fullest = int(numbers[(np.isfinite(values).sum(axis=0) + measured).argmax()])
        return Raster(window, curtain.fields[name], headings[name], values, measured, outside, fullest)

    def _places(self, numbers: Array) -> tuple[Array, Array]:
        """Give the chirp program of each of these profiles, and its row there."""
        at = self._order[numbers]
        part = np.searchsorted(self._firsts, at, side="right") - 1
        return part, at - self._firsts[part]

    def _steps(self, numbers: Array) -> Array:
        """Give the usual time between profiles around each of these."""
        if self.time.size == 1:
            return np.full(numbers.size, _LONE_STEP, "m8[ns]")
        around = (numbers[:, None] + _AROUND).clip(0, self.time.size - 2)
        return np.sort(self.time[around + 1] - self.time[around], axis=1)[:, _AROUND.size // 2]

    def _columns(self, window: Window) -> tuple[Array, Array]:
        """Give each column's nearest profile, and whether it covers the column: a gap stays a gap."""
        width = (window.stop - window.start).astype("m8[ns]") / COLUMNS
        middle = window.start + (np.arange(COLUMNS) + 0.5) * width
        numbers = self._nearest(middle)
        step, away = self._steps(numbers), middle - self.time[numbers]
        beyond = (numbers + np.where(away > np.timedelta64(0), 1, -1)).clip(0, self.time.size - 1)
        joined = (beyond != numbers) & (abs(self.time[beyond] - self.time[numbers]) <= GAP_STEPS * step)
        return numbers, joined | (2 * abs(away) <= np.maximum(step, width))


def _along_time(ds: xr.Dataset) -> xr.Dataset:
    """Give the Dataset as profiles along time, also if there is only one."""
    if "time" not in ds.variables or "range" not in ds.dims:
        raise InputError(
            "The explorer shows profiles, so the Dataset needs 'time' and the dimension 'range'."
        )
    # A mask by band gives the classes a band, which they do not have of their own.
    ds = ds.assign(
        {name: narrow(ds[name].variable, ["band"]) for name in ds.data_vars if fields.is_classified(name)}
    )
    return ds if "time" in ds.dims else ds.expand_dims("time")


def _knows_heights(ds: xr.Dataset) -> bool:
    return bool(ds["elevation"].notnull().any()) if "elevation" in ds.variables else "height" in ds.variables


def _drawn(ds: xr.Dataset, name: str, rows: Array) -> xr.Dataset:
    """Select profiles of what is drawn alone: with dask, even selecting takes time for each variable."""
    wanted = [name, "status"] if fields.is_classified(name) else [name]
    lazy_height = "height" in ds.variables and ds["height"].chunks and "elevation" in ds.variables
    coords = ["time", "range", "band", "elevation", *([] if lazy_height else ["height"])]
    unused = [each for each in ds.variables if each not in (*wanted, *coords)]
    if name in ds:
        return time_height_figures.with_gate_variables(
            ds.drop_vars(unused).isel(time=selection.as_slice(rows))
        )
    ds = time_height_figures.with_gate_variables(ds.isel(time=selection.as_slice(rows)))
    return ds.drop_vars([each for each in unused if each in ds.variables])


def _pixels(curtain: Curtain, times: Array, measured: Array, window: Window) -> list[tuple[int, int, Array]]:
    """Give each drawn column, its profile in the curtain, and each pixel's gate or else -1."""
    bottom, top = window.heights or (0, 1)
    heights = bottom + (np.arange(ROWS) + 0.5) * (top - bottom) / ROWS
    rows = np.searchsorted(curtain.time, times)
    found = []
    for column in np.flatnonzero(measured):
        gates = np.searchsorted(edges := curtain.edges[rows[column]], heights, side="right") - 1
        found.append((int(column), int(rows[column]), np.where(heights < edges[-1], gates, -1)))
    return found


def _names(parts: list[xr.Dataset], dims: set[str], first: str) -> list[str]:
    """Give the variables that lie on these dimensions, and perhaps on the band."""
    found = dict.fromkeys(
        str(name)
        for ds in parts
        for name, variable in ds.data_vars.items()
        if set(variable.dims) - {"band"} == dims and variable.dtype.kind in "fiub" and name != "status"
    )
    order = list(dict.fromkeys([first, *VARIABLES, *found]))
    return sorted(found, key=order.index)
