"""What to tell a user whose file no reader takes."""

from __future__ import annotations

import re
from typing import Any

#: Advice for a file of which nothing is known.
OTHER_RADARS = "For another radar, read its spectra into a Dataset yourself and give that to from_spectra."

_RANGE = re.compile(r"range|gate", re.IGNORECASE)
_DOPPLER = re.compile(r"doppler|vel|fft|spec|bin", re.IGNORECASE)


def advice(nc: Any) -> str:
    """Say how the content of an open ``netCDF4.Dataset`` can be used, if it is a radar's."""
    on_gates = {
        name: v.dimensions for name, v in nc.variables.items() if any(map(_RANGE.search, v.dimensions))
    }
    cubes = [name for name, dims in on_gates.items() if len(dims) == 3 and any(map(_DOPPLER.search, dims))]
    if cubes:
        return (
            f"It seems to hold another radar's spectra, such as {cubes[0]!r}. Open it with xarray, make a "
            "Dataset with 'spectrum_hh' in mm6 m-3 or dBZ on (time, range, doppler), and give that to "
            "from_spectra. process_archive takes a function that does so, as reader=."
        )
    if any(len(dims) == 2 for dims in on_gates.values()):
        return (
            "It holds no Doppler spectra. If it has polarimetric moments from a slant beam, name them 'zdr', "
            "'sldr' and 'phi_bs', give them a 'band', and call ds.fuzzy.classify(). LDR alone gives no habit."
        )
    return "It holds nothing on range gates."
