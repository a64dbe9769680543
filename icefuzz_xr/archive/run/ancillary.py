"""The environment and the ice mask of a run, indexed so that each unit opens only its own part."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...environment.index import EnvironmentIndex, Span
from ...environment.sources.discovery import expand
from ...environment.sources.source_options import Options
from ...errors import InputError
from .timeline import Timed


@dataclasses.dataclass(frozen=True)
class Surroundings:
    """The part of each source that one unit needs, small enough to send to a worker."""

    environment: Span | None = None
    ice_mask: Span | None = None

    @property
    def sources(self) -> tuple[str, ...]:
        """Name the version of each file or Dataset that reaches into the unit's time."""
        spans = {"environment": self.environment, "ice_mask": self.ice_mask}
        return tuple(f"{name}:{id_}" for name, span in spans.items() if span for id_ in span.fingerprint)

    def covered(self, time: NDArray[np.datetime64]) -> dict[str, float]:
        """Give for each variable of the sources the share of these times at which it is known."""
        known: dict[str, NDArray[np.bool_]] = {}
        if self.environment:
            known |= {f"environment:{name}": at for name, at in self.environment.covers(time).items()}
        if self.ice_mask:
            known["ice_mask:"] = self.ice_mask.covers(time)["ice_mask"]
        return {name: round(float(np.mean(at)), 3) for name, at in known.items()}

    def apply(self, frame: xr.Dataset) -> xr.Dataset:
        """Do what ``with_environment`` and ``with_ice_mask`` do."""
        if self.environment:
            frame = self.environment.apply(frame)
        if self.ice_mask:
            frame = frame.assign(ice_mask=self.ice_mask.apply(frame).variables["ice_mask"])
        return frame


class Ancillary:
    """Indexes of the sources that are given.

    Attributes
    ----------
    skipped
        Their files that cannot be read, with the reason.
    """

    def __init__(
        self,
        environment: Any,
        options: Mapping[str, Any],
        ice_mask: Any,
        position: tuple[float, float] | None,
    ) -> None:
        known = [field.name for field in dataclasses.fields(Options)]
        if unknown := sorted(set(options) - set(known)):
            raise InputError(f"environment_options has no {unknown[0]!r}. It takes {', '.join(known)}.")
        if options and environment is None:
            raise InputError(f"{', '.join(options)} apply to an environment, but none is given. Give one.")
        self._sources = environment, ice_mask
        self._environment = (
            None if environment is None else EnvironmentIndex(environment, position=position, **options)
        )
        self._ice_mask = None if ice_mask is None else EnvironmentIndex(ice_mask)
        if self._ice_mask:
            never = np.datetime64(0, "ms")
            if not any(blank.name == "ice_mask" for blank in self._ice_mask.between(never, never).blanks):
                raise InputError(
                    "ice_mask holds no 'target_classification'. Give Cloudnet classification files."
                )
        indexes = filter(None, (self._environment, self._ice_mask))
        self.skipped = {
            str(path.absolute()): reason for index in indexes for path, reason in index.skipped.items()
        }

    def holds(self, path: str) -> bool:
        """Tell whether a file is among the sources."""
        return path in self._paths

    @functools.cached_property
    def _paths(self) -> set[str]:
        found = (source for sources in self._sources if sources is not None for source, _ in expand(sources))
        return {str(source.absolute()) for source in found if isinstance(source, Path)}

    def around(self, unit: Timed) -> Surroundings:
        """Give what a unit needs, without opening a file."""
        span = np.datetime64(unit.start, "ms"), np.datetime64(unit.stop, "ms")
        environment, ice_mask = (
            index.between(*span) if index else None for index in (self._environment, self._ice_mask)
        )
        return Surroundings(environment, ice_mask)
