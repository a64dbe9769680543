"""What a user can tell the radar readers."""

from __future__ import annotations

import dataclasses
import fnmatch
from collections.abc import Mapping
from numbers import Real
from pathlib import Path

from ..bands import BANDS
from ..errors import InputError
from .period import Period

V_SPECTRUM = ("auto", "combined", "vertical")


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReaderOptions:
    """The options that :func:`open_radar` describes, checked."""

    phase_sign: int | Mapping[str, int] = 1
    remove_noise: bool = True
    max_time_offset: float | None = None
    frequency: float | Mapping[str, float] | None = None
    software_version: float | None = None
    v_spectrum: str = "auto"
    elevation: float | None = None
    time: slice | None = None

    def __post_init__(self) -> None:
        signs = self.phase_sign if isinstance(self.phase_sign, Mapping) else {"Ka": self.phase_sign}
        if any(band not in BANDS or sign not in (1, -1) for band, sign in signs.items()):
            raise InputError(
                f"phase_sign is {self.phase_sign!r}. Give 1 or -1, or one per band: {{'Ka': 1, 'W': -1}}."
            )
        if self.v_spectrum not in V_SPECTRUM:
            raise InputError(f"v_spectrum is {self.v_spectrum!r}. Give one of {', '.join(V_SPECTRUM)}.")
        frequencies = self.frequency.values() if isinstance(self.frequency, Mapping) else [self.frequency]
        for name, values, meaning in (
            ("frequency", frequencies, "GHz, such as 35.0"),
            ("software_version", [self.software_version], "a version, such as 5.59"),
            ("max_time_offset", [self.max_time_offset], "seconds"),
        ):
            if any(value is not None and not (isinstance(value, Real) and value >= 0) for value in values):
                raise InputError(f"{name} is {getattr(self, name)!r}. Give a positive number: {meaning}.")
        if self.elevation is not None and not (isinstance(self.elevation, Real) and 0 < self.elevation < 180):
            raise InputError(f"elevation is {self.elevation!r}. Give degrees above the horizon, such as 45.")
        self.period()

    def period(self) -> Period:
        """Give the times that are asked for."""
        return Period.of(self.time)

    def states_sign(self, band: str) -> bool:
        """Tell whether the user has settled a band's phase sign. A plain 1 is only the default."""
        return band in self.phase_sign if isinstance(self.phase_sign, Mapping) else self.phase_sign == -1

    def sign(self, band: str) -> int:
        """Give the factor on a band's ``cross_im``."""
        return self.phase_sign.get(band, 1) if isinstance(self.phase_sign, Mapping) else self.phase_sign

    def frequency_of(self, path: Path) -> float | None:
        """Give the frequency [GHz] that the user states for a file."""
        if not isinstance(self.frequency, Mapping):
            return self.frequency
        for pattern, frequency in self.frequency.items():
            if fnmatch.fnmatchcase(path.name, str(pattern)) or path.match(str(pattern)):
                return frequency
        return None

    def given(self) -> dict[str, object]:
        """Give the options that are set, for the history."""
        return {name: value for name, value in vars(self).items() if value is not None}
