"""Whole archives on dask: a resumable run into a zarr store, and that store as a lazy DataTree."""

from ..calibration.light_rain import calibrate
from .run.process import process_archive
from .run.report import Report
from .store.contents import inventory
from .store.opening import open_archive
from .store.upgrading import upgrade_archive
from .store.verifying import Verdict, verify_archive

__all__ = [
    "Report",
    "Verdict",
    "calibrate",
    "inventory",
    "open_archive",
    "process_archive",
    "upgrade_archive",
    "verify_archive",
]
