"""What goes into a block and what comes out of it, as labelled variables.

The lazy route and the archive's packed route share all of this, so they give the same results.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import xarray as xr

from ..broadcast import narrow
from ..environment.beam.gates import gate_variables
from ..errors import IceFuzzWarning, InputError
from ..io.programs import gate_spacing
from ..metadata import DUAL_BAND, PER_BIN, PROFILES, SPECTRA, record
from ..packed import Packed
from . import block, corrections, dealias, gate_shift
from .dask_blocks import gate_arrays
from .options import Options
from .standard_form import DIMS

BAND_GATE: tuple[str, ...] = DIMS[:3]
GATE, PROFILE = DIMS[1:3], DIMS[1:2]

#: Inputs that ``regrid`` keeps, and that the variables use up.
HANDED_ON = ("stated_rho_hv", "dsr_calibration")

# What a block takes besides the spectra, on which dimensions, and its value where the Dataset lacks it.
_INPUTS: dict[str, tuple[tuple[str, ...], float]] = {
    **dict.fromkeys(("velocity_start", "velocity_step", "n_doppler"), (BAND_GATE, np.nan)),
    **dict.fromkeys(("noise_h", "noise_v", "attenuation"), (BAND_GATE, np.nan)),
    **dict.fromkeys(("range", "height", "temperature", "ice_mask"), (GATE, np.nan)),
    **dict.fromkeys(("rain", "rain_rate", "lwp"), (PROFILE, np.nan)),
    "elevation": (PROFILE, dealias.USUAL_ELEVATION),
}


def at_radar_gates(ds: xr.Dataset, options: Options) -> xr.Dataset:
    """Swap the environment's profiles for its values at the gates."""
    gates = gate_variables(ds, options.gases, options.pressure, options.liquid_height)
    on_levels = [name for name, variable in ds.variables.items() if "level" in variable.dims]
    spent = [name for name in on_levels if name in PROFILES]
    if set(on_levels) <= {*spent, "level"}:
        spent.append("level")
    return ds.drop_vars(spent, errors="ignore").assign(gates)


def block_inputs(ds: xr.Dataset, options: Options) -> dict[str, tuple[xr.Variable, tuple[str, ...]]]:
    """Give each input of a block but the spectra, with the dimensions that it is broadcast to."""
    given = {name: ds[name].variable for name in _INPUTS if name in ds.variables}
    if "height" not in given:
        given["height"] = ds["range"].variable * np.abs(np.sin(np.deg2rad(given.get("elevation", np.nan))))
    spans_interval = np.array([ds.attrs.get("folded", "yes") in ("yes", band) for band in ds["band"].values])
    folded = spans_interval & bool(options.dealias)
    inputs = {"folded": (xr.Variable("band", folded), BAND_GATE)}
    inputs["status"] = (corrections.earlier_status(ds), GATE)
    if options.remove_ghosts and spans_interval.any():
        inputs["has_ghosts"] = (xr.Variable("band", spans_interval), BAND_GATE)
    if corrections.wants_plateau(ds, options):
        inputs["plateau"] = (xr.Variable((), True), PROFILE)
        if ds.sizes["band"] == 1:
            message = "dsr_offset='plateau' has no effect on one band, which has no DSR."
            warnings.warn(message, IceFuzzWarning, stacklevel=2)
    for name, offset in corrections.offsets(ds, options).items():
        inputs[name] = (offset, GATE if name == "dsr_offset" else BAND_GATE)
    # Moments cannot be parted where they fold.
    shifts = np.multiply(corrections.gate_shifts(ds, options), folded) * (ds.sizes["doppler"] > 1)
    if shifts.any():
        inputs["gate_shift"] = (xr.Variable("band", shifts), BAND_GATE)
        follows = gate_shift.evenly_spaced(ds["range"].values, gate_spacing(ds))
        inputs["evenly_spaced"] = (xr.Variable("range", follows), GATE)
    if "stated_rho_hv" in ds:
        inputs["stated_rho_hv"] = (narrow(ds["stated_rho_hv"].variable, ["doppler"]), BAND_GATE)
    for name, (dims, default) in _INPUTS.items():
        variable = given.get(name, xr.Variable((), np.float32(default)))
        if not set(variable.dims) <= set(dims):
            raise InputError(f"{name!r} is on {variable.dims}, but may only vary along {dims}.")
        inputs[name] = (variable, dims)
    return inputs


def gate_results(ds: xr.Dataset, take: Callable[..., xr.Variable], plateau: bool = False) -> xr.Dataset:
    """Replace the spectra in ``ds`` by the results per gate, on the leading band's Doppler axis."""
    axis = {
        name: ds[name].variable.isel(band=0, missing_dims="ignore") for name in ("velocity_step", "n_doppler")
    }
    results = {name: take(name, BAND_GATE) for name in block.BAND_MOMENTS}
    if ds.sizes["band"] == 2:
        results["dwr"] = take("dwr", GATE)
    if plateau:
        results["dsr_offset"] = take("dsr_offset", PROFILE)
    results["status"] = take("status", GATE, np.uint16)
    spent = (*SPECTRA, "noise_h", "noise_v", "n_averages", "unfolded", "velocity_start", *axis)
    coords = {"velocity_start": take("velocity_start", GATE), **axis}
    return ds.drop_vars(spent, errors="ignore").assign(results | coords).set_coords(coords)


def bin_variables(ds: xr.Dataset) -> dict[str, tuple[str, ...]]:
    """Name the polarimetric variables that the bands of ``ds`` give, with their dimensions."""
    names = [name for name in PER_BIN if name not in DUAL_BAND or ds.sizes["band"] == 2]
    return {name: DIMS[1:] if name in DUAL_BAND else DIMS for name in names}


def polarimetric_packed(
    frame: xr.Dataset, spectra: Sequence[Packed], options: Options, variables: Iterable[str] | None = None
) -> tuple[xr.Dataset, Packed]:
    """Do what :func:`polarimetric` does, without dense arrays.

    Parameters
    ----------
    frame, spectra
        What ``RadarSource.read`` gives: all but the spectra, and each band's packed spectra.
    variables
        The per-bin variables to compute, by default all. Other names are passed over.

    Returns
    -------
    The variables that have no ``doppler`` dimension, and the bins.
    """
    frame = at_radar_gates(frame, options)
    inputs = {
        name: variable.set_dims(dims).values
        for name, (variable, dims) in block_inputs(frame, options).items()
    }
    result = block.process(
        spectra, gate_arrays(inputs, tuple(frame.sizes[dim] for dim in BAND_GATE)), options
    )
    gates = gate_results(
        frame, lambda name, dims, dtype=None: xr.Variable(dims, result.gates[name]), "plateau" in inputs
    )
    wanted = set(bin_variables(frame) if variables is None else variables)
    bins = result.packed(name for name in bin_variables(frame) if name in wanted)
    return record(gates.drop_vars(HANDED_ON, errors="ignore"), "polarimetric", options.as_dict()), bins
