import pickle
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from xarray.backends.locks import HDF5_LOCK

from icefuzz_xr.environment import with_environment
from icefuzz_xr.environment.index import EnvironmentIndex
from icefuzz_xr.errors import FormatError, IceFuzzWarning, InputError

from . import files
from .files import hatpro, minutes, profiles, radar

DAY = 1440


def write_hour(folder, hour, kelvin=280.0):
    seconds = 3600 * hour + np.arange(0, 3600, 600)
    return hatpro(
        folder / f"{hour}.TPC", files.TPC, seconds, np.add.outer(kelvin + seconds / 1e5, [0, -6, -50])
    )


@pytest.mark.filterwarnings("ignore:.*covers none")
@pytest.mark.parametrize("start", [-120, 0, 55, 110, 170, DAY, 5 * DAY])
def test_a_span_gives_what_all_the_sources_give(tmp_path, start):
    for hour in (0, 1, 24):
        write_hour(tmp_path, hour)
    files.model(tmp_path / "model.nc")
    lwp = xr.Dataset({"lwp": ("time", np.arange(10.0, 210))}, {"time": minutes(*range(200))})
    ds = radar(minutes(*range(start, start + 60, 3))).assign(lwp=("time", np.full(20, 7.0)))
    span = pickle.loads(pickle.dumps(EnvironmentIndex([tmp_path, lwp]).between(*ds.time.values[[0, -1]])))
    whole = with_environment(ds, [tmp_path, lwp])
    xr.testing.assert_allclose(span.apply(ds), whole)
    if start == 5 * DAY:
        assert span.open() is None and not span.fingerprint
    else:
        own = with_environment(ds, span.open()).temperature
        xr.testing.assert_allclose(own, whole.temperature.sel(level=own.level))


def test_the_fingerprint_follows_the_spans_own_input(tmp_path):
    def fingerprint():
        return EnvironmentIndex(tmp_path).between(*minutes(0, 60)).fingerprint

    write_hour(tmp_path, 0)
    first = fingerprint()
    write_hour(tmp_path, 48)
    assert fingerprint() == first and len(first) == 1
    hatpro(tmp_path / "0.TPC", files.TPC, [0], [[270, 260, 230]])
    assert fingerprint() != first


def test_a_long_dataset_is_cut_and_fingerprinted_by_span():
    ds = profiles(minutes(*range(0, 100 * DAY, 10)), temperature=(260, "K"))
    before = [EnvironmentIndex(ds).between(*minutes(start, start + 60)) for start in (0, DAY)]
    ds.temperature[1] = 250
    after = [EnvironmentIndex(ds).between(*minutes(start, start + 60)) for start in (0, DAY)]
    assert before[0].fingerprint != after[0].fingerprint and before[1].fingerprint == after[1].fingerprint
    assert len(pickle.dumps(after[1])) < 5000


def test_bad_files_are_listed_and_local_time_stops_the_run(tmp_path):
    (tmp_path / "bad.LWP").write_bytes(b"junk")
    with pytest.raises(FormatError, match="No environment file"):
        EnvironmentIndex(tmp_path)
    write_hour(tmp_path, 0)
    with pytest.warns(IceFuzzWarning, match=r"bad\.LWP"):
        assert list(EnvironmentIndex(tmp_path).skipped) == [tmp_path / "bad.LWP"]
    local = hatpro(tmp_path / "local.LWP", files.LWP, [36000], [10], utc=0)
    with pytest.raises(InputError, match="utc_offset"):
        EnvironmentIndex(local)
    assert EnvironmentIndex(local, utc_offset=10).between(*minutes(0, 1)).open().lwp.item() == 10


def test_classification_files_are_indexed_too(tmp_path):
    index = EnvironmentIndex(files.classification(tmp_path / "c.nc", [[4, 4], [4, 4]], [500, 4500]))
    assert (index.between(*minutes(0, 1)).apply(radar(minutes(0.2))).ice_mask == 1).all()
    assert index.between(*minutes(DAY, DAY)).apply(radar(minutes(DAY))).ice_mask.isnull().all()


def test_a_span_tells_which_times_each_variable_covers(tmp_path):
    write_hour(tmp_path, 0)
    hatpro(tmp_path / "a.LWP", files.LWP, [60 * DAY], [10])
    covers = EnvironmentIndex(tmp_path).between(*minutes(0, 60)).covers(minutes(5, 55))
    assert covers["temperature"].tolist() == [True, False] and not covers["lwp"].any()


WORKER = """
import pickle
import subprocess
import sys, sys, threading, netCDF4
span, senders_lock = pickle.load(sys.stdin.buffer)
reader = threading.Thread(target=span.open)
with senders_lock:
    reader.start()
    reader.join(2)
    print(reader.is_alive())
reader.join()
print(span.open().temperature.max().item())
"""


@pytest.mark.slow
def test_a_worker_reads_no_netcdf_while_the_senders_arrays_are_being_read(tmp_path):
    span = EnvironmentIndex(files.model(tmp_path / "model.nc")).between(*minutes(0, 60))
    sent = pickle.dumps((span, HDF5_LOCK))
    waited, kelvin = subprocess.check_output([sys.executable, "-c", WORKER], input=sent).split()
    assert waited == b"True" and float(kelvin) == pytest.approx(269.95)
