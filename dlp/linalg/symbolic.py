"""What a sparse Cholesky factor will cost in a given order, and then where its entries lie."""

import functools

import numpy as np
from scipy.sparse import csr_array

from dlp.linalg import elimination, tuning
from dlp.linalg import supernodal_kernels as supernodal
from dlp.linalg.elimination import Int32s
from dlp.linalg.ordering import in_a_process, nested_dissection
from dlp.linalg.supernodal_kernels import Rows
from dlp.model.block import Floats, Integers
from dlp.monitoring.deadline import heed

Layout = tuple[Integers, Integers, Rows, Integers]


class Symbolic:
    """The symbolic analysis. Its time and memory go by the graph, however large L would be.

    `cost` is the time of a factorisation and its solves, in LAPACK's flops.
    """

    def __init__(self, graph: csr_array, order: Integers) -> None:
        self._graph = graph.indptr.astype(np.int32), graph.indices.astype(np.int32, copy=False)
        self.order, parent, size = elimination.tree(*self._graph, order, _inverse(order))
        self.position = _inverse(self.order)
        counts = elimination.column_counts(*self._graph, self.order, self.position, parent, size)
        self.firsts = elimination.supernodes(
            parent, counts, tuning.WIDEST_SUPERNODE, tuning.ZERO_SHARE
        )

        widths, lasts = np.diff(self.firsts), self.firsts[1:] - 1
        heights = widths + counts[lasts] - 1
        self.owner = np.repeat(np.arange(widths.size), widths)
        self.above = np.append(self.owner, widths.size)[parent[lasts]]
        self.subtree_starts = self.owner[lasts + 1 - size[lasts]]
        self.row_starts = np.append(0, np.cumsum(heights))
        self.value_starts = np.append(0, np.cumsum(widths * heights))
        self.largest_panel = int((widths * heights).max())

        self.entries = int(counts.sum())
        self.flops = float(np.square(counts, dtype=float).sum())
        self.cost = tuning.SUPERNODAL_FLOPS * self.flops + tuning.FACTOR_ENTRY_FLOPS * self.entries
        stored = 8 * (self.value_starts[-1] + self.largest_panel) + 6 * self.row_starts[-1]
        self.nbytes = int(stored) + tuning.FACTOR_ROW_BYTES * order.size + 8 * graph.nnz

        self._located: tuple[Int32s, Int32s, Integers] | None = None

    @classmethod
    def of(cls, graph: csr_array) -> "Symbolic":
        """In a new order. METIS cannot be stopped, so a large graph gets a process of its own."""
        long = tuning.ORDERING_FLOPS * graph.nnz > 2 * tuning.UNBROKEN_FLOPS
        order = in_a_process(nested_dissection, graph) if long else nested_dissection(graph)
        heed()
        return cls(graph, order)

    @functools.cached_property
    def layout(self) -> Layout:
        """L's pattern, as `dlp.linalg.supernodal_kernels` takes it."""
        tree = self.order, self.position, self.owner, self.above
        rows = elimination.supernode_rows(*self._graph, *tree, self.row_starts)
        del self._graph
        return self.firsts, self.row_starts, rows, self.value_starts

    @functools.cached_property
    def updates(self) -> tuple[Integers, Rows, Floats]:
        """See `supernodal_kernels.list_updates`."""
        firsts, row_starts, rows, _ = self.layout
        return supernodal.list_updates(firsts, row_starts, rows, self.owner)

    def places(self, upper: csr_array) -> Integers | None:
        """Where each entry goes among L's values, unless one of them has no place."""
        starts: Int32s = upper.indptr.astype(np.int32, copy=False)
        columns: Int32s = upper.indices.astype(np.int32, copy=False)
        last = self._located
        if last and np.array_equal(last[0], starts) and np.array_equal(last[1], columns):
            return last[2]
        layout: Layout = self.layout
        fits, places = elimination.locate(starts, columns, self.position, self.owner, *layout)
        self._located = (starts, columns, places) if fits else None
        return places if fits else None


def _inverse(order: Integers) -> Integers:
    position = np.empty_like(order)
    position[order] = np.arange(order.size)
    return position
