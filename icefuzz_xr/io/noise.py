"""Taking the receiver's noise out of spectra that still hold it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import metadata
from ..errors import InputError
from ..metadata import SPECTRA
from ..packed import Packed
from .header import ChirpTable
from .profiles import Floats, Profiles, starts


def _find_noise(
    hh: Floats, vv: Floats, n_bins: NDArray[Any], n_averages: NDArray[Any]
) -> tuple[Floats, NDArray[np.bool_]]:
    """Give the H and V noise per bin (2, gate) and the bins with signal of (gate, doppler) spectra."""
    from . import noise_kernels

    hh, vv = (np.require(array, np.float32, ["C", "W"]) for array in (hh, vv))
    noise, signal = np.full((2, len(hh)), np.nan, np.float32), np.zeros(hh.shape, np.bool_)
    # NumPy's vectorised sort is several times faster than numba's.
    noise_kernels.find_noise(
        hh, vv, np.sort(hh), n_bins.astype(np.int64), n_averages.astype(np.float64), noise, signal
    )
    return noise, signal


def pack_raw(
    arrays: Sequence[Floats], found: NDArray[np.bool_], chirps: ChirpTable, remove: bool
) -> Profiles:
    """Pack the four (gate, doppler) spectra of the gates ``found`` on (profile, range), less their noise."""
    hh, vv = arrays[:2]
    if remove:
        gate = np.nonzero(found)[1]
        n_bins, n_averages = chirps.per_gate(chirps.n_bins), chirps.per_gate(chirps.n_averages)
        noise, signal = _find_noise(hh, vv, n_bins[gate], n_averages[gate])
    else:
        noise, signal = np.full((2, len(hh)), np.nan, np.float32), (hh > 0) & (hh < np.inf)
    where = np.flatnonzero(signal)
    row, index = np.divmod(where, hh.shape[1])
    values = [array.ravel()[where] for array in arrays]
    with np.errstate(all="ignore"):
        for value, level in zip(values, np.nan_to_num(noise), strict=False):
            value -= level[row]
    counts, levels = np.zeros(found.shape, np.int64), np.full((2, *found.shape), np.nan, np.float32)
    counts[found], levels[:, found] = np.bincount(row, minlength=len(hh)), noise
    packed = Packed(
        found.shape, starts(counts.ravel()), index.astype(np.int32), dict(zip(SPECTRA, values, strict=True))
    )
    return Profiles(packed, {"noise_h": levels[0], "noise_v": levels[1]})


def _without_noise(
    known_h: Floats, known_v: Floats, n_bins: NDArray[Any], n_averages: NDArray[Any], *spectra: Floats
) -> tuple[Floats, ...]:
    """Give both noises and the spectra without them. The second spectrum, if there is one, is V."""
    spectra = tuple(np.broadcast_arrays(*spectra))
    shape = spectra[0].shape
    hh, vv = (array.reshape(-1, shape[-1]) for array in (spectra * 2)[:2])
    noise, signal = _find_noise(
        hh, vv, *(np.broadcast_to(a, shape[:-1]).ravel() for a in (n_bins, n_averages))
    )
    done = np.broadcast_to(np.isfinite(known_h), shape[:-1])
    noise, keep = noise.reshape(2, *shape[:-1]), signal.reshape(shape) | done[..., None]
    levels = [*np.where(done, 0, np.nan_to_num(noise))[..., None], 0, 0]
    cleaned = (np.where(keep, array - level, np.nan) for array, level in zip(spectra, levels, strict=False))
    found = np.where(done, known_h, noise[0]), np.where(done, known_v, noise[1])
    return tuple(array.astype(np.float32, copy=False) for array in (*found, *cleaned))


def remove_noise(ds: xr.Dataset, *, n_averages: float | xr.DataArray | None = None) -> xr.Dataset:
    """Find each spectrum's noise by Hildebrand and Sekhon's method, and subtract it.

    Bins outside the peaks become NaN. A gate whose ``noise_h`` is known has had its noise removed and stays
    as it is, as does one with half of its bins empty.

    Parameters
    ----------
    ds
        Spectra from :func:`from_spectra`, or from :func:`open_radar` with ``remove_noise=False``.
    n_averages
        Number of spectra that the radar averaged. The default is the Dataset's own ``n_averages``.

    Returns
    -------
    xarray.Dataset
        ``ds`` with the noise per bin [mm6 m-3] in ``noise_h`` and ``noise_v``. It is lazy if ``ds`` is.

    Examples
    --------
    >>> power = np.full(64, 0.5)
    >>> power[30:33] += [10, 40, 10]
    >>> clean = remove_noise(xr.Dataset({"spectrum_hh": ("doppler", power)}), n_averages=20)
    >>> float(clean.noise_h), clean.spectrum_hh.dropna("doppler").values.tolist()
    (0.5, [10.0, 40.0, 10.0])
    """
    if "spectrum_hh" not in ds or "doppler" not in ds["spectrum_hh"].dims:
        raise InputError("remove_noise needs 'spectrum_hh' on a 'doppler' dimension, as open_radar gives it.")
    averages = ds.get("n_averages") if n_averages is None else n_averages
    if averages is None or (n_averages is not None and not np.all(np.greater_equal(n_averages, 1))):
        raise InputError(
            "remove_noise needs the number of spectra that the radar averaged. Give n_averages=, at least 1."
        )
    names = [name for name in SPECTRA if name in ds] if "spectrum_vv" in ds else ["spectrum_hh"]
    spectra = [ds[name].chunk(doppler=-1) if ds[name].chunks else ds[name] for name in names]
    is_raw = ds.attrs.get("simulated") == "yes" and ds.attrs.get("noise_removed") == "no"
    known = {} if is_raw else ds  # The simulator states the noise that it has left in.
    per_gate = (
        known.get("noise_h", np.nan),
        known.get("noise_v", np.nan),
        ds.get("n_doppler", ds.sizes["doppler"]),
    )
    results = xr.apply_ufunc(
        _without_noise,
        *(xr.DataArray(array).variable for array in (*per_gate, averages, *spectra)),
        input_core_dims=[[]] * 4 + [["doppler"]] * len(names),
        output_core_dims=[[]] * 2 + [["doppler"]] * len(names),
        dask="parallelized",
        output_dtypes=[np.float32] * (2 + len(names)),
        keep_attrs=False,
    )
    out = ds.assign_attrs(noise_removed="yes")
    for name, result in zip(("noise_h", "noise_v", *names), results, strict=True):
        if name != "noise_v" or "spectrum_vv" in ds:
            out[name] = result.transpose(*ds["spectrum_hh"].dims, ..., missing_dims="ignore")
            out[name].attrs = dict(ds[name].attrs) if name in ds else {}
    return metadata.record(out, "remove_noise")
