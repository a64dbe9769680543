"""The netCDF of RPG's software, as the tests write it, and that of rpgpy, as rpgpy writes it."""

import os

import netCDF4
import numpy as np
import pytest
import rpgpy
import xarray as xr

from icefuzz_xr import IceFuzzError, IceFuzzWarning
from icefuzz_xr.io import open_radar
from icefuzz_xr.io.rpg import netcdf_records
from tests import no_compute, shared

from ..checks import assert_holds
from ..writer import FORMS, Radar

pytestmark = pytest.mark.filterwarnings("error::icefuzz_xr.IceFuzzWarning", "ignore:.*software before 5.40")


def assert_same_as_binary(converted, original):
    ds, expected = open_radar(converted, chunks=2).compute(), open_radar(original, chunks=None)
    xr.testing.assert_allclose(ds, expected.drop_dims("level"), rtol=1e-5, atol=0)
    assert ds.attrs["chirp_program"] == expected.attrs["chirp_program"]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"software": 520, "anti_alias": 1, "compression": 2},
        {"compression": 0, "fill": 1},
        {"code": 789346},
        {"times": (0, 1, 2)},
        {"code": 889348},
        {"code": 789347},
    ],
    ids=str,
)
def test_rpgpy_netcdf_equals_the_binary_file(tmp_path, settings):
    path = Radar(**settings).write(tmp_path / ("a.LV1" if settings.get("code", 6) % 10 > 6 else "a.LV0"))
    rpgpy.rpg2nc(path, tmp_path / "a.nc")
    assert_same_as_binary(tmp_path / "a.nc", path)
    xr.testing.assert_identical(open_radar(tmp_path), open_radar(path))


def test_rpgpy_netcdf_of_the_real_files(tmp_path):
    path = shared("data/radar/BaseN_210913_001152_P01_PPI.LV1")
    rpgpy.rpg2nc(path, tmp_path / "a.nc")
    assert_same_as_binary(tmp_path / "a.nc", path)
    rpgpy.rpg2nc(shared("data/radar/230517_084500_P00_PPI.LV1"), tmp_path / "b.nc")
    with pytest.raises(IceFuzzError, match="LDR mode"):
        open_radar(tmp_path / "b.nc")


def test_clear_sky_needs_no_decision(tmp_path):
    radar = Radar(fill=0)
    assert_holds(open_radar(radar.write_netcdf(tmp_path / "a.nc", Freq=35)), radar)


@pytest.mark.parametrize(
    "style",
    [{"empty": 0.0}, {"noise": "NoisePower"}, {"form": "NETCDF3_CLASSIC"}, {"SWVersion": 559}],
    ids=str,
)
def test_spellings_of_rpg_netcdf(tmp_path, monkeypatch, style):
    monkeypatch.setattr(netcdf_records, "PIECE_BYTES", 12_000)
    radar = Radar(times=(8, 0.5, 4, 12, 2))
    radar.write_netcdf(tmp_path / "a.LV0.NC", Frequency=35e9, **style)
    assert_same_as_binary(tmp_path / "a.LV0.NC", radar.write(tmp_path / "a.LV0"))


@pytest.mark.parametrize("first", ["vv", "combined"])
def test_rpg_netcdf_that_still_holds_noise(tmp_path, first):
    radar = Radar(compression=0, fill=0.1)
    floor = 1e-6 * (np.arange(64) < radar.n_bins[:, None])
    radar.hh, radar.vv = radar.hh + floor, radar.vv + floor
    assert_same_as_binary(
        radar.write_netcdf(tmp_path / "a.nc", first, Freq=35), radar.write(tmp_path / "a.LV0")
    )


def test_a_frequency_that_the_file_lacks_is_asked_for(tmp_path):
    ka, w = Radar(), Radar(seed=1)
    paths = [ka.write_netcdf(tmp_path / "x_Ka.nc"), w.write_netcdf(tmp_path / "x_W.nc")]
    with pytest.raises(IceFuzzError, match=r"x_Ka\.nc does not state.*frequency="):
        open_radar(paths)
    assert_holds(open_radar(paths[1], frequency=94).sel(band="W"), w)
    ds = open_radar(paths, frequency={"*_Ka*": 35.0, "*_W*": 94.0})
    assert_holds(ds.sel(band="Ka"), ka)
    assert_holds(ds.sel(band="W"), w)


def test_lazy_and_safe_under_threads(tmp_path):
    radar = Radar(times=range(40))
    with no_compute():
        ds = open_radar(radar.write_netcdf(tmp_path / "a.nc", Freq=35), chunks=1)
    assert_holds(ds.compute(scheduler="threads", num_workers=8), radar)
    ds.to_netcdf(tmp_path / "out.nc")
    assert_holds(xr.load_dataset(tmp_path / "out.nc"), radar)
    assert_holds(xr.open_dataset(tmp_path / "a.nc", engine="icefuzz"), radar)


def test_stated_units_are_used_and_rows_without_a_time_left_out(tmp_path):
    radar = Radar()
    with netCDF4.Dataset(radar.write_netcdf(tmp_path / "a.nc", Freq=35), "a") as nc:
        nc["LWP"][:], nc["LWP"].Units = radar.lwp / 1000, "kg/m^2"
        nc["Time"][4] = np.ma.masked
    with pytest.warns(IceFuzzWarning, match="1 record.* without a valid time"):
        ds = open_radar(tmp_path / "a.nc")
    assert_holds(ds, radar, slice(4))
    np.testing.assert_allclose(ds.lwp, radar.lwp[:4] * np.sqrt(0.5), 1e-6)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda nc: nc.renameVariable("C2ImVHSpec", "other"), "lacks the variable 'C2ImVHSpec'"),
        (lambda nc: nc["C1Range"].setncattr("Units", "K"), "'C1Range' has units 'K'"),
        (lambda nc: nc["Time"].setncattr("Units", "seconds since 1970-01-01"), "since 2001"),
        (lambda nc: nc.setncattr("DualPol", 1), "LDR mode"),
    ],
)
def test_faults_are_named(tmp_path, edit, cause):
    with netCDF4.Dataset(Radar().write_netcdf(tmp_path / "a.nc", Freq=35), "a") as nc:
        edit(nc)
    with pytest.raises(IceFuzzError, match=f"a.nc.*{cause}"):
        open_radar(tmp_path / "a.nc")


def test_single_polarisation_is_refused(tmp_path):
    with pytest.raises(IceFuzzError, match="single polarisation"):
        open_radar(Radar(mode=0).write_netcdf(tmp_path / "a.nc", Freq=35))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("value", [np.inf, np.nan, -999, 999, 9.97e36, 0])
def test_a_nyquist_velocity_that_gives_no_velocity_step_is_named(tmp_path, form, value):
    with np.errstate(invalid="ignore"):
        path = Radar(nyquist=(10, value, 4)).write_as(form, tmp_path)
    with pytest.raises(IceFuzzError, match=r"Nyquist velocities are.*no 'velocity_step'"):
        open_radar(path)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("missing", [8, 5000])
def test_netcdf_cut_short(tmp_path, form, missing):
    path = Radar().write_netcdf(tmp_path / "a.nc", form=form, Freq=35)
    ds = open_radar(path)
    os.truncate(path, path.stat().st_size - missing)
    with pytest.raises(IceFuzzError, match="since it was opened"):
        ds.compute()
    with pytest.raises(IceFuzzError, match=r"a\.nc is damaged"):
        open_radar(path)
