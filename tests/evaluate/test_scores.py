"""Scores of small classifications, worked by hand."""

import numpy as np
import pytest
import xarray as xr

from icefuzz_xr.errors import InputError
from icefuzz_xr.evaluate import score

FLAGS = {"flag_meanings": "unclassified ambiguous plate column graupel"}
CLASSIFIED = xr.Dataset(
    {
        "habit": ("sample", np.array([2, 2, 2, 3, 3, 1, 0], "u1"), FLAGS),
        "confidence": ("sample", [0.9, 1.0, 0.5, 0.45, 0.85, 0.0, np.nan]),
    }
)
TRUTH = xr.DataArray(["plate"] * 4 + ["column"] * 3, dims="sample")


def test_ties_and_unclassified_samples_are_wrong_and_classes_weigh_alike():
    result = score(CLASSIFIED, TRUTH)
    assert result.confusion.values.tolist() == [[0, 0, 3, 1, 0], [1, 1, 0, 1, 0], [0, 0, 0, 0, 0]]
    np.testing.assert_allclose(result.recall, [3 / 4, 1 / 3, np.nan])
    assert result.balanced_accuracy == pytest.approx((3 / 4 + 1 / 3) / 2)
    assert result.tie_rate == pytest.approx(1 / 7)


def test_reliability_of_confidence():
    result = score(CLASSIFIED, TRUTH)
    np.testing.assert_allclose(result.reliability, [0, np.nan, 0.5, np.nan, 1])
    np.testing.assert_allclose(result.mean_confidence, [0, np.nan, 0.475, np.nan, 2.75 / 3])


def test_accuracy_by_snr():
    snr = xr.DataArray([1, 50, 50, 1, 50, 1, np.nan], dims="sample")
    result = score(CLASSIFIED, TRUTH, snr=snr)
    np.testing.assert_allclose(result.balanced_accuracy_by_snr, [0.25, np.nan, np.nan, np.nan, 1])


def test_coded_truth_is_matched_by_name_and_empty_bins_are_left_out():
    flags = {"flag_meanings": "unclassified ambiguous column plate"}
    truth = xr.DataArray([3, 3, 3, 0, 2, 0, 0], dims="sample", attrs=flags)
    result = score(CLASSIFIED, truth)
    assert result.balanced_accuracy == 1 and result.confusion.sum() == 4


def test_truth_may_lack_dimensions_or_order_them_otherwise():
    copies = CLASSIFIED.expand_dims(copy=3)
    expected = 3 * score(CLASSIFIED, TRUTH).confusion
    assert score(copies, TRUTH).confusion.equals(expected)
    assert score(copies, TRUTH.expand_dims(copy=3).T).confusion.equals(expected)


@pytest.mark.parametrize(
    ("classified", "truth", "message"),
    [
        (CLASSIFIED, TRUTH.where(TRUTH == "plate", "hail"), "hail"),
        (CLASSIFIED, TRUTH[:3], "dimensions"),
        (CLASSIFIED, TRUTH.rename(sample="particle"), "dimensions"),
        (CLASSIFIED.assign_coords(sample=range(7)), TRUTH.assign_coords(sample=range(1, 8)), "coordinates"),
        (CLASSIFIED.drop_vars("habit"), TRUTH, "habit"),
    ],
)
def test_bad_input(classified, truth, message):
    with pytest.raises(InputError, match=message):
        score(classified, truth)
