"""Ice habit per Doppler bin from 35/94 GHz polarimetric cloud radar spectra."""

from ._version import __version__
from .errors import IceFuzzError, IceFuzzWarning

__all__ = ["IceFuzzError", "IceFuzzWarning", "__version__"]
