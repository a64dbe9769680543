"""A user's labelled samples, read from a text table, netCDF or zarr."""

from __future__ import annotations

import os
import re
from pathlib import Path

import numpy as np
import xarray as xr

from ... import metadata, units
from ...bands import BANDS
from ...errors import FormatError, InputError
from .. import codes, inputs
from .preset import PresetLike, open_preset

#: What xarray's engines raise on a file that is damaged or of another kind.
UNREADABLE = (OSError, ValueError, KeyError, RuntimeError)

_KNOWN = (
    *(f"{name}_{band}" for name in metadata.PER_BAND for band in BANDS),
    *metadata.DUAL_BAND,
    *inputs.ENVIRONMENT,
    "elevation",
)


def open_samples(path: str | os.PathLike[str], *, preset: PresetLike | None = None) -> xr.Dataset:
    """Read labelled samples, to compile memberships from or to classify.

    Parameters
    ----------
    path
        A text table with a row per sample: ``particle_type`` and any of ``zdr_Ka``, ``sldr_Ka``,
        ``phi_bs_Ka``, ``rho_hv_Ka``, the same for ``W``, ``dsr_hh``, ``dsr_vv``, ``elevation`` and the
        environment. A header may state units, as in ``phi_bs_W (rad)``. Or such a Dataset in netCDF or zarr.
    preset
        Also read the columns of your own that this preset's terms name.

    Returns
    -------
    xarray.Dataset
        In memory; a text table as ``particles.variables`` gives it. Outputs name the file as their table.
    """
    from ...text_tables.reader import SUFFIXES

    file = Path(path).expanduser()
    if not file.exists():
        raise InputError(
            f"{path} does not exist. Give a table, netCDF file or zarr store of labelled samples."
        )
    if file.suffix.lower() in SUFFIXES:
        own = [name for term in open_preset(preset).terms for name in term.inputs] if preset else []
        samples = _read_text(file, list(dict.fromkeys([*_KNOWN, *own])))
    else:
        try:
            with open_stored(file) as stored:
                samples = stored.load()
        except UNREADABLE as error:
            raise FormatError(
                f"{path} cannot be read ({error}). Give a .csv, netCDF or zarr of samples."
            ) from error
    if "particle_type" not in samples.variables:
        raise FormatError(f"{path} has no 'particle_type'. Add one that holds each sample's class name.")
    samples.attrs.setdefault("table", f"samples of {file.name}")
    return samples.set_coords("particle_type")


def open_stored(path: Path) -> xr.Dataset:
    """Open a zarr store, if the path is a folder, or else a netCDF file."""
    if path.is_dir():
        return xr.open_dataset(path, engine="zarr", consolidated=False)
    return xr.open_dataset(path, engine="netcdf4")


def _read_text(path: Path, names: list[str]) -> xr.Dataset:
    from ...text_tables.reader import read_table

    patterns = {name: " ".join(map(re.escape, name.split("_"))) for name in ["particle_type", *names]}
    table = read_table(path, patterns)
    samples = xr.Dataset()
    for name, values in table.numbers(names).items():
        stated = table.columns[name].units
        samples[name] = ("particle", values, {"units": stated} if stated else {})
    if "particle_type" in table.columns:
        labels = codes.labels(map(codes.class_name, table.labels("particle_type")))
        samples.coords["particle_type"] = ("particle", labels)
    return _on_bands(samples)


def _on_bands(flat: xr.Dataset) -> xr.Dataset:
    """Join columns such as ``zdr_Ka`` and ``zdr_W`` into ``zdr`` on (band, particle)."""
    bands = inputs.bands_of(flat)
    out = flat.drop_vars([name for name in flat if inputs.split(str(name))[0] in metadata.PER_BAND])
    for variable in metadata.PER_BAND:
        target = metadata.VARIABLES[variable]["units"]
        given = {
            band: units.convert(flat[name], target)
            for band in bands
            if (name := f"{variable}_{band}") in flat
        }
        if given:
            rows = [given.get(band, np.full(flat.sizes["particle"], np.nan)) for band in bands]
            out[variable] = (("band", "particle"), np.stack(rows), {"units": target})
    return out.assign_coords(band=codes.labels(bands)) if bands else out
