"""Other ways to the same backscatter, for the tests and for the report on accuracy."""

import numpy as np

from icefuzz_xr.particles import aggregates
from icefuzz_xr.particles.dda import beam, lattice_backscatter, wavenumber
from icefuzz_xr.particles.lattice import Lattice, Solid


def observed(s):
    """Give σ_hh [dB mm2], ZDR [dB] and phase [degree] of S (..., azimuth, 2, 2), by covariance averaging."""
    hh, vv, hv = s[..., 0, 0], s[..., 1, 1], abs(s[..., 0, 1]) ** 2
    h, v, cross = (np.mean(product + hv, axis=-1) for product in (abs(hh) ** 2, abs(vv) ** 2, hh * vv.conj()))
    return np.stack([10 * np.log10(4 * np.pi * h), 10 * np.log10(h / v), np.angle(cross, deg=True)], axis=-1)


def spheroid(radius, axis_ratio):
    """Give a spheroid of this equal-volume radius [mm] and horizontal over vertical axis."""
    a, c = radius * axis_ratio ** (1 / 3), radius * axis_ratio ** (-2 / 3)
    return Solid(lambda x, y, z: (x**2 + y**2) / a**2 + z**2 / c**2 <= 1, (2 * a, 2 * a, 2 * c))


def mie(radius, frequency_ghz, index):
    import miepython

    # miepython writes absorption as a negative imaginary part.
    efficiency = miepython.efficiencies_mx(np.conj(index), 2 * np.pi * radius * frequency_ghz / 299.792458)[2]
    return np.array([10 * np.log10(efficiency * np.pi * radius**2), 0.0, 0.0])


def t_matrix(radius, axis_ratio, frequency_ghz, index, elevation):
    from rustmatrix import Scatterer

    scatterer = Scatterer(
        radius=radius,
        wavelength=299.792458 / frequency_ghz,
        m=index,
        axis_ratio=axis_ratio,
        ddelt=1e-5,
        ndgs=4,
    )
    scatterer.set_geometry((90.0 - elevation, 90.0 + elevation, 0.0, 180.0, 0.0, 0.0))
    (vv, _), (_, hh) = scatterer.get_S()
    return observed(np.diag([-hh, vv])[None])  # FSA to BSA


def voxelise(aggregate, spacing, samples=3):
    """Give each monomer's filled fractions on one lattice of cubes, as (index of its corner, array)."""
    pieces = []
    for rotation, centre in zip(aggregate.rotations, aggregate.centres_mm, strict=True):
        half = np.abs(rotation) @ aggregate.monomer.extent_mm / 2
        low, high = (
            np.floor((centre - half) / spacing).astype(int),
            np.ceil((centre + half) / spacing).astype(int),
        )
        axes = [
            (np.arange(a * samples, b * samples) + 0.5) * spacing / samples
            for a, b in zip(low, high, strict=True)
        ]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        inside = aggregates.contains(aggregate.monomer, (points - centre) @ rotation)
        pieces.append(
            (low, inside.reshape([size for n in high - low for size in (n, samples)]).mean(axis=(1, 3, 5)))
        )
    return pieces


def solve_pieces(pieces, spacing, frequency_ghz, index, elevation, azimuths):
    """Solve voxelised monomers together: S (azimuth, 2, 2), with the phase origin at the aggregate's."""
    low = np.min([corner for corner, _ in pieces], axis=0)
    fraction = np.zeros(np.max([corner + piece.shape for corner, piece in pieces], axis=0) - low)
    for corner, piece in pieces:
        fraction[tuple(slice(a, a + n) for a, n in zip(corner - low, piece.shape, strict=True))] += piece
    fraction = fraction.clip(max=1)
    lattice = Lattice(fraction, np.full(3, spacing), np.zeros((3, 3, np.count_nonzero(fraction))))
    centre = (np.average(np.nonzero(fraction), axis=1, weights=fraction[fraction > 0]) + low + 0.5) * spacing
    phase = np.exp(2j * wavenumber(frequency_ghz) * beam(elevation, azimuths)[0] @ centre)
    return (
        lattice_backscatter(lattice, frequency_ghz, index, [elevation], azimuths, tolerance=1e-2)[0]
        * phase[:, None, None]
    )
