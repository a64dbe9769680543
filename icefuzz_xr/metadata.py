"""Every variable's name, units and CF attributes in one table, and the history that outputs carry."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from . import formulas
from .bands import BANDS
from .status import Status
from .version import __version__

SPECTRA = ("spectrum_hh", "spectrum_vv", "cross_re", "cross_im")
NOISES = ("noise_h", "noise_v")
PROFILES = ("temperature", "absolute_humidity", "pressure")


class PerBin(NamedTuple):
    """A variable of each Doppler bin.

    ``formula`` takes arrays of the ``inputs``: spectra, noises, or ``dsr_excess``. Spectra whose names end in
    ``_Ka`` and ``_W`` make it a variable of both bands together. Any other is given for each band.
    """

    formula: Callable[..., Any]
    inputs: tuple[str, ...]
    long_name: str
    units: str

    def sources(self) -> list[tuple[str, str | None]]:
        """Part each input's name into the variable and the band, if it names one."""
        parts = [name.rpartition("_") for name in self.inputs]
        return [(stem, end) if end in BANDS else (stem + bar + end, None) for stem, bar, end in parts]


#: A row here is all that ``polarimetric``, presets and archives need to know of a variable.
PER_BIN = {
    "zdr": PerBin(formulas.zdr, SPECTRA[:2], "differential reflectivity", "dB"),
    "sldr": PerBin(formulas.sldr, SPECTRA[:3], "slanted linear depolarisation ratio", "dB"),
    "phi_bs": PerBin(formulas.phi_bs, SPECTRA[2:], "differential backscatter phase", "degree"),
    "rho_hv": PerBin(formulas.rho_hv, SPECTRA, "co-polar correlation coefficient", "1"),
    "snr": PerBin(
        formulas.ratio_db, ("spectrum_hh", "noise_h"), "signal-to-noise ratio, horizontal channel", "dB"
    ),
    "reflectivity": PerBin(
        formulas.ratio_db, ("spectrum_hh",), "reflectivity per Doppler bin, horizontal polarisation", "dBZ"
    ),
    "dsr_hh": PerBin(
        formulas.dsr,
        ("spectrum_hh_Ka", "spectrum_hh_W", "dsr_excess"),
        "dual spectral ratio of Ka over W, horizontal polarisation",
        "dB",
    ),
    "dsr_vv": PerBin(
        formulas.dsr,
        ("spectrum_vv_Ka", "spectrum_vv_W", "dsr_excess"),
        "dual spectral ratio of Ka over W, vertical polarisation",
        "dB",
    ),
}
DUAL_BAND = tuple(name for name, row in PER_BIN.items() if any(band for _, band in row.sources()))
PER_BAND = tuple(name for name in PER_BIN if name not in DUAL_BAND)
POLARIMETRIC = PER_BAND + DUAL_BAND

_LABELS = ("band", "particle_type")
_ON_SCALE = "temperature: on_scale"


def _entry(
    long_name: str, units: str | None = None, standard_name: str | None = None, **more: Any
) -> dict[str, Any]:
    attrs = {"long_name": long_name, "units": units, "standard_name": standard_name, **more}
    return {key: value for key, value in attrs.items() if value is not None}


