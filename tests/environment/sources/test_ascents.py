"""Radiosondes, launched 300 m above the sea into the standard atmosphere: 266.7 K at 3 km above ground."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from icefuzz_xr.environment import open_environment, with_environment
from icefuzz_xr.errors import IceFuzzWarning, InputError

from ..files import at_3_km, minutes, radar, standard_air

pytestmark = pytest.mark.filterwarnings("error")

SECONDS = {"units": "seconds since 2021-01-26 18:00:00"}


def flight(start=0, warmth=0.0, heights=tuple(range(300, 9301, 300))):
    """Give a row a minute."""
    temperature, pressure = standard_air(heights)
    time = minutes(*(start + np.arange(len(heights))))
    return pd.DataFrame({"time": time, "alt": heights, "temp": temperature + warmth, "pres": pressure})


def along_time(rows):
    ds = rows.set_index("time").to_xarray()
    return ds.assign(lat=("time", np.linspace(52, 53, len(rows))), lon=("time", np.linspace(5, 6, len(rows))))


@pytest.fixture(params=["table", "netCDF"])
def read(request, tmp_path):
    def read(*flights, **options):
        rows, path = pd.concat(flights), tmp_path / "sonde"
        if request.param == "table":
            rows.to_csv(path, index=False)
        else:
            along_time(rows).to_netcdf(path)
        return open_environment(path, **options)

    return read


def test_an_ascent_is_one_profile_from_its_launch(read):
    env = read(flight())
    assert_array_equal(env.time, minutes(0))
    assert_allclose(at_3_km(env), 266.7, atol=0.01)
    assert_allclose(at_3_km(read(flight(), altitude=100)), 268, atol=0.01)


@pytest.mark.parametrize("pause", [1, 15, 600])
def test_two_ascents_are_both_kept_and_each_holds_for_its_window(read, pause):
    env = read(flight(), flight(30 + pause, warmth=2))
    assert_array_equal(env.time, minutes(0, 30 + pause))
    assert_allclose(at_3_km(env), [266.7, 268.7], atol=0.01)
    ds = with_environment(radar(minutes(-30, 60 + pause)), env)
    assert_allclose(ds.temperature.sel(level=3000), [266.7, 268.7], atol=0.01)


def test_the_way_down_is_no_profile(read):
    fall = flight(31, warmth=-5, heights=range(9000, 0, -900))
    env = read(flight(), fall.assign(alt=fall.alt - 700), flight(55, warmth=2))
    assert_array_equal(env.time, minutes(0, 55))
    assert_allclose(at_3_km(env), [266.7, 268.7], atol=0.01)


def test_a_descent_alone_does_not_tell_where_the_ground_is(read):
    fall = flight(heights=range(9300, 2000, -300))
    with pytest.raises(InputError, match="altitude="):
        read(fall)
    assert_allclose(at_3_km(read(fall, altitude=300)), 266.7, atol=0.01)


def test_fill_values_and_a_wild_height_do_not_split_an_ascent(read):
    rows = flight()
    rows.loc[[4, 7, 20], "alt"] = 99999, -9999, 0
    rows.loc[20, ["temp", "pres"]] = -999
    rows.loc[10, "temp"] = 999
    env = read(rows)
    assert env.sizes["time"] == 1 and env.temperature.notnull().all()
    assert_allclose(at_3_km(env), 266.7, atol=0.01)


def test_the_launch_is_the_ground_though_its_temperature_is_missing(read):
    rows = flight()
    rows.loc[:1, "temp"] = -9999
    assert_allclose(at_3_km(read(rows)), 266.7, atol=0.01)


@pytest.mark.parametrize("dim", ["time", "level"])
def test_the_launch_time_may_be_an_attribute(dim):
    ds = (
        along_time(flight())
        .drop_vars("time")
        .swap_dims(time=dim)
        .assign(time=(dim, 60.0 * np.arange(31), {"units": "s"}))
    )
    env = open_environment(ds.assign_attrs(launch_time="2021-01-26T18:00:00Z"))
    assert_array_equal(env.time, minutes(0))
    assert_allclose(at_3_km(env), 266.7, atol=0.01)


def test_a_plain_height_or_none_starts_at_the_launch_with_a_warning(read):
    for rows in (flight().rename(columns={"alt": "height"}), flight().drop(columns="alt")):
        with pytest.warns(IceFuzzWarning, match="with the ground at its"):
            assert_allclose(at_3_km(read(rows)), 266.7, atol=0.02)


def test_arms_checks_are_read_from_their_assessment(tmp_path):
    ds = along_time(flight()).rename(temp="tdry").assign_coords(time=("time", 60.0 * np.arange(31), SECONDS))
    ds["tdry"] = ("time", ds.tdry.values - 273.15 + 9 * np.isin(np.arange(31), (10, 20)), {"units": "C"})
    ds["qc_tdry"] = ("time", 1 * (np.arange(31) == 10) + 2 * (np.arange(31) == 20))
    ds.assign_attrs(qc_bit_1_assessment="Bad", qc_bit_2_assessment="Indeterminate").to_netcdf(
        tmp_path / "a.cdf"
    )
    env = open_environment(tmp_path / "a.cdf")
    assert_allclose(env.temperature.sel(height=[3000, 6000]), [[266.7, 247.2 + 9]], atol=0.01)


@pytest.mark.parametrize("times", [["launch_time"], ["flight_time"], ["launch_time", "flight_time"]])
@pytest.mark.parametrize("count", [1, 2])
def test_soundings_by_level(tmp_path, times, count):
    dims, launch = ("sounding", "level"), 2700.0 * np.arange(count)
    height = 300 + np.outer([300, 290][:count], np.arange(31.0))
    height[1:, -3:] = np.nan
    temperature, pressure = standard_air(height)
    clocks = {
        "launch_time": ("sounding", launch, SECONDS),
        "flight_time": (dims, launch[:, None] + 60 * np.arange(31), SECONDS),
    }
    xr.Dataset(
        {
            "alt": (dims, height, {"units": "m", "standard_name": "geopotential_height"}),
            "ta": (dims, temperature + np.arange(count)[:, None], {"units": "K"}),
            "p": (dims, 100 * pressure, {"units": "Pa"}),
            "rh": (dims, 0.5 + 0 * height, {"units": "1"}),
            "lat": (dims, 13 + height / 1e5),
            "lon": (dims, -59 + height / 1e5),
            **{name: clocks[name] for name in times},
        },
        {"sounding": ["first", "second"][:count]},
    ).to_netcdf(tmp_path / "sondes.nc")
    for source in (tmp_path / "sondes.nc", xr.load_dataset(tmp_path / "sondes.nc")):
        env = open_environment(source)
        assert_array_equal(env.time, minutes(0, 45)[:count])
        assert_allclose(at_3_km(env), [266.7, 267.7][:count], atol=0.01)
        assert "absolute_humidity" in env and "temperature_window" in env


def test_a_weather_station_is_no_balloon():
    ds = along_time(flight()).assign(
        alt=("time", np.full(31, 300.0)), pres=("time", np.linspace(990, 970, 31))
    )
    with pytest.warns(IceFuzzWarning, match="'temp' is on .* left out"):
        env = open_environment(ds.assign(lwp=("time", np.full(31, 50.0))))
    assert {"lwp", "surface_pressure"} <= set(env) and "temperature" not in env
