"""The flags, the figure and the command."""

import shlex

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import icefuzz_xr as ix
from icefuzz_xr.cli import classify, main

from .scenes import cloud, with_cross_noise, with_sign


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    ds = cloud(kdp=3, gate_shift=1, dsr_offset=2.5, zdr_offset=-1.5, phase_offset={"Ka": 0, "W": 20})
    ds = with_sign(with_cross_noise(ds, 0.2), 1, -1).assign_attrs(gate_shift_Ka=-1, gate_shift_W=-1)
    folder = tmp_path_factory.mktemp("faulty")
    ix.simulate.write_lv0(ds, folder)
    return folder


def run(*arguments):
    return CliRunner().invoke(main, ["check", *map(str, arguments)], catch_exceptions=False)


def test_the_advised_flags_exist_undo_the_faults_and_give_a_clean_verdict(faulty, tmp_path):
    first = run(faulty, "-o", tmp_path / "first.png")
    assert first.exit_code == 0 and (tmp_path / "first.png").read_bytes().startswith(b"\x89PNG")
    flags = shlex.split(first.stdout.splitlines()[-1].removeprefix("Pass to icefuzz classify: "))

    taken = classify.command.make_context("classify", [str(faulty), "-o", "unused", *flags]).params
    assert (taken["gate_shift"], taken["phase_sign"]) == (1, {"W": -1})
    assert taken["dsr_offset"] == pytest.approx(2.5, abs=0.5) and 8 <= taken["snr_min"] <= 14
    assert taken["zdr_offset"] == pytest.approx({"Ka": -1.5, "W": -1.5}, abs=0.4)
    assert taken["phase_offset"] == pytest.approx({"W": 20}, abs=2)

    last = run(faulty, "-o", tmp_path / "second.png", *flags).stdout.splitlines()[-1]
    assert last == f"Nothing to change. Flags: {' '.join(flags)}"


def test_the_advice_counts_from_the_files_however_they_were_opened(faulty):
    advice = ix.check.options(ix.check_radar(faulty))
    wrong = ix.open_radar(faulty, phase_sign={"Ka": -1})
    found = ix.check_radar(wrong, dsr_offset=-1)
    np.testing.assert_array_equal(found.phase_sign, -1)
    assert ix.check.options(found) == advice | {"phase_sign": {"Ka": 1, "W": -1}}
    assert ix.check_radar(wrong, **ix.check.options(found)).clean == "yes"


def test_the_environment_takes_the_gases_out_of_the_offset():
    ds = cloud()
    air = ds[["temperature", "absolute_humidity"]].reset_coords(drop=True)
    bare = ds.drop_vars(["temperature", "absolute_humidity"])
    without, within = ix.check_radar(bare), ix.check_radar(bare, environment=air)
    assert "gases" in without.verdict and "gases" not in within.verdict
    assert (
        abs(within.dsr_offset - ix.check_radar(ds).dsr_offset)
        < 0.05
        < 0.5
        < without.dsr_offset - within.dsr_offset
    )


@pytest.mark.filterwarnings("error::icefuzz_xr.IceFuzzWarning")
def test_the_sign_of_old_software_is_stated_also_where_it_is_right(tmp_path):
    files = ix.simulate.write_lv0(cloud(kdp=3), tmp_path, software_version=5.2)
    found = ix.check_radar(files)
    assert found.flags == "--phase-sign Ka=1 --phase-sign W=1"
    ix.open_radar(files, **ix.check.options(found))


def test_an_unknown_elevation_is_said():
    ds = cloud(n_profiles=3)
    found = ix.check_radar(ds.assign_coords(elevation=ds.elevation * np.nan))
    assert "--elevation" in found.verdict and found.clean == "no"
    assert found.unfit_share_reason == "the elevation is unknown"


def test_a_saved_result_gives_the_same_advice_and_figure(faulty, tmp_path):
    found = ix.check_radar(faulty)
    found.to_netcdf(tmp_path / "check.nc")
    back = xr.load_dataset(tmp_path / "check.nc")
    assert ix.check.options(back) == ix.check.options(found)
    figure = ix.check.plot(back)
    assert [ax.get_title("left") for ax in figure.axes[:2]] == ["Gate shift: 1", "Phase sign: Ka +1, W -1"]
    np.testing.assert_array_equal(figure.axes[1].lines[1].get_ydata(), found.phase_built_up.sel(band="W"))
    plt.close(figure)


def test_clear_sky_is_no_clean_bill():
    found = ix.check_radar(cloud([], n_profiles=3))
    assert (found.clean, found.flags) == ("unknown", "") and found.dsr_offset.isnull()
    assert "holds a cloud" in found.verdict
    figure = ix.check.plot(found)
    assert all("cloud" in ax.texts[0].get_text() for ax in figure.axes)
    plt.close(figure)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n_profiles": 0}, "at least 1"),
        ({"dsr_ofset": 1}, "dsr_offset"),
        ({"v_spectrum": "combined"}, "open_radar"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(ix.InputError, match=words):
        ix.check_radar(cloud(n_profiles=1), **options)


def test_bad_input(tmp_path):
    with pytest.raises(ix.InputError, match="takes spectra"):
        ix.check_radar(cloud(n_profiles=1).spectral.polarimetric())
    assert "does not exist" in run(tmp_path / "missing").output
    assert run(tmp_path, "-o", tmp_path / "check.nc").exit_code == 2
