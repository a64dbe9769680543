"""A stored variable, read by its rows and checked: it gives what was written, or raises."""

from __future__ import annotations

import abc
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import StoreError
from . import format_1, shards, time_variables, zarr_format
from .entries import Rows, hours_text
from .ledger import Ledger
from .shards import Piece
from .zarr_format import ROWS, Json

Chunk = tuple[int, ...]

#: A piece up to this size [bytes] is fetched whole, which spares the request for its index.
_SMALL = 2**18


class ReplacedError(StoreError):
    """A run has replaced rows since their store was opened."""


def open_column(ledger: Ledger, name: str, array: Json, many: Sequence[Rows]) -> Column:
    """Give a variable of the program to which these rows belong."""
    kind = _Series if zarr_format.is_series(array) else _Files if ledger.version == 1 else _Shards
    own = [rows for rows in many if name in ledger.schemas[rows.schema]["variables"]]
    return kind(ledger, many[0].program, name, array, sorted(own, key=lambda rows: rows.first))


class Column(abc.ABC):
    """Keeps only its own part of the ledger, since it travels to every worker that reads it."""

    def __init__(self, ledger: Ledger, program: str, name: str, array: Json, many: Sequence[Rows]) -> None:
        self._location, self._version = ledger.location, ledger.version
        self._program, self._name, self._array = program, name, array
        self._spans = np.array([(rows.first, rows.stop) for rows in many], np.int64)

    @abc.abstractmethod
    def read(self, wanted: Sequence[NDArray[np.int64]]) -> NDArray[Any]:
        """Give the values as they are stored, at these positions along each dimension."""

    def _units(self, rows: Any) -> NDArray[np.intp]:
        """Give the span that holds each row, or -1 where a unit lacks the variable."""
        found = np.searchsorted(self._spans[:, 0], rows, side="right") - 1
        return np.where(rows < self._spans[found, 1], found, -1)

    def _fault(self, units: Any, files: Sequence[str]) -> StoreError:
        """Find out whether these spans are damaged or have been replaced."""
        store, now = self._location.name, Ledger.read(self._location)
        owners = now.owners()
        keys = [(self._program, int(first)) for first in np.ravel(self._spans[units, 0])]
        entries = [owners.get(key) for key in keys]
        if now.version != self._version or None in entries:
            hours = hours_text(now.superseded[key] for key in keys if key in now.superseded)
            return ReplacedError(
                f"Since {store} was opened, a run has replaced {hours or 'its files'}. Open it again."
            )
        return StoreError(
            f"{store} is damaged at {hours_text(filter(None, entries))}: {', '.join(files[:3])} is missing, "
            "cut or altered. `icefuzz verify` lists all damage in a store, and says how to mend it."
        )


class _Series(Column):
    def __init__(self, ledger: Ledger, program: str, name: str, array: Json, many: Sequence[Rows]) -> None:
        super().__init__(ledger, program, name, array, many)
        self._checksums = np.array([rows.checks.get(name, -1) for rows in many], np.int64)
        self._time = ledger.schemas[many[0].schema]["variables"]["time"]["zarr"]

    def read(self, wanted: Sequence[NDArray[np.int64]]) -> NDArray[Any]:
        (rows,) = wanted
        out, of_row = np.full(rows.size, zarr_format.fill_value(self._array)), self._units(rows)
        known = of_row >= 0
        units = np.flatnonzero(np.bincount(of_row[known]))
        if units.size:
            values = self._values(self._name, self._array, units)
            if self._version == 1 and self._name != "time":  # Only their time shows that rows were erased.
                self._values("time", self._time, units)
            shifts = np.zeros(len(self._spans), np.int64)
            shifts[units] = np.cumsum([part.size for part in values]) - self._spans[units, 1]
            out[known] = np.concatenate(values)[(rows + shifts[of_row])[known]]
        return out

    def _values(self, name: str, array: Json, units: NDArray[np.intp]) -> list[NDArray[Any]]:
        folder = f"{self._program}/{name}"
        spans = np.column_stack([self._spans, self._checksums])[units].tolist()
        values = time_variables.read(self._location, folder, array, spans)
        if bad := [at for at, part in enumerate(values) if part is None]:
            numbers = sorted({number for at in bad for number in time_variables.numbers(*spans[at][:2])})
            raise self._fault(units[bad], [time_variables.file(folder, number) for number in numbers])
        return [part for part in values if part is not None]


