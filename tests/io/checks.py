"""Comparisons that the tests of every radar format share."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal


def assert_holds(ds, radar, rows=slice(None)):
    """Check one band of a spectra Dataset against the measurements that were written."""
    ds = (ds.squeeze("band") if "band" in ds.dims else ds).compute()
    assert_array_equal(ds.time, radar.time[rows])
    assert_allclose(ds.range, radar.ranges)
    assert_array_equal(ds.n_doppler, radar.n_bins)
    signal, width = radar.hh[rows] > 0, radar.hh.shape[2]
    written = {"spectrum_hh": radar.hh, "spectrum_vv": radar.vv, "cross_re": radar.cross.real}
    for name, values in {**written, "cross_im": radar.cross.imag}.items():
        assert ds[name].dtype == np.float32
        assert_allclose(
            ds[name][..., :width], np.where(signal, values[rows], np.nan), rtol=2e-5, err_msg=name
        )
    if radar.compression:
        for name in ("noise_h", "noise_v"):
            expected = np.where(signal.any(axis=2), getattr(radar, name)[rows], np.nan)
            assert_allclose(ds[name], expected, rtol=1e-6, err_msg=name)
