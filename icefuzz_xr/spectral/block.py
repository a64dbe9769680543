"""All the work on one block of whole profiles, from packed spectra to variables. NumPy only."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import formulas
from ..bands import BANDS
from ..errors import InputError
from ..metadata import DUAL_BAND, PER_BIN, SPECTRA
from ..packed import Packed, held_bytes
from ..status import Status
from . import dealias, gate_shift, ghosts, scope
from .occupied import Gates, Occupied
from .options import Options

#: Results on (band, time, range). The others are on (time, range), but ``dsr_offset`` on time.
BAND_MOMENTS = (
    "ze",
    "mean_velocity",
    "spectral_width",
    "bulk_zdr",
    "bulk_sldr",
    "bulk_phi_bs",
    "bulk_rho_hv",
)

_FINEST_BIN, _FASTEST = 1e-4, 500.0  # m/s. The one bin of a moment spans the whole folding interval.
_CACHED_BINS = 1 << 17  # Few enough that a formula's temporaries stay in the processor's cache.


@dataclasses.dataclass(frozen=True)
class Block:
    """The results per gate, and the calibrated, dealiased and masked spectra on (band, bin)."""

    gates: Gates
    bins: Packed

    def variable(self, name: str) -> NDArray[np.float32]:
        """Give a spectrum or a polarimetric variable on ([band,] bin)."""
        if name in SPECTRA:
            return self.bins.values[name]
        if name in self.gates:  # A file of moments states it.
            return self.bins.per_bin(self.gates[name])
        row, size = PER_BIN[name], self.bins.index.size
        out = np.empty((1 if name in DUAL_BAND else len(self.gates["ze"]), size), np.float32)
        for own, result in enumerate(out):
            inputs = [self._input(k, BANDS.index(band) if band else own) for k, band in row.sources()]
            for first in range(0, size, _CACHED_BINS):
                piece = slice(first, first + _CACHED_BINS)
                result[piece] = row.formula(*(array[piece] for array in inputs))
        return out[0] if name in DUAL_BAND else out

    def _input(self, name: str, band: int) -> NDArray[np.float32]:
        if name in SPECTRA:
            return self.bins.values[name][band]
        return self.bins.per_bin(self.gates[name][band] if self.gates[name].ndim == 3 else self.gates[name])

    def packed(self, names: Iterable[str]) -> Packed:
        """Give the bins with these variables as their values."""
        return dataclasses.replace(self.bins, values={name: self.variable(name) for name in names})

    def __sizeof__(self) -> int:  # dask's memory manager asks for it.
        return held_bytes(self.gates.values()) + self.bins.__sizeof__()


def process(spectra: Sequence[Packed], gates: Gates, options: Options) -> Block:
    """Calibrate, clean, dealias, regrid and mask one block, and give its moments and status."""
    if "zdr_offset" in gates:
        spectra, gates = _calibrate(spectra, gates)
    echoes, flags = true_echoes(spectra, gates, options)
    at, (bins, velocity_start) = echoes.at, dealias.align(echoes, options)

    # The noise follows the signal onto the leading band's bins.
    widening = np.where(at.n_doppler > 1, at.step[0] / at.step, 1.0)
    found = _moments(echoes) | {"noise_h": at.noise_h * widening, "noise_v": at.noise_v * widening}
    out = {name: at.spread(values) for name, values in found.items()}
    out["velocity_start"] = at.spread(velocity_start, gates["velocity_start"][0])
    out["status"] = scope.status(gates, out["ze"], flags, options)
    if len(spectra) == 2:
        excess = np.nan_to_num(gates["attenuation"][1] - gates["attenuation"][0]) + gates["dsr_offset"]
        # Where a neighbour's echo stands in, the bands do not see the same volume.
        is_whole = out["status"] & np.uint16(Status.INCOMPLETE_ECHO) == 0
        out["dsr_excess"] = np.where(is_whole, excess, np.nan).astype(np.float32)
        out["dwr"] = out["ze"][0] - out["ze"][1] - out["dsr_excess"]
    if "stated_rho_hv" in gates:
        out["rho_hv"] = out["bulk_rho_hv"] = np.where(
            np.isnan(out["ze"]), np.nan, gates["stated_rho_hv"]
        ).astype(np.float32)
    if "plateau" in gates:
        out |= _less_plateau(out, echoes, options)
    return Block(out, at.spread_bins(bins))


def true_echoes(
    spectra: Sequence[Packed], gates: Gates, options: Options
) -> tuple[dealias.Echoes, dict[Status, NDArray[np.bool_]]]:
    """Give the real echoes at the gates that they came from, and the status bits that arise on the way."""
    at, flags = checked(Occupied(spectra, gates)), {}
    if "has_ghosts" in gates:
        spectra, flags[Status.GHOST_ECHO] = ghosts.remove(
            spectra, at, gates, dealias.least_power(at, options)
        )
        at = Occupied(spectra, gates) if flags[Status.GHOST_ECHO].any() else at
    echoes = dealias.find_echoes(at, gates, options)
    unmoved: Any = False
    if "gate_shift" in gates:
        spectra, gates, flags[Status.INCOMPLETE_ECHO], unmoved = gate_shift.move_back(echoes, gates)
        echoes = dealias.find_echoes(Occupied(spectra, gates), gates, options)
    flags[Status.UNSURE_DEALIASING] = echoes.at.spread(echoes.unsure, False, bool) | unmoved
    return echoes, flags


def _less_plateau(out: Gates, echoes: dealias.Echoes, options: Options) -> dict[str, NDArray[Any]]:
    """Give each profile's ``dsr_offset`` from its smallest particles, and the results that it changes."""
    from ..calibration.plateau import find_plateau

    at = echoes.at
    if "dwr" not in out:
        return {"dsr_offset": np.full(at.shape[0], np.nan, np.float32)}
    # The slow edge is faint and steep, so it is read in one way whatever the options for the bins.
    echoes = dataclasses.replace(echoes, threshold=np.fmin(echoes.threshold, at.noise_h))
    bins, _ = dealias.align(echoes, dataclasses.replace(options, interpolation="average"))
    usable = out["status"] & np.uint16(Status.ABOVE_FREEZING | Status.NOT_ICE | Status.INCOMPLETE_ECHO) == 0
    found = find_plateau(
        at.spread_bins(bins), out["noise_h"], at.spread(at.step[0]), out["dsr_excess"], usable
    )
    offset = found.level.astype(np.float32)[:, None]
    uncorrected = np.isnan(offset) & ~np.isnan(out["dwr"])
    return {
        "dsr_offset": offset[:, 0],
        "dsr_excess": out["dsr_excess"] + np.nan_to_num(offset),
        "dwr": out["dwr"] - np.nan_to_num(offset),
        "status": out["status"] | uncorrected * np.uint16(Status.NO_PLATEAU),
    }


