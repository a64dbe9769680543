"""``ds.spectral`` and ``ds.fuzzy``. They hold no state: each method is the public function of its name."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from . import environment, fuzzy, io, plot, spectral
from .errors import InputError
from .explore import explore

P = ParamSpec("P")
R = TypeVar("R")


class _Accessor:
    def __init__(self, data: xr.Dataset | xr.DataTree) -> None:
        self._data = data

    @property
    def _dataset(self) -> xr.Dataset:
        """Give the Dataset; of a DataTree, such as an archive, the one node that holds variables."""
        if isinstance(self._data, xr.Dataset):
            return self._data
        nodes = [node for node in self._data.subtree if "range" in node.coords and node.data_vars]
        if len(nodes) != 1:
            raise InputError(
                f"The tree holds {len(nodes)} chirp programs, not one. Choose one, as in tree[name].fuzzy, "
                f"from {[node.name for node in nodes]}."
            )
        return nodes[0].to_dataset()


def _method(
    function: Callable[Concatenate[xr.Dataset, P], R], *, takes_tree: bool = False
) -> Callable[Concatenate[Any, P], R]:
    """Make a method that calls ``function`` on the accessor's data, with its signature and docstring."""

    @functools.wraps(function)
    def method(self: _Accessor, /, *args: P.args, **kwargs: P.kwargs) -> R:
        data: Any = self._data if takes_tree else self._dataset
        return function(data, *args, **kwargs)

    return method


class _Plots(_Accessor):
    spectrogram = _method(plot.spectrogram, takes_tree=True)
    time_height = _method(plot.time_height, takes_tree=True)
    moments = _method(plot.moments, takes_tree=True)
    memberships = _method(plot.memberships)


class SpectralPlots(_Plots):
    """``ds.spectral.plot``: spectra, polarimetric variables and moments."""

    spectrum = _method(plot.spectrum, takes_tree=True)


class FuzzyPlots(_Plots):
    """``ds.fuzzy.plot``: classes, and why they were chosen."""

    shares = _method(plot.shares, takes_tree=True)
    overview = _method(plot.overview, takes_tree=True)
    explain = _method(plot.explain, takes_tree=True)
    occurrence = _method(plot.occurrence, takes_tree=True)
    overlap = _method(plot.overlap)
    confusion = _method(plot.confusion)


@xr.register_datatree_accessor("spectral")
@xr.register_dataset_accessor("spectral")
class SpectralAccessor(_Accessor):
    """``ds.spectral``: from Doppler spectra to polarimetric variables."""

    with_environment = _method(environment.with_environment)
    with_ice_mask = _method(environment.with_ice_mask)
    remove_noise = _method(io.remove_noise)
    average = _method(spectral.average)
    regrid = _method(spectral.regrid)
    polarimetric = _method(spectral.polarimetric)
    moments = _method(spectral.moments)

    @property
    def velocity(self) -> xr.DataArray:
        """Each bin's Doppler velocity [m s-1], negative towards the radar."""
        return spectral.velocity(self._dataset)

    @property
    def plot(self) -> SpectralPlots:
        """Plots of spectra, polarimetric variables and moments."""
        return SpectralPlots(self._data)


@xr.register_datatree_accessor("fuzzy")
@xr.register_dataset_accessor("fuzzy")
class FuzzyAccessor(_Accessor):
    """``ds.fuzzy``: from polarimetric variables to ice habits."""

    classify = _method(fuzzy.classify)
    summary = _method(fuzzy.summary)
    average = _method(fuzzy.average, takes_tree=True)
    explore = _method(explore, takes_tree=True)
    overlap = _method(fuzzy.overlap)
    leave_out = _method(fuzzy.leave_out)
    outside_share = _method(fuzzy.outside_share)
    deciding_term = _method(fuzzy.deciding_term)

    @property
    def plot(self) -> FuzzyPlots:
        """Plots of classes, and of why they were chosen."""
        return FuzzyPlots(self._data)
