"""The chosen rows, with all their columns, from a second reading of the table."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dlp.allocation import tuning
from dlp.allocation.limit import Request
from dlp.allocation.records import Digest
from dlp.allocation.tables import Batch, Table
from dlp.allocation.tables.arrow_types import cast_exactly, is_text, plain
from dlp.allocation.tables.numbers import read_numbers
from dlp.allocation.tables.table import folded
from dlp.errors import InputError
from dlp.model.block import Floats
from dlp.model.vector import LongVector
from dlp.monitoring.progress import progress_bar


@dataclass(frozen=True)
class Candidates:
    """A table as it was solved."""

    table: Table
    request: Request
    digest: int
    progress: bool

    def chosen(self, x: LongVector) -> Iterator[pa.Table]:
        """In the table's order. At its end this raises if the table is no longer the same."""
        types, own_names = self.table.union()
        share = "share"
        while share in map(folded, types):
            share = f"chosen_{share}"
        start, digest = 0, Digest()
        with progress_bar("Choosing", x.size, " rows", self.progress) as advance:
            for part, own in zip(self.table.parts, own_names, strict=True):
                amounts = [part.find(name) for name in self.request.amounts]
                labels = {part.find(n) for n in (self.request.group, *self.request.keys) if n}
                for batch in part.whole_rows():
                    if start + len(batch) > x.size:
                        raise self._changed()
                    numbers = read_numbers(batch, amounts)
                    digest.add(np.column_stack(numbers))
                    shares = x.part(start, start := start + len(batch))
                    taken = pa.array(shares >= tuning.LEAST_SHARE)
                    parsed = {
                        n: v for n, v in zip(amounts, numbers, strict=True) if n not in labels
                    }
                    cells = [
                        _cells(batch, own.get(name), kind, parsed, taken)
                        for name, kind in types.items()
                    ]
                    yield pa.table([*cells, pa.array(shares).filter(taken)], [*types, share])
                    advance(len(batch))
        if (start, digest.value) != (x.size, self.digest):
            raise self._changed()

    def _changed(self) -> InputError:
        return InputError(
            f"{self.table.name} has changed since it was read, in its rows or their order; "
            "allocate again, from a table that stays the same"
        )


def _cells(
    batch: Batch,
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
