"""Helpers that tests of every stage share."""

from pathlib import Path

import dask
import pytest

ROOT = Path(__file__).resolve().parents[1]


def shared(relative):
    """Give a real or reference file from the folder beside the checkout, or skip the test."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is absent; it is not distributed with the project")
    return path


def no_compute():
    """Give a context in which any dask computation fails the test."""

    def refuse(*args, **kwargs):
        raise AssertionError("dask computed something before it was asked to")

    return dask.config.set(scheduler=refuse)
