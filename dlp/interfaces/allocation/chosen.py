"""The chosen rows, with all their columns, from a second reading of the table."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dlp.errors import InputError
from dlp.formats.tables import Batch, Table
from dlp.formats.tables.numbers import read_numbers
from dlp.formats.tables.table import folded, is_text
from dlp.interfaces.allocation import tuning
from dlp.interfaces.allocation.limit import Request
from dlp.interfaces.allocation.records import Digest
from dlp.model.display.progress import progress_bar
from dlp.model.vector import LongVector


@dataclass(frozen=True)
class Candidates:
    """A table as it was solved."""

    table: Table
    request: Request
    digest: int
    progress: bool

    def chosen(self, x: LongVector) -> Iterator[pa.Table]:
        """In the table's order. At its end this raises if the table is no longer the same."""
        first, names = self.table.parts[0], self.table.columns
        amounts = [first.find(name) for name in self.request.amounts]
        labels = {first.find(name) for name in (self.request.group, *self.request.keys) if name}
        share = "share"
        while share in map(folded, names):
            share = f"chosen_{share}"
        start, digest = 0, Digest()
        for batch in self._batches(x.size):
            if start + len(batch) > x.size:
                raise self._changed()
            numbers = read_numbers(batch, amounts)
            digest.add(np.column_stack(numbers))
            shares = x.part(start, start := start + len(batch))
            parsed = {
                name: v for name, v in zip(amounts, numbers, strict=True) if name not in labels
            }
            cells = [_cells(batch, name, parsed) for name in names]
            yield pa.table([*cells, shares], [*names, share]).filter(shares >= tuning.LEAST_SHARE)
        if (start, digest.value) != (x.size, self.digest):
            raise self._changed()

    def _batches(self, rows: int) -> Iterator[Batch]:
        with progress_bar("Choosing", rows, " rows", self.progress) as advance:
            for batch in self.table.batches(self.table.columns):
                yield batch
                advance(len(batch))

    def _changed(self) -> InputError:
        return InputError(
            f"{self.table.name} has changed since it was read, in its rows or their order; "
            "allocate again, from a table that stays the same"
        )


def _cells(batch: Batch, name: str, parsed: dict[str, pa.Array]) -> pa.Array:
    """As they were, but that text which was read as numbers becomes numbers."""
    kind = batch.cells.column(name).type
    if name in parsed and is_text(kind):
        return parsed[name]
    plain = not (pa.types.is_dictionary(kind) or kind == pa.string_view())
    return batch.cells.column(name) if plain else batch.column(name)
