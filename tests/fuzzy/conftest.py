import pytest

from icefuzz_xr import fuzzy

from . import samples


@pytest.fixture(scope="package")
def labelled():
    return samples.labelled()


@pytest.fixture(scope="package")
def grids(labelled):
    return fuzzy.compile_memberships(labelled, preset="setup3")


@pytest.fixture
def spectra():
    return samples.spectra()
