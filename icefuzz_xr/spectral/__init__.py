"""From Doppler spectra to polarimetric variables."""

from .api import moments, polarimetric, regrid, velocity
from .calibration import open_calibration
from .options import Options

__all__ = ["Options", "moments", "open_calibration", "polarimetric", "regrid", "velocity"]