VARIABLES: dict[str, dict[str, Any]] = {
    # Coordinates
    "time": _entry("time (UTC)", None, "time", units_metadata="leap_seconds: none"),
    "range": _entry("distance from the radar", "m"),
    "doppler": _entry("Doppler bin index", "1"),
    "band": _entry("radar band"),
    "frequency": _entry("radar frequency", "GHz", "radiation_frequency"),
    "elevation": _entry("beam elevation above the horizon", "degree"),
    "azimuth": _entry("beam azimuth, clockwise from north", "degree"),
    "height": _entry("height above ground", "m", "height", positive="up"),
    "level": _entry("height of the environment's level above ground", "m", "height", positive="up"),
    "velocity": _entry("Doppler velocity, negative towards the radar", "m s-1"),
    "velocity_start": _entry("Doppler velocity of bin 0, negative towards the radar", "m s-1"),
    "velocity_step": _entry("width of a Doppler bin", "m s-1"),
    "n_doppler": _entry("number of Doppler bins in the gate's spectrum", "1"),
    "n_averages": _entry("number of spectra averaged", "1"),
    "n_profiles": _entry("number of the radar's profiles averaged", "1"),
    "unfolded": _entry("the profile's spectra have been dealiased (1)", "1"),
    # Spectra
    "stated_rho_hv": _entry("co-polar correlation coefficient as the radar states it", "1"),
    "spectrum_hh": _entry("reflectivity per Doppler bin, horizontal polarisation", "mm6 m-3"),
    "spectrum_vv": _entry("reflectivity per Doppler bin, vertical polarisation", "mm6 m-3"),
    "cross_re": _entry("real part of the cross spectrum conj(S_hh) S_vv per Doppler bin", "mm6 m-3"),
    "cross_im": _entry("imaginary part of the cross spectrum conj(S_hh) S_vv per Doppler bin", "mm6 m-3"),
    "noise_h": _entry("noise per Doppler bin, horizontal channel", "mm6 m-3"),
    "noise_v": _entry("noise per Doppler bin, vertical channel", "mm6 m-3"),
    # Environment
    "temperature": _entry("air temperature", "K", "air_temperature", units_metadata=_ON_SCALE),
    "absolute_humidity": _entry("absolute humidity", "g m-3", "mass_concentration_of_water_vapor_in_air"),
    "relative_humidity_ice": _entry("relative humidity over ice", "%"),
    "pressure": _entry("air pressure", "hPa", "air_pressure"),
    "surface_pressure": _entry("air pressure at the surface", "hPa", "surface_air_pressure"),
    "surface_temperature": _entry(
        "air temperature at the surface", "K", "air_temperature", units_metadata=_ON_SCALE
    ),
    "lwp": _entry("liquid water path", "g m-2", "atmosphere_mass_content_of_cloud_liquid_water"),
    "rain": _entry("rain sensor is wet (1) or dry (0)", "1"),
    "rain_rate": _entry("rain rate at the radar", "mm h-1", "rainfall_rate"),
    "ice_mask": _entry("an outside classification finds ice (1) or something else (0)", "1"),
    "attenuation": _entry("two-way attenuation along the beam", "dB"),
    # Calibration
    "zdr_offset": _entry("ZDR that the radar reads on a target of 0 dB", "dB"),
    "phase_offset": _entry("phi_bs that the radar reads on a target of 0 degrees", "degree"),
    "dsr_offset": _entry("DSR that the radar reads on a target of 0 dB", "dB"),
    "dsr_calibration": _entry("calibration's offset of DSR, to be subtracted when DSR is taken", "dB"),
    # Polarimetric variables
    **{name: _entry(row.long_name, row.units) for name, row in PER_BIN.items()},
    # Bulk moments
    "ze": _entry("equivalent reflectivity factor", "dBZ", "equivalent_reflectivity_factor"),
    "mean_velocity": _entry(
        "mean Doppler velocity", "m s-1", "radial_velocity_of_scatterers_away_from_instrument"
    ),
    "spectral_width": _entry("Doppler spectral width", "m s-1"),
    "bulk_zdr": _entry("differential reflectivity of the whole spectrum", "dB"),
    "bulk_sldr": _entry("slanted linear depolarisation ratio of the whole spectrum", "dB"),
    "bulk_phi_bs": _entry("differential phase of the whole spectrum", "degree"),
    "bulk_rho_hv": _entry("co-polar correlation coefficient of the whole spectrum", "1"),
    "dwr": _entry("dual-wavelength ratio of Ka over W", "dB"),
    # Classes
    "habit": _entry("ice habit"),
    "runner_up": _entry("ice habit with the second highest score"),
    "q": _entry("score Q of the best class", "1"),
    "q_gap": _entry("lead in Q of the best class over the second best", "1"),
    "q_max": _entry("greatest Q that the bin's inputs allow", "1"),
    "score": _entry("score Q of each class", "1"),
    "membership": _entry("membership P of each class in each term", "1"),
    "confidence": _entry("confidence in the habit", "1"),
    "habit_class": _entry("ice habit class"),
    "term": _entry("term of the classifier"),
    "status": _entry(
        "why the gate is out of scope or degraded",
        None,
        "status_flag",
        flag_masks=np.array([flag.value for flag in Status], dtype=np.uint16),
        flag_meanings=" ".join(str(flag.name).lower() for flag in Status),
    ),
    # Summary
    "share": _entry("share of the spectrum's classified bins in each class", "1"),
    "dominant_habit": _entry("ice habit of the most bins in the spectrum"),
    "n_bins": _entry("number of classified bins in the spectrum", "1"),
    "q_mean": _entry("mean Q over the spectrum's classified bins", "1"),
    "q_gap_mean": _entry("mean Q-gap over the spectrum's classified bins", "1"),
    # Particles
    "particle_type": _entry("particle's habit"),
    "size": _entry("particle size", "mm"),
    "mass": _entry("particle mass", "mg"),
}


def per_bin_variables(spectra: xr.Dataset, names: Iterable[str] = POLARIMETRIC) -> dict[str, xr.DataArray]:
    """Give those of the variables ``names`` whose inputs the spectra hold, of particles as of radar bins."""
    given = {"dsr_excess": xr.DataArray(0.0), **spectra.data_vars}
    bands = (None, *(spectra["band"].values if "band" in spectra.dims else ()))
    out = {}
    for name in names:
        sources = PER_BIN[name].sources()
        if all(source in given and band in bands for source, band in sources):
            inputs = [given[k] if band is None else given[k].sel(band=band, drop=True) for k, band in sources]
            out[name] = xr.apply_ufunc(PER_BIN[name].formula, *inputs, dask="parallelized", keep_attrs=False)
    return out


def describe(ds: xr.Dataset) -> xr.Dataset:
    """Give each variable in the table the attributes that it lacks. Attributes that it has stay."""
    # Labels are Python strings however they came: zarr's third format has none of fixed length.
    fixed = [name for name in _LABELS if name in ds.coords and ds.variables[name].dtype.kind in "UT"]
    ds = ds.assign_coords({name: ds.variables[name].astype(object) for name in fixed}) if fixed else ds.copy()
    for name, variable in ds.variables.items():
        variable.attrs = {**VARIABLES.get(str(name), {}), **variable.attrs}
        if variable.dims == (name,) and variable.dtype.kind == "f":  # CF allows no gaps in an axis.
            variable.encoding = {"_FillValue": None, **variable.encoding}
    ds.attrs.setdefault("Conventions", "CF-1.11")
    ds.attrs.setdefault("title", "Cloud radar spectral polarimetry and ice habits")
    return ds


def record(ds: xr.Dataset, step: str, options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Describe the variables, append ``step`` to ``history`` and keep its options as ``<step>_options``.

    The history holds no clock time, so equal work gives identical Datasets.
    """
    ds = describe(ds)
    lines = [ds.attrs.get("history"), f"icefuzz_xr {__version__}: {step}"]
    ds.attrs["history"] = "\n".join(str(line) for line in lines if line)
    if options:
        ds.attrs[f"{step}_options"] = json.dumps(dict(options), default=str, sort_keys=True)
    return ds
