"""Files in, classes out, as users write it."""

import inspect

import numpy as np
import pytest
import xarray as xr

import icefuzz_xr as ix

from . import no_compute, shared


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return ix.simulate.write_lv0(ix.simulate.spectra(n_profiles=5), tmp_path_factory.mktemp("radar"))


@pytest.fixture(scope="module")
def in_memory(files):
    return chain(ix.open_radar(files, chunks=None))


def chain(ds):
    return ds.spectral.polarimetric().fuzzy.classify()


def test_a_cloud_of_five_habits_gets_classes(in_memory):
    assert in_memory.habit.dims == ("time", "range", "doppler")
    assert in_memory.habit.dtype == np.uint8
    assert {0, 2, 3, 4, 5, 6} <= set(np.unique(in_memory.habit))
    assert in_memory.attrs["simulated"] == "yes"
    assert "radar file" in in_memory.attrs["environment_source"]
    steps = [line.split(": ")[1] for line in in_memory.attrs["history"].splitlines()]
    assert steps == ["open_radar", "polarimetric", "classify"]


@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": 2, "range": 100}, {"time": -1, "range": 37}])
def test_nothing_computes_until_asked_and_chunks_do_not_show(files, in_memory, chunks):
    with no_compute():
        out = chain(ix.open_radar(files).chunk(chunks))
        summary, velocity = out.fuzzy.summary(), out.spectral.velocity
        assert out.habit.chunks and summary.share.chunks and velocity.chunks
        repr(out)
    xr.testing.assert_identical(out.compute(), in_memory)
    xr.testing.assert_identical(summary.compute(), in_memory.fuzzy.summary())


@pytest.mark.slow
def test_the_same_on_a_local_cluster(files, in_memory):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster):
        xr.testing.assert_identical(chain(ix.open_radar(files, chunks=2)).compute(), in_memory)


@pytest.mark.parametrize("selection", [{"time": 3}, {"time": slice(1, 4)}])
def test_selecting_before_between_or_after(files, in_memory, selection):
    ds, expected = ix.open_radar(files, chunks=2), in_memory.isel(selection)
    xr.testing.assert_equal(chain(ds.isel(selection)).habit.compute(), expected.habit)
    xr.testing.assert_equal(ds.spectral.polarimetric().isel(selection).fuzzy.classify().compute(), expected)


def test_selecting_gates_first_changes_only_those_near_the_cut(files, in_memory):
    ds, cut, inner = (
        ix.open_radar(files, chunks=2),
        {"time": 2, "range": slice(150, 260)},
        {"range": slice(6, -6)},
    )
    for out in (chain(ds.isel(cut)), ds.spectral.polarimetric().isel(cut).fuzzy.classify()):
        xr.testing.assert_equal(out.habit.isel(inner).compute(), in_memory.habit.isel(cut).isel(inner))


@pytest.mark.parametrize("band", ["Ka", "W", ["W"]])
def test_one_band_alone(files, band):
    out = chain(ix.open_radar(files).sel(band=band)).compute()
    assert float(out.q_max.max()) == 3  # As in set-up 3.
    assert (out.status & ix.Status.ONE_BAND).all()


def test_a_mask_by_where_equals_the_same_mask_by_option(files):
    ds = ix.open_radar(files, chunks=2)
    pol = ds.spectral.polarimetric()
    with no_compute():
        masked = pol.where(pol.snr >= 10).fuzzy.classify()
    expected = ds.spectral.polarimetric(snr_min=10).fuzzy.classify()
    assert (expected.habit > 0).sum() > 1000
    # A weak tail across the Nyquist edge moves the window, so compare classes without their bin indices.
    np.testing.assert_array_equal(np.sort(masked.habit.values), np.sort(expected.habit.values))


def test_moments_can_be_classified(files):
    out = ix.open_radar(files).spectral.moments().fuzzy.classify().compute()
    assert out.habit.dims == ("time", "range")
    in_scope = (out.status & int(ix.OUT_OF_SCOPE)) == 0
    np.testing.assert_array_equal(out.habit > 0, out.ze.notnull().any("band") & in_scope)
    assert float(out.q_max.max()) == 6


def test_real_tripex_spectra_get_classes_and_keep_their_ratio():
    file = xr.load_dataset(shared("data/radar/20190122_1455_1000m.nc"))
    bands = {b: xr.Dataset({"spectrum_hh": file[f"{b}SpecH"].assign_attrs(units="dB")}) for b in ("Ka", "W")}
    pol = ix.from_spectra(bands, elevation=90).spectral.polarimetric()
    assert file.DWR_Ka_W.count() > 5000
    np.testing.assert_allclose(pol.dsr_hh, file.DWR_Ka_W + 0.85, atol=1e-3)
    np.testing.assert_allclose(
        pol.spectral.velocity, np.broadcast_to(file.doppler, pol.dsr_hh.shape), atol=1e-5
    )
    out = pol.fuzzy.classify("setup1", screen=False)
    np.testing.assert_array_equal(out.habit > 0, file.DWR_Ka_W.notnull())
    assert not pol.fuzzy.classify("setup1").habit.any()  # The beam points to the zenith.


def test_real_cabauw_moments_get_a_bulk_class():
    pol = (
        ix.open_radar(shared("data/radar/BaseN_210913_001152_P01_PPI.LV1")).spectral.polarimetric().compute()
    )
    assert int(pol.sldr.count()) == 356
    assert (pol.fuzzy.classify(screen=False).habit > 0).sum() >= 356
    assert (pol.fuzzy.classify().status & ix.Status.OFF_ELEVATION).all()  # It scans at 75°.


def test_methods_have_their_functions_signatures():
    assert inspect.signature(ix.accessors.FuzzyAccessor.classify) == inspect.signature(ix.fuzzy.classify)
    assert next(iter(inspect.signature(xr.Dataset().fuzzy.classify).parameters)) == "memberships"


def test_accessors_on_a_tree(in_memory):
    one = xr.DataTree.from_dict({"a": in_memory})
    xr.testing.assert_identical(one.fuzzy.summary(), in_memory.fuzzy.summary())
    two = xr.DataTree.from_dict({"a": in_memory, "b": in_memory})
    xr.testing.assert_identical(two["b"].spectral.velocity, in_memory.spectral.velocity)
    with pytest.raises(ix.IceFuzzError, match=r"2 chirp programs.*'a', 'b'"):
        two.fuzzy.summary()


def test_the_default_runs_on_real_spectra_of_h_alone_and_knows_how_little_they_tell():
    file = xr.load_dataset(shared("data/radar/20190122_1455_1000m.nc"))
    bands = {
        name: file[f"{name}SpecH"].assign_attrs(units="dB").to_dataset(name="spectrum_hh")
        for name in ("Ka", "W")
    }
    pol = ix.from_spectra(bands, elevation=90).spectral.polarimetric()
    assert not pol.fuzzy.classify().habit.any()
    with pytest.warns(ix.errors.IceFuzzWarning, match="H alone"):
        out = pol.fuzzy.classify(screen=False, confidence=True).compute()
    np.testing.assert_array_equal(out.habit > 0, pol.dsr_hh.notnull())
    assert out.confidence.mean() < 0.5
