"""From labelled particles or measurements to lookup grids."""

from __future__ import annotations

import dataclasses
import json
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ... import metadata, units
from ...errors import IceFuzzWarning, InputError
from .. import codes, derived, inputs
from . import thesis_shapes
from .density import density
from .fitted import Fitted, Labelled, fit
from .preset import Preset, PresetLike, Term, open_preset
from .preset_values import did_you_mean
from .samples import checked

FORMAT = "icefuzz_xr memberships"
#: Version 2 added pooling, stand-ins and the membership of no ice, which version 1's readers would ignore.
FORMAT_VERSION = 2

_ONE_ELEVATION_SPREAD = 5.0  # degree


def compile_memberships(variables: xr.Dataset | pd.DataFrame, *, preset: PresetLike = "setup3") -> xr.Dataset:
    """Build each class's membership functions from labelled samples, as lookup grids.

    Parameters
    ----------
    variables
        ``zdr``, ``sldr`` [dB], ``phi_bs`` [degree] and ``rho_hv`` per ``band``, and ``dsr_hh`` and ``dsr_vv``
        [dB], with each sample's class name in ``particle_type``: the result of ``particles.variables``, or
        your own samples. An ``elevation`` dimension gives grids for each elevation. NaN is skipped.
    preset
        ``"setup1"``, ``"setup2"``, ``"setup3"``, ``"smooth"``, a TOML file, or the same as a mapping.
        ``"robust"`` is fitted to the samples as they are, so they should be Doppler bins with their ``snr``.
        For a table of particles, use :func:`icefuzz_xr.fit_memberships`.

    Returns
    -------
    xarray.Dataset
        One variable per term on ([elevation,] habit_class, <term>_x[, <term>_y]). Pass it to ``classify``,
        or save it with ``to_zarr`` and pass the path.

    Examples
    --------
    >>> samples = xr.Dataset(
    ...     {"zdr_W": ("particle", [0.0, 1.0, 4.0, 6.0])},
    ...     coords={"particle_type": ("particle", ["aggregate", "aggregate", "plate", "plate"])},
    ... )
    >>> grids = compile_memberships(samples, preset={"terms": {"zdr_W": {"shape": "trapezoid"}}})
    >>> grids.zdr_W.interp(zdr_W_x=5.0).values.tolist()
    [0.0, 1.0]
    """
    return compiled(checked(variables), open_preset(preset))


def compiled(variables: xr.Dataset, preset: Preset, fitted: Fitted | None = None) -> xr.Dataset:
    """Make the grids of checked samples. The fitted terms are taken from ``fitted``, if it is given."""
    labels = _labels(variables)
    classes = codes.ordered(name for name in np.unique(labels.values) if name)
    codes.check_classes(classes, "'particle_type'")
    _check_named_classes(preset, classes)
    if preset.averaging == "covariance" and variables.attrs.get("averaging") == "amplitude":
        _warn(f"Preset {preset.name!r} is made for particles.variables(..., averaging='covariance').")
    grids = xr.Dataset(coords={"habit_class": codes.labels(classes), **_elevation(variables)})
    terms = _usable(preset, variables)
    if fitted is None and (together := [term for term in terms if term.shape == "fitted"]):
        fitted = _fitted_to(
            variables, preset, together, labels, classes, np.ravel(grids.get("elevation", 0.0))
        )
    for term in terms:
        grids.update(_compile_term(term, preset, variables, labels, classes, len(grids), fitted))
    table = variables.attrs.get("table", "user samples")
    grids.attrs = {
        "title": f"Ice habit memberships of preset {preset.name}, from {table}",
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "preset": preset.name,
        "particle_table": str(table),
        **({"averaging": str(variables.attrs["averaging"])} if "averaging" in variables.attrs else {}),
        "confidence": json.dumps(dict(fitted.sharpness if fitted else preset.confidence)),
        **({"pooling": json.dumps(dataclasses.asdict(preset.pooling))} if preset.pooling else {}),
        "preset_definition": json.dumps(preset.definition, default=float),
    }
    return metadata.record(grids, "compile_memberships")


