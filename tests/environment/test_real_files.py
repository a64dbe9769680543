import re

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from icefuzz_xr.environment import open_environment, with_environment, with_ice_mask
from icefuzz_xr.environment.beam.gates import at_gates
from icefuzz_xr.errors import FormatError
from tests import shared

from .files import at_3_km, radar

SIRTA = "hatpro/hatpro_0a_z1Imwrad-"


# Each first value is the file's own, read with netCDF4 or from its bytes.
@pytest.mark.filterwarnings("error::icefuzz_xr.IceFuzzWarning")
@pytest.mark.parametrize(
    ("path", "name", "time", "first"),
    [
        ("hatpro/200716.TPC", "temperature", "2020-07-16T00:02:28", 285.35208),
        ("hatpro/200716.TPB", "temperature", "2020-07-16T00:02:16", 287.46423),
        ("hatpro/200716.HPC", "absolute_humidity", "2020-07-16T00:02:28", 9.333121),
        (SIRTA + "TPC_v01_20150930_000542_1433.nc", "temperature", "2015-09-30T00:05:42", 284.52628),
        (SIRTA + "HPC_v01_20150930_000542_1433.nc", "absolute_humidity", "2015-09-30T00:05:42", 6.425508),
        (SIRTA + "LWP_v01_20150930_000307_1436.nc", "lwp", "2015-09-30T00:03:07", 2.6981692),
        (SIRTA + "MET_v01_20150901_000243_717.nc", "surface_pressure", "2015-09-01T00:02:43", 993.0748),
        ("cloudnet/20210421_delft_hatpro.nc", "lwp", "2021-04-21T00:00:01", -2.862938),
        ("cloudnet/20211129_juelich_hatpro.nc", "lwp", "2021-11-29T00:00:00", 4.520679),
        ("cloudnet/20230501_juelich_mwrpy-single.nc", "lwp", "2023-05-01T21:09:18", 11.9733),
        ("cloudnet/20230501_juelich_mwrpy-single.nc", "absolute_humidity", "2023-05-01T21:09:18", 9.17379),
        ("cloudnet/20190517_mace-head_ecmwf.nc", "pressure", "2019-05-17T00:00:00", 1013.8),
        ("cloudnet/20201121_bucharest_classification.nc", "ice_mask", "2020-11-21T00:00:15", 0),
        ("sounding/wyoming_OUN_19990504_00.csv", "temperature", "1999-05-03T23:02:00", 295.35),
    ],
)
def test_first_value_time_and_ground(path, name, time, first):
    env = open_environment(shared(f"data/{path}"))
    assert env.time.values[0] == np.datetime64(time)
    assert (np.diff(env.time) > np.timedelta64(0)).all()
    assert_allclose(env[name].values.flat[0], first, rtol=1e-5)
    assert name == "ice_mask" or "height" not in env.coords or env.height[0] == 0


def test_matched_hatpro_set_merges():
    env = open_environment(shared("data/hatpro") / "200716.*")
    assert env.temperature.dims == ("time", "height") and env.sizes["height"] == 93
    records = np.frombuffer(shared("data/hatpro/200716.LWP").read_bytes(), "<i4, u1, <f4, <i4", offset=24)
    own = env.sel(time=np.datetime64("2001-01-01") + records["f0"].astype("timedelta64[s]"))
    wet = records["f1"] % 2 == 1
    assert_allclose(own.lwp, np.where(wet | (records["f1"] & 6 == 6), np.nan, records["f2"]))
    assert wet.any() and own.rain[wet].all()
    # The limits in the MET file's header.
    assert_allclose([env.surface_pressure.min(), env.surface_pressure.max()], [999.1, 1000.7])
    ds = with_environment(radar(np.arange("2020-07-16T01", "2020-07-16T10", 7, "datetime64[m]")), env)
    assert all(variable.notnull().all() for variable in at_gates(ds).values())


def test_cabauw_hours_without_records_stay_missing():
    path = shared("data/hatpro/cabauw-hatpro-20210726.LWP")
    seconds = np.frombuffer(path.read_bytes(), "<i4, u1, <f4, <i4", offset=24)["f0"]
    own = np.datetime64("2001-01-01") + np.sort(seconds).astype("timedelta64[s]")
    longest = np.diff(own).argmax()
    assert own[longest + 1] - own[longest] > np.timedelta64(1, "h")
    lwp = with_environment(radar([own[0], own[longest] + np.timedelta64(10, "m")]), path).lwp
    assert lwp.notnull().values.tolist() == [True, False]


def test_sounding_humidity_agrees_with_its_other_columns():
    env = open_environment(shared("data/sounding/wyoming_OUN_19990504_00.csv"))
    # Air saturated at the first row's dew point, 19 °C, holds 16.3 g m-3; at 22.2 °C that is 16.1.
    assert_allclose(env.absolute_humidity[0, 0], 16.1, atol=0.1)
    assert env.height[-1] == 10505 - 345


