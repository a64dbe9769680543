"""Sound binary files of every kind, against rpgpy and against what was written."""

import itertools

import numpy as np
import pytest
import rpgpy
from numpy.testing import assert_allclose, assert_array_equal

from icefuzz_xr import IceFuzzError
from icefuzz_xr.io import catalog, open_radar
from icefuzz_xr.io.reader_options import ReaderOptions
from icefuzz_xr.io.rpg import binary_header, binary_records
from tests import shared

from ..checks import assert_holds
from ..writer import LV0_CODES, Radar

pytestmark = pytest.mark.filterwarnings("ignore:.*software before 5.40")

CABAUW = "data/radar/BaseN_210913_001152_P01_PPI.LV1"


def assert_equals_rpgpy(path):
    header, data = rpgpy.read_rpg(path)
    ds = open_radar(path, remove_noise=False, chunks=2).squeeze("band").compute()
    assert_array_equal(ds.time, rpgpy.utils.rpg_seconds2datetime64(data["Time"], data["MSec"]))
    for ours, theirs in {"elevation": "Elev", "azimuth": "Azi", "rain_rate": "RR"}.items():
        assert_array_equal(ds[ours], data[theirs])
    assert_allclose(ds.lwp, data["LWP"] * np.sqrt(0.5), 1e-6)
    total = rpgpy.spcutil.scale_spectra(data["TotSpec"], header.get("SWVersion", 0))
    data["V"] = total - data["HSpec"] - 2 * data["ReVHSpec"]
    names = {"spectrum_hh": "HSpec", "spectrum_vv": "V", "cross_re": "ReVHSpec", "cross_im": "ImVHSpec"}
    n_bins = np.atleast_1d(header["SpecN"])
    for gate in range(header["RAltN"]):
        chirp = np.searchsorted(np.atleast_1d(header["RngOffs"]), gate, "right") - 1
        own, n = ds.isel(range=gate), n_bins[chirp]
        centred = slice((n_bins.max() - n) // 2, (n_bins.max() - n) // 2 + n)
        for ours, theirs in names.items():
            values = own[ours].values
            assert_allclose(
                np.nan_to_num(values[:, :n]), data[theirs][:, gate, centred], 1e-5 * (theirs == "V")
            )
            assert np.isnan(values[:, n:]).all()
        if header["CompEna"]:
            assert_allclose(own.noise_h.fillna(0) * n, data["HNoisePow"][:, gate], 1e-6)
            assert_allclose(own.noise_v.fillna(0) * n, data["TotNoisePow"][:, gate], 1e-6)
        step, start = float(own.velocity_step), own.velocity_start.values
        lowest = header["velocity_vectors"][chirp, centred][0] - step / 2
        if header["AntiAlias"] and header["CompEna"]:
            lowest = np.where(data["AliasMsk"][:, gate], data["MinVel"][:, gate], lowest)
        assert_allclose(start, lowest, 1e-6)
        assert step * n == pytest.approx(2 * np.atleast_1d(header["MaxVel"])[chirp])


@pytest.mark.parametrize(
    ("code", "compression", "anti_alias"), list(itertools.product(LV0_CODES, range(3), (0, 1)))
)
def test_every_version_and_compression_equals_rpgpy(tmp_path, code, compression, anti_alias):
    radar = Radar(code=code, compression=compression, anti_alias=anti_alias, fill=0.25)
    assert_equals_rpgpy(radar.write(tmp_path / "a.LV0"))
    assert_holds(open_radar(tmp_path, remove_noise=False), radar)


@pytest.mark.parametrize("software", [502, 539, 540, 559])
def test_both_scalings_give_back_v(tmp_path, software):
    radar = Radar(software=software)
    assert_equals_rpgpy(radar.write(tmp_path / "a.LV0"))
    assert_holds(open_radar(tmp_path), radar)


def test_software_version_overrides_the_header(tmp_path):
    radar = Radar(software=559)
    path = tmp_path / "a.LV0"
    path.write_bytes(Radar(software=0).header() + radar.to_bytes()[len(radar.header()) :])
    assert_holds(open_radar(path, software_version=5.59), radar)


@pytest.mark.parametrize(("fill", "blocks"), [(1.0, range(1, 2)), (0.5, range(101, 256))])
def test_one_block_and_over_a_hundred(tmp_path, fill, blocks):
    radar = Radar(gates=(2, 2), bins=(512, 700), nyquist=(9, 5), fill=fill)
    assert all(len(radar.blocks(*gate)) in blocks for gate in np.argwhere(radar.hh.any(axis=2)))
    assert_equals_rpgpy(radar.write(tmp_path / "a.LV0"))


def test_blocks_out_of_order_or_overlapping(tmp_path, monkeypatch):
    radar = Radar(fill=1.0)
    monkeypatch.setattr(radar, "blocks", lambda row, gate: [(9, 14), (2, 5), (4, 10)])
    assert_equals_rpgpy(radar.write(tmp_path / "a.LV0"))


@pytest.mark.parametrize("bins", [(33,), (8, 16, 7, 64, 1, 128)])
def test_any_number_of_chirps_and_bins(tmp_path, bins):
    radar = Radar(gates=(2,) * len(bins), bins=bins, nyquist=(6.0,) * len(bins))
    assert_holds(open_radar(radar.write(tmp_path / "a.LV0")), radar)


@pytest.mark.parametrize("compression", [0, 1])
def test_files_larger_than_the_read_buffer(tmp_path, monkeypatch, compression):
    monkeypatch.setattr(binary_records, "_PIECE_BYTES", 9000)
    radar = Radar(times=range(12), compression=compression)
    assert_holds(open_radar(radar.write(tmp_path / "a.LV0"), remove_noise=False), radar)


@pytest.mark.parametrize("excess", [4, -300, 10**6])
def test_other_conventions_for_the_record_length(tmp_path, excess):
    radar, path = Radar(), tmp_path / "a.LV0"
    path.write_bytes(radar.to_bytes(excess))
    assert_equals_rpgpy(path)


def test_phase_sign_flips_only_the_imaginary_part(tmp_path):
    Radar().write(tmp_path / "ka.LV0")
    Radar(frequency=94, compression=0, fill=0.2).write(tmp_path / "w.LV0")
    plain = open_radar(tmp_path, chunks=None)
    assert_array_equal(open_radar(tmp_path, phase_sign=-1).cross_im, -plain.cross_im)
    flipped = open_radar(tmp_path, phase_sign={"W": -1})
    assert_array_equal(flipped.cross_im, plain.cross_im * np.array([1, -1])[:, None, None, None])
    assert_array_equal(flipped.cross_re, plain.cross_re)


def test_embedded_environment(tmp_path):
    radar = Radar(humidity_levels=(0.0, 1000.0))
    radar.temperature[1], radar.humidity[2], radar.humidity[3, 1], radar.lwp[4] = -999, 0, -0.2, -999
    ds = open_radar(radar.write(tmp_path / "a.LV0"))
    assert_array_equal(ds.level, [0, 500, 1000, 2000])
    assert_allclose(ds.temperature[0], [275, 272, 269, 263])
    assert_allclose(ds.absolute_humidity[0], [4, 3.5, 3, np.nan])
    assert ds.temperature[1].isnull().all() and ds.absolute_humidity[2].isnull().all()
    assert ds.absolute_humidity[3, 2] == 0
    assert_allclose(ds.lwp, np.sqrt(0.5) * np.array([10, 11, 12, 13, np.nan]), 1e-6)
    assert (ds.surface_pressure == 1003).all() and (ds.surface_temperature == 275.5).all()
    assert "radar file" in ds.attrs["environment_source"]


def test_file_without_embedded_profiles(tmp_path):
    radar = Radar(temperature_levels=(), humidity_levels=())
    ds = open_radar(radar.write(tmp_path / "a.LV0"))
    assert_holds(ds, radar)
    assert "temperature" not in ds and "level" not in ds.dims


def test_real_lv1_header_equals_rpgpy():
    path = shared(CABAUW)
    with path.open("rb") as file:
        fields = binary_header.read_fields(path, file)
    header = rpgpy.read_rpg(path)[0]
    assert set(header) - set(fields) == {"InstCalPar"}
    for name in set(header) & set(fields):
        assert_array_equal(fields[name], header[name], name)


@pytest.mark.parametrize(("mode", "name"), [(0, "single polarisation"), (1, "LDR")])
@pytest.mark.parametrize(("code", "compression"), [(889346, 0), (889346, 1), (889346, 2), (889348, 0)])
def test_other_modes_are_refused_by_name_but_can_be_indexed(tmp_path, mode, name, code, compression):
    path = Radar(code=code, mode=mode, compression=compression).write(tmp_path / "a.LV0")
    with pytest.raises(IceFuzzError, match=f"a.LV0 was measured in {name} mode.*STSR"):
        open_radar(path)
    index = catalog.read_index(path, catalog.read_header(path, ReaderOptions()), path.stat().st_size)
    assert index.records.size == rpgpy.read_rpg(path)[1]["Time"].size
    assert not index.warnings


def test_real_ldr_file_is_refused():
    with pytest.raises(IceFuzzError, match="LDR mode"):
        open_radar(shared("data/radar/230517_084500_P00_PPI.LV1"))
