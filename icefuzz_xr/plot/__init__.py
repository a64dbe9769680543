"""Figures of spectra, classes and memberships. Each function computes only the slice that it shows.

A function draws on ``ax`` or else on a new pyplot figure, and returns its artist: the mesh or line of one
panel, or the Figure of several. Either way, ``result.figure.savefig(path)`` saves it.
"""

from .colors import class_colors
from .matrices import confusion, explain, overlap
from .membership_figures import memberships
from .occurrence_figure import occurrence
from .overview_figure import overview
from .spectrum_figures import spectrogram, spectrum
from .time_height_figures import moments, shares, time_height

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
