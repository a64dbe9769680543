"""The fuzzy logic classifier: presets, their lookup grids, and an ice habit per sample."""

from .averages import average
from .classifier.classification import classify
from .classifier.diagnostics import deciding_term, leave_out, outside_share, overlap
from .classifier.summaries import summary
from .memberships.compiler import compile_memberships
from .memberships.membership_grids import open_memberships
from .memberships.preset import PRESETS, open_preset, preset_text
from .memberships.samples import open_samples

__all__ = [
    "PRESETS",
    "average",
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