def _check_named_classes(preset: Preset, classes: list[str]) -> None:
    """Refuse a misspelt class. A standard one may be absent, since a preset serves many sets of samples."""
    for term in preset.terms:
        for name in sorted(set(term.classes) - {*classes, *codes.STANDARD_CLASSES}):
            message = f"Preset {preset.name!r}: terms.{term.name}.classes.{name} is no class of the samples."
            if hint := did_you_mean(name, classes):
                raise InputError(message + hint)
            _warn(f"{message} They have {', '.join(classes)}.")


def _fitted_to(
    variables: xr.Dataset,
    preset: Preset,
    terms: list[Term],
    labels: xr.Variable,
    classes: list[str],
    elevations: NDArray[Any],
) -> Fitted:
    """Fit to the samples as they are, with every class counting alike."""
    names = dict.fromkeys(name for term in terms for name in term.inputs)
    found = {name: column for name in names if (column := inputs.read_input(variables, name)) is not None}
    if lacking := [
        name for name in names if name not in (*found, *derived.EDGES) and not derived.view_of(name)[0]
    ]:
        _warn(
            f"Preset {preset.name!r} is fitted to samples without {', '.join(lacking)}, so it knows no more "
            "noise than they have. For a table of particles, use fit_memberships."
        )
    parts = [
        Labelled(
            dict(zip(found, points, strict=True)),
            *(np.full(points.shape[1], value) for value in (label, degrees, 1.0)),
        )
        for degrees, layer in zip(
            elevations, _by_class(list(found.values()), labels, classes, elevations.size, np.any), strict=True
        )
        for label, points in enumerate(layer)
    ]
    return fit(
        preset,
        terms,
        Labelled.joined(parts).balanced(1),
        len(classes),
        elevations.tolist(),
        {},
        sys.stderr.isatty(),
    )


def _labels(variables: xr.Dataset) -> xr.Variable:
    """Give each sample's class name, empty if it has none."""
    given = variables["particle_type"].variable
    if given.dtype.kind not in "OSUT" and not isinstance(given.dtype, pd.api.extensions.ExtensionDtype):
        raise InputError(f"'particle_type' holds {given.dtype} values. Give each sample its class's name.")
    index, found = pd.factorize(np.asarray(given.values, dtype=object).ravel())
    names = np.array([*map(codes.class_name, found), ""])  # Missing labels have index -1.
    return xr.Variable(given.dims, names[index].reshape(given.shape))


def _elevation(variables: xr.Dataset) -> dict[str, xr.Variable]:
    if "elevation" not in variables.variables:
        return {}
    degrees = units.convert(variables["elevation"], "degree").values.astype(np.float64)
    if "elevation" in variables.dims:
        return {"elevation": xr.Variable("elevation", degrees)}
    if not np.isfinite(degrees).any():
        return {}
    if np.nanmax(degrees) - np.nanmin(degrees) > _ONE_ELEVATION_SPREAD:
        raise InputError(
            f"The samples' 'elevation' runs from {np.nanmin(degrees):g} to {np.nanmax(degrees):g} degrees, "
            "but memberships hold for one. Select the samples of one elevation."
        )
    return {"elevation": xr.Variable((), np.nanmedian(degrees))}


