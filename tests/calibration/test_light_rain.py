"""Calibration from simulated light rain at the zenith, whose offsets are known."""

import dataclasses
import sys

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from icefuzz_xr import io, simulate, spectral
from icefuzz_xr.calibration.light_rain import calibrate
from icefuzz_xr.cli import main
from icefuzz_xr.errors import FormatError, IceFuzzWarning, InputError
from icefuzz_xr.simulate import TINY, Chirp, Layer, Radar, Scene

GATE = np.arange(24)
ZDR = {"Ka": 0.3 + 0.2 * np.sin(GATE / 4), "W": np.where(GATE < 14, -0.6, -0.2)}
#: W's offset runs through 180°.
PHASE = {"Ka": -4 + 0.3 * GATE, "W": 178 + 0.25 * GATE}

#: Twelve minutes of rain up to 1.5 km and ice up to 7 km, seen through an antenna that decorrelates H and V.
RAIN = Scene(
    [Layer("aggregate", 1400, 4500, reflectivity=10), Layer("plate", 4000, 7000, reflectivity=5)],
    radar=dataclasses.replace(TINY, sldr_floor=-30),
    start="2021-05-19T10:00",
    n_profiles=200,
    elevation=90,
    rain_rate=1.0,
    surface_temperature=283.15,
    zdr_offset=ZDR,
    phase_offset=PHASE,
)
#: The rain alone, briefly.
SHOWER = dataclasses.replace(RAIN, layers=[], radar=TINY, n_profiles=10, zdr_offset=0.5, phase_offset=3.0)


def write(folder, scene, **changes):
    return simulate.write_lv0(simulate.spectra(scene, **changes), folder)


def assert_recovered(found, zdr, phase, least_gates):
    for band in found.band.values:
        one = found.sel(band=band)
        assert one.zdr_offset.count() >= least_gates
        assert abs(one.zdr_offset - zdr[band]).max() < 0.05
        assert abs((one.phase_offset - phase[band] + 180) % 360 - 180).max() < 0.3


@pytest.fixture(scope="module")
def rain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rain")
    write(folder, RAIN)
    return folder


def test_offsets_are_recovered_gate_by_gate(rain):
    found = calibrate(rain).isel(time=0)
    assert_recovered(found, ZDR, PHASE, least_gates=17)
    assert found.zdr_offset.sel(range=slice(7000, None)).isnull().all()
    assert found.chirp_program == io.open_radar(rain).attrs["chirp_program"]
    assert found.attrs["simulated"] == "yes"


def test_offsets_are_recovered_on_the_full_chirp_table(tmp_path):
    zdr, phase = (dict.fromkeys(ZDR, np.linspace(*ends, 344)) for ends in ((-1, 1), (20, -20)))
    write(
        tmp_path,
        RAIN,
        radar=Radar(simulate.CABAUW.chirps, sldr_floor=-30),
        n_profiles=150,
        zdr_offset=zdr,
        phase_offset=phase,
    )
    assert_recovered(calibrate(tmp_path).isel(time=0), zdr, phase, least_gates=150)


def test_offsets_are_recovered_from_uncompressed_files(tmp_path):
    write(tmp_path, RAIN, noise="raw")
    assert_recovered(calibrate(tmp_path).isel(time=0), ZDR, PHASE, least_gates=17)


def test_the_saved_file_corrects_a_slant_cloud(rain, tmp_path):
    calibrate(rain, tmp_path / "new" / "offsets.nc")
    cloud = Scene([Layer("plate", 2000, 4000)], radar=TINY, n_profiles=2, noise="none")
    files = write(tmp_path, cloud, zdr_offset=ZDR, phase_offset=PHASE)
    out = spectral.polarimetric(io.open_radar(files), calibration=tmp_path / "new" / "offsets.nc").compute()
    true = spectral.polarimetric(simulate.spectra(cloud)).compute()
    assert out.zdr.count() > 50
    assert abs(out.zdr.variable - true.zdr.variable).max() < 0.05
    assert abs(out.phi_bs.variable - true.phi_bs.variable).max() < 0.3


