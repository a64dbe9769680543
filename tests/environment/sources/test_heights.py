"""What heights are in and what they count from, in the standard atmosphere: 268.65 K at 3 km."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from icefuzz_xr.environment import open_environment, with_environment
from icefuzz_xr.errors import IceFuzzWarning, UnitsError

from ..files import at_3_km, minutes, profiles, radar, standard_air

pytestmark = pytest.mark.filterwarnings("error")

HEIGHT = np.array([0.0, 1500, 3000, 5500, 9000])


@pytest.fixture(params=["table", "Dataset"])
def sounding(request, tmp_path):
    def make(name="height", units="", per_metre=1.0, ground=0, start=0, with_pressure=True):
        temperature, pressure = standard_air(HEIGHT + ground)
        height = (HEIGHT + start) * per_metre
        columns = {"temperature": (temperature, "K")} | (
            {"pressure": (pressure, "hPa")} if with_pressure else {}
        )
        ds = profiles(minutes(0), height, **columns).rename(height=name)
        ds[name].attrs["units"] = units
        if request.param == "Dataset":
            return ds
        frame = ds.to_dataframe().reset_index().rename(columns={name: f"{name} ({units})" if units else name})
        frame.to_csv(tmp_path / "table.csv", index=False)
        return tmp_path / "table.csv"

    return make


@pytest.mark.parametrize(
    ("name", "units"), [("z", ""), ("z", "m**2 s**-2"), ("geopotential", ""), ("z", "m2/s2")]
)
def test_geopotential_is_known_by_its_units_or_by_the_pressure(sounding, name, units):
    assert_allclose(at_3_km(open_environment(sounding(name, units, 9.80665), altitude=0)), 268.65, atol=0.01)


def test_z_in_metres_stays_so(sounding):
    assert_allclose(at_3_km(open_environment(sounding("z"))), 268.65, atol=0.01)


@pytest.mark.parametrize(
    ("units", "per_metre", "cause"),
    [
        ("m", 9.80665, "geopotential"),
        ("", 9.80665, "geopotential"),
        ("m", 3.2808, "feet"),
        ("ft", 1, "it is m"),
    ],
)
def test_heights_that_the_pressure_contradicts_are_refused(sounding, units, per_metre, cause):
    with pytest.raises(UnitsError, match=cause):
        open_environment(sounding(units=units, per_metre=per_metre))


def test_without_a_pressure_the_lapse_rate_tells(sounding):
    with pytest.raises(UnitsError, match=r"282 K 10 km up.*geopotential"):
        open_environment(sounding("z", per_metre=9.80665, with_pressure=False), altitude=0)
    for per_metre, cause in [(3.2808, "10 km up"), (0.1, "cools by 5. K in 900 m")]:
        with pytest.warns(IceFuzzWarning, match=cause):
            open_environment(sounding(per_metre=per_metre, with_pressure=False))


def test_a_polar_night_is_not_doubted():
    cold = ([205, 235, 205, 200, 185, 230], "K")
    open_environment(profiles(height=(0, 500, 6000, 10000, 20000, 40000), temperature=cold))


@pytest.mark.parametrize("with_pressure", [False, True])
@pytest.mark.parametrize("ground", [40, 874])
def test_a_plain_height_that_starts_at_the_altitude_counts_from_the_sea(sounding, ground, with_pressure):
    env = open_environment(
        sounding(ground=ground, start=ground, with_pressure=with_pressure), altitude=ground
    )
    assert_allclose(at_3_km(env), standard_air(3000 + ground)[0], atol=0.01)


@pytest.mark.parametrize("with_pressure", [False, True])
def test_one_that_starts_at_zero_counts_from_the_ground_and_says_so(sounding, with_pressure):
    with pytest.warns(IceFuzzWarning, match="altitude=874 has no effect"):
        env = open_environment(sounding(ground=874, with_pressure=with_pressure), altitude=874)
    assert_allclose(at_3_km(env), standard_air(3874)[0], atol=0.01)


def test_the_pressure_shows_heights_above_the_sea(sounding):
    with pytest.warns(IceFuzzWarning, match="its pressure fits heights above sea level"):
        open_environment(sounding(ground=874, start=874))
    with pytest.warns(IceFuzzWarning, match="taken as above sea level"):
        assert_allclose(at_3_km(open_environment(sounding(), altitude=874)), standard_air(3874)[0], atol=0.01)


@pytest.mark.parametrize(
    "option",
    [
        {"altitude": 5},
        {"dayfirst": True},
        {"decimal": ","},
        {"sounding_window": "2h"},
        {"latitude": 0, "longitude": 0},
    ],
    ids=str,
)
def test_an_option_without_effect_gives_a_warning(option):
    ds = profiles(temperature=(260, "K"))
    with pytest.warns(IceFuzzWarning, match=f"{next(iter(option))}=.* has no effect"):
        open_environment(ds, **option)


def test_so_does_one_for_an_environment_that_is_already_open():
    env = open_environment(profiles(temperature=(260, "K")), utc_offset=0)
    for option in ({"utc_offset": 1}, {"heights_above": "sea"}, {"altitude": 300}):
        with pytest.warns(IceFuzzWarning, match="has no effect"):
            assert with_environment(radar(), env, **option).temperature.notnull().all()
