"""Finding the units whose data are no longer what was written."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator, Sequence

from . import format_1, plain_view, time_variables, zarr_format
from .entries import Rows
from .ledger import Ledger
from .location import Folder
from .zarr_format import MEMBERSHIPS, Json

#: Damaged files, each with the rows that it spoils, or with None if only plain zarr readers notice.
Faults = Iterator[tuple[str, Rows | None]]


def find(ledger: Ledger, *, quick: bool, step: Callable[[int], object] = int) -> tuple[Json, list[str]]:
    """Give the damaged files of each unit, by its key, and the damaged files that hold no unit's data.

    ``quick`` goes by the sizes of a folder's files, and so finds those that are missing or cut. Otherwise all
    is read, and ``step`` is told of each profile of each variable.
    """
    owners, units, others = ledger.owners(), dict[str, list[str]](), []
    for many in ledger.programs().values():
        for file, rows in _faults(ledger, many, quick, step):
            if rows is None:
                others.append(file)
            else:
                units.setdefault(owners[rows.program, rows.first].key, []).append(file)
    return units, others


def _faults(ledger: Ledger, many: list[Rows], quick: bool, step: Callable[[int], object]) -> Faults:
    location, arrays, program = ledger.location, ledger.arrays(many), many[0].program
    sizes = None
    if quick:
        assert isinstance(location, Folder)
        sizes = {file: size for name in arrays for file, size in location.sizes(f"{program}/{name}").items()}
    for name, array in arrays.items():
        own = [rows for rows in many if name in ledger.schemas[rows.schema]["variables"]]
        if zarr_format.is_series(array):
            yield from _in_series(ledger, name, array, own)
        else:
            look = _in_chunks if ledger.version == 1 else _in_shards
            yield from look(ledger, name, arrays, own, sizes)
        step(sum(rows.stop - rows.first for rows in many))


def _in_series(ledger: Ledger, name: str, array: Json, many: Sequence[Rows]) -> Faults:
    folder = f"{many[0].program}/{name}"
    spans = [(rows.first, rows.stop, rows.checks.get(name, -1)) for rows in many]
    for rows, values in zip(many, time_variables.read(ledger.location, folder, array, spans), strict=True):
        if values is None:
            for number in time_variables.numbers(rows.first, rows.stop):
                yield time_variables.file(folder, number), rows


def _in_shards(ledger: Ledger, name: str, arrays: Json, many: Sequence[Rows], sizes: Json | None) -> Faults:
    location, sharding = ledger.location, ledger.sharding(many[0].program, name, arrays[name])
    for file, held in plain_view.pieces_by_file(sharding, name, many).items():
        pieces = [piece for piece, _ in held]
        if sizes is not None and sizes.get(file) == sharding.size(pieces):
            continue
        end = max(piece.end for piece in pieces)
        if spoilt := [rows for piece, rows in held if not piece.read(location, file)]:
            yield from ((file, rows) for rows in spoilt)
        # From the last byte that is known to be there, since some servers refuse a range beyond the end.
        elif (location.read(file, end - 1, sharding.size(pieces) + 1) or b"")[1:] != sharding.joint_index(
            location, file, pieces
        ):
            yield file, None


def _in_chunks(ledger: Ledger, name: str, arrays: Json, many: Sequence[Rows], sizes: Json | None) -> Faults:
    location, array = ledger.location, arrays[name]
    dims = {name: array["dimension_names"] for name, array in arrays.items()}

    def exists(file: str) -> bool:
        return location.read(file, 0, 1) is not None if sizes is None else file in sizes

    for rows in many:
        for chunk in format_1.chunks_of_rows(array, rows.first, rows.stop):
            file = format_1.file(rows.program, name, chunk)
            if not exists(file):
                witness = format_1.witness(rows.program, dims, name, chunk)
                sound = not (witness and exists(witness))
            elif sizes is None:
                sound = zarr_format.decode(array, location.read(file)) is not None
            else:  # Blosc's header states the size of the file.
                sound = sizes[file] >= 16 and location.read(file, 12, 16) == sizes[file].to_bytes(4, "little")
            if not sound:
                yield file, rows


def in_memberships(ledger: Ledger) -> list[str]:
    """Name the damaged files of the grids that the store keeps."""
    checksums = {f"{MEMBERSHIPS}/{name}": crc for name, crc in ledger.notes.get("memberships", {}).items()}
    found = ledger.location.read_all(list(checksums))
    return [f for f, data in zip(checksums, found, strict=True) if zlib.crc32(data or b"") != checksums[f]]
