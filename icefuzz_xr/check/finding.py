"""One thing that the data tell, or the reason why they do not."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

ONE_BAND = "it takes both bands"
NO_SPECTRA = "it takes spectra, and these are moments"
NO_POLARIMETRY = "it takes V and the cross spectrum"


@dataclasses.dataclass(frozen=True)
class Finding:
    """A value with its uncertainty. For a choice, ``error`` is the chance that it is the wrong one."""

    value: float = np.nan
    error: float = np.nan
    reason: str = ""


def unknown(reason: str) -> Finding:
    """Give the finding that the data cannot tell."""
    return Finding(reason=reason)


def spread(values: NDArray[Any]) -> float:
    """Give the standard deviation that the median absolute deviation implies."""
    return float(1.4826 * np.median(abs(values - np.median(values))))


def chance(sigmas: float) -> float:
    """Give the chance that an error goes this many standard deviations one way."""
    from scipy.special import ndtr

    return float(ndtr(-sigmas))
