"""Average the packed spectra of whole windows. NumPy only."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import IceFuzzWarning, InputError
from ..metadata import NOISES, SPECTRA
from ..packed import Packed, held_bytes
from ..windows.edges import Starts
from ..windows.means import absent
from . import block
from .occupied import Gates, Occupied
from .options import Options

_TAKEN = ("velocity_start", "velocity_step", "n_doppler", "n_averages", "weight", *NOISES)
_LOSS = 0.01  # The share of a window's power whose loss earns a warning.


@dataclasses.dataclass(frozen=True)
class Spectra:
    """Each band's packed spectra, and ``gates`` on (band, time, range) or (time, range)."""

    bands: Sequence[Packed]
    gates: Gates

    def rows(self, first: int, stop: int) -> Spectra:
        """Select ``first:stop`` in time."""
        gates = {name: array[..., first:stop, :] for name, array in self.gates.items()}
        return Spectra([packed.rows(first, stop) for packed in self.bands], gates)

    def variable(self, name: str, n_doppler: int) -> NDArray[Any]:
        """Give a spectrum or a value per gate as a dense array."""
        if name not in SPECTRA:
            return self.gates[name]
        out = np.empty((len(self.bands), *self.bands[0].shape, n_doppler), np.float32)
        for own, packed in zip(out, self.bands, strict=True):
            packed.dense(name, n_doppler, out=own)
        return out

    def __sizeof__(self) -> int:  # dask's memory manager asks for it.
        return held_bytes(self.gates.values()) + sum(packed.__sizeof__() for packed in self.bands)


def prepare(spectra: Sequence[Packed], gates: Gates, options: Options, *, unfold: bool) -> Spectra:
    """Keep what averaging needs of a block. With ``unfold``, each echo gets its true gate and velocities."""
    kept = {name: gates[name] for name in _TAKEN}
    if not unfold:
        block.checked(Occupied(spectra, gates))
        return Spectra(spectra, kept | {"cut": np.broadcast_to(0, kept["weight"].shape)})
    echoes, flags = block.true_echoes(spectra, gates, options)
    at = echoes.at
    kept["cut"] = at.spread(np.nan_to_num(echoes.fields["cut"]), 0, np.int32)
    kept["velocity_start"] = gates["velocity_start"] + at.spread(
        echoes.folds * at.n_doppler * at.step, 0, float
    )
    kept |= {name: at.spread(getattr(at, name), gates[name]) for name in NOISES}
    kept["status"] = np.bitwise_or.reduce([where * np.uint16(flag) for flag, where in flags.items()])
    return Spectra([at.spread_bins(packed) for packed in at.spectra], kept)


@dataclasses.dataclass(frozen=True)
class Target:
    """The windows in range, and the Doppler axes of their spectra on (band, window).

    Attributes
    ----------
    start
        None if each window's axis is to be laid over its echoes; then alike for both bands if ``shared``.
    folded
        Whether each band's axis is a circle.
    noisy
        Whether some spectra still hold their noise.
    """

    gates: Starts
    start: NDArray[np.float64] | None
    step: NDArray[np.float64]
    n_doppler: NDArray[np.int64]
    folded: Sequence[bool]
    shared: bool
    noisy: bool


class _Cells:
    """The windows of one block, over the last two axes of an array."""

    def __init__(self, rows: Starts, gates: Starts, shape: tuple[int, ...]) -> None:
        self.edges = np.append(rows, shape[0]), np.append(gates, shape[1])

    def reduce(self, values: NDArray[Any], ufunc: np.ufunc = np.add) -> NDArray[Any]:
        rows, gates = self.edges
        return np.asarray(ufunc.reduceat(ufunc.reduceat(values, rows[:-1], -2), gates[:-1], -1))

    def repeat(self, values: NDArray[Any]) -> NDArray[Any]:
        rows, gates = self.edges
        return values.repeat(np.diff(rows), -2).repeat(np.diff(gates), -1)


