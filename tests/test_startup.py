"""What importing costs, and the compile cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import icefuzz_xr

pytestmark = pytest.mark.slow

USE_KERNELS = """
import xarray as xr, icefuzz_xr as ix
hh = xr.DataArray([[[0.0, 4.0, 0.0, 0.0]]], dims=("time", "range", "doppler"))
coords = {"time": xr.date_range("2021-01-26", periods=1), "range": [3e3], "doppler": [-2.0, -1.0, 0.0, 1.0]}
ds = ix.from_spectra({"Ka": xr.Dataset({"spectrum_hh": hh, "spectrum_vv": hh / 2}, coords)}, elevation=45)
print(ix.__file__, round(float(ds.spectral.polarimetric().zdr.max()), 2))
"""


def start(code, **options):
    return subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )


def output(process):
    text, _ = process.communicate(timeout=300)
    assert process.returncode == 0, text
    return text.split()


def test_import_loads_nothing_heavy():
    loaded = output(start("import sys, icefuzz_xr; print(*sys.modules)"))
    assert "xarray" in loaded
    heavy = {"numba", "dask", "distributed", "zarr", "scipy", "netCDF4", "itur", "matplotlib"}
    assert not heavy & set(loaded)


def test_processes_that_compile_at_once_leave_a_sound_cache(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    firsts = [output(process) for process in [start(USE_KERNELS, env=env) for _ in range(2)]]
    assert [words[-1] for words in firsts] == ["3.01"] * 2
    assert max(words.count("compiling") for words in firsts) == 1
    cached = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
    assert len(cached) > 5
    assert output(start(USE_KERNELS, env=env))[1:] == ["3.01"]
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")} == cached


def test_an_install_where_no_cache_can_be_written(tmp_path):
    package = tmp_path / "icefuzz_xr"
    shutil.copytree(Path(icefuzz_xr.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # Files in place of the cache folders stop root too, which permissions would not.
    for folder in [tmp_path, *(init.parent for init in package.rglob("__init__.py"))]:
        (folder / "__pycache__").touch()
    blocked = str(tmp_path / "__pycache__" / "cache")
    env = os.environ | {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": blocked}
    assert output(start(USE_KERNELS, env=env, cwd=tmp_path))[-2:] == [str(package / "__init__.py"), "3.01"]
    assert not list(tmp_path.rglob("*.nbi"))
