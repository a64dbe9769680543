"""Noise-free Gaussian spectra with known variables, written without the package's simulator."""

import numpy as np
import xarray as xr

# Keemink (2025), Table 3.2: bins, and bin widths [m/s] at Ka and W.
CHIRPS = {1: (256, 0.1548, 0.0576), 2: (256, 0.1261, 0.0470), 3: (128, 0.1678, 0.0625)}
TRUTH = {"zdr": (1.5, 2.5), "phi_bs": (4.0, -30.0), "rho_hv": (0.99, 0.97), "dsr_hh": 3.0}
K2_DB = 10 * np.log10(0.90 / 0.74)


def true_sldr(band):
    """Eq. 2.12, divided through by V."""
    z = 10 ** (TRUTH["zdr"][band] / 10)
    twice = 2 * TRUTH["rho_hv"][band] * np.sqrt(z) * np.cos(np.deg2rad(TRUTH["phi_bs"][band]))
    return 10 * np.log10((z + 1 - twice) / (z + 1 + twice))


def spectra(
    mean, *, chirp=3, width=0.35, bands=("Ka", "W"), first_range=4000.0, dbz=0.0, noise=1e-6, w_lag=0.0
):
    """Give spectra whose true mean velocities are ``mean`` (time, range); NaN leaves a gate clear."""
    mean = np.atleast_2d(np.asarray(mean, float))
    chirps = np.broadcast_to(chirp, mean.shape[1])
    n = np.array([CHIRPS[c][0] for c in chirps])
    step = np.array([[CHIRPS[c][1 + band] for c in chirps] for band in (0, 1)])
    index = np.arange(n.max())
    fields = {name: [] for name in ("spectrum_hh", "spectrum_vv", "cross_re", "cross_im")}
    for band in (0, 1):
        interval = (n * step[band])[:, None]
        offset = -interval / 2 + index * step[band][:, None] - (mean[..., None] + band * w_lag)
        offset = (offset + interval / 2) % interval - interval / 2
        hh = np.exp(-0.5 * (offset / width) ** 2) / (np.sqrt(2 * np.pi) * width) * step[band][:, None]
        hh *= 10 ** ((dbz - band * (TRUTH["dsr_hh"] - K2_DB)) / 10)
        hh = np.where((np.abs(offset) < 4.5 * width) & (index < n[:, None]), hh, np.nan)
        vv = hh / 10 ** (TRUTH["zdr"][band] / 10)
        cross = TRUTH["rho_hv"][band] * np.sqrt(hh * vv) * np.exp(-1j * np.deg2rad(TRUTH["phi_bs"][band]))
        for name, value in zip(fields, (hh, vv, cross.real, cross.imag), strict=True):
            fields[name].append(value.astype(np.float32))
    ranges = first_range + 55.0 * np.arange(mean.shape[1])
    gate = ("band", "time", "range")
    ds = xr.Dataset(
        {name: ((*gate, "doppler"), np.stack(value)) for name, value in fields.items()}
        | {name: (gate, np.full((2, *mean.shape), noise, np.float32)) for name in ("noise_h", "noise_v")},
        coords={
            "band": ["Ka", "W"],
            "time": np.datetime64("2021-01-26T18:00", "ns")
            + np.arange(len(mean)) * np.timedelta64(3600, "ms"),
            "range": ranges,
            "doppler": index,
            "frequency": ("band", [35.0, 94.0]),
            "velocity_start": (("band", "range"), -n * step / 2),
            "velocity_step": (("band", "range"), step),
            "n_doppler": (("band", "range"), np.stack([n, n])),
            "elevation": ("time", np.full(len(mean), 45.0)),
            "height": (("time", "range"), np.broadcast_to(ranges * np.sqrt(0.5), mean.shape)),
        },
    )
    return ds.sel(band=list(bands))


def with_air(ds, surface=271.0, humidity=4.0):
    """Add a profile that cools by 6 K/km."""
    level = np.arange(0, 10001, 100.0)
    ones = np.ones((ds.sizes["time"], 1))
    return ds.assign(
        temperature=(("time", "level"), ones * (surface - 6e-3 * level), {"units": "K"}),
        absolute_humidity=(("time", "level"), ones * humidity * np.exp(-level / 2000), {"units": "g m-3"}),
        pressure=(("time", "level"), ones * 1010 * np.exp(-level / 7600), {"units": "hPa"}),
        lwp=("time", 20 * ones[:, 0], {"units": "g m-2"}),
    ).assign_coords(level=level)
