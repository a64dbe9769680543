import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from icefuzz_xr.environment import thermo
from icefuzz_xr.environment.beam import absorption
from icefuzz_xr.environment.beam.gates import at_gates
from icefuzz_xr.errors import InputError, UnitsError
from tests import no_compute

from ..files import minutes, radar

LEVELS = np.concatenate([np.arange(0, 1000, 50.0), np.arange(1000, 10001, 200.0)])


def air(ds, level=LEVELS, kelvin=288.15, humidity=7.5):
    """Add the standard atmosphere's troposphere."""
    ds = ds.assign_coords(level=level)
    ones = xr.ones_like(ds.time, float)
    return ds.assign(
        temperature=ones * (kelvin - 0.0065 * ds.level),
        absolute_humidity=ones * humidity * np.exp(-ds.level / 2000),
        surface_pressure=ones * 1005,
    )


@pytest.fixture
def itur_p676():
    """Give itur's P.676-10 for total pressure."""
    with np.errstate():
        from itur.models import itu676
    before = itu676.get_version()
    itu676.change_version(10)
    yield lambda ghz, hpa, kelvin, rho: itu676.gamma_exact(ghz, hpa - rho * kelvin / 216.7, rho, kelvin).value
    itu676.change_version(before)


def test_specific_attenuation_at_known_points():
    points = np.array([[1013.25, 288.15, 7.5], [700, 260, 1.5], [400, 235, 0.1]])
    expected = [[0.109112, 0.031847, 0.009352], [0.454986, 0.086309, 0.013589]]
    assert_allclose(absorption.gases(np.array([35, 94]), *points.T), expected, rtol=2e-3)


@pytest.mark.parametrize("frequencies", [(35.0, 94.0), (26.5, 110.0), (40.0, 75.0)])
@pytest.mark.parametrize(("kelvin", "humidity"), [(288.15, 7.5), (303.0, 24.0), (250.0, 0.6)])
def test_attenuation_is_within_0_02_db_of_itur(itur_p676, frequencies, kelvin, humidity):
    height = np.linspace(0, 9000, 181)
    temperature = kelvin - 0.0065 * height
    pressure = 1005 * (temperature / kelvin) ** (9.81 / 287.05 / 0.0065)
    ds = radar(minutes(0), height[1:] * np.sqrt(2), 45).assign_coords(frequency=("band", list(frequencies)))
    ours = at_gates(air(ds, kelvin=kelvin, humidity=humidity)).attenuation[:, 0]
    for band, frequency in enumerate(frequencies):
        specific = itur_p676(frequency, pressure, temperature, humidity * np.exp(-height / 2000))
        expected = 2 * np.sqrt(2) * np.cumsum(specific[1:] + specific[:-1]) / 2 * 0.05
        assert_allclose(ours[band], expected, atol=0.02, rtol=0)


def test_any_elevation():
    gates = at_gates(air(radar(minutes(*range(6)), [4000.0], [30, 150, 0, 1e-6, -0.5, np.nan])))
    assert_allclose(gates.temperature[:, 0], [275.15, 275.15, 288.15, 288.15, 288.15, np.nan], rtol=1e-6)
    loss = gates.attenuation.sel(band="W")[:, 0].values
    assert_allclose(loss[0], loss[1], rtol=1e-6)
    # Along the ground the path is 8 km at the surface's 0.452 dB/km.
    assert_allclose(loss[2:], [3.61, 3.61, 3.61, np.nan], atol=0.02)


def test_above_a_short_profile_temperature_is_missing_and_attenuation_goes_on():
    ds = radar(gates=(2000.0, 16000.0))
    short, whole = at_gates(air(ds, LEVELS[LEVELS <= 3000])), at_gates(air(ds))
    assert short.temperature[0].isnull().values.tolist() == [False, True]
    assert short.relative_humidity_ice[:, 1].isnull().all()
    assert_allclose(short.attenuation, whole.attenuation, atol=0.005)


def test_a_missing_profile_is_unknown_and_negative_humidity_is_dry_air():
    ds = air(radar())
    ds.temperature[0] = 0
    ds.absolute_humidity[1], ds.absolute_humidity[2] = -0.5, 0
    gates = at_gates(ds)
    assert gates.attenuation[:, 0].isnull().all() and gates.temperature[0].isnull().all()
    assert (gates.attenuation[:, 1] == gates.attenuation[:, 2]).all() and (gates.attenuation[:, 1] > 0).all()


def test_humidity_over_ice():
    ds = radar().assign(temperature=((), -20.0, {"units": "degC"}), absolute_humidity=0.884)
    assert_allclose(at_gates(ds).relative_humidity_ice, 100, atol=0.3)  # Saturated, by the tables.


