"""The LV0 writer, with rpgpy as the judge of the bytes."""

import numpy as np
import pytest
import rpgpy
import xarray as xr

from icefuzz_xr.errors import InputError
from icefuzz_xr.simulate import Chirp, Radar, write_lv0

TWO_CHIRPS = Radar((Chirp(100, 30, 3, 32, 0.5, 0.2, 20), Chirp(300, 50, 2, 16, 0.4, 0.15, 40)))
TIMES = np.datetime64("2021-01-26T18:00:00.250", "ns") + np.arange(5) * np.timedelta64(3600, "ms")


def random_spectra(radar=TWO_CHIRPS, filled=0.4):
    """Scatter values at random, so that spectra have many blocks. Profile 1 and gate 1 are empty."""
    rng = np.random.default_rng(0)
    ds = radar.gates(["Ka", "W"]).drop_vars("noise").assign_coords(time=TIMES)
    dims = ("band", "time", "range", "doppler")
    shape = tuple(ds.sizes[dim] for dim in dims)
    signal = (rng.random(shape) < filled) & (ds.doppler.values < ds.n_doppler.values[:, None, :, None])
    signal[:, 1] = signal[:, :, 1] = False
    limits = {"spectrum_hh": (1, 2), "spectrum_vv": (1, 2), "cross_re": (-1, 1), "cross_im": (-1, 1)}
    for name, (low, high) in limits.items():
        ds[name] = (dims, np.where(signal, rng.uniform(low, high, shape), np.nan).astype("f4"))
    for name in ("noise_h", "noise_v"):
        ds[name] = (dims[:3], rng.uniform(0.01, 0.02, shape[:3]).astype("f4"))
    return ds.assign_coords(elevation=("time", np.full(5, 45.0)), azimuth=("time", np.arange(5.0)))


