"""A user's labelled samples, read from a text table, netCDF or zarr, and checked for slips."""

from __future__ import annotations

import itertools
import os
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ... import metadata, units
from ...bands import BANDS
from ...errors import FormatError, IceFuzzWarning, InputError
from ...fill_values import is_fill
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


#: Outside these, codes such as -99 and 999 are fill values. Any other variable has them below -900.
_MEANT = {
    **dict.fromkeys(metadata.POLARIMETRIC, (-98.0, 98.0)),
    **dict.fromkeys(("temperature", "relative_humidity_ice", "elevation"), (-98.0, 900.0)),
    "lwp": (-98.0, 9000.0),
}


def open_samples(
    path: str | os.PathLike[str] | xr.Dataset | pd.DataFrame, *, preset: PresetLike | None = None
) -> xr.Dataset:
    """Read labelled samples, to compile memberships from or to classify.

    Parameters
    ----------
    path
        A text table with a row per sample: ``particle_type`` and any of ``zdr_Ka``, ``sldr_Ka``,
        ``phi_bs_Ka``, ``rho_hv_Ka``, the same for ``W``, ``dsr_hh``, ``dsr_vv``, ``elevation`` and the
        environment. A header may state units, as in ``phi_bs_W (rad)``. Or a DataFrame of such columns,
        or a Dataset, in memory, netCDF or zarr. Fill values such as -999 are missing, and labels that differ
        by a slip of the pen, as ``plate`` and ``plates`` do, give a warning.
    preset
        Also read the columns of your own that this preset's terms name.

    Returns
    -------
    xarray.Dataset
        In memory; a text table as ``particles.variables`` gives it. Outputs name the file as their table.
    """
    from ...text_tables.reader import SUFFIXES

    if isinstance(path, xr.Dataset | pd.DataFrame):
        return checked(path)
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
    return checked(samples)


def checked(samples: xr.Dataset | pd.DataFrame) -> xr.Dataset:
    """Give samples as a Dataset with NaN for fill values, and warn of labels that may be one class."""
    if isinstance(samples, pd.DataFrame):
        columns = samples.reset_index(drop="particle_type" not in samples.index.names).items()
        samples = _on_bands(xr.Dataset({name: ("particle", _plain(column)) for name, column in columns}))
    if not isinstance(samples, xr.Dataset) or "particle_type" not in samples.variables:
        raise InputError("The samples must be a Dataset with a 'particle_type' coordinate of class names.")
    counts = (
        pd.Series(np.ravel(samples["particle_type"].values)).dropna().map(codes.class_name).value_counts()
    )
    for (often, many), (seldom, few) in itertools.combinations(counts.head(256).items(), 2):
        if _are_alike(str(often), str(seldom)):
            warnings.warn(
                f"The samples have {few} labelled {seldom!r} beside {many} labelled {often!r}, which makes "
                "two classes. If they are one, spell them alike.",
                IceFuzzWarning,
                stacklevel=1,  # Opening and compiling the same samples then warn once.
            )
    return _without_fills(samples).set_coords("particle_type")


def _plain(column: pd.Series) -> np.ndarray:
    return column.to_numpy(float, na_value=np.nan) if column.dtype.kind in "fiu" else column.to_numpy(object)


def _are_alike(one: str, other: str) -> bool:
    """Tell whether labels differ only in case, a plural, or one letter that is missing, wrong or swapped."""
    words = [re.sub(r"[\W_]|(?<=...)s$", "", label.lower()) for label in (one, other)]
    if words[0] == words[1]:
        return True
    is_series = any(re.search(r"\d|[\W_].$", label) for label in (one, other))  # As in plate_a and plate_b.
    shortened = [{word} | {word[:at] + word[at + 1 :] for at in range(len(word))} for word in words]
    return not is_series and max(map(len, words)) > 4 and bool(shortened[0] & shortened[1])


def _without_fills(samples: xr.Dataset) -> xr.Dataset:
    cleaned = {}
    for name, variable in samples.variables.items():
        if variable.dtype.kind in "fi" and name not in samples.indexes and name != "particle_type":
            values, quantity = variable.values, inputs.split(str(name))[0]
            # A sphere's SLDR is truly minus infinity.
            fills = is_fill(values, *_MEANT.get(quantity, ())) & np.isfinite(values)
            fills |= (values < 0) & (quantity in ("rho_hv", "relative_humidity_ice"))
            if fills.any():
                cleaned[name] = variable.copy(data=np.where(fills, np.nan, values))
    return samples.assign(cleaned)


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
    flat, bands = _without_fills(flat), inputs.bands_of(flat)  # Converting units would disguise them.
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
