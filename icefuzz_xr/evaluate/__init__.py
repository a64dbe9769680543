"""How well the presets classify modelled particles, and simulated spectra of them, that they never saw."""

from .clouds import realistic_clouds
from .particles import held_out_particles, outside_particles
from .scores import score
from .spectra import simulated_spectra
from .text import report

__all__ = [
    "held_out_particles",
    "outside_particles",
    "realistic_clouds",
    "report",
    "score",
    "simulated_spectra",
]
