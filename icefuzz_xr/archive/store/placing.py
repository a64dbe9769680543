"""Staged rows into the files of a store: which rows they get, and the shards that hold them."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
import shutil
import zlib
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from ...errors import StoreError
from . import format_1, shards, time_variables, zarr_format
from .disk import Drafts
from .entries import Entry, Rows
from .ledger import Ledger
from .location import Folder
from .shards import Piece, Sharding
from .staging import StagedRows
from .zarr_format import ROWS, Json

_HOUR = 3_600_000
#: The shards that a store may start in an hour. The variables on time alone add less than two files.
_FILES_AN_HOUR = 28
#: The least and the most chunks along time in a shard.
_CHUNKS = 4, 64


class Placer:
    """Drafts the files of one commit, at rows beyond the arrays' ends, where no reader looks.

    Parameters
    ----------
    avoid
        The keys of units whose shards must not be added to.
    spacing
        The usual time [ms] from one unit to the next, if it is known.
    """

    def __init__(self, ledger: Ledger, drafts: Drafts, avoid: Collection[str], spacing: float | None) -> None:
        self._ledger, self._drafts, self._avoid, self._spacing = ledger, drafts, avoid, spacing
        self._edits = time_variables.Edits(ledger.location)
        self._used = dict(ledger.used_rows)
        self._placed: list[tuple[Entry, Rows]] = []
        self._shards: dict[str, tuple[Sharding, list[Piece]]] = {}
        self.schemas: dict[str, Json] = {}
        self.shard_rows: dict[str, int] = {}

    def place(self, entry: Entry, staged: StagedRows) -> Rows:
        """Give staged rows their place."""
        program, schema = staged.program, self._register(staged)
        arrays = {name: variable["zarr"] for name, variable in staged.schema["variables"].items()}
        first = math.ceil(self._used.get(program, 0) / ROWS) * ROWS
        checks: Json = {}
        if self._ledger.version == 1:
            for name in staged.chunks:
                self._write_chunks(staged, name, _moved(staged.chunks[name], arrays[name], first))
        else:
            n_files = sum("time" in a["dimension_names"] for a in arrays.values()) - len(staged.series)
            size = (self._ledger.shard_rows | self.shard_rows).get(program)
            if size is None:
                size = self.shard_rows[program] = self._choose_shard_rows(staged, n_files)
            others = (
                self._to_share_with(entry, program, first // size * size, n_files) if first % size else []
            )
            first = first if others else math.ceil(first / size) * size
            for name in staged.chunks:
                sharding = Sharding(f"{program}/{name}", arrays[name], size)
                chunks = _moved(staged.chunks[name], arrays[name], first)
                earlier = [piece for rows in others for piece in rows.pieces(name)]
                checks[name] = self._write_shards(staged, name, sharding, chunks, earlier)
            checks |= {name: time_variables.checksum(arrays[name], v) for name, v in staged.series.items()}
        for name, values in staged.series.items():
            self._edits.put(f"{program}/{name}", arrays[name], first, values)
        self._used[program] = first + len(staged.series["time"])
        self._placed.append((entry, Rows(program, schema, first, self._used[program], checks)))
        return self._placed[-1][1]

    def finish(self) -> None:
        """Complete the drafts."""
        for name, (sharding, pieces) in self._shards.items():
            close_shard(self._drafts.files[name], sharding, pieces)
        self._drafts.write(self._edits.files())

    def _register(self, staged: StagedRows) -> str:
        """Name the rows' schema. A new one must fit its program's arrays, and takes over their gates."""
        known, schema = self._ledger.schemas | self.schemas, staged.schema
        if _digest(schema) not in known:
            entries = self._ledger.entries.values()
            live = [*(rows for entry in entries for rows in entry.rows), *(rows for _, rows in self._placed)]
            for name in dict.fromkeys(rows.schema for rows in live if rows.program == staged.program):
                schema = _fitted(schema, known[name], staged.program)
        if (name := _digest(schema)) not in known:
            self.schemas[name] = schema
        return name

    def _choose_shard_rows(self, staged: StagedRows, n_files: int) -> int:
        """Give a new program's shards room for an hour, or for two if it has too many variables for one."""
        time = staged.series["time"]
        interval = max(float(np.median(np.diff(time))), 1.0) if time.size > 1 else 3600.0
        hours = math.ceil(n_files / _FILES_AN_HOUR)
        spacing = min(self._spacing or max(time.size * interval, _HOUR / 6), _HOUR)
        chunks_a_unit = math.ceil(1.02 * spacing / interval / ROWS)  # Files differ by a few profiles.
        return ROWS * int(np.clip(chunks_a_unit * math.ceil(hours * _HOUR / spacing - 0.05), *_CHUNKS))

    def _to_share_with(self, entry: Entry, program: str, shard_start: int, n_files: int) -> list[Rows]:
        """Give the rows in a program's last shard, if it is too early to start another."""
        latest = itertools.islice(reversed(self._ledger.entries.values()), 2 * _CHUNKS[1])
        recent = [*((other, rows) for other in latest for rows in other.rows), *self._placed]
        inside = [
            (other, rows) for other, rows in recent if rows.program == program and rows.stop > shard_start
        ]
        if not inside or any(other.key in self._avoid for other, _ in inside):
            return []
        # Programs that take turns share the hour's files.
        turns = {rows.program for other, rows in recent if abs(other.start - entry.start) < 0.9 * _HOUR}
        window = _HOUR * n_files * len(turns | {program}) / _FILES_AN_HOUR
        # Units that have dropped out of `recent` may still be in the shard.
        complete = len(recent) < 2 * _CHUNKS[1] or min(rows.first for _, rows in inside) <= shard_start
        if complete and all(abs(other.start - entry.start) < window for other, _ in inside):
            return [rows for _, rows in inside]
        return []

    def _write_shards(
        self,
        staged: StagedRows,
        name: str,
        sharding: Sharding,
        chunks: dict[tuple[int, ...], int],
        earlier: Sequence[Piece],
    ) -> list[Piece]:
        pieces, source, done = [], Folder(staged.folder), 0
        for number, group in itertools.groupby(chunks, sharding.number):
            sizes, file = {chunk: chunks[chunk] for chunk in group}, sharding.file(number)
            there, size = [piece for piece in earlier if piece.number == number], sum(sizes.values())
            if not there and len(sizes) == len(chunks):  # The usual case: the staged file becomes the shard.
                self._drafts.files[file], data, checksum = staged.folder / name, b"", staged.checksums[name]
            else:
                if file not in self._shards:
                    draft = self._drafts.new(file)
                    if there:
                        reopen_shard(self._drafts.root / file, draft, there)
                data = source.read(name, done, done + size) or b""
                checksum = zlib.crc32(data)
            offset, done = max((piece.end for piece in there), default=0), done + size
            index = sharding.index(sizes, offset)
            with self._drafts.files[file].open("ab") as shard:
                shard.write(data + index)
                if shard.tell() != offset + size + len(index):
                    raise OSError(f"{staged.folder / name} is not as its worker wrote it")
            pieces.append(Piece(number, offset, size + len(index), zlib.crc32(index, checksum)))
            self._shards[file] = sharding, [*there, pieces[-1]]
        return pieces

    def _write_chunks(self, staged: StagedRows, name: str, chunks: dict[tuple[int, ...], int]) -> None:
        with (staged.folder / name).open("rb") as source:
            for chunk, size in chunks.items():
                file = format_1.file(staged.program, name, chunk)
                self._drafts.write({file: source.read(size)[: -shards.SEAL]})


