"""Writes RPG radar files byte by byte, in every version and mode. It shares no code with the readers."""

import dataclasses
import struct

import netCDF4
import numpy as np
import rpgpy

#: 2021-01-26 18:00 UTC in seconds since 2001.
T0 = 633_376_800
START = np.datetime64("2021-01-26T18:00", "ns")

FORMS = ("binary", "RPG netCDF", "rpgpy netCDF")
LV0_CODES = (789346, 889346, 1889346)
LV1_CODES = (789347, 889347, 889348, 1889347, 1889348)


@dataclasses.dataclass
class Radar:
    """A radar's settings and its made-up measurements. Arrays are on (time, range, bin), 0 where empty."""

    code: int = 889346
    frequency: float = 35.0
    mode: int = 2
    compression: int = 1
    anti_alias: int = 0
    software: int = 559
    gates: tuple = (3, 4, 2)
    bins: tuple = (32, 64, 16)
    nyquist: tuple = (10.7, 8.0, 4.0)
    averages: int = 20
    first_range: float = 120.0
    spacing: float = 30.0
    times: tuple = (0.25, 3.85, 7.45, 11.05, 14.65)
    elevation: float = 45.0
    azimuth: float = 240.0
    temperature_levels: tuple = (0.0, 500.0, 2000.0)
    humidity_levels: tuple = (0.0, 500.0, 2000.0)
    names: tuple = (b"Program", b"Customer")
    fill: float = 0.4
    zdr: tuple = (1.0, 4.0)
    lacks: tuple = ()  # Of LV1's "zdr", "rho", "phase" and "sldr"
    seed: int = 0

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.n_bins = np.repeat(self.bins, self.gates)
        self.ranges = self.first_range + self.spacing * np.arange(self.n_bins.size)
        shape = (len(self.times), self.n_bins.size, max(self.bins))
        cloudy = (rng.random(shape[:2]) < 0.8)[..., None] & (np.arange(shape[2]) < self.n_bins[:, None])
        self.hh = 10 ** rng.uniform(-3, 0, shape) * (cloudy & (rng.random(shape) < self.fill))
        self.vv = self.hh / 10 ** (rng.uniform(*self.zdr, shape) / 10)
        self.cross = 0.99 * np.sqrt(self.hh * self.vv) * np.exp(1j * rng.uniform(-0.1, 0.3, shape))
        self.noise_h, self.noise_v = rng.uniform(1e-6, 2e-6, (2, *shape[:2]))
        self.min_velocity = rng.uniform(-20, -1, shape[:2])
        n = np.arange(len(self.times))[:, None]
        self.temperature = 275 - 0.006 * np.array(self.temperature_levels) + 0.1 * (n % 50)
        self.humidity = 4 - 0.001 * np.array(self.humidity_levels) + 0.01 * (n % 50)
        self.lwp = 10.0 + n[:, 0]

    @property
    def time(self):
        return START + np.rint(np.multiply(self.times, 1000)).astype("timedelta64[ms]")

    @property
    def combined(self):
        scale = 4 if self.software >= 540 and self.code != 789346 else 2
        return (self.hh + self.vv + 2 * self.cross.real) / scale

    def stamp(self, row):
        seconds, milliseconds = divmod(round(1000 * self.times[row]), 1000)
        return T0 + seconds, milliseconds

    def header(self):
        level0, recent = self.code in LV0_CODES, self.code > 800_000
        seconds = [self.stamp(row)[0] for row in range(len(self.times))] or [T0]
        n_chirps, n_gates = len(self.bins), self.n_bins.size
        out = struct.pack("<II", min(seconds), max(seconds)) if recent else b""
        out += ints(7, 3) + self.names[0] + b"\0" + self.names[1] + b"\0"
        out += floats(self.frequency, 0.7, 0.7, 5e4, 0.84)
        out += (
            floats(1) + bytes([self.mode, self.compression, self.anti_alias])
            if level0
            else bytes([self.mode])
        )
        out += floats(3.6, 51.97, 4.93)
        out += ints(900, n_gates, len(self.temperature_levels), len(self.humidity_levels), n_chirps)
        out += floats(self.ranges, self.temperature_levels, self.humidity_levels, np.ones(n_gates * level0))
        out += ints(self.bins, np.cumsum((0, *self.gates[:-1])), np.multiply(self.bins, self.averages))
        out += floats([0.5] * n_chirps, [self.spacing] * n_chirps, self.nyquist)
        if recent:
            out += ints(np.ones((12 * n_chirps + 2) * level0))
            out += struct.pack("<5bHHf", 0, 0, 1, 0, 4, 1000, self.software, 6.0)
            out += bytes(4 * 10_025 * (level0 or self.code % 10 == 8))
        return ints(self.code, len(out)) + out + ints(len(self.times))

    def record(self, row, excess=0):
        """Give a record, whose length field is ``excess`` more than RPG's convention has it."""
        level0, present = self.code in LV0_CODES, self.hh[row].any(axis=1)
        pointing = [np.broadcast_to(angle, len(self.times))[row] for angle in (self.elevation, self.azimuth)]
        out = struct.pack("<IiB", *self.stamp(row), 0)
        out += floats(0.0, 80, 275.5, 1003, 5, 200, 1, 30, self.lwp[row], 1, pointing, 11, 9, 310, 310, 300)
        out += floats([0] * 3, self.temperature[row], self.humidity[row], [70] * len(self.humidity_levels))
        out += floats(np.full(present.size * (2 if self.mode else 1) * (2 if level0 else 1), 1e-5))
        out += present.astype("u1").tobytes()
        out += b"".join((self.spectrum if level0 else self.moments)(row, g) for g in np.flatnonzero(present))
        return ints(len(out) + excess) + out

    def blocks(self, row, gate):
        edges = np.flatnonzero(np.diff(self.hh[row, gate] != 0, prepend=False, append=False))
        return list(zip(edges[::2], edges[1::2] - 1, strict=True))

    def spectrum(self, row, gate):
        hh, vv, cross = self.hh[row, gate], self.vv[row, gate], self.cross[row, gate]
        scale = 4 if self.software >= 540 and self.code != 789346 else 2
        arrays = [(hh + vv + 2 * cross.real) / scale, hh, cross.real, cross.imag][: 4 if self.mode else 1]
        if not self.compression:
            return ints(0) + floats(*(array[: self.n_bins[gate]] for array in arrays))
        if self.compression == 2:
            arrays += [np.full(hh.size, 7.0)] * (5 if self.mode == 2 else 3)
        blocks = self.blocks(row, gate)
        out = bytes([len(blocks)]) + np.array(blocks, "<i2").T.tobytes()
        out += floats(*(array[low : high + 1] for array in arrays for low, high in blocks))
        out += floats(8, 9) * (self.compression == 2 and self.mode == 2)
        noise = np.array([self.noise_v[row, gate], self.noise_h[row, gate]]) * self.n_bins[gate]
        out += floats(noise[: 2 if self.mode else 1])
        out += (b"\1" + floats(self.min_velocity[row, gate])) * self.anti_alias
        return ints(len(out)) + out

    def moments(self, row, gate):
        hh, vv, cross = self.hh[row, gate].sum(), self.vv[row, gate].sum(), self.cross[row, gate].sum()
        ze, cross_polar = (hh + vv + 2 * cross.real) / 4, (hh + vv - 2 * cross.real) / 4
        rho = -999 if "rho" in self.lacks else abs(cross) / np.sqrt(hh * vv)
        sldr = -100 if "sldr" in self.lacks else 10 * np.log10(cross_polar / ze)
        zdr = -999 if "zdr" in self.lacks else 10 * np.log10(hh / vv)
        out = floats(ze, self.min_velocity[row, gate] / 10, 0.2, 0, 3)
        polarimetry = floats(zdr, rho, 0 if "phase" in self.lacks else -np.angle(cross))
        return out + polarimetry * (self.mode > 0) + floats(ze, sldr, 0.5, 0, 0) * (self.mode == 2)

    def to_bytes(self, excess=0):
        return self.header() + b"".join(self.record(row, excess) for row in range(len(self.times)))

    def write(self, path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.to_bytes())
        return path

    def write_as(self, form, folder):
        if form == "RPG netCDF":
            return self.write_netcdf(folder / "a.nc", Freq=self.frequency, GPSLat=51.97, GPSLon=4.93)
        path = self.write(folder / ("a.LV0" if self.code in LV0_CODES else "a.LV1"))
        if form == "rpgpy netCDF":
            rpgpy.rpg2nc(path, path := folder / "a.nc")
        return path

    def write_netcdf(
        self, path, first="combined", empty=-999.0, noise="NoisePow", form="NETCDF4", storage=None, **scalars
    ):
        """Write the netCDF of RPG's software, with the ``first`` spectrum "combined" or "vv"."""
        with netCDF4.Dataset(path, "w", format=form) as nc:

            def put(name, dims, values, units=None, kind="f4"):
                for dim, size in zip(dims, np.shape(values), strict=True):
                    if dim not in nc.dimensions:
                        nc.createDimension(dim, size)
                variable = nc.createVariable(name, kind, dims, **(storage or {} if len(dims) == 3 else {}))
                variable[...] = values
                if units:
                    variable.Units = units

            stamps, ones = (
                np.array([self.stamp(row) for row in range(len(self.times))]),
                np.ones(len(self.times)),
            )
            put("Time", ["Time"], stamps[:, 0], "Number of seconds since 1/1/2001 00:00:00 [UTC]", "i4")
            put("Timems", ["Time"], stamps[:, 1], kind="i4")
            put("Elv", ["Time"], self.elevation * ones, "deg")
            put("Azm", ["Time"], self.azimuth * ones, "deg")
            put("LWP", ["Time"], self.lwp, "g/m^2")
            put("Rain", ["Time"], 0 * ones, "mm/h")
            put("SurfPres", ["Time"], 1003 * ones, "hPa")
            put("SurfTemp", ["Time"], 275.5 * ones, "K")
            put("MaxVel", ["Chirp"], self.nyquist, "m/s")
            put("DoppLen", ["Chirp"], self.bins, kind="i4")
            put("AvgNum", ["Chirp"], np.multiply(self.bins, self.averages), kind="i4")
            for name, value in scalars.items():
                put(name, [], value)
            spectra = {
                "V": getattr(self, first),
                "H": self.hh,
                "ReVH": self.cross.real,
                "ImVH": self.cross.imag,
            }
            edges = np.cumsum((0, *self.gates))
            for n, bins in enumerate(self.bins):
                chirp, gates = f"C{n + 1}", slice(edges[n], edges[n + 1])
                dims = ["Time", f"{chirp}Range", f"{chirp}Vel"]
                put(dims[1], dims[1:2], self.ranges[gates], "m")
                for name, values in list(spectra.items())[: 4 if self.mode else 1]:
                    put(f"{chirp}{name}Spec", dims, np.where(self.hh != 0, values, empty)[:, gates, :bins])
                for name, values in (("V", self.noise_v), ("H", self.noise_h)) if self.compression else ():
                    power = np.where(self.hh.any(axis=2), values * bins, empty)
                    put(f"{chirp}{name}{noise}", dims[:2], power[:, gates])
        return path


def w_band(**settings):
    return Radar(**{"frequency": 94.0, "nyquist": (4.0, 3.0, 2.0), "seed": 1, **settings})


def floats(*values):
    return b"".join(np.asarray(value, "<f4").tobytes() for value in values)


def ints(*values):
    return b"".join(np.asarray(value, "<i4").tobytes() for value in values)
