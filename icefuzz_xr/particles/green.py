"""The field that each cell of a lattice makes at every other, applied by FFT.

Lengths are in mm and time goes as exp(−iωt). A cell's polarisation is χE, in the unit of a field.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

#: The six independent elements of a symmetric tensor.
_ELEMENTS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))

#: Beyond this many cells a box acts as a point, and the closed form starts to lose digits.
_NEAR_CELLS = 24


class Interaction:
    """Green's tensor between the ``filled`` cells of a lattice, as a convolution.

    With ``averaged``, the static part is averaged over both cells, which may then be any box and includes
    a cell's depolarisation of itself (``self_field``). Otherwise the cells are point dipoles in cubes.
    """

    def __init__(self, filled: Array, spacing_mm: Array, wavenumber: float, *, averaged: bool) -> None:
        from scipy import fft

        self._shape = filled.shape
        self._cells = np.flatnonzero(filled)
        self._padded = tuple(fft.next_fast_len(2 * n - 1) for n in filled.shape)
        self._spectrum: dict[tuple[int, int], Array] = {}
        self.self_field = np.full(3, -1 / 3)
        near = tuple(min(n, _NEAR_CELLS) for n in filled.shape)
        for (i, j), (full, static) in _point_tensor(filled.shape, spacing_mm, wavenumber).items():
            if averaged:
                box = tuple(slice(n) for n in near)
                full[box] += _box_tensor(near, spacing_mm, i, j) - static[box]
                if i == j:
                    self.self_field[i] = full[0, 0, 0].real
            full[0, 0, 0] = 0
            odd_axes = () if i == j else (i, j)
            self._spectrum[i, j] = self._spectrum[j, i] = fft.fftn(_wrap(full, self._padded, odd_axes))

    def __call__(self, polarisation: Array) -> Array:
        """Give the field (3, cell) that all other cells make at each cell."""
        from scipy import fft

        grid = np.zeros((3, np.prod(self._shape)), np.complex64)
        grid[:, self._cells] = polarisation
        grid = grid.reshape(3, *self._shape)
        # One axis at a time, so that no transform is spent on rows of padding.
        for axis in (2, 1, 0):
            grid = fft.fft(grid, self._padded[axis], axis + 1, overwrite_x=True)
        field, term = np.empty_like(grid), np.empty_like(grid[0])
        for i in range(3):
            np.multiply(self._spectrum[i, 0], grid[0], out=field[i])
            for j in (1, 2):
                field[i] += np.multiply(self._spectrum[i, j], grid[j], out=term)
        for axis in (0, 1, 2):
            keep = (slice(None),) * (axis + 1) + (slice(self._shape[axis]),)
            field = fft.ifft(field, axis=axis + 1, overwrite_x=True)[keep]
        return field.reshape(3, -1).take(self._cells, axis=1)


def _point_tensor(
    shape: tuple[int, ...], spacing_mm: Array, k: float
) -> dict[tuple[int, int], tuple[Array, Array]]:
    """Give each element of a point dipole's field, and of its static limit, at offsets of 0 and more."""
    offset = np.ix_(*(np.arange(n) * step for n, step in zip(shape, spacing_mm, strict=True)))
    r = np.sqrt(sum(x**2 for x in offset))
    r[0, 0, 0] = 1.0
    scale = np.prod(spacing_mm) / (4 * np.pi * r**3)
    scale[0, 0, 0] = 0.0
    wave, kr = scale * np.exp(1j * k * r), k * r
    across, along = wave * (kr**2 + 1j * kr - 1), wave * (3 - 3j * kr - kr**2)
    tensor = {}
    for i, j in _ELEMENTS:
        dyad = offset[i] * offset[j] / r**2
        tensor[i, j] = (along * dyad + across * (i == j), scale * (3 * dyad - (i == j)))
    return tensor


def _box_tensor(shape: tuple[int, ...], spacing_mm: Array, i: int, j: int) -> Array:
    """Give the mean static field in one uniform box of another (Newell, Williams and Dunlop 1993)."""
    # The tiny shift makes each 0/0 in the antiderivatives take its limit.
    offset = np.ix_(*(np.arange(-1, n + 1) * step + 1e-30 for n, step in zip(shape, spacing_mm, strict=True)))
    order = dict.fromkeys((i, j, 0, 1, 2))
    field = (_diagonal_antiderivative if i == j else _mixed_antiderivative)(*(offset[axis] for axis in order))
    for axis in range(3):
        field = np.diff(field, 2, axis)
    return field / (4 * np.pi * np.prod(spacing_mm))


def _diagonal_antiderivative(x: Array, y: Array, z: Array) -> Array:
    r = np.sqrt(x**2 + y**2 + z**2)
    return (
        y / 2 * (z**2 - x**2) * np.arcsinh(y / np.hypot(x, z))
        + z / 2 * (y**2 - x**2) * np.arcsinh(z / np.hypot(x, y))
        - x * y * z * np.arctan(y * z / (x * r))
        + (2 * x**2 - y**2 - z**2) * r / 6
    )


def _mixed_antiderivative(x: Array, y: Array, z: Array) -> Array:
    r = np.sqrt(x**2 + y**2 + z**2)
    return (
        x * y * z * np.arcsinh(z / np.hypot(x, y))
        + y / 6 * (3 * z**2 - y**2) * np.arcsinh(x / np.hypot(y, z))
        + x / 6 * (3 * z**2 - x**2) * np.arcsinh(y / np.hypot(x, z))
        - z**3 / 6 * np.arctan(x * y / (z * r))
        - z * y**2 / 2 * np.arctan(x * z / (y * r))
        - z * x**2 / 2 * np.arctan(y * z / (x * r))
        - x * y * r / 3
    )


def _wrap(octant: Array, padded: tuple[int, ...], odd_axes: tuple[int, ...]) -> Array:
    """Extend an element to negative offsets, in the FFT's order."""
    out = octant.astype(np.complex64)
    for axis, length in enumerate(padded):
        rows = np.moveaxis(out, axis, 0)
        gap = np.zeros((length - 2 * len(rows) + 1, *rows.shape[1:]), np.complex64)
        mirrored = -rows[:0:-1] if axis in odd_axes else rows[:0:-1]
        out = np.moveaxis(np.concatenate([rows, gap, mirrored]), 0, axis)
    return np.ascontiguousarray(out)