def reopen_shard(shard: Path, draft: Path, pieces: Sequence[Piece]) -> None:
    """Copy a shard up to the end of these pieces."""
    shutil.copyfile(shard, draft)
    with draft.open("ab") as file:
        file.truncate(max(piece.end for piece in pieces))


def close_shard(draft: Path, sharding: Sharding, pieces: Sequence[Piece]) -> None:
    """Make a shard that ends with the last of its pieces show them all to zarr."""
    if index := sharding.joint_index(Folder(draft.parent), draft.name, pieces):
        with draft.open("ab") as file:
            file.write(index)


def _moved(chunks: dict[tuple[int, ...], int], array: Json, first: int) -> dict[tuple[int, ...], int]:
    shift = [first // ROWS * (dim == "time") for dim in array["dimension_names"]]
    return {tuple(map(sum, zip(chunk, shift, strict=True))): size for chunk, size in chunks.items()}


def _digest(schema: Json) -> str:
    return hashlib.sha256(json.dumps(schema).encode()).hexdigest()[:12]


def _fitted(schema: Json, earlier: Json, program: str) -> Json:
    """Keep what wanders from file to file as it was, or each hour would add a schema to the ledger."""
    variables = dict(schema["variables"])
    for name, variable in variables.items():
        before = earlier["variables"].get(name, variable)
        variables[name] = before if "values" in before else variable
        new, old = _layout(variable["zarr"]), _layout(before["zarr"])
        if new != old:
            raise StoreError(
                f"{name!r} of {program} is stored as {old}, but now comes as {new}. "
                "Name a new store for these files; what is finished is kept."
            )
    steady = {key: earlier["attrs"][key] for key in zarr_format.STEADY if key in earlier["attrs"]}
    return {"attrs": schema["attrs"] | steady, "variables": variables}


def _layout(array: Json) -> str:
    sizes = dict(zip(array["dimension_names"], array["shape"], strict=True))
    kind = array["data_type"] if sizes.pop("time", None) == 0 else "a constant"
    return f"{kind} with the sizes {sizes}"
