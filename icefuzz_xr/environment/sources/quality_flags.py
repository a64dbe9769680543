"""Which records a source's flags call wet or bad, read by each flag's own description."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..quantities import RAIN_NAMES
from .source_options import Kind, Reading

#: A meaning holds where a flag's bits under the mask have the value. A mask of -1 takes all bits.
Meaning = tuple[int, int, str]

#: For instruments whose files do not describe their flags.
_RPG: list[Meaning] = [(1, 1, "rain"), (6, 6, "low quality")]
_MWRPY: list[Meaning] = [(1 << bit, 1 << bit, "rain" if bit == 5 else "failed") for bit in range(16)]

_GENERAL = re.compile(r"(data_?)?((quality|qc)(_?flags?)?|flags?)")
_OWN = ("{}_quality_flag", "{}_flag", "{}_qc", "qc_{}", "flag_{}")
_RAIN = re.compile(r"\b(rain(ing|y|fall)?|precip\w*|wet)\b")
_HARMLESS = re.compile(
    r"\b(good|ok|valid|passed|nominal|normal|unused|spare|reserved|dry|corrected|interpolated|indeterminate)\b"
    r"|\b(no|not|non|without) (rain|precip|wet|error|problem|flag|qc)|\b(rain|precip\w*) free"
    r"|\bnot (evaluated|checked|tested|used|applied)|^(quality )?(high|medium)( quality)?$"
    r"|\bclouds? (present|detected)|\b(blower|heater)( on)?$"
)
_BAD = re.compile(
    r"\b(bad|invalid|fail\w*|(not|outside|out of|below|above) (good|ok|valid|passed|nominal|normal))\b"
)


@dataclass(frozen=True)
class Flag:
    """Where one flag variable says rain (None if it cannot), and where anything else that spoils a record."""

    wet: xr.Variable | None
    bad: xr.Variable
    has_bits: bool


class Flags:
    """All the flags of a source."""

    def __init__(self, ds: xr.Dataset, kind: Kind, where: str, reading: Reading) -> None:
        self._ds, self._where, self._reading = ds, where, reading
        self._flags: dict[str, Flag] = {}
        self._undescribed: dict[str, xr.Variable] = {}
        for key, variable in ds.variables.items():
            name = str(key).lower()
            is_flag = re.search("flag|^qc|qc$|quality$", name) or name in RAIN_NAMES.split()
            if not (is_flag or "flag_meanings" in variable.attrs) or variable.dtype.kind not in "fiub":
                continue
            # A field of classes may name rain too, and a status tells which checks were made.
            if name.endswith("status") or (variable.ndim > 1 and not is_flag):
                continue
            if meanings := list(_described(variable.attrs, ds.attrs, name)) or _customary(name, kind):
                self._flags[name] = _evaluated(variable, meanings)
            elif name not in RAIN_NAMES.split():
                self._undescribed[name] = variable

    def describes(self, name: Hashable) -> bool:
        """Tell whether this variable is a flag whose description names rain."""
        flag = self._flags.get(str(name).lower())
        return flag is not None and flag.wet is not None

    def rain(self, dim: Hashable) -> xr.Variable | None:
        """Give where along ``dim`` any flag says rain, or None if none can."""
        wet = [flag.wet for flag in self._flags.values() if flag.wet is not None]
        rows = [one.any([other for other in one.dims if other != dim]) for one in wet if dim in one.dims]
        return xr.Variable(dim, np.any([row.values for row in rows], axis=0)) if rows else None

    def spoiled(self, variable: xr.DataArray, *, by_general: bool) -> Iterator[xr.Variable]:
        """Give what a variable's own flags rule out, or else, with ``by_general``, the instrument's."""
        own = [pattern.format(str(variable.name).lower()) for pattern in _OWN]
        own += str(variable.attrs.get("ancillary_variables", "")).lower().split()
        chosen = [name for name in own if name in self._flags or name in self._undescribed]
        if not chosen and by_general:
            chosen = [name for name in (*self._flags, *self._undescribed) if self._is_general(name)]
        for name in chosen:
            if name in self._flags:
                yield self._flags[name].bad
            elif np.nan_to_num(self._undescribed[name].values).any():
                self._reading.note(
                    f"flag {name}",
                    f"{self._where}: the flag {name!r} does not say what its values mean, so flagged records "
                    "are kept. Give it 'flag_meanings', with 'flag_masks' or 'flag_values'.",
                )
        for name, flag in self._flags.items():
            if flag.wet is not None and (by_general or name in chosen):
                yield flag.wet

    def _is_general(self, name: str) -> bool:
        """Tell whether a flag is on the instrument as a whole, as bits that include its rain sensor are."""
        is_anothers = any(pattern.format(str(key).lower()) == name for key in self._ds for pattern in _OWN)
        return bool(_GENERAL.fullmatch(name)) or (
            self.describes(name) and self._flags[name].has_bits and not is_anothers
        )


def _customary(name: str, kind: Kind) -> list[Meaning]:
    if name in RAIN_NAMES.split():
        return _RPG if kind in (Kind.HATPRO, Kind.HATPRO_SCAN, Kind.HATPRO_NETCDF) else []
    if not name.endswith("quality_flag") or kind not in (Kind.CLOUDNET_MWR, Kind.CLOUDNET_SCAN):
        return []
    # Before mwrpy, Cloudnet passed on RPG's byte, in one flag for all variables.
    return _RPG if name == "quality_flag" else _MWRPY


def _described(attrs: Mapping[Any, Any], file_attrs: Mapping[Any, Any], name: str) -> Iterator[Meaning]:
    """Read CF's attributes, ARM's assessments of bits, or lines such as "Bit 0: rain"."""
    words = attrs.get("flag_meanings", "")
    words = words.split() if isinstance(words, str) else [str(word) for word in words]
    masks, values = (_integers(attrs.get(key, ())) for key in ("flag_masks", "flag_values"))
    if words and len(words) == len(masks or values) == len(values or masks):
        yield from zip(masks or [-1] * len(words), values or masks, words, strict=True)
        return
    for prefix, source in (("", attrs), ("qc_", file_attrs if name.startswith("qc_") else {})):
        if bits := [bit for bit in range(32) if f"{prefix}bit_{bit + 1}_assessment" in source]:
            yield from ((1 << bit, 1 << bit, source[f"{prefix}bit_{bit + 1}_assessment"]) for bit in bits)
            return
    for key in ("definition", "description", "comment"):
        if found := list(_from_prose(str(attrs.get(key, "")))):
            yield from found
            return


def _integers(value: Any) -> list[int]:
    return [int(one) for one in (re.findall(r"-?\d+", value) if isinstance(value, str) else np.ravel(value))]


def _from_prose(text: str) -> Iterator[Meaning]:
    entry = r"\b(bit|value)s? ?(\d\d?)(?: ?[/-] ?(\d\d?))? ?[:=] *(.*?)(?=\b(?:bit|value)s? ?\d|$)"
    entries = re.findall(entry, text, re.IGNORECASE | re.MULTILINE)
    first_bit = int(all(int(number) for _, number, _, _ in entries))  # Some count from 0, others from 1.
    for word, number, last, meaning in entries:
        if word.lower() == "value":
            yield -1, int(number), meaning
            continue
        shift, width = int(number) - first_bit, max(int(last or number) - int(number), 0) + 1
        mask = (1 << width) - 1 << shift
        choices = re.findall(r"(\d+) ?= ?([^,;)]+)", meaning)
        for value, choice in choices or ([("1", meaning)] if width == 1 else []):
            is_yes = choice.strip().lower() in ("yes", "true", "on")
            yield mask, int(value) << shift, meaning.partition("(")[0] if is_yes else choice


def _evaluated(variable: xr.Variable, meanings: list[Meaning]) -> Flag:
    known = np.isfinite(variable.values)
    bits = np.where(known, variable.values, 0).astype(np.int64)
    wet, bad = None, np.zeros(bits.shape, bool)
    for mask, value, meaning in meanings:
        text = " ".join(re.findall("[a-z]+", str(meaning).lower()))
        holds = known & (bits & mask == value)
        if _BAD.search(text) and not _RAIN.search(text):
            bad |= holds
        elif _HARMLESS.search(text):
            continue
        elif _RAIN.search(text):
            wet = holds if wet is None else wet | holds
        elif value:
            bad |= holds
    has_bits = any(mask != -1 for mask, _, _ in meanings)
    return Flag(
        None if wet is None else xr.Variable(variable.dims, wet), xr.Variable(variable.dims, bad), has_bits
    )
