"""The one pass that reads a table: it checks every cell, and leaves records of a fixed size.

A slice is examined knowing nothing of the others, by a worker if the table is shared. What it finds
goes to the driver, which takes the findings in the table's order: it numbers the keys, warns, and
raises the first error. So no message depends on who has read what.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import xxhash
from numpy.typing import NDArray

from dlp.allocation.budgets import FoundKeys, KeyReader
from dlp.allocation.request import UsedColumns
from dlp.allocation.settings import ROW_BYTES
from dlp.allocation.tables import RowBatch, Table
from dlp.allocation.tables.keys import find_null, read_ids
from dlp.allocation.tables.numbers import note_unit, read_numbers
from dlp.allocation.tables.table import TableSlice, cell_error
from dlp.allocation.tables.totals import TotalsSearch
from dlp.engine.parts import Crew, Partitioned
from dlp.errors import DlpWarning, InputError
from dlp.model.block import Floats
from dlp.monitoring.progress import progress_bar

Records = NDArray[np.void]
"""For each `row` of the table: its `amounts`, the numbers of its `keys`, and its group's `id`."""

KeyNumbers = list[NDArray[np.int32]]
"""For each column of keys, the table's number for each key that a chunk has found."""


class SliceDigest(NamedTuple):
    """Tells whether a slice has changed."""

    rows: int
    amounts: int


class AmountsHash:
    """Of rows of numbers. It does not depend on how they are cut into batches."""

    def __init__(self) -> None:
        self._hash, self._rows = xxhash.xxh3_64(), 0

    def add(self, rows: Floats) -> None:
        self._hash.update(rows.data)
        self._rows += len(rows)

    @property
    def digest(self) -> SliceDigest:
        return SliceDigest(self._rows, self._hash.intdigest())


@dataclass(frozen=True)
class TableRecords:
    parts: Partitioned[Records]  # in the table's order
    dtype: np.dtype[Any]
    digests: list[SliceDigest]

    @property
    def size(self) -> int:
        return sum(digest.rows for digest in self.digests)


def read_records(
    table: Table, used: UsedColumns, keys: list[KeyReader], crew: Crew
) -> TableRecords:
    slices, checker = table.slices(), _Checker(used, keys)
    if table.shared and crew.remote:
        need = ROW_BYTES * table.parts[0].reading.batch_rows
        chunks = crew.parts(slices).needing(need).map(_examined, used).flattened()
        numbers = map(checker.take, chunks.map(attrgetter("report")).stream())
        parts = chunks.map(_renumbered, crew.received(numbers))
    else:
        parts = crew.received(_read_here(slices, used, checker, crew.options.progress))
    if checker.dtype is None:
        raise InputError(f"{table.name} has no rows, so there is nothing to allocate")
    parts.map(_sought_totals).sum().warn(table, used.amounts[0])
    for each in keys:
        each.check_budgets_are_used(table.name)
    return TableRecords(parts, checker.dtype, list(checker.digests.values()))


def record_type(amounts: int, keys: int, id_words: int) -> np.dtype[Any]:
    return np.dtype(
        [
            ("row", np.int64),
            ("id", np.uint64, (id_words,)),
            ("amounts", np.float64, (amounts,)),
            ("keys", np.int32, (keys,)),
        ]
    )


@dataclass
class _Findings:
    """What one batch has shown, in the order of the checks and up to an error."""

    ids: tuple[str, str] | None = None  # their kind, and the place of the first
    null: str | None = None  # the warning for an id that looks missing
    units: dict[str, tuple[str, str]] = field(default_factory=dict)
    keys: list[FoundKeys] = field(default_factory=list)
    error: InputError | None = None


class _Report(NamedTuple):
    findings: list[_Findings]
    dtype: np.dtype[Any]
    slice_start: int
    digest: SliceDigest  # of the slice so far


class _Chunk(NamedTuple):
    """Some batches. A key is given by its place among all that their findings list."""

    records: Records
    report: _Report


