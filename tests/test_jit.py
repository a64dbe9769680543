"""Every kernel of the chain also runs as plain Python, to be stepped through."""

import os
import subprocess
import sys

import pytest
import xarray as xr

from icefuzz_xr import simulate

CHAIN = """
import icefuzz_xr as ix

def chain(files):
    ds = ix.open_radar(files)
    pol = ds.spectral.polarimetric(interpolation="average", zdr_offset=0.1, gate_shift=-1)
    summary = pol.fuzzy.classify().fuzzy.summary()
    return pol.assign(dense=ds.compute().spectral.polarimetric().dsr_hh, n_bins=summary.n_bins).compute()
"""


@pytest.mark.slow
def test_the_chain_runs_without_compiling(tmp_path):
    scene = simulate.Scene(radar=simulate.TINY, n_profiles=2)
    parts = simulate.spectra(scene, bands=["Ka"]), simulate.spectra(scene, bands=["W"], noise="raw")
    files = [str(path) for ds in parts for path in simulate.write_lv0(ds, tmp_path)]
    code = f"{CHAIN}\nchain({files}).to_netcdf({str(tmp_path / 'plain.nc')!r})"
    env = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    run = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True, check=False)
    assert (run.returncode, run.stderr) == (0, "")
    assert not list(tmp_path.rglob("*.nbc"))
    exec(CHAIN, defined := {})
    compiled = defined["chain"](files)
    assert compiled.zdr.count() > 200 and compiled.n_bins.sum() > 100
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "plain.nc"), compiled, atol=1e-2)
