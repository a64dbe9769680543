import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

from icefuzz_xr import fuzzy, particles
from icefuzz_xr.cli import main
from icefuzz_xr.fuzzy.memberships.membership_grids import fingerprint, resolve
from tests.particles.lu_files import write_database

from .. import reference


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return CliRunner().invoke(main, ["compile", *line.split()], catch_exceptions=False)


def compiled(line):
    result = run(f"{line} -o out.zarr")
    assert result.exit_code == 0, result.output
    return fuzzy.open_memberships("out.zarr")


def test_a_printed_preset_compiles_to_what_its_name_gives(tmp_path):
    (tmp_path / "mine.toml").write_text(run("--print-preset setup3").output)
    assert fingerprint(compiled("--preset mine.toml")) == fingerprint(resolve("setup3"))


def test_a_saved_table():
    table = particles.builtin().isel(particle=slice(None, None, 7))
    table.to_netcdf("table.nc")
    expected = fuzzy.compile_memberships(particles.variables(table, elevation=[40], averaging="covariance"))
    assert fingerprint(compiled("--table table.nc --elevation 40 --averaging covariance")) == fingerprint(
        expected
    )


@pytest.mark.filterwarnings("ignore::icefuzz_xr.IceFuzzWarning")
def test_lu2016(tmp_path):
    write_database(tmp_path / "lu")
    grids = compiled("--lu2016 lu --method dda --phase-sign -1 --elevation 45 --preset setup3")
    table = particles.open_lu2016("lu", method="DDA", phase_sign=-1)
    assert grids.particle_table == table.attrs["table"] != particles.builtin().attrs["table"]
    assert fingerprint(grids) == fingerprint(
        fuzzy.compile_memberships(particles.variables(table, elevation=[45]))
    )


def test_the_default_is_the_shipped_fit():
    assert fingerprint(compiled("")) == fingerprint(resolve("robust"))


@pytest.mark.filterwarnings("ignore::icefuzz_xr.IceFuzzWarning")
def test_lu2016_is_fitted_with_a_progress_bar(tmp_path):
    write_database(tmp_path / "lu")
    (tmp_path / "quick.toml").write_text('extends = "robust"\n[fit]\nskies = 4\nsteps = 5')
    result = run("--lu2016 lu --preset quick.toml -o out.zarr")
    assert "Simulating: 100%" in result.output and "Fitting: 100%" in result.output
    grids = fuzzy.open_memberships("out.zarr")
    assert (grids.particle_table, grids.sizes["elevation"]) == ("lu2016-GMM", 9)


def test_samples_as_a_spreadsheet_saves_them(labelled, grids, spectra):
    names = [name for term in reference.TERMS["setup3"] for name in term]
    frame = pd.DataFrame({name: reference.column(labelled, name) for name in names})
    frame["PHI_BS_W (rad)"] = np.radians(frame.pop("phi_bs_W"))
    frame["Particle type"] = [name.replace("_", " ").title() for name in labelled.particle_type.values]
    frame.to_csv("mine.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    own = compiled("--samples mine.csv --elevation 45")
    assert (own.particle_table, own.elevation) == ("samples of mine.csv", 45)
    xr.testing.assert_allclose(fuzzy.classify(spectra, own), fuzzy.classify(spectra, grids), atol=1e-4)


def test_samples_in_netcdf(labelled, grids):
    labelled.to_netcdf("mine.nc")
    assert fingerprint(compiled("--samples mine.nc")) == fingerprint(grids)


def test_only_memberships_are_overwritten_and_only_on_request(tmp_path):
    compiled("--elevation 45")
    assert "--overwrite" in run("-o out.zarr").output
    assert compiled("--preset setup1 --elevation 45 --overwrite").preset == "setup1"
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "precious").touch()
    assert run("-o data --overwrite").exit_code == 1
    assert (tmp_path / "data" / "precious").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--preset setup9", "neither a preset"),
        ("--table a --samples b", "only one"),
        ("--method DDA", "need --lu2016"),
        ("--samples absent.csv", "does not exist"),
        ("--samples unlabelled.csv", "no 'particle_type'"),
        ("--samples junk.nc", "cannot be read"),
        ("--elevation 5 --preset setup3", "elevation"),
        ("--elevation 95", "elevation"),
        ("--preset robust --averaging amplitude", "covariance"),
    ],
)
def test_errors_are_short(tmp_path, line, message):
    (tmp_path / "unlabelled.csv").write_text("zdr_W,sldr_W\n1,-20\n")
    (tmp_path / "junk.nc").write_text("junk")
    result = run(line)
    assert result.exit_code and message in result.output
    assert not (tmp_path / "memberships.zarr").exists()
