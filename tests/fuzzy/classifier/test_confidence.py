import itertools

import numpy as np
import pytest
import xarray as xr

from icefuzz_xr import fuzzy
from icefuzz_xr.fuzzy.classifier.confidence import neighbour_votes

from .. import samples


def votes_by_search(out):
    """Count the votes from each bin's true velocity, one neighbour at a time."""
    habit = out.habit.values
    velocity = (out.velocity_start + out.doppler * out.velocity_step).transpose(*out.habit.dims).values
    votes = np.zeros(habit.shape)
    for t, r, k in np.argwhere(habit > 1):
        for u, s in itertools.product(range(habit.shape[0]), range(habit.shape[1])):
            if max(abs(u - t), abs(s - r)) <= 1:
                near = np.abs(velocity[u, s] - velocity[t, r, k]) < 1.5 * out.velocity_step.values[s]
                others = habit[u, s, near & (habit[u, s] > 1)]
                votes[t, r, k] += np.where(others == habit[t, r, k], 1, -1).sum() - (u == t and s == r)
    return votes / 26


@pytest.mark.parametrize("bins", [slice(None), slice(5, 20)])
def test_neighbours_are_found_by_true_velocity(spectra, grids, bins):
    out = fuzzy.classify(spectra, grids).isel(doppler=bins)
    np.testing.assert_allclose(neighbour_votes(out), votes_by_search(out), atol=1e-6)


def test_profiles_across_a_gap_are_not_neighbours(spectra, grids):
    late = spectra.assign_coords(time=spectra.time + (np.arange(6) >= 3) * np.timedelta64(1, "h"))
    whole = fuzzy.classify(late, grids, confidence=True).confidence
    xr.testing.assert_equal(
        whole[:3], fuzzy.classify(late.isel(time=slice(3)), grids, confidence=True).confidence
    )


@pytest.mark.parametrize("chunks", [{"time": 1, "range": 1}, {"time": 5, "range": 2}])
@pytest.mark.parametrize("where", [{}, {"time": 2}, {"range": [3]}])
def test_chunk_edges_do_not_show(spectra, grids, chunks, where):
    lazy, eager = (
        fuzzy.classify(ds.isel(where), grids, confidence=True) for ds in (spectra.chunk(chunks), spectra)
    )
    xr.testing.assert_identical(lazy.confidence.compute(), eager.confidence)


def test_range_ties_and_empty_bins(spectra, grids):
    out = fuzzy.classify(spectra, grids, confidence=True)
    habit, confidence = out.habit.values, out.confidence.values
    assert np.isnan(confidence[habit == 0]).all() and (confidence[habit == 1] == 0).all()
    assert ((confidence[habit > 1] > 0) & (confidence[habit > 1] < 1)).all()


@pytest.mark.parametrize("preset", ["setup1", "setup2", "setup3", "smooth"])
def test_a_bin_among_its_like_is_trusted_more_than_one_among_others(labelled, preset):
    grids = fuzzy.compile_memberships(labelled, preset=preset)
    alone = fuzzy.classify(samples.noisy(labelled, 200), grids, confidence=True, keep_inputs=True)
    plate, graupel = (int(np.argmax(samples.names(alone.habit) == name)) for name in ("plate", "graupel"))
    found = []
    for around in (plate, graupel):
        index = xr.DataArray(np.full((3, 3, 3), around), dims=["time", "range", "doppler"])
        index[1, 1, 1] = plate
        found.append(fuzzy.classify(alone.isel(particle=index), grids, confidence=True).confidence[1, 1, 1])
    assert found[0] > found[1]


def test_scaling_all_weights_changes_nothing(spectra, grids):
    doubled = dict.fromkeys(set(grids) - {"lwp"}, 2)
    plain, scaled = (fuzzy.classify(spectra, grids, weights=w, confidence=True) for w in (None, doubled))
    xr.testing.assert_allclose(plain.confidence, scaled.confidence)
