"""From a user's folders to one lazy Dataset: finding, choosing, pairing and chunking."""

import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from icefuzz_xr import IceFuzzError, IceFuzzWarning
from icefuzz_xr.io import catalog, open_radar
from icefuzz_xr.io.source import RadarSource
from icefuzz_xr.io.track import Track
from icefuzz_xr.metadata import SPECTRA
from tests import no_compute

from .checks import assert_holds
from .writer import START, Radar, ints, w_band

pytestmark = pytest.mark.filterwarnings("error::icefuzz_xr.IceFuzzWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two files a band, under the same names, with anti-aliasing in W."""
    folder = tmp_path_factory.mktemp("radar")
    for hour, count in enumerate((7, 10)):
        times = 3600 * hour + 3.6 * np.arange(count)
        Radar(times=times, seed=hour).write(folder / "ka" / f"{hour}.LV0")
        w_band(times=times + 0.5, anti_alias=1, bins=(16, 128, 16)).write(folder / "w" / f"{hour}.LV0")
    return folder


@pytest.fixture
def records_read(monkeypatch):
    counts, read = [], Track.read
    monkeypatch.setattr(Track, "read", lambda t: counts.append(np.unique(t.places).size) or read(t))
    return counts


def paired(tmp_path, ka, w, **options):
    return open_radar([ka.write(tmp_path / "ka.LV0"), w.write(tmp_path / "w.LV0")], **options).compute()


def test_nothing_is_read_until_asked_and_then_only_one_block(folder, records_read):
    with no_compute():
        ds = open_radar(folder, chunks=4)
    assert all(ds[name].chunks for name in (*SPECTRA, "noise_h", "temperature", "height", "velocity_start"))
    ds.temperature.compute()
    assert not records_read
    ds.isel(time=1).compute()
    assert records_read == [4, 4]


def test_chunks_are_uniform_across_files_and_do_not_change_the_values(folder):
    whole = open_radar(folder, chunks=None)
    assert not whole.chunks and whole.band.values.tolist() == ["Ka", "W"]
    assert open_radar(folder, chunks=5).spectrum_hh.chunks == ((2,), (5, 5, 5, 2), (9,), (128,))
    assert open_radar(folder, chunks={"range": 4}).chunks["range"] == (4, 4, 1)
    for chunks in ("auto", 1, -1, {"time": 3, "range": 2, "doppler": -1}):
        xr.testing.assert_identical(open_radar(folder, chunks=chunks).compute(), whole)


@pytest.mark.parametrize(
    "options",
    [
        {"chunks": 0},
        {"chunks": {"doppler": 8}},
        {"chunks": "big"},
        {"phase_sign": 2},
        {"phase_sign": {"X": 1}},
        {"v_spectrum": "H"},
        {"frequency": "Ka"},
        {"max_time_offset": -1},
        {"elevation": -999},
        {"elevation": np.nan},
        {"time": "2021-01-26"},
        {"time": slice("26/01/2021", None)},
        {"time": slice(0, 5)},
        {"time": slice("2021-01-27", "2021-01-26")},
    ],
)
def test_bad_options_are_named(folder, options):
    with pytest.raises(IceFuzzError, match=next(iter(options))):
        open_radar(folder, **options)


@pytest.mark.filterwarnings("ignore:.*(Zarr|specification)")
def test_round_trips_keep_the_milliseconds(folder, tmp_path):
    ds = open_radar(folder, chunks=4)
    ds.isel(time=[0]).to_zarr(tmp_path / "a.zarr")
    ds.isel(time=slice(1, None)).compute().to_zarr(tmp_path / "a.zarr", append_dim="time")
    ds.to_zarr(tmp_path / "b.zarr")
    ds.to_netcdf(tmp_path / "c.nc")
    for name in ("a.zarr", "b.zarr", "c.nc"):
        xr.testing.assert_identical(xr.load_dataset(tmp_path / name), ds.compute())


def test_graph_pickles_and_its_tasks_carry_only_their_own_records(folder):
    ds = open_radar(folder, chunks=4)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(ds)).compute(), ds.compute())
    (one,) = dask.optimize(ds.spectrum_hh.data[:, 1])
    tasks = pickle.dumps(dict(one.dask))
    assert b"0.LV0" in tasks and b"1.LV0" not in tasks


@pytest.mark.slow
def test_same_on_a_cluster(folder):
    from distributed import Client

    ds = open_radar(folder, chunks=4)
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None):
        remote = ds.compute()
    xr.testing.assert_identical(remote, ds.compute())


