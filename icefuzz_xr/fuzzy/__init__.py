"""The fuzzy logic classifier: presets, their lookup grids, and an ice habit per sample."""

from .classification import classify
from .compiler import compile_memberships
from .memberships import open_memberships
from .preset import PRESETS, open_preset, preset_text
from .summaries import summary

__all__ = [
    "PRESETS",
    "classify",
    "compile_memberships",
    "open_memberships",
    "open_preset",
    "preset_text",
    "summary",
]
