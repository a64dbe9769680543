"""Why a gate is out of the method's scope, or its result degraded."""

from __future__ import annotations

import enum


class Status(enum.IntFlag):
    """Bits of the ``status`` variable (uint16). Stores keep these numbers, so they never change."""

    PRECIPITATION = 1
    ABOVE_FREEZING = 2
    ABOVE_MELTING_LAYER = 4
    OFF_ELEVATION = 8
    NOT_ICE = 16
    HIGH_LWP = 32
    NO_ENVIRONMENT = 64
    ONE_BAND = 128
    UNSURE_DEALIASING = 256
    GHOST_ECHO = 512
    NO_PLATEAU = 1024
    INCOMPLETE_ECHO = 2048


#: A gate with any of these bits is left unclassified. The other bits only warn.
OUT_OF_SCOPE = (
    Status.PRECIPITATION
    | Status.ABOVE_FREEZING
    | Status.ABOVE_MELTING_LAYER
    | Status.OFF_ELEVATION
    | Status.NOT_ICE
)
