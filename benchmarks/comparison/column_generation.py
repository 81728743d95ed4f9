"""Column generation around HiGHS's simplex method, for LPs whose lower bounds are 0.

One master lives through all rounds, so that each starts from the last basis. Elastic columns keep
it feasible. Pricing is a threaded sparse product, and ranks columns by reduced cost over norm.
Columns that have become unattractive leave, since a simplex iteration costs as the master is wide.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import count, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from comparison import highs
from comparison.model import Model

DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4

PRICING_TOL = 1e-7
"""HiGHS's own dual tolerance."""

PENALTY, PENALTY_GROWTH, LARGEST_PENALTY = 10.0, 100.0, 1e12
"""The cost of an elastic column, in units of the largest cost per unit of norm."""

PURGING_ROUNDS = 50
"""After so many the master only grows, so that degenerate rounds cannot cycle."""


@dataclass(frozen=True)
class Tuning:
    """Sizes are multiples of the number of rows. The defaults did best on Golikov's family."""

    first: float = 40
    added: float = 3
    kept: float = 2
    strategy: int = PRIMAL_SIMPLEX
    first_solver: str = "ipx"  # with crossover: from no basis, it is quicker than simplex


TUNED = Tuning()


class _Pricer:
    def __init__(self, model: Model, pool: ThreadPoolExecutor, threads: int) -> None:
        self._c, self._pool = model.c, pool
        edges = np.linspace(0, model.c.size, threads + 1).astype(int)
        self._parts = [(slice(*span), _transposed(model.A, *span)) for span in pairwise(edges)]

    def attractive(self, y: Any) -> tuple[Any, Any]:
        """The columns of negative reduced cost, and those costs."""

        def price(part: tuple[slice, Any]) -> tuple[Any, Any]:
            span, transposed = part
            z = transposed @ -y
            z += self._c[span]
            found = np.flatnonzero(z < -PRICING_TOL)
            return span.start + found, z[found]

        columns, z = zip(*self._pool.map(price, self._parts), strict=True)
        return np.concatenate(columns), np.concatenate(z)


class _Master:
    def __init__(self, model: Model, tuning: Tuning) -> None:
        rows, cols = model.A.shape
        self._model, self._elastic = model, 2 * rows
        self.columns = np.empty(0, np.int64)
        first = np.unique(np.linspace(0, cols - 1, int(tuning.first * rows)).astype(np.int64))
        self.penalty = PENALTY * max(1.0, np.max(abs(model.c[first]) / _norms(model, first)))
        identity, ones = sparse.eye_array(rows, format="csc"), np.ones(self._elastic)
        A = sparse.hstack((identity, -identity), format="csc")
        elastic = replace(model, A=A, c=self.penalty * ones, lower=0 * ones, upper=np.inf * ones)
        self.solver = highs.holding(elastic, presolve="off", solver=tuning.first_solver)
        self.add(first)

    def add(self, columns: Any) -> None:
        lp = self._model
        vectors = (vector[columns] for vector in (lp.c, lp.lower, lp.upper))
        highs.add_columns(self.solver, lp.A[:, columns], *vectors)
        self.columns = np.concatenate((self.columns, columns))

    def solve(self) -> tuple[Any, Any, Any, float]:
        """x and z of its columns, y, and the largest violation of a row."""
        self.solver.run()
        found = self.solver.getSolution()
        x, z, first = np.array(found.col_value), np.array(found.col_dual), self._elastic
        return x[first:], z[first:], np.array(found.row_dual), x[:first].max()

    def purge(self, z: Any, kept: int) -> None:
        dearest = np.argsort(z / _norms(self._model, self.columns))[kept:]
        leaving = np.sort(dearest[z[dearest] > PRICING_TOL])
        self.solver.deleteCols(leaving.size, (self._elastic + leaving).astype(np.int32))
        self.columns = np.delete(self.columns, leaving)

    def raise_penalty(self) -> None:
        self.penalty *= PENALTY_GROWTH
        elastic = np.arange(self._elastic, dtype=np.int32)
        self.solver.changeColsCost(elastic.size, elastic, np.full(elastic.size, self.penalty))


def generate_columns(
    model: Model, threads: int, tuning: Tuning = TUNED
) -> tuple[str, Any, Any, int]:
    """The status, x, y and the number of pricing passes."""
    if model.lower.any():
        raise ValueError("columns outside the master rest at 0, which must be their lower bound")
    rows, cols = model.A.shape
    master = _Master(model, tuning)
    with ThreadPoolExecutor(threads) as pool:
        pricer = _Pricer(model, pool, threads)
        for passes in count(1):
            values, z, y, violation = master.solve()
            if (status := highs.status(master.solver)) != "optimal":
                break
            master.solver.setOptionValue("solver", "simplex")
            master.solver.setOptionValue("simplex_strategy", tuning.strategy)
            entering = _best(model, *pricer.attractive(y), master.columns, int(tuning.added * rows))
            if entering.size:
                if passes <= PURGING_ROUNDS:
                    master.purge(z, int(tuning.kept * rows))
                master.add(entering)
            elif violation > PRICING_TOL and master.penalty < LARGEST_PENALTY:
                master.raise_penalty()
            else:
                status = "infeasible" if violation > PRICING_TOL else status
                break
    x = np.zeros(cols)
    x[master.columns] = values
    return status, x, y, passes


def _best(model: Model, columns: Any, z: Any, present: Any, wanted: int) -> Any:
    new = ~np.isin(columns, present)
    columns, z = columns[new], z[new]
    if columns.size <= wanted:
        return columns
    return np.sort(columns[np.argpartition(z / _norms(model, columns), wanted)[:wanted]])


def _norms(model: Model, columns: Any) -> Any:
    norms = np.sqrt(model.A[:, columns].power(2).sum(axis=0))
    return np.where(norms > 0, norms, 1.0)


def _transposed(A: Any, start: int, stop: int) -> Any:
    """Some columns as rows. Setting the arrays afterwards keeps SciPy from copying them."""
    first, last = A.indptr[start], A.indptr[stop]
    part = sparse.csr_array((stop - start, A.shape[0]))
    part.data, part.indices = A.data[first:last], A.indices[first:last]
    part.indptr = A.indptr[start : stop + 1] - first
    return part