class _Checker:
    """Holds each chunk against those before it."""

    def __init__(self, used: UsedColumns, keys: list[KeyReader]) -> None:
        self.dtype: np.dtype[Any] | None = None
        self.digests: dict[int, SliceDigest] = {}
        self._group, self._keys = used.group, keys
        self._id_kind: str | None = None
        self._null_named = False
        self._units: dict[str, tuple[str, str]] = {}

    def take(self, report: _Report) -> KeyNumbers:
        numbers = [self._check(findings) for findings in report.findings]
        self.dtype, self.digests[report.slice_start] = report.dtype, report.digest
        return [np.concatenate(column) for column in zip(*numbers, strict=True)]

    def _check(self, findings: _Findings) -> KeyNumbers:
        if findings.null is not None and not self._null_named:
            self._null_named = True
            warnings.warn(findings.null, DlpWarning, stacklevel=2)
        if findings.ids is not None and self._group is not None:
            kind, place = findings.ids
            if kind != (first := self._id_kind or kind):
                complaint = f"the ids are {kind}, but were {first} before; use one type"
                raise cell_error(place, self._group, complaint)
            self._id_kind = kind
        for column, (unit, place) in findings.units.items():
            note_unit(self._units, column, unit, place)
        numbers = [
            each.number(found) for each, found in zip(self._keys, findings.keys, strict=False)
        ]
        if findings.error is not None:
            raise findings.error
        return numbers


def _read_here(
    slices: Sequence[TableSlice], used: UsedColumns, checker: _Checker, progress: bool
) -> Iterator[Records]:
    with progress_bar("Reading", None, " rows", progress) as advance:
        for piece in slices:
            for records, report in _examined(piece, used):
                _renumber(records, checker.take(report))
                advance(records.size)
                yield records
                del records


def _examined(piece: TableSlice, used: UsedColumns) -> Iterator[_Chunk]:
    """Short batches are joined. The last chunk is the first with an error, if there is one."""
    amounts, held, found, kinds = AmountsHash(), list[Records](), list[_Findings](), set[str]()

    def chunk() -> _Chunk:
        records = held[0] if len(held) == 1 else np.concatenate(held or [np.empty(0, "V1")])
        report = _Report(found.copy(), records.dtype, piece.start, amounts.digest)
        del held[:], found[:]
        return _Chunk(records, report)

    try:
        for batch in (batch for _, part in piece.parts() for batch in part.batches(used.names)):
            records = _as_records(batch, used, piece.start + amounts.digest.rows, found, amounts)
            kinds.update((found[-1].ids or ())[:1])
            if records is None or len(kinds) > 1:  # the driver will raise
                break
            held.append(records)
            if 2 * sum(map(len, held)) >= batch.part.reading.batch_rows:
                del batch, records
                yield chunk()
    except InputError as error:  # between two batches
        found.append(_Findings(error=error))
    if found:
        yield chunk()


def _as_records(
    batch: RowBatch, used: UsedColumns, start: int, found: list[_Findings], hashed: AmountsHash
) -> Records | None:
    """Adds the batch's findings to those of its chunk. None if they end in an error."""
    listed = [sum(len(each.keys[at].firsts) for each in found) for at in range(len(used.keys))]
    found.append(findings := _Findings())
    try:
        ids = np.empty((len(batch), 0), np.uint64)
        if (group := used.group) is not None:
            kind, ids = read_ids(batch, group)
            findings.ids = kind, batch.place(0)
            if null := find_null(batch.column(group), group, batch.part.typed, ids=True):
                findings.null = str(batch.error(null[0], group, null[1]))
        records = np.empty(len(batch), record_type(len(used.amounts), len(used.keys), ids.shape[1]))
        records["row"], records["id"] = np.arange(start, start + len(batch)), ids
        records["amounts"] = amounts = np.column_stack(read_numbers(batch, used.amounts))
        hashed.add(amounts)
        for at, column in enumerate(used.keys):
            keys, codes = FoundKeys.of(batch, column)
            findings.keys.append(keys)
            records["keys"][:, at] = listed[at] + codes
    except InputError as error:
        findings.error = error
        return None
    finally:
        findings.units = dict(batch.part.units)
    return records


def _renumber(records: Records, numbers: KeyNumbers) -> None:
    for at, own in enumerate(numbers):
        records["keys"][:, at] = own.take(records["keys"][:, at])


def _renumbered(chunk: _Chunk, numbers: KeyNumbers) -> Records:
    _renumber(records := chunk.records.copy(), numbers)
    return records


def _sought_totals(records: Records) -> TotalsSearch:
    columns = list(np.ascontiguousarray(records["amounts"].T))
    labels = [*records["id"].T[:1], *records["keys"].T]
    return TotalsSearch.of(columns, labels, int(records["row"][0]))
