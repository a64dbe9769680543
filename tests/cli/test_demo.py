import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

import icefuzz_xr as ix
from icefuzz_xr.cli import main


def demo(*arguments):
    return CliRunner().invoke(main, ["demo", *map(str, arguments)], catch_exceptions=False)


def stored(path):
    (child,) = ix.open_archive(path).children.values()
    return child.to_dataset()


@pytest.mark.slow
def test_demo_runs_twice_and_keeps_what_is_not_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "icefuzz_demo"
    first = demo()
    assert first.exit_code == 0
    assert "SIMULATED" in first.output
    assert imread(folder / "habits.png").std() > 0.1

    ds = stored(folder / "habits.zarr")
    assert (ds.attrs["simulated"], ds.attrs["preset"], ds.sizes["time"]) == ("yes", "robust", 100)
    chain = ix.open_radar(folder / "radar").isel(time=[70]).spectral.polarimetric().fuzzy.classify()
    np.testing.assert_array_equal(ds.habit[[70]], chain.habit)
    plates = float((ds.habit == 5).sum() / (ds.habit > 0).sum())
    assert f"{100 * plates:.1f} %" in next(line for line in first.output.splitlines() if "plate" in line)

    mine = [folder / "notes.txt", folder / "radar" / "mine.LV0"]
    for path in mine:
        path.write_text("mine")
    assert demo("-o", "icefuzz_demo").output == first.output
    assert [path.read_text() for path in mine] == ["mine", "mine"]
    assert stored(folder / "habits.zarr").sizes["time"] == 100


@pytest.mark.parametrize("name", ["habits.png", "habits.zarr/zarr.json", "radar/2021/real.lv0"])
def test_demo_refuses_a_folder_with_a_users_data(tmp_path, name):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("mine")
    before = set(tmp_path.rglob("*"))
    result = demo("-o", tmp_path)
    assert result.exit_code == 1
    assert "did not write it" in result.output
    assert set(tmp_path.rglob("*")) == before
