"""Damaged files give their good records or a clear error, and never a crash."""

import os
import struct
import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icefuzz_xr import IceFuzzError, IceFuzzWarning
from icefuzz_xr.io import catalog, open_radar
from icefuzz_xr.io.rpg import binary_kernels
from icefuzz_xr.io.source import RadarSource
from icefuzz_xr.metadata import SPECTRA

from ..checks import assert_holds
from ..writer import LV0_CODES, T0, Radar, floats, ints

QUICK = settings(max_examples=150, derandomize=True, deadline=None, database=None)

# Format 2.0 has no 40 kB of reserved bytes, so that random damage mostly hits something that matters.
FILES = [
    Radar(code=789346, anti_alias=1).to_bytes(),
    Radar(code=789346, compression=0, gates=(2, 1), bins=(16, 8), nyquist=(9, 5), fill=1).to_bytes(),
    Radar(code=889347).to_bytes(),
    Radar(compression=2, times=(0, 1)).to_bytes(),
]


def saved(folder, content):
    path = folder / "a.LV0"
    path.write_bytes(content)
    return path


def patched(content, at, new):
    return content[:at] + new + content[at + len(new) :]


def test_no_profile(tmp_path):
    for code in LV0_CODES:
        with pytest.raises(IceFuzzError, match=r"a\.LV0 holds no profiles"):
            open_radar(Radar(times=(), code=code).write(tmp_path / "a.LV0"))
    radar = Radar()
    with pytest.warns(IceFuzzWarning, match="holds no profiles"):
        assert_holds(open_radar([tmp_path / "a.LV0", radar.write(tmp_path / "b.LV0")]), radar)


def test_one_profile(tmp_path):
    radar = Radar(times=(1.5,))
    assert_holds(open_radar(radar.write(tmp_path / "a.LV0")), radar)


@pytest.mark.parametrize("missing", [1, 50, 1000])
@pytest.mark.parametrize("compression", [0, 1])
def test_last_record_cut_short(tmp_path, missing, compression):
    radar = Radar(compression=compression)
    with pytest.warns(IceFuzzWarning, match="left out 1 damaged or incomplete record and kept the 4"):
        ds = open_radar(saved(tmp_path, radar.to_bytes()[:-missing]), remove_noise=False)
    assert_holds(ds, radar, slice(4))


@pytest.mark.parametrize("kept_bytes", [0, 4, 12], ids=["all", "after the length", "after the time"])
@pytest.mark.parametrize("junk", [b"\0", b"\xff", b"\1", bytes(range(3, 250, 7))])
def test_corrupt_trailing_records(tmp_path, kept_bytes, junk):
    radar = Radar()
    records = [radar.record(row) for row in range(5)]
    records[3:] = [(record[:kept_bytes] + junk * len(record))[: len(record)] for record in records[3:]]
    with pytest.warns(IceFuzzWarning, match="left out 2 damaged or incomplete records and kept the 3"):
        assert_holds(open_radar(saved(tmp_path, radar.header() + b"".join(records))), radar, slice(3))


@pytest.mark.parametrize("seconds", [17, T0 + 5000])
@pytest.mark.parametrize("row", [0, 2, 4])
def test_only_the_record_with_a_corrupt_time_is_left_out(tmp_path, row, seconds):
    radar = Radar()
    at = radar.to_bytes().index(radar.record(row))
    with pytest.warns(IceFuzzWarning, match="left out 1 damaged"):
        ds = open_radar(saved(tmp_path, patched(radar.to_bytes(), at + 4, ints(seconds))))
    assert_holds(ds, radar, np.arange(5) != row)


@pytest.mark.parametrize("length", [-5, 0, 700, 2**31 - 1])
def test_a_wrong_record_length_loses_nothing(tmp_path, length):
    radar = Radar()
    at = radar.to_bytes().index(radar.record(2))
    assert_holds(open_radar(saved(tmp_path, patched(radar.to_bytes(), at, ints(length)))), radar)


def test_damage_inside_a_record_empties_it_with_a_warning_when_read(tmp_path):
    radar = Radar()
    gate = np.flatnonzero(radar.hh[2].any(axis=1))[-1]
    at = radar.to_bytes().index(radar.spectrum(2, gate))
    path = saved(tmp_path, patched(radar.to_bytes(), at + 5, struct.pack("<h", 30_000)))
    ds = open_radar(path)
    radar.hh[2] = 0
    with pytest.warns(IceFuzzWarning, match="1 damaged record"):
        assert_holds(ds, radar)
    source = RadarSource([catalog.inspect(path)])
    source.read()
    assert "1 damaged record" in source.warnings[0]


def test_header_that_lags_behind_a_growing_file(tmp_path):
    radar = Radar(times=(0, 4, 8, 500, 1000))
    content = Radar(times=(0, 4)).header() + radar.to_bytes()[len(radar.header()) :]
    assert_holds(open_radar(saved(tmp_path, content)), radar)
    assert catalog.inspect(tmp_path / "a.LV0").stop == radar.time[-1]


