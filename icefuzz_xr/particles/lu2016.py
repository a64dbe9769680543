"""The scattering database of Lu et al. (2016), doi 10.5439/1258029.

Written from the published layout without a real file, so everything that can be checked on reading is.
"""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from .. import metadata, units
from ..bands import BANDS, FREQUENCY_GHZ, LIGHT_SPEED_MM_GHZ
from ..errors import FormatError, IceFuzzWarning, InputError, UnitsError
from .families import ICE_DENSITY, ICE_INDEX
from .green import Array
from .table import PROPERTIES, assemble, azimuth_means, mirrored, with_directions

#: Type -> the word in its files' names, and its number of particles (Keemink 2025, Table 3.1).
_TYPES = {
    "aggregate": ("aggregates", 660),
    "branched_planar": ("branchedplanars", 405),
    "column": ("columns", 30),
    "plate": ("plates", 44),
    "graupel": ("graupel", 640),
}
_METHODS = ("GMM", "DDA")
_PARTICLE, _POLAR, _AZIMUTH = "particle_index", "incident_polar_angle", "incident_azimuth_angle"
_DIMS = ("wavelength", _POLAR, _PARTICLE, _AZIMUTH)
_PAIRS = {"hh": (0, 0), "hv": (0, 1), "vh": (1, 0), "vv": (1, 1)}

#: Spelling -> factor onto mg, and onto mm2. Lengths and angles go through ``units``.
_TO_MG = {"mg": 1.0, "milligram": 1.0, "milligrams": 1.0, "g": 1e3, "kg": 1e6}
_TO_MM2 = {"mm2": 1.0, "cm2": 1e2, "m2": 1e6}

#: A particle counts as small while 2π times its maximum dimension over the wavelength is under this.
_SMALL = 0.8


@dataclass(frozen=True)
class _Part:
    """One file: ``means`` (band, direction, particle, variable), and ``PROPERTIES`` by name."""

    path: Path
    wavelengths_mm: Array
    directions: Array
    means: Array
    properties: dict[str, Array]


def open_lu2016(folder: str | os.PathLike[str], *, method: str = "GMM", phase_sign: int = 1) -> xr.Dataset:
    """Read the reduced-size files of Lu et al. (2016) as a table of particles.

    The reader is written from the published layout and has not met a real file. It checks the amplitudes
    against the files' own cross sections and small particles against Rayleigh's law, and warns where the
    number of particles is not the published one.

    Parameters
    ----------
    folder
        Holds ``psuaydinetal_{aggregates,branchedplanars,columns,graupel,plates}*.nc`` at any depth.
    method
        ``"GMM"`` or ``"DDA"``. Both describe the same particles, so each type is read from one file: this
        method's, or the other's where it has none (aggregates have GMM only).
    phase_sign
        1 if the files' time goes as exp(−iωt), as this package's does; −1 conjugates the amplitudes.

    Returns
    -------
    xarray.Dataset
        A table laid out as :func:`builtin`'s, in BSA, at the elevations that all types share. ``area`` is NaN
        where a file has no ``projected_area``.

    Examples
    --------
    >>> table = open_lu2016("aydin", method="DDA")  # doctest: +SKIP
    """
    if str(method).upper() not in _METHODS:
        raise InputError(f"'method' is {method!r}. Give 'GMM' or 'DDA'.")
    if phase_sign not in (1, -1):
        raise InputError(f"'phase_sign' is {phase_sign!r}. Give 1 or -1.")
    method = method.upper()
    paths = _choose_files(Path(folder).expanduser(), method)
    parts = [_read(path, name, phase_sign) for name, path in paths.items()]
    _warn_of_counts({name: part.means.shape[2] for name, part in zip(paths, parts, strict=True)}, folder)
    directions = _shared_directions(parts)
    attrs = {
        "table": f"lu2016-{method}",
        "title": "Backscatter of modelled ice particles",
        "source": "Lu et al. (2016), doi 10.5439/1258029: " + ", ".join(path.name for path in paths.values()),
    }
    means = np.concatenate(
        [part.means[:, np.searchsorted(part.directions, directions)] for part in parts], axis=2
    )
    table = assemble(
        means[:, directions >= 0],
        {name: np.concatenate([part.properties[name] for part in parts]) for name in PROPERTIES},
        LIGHT_SPEED_MM_GHZ / parts[0].wavelengths_mm,
        directions[directions >= 0],
        attrs,
    )
    table = with_directions(table, means, directions)
    return metadata.record(table, "open_lu2016", {"method": method, "phase_sign": phase_sign})


