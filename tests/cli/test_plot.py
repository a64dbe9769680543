import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import icefuzz_xr as ix
from icefuzz_xr.cli import main
from tests.plot.drawn import text


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plot")
    ix.simulate.write_lv0(ix.simulate.spectra(radar=ix.simulate.TINY, n_profiles=4), folder / "radar")
    later = ix.simulate.spectra(radar=ix.simulate.TINY, n_profiles=4, bands="W", start="2021-01-26T19:00")
    ix.simulate.write_lv0(later, folder / "later")
    ix.process_archive(
        [folder / "radar", folder / "later"], folder / "habits.zarr", memberships="setup3", progress=False
    )
    variables = ix.particles.variables(ix.particles.builtin(), elevation=40)
    ix.compile_memberships(variables, preset="setup3").to_zarr(folder / "grids", consolidated=False)
    ix.process_archive(
        folder / "radar",
        folder / "own.zarr",
        memberships=folder / "grids",
        content="polarimetric",
        elevation_tolerance=6,
        progress=False,
    )
    out = (
        ix.open_radar(folder / "radar")
        .spectral.polarimetric()
        .fuzzy.classify("setup3", keep_inputs=True)
        .compute()
    )
    out.to_netcdf(folder / "classes.nc")
    out.to_zarr(folder / "classes.zarr", consolidated=False)
    (folder / "days").mkdir()
    for day in (0, 1):
        summary = out.fuzzy.summary().assign_coords(time=out.time + np.timedelta64(day, "D"))
        summary.to_netcdf(folder / "days" / f"{day}.nc")
    return folder


@pytest.fixture
def run(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return lambda line: CliRunner().invoke(main, ["plot", *shlex.split(line)], catch_exceptions=False)


@pytest.mark.parametrize(
    ("line", "written"),
    [
        ("habits.zarr", "no data"),
        ("habits.zarr --stop 18:30 -t 18:00:04", "at 18:00:03"),
        ("habits.zarr -k shares -v plate", "Share of bins [%]"),
        ("habits.zarr -k occurrence -v month", "Habits by month"),
        ("habits.zarr -v q_gap -t 19:00", "19:00:00 UTC"),
        ("habits.zarr -v ze --band W --vmin -30", "Reflectivity, W band"),
        ("habits.zarr -v ze -v dwr", "DWR [dB]"),
        ("own.zarr -k explain --range 2900", "Why "),
        ("own.zarr -k memberships -v dsr", "40° elevation"),
        ("classes.nc", "Habit per Doppler bin"),
        ("classes.nc -k explain --range 2900", "Why "),
        ("classes.zarr -v zdr -t 18:00 --title Mine --figsize 3.35,3", "Mine"),
        ("days -k time-height", "2021-01-26 to 2021-01-27"),
        ("'days/1*' -k shares -v plate", "2021-01-27"),
        ("radar -m setup1 -k time-height", "Dominant ice habit, setup1"),
        ("radar -v zdr --band W -t 18:00", "Differential reflectivity, W band"),
        ("radar -v spectrum_vv -t 18:00", "dBZ per bin"),
        ("radar -v confidence -t 18:00", "Confidence"),
        ("radar -k spectrum --range 2900", "2.90 km"),
        ("radar -k explain --range 2900 -m setup1", "ZDR, Ka (weight 1)"),
        ("radar -k memberships -v dsr", "measurements"),
        ("setup3 -v dsr --elevation 31", "setup3, 30° elevation"),
        ("grids -v phi_bs_W", "setup3, 40° elevation"),
        ("grids -k overlap", "True class"),
    ],
)
def test_draws_what_is_asked(run, monkeypatch, line, written):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    result = run(line)
    assert result.exit_code == 0, result.output
    assert written in text(figures[0])


@pytest.mark.parametrize(("name", "magic"), [("new/a.png", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_writes_the_format_of_the_extension(run, folder, name, magic):
    assert run(f"habits.zarr -k time-height -o {name}").exit_code == 0
    assert (folder / name).read_bytes().startswith(magic)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.zarr", "no store"),
        ("habits.zarr -o a.docx", ".png, .pdf or .svg"),
        ("habits.zarr -v zdr -t 18:00", "no 'zdr'"),
        ("habits.zarr --start 2022", "No profile lies"),
        ("habits.zarr -k shares --vmin 3", "--vmin does not apply"),
        ("habits.zarr -k shares -t 18:00", "--time does not apply"),
        ("habits.zarr -m smooth", "for radar files"),
        ("habits.zarr -k overlap", "preset's name"),
        ("classes.nc grids", "holds no classes"),
        ("classes.nc --figsize wide", "not a valid float"),
        ("setup3 -k shares", "memberships or overlap"),
    ],
)
def test_errors_are_short(run, line, message):
    result = run(line)
    assert result.exit_code in (1, 2)
    assert message in result.output.splitlines()[-1]
