"""The Newton system by a sparse factor, where that is predicted to fit and to beat a dense one."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from dlp.linalg import elimination, tuning
from dlp.linalg.backend import Backend, Inverse
from dlp.linalg.dense import dense_bytes
from dlp.linalg.normal import NormalMatrix, Oversized
from dlp.linalg.ordering import graph_of, ordering_bytes
from dlp.linalg.supernodal import SupernodalCholesky
from dlp.linalg.symbolic import Symbolic
from dlp.model.block import Floats
from dlp.monitoring.deadline import heed
from dlp.support.sizes import format_bytes


@dataclass
class _KeptOrder:
    """The order for matrices of one size, which serves all the runs of a solve."""

    rows: int
    symbolic: Symbolic | None = None
    ordered_cost: float = 0.0  # of a factor of the matrix that the order was found for
    wasted: float = 0.0  # what factorisations have cost beyond that since
    refused: float = math.inf  # entries of a matrix whose factor was too dear even in a new order


class Sparse(Backend):
    def invert(self, matrix: NormalMatrix, shift: float | Floats) -> Inverse | None:
        upper, apart = matrix.gram().parts()
        heed()
        if isinstance(upper, Oversized):
            return None
        rows, resources = upper.shape[0], self.resources
        dense_cost = _dense_cost(rows, self)
        if isinstance(upper, np.ndarray):
            if dense_cost < math.inf and not _looks_sparse(upper):
                return None
            upper = csr_array(elimination.compress(upper), shape=upper.shape)

        columns = 0 if apart is None else apart.unscaled.cols
        beside = 12 * upper.nnz * (self.threads + 1) + tuning.APART_ROW_BYTES * rows * columns
        affordable = dense_cost - tuning.APART_FLOPS * rows * columns**2
        symbolic = self._analyse(upper, affordable, resources.memory - beside)
        if symbolic is None:
            return None
        resources.claim(symbolic.nbytes + beside)
        resources.announce("sparse", _reason(symbolic, beside, columns))
        return SupernodalCholesky(symbolic, upper, apart, shift, self.threads)

    def _analyse(self, upper: csr_array, cost: float, memory: int) -> Symbolic | None:
        """The layout of a factor within this cost and memory, or None if there is none.

        An order is kept until it has wasted as much time as a new one would take to find.
        """
        rows, resources = upper.shape[0], self.resources
        past: _KeptOrder | None = resources.kept.get(Sparse)
        if past is None or past.rows != rows:
            past = resources.kept[Sparse] = _KeptOrder(rows)
        if upper.nnz >= tuning.SHRUNK * past.refused or ordering_bytes(upper) > memory:
            return None

        def will_do(symbolic: Symbolic) -> bool:
            return symbolic.cost <= cost and symbolic.nbytes <= memory

        graph = None
        if (symbolic := past.symbolic) is not None:
            if symbolic.places(upper) is None:
                symbolic = past.symbolic = Symbolic(graph := graph_of(upper), symbolic.order)
            past.wasted += max(0.0, symbolic.cost - past.ordered_cost)
            if will_do(symbolic) and past.wasted <= tuning.ORDERING_FLOPS * upper.nnz:
                return symbolic

        past.symbolic = symbolic = None
        resources.claim(ordering_bytes(upper))
        graph = graph_of(upper) if graph is None else graph
        symbolic = Symbolic.of(graph)
        if not will_do(symbolic) or self.declines(symbolic.cost, upper):
            past.refused = upper.nnz
            return None
        resources.kept[Sparse] = _KeptOrder(rows, symbolic, symbolic.cost)
        return symbolic


def _dense_cost(rows: int, backend: Backend) -> float:
    """In flops, for each step."""
    if dense_bytes(rows) > backend.resources.memory:
        return math.inf
    return min(rows**3 / 3, tuning.UPDATES_FLOPS * rows**2 if backend.modifies else math.inf)


def _looks_sparse(upper: Floats) -> bool:
    """Whether a matrix that was summed as an array is worth ordering, by a sample of rows."""
    rows = upper.shape[0]
    if rows < tuning.SPARSE_ROWS:
        return False
    sampled = range(0, rows, rows // tuning.SAMPLED_ROWS)
    degrees = sorted(
        np.count_nonzero(upper[i, i:]) + np.count_nonzero(upper[:i, i]) for i in sampled
    )
    return bool(degrees[int(tuning.SPARSE_QUANTILE * len(degrees))] <= tuning.FEW_NEIGHBOURS * rows)


def _reason(symbolic: Symbolic, beside: int, columns: int) -> str:
    rows = symbolic.order.size
    apart = f" with {columns:,} dense column{'s' * (columns > 1)} apart" if columns else ""
    return (
        f"{rows:,} rows{apart} take {symbolic.flops:.1e} flops and "
        f"{format_bytes(symbolic.nbytes + beside)}, against {rows**3 / 3:.1e} and "
        f"{format_bytes(dense_bytes(rows))} if dense"
    )
