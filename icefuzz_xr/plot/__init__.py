"""Figures of spectra, classes and memberships. Each function computes only the slice that it shows.

A function draws on ``ax`` or else on a new pyplot figure, and returns its artist: the mesh or line of one
panel, or the Figure of several. Either way, ``result.figure.savefig(path)`` saves it.
"""

from ._colors import class_colors
from ._matrices import confusion, explain, overlap
from ._memberships import memberships
from ._occurrence import occurrence
from ._overview import overview
from ._spectra import spectrogram, spectrum
from ._time_height import moments, shares, time_height

__all__ = [
    "class_colors",
    "confusion",
    "explain",
    "memberships",
    "moments",
    "occurrence",
    "overlap",
    "overview",
    "shares",
    "spectrogram",
    "spectrum",
    "time_height",
]
