"""Inputs that the classifier makes of others: ``"zdr_rise_W"`` is the view ``rise`` of ``"zdr_W"``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..bands import BANDS
from ..metadata import POLARIMETRIC

#: Ways to see a variable in its gate's spectrum. Large particles fall faster, so a change along it is what
#: size adds, free of calibration and of all that happened along the beam.
VIEWS = {
    "rise": "rise from the slow edge of {}",
    "span": "rise from the slow to the fast edge of {}",
    "onward": "change towards faster fall of {}",
    "gate": "gate's mean of {}",
}

#: Views of the fall speed [m s-1], which need no knowledge of the air's motion. Only spectra have them.
EDGES = {"speed_rise": "rise", "speed_span": "span"}

#: The two DSRs are nearly equal, so their difference fills a grid far better than either does.
DSR_DIFFERENCE = "dsr_difference"

_VIEWED = {
    f"{variable}_{view}{band}": (view, variable + band)
    for variable in POLARIMETRIC
    if variable != "phi_bs"  # Angles have no plain mean.
    for view in VIEWS
    for band in ("", *(f"_{band}" for band in BANDS))
}

#: Every derived input, with and without its band.
NAMES = (*_VIEWED, *EDGES, DSR_DIFFERENCE)


def needs_spectra(name: str) -> bool:
    """Tell whether an input is a change across a spectrum, of which lone samples tell nothing."""
    return name in EDGES or view_of(name)[0] not in (None, "gate")


def view_of(name: str) -> tuple[str | None, str]:
    """Give an input's view, if it is one, and the input that is viewed."""
    return _VIEWED.get(name, (None, name))


def sources(name: str) -> tuple[str, ...]:
    """Give the inputs that this one is made of: itself, unless it is derived."""
    return ("dsr_hh", "dsr_vv") if name == DSR_DIFFERENCE else (view_of(name)[1],)


def of_lone_sample(name: str, given: Mapping[str, Any]) -> Any:
    """Give an input of samples without neighbours, each of them a whole spectrum. None if there is none."""
    if name in given or not set(sources(name)) <= set(given):
        return given.get(name)
    if name == DSR_DIFFERENCE:
        return given["dsr_vv"] - given["dsr_hh"]
    view, source = view_of(name)
    return given[source] if view == "gate" else 0 * given[source].clip(-1, 1)  # NaN stays NaN.
