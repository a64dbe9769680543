"""From findings to advice: the options that they call for, and a few lines that say why."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..io.reader_options import ReaderOptions
from ..spectral.options import Options

FINE, CHANGE, WARN, UNKNOWN = "ok", "CHANGE", "WARNING", "unknown"

_LEAST_DSR_DB, _LEAST_VELOCITY, _LEAST_UNFIT = 0.5, 0.05, 0.1
_VARYING_DB = 1.5  # Between the lowest and the highest tenth of the profiles.
_OLD_SOFTWARE = 5.40

Line = tuple[str, str, str]


@dataclasses.dataclass(frozen=True)
class Context:
    """What the advice needs to know besides the findings."""

    gate_shifts: Collection[int] = ()
    zdr_needed: Collection[str] = ()
    wet: bool = False
    without_gases: bool = False
    without_elevation: bool = False
    software: Collection[str] = ()


def options(found: xr.Dataset) -> dict[str, Any]:
    """Give the advice of :func:`check_radar` as keywords.

    Parameters
    ----------
    found
        Its result.

    Returns
    -------
    dict
        For ``process_archive`` or ``check_radar``. ``phase_sign`` is an option of ``open_radar``, and the
        others are options of ``polarimetric``.

    Examples
    --------
    >>> from icefuzz_xr import check_radar, simulate
    >>> options(check_radar(simulate.spectra(n_profiles=4, gate_shift=1), gate_shift=0))
    {'gate_shift': 1}
    """
    if "advice" not in getattr(found, "attrs", {}):
        raise InputError("This is not a result of check_radar.")
    return dict(json.loads(found.attrs["advice"]))


def judge(found: xr.Dataset, context: Context, given: Options, reader: ReaderOptions) -> dict[str, str]:
    """Give the attributes ``verdict``, ``flags``, ``advice`` and ``clean``."""
    judging = _Judge(found, context, given, reader)
    lines = list(judging.lines())
    advice = {name: value for name, value in judging.advice.items() if value is not None and value != {}}
    flags = " ".join(_flags(advice))
    states = {state for state, _, _ in lines}
    if CHANGE in states:
        end = f"Pass to icefuzz classify: {flags}"
    elif states == {UNKNOWN}:
        end = "These data can tell nothing."
    else:
        end = "No flag to change" if WARN in states else "Nothing to change"
        end += ", as far as these data tell" * (UNKNOWN in states) + (f". Flags: {flags}" if flags else ".")
    if found.sizes["time"]:
        table = [_heading(found), *(f"  {state:<8}{topic:<16}{text}" for state, topic, text in lines)]
    else:
        table = [f"No finding: {found['gate_shift_reason'].item()}."]
    clean = "no" if states & {CHANGE, WARN} else "yes" if FINE in states else "unknown"
    return {"verdict": "\n".join([*table, end]), "flags": flags, "advice": json.dumps(advice), "clean": clean}


def _heading(found: xr.Dataset) -> str:
    first, last = np.datetime_as_string(found["time"].values[[0, -1]], "m")
    kind = "simulated " * (found.attrs.get("simulated") == "yes")
    bands = " and ".join(found["band"].values)
    return f"{found.sizes['time']} cloudy {kind}profile(s) at {bands}, from {first} to {last} UTC"


def _flags(advice: Mapping[str, Any]) -> Iterator[str]:
    for name, value in advice.items():
        for band, one in value.items() if isinstance(value, Mapping) else [("", value)]:
            text = one if isinstance(one, str) else f"{one:g}"
            yield f"--{name.replace('_', '-')} {f'{band}=' if band else ''}{text}"


def _of_band(offset: Any, band: str) -> float:
    return float(offset.get(band, 0.0) if isinstance(offset, Mapping) else offset)


class _Judge:
    """Words each finding, and keeps in ``advice`` the options that were given or are called for."""

    def __init__(self, found: xr.Dataset, context: Context, given: Options, reader: ReaderOptions) -> None:
        self._found, self._context, self._given, self._reader = found, context, given, reader
        self._bands = [str(band) for band in found["band"].values]
        self.advice: dict[str, Any] = {
            "elevation": reader.elevation,
            "gate_shift": given.gate_shift,
            "phase_sign": {band: reader.sign(band) for band in self._bands if reader.states_sign(band)},
            "dsr_offset": given.dsr_offset or None,
            "snr_min": given.snr_min or None,
        }
        for name in ("phase_offset", "zdr_offset"):
            self.advice[name] = {b: x for b in self._bands if (x := _of_band(getattr(given, name), b))}

    def lines(self) -> Iterator[Line]:
        if self._context.without_elevation:
            yield WARN, "elevation", "unknown in some profiles, which get no class; state it with --elevation"
        if len({float(version) < _OLD_SOFTWARE for version in self._context.software}) > 1:
            versions = ", ".join(sorted(self._context.software))
            yield WARN, "software", f"{versions}, whose phase signs may differ; check each on its own"
        yield self._gate_shift()
        for band in self._bands:
            yield self._phase_sign(band)
        yield from self._phase_offsets()
        yield self._dsr_offset()
        yield self._velocity_offset()
        yield self._weak_bins()
        yield self._fit()

    def _get(self, name: str, band: str | None = None) -> tuple[float, float, str]:
        found = self._found if band is None else self._found.sel(band=band)
        return found[name].item(), found[f"{name}_error"].item(), found[f"{name}_reason"].item()

    def _gate_shift(self) -> Line:
        shift, _, reason = self._get("gate_shift")
        stated = " and ".join(map(str, sorted(self._context.gate_shifts)))
        if reason:
            return UNKNOWN, "gate shift", reason
        if set(self._context.gate_shifts) == {shift}:
            return FINE, "gate shift", f"the bands agree best with {stated}, as is assumed"
        self.advice["gate_shift"] = int(shift)
        return CHANGE, "gate shift", f"the bands agree best with {shift:.0f}, not {stated}"

    def _phase_sign(self, band: str) -> Line:
        (sign, _, reason), (drift, error, _) = self._get("phase_sign", band), self._get("phase_drift", band)
        topic, rate = f"phase sign, {band}", f"{abs(drift):.1f} ± {error:.1f}°/km"
        if reason:
            return UNKNOWN, topic, reason
        # The reader doubts old software's sign until it is stated.
        if sign < 0 or any(float(version) < _OLD_SOFTWARE for version in self._context.software):
            self.advice["phase_sign"][band] = int(sign) * self._reader.sign(band)
        if sign > 0:
            return FINE, topic, f"the phase rises by {rate}, as it should"
        again = "; calibrate again with that sign" * (self._given.calibration is not None)
        return CHANGE, topic, f"the phase falls by {rate}, so it is reversed{again}"

    def _phase_offsets(self) -> Iterator[Line]:
        """Speak only of an offset that no ice explains. It turns with the sign."""
        for band in self._bands:
            offset, error, _ = self._get("phase_offset", band)
            total = _of_band(self._given.phase_offset, band)
            if abs(offset) > 3 * error:
                total = round((total + offset + 180) % 360 - 180, 1)
                yield CHANGE, f"phase, {band}", f"{offset:+.1f} ± {error:.1f}° at the cloud's base, not 0"
            if total:
                self.advice["phase_offset"][band] = -total if self._get("phase_sign", band)[0] < 0 else total

    def _dsr_offset(self) -> Line:
        offset, error, reason = self._get("dsr_offset")
        if reason:
            return UNKNOWN, "DSR offset", reason
        low, high = self._found["plateau"].quantile([0.1, 0.9]).values
        varies = high - low > max(_VARYING_DB, 4 * float(self._found["plateau_error"].median()))
        text = "small ice reads " + (
            f"{low:+.1f} to {high:+.1f} dB" if varies else f"{offset:+.1f} ± {error:.1f} dB"
        )
        if isinstance(self._given.dsr_offset, str):
            return FINE, "DSR offset", f"{text}, which is taken off profile by profile"
        text += ", gases included, for want of humidity" * self._context.without_gases
        if not varies and abs(offset) <= max(2 * error, _LEAST_DSR_DB):
            return FINE, "DSR offset", text
        by_profile = varies or self._context.wet
        self.advice["dsr_offset"] = "plateau" if by_profile else round(self._given.dsr_offset + offset, 1)
        return CHANGE, "DSR offset", text + ", as under a wet radome or a liquid layer" * bool(by_profile)

    def _velocity_offset(self) -> Line:
        offset, error, reason = self._get("velocity_offset")
        if reason:
            return UNKNOWN, "pointing", reason
        text = f"W's velocity less Ka's is {offset:+.2f} ± {error:.2f} m/s"
        if abs(offset) <= max(2 * error, _LEAST_VELOCITY):
            return FINE, "pointing", text
        return WARN, "pointing", f"{text}, which tilts DSR; align the antennas"

    def _weak_bins(self) -> Line:
        snr_min, _, reason = self._get("snr_min")
        rho = {band: self._get("rho_hv_weak", band) for band in self._bands}
        text = "rho_hv is " + ", ".join(
            f"{r:.2f} ± {max(e, 0.01):.2f} at {b}" for b, (r, e, why) in rho.items() if not why
        )
        if reason:
            return WARN if self._found["rho_hv_weak"].notnull().any() else UNKNOWN, "weak bins", reason
        if snr_min == 0:
            return FINE, "weak bins", text
        if self._given.snr_min is not None and self._given.snr_min >= snr_min:
            return FINE, "weak bins", f"{text}, and they are masked"
        self.advice["snr_min"] = snr_min
        return CHANGE, "weak bins", f"{text}: noise is left in ReVH, up to {snr_min:g} dB SNR"

    def _fit(self) -> Line:
        share, error, reason = self._get("unfit_share")
        if reason:
            return UNKNOWN, "strong bins", reason
        text = f"{100 * share:.0f} ± {max(100 * error, 1):.0f} % fit no class"
        offsets = {band: self._get("zdr_offset", band) for band in self._bands}
        told = {band: f"{x:+.1f} ± {e:.1f} dB at {band}" for band, (x, e, why) in offsets.items() if not why}
        if not (needed := self._context.zdr_needed):
            if share > _LEAST_UNFIT:
                return WARN, "strong bins", f"{text}, and no ZDR offset explains it"
            return FINE, "strong bins", text + f"; ZDR offset {', '.join(told.values())}" * bool(told)
        for band in needed:
            self.advice["zdr_offset"][band] = round(
                _of_band(self._given.zdr_offset, band) + offsets[band][0], 1
            )
        left = 100 * self._get("unfit_share_corrected")[0]
        return (
            CHANGE,
            "strong bins",
            f"{text}; {left:.0f} % after a ZDR offset of {', '.join(map(told.__getitem__, needed))}",
        )