def average(
    target: Target, rows: Starts, cuts: Sequence[tuple[int, int]], blocks: Sequence[Spectra]
) -> Spectra:
    """Average the windows that begin at ``rows`` of the profiles that ``cuts`` select from ``blocks``."""
    given = _joined([one.rows(*cut) for one, cut in zip(blocks, cuts, strict=True)])
    gates, cells = given.gates, _Cells(rows, target.gates, given.bands[0].shape)
    power, low, high = np.stack([_extent(packed) for packed in given.bands], axis=1)
    silent = ~power.any(axis=-1) & np.isnan(gates["noise_h"]).all(axis=-1)
    recorded = ~absent(power, silent)[..., None] & (gates["n_doppler"] > 0) & (gates["velocity_step"] > 0)
    weight = gates["weight"] * recorded.astype(float)
    if target.noisy:
        _refuse_mixed_noise(cells, power > 0, np.isfinite(gates["noise_h"]))

    step = np.broadcast_to(target.step[:, None], (len(power), rows.size, target.gates.size))
    is_moment = target.n_doppler.max() == 1
    with np.errstate(invalid="ignore", divide="ignore"):
        if target.start is not None:
            start = np.broadcast_to(target.start[:, None], step.shape)
        elif is_moment:
            start = _mean_velocity(cells, target, gates["velocity_start"], power * weight)
        else:
            start = _lay_over(cells, target, gates, power, low, high)
        origin = (gates["velocity_start"] - cells.repeat(start)) / cells.repeat(step)
        width = gates["velocity_step"] / cells.repeat(step)
        if is_moment:
            origin, width = np.zeros_like(origin), np.ones_like(width)
        out = {"velocity_start": start[0] if target.shared else start}
        for name in NOISES:
            known = np.isfinite(level := gates[name] / width)
            mean = cells.reduce(np.where(known, level, 0) * weight) / cells.reduce(known * weight)
            out[name] = mean.astype(np.float32)
        # A wider bin holds more independent samples; a narrower one as many as the bin that it is part of.
        out["n_averages"] = cells.reduce(np.where(recorded, gates["n_averages"] / np.fmin(width, 1), 0))
        weight = np.nan_to_num(weight / cells.repeat(cells.reduce(weight)))
    if "status" in gates:
        out["status"] = cells.reduce(gates["status"], np.bitwise_or)
    if not np.isfinite(origin[power > 0]).all():
        raise InputError("'velocity_start' is missing at a gate with an echo, so its bins cannot be placed.")

    bands = []
    for band, packed in enumerate(given.bands):
        place = (
            origin[band],
            width[band],
            *(np.nan_to_num(gates[k][band]).astype(np.int64) for k in ("cut", "n_doppler")),
        )
        summed, lost = _add_up(
            packed, place, weight[band], cells, target.n_doppler[band], target.folded[band]
        )
        if (lost > _LOSS * cells.reduce(power[band] * weight[band]).ravel()).any():
            message = (
                "In some windows the echoes lie farther apart in velocity than a spectrum is wide, so the "
                "weaker ones are left out. If folds are unsure, average before regrid() and not after."
            )
            warnings.warn(message, IceFuzzWarning, stacklevel=2)
        bands.append(summed)
    return Spectra(bands, out)


def _joined(parts: Sequence[Spectra]) -> Spectra:
    bands = []
    for own in zip(*(part.bands for part in parts), strict=True):
        start = np.concatenate([[0], *(np.diff(packed.start) for packed in own)]).cumsum()
        values = {name: np.concatenate([packed.values[name] for packed in own]) for name in SPECTRA}
        shape = sum(packed.shape[0] for packed in own), own[0].shape[1]
        bands.append(Packed(shape, start, np.concatenate([packed.index for packed in own]), values))
    return Spectra(bands, {k: np.concatenate([part.gates[k] for part in parts], -2) for k in parts[0].gates})


