import pytest

import icefuzz_xr as ix


@pytest.fixture(scope="package")
def pol():
    return ix.simulate.spectra(radar=ix.simulate.TINY, n_profiles=6).spectral.polarimetric().compute()


@pytest.fixture(scope="package")
def out(pol):
    return pol.fuzzy.classify(keep_inputs=True)
