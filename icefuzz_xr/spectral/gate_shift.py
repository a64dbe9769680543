"""Move folded echoes back to the gates that they came from. NumPy only.

An FMCW radar tells range by frequency, so an echo that folds in velocity is recorded one gate away per fold.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..metadata import NOISES, SPECTRA
from ..packed import Packed
from .dealias import Echoes
from .occupied import Gates

Integers = NDArray[np.int64]


def evenly_spaced(ranges: NDArray[Any], own_spacing: NDArray[Any]) -> NDArray[np.bool_]:
    """Tell which gates follow the one before with none left out, by their neighbours and by the radar."""
    spacing = np.diff(ranges)
    alike = np.isclose(spacing[1:], spacing[:-1], rtol=0.02)
    follows = np.zeros(ranges.size, bool)
    follows[1:] = spacing.size == 1
    follows[1:-1] |= alike
    follows[2:] |= alike
    follows[1:] &= abs(spacing) < 1.5 * own_spacing[1:]
    return follows


def move_back(
    echoes: Echoes, gates: Gates
) -> tuple[list[Packed], Gates, NDArray[np.bool_], NDArray[np.bool_]]:
    """Give the spectra and their noise at the true gates, and two masks of echoes recorded out of reach.

    The first has those at the end of a chirp. The second has gates without neighbours, left as recorded.

    ``gates["gate_shift"]`` is the number of gates by which each band records an echo farther out per fold.
    """
    at, spectra = echoes.at, []
    noise = {name: gates[name].copy() for name in NOISES}
    incomplete, unmoved = np.zeros((2, *at.shape), bool)
    for band, packed in enumerate(at.spectra):
        gate, begin, end, shift = _pieces(echoes, band, at.take(gates["gate_shift"][band]))
        source = at.gate[gate]
        first, last = _chirp_ends(gates, band, source)
        target = source - shift
        piece = np.flatnonzero((first <= target) & (target <= last))
        target = target[piece]

        # The last gates of a chirp were recorded beyond it. Where the cloud goes on there, the nearest echo
        # stands in for them, lest they read as clear sky.
        at_end = np.flatnonzero((shift != 0) & (source == np.where(shift > 0, last, first)))
        stand_in, vacant = _vacated(at_end, source, shift, last - first + 1)
        beyond = source[stand_in] + np.sign(shift[stand_in])
        has_echo = at.spread(np.diff(packed.start) > 0, False, bool)
        goes_on = (beyond // at.shape[1] != vacant // at.shape[1]) | has_echo.take(beyond, mode="clip")
        is_alone = (first == last)[stand_in]
        incomplete.reshape(-1)[vacant[~is_alone]] = unmoved.reshape(-1)[vacant[is_alone]] = True
        piece, target = np.append(piece, stand_in[goes_on]), np.append(target, vacant[goes_on])

        for levels in noise.values():  # Compressed files hold no noise for a gate without an echo.
            level = levels[band].reshape(-1)
            unknown = np.isnan(level[target])
            level[target[unknown]] = level[source[piece[unknown]]]
        spectra.append(_joined(packed, target, begin[piece], end[piece], at.shape))
    gates = {name: noise.get(name, gates[name]) for name in gates if name != "gate_shift"}
    return spectra, gates, incomplete, unmoved


def _pieces(echoes: Echoes, band: int, per_fold: Integers) -> tuple[Integers, Integers, Integers, Integers]:
    """Cut each echo where it folds. Give each piece's gate, first bin, end, and how far out it was recorded.

    An echo too weak for the SNR mask has no known fold, and is left out.
    """
    start, split = echoes.at.spectra[band].start, echoes.fields["split"][band]
    gate = np.flatnonzero(~np.isnan(split))
    middle = start[gate] + split[gate].astype(np.int64)
    wraps = np.flatnonzero(middle > start[gate])
    begin, end = np.append(middle, start[gate[wraps]]), np.append(start[gate + 1], middle[wraps])
    folds = np.append(echoes.folds[band, gate], echoes.folds[band, gate[wraps]] + 1)
    gate, filled = np.append(gate, gate[wraps]), end > begin
    return gate[filled], begin[filled], end[filled], (folds * per_fold[gate])[filled]


def _chirp_ends(gates: Gates, band: int, gate: Integers) -> tuple[Integers, Integers]:
    """Give the first and the last of the adjacent gates that share each gate's Doppler axis."""
    follows = gates["evenly_spaced"].copy()
    for name in ("n_doppler", "velocity_step", "velocity_start"):
        follows[:, 1:] &= gates[name][band, :, 1:] == gates[name][band, :, :-1]
    firsts = np.append(np.flatnonzero(~follows), follows.size)
    chirp = np.repeat(np.arange(firsts.size - 1), np.diff(firsts))[gate]
    return firsts[chirp], firsts[chirp + 1] - 1


def _vacated(piece: Integers, source: Integers, shift: Integers, room: Integers) -> tuple[Integers, Integers]:
    """Repeat each of the pieces for each gate that its move leaves behind, and give those gates."""
    count = np.minimum(abs(shift[piece]), room[piece])
    steps = np.arange(count.sum()) - np.repeat(count.cumsum() - count, count)
    piece = np.repeat(piece, count)
    return piece, source[piece] - np.sign(shift[piece]) * steps


def _joined(packed: Packed, gate: Integers, begin: Integers, end: Integers, shape: tuple[int, ...]) -> Packed:
    """Make new spectra, in which each ``gate`` holds the bins from ``begin`` to ``end`` of ``packed``."""
    from . import gate_shift_kernels

    order = np.argsort((gate << 32) + packed.index[begin], kind="stable")
    counts, size = np.zeros(np.prod(shape) + 1, np.int64), (end - begin).sum()
    index, values = np.empty(size, np.int32), np.empty((len(SPECTRA), size), np.float32)
    spectra = tuple(packed.values[name] for name in SPECTRA)
    size = gate_shift_kernels.join(
        gate[order], begin[order], end[order], packed.index, spectra, counts[1:], index, values
    )
    return Packed(shape, counts.cumsum(), index[:size], dict(zip(SPECTRA, values[:, :size], strict=True)))
