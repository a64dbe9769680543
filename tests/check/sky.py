"""H spectra of ice whose DSR is known by formula, built without the package's simulator or its particles."""

import dataclasses

import numpy as np
import xarray as xr

import icefuzz_xr as ix

STEP = {"Ka": 0.126, "W": 0.047}
N_BINS = 256
FINE = np.arange(-4.5, 2.5, 0.01)
RANGES = np.arange(1200.0, 4800.0, 40.0)


@dataclasses.dataclass(frozen=True)
class Ice:
    """Gamma-distributed particles between two ranges [m]. ``size`` is D0 [mm] at the base and at the top."""

    base: float
    top: float
    size: tuple
    dbz: float = -8.0
    smallest: float = 0.05


SMALL = (Ice(1500, 4500, (0.35, 0.2)),)
LARGE = (Ice(1500, 4500, (4.0, 2.5), dbz=0, smallest=1.5),)
DEEP = (Ice(1500, 3000, (3.0, 1.0), dbz=5), Ice(2600, 4500, (0.8, 0.25)))


def _still_air(ice, band, turbulence):
    """Give the power on (gate, fine velocity), at 45°."""
    size = np.geomspace(ice.smallest, 15, 200)
    median = np.interp(RANGES, [ice.base, ice.top], ice.size)[:, None]
    log_power = 7 * np.log(size) - 5.67 * size / median
    power = np.exp(log_power - log_power.max(axis=1, keepdims=True))
    inside = (ice.base <= RANGES) & (ice.top > RANGES)
    power *= (inside * 10 ** (ice.dbz / 10) / power.sum(axis=1))[:, None]
    if band == "W":  # Soft particles: the ratio grows as size squared, and levels off near 12 dB.
        power = power * (0.90 / 0.74) * (0.06 + 0.94 / (1 + (size / 2.2) ** 2) ** 2)
    spread = np.exp(-0.5 * ((FINE + 0.566 * size[:, None] ** 0.35) / turbulence) ** 2)
    return power @ (spread / spread.sum(axis=1, keepdims=True))


def sky(layers=DEEP, *, n_profiles=12, turbulence=0.15, n_averages=20, dsr_offset=0.0, velocity_offset=0.0):
    """``dsr_offset`` [dB] may differ by profile."""
    rng = np.random.default_rng(0)
    time = np.datetime64("2022-02-03T10:00", "ns") + np.arange(n_profiles) * np.timedelta64(4, "s")

    def field():
        white = rng.standard_normal((n_profiles, RANGES.size + 8))
        return sum(white[:, k : k + RANGES.size] * w for k, w in enumerate(np.hanning(9))) / np.sqrt(3)

    gain, air = 10 ** (0.2 * field()), -1 + 0.08 * field()
    out = {}
    for band, step in STEP.items():
        fine = sum((_still_air(ice, band, turbulence) for ice in layers), np.zeros((RANGES.size, FINE.size)))
        velocity = (np.arange(N_BINS) - N_BINS // 2) * step
        edges = np.append(velocity, velocity[-1] + step) - step / 2 - velocity_offset * (band == "W")
        summed = fine.cumsum(axis=1)
        true = [np.interp(edges - air[t, g], FINE + 0.005, summed[g]) for t, g in np.ndindex(air.shape)]
        loss = 10 ** (-np.broadcast_to(dsr_offset, n_profiles) * (band == "W") / 10)
        true = np.diff(true).reshape(*air.shape, N_BINS) * (gain * loss[:, None])[..., None]
        noise = np.broadcast_to(1e-5 * step * (RANGES / 1e3) ** 2, air.shape)
        floor = noise[..., None]
        hh = (true + floor) * rng.gamma(n_averages, 1 / n_averages, true.shape) - floor
        kept = (true > 0.1 * floor) & (hh > 6 * floor / np.sqrt(2 * n_averages))
        variables = {
            "spectrum_hh": (("time", "range", "doppler"), np.where(kept, hh, np.nan)),
            "noise_h": (("time", "range"), noise),
        }
        out[band] = xr.Dataset(variables, {"time": time, "range": RANGES, "doppler": velocity})
    return ix.from_spectra(out, elevation=45)