def _usable(preset: Preset, variables: xr.Dataset) -> list[Term]:
    """Leave out the terms that the samples cannot give: quietly for a band that they lack."""
    bands = set(inputs.bands_of(variables))
    terms, absent = [], set()
    for term in preset.terms:
        for name in filter(derived.needs_spectra, term.inputs):
            if term.shape not in ("fixed", "fitted") and not inputs.locate(variables, name):
                raise InputError(
                    f"terms.{term.name} reads {name}, a change across a spectrum, which the samples do not "
                    'have. Give the term shape = "fixed" or "fitted".'
                )
        lacking = [
            source
            for name in term.inputs
            if term.shape != "fixed"
            and not inputs.sources(variables, name)
            and (term.shape != "fitted" or preset.measurement(name).stand_in is None)
            for source in derived.sources(name)
            if not inputs.locate(variables, source)
        ]
        absent |= {name for name in lacking if inputs.bands_needed(name) <= bands}
        if not lacking:
            terms.append(term)
    if all(name in inputs.NO_ECHO for term in terms for name in term.inputs):
        wanted = sorted({name for term in preset.terms for name in term.inputs} - set(inputs.ENVIRONMENT))
        raise InputError(
            f"The samples give no radar term of preset {preset.name!r}, which reads {wanted}. "
            "For a table of particles, pass particles.variables(table)."
        )
    if absent:
        _warn(f"The samples lack {', '.join(sorted(absent))}; the terms that need them are left out.")
    return terms


def _compile_term(
    term: Term,
    preset: Preset,
    variables: xr.Dataset,
    labels: xr.Variable,
    classes: list[str],
    order: int,
    fitted: Fitted | None,
) -> xr.Dataset:
    if term.shape == "fixed":
        attrs: list[Any] = [inputs.attrs_of(name) for name in term.inputs]
        axes, values = thesis_shapes.fixed(term, classes, variables.sizes.get("elevation", 1))
    elif term.shape == "fitted" and fitted:
        attrs = [inputs.attrs_of(name) for name in term.inputs]
        axes, values = fitted.grids[term.name]
    else:
        columns: list[Any] = [inputs.read_input(variables, name) for name in term.inputs]
        attrs = [column.attrs for column in columns]
        samples = _by_class(columns, labels, classes, variables.sizes.get("elevation", 1))
        if empty := [name for i, name in enumerate(classes) if any(not layer[i].size for layer in samples)]:
            _warn(
                f"No sample of {', '.join(empty)} has {' and '.join(term.inputs)}; its membership there is 0."
            )
        axes, values = _fit(term, preset, samples)
    dims = [f"{term.name}_{letter}" for letter in "xy"[: len(axes)]]
    described = {
        "long_name": f"membership by {' and '.join(term.inputs)}",
        "units": "1",
        "shape": term.shape,
        "role": term.role,
        "weight": term.weight,
        "order": order,
        **({"no_ice": preset.fit.no_ice} if term.shape == "fitted" else {}),
    }
    for name, more in zip(term.inputs, attrs, strict=True):
        if term.shape == "fitted" and (stand_in := preset.measurement(name).stand_in) is not None:
            more["stand_in"] = stand_in
    grid = xr.Variable(("elevation", "habit_class", *dims), values, described)
    return xr.Dataset(
        {term.name: grid if "elevation" in variables.dims else grid[0]},
        coords={dim: (dim, axis, more) for dim, axis, more in zip(dims, axes, attrs, strict=True)},
    )


def _fit(term: Term, preset: Preset, samples: thesis_shapes.Samples) -> thesis_shapes.Grid:
    if term.shape == "density":
        return density(term, samples, [preset.measurement(name) for name in term.inputs])
    return {"trapezoid": thesis_shapes.trapezoid, "envelope": thesis_shapes.envelope}[term.shape](
        term, samples
    )


def _by_class(
    columns: list[xr.DataArray],
    labels: xr.Variable,
    classes: list[str],
    n_elevations: int,
    enough: Any = np.all,
) -> thesis_shapes.Samples:
    """Sort the samples that have ``enough`` of the columns by elevation and class."""
    variables = [*(column.variable for column in columns), labels]
    sizes = {"elevation": n_elevations, **{dim: n for v in variables for dim, n in v.sizes.items()}}
    *flat, names = (variable.set_dims(sizes).values.reshape(n_elevations, -1) for variable in variables)
    points: NDArray[np.float32] = np.stack(flat, axis=1)
    finite = np.asarray(enough(np.isfinite(points), axis=1))
    return [[points[e][:, finite[e] & (names[e] == name)] for name in classes] for e in range(n_elevations)]


def _warn(message: str) -> None:
    warnings.warn(message, IceFuzzWarning, stacklevel=4)
