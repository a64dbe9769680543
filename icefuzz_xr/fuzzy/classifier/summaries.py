"""The classes of each spectrum, summed up per time and range (Keemink 2025, section 5.5)."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ... import metadata
from ...broadcast import per_gate
from ...errors import InputError
from ...mean_guards import whole_codes
from ...packed import Packed
from ...packed_blocks import Blocks, trace
from .. import codes
from . import blockwise
from .call import CLASSIFIED, GATES

_DTYPES = {
    "share": np.float32,
    "dominant_habit": np.uint8,
    "n_bins": np.int32,
    "q_mean": np.float32,
    "q_gap_mean": np.float32,
}


def summary(ds: xr.Dataset) -> xr.Dataset:
    """Sum up each spectrum's classified bins. Every bin counts alike, whatever its power.

    Parameters
    ----------
    ds
        The result of :func:`classify`. Without a ``doppler`` dimension, each sample is a spectrum of one bin.
        A Dataset that holds only a summary, as some archives do, is returned as it is.

    Returns
    -------
    xarray.Dataset
        ``share`` of the bins in each ``habit_class``, ``ambiguous`` first; ``dominant_habit``, the commonest,
        or ``ambiguous`` if two are as common; ``n_bins``, ``q_mean`` and ``q_gap_mean``; and all of ``ds``
        that is not per bin. Lazy if ``ds`` is.

    Examples
    --------
    >>> flags = {"flag_meanings": "unclassified ambiguous column plate"}
    >>> ones = ("doppler", np.ones(5))
    >>> bins = xr.Dataset({"habit": ("doppler", [0, 1, 3, 3, 3], flags), "q": ones, "q_gap": ones})
    >>> float(summary(bins).share.sel(habit_class="plate"))
    0.75
    """
    if "habit" not in ds.variables and set(_DTYPES) <= set(ds.variables):
        return per_gate(ds)
    names = ("habit", "q", "q_gap")
    if missing := [name for name in names if name not in ds.variables]:
        raise InputError(
            f"The Dataset lacks {', '.join(missing)}. Call ds.fuzzy.classify() before summary()."
        )
    classes = codes.class_names(ds["habit"])
    own = {name: {"habit_class": len(classes) + 1} if name == "share" else {} for name in _DTYPES}
    if blocks := trace({name: ds[name].variable for name in names}, CLASSIFIED):
        totals = Blocks.compute(
            functools.partial(summarise_packed, n_classes=len(classes)), [blocks], "summary"
        )
        sizes = {dim: ds.sizes[dim] for dim in GATES}
        results = [
            totals.spread(operator.itemgetter(k), name, own[name] | sizes, _DTYPES[name])
            for k, name in enumerate(_DTYPES)
        ]
    else:
        bins = [whole_codes(ds["habit"]), ds["q"].variable, ds["q_gap"].variable]
        spectra = [v.set_dims({**bins[0].sizes, "doppler": bins[0].sizes.get("doppler", 1)}) for v in bins]
        function = functools.partial(_summarise_block, n_classes=len(classes))
        results = blockwise.apply(
            function, spectra, "doppler", [(_DTYPES[name], own[name]) for name in own], "summary"
        )
    gates = per_gate(ds).drop_dims(["habit_class", "term"], errors="ignore")
    return with_summary(gates, results, classes)


def with_summary(gates: xr.Dataset, results: Sequence[xr.Variable], classes: Sequence[str]) -> xr.Dataset:
    """Name and describe what :func:`summarise_packed` gives."""
    variables = dict(zip(_DTYPES, results, strict=True))
    variables["dominant_habit"].attrs = codes.flag_attrs(classes)
    labels = codes.labels([codes.RESERVED[1], *classes])
    return metadata.record(gates.assign({**variables, "habit_class": labels}), "summary")


def summarise_packed(bins: Packed, n_classes: int) -> list[NDArray[Any]]:
    """Give the summary's variables of packed classes, in the order that :func:`with_summary` takes."""
    return _summarise(
        [bins.values[name] for name in ("habit", "q", "q_gap")], bins.start, bins.shape, n_classes
    )


def _summarise(
    bins: Sequence[NDArray[Any]], start: NDArray[np.int64], shape: tuple[int, ...], n_classes: int
) -> list[NDArray[Any]]:
    """Sum up habit, Q and Q-gap of bins that lie end to end, for gates of ``shape``. Classes come first."""
    from . import summary_kernels

    q, q_gap = (np.require(values, np.float32, ["C", "W"]).ravel() for values in bins[1:])
    results = summary_kernels.summarise(
        np.require(bins[0], np.uint8, ["C", "W"]).ravel(), q, q_gap, start, codes.FIRST_CLASS + n_classes
    )
    return [result.reshape((*result.shape[:-1], *shape)) for result in results]


def _summarise_block(*bins: NDArray[Any], n_classes: int) -> list[NDArray[Any]]:
    *shape, n_doppler = bins[0].shape
    start = np.arange(int(np.prod(shape)) + 1, dtype=np.int64) * n_doppler
    return _summarise(bins, start, tuple(shape), n_classes)
