"""Simulated scenes through LV0 files, the readers and the classifier, against their truth."""

import numpy as np
import pytest
import xarray as xr

from icefuzz_xr import Status, environment, evaluate, fuzzy, io, simulate, spectral
from icefuzz_xr.errors import IceFuzzWarning, InputError
from icefuzz_xr.simulate import TINY, Scene
from tests import shared


def test_the_reader_gives_back_what_was_simulated(tmp_path):
    ds = simulate.spectra(radar=TINY, n_profiles=3).compute()
    back = io.open_radar(simulate.write_lv0(ds, tmp_path)).compute()
    for name in ("chirp_program", "simulated", "noise_removed"):
        assert back.attrs[name] == ds.attrs[name]
    has_echo = ds.spectrum_hh.notnull().any("doppler").variable
    for name, variable in ds.variables.items():
        found = back[name].variable
        if name in ("noise_h", "noise_v"):  # A file keeps the noise of the gates that it stores.
            found, variable = found.where(has_echo), variable.where(has_echo)
        xr.testing.assert_allclose(found, variable, rtol=1e-5, atol=0)


def test_the_truth_lies_on_the_bins_of_a_selected_result(tmp_path):
    scene = Scene(radar=TINY, n_profiles=4, noise="none", wind=25)
    files = simulate.write_lv0(simulate.spectra(scene), tmp_path)
    out = spectral.polarimetric(io.open_radar(files)).isel(time=[1, 3], range=slice(8, 20)).compute()
    true = simulate.truth(scene, like=out).compute()
    out = out.where(out.status & Status.INCOMPLETE_ECHO == 0)  # These were recorded beyond their chirp.
    assert out.zdr.count() > 100
    for name in ("zdr", "snr"):
        error = (out[name] - true[name]).sel(band="Ka")
        assert error.count() == out[name].sel(band="Ka").count() and abs(error).max() < 0.01
    with pytest.raises(InputError, match="time that the scene lacks"):
        simulate.truth(scene, like=out, start="2022-01-01")


def test_a_real_radiometer_drives_an_hour_through_files_to_classes(tmp_path):
    hatpro = environment.open_environment(sorted(shared("data/hatpro").glob("200716.*")))
    scene = Scene(environment=hatpro, start="2020-07-16T06:00", n_profiles=12, time_step=300)
    radar = io.open_radar(simulate.write_lv0(simulate.spectra(scene), tmp_path))
    measured = spectral.polarimetric(environment.with_environment(radar, hatpro)).compute()
    out = fuzzy.classify(measured, "smooth", exclude="lwp")
    true = simulate.truth(scene, like=out).compute()

    # Straight from the radiometer, by none of the code that puts it on the gates.
    expected = hatpro.temperature.dropna("time").sel(time=out.time[6], method="nearest")
    gate = out.isel(time=6, range=200)
    assert gate.temperature == pytest.approx(np.interp(gate.height, expected.height, expected), abs=1)
    cloudy = out.temperature.values[(true.habit > 0).any("doppler")]
    assert 235 < cloudy.min() < cloudy.max() < 273.15

    strong = (measured.snr > 15).all("band").variable
    assert abs(np.nanmedian((measured.dsr_hh.variable - true.dsr_hh.variable).where(strong))) < 0.2
    result = evaluate.score(out, true.habit.where(strong, 0))
    assert (result.confusion.sum("habit_class") > 100).all()
    assert result.balanced_accuracy > 0.6


def test_an_environment_of_another_day_is_refused():
    profile = xr.Dataset(
        {"temperature": (("time", "height"), [[280.0, 220.0]] * 2, {"units": "K"})},
        {"time": np.array(["2020-01-01T00:00", "2020-01-01T00:05"], "M8[ns]"), "height": [0.0, 9000.0]},
    )
    assert simulate.spectra(radar=TINY, environment=profile, attenuation=False).time[0] == profile.time[0]
    with pytest.raises(InputError, match="absolute_humidity"):
        simulate.spectra(radar=TINY, environment=profile)
    with pytest.raises(InputError, match="2021-03-01"), pytest.warns(IceFuzzWarning):
        simulate.spectra(radar=TINY, environment=profile, start="2021-03-01")
