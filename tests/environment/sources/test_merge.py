"""Preference among sources, gaps, and the way onto the radar's times."""

import pickle
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from icefuzz_xr.environment import open_environment, with_environment, with_ice_mask
from icefuzz_xr.errors import FormatError, IceFuzzWarning, InputError
from tests import no_compute

from .. import files
from ..files import hatpro, minutes, profiles, radar


@pytest.fixture
def radiometer(tmp_path):
    """Profiles of 280 K to 284 K with no record from 18:10 to 20:00, beside LWP that has no gap."""
    values = np.add.outer([280, 281, 283, 284], [0, -6, -50])
    seconds = range(-600, 8400, 20)
    return [
        hatpro(tmp_path / "a.TPC", files.TPC, [0, 600, 7200, 7800], values),
        hatpro(tmp_path / "a.LWP", files.LWP, seconds, np.full(len(seconds), 30)),
    ]


def ground(ds):
    return ds.temperature.isel(level=0)


def test_gaps_and_ends_stay_missing_beside_a_faster_source(radiometer):
    env, ds = open_environment(radiometer), radar(minutes(-1, 0, 5, 10, 11, 65, 125, 131))
    expected = [np.nan, 280, 280.5, 281, np.nan, np.nan, 283.5, np.nan]
    assert_allclose(env.temperature.sel(time=ds.time, height=0), expected)
    assert_allclose(ground(with_environment(ds, env)), expected)
    assert with_environment(ds, env).lwp.notnull().all()


def test_max_gap_can_be_changed_after_merging(radiometer):
    env, ds = open_environment(radiometer), radar(minutes(0, 5, 65))
    assert_allclose(ground(with_environment(ds, env, max_gap="2h")), [280, 280.5, 282])
    assert_allclose(ground(with_environment(ds, env, max_gap="5min")), [280, np.nan, np.nan])
    assert_allclose(
        ground(with_environment(ds, open_environment(radiometer, max_gap="2h"))), [280, 280.5, 282]
    )


@pytest.mark.parametrize(
    ("times", "bridged"),
    [((0, 120), True), ((0, 1, 2, 120), False), ((-60, 0, 120), True), ((-200, 300), False)],
)
def test_a_datasets_gap_follows_its_time_step(times, bridged):
    ds = with_environment(radar(minutes(times[0], 70)), profiles(minutes(*times), temperature=(260, "K")))
    assert ground(ds).notnull().values.tolist() == [True, bridged]


def test_the_model_fills_gaps_and_the_air_above_the_radiometer(radiometer, tmp_path):
    env = open_environment([files.model(tmp_path / "model.nc"), *radiometer])
    ds = with_environment(radar(minutes(5, 60)), env)
    assert_allclose(ds.temperature.sel(level=[1000, 10000]), [[274.5, 220], [265, 220]])
    assert ds.temperature.attrs["source"] == "HATPRO binary, Cloudnet model"


def test_datasets_come_first_in_the_order_given(radiometer):
    first, second = profiles(minutes(0, 4), temperature=(250, "K")), profiles(minutes(0, 8), T=(260, "K"))
    ds = with_environment(radar(minutes(2, 8, 10)), [*radiometer, first, second])
    assert_allclose(ground(ds), [250, 260, 281])


def test_a_source_without_time_does_not_mix_with_one_that_has_it(radiometer):
    timeless = profiles(temperature=(250, "K")).isel(time=0, drop=True)
    assert_allclose(ground(with_environment(radar(), [timeless, radiometer[1]])), 250)
    with pytest.raises(InputError, match="without a time"):
        open_environment([timeless, radiometer[0]])


def test_a_sounding_holds_for_its_window_only():
    sounding, ds = profiles(minutes(0), temperature=(260, "K")), radar(minutes(-61, -60, 60, 61))
    assert_allclose(ground(with_environment(ds, open_environment(sounding))), [np.nan, 260, 260, np.nan])
    assert_allclose(ground(with_environment(ds, open_environment(sounding, sounding_window="3h"))), 260)
    with pytest.warns(IceFuzzWarning, match="temperature .* covers none of the radar's times"):
        assert ground(with_environment(ds, open_environment(sounding, sounding_window="0s"))).isnull().all()


