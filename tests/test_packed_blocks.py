"""The chain takes packed blocks where it may, and gives the same results where it may not."""

import gc
import pickle
import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr
from dask.sizeof import sizeof

import icefuzz_xr as ix
from icefuzz_xr import packed_blocks
from icefuzz_xr.metadata import SPECTRA
from icefuzz_xr.packed import Packed


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    simulated = ix.simulate.spectra(radar=ix.simulate.TINY, n_profiles=5)
    return ix.simulate.write_lv0(simulated, tmp_path_factory.mktemp("radar"))


def traced(ds, names=SPECTRA, kind="read-radar"):
    return packed_blocks.trace({name: ds[name].variable for name in names if name in ds}, kind)


def assigned(ds):
    ds["spectrum_vv"].data[0, 1] = 1.0
    return ds


def in_place(ds):
    ds["spectrum_hh"] *= 2
    return ds


KEPT = {
    "as read": lambda ds: ds,
    "H alone": lambda ds: ds.drop_vars(SPECTRA[1:]),
    "other noise": lambda ds: ds.assign(noise_h=(10 * ds.noise_h).chunk(time=3)),
    "attributes": lambda ds: ds.copy().assign_attrs(site="here"),
}
ALTERED = {
    "scaled": lambda ds: ds.assign(spectrum_vv=ds.spectrum_vv / 2),
    "assigned to": assigned,
    "in place": in_place,
    "swapped": lambda ds: ds.rename(spectrum_hh="spectrum_vv", spectrum_vv="spectrum_hh"),
    "reversed": lambda ds: ds.isel(time=slice(None, None, -1)),
    "one band": lambda ds: ds.sel(band=["W"]),
    "rechunked": lambda ds: ds.chunk(time=3),
    "persisted": lambda ds: ds.persist(),
    "pickled": lambda ds: pickle.loads(pickle.dumps(ds)),
}


@pytest.mark.parametrize("change", [*KEPT, *ALTERED])
def test_only_unaltered_spectra_are_traced_and_the_results_are_the_same(files, change):
    ds = (KEPT | ALTERED)[change](ix.open_radar(files, chunks=2))
    assert (traced(ds) is not None) == (change in KEPT)
    xr.testing.assert_identical(ds.spectral.polarimetric().compute(), ds.compute().spectral.polarimetric())


def test_spectra_of_two_openings_are_not_mixed_up(files):
    ds = ix.open_radar(files)
    assert traced(ds.assign(cross_im=ix.open_radar(files, phase_sign=-1).cross_im)) is None


def test_moments_need_no_dense_array(files, monkeypatch):
    monkeypatch.delattr(Packed, "dense")
    assert ix.open_radar(files, chunks=2).spectral.moments().ze.count() > 20


def test_blocks_tell_dask_their_size(files):
    ds = ix.open_radar(files)
    pol = ds.spectral.polarimetric()
    for blocks, dense in ((traced(ds), ds.spectrum_hh), (traced(pol, ["zdr"], "process-spectra"), pol.snr)):
        (block,) = dask.compute(*blocks.array.to_delayed())
        assert 4 * 4 * int(dense.count()) < sizeof(block) < 5 * len(pickle.dumps(block))


def test_the_trace_goes_with_its_array(files):
    gc.collect()
    before = len(packed_blocks._ORIGINS)
    assert np.isfinite(ix.open_radar(files).spectral.polarimetric().zdr.max())
    gc.collect()
    assert len(packed_blocks._ORIGINS) == before


@pytest.mark.slow
def test_under_query_planning_files_open_and_only_lazy_steps_are_refused(files):
    code = (
        "import dask, sys; dask.config.set({'array.query-planning': True})\n"
        "import icefuzz_xr as ix; ds = ix.open_radar(sys.argv[1:], chunks=2)\n"
        "print(float(ds.isel(time=slice(1, 4)).load().spectral.polarimetric().dsr_hh.sum()))\n"
        "ds.spectral.polarimetric()"
    )
    run = subprocess.run([sys.executable, "-c", code, *files], capture_output=True, text=True, check=False)
    assert "InputError: dask's setting 'array.query-planning' is on" in run.stderr
    expected = ix.open_radar(files).isel(time=slice(1, 4)).load().spectral.polarimetric().dsr_hh.sum()
    assert float(run.stdout) == expected != 0


def test_shared_objects_that_print_alike_are_not_mixed_up():
    grids = [{"nodes": np.eye(1, 5000, k)} for k in (2000, 2001)]
    assert repr(grids[0]) == repr(grids[1])
    lazy = [packed_blocks.chunked(xr.Variable((), np.array(grid, object)), {}) for grid in grids]
    assert [found.item()["nodes"].argmax() for found in dask.compute(*lazy)] == [2000, 2001]
