"""From a Dataset to the :class:`Classifier` of its blocks, and from their results back to variables."""

from __future__ import annotations

import dataclasses
import functools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ... import mean_guards, units
from ...errors import IceFuzzWarning, InputError
from ...packed import Packed
from ...packed_blocks import Blocks, trace
from .. import derived, inputs
from ..memberships import membership_grids
from ..memberships.preset import Pooling
from . import blockwise
from .block_classifier import FIRST, LAYER, STEP, Classifier, Source
from .pooling import inputs_read
from .scorer import EMPTY, Scorer
from .screening import screen_gates
from .term_choice import choose_weights, usable_terms

GATES = ("time", "range")

#: The kind of the blocks that hold classes.
CLASSIFIED = "classify"


@dataclasses.dataclass(frozen=True)
class Call:
    """One classification, decided but not yet done.

    Attributes
    ----------
    chosen, terms
        The weights of the terms that the options leave in, and of those of them that the data allow.
    arrays
        What the blocks take: the variables that ``sources`` name, the layers, and for pooling the velocities.
    """

    ds: xr.Dataset
    chosen: Mapping[str, float]
    terms: Mapping[str, float]
    status: xr.Variable
    sources: Mapping[str, Source]
    arrays: Mapping[str, xr.Variable]
    scorer: Scorer
    window: Pooling | None

    @classmethod
    def of(
        cls,
        ds: xr.Dataset,
        grids: xr.Dataset,
        *,
        screen: bool = True,
        exclude: Iterable[str] | str | None = None,
        weights: Mapping[str, float] | None = None,
        min_q: float = 0.0,
        elevation_tolerance: float = 2.5,
        pool: bool = True,
    ) -> Call:
        """Check the options against the Dataset and the grids."""
        if not isinstance(pool, bool | np.bool_):
            raise InputError(f"pool must be True or False, not {pool!r}. The window is the preset's.")
        if membership_grids.sharpness(grids, pool):
            ds = _for_fitted(ds)
        window = membership_grids.pooling(grids)
        window = window if pool and window and _has_neighbours(ds) else None
        chosen = choose_weights(grids, exclude, weights)
        made = derived.EDGES if window else ()
        terms = usable_terms(
            grids, chosen, lambda name: name in made or bool(inputs.locate(ds, name)), inputs.bands_of(ds)
        )
        axes = [
            grids.variables[axis].attrs for term in terms for axis in membership_grids.term_axes(grids, term)
        ]
        read = {axis["input"]: axis.get("units") for axis in axes}
        needed = inputs_read([name for name in read if window or not inputs.locate(ds, name)], bool(window))
        read = {name: inputs.attrs_of(name).get("units") for name in needed} | read
        environment = inputs.read_environment(ds, read)
        status, layers = screen_gates(ds, environment.get("temperature"), grids, screen, elevation_tolerance)
        if "band" in layers.dims:
            raise InputError("'status' and 'elevation' must not have a 'band' dimension. Select one band's.")

        sources, arrays = {}, {}
        for name, target in read.items():
            if found := inputs.locate(ds, name):
                key, band = found
                arrays[key] = environment.get(key, ds.variables[key])
                sources[name] = Source(
                    key, band, *(() if key in environment else inputs.conversion(ds[key], name, target))
                )
        arrays |= {LAYER: layers, **(_velocities(ds) if window else {})}
        scorer = Scorer.build(grids, terms, min_q, membership_grids.sharpness(grids, window is not None))
        return cls(ds, chosen, terms, status, sources, arrays, scorer, window)

    @property
    def is_calibrated(self) -> bool:
        """Whether the scores alone give the confidence."""
        return self.scorer.sharpness is not None

    def classifier(self, outputs: Sequence[str]) -> Classifier:
        """Give what works on a block."""
        # A term needs all of its inputs, so one of each term's is enough to find the empty samples.
        echoes = {
            next(inputs.sources(self.ds, axis.input)[0] for axis in grid.axes if axis.is_radar)
            for grid, _ in self.scorer.terms
            if grid.is_radar
        }
        range_m, bin_numbers = np.zeros(1), np.zeros(0, np.int32)
        if self.window:
            range_m = np.atleast_1d(units.convert(self.ds["range"], "m").values).astype(float)
            bin_numbers = self.ds["doppler"].values.astype(np.int32)
        return Classifier(
            self.scorer,
            self.sources,
            tuple(sorted(echoes)),
            self.window,
            range_m,
            bin_numbers,
            tuple(outputs),
        )

    def results(self, outputs: Sequence[str]) -> dict[str, xr.Variable]:
        """Classify, lazily if the Dataset is. Bins that are still packed in their blocks stay so."""
        classifier = self.classifier(outputs)
        # As an argument, the grids go to a worker once. In the function, they would go with every task.
        shared = xr.Variable((), np.array(classifier, object))
        shapes = {
            name: (EMPTY.get(name, np.float32(0)).dtype, self.scorer.own_shape(name)) for name in outputs
        }
        per_bin = {key: array for key, array in self.arrays.items() if not set(array.dims) <= set(GATES)}
        blocks = trace(per_bin, "process-spectra")
        if blocks and np.array_equal(self.ds["doppler"], np.arange(self.ds.sizes["doppler"])):
            gates = {
                key: array.transpose(*GATES, missing_dims="ignore")
                for key, array in self.arrays.items()
                if key not in per_bin
            }
            layout = {
                key: [k for k, dim in enumerate(GATES) if dim not in array.dims]
                for key, array in gates.items()
            }
            work = functools.partial(_on_packed, list(per_bin), layout)
            blocks = Blocks.compute(work, [blocks, shared, *gates.values()], CLASSIFIED)
            sizes = {dim: self.ds.sizes[dim] for dim in (*GATES, "doppler")}
            return {
                name: blocks.spread(
                    functools.partial(_dense, name, sizes["doppler"]), name, own | sizes, dtype
                )
                for name, (dtype, own) in shapes.items()
            }
        together = ("range", "doppler") if self.window else ()
        dense = functools.partial(_on_dense, list(self.arrays))
        found = blockwise.apply(
            dense, [shared, *self.arrays.values()], "band", list(shapes.values()), CLASSIFIED, together
        )
        return dict(zip(outputs, found, strict=True))


