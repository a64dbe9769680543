"""The terms that a call uses, and the kernel applied to NumPy arrays."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...errors import IceFuzzWarning, InputError
from .. import inputs
from ..memberships import membership_grids
from ..memberships.preset import check_weight, number
from .lookup import Lookup, lookup_of

MAX_INPUTS = 16  # As many as the gufunc has arguments for.

#: Without these, a Dataset is taken for a mistake. Other inputs may be absent with a warning.
_REQUIRED = ("zdr", "sldr", "phi_bs")

_OUTPUTS = ("habit", "runner_up", "q", "q_gap", "q_max", "score", "membership")
_SHORTEST_SPECTRUM = 16  # Shorter rows are joined, since each row costs about as much as ten samples.
_ROW = 2048  # Samples per row of flat input: a gufunc frees the GIL only over many rows.


def choose_weights(
    grids: xr.Dataset, exclude: Iterable[str] | str | None, weights: Mapping[str, float] | None
) -> dict[str, float]:
    """Give the weight of each term that the options leave in, in the preset's order."""
    terms = membership_grids.term_names(grids)
    chosen = {term: float(grids.variables[term].attrs["weight"]) for term in terms}
    if not isinstance(weights, Mapping | None):
        raise InputError(f"weights must map terms to numbers, as in {{'temperature': 0.5}}, not {weights!r}.")
    for term, weight in (weights or {}).items():
        if term not in chosen:
            raise InputError(f"weights names {term!r}, but the terms are {', '.join(terms)}.")
        chosen[term] = check_weight(weight, grids.variables[term].attrs["role"], f"The weight of {term!r}")
    for name in as_names(exclude):
        matches = [name] if name in chosen else [term for term in terms if name in _aliases(grids, term)]
        if not matches:
            raise InputError(f"exclude names {name!r}, but the terms are {', '.join(terms)}.")
        chosen.update(dict.fromkeys(matches, 0.0))
    return {term: weight for term, weight in chosen.items() if weight > 0}


def as_names(names: Iterable[str] | str | None) -> list[str]:
    """Take one name, several or none."""
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def _aliases(grids: xr.Dataset, term: str) -> set[str]:
    """Give the inputs, variables and bands that a term needs."""
    names = membership_grids.term_inputs(grids, term)
    aliases = {alias for name in names for alias in (name, inputs.split(name)[0], *inputs.bands_needed(name))}
    return aliases | {"dsr"} if aliases & {"dsr_hh", "dsr_vv"} else aliases


def usable_terms(
    grids: xr.Dataset, weights: Mapping[str, float], has: Callable[[str], bool], bands: Collection[str]
) -> dict[str, float]:
    """Keep the terms whose inputs exist. A band or the environment may be absent; the rest is reported."""
    needs = {term: membership_grids.term_inputs(grids, term) for term in weights}
    absent = sorted(name for name in {name for names in needs.values() for name in names} if not has(name))
    usable = {term: weight for term, weight in weights.items() if not set(needs[term]) & set(absent)}
    radar = [
        term for term in weights if _is_radar(grids, term) and grids.variables[term].attrs["role"] == "sum"
    ]
    if not radar:
        raise InputError("exclude and weights leave no radar term, so nothing could be classified. Keep one.")
    lacking = [name for name in absent if name not in inputs.ENVIRONMENT]
    if not set(radar) & set(usable):
        raise InputError(
            f"The Dataset lacks {', '.join(lacking or absent)}, so no radar term can be scored. For spectra, "
            "call ds.spectral.polarimetric() first; to classify twice, pass keep_inputs=True the first time. "
            "Preset 'setup1' can score single variables, with exclude naming those that are absent."
        )
    unexpected = sorted(
        {inputs.split(name)[0] for name in lacking if inputs.bands_needed(name) <= set(bands)}
    )
    message = (
        f"The Dataset lacks {', '.join(unexpected)}. Add it, or pass exclude={unexpected} to do without."
    )
    if set(unexpected) & set(_REQUIRED):
        raise InputError(message)
    if unexpected:
        warnings.warn(f"{message} The terms that need it are left out.", IceFuzzWarning, stacklevel=4)
    return usable


