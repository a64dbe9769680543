"""Figures of spectra, classes and memberships. Each function computes only the slice that it shows.

A function draws on ``ax`` or else on a new pyplot figure, and returns its artist: the mesh or line of one
panel, or the Figure of several. Either way, ``result.figure.savefig(path)`` saves it.
``figsize=3.35`` lays it out for a journal's column.
"""

from .colors import class_colors
from .explain_figure import explain
from .matrices import confusion, overlap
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
