"""The fuzzy logic classifier: presets, their lookup grids, and an ice habit per sample."""

from .classification import classify
from .compiler import compile_memberships
from .diagnostics import deciding_term, leave_out, outside_share, overlap
from .memberships import open_memberships
from .preset import PRESETS, open_preset, preset_text
from .samples import open_samples
from .summaries import summary

__all__ = [
    "PRESETS",
    "classify",
    "compile_memberships",
    "deciding_term",
    "leave_out",
    "open_memberships",
    "open_preset",
    "open_samples",
    "outside_share",
    "overlap",
    "preset_text",
    "summary",
]
