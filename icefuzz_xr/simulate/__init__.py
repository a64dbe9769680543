"""Simulated Doppler spectra with a known truth, and RPG Level 0 files of them."""

from .datasets import spectra, truth
from .lv0 import write_lv0
from .radar import CABAUW, TINY, Chirp, Radar
from .scene import Layer, Scene
from .skies import random_sky

__all__ = [
    "CABAUW",
    "TINY",
    "Chirp",
    "Layer",
    "Radar",
    "Scene",
    "random_sky",
    "spectra",
    "truth",
    "write_lv0",
]
