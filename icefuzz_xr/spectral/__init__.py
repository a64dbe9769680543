"""From Doppler spectra to polarimetric variables."""

from ..calibration.offsets import open_calibration
from .api import moments, polarimetric, regrid, velocity
from .averages import average
from .options import Options

__all__ = ["Options", "average", "moments", "open_calibration", "polarimetric", "regrid", "velocity"]
