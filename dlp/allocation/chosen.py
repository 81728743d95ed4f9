"""The chosen rows, which come from a second reading of the table, and the writing of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dlp.allocation.records import AmountsHash, SliceDigest
from dlp.allocation.request import AllocationRequest, UsedColumns
from dlp.allocation.settings import ROW_BYTES
from dlp.allocation.tables import RowBatch, Table
from dlp.allocation.tables.arrow_types import cast_exactly, is_text, plain
from dlp.allocation.tables.dataset import DraftedFile, FolderOutput, draft_files
from dlp.allocation.tables.numbers import read_numbers
from dlp.allocation.tables.table import ChangedError, TableSlice, folded
from dlp.allocation.tables.writing import TableOutput
from dlp.engine.launch import crew_for
from dlp.engine.parts import Crew, Partitioned
from dlp.model.block import Floats
from dlp.model.options import Options
from dlp.model.vector import LongVector
from dlp.monitoring.progress import Advance, progress_bar
from dlp.storage.files import Files

LEAST_SHARE = 1e-9
"""A row with a smaller share does not count as chosen."""


@dataclass(frozen=True)
class _Choosing:
    """All that it takes to pick one slice's chosen rows."""

    table: str
    rows: TableSlice
    digest: SliceDigest
    used: UsedColumns
    types: dict[str, pa.DataType | None]
    own_names: dict[int, dict[str, str]]  # each part's, for those columns

    def chosen(self, x: LongVector, advance: Advance = bool) -> Iterator[pa.Table]:
        """In the table's order. At the end it raises if the slice has changed."""
        share, used, types = "share", self.used, self.types
        while share in map(folded, types):
            share = f"chosen_{share}"
        start, stop = self.rows.start, self.rows.start + self.digest.rows
        hashed = AmountsHash()
        for number, part in self.rows.parts():
            amounts, own = [part.find(name) for name in used.amounts], self.own_names[number]
            labels = {part.find(name) for name in (used.group, *used.keys) if name}
            for batch in part.whole_rows():
                if start + len(batch) > stop:
                    raise ChangedError(self.table)
                numbers = read_numbers(batch, amounts)
                hashed.add(np.column_stack(numbers))
                shares = x.part(start, start := start + len(batch))
                taken = pa.array(shares >= LEAST_SHARE)
                parsed = {n: v for n, v in zip(amounts, numbers, strict=True) if n not in labels}
                cells = [
                    _cells(batch, own.get(n), kind, parsed, taken) for n, kind in types.items()
                ]
                yield pa.table([*cells, pa.array(shares).filter(taken)], [*types, share])
                advance(len(batch))
        if hashed.digest != self.digest:
            raise ChangedError(self.table)

    def drafted(self, x: LongVector, draft: Files, advance: Advance = bool) -> list[DraftedFile]:
        return draft_files(self.chosen(x, advance), draft)


@dataclass(frozen=True)
class SolvedTable:
    """A table as it was solved."""

    table: Table
    request: AllocationRequest
    digests: list[SliceDigest]
    progress: bool

    def chosen(self, x: LongVector) -> Iterator[pa.Table]:
        """The chosen rows in the table's order. It raises if the table has changed."""
        with progress_bar("Choosing", x.size, " rows", self.progress) as advance:
            for each in self._choosings():
                yield from each.chosen(x, advance)

    def write(self, x: LongVector, output: TableOutput, crew: Crew | None = None) -> None:
        """With a `crew`, the table is shared and x is on its workers. The bytes are the same."""
        check_output(output, self.table)
        if output.is_folder:
            self._write_folder(x, FolderOutput.of(output), crew)
        elif crew is None:
            output.write_file(self.chosen(x))
        elif output.can_be_written_by(crew):
            pieces = self._on(crew).map(_Choosing.chosen, x).flattened()
            crew.parts([output]).map(_write_all, [pieces]).gather()
        else:
            output.write_file(self._on(crew).map(_Choosing.chosen, x).flattened().stream())

    def _write_folder(self, x: LongVector, folder: FolderOutput, crew: Crew | None) -> None:
        with folder.draft() as draft:
            if crew is not None:
                folder.commit(draft, self._on(crew).map(_Choosing.drafted, x, draft).gather(), crew)
                return
            with progress_bar("Choosing", x.size, " rows", self.progress) as advance:
                written = [each.drafted(x, draft, advance) for each in self._choosings()]
            with crew_for(Options()) as threads:
                folder.commit(draft, written, threads)

    def _on(self, crew: Crew) -> Partitioned[_Choosing]:
        need = ROW_BYTES * self.table.parts[0].reading.batch_rows
        return crew.parts(self._choosings()).needing(need)

    def _choosings(self) -> list[_Choosing]:
        (types, own_names), used = self.table.union(), self.request.columns
        return [
            _Choosing(
                self.table.name,
                rows,
                digest,
                used,
                types,
                {number: own_names[number] for number, *_ in rows.stretches},
            )
            for rows, digest in zip(self.table.slices(), self.digests, strict=True)
        ]


def check_output(output: TableOutput, table: Table, crew: Crew | None = None) -> None:
    """Raise the error that writing rows of the table there would begin with."""
    output.check_outside(table)
    if output.is_folder:
        FolderOutput.of(output).check(crew)
    else:
        output.check_file()


def _write_all(output: TableOutput, held: list[Partitioned[pa.Table]]) -> None:
    """One worker writes the file, from the rows that all have chosen."""
    (pieces,) = held
    output.write_file(map(pieces.part, range(len(pieces))))


def _cells(
    batch: RowBatch,
    name: str | None,
    kind: pa.DataType | None,
    parsed: dict[str, Floats],
    taken: pa.Array,
) -> pa.Array:
    """The `taken` rows of a column, in the type `kind` if that changes no value.

    They are empty if this part lacks the column. Text that was read as numbers becomes numbers.
    """
    if name is None:
        return pa.nulls(taken.true_count, kind)
    column = plain(batch.cells.column(name))
    if name in parsed and is_text(column.type if kind is None else kind):
        return pa.array(parsed[name]).filter(taken)
    column = column.filter(taken)
    return column if kind is None or (cast := cast_exactly(column, kind)) is None else cast