def _for_fitted(ds: xr.Dataset) -> xr.Dataset:
    """Fitted terms count on each other and lean on rho_hv, which programs written for the thesis's lack."""
    if ds.attrs.get("averaging") == "amplitude":
        message = (
            "These particles are mean amplitudes, with a rho_hv of 1, but the memberships were fitted to "
            "what a radar sees. Use particles.variables(..., averaging='covariance'), or 'setup3'."
        )
        warnings.warn(message, IceFuzzWarning, stacklevel=4)
    return inputs.with_rho_hv(ds)


def _has_neighbours(ds: xr.Dataset) -> bool:
    """Tell whether the samples are Doppler bins at known velocities and ranges."""
    mean_guards.check_velocities(ds)
    if ds.sizes.get("doppler", 0) < 2 or not {"range", "velocity_start", "velocity_step"} <= set(
        ds.variables
    ):
        return False
    if ds["range"].dims not in ((), ("range",)) or not ds["range"].size:
        return False
    bins, spacing = ds["doppler"].values, np.diff(np.atleast_1d(ds["range"].values))
    if (bins % 1).any() or (np.diff(bins) <= 0).any() or not ((spacing > 0).all() or (spacing < 0).all()):
        message = (
            "Bins are not pooled, as 'range' or 'doppler' is out of order. Sort by them, or pass pool=False."
        )
        warnings.warn(message, IceFuzzWarning, stacklevel=4)
        return False
    return True


def _velocities(ds: xr.Dataset) -> dict[str, xr.Variable]:
    ds = ds.assign_coords(velocity_start=mean_guards.velocity_start(ds))
    found = {
        key: units.convert(ds[name], "m s-1").variable
        for key, name in ((FIRST, "velocity_start"), (STEP, "velocity_step"))
    }
    return {key: variable.isel(band=0, missing_dims="ignore") for key, variable in found.items()}


def _on_dense(names: list[str], shared: NDArray[Any], *arrays: NDArray[Any]) -> list[NDArray[Any]]:
    return list(shared.item().on_dense(dict(zip(names, arrays, strict=True))).values())


def _on_packed(
    variables: list[str],
    layout: Mapping[str, list[int]],
    block: Any,
    shared: NDArray[Any],
    *arrays: NDArray[Any],
) -> Packed:
    gates = {key: np.expand_dims(array, layout[key]) for key, array in zip(layout, arrays, strict=True)}
    return shared.item().on_packed(block.packed(variables), gates)


def _dense(name: str, n_doppler: int, bins: Packed) -> NDArray[Any]:
    return bins.dense(name, n_doppler, EMPTY.get(name, np.nan))
