"""What the page answers, with its handlers called in place of a browser's events."""

import html
import re
import sys

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import icefuzz_xr as ix
from icefuzz_xr.cli import main
from tests.plot.drawn import START, classes, watched

pn = pytest.importorskip("panel")


def markup(explorer):
    return "".join(str(pane.value or "") for pane in pn.panel(explorer).select(pn.widgets.StaticText))


def words(explorer):
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", markup(explorer))).replace("−", "-").split())


def rendered(data, *args):
    explorer = data.fuzzy.explore(*args)
    pn.panel(explorer).get_root()
    return explorer


def click(explorer, sample):
    explorer.zoom(sample.time.values + np.array([-30, 30], "m8[s]"), (0, 8))
    explorer.click_time(sample.time.values, None)
    explorer.click_bin(float(sample.spectral.velocity) + 0.01, float(sample.height) / 1000 + 0.01)
    return words(explorer)


def some_bins(out, count):
    found = np.argwhere(out.habit.values > 0)
    return [out.isel(time=t, range=r, doppler=d) for t, r, d in found[:: len(found) // count]]


def test_a_bin_shows_its_variables_and_the_scores_that_classify_gave(pol, out):
    explorer = rendered(out)
    for sample in some_bins(pol.fuzzy.classify(keep_inputs=True, scores=True), 4):
        habit = out.habit.flag_meanings.split()[int(sample.habit)].replace("_", " ")
        shown = click(explorer, sample)
        assert f"{float(sample.spectral.velocity):.2f} m s⁻¹: {habit}" in shown
        assert f"Differential reflectivity {float(sample.zdr[0]):z.1f} dB" in shown
        assert f"Why {habit}?" in shown
        scores = re.search(r" Q((?: \d\.\d\d){5}) Cells", shown)[1].split()
        np.testing.assert_allclose(np.array(scores, float), sample.score, atol=0.0051)


def test_a_click_reads_one_profile(out):
    lazy, seen = watched(out, "zdr")
    explorer = rendered(lazy)
    assert len(seen) == 1
    other = next(each for each in some_bins(out, 4) if each.time != explorer.profile.time)
    assert "Why " in click(explorer, other)
    assert len(seen) == 2


def test_a_store_of_two_programs(tmp_path):
    for name, options in {"a": {}, "b": {"bands": "W", "start": "2021-01-27"}}.items():
        spectra = ix.simulate.spectra(radar=ix.simulate.TINY, n_profiles=3, **options)
        ix.simulate.write_lv0(spectra, tmp_path / "radar" / name)
    options = {"content": "polarimetric", "weights": {"phi_bs_W": 2}, "progress": False}
    tree = ix.open_archive(ix.process_archive(tmp_path / "radar", tmp_path / "store", **options).store)
    explorer = rendered(tree)
    assert len(tree.children) == 2
    for child in tree.children.values():
        sample = some_bins(child.to_dataset().compute(), 2)[1]
        q = re.search(r"Why [a-z ]+\? Q = (\S+)", click(explorer, sample))[1]
        assert float(q) == pytest.approx(float(sample.q), abs=0.006)


def test_says_what_the_data_do_not_hold(pol, out):
    sample = some_bins(out, 2)[1]
    assert "keep_inputs=True" in click(rendered(pol.fuzzy.classify()), sample)
    summary = rendered(out.fuzzy.summary())
    summary.click_time(sample.time.values, float(sample.height) / 1000)
    assert "A summary has none" in words(summary)
    assert f"The gate at a height of {float(sample.height) / 1000:.2f} km" in words(summary)


def test_clicks_beside_the_echo_leave_no_stale_answer(out):
    explorer, sample = rendered(out), some_bins(out, 2)[1]
    assert "Why " in click(explorer, sample)
    assert "Nothing was scored" in click(explorer, out.isel(time=0, range=0, doppler=0))
    explorer.click_bin(99, 2)
    assert "no bin there" in words(explorer)
    assert "Why " not in words(explorer)


def test_edited_memberships_must_be_passed(pol):
    grids = ix.compile_memberships(
        ix.particles.variables(ix.particles.builtin(), elevation=45), preset="setup3"
    )
    grids["temperature"] = xr.zeros_like(grids.temperature)
    out = pol.fuzzy.classify(grids, keep_inputs=True)
    sample = some_bins(out, 2)[1]
    assert "Pass them too" in click(rendered(out), sample)
    assert "Why " in click(rendered(out, grids), sample)


def test_masks_and_single_profiles(out):
    strong = out.snr.sel(band="Ka", drop=True) > 10
    sample = some_bins(out.assign(habit=out.habit * strong), 2)[1]
    for ds in (out.where(strong), out.where(out.snr > 10), out.sel(time=sample.time.values)):
        assert f"Differential reflectivity {float(sample.zdr[0]):z.1f} dB" in click(rendered(ds), sample)


def test_means_of_codes_are_refused(out):
    means = out.fuzzy.summary().drop_vars("status").coarsen(time=3).mean()
    assert "fuzzy.average" in words(rendered(means))


def test_text_from_a_file_stays_text():
    explorer = rendered(classes(names=["<b>", "c", "d", "<i>"]).assign_attrs(preset="<u>mine"))
    explorer.click_time(START, 0.5)
    assert not re.search("<[biu]>", markup(explorer))
    assert "<u>mine" in words(explorer)


def test_without_the_extra_there_is_a_one_line_hint(monkeypatch):
    monkeypatch.setitem(sys.modules, "holoviews", None)
    with pytest.raises(ImportError, match=r"^[^\n]*pip install '\.\[explore\]'[^\n]*$"):
        classes().fuzzy.explore()
    result = CliRunner().invoke(main, ["explore", "habits.zarr"], catch_exceptions=False)
    assert (result.exit_code, result.output.count("\n")) == (1, 1)
    assert "[explore]" in result.output


def test_the_command_sends_radar_files_to_classify(tmp_path):
    ix.simulate.write_lv0(ix.simulate.spectra(radar=ix.simulate.TINY, n_profiles=2), tmp_path)
    assert "icefuzz classify" in CliRunner().invoke(main, ["explore", str(tmp_path)]).output
