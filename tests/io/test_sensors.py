"""Pointing, liquid water and position, in each form of file."""

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose

from icefuzz_xr import IceFuzzWarning
from icefuzz_xr.io import open_radar

from .writer import FORMS, Radar, w_band

pytestmark = pytest.mark.filterwarnings("error::icefuzz_xr.IceFuzzWarning")


@pytest.mark.parametrize("form", FORMS)
def test_the_radars_lwp_is_made_vertical(tmp_path, form):
    radar = Radar(elevation=(90, 45, 30, 150, 0))
    radar.lwp = np.array([70, 99, 140, 140, 500])
    assert_allclose(open_radar(radar.write_as(form, tmp_path)).lwp, [70, 70, 70, 70, np.nan], 1e-3)


@pytest.mark.parametrize("form", FORMS)
def test_a_missing_elevation_is_unknown_until_it_is_stated(tmp_path, form):
    radar = Radar(elevation=(90, -999, np.nan, -9999, 9.97e36))
    radar.lwp[:] = 100
    path = radar.write_as(form, tmp_path)
    with pytest.warns(IceFuzzWarning, match="4 profile.*no elevation.*elevation=45"):
        ds = open_radar(path)
    assert all(ds[name][1:].isnull().all() for name in ("elevation", "height", "lwp"))
    ds = open_radar(path, elevation=30)
    assert_allclose(ds.elevation, [90, 30, 30, 30, 30])
    assert_allclose(ds.height[:, 0], [120, 60, 60, 60, 60], 1e-6)
    assert_allclose(ds.lwp, [100, 50, 50, 50, 50], 1e-6)


def test_netcdf_without_the_variable_for_elevation(tmp_path):
    with netCDF4.Dataset(path := Radar().write_as("RPG netCDF", tmp_path), "a") as nc:
        nc.renameVariable("Elv", "other")
    with pytest.warns(IceFuzzWarning, match="5 profile.*no elevation"):
        open_radar(path)
    assert (open_radar(path, elevation=45).elevation == 45).all()


def test_an_elevation_without_effect_is_not_ignored_in_silence(tmp_path):
    with pytest.warns(IceFuzzWarning, match="elevation=30 has no effect.*45.0°"):
        assert (open_radar(Radar().write(tmp_path / "a.LV0"), elevation=30).elevation == 45).all()


#: Ka's elevation and azimuth, W's, and whether they see the same volume.
BEAMS = [
    (45, 240, 45.2, 240, True),
    (45, 240, 90, 240, False),
    (45, 240, 45, 280, False),
    (45, 359.8, 45, 0.1, True),
    (45, -10, 45, 350, True),
    (90, 10, 90, 200, True),
    (89.5, 10, 90.3, 130, True),
    (45, 240, 135, 60, True),
    (45, 240, 135, 240, False),
    (45, 240, 45, -999, True),
    (45, 240, -999, 280, False),
]


def test_only_beams_that_point_the_same_way_are_paired(tmp_path):
    *angles, expected = zip(*BEAMS, strict=True)
    Radar(times=range(11), elevation=angles[0], azimuth=angles[1]).write(tmp_path / "ka.LV0")
    w_band(times=range(11), elevation=angles[2], azimuth=angles[3]).write(tmp_path / "w.LV0")
    with pytest.warns(IceFuzzWarning, match="4 W profile.*elevation or azimuth"):
        ds = open_radar(tmp_path)
    assert tuple(ds.spectrum_hh.sel(band="W").notnull().any(["range", "doppler"]).values) == expected


@pytest.mark.parametrize("form", FORMS)
def test_position(tmp_path, form):
    attrs = open_radar(Radar().write_as(form, tmp_path)).attrs
    assert (attrs["latitude"], attrs["longitude"]) == (51.97, 4.93)