def checked(at: Occupied) -> Occupied:
    """Refuse what would take the kernels out of their arrays."""
    for name, values, usable, rule in (
        ("velocity_step", at.step, (at.step >= _FINEST_BIN) & (at.step < _FASTEST), "positive and below"),
        ("velocity_start", at.start, ~(abs(at.start) >= _FASTEST), "within"),
    ):
        if not usable.all():
            raise InputError(
                f"{name!r} must be {rule} {_FASTEST:g} m/s at every gate with an echo, but is "
                f"{values[~usable][0]:g} at one. Check it for fill values."
            )
    for packed, n in zip(at.spectra, at.n_doppler, strict=True):
        filled = np.flatnonzero(np.diff(packed.start))
        if (packed.index[packed.start[filled + 1] - 1] >= n[filled]).any():
            raise InputError("'spectrum_hh' has values beyond a gate's 'n_doppler' bins. Set them to NaN.")
    return at


def _calibrate(spectra: Sequence[Packed], gates: Gates) -> tuple[list[Packed], Gates]:
    """Take the offsets out of the vertical channel. The horizontal one is the reference."""
    gain = (10 ** (gates["zdr_offset"] / 10)).astype(np.float32)
    # phi_bs is minus the argument of the cross spectrum, so turning that forwards lowers it.
    turn = (np.sqrt(gain) * np.exp(1j * np.deg2rad(gates["phase_offset"]))).astype(np.complex64)
    calibrated = []
    for band, packed in enumerate(spectra):
        hh, vv, re, im = (packed.values[name] for name in SPECTRA)
        cos, sin = packed.per_bin(turn[band].real), packed.per_bin(turn[band].imag)
        values = (hh, vv * packed.per_bin(gain[band]), re * cos - im * sin, re * sin + im * cos)
        calibrated.append(dataclasses.replace(packed, values=dict(zip(SPECTRA, values, strict=True))))
    return calibrated, {**gates, "noise_v": gates["noise_v"] * gain}


def _moments(echoes: dealias.Echoes) -> dict[str, NDArray[Any]]:
    sums = echoes.sums()
    moments = {
        "ze": formulas.ratio_db(sums["spectrum_hh"]),
        "mean_velocity": echoes.velocity("mean"),
        "spectral_width": np.where(echoes.at.n_doppler > 1, echoes.fields["width"] * echoes.at.step, np.nan),
    }
    for name in ("zdr", "sldr", "phi_bs", "rho_hv"):
        moments[f"bulk_{name}"] = PER_BIN[name].formula(*(sums[k] for k in PER_BIN[name].inputs))
    return moments
