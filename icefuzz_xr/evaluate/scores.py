"""Compare classes with a truth: counts that add up over trials, and the rates that follow from them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..errors import InputError
from ..fuzzy.codes import FIRST_CLASS
from ..mean_guards import whole_codes

Array = NDArray[Any]

#: Lower edges of the bins of SNR [dB] and of confidence. The last bin is open.
SNR_EDGES = (0.0, 5.0, 10.0, 20.0, 30.0)
CONFIDENCE_EDGES = (0.0, 0.2, 0.4, 0.6, 0.8)

_LONG_NAMES = {
    "confusion": "number of samples of each true class given each class",
    "confusion_by_snr": "number of samples of each true class given each class, by SNR",
    "recall": "share of the true class that is classified as such",
    "balanced_accuracy": "mean recall of the true classes; a tie counts as wrong",
    "balanced_accuracy_by_snr": "mean recall of the true classes, by SNR",
    "tie_rate": "share of the samples that are ambiguous",
    "confidence_count": "number of samples in the bin of confidence",
    "confidence_correct": "number of samples in the bin of confidence that are right",
    "confidence_sum": "sum of the confidence in its bin",
    "reliability": "share of the samples in the bin of confidence that are right",
    "mean_confidence": "mean confidence in its bin",
}


def score(classified: xr.Dataset, truth: xr.DataArray, *, snr: xr.DataArray | None = None) -> xr.Dataset:
    """Score a classification against known classes.

    Parameters
    ----------
    classified
        With ``habit``, and optionally ``confidence``, as ``classify`` gives them.
    truth
        Class names, or codes with ``flag_meanings``, on the same dimensions. Samples whose truth is
        empty, ``unclassified`` or ``ambiguous`` are left out.
    snr
        Also score in bins of this SNR [dB].

    Returns
    -------
    xarray.Dataset
        ``confusion`` (true_class, habit_class), ``recall``, ``balanced_accuracy`` and ``tie_rate``, and with
        ``confidence`` its ``reliability``. Ties and unclassified samples count as wrong.

    Examples
    --------
    >>> flags = {"flag_meanings": "unclassified ambiguous plate column"}
    >>> classified = xr.Dataset({"habit": ("particle", [2, 2, 1, 3], flags)})
    >>> truth = xr.DataArray(["plate", "plate", "column", "column"], dims="particle")
    >>> result = score(classified, truth)
    >>> float(result.balanced_accuracy), float(result.tie_rate)
    (0.75, 0.25)
    """
    return rates(count(classified, truth, snr=snr))


def count(classified: xr.Dataset, truth: xr.DataArray, *, snr: xr.DataArray | None = None) -> xr.Dataset:
    """Give the counts behind :func:`score`, which can be added over trials."""
    if "habit" not in classified or "flag_meanings" not in classified["habit"].attrs:
        raise InputError("Scoring needs 'habit' with its 'flag_meanings', as classify gives it.")
    classified = classified[[name for name in ("habit", "confidence") if name in classified]].compute()
    habit = classified["habit"].copy(data=whole_codes(classified["habit"]).data)
    meanings = habit.attrs["flag_meanings"].split()
    true = _like(_codes(truth, meanings), habit)
    known = true >= FIRST_CLASS
    given, wanted = habit.values[known].astype(int), true[known]

    n = len(meanings)
    dims, pair = ("true_class", "habit_class"), (wanted - FIRST_CLASS) * n + given
    out = xr.Dataset(coords={"true_class": meanings[FIRST_CLASS:], "habit_class": meanings})
    shape = (out.sizes["true_class"], n)
    out["confusion"] = (dims, np.bincount(pair, minlength=shape[0] * n).reshape(shape))
    if snr is not None:
        level = _bin(_like(snr, habit)[known], SNR_EDGES)
        by_snr = [np.bincount(pair[level == k], minlength=shape[0] * n) for k in range(len(SNR_EDGES))]
        out["confusion_by_snr"] = (("snr", *dims), np.reshape(by_snr, (-1, *shape)))
        out.coords["snr"] = ("snr", list(SNR_EDGES), {"long_name": "lower edge of SNR", "units": "dB"})
    if "confidence" in classified:
        confidence = _like(classified["confidence"], habit)[known]
        level = _bin(confidence, CONFIDENCE_EDGES)
        for name, values in (
            ("count", np.ones(given.size, int)),
            ("correct", given == wanted),
            ("sum", confidence),
        ):
            sums = [values[level == k].sum() for k in range(len(CONFIDENCE_EDGES))]
            out[f"confidence_{name}"] = ("confidence", np.array(sums))
        out.coords["confidence"] = ("confidence", list(CONFIDENCE_EDGES), {"long_name": "lower edge"})
    return out


def rates(counts: xr.Dataset) -> xr.Dataset:
    """Add the rates to counts. A class without samples is left out of the balanced accuracy."""
    out = counts.copy()
    out["recall"] = _recall(counts["confusion"])
    out["balanced_accuracy"] = out["recall"].mean("true_class")
    given = counts["confusion"].sum("true_class")
    out["tie_rate"] = _share(given.sel(habit_class="ambiguous", drop=True), given.sum("habit_class"))
    if "confusion_by_snr" in counts:
        out["balanced_accuracy_by_snr"] = _recall(counts["confusion_by_snr"]).mean("true_class")
    if "confidence_count" in counts:
        out["reliability"] = _share(counts["confidence_correct"], counts["confidence_count"])
        out["mean_confidence"] = _share(counts["confidence_sum"], counts["confidence_count"])
    for name, variable in out.data_vars.items():
        variable.attrs = {"long_name": _LONG_NAMES[str(name)], "units": "1"}
    return out


def _recall(confusion: xr.DataArray) -> xr.DataArray:
    right = confusion.sel(habit_class=confusion["true_class"]).drop_vars("habit_class")
    return _share(right, confusion.sum("habit_class"))


def _share(part: xr.DataArray, whole: xr.DataArray) -> xr.DataArray:
    return part / whole.where(whole > 0)


def _bin(values: Array, edges: Sequence[float]) -> Array:
    """Give each value's bin, or -1 below the first and for NaN."""
    return np.where(np.isnan(values), -1, np.digitize(values, edges) - 1)


def _like(variable: xr.DataArray, habit: xr.DataArray) -> Array:
    try:
        xr.align(variable, habit, join="exact", copy=False)
        return variable.variable.set_dims(dict(habit.sizes)).values
    except ValueError as error:
        raise InputError(
            f"The truth and SNR must share the dimensions and coordinates of 'habit', {dict(habit.sizes)}, "
            f"but lie on {dict(variable.sizes)}. Select the same samples of both."
        ) from error


def _codes(truth: xr.DataArray, meanings: list[str]) -> xr.DataArray:
    """Turn the truth into the classifier's codes, by name: the two may number their classes differently."""
    if "flag_meanings" in truth.attrs:
        names, index = truth.attrs["flag_meanings"].split(), truth.fillna(0).values.astype(int)
    else:
        names, index = np.unique(truth.fillna("").values.astype(object).astype(str), return_inverse=True)
    lookup = np.array(
        [meanings.index(name) if name in meanings else -1 if name else 0 for name in names], int
    )
    codes = lookup[index].reshape(truth.shape)
    if (codes < 0).any():
        unknown = [str(names[k]) for k in np.unique(index) if lookup[k] < 0]
        raise InputError(
            f"The truth has classes {unknown} that the memberships lack: {meanings[FIRST_CLASS:]}."
        )
    return truth.copy(data=codes)
