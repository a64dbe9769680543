"""The simulated radar: its chirp table and receiver."""

from __future__ import annotations

import dataclasses

import numpy as np
import xarray as xr

from ..bands import FREQUENCY_GHZ
from ..errors import InputError
from ..io.header import ChirpTable


@dataclasses.dataclass(frozen=True)
class Chirp:
    """A run of evenly spaced gates that share a Doppler axis.

    Attributes
    ----------
    first_range, spacing
        Range of the first gate, and the distance between gates [m].
    n_gates, n_doppler
        Numbers of gates, and of bins in a spectrum.
    step_ka, step_w
        Width of a Doppler bin in each band [m s-1]. The Nyquist velocity is ``n_doppler * step / 2``.
    n_averages
        Number of independent spectra averaged into each profile.
    """

    first_range: float
    spacing: float
    n_gates: int
    n_doppler: int
    step_ka: float
    step_w: float
    n_averages: int = 28

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if not value > 0:
                raise InputError(f"A chirp's {name!r} must be positive, not {value!r}.")


@dataclasses.dataclass(frozen=True)
class Radar:
    """A chirp table and a receiver.

    Attributes
    ----------
    chirps
        In order of range.
    noise_dbz
        Receiver noise in 1 m s-1 of the spectrum at a range of 1 km [dBZ]. It grows as range squared.
    sldr_floor
        SLDR that the antenna gives to spheres [dB]. The default is a perfect antenna.
    w_noise_db
        How much more noise W has than Ka [dB].
    noise_filter
        Compression keeps the bins that lie this many standard deviations above the mean noise.

    Examples
    --------
    >>> radar = Radar((Chirp(500, 100, n_gates=20, n_doppler=64, step_ka=0.2, step_w=0.075),))
    >>> radar.gates(["Ka", "W"]).velocity_start.isel(range=0).values
    array([-6.4, -2.4])
    """

    chirps: tuple[Chirp, ...]
    noise_dbz: float = -50.0
    sldr_floor: float = -np.inf
    w_noise_db: float = 0.0
    noise_filter: float = 6.0

    def gates(self, bands: list[str]) -> xr.Dataset:
        """Give the Doppler axis of each band and gate, and as ``noise`` the noise per bin [mm6 m-3]."""
        ranges = np.array(
            [c.first_range + c.spacing * k for c in self.chirps for k in range(c.n_gates)], float
        )
        if not ranges.size or (np.diff(ranges) <= 0).any():
            raise InputError("A radar needs one or more chirps, in order of range and not overlapping.")

        def per_gate(names: list[str]) -> xr.Variable:
            values = [[getattr(chirp, name) for chirp in self.chirps] for name in names]
            return xr.Variable(("band", "range"), np.repeat(values, [c.n_gates for c in self.chirps], axis=1))

        step = per_gate([f"step_{band.lower()}" for band in bands])
        n_doppler = per_gate(["n_doppler"] * len(bands)).astype(np.int32)
        coords = {
            "band": np.array(bands, object),
            "range": ranges,
            "doppler": np.arange(int(n_doppler.max()), dtype=np.int32),
            "frequency": ("band", [FREQUENCY_GHZ[band] for band in bands]),
            "velocity_start": -step * n_doppler / 2,
            "velocity_step": step,
            "n_doppler": n_doppler,
            "n_averages": per_gate(["n_averages"] * len(bands)).astype(np.int32),
        }
        dbz = xr.Variable("band", [self.noise_dbz + self.w_noise_db * (band == "W") for band in bands])
        return xr.Dataset({"noise": step * 10 ** (dbz / 10) * (ranges / 1e3) ** 2}, coords)

    def table_id(self, band: str) -> str:
        """Give the name by which the readers know this band's chirp table."""
        return self.table(band).id

    def table(self, band: str) -> ChirpTable:
        """Give this band's chirp table as the readers would."""
        gates = self.gates([band]).isel(band=0)
        # As a file keeps them: in single precision.
        ranges, nyquist = (gates[name].values.astype(np.float32) for name in ("range", "velocity_start"))
        per_gate = (np.arange(ranges.size), gates["n_doppler"].values, -nyquist, gates["n_averages"].values)
        return ChirpTable(*(tuple(values.tolist()) for values in (ranges, *per_gate)))


#: The 344 gates of Keemink (2025), Table 3.2. The table gives no numbers of averages; these fill about 3 s.
CABAUW = Radar(
    (
        Chirp(4 * 29.817, 29.817, 37, 256, 0.1548, 0.0576, 28),
        Chirp(41 * 29.817, 29.817, 124, 256, 0.1261, 0.0470, 28),
        Chirp(90 * 55.045, 55.045, 183, 128, 0.1678, 0.0625, 56),
    )
)

#: 24 coarse gates in two chirps with different numbers of bins, for quick tests.
TINY = Radar((Chirp(200, 300, 14, 128, 0.2522, 0.0940, 56), Chirp(4500, 450, 10, 64, 0.3356, 0.1250, 112)))