def test_source_gives_the_same_in_packed_form(folder):
    ds = open_radar(folder, chunks=None)
    infos = pickle.loads(pickle.dumps([catalog.inspect(path) for path in catalog.find_files(folder)]))
    source = RadarSource(infos)
    blocks = source.blocks(20_000)
    assert len(blocks) > 2 and [row for rows in blocks for row in range(17)[rows]] == list(range(17))
    assert source.program == catalog.program_id(infos) == ds.attrs["chirp_program"]
    for rows in blocks:
        frame, spectra = source.read(rows)
        xr.testing.assert_identical(frame, ds.isel(time=rows).drop_vars(SPECTRA))
        for name in SPECTRA:
            assert_array_equal([packed.dense(name, 128) for packed in spectra], ds[name][:, rows])


@pytest.mark.parametrize("code", [789346, 889346])
@pytest.mark.parametrize("times", [(0.25, 3.85, 7.45), (7.45, 0.25, 3.85), (0.25, 0.5, 7.45)])
def test_inspect_gives_the_span_to_the_millisecond(tmp_path, code, times):
    info = catalog.inspect(Radar(code=code, times=times).write(tmp_path / "a.LV0"))
    assert (info.band, info.level) == ("Ka", 0)
    assert (np.array([info.start, info.stop]) - START).astype("m8[ms]").astype(int).tolist() == [250, 7450]


@pytest.mark.parametrize("name", ["a.lv0", "a.Lv0", "Köln é.LV0", "run [1] (copy).LV0"])
def test_awkward_paths(tmp_path, name):
    radar = Radar(names=("Größe".encode("cp1252"), b"\x81\xff" + "é".encode()))
    path = radar.write(tmp_path / "día [2021] x" / name)
    (path.parent / f"._{name}").write_bytes(b"resource fork")
    for paths in (
        path,
        str(path),
        path.parent,
        tmp_path,
        f"{path.parent}/*0",
        f"{tmp_path}/**/*0",
        [path] * 2,
    ):
        assert_holds(open_radar(paths), radar)
    assert catalog.inspect(path).header.program_name == "Größe"


def test_paths_that_lead_nowhere(tmp_path):
    for paths, cause in (
        (tmp_path / "a.LV0", "does not exist"),
        (f"{tmp_path}/*.LV0", "matches no file"),
        (tmp_path, "No radar files"),
        ([], "No radar files"),
        (None, "given as a path"),
        (xr.Dataset({"a": 1}), "from_spectra"),
        ({"Ka": xr.Dataset()}, "from_spectra"),
    ):
        with pytest.raises(IceFuzzError, match=cause):
            open_radar(paths)


@pytest.mark.parametrize("content", [b"", b"time,lwp\n1,2\n" * 9, ints(934501000, 0, 0, 0), b"CDF\1junk"])
def test_bad_file_is_an_error_if_named_and_a_warning_if_found(tmp_path, content):
    bad, radar = tmp_path / "bad.LV0", Radar()
    bad.write_bytes(content)
    for paths in (tmp_path, [radar.write(tmp_path / "sub" / "good.LV0"), bad])[::-1]:
        if paths is tmp_path:
            with pytest.warns(IceFuzzWarning, match=r"Skipped.*bad\.LV0"):
                assert_holds(open_radar(paths), radar)
        else:
            with pytest.raises(IceFuzzError, match=r"bad\.LV0"):
                open_radar(paths)


def test_folder_without_a_usable_file_gives_each_reason(tmp_path):
    Radar(mode=1).write(tmp_path / "a.LV0")
    Radar(times=()).write(tmp_path / "b.LV0")
    with pytest.raises(IceFuzzError, match=r"(?s)None of the 2 files.*LDR.*no profiles"):
        open_radar(tmp_path)


def test_repeated_and_unsorted_times(tmp_path):
    radar = Radar(times=(8, 0, 4, 4, 12, 0, 2))
    with pytest.warns(IceFuzzWarning, match="2 Ka profile.* repeated"):
        assert_holds(open_radar(radar.write(tmp_path / "a.LV0"), chunks=3), radar, [1, 6, 2, 0, 4])


def test_files_that_interleave(tmp_path):
    even, odd = Radar(times=(0, 8, 16)), Radar(times=(4, 12), seed=5, compression=0, fill=0.2)
    ds = open_radar([odd.write(tmp_path / "a.LV0"), even.write(tmp_path / "b.LV0")])
    assert_holds(ds.isel(time=[0, 2, 4]), even)
    assert_holds(ds.isel(time=[1, 3]), odd)


def test_lv0_is_preferred_to_lv1_of_the_same_hour(tmp_path):
    radar = Radar()
    radar.write(tmp_path / "b.LV0")
    Radar(code=889348).write(tmp_path / "a.LV1")
    assert_holds(open_radar(tmp_path), radar)
    w_band(code=889348).write(tmp_path / "w.LV1")
    with pytest.warns(IceFuzzWarning, match="Left out W, which has only LV1"):
        assert_holds(open_radar(tmp_path), radar)
    Radar(code=889348, times=(3600, 3604)).write(tmp_path / "later.LV1")
    with pytest.raises(IceFuzzError, match="LV1 moments"):
        open_radar(tmp_path)


