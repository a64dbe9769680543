"""The classifier's terms in words: "DSR and phase, W" for ``dsr_hh_phi_bs_W``."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from ..bands import BANDS
from ..fuzzy import derived, inputs
from . import canvas

_WORDS = {
    "zdr": "ZDR",
    "sldr": "SLDR",
    "phi_bs": "phase",
    "rho_hv": "ρhv",
    "snr": "SNR",
    "reflectivity": "reflectivity",
    "dsr_hh": "DSR",
    "dsr_vv": "vertical DSR",
    "dsr": "DSR",
    "temperature": "temperature",
    "lwp": "liquid water",
    "relative_humidity_ice": "humidity",
}
_PAIRS: dict[tuple[str, ...], str] = {
    ("dsr_hh", "dsr_vv"): "DSR, H and V",
    ("dsr_hh", derived.DSR_DIFFERENCE): "DSR, H and V",
    tuple(derived.EDGES): "Spectrum's edges",
}
_VIEWS = {None: "{}", "rise": "{} rise", "span": "{} span", "onward": "{} onward", "gate": "gate's {}"}
_INPUT = rf"(?:{'|'.join(_WORDS)})(?:_(?:{'|'.join(BANDS)}))?"


def term_words(name: str, reads: Sequence[str] = ()) -> str:
    """Name a term by the inputs that it ``reads``, or else by those that its name spells."""
    pairs = [inputs.split(each) for each in reads] or _spelled(name)
    variables = list(dict.fromkeys(variable for variable, _ in pairs))
    bands = list(dict.fromkeys(band for _, band in pairs if band))
    if tuple(variables) in _PAIRS:
        return _PAIRS[tuple(variables)]
    words = {variable: in_short(variable, _WORDS) for variable in variables}
    if len(variables) > 1 and len(bands) > 1:
        text = " and ".join(f"{words[variable]} {band}" for variable, band in pairs)
    else:
        text = " and ".join(words.values())
        views, sources = zip(*map(derived.view_of, variables), strict=True)
        if len(set(views)) == 1:  # A view that all share is said once.
            text = _VIEWS[views[0]].format(" and ".join(in_short(source, _WORDS) for source in sources))
        text += f", {' and '.join(bands)}" if bands else ""
    return canvas.sentence(text)


def in_short(variable: str, known: Mapping[str, str]) -> str:
    """Name a variable, or a view of one, by its ``known`` name if it has one."""
    view, source = derived.view_of(variable)
    return _VIEWS[view].format(known.get(source, canvas.words(source)))


def role_words(weight: float, is_factor: bool) -> str:
    """Say how a term counts."""
    return "factor" if is_factor else f"weight {weight:.3g}"


def _spelled(name: str) -> list[tuple[str, str | None]]:
    if not (found := re.fullmatch(rf"({_INPUT})(?:_({_INPUT}))?", name)):
        return [inputs.split(name)]
    return [inputs.split(part) for part in found.groups() if part]
