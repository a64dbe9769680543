"""Ice habit per Doppler bin from 35/94 GHz polarimetric cloud radar spectra.

Importing the package adds the accessors ``spectral`` and ``fuzzy`` to xarray's Datasets::

    import icefuzz_xr as ix

    habits = ix.open_radar("radar/").spectral.polarimetric().fuzzy.classify()
"""

from . import (
    accessors,
    archive,
    check,
    environment,
    evaluate,
    fuzzy,
    io,
    particles,
    plot,
    products,
    simulate,
    spectral,
)
from .archive import calibrate, open_archive, process_archive
from .check import check_radar
from .environment import open_environment
from .errors import FormatError, IceFuzzError, IceFuzzWarning, InputError, StoreError, UnitsError
from .fitting import fit_memberships
from .fuzzy import compile_memberships, open_memberships
from .io import from_spectra, open_radar
from .products import export_archive
from .spectral import open_calibration
from .status import OUT_OF_SCOPE, Status
from .version import __version__

__all__ = [
    "OUT_OF_SCOPE",
    "FormatError",
    "IceFuzzError",
    "IceFuzzWarning",
    "InputError",
    "Status",
    "StoreError",
    "UnitsError",
    "__version__",
    "accessors",
    "archive",
    "calibrate",
    "check",
    "check_radar",
    "compile_memberships",
    "environment",
    "evaluate",
    "export_archive",
    "fit_memberships",
    "from_spectra",
    "fuzzy",
    "io",
    "open_archive",
    "open_calibration",
    "open_environment",
    "open_memberships",
    "open_radar",
    "particles",
    "plot",
    "process_archive",
    "products",
    "simulate",
    "spectral",
]
