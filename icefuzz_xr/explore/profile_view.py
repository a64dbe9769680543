"""One profile of a record: its bins as rectangles, and what is known of each."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
import xarray as xr

from .. import spectral
from ..errors import InputError
from ..plot import fields, selection, time_height_figures
from ..plot.explanation import Explanation, ScoredProfile
from ..plot.fields import Array
from ..plot.spectrum_figures import bin_cells
from .record import Record


@dataclasses.dataclass(frozen=True)
class Bins:
    """The bins that hold a value, with their left, bottom, right and top edges [m s-1, km] in ``sides``."""

    field: xr.DataArray
    heading: str
    sides: Array
    values: Array


class ProfileView:
    """Reads each variable of a profile when it is first needed, and once."""

    def __init__(self, record: Record, number: int) -> None:
        self.number, self.time = number, record.time[number]
        self._record, self._ds = record, record.profile(number)

    def bins(self, name: str, band: str | None) -> Bins | None:
        """Give a variable's bins, or None if the profile has none of it."""
        if name not in self._ds:
            return None
        ds = self._read([name, *map(str, self._ds.coords)])
        band = selection.choose_band([ds], band if band in selection.bands(ds) else None)
        field, (x, y, values) = bin_cells(ds, name, band, self._record.y)
        row, column = np.nonzero(np.isfinite(values))
        sides = np.transpose([x[row, column], y[row, 0], x[row, column + 1], y[row + 1, 0]])
        heading = fields.heading(field, selection.band_shown(ds, name, band), ds.attrs.get("preset"))
        return Bins(field, heading, sides, values[row, column])

    def gate(self, height: float) -> xr.Dataset | None:
        """Give the gate at a height [km] with its variables per gate, or None if there is no gate."""
        heights = selection.vertical(self._read(list(map(str, self._ds.coords))), self._record.y).values
        edges = fields.edges_of(np.sort(np.atleast_1d(heights)), 0.03)
        if not edges[0] <= height <= edges[-1]:
            return None
        ds = self._read([str(name) for name, v in self._ds.data_vars.items() if "doppler" not in v.dims])
        return ds.isel(range=int(np.nanargmin(abs(heights - height))), missing_dims="ignore")

    def summary(self, gate: xr.Dataset) -> xr.Dataset:
        """Give what is known of a gate as a whole."""
        return time_height_figures.with_gate_variables(gate).drop_dims("doppler", errors="ignore").compute()

    def bin(self, velocity: float, height: float) -> xr.Dataset | None:
        """Give all variables of the bin at a velocity [m s-1] and a height [km], if there is one."""
        self._read(list(map(str, self._ds.variables)))
        if (gate := self.gate(height)) is None:
            return None
        away = np.nan_to_num(abs(spectral.velocity(gate).values - velocity), nan=np.inf)
        return gate.isel(doppler=int(away.argmin())) if away.min() <= gate["velocity_step"] / 2 else None

    def prepare(self) -> None:
        """Read and score the profile now."""
        self._read(list(map(str, self._ds.variables)))
        _ = self._scored

    def why(self, sample: xr.Dataset) -> Explanation:
        """Explain a bin that :meth:`bin` gave.

        Raises
        ------
        InputError
            Saying why it cannot be explained.
        """
        if isinstance(self._scored, InputError):
            raise InputError(str(self._scored))
        return self._scored.explain(
            float(selection.vertical(sample, "range")) * selection.KILOMETRE, float(spectral.velocity(sample))
        )

    @functools.cached_property
    def _scored(self) -> ScoredProfile | InputError:
        try:
            return ScoredProfile.of(self._ds, self._record.memberships, {}, as_before=True)
        except InputError as error:
            return error

    def _read(self, names: list[str]) -> xr.Dataset:
        import dask

        lazy = {
            name: self._ds.variables[name] for name in names if self._ds.variables[name].chunks is not None
        }
        for name, data in zip(
            lazy, dask.compute(*(variable.data for variable in lazy.values())), strict=True
        ):
            self._ds[name] = lazy[name].copy(data=np.asarray(data))
        return self._ds