def test_attenuation_is_within_0_15_db_of_cloudnets():
    path = shared("data/cloudnet/20190517_mace-head_ecmwf.nc")
    env, gates = open_environment(path), np.arange(100.0, 12001, 100)
    ours = at_gates(with_environment(radar(env.time.values, gates, 90), env)).attenuation
    with netCDF4.Dataset(path) as file:
        pairs = [zip(file["height"][:], band, strict=True) for band in file["gas_atten"][:]]
        theirs = [[np.interp(gates, height, loss) for height, loss in band] for band in pairs]
    assert np.max(theirs) > 2
    assert_allclose(ours, theirs, atol=0.15, rtol=0)


def test_ice_mask_is_cloudnets_class_at_the_gates_height():
    path = shared("data/cloudnet/20201121_bucharest_classification.nc")
    with xr.open_dataset(path, decode_times=False) as file:
        classes, heights = file.target_classification.values[::40], file.height.values - 93.0
    time = np.datetime64("2020-11-21T00:00:15") + np.arange(len(classes)) * np.timedelta64(20, "m")
    mask = with_ice_mask(radar(time, 2 * heights[:-1], 30), path).ice_mask.values
    assert (mask == 1).any() and ((mask == 1) == np.isin(classes[:, :-1], (4, 5))).all()
    assert (mask[classes[:, :-1] == 2] == 0).all()


@pytest.mark.parametrize("name", ["20190122_1455_1000m.nc", "BaseN_210913_001152_P01_PPI.LV1"])
def test_radar_files_are_refused_as_such(name):
    with pytest.raises(FormatError, match="open_radar"):
        open_environment(shared(f"data/radar/{name}"))


# The values at 3 km above ground were worked out from each file's own rows.
@pytest.mark.parametrize(
    ("name", "options", "kelvin", "warning"),
    [
        ("geopotential.csv", {"altitude": 0}, 268.7, None),
        ("height_above_sea.csv", {"altitude": 874}, 253.65, None),
        ("fixed_width.txt", {}, 263.15, None),
        ("sgpsondewnpnC1.b1.20190101.053200.cdf", {}, 269.0, None),
        ("minus_one.csv", {}, 263.65, "'pressure'.* left out"),
        ("20001017_chilbolton_categorize.nc", {}, 266.4, "'specific_humidity'.* left out"),
    ],
)
def test_temperature_of_files_that_sites_have(recwarn, name, options, kelvin, warning):
    env = open_environment(shared(f"data/reported/{name}"), **options)
    assert_allclose(at_3_km(env)[0], kelvin, atol=0.05)
    assert re.search(warning, str(recwarn[0].message)) if warning else not recwarn.list


@pytest.mark.filterwarnings("ignore:.*left out")
def test_humidity_and_time_of_files_that_sites_have():
    folder = shared("data/reported")
    # Saturated air holds 3.41 g m-3 at -5 °C, and 2.45 at -9.5 °C.
    assert_allclose(
        open_environment(folder / "humidity_column.csv").absolute_humidity[0, 0], 0.8 * 3.41, 0.01
    )
    assert_allclose(
        open_environment(folder / "minus_one.csv").absolute_humidity[0, :3], [np.nan, np.nan, 1.96], 0.01
    )
    assert open_environment(folder / "fixed_width.txt").time[0] == np.datetime64("2011-05-22T12")


def test_lwp_of_low_quality_is_missing():
    path = shared("data/reported/ZENITH_200723.LWP")
    records = np.frombuffer(path.read_bytes(), "<i4, u1, <f4, <i4", offset=24)
    lwp = open_environment(path).lwp.sel(time=np.datetime64("2001-01-01") + records["f0"].astype("m8[s]"))
    low = records["f1"] == 0b10110
    assert low.sum() == 971
    assert (lwp.isnull() == low | (records["f1"] % 2 == 1)).all()


@pytest.mark.filterwarnings("ignore:.*assume 1013.25")
def test_era5_without_geopotential():
    path = shared("data/reported/era5_pressure_levels_20230516_18.nc")
    ds, site = xr.load_dataset(path), {"latitude": 39.5, "longitude": 16.2, "altitude": 0}
    column = ds.sel(latitude=39.54, longitude=16.14, method="nearest").isel(
        time=0, level=slice(None, None, -1)
    )
    env = open_environment(path, **site).isel(time=0)
    assert_allclose(env.temperature, column.t, atol=1e-3)
    virtual = (column.t * (1 + 0.608 * column.q)).sel(level=slice(1000, 500))
    thickness = -29.271 * np.trapezoid(virtual, np.log(virtual.level))
    assert_allclose(env.height[virtual.size - 1] - env.height[0], thickness, atol=2)
    by_relative = open_environment(ds.drop_vars("q"), **site).absolute_humidity[0]
    # The lowest two levels lie in the hills, where ERA5 makes each humidity up in its own way.
    assert_allclose(by_relative[2:20], env.absolute_humidity[2:20], rtol=0.03)
