"""Temperature, humidity, pressure, liquid water and rain around the radar, and the attenuation they cause."""

from .attach import with_environment, with_ice_mask
from .sources.merge import open_environment

__all__ = ["open_environment", "with_environment", "with_ice_mask"]
