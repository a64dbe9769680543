import re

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


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "header", ["humidity (%)", "Humidity [%RH]", "Rel. Humidity (%)", "hum_pct", "humidity"]
)
def test_a_column_of_humidity_is_a_profile(table, header):
    text = "time,height,temp (degC),{}\n2021-01-26 18:00,0,-5,80\n2021-01-26 18:00,3000,-24.5,70\n"
    assert_array_equal(
        table(text.format(header)).absolute_humidity, table(text.format("rh (%)")).absolute_humidity
    )


def test_a_column_that_looks_like_humidity_is_not_dropped_in_silence(table):
    with pytest.warns(IceFuzzWarning, match=r"'U \(%\)' is not used"):
        table("height,temp (degC),U (%)\n0,-5,80\n3000,-24.5,70\n")


def test_a_time_series_leaves_out_its_temperature_at_the_ground(table):
    with pytest.warns(IceFuzzWarning, match="surface_temperature"):
        assert table("time,lwp,temperature\n2021-01-26 18:00,50,4\n2021-01-26 18:01,60,4\n").lwp[1] == 60


def wyoming(title, warmth=0):
    rule = "-" * 49
    return f"""{title}
{rule}
   PRES   HGHT   TEMP   DWPT   RELH   DRCT   THTA
    hPa     m      C      C      %    deg      K
{rule}
 1000.0     60
  960.0    400   10.0    5.0     71    270  286.5
  795.9   1900    0.0   -5.0     69         291.6
  659.8   3400{warmth - 10:7.1f}                  270  296.4
  453.5   6400  -30.0  -35.0     62    270  304.8
"""


FOOTER = """</PRE><H3>Station information and sounding indices</H3><PRE>
                             Station number: 00000
                           Observation time: 110522/1200
              1000 hPa to 500 hPa thickness: 5600.00
</PRE>
"""


@pytest.mark.filterwarnings("error")
def test_fixed_width_cells_may_be_blank(table):
    env = table(wyoming("00000 XXX Somewhere Observations at 12Z 22 May 2011"))
    assert_array_equal(env.time, [np.datetime64("2011-05-22T12")])
    assert_array_equal(env.height, [0, 1500, 3000, 6000])
    assert_allclose(env.temperature, [[283.15, 273.15, 263.15, 243.15]])
    assert_allclose(env.absolute_humidity[0, :2], [6.67, 3.34], atol=0.02)


def test_blank_cells_between_single_spaces_are_refused(table):
    with pytest.raises(FormatError, match="line 6: 2 cells under 7"):
        table(re.sub(" +", " ", wyoming("")))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("footer", ["", FOOTER])
def test_a_page_of_several_soundings(table, footer):
    titles = (f"<H2>00000 XXX Observations at {time} May 2011</H2><PRE>" for time in ("12Z 22", "00Z 23"))
    env = table("".join(wyoming(title, warmth) + footer for warmth, title in enumerate(titles)))
    assert_array_equal(env.time, np.array(["2011-05-22T12", "2011-05-23T00"], "M8[h]"))
    assert_allclose(env.temperature.sel(height=3000), [263.15, 264.15])


def test_the_footer_alone_gives_the_time(table):
    assert table("<PRE>" + wyoming("") + FOOTER).time[0] == np.datetime64("2011-05-22T12")


def test_a_title_without_an_hour_holds_for_its_day(table):
    with pytest.warns(IceFuzzWarning, match="no hour"):
        env = table("Sounding of 26 January 2021\nheight,temperature\n0,5\n6000,-34\n")
    ds = with_environment(radar(minutes(-1079, 359, 361)), env)
    assert ds.temperature[:, 0].notnull().values.tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("time (s)", lambda row: 60 * row),
        ("time", lambda row: f"{(23 + (50 + row) // 60) % 24}:{(50 + row) % 60:02}"),
    ],
)
def test_rows_may_count_their_time_from_the_title(table, header, cell):
    rows = [f"{cell(row)},{300 * row},{280 - 2 * row}" for row in range(20)]
    env = table("\n".join(["Launch: 2021-01-26 23:50 UTC", f"{header},height,temperature", *rows]))
    assert_array_equal(env.time, minutes(350))
    assert env.temperature.sel(height=5700) == 242
    with pytest.raises(FormatError, match="neither the row nor a title"):
        table("\n".join([f"{header},height,temperature", *rows]))
