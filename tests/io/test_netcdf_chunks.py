"""Deflated netCDF in every way of storing it, read from its chunks where that can be done."""

import h5py
import netCDF4
import numpy as np
import pytest

from icefuzz_xr import IceFuzzError
from icefuzz_xr.io import open_radar
from icefuzz_xr.io.rpg import netcdf_records

from .checks import assert_holds
from .writer import Radar


@pytest.mark.parametrize("empty", [0.0, -999.0, float("nan"), 9.96921e36])
@pytest.mark.parametrize(
    "storage", [{}, {"chunksizes": (1, 2, 16)}, {"chunksizes": (4, 2, 7), "shuffle": False}], ids=str
)
def test_chunks_are_read_without_the_library(tmp_path, monkeypatch, storage, empty):
    monkeypatch.delattr(netcdf_records, "_by_library")
    radar = Radar(times=(8, 0, 4, 12, 2, 20, 16))
    radar.hh[3:5] = 0
    path = radar.write_netcdf(tmp_path / "a.nc", empty=empty, storage={"zlib": True, **storage}, Freq=35)
    assert_holds(open_radar(path, chunks=3), radar, [1, 4, 2, 0, 3, 6, 5])


@pytest.mark.filterwarnings("ignore:endian-ness")
@pytest.mark.parametrize("storage", [{"fletcher32": True}, {"endian": "big"}], ids=str)
def test_other_storage_is_left_to_the_library(tmp_path, storage):
    radar = Radar()
    assert_holds(
        open_radar(radar.write_netcdf(tmp_path / "a.nc", storage={"zlib": True, **storage}, Freq=35)), radar
    )


@pytest.mark.parametrize("attrs", [{}, {"scale_factor": 0.5}, {"missing_value": np.float32(9999)}])
def test_chunks_never_written_and_scaled_values(tmp_path, attrs):
    radar = Radar()
    with netCDF4.Dataset(radar.write_netcdf(tmp_path / "a.nc", Freq=35), "a") as nc:
        nc.set_auto_mask(False)
        for name in [name for name in nc.variables if name.endswith("Spec")]:
            old = nc[name]
            nc.renameVariable(name, f"old_{name}")
            new = nc.createVariable(name, "f4", old.dimensions, zlib=True, chunksizes=(1, *old.shape[1:]))
            new.setncatts(attrs)
            new[1:] = old[1:]
            if "missing_value" in attrs:
                new[0] = np.ma.masked
    ds = open_radar(tmp_path / "a.nc")
    assert_holds(ds.isel(time=slice(1, None)), radar, slice(1, None))
    assert ds.spectrum_hh[0, 0].isnull().all()


def test_a_damaged_chunk_is_an_error(tmp_path):
    path = Radar().write_netcdf(tmp_path / "a.nc", storage={"zlib": True}, Freq=35)
    with h5py.File(path) as file:
        chunk = file["C2ReVHSpec"].id.get_chunk_info(0)
    with path.open("r+b") as file:
        file.seek(chunk.byte_offset + chunk.size // 2)
        file.write(b"damage")
    with pytest.raises(IceFuzzError, match=r"a\.nc is damaged"):
        open_radar(path).compute()