class _Chunked(Column):
    def read(self, wanted: Sequence[NDArray[np.int64]]) -> NDArray[Any]:
        out = np.empty([positions.size for positions in wanted], self._array["data_type"])
        sizes = zarr_format.chunk_shape(self._array)
        cuts = [_by_chunk(positions, size) for positions, size in zip(wanted, sizes, strict=True)]
        axis = self._array["dimension_names"].index("time")
        for number in cuts[axis]:
            chunks = list(itertools.product(*cuts[:axis], [number], *cuts[axis + 1 :]))
            unit = int(self._units(number * ROWS))
            found = self._fetch(unit, chunks) if unit >= 0 and chunks else {}
            for chunk in chunks:
                inside, target = zip(*(cut[at] for cut, at in zip(cuts, chunk, strict=True)), strict=True)
                if chunk not in found:
                    out[_outer(target)] = zarr_format.fill_value(self._array)
                elif (values := zarr_format.decode(self._array, found[chunk])) is None:
                    raise self._fault(unit, [self._file(chunk)])
                else:
                    out[_outer(target)] = values[_outer(inside)]
        return out

    @abc.abstractmethod
    def _fetch(self, unit: int, chunks: list[Chunk]) -> dict[Chunk, bytes | None]:
        """Give the bytes of those of one row of chunks that were written; None for one that is lost."""

    @abc.abstractmethod
    def _file(self, chunk: Chunk) -> str: ...


class _Shards(_Chunked):
    def __init__(self, ledger: Ledger, program: str, name: str, array: Json, many: Sequence[Rows]) -> None:
        super().__init__(ledger, program, name, array, many)
        self._sharding = ledger.sharding(program, name, array)
        pieces = [(unit, *piece) for unit, rows in enumerate(many) for piece in rows.checks.get(name, ())]
        self._pieces = np.array(pieces, np.int64).reshape(-1, 1 + len(Piece._fields))

    def _file(self, chunk: Chunk) -> str:
        return self._sharding.file(self._sharding.number(chunk))

    def _fetch(self, unit: int, chunks: list[Chunk]) -> dict[Chunk, bytes | None]:
        sharding, file = self._sharding, self._file(chunks[0])
        own = self._pieces[(self._pieces[:, :2] == (unit, sharding.number(chunks[0]))).all(axis=1)]
        if not own.size:
            return {}
        piece = Piece(*own[0, 1:].tolist())
        whole = (piece.read(self._location, file) or b"") if piece.size <= _SMALL else None

        def get(start: int, stop: int) -> bytes:
            if whole is None:
                return self._location.read(file, start, stop) or b""
            return whole[start - piece.offset : stop - piece.offset]

        index = sharding.parse(get(piece.end - sharding.index_size, piece.end))
        if index is None:
            return dict.fromkeys(chunks)
        places = {chunk: index[sharding.within(chunk)].tolist() for chunk in chunks}
        places = {chunk: (at, at + size) for chunk, (at, size) in places.items() if at != shards.ABSENT}
        if not places:
            return {}
        first = min(places.values())[0]
        data = get(first, max(places.values())[1])
        return {chunk: shards.unseal(data[at - first : end - first]) for chunk, (at, end) in places.items()}


class _Files(_Chunked):
    def __init__(self, ledger: Ledger, program: str, name: str, array: Json, many: Sequence[Rows]) -> None:
        super().__init__(ledger, program, name, array, many)
        arrays = ledger.arrays(list(many))
        self._dims = {name: array["dimension_names"] for name, array in arrays.items()}
        self._status = arrays["status"]

    def _file(self, chunk: Chunk) -> str:
        return format_1.file(self._program, self._name, chunk)

    def _fetch(self, unit: int, chunks: list[Chunk]) -> dict[Chunk, bytes | None]:
        found = dict(zip(chunks, self._location.read_all([self._file(c) for c in chunks]), strict=True))
        absent = [chunk for chunk, data in found.items() if data is None]
        for chunk in absent:
            witness = format_1.witness(self._program, self._dims, self._name, chunk)
            if not witness or self._location.read(witness, 0, 1) is None:
                del found[chunk]
        if absent:  # Of superseded rows, `status` is erased first.
            status = format_1.file(
                self._program, "status", [chunks[0][self._dims[self._name].index("time")], 0]
            )
            if zarr_format.decode(self._status, self._location.read(status)) is None:
                raise self._fault(unit, [status])
        return found


def _by_chunk(positions: NDArray[np.int64], size: int) -> dict[int, tuple[Any, Any]]:
    """Give for each chunk which of its positions are wanted, and where they go."""
    numbers, cuts = positions // size, {}
    for number in np.unique(numbers).tolist():
        target = np.flatnonzero(numbers == number)
        cuts[number] = _as_slice(positions[target] - number * size), _as_slice(target)
    return cuts


def _as_slice(positions: NDArray[Any]) -> Any:
    return slice(positions[0], positions[-1] + 1) if (np.diff(positions) == 1).all() else positions


def _outer(key: tuple[Any, ...]) -> tuple[Any, ...]:
    """Make arrays in a key select along their own dimensions, as slices do."""
    if sum(not isinstance(part, slice) for part in key) < 2:
        return key
    return np.ix_(*(np.arange(part.start, part.stop) if isinstance(part, slice) else part for part in key))
