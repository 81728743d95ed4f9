"""The elastic form of an LP, in which some of the rows' bounds may move at a cost.

    minimise   sum of cost_k t_k   subject to   row_lower <= A x + E t <= row_upper,   t >= 0

Column k of E has one entry, in the row whose bound it moves: positive for a lower bound, and
negative for an upper one. x keeps its bounds and its local rows, and has no cost.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from dlp.model.block import Block, Floats, Integers, constant
from dlp.model.source import BLOCK_NONZEROS, COLUMN_WEIGHT, Extent, Outline, Source
from dlp.sources.arrays.pieces import sparse_columns
from dlp.sources.variant import Variant


class Elastic(Source):
    """A view of a source, with the columns of E after its own."""

    def __init__(self, source: Source, rows: Integers, entries: Floats, costs: Floats) -> None:
        self._source, own = source, source.outline
        self.shared, self.remote, self.resident = source.shared, source.remote, source.resident
        self._added = []
        for start, stop in pairwise(
            [*range(0, rows.size, BLOCK_NONZEROS // COLUMN_WEIGHT), rows.size]
        ):
            size, part = stop - start, slice(start, stop)
            E = sparse_columns(own.rows, np.arange(size + 1), rows[part], entries[part])
            bounds = constant(0.0, size), constant(np.inf, size)
            self._added.append(Block(own.cols + start, E, costs[part], *bounds))
        extents = (*map(_linear, own.extents), *map(Extent.of, self._added))
        self.outline = Outline(own.row_lower, own.row_upper, extents, linking=own.linking)

    def read(self, index: int) -> Block:
        if (added := index - len(self._source.outline.extents)) >= 0:
            return self._added[added]
        own = self._source.read(index)
        free = constant(0.0, own.cols)
        return Block(own.start, own.matrix, free, own.lower, own.upper, local=own.local)


def _linear(own: Extent) -> Extent:
    local = own.local_rows, own.subproblems, own.local_nonzeros
    return Extent(own.start, own.stop, own.nonzeros, own.nbytes, *local)


def with_row_bounds(source: Source, lower: Floats, upper: Floats) -> Source:
    return replace(Variant.of(source), row_lower=lower, row_upper=upper).source()
