"""The choices on the way from spectra to polarimetric variables."""

from __future__ import annotations

import dataclasses
import difflib
import math
import numbers
from collections.abc import Mapping
from typing import Any, Literal, TypedDict, get_args, get_origin, get_type_hints

from ..bands import BANDS
from ..errors import InputError

ByBand = float | Mapping[str, float]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """Keyword arguments of :func:`polarimetric`, :func:`moments`, :func:`regrid` and ``process_archive``.

    Attributes
    ----------
    calibration
        ZDR and phase offsets by range: anything that ``open_calibration`` takes. They are subtracted.
    zdr_offset, phase_offset
        ZDR [dB] and phase [degree] that the radar reads on a target of 0: a number, or one by band, such as
        ``{"Ka": 0.2, "W": -0.1}``. They are subtracted, on top of ``calibration``.
    dsr_offset
        DSR [dB] that the radar reads on a target of 0 dB, after the correction for gases. It is subtracted.
        ``"plateau"`` finds it in each profile from the smallest particles, and gives it as ``dsr_offset``. A
        profile that shows none stays uncorrected, with NaN there and the status ``no_plateau``.
    remove_ghosts
        Take out speckles at the Nyquist edge, and weak echoes in W's first chirp that Ka should see but does
        not. Their gates get the status ``ghost_echo``.
    snr_min
        Bins below this signal-to-noise ratio [dB] are masked, band by band. None keeps all.
    require_both_bands
        Keep only the bins where both bands pass the mask, as Keemink (2025) does.
    dealias
        Unfold the spectra. Without it, velocities are taken as recorded. Unless it is passed, it spares the
        bands whose bins do not span one folding interval, by the attribute ``folded`` of ``from_spectra``.
    max_velocity
        Greatest Doppler speed [m s-1] that dealiasing considers.
    gate_shift
        An FMCW radar records a folded echo one gate away per fold, and dealiasing moves it back. -1 takes an
        echo that approaches too fast to be recorded farther out, as by RPG's radars, and 1 nearer. 0 moves
        nothing. None takes the attributes ``gate_shift_Ka`` and ``gate_shift_W``, which the readers set.
    interpolation
        How W gets onto Ka's wider bins. ``"linear"`` interpolates at their centres, as Keemink (2025) does.
        ``"average"`` sums W's bins by their overlap, which is less noisy and truer to narrow spectra.
    gases
        Correct DSR and DWR for attenuation by gases (ITU-R P.676-10).
    pressure
        Where the environment has no pressure profile: ``"hydrostatic"``, or ``"lapse_rate"`` for eq. 4.1.
    liquid_height
        Height [m above ground] of the liquid layer. If given, DSR above it is corrected for the LWP.
    rain_rate_max
        A profile with a greater rain rate [mm h-1] is under precipitation.
    ground_height, precipitation_dbz
        So is one where most gates below this height [m] have at least this reflectivity [dBZ]. An echo as
        strong on both sides of the 0 °C level is a melting layer.
    lwp_max
        A greater liquid water path [g m-2] is flagged, since its attenuation biases DSR.
    """

    calibration: Any = None
    zdr_offset: ByBand = 0.0
    phase_offset: ByBand = 0.0
    dsr_offset: float | Literal["plateau"] = 0.0
    remove_ghosts: bool = True
    snr_min: float | None = 0.0
    require_both_bands: bool = False
    dealias: bool = True
    max_velocity: float = 70.0
    gate_shift: Literal[-1, 0, 1, None] = None
    interpolation: Literal["linear", "average"] = "linear"
    gases: bool = True
    pressure: Literal["hydrostatic", "lapse_rate"] = "hydrostatic"
    liquid_height: float | None = None
    rain_rate_max: float = 0.0
    ground_height: float = 250.0
    precipitation_dbz: float = -15.0
    lwp_max: float = 200.0

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value, hint = getattr(self, field.name), str(field.type)
            word = {"float | None": None, "float | Literal['plateau']": "plateau"}.get(hint, 0.0)
            if hint.startswith("float") and not (isinstance(value, str | None) and value == word):
                if not isinstance(value, numbers.Real) or math.isnan(value) or (word and math.isinf(value)):
                    also = f" or {word!r}" if word else ""
                    raise InputError(f"{field.name} must be a number{also}, not {value!r}.")
                object.__setattr__(self, field.name, float(value))  # So that 5 and 5.0 are recorded alike.
        for name, limit in (("zdr_offset", 20.0), ("phase_offset", 360.0)):
            object.__setattr__(self, name, _by_band(name, getattr(self, name), limit))
        if not 0 < self.max_velocity <= 500:
            raise InputError(f"max_velocity must be between 0 and 500 m/s, not {self.max_velocity:g}.")
        for name, hint in get_type_hints(Options).items():
            if get_origin(hint) is Literal and getattr(self, name) not in get_args(hint):
                raise InputError(f"{name} must be one of {get_args(hint)}, not {getattr(self, name)!r}.")
        if self.gate_shift and not self.dealias:
            raise InputError("gate_shift moves folded echoes, so it needs dealias=True.")

    @classmethod
    def from_keywords(cls, keywords: Any) -> Options:
        """Build from a mapping, naming the nearest option where one is misspelt."""
        known = [field.name for field in dataclasses.fields(cls)]
        for name in keywords:
            if name not in known:
                choices = difflib.get_close_matches(name, known, n=1) or known
                raise InputError(f"There is no option {name!r}. Did you mean {', '.join(choices)}?")
        return cls(**keywords)

    def as_dict(self) -> dict[str, Any]:
        """Give the options in a form fit for JSON, with a digest in place of the calibration."""
        options = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        if self.calibration is not None:
            options["calibration"] = _digest(self.calibration)
        return options


class Keywords(TypedDict, total=False):
    """The fields of :class:`Options`, for type checkers and editors."""

    calibration: Any
    zdr_offset: ByBand
    phase_offset: ByBand
    dsr_offset: float | Literal["plateau"]
    remove_ghosts: bool
    snr_min: float | None
    require_both_bands: bool
    dealias: bool
    max_velocity: float
    gate_shift: Literal[-1, 0, 1, None]
    interpolation: Literal["linear", "average"]
    gases: bool
    pressure: Literal["hydrostatic", "lapse_rate"]
    liquid_height: float | None
    rain_rate_max: float
    ground_height: float
    precipitation_dbz: float
    lwp_max: float


def _by_band(name: str, offset: Any, limit: float) -> ByBand:
    """Check an offset, and give it in one spelling, so that equal ones are recorded alike."""
    given = offset if isinstance(offset, Mapping) else dict.fromkeys(BANDS, offset)
    if not set(given) <= set(BANDS):
        raise InputError(f"{name} takes the bands 'Ka' and 'W', not {list(given)}.")
    if not all(isinstance(value, numbers.Real) and abs(float(value)) <= limit for value in given.values()):
        raise InputError(f"{name} must be a number within ±{limit:g}, or one by band, not {offset!r}.")
    values = {band: float(given.get(band, 0)) for band in BANDS}
    return values if values["Ka"] != values["W"] else values["Ka"]


def _digest(calibration: Any) -> str:
    import hashlib

    from ..calibration.offsets import open_calibration

    digest = hashlib.sha256()
    for name, variable in sorted(
        open_calibration(calibration).variables.items(), key=lambda item: str(item[0])
    ):
        digest.update(f"{name}{variable.values.tolist()}".encode())
    return f"sha256:{digest.hexdigest()[:16]}"
