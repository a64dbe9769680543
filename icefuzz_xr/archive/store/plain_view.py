"""The store as plain zarr readers see it, made to agree with the ledger."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterator, Sequence

from ...metadata import VARIABLES
from . import disk, format_1, placing, time_variables, zarr_format
from .disk import Drafts
from .entries import Rows
from .ledger import Ledger
from .location import Folder
from .shards import Piece, Sharding
from .zarr_format import LEDGER, METADATA, Json

PROGRAM = re.compile(r"(Ka|W|KaW)_[0-9a-f]+")
_LEDGER_ARRAY = zarr_format.array_metadata(
    [], [], [], "uint8", 0, {"long_name": "placeholder whose folder holds the record of processed files"}
)


def metadata(ledger: Ledger) -> dict[str, bytes]:
    """Give every file that is not a chunk along time, with the root's last."""
    files, nodes, flat = {}, {LEDGER: _LEDGER_ARRAY}, {}
    for program, many in ledger.programs().items():
        schema, length = ledger.schema(many), max(rows.stop for rows in many)
        arrays = {}
        for name, variable in schema["variables"].items():
            array = variable["zarr"]
            if "values" in variable:
                chunk = zarr_format.chunk_name([0] * len(array["shape"]))
                files[f"{program}/{name}/{chunk}"] = zarr_format.encode(array, variable["values"])
            elif ledger.version > 1 and not zarr_format.is_series(array):
                array = ledger.sharding(program, name, array).metadata()
            arrays[name] = zarr_format.with_rows(array, length)
        nodes |= {f"{program}/{name}": array for name, array in arrays.items()}
        nodes[program] = zarr_format.group_metadata(schema["attrs"], arrays)
        flat[program] = zarr_format.group_metadata(schema["attrs"], {})
    files |= {f"{name}/{METADATA}": json.dumps(node).encode() for name, node in nodes.items()}
    root = zarr_format.group_metadata(ledger.root_attrs(), nodes | flat)
    return files | {METADATA: json.dumps(root).encode()}


def pieces_by_file(
    sharding: Sharding, name: str, many: Sequence[Rows]
) -> dict[str, list[tuple[Piece, Rows]]]:
    """Give what each shard of a variable holds."""
    files: dict[str, list[tuple[Piece, Rows]]] = {}
    for rows in many:
        for piece in rows.pieces(name):
            files.setdefault(sharding.file(piece.number), []).append((piece, rows))
    return files


def erase(ledger: Ledger, drafts: Drafts, *, everywhere: bool) -> list[str]:
    """Draft shared files without the rows that the ledger does not list, and name those that have no other.

    Only superseded rows are looked for or, with ``everywhere``, also what an interrupted commit left.
    """
    folder, stale = Folder(drafts.root), []
    for program, many in ledger.programs().items():
        dead = [rows for rows in ledger.unerased if rows.program == program]
        arrays = ledger.arrays(many) if dead or everywhere else {}
        # A reader of format 1 knows erased rows by their lack of `status`.
        for name in sorted(arrays, key=lambda name: name != "status"):
            array, path = arrays[name], f"{program}/{name}"
            sizes = folder.sizes(path) if everywhere else {}
            if zarr_format.is_series(array):
                stale += _erase_series(drafts, path, array, many, {*sizes, *_series_files(path, dead)})
            elif ledger.version == 1:
                live = set(_chunk_files(name, array, many if everywhere else []))
                stale += {*sizes, *_chunk_files(name, array, dead)} - live
            else:
                stale += _erase_pieces(drafts, ledger.sharding(program, name, array), name, many, dead, sizes)
    return stale


def _series_files(path: str, many: Sequence[Rows]) -> dict[str, list[tuple[int, int]]]:
    files: dict[str, list[tuple[int, int]]] = {}
    for rows in many:
        for number in time_variables.numbers(rows.first, rows.stop):
            files.setdefault(time_variables.file(path, number), []).append((rows.first, rows.stop))
    return files


def _erase_series(
    drafts: Drafts, path: str, array: Json, many: Sequence[Rows], suspects: Collection[str]
) -> list[str]:
    live = _series_files(path, many)
    for file in live.keys() & suspects:
        if data := time_variables.blanked(Folder(drafts.root), file, array, live[file]):
            drafts.write({file: data})
    return [file for file in suspects if file not in live]


def _chunk_files(name: str, array: Json, many: Sequence[Rows]) -> Iterator[str]:
    for rows in many:
        for chunk in format_1.chunks_of_rows(array, rows.first, rows.stop):
            yield format_1.file(rows.program, name, chunk)


def _erase_pieces(
    drafts: Drafts, sharding: Sharding, name: str, many: Sequence[Rows], dead: Sequence[Rows], sizes: Json
) -> list[str]:
    live, superseded = (pieces_by_file(sharding, name, rows) for rows in (many, dead))
    for file, held in live.items():
        pieces = [piece for piece, _ in held]
        suspect = file in superseded or (file in sizes and sizes[file] != sharding.size(pieces))
        # A damaged shard stays as it is, so that its size still gives it away.
        if suspect and all(piece.read(Folder(drafts.root), file) for piece in pieces):
            placing.reopen_shard(drafts.root / file, drafts.new(file), pieces)
            placing.close_shard(drafts.files[file], sharding, pieces)
    return [file for file in {*sizes, *superseded} if file not in live]


def prune(ledger: Ledger, drafts: Drafts) -> None:
    """Remove the groups and variables that no unit has any longer, but nothing that is not ours."""
    programs = ledger.programs()
    for group in list(drafts.root.iterdir()):
        if group.name in programs:
            for name in VARIABLES.keys() - ledger.schema(programs[group.name])["variables"].keys():
                disk.discard(group / name, drafts.scratch)
        elif PROGRAM.fullmatch(group.name):
            disk.discard(group, drafts.scratch)