def _choose_files(folder: Path, method: str) -> dict[str, Path]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the one that holds Aggregates, Plates and so on.")
    found = sorted(
        Path(parent, name)
        for parent, _, names in os.walk(folder, followlinks=True)
        for name in names
        if name.lower().endswith(".nc")
    )
    chosen = {}
    for particle_type, (word, _) in _TYPES.items():
        paths = [path for path in found if path.name.lower().startswith(f"psuaydinetal_{word}")]
        # Beside the reduced file, the database has one for each particle under a like name.
        paths = [path for path in paths if path.parent.name.lower() == "reducedsizefiles"] or paths
        paths = [path for path in paths if method in path.name.upper()] or paths
        if len(paths) > 1:
            raise InputError(
                f"{folder} has {len(paths)} files for {particle_type}, such as {paths[0]} and {paths[1]}, "
                "which could count particles twice. Keep one reduced-size file for each type and method."
            )
        if paths:
            chosen[particle_type] = paths[0]
    if not chosen:
        raise InputError(
            f"{folder} holds no file of Lu et al. (2016), such as psuaydinetal_plates_GMM.nc. "
            "Get the reduced-size files from the ARM archive (doi 10.5439/1258029)."
        )
    return chosen


def _read(path: Path, particle_type: str, phase_sign: int) -> _Part:
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False) as ds:
            return _read_open(ds, path, particle_type, phase_sign)
    except UnitsError as error:
        raise UnitsError(f"{path}: {error}") from error
    except (OSError, RuntimeError) as error:
        raise FormatError(f"{path} cannot be read as netCDF ({error}). Download it again.") from error


def _read_open(ds: xr.Dataset, path: Path, particle_type: str, phase_sign: int) -> _Part:
    wavelengths = _values(ds, path, "wavelength", "mm", ("wavelength",))
    bands = [_band_index(wavelengths, band, path) for band in BANDS]
    elevations = np.round(90 - _values(ds, path, _POLAR, "degree", (_POLAR,)), 3)
    elevations, angles = np.unique(elevations, return_index=True)
    ds = ds.isel({"wavelength": bands, _POLAR: angles})
    # Only some types are solved from above too.
    solved = np.isfinite(_values(ds, path, "Shh_backward_real", "mm")).all(axis=(0, 2, 3))
    usable = (np.abs(elevations) <= 90) & (solved | (elevations >= 0))
    ds = ds.isel({_POLAR: usable})
    s = _amplitudes(ds, path)
    size = _values(ds, path, "maximum_dimension", "mm", (_PARTICLE,))
    mass = _values(ds, path, "mass", "mg", (_PARTICLE,))
    if not (np.all(size > 0) and np.all(mass > 0)):
        raise FormatError(f"{path} has a mass or size that is missing or not positive. Download it again.")
    _check_cross_sections(ds, s, path)
    _check_rayleigh(s, size, mass, wavelengths[bands], path)
    properties = {"size": size, "maximum_dimension": size, "mass": mass, "area": _area(ds, path)}
    properties["particle_type"] = np.full(size.shape, particle_type)
    means = azimuth_means(s if phase_sign == 1 else s.conj())
    directions, place = mirrored(elevations[usable])
    return _Part(path, wavelengths[bands], directions, means[:, place], properties)


def _values(ds: xr.Dataset, path: Path, name: str, unit: str, dims: tuple[str, ...] = _DIMS) -> Array:
    """Give a variable in ``unit`` with its dimensions in this order."""
    if name not in ds.variables or set(ds[name].dims) != set(dims):
        raise FormatError(
            f"{path} has no variable {name!r} on ({', '.join(dims)}). "
            "Give the reduced-size files of Lu et al. (2016)."
        )
    variable = ds[name].transpose(*dims)
    stated = units.stated_units(variable) or unit
    factors = {"mg": _TO_MG, "mm2": _TO_MM2}.get(unit)
    spelling = units.normalise(stated).replace("millimeters", "mm").replace("millimeter", "mm")
    if factors and spelling not in factors:
        raise UnitsError(
            f"{name!r} has units {stated!r}. Convert it to {unit!r} and set its 'units' attribute."
        )
    return variable.values.astype(float) * (
        factors[spelling] if factors else units.conversion(spelling, unit, name)[0]
    )


def _band_index(wavelengths_mm: Array, band: str, path: Path) -> int:
    matches = np.flatnonzero(np.isclose(wavelengths_mm, LIGHT_SPEED_MM_GHZ / FREQUENCY_GHZ[band], rtol=0.03))
    if not matches.size:
        raise FormatError(
            f"{path} has no wavelength in {band} band, only {np.round(wavelengths_mm, 4).tolist()} mm. "
            "Give files that hold 8.4 and 3.19 mm."
        )
    return int(matches[0])


