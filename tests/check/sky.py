"""Spectra with known faults, built without the package's simulator or its particles."""

import dataclasses

import numpy as np
import xarray as xr

import icefuzz_xr as ix

STEP = {"Ka": 0.126, "W": 0.047}
N_BINS = 128
FINE = np.arange(-4.5, 2.5, 0.01)


@dataclasses.dataclass(frozen=True)
class Ice:
    """Gamma-distributed particles between two ranges [m]. ``size`` is D0 [mm] at the base and at the top."""

    base: float
    top: float
    size: tuple
    dbz: float = -8.0
    mu: float = 2.0
    smallest: float = 0.05
    zdr: float = 2.5
    rho: float = 0.995
    delta: float = 0.0  # Backscatter phase at W [degree per mm]; Ka has a twentieth of it.


SMALL = (Ice(1500, 4500, (0.35, 0.2)),)
LARGE = (Ice(1500, 4500, (4.0, 2.5), dbz=0, smallest=1.5, zdr=0.1),)
DEEP = (Ice(1500, 3000, (3.0, 1.0), dbz=5, zdr=0.4), Ice(2600, 4500, (0.8, 0.25)))


def _still_air(ice, band, ranges, sine, turbulence):
    """Give H, V and the cross spectrum on (3, gate, fine velocity)."""
    size = np.geomspace(ice.smallest, 15, 200)
    depth = np.clip((ranges - ice.base) / (ice.top - ice.base), 0, 1)
    median = np.interp(depth, [0, 1], ice.size)[:, None]
    log_power = (ice.mu + 5) * np.log(size) - (3.67 + ice.mu) * size / median
    power = np.exp(log_power - log_power.max(axis=1, keepdims=True))
    inside = (ranges >= ice.base) & (ranges < ice.top)
    power *= (inside * 10 ** (ice.dbz / 10) / power.sum(axis=1))[:, None]
    if band == "W":  # Soft particles: the ratio grows as size squared, and levels off near 12 dB.
        power = power * (0.90 / 0.74) * (0.06 + 0.94 / (1 + (size / 2.2) ** 2) ** 2)
    spread = np.exp(-0.5 * ((FINE + sine * 0.8 * size[:, None] ** 0.35) / turbulence) ** 2)
    spread /= spread.sum(axis=1, keepdims=True)
    phase = np.radians(ice.delta * size * (1 if band == "W" else 0.05))
    v = 10 ** (-ice.zdr / 10)
    return np.stack([power * k @ spread for k in (1 + 0j, v, ice.rho * np.sqrt(v) * np.exp(-1j * phase))])


def sky(
    layers=DEEP,
    *,
    n_profiles=12,
    bands=("Ka", "W"),
    elevation=45.0,
    wind=-1.0,
    shear=0.0,
    turbulence=0.15,
    texture=2.0,
    n_averages=20,
    gate_shift=0,
    kdp=0.0,
    phase_sign=(1, 1),
    dsr_offset=0.0,
    velocity_offset=0.0,
    zdr_offset=0.0,
    cross_noise=0.0,
    h_only=False,
    seed=0,
):
    """``wind`` [m/s] and ``shear`` [m/s per km] are along the beam, and ``kdp`` is two-way at W [deg/km]."""
    rng = np.random.default_rng(seed)
    ranges = np.arange(1200.0, 4800.0, 40.0)
    time = np.datetime64("2022-02-03T10:00", "ns") + np.arange(n_profiles) * np.timedelta64(4, "s")

    def field():
        white = rng.standard_normal((n_profiles, ranges.size + 8))
        return sum(white[:, k : k + ranges.size] * w for k, w in enumerate(np.hanning(9))) / np.sqrt(3)

    gain = 10 ** (texture * field() / 10)
    air = wind + shear * (ranges - ranges[0]) / 1e3 + 0.04 * texture * field()
    out = {}
    for band in bands:
        step, is_w = STEP[band], band == "W"
        fine = np.zeros((3, ranges.size, FINE.size), complex)
        for ice in layers:
            fine += _still_air(ice, band, ranges, np.sin(np.radians(elevation)), turbulence)
        path_km = np.cumsum(fine[0].real.sum(axis=1) > 0) * 0.04
        fine[2] *= np.exp(-1j * np.radians(kdp * path_km * (1 if is_w else 35 / 94)))[:, None]
        fine *= np.array([1, 10 ** (-zdr_offset / 10), 10 ** (-zdr_offset / 20)])[:, None, None]
        loss = 10 ** (-np.broadcast_to(dsr_offset, n_profiles) * is_w / 10)
        true = np.zeros((3, n_profiles, ranges.size, N_BINS), complex)
        summed = fine.cumsum(axis=-1)
        for t, g in np.ndindex(air.shape):
            if summed[0, g, -1] == 0:
                continue
            velocity = FINE + 0.005 + air[t, g] + velocity_offset * is_w
            k = np.arange(velocity[0] // step, velocity[-1] // step + 2).astype(int)
            binned = np.diff([np.interp((k - 0.5) * step, velocity, s) for s in summed[:, g]])
            fold, index = np.divmod(k[:-1] + N_BINS // 2, N_BINS)
            gate = g + gate_shift * fold
            ok = (gate >= 0) & (gate < ranges.size)
            true[:, t, gate[ok], index[ok]] += binned[:, ok] * gain[t, g] * loss[t]
        noise = np.broadcast_to(1e-5 * step * (ranges / 1e3) ** 2, air.shape)
        hh, vv, cross = _measured(rng, true, noise[..., None], n_averages)
        cross = cross + cross_noise * noise[..., None]
        spectra = {"spectrum_hh": hh, "spectrum_vv": vv, "cross_re": cross.real}
        spectra["cross_im"] = cross.imag * phase_sign[is_w]
        variables = {name: (("time", "range", "doppler"), value) for name, value in spectra.items()}
        variables |= dict.fromkeys(("noise_h", "noise_v"), (("time", "range"), noise))
        coords = {"time": time, "range": ranges, "doppler": (np.arange(N_BINS) - N_BINS // 2) * step}
        out[band] = xr.Dataset(variables, coords)[["spectrum_hh", "noise_h"] if h_only else list(variables)]
    return ix.from_spectra(out, elevation=elevation)


def _measured(rng, true, noise, n_averages):
    """Average the periodograms of random voltages, take the noise off, and drop the bins near it."""
    noise = np.broadcast_to(noise, true.shape[1:])
    seen = true[0].real > 0.1 * noise
    (hh, vv, cross), floor = true[:, seen], noise[seen]
    hh, vv = hh.real + floor, vv.real + floor
    a, b = rng.standard_normal((2, n_averages, hh.size, 2)).view(complex)[..., 0] / np.sqrt(2)
    h = np.sqrt(hh) * a
    v = cross / np.sqrt(hh) * a + np.sqrt(vv - abs(cross) ** 2 / hh) * b
    found = np.stack([(abs(h) ** 2).mean(0) - floor, (abs(v) ** 2).mean(0) - floor, (h.conj() * v).mean(0)])
    kept = (found[0] + found[1]).real > 6 * floor * np.sqrt(2 / n_averages)
    out = np.full(true.shape, complex(np.nan, np.nan))
    out[:, seen] = np.where(kept, found, complex(np.nan, np.nan))
    return out[0].real, out[1].real, out[2]
