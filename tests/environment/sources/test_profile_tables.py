import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from icefuzz_xr.environment import open_environment, with_environment
from icefuzz_xr.errors import FormatError, IceFuzzWarning, InputError, UnitsError

from ..files import minutes, radar


@pytest.fixture
def table(tmp_path):
    def read(text, **options):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return open_environment(tmp_path / "table.csv", **options)

    return read


def test_profiles_with_their_own_levels_and_merged_time_cells(table):
    env = table(
        "Time,Height (km),T [°C],LWP_g_m2\n"
        "2021-01-26 18:10,0,1,40\n,4,-23,\n2021-01-26 18:00,2,-12,20\n,0,0,20\n"
    )
    assert_array_equal(env.time, minutes(0, 10))
    assert_array_equal(env.height, [0, 2000, 4000])
    assert_allclose(env.temperature - 273.15, [[0, -12, np.nan], [1, -11, -23]], atol=1e-4)
    assert_array_equal(env.lwp, [20, 40])


def test_a_sounding_starts_at_its_lowest_temperature(table):
    text = "time,pressure_hPa,geopotential height_m,temperature_C\n" + "".join(
        f"2021-01-26 18:00:00,{row}\n" for row in ("1000.0,  20,", " 959.0, 345, 2.0", " 500.0,5345,-30.0")
    )
    with pytest.warns(IceFuzzWarning, match="utc_offset=5 has no effect"):
        env = table(text, utc_offset=5)
    assert_array_equal(env.time, minutes(0))
    assert_array_equal(env.height, [0, 5000])
    assert_allclose(env.pressure, [[959, 500]], rtol=1e-6)


def test_an_altitude_column_is_not_silently_taken_from_the_ground(table):
    text = "altitude (m),temperature (K)\n300,280\n5300,250\n"
    with pytest.warns(IceFuzzWarning, match="300 m"):
        assert_array_equal(table(text).height, [0, 5000])
    assert_array_equal(table(text, altitude=100).height, [200, 5200])
    assert_array_equal(table(text.replace("(m)", "(m AGL)")).height, [300, 5300])


def test_a_balloons_rows_are_one_profile_per_ascent(table):
    rows = [
        f"2021-01-26 {hour}:{step:02d},{300 * step},{280 - step}" for hour in (12, 18) for step in range(20)
    ]
    env = table("\n".join(["time,height,temperature", *rows]))
    assert_array_equal(env.time, minutes(-360, 0))
    assert env.temperature.notnull().all() and env.sizes["height"] == 20


def test_a_profile_without_a_time_serves_all_times(table):
    ds = with_environment(radar(minutes(0, 1e5)), table("height,temperature\n0,5\n6000,-34\n"))
    assert_allclose(ds.temperature, [[278.15, 239.15]] * 2)
    assert "without a time" in ds.attrs["environment_source"]


def test_a_time_series_in_local_time(table):
    text = "time (local),lwp (kg/m²),pressure (hPa),rain\n2021-01-26 19:00,0.05,990,no\n"
    with pytest.raises(InputError, match="utc_offset"):
        table(text)
    env = table(text, utc_offset=1).sel(time=minutes(0)[0])
    assert (env.lwp, env.surface_pressure, env.rain) == (50, 990, 0)


@pytest.mark.parametrize(
    ("text", "error", "cause"),
    [
        ("pressure,temperature\n1000,280\n", FormatError, "no column 'height'"),
        ("height,temperature\n0,280\n900,270\n0,281\n900,271\n", FormatError, "no column 'time'"),
        ("height,temperature (K)\n0,5\n900,-1\n", UnitsError, r"table\.csv: 'temperature'"),
        ("height,temperature\n0,280\n9,230\n", UnitsError, "km"),
    ],
)
def test_tables_that_cannot_be_trusted(table, text, error, cause):
    with pytest.raises(error, match=cause):
        table(text)
