"""Flags, fill values and variables that cannot be used."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from icefuzz_xr import simulate
from icefuzz_xr.environment import open_environment, with_environment
from icefuzz_xr.errors import IceFuzzWarning, UnitsError
from icefuzz_xr.status import Status

from .. import files
from ..files import hatpro, minutes, profiles

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*often over 10 kg")

nan = np.nan
RPG_BYTE = (
    "\nBit 0: Rain information (0=no rain, 1=raining)"
    "\nBit 1/2: Quality level (0=Not evaluated, 1=high, 2=medium, 3=low)"
    "\nBit 3/4: Reason for reduced quality"
)
CF = {"flag_masks": [1, 2, 8, 16], "flag_meanings": "sun_in_beam unused rain_flag liquid_cloud_present"}


def radiometer(lwp=(10.0, 20, 30, 40), units="g m-2", **variables):
    variables = {name: ("time", *variable) for name, variable in variables.items()}
    return xr.Dataset(
        {"lwp": ("time", list(lwp), {"units": units}), **variables}, {"time": minutes(*range(len(lwp)))}
    )


# Each flag says: good, wet, bad, harmless.
@pytest.mark.parametrize(
    ("name", "values", "attrs", "file_type"),
    [
        ("flag", [0, 8, 1, 18], CF, ""),
        ("flag", [nan, 8, 1, 18], CF, "mwr"),
        ("status_bits", [0, 24, 1, 2], CF, ""),
        ("lwp_quality_flag", [0, 8, 1, 16], CF, "mwr-single"),
        (
            "qc",
            [1, 2, 0, 3],
            {"flag_values": [0, 1, 2, 3], "flag_meanings": "bad good wet_radome no_rain"},
            "",
        ),
        ("quality_flag", [2, 3, 22, 20], {"definition": RPG_BYTE}, "mwr"),
        ("quality_flag", [2, 3, 22, 32], {}, "mwr"),
        ("rain_flag", [2, 1, 6, 4], {"definition": RPG_BYTE}, ""),
        (
            "quality_flag",
            [0, 2, 1, 4],
            {"definition": "Bit 1: no_tb\nBit 2: rain_detected\nBit 3: spare"},
            "",
        ),
    ],
)
def test_a_flag_is_read_by_its_own_description(tmp_path, name, values, attrs, file_type):
    ds = radiometer(**{name: (values, attrs)}).assign_attrs(cloudnet_file_type=file_type)
    ds.to_netcdf(tmp_path / "mwr.nc")
    for source in (ds, tmp_path / "mwr.nc"):
        env = open_environment(source)
        assert_array_equal(env.lwp, [10, nan, nan, 40])
        assert_array_equal(env.rain, [0, 1, 0, 0])


def test_a_flag_that_is_not_about_quality_rules_out_nothing():
    cloud = ([0, 1, 1, 2], {"flag_values": [0, 1, 2], "flag_meanings": "clear liquid undefined"})
    env = open_environment(
        radiometer(cloud_flag=cloud, iwv_quality_flag=([1] * 4, {"definition": "Bit 1: x"}))
    )
    assert_array_equal(env.lwp, [10, 20, 30, 40])


def test_of_kinds_of_weather_only_rain_wets_the_radiometer():
    kinds = {"flag_values": [0, 1, 2], "flag_meanings": "none rain snow"}
    ds = radiometer(weather=([0, 1, 2, 0], kinds)).assign(aloft=(("time", "gate"), np.ones((4, 2)), kinds))
    assert_array_equal(open_environment(ds).lwp, [10, nan, 30, 40])


def test_a_flag_without_a_description_gives_a_warning():
    with pytest.warns(IceFuzzWarning, match="'flag' does not say what its values mean"):
        assert open_environment(radiometer(flag=([0, 4, 0, 0],))).lwp.notnull().all()


def test_a_plain_rain_flag_and_a_slant_beam_rule_out_lwp():
    env = open_environment(radiometer(rain_flag=([0, 1, 0, -1],), zenith_angle=([0, 0, 60, 0],)))
    assert_array_equal(env.lwp, [10, nan, nan, 40])
    assert_array_equal(env.rain, [0, 1, 0, nan])


@pytest.mark.parametrize(("code", "good"), [(files.LWP, 50), (files.TPC, [280, 274, 230])])
def test_hatpro_records_of_low_quality_are_missing(tmp_path, code, good):
    env = open_environment(hatpro(tmp_path / "a", code, range(5), [good] * 5, flags=[0, 2, 20, 22, 6]))
    values = env.lwp if code == files.LWP else env.temperature[:, 0]
    assert values.notnull().values.tolist() == [True, True, True, False, False] and not env.rain.any()


@pytest.mark.parametrize(("units", "scale"), [("g m-2", 1), ("kg m-2", 1e-3)])
def test_more_liquid_than_any_cloud_holds_is_high_lwp(units, scale):
    ds = simulate.spectra(radar=simulate.TINY, n_profiles=4)
    lwp = radiometer(scale * np.array([50, 12000, 60000, 50]), units).assign_coords(time=ds.time.values)
    status = with_environment(ds, open_environment(lwp)).spectral.polarimetric().status
    assert (status & Status.HIGH_LWP > 0).all("range").values.tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    ("units", "fill"), [("g m-2", -99), ("g m-2", 9999), ("g m-2", 1e20), ("kg m-2", 999.9)]
)
def test_a_fill_value_is_no_liquid(units, fill):
    assert_array_equal(open_environment(radiometer([2, fill, 3], units)).lwp.isnull(), [False, True, False])


@pytest.mark.parametrize("fill", [-1, -9, -99.9, -9999, 999, 999.9])
@pytest.mark.parametrize(
    ("name", "value", "units"),
    [("rh", 50, "%"), ("humidity", 50, "%"), ("q", 7.31, "g/kg"), ("ah", 8.65, "g/m3")],
)
def test_a_fill_value_is_no_humidity(tmp_path, fill, name, value, units):
    rows = [f"{10 * row},20,1000,{cell}" for row, cell in enumerate([fill] * 12 + [value, fill, value])]
    (tmp_path / "log.csv").write_text("\n".join([f"height,temp (C),p,{name} ({units})", *rows]))
    humidity = open_environment(tmp_path / "log.csv").absolute_humidity
    assert humidity[:2].isnull().all()
    assert_allclose(humidity[2:], 8.65, atol=0.04)  # Of air of 20 °C and 50 %, by the psychrometric tables.


def test_a_model_whose_surface_temperature_is_in_celsius_is_used_without_it(tmp_path):
    ds = xr.load_dataset(files.model(tmp_path / "model.nc"))
    ds.assign(sfc_temp_2m=("time", np.full(5, 4.5), {"units": "K"})).to_netcdf(tmp_path / "bad.nc")
    with pytest.warns(IceFuzzWarning, match=r"'surface_temperature' .* left out"):
        env = open_environment(tmp_path / "bad.nc")
    xr.testing.assert_equal(env, open_environment(tmp_path / "model.nc"))


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        ({"pressure": (-1, "hPa")}, "'pressure' holds only missing"),
        ({"rh": ([80, nan, nan], "%")}, "at one level only"),
        ({"q": (0.7, "1"), "rh": (50, "%")}, "'specific_humidity' has values"),
    ],
)
def test_one_bad_variable_is_left_out_and_the_next_best_used(column, cause):
    with pytest.warns(IceFuzzWarning, match=cause):
        env = open_environment(profiles(temperature=([280, 274, 230], "K"), **column))
    assert "pressure" not in env and ("absolute_humidity" in env) == ("q" in column)
    assert_array_equal(env.temperature[0], [280, 274, 230])


def test_pressure_alone_does_not_make_up_for_a_bad_temperature():
    with pytest.raises(UnitsError, match="temperature"):
        open_environment(profiles(temperature=([5, -1, -40], "K"), pressure=([1000, 880, 350], "hPa")))
