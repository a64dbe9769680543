"""CF conventions, and round trips through netCDF and zarr at every stage."""

import numpy as np
import pytest
import xarray as xr

import icefuzz_xr as ix

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

STAGES = {
    "spectra": lambda ds: ds,
    "regridded": lambda ds: ds.spectral.regrid(),
    "polarimetric": lambda ds: ds.spectral.polarimetric(),
    "moments": lambda ds: ds.spectral.moments(),
    "classified": lambda ds: ds.spectral.polarimetric().fuzzy.classify(),
    "everything": lambda ds: ds.spectral.polarimetric().fuzzy.classify(
        "smooth", scores=True, p_matrix=True, runner_up=True, confidence=True
    ),
    "summary": lambda ds: ds.spectral.polarimetric().fuzzy.classify().fuzzy.summary(),
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    simulated = ix.simulate.spectra(radar=ix.simulate.TINY, n_profiles=5)
    return ix.simulate.write_lv0(simulated, tmp_path_factory.mktemp("radar"))


@pytest.fixture
def spectra(files):
    return ix.open_radar(files, chunks=2)


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("engine", ["netcdf4", "zarr"])
def test_round_trip(spectra, stage, engine, tmp_path):
    ds = STAGES[stage](spectra)
    (ds.to_zarr if engine == "zarr" else ds.to_netcdf)(tmp_path / "out")
    back = xr.load_dataset(tmp_path / "out", engine=engine)
    xr.testing.assert_equal(back, ds.compute())
    assert back.attrs == ds.attrs
    assert {name: back[name].dtype for name in ds.data_vars} == {
        name: ds[name].dtype for name in ds.data_vars
    }


@pytest.mark.parametrize("engine", ["netcdf4", "zarr"])
def test_the_chain_resumes_from_each_saved_stage(spectra, engine, tmp_path):
    def saved(ds, name):
        (ds.to_zarr if engine == "zarr" else ds.to_netcdf)(tmp_path / name)
        return xr.open_dataset(tmp_path / name, engine=engine, chunks={})

    out = saved(saved(saved(spectra, "a").spectral.polarimetric(), "b").fuzzy.classify(), "c")
    xr.testing.assert_equal(out.fuzzy.summary().compute(), STAGES["summary"](spectra).compute())


def test_cf_xarray_reads_the_flags(spectra):
    import cf_xarray  # noqa: F401

    out = STAGES["classified"](spectra).compute()
    assert (out.habit.cf == "aggregate").any()
    np.testing.assert_array_equal(out.habit.cf == "graupel", out.habit == 6)
    np.testing.assert_array_equal(out.status.cf.flags["above_freezing"], out.temperature > 273.15)


# docs/outputs.md explains each of these.
EXPLAINED = ('"dB" are not recognized by UDUNITS', "dimensions are not in the recommended order")
CANNOT_RUN = {"check_coordinate_variables_strict_monotonicity"}


def findings(results):
    failed = [result for result in results if result.value[0] < result.value[1]]
    return [text for result in failed for text in [*result.msgs, *findings(result.children)]]


def assert_compliant(path):
    from compliance_checker.suite import CheckSuite

    CheckSuite.load_all_available_checkers()
    suite = CheckSuite()
    with suite.load_dataset(str(path)) as file:
        results, crashes = suite.run_all(file, ["cf:1.11"])["cf:1.11"]
    assert set(crashes) <= CANNOT_RUN
    assert sum(result.value[1] for result in results) > 100
    assert [text for text in findings(results) if not any(part in text for part in EXPLAINED)] == []


@pytest.mark.parametrize("stage", ["spectra", "polarimetric", "everything", "summary"])
def test_compliance_checker_finds_only_the_explained_exceptions(spectra, stage, tmp_path):
    STAGES[stage](spectra).to_netcdf(tmp_path / "out.nc")
    assert_compliant(tmp_path / "out.nc")


def test_an_archive_complies_too(files, tmp_path):
    ix.process_archive(files, tmp_path / "store", progress=False)
    (child,) = ix.open_archive(tmp_path / "store").children.values()
    child.to_dataset().to_netcdf(tmp_path / "out.nc")
    assert_compliant(tmp_path / "out.nc")
