"""The forms of radar file, behind one interface. No other module knows which there are."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

from numpy.typing import NDArray

from .header import FileInfo, Header
from .profiles import Index, IndexedFile, Profiles, Span
from .reader_options import ReaderOptions
from .rpg import (
    binary_header,
    binary_index,
    binary_records,
    combined_spectrum,
    netcdf_header,
    netcdf_index,
    netcdf_records,
)

Records = NDArray[Any]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reader:
    """The steps of reading one kind of file, in the order in which they are taken.

    Attributes
    ----------
    forms
        What its headers have as their ``form``. Archives store these names.
    is_copy
        Its files are converted from others, which are preferred where both are given.
    claims
        Whether a file that starts with these four bytes is its own.
    read_span
        The file's times at little cost, or None to have them taken from its index.
    find_scales
        What the file's first spectrum may be, the likeliest first: see :class:`IndexedFile`.
    read_environment
        The records' temperature [K] and absolute humidity [g m-3], on the header's levels.
    """

    forms: tuple[str, ...]
    is_copy: bool
    claims: Callable[[bytes], bool]
    read_header: Callable[[Path, BinaryIO], Header]
    read_span: Callable[[Path, Header, BinaryIO, int], Span | None]
    read_index: Callable[[Path, Header, BinaryIO, int], Index]
    find_scales: Callable[[FileInfo, Records, ReaderOptions], tuple[float, ...]]
    read_profiles: Callable[[IndexedFile, Records, ReaderOptions], Profiles]
    read_environment: Callable[[IndexedFile, Records], tuple[NDArray[Any], ...]]


READERS = (
    Reader(
        forms=(binary_header.FORM,),
        is_copy=False,
        claims=lambda start: int.from_bytes(start, "little") in binary_header.FILE_CODES,
        read_header=binary_header.read_header,
        read_span=binary_index.read_span,
        read_index=binary_index.read_index,
        find_scales=combined_spectrum.by_software,
        read_profiles=binary_records.read_profiles,
        read_environment=binary_records.read_environment,
    ),
    Reader(
        forms=netcdf_header.FORMS,
        is_copy=True,
        claims=lambda start: start.startswith((b"CDF", b"\x89HDF")),
        read_header=netcdf_header.read_header,
        read_span=netcdf_index.read_span,
        read_index=netcdf_index.read_index,
        find_scales=combined_spectrum.by_data,
        read_profiles=netcdf_records.read_profiles,
        read_environment=netcdf_records.read_environment,
    ),
)


def reader_of(header: Header) -> Reader:
    """Give the reader that made a header."""
    return next(reader for reader in READERS if header.form in reader.forms)


def is_copy(form: str) -> bool:
    """Tell whether files of this form are converted from others. An unknown form is not."""
    return any(reader.is_copy and form in reader.forms for reader in READERS)
