"""The options of a run: checked once, recorded in the store, and sent to the workers."""

from __future__ import annotations

import dataclasses
import functools
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from ...errors import InputError
from ...fuzzy.classifier.scoring import as_names, choose_weights, usable_terms
from ...fuzzy.memberships import membership_grids as grids_of
from ...fuzzy.memberships.preset import PRESETS, number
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

_READER = ("phase_sign", "max_time_offset", "frequency", "software_version", "v_spectrum")


@dataclasses.dataclass(frozen=True)
class Settings:
    """All that a worker needs besides its files.

    ``memberships`` is a preset's name, or None for the grids that are saved in the store.
    """

    reader: Mapping[str, Any]
    spectral: Options
    fuzzy: Mapping[str, Any]
    memberships: str | None
    fingerprint: str
    inputs: frozenset[str]
    content: str
    q_step: float

    @classmethod
    def build(
        cls, memberships: Any, content: str, fuzzy: dict[str, Any], keywords: Mapping[str, Any]
    ) -> tuple[Settings, xr.Dataset]:
        """Check every option, so that a slip stops the run rather than every file. Also give the grids."""
        if content not in CONTENTS:
            raise InputError(f"content must be one of {', '.join(map(repr, CONTENTS))}, not {content!r}.")
        given = ReaderOptions(**{name: keywords[name] for name in _READER if name in keywords})
        spectral = Options.from_keywords({k: v for k, v in keywords.items() if k not in _READER})
        if spectral.calibration is not None:
            from ...calibration.offsets import open_calibration

            spectral = dataclasses.replace(
                spectral, calibration=open_calibration(spectral.calibration).compute()
            )
        grids = grids_of.resolve(memberships)
        exclude = sorted(as_names(fuzzy["exclude"]))
        terms = usable_terms(grids, choose_weights(grids, exclude, fuzzy["weights"]), lambda _: True, ())
        fuzzy = {
            "screen": bool(fuzzy["screen"]),
            "exclude": exclude,
            "weights": {term: float(weight) for term, weight in sorted((fuzzy["weights"] or {}).items())},
            **{name: number(fuzzy[name], name) for name in ("min_q", "elevation_tolerance")},
        }
        needed = {
            name.removesuffix("_Ka").removesuffix("_W")
            for t in terms
            for name in grids_of.term_inputs(grids, t)
        }
        greatest_q = sum(weight for term, weight in terms.items() if grids[term].attrs["role"] == "sum")
        return cls(
            reader={name: getattr(given, name) for name in _READER},
            spectral=spectral,
            fuzzy=fuzzy,
            memberships=memberships if isinstance(memberships, str) and memberships in PRESETS else None,
            fingerprint=grids_of.fingerprint(grids),
            inputs=frozenset(needed),
            content=content,
            # A power of two, so that whole and half scores are stored exactly.
            q_step=2.0 ** (math.ceil(math.log2(greatest_q)) - 13),
        ), grids

    def as_dict(self) -> Json:
        """Give what must stay the same for a store's results to belong together."""
        # The frequency only names a file's band, and new files may need new patterns.
        reader = {name: value for name, value in self.reader.items() if name != "frequency"}
        options = {"memberships": self.fingerprint, "content": self.content, **self.fuzzy, **reader}
        return dict(json.loads(json.dumps(options | self.spectral.as_dict(), default=_plain)))

    def grids(self, saved: Path) -> str | xr.Dataset:
        """Give the memberships. Each process reads those at ``saved`` once."""
        return self.memberships or _open_grids(saved, self.fingerprint)


def _plain(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else value.item()


@functools.lru_cache(maxsize=2)
def _open_grids(path: Path, fingerprint: str) -> xr.Dataset:
    return grids_of.open_memberships(path)
