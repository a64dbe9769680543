"""The discrete dipole approximation: backscatter of a particle on a lattice."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..bands import LIGHT_SPEED_MM_GHZ
from ..errors import IceFuzzWarning, InputError
from .green import Array, Interaction
from .lattice import Lattice, cell_positions

#: b1, b2 and b3 of the lattice dispersion relation (Draine and Goodman 1993).
_DISPERSION = (1.8915316, -0.1648469, 1.7700004)

TOLERANCE = 4e-3
_MAX_ITERATIONS = 5000


def backscatter(
    occupancy: ArrayLike,
    spacing_mm: float,
    frequency_ghz: float,
    refractive_index: complex,
    elevation: float,
    azimuth: float,
) -> Array:
    """Solve for a particle's backscatter amplitudes by the discrete dipole approximation.

    The cells are point dipoles with the polarisability of the lattice dispersion relation.

    Parameters
    ----------
    occupancy
        3D array on axes (x, y, z up): 1 or True for a filled cube, 0 for air. A value in between is the
        volume fraction of a Maxwell Garnett mixture with air.
    spacing_mm
        Edge of a cube [mm]. Keep it under a tenth of the wavelength in the material.
    frequency_ghz
        Frequency [GHz].
    refractive_index
        Of the material. Time goes as exp(−iωt), so absorption is a positive imaginary part.
    elevation, azimuth
        The beam travels along (cos el cos az, cos el sin az, sin el) [degree].

    Returns
    -------
    numpy.ndarray
        [[S_hh, S_hv], [S_vh, S_vv]] [mm] in backscatter alignment (BSA), with σ = 4π|S|² and the phase
        origin at the centre of mass. h is (−sin az, cos az, 0), and v points up.

    Examples
    --------
    A thin plate seen from 45° has a positive ZDR [dB]:

    >>> s = backscatter(np.ones((12, 12, 2)), 0.05, 35.0, 1.7831 + 0.00075j, 45.0, 0.0)
    >>> round(float(20 * np.log10(abs(s[0, 0] / s[1, 1]))), 1)
    2.6
    """
    fraction = _checked_occupancy(occupancy)
    _check_wave(spacing_mm, frequency_ghz, refractive_index, elevation, azimuth)
    k, spacing = wavenumber(frequency_ghz), np.full(3, float(spacing_mm))
    interaction = Interaction(fraction > 0, spacing, k, averaged=False)
    permittivity = maxwell_garnett(refractive_index, fraction[fraction > 0]) ** 2
    direction, basis = beam(elevation, azimuth)
    incident = _plane_waves(cell_positions(fraction, spacing), k * direction, basis)
    b1, b2, b3 = _DISPERSION
    solutions = []
    for unit, field in zip(basis, incident, strict=True):
        dispersion = b1 + permittivity * (b2 + b3 * np.sum((direction * unit) ** 2))
        self_field = -1 / 3 + (dispersion * (k * spacing_mm) ** 2 + 2j / 3 * (k * spacing_mm) ** 3) / (
            4 * np.pi
        )
        polarisability = np.eye(3)[:, :, None] * (permittivity - 1) / (1 - (permittivity - 1) * self_field)
        solutions.append(_System(interaction, polarisability).solve(field, tolerance=1e-5)[0])
    s = _project(incident, np.array(solutions)) * k**2 * spacing_mm**3 / (4 * np.pi)
    # Reciprocity makes S_hv equal S_vh; the dispersion relation, which differs for h and v, only nearly so.
    return (s + s.T) / 2


def lattice_backscatter(
    lattice: Lattice,
    frequency_ghz: float,
    refractive_index: complex,
    elevations: ArrayLike,
    azimuths: ArrayLike,
    *,
    tolerance: float = TOLERANCE,
) -> Array:
    """Give S (elevation, azimuth, 2, 2) as :func:`backscatter` does, for partly filled, box-shaped cells.

    The error of S goes as the square of ``tolerance``, the residual's norm over the incident field's.
    """
    k = wavenumber(frequency_ghz)
    interaction = Interaction(lattice.filled, lattice.spacing_mm, k, averaged=True)
    system = _System(
        interaction, _cell_polarisability(lattice, refractive_index**2, k, interaction.self_field)
    )
    positions = cell_positions(lattice.fraction, lattice.spacing_mm)
    elevation, azimuth = np.meshgrid(np.asarray(elevations), np.asarray(azimuths), indexing="ij")
    s = np.empty((*elevation.shape, 2, 2), complex)
    for index in np.ndindex(elevation.shape):
        direction, basis = beam(elevation[index], azimuth[index])
        incident = _plane_waves(positions, k * direction, basis)
        solution, residual = map(np.array, zip(*(system.solve(e, tolerance) for e in incident), strict=True))
        # The second term makes S stationary: it cancels the solution's error to first order.
        s[index] = _project(incident, solution) + _project(solution, residual)
    return s * k**2 * np.prod(lattice.spacing_mm) / (4 * np.pi)


def wavenumber(frequency_ghz: float) -> float:
    """Give 2π over the wavelength [mm-1]."""
    return 2 * np.pi * frequency_ghz / LIGHT_SPEED_MM_GHZ


def maxwell_garnett(refractive_index: complex, fraction: ArrayLike) -> Array:
    """Give the refractive index of inclusions that fill ``fraction`` of the volume in air."""
    factor = np.asarray(fraction) * (complex(refractive_index) ** 2 - 1) / (refractive_index**2 + 2)
    return np.sqrt((1 + 2 * factor) / (1 - factor))


def beam(elevation: ArrayLike, azimuth: ArrayLike) -> tuple[Array, Array]:
    """Give the direction of travel (..., 3) and the unit vectors h and v (..., 2, 3)."""
    el, az = np.broadcast_arrays(np.radians(elevation), np.radians(azimuth))
    direction = np.stack([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)], axis=-1)
    h = np.stack([-np.sin(az), np.cos(az), np.zeros_like(az)], axis=-1)
    return direction, np.stack([h, np.cross(direction, h)], axis=-2)


class _System:
    """The coupled dipoles p/α − Gp = E. Earlier solutions give each new incident field a head start."""

    def __init__(self, interaction: Interaction, polarisability: Array) -> None:
        self._interaction = interaction
        self._polarisability = np.ascontiguousarray(polarisability, np.complex64)
        self._inverse = np.ascontiguousarray(np.linalg.inv(polarisability.T).T, np.complex64)
        self._known: list[tuple[Array, Array]] = []  # Orthonormal fields, each with its polarisation.

    def solve(self, incident: Array, tolerance: float) -> tuple[Array, Array]:
        """Give the polarisation (3, cell) and the part of the incident field that it leaves unexplained."""
        guess, rest = self._deflate(np.zeros_like(incident), incident.copy())
        limit = tolerance * float(np.linalg.norm(incident))
        if np.linalg.norm(rest) <= limit:
            return guess, rest
        step, residual = self._iterate(rest, limit)
        minus_step, field = self._deflate(-step, rest - residual)
        norm = np.linalg.norm(field)
        self._known.append((field / norm, -minus_step / norm))
        return guess + step, residual

    def _deflate(self, solution: Array, field: Array) -> tuple[Array, Array]:
        """Move the known part of ``field`` out of it, and its polarisation into ``solution``."""
        for known_field, known_solution in self._known:
            weight = np.vdot(known_field, field)
            field -= weight * known_field
            solution += weight * known_solution
        return solution, field

    def _iterate(self, field: Array, limit: float) -> tuple[Array, Array]:
        """Run conjugate orthogonal gradients, which suit a complex symmetric matrix, preconditioned by α."""
        solution, residual = np.zeros_like(field), field.copy()
        search, previous = np.zeros_like(field), np.ones((), np.complex64)
        for _ in range(_MAX_ITERATIONS):
            update = _times(self._polarisability, residual)
            product = residual.ravel() @ update.ravel()
            search = update + product / previous * search
            image = _times(self._inverse, search) - self._interaction(search)
            length, previous = product / (search.ravel() @ image.ravel()), product
            solution += length * search
            residual -= length * image
            norm = np.linalg.norm(residual)
            if norm <= limit:
                return solution, residual
            if not np.isfinite(norm):
                break
        raise InputError(
            "The discrete dipole solver did not converge. Use a finer lattice, or a particle that is smaller "
            "or has a lower refractive index."
        )


def _times(tensor: Array, vector: Array) -> Array:
    return tensor[:, 0] * vector[0] + tensor[:, 1] * vector[1] + tensor[:, 2] * vector[2]


def _plane_waves(positions: Array, wave_vector: Array, basis: Array) -> Array:
    """Give the h and v incident fields (2, 3, cell). In BSA they also weight what is received."""
    return (basis[:, :, None] * np.exp(1j * (wave_vector @ positions))).astype(np.complex64)


def _project(left: Array, right: Array) -> Array:
    return left.reshape(2, -1).astype(complex) @ right.reshape(2, -1).T


def _cell_polarisability(
    lattice: Lattice, permittivity: complex, k: float, static_self_field: Array
) -> Array:
    """Give α (3, 3, cell). In a cut cell, material and air are in series across the surface."""
    fraction, identity = lattice.fraction[lattice.filled], np.eye(3)[:, :, None]
    inverse_susceptibility = (identity / (permittivity - 1) + lattice.surface * (1 - fraction)) / fraction
    kd = k * np.prod(lattice.spacing_mm) ** (1 / 3)
    # ε/60 undoes the lattice's dispersion on average over directions; the last term is radiative reaction.
    dynamic = (_DISPERSION[0] / (4 * np.pi) + permittivity / 60) * kd**2 + 1j * kd**3 / (6 * np.pi)
    self_field = np.diag(static_self_field + dynamic)[:, :, None]
    return np.linalg.inv((inverse_susceptibility - self_field).T).T


def _checked_occupancy(occupancy: ArrayLike) -> Array:
    """Give the occupancy as fractions, cut to the box that holds the particle."""
    fraction = np.asarray(occupancy)
    if fraction.ndim != 3 or fraction.dtype.kind not in "biuf":
        raise InputError(
            f"'occupancy' has {fraction.ndim} dimensions and type {fraction.dtype}. "
            "Give a real or boolean array on axes (x, y, z)."
        )
    if not np.all((fraction >= 0) & (fraction <= 1)) or not fraction.any():
        raise InputError("'occupancy' must lie in 0..1 everywhere and have at least one filled cell.")
    return fraction[tuple(slice(index.min(), index.max() + 1) for index in np.nonzero(fraction))].astype(
        float
    )


def _is_number(value: ArrayLike, kinds: str = "iuf") -> bool:
    array = np.asarray(value)
    return array.ndim == 0 and array.dtype.kind in kinds and bool(np.isfinite(array))


def _check_wave(
    spacing_mm: float, frequency_ghz: float, index: complex, elevation: float, azimuth: float
) -> None:
    for name, value in {"spacing_mm": spacing_mm, "frequency_ghz": frequency_ghz}.items():
        if not _is_number(value) or value <= 0:
            raise InputError(f"{name!r} is {value!r}. Give one positive number.")
    for name, value in {"elevation": elevation, "azimuth": azimuth}.items():
        if not _is_number(value):
            raise InputError(f"{name!r} is {value!r}. Give one angle in degrees.")
    if not _is_number(index, "iufc") or index.real <= 0 or index.imag < 0 or index == 1:
        raise InputError(
            f"'refractive_index' is {index!r}. Give one complex number other than 1, with a positive real "
            "part and, as time goes as exp(−iωt), an imaginary part of 0 or more."
        )
    phase = abs(index) * wavenumber(frequency_ghz) * spacing_mm
    if phase > np.pi:
        raise InputError(
            f"Cells of {spacing_mm:g} mm cannot resolve {frequency_ghz:g} GHz (|m|kd = {phase:.3g}). "
            "Check that 'spacing_mm' is in mm and 'frequency_ghz' in GHz, or use a finer lattice."
        )
    if phase > 1:
        message = f"The lattice is too coarse to be accurate (|m|kd = {phase:.2f}); aim for 0.5 or less."
        warnings.warn(message, IceFuzzWarning, stacklevel=3)
