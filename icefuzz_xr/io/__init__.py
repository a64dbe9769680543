"""Radar files and other radars' spectra, as one Dataset on (band, time, range, doppler)."""

from .noise import remove_noise
from .other_radars import from_spectra
from .radar import open_radar

__all__ = ["from_spectra", "open_radar", "remove_noise"]
