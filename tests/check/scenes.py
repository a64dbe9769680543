"""Small simulated clouds, and the faults that the simulator has no option for."""

import numpy as np
import xarray as xr

from icefuzz_xr import simulate

RADAR = simulate.Radar((simulate.Chirp(1000, 60, 100, 128, 0.14, 0.052, 24),))

#: Round ice below flat ice, so that both ends of the span of ZDR show.
LAYERS = [
    simulate.Layer("aggregate", 1000, 2400, reflectivity=0, size=2.5),
    simulate.Layer("plate", 2300, 4500, reflectivity=-5, size=0.5),
]


def cloud(layers=LAYERS, **changes):
    return simulate.spectra(layers, **{"radar": RADAR, "n_profiles": 8, "time_step": 20, **changes}).compute()


def with_sign(ds, ka, w):
    return ds.assign(cross_im=ds.cross_im * xr.Variable("band", np.float32([ka, w])))


def with_cross_noise(ds, share):
    return ds.assign(cross_re=ds.cross_re + np.float32(share) * ds.noise_h)
