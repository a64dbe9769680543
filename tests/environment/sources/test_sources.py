"""netCDF files and users' Datasets: names, units, heights and times."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from icefuzz_xr.environment import open_environment
from icefuzz_xr.errors import FormatError, IceFuzzWarning, InputError, UnitsError

from .. import files
from ..files import minutes, profiles

KELVIN = ([280, 274, 230], "K")
HOURS = {"units": "hours since 2021-01-26 00:00:00 +00:00"}
ABOVE_SEA = {"units": "m", "long_name": "Height above mean sea level"}


def written(path, variables, **attrs):
    xr.Dataset(variables, attrs=attrs).to_netcdf(path)
    return path


@pytest.mark.parametrize(
    "names",
    [
        "temperature_profiles Absolute_Humidity_Profiles altitude_layers LWP_data rain_flag env_pressure",
        "T_prof AH_Prof altitude LWP RF Surf_P",
    ],
)
def test_rpg_netcdf_under_both_schemes(tmp_path, names):
    values = [
        (("time", "layer"), [[280.0, 230], [290, 240]], {"units": "K"}),
        (("time", "layer"), [[5.0, -0.1], [9, 1]], {"units": "g/m^3"}),
        ("layer", [0, 8000], {"units": "m"}),
        ("time", [30.0, 900], {"units": "g / m^2"}),
        ("time", [0, 1]),
        ("time", [990.0, 991], {"units": "mbar"}),
    ]
    time = ("time", files.RPG_START + np.array([0, 60]), {"units": "seconds since 1.1.2001, 00:00:00"})
    variables = dict(zip(names.split(), values, strict=True), time=time)
    env = open_environment(written(tmp_path / "a.nc", variables, Station_Altitude=" 200"))
    assert_array_equal(env.time, minutes(0, 1))
    assert_array_equal(env.height, [0, 8000])
    assert_array_equal(env.temperature, [[280, 230], [np.nan, np.nan]])
    assert_array_equal(env.absolute_humidity[0], [5, 0])
    assert_array_equal(env.lwp, [30, np.nan])
    assert_array_equal(env.surface_pressure, [990, 991])
    with pytest.raises(InputError, match="local time"):
        open_environment(written(tmp_path / "b.nc", variables | {"time_reference": ((), 0)}))


@pytest.mark.parametrize("file_type", ["mwr-single", "mwr-multi"])
def test_mwrpy_heights_and_quality_flags(tmp_path, file_type):
    variables = {
        "time": ("time", np.float32([18, 18.1, 18.2]), HOURS),
        "height": ("height", [108.0, 1108], ABOVE_SEA),
        "altitude": ("time", [108.0] * 3, {"units": "m"}),
        "temperature": (("time", "height"), [[280.0, 274]] * 3, {"units": "K"}),
        "temperature_quality_flag": ("time", [0, 32, 64]),
    }
    env = open_environment(written(tmp_path / "a.nc", variables, cloudnet_file_type=file_type))
    assert_array_equal(env.time, minutes(0, 6, 12))
    assert_array_equal(env.height, [0, 1000])
    assert_array_equal(env.temperature[:, 0], [280, np.nan, np.nan])
    assert_array_equal(env.rain, [0, 1, 0])


def test_categorize_has_two_grids(tmp_path):
    grid = ("model_time", "model_height")
    variables = {
        "time": ("time", [18.25, 18.5], HOURS),
        "model_time": ("model_time", [18.0, 19.0], HOURS),
        "height": ("height", [300.0, 400], ABOVE_SEA),
        "model_height": ("model_height", [200.0, 5200], ABOVE_SEA),
        "altitude": ((), 200.0, {"units": "m"}),
        "Z": (("time", "height"), np.zeros((2, 2)), {"units": "dBZ"}),
        "temperature": (grid, [[280.0, 250], [284, 254]], {"units": "K"}),
        "pressure": (grid, [[99000.0, 52000]] * 2, {"units": "Pa"}),
        "q": (grid, [[0.004, 0.0005]] * 2, {"units": "1"}),
        "lwp": ("time", [0.05, 2.0], {"units": "kg m-2"}),
        "rain_detected": ("time", [0, 1]),
        "rainfall_rate": ("time", [0, 1e-6], {"units": "m s-1"}),
    }
    env = open_environment(written(tmp_path / "a.nc", variables, cloudnet_file_type="categorize"))
    assert_array_equal(env.height, [0, 5000])
    assert_allclose(env.temperature[:, 0], [280, 281, 282, 284])
    assert_allclose(env.lwp, [np.nan, 50, np.nan, np.nan])
    assert_allclose(env.rain_rate[2], 3.6, rtol=1e-6)


def test_model_levels_move_with_time(tmp_path):
    env = open_environment(files.model(tmp_path / "model.nc"))
    assert_allclose(env.temperature.sel(height=[100, 6000]), [[269.5, 240]] * 5)
    assert_allclose(env.pressure.sel(height=6000), 1000 * np.exp(-0.8), rtol=1e-4)
    assert env.temperature.sel(height=15000).isnull().all()


# Air of 20 °C, 1000 hPa and 50 % holds 8.65 g m-3, by the psychrometric tables.
@pytest.mark.parametrize(
    "humidity",
    [
        {"absolute_humidity": (0.00865, "kg m-3")},
        {"relative_humidity": (50, "%")},
        {"RH": (0.5, "1")},
        {"rh": (0.5, "")},
        {"specific_humidity": (7.31, "g/kg")},
        {"q": (0.00731, "kg kg-1")},
        {"mixing_ratio": (7.36, "g kg-1")},
        {"dew_point": (9.27, "degC")},
        {"humidity": (50, "%")},
        {"humidity": (8.65, "g m-3")},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*the pressure disagree")
def test_every_measure_of_humidity(humidity):
    env = open_environment(profiles(T=(20, "°C"), pressure=(1e5, "Pa"), **humidity))
    assert_allclose(env.absolute_humidity, 8.65, atol=0.04)
    assert_allclose(env.temperature, 293.15)
    assert_allclose(env.pressure, 1000)


def test_specific_humidity_without_pressure_uses_the_hydrostatic():
    ds = profiles(height=(0, 7318), temperature=(250, "K"), q=(1, "g/kg")).assign(
        pressure=("time", [900, 900])
    )
    # The density of air is p / (R T), and falls by a factor e over R T / g.
    assert_allclose(open_environment(ds).absolute_humidity[0], [1.254, 1.254 / np.e], rtol=3e-3)


@pytest.mark.parametrize(
    "wrong",
    [
        {"temperature": ([5, -1, -40], "K")},
        {"temperature": ([280, 274, 230], "degC")},
        {"temperature": (40, "degF")},
        {"pressure": ([1e5, 9e4, 3e4], "hPa")},
        {"pressure": ([1000, 900, 300], "Pa")},
        {"absolute_humidity": ([0.005, 0.003, 0.0001], "g m-3")},
        {"absolute_humidity": ([5, 3, 0.01], "kg m-3")},
        {"relative_humidity": (0.8, "%")},
        {"relative_humidity": (80, "1")},
        {"specific_humidity": (4, "")},
        {"humidity": (4, "")},
    ],
    ids=str,
)
def test_values_that_contradict_their_units_are_never_used(wrong):
    name = next(iter(wrong))
    with pytest.raises(UnitsError, match=name):
        open_environment(profiles(**wrong))
    if name != "temperature":
        with pytest.warns(IceFuzzWarning, match=f"{name}.* left out"):
            env = open_environment(profiles(temperature=KELVIN, **wrong))
        assert_array_equal(env.temperature[0], KELVIN[0])
        assert "pressure" not in env and "absolute_humidity" not in env


def test_lwp_in_doubtful_units():
    def lwp(value, **attrs):
        return xr.Dataset({"lwp": ("time", [value], attrs)}, {"time": minutes(0)})

    for ds in (lwp(0.08), lwp(80.0, units="kg m-2")):
        with pytest.raises(UnitsError, match="lwp"):
            open_environment(ds)
    with pytest.warns(IceFuzzWarning, match="kg m-2"):
        open_environment(lwp(0.08, units="g m-2"))


def test_heights_above_sea_level_need_the_sites_altitude():
    ds = profiles(height=(500, 1500, 8500), temperature=KELVIN).rename(height="altitude")
    with pytest.raises(InputError, match="altitude="):
        open_environment(ds)
    assert_array_equal(open_environment(ds, heights_above="ground").height, [500, 1500, 8500])
    assert_array_equal(open_environment(ds.assign(site_altitude=500)).height, [0, 1000, 8000])
    higher = open_environment(ds, altitude=1000)
    assert_array_equal(higher.height, [0, 500, 7500])
    assert_allclose(higher.temperature[0], [277, 274, 230])


def test_any_order_kilometres_holes_and_time_zones():
    time = pd.date_range("2021-01-26T19:00", periods=2, freq="10min", tz="Europe/Amsterdam")
    ds = profiles(time, (8, 4, 0), temperature=([230, -999, 280], "K")).transpose().expand_dims(site=1)
    with pytest.raises(UnitsError, match="km"):
        open_environment(ds)
    ds.height.attrs["units"] = "km"
    env = open_environment(ds)
    assert_array_equal(env.time, minutes(0, 10))
    assert_allclose(env.temperature, [[280, 255, 230]] * 2)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (profiles(wind=(3, "m/s")), "no temperature"),
        (profiles(rh=(50, "%")), "without the temperature"),
        (profiles(temperature=KELVIN).drop_vars("height"), "no heights"),
        (profiles(temperature=KELVIN).drop_vars("time"), "time coordinate"),
        (profiles(temperature=KELVIN).assign_coords(time=[0, 1]), "no date to count from"),
        (profiles(temperature=KELVIN).expand_dims(site=2), "one site"),
        ("absent.TPC", "does not exist"),
        ([], "empty"),
        (3, "not int"),
    ],
)
def test_unusable_sources_name_the_cause(source, cause):
    with pytest.raises((InputError, FormatError), match=cause):
        open_environment(source)


@pytest.mark.parametrize(
    "option", [{"max_gap": 30}, {"max_gap": "soon"}, {"utc_offset": 60}, {"altitude": "7"}]
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        open_environment(profiles(temperature=KELVIN), **option)


def test_a_folder_leaves_out_damaged_files_and_a_named_one_raises(tmp_path):
    files.hatpro(tmp_path / "good.lwp", files.LWP, [0], [10])
    (tmp_path / "other.BRT").write_bytes(bytes(99))
    whole = files.model(tmp_path / "cut.nc", hours=range(24)).read_bytes()
    (tmp_path / "cut.nc").write_bytes(whole[: len(whole) // 2])
    with pytest.warns(IceFuzzWarning, match=r"Left out 1 .*cut\.nc"):
        assert open_environment(tmp_path).lwp.item() == 10
    with pytest.raises(FormatError, match=r"cut\.nc is cut short"):
        open_environment(tmp_path / "cut.nc")


@pytest.mark.parametrize(
    "long_name",
    [
        "height of instrument above mean sea level",
        "height above sea surface",
        "Geopotential height @ Isobaric surface",
    ],
)
def test_a_surface_or_instrument_in_the_name_does_not_make_sea_level_the_ground(long_name):
    height = np.arange(1000, 9000, 100.0)
    ds = xr.Dataset(
        {"temperature": (("time", "height"), [288.15 - 0.0065 * height] * 2, {"units": "K"})},
        {
            "time": xr.date_range("2021-01-26", periods=2, freq="1h"),
            "height": ("height", height, {"units": "m", "long_name": long_name}),
        },
    )
    np.testing.assert_allclose(
        open_environment(ds, altitude=1000).temperature.interp(height=2000), 268.65, atol=0.01
    )
