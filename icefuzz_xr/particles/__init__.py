"""Modelled ice particles: their backscatter, tables of it, and the radar variables that follow."""

from .averaging import covariance, cross_sections, variables
from .dda import backscatter
from .lu2016 import open_lu2016
from .table import builtin, open_table

__all__ = ["backscatter", "builtin", "covariance", "cross_sections", "open_lu2016", "open_table", "variables"]