def as_rpgpy(ds, name):
    """rpgpy has zeros for NaN, and puts short spectra in the middle."""
    values = ds[name].fillna(0).values.copy()
    for gate, n in enumerate(ds.n_doppler.values):
        values[:, gate] = np.roll(values[:, gate], (ds.sizes["doppler"] - n) // 2, axis=-1)
    return values


@pytest.mark.parametrize(("version", "factor"), [(5.59, 4), (5.4, 4), (5.25, 2)])
def test_rpgpy_reads_back_the_spectra(tmp_path, version, factor):
    ds = random_spectra()
    for band, path in zip(("Ka", "W"), write_lv0(ds, tmp_path, software_version=version), strict=True):
        _, data = rpgpy.read_rpg(path)
        one = ds.sel(band=band)
        for theirs, ours in (("HSpec", "spectrum_hh"), ("ReVHSpec", "cross_re"), ("ImVHSpec", "cross_im")):
            np.testing.assert_array_equal(data[theirs], as_rpgpy(one, ours))
        vv = factor * data["TotSpec"] - data["HSpec"] - 2 * data["ReVHSpec"]
        np.testing.assert_allclose(vv, as_rpgpy(one, "spectrum_vv"), atol=2e-6)
        filled = one.spectrum_hh.notnull().any("doppler")
        for theirs, ours in (("HNoisePow", "noise_h"), ("TotNoisePow", "noise_v")):
            np.testing.assert_allclose(data[theirs], (one[ours] * one.n_doppler).where(filled, 0), rtol=1e-6)


def test_header_and_weather(tmp_path):
    ds = random_spectra().assign(
        lwp=("time", np.full(5, 0.07), {"units": "kg m-2"}),
        rain_rate=("time", np.arange(5.0)),
        temperature=(("time", "level"), np.full((5, 3), -3.0), {"units": "degC"}),
    )
    path = write_lv0(ds.assign_coords(level=[0, 500, 900]), tmp_path)[1]
    header, data = rpgpy.read_rpg(path)
    assert (header["Freq"], header["DualPol"], header["CompEna"], header["AntiAlias"]) == (94, 2, 1, 0)
    assert header["CustName"] == "simulated"
    assert header["RAlts"].tolist() == [100, 130, 160, 300, 350]
    assert header["TAlts"].tolist() == [0, 500, 900]
    assert (header["SpecN"].tolist(), header["RngOffs"].tolist()) == ([32, 16], [0, 3])
    assert header["ChirpReps"].tolist() == [640, 640]
    np.testing.assert_allclose(header["MaxVel"], [3.2, 1.2], rtol=1e-6)
    np.testing.assert_array_equal(rpgpy.utils.rpg_seconds2datetime64(data["Time"], data["MSec"]), TIMES)
    np.testing.assert_allclose(data["LWP"], 99, 1e-3)  # Along the beam
    assert data["RR"].tolist() == data["Azi"].tolist() == [0, 1, 2, 3, 4]
    assert path.read_bytes().count(np.full(3, 270.15, "<f4").tobytes()) == 5


def test_record_lengths_chain_to_the_end_of_the_file(tmp_path):
    """rpgpy never uses these lengths, but readers that index a file do."""
    content = write_lv0(random_spectra(), tmp_path)[0].read_bytes()
    position = 8 + int.from_bytes(content[4:8], "little") + 4
    for _ in TIMES:
        position += 4 + int.from_bytes(content[position : position + 4], "little")
    assert position == len(content)


def test_uncompressed_files_hold_the_noise(tmp_path):
    ds = random_spectra()
    header, data = rpgpy.read_rpg(write_lv0(ds, tmp_path, compressed=False)[0])
    one = ds.sel(band="Ka")
    one["total"] = (one.spectrum_hh.fillna(0) + one.noise_h).where(one.doppler < one.n_doppler)
    assert header["CompEna"] == 0
    np.testing.assert_array_equal(data["HSpec"], as_rpgpy(one, "total"))


def test_shifted_gates_are_written_as_anti_aliased(tmp_path):
    ds = random_spectra()
    shift = xr.DataArray([0, 0, 0, 3.0, 0], dims="time")
    header, data = rpgpy.read_rpg(
        write_lv0(ds.assign_coords(velocity_start=ds.velocity_start + shift), tmp_path)[0]
    )
    assert header["AntiAlias"] == 1
    assert data["MinVel"][2:, 0].tolist() == [-8, -5, -8]
    assert data["AliasMsk"][2:, 0].tolist() == [0, 1, 0]


def test_more_runs_of_signal_than_a_byte_can_count(tmp_path):
    ds = random_spectra(Radar((Chirp(100, 30, 3, 2048, 0.01, 0.01),)), filled=0.5)
    _, data = rpgpy.read_rpg(write_lv0(ds, tmp_path)[0])
    np.testing.assert_array_equal(data["HSpec"], ds.spectrum_hh.sel(band="Ka").fillna(0))


def test_clear_sky_and_a_single_profile_of_one_band(tmp_path):
    (path,) = write_lv0(random_spectra().isel(time=1, band=1), tmp_path)
    _, data = rpgpy.read_rpg(path)
    assert data["HSpec"].shape == (1, 5, 32) and not data["HSpec"].any()


def test_a_single_gate(tmp_path):
    ds = random_spectra().assign(lwp=("time", np.arange(5.0))).isel(range=2, band=0)
    _, data = rpgpy.read_rpg(write_lv0(ds, tmp_path)[0])
    np.testing.assert_array_equal(data["HSpec"][:, 0], ds.spectrum_hh.fillna(0))
    np.testing.assert_allclose(data["LWP"], np.arange(5) * np.sqrt(2), 1e-6)


def test_pieces_give_the_same_bytes(tmp_path, monkeypatch):
    whole = write_lv0(random_spectra(), tmp_path / "whole")
    monkeypatch.setattr("icefuzz_xr.simulate.lv0._BLOCK_BYTES", 1)
    pieces = write_lv0(random_spectra().chunk(time=2), tmp_path / "pieces")
    assert [path.read_bytes() for path in pieces] == [path.read_bytes() for path in whole]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.drop_vars("cross_im"), "cross_im"),
        (lambda ds: ds.isel(time=slice(0)), "at least one profile"),
        (lambda ds: ds.isel(range=[1, 0]), "rising 'range'"),
        (lambda ds: ds.isel(doppler=slice(4, 20)), "whole spectra"),
        (lambda ds: ds.assign_coords(time=TIMES - np.timedelta64(9000, "D")), "2001"),
        (lambda ds: ds.assign_attrs(noise_removed="no"), "remove_noise"),
        (lambda ds: ds.assign(lwp=("time", np.ones(5), {"units": "K"})), "lwp"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_file(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        write_lv0(change(random_spectra()), tmp_path, compressed=True)
    assert not list(tmp_path.iterdir())
