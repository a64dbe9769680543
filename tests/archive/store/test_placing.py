"""Few files, whatever the length of the radar's files, and shards that zarr itself reads."""

import numpy as np
import pytest

from icefuzz_xr.archive import open_archive
from icefuzz_xr.errors import StoreError

from ..helpers import (
    OTHER_RADAR,
    assert_as_clean_run,
    assert_equals_chain,
    assert_plain_view_agrees,
    chain,
    only,
    run,
    scene,
    write,
)


def shards(store):
    return [path for path in store.glob("Ka*/*/c.*") if path.name.count(".") > 1]


@pytest.mark.parametrize(
    ("minutes", "options"), [(60, {}), (15, {}), (60, {"content": "polarimetric", "confidence": True})]
)
def test_at_most_30_files_an_hour(radar, store, minutes, options):
    for start in range(0, 120, minutes):
        write(radar, 0, 2, ds=scene(6, OTHER_RADAR), shift=60 * start)
    run(radar, store, **options)
    assert 20 < len(shards(store)) <= 2 * 28
    assert_plain_view_agrees(store)


def test_a_unit_longer_than_a_shard(radar, store, monkeypatch):
    monkeypatch.setattr("icefuzz_xr.archive.store.placing._CHUNKS", (2, 2))
    monkeypatch.setattr("icefuzz_xr.archive.store.zarr_format._BINS_PER_CHUNK", 256 * 5 * 32)
    ds = scene(600, OTHER_RADAR)
    write(radar, 0, 3, ds=ds), write(radar, 3, 600, ds=ds)
    run(radar, store)
    assert [path.name for path in sorted(store.glob("Ka*/habit/c.*"))] == ["c.0.0.0", "c.1.0.0"]
    assert_equals_chain(only(store), chain(radar))
    assert_plain_view_agrees(store)


def test_replacing_one_unit_of_a_shared_shard_leaves_the_others_readable(radar, store):
    for first in (0, 2, 4):
        run(write(radar, first, first + 2, ds=scene(6, OTHER_RADAR)), store)
    assert len(list(store.glob("Ka*/habit/c.*"))) == 1
    before, (stale,) = only(store), open_archive(store).children.values()
    assert len(run(radar, store, redo="2021-01-26T18:00:20").processed) == 2
    np.testing.assert_array_equal(stale.habit[[0, 1, 4, 5]], before.habit[[0, 1, 4, 5]])
    with pytest.raises(StoreError, match="replaced 2021-01-26T18:00:20"):
        stale.lwp.compute()
    assert_as_clean_run(store, radar)