def _is_radar(grids: xr.Dataset, term: str) -> bool:
    return not set(membership_grids.term_inputs(grids, term)) <= set(inputs.ENVIRONMENT)


@dataclasses.dataclass(frozen=True)
class Scorer:
    """Some terms of a set of grids, ready for the kernel. It pickles, and holds no xarray objects.

    Attributes
    ----------
    units
        The units of each input, in the order in which the arrays are passed. The first ``counts[1]`` feed
        radar terms; the others describe the environment.
    """

    units: Mapping[str, str | None]
    lookup: Lookup
    plan: NDArray[np.int64]
    weights: NDArray[np.float32]
    counts: NDArray[np.int64]
    min_q: float

    @classmethod
    def build(cls, grids: xr.Dataset, weights: Mapping[str, float], min_q: float | None) -> Scorer:
        """Prepare the terms in ``weights``. Its order is that of the P matrix."""
        radar = [term for term in weights if _is_radar(grids, term)]
        needs = {term: membership_grids.term_inputs(grids, term) for term in weights}
        # A term needs all of its inputs, so one of each term's is enough to find the empty bins.
        scanned = list(dict.fromkeys(needs[term][-1] for term in radar))
        per_bin = list(dict.fromkeys([*scanned, *(name for term in radar for name in needs[term])]))
        names = list(dict.fromkeys([*per_bin, *(name for term in weights for name in needs[term])]))
        if len(names) > MAX_INPUTS:
            raise InputError(
                f"The terms read {len(names)} inputs, but {MAX_INPUTS} is the most. Exclude some."
            )
        axes = [grids.variables[axis] for term in weights for axis in membership_grids.term_axes(grids, term)]
        units = {axis.attrs["input"]: axis.attrs.get("units") for axis in axes}
        is_factor = {term: grids.variables[term].attrs["role"] == "factor" for term in weights}
        order, every, plan = (
            sorted(weights, key=is_factor.__getitem__),
            membership_grids.term_names(grids),
            [],
        )
        for term in order:
            x, y, *_ = *map(names.index, needs[term]), -1
            plan.append((every.index(term), x, y, is_factor[term], term in radar, list(weights).index(term)))
        return cls(
            {name: units[name] for name in names},
            lookup_of(grids),
            np.array(plan, dtype=np.int64),
            np.array([weights[term] for term in order], dtype=np.float32),
            np.array([grids.sizes["habit_class"], len(per_bin), len(scanned)], dtype=np.int64),
            number(0 if min_q is None else min_q, "min_q"),
        )

    def score(
        self, columns: Sequence[NDArray[np.float32]], layers: NDArray[np.int16], extras: Collection[str] = ()
    ) -> dict[str, NDArray[Any]]:
        """Classify arrays that broadcast together, through the gufunc.

        ``layers`` picks each sample's elevation, or skips it if negative. ``extras`` may name ``runner_up``,
        ``score`` and ``membership``; the last two get their own axes at the end.
        """
        shape = np.broadcast_shapes(layers.shape, *(column.shape for column in columns))
        n_classes, n_radar, _ = map(int, self.counts)
        tails = {"runner_up": (), "score": (n_classes,), "membership": (len(self.plan), n_classes)}
        out = {
            name: np.empty((*shape, *tails.get(name, ())), dtype_of(name))
            for name in _OUTPUTS
            if name in extras or name not in tails
        }
        if not math.prod(shape):
            return out
        gate_level: list[NDArray[Any]] = [layers, *columns[n_radar:]]
        by_gate = all(np.shape(array)[-1:] in ((), (1,)) for array in gate_level)
        unmixed = not np.isin(self.plan[self.plan[:, 4] == 0, 1:3], range(n_radar)).any()
        if by_gate and unmixed and len(shape) > 1 and shape[-1] >= _SHORTEST_SPECTRUM:
            self._score_spectra(columns, layers, shape, out)
        else:
            self._score_flat(columns, layers, shape, out)
        return out

    def score_row(self, columns: Sequence[NDArray[np.float32]], layers: NDArray[np.int16]) -> dict[str, Any]:
        """Classify arrays of one length with the cached core alone, which spares building the gufunc."""
        from .score_kernels import classify_row, new_scratch

        habit, no_codes = np.empty(layers.size, np.uint8), np.empty(0, np.uint8)
        (q, q_gap, q_max), empty = (
            (np.empty(layers.size, np.float32) for _ in range(3)),
            np.empty(0, np.float32),
        )
        if layers.size:
            rows = _padded([np.require(column, np.float32, ["C", "W"]) for column in columns])
            rules = (self.plan, self.weights, self.counts, np.float32(self.min_q))
            reals = (q, q_gap, q_max, empty, empty)
            scratch = new_scratch(self.counts[0])
            classify_row(rows, empty, layers, tuple(self.lookup), rules, scratch, (habit, no_codes), reals)
        return {"habit": habit, "q": q, "q_gap": q_gap, "q_max": q_max}

    def _score_spectra(
        self,
        columns: Sequence[NDArray[Any]],
        layers: NDArray[Any],
        shape: tuple[int, ...],
        out: Mapping[str, Any],
    ) -> None:
        """Give the kernel one gate at a time, with its environment as single values."""
        gates, n_radar = shape[:-1], int(self.counts[1])
        rows = [np.broadcast_to(column, shape) for column in columns[:n_radar]]
        rows = [row if row.strides[-1] == row.itemsize else np.ascontiguousarray(row) for row in rows]
        gate = np.empty((*gates, len(columns) - n_radar), np.float32)
        for slot, column in enumerate(columns[n_radar:]):
            gate[..., slot : slot + 1] = column
        self._run(rows, gate, np.atleast_1d(layers), {name: a.reshape(*gates, -1) for name, a in out.items()})

    def _score_flat(
        self,
        columns: Sequence[NDArray[Any]],
        layers: NDArray[Any],
        shape: tuple[int, ...],
        out: Mapping[str, Any],
    ) -> None:
        """Give the kernel rows of ``_ROW`` samples, and then the rest."""
        size = math.prod(shape)
        flat = [np.broadcast_to(array, shape).ravel() for array in (layers, *columns)]
        for part in (slice(0, size - size % _ROW), slice(size - size % _ROW, size)):
            if n_rows := -(-(part.stop - part.start) // _ROW):
                row_layers, *rows = (array[part].reshape(n_rows, -1) for array in flat)
                outputs = {name: a.reshape(size, -1)[part].reshape(n_rows, -1) for name, a in out.items()}
                self._run(rows, np.empty(0, np.float32), row_layers, outputs)

    def _run(self, rows: list[Any], gate: NDArray[Any], layers: NDArray[Any], out: Mapping[str, Any]) -> None:
        from .score_kernels import classify_rows, new_scratch

        unwanted = (*rows[0].shape[:-1], 1)  # NumPy keeps the GIL if any output is empty.
        outputs = {name: out.get(name, np.empty(unwanted, dtype_of(name))) for name in _OUTPUTS}
        wanted = np.array([out[n].shape[-1] if n in out else 0 for n in ("runner_up", "score", "membership")])
        sizes = np.broadcast_to(np.uint8(0), np.maximum(wanted, 1))
        rules = (self.plan, self.weights, self.counts, np.float32(self.min_q))
        scratch = new_scratch(self.counts[0])
        classify_rows(
            *_padded(rows), gate, layers, *self.lookup, *rules, *scratch, wanted, sizes, *outputs.values()
        )


def dtype_of(output: str) -> type[np.generic]:
    """Give the type of one of the kernel's outputs."""
    return np.uint8 if output in ("habit", "runner_up") else np.float32


def _padded(rows: list[Any]) -> tuple[Any, ...]:
    return (*rows, *[rows[0]] * (MAX_INPUTS - len(rows)))
