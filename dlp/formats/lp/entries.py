"""The entries of an LP file, which come by rows, sorted into columns by way of scratch files."""

from itertools import pairwise

import numpy as np
from scipy.sparse import csc_array

from dlp.formats.columns import FileColumns
from dlp.formats.lp.names import ColumnNames
from dlp.model.block import Floats, Integers
from dlp.support.scratch import Bins, Scratch

ENTRY = np.dtype([("column", np.int64), ("row", np.int32), ("value", np.float64)])

OBJECTIVE = -1
"""The row that holds the costs."""

_COLUMN_ENTRIES = 2  # a column takes the memory of so many entries, besides its name


class EntrySorter:
    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._tape = scratch.tape(ENTRY)

    def add(self, columns: Integers, rows: Integers, values: Floats) -> None:
        """Add entries. Those with the same row and column are summed, in the order given."""
        entries = np.empty(columns.size, ENTRY)
        entries["column"], entries["row"], entries["value"] = columns, rows, values
        self._tape.append(entries)

    def by_columns(self, names: ColumnNames, rows: int) -> FileColumns:
        """The entries sorted into columns. This empties the sorter and `names`."""
        edges = self._edges(names)
        bins = Bins(self._scratch, ENTRY, edges.size - 1)
        for _, entries in self._tape.batches():
            bins.add(entries, np.searchsorted(edges[1:], entries["column"], side="right"))
        self._tape.close()

        columns = FileColumns(self._scratch, rows)
        for number, (start, stop) in enumerate(pairwise(edges.tolist())):
            entries = np.concatenate([np.empty(0, ENTRY), *bins.read(number)])
            places = entries["row"] - OBJECTIVE, (entries["column"] - start).astype(np.int32)
            matrix = csc_array((entries["value"], places), shape=(rows + 1, stop - start))
            del entries, places
            owners = np.repeat(np.arange(start, stop), np.diff(matrix.indptr))
            is_cost = matrix.indices == 0
            columns.begin(*names.read(start, stop), np.zeros(stop - start, np.bool_))
            columns.set_costs(owners[is_cost], 0.0 + matrix.data[is_cost])
            columns.fill(owners, matrix.indices + OBJECTIVE, np.where(is_cost, 0.0, matrix.data))
        bins.close()
        names.close()
        return columns

    def _edges(self, names: ColumnNames) -> Integers:
        """Cut the columns into ranges that each fit in memory."""
        weights = (names.sizes() // ENTRY.itemsize + _COLUMN_ENTRIES).astype(np.int64)
        for _, entries in self._tape.batches():
            np.add.at(weights, entries["column"], 1)
        marks = np.arange(0, weights.sum(), self._scratch.batch(ENTRY))
        ends = np.cumsum(weights, out=weights)
        return np.unique(np.append(np.searchsorted(ends, marks, side="right"), len(names)))
