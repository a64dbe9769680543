"""The public functions of ``ds.spectral``."""

from __future__ import annotations

from collections.abc import Callable
from typing import Unpack

import numpy as np
import xarray as xr

from .. import formulas, mean_guards
from ..broadcast import per_gate
from ..errors import InputError
from ..io import remove_noise
from ..metadata import SPECTRA, VARIABLES, record
from ..packed_blocks import refuse_query_planning
from . import corrections, pipeline, scope, standard_form
from .block import BAND_MOMENTS
from .dask_blocks import Results
from .options import Keywords, Options


def _run(
    ds: xr.Dataset, step: str, keywords: Keywords, finish: Callable[[xr.Dataset, Results], xr.Dataset]
) -> xr.Dataset:
    """Process the spectra, and let ``finish`` turn the results per gate into the step's output."""
    options = Options.from_keywords(keywords)
    if keywords.get("dealias") and "folded" in ds.attrs:
        ds = ds.assign_attrs(folded="yes")
    if "spectrum_hh" not in ds and "zdr" in ds:
        raise InputError(
            f"{step}() takes spectra, but this Dataset already holds the polarimetric variables."
        )
    if any(variable.chunks for variable in ds.variables.values()):
        refuse_query_planning()
    ds, added = standard_form.standardise(ds)
    if ds.attrs.get("noise_removed") == "no":
        ds = remove_noise(ds)
    at_gates = pipeline.at_radar_gates(ds, options)
    spectra = {name: (ds[name].variable, standard_form.DIMS) for name in SPECTRA if name in ds}
    inputs = pipeline.block_inputs(at_gates, options)
    if step == "regrid":  # It takes no ratios, and hands the option on.
        inputs.pop("plateau", None)
    results = Results(spectra | inputs, options)
    gates = pipeline.gate_results(ds if step == "regrid" else at_gates, results.take, "plateau" in inputs)
    out = finish(gates, results)
    if step == "regrid":
        out = mean_guards.marked(corrections.noted(out, ds, options), options.dealias)
    else:
        out = out.drop_vars(pipeline.HANDED_ON, errors="ignore")
    return record(out.squeeze(added), step, options.as_dict())


def polarimetric(ds: xr.Dataset, **options: Unpack[Keywords]) -> xr.Dataset:
    """Turn spectra into polarimetric variables per Doppler bin.

    In order: calibration, ghosts, dealiasing, W onto Ka's bins, the variables, gas attenuation, the SNR mask.

    Parameters
    ----------
    ds
        Spectra from ``open_radar`` or ``from_spectra``. Lazy in, lazy out.
    **options
        See :class:`Options`.

    Returns
    -------
    xarray.Dataset
        Per band and bin ``zdr``, ``sldr``, ``snr`` [dB], ``reflectivity`` [dBZ], ``phi_bs`` [degree] and
        ``rho_hv``; with two bands ``dsr_hh`` and ``dsr_vv`` [dB]; per gate ``status``, ``temperature`` [K],
        ``attenuation`` [dB] and the bulk moments. Only DSR and DWR are corrected for attenuation.

    Examples
    --------
    >>> import numpy as np, xarray as xr, icefuzz_xr as ix
    >>> hh = xr.DataArray([[[0.0, 4.0, 0.0, 0.0]]], dims=("time", "range", "doppler"))
    >>> coords = {"time": [np.datetime64("2021-01-26")], "range": [3000.0], "doppler": [-2.0, -1.0, 0.0, 1.0]}
    >>> ka = xr.Dataset({"spectrum_hh": hh, "spectrum_vv": hh / 2}, coords)
    >>> pol = ix.from_spectra({"Ka": ka}, elevation=45).spectral.polarimetric()
    >>> round(float(pol.zdr.max()), 2)
    3.01
    """

    def finish(gates: xr.Dataset, results: Results) -> xr.Dataset:
        return gates.assign(
            {name: results.take(name, dims) for name, dims in pipeline.bin_variables(gates).items()}
        )

    return _run(ds, "polarimetric", options, finish)


