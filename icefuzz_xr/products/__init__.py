"""From an archive to a site's daily netCDF files, quicklooks and index page."""

from .export import Exported, export_archive

__all__ = ["Exported", "export_archive"]