def _extent(packed: Packed) -> NDArray[np.float64]:
    """Give each gate's power, and its first and last bin with signal."""
    out, filled = np.full((3, packed.start.size - 1), np.nan), np.flatnonzero(np.diff(packed.start))
    out[0] = 0
    out[0, filled] = np.add.reduceat(packed.values["spectrum_hh"], packed.start[filled], dtype=float)
    out[1:, filled] = packed.index[packed.start[filled]], packed.index[packed.start[filled + 1] - 1]
    return out.reshape(3, *packed.shape)


def _refuse_mixed_noise(cells: _Cells, echo: NDArray[np.bool_], clean: NDArray[np.bool_]) -> None:
    if (cells.reduce(echo & ~clean, np.logical_or) & cells.reduce(clean, np.logical_or)).any():
        raise InputError(
            "A window holds spectra with their noise and spectra without. Call remove_noise() first."
        )


def _of_strongest(cells: _Cells, power: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    strongest = power == cells.repeat(cells.reduce(power, np.maximum))
    return cells.reduce(np.where(strongest, values, np.nan), np.fmax)


def _mean_velocity(
    cells: _Cells, target: Target, velocity: NDArray[Any], power: NDArray[Any]
) -> NDArray[Any]:
    """Weight the velocities of moments, whose one bin spans the folding interval, by their power."""
    centre = _of_strongest(cells, power, velocity)
    apart = np.nan_to_num(velocity - cells.repeat(centre))
    interval = target.step.repeat(np.diff(cells.edges[1]), -1)[:, None]
    apart -= np.reshape(target.folded, (-1, 1, 1)) * np.nan_to_num(np.rint(apart / interval) * interval)
    if target.shared:
        return (centre + np.nan_to_num(cells.reduce(apart * power).sum(0) / cells.reduce(power).sum(0)))[:1]
    return np.asarray(centre + np.nan_to_num(cells.reduce(apart * power) / cells.reduce(power)))


def _lay_over(
    cells: _Cells, target: Target, gates: Gates, power: NDArray[Any], low: NDArray[Any], high: NDArray[Any]
) -> NDArray[Any]:
    """Give the strongest echo's ``velocity_start``, moved by as few whole bins as take in the others."""
    start = gates["velocity_start"]
    low, high = (start + (end + half) * gates["velocity_step"] for end, half in ((low, -0.5), (high, 0.5)))
    if target.shared:
        power, low, high = power.sum(0)[None], np.fmin.reduce(low)[None], np.fmax.reduce(high)[None]
    bands = slice(len(power))
    step, n = target.step[bands, None], target.n_doppler[bands, None]
    start, shift = _of_strongest(cells, power, start[bands]), np.zeros(1)
    everything = cells.reduce(low, np.fmin), cells.reduce(high, np.fmax)
    # The strongest echo comes last, so that it stays whole where not all fit.
    for lowest, highest in (everything, [_of_strongest(cells, power, end) for end in (low, high)]):
        first, last = np.floor((lowest - start) / step + 0.501), np.floor((highest - start) / step + 0.499)
        shift = np.fmin(np.fmax(shift, last + 1 - n), first)
    return np.asarray(start + np.nan_to_num(shift * step))


def _add_up(
    packed: Packed, place: Any, weight: NDArray[Any], cells: _Cells, n_doppler: NDArray[Any], wraps: bool
) -> tuple[Packed, NDArray[np.float64]]:
    from . import average_kernels

    shape = tuple(edges.size - 1 for edges in cells.edges)
    reach = int(np.ceil(np.max(place[1], initial=1, where=np.isfinite(place[1])))) + 1
    capacity = min(packed.index.size * reach, shape[0] * int(n_doppler.sum()))
    index, values = np.empty(capacity, np.int32), np.empty((len(SPECTRA), capacity), np.float32)
    bins: Any = packed.start, packed.index, *(packed.values[name] for name in SPECTRA)
    start, lost = average_kernels.add_up(bins, place, weight, cells.edges, n_doppler, wraps, index, values)
    kept = dict(zip(SPECTRA, values[:, : start[-1]].copy(), strict=True))
    return Packed(shape, start, index[: start[-1]].copy(), kept), lost
