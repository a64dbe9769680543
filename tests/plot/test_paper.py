"""Figures for a paper: sizes, titles, and labels that neither overprint nor leave the page."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import icefuzz_xr as ix
from icefuzz_xr import plot
from icefuzz_xr.plot.terms import term_words
from tests.plot.drawn import classes, text
from tests.plot.test_conventions import FIGURES

pytestmark = pytest.mark.slow

COLUMN, DAY = 3.35, 86400


def written(figure):
    """Draw the figure, and give each text that appears on it, with its box."""
    drawn, draw = {}, Text.draw

    def note(self, renderer):
        draw(self, renderer)
        if self.get_visible() and self.get_text().strip():
            drawn[self] = self.get_window_extent(renderer)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", note)
        figure.draw_without_rendering()
    return drawn


def assert_legible(figure):
    boxes = written(figure)
    page = figure.bbox.padded(1)
    assert min(each.get_fontsize() for each in boxes) >= 6
    assert [each for each, box in boxes.items() if page.count_contains(box.corners()) < 4] == []
    pairs = itertools.combinations(boxes, 2)
    assert [(a, b) for a, b in pairs if boxes[a].padded(-1).overlaps(boxes[b].padded(-1))] == []


def time_labels(ax):
    ax.figure.draw_without_rendering()
    return [label.get_text() for label in ax.get_xticklabels()]


@pytest.mark.parametrize("name", FIGURES)
def test_legible_in_a_column_with_a_title(name, pol):
    out = pol.fuzzy.classify(keep_inputs=True)
    figure = getattr(plot, name)(out, figsize=COLUMN, title="Case 1", **FIGURES[name]).figure
    assert figure.get_figwidth() == COLUMN
    assert "Case 1" in text(figure)
    assert_legible(figure)


def test_every_term_of_the_default_is_legible(pol):
    assert_legible(plot.memberships(pol, figsize=7))
    assert_legible(plot.explain(pol, range=2900).figure)


def test_matrices_are_legible_in_a_column():
    particles = ix.particles.variables(ix.particles.builtin(), elevation=45)
    counts = ix.evaluate.score(particles.fuzzy.classify("setup3"), particles.particle_type)
    for image in (plot.overlap(particles, "setup3", figsize=COLUMN), plot.confusion(counts, figsize=COLUMN)):
        assert_legible(image.figure)


@pytest.mark.parametrize("span", [8, 100, 3000, DAY, 3 * DAY, 40 * DAY, 365 * DAY, 3000 * DAY])
def test_time_labels_fit_the_users_own_small_axes(span):
    ax = Figure(figsize=(COLUMN, 2.5), layout="constrained").add_subplot()
    plot.time_height(classes(np.linspace(0, span, 9).astype(int)), "temperature", ax=ax)
    assert len(time_labels(ax)) >= 2
    assert_legible(ax.figure)


@pytest.mark.parametrize(
    ("span", "expected"),
    [(20, "18:00:10"), (3600, "18:30"), (2 * DAY, "27 Jan"), (20 * DAY, "5 Feb"), (365 * DAY, "Jul")],
)
def test_time_labels_are_as_coarse_as_the_record(span, expected):
    assert expected in time_labels(plot.time_height(classes(np.linspace(0, span, 21).astype(int))).axes)


def test_a_long_record_is_dated_whatever_its_title():
    ds = classes(np.arange(5) * DAY)
    assert "2021-01-26 to 2021-01-30" in plot.time_height(ds).axes.get_title(loc="left")
    assert "2021-01-26 to 2021-01-30" in plot.occurrence(ds).axes[0].get_title(loc="left")
    assert "2021-01-29" in plot.overview(ds, at="2021-01-29T18:00").axes[-1].get_title(loc="left")
    ax = plot.time_height(ds, title="", figsize=(5, 2)).axes
    assert (ax.get_title(loc="left"), tuple(ax.figure.get_size_inches())) == ("", (5, 2))
    assert "2021-01-26 to 2021-01-30" in ax.get_xlabel()


def test_isotherms_are_labelled_beside_the_data_at_their_height():
    ax = plot.time_height(classes()).axes
    boxes = {each.get_text(): box for each, box in written(ax.figure).items()}
    for label, height in (("−10 °C", 0.625), ("−20 °C", 1.25)):
        assert boxes[label].x0 > ax.bbox.x1
        assert boxes[label].y0 < ax.transData.transform((0, height))[1] < boxes[label].y1


def test_occurrence_has_a_scale_for_its_counts():
    (strip,) = plot.occurrence(classes([*range(40), 7 * DAY]), "month").axes[0].child_axes
    assert [bar.get_height() for bar in strip.patches] == [120, 3]
    assert (strip.get_ylabel(), strip.get_ylim()) == ("Bins", (1, 10_000))


@pytest.mark.parametrize(
    ("name", "reads", "words"),
    [
        ("dsr_hh_phi_bs_W", (), "DSR and phase, W"),
        ("sldr_zdr_Ka", (), "SLDR and ZDR, Ka"),
        ("zdr_Ka_zdr_W", (), "ZDR, Ka and W"),
        ("mine", ("snr_W", "rho_hv_Ka"), "SNR W and ρhv Ka"),
        ("mine", ("zdr_span_W", "snr_gate_W"), "ZDR span and gate's SNR, W"),
        ("mine", ("sldr_onward_W", "zdr_onward_W"), "SLDR and ZDR onward, W"),
        ("my_own_term", (), "My own term"),
    ],
)
def test_terms_read_as_words(name, reads, words):
    assert term_words(name, reads) == words


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"figsize": (3, -1)}, "figsize must be"),
        ({"figsize": "wide"}, "figsize must be"),
        ({"figsize": 3, "ax": Figure().add_subplot()}, "cannot go with ax"),
        ({"title": 3}, "title must be"),
    ],
)
def test_bad_sizes_and_titles_are_refused(options, message):
    with pytest.raises(ix.InputError, match=message):
        plot.time_height(classes(), **options)
