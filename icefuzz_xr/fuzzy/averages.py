"""A summary over windows in time and range."""

from __future__ import annotations

from typing import Any, overload

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import mean_guards, metadata
from ..errors import InputError
from ..windows import edges, means, moments
from ..windows.edges import RangeWindow, TimeWindow
from ..windows.sums import DIMS, Windows
from . import codes
from .classifier.summaries import summary

_SUMMARY = ("share", "n_bins", "q_mean", "q_gap_mean", "dominant_habit")
_OF_ONE_SPECTRUM = (
    *("habit", "runner_up", "q", "q_gap", "q_max", "confidence"),
    *("velocity_start", "velocity_step", "n_doppler", "n_averages"),
    *metadata.POLARIMETRIC,
)
_READ_OR_SELECTED = ("open_archive", "original-open_archive", "getitem", "rechunk", "shuffle")


@overload
def average(ds: xr.Dataset, *, time: TimeWindow = None, range: RangeWindow = None) -> xr.Dataset: ...
@overload
def average(ds: xr.DataTree, *, time: TimeWindow = None, range: RangeWindow = None) -> Any: ...
def average(ds: xr.Dataset | xr.DataTree, *, time: TimeWindow = None, range: RangeWindow = None) -> Any:
    """Sum up all the classified bins in each window of time and range.

    Parameters
    ----------
    ds
        Classes, a summary or an archive. Lazy in, lazy out, and only a few chunks are in memory at once.
    time
        A count of profiles, or a duration such as ``"5min"``, ``"1D"`` or ``"MS"`` (months). A window ends
        early where the elevation changes, since that moves the gates' heights.
    range
        A count of gates, or a distance such as ``"120m"``.

    Returns
    -------
    xarray.Dataset
        As :func:`summary`, at the mean time and range of each window that holds any profile. ``share``,
        ``q_mean`` and ``q_gap_mean`` are weighted by bins, ``n_bins`` is their number, and ``status`` has
        every bit that is set anywhere in the window. The moments are those of the mean spectrum. An archive
        of several chirp programs gives a DataTree of such summaries.

    Examples
    --------
    >>> flags = {"flag_meanings": "unclassified ambiguous column plate"}
    >>> dims, ones = ("time", "doppler"), np.ones((2, 3))
    >>> habit = (dims, np.array([[2, 0, 0], [3, 3, 3]], np.uint8), flags)
    >>> both = average(xr.Dataset({"habit": habit, "q": (dims, ones), "q_gap": (dims, ones)}), time=2)
    >>> both.share.sel(habit_class="plate").item(), both.n_bins.item()
    (0.75, 4)
    """
    if isinstance(ds, xr.DataTree):
        nodes = {node.relative_to(ds): node.to_dataset() for node in ds.subtree if node.data_vars}
        if not nodes:
            raise InputError("The archive holds no profiles to average.")
        parts = {path: average(node, time=time, range=range) for path, node in nodes.items()}
        if len(parts) == 1:
            return parts.popitem()[1]
        return xr.DataTree.from_dict({".": xr.Dataset(attrs=ds.attrs), **parts})
    if "spectrum_hh" in ds.variables and not {"habit", "share"} & set(ds.variables):
        raise InputError("These are spectra. Use ds.spectral.average(), or classify them first.")

    mean_guards.check_pointing(ds)
    gates = summary(ds.drop_dims("doppler") if _holds_its_summary(ds) else ds)
    gates, starts = edges.find(gates, time, range, ["elevation"])
    windows = Windows(gates, starts)
    rest = gates.drop_vars([*_SUMMARY, *_OF_ONE_SPECTRUM, *moments.NAMES], errors="ignore")
    out = means.averaged(rest, windows).assign(moments.averaged(gates, windows) | _summed(gates, windows))
    return means.recorded(out.assign_coords(habit_class=codes.labels(out["habit_class"].values)), time, range)


def _holds_its_summary(ds: xr.Dataset) -> bool:
    """Tell whether the bins are an archive's own, whose stored summary is far quicker to read."""
    if not {*_SUMMARY, "habit", "n_doppler"} <= set(ds.variables) or ds["habit"].chunks is None:
        return False
    untouched = all(name.startswith(_READ_OR_SELECTED) for name in ds["habit"].data.dask.layers)
    whole = "doppler" in ds.dims and ds.sizes["doppler"] >= ds["n_doppler"].max()
    return bool(untouched and whole and "doppler" not in ds["share"].dims)


def _summed(gates: xr.Dataset, windows: Windows) -> dict[str, xr.Variable]:
    classes = [codes.RESERVED[codes.AMBIGUOUS], *codes.class_names(gates["dominant_habit"])]
    if "habit_class" not in gates.dims or gates["habit_class"].values.tolist() != classes:
        raise InputError(f"'share' must hold the classes {classes}. Select among them after averaging.")
    n_bins = gates["n_bins"].variable
    if n_bins.dtype.kind == "f":  # After a mask or a mean: the codes' guard tells which.
        n_bins = n_bins + 0 * gates["dominant_habit"].variable
    own = {dim: size for dim, size in n_bins.sizes.items() if dim not in DIMS}
    inputs = [n_bins, *(gates[name].variable for name in ("q_mean", "q_gap_mean", "share"))]
    sums = windows.reduce(
        _counts,
        [variable.transpose("habit_class", *own, ..., missing_dims="ignore") for variable in inputs],
        {"habit_class": len(classes) + 2, **own},
    )
    counts, scores = sums[:-2], sums[-2:]
    total = counts.sum("habit_class")
    some, most = total.where(total > 0), counts.max("habit_class")
    tied = (counts == most).sum("habit_class") > 1
    commonest: Any = counts.argmax("habit_class")
    found = {
        "share": (counts / some).astype(np.float32),
        "dominant_habit": ((commonest + 1).where(~tied, codes.AMBIGUOUS) * (total > 0)).astype(np.uint8),
        "n_bins": total.astype(np.int64),
        "q_mean": (scores[0] / some).astype(np.float32),
        "q_gap_mean": (scores[1] / some).astype(np.float32),
    }
    return {name: xr.Variable(v.dims, v.data, gates[name].attrs) for name, v in found.items()}


def _counts(n_bins: NDArray[Any], q: NDArray[Any], q_gap: NDArray[Any], share: NDArray[Any]) -> NDArray[Any]:
    """Give each class's number of bins, then the sums of Q and of Q-gap."""
    counts = np.rint(np.nan_to_num(share * n_bins.astype(float)))
    total = counts.sum(axis=0)
    return np.concatenate([counts, np.nan_to_num([q * total, q_gap * total])])
