import numpy as np
import pytest
import xarray as xr

import icefuzz_xr as ix
from icefuzz_xr import plot
from tests.plot.drawn import cells, classes, colours, text, watched


def test_each_gate_lies_on_its_own_velocities():
    expected = [[-1.75, -1.25, 0.5, 1.5, 5], [-3.75, -3.25, 1.5, 2.5, 5], [-5.5, -4.5, 2.5, 3.5, 5]]
    np.testing.assert_allclose(cells(plot.spectrogram(classes())), expected)
    np.testing.assert_allclose(cells(plot.spectrogram(classes(), y="height"))[:, 2], [0.25, 0.75, 1.25])


@pytest.mark.parametrize("selection", [{"doppler": [1, 3]}, {"range": [2, 0, 1]}, {"time": 1}])
def test_a_selection_moves_no_bin(selection):
    whole = cells(plot.spectrogram(classes()))
    np.testing.assert_allclose(cells(plot.spectrogram(classes().isel(selection))), whole)


def test_one_gate_alone():
    np.testing.assert_allclose(cells(plot.spectrogram(classes().isel(range=2)))[:, :2], [[-5.5, -4.5]])


def test_raw_spectra_are_in_decibels_on_their_own_band(raw):
    mesh, profile = plot.spectrogram(raw, time=raw.time[2], band="w"), raw.isel(time=2).sel(band="W")
    echo = profile.spectrum_hh.values > 0
    np.testing.assert_allclose(cells(mesh)[:, 4], 10 * np.log10(profile.spectrum_hh.values[echo]), atol=1e-4)
    np.testing.assert_allclose(
        cells(mesh)[:, :2].mean(axis=1), profile.spectral.velocity.values[echo], atol=1e-4
    )
    assert "dBZ per bin" in text(mesh)
    assert "W band" in text(mesh)


def test_every_variable_per_bin_draws_with_its_units(raw, pol):
    out = pol.fuzzy.classify("setup3", keep_inputs=True, runner_up=True, confidence=True)
    out["deciding_term"] = out.fuzzy.deciding_term()
    labels = {"zdr": "[dB]", "phi_bs": "[°]", "cross_im": "[mm⁶ m⁻³]", "deciding_term": "SLDR and ZDR, Ka"}
    for ds in (raw, out):
        for name in (name for name in ds.data_vars if "doppler" in ds[name].dims):
            mesh = plot.spectrogram(ds, name)
            assert len(cells(mesh))
            assert name not in labels or labels[name] in text(mesh)


@pytest.mark.parametrize("time", ["2021-01-26T18:00:18", "18:00:22", "2021-01-26T19:00:19+01:00"])
def test_only_the_nearest_profile_is_computed(time):
    lazy, seen = watched(classes(), "habit")
    assert "18:00:20 UTC" in text(lazy.fuzzy.plot.spectrogram(time=time))
    assert seen == {2}


def test_the_whole_chain_reads_one_profile(raw):
    lazy, seen = watched(raw, "spectrum_hh")
    lazy.spectral.polarimetric().fuzzy.classify().fuzzy.plot.spectrogram(time=raw.time[4])
    assert seen == {4}


def test_a_distant_time_warns():
    with pytest.warns(ix.IceFuzzWarning, match="nearest, at 2021-01-26 18:00:20"):
        plot.spectrogram(classes(), time="2021-02-01")


def test_a_tree_gives_the_program_of_that_time():
    tree = xr.DataTree.from_dict({"a": classes(), "b": classes((100, 110), code=4, ranges=(500.0, 600.0))})
    assert colours(plot.spectrogram(tree, time="18:01:35")) == {plot.class_colors()["column"]}


def test_clear_sky_says_so():
    assert "no classified bins" in text(plot.spectrogram(classes(code=0)))


def test_style_reaches_the_mesh(pol, ax):
    mesh = pol.spectral.plot.spectrogram("zdr", ax=ax, vmin=-1, vmax=4, cmap="magma", key=False)
    assert (mesh.axes, mesh.get_clim(), mesh.cmap.name, mesh.colorbar) == (ax, (-1, 4), "magma", None)


def test_spectrum_draws_each_band_on_its_own_velocities(raw):
    lines = plot.spectrum(raw, time=raw.time[0], range=3000).axes.lines
    gate = raw.isel(time=0).sel(range=2900)
    for line, band in zip(lines, ("Ka", "W"), strict=True):
        np.testing.assert_allclose(line.get_xdata(), gate.spectral.velocity.sel(band=band))
        np.testing.assert_allclose(
            line.get_ydata(), 10 * np.log10(gate.spectrum_hh.sel(band=band)), atol=1e-4
        )
    assert [line.get_label() for line in plot.spectrum(raw, range=3000, band="W").axes.lines] == ["W"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": "zdr"}, "keep_inputs=True"),
        ({"variable": "ze"}, "time_height"),
        ({"band": "X"}, "It has Ka, W"),
        ({"time": 3}, "not one time"),
        ({"time": "soon"}, "not one time"),
        ({"y": "altitude"}, "'height' or 'range'"),
        ({"ax": [1, 2]}, "one matplotlib Axes"),
    ],
)
def test_errors_name_the_fix(out, options, message):
    with pytest.raises(ix.InputError, match=message):
        plot.spectrogram(out, **options)


def test_no_profiles_and_extra_dimensions_are_refused(pol):
    with pytest.raises(ix.InputError, match="no profiles"):
        plot.spectrogram(pol.isel(time=[]))
    scored = pol.fuzzy.classify(scores=True)
    with pytest.raises(ix.InputError, match="habit_class"):
        plot.spectrogram(scored, "score")
    assert "Score of plate" in text(plot.spectrogram(scored.sel(habit_class="plate"), "score"))
