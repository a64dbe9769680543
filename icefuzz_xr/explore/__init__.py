"""A cloud to zoom into and click on, in a notebook or a browser. It needs the extra ``explore``."""

from .launch import explore

__all__ = ["explore"]