def test_each_event_and_chirp_program_gets_its_own_profile(tmp_path):
    other = Radar((Chirp(150, 200, 10, 128, 0.25, 0.12, 56),))
    write(tmp_path, SHOWER)
    write(tmp_path, SHOWER, start="2021-05-19T11:00")
    write(tmp_path, SHOWER, start="2021-05-19T11:30", radar=other, zdr_offset=-1.0)
    write(tmp_path, SHOWER, start="2021-06-02T10:00", zdr_offset=0.8)
    found = calibrate(tmp_path)
    np.testing.assert_allclose(found.zdr_offset.mean(["band", "range"]), [0.5, -1, 0.8], atol=0.01)
    first, second, third = found.chirp_program.values
    assert first == third != second
    assert found.n_spectra.max(["band", "range"]).values.tolist() == [20, 10, 10]
    assert found.event_stop[0] == np.datetime64("2021-05-19T11:00:32.400")


@pytest.mark.parametrize("bands", [("Ka", "W"), "W"])
def test_the_nearest_event_applies_even_while_one_band_is_absent(tmp_path, bands):
    write(tmp_path, SHOWER)
    write(tmp_path, SHOWER, start="2021-06-02T10:00", zdr_offset=0.8)
    days = {"start": "2021-05-20", "time_step": 12 * 86400, "n_profiles": 2}
    spheres = simulate.spectra(SHOWER, **days, bands=bands, zdr_offset=0.0, noise="none")
    zdr = spectral.polarimetric(spheres, calibration=calibrate(tmp_path)).zdr
    np.testing.assert_allclose(zdr.mean(["band", "range", "doppler"]), [-0.5, -0.8], atol=0.01)


def test_slant_heavy_and_dry_times_are_left_out(tmp_path):
    write(tmp_path, SHOWER)
    for minute, changes in enumerate(
        [{"elevation": 45}, {"rain_rate": 10}, {"rain_rate": 0, "layers": RAIN.layers}]
    ):
        write(tmp_path, SHOWER, start=f"2021-05-19T10:1{minute}", zdr_offset=2.0, **changes)
    found = calibrate(tmp_path)
    assert found.n_spectra.max() == 10
    assert abs(found.zdr_offset - 0.5).max() < 0.05


@pytest.mark.parametrize("reading", [0.0, np.nan])
def test_rain_is_found_by_its_echo_where_the_sensor_misses_it(tmp_path, reading):
    ds = simulate.spectra(SHOWER, bands="Ka")
    simulate.write_lv0(ds.assign(rain_rate=xr.full_like(ds.rain_rate, reading)), tmp_path)
    assert abs(calibrate(tmp_path).zdr_offset - 0.5).max() < 0.05


def test_clutter_at_rest_does_not_count(tmp_path):
    ds = simulate.spectra(SHOWER).compute()
    for name, value in {"spectrum_hh": 90, "spectrum_vv": 10, "cross_re": 30, "cross_im": 0}.items():
        ds[name][:, :, :3, 64] = value
    found = calibrate(simulate.write_lv0(ds, tmp_path))
    np.testing.assert_allclose(found.zdr_offset[0, :, :3], 0.5, atol=0.05)


def test_reading_in_small_pieces_changes_nothing(rain, monkeypatch):
    whole = calibrate(rain)
    monkeypatch.setattr(sys.modules[calibrate.__module__], "_BLOCK_BYTES", 1e5)
    xr.testing.assert_allclose(calibrate(rain), whole, atol=1e-5)


def test_a_bad_file_is_skipped_by_name(rain, tmp_path):
    (tmp_path / "broken.LV0").write_bytes(b"no radar here")
    with pytest.warns(IceFuzzWarning, match="broken.LV0"):
        assert calibrate([rain, tmp_path]).sizes["time"] == 1
    with pytest.raises(FormatError, match=r"broken\.LV0"):
        calibrate(tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"elevation": 45}, "points at the zenith"),
        ({"rain_rate": 0}, "has light rain"),
        ({"n_profiles": 2}, "too few"),
    ],
)
def test_unfit_data_is_refused_with_the_reason(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        calibrate(write(tmp_path, SHOWER, **changes))


def test_a_radar_file_is_never_overwritten(rain):
    with pytest.raises(InputError, match="one of the radar files"):
        calibrate(rain, next(rain.iterdir()))


def test_the_command(rain, tmp_path):
    result = CliRunner().invoke(main, ["calibrate", str(rain), "-o", str(tmp_path / "offsets.nc")])
    assert result.exit_code == 0, result.output
    assert "2021-05-19" in result.output and "simulated" in result.output
    assert_recovered(xr.load_dataset(tmp_path / "offsets.nc").isel(time=0), ZDR, PHASE, least_gates=17)
