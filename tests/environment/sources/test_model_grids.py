"""ERA5 and other models on pressure levels. Column (1, 2) holds the standard atmosphere: 268.65 K at 3 km."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from icefuzz_xr.environment import open_environment, with_environment
from icefuzz_xr.environment.index import EnvironmentIndex
from icefuzz_xr.errors import IceFuzzWarning, InputError

from ..files import TPC, at_3_km, era5, hatpro, minutes, radar

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*assume 1013.25")

SITE = {"latitude": 51.97, "longitude": 0.05}


@pytest.fixture
def path(tmp_path):
    era5().to_netcdf(tmp_path / "era5.nc")
    return tmp_path / "era5.nc"


@pytest.mark.parametrize("new_names", [False, True])
@pytest.mark.parametrize("as_file", [False, True])
def test_heights_come_from_geopotential(tmp_path, new_names, as_file):
    source = era5(new_names)
    if as_file:
        packed = {"dtype": "i2", "scale_factor": 0.002, "add_offset": 260.0, "_FillValue": -32767}
        source.to_netcdf(source := tmp_path / "era5.nc", encoding={"t": packed})
    env = open_environment(source, altitude=500, **SITE)
    assert_allclose(at_3_km(env), [265.4] * 2, atol=0.01)
    assert_allclose(np.exp(at_3_km(np.log(env[["pressure"]]), "pressure")), 657.6, atol=1.5)
    assert (env.time == minutes(0, 60)).all()


@pytest.mark.parametrize("new_names", [False, True])
def test_or_else_from_pressure_and_temperature(new_names):
    with pytest.warns(IceFuzzWarning, match="assume 1013.25 hPa at sea level"):
        env = open_environment(era5(new_names, geopotential=False), altitude=500, **SITE)
    assert_allclose(at_3_km(env), 265.4, atol=0.03)


@pytest.mark.parametrize("geopotential", [False, True])
def test_a_surface_pressure_tells_where_the_ground_is(geopotential):
    ds = era5(geopotential=geopotential)
    ds["sp"] = xr.full_like(ds.t.isel(pressure_level=0, drop=True), 89875).assign_attrs(units="Pa")  # 1000 m
    assert_allclose(at_3_km(open_environment(ds, **SITE)), 262.15, atol=0.05)


def test_without_an_altitude_the_sea_is_the_ground_and_a_folder_warns_once(tmp_path):
    for hour in (18, 19, 20):
        era5(hours=[hour]).to_netcdf(tmp_path / f"{hour}.nc")
    with pytest.warns(IceFuzzWarning, match="altitude=.* 2 more") as caught:
        assert_allclose(at_3_km(open_environment(tmp_path, **SITE)), [268.65] * 3, atol=0.01)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("latitude", "longitude", "warmth"), [(52.3, -0.45, -6), (51.8, 359.8, 3), (52, 0.3, 1)]
)
def test_the_nearest_column_also_across_the_meridian(path, latitude, longitude, warmth):
    env = open_environment(path, latitude=latitude, longitude=longitude, altitude=0)
    assert_allclose(at_3_km(env), 268.65 + warmth, atol=0.01)


def test_the_radars_own_position_serves_unless_another_is_given(path):
    ds = radar().assign_attrs(latitude=52.25, longitude=0.25)
    span = EnvironmentIndex(path, position=(52.25, 0.25), altitude=0).between(*minutes(0, 10))
    for out, warmth in [
        (with_environment(ds, path, altitude=0), -3),
        (span.apply(ds), -3),
        (with_environment(ds, path, altitude=0, **SITE), 0),
    ]:
        assert_allclose(out.temperature.interp(level=3000), 268.65 + warmth, atol=0.01)


def test_a_position_that_is_absent_or_off_the_grid_is_refused(path):
    with pytest.raises(InputError, match=r"12 columns.*latitude= and longitude="):
        open_environment(path)
    with pytest.raises(InputError, match="km from the radar"):
        open_environment(path, latitude=0.05, longitude=51.97)
    with pytest.raises(InputError, match="Give both"):
        open_environment(path, latitude=52)


def test_one_column_needs_no_position():
    for ds in (era5().isel(latitude=[1], longitude=[2]), era5().isel(latitude=1, longitude=2)):
        assert_allclose(at_3_km(open_environment(ds, altitude=0)), 268.65, atol=0.01)


def test_one_time_holds_for_an_hour_and_six_hours_are_bridged():
    for hours, known in [([18], [True, False]), ([18, 24], [True, True])]:
        ds = with_environment(radar(minutes(30, 180)), era5(hours=hours), altitude=0, **SITE)
        assert ds.temperature.interp(level=3000).notnull().values.tolist() == known


def test_final_and_preliminary_data_are_joined():
    ds = era5(new_names=False)
    both = xr.concat([ds.where(ds.time == time) for time in ds.time.values], "expver")
    assert_allclose(at_3_km(open_environment(both, altitude=0, **SITE)), [268.65] * 2, atol=0.01)


@pytest.mark.parametrize("as_table", [False, True])
def test_relative_humidity_is_over_ice_in_the_cold(tmp_path, as_table):
    ds = era5(hours=[18])
    ds["r"] = xr.full_like(ds.t, 100).assign_attrs(units="%", standard_name="relative_humidity")
    if as_table:
        ds.to_dataframe().to_csv(ds := tmp_path / "era5.csv")
    top = open_environment(ds, altitude=0, **SITE).isel(height=-1)
    # At -44.6 °C ice holds 7.6 Pa of vapour, and water 11.7 Pa.
    assert_allclose(top.absolute_humidity, 7.6 / 461.5 / 228.6 * 1e3, rtol=0.02)


def test_a_radiometer_comes_first(path, tmp_path):
    radiometer = hatpro(tmp_path / "a.TPC", TPC, [0, 600], [[280, 274]] * 2, heights=(0, 1000))
    ds = with_environment(radar(), [path, radiometer], altitude=0, **SITE)
    assert_allclose(ds.temperature.interp(level=[1000, 4000]), [[274, 262.15]] * 3, atol=0.01)


@pytest.mark.parametrize("columns", [["t", "z"], ["t"]])
def test_a_grid_saved_as_a_table(tmp_path, columns):
    era5().reset_coords(drop=True)[columns].to_dataframe().to_csv(tmp_path / "era5.csv")
    env = open_environment(tmp_path / "era5.csv", altitude=500, **SITE)
    assert_allclose(at_3_km(env), np.full(2, 265.4), atol=0.03)