@pytest.mark.parametrize(
    ("w_times", "times", "partners"),
    [
        ((1.5, 5.5, 9.5, 13.5), (0, 4, 8, 12), (0, 1, 2, 3)),
        ((-1.9, 2.1, 6.1, 10.1), (0, 4, 8, 12), (0, 1, 2, 3)),
        ((0.2, 2.2, 4.2, 6.2, 8.2, 10.2, 12.2), (0, 4, 8, 12), (0, 2, 4, 6)),
        ((1, 9), (0, 4, 8, 12), (0, 0, 1, 1)),
        ((9, 13, 17, 21), (0, 4, 8, 12, 17, 21), (None, None, 0, 1, 2, 3)),
    ],
    ids=["later", "earlier", "faster", "slower", "absent for a while"],
)
def test_bands_pair_on_ka_times(tmp_path, w_times, times, partners):
    ka, w = Radar(times=(0, 4, 8, 12)), w_band(times=w_times)
    ds = paired(tmp_path, ka, w, chunks=3)
    assert_array_equal((ds.time - START) / np.timedelta64(1, "s"), times)
    assert_holds(ds.sel(band="Ka").isel(time=slice(4)), ka)
    assert ds.spectrum_hh.sel(band="Ka")[4:].isnull().all()
    expected = [0 * w.hh[0] if row is None else w.hh[row] for row in partners]
    assert_allclose(ds.spectrum_hh.sel(band="W").fillna(0), expected, 1e-6)
    assert ds.temperature.notnull().all() and ds.elevation.notnull().all()


def test_w_takes_ka_gates_with_its_own_velocity_axis(tmp_path):
    w = w_band(gates=(1, 2), bins=(16, 128), nyquist=(4, 2), first_range=170, spacing=60)
    ds = paired(tmp_path, Radar(), w).sel(band="W")
    # Ka has gates at 120, 150, ... 360 m, and W at 170, 230 and 290 m.
    expected = [0 * w.hh[:, 0] if g is None else w.hh[:, g] for g in (None, 0, 0, 1, 1, 2, 2, None, None)]
    assert_allclose(ds.spectrum_hh.fillna(0), np.stack(expected, axis=1), 1e-6)
    assert_array_equal(ds.n_doppler, [16] * 3 + [128] * 6)
    assert_array_equal(ds.velocity_step, [0.5] * 3 + [1 / 32] * 6)
    assert ds.noise_h[:, [0, 7, 8]].isnull().all()


def test_bands_that_never_overlap(tmp_path):
    late = w_band(times=(30, 34))
    with pytest.raises(IceFuzzError, match=r"never overlap in time.*18:00:14 and W 2021-01-26 18:00:30"):
        paired(tmp_path, Radar(), late)
    assert paired(tmp_path, Radar(), late, max_time_offset=16).sizes["time"] == 6
    with pytest.raises(IceFuzzError, match="never overlap in range"):
        paired(tmp_path, Radar(), w_band(first_range=5000))


def test_height_follows_each_profiles_elevation(tmp_path):
    with pytest.warns(IceFuzzWarning, match="1 profile.*no elevation"):
        ds = open_radar(Radar(elevation=(30, 90, 150, 90.02, -999)).write(tmp_path / "a.LV0"))
    assert_allclose(ds.height[:, 0], [60, 120, 60, 120, np.nan], 1e-5)
    assert_allclose(ds.elevation, [30, 90, 30, 90.02, np.nan], 1e-6)
    assert_array_equal(ds.azimuth, [240, 240, 60, 240, 240])


def test_simulated_files_are_labelled(tmp_path):
    assert "simulated" not in open_radar(Radar().write(tmp_path / "a.LV0")).attrs
    attrs = open_radar(Radar(names=(b"", b"Simulated data")).write(tmp_path / "a.LV0")).attrs
    assert attrs["simulated"] == "yes" and "simulated" in attrs["source"]


def test_xarray_engine_is_lazy_without_dask(folder, records_read):
    path = folder / "w" / "1.LV0"
    with no_compute():
        ds = xr.open_dataset(path, engine="icefuzz", phase_sign=-1)
        assert not records_read
        key = {"time": [7, 2, 2], "range": 3, "doppler": slice(None, None, -2)}
        picked = ds.cross_im.isel(key).values
        assert records_read == [2]
    expected = open_radar(path, phase_sign=-1, chunks=None)
    assert_array_equal(picked, expected.cross_im.isel(key))
    xr.testing.assert_identical(pickle.loads(pickle.dumps(ds)).load(), expected)


def test_xarray_finds_the_engine_and_passes_its_options(folder):
    path = folder / "ka" / "0.LV0"
    ds = xr.open_dataset(path, chunks={"time": -1}, drop_variables="lwp", decode_times=True)
    assert ds.spectrum_hh.chunks
    xr.testing.assert_identical(ds.compute(), open_radar(path, chunks=None).drop_vars("lwp"))
