"""Figures of memberships, matrices and single bins."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import PathCollection, QuadMesh

import icefuzz_xr as ix
from icefuzz_xr import plot
from icefuzz_xr.fuzzy.memberships.membership_grids import resolve
from tests.plot.drawn import text, watched


@pytest.fixture(scope="module")
def particles():
    return ix.particles.variables(ix.particles.builtin(), elevation=45)


def test_a_row_follows_the_trapezoid(particles):
    ax = plot.memberships(ix.compile_memberships(particles, preset="setup3"), term="temperature").axes[0]
    x, y = next(line for line in ax.lines if line.get_label() == "branched planar").get_data()
    np.testing.assert_allclose(
        np.interp([-41, -30, -15, -2.5], x, (y - y.min()) / np.ptp(y)), [0, 0.5, 1, 0.25], atol=1e-5
    )
    assert ax.get_xlabel() == "Temperature [°C]"


def test_particles_lie_on_the_right_axes(particles):
    ax = plot.memberships(particles, "setup3", term="sldr_zdr_W").axes[0]
    plates = particles.sel(band="W").isel(particle=particles.particle_type == "plate")
    points = [each for each in ax.collections if isinstance(each, PathCollection)][3]
    np.testing.assert_allclose(points.get_offsets(), np.transpose([plates.sldr, plates.zdr]), rtol=1e-5)


def test_measurements_of_the_period_are_counted(pol):
    lazy, seen = watched(pol, "zdr")
    ax = plot.memberships(lazy, "setup3", term="sldr_zdr_Ka", time=slice(None, pol.time[1])).axes[0]
    (mesh,) = [each for each in ax.collections if isinstance(each, QuadMesh)]
    known = int((pol.zdr + pol.sldr).sel(band="Ka").isel(time=[0, 1]).count())
    assert seen == {0, 1}
    assert 0.98 * known <= mesh.get_array().sum() <= known


def test_temperatures_count_only_where_there_is_an_echo(pol):
    ax = plot.memberships(pol, "setup3", term="temperature").axes[0]
    heights, edges, baseline = ax.patches[0].get_data()
    in_cloud = pol.temperature.where(pol.ze.notnull().any("band")) - 273.15
    assert (edges[:-1][heights > baseline] <= float(in_cloud.max())).all()
    assert (pol.temperature > 273.15).any()


@pytest.mark.parametrize("preset", ["setup1", "smooth"])
def test_every_term_draws_with_one_band_at_the_beams_elevation(pol, preset):
    assert f"{preset}, 35° elevation" in text(
        plot.memberships(pol.sel(band="W").assign_coords(elevation=36), preset)
    )


def test_a_fitted_term_is_a_map_of_the_leading_class():
    grids = resolve("robust").copy(deep=True)
    is_plate, is_column = (grids.habit_class == name for name in ("plate", "column"))
    p = 0.6 + 0.3 * (is_plate & (grids.sldr_zdr_W_y > 2)) + 0.3 * (is_column & (grids.sldr_zdr_W_y < 0))
    grids["sldr_zdr_W"] = grids.sldr_zdr_W.copy(data=p.broadcast_like(grids.sldr_zdr_W).astype("f4").values)
    (image,) = plot.memberships(grids, term="sldr_zdr_W").axes[0].images
    zdr = np.linspace(*image.get_extent()[2:], len(image.get_array()))
    plate, column, neither = (image.get_array()[abs(zdr - at).argmin(), 0] for at in (3, -1, 1))
    assert (plate.argmax(), column.argmax(), neither.tolist()) == (1, 0, [1, 1, 1])  # Green, orange, white.


def test_explain_gives_the_pooled_class_where_the_bin_alone_has_another(pol):
    profile = pol.isel(time=3)
    pooled, alone = (profile.fuzzy.classify("robust", pool=pool, keep_inputs=True) for pool in (True, False))
    gate, doppler = np.argwhere((pooled.habit != alone.habit).values)[0]
    for ds, result in ((pol, pooled), (pooled, pooled), (alone, alone)):
        sample = result.isel(range=gate, doppler=doppler)
        where = {
            "time": profile.time,
            "range": float(sample.range),
            "velocity": float(sample.spectral.velocity),
        }
        habit = result.habit.flag_meanings.split()[int(sample.habit)].replace("_", " ")
        assert f"Why {habit}? Q = {float(sample.q):.2f}" in text(plot.explain(ds, **where))
    with pytest.raises(ix.InputError, match="whole profile"):
        plot.explain(pooled.isel(range=gate, doppler=[doppler]), **where)


def test_confusion_is_in_percent_of_each_true_class():
    coords = {
        "true_class": ["column", "plate"],
        "habit_class": ["unclassified", "ambiguous", "column", "plate"],
    }
    image = plot.confusion(xr.DataArray([[0, 1, 3, 0], [0, 0, 1, 1]], coords))
    np.testing.assert_allclose(image.get_array(), [[75, 50], [0, 50], [25, 0]])
    assert [label.get_text() for label in image.axes.get_yticklabels()] == ["column", "plate", "ambiguous"]
    with pytest.raises(ix.InputError, match="preset"):
        plot.confusion(xr.DataArray(np.ones((2, 4)), coords).expand_dims(preset=["a", "b"]))


def test_overlap_draws_the_diagnostic(particles):
    image = particles.fuzzy.plot.overlap("setup1", exclude="Ka")
    np.testing.assert_allclose(image.get_array(), particles.fuzzy.overlap("setup1", exclude="Ka"))


def test_explain_shows_the_bins_p_matrix_and_scores(pol):
    options = {"weights": {"dsr": 2}, "exclude": "phi_bs_W"}
    full = pol.fuzzy.classify(p_matrix=True, scores=True, **options)
    gate = full.isel(time=3).sel(range=2900)
    sample = gate.isel(doppler=np.flatnonzero(gate.habit)[1])
    where = {"time": pol.time[3], "range": 2950, "velocity": float(sample.spectral.velocity) + 0.05}
    lazy, seen = watched(pol.fuzzy.classify(keep_inputs=True, **options), "zdr")
    for image in (
        plot.explain(full, **where),
        plot.explain(lazy, **where),
        plot.explain(pol, **where, **options),
    ):
        written = [float(each.get_text().replace("–", "nan")) for each in image.axes.texts]
        np.testing.assert_allclose(
            written, [*sample.membership.values.ravel(), *sample.score.values], atol=0.0051
        )
    assert seen == {3}


def test_explain_refuses_what_it_cannot_answer(pol, out, particles):
    for ds, where, message in [
        (out, {"range": 2900}, "p_matrix=True"),
        (pol, {"range": 200}, "above freezing"),
        (pol, {"range": 2.9e6}, "range must lie between"),
        (pol, {"range": 2900, "velocity": 30}, "This gate's lie between"),
        (particles, {}, "particle"),
    ]:
        with pytest.raises(ix.InputError, match=message):
            plot.explain(ds, **where)


def test_explain_does_not_pass_off_the_preset_as_edited_grids(pol, particles):
    grids = ix.compile_memberships(particles, preset="setup3")
    grids["temperature"] = grids.temperature.copy(data=np.zeros_like(grids.temperature))
    with pytest.raises(ix.InputError, match="Pass them too"):
        plot.explain(pol.fuzzy.classify(grids, keep_inputs=True), range=2900)
