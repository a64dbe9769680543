import numpy as np
import pytest

from icefuzz_xr.packed import Packed

DENSE = np.array([[[np.nan, 1, 2], [0, -1, np.inf]], [[3, np.nan, 4], [np.nan, np.nan, 5]]], np.float32)
KEPT = np.where(np.isfinite(DENSE) & (DENSE > 0), DENSE, np.nan)


def test_only_finite_positive_bins_are_kept():
    packed = Packed.from_dense({"hh": DENSE, "re": -DENSE})
    assert packed.start.tolist() == [0, 2, 2, 4, 5]
    assert packed.index.tolist() == [1, 2, 0, 2, 2]
    np.testing.assert_array_equal(packed.dense("re", 3), -KEPT)
    assert packed.per_bin(np.array([[10, 20], [30, 40]])).tolist() == [10, 10, 30, 30, 40]


def test_rows():
    np.testing.assert_array_equal(Packed.from_dense({"hh": DENSE}).rows(1, 5).dense("hh", 3), KEPT[1:])


def test_too_short_an_axis_is_refused():
    with pytest.raises(ValueError, match="does not fit"):
        Packed.from_dense({"hh": DENSE}).dense("hh", 2)
