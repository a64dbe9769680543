"""What holds for every figure."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import icefuzz_xr as ix
from icefuzz_xr import plot
from icefuzz_xr.fuzzy.codes import STANDARD_CLASSES
from tests import ROOT
from tests.plot.drawn import classes, colours, text

FIGURES = {
    "spectrogram": {},
    "spectrum": {"range": 2900},
    "time_height": {},
    "moments": {"variables": ["ze", "dwr"]},
    "shares": {"classes": ["plate", "column"]},
    "overview": {},
    "occurrence": {},
    "memberships": {"term": ["dsr", "phi_bs_W"]},
    "explain": {"range": 2900},
}

# Linear RGB as seen without L, M or S cones (Machado, Oliveira and Fernandes 2009, severity 1).
VISION = {
    "normal": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


@pytest.mark.parametrize("name", FIGURES)
def test_draws_on_the_given_axes_and_labels_only_simulated_data_so(name, pol, ax):
    out = pol.fuzzy.classify(keep_inputs=True)
    figure = ax.figure
    artist = getattr(plot, name)(out, ax=ax, **FIGURES[name])
    assert artist.figure is figure
    assert "simulated" in text(artist)
    del out.attrs["simulated"]
    assert "simulated" not in text(getattr(plot, name)(out, **FIGURES[name]))


def test_panels_take_one_axes_each(out):
    axes = Figure().subplots(2)
    plot.moments(out, ["ze", "sldr"], ax=axes)
    assert all(ax.collections and ax.get_xlabel() for ax in axes)
    with pytest.raises(ix.InputError, match="3 panels"):
        plot.moments(out, ["ze", "sldr", "dwr"], ax=axes)


def test_the_legend_fits_a_figure_without_a_layout_engine(out, ax):
    plot.spectrogram(out, ax=ax)
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().x1 <= ax.figure.bbox.x1


@pytest.mark.parametrize("vision", VISION)
def test_class_colours_stay_apart_for_colour_blind_eyes(vision):
    linear = np.array([to_rgb(colour) for colour in plot.class_colors().values()]) ** 2.2
    seen = np.clip(linear @ np.transpose(VISION[vision]), 0, 1) ** (1 / 2.2)
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(seen, 2)) > 0.1


def test_a_class_keeps_its_colour_whatever_its_code():
    few, more = classes(code=3, names=["column", "plate"]), classes(code=7, names=[*STANDARD_CLASSES, "hail"])
    assert colours(plot.spectrogram(few)) == colours(plot.time_height(classes(code=5))) == {"#009E73"}
    assert (
        colours(plot.spectrogram(more))
        == colours(plot.time_height(more))
        == {plot.class_colors(["hail"])["hail"]}
    )
    many = plot.class_colors([*STANDARD_CLASSES, *(f"class{k}" for k in range(30))])
    assert len(set(many.values())) == 35


@pytest.mark.slow
def test_pyplot_is_left_alone():
    script = """
import sys
import icefuzz_xr as ix
assert "matplotlib" not in sys.modules
import matplotlib
from matplotlib.figure import Figure
from tests.plot.drawn import classes

ix.plot.overview(classes(), ax=Figure().add_subplot())
assert "matplotlib.pyplot" not in sys.modules
matplotlib.use("svg")
import matplotlib.pyplot as plt

mine, before = plt.gca(), dict(matplotlib.rcParams)
mesh = ix.plot.time_height(classes())
assert not mine.has_data() and mesh.figure is plt.gcf()
assert dict(matplotlib.rcParams) == before
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)
