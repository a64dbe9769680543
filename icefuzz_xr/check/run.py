"""``check_radar``: sample, draw each finding in turn, and label the result."""

from __future__ import annotations

import dataclasses
import json
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import metadata
from ..environment.index import EnvironmentIndex
from ..errors import InputError
from ..io import catalog
from ..io.reader_options import ReaderOptions
from ..spectral import pipeline
from ..spectral.options import Options
from . import fit, folds, phase, small_ice, verdict, weak_bins
from .finding import Finding, unknown
from .processed import Processed
from .sample import Piece, sample

FORMAT_VERSION = 1

# Each finding's long name and units.
_FINDINGS = {
    "gate_shift": ("gates by which a folded echo is recorded farther out per fold", "1"),
    "phase_sign": ("sign of the phase as it was read: 1 is right, -1 reversed", "1"),
    "phase_drift": ("two-way change of the phase along the beam", "degree km-1"),
    "phase_offset": ("phase at the base of the cloud", "degree"),
    "dsr_offset": ("DSR of the smallest particles", "dB"),
    "velocity_offset": ("Doppler velocity of small particles at W less that at Ka", "m s-1"),
    "rho_hv_weak": ("co-polar correlation coefficient of the weakest bins together", "1"),
    "snr_min": ("SNR from which noise in the cross spectrum does no harm", "dB"),
    "unfit_share": ("share of the strong bins that fit no class", "1"),
    "unfit_share_corrected": ("share of the strong bins that fit no class with the advised ZDR offsets", "1"),
    "zdr_offset": ("ZDR offset with which most strong bins fit a class", "dB"),
}
_CHOICES = ("gate_shift", "phase_sign")
# What the findings rest on: dimensions, long name and units.
_EVIDENCE = {
    "mismatch": (("shift",), "mismatch of the bands where they fold differently", "1"),
    "phase_built_up": (("band", "range"), "phase that has built up along the beam", "degree"),
    "plateau": (("time",), "DSR of the profile's smallest particles", "dB"),
    "plateau_error": (("time",), "uncertainty of plateau", "dB"),
    "velocity_apart": (("velocity",), "median velocity of small particles at W less that at Ka", "m s-1"),
    "rho_hv_by_snr": (("band", "snr"), "co-polar correlation coefficient of all bins of this SNR", "1"),
    "unfit_by_offset": (("band", "offset"), "share that fits no class if this offset is subtracted", "1"),
}
_READER = [field.name for field in dataclasses.fields(ReaderOptions)]


