"""The Newton system by a sparse factor, where that is predicted to fit and to beat a dense one."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from dlp.linalg import elimination, tuning
from dlp.linalg.backend import Backend, Inverse, is_outpaced
from dlp.linalg.dense import dense_bytes
from dlp.linalg.normal import NormalMatrix, Oversized
from dlp.linalg.ordering import graph_of
from dlp.linalg.supernodal import SupernodalCholesky
from dlp.linalg.symbolic import Symbolic
from dlp.model.block import Floats
from dlp.monitoring.deadline import heed
from dlp.support.sizes import format_bytes


@dataclass
class _History:
    """What the matrices of one size have shown, in this run and in earlier ones."""

    rows: int
    symbolic: Symbolic | None = None
    entries: int = 0  # of the matrix that it was made for
    ordered_cost: float = 0.0  # of the matrix that its order was found for
    regret: float = 0.0  # what factorisations have cost beyond that since
    refused: float = math.inf  # the entries of a matrix that a new order did not make worthwhile


class Sparse(Backend):
    def invert(self, matrix: NormalMatrix, shift: float | Floats) -> Inverse | None:
        upper, apart = matrix.gram().parts()
        heed()
        if isinstance(upper, Oversized):
            return None
        rows, resources = upper.shape[0], self.resources
        rival = _dense_cost(rows, self)
        if isinstance(upper, np.ndarray):
            if rival < math.inf and not _looks_sparse(upper):
                return None
            upper = csr_array(elimination.compress(upper), shape=upper.shape)

        columns = 0 if apart is None else apart.unscaled.cols
        beside = 12 * upper.nnz * (self.threads + 1) + tuning.APART_ROW_BYTES * rows * columns
        affordable = rival - tuning.APART_FLOPS * rows * columns**2
        symbolic = self._analyse(upper, affordable, resources.memory - beside)
        if symbolic is None:
            return None
        resources.claim(symbolic.nbytes + beside)
        resources.announce("sparse", _reason(symbolic, beside, columns))
        return SupernodalCholesky(symbolic, upper, apart, shift, self.threads)

    def _analyse(self, upper: csr_array, cost: float, memory: int) -> Symbolic | None:
        """The least work that gives a factor within this cost and memory, if any does.

        An order is kept until it has wasted as much time as a new one would take to find.
        """
        rows, resources = upper.shape[0], self.resources
        past: _History | None = resources.kept.get(Sparse)
        if past is None or past.rows != rows:
            past = resources.kept[Sparse] = _History(rows)
        if upper.nnz >= tuning.SHRUNK * past.refused or tuning.ORDERING_BYTES * upper.nnz > memory:
            return None

        def will_do(symbolic: Symbolic) -> bool:
            return symbolic.cost <= cost and symbolic.nbytes <= memory

        graph = None
        if (symbolic := past.symbolic) is not None:
            if upper.nnz < tuning.SHRUNK * past.entries or symbolic.places(upper) is None:
                symbolic = past.symbolic = Symbolic(graph := graph_of(upper), symbolic.order)
                past.entries = upper.nnz
            past.regret += max(0.0, symbolic.cost - past.ordered_cost)
            if will_do(symbolic) and past.regret <= tuning.ORDERING_FLOPS * upper.nnz:
                return symbolic

        past.symbolic = symbolic = None
        resources.claim(tuning.ORDERING_BYTES * upper.nnz)
        graph = graph_of(upper) if graph is None else graph
        symbolic = Symbolic.of(graph)
        if not will_do(symbolic) or is_outpaced(symbolic.cost, upper, self):
            past.refused = upper.nnz
            return None
        resources.kept[Sparse] = _History(rows, symbolic, upper.nnz, symbolic.cost)
        return symbolic


def _dense_cost(rows: int, backend: Backend) -> float:
    """In flops, for each step."""
    if dense_bytes(rows) > backend.resources.memory:
        return math.inf
    return min(rows**3 / 3, tuning.UPDATES_FLOPS * rows**2 if backend.modifies else math.inf)


def _looks_sparse(upper: Floats) -> bool:
    rows = upper.shape[0]
    if rows < tuning.SPARSE_ROWS:
        return False
    sampled = range(0, rows, rows // tuning.SAMPLED_ROWS)
    degrees = sorted(
        np.count_nonzero(upper[i, i:]) + np.count_nonzero(upper[:i, i]) for i in sampled
    )
    return bool(degrees[int(tuning.SPARSE_SHARE * len(degrees))] <= tuning.FEW_NEIGHBOURS * rows)


def _reason(symbolic: Symbolic, beside: int, columns: int) -> str:
    rows = symbolic.order.size
    apart = f" with {columns:,} dense column{'s' * (columns > 1)} apart" if columns else ""
    return (
        f"{rows:,} rows{apart} take {symbolic.flops:.1e} flops and "
        f"{format_bytes(symbolic.nbytes + beside)}, against {rows**3 / 3:.1e} and "
        f"{format_bytes(dense_bytes(rows))} if dense"
    )
