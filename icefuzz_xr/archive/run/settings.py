"""The options of a run: given or taken from the store, checked once, recorded, and sent to the workers."""

from __future__ import annotations

import dataclasses
import functools
import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from ...bands import BANDS
from ...errors import InputError, StoreError
from ...fuzzy.classifier.packed_route import variables_needed
from ...fuzzy.classifier.term_choice import as_names, choose_weights, usable_terms
from ...fuzzy.memberships import membership_grids as grids_of
from ...fuzzy.memberships.preset import DEFAULT_PRESET, PRESETS
from ...fuzzy.memberships.preset_values import number
from ...io.reader_options import ReaderOptions
from ...metadata import POLARIMETRIC
from ...spectral.options import Options
from ..store.zarr_format import Json

Content = Literal["summary", "classes", "polarimetric"]

#: The per-bin variables that each choice of ``content`` stores.
CONTENTS: dict[str, tuple[str, ...]] = {
    "summary": (),
    "classes": ("habit", "q", "q_gap"),
    "polarimetric": ("habit", "q", "q_gap", "q_max", *POLARIMETRIC),
}

_EXTRAS = ("runner_up", "confidence")
_FUZZY = {
    "screen": True,
    "exclude": [],
    "weights": {},
    "min_q": 0.0,
    "elevation_tolerance": 2.5,
    "pool": True,
}
_READING = ("phase_sign", "max_time_offset", "frequency", "software_version", "v_spectrum", "elevation")

#: Every option, with its value in a new store that is not given it.
DEFAULTS: Json = {
    "memberships": DEFAULT_PRESET,
    "content": "classes",
    **_FUZZY,
    **dict.fromkeys(_EXTRAS, False),
    **{name: getattr(ReaderOptions, name) for name in _READING},
    **{field.name: field.default for field in dataclasses.fields(Options)},
    **dict.fromkeys(("environment", "ice_mask", "reader")),
}


@dataclasses.dataclass(frozen=True)
class Settings:
    """All that a worker needs besides its files.

    ``preset`` is the name of the memberships, or None for the grids that are saved in the store. ``stored``
    are the per-bin variables to keep, and ``inputs`` those to compute. ``record`` is what must stay the same
    for a store's results to belong together.
    """

    reader: Callable[[Path], Any] | None
    reading: Mapping[str, Any]
    spectral: Options
    fuzzy: Mapping[str, Any]
    preset: str | None
    inputs: frozenset[str]
    stored: tuple[str, ...]
    q_step: float
    record: Json

    @classmethod
    def build(cls, options: Json, grids: xr.Dataset) -> Settings:
        """Check every option, so that a slip stops the run rather than every file."""
        content, reader, memberships = options["content"], options["reader"], options["memberships"]
        if content not in CONTENTS:
            raise InputError(f"content must be one of {', '.join(map(repr, CONTENTS))}, not {content!r}.")
        extras = tuple(name for name in _EXTRAS if options[name])
        if extras and not CONTENTS[content]:
            raise InputError(f"{extras[0]} is per Doppler bin, which content={content!r} does not store.")
        reading = {name: options[name] for name in _READING}
        ReaderOptions(**reading)
        _check_reader(reader, reading)
        spectral = Options(**{field.name: options[field.name] for field in dataclasses.fields(Options)})
        if spectral.calibration is not None:
            from ...calibration.offsets import open_calibration

            calibration = open_calibration(spectral.calibration).compute()
            spectral = dataclasses.replace(spectral, calibration=calibration)
        exclude = sorted(as_names(options["exclude"]))
        terms = usable_terms(grids, choose_weights(grids, exclude, options["weights"]), lambda _: True, ())
        fuzzy: Json = {
            "exclude": exclude,
            "weights": {term: float(weight) for term, weight in sorted(options["weights"].items())},
            **{name: number(options[name], name) for name in ("min_q", "elevation_tolerance")},
            **{name: bool(options[name]) for name in ("screen", "pool", *_EXTRAS)},
        }
        greatest_q = sum(weight for term, weight in terms.items() if grids[term].attrs["role"] == "sum")
        record = {
            "memberships": grids_of.fingerprint(grids),
            "content": content,
            **fuzzy,
            # The frequency only names a file's band, and new files may need new patterns.
            **{name: value for name, value in reading.items() if name != "frequency"},
            **spectral.as_dict(),
            **{name: options[name] is not None for name in ("environment", "ice_mask", "reader")},
        }
        stored = (*CONTENTS[content], *extras)
        return cls(
            reader=reader,
            reading=reading,
            spectral=spectral,
            fuzzy=fuzzy,
            preset=memberships if isinstance(memberships, str) and memberships in PRESETS else None,
            inputs=frozenset({*variables_needed(grids, exclude, fuzzy["weights"], fuzzy["pool"]), *stored}),
            stored=stored,
            # A power of two, so that whole and half scores are stored exactly.
            q_step=2.0 ** (math.ceil(math.log2(greatest_q)) - 13),
            record=as_json(record),
        )

    def grids(self, saved: Path) -> str | xr.Dataset:
        """Give the memberships. Each process reads those at ``saved`` once."""
        return self.preset or open_saved_grids(saved, self.record["memberships"])


def _check_reader(reader: Any, reading: Json) -> None:
    if reader is None:
        return
    if not callable(reader):
        raise InputError(f"reader must be a function from a path to spectra, not {reader!r}.")
    for name, value in reading.items():
        if name != "max_time_offset" and by_band(name, value) != by_band(name, DEFAULTS[name]):
            raise InputError(f"{name} applies to RPG's files. With a reader, let that function see to it.")


def by_band(name: str, value: Any) -> Any:
    """Give an option in one spelling, so that equal values compare as equal."""
    if name != "phase_sign":
        return value
    return {band: value.get(band, 1) if isinstance(value, Mapping) else value for band in BANDS}


def as_json(value: Any) -> Any:
    """Give a value as it comes back from a store."""
    return json.loads(json.dumps(value, default=lambda x: dict(x) if isinstance(x, Mapping) else x.item()))


@functools.lru_cache(maxsize=2)
def open_saved_grids(path: Path, fingerprint: str) -> xr.Dataset:
    """Give the memberships that a store keeps, if they are still those that it was made with."""
    try:
        grids = grids_of.open_memberships(path)
        if grids_of.fingerprint(grids) == fingerprint:
            return grids
    except (InputError, StoreError, RuntimeError):  # The last is Blosc's.
        pass
    raise StoreError(f"{path}, the store's own memberships, is damaged. Restore it, or give them again.")
