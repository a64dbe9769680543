"""The reference particles of other shapes, as a table. Nothing is ever fitted to them."""

import numpy as np
import pandas as pd

from icefuzz_xr.bands import BANDS, FREQUENCY_GHZ
from icefuzz_xr.particles.table import MEANS, assemble


def tilted_table(path):
    rows = pd.read_csv(path, comment="#")
    rows["number"] = rows.groupby(["particle_type", "particle"], sort=False).ngroup()
    ds = rows.set_index(["band", "elevation", "number"]).to_xarray().sel(band=list(BANDS))
    means = np.zeros((*ds.hh.shape, len(MEANS)))
    means[..., -5:] = (
        4 * np.pi * ds[["hh", "vv", "hv", "cross_re", "cross_im"]].to_dataarray().transpose(..., "variable")
    )
    one = rows.groupby("number").first()
    properties = {
        "particle_type": one.particle_type.to_numpy(str),
        "size": one.size_mm,
        "maximum_dimension": one.size_mm,
        "mass": one.mass_mg,
        "area": one.area_mm2,
    }
    return assemble(
        means,
        properties,
        [FREQUENCY_GHZ[band] for band in BANDS],
        ds.elevation,
        {"table": "tilted_particles.csv"},
    )
