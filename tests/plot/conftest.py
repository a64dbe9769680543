import pytest
from matplotlib.figure import Figure

import icefuzz_xr as ix
from icefuzz_xr.plot.canvas import offscreen


@pytest.fixture(autouse=True)
def no_windows():
    with offscreen():
        yield


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="package")
def raw():
    return ix.simulate.spectra(radar=ix.simulate.TINY, n_profiles=6).compute()


@pytest.fixture(scope="package")
def pol(raw):
    return raw.spectral.polarimetric()


@pytest.fixture(scope="package")
def out(pol):
    return pol.fuzzy.classify("setup3")
