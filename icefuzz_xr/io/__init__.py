"""Radar files and other radars' spectra, as one Dataset on (band, time, range, doppler)."""

from .noise import remove_noise
from .radar import open_radar
from .spectra import from_spectra

__all__ = ["from_spectra", "open_radar", "remove_noise"]
