"""Whole archives on dask: a resumable run into a zarr store, and that store as a lazy DataTree."""

from .calibrate import calibrate
from .opening import open_archive
from .process import process_archive
from .report import Report

__all__ = ["Report", "calibrate", "open_archive", "process_archive"]
