"""Which files are of one chirp program, and the names that programs keep."""

import numpy as np
import pytest
import xarray as xr

from icefuzz_xr import IceFuzzError
from icefuzz_xr.io import catalog, open_radar, programs

from .checks import assert_holds
from .writer import Radar, w_band

pytestmark = pytest.mark.filterwarnings("error::icefuzz_xr.IceFuzzWarning")


def test_a_chirp_program_that_changes(tmp_path):
    for hour, bins in enumerate([(32, 64, 16), (64, 64, 64), (32, 64, 16)]):
        times = 3600 * hour + np.arange(3)
        Radar(times=times, bins=bins).write(tmp_path / f"ka{hour}.LV0")
        if hour < 2:
            w_band(times=times, bins=bins).write(tmp_path / f"w{hour}.LV0")
    listing = r"(?s)changes.*0: KaW_.*18:00:00 to 2021-01-26 20:00:02.*1: KaW_.*19:00:00.*64/64/64.*program="
    with pytest.raises(IceFuzzError, match=listing):
        open_radar(tmp_path)
    first, second = (open_radar(tmp_path, program=number) for number in (0, 1))
    assert first.time.dt.hour.values.tolist() == [18] * 3 + [20] * 3
    assert (second.n_doppler == 64).all() and second.sizes["time"] == 3
    xr.testing.assert_identical(open_radar(tmp_path, program=second.attrs["chirp_program"]), second)
    for unknown in (2, "other"):
        with pytest.raises(IceFuzzError, match="no chirp program"):
            open_radar(tmp_path, program=unknown)


@pytest.mark.parametrize("change", [{"nyquist": (10.7, 8.0, 4.1)}, {"spacing": 31.0}, {"gates": (4, 3, 2)}])
def test_other_velocities_or_gates_are_another_program(tmp_path, change):
    Radar().write(tmp_path / "a.LV0")
    Radar(times=(99,), **change).write(tmp_path / "b.LV0")
    with pytest.raises(IceFuzzError, match="chirp program changes"):
        open_radar(tmp_path)


def write_hour(folder, hour, **settings):
    times = 3600 * hour + np.arange(3)
    ka, w = Radar(times=times, **settings), w_band(times=times, **settings)
    return [ka.write(folder / f"ka{hour}.LV0"), w.write(folder / f"w{hour}.LV0")]


def test_names_are_those_that_stores_and_calibrations_hold(tmp_path):
    """Release 0.1.0 gave these."""
    assert open_radar(write_hour(tmp_path, 0)).attrs["chirp_program"] == "KaW_3f0cca44"
    assert open_radar(write_hour(tmp_path, 1, first_range=120.008)).attrs["chirp_program"] == "KaW_2475600c"


@pytest.mark.parametrize("change", [{"first_range": 120.008}, {"first_range": 119.97}, {"spacing": 30.003}])
def test_gates_that_differ_by_millimetres_are_one_program(tmp_path, change):
    first, second = open_radar(write_hour(tmp_path, 0)), open_radar(write_hour(tmp_path, 1, **change))
    name = second.attrs["chirp_program"]
    assert name != first.attrs["chirp_program"]
    both = open_radar(tmp_path)
    assert both.attrs["chirp_program"] == first.attrs["chirp_program"]
    assert_holds(both.sel(band="Ka").isel(time=slice(3, None)), Radar(times=3600 + np.arange(3)))
    xr.testing.assert_equal(open_radar(tmp_path, program=name), both)
    assert programs.same_layout(first.attrs["chirp_layout"], second.attrs["chirp_layout"])
    assert programs.is_program(both, name, layout=second.attrs["chirp_layout"])
    assert programs.is_program(both, name, ranges=second.range)
    alone = catalog.program_id([catalog.inspect(tmp_path / "w1.LV0")])
    assert programs.is_program(both, alone, ranges=second.range, band="W")


@pytest.mark.parametrize("change", [{"first_range": 120.5}, {"bins": (32, 64, 32)}, {"code": 889348}])
def test_a_stored_program_is_not_taken_for_another(tmp_path, change):
    ds, other = open_radar(write_hour(tmp_path, 0)), open_radar(write_hour(tmp_path, 1, **change))
    name = other.attrs["chirp_program"]
    assert not programs.is_program(ds, name, layout=other.attrs["chirp_layout"])
    assert not programs.is_program(ds, name, ranges=other.range)