@pytest.mark.parametrize("count", [-1, 2**20, 2**31 - 1])
@pytest.mark.parametrize("field", ["header", "gates", "levels", "chirps", "bins", "profiles"])
def test_absurd_counts_are_refused_without_allocating(tmp_path, field, count):
    radar = Radar()
    content, counts = radar.to_bytes(), radar.header().index(ints(9, 3, 3, 3))
    at = {
        "header": 4,
        "gates": counts,
        "levels": counts + 4,
        "chirps": counts + 12,
        "bins": content.index(ints(radar.bins)),
        "profiles": len(radar.header()) - 4,
    }[field]
    path = saved(tmp_path, patched(content, at, ints(count)))
    tracemalloc.start()
    try:
        with pytest.raises(IceFuzzError, match=r"a\.LV0 is damaged"):
            open_radar(path)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (floats(150), floats(np.nan), "range gates"),
        (floats(10.7), floats(-1), "Nyquist"),
        (ints(0, 3, 7), ints(0, 3, 70), "chirps start"),
        (floats(35), floats(9.4), "9.4 GHz is neither"),
        (floats(1) + b"\2\1", floats(1) + b"\2\7", "CompEna"),
    ],
)
def test_impossible_header_values_are_named(tmp_path, old, new, cause):
    with pytest.raises(IceFuzzError, match=f"a.LV0.*{cause}"):
        open_radar(saved(tmp_path, Radar().to_bytes().replace(old, new, 1)))


@pytest.mark.parametrize("how", ["cut", "replaced", "replaced by a longer one", "deleted"])
def test_file_that_changes_after_opening(tmp_path, how):
    path = Radar(fill=1).write(tmp_path / "a.LV0")
    ds, stat = open_radar(path), path.stat()
    if how == "cut":
        os.truncate(path, stat.st_size - 10)
    elif how == "deleted":
        path.unlink()
    else:
        Radar(fill=1, zdr=(0, 1), times=Radar.times + (20.0,) * ("longer" in how)).write(path)
        os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns + 10**9))
    for name in ("spectrum_hh", "temperature"):
        with pytest.raises(IceFuzzError, match=r"a\.LV0 has been .* since it was opened"):
            ds[name].compute()


def test_file_that_only_grows_after_opening(tmp_path):
    radar = Radar()
    ds = open_radar(radar.write(tmp_path / "a.LV0"))
    with (tmp_path / "a.LV0").open("ab") as file:
        file.write(Radar(times=(30,)).record(0))
    assert_holds(ds, radar)


@settings(QUICK, max_examples=40)
@given(
    chirps=st.lists(st.tuples(st.integers(1, 4), st.integers(1, 70)), min_size=1, max_size=4),
    times=st.lists(st.integers(0, 10**6), min_size=1, max_size=4, unique=True),
    code=st.sampled_from(LV0_CODES),
    compression=st.integers(0, 2),
    anti_alias=st.integers(0, 1),
    fill=st.floats(0, 1),
    name=st.binary(max_size=20).map(lambda raw: raw.replace(b"\0", b"")),
)
def test_what_is_written_is_read_back(tmp_path_factory, chirps, times, name, **more):
    gates, bins = zip(*chirps, strict=True)
    times = np.array(times) / 1000
    radar = Radar(gates=gates, bins=bins, nyquist=(5,) * len(bins), times=times, names=(name, name), **more)
    path = radar.write(tmp_path_factory.mktemp("back") / "a.LV0")
    assert_holds(open_radar(path, remove_noise=False, phase_sign={"Ka": 1}), radar, np.argsort(times))


def read_or_refuse(path):
    """Give the number of profiles read, having checked that what later kernels index by is in bounds."""
    try:
        with warnings.catch_warnings(action="error"):
            frame, (packed,) = RadarSource([catalog.inspect(path)]).read()
    except IceFuzzError:
        return 0
    assert packed.start[0] == 0 and np.all(np.diff(packed.start) >= 0)
    assert all(packed.values[name].shape == packed.index.shape == (packed.start[-1],) for name in SPECTRA)
    limit = packed.per_bin(np.broadcast_to(frame.n_doppler.values[0], packed.shape))
    assert np.all((packed.index >= 0) & (packed.index < limit))
    return frame.sizes["time"]


@QUICK
@given(content=st.sampled_from(FILES), share=st.floats(0, 1, exclude_max=True))
def test_truncation_gives_fewer_profiles_or_an_error(tmp_path_factory, content, share):
    folder = tmp_path_factory.getbasetemp()
    cut = read_or_refuse(saved(folder, content[: int(share * len(content))]))
    assert cut < read_or_refuse(saved(folder, content))


@settings(QUICK, max_examples=250)
@given(
    content=st.sampled_from(FILES),
    seed=st.integers(0, 2**32),
    n_flips=st.integers(1, 30),
    reach=st.booleans(),
)
def test_flipped_bytes_give_data_or_an_error(tmp_path_factory, content, seed, n_flips, reach):
    rng, raw = np.random.default_rng(seed), np.frombuffer(content, np.uint8).copy()
    where = rng.integers(0, raw.size, n_flips) if reach else rng.integers(0, 330, 1)
    raw[where] = rng.choice([0, 1, 127, 128, 255, rng.integers(256)], where.size)
    path = saved(tmp_path_factory.getbasetemp(), raw.tobytes())
    compiled = read_or_refuse(path)
    # As plain Python the kernels raise IndexError where compiled code would read out of bounds unnoticed.
    with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
        for name in ("walk", "locate", "unpack", "spread"):
            patch.setattr(binary_kernels, name, getattr(binary_kernels, name).py_func)
        assert read_or_refuse(path) == compiled
