"""Where a file records a folded echo, which way its LWP and phase go, and what simulated files say of it."""

import lzma
from pathlib import Path

import numpy as np
import pytest
import rpgpy

from icefuzz_xr import IceFuzzWarning, from_spectra, simulate
from icefuzz_xr.io import open_radar

from ..writer import FORMS, Radar, w_band

pytestmark = pytest.mark.filterwarnings("error::icefuzz_xr.IceFuzzWarning")

#: By release 0.1.0: ``write_lv0(spectra(radar=TINY, n_profiles=2, lwp=70), folder, customer="Site")[0]``.
RELEASED = Path(__file__).with_name("simulated_by_0.1.0.LV0.xz")


def both_forms(path):
    rpgpy.rpg2nc(path, path.with_suffix(".nc"))
    return open_radar(path), open_radar(path.with_suffix(".nc"))


@pytest.mark.parametrize("form", FORMS)
def test_a_radars_folded_echo_is_a_gate_away(tmp_path, form):
    assert open_radar(Radar().write_as(form, tmp_path)).attrs["gate_shift_Ka"] == -1


def test_but_not_with_anti_aliasing_in_moments_or_from_other_radars(tmp_path):
    ds = open_radar([Radar().write(tmp_path / "ka.LV0"), w_band(anti_alias=1).write(tmp_path / "w.LV0")])
    assert (ds.attrs["gate_shift_Ka"], ds.attrs["gate_shift_W"]) == (-1, 0)
    assert open_radar(Radar(code=889348).write(tmp_path / "a.LV1")).attrs["gate_shift_Ka"] == 0
    plain = ds[["spectrum_hh"]].sel(band="Ka").reset_coords(drop=True).drop_attrs()
    plain = plain.assign_coords(doppler=np.linspace(-4, 4, 64))
    assert from_spectra({"Ka": plain}, elevation=45).attrs["gate_shift_Ka"] == 0


def test_files_with_and_without_anti_aliasing_are_not_mixed_in_silence(tmp_path):
    Radar().write(tmp_path / "a.LV0")
    Radar(times=(60, 64), anti_alias=1).write(tmp_path / "b.LV0")
    with pytest.warns(IceFuzzWarning, match="gate_shift=-1 is taken for all.*wrong for 2 profile"):
        open_radar(tmp_path)


def test_files_of_the_released_simulator_have_no_shift_and_a_vertical_lwp(tmp_path):
    (tmp_path / "a.LV0").write_bytes(lzma.decompress(RELEASED.read_bytes()))
    for ds in both_forms(tmp_path / "a.LV0"):
        assert (ds.attrs["gate_shift_Ka"], ds.lwp.values.tolist()) == (0, [70, 70])
        assert float(ds.spectrum_hh.sum()) == pytest.approx(17.08336)


@pytest.mark.parametrize("shifts", [(-1, 0), (1, -1)])
def test_simulated_files_state_their_shift_and_position(tmp_path, shifts):
    attrs = {"gate_shift_Ka": shifts[0], "gate_shift_W": shifts[1], "latitude": -45.5, "longitude": 170.25}
    spectra = simulate.spectra(radar=simulate.TINY, n_profiles=2, lwp=70).assign_attrs(attrs)
    for band, path in zip(("Ka", "W"), simulate.write_lv0(spectra, tmp_path, customer="Site"), strict=True):
        for ds in both_forms(path):
            assert all(ds.attrs[key] == attrs[key] for key in (f"gate_shift_{band}", "latitude", "longitude"))
            np.testing.assert_allclose(ds.lwp, 70, 1e-6)


@pytest.mark.parametrize("settings", [{"software": 525}, {"code": 789346}])
def test_the_phase_of_old_software_is_in_doubt_until_its_sign_is_stated(tmp_path, settings):
    path = Radar(**settings).write(tmp_path / "a.LV0")
    with pytest.warns(IceFuzzWarning, match="software before 5.40.*phase_sign"):
        plain = open_radar(path)
    assert open_radar(path, phase_sign={"Ka": 1}).cross_im.equals(plain.cross_im)
    assert open_radar(path, phase_sign=-1).cross_im.equals(-plain.cross_im)