def test_pressure_in_the_standard_atmosphere_and_in_an_inversion():
    assert_allclose(
        thermo.hydrostatic_pressure(1013.25, 288.15 - 0.0065 * LEVELS, LEVELS)[-1], 264.4, atol=0.3
    )
    assert_allclose(thermo.lapse_rate_pressure(1000, 280, 250), 524.4, atol=0.1)
    ds = air(radar())
    ds["temperature"] = ds.temperature + 0.0085 * ds.level
    assert (at_gates(ds, pressure="lapse_rate").attenuation > at_gates(ds).attenuation).all()


def test_a_pressure_profile_comes_before_the_surface_pressure():
    ds = air(radar())
    profile = 70000 * (ds.temperature / 288.15) ** 5.2577
    measured = ds.assign(pressure=profile.where(ds.level < 2000).assign_attrs(units="Pa"))
    assert_allclose(
        at_gates(measured).attenuation, at_gates(ds.assign(surface_pressure=700)).attenuation, rtol=1e-3
    )


def test_liquid_attenuates_above_its_layer():
    ds = radar(gates=(1000.0, 4000.0, 8000.0)).assign(temperature=263.15, lwp=("time", [100, -5, np.nan]))
    loss = at_gates(ds, liquid_height=1000).attenuation
    # P.840 at -10 °C, for 0.1 kg m-2, twice through at 30 degrees.
    assert_allclose(loss[:, 0], np.outer([1.2910, 4.5677], [0, 0.4, 0.4]), atol=1e-3)
    assert (loss[:, 1:] == 0).all()
    assert_allclose(at_gates(ds, liquid_height=(1000, 3000)).attenuation[1, 0], [0, 0.9135, 1.827], atol=1e-3)


def test_a_users_temperature_on_the_gates_serves_attenuation_too():
    ds = air(radar(gates=np.arange(100.0, 9000, 100)))
    own = ds.assign(temperature=(15 - 0.0065 * ds.range / 2).assign_attrs(units="degC"))
    xr.testing.assert_allclose(at_gates(own), at_gates(ds), atol=5e-3)


def test_what_cannot_be_given_is_left_out():
    assert not at_gates(radar()).data_vars
    assert list(at_gates(air(radar()).drop_vars("absolute_humidity"))) == ["temperature"]
    assert "attenuation" not in at_gates(air(radar()), gases=False)


@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": 2, "range": 2}])
def test_lazy_and_chunked_equal_numpy(chunks):
    ds = air(radar(elevation=[30, 30, 45])).assign(lwp=("time", [0, 50, 100]))
    with no_compute():
        lazy = at_gates(ds.chunk(chunks), liquid_height=600)
    assert all(variable.chunks and variable.dtype == np.float32 for variable in lazy.values())
    xr.testing.assert_identical(lazy.compute(), at_gates(ds, liquid_height=600))
    assert all(variable.dtype == np.float32 for variable in at_gates(ds).values())


def test_bad_input_names_the_cause():
    with pytest.raises(UnitsError, match="'temperature'"):
        at_gates(radar().assign(temperature=((), -20.0, {"units": "K"})))
    with pytest.raises(InputError, match="with_environment"):
        at_gates(radar().assign(temperature=("altitude", [280.0, 270.0])))
    with pytest.raises(InputError, match="'lwp'"):
        at_gates(radar(), liquid_height=1000)
    with pytest.raises(InputError, match="pressure="):
        at_gates(radar(), pressure="measured")


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(absorption.platformdirs, "user_cache_path", lambda name: tmp_path / "cache")
    absorption._fitted.cache_clear()
    yield tmp_path / "cache"
    absorption._fitted.cache_clear()


@pytest.mark.parametrize("fault", ["damaged", "unwritable"])
def test_a_bad_cache_changes_nothing(cache, fault):
    expected = at_gates(air(radar()))
    absorption._fitted.cache_clear()
    for path in cache.iterdir():
        if fault == "damaged":
            path.write_bytes(path.read_bytes()[:600] + bytes(8) + path.read_bytes()[608:])
        else:
            path.unlink()
    if fault == "unwritable":
        cache.rmdir()
        cache.touch()
    xr.testing.assert_identical(at_gates(air(radar())), expected)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="moves the cache folder by XDG_CACHE_HOME")
def test_only_the_first_run_imports_itur_and_it_leaves_no_trace(tmp_path):
    script = (
        "import sys, numpy as np; from icefuzz_xr.environment.beam import absorption; before = np.geterr()\n"
        "absorption.liquid([94.0], np.array(263.15)); assert np.geterr() == before\n"
        "print('itur' in sys.modules and sys.modules['itur.models.itu676'].get_version())"
    )
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    runs = [subprocess.check_output([sys.executable, "-c", script], env=env, text=True) for _ in range(2)]
    assert [run.strip() for run in runs] == ["12", "False"]
