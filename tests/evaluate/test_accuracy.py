"""The accuracy that the presets must keep, with measurement noise and without temperature."""

import pytest

from icefuzz_xr import evaluate
from tests import shared
from tests.evaluate.tilted import tilted_table

CONDITIONS = ["both bands", "W alone"]


def assert_reaches(result, both_bands, w_alone):
    accuracy = result.balanced_accuracy.sel(preset="smooth")
    assert accuracy.sel(condition="both bands") >= both_bands
    assert accuracy.sel(condition="W alone") >= w_alone
    assert result.tie_rate.max() < 0.02


def test_held_out_built_in_particles():
    result = evaluate.held_out_particles("smooth", conditions=CONDITIONS)
    assert_reaches(result, both_bands=0.80, w_alone=0.65)
    well_filled = result.isel(preset=0, condition=0).where(lambda ds: ds.confidence_count > 500, drop=True)
    reliability = well_filled.reliability.values
    assert reliability.size > 1 and (reliability[1:] > reliability[:-1]).all()


def test_independently_modelled_particles():
    result = evaluate.outside_particles(shared("reference/particles.csv"), "smooth", conditions=CONDITIONS)
    assert_reaches(result, both_bands=0.75, w_alone=0.60)


@pytest.mark.slow
def test_the_default_on_random_skies_of_particles_that_it_never_saw():
    result = evaluate.realistic_clouds(
        conditions=["both bands", "minority bins", "not pooled", "W alone"], skies=16
    ).isel(preset=0)
    both, minority, unpooled, w_alone = (result.isel(condition=k) for k in range(4))
    assert w_alone.balanced_accuracy >= 0.72
    assert both.balanced_accuracy >= 0.80 and both.recall.min() >= 0.60
    assert both.balanced_accuracy_by_snr.sel(snr=0) >= 0.65 and minority.balanced_accuracy >= 0.65
    assert both.balanced_accuracy > unpooled.balanced_accuracy + 0.05
    for one in (both, unpooled, w_alone):
        assert abs(one.confidence_sum - one.confidence_correct).sum() / one.confidence_count.sum() < 0.05


@pytest.mark.slow
def test_the_default_leads_on_random_skies_of_other_shapes():
    table = tilted_table(shared("reference/tilted_particles.csv"))
    robust, smooth = evaluate.realistic_clouds(
        ["robust", "smooth"], table=table, conditions=["both bands"], skies=6
    ).balanced_accuracy
    assert robust > smooth + 0.2
