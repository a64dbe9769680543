"""The accuracy that "smooth" must keep, with measurement noise and without temperature."""

from icefuzz_xr import evaluate
from tests import shared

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
