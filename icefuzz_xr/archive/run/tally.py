"""Counting what came out: the Doppler bins with each habit, and those with each reason for having none."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ...packed import Packed
from ...status import OUT_OF_SCOPE, Status
from ..store.counts import NO_CLASS, Counts

#: A bin counts for its first reason. The pointing comes first, as it rules out all that the beam sees.
_REASONS = sorted(OUT_OF_SCOPE, key=lambda flag: flag != Status.OFF_ELEVATION)


def count(gates: xr.Dataset, bins: Packed, *, screened: bool) -> Counts:
    """Count a block's bins, from its summary."""
    n_bins, status = (gates[name].values.ravel() for name in ("n_bins", "status"))
    shares = gates["share"].values.reshape(gates.sizes["habit_class"], -1)
    classified = np.flatnonzero(n_bins)
    totals = np.rint(shares.take(classified, axis=1) * n_bins[classified]).sum(axis=1).astype(int).tolist()
    rest = np.diff(bins.start) - n_bins
    status, rest = status[rest > 0], rest[rest > 0]
    reasons = {}
    for flag in _REASONS if screened else ():
        has = (status & flag.value) > 0
        reasons[str(flag.name).lower()] = int(rest[has].sum())
        status, rest = status[~has], rest[~has]
    habits = dict(zip(gates["habit_class"].values.tolist(), totals, strict=True))
    return {"habits": habits, "unclassified": reasons | {NO_CLASS: int(rest.sum())}}
