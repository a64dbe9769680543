"""The Doppler bins of a simulated scene, with their true habits."""

from __future__ import annotations

import numpy as np
import xarray as xr

from .. import spectral
from ..fuzzy import codes, inputs
from ..fuzzy.classifier.pooling import Velocities
from ..metadata import DUAL_BAND, PER_BAND, POLARIMETRIC
from ..packed import Packed
from ..simulate import Scene
from ..simulate.datasets import spectra_with_truth

#: Among a sample's values: the position of its habit among the table's classes.
LABEL = "label"


def measured(scene: Scene) -> tuple[xr.Dataset, xr.DataArray]:
    """Give a scene's polarimetric variables without its environment, and each bin's true habit."""
    spectra, truth = spectra_with_truth(scene)
    out = spectral.polarimetric(spectra.compute(scheduler="synchronous"), gases=scene.attenuation)
    habit = truth(out)["habit"].compute(scheduler="synchronous")
    seen = out["snr"].notnull().any("band").values
    return out[[name for name in POLARIMETRIC if name in out]], habit.copy(data=habit.values * seen)


def labelled_bins(scene: Scene) -> tuple[Packed, Velocities]:
    """Give the bins that the radar sees, with their inputs and ``LABEL``, negative if none is true."""
    ds, habit = measured(scene)
    filled = ds["snr"].notnull().any("band").values
    names = [*(f"{name}_{band}" for name in PER_BAND for band in scene.bands), *DUAL_BAND]
    values = {
        name: found.values[filled] for name in names if (found := inputs.read_input(ds, name)) is not None
    }
    values[LABEL] = habit.values[filled].astype(np.int16) - codes.FIRST_CLASS
    start = np.append(0, filled.sum(axis=-1).cumsum())
    first = ds["velocity_start"].values.astype(float)
    step = np.broadcast_to(ds["velocity_step"].values, first.shape).astype(float, "C")
    bins = Packed(filled.shape[:2], start, np.nonzero(filled)[-1].astype(np.int32), values)
    return bins, Velocities(first, step, ds["range"].values.astype(float))
