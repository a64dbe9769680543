"""Figures of what xarray's own ``where`` and ``mean`` leave."""

import numpy as np
import pytest

import icefuzz_xr as ix
from icefuzz_xr import plot
from tests.plot.drawn import cells, classes, colours, text


@pytest.fixture
def mixed():
    """Aggregates (2), then graupel (6): their mean is the code of columns."""
    ds = classes((0, 10), code=2)
    ds.habit[1, :, 1] = 6
    ds.status[0] = ix.Status.HIGH_LWP
    return ds


@pytest.mark.parametrize("lazy", [False, True])
def test_moments_after_a_mask_keep_the_gates_that_have_a_bin_left(pol, lazy):
    source = pol.chunk(time=3) if lazy else pol
    least = float(pol.snr.sel(band="W").max("doppler").median())
    panels = source.where(source.snr > least).spectral.plot.moments(band="W").axes
    expected = pol.ze.where((pol.snr > least).any("doppler")).sel(band="W").values.T
    assert len(panels) == 8
    assert 0 < np.isfinite(expected).sum() < pol.ze.sel(band="W").count()
    np.testing.assert_allclose(cells(panels[0].collections[0])[:, 4], expected[np.isfinite(expected)])


def test_masked_classes_keep_their_colours(mixed):
    masked = mixed.where(mixed.habit == 6)
    graupel = {plot.class_colors()["graupel"]}
    assert colours(plot.time_height(masked)) == colours(plot.spectrogram(masked)) == graupel


@pytest.mark.filterwarnings("ignore:Gates out of scope")
@pytest.mark.parametrize(
    "mean", [lambda ds: ds.coarsen(time=2).mean(), lambda ds: ds.resample(time="1min").mean()]
)
def test_means_of_codes_are_never_drawn(mixed, mean):
    summary = mean(mixed.fuzzy.summary())
    for draw, ds in [
        (plot.spectrogram, mean(mixed)),
        (plot.spectrogram, mean(mixed.drop_vars("status"))),
        (plot.time_height, mean(mixed)),
        (plot.shares, mean(mixed.chunk(time=1))),
        (plot.time_height, summary),
        (plot.overview, summary),
    ]:
        with pytest.raises(ix.InputError, match=r"fuzzy\.average"):
            draw(ds)


def test_means_of_shares_are_drawn_without_reading_the_status_as_bits(mixed):
    with pytest.warns(ix.IceFuzzWarning, match=r"not marked.*fuzzy\.average"):
        figure = plot.shares(mixed.fuzzy.summary().coarsen(time=2).mean(), "graupel")
    assert set(cells(figure.axes[0].collections[0])[:, 4]) == {50}
    assert "out of scope" not in text(figure)


def test_means_of_counts_are_not_counted(mixed):
    mixed.habit[0, :, 0], mixed.q[0, :, 0] = 2, 1
    with pytest.raises(ix.InputError, match=r"fuzzy\.average"):
        plot.occurrence(mixed.fuzzy.summary().drop_vars("status").coarsen(time=2).mean())