def test_profiles_take_no_memory_on_a_faster_sources_times():
    seconds = files.START + np.arange(200_000) * np.timedelta64(1, "s")
    lwp = xr.Dataset({"lwp": ("time", np.full(seconds.size, 30.0))}, {"time": seconds})
    slow = profiles(seconds[::600], np.arange(500) * 20.0, temperature=(260, "K"))
    tracemalloc.start()
    env = open_environment([lwp, slow])
    ds = with_environment(radar(), env)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert env.temperature.nbytes == 400e6 and peak < 60e6
    assert (ds.temperature == 260).all() and env.temperature[7, 3] == 260
    assert pickle.loads(pickle.dumps(env)).temperature[[5, 9], 2:4].values.tolist() == [[260, 260]] * 2


def test_a_saved_environment_keeps_its_gaps_and_checks_its_version(radiometer, tmp_path):
    env, ds = open_environment(radiometer), radar(minutes(0, 5, 65, 125))
    env.to_netcdf(tmp_path / "saved.nc")
    xr.testing.assert_identical(with_environment(ds, tmp_path / "saved.nc"), with_environment(ds, env))
    with pytest.raises(FormatError, match="format version 2"):
        with_environment(ds, env.assign_attrs(format_version=2))


def test_an_environment_may_be_edited_and_cut(radiometer):
    env, ds = open_environment(radiometer), radar(minutes(3, 5))
    assert_allclose(ground(with_environment(ds, env.assign(temperature=env.temperature + 1))), [281.3, 281.5])
    for cut in (env.sel(time=slice(*minutes(2, 6))), env[["temperature"]], env.isel(time=slice(1, None, 7))):
        assert_allclose(ground(with_environment(ds, cut)), [280.3, 280.5], rtol=1e-6)


@pytest.mark.parametrize("lazy", [False, True])
def test_supplied_variables_replace_embedded_ones_and_the_rest_stay(radiometer, lazy):
    ds = radar(minutes(5, 65)).assign_coords(level=[0.0, 4000.0]).assign_attrs(site="here")
    ds["temperature"] = ("time", "level"), np.full((2, 2), 200.0)
    ds["absolute_humidity"] = ("time", "level"), [[4.0, 0.0]] * 2, {"units": "g m-3"}
    ds["mine"] = "time", [1, 2]
    with no_compute():
        out = with_environment(ds.chunk(time=1) if lazy else ds, radiometer)
    assert (out.temperature.chunks is not None) == lazy
    assert_array_equal(out.level, [0, 1000, 4000, 8000])
    assert_allclose(ground(out), [280.5, np.nan])
    assert_allclose(out.absolute_humidity[0], [4, 3, 0, np.nan])
    assert out.attrs["site"] == "here" and out.mine.values.tolist() == [1, 2]
    assert "absolute_humidity: radar file" in out.attrs["environment_source"]
    xr.testing.assert_identical(with_environment(ds.isel(time=0), radiometer), out.isel(time=0).compute())


@pytest.mark.parametrize("lazy", [False, True])
def test_ice_mask_by_time_and_height(tmp_path, lazy):
    path = files.classification(tmp_path / "c.nc", [[2, 6, 4, 0], [1, 5, 9, 8]], [500, 1000, 1500, 2000])
    ds = radar(minutes(0.1, 0.4, 5), (1000, 2100, 2900, 4000, 6000))
    with no_compute():
        out = with_ice_mask(ds.chunk(time=2, range=2) if lazy else ds, path)
    nan = np.nan
    assert_array_equal(out.ice_mask, [[0, 0, 1, nan, nan], [0, 1, 0, nan, nan], [nan] * 5])
    assert with_ice_mask(ds.isel(time=0, range=2), path).ice_mask == 1
    merged = open_environment([path, profiles(temperature=(260, "K"))])
    assert_array_equal(with_environment(ds, merged).ice_mask, out.ice_mask)
    with pytest.raises(InputError, match="classification"):
        with_ice_mask(ds, profiles(temperature=(260, "K")))
