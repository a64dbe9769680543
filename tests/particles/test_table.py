"""The shipped table, the command that builds it, and opening tables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

from icefuzz_xr.errors import FormatError, InputError
from icefuzz_xr.particles import build, builtin, open_table, variables
from icefuzz_xr.particles.families import RECIPE
from icefuzz_xr.particles.table import BUILTIN_PATH
from tests import shared
from tests.particles.report import share_within_span

SIZES = {
    "aggregate": (0.4, 20),
    "branched_planar": (0.5, 5.63),
    "column": (0.18, 4.31),
    "plate": (0.1, 2.52),
    "graupel": (0.2, 2.5),
}


def of_type(ds, name):
    return ds.isel(particle=ds.particle_type == name)


def run(folder, *more):
    arguments = ["-o", folder / "table.nc", "--parts", folder / "parts", "--per-type", "1", *more]
    return CliRunner().invoke(build.command, [str(argument) for argument in arguments])


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("build")
    assert run(folder).exit_code == 0
    return folder


def test_the_shipped_table_is_small_complete_and_says_what_it_is():
    table = builtin()
    assert BUILTIN_PATH.stat().st_size < 3e6
    assert (table.attrs["table"], table.attrs["recipe"]) == ("builtin", RECIPE)
    assert "not the database of Lu" in table.attrs["source"]
    assert f"--seed {build.SEED} --per-type {build.PER_TYPE}" in table.attrs["command"]
    assert all(np.isfinite(variable).all() for variable in table.values())
    for name, (smallest, largest) in SIZES.items():
        sizes = of_type(table, name)["size"]
        assert len(sizes) >= 120
        assert sizes.min() < smallest * 1.001
        assert sizes.max() > largest * 0.999


def test_callers_cannot_change_each_others_table():
    builtin().sigma_hh.values[:] = 0
    assert builtin().sigma_hh.all()


@pytest.mark.slow
def test_the_command_gives_the_shipped_particles(built):
    table, shipped = open_table(built / "table.nc"), builtin()
    first = shipped.isel(particle=np.sort(np.unique(shipped.particle_type, return_index=True)[1]))
    assert table.attrs["table"] != "builtin"
    np.testing.assert_allclose(table.mass, first.mass)
    for name in ("amplitude_hh_re", "amplitude_vv_re", "sigma_hh", "sigma_vv", "sigma_cross_re"):
        np.testing.assert_allclose(table[name], first[name], rtol=1e-3)


@pytest.mark.slow
def test_a_build_resumes_with_what_is_missing_or_cut_short(built, monkeypatch):
    before, solved, solve = open_table(built / "table.nc"), [], build.solve
    build.Job("plate", 0, build.SEED, built / "parts").path.unlink()
    build.Job("column", 0, build.SEED, built / "parts").path.write_text('{"particle_type": "col')
    monkeypatch.setattr(build, "solve", lambda job: (solved.append(job.particle_type), solve(job)))
    assert run(built).exit_code == 0
    assert solved == ["column", "plate"]
    xr.testing.assert_allclose(open_table(built / "table.nc"), before)
    assert not build.is_solved(build.Job("plate", 0, build.SEED + 1, built / "parts"))


@pytest.mark.slow
def test_worker_processes_give_the_same_table(built):
    before = open_table(built / "table.nc")
    build.Job("plate", 0, build.SEED, built / "parts").path.unlink()
    assert run(built, "--workers", "2").exit_code == 0
    xr.testing.assert_allclose(open_table(built / "table.nc"), before)


def test_a_build_that_cannot_write_says_so(tmp_path):
    (tmp_path / "file").touch()
    result = run(tmp_path / "file")
    assert result.exit_code == 1
    assert "can be written" in result.output


def test_small_particles_follow_rayleigh():
    table = builtin()
    small = table.isel(particle=table.maximum_dimension < 0.5).sel(band="Ka")
    k, factor = 2 * np.pi * 35 / 299.792458, (1.7831**2 - 1) / (1.7831**2 + 2)
    over_sphere = small.amplitude_hh_re / (k**2 * 3 * small.mass / 0.917 / (4 * np.pi) * factor)
    # No shape exceeds a slab, whose ratio is (ε + 2) / 3.
    assert 0.85 < over_sphere.min() < over_sphere.max() < 1.727
    out = variables(table.sel(particle=small.particle.values))
    assert abs(out.phi_bs.sel(band="Ka")).max() < 1
    assert 0 < out.dsr_hh.min() < out.dsr_hh.max() < 1


def test_habits_have_their_known_signatures():
    out = variables(builtin(), averaging="covariance").sel(band="Ka")
    # A thin slab at 45° has S_vv / S_hh = (1 + 1/ε) / 2, which is 3.65 dB.
    assert 1.5 < of_type(out, "plate").zdr.min() < of_type(out, "plate").zdr.max() < 3.65
    assert of_type(out, "plate").rho_hv.min() > 0.9999
    assert 0.9 < of_type(out, "column").rho_hv.min() < of_type(out, "column").rho_hv.median() < 0.99
    assert of_type(out, "graupel").zdr.min() < -1


def test_the_table_spans_independently_modelled_particles():
    assert share_within_span(pd.read_csv(shared("reference/particles.csv"))).min(axis=None) > 0.9


@pytest.mark.filterwarnings("ignore:The data type", "ignore:Consolidated metadata")
@pytest.mark.parametrize("save", ["to_netcdf", "to_zarr"])
def test_a_saved_table_opens_unchanged(save, tmp_path):
    getattr(builtin(), save)(tmp_path / "table")
    xr.testing.assert_identical(open_table(tmp_path / "table"), builtin())


def test_other_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        open_table(tmp_path / "absent.nc")
    (tmp_path / "text.nc").write_text("hello")
    (tmp_path / "cut.nc").write_bytes(BUILTIN_PATH.read_bytes()[:5000])
    (tmp_path / "folder").mkdir()
    builtin().assign_attrs(format_version=3).to_netcdf(tmp_path / "newer.nc")
    variables(builtin()).to_netcdf(tmp_path / "variables.nc")
    unreadable = dict.fromkeys(("text.nc", "cut.nc", "folder"), "cannot be read")
    for name, cause in {
        **unreadable,
        "newer.nc": "has format version 3",
        "variables.nc": "is not a particle",
    }.items():
        with pytest.raises(FormatError, match=f"{name} {cause}"):
            open_table(tmp_path / name)