def check_radar(
    radar: catalog.Paths | xr.Dataset,
    *,
    n_profiles: int = 192,
    environment: Any = None,
    environment_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Test a radar's conventions and offsets on its own clouds, and say what to pass to ``classify``.

    Parameters
    ----------
    radar
        Files, folders or patterns of any amount, or spectra from ``open_radar`` or ``from_spectra``.
    n_profiles
        The most profiles to use. Deep clouds that both bands see at a slant are preferred.
    environment, environment_options
        As for ``process_archive``. Give what you will classify with: it sets the correction for gases.
    **options
        Those of ``open_radar`` and ``polarimetric``. The findings are what is left after them, but for
        ``gate_shift`` and ``snr_min``. The advice includes them.

    Returns
    -------
    xarray.Dataset
        ``gate_shift``, ``dsr_offset`` [dB], ``velocity_offset`` [m s-1, W less Ka], ``snr_min`` [dB] and
        ``unfit_share``; by band ``phase_sign``, ``phase_drift`` [degree km-1], ``phase_offset`` [degree],
        ``rho_hv_weak`` and ``zdr_offset`` [dB]. Each has a ``<name>_error``, and a ``<name>_reason`` where it
        is NaN. The attribute ``verdict`` sums them up, and ``flags`` is for ``icefuzz classify``.
        ``check.options`` gives those as keywords, and ``check.plot`` the figure.

    Examples
    --------
    >>> from icefuzz_xr import simulate
    >>> found = check_radar(simulate.spectra(n_profiles=4, dsr_offset=2.0))
    >>> round(float(found.dsr_offset))
    2
    >>> "--dsr-offset" in found.flags
    True
    """
    if not isinstance(n_profiles, numbers.Integral) or n_profiles < 1:
        raise InputError(f"n_profiles must be a whole number of at least 1, not {n_profiles!r}.")
    if environment_options and environment is None:
        raise InputError(f"{', '.join(environment_options)} apply to an environment, but none is given.")
    reading = {name: options.pop(name) for name in _READER if name in options}
    given, reader = Options.from_keywords(options), ReaderOptions(**reading)
    if isinstance(radar, xr.Dataset):
        radar, reader = _as_asked(radar, reading)
    index = None if environment is None else EnvironmentIndex(environment, **(environment_options or {}))

    pieces, n_read = sample(radar, n_profiles, reading)
    pieces = [dataclasses.replace(piece, frame=_at_gates(piece.frame, index, given)) for piece in pieces]
    if pieces:
        ds, context = _findings(pieces, given)
    else:
        ds, context = (
            _nothing(radar, f"none of the {n_read} profiles that were read holds a cloud"),
            verdict.Context(),
        )
    ds.attrs |= {"title": "Check of a cloud radar on its own data", "format_version": FORMAT_VERSION}
    ds.attrs["profiles_read"] = n_read
    if any(piece.frame.attrs.get("simulated") == "yes" for piece in pieces):
        ds.attrs["simulated"] = "yes"
    ds.attrs |= verdict.judge(ds, context, given, reader)
    return metadata.record(ds, "check_radar", given.as_dict() | reader.given())


def _as_asked(ds: xr.Dataset, reading: Mapping[str, Any]) -> tuple[xr.Dataset, ReaderOptions]:
    """Give the spectra with the phase sign that is asked for, counted from the files' own; and that sign."""
    if others := sorted(set(reading) - {"phase_sign"}):
        raise InputError(f"{others[0]} is for reading files. Pass it to open_radar, or give the paths here.")
    stated = json.loads(ds.attrs.get("open_radar_options") or ds.attrs.get("from_spectra_options") or "{}")
    opened = ReaderOptions(phase_sign=stated.get("phase_sign", 1))
    if not reading or "cross_im" not in ds:
        return ds, opened
    asked, band = ReaderOptions(**reading), ds["band"].variable
    turn = np.array([asked.sign(name) * opened.sign(name) for name in band.values.ravel()], np.float32)
    return ds.assign(cross_im=ds["cross_im"] * xr.Variable(band.dims, turn.reshape(band.shape))), asked


def _at_gates(frame: xr.Dataset, index: EnvironmentIndex | None, options: Options) -> xr.Dataset:
    if index is not None:
        frame = index.between(frame["time"].values.min(), frame["time"].values.max()).apply(frame)
    return pipeline.at_radar_gates(frame, options)


def _findings(pieces: Sequence[Piece], given: Options) -> tuple[xr.Dataset, verdict.Context]:
    """Draw the findings, each with the faults taken out that were found before it."""
    bands = [str(band) for band in pieces[0].frame["band"].values]
    # The slow edge is weak, so it is looked at whatever is to be masked later.
    options = dataclasses.replace(given, snr_min=0.0, require_both_bands=False)
    if isinstance(given.dsr_offset, str):
        options = dataclasses.replace(options, dsr_offset=0.0)
    shift, mismatch = folds.find_gate_shift(pieces, options)
    if not shift.reason:
        options = dataclasses.replace(options, gate_shift=int(shift.value))  # type: ignore[arg-type]
    runs = [Processed(piece, options) for piece in pieces]
    if moved := small_ice.misalignment(runs):
        runs = [Processed(piece, options, moved) for piece in pieces]
    small = small_ice.find_offsets(runs, moved)
    weak = [weak_bins.find_weak_bins(pieces, b) for b in range(len(bands))]
    snr_min = weak_bins.for_all_bands(weak)
    sound_from = float(np.nan_to_num(snr_min.value))
    phases = phase.find_phases(runs, sound_from)
    fits = fit.find_fit(
        runs, sound_from, np.where(np.isnan(small.level), small.dsr_offset.value, small.level)
    )

    findings = {
        "gate_shift": shift,
        "phase_sign": [one.sign for one in phases],
        "phase_drift": [one.drift for one in phases],
        "phase_offset": [one.offset for one in phases],
        "dsr_offset": small.dsr_offset,
        "velocity_offset": small.velocity_offset,
        "rho_hv_weak": [one.rho_hv for one in weak],
        "snr_min": snr_min,
        "unfit_share": fits.share,
        "unfit_share_corrected": fits.share_corrected,
        "zdr_offset": fits.offsets,
    }
    velocity, apart = small.by_velocity()
    evidence = {
        "mismatch": mismatch,
        "phase_built_up": [one.built_up for one in phases],
        "plateau": small.level,
        "plateau_error": small.error,
        "velocity_apart": apart,
        "rho_hv_by_snr": [one.by_snr for one in weak],
        "unfit_by_offset": fits.by_offset,
    }
    axes = {
        "time": np.concatenate([run.time for run in runs]),
        "range": (np.arange(phases[0].built_up.size) + 0.5) * phase.SEGMENT_M,
        "velocity": velocity,
    }
    context = verdict.Context(
        gate_shifts=folds.stated_shifts(pieces, given),
        zdr_needed=[band for band, needed in zip(bands, fits.needed, strict=True) if needed],
        wet=small.wet,
        without_gases=given.gases and not any(np.isfinite(run.gates["attenuation"]).any() for run in runs),
        without_elevation=any(np.isnan(run.gates["elevation"]).any() for run in runs),
        software={
            v for piece in pieces for v in piece.frame.attrs.get("radar_software", "").split(", ") if v
        },
    )
    return _labelled(bands, findings, evidence, axes).sortby("time"), context


def _nothing(radar: Any, reason: str) -> xr.Dataset:
    known = isinstance(radar, xr.Dataset) and "band" in radar.coords
    bands = sorted(np.atleast_1d(radar["band"].values)) if known else ["Ka", "W"]
    by_band = ("phase_sign", "phase_drift", "phase_offset", "rho_hv_weak", "zdr_offset")
    findings = {
        name: [unknown(reason)] * len(bands) if name in by_band else unknown(reason) for name in _FINDINGS
    }
    return _labelled(
        bands, findings, {}, {"time": np.empty(0, "datetime64[ns]"), "range": [], "velocity": []}
    )


def _labelled(
    bands: Sequence[str], findings: Mapping[str, Any], evidence: Mapping[str, Any], axes: Mapping[str, Any]
) -> xr.Dataset:
    ds = xr.Dataset(coords={"band": list(bands), **axes})
    ds.coords["shift"] = (
        "shift",
        np.array(folds.SHIFTS, np.int32),
        {"long_name": "gate shift", "units": "1"},
    )
    ds.coords["snr"] = ("snr", weak_bins.SNR_DB, {"long_name": "least SNR of the class", "units": "dB"})
    ds.coords["offset"] = ("offset", fit.OFFSETS, {"long_name": "ZDR offset", "units": "dB"})
    for name, (long_name, units) in _FINDINGS.items():
        found = findings[name]
        error = f"chance that {name} is wrong" if name in _CHOICES else f"uncertainty of {name}"
        for suffix, field, dtype, attrs in (
            ("", "value", float, {"long_name": long_name, "units": units}),
            ("_error", "error", float, {"long_name": error, "units": units}),
            ("_reason", "reason", object, {"long_name": f"why {name} is unknown"}),
        ):
            if isinstance(found, Finding):
                ds[name + suffix] = ((), np.array(getattr(found, field), dtype), attrs)
            else:
                ds[name + suffix] = ("band", np.array([getattr(one, field) for one in found], dtype), attrs)
    for name, (dims, long_name, units) in _EVIDENCE.items():
        values = evidence.get(name, np.full([ds.sizes[dim] for dim in dims], np.nan))
        ds[name] = (dims, np.array(values, float), {"long_name": long_name, "units": units})
    return ds