def regrid(ds: xr.Dataset, **options: Unpack[Keywords]) -> xr.Dataset:
    """Give the spectra calibrated, dealiased and masked, with W on Ka's Doppler bins.

    This is :func:`polarimetric` up to the point where it takes ratios, for looking at the spectra themselves.
    It takes the same options. A later step does not repeat its corrections, and takes over its DSR offsets
    and its ``status``, which holds only the bits of dealiasing and of ghosts.
    """

    def finish(gates: xr.Dataset, results: Results) -> xr.Dataset:
        spectra = {name: results.take(name, standard_form.DIMS) for name in SPECTRA if name in ds}
        noise = {name: results.take(name, pipeline.BAND_GATE) for name in ("noise_h", "noise_v")}
        status = {"status": gates["status"].variable & np.uint16(scope.OF_THE_SPECTRA)}
        return gates.drop_vars([*BAND_MOMENTS, "dwr"], errors="ignore").assign(spectra | noise | status)

    return _run(ds, "regrid", options, finish).assign_attrs(folded="no")


def moments(ds: xr.Dataset, **options: Unpack[Keywords]) -> xr.Dataset:
    """Give the bulk moments of each gate's whole spectrum, each band from its own bins.

    Parameters
    ----------
    ds
        Spectra; or polarimetric variables, classes or an archive, which carry their moments along.
    **options
        For spectra only: see :class:`Options`.

    Returns
    -------
    xarray.Dataset
        Per band ``ze`` [dBZ], ``mean_velocity`` and ``spectral_width`` [m s-1], ``zdr``, ``sldr`` [dB],
        ``phi_bs`` [degree] and ``rho_hv``; with two bands ``dwr``, ``dsr_hh`` and ``dsr_vv`` [dB].
        ``classify`` takes it, for one habit per gate.
    """
    if "spectrum_hh" in ds or "ze" not in ds:
        ds = _run(ds, "moments", options, lambda gates, _: gates)
    elif options:
        raise InputError(f"These moments are computed already: pass {', '.join(options)} to polarimetric().")
    ds = per_gate(ds)
    ds = ds.drop_vars(["velocity_start", "velocity_step", "n_doppler"], errors="ignore")
    ds = ds.rename(
        {name: name.removeprefix("bulk_") for name in BAND_MOMENTS if name.startswith("bulk_") and name in ds}
    )
    if "dwr" in ds and ds.sizes.get("band") == 2:
        dsr_hh, zdr = ds["dwr"].variable + formulas.DIELECTRIC_RATIO_DB, ds["zdr"]
        dsr_vv = dsr_hh - zdr.sel(band="Ka").variable + zdr.sel(band="W").variable
        for name, value in (("dsr_hh", dsr_hh), ("dsr_vv", dsr_vv)):
            ds[name] = xr.Variable(value.dims, value.data, dict(VARIABLES[name]))
    return ds


def velocity(ds: xr.Dataset) -> xr.DataArray:
    """Give each bin's Doppler velocity [m s-1], negative towards the radar; NaN beyond a chirp's last bin."""
    mean_guards.check_velocities(ds)
    standard_form.require(ds, ("doppler", "velocity_start", "velocity_step", "n_doppler"))
    # As variables: xarray would compute lazy coordinates to compare them.
    index, step, n = (ds[name].variable for name in ("doppler", "velocity_step", "n_doppler"))
    start = mean_guards.velocity_start(ds)
    index = index.to_base_variable()
    speed = start + (index * step).where(index < n).astype(start.dtype)
    speed = speed.transpose(..., *(dim for dim in standard_form.DIMS if dim in speed.dims))
    coords = {name: coord.variable for name, coord in ds.coords.items() if set(coord.dims) <= set(speed.dims)}
    return xr.DataArray(speed.data, coords, speed.dims, name="velocity", attrs=dict(VARIABLES["velocity"]))