def _amplitudes(ds: xr.Dataset, path: Path) -> Array:
    """Give S (band, elevation, particle, azimuth, 2, 2) [mm] in BSA."""
    elements = [
        _values(ds, path, f"S{pair}_backward_real", "mm")
        + 1j * _values(ds, path, f"S{pair}_backward_imag", "mm")
        for pair in _PAIRS
    ]
    s = np.stack(elements, axis=-1).reshape(*elements[0].shape, 2, 2)
    if not s.size or not np.isfinite(s).all():
        raise FormatError(
            f"{path} has missing backscatter amplitudes at Ka or W for polar angles of 0° to 90°. "
            "Download it again."
        )
    s[..., 0, :] *= -1  # FSA to BSA (Keemink 2025, eq. 3.2).
    return s


def _check_cross_sections(ds: xr.Dataset, s: Array, path: Path) -> None:
    sigma = 4 * np.pi * np.abs(s) ** 2
    # Where a cross section all but vanishes, it is rounding.
    floor = 1e-4 * sigma.max(axis=(-2, -1))
    for pair in ("hh", "vv", "hv"):
        stated, own = _values(ds, path, f"sigma_backward_{pair}", "mm2"), sigma[(..., *_PAIRS[pair])]
        wrong = ~(np.abs(stated - own) <= 0.05 * own + floor)
        if wrong.any():
            raise FormatError(
                f"{path}: sigma_backward_{pair} is not 4π|S{pair}|² in {wrong.sum()} of {wrong.size} cases "
                f"(the first: {stated[wrong][0]:.4g} against {own[wrong][0]:.4g} mm2). The amplitudes are "
                "not in mm, or the file is damaged. Check its units, or download it again."
            )


def _check_rayleigh(s: Array, size_mm: Array, mass_mg: Array, wavelengths_mm: Array, path: Path) -> None:
    """Small particles of any shape have S_hh in phase with S_vv, and both near a sphere's of their mass."""
    for band, wavelength, of_band in zip(BANDS, wavelengths_mm, s, strict=True):
        k, permittivity = 2 * np.pi / wavelength, ICE_INDEX[band].real ** 2
        small = k * size_mm < _SMALL
        if not small.any():
            continue
        hh, vv = (of_band[..., i, i][:, small] for i in (0, 1))
        if np.median(np.abs(np.angle(hh * vv.conj(), deg=True))) > 90:
            raise FormatError(
                f"{path}: S_hh and S_vv of small particles are out of phase after conversion from FSA to "
                "BSA, against Rayleigh's law. The file may be in BSA already; give the original, in FSA."
            )
        volume = mass_mg[small, None] / ICE_DENSITY
        sphere = 3 * k**2 / (4 * np.pi) * volume * (permittivity - 1) / (permittivity + 2)
        # Thin plates reach 1.7 times the sphere's amplitude.
        ratio = np.median(np.abs(hh) / sphere)
        if not 0.4 < ratio < 2.5:
            message = (
                f"{path}: at {band} band, small particles scatter {ratio:.3g} times the amplitude that "
                "Rayleigh's law gives for their mass. Check the wavelengths, and that mass is in mg."
            )
            warnings.warn(message, IceFuzzWarning, stacklevel=2)


def _area(ds: xr.Dataset, path: Path) -> Array:
    """Give the area seen from below, which is that at the least polar angle where it depends on the beam."""
    if "projected_area" not in ds or _PARTICLE not in ds.projected_area.dims:
        return np.full(ds.sizes[_PARTICLE], np.nan)
    area = ds.projected_area.isel({_POLAR: -1}, missing_dims="ignore")
    area = area.mean([dim for dim in area.dims if dim != _PARTICLE], keep_attrs=True)
    return _values(area.to_dataset(), path, "projected_area", "mm2", (_PARTICLE,))


def _shared_directions(parts: list[_Part]) -> Array:
    directions = parts[0].directions
    for part in parts:
        directions = np.intersect1d(directions, part.directions)
        same_bands = np.allclose(part.wavelengths_mm, parts[0].wavelengths_mm, rtol=1e-3)
        if not (directions >= 0).any() or not same_bands:
            raise FormatError(
                f"{part.path} shares no polar angle, or not both wavelengths, with the other files. "
                "Give the files of one release of the database."
            )
    return directions


def _warn_of_counts(counts: dict[str, int], folder: str | os.PathLike[str]) -> None:
    odd = [
        f"{name} {counts.get(name, 0)} (published: {published})"
        for name, (_, published) in _TYPES.items()
        if counts.get(name, 0) != published
    ]
    if odd:
        message = f"{folder} has other numbers of particles than published: {', '.join(odd)}. All are used."
        warnings.warn(message, IceFuzzWarning, stacklevel=3)
