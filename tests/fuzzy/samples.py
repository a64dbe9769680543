"""Made-up labelled samples, small and quick, that overlap as modelled particles do."""

import numpy as np
import xarray as xr

CLASSES = ["aggregate", "branched_planar", "column", "plate", "graupel"]
NOISE = {"zdr": 0.2, "sldr": 1.0, "phi_bs": 1.5, "rho_hv": 0.005, "dsr_hh": 0.7, "dsr_vv": 0.7}

# Per class: the range of ZDR [dB], and the greatest phase [degree], DSR [dB] and loss of rho_hv.
_RANGES = [
    (0, 1.5, 8, 15, 0.005),
    (1.5, 3.5, 4, 5, 0),
    (1, 2, 0.5, 3, 0.06),
    (3, 4.5, 0.2, 2, 0),
    (-3, 1, 90, 20, 0),
]


def labelled(n=40, seed=0):
    rng = np.random.default_rng(seed)
    low, high, phase, dsr, loss = np.repeat(_RANGES, n, axis=0).T
    shape = (2, low.size)
    zdr = rng.uniform(low, high) + rng.normal(0, 0.1, shape)
    dsr_hh = dsr * rng.random(low.size) ** 2
    per_band = {
        "zdr": zdr,
        "sldr": 20 * np.log10(np.abs(zdr) / 17 + 0.005) + rng.normal(0, 1, shape),
        "phi_bs": phase * rng.uniform(-1, 1, shape),
        "rho_hv": 1 - loss * rng.uniform(0.3, 1, shape),
    }
    return xr.Dataset(
        {
            **{name: (("band", "particle"), values) for name, values in per_band.items()},
            "dsr_hh": ("particle", dsr_hh),
            "dsr_vv": ("particle", dsr_hh * rng.uniform(0.7, 1.1, low.size)),
        },
        coords={"band": ["Ka", "W"], "particle_type": ("particle", np.repeat(CLASSES, n)), "elevation": 45.0},
        attrs={"table": "made up"},
    )


def noisy(particles, n, seed=1, missing=0.0):
    """Draw particles, add a radar's noise and an environment, and blank a share of each variable."""
    rng = np.random.default_rng(seed)
    ds = particles.isel(particle=rng.integers(particles.sizes["particle"], size=n))
    ds = ds.assign({name: ds[name] + rng.normal(0, sigma, ds[name].shape) for name, sigma in NOISE.items()})
    ds["temperature"] = ("particle", rng.uniform(228, 273, n), {"units": "K"})
    ds["lwp"] = ("particle", rng.uniform(0, 150, n), {"units": "g m-2"})
    return ds.assign({name: ds[name].where(rng.random(ds[name].shape) >= missing) for name in ds.data_vars})


def spectra(n_time=6, n_range=5, n_doppler=24, seed=2):
    """Lay noisy samples out as polarimetric spectra, with empty bins, an empty gate and a warm one."""
    rng = np.random.default_rng(seed)
    sizes = {"time": n_time, "range": n_range, "doppler": n_doppler}
    shape = tuple(sizes.values())
    flat = noisy(labelled(), np.prod(shape), seed, missing=0.1)
    signal = rng.random(shape) < 0.6
    signal[0, 0] = False
    ds = xr.Dataset(coords={"band": flat.band.values, "elevation": ("time", np.full(n_time, 45.0))})
    for name in NOISE:
        values = np.where(signal, flat[name].values.reshape(*flat[name].shape[:-1], *shape), np.nan)
        ds[name] = ((*flat[name].dims[:-1], *sizes), values.astype(np.float32))
    kelvin = rng.uniform(235, 272, shape[:2])
    kelvin[1, 1], kelvin[2, 2] = 275.0, np.nan
    ds["temperature"] = (("time", "range"), kelvin.astype(np.float32), {"units": "K"})
    ds["lwp"] = ("time", rng.uniform(0, 150, n_time), {"units": "g m-2"})
    return ds.assign_coords(
        time=np.datetime64("2021-01-26T18:00", "ns") + np.arange(n_time) * np.timedelta64(4, "s"),
        range=100.0 * np.arange(1, n_range + 1),
        doppler=np.arange(n_doppler),
        velocity_start=(("time", "range"), rng.uniform(-1.3, -0.7, shape[:2])),
        velocity_step=("range", np.where(np.arange(n_range) < 3, 0.1, 0.07)),
    )


def names(codes):
    """Spell out a variable of class codes."""
    return np.array(codes.attrs["flag_meanings"].split())[codes.values]
