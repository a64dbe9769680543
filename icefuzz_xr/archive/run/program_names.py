"""Which group of a store a unit goes to: chirp tables that are as good as equal are one program."""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from ...bands import BANDS
from ...errors import IceFuzzError
from ...io import catalog, programs
from ..store.entries import File
from ..store.ledger import Ledger


def tables_of(files: Iterable[File]) -> dict[str, str]:
    """Give the id of each band's table. A file of both bands has both ids, joined by a plus."""
    return {
        band: table
        for file in files
        for band, table in zip([b for b in BANDS if b in file.band], file.program.split("+"), strict=True)
    }


class Programs:
    """The chirp tables that a store knows, each by the id that it first came with.

    Attributes
    ----------
    layouts
        By band and id. The store keeps them as a note.
    """

    def __init__(self, ledger: Ledger | None, reading: Mapping[str, Any]) -> None:
        noted = ledger.notes.get("layouts", {}) if ledger else {}
        self.layouts: dict[str, dict[str, str]] = {band: dict(noted.get(band, {})) for band in BANDS}
        self._stored: dict[str, dict[str, str]] = {}
        # Release 0.1.0 noted no layout. Of its tables, only the gates are known once their files are gone.
        self._gates: dict[tuple[str, str], list[float]] = {}
        for entry in ledger.entries.values() if ledger else ():
            for rows in entry.rows:
                if ledger and (rows.program not in self._stored or self._gates):
                    bands = rows.program.partition("_")[0]
                    files = [file for file in entry.files if file.band in bands]
                    self._stored.setdefault(rows.program, tables_of(files))
                    self._recover(files, ledger.schemas[rows.schema]["variables"]["range"]["values"], reading)

    def _recover(self, files: list[File], gates: list[float], reading: Mapping[str, Any]) -> None:
        for file in files:
            if file.band in BANDS and file.program not in self.layouts[file.band]:
                self._gates[file.band, file.program] = gates
                with contextlib.suppress(IceFuzzError):
                    if (info := catalog.inspect(file.path, **reading)).program == file.program:
                        self.layouts[file.band][file.program] = programs.layout_of([info])
                        del self._gates[file.band, file.program]

    def adopt(self, file: File, layout: str) -> File:
        """Give a new file the ids of the known tables that are like its own."""
        ids = [self._id(band, json.dumps({band: table})) for band, table in json.loads(layout).items()]
        return file._replace(program="+".join(ids))

    def _id(self, band: str, layout: str) -> str:
        known, own = self.layouts[band], json.loads(layout)[band]["id"]
        alike = [table for table in known if programs.same_layout(known[table], layout)]
        if alike:
            return own if own in alike else alike[0]
        described = xr.Dataset(attrs=programs.joined(layout))
        for (of_band, table), gates in self._gates.items():
            name = programs.name_program({of_band: table})
            if of_band == band and programs.is_program(described, name, ranges=gates):
                known[table] = layout
                return table
        if own in known:  # A reader has cut gates off, which leaves the id as it was.
            own = hashlib.sha256(layout.encode()).hexdigest()[:8]
        known[own] = layout
        return own

    def names(self, files: Iterable[File]) -> dict[str, str]:
        """Name the group of these files, and that of each band alone, by ``KaW``, ``Ka`` and ``W``."""
        tables = tables_of(files)
        choices = [tables, *({band: table} for band, table in tables.items())]
        return {"".join(band for band in BANDS if band in own): self._name(own) for own in choices}

    def _name(self, tables: dict[str, str]) -> str:
        name = programs.name_program(tables)
        alike = (stored for stored, own in self._stored.items() if self._are_alike(own, tables))
        return name if name in self._stored else next(alike, name)

    def _are_alike(self, one: dict[str, str], other: dict[str, str]) -> bool:
        if one.keys() != other.keys():
            return False
        pairs = [
            [self.layouts[band].get(ids[band]) for ids in (one, other)]
            for band in one
            if one[band] != other[band]
        ]
        return all(first and second and programs.same_layout(first, second) for first, second in pairs)
