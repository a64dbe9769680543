"""What only a radar's own data can tell about it: its conventions, and its offsets."""

from .figure import plot
from .run import check_radar
from .verdict import options

__all__ = ["check_radar", "options", "plot"]
