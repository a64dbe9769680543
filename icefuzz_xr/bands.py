"""The two radar bands and their constants."""

from __future__ import annotations

from .errors import InputError

BANDS = ("Ka", "W")

#: Nominal frequency [GHz].
FREQUENCY_GHZ = {"Ka": 35.0, "W": 94.0}

#: |K|² of liquid water with which the radar turns cross sections into reflectivity.
DIELECTRIC_FACTOR = {"Ka": 0.90, "W": 0.74}

#: Wavelength [mm] times frequency [GHz].
LIGHT_SPEED_MM_GHZ = 299.792458

_LIMITS_GHZ = {"Ka": (26.5, 40.0), "W": (75.0, 110.0)}


def band_of(frequency_ghz: float) -> str:
    """Name the band that holds a frequency."""
    for band, (low, high) in _LIMITS_GHZ.items():
        if low <= frequency_ghz <= high:
            return band
    raise InputError(
        f"A frequency of {frequency_ghz:g} GHz is neither Ka (26.5–40 GHz) nor W (75–110 GHz); "
        "the method needs one of these bands."
    )
