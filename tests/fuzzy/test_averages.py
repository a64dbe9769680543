import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import icefuzz_xr as ix
from icefuzz_xr.fuzzy.averages import _holds_its_summary
from icefuzz_xr.fuzzy.codes import flag_attrs
from tests import no_compute

GATES, BINS = ("time", "range"), ("time", "range", "doppler")


def classes(n_time=40, step="4s", seed=0):
    rng = np.random.default_rng(seed)
    shape = (n_time, 5, 6)
    habit = rng.integers(0, 5, shape) * (rng.random(shape) < rng.random((n_time, 5, 1)))
    return xr.Dataset(
        {
            "habit": (BINS, habit.astype(np.uint8), flag_attrs(["aggregate", "column", "plate"])),
            "q": (BINS, rng.uniform(1, 5, shape).astype(np.float32)),
            "q_gap": (BINS, rng.random(shape, np.float32)),
            "status": (GATES, rng.choice([0, 0, 0, 0, 1, 32], shape[:2]).astype(np.uint16)),
        },
        {
            "time": pd.date_range("2021-01-26", periods=n_time, freq=step),
            "range": 100.0 + 30 * np.arange(5),
            "elevation": ("time", np.full(n_time, 45.0)),
        },
    )


@pytest.mark.parametrize("chunk", [None, 1, 7])
@pytest.mark.parametrize(("n_time", "n_range"), [(3, 2), (37, None), (None, 5)])
def test_each_window_is_summed_up_from_all_its_bins(chunk, n_time, n_range, monkeypatch):
    monkeypatch.setattr("icefuzz_xr.windows.sums._SLAB", 55)
    ds = classes()
    given = ds.chunk(time=chunk, range=3).assign_coords(elevation=ds.elevation) if chunk else ds
    with no_compute():
        out = given.fuzzy.average(time=n_time, range=n_range)
    out, (dt, dr) = out.compute(), (n_time or 1, n_range or 1)
    assert out.share.shape == (4, -(-40 // dt), -(-5 // dr))
    for t, r in np.ndindex(out.n_bins.shape):
        part = ds.isel(time=slice(t * dt, t * dt + dt), range=slice(r * dr, r * dr + dr))
        got, habit = out.isel(time=t, range=r), part.habit.values
        counts = np.bincount(habit.ravel(), minlength=5)[1:]
        assert got.n_bins == counts.sum() and got.status == np.bitwise_or.reduce(part.status.values, None)
        assert got.range == part.range.mean() and got.time == part.time.mean()
        if not counts.any():
            assert got.dominant_habit == 0 and got.share.isnull().all()
            continue
        np.testing.assert_allclose(got.share, counts / counts.sum(), rtol=1e-6)
        np.testing.assert_allclose(got.q_mean, part.q.values[habit > 0].mean(), rtol=1e-5)
        np.testing.assert_allclose(got.q_gap_mean, part.q_gap.values[habit > 0].mean(), rtol=1e-5)
        assert got.dominant_habit == (1 if (counts == counts.max()).sum() > 1 else 1 + counts.argmax())
    assert out.status.dtype == np.uint16 and out.dominant_habit.dtype == np.uint8


def test_an_average_of_averages_is_the_average():
    ds = classes().assign(lwp=("time", np.arange(40.0)))
    twice = ds.fuzzy.summary().fuzzy.average(time=7).fuzzy.average(time="1h")
    xr.testing.assert_allclose(twice, ds.fuzzy.average(time="1h"))
    assert twice.lwp == 19.5 and twice.n_profiles == 40


@pytest.mark.parametrize("time", ["1min", datetime.timedelta(minutes=1), np.timedelta64(60, "s")])
def test_durations_follow_the_clock_and_leave_out_empty_windows(time):
    ds = classes(60).isel(time=np.r_[5:15, 46:60][::-1])
    out = ds.fuzzy.average(time=time, range="0.06 km")
    assert out.n_profiles.values.tolist() == [10, 14] and out.time.dt.minute.values.tolist() == [0, 3]
    assert out.range.values.tolist() == [100, 145, 205]


def test_months_gaps_and_elevations_end_a_window():
    assert classes(40, "1D").fuzzy.average(time="MS").n_profiles.values.tolist() == [6, 28, 6]
    assert classes().isel(time=np.r_[:3, 30:35]).fuzzy.average(time=4).n_profiles.values.tolist() == [3, 4, 1]
    out = classes(6).assign_coords(elevation=("time", [45, 45, 90, 90, 90, 45])).fuzzy.average(time="1h")
    assert out.elevation.values.tolist() == [45, 90, 45]


def test_moments_are_those_of_the_mean_spectrum():
    spectra = ix.simulate.spectra(radar=ix.simulate.TINY, n_profiles=4).compute()
    options = {"snr_min": None, "gate_shift": 0}
    out = spectra.spectral.polarimetric(**options).fuzzy.classify("setup3").fuzzy.average(time=4)
    power = ["spectrum_hh", "spectrum_vv", "cross_re", "cross_im"]
    mean = spectra.assign(spectra[power].fillna(0)).coarsen(time=4).mean().spectral.polarimetric(**options)
    assert mean.ze.notnull().sum() > 20
    for name in ("ze", "dwr", "mean_velocity", "spectral_width", "bulk_zdr", "bulk_sldr", "bulk_phi_bs"):
        np.testing.assert_allclose(out[name], mean[name], atol=0.01, err_msg=name)


def test_clear_sky_is_zero_power_but_a_band_without_a_record_is_not():
    ze = np.full((2, 2, 5), 10.0)
    ze[0, 1, 0] = ze[1, 1] = np.nan
    ds = classes(2).assign(ze=(("band", *GATES), ze)).assign_coords(band=["Ka", "W"])
    np.testing.assert_allclose(ds.fuzzy.average(time=2).ze[:, 0, :2], [[6.99, 10], [10, 10]], atol=1e-3)


def test_an_archive_is_averaged_from_its_stored_summary_unless_its_bins_were_changed(tmp_path):
    files = ix.simulate.write_lv0(ix.simulate.spectra(radar=ix.simulate.TINY, n_profiles=6), tmp_path)
    tree = ix.open_archive(ix.process_archive(files, tmp_path / "store", progress=False).store)
    ds = next(iter(tree.children.values())).to_dataset()
    assert _holds_its_summary(ds.isel(time=slice(1, 5)))
    with no_compute():
        out = tree.fuzzy.average(time=3)
    assert out.n_bins.sum() == (ds.habit > 0).sum() > 0
    for changed in (ds.assign(habit=ds.habit.where(ds.habit != 2, 0)), ds.isel(doppler=slice(30))):
        assert changed.fuzzy.average(time=3).n_bins.sum() == (changed.habit > 0).sum() < out.n_bins.sum()
    two = xr.DataTree.from_dict({"a": ds, "b": ds.isel(range=slice(9))}).fuzzy.average(time=3)
    assert [node.sizes["range"] for node in two.children.values()] == [24, 9]


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({}, "what to average"),
        *(({"time": bad}, "count of profiles") for bad in (0, 2.5, True, "5", "-1h", "soon")),
        *(({"range": bad}, "count of gates") for bad in (-1, "far", "0m", np.nan)),
        ({"range": 200}, "'200m'"),
        ({"range": 2.0}, "less than a gate"),
    ],
)
def test_bad_windows(sizes, message):
    with pytest.raises(ix.InputError, match=message):
        classes().fuzzy.average(**sizes)
