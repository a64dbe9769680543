"""Whole archives on dask: a resumable run into a zarr store, and that store as a lazy DataTree."""

from ..calibration.light_rain import calibrate
from .run.process import process_archive
from .run.report import Report
from .store.opening import open_archive

__all__ = ["Report", "calibrate", "open_archive", "process_archive"]
