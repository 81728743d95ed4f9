"""Costs that are given as a matrix: dense, in or out of memory, or sparse for the allowed pairs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dlp.model.block import Block, DenseColumns, Floats, Integers, SparseColumns
from dlp.network import tuning
from dlp.network.pair_kernels import Cheapest, Shortlists, scan_rows
from dlp.network.pairs import Costs, DenseSinks, Sinks, cut_evenly, first_unusable, unusable
from dlp.sources.arrays.checks import as_floats
from dlp.sources.arrays.lazy import LazyArray, is_lazy


class DenseCosts(Costs):
    """The sources are the matrix's rows, or its columns if it is `flipped`."""

    def __init__(self, matrix: LazyArray | Floats, flipped: bool) -> None:
        n, m = matrix.shape[::-1] if flipped else matrix.shape
        super().__init__((n, m), _cuts(matrix, int(flipped), n, m), m, 8 * m)
        self._matrix, self._flipped = matrix, flipped
        self.resident = not is_lazy(matrix)
        self._checked: set[int] = set()

    def columns(self, start: int, stop: int) -> DenseColumns:
        part: Any = self._matrix[:, start:stop] if self._flipped else self._matrix[start:stop]
        part = as_floats(part.compute() if hasattr(part, "compute") else part, "cost")
        if start not in self._checked and (at := first_unusable(part)) is not None:
            i, j = (at[0], start + at[1]) if self._flipped else (start + at[0], at[1])
            raise unusable(f"cost[{i}, {j}]", part[at])
        self._checked.add(start)
        return DenseColumns(np.ascontiguousarray(part.T if self._flipped else part))

    def sinks(self, chosen: Integers) -> Sinks:
        return DenseSinks(None if chosen.size == self.shape[1] else chosen)

    def table(self) -> Floats | None:
        return self.columns(0, self.shape[0]).transposed if self.resident else None


def _cuts(matrix: LazyArray | Floats, axis: int, sources: int, sinks: int) -> list[int]:
    """Between whole chunks, so that a pass reads each once, unless a row of them is too large."""
    chunks = getattr(matrix, "chunks", None)
    chunk = int(np.max(chunks[axis])) if chunks else 1
    most = min(tuning.BLOCK_SOURCES, max(1, tuning.BLOCK_PAIRS // sinks))
    if chunk * sinks > tuning.CHUNKED_BLOCK_PAIRS:
        return cut_evenly(sources, tuning.CHUNKED_BLOCK_PAIRS // sinks)
    return [*range(0, sources, max(1, most // chunk) * chunk), sources]


class SparseCosts(Costs):
    """A pair is allowed if the matrix, in compressed rows, stores an entry for it, even a zero."""

    resident = True

    def __init__(self, matrix: Any) -> None:
        n, entries = matrix.shape[0], -(-matrix.nnz // matrix.shape[0])
        most = min(tuning.BLOCK_SOURCES, tuning.BLOCK_PAIRS // max(1, entries))
        super().__init__(matrix.shape, cut_evenly(n, most), entries, 12 * entries)
        self._starts, self._sinks = matrix.indptr, matrix.indices.astype(np.uint32)
        self._costs = matrix.data

    def between(self, sources: Integers, sinks: Integers) -> Floats:
        return np.asarray(
            csr_array((self._costs, self._sinks, self._starts), self.shape)[sources, sinks]
        )

    def columns(self, start: int, stop: int) -> SparseColumns:
        first, last = self._starts[start], self._starts[stop]
        starts = (self._starts[start : stop + 1] - first).astype(np.uint32)
        return SparseColumns(
            self.shape[1], starts, self._sinks[first:last], self._costs[first:last]
        )

    def sinks(self, chosen: Integers) -> Sinks:
        places = np.full(self.shape[1], -1)
        places[chosen] = np.arange(chosen.size)
        return _SparseSinks(places)

    @property
    def are_few(self) -> bool:
        return super().are_few and self.shape[0] * self.shape[1] <= tuning.FEW_SKIPPED_PAIRS

    def table(self) -> Floats:
        table = np.full(self.shape, np.inf)
        table[np.repeat(np.arange(self.shape[0]), np.diff(self._starts)), self._sinks] = self._costs
        return table


@dataclass(frozen=True)
class _SparseSinks(Sinks):
    places: Integers  # of each sink among the chosen, or -1

    def price(
        self, block: Block, rows: Integers, u: Floats, v: Floats, lists: Shortlists
    ) -> tuple[Floats, Cheapest]:
        matrix, best = block.matrix, Cheapest.none(v.size)
        assert isinstance(matrix, SparseColumns)
        entries = (matrix.indptr, matrix.indices, matrix.data)
        scan_rows(*entries, rows, self.places, u, v, lists, best)
        return lists.values[:, 0], best
