"""Specific attenuation by gases (ITU-R P.676-10) and cloud liquid (P.840), tabulated once with itur.

itur takes seconds to import and 70 µs a value. Away from the absorption lines its result is so smooth that
a polynomial through a few hundred of its values reproduces it, so those are kept in the user's cache folder.
"""

from __future__ import annotations

import contextlib
import functools
import tempfile
import threading
import warnings
import zipfile
from pathlib import Path

import numpy as np
import platformdirs
from numpy.polynomial import chebyshev, polynomial

from ...units import ZERO_CELSIUS_K
from .. import thermo
from ..thermo import Array

#: Part of the cached files' names. It changes whenever the nodes do.
_TABLE_VERSION = 1

_COLDEST_K, _WARMEST_K = 170.0, 330.0
_TEMPERATURE_NODES = chebyshev.chebpts2(9)
_DRY_PRESSURE_NODES_HPA = np.array([0.0, 300.0, 750.0, 1050.0])
_HUMIDITY_NODES = np.array([0.0, 4.0, 15.0, 30.0])
_GAS_SHAPE = (_TEMPERATURE_NODES.size, _DRY_PRESSURE_NODES_HPA.size, _HUMIDITY_NODES.size)
_LIQUID_NODES_CELSIUS = np.arange(-40.0, 41.0)

#: Few enough for the polynomial's terms to stay in the processor's cache.
_POINTS_AT_ONCE = 8192

_TABULATING = threading.Lock()


def gases(frequencies_ghz: Array, pressure: Array, temperature: Array, absolute_humidity: Array) -> Array:
    """Give the one-way attenuation [dB/km] by oxygen and vapour, with a leading axis of frequency.

    ``pressure`` is the total [hPa], ``temperature`` is in K and ``absolute_humidity`` in g m-3.
    """
    coefficients = np.stack([_tables(frequency)[0] for frequency in frequencies_ghz], axis=-1)
    points = pressure.ravel(), temperature.ravel(), absolute_humidity.ravel()
    out = np.empty((len(frequencies_ghz), temperature.size), np.float32)
    for start in range(0, temperature.size, _POINTS_AT_ONCE):
        part = slice(start, start + _POINTS_AT_ONCE)
        out[:, part] = _evaluate(coefficients, *(values[part] for values in points))
    return out.reshape(len(frequencies_ghz), *temperature.shape)


def _evaluate(coefficients: Array, pressure: Array, temperature: Array, humidity: Array) -> Array:
    dry = np.maximum(pressure - thermo.vapour_pressure(humidity, temperature), 0)
    inverse = 1 / np.clip(temperature, _COLDEST_K, _WARMEST_K)
    scaled = (2 * inverse - 1 / _COLDEST_K - 1 / _WARMEST_K) / (1 / _COLDEST_K - 1 / _WARMEST_K)
    basis = chebyshev.chebvander(scaled, _TEMPERATURE_NODES.size - 1).T
    # einsum, not BLAS: its result does not depend on the chunk's size, and it starts no threads.
    at_temperature = np.einsum("tpqf,tn->pqfn", coefficients.astype(basis.dtype), basis)
    return _horner(_horner(at_temperature, dry), humidity)


def liquid(frequencies_ghz: Array, temperature: Array) -> Array:
    """Give the one-way attenuation by cloud droplets [dB per kg m-2], with a leading axis of frequency."""
    celsius = temperature - ZERO_CELSIUS_K
    return np.stack([np.interp(celsius, _LIQUID_NODES_CELSIUS, _tables(one)[1]) for one in frequencies_ghz])


def _horner(coefficients: Array, x: Array) -> Array:
    """Evaluate polynomials in place."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total *= x
        total += coefficient
    return total


def _tables(frequency_ghz: float) -> tuple[Array, Array]:
    with _TABULATING:
        return _fitted(round(float(frequency_ghz), 2))


@functools.cache
def _fitted(frequency_ghz: float) -> tuple[Array, Array]:
    """Give the gases' coefficients on (temperature, dry pressure, humidity), and the liquid table."""
    name = f"itu-p676-10-p840-v{_TABLE_VERSION}-{frequency_ghz:.2f}GHz.npz"
    path = platformdirs.user_cache_path("icefuzz_xr") / name
    tables = _load(path)
    if tables is None:
        tables = _tabulate(frequency_ghz)
        _save(path, *tables)
    inverses = (
        np.linalg.inv(chebyshev.chebvander(_TEMPERATURE_NODES, _GAS_SHAPE[0] - 1)),
        np.linalg.inv(polynomial.polyvander(_DRY_PRESSURE_NODES_HPA, _GAS_SHAPE[1] - 1)),
        np.linalg.inv(polynomial.polyvander(_HUMIDITY_NODES, _GAS_SHAPE[2] - 1)),
    )
    return np.einsum("ai,bj,ck,ijk->abc", *inverses, tables[0]), tables[1]


def _tabulate(frequency_ghz: float) -> tuple[Array, Array]:
    """Call itur at the nodes, and leave its versions and NumPy's error handling as they were."""
    inverse = np.interp(_TEMPERATURE_NODES, [-1, 1], [1 / _WARMEST_K, 1 / _COLDEST_K])
    temperature, dry, humidity = np.meshgrid(
        1 / inverse, _DRY_PRESSURE_NODES_HPA, _HUMIDITY_NODES, indexing="ij"
    )
    with np.errstate(all="ignore"), warnings.catch_warnings(), contextlib.ExitStack() as restore:
        warnings.simplefilter("ignore")
        from itur.models import itu676, itu840

        for model, version in ((itu676, 10), (itu840, 7)):
            if model.get_version() != version:
                restore.callback(model.change_version, model.get_version())
                model.change_version(version)
        # P.676 divides by the pressure.
        gas = itu676.gamma_exact(
            frequency_ghz, np.maximum(dry, 1e-6).ravel(), humidity.ravel(), temperature.ravel()
        )
        droplets = itu840.specific_attenuation_coefficients(frequency_ghz, _LIQUID_NODES_CELSIUS)
    return np.asarray(gas.value, float).reshape(_GAS_SHAPE), np.asarray(droplets, float)


def _load(path: Path) -> tuple[Array, Array] | None:
    """Give the cached tables, or None if they are absent or fail their checksum."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            gas, droplets = stored["gas"], stored["liquid"]
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        return None
    return (
        (gas, droplets) if (gas.shape, droplets.shape) == (_GAS_SHAPE, _LIQUID_NODES_CELSIUS.shape) else None
    )


def _save(path: Path, gas: Array, droplets: Array) -> None:
    """Write the cache so that no other process sees half of it. Without room or permission, do without."""
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            np.savez(Path(folder) / path.name, gas=gas, liquid=droplets)
            (Path(folder) / path.name).replace(path)
