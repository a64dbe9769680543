import struct
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from icefuzz_xr.environment import open_environment, with_environment
from icefuzz_xr.errors import FormatError, IceFuzzError, IceFuzzWarning, InputError

from .. import files
from ..files import hatpro, hatpro_bytes, minutes, radar

QUICK = settings(max_examples=40, deadline=None, derandomize=True, database=None)
KELVIN = [[280, 274, 230], [281, 275, 231], [282, 276, 232]]
HUMIDITY = [[5, 3, 0.1], [6, 4, 0.2], [7, 5, 0.3]]
SAMPLES = {
    files.LWP: [10, -3, 200],
    files.MET: [[1000, 280, 80, 3, 180]] * 3,
    files.MET_OLD: [[1000, 280, 80]] * 3,
    **dict.fromkeys((files.TPC, files.TPC_OLD, files.TPB), KELVIN),
    **dict.fromkeys(files.HPC_CODES, HUMIDITY),
}


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("hatpro") / "file.bin"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("code", SAMPLES)
def test_every_file_code_is_read(tmp_path, code):
    env = open_environment(hatpro(tmp_path / "any name [1].dat", code, [0, 60, 120], SAMPLES[code]))
    assert_array_equal(env.time, minutes(0, 1, 2))
    if code in (files.MET, files.MET_OLD):
        assert (env.surface_pressure == 1000).all() and (env.surface_temperature == 280).all()
    else:
        name = (
            "lwp" if code == files.LWP else "absolute_humidity" if code in files.HPC_CODES else "temperature"
        )
        assert_allclose(env[name], SAMPLES[code], rtol=1e-6)


@pytest.mark.parametrize(
    ("code", "angles"),
    [
        (files.LWP, [900_126_800, 300_000_000, 0]),
        (files.LWP_FLOAT_ANGLE, [268_090.0, 268_030.0, 1_268_050.0]),
    ],
)
def test_lwp_off_the_zenith_is_missing(tmp_path, code, angles):
    env = open_environment(hatpro(tmp_path / "a.LWP", code, [0, 1, 2], [10, 20, 30], angles=angles))
    assert_array_equal(env.lwp, [10, np.nan, np.nan])


def test_only_bit_0_is_rain_and_wet_or_empty_records_are_not_used(tmp_path):
    values = [KELVIN[0], [300, 300, 300], [0, 0, 0], KELVIN[2]]
    env = open_environment(
        hatpro(tmp_path / "a.TPC", files.TPC, [0, 60, 120, 240], values, flags=[2, 3, 0, 20])
    )
    assert_array_equal(env.rain, [0, 1, 0, 0])
    assert_array_equal(env.temperature[:, 0], [280, np.nan, np.nan, 282])
    ds = with_environment(radar(minutes(1, 2)), env)
    assert_allclose(ds.temperature[:, 0], [280.5, 281])
    assert_array_equal(ds.rain, [1, 0])


def test_times_are_sorted_and_a_repeat_keeps_its_first_usable_record(tmp_path):
    path = hatpro(tmp_path / "a.LWP", files.LWP, [60, 0, 60, 60], [99, 10, 20, 30], flags=[1, 0, 0, 0])
    env = open_environment(path)
    assert_array_equal(env.time, minutes(0, 1))
    assert_array_equal(env.lwp, [10, 20])
    assert_array_equal(env.rain, [0, 1])


def test_local_time_needs_its_offset_and_utc_ignores_it(tmp_path):
    local = hatpro(tmp_path / "local.LWP", files.LWP, [3600], [10], utc=0)
    with pytest.raises(InputError, match=r"local\.LWP is in local time.*utc_offset"):
        open_environment(local)
    env = open_environment([local, hatpro(tmp_path / "utc.LWP", files.LWP, [60], [20])], utc_offset=1)
    assert_array_equal(env.time, minutes(0, 1))


@pytest.mark.parametrize(
    ("offset", "value", "cause"),
    [
        (0, 666000, "file code 666000"),
        (4, 2**31 - 1, "claims 2147483647 records"),
        (4, -1, "claims -1 records"),
        (4, 4, "claims 4 records and has room for 3"),
        (16, 7, "time reference is 7"),
        (24, 2**30, "claims 1073741824 levels"),
        (32, -5, "heights do not rise"),
    ],
)
def test_no_header_field_is_trusted(tmp_path, offset, value, cause):
    data = bytearray(hatpro_bytes(files.TPC, [0, 60, 120], KELVIN))
    struct.pack_into("<i", data, offset, value)
    (tmp_path / "a.TPC").write_bytes(data)
    with pytest.raises(FormatError, match=rf"a\.TPC.*{cause}"):
        open_environment(tmp_path / "a.TPC")


def test_no_records_and_surplus_records_are_reported(tmp_path):
    with pytest.raises(FormatError, match="no record"):
        open_environment(hatpro(tmp_path / "a.TPC", files.TPC, [], []))
    (tmp_path / "b.LWP").write_bytes(hatpro_bytes(files.LWP, [0], [10]) + bytes(13))
    with pytest.warns(IceFuzzWarning, match="longer than the 1 records"):
        open_environment(tmp_path / "b.LWP")


@pytest.mark.filterwarnings("ignore:.*the air cools")
@QUICK
@given(st.data(), st.lists(st.integers(0, 86400), min_size=1, max_size=6, unique=True), st.integers(1, 5))
def test_what_is_written_is_read_back(scratch, data, seconds, n_levels):
    row = st.lists(st.floats(180, 320, width=32), min_size=n_levels, max_size=n_levels)
    values = np.float32([data.draw(row) for _ in seconds])
    heights = 700 * np.arange(n_levels)
    env = open_environment(hatpro(scratch, files.TPC, seconds, values, heights=heights))
    assert_array_equal(env.temperature, values[np.argsort(seconds)])
    assert_array_equal(env.height, heights)
    assert_array_equal((env.time - files.START) / np.timedelta64(1, "s"), sorted(seconds))


@settings(QUICK, max_examples=300)
@given(st.data(), st.sampled_from(list(SAMPLES)), st.booleans())
def test_damage_gives_data_or_our_error(scratch, data, code, truncate):
    content = bytearray(hatpro_bytes(code, [0, 60, 120], SAMPLES[code]))
    position = st.integers(0, len(content) - 1)
    for index, byte in data.draw(st.lists(st.tuples(position, st.integers(0, 255)), max_size=4)):
        content[index] = byte
    scratch.write_bytes(content[: data.draw(position)] if truncate else content)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", IceFuzzWarning)
        try:
            env = open_environment(scratch)
        except IceFuzzError:
            return
    assert env.indexes["time"].is_monotonic_increasing
    assert "temperature" not in env or not ((env.temperature < 150) | (env.temperature > 350)).any()
