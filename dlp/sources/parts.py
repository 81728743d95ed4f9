"""A source whose blocks are made when they are read, from parts that a function makes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dlp.errors import ClusterError, InputError
from dlp.model.block import Block
from dlp.model.source import COLUMN_WEIGHT, Extent, Outline, Source
from dlp.sources.arrays.partition import balanced_edges, block_count
from dlp.sources.arrays.pieces import Piece, join
from dlp.sources.digest import digest_of, piece_checksum


class Maker:
    """The function that makes part i. A pickle holds its code, so a lambda or closure will do."""

    def __init__(self, make: Callable[[int], Piece]) -> None:
        self._make = make

    def __call__(self, part: int) -> Piece:
        return self._make(part)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._pickled,)

    @cached_property
    def _pickled(self) -> bytes:
        import cloudpickle  # type: ignore[import-untyped]

        try:
            return cloudpickle.dumps(self._make)
        except Exception as error:
            raise InputError(
                f"the function that makes the parts cannot be sent to workers ({error!r}); have it "
                "open its files and connections itself, or solve on threads"
            ) from error


def _unpickled(pickled: bytes) -> Maker:
    import cloudpickle

    try:
        return Maker(cloudpickle.loads(pickled))
    except Exception as error:
        raise ClusterError(
            f"a worker cannot load the function that makes the parts ({error!r}); "
            "install the same Python and the same modules everywhere"
        ) from error


class Record(NamedTuple):
    """What is kept of a part. Without a checksum, `nonzeros` and `nbytes` are estimates."""

    rows: int
    cols: int
    groups: int  # or the rows of its subproblems
    nonzeros: int
    nbytes: int
    named: bool
    checksum: int = 0  # 0 until the part has been made
    subproblems: int = 0
    local_nonzeros: int = 0
    has_squares: bool = False
    has_integers: bool = False

    @classmethod
    def of(cls, piece: Piece) -> "Record":
        block, extent = piece.block, Extent.of(piece.block)
        sizes = block.matrix.rows, block.cols, len(extent.local_rows), extent.nonzeros, block.nbytes
        local = extent.subproblems, extent.local_nonzeros
        has = extent.has_squares, extent.has_integers
        return cls(*sizes, piece.names is not None, piece_checksum(piece), *local, *has)


_RECORD = np.dtype([(field, np.int64) for field in Record._fields])


class Parts(Source):
    """A block is a run of whole parts. Each making of a part is checked against its first."""

    shared = True

    def __init__(
        self,
        maker: Maker,
        records: Sequence[Record],
        rows: Outline,
        row_names: Sequence[str] | None = None,
        blocks: int | None = None,
    ) -> None:
        """`rows` is the outline but for its extents."""
        self._maker, self._row_names = maker, row_names
        self._records = table = np.array(records, _RECORD)
        self._later: dict[int, int] = {}  # the checksums of parts that were recorded unmade
        filled = np.flatnonzero(table["cols"])
        entries = table["nonzeros"] + table["local_nonzeros"]
        running = np.maximum(entries, COLUMN_WEIGHT * table["cols"])[filled].cumsum()
        count = blocks or block_count(running.max(initial=0), local=table["local_nonzeros"].sum())
        self._runs = [
            filled[first:last] for first, last in pairwise(balanced_edges(running, count))
        ]
        self._starts = {key: table[key].cumsum() - table[key] for key in ("cols", "groups")}
        self.outline = replace(rows, extents=tuple(map(self._extent, self._runs)))
        objective = np.array([rows.maximize, rows.offset], np.float64)
        contents = table["cols"], table["checksum"]
        self.fingerprint = digest_of(objective, rows.row_lower, rows.row_upper, *contents, "parts")

    def read(self, index: int) -> Block:
        return self._joined(index).block

    def row_names(self) -> Sequence[str] | None:
        return self._row_names

    def column_names(self, index: int) -> Sequence[str] | None:
        return self._joined(index).names if self._records["named"][self._runs[index][0]] else None

    def _joined(self, index: int) -> Piece:
        pieces = [self._made(part) for part in self._runs[index].tolist()]
        return pieces[0] if len(pieces) == 1 else join(pieces)

    def _made(self, part: int) -> Piece:
        checksum = piece_checksum(piece := self._maker(part))
        if checksum != (self._records["checksum"][part] or self._later.setdefault(part, checksum)):
            raise InputError(
                f"part {part:,} gave other columns than when it was first made; it must give the "
                "same numbers every time and on every host, so seed any randomness by the part's "
                "number, and leave the data that it reads unchanged. If the hosts' CPUs differ, so "
                "do the last bits of np.exp, np.log and matrix products: use hosts of one kind, or "
                "store the LP first with dlp.write"
            )
        start, first_row = self._start_of(part)
        local = piece.block.local and replace(piece.block.local, start=first_row)
        return replace(piece, block=replace(piece.block, start=start, local=local))

    def _start_of(self, part: int) -> tuple[int, int]:
        """The numbers of its first column and its first local row."""
        return int(self._starts["cols"][part]), int(self._starts["groups"][part])

    def _extent(self, run: Any) -> Extent:
        (start, first_row), records = self._start_of(run[0]), self._records[run]
        keys = "cols", "groups", "nonzeros", "nbytes", "subproblems", "local_nonzeros"
        cols, rows, nonzeros, nbytes, *local = (int(records[key].sum()) for key in keys)
        numbers = range(first_row, first_row + rows)
        has = {key: bool(records[key].any()) for key in ("has_squares", "has_integers")}
        return Extent(start, start + cols, nonzeros, nbytes, numbers, *local, **has)
