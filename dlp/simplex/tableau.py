"""The working set as the simplex method sees it.

    minimise c'x   subject to   [-I  A] x = b,   lower <= x <= upper

The first m variables are the rows' activities, so their reduced costs are y. The columns outside
the set make b. All is scaled by powers of 2, so that a variable on a bound is exactly on it.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dlp.certify.tolerances import FAR
from dlp.kernels import matrix
from dlp.model.basis import Basis
from dlp.model.block import Block, Flags, Floats, Integers, SparseColumns, index_type
from dlp.simplex import hypersparse
from dlp.simplex.factor import Entries, Factor
from dlp.simplex.sparse_factor import SparseFactor, arrays
from dlp.simplex.tuning import DENSE_SHARE, FEASIBILITY, NOISE, SCALING_SWEEPS, SPARSE_ROWS


class Tableau:
    """Pivots update `x` and `z`, which may so drift or be perturbed. `settle` makes them true."""

    def __init__(
        self,
        block: Block,
        indices: Integers,
        x: Floats,
        row_bounds: tuple[Floats, Floats],
        outside_activity: Floats,
        tick: Callable[[], None],
    ) -> None:
        """`indices` are the columns' in the LP. `tick` may raise, to end the pivots."""
        rows, self.indices = outside_activity.size, indices
        indptr, entry_rows, data = matrix.arrays(matrix.as_sparse(block.matrix))
        arrays = np.array(data), entry_rows.astype(np.int32), indptr.astype(np.int32)
        A = sparse.csc_array(arrays, (rows, block.cols))
        self.row_scale, column_scale = _equilibrate(A)
        self.unit = np.concatenate((1 / self.row_scale, column_scale))  # the user's x for a 1 here
        self.A = sparse.hstack((-sparse.eye_array(rows, format="csc"), A), format="csc")
        self._transposed = self.A.T
        pattern: Any = self.A.indices.astype(index_type(rows))
        self.columns = SparseColumns(rows, self.A.indptr.astype(np.uint32), pattern, self.A.data)
        self._is_sparse = rows >= SPARSE_ROWS and A.nnz < DENSE_SHARE * rows * block.cols
        self.b = -self.row_scale * outside_activity
        self.c = np.concatenate((np.zeros(rows), block.c)) * self.unit
        self.lower = np.concatenate((row_bounds[0], block.lower)) / self.unit
        self.upper = np.concatenate((row_bounds[1], block.upper)) / self.unit
        self.fixed = self.lower == self.upper

        x = x / column_scale
        self.x, self.z = np.concatenate((A @ x - self.b, x)), self.c.copy()
        self.rows, self.pivots = rows, 0
        self.tick, self._work = tick, np.zeros(self.c.size)
        self.adopt(np.arange(rows))

    @property
    def basis(self) -> Basis:
        is_row = self.basic < self.rows
        return Basis(self.indices[self.basic[~is_row] - self.rows], self.basic[is_row])

    def values(self) -> Floats:
        """The columns' x, in the user's units."""
        return (np.clip(self.x, self.lower, self.upper) * self.unit)[self.rows :] + 0.0

    def null_ray(self, positions: Integers, noise: float) -> Floats:
        """A direction in which only these basic equations hold y back, in the user's units."""
        weights = np.zeros(self.rows)
        weights[positions] = np.random.default_rng(0).uniform(1, 2, positions.size)
        ray = self.factor.solve_transposed(weights)
        return ray * (abs(ray) > noise * abs(ray).max()) * self.row_scale

    def variables_of(self, basis: Basis) -> Integers:
        columns = self.rows + np.searchsorted(self.indices, basis.columns)
        return np.concatenate((basis.rows, columns))

    def adopt(self, basic: Integers) -> None:
        self.basic, self.nonbasic = basic, np.ones(self.c.size, np.bool_)
        self.nonbasic[basic] = False
        self.refactorise()

    def refactorise(self) -> None:
        self._fresh = False  # as it stays if the basis proves singular
        self.factor = (SparseFactor if self._is_sparse else Factor)(self.A[:, self.basic])
        self._fresh = True

    def column(self, variable: int) -> Entries:
        """By position, how fast the basic variables fall as this one rises."""
        self.tick()
        entries = slice(*self.A.indptr[variable : variable + 2])
        a = Entries(self.A.indices[entries].astype(np.int64), self.A.data[entries])
        return self.factor.solve_entries(a)

    def row(self, position: int) -> tuple[Entries, Entries]:
        """A row of B^-1, and how fast that basic variable falls as each nonbasic one rises."""
        self.tick()
        rho = self.factor.solve_entries(Entries(np.array([position]), np.ones(1)), transposed=True)
        if self._is_sparse:
            at, alpha = hypersparse.product(*self._by_rows, *rho, self._work)
        else:
            at, alpha = Entries.of(self._transposed @ rho.dense(self.rows))
        kept = self.nonbasic[at]
        return rho, Entries(at[kept], alpha[kept])

    @cached_property
    def _by_rows(self) -> tuple[Integers, Integers, Floats]:
        return arrays(self._transposed.tocsc())

    def move(self, variable: int, step: float, d: Entries) -> None:
        self.x[variable] += step
        self.x[self.basic[d.at]] -= step * d.values

    def move_duals(self, position: int, step: float, alpha: Entries) -> None:
        """Lower that basic variable's reduced cost by `step`."""
        self.z[self.basic[position]] -= step
        self.z[alpha.at] -= step * alpha.values

    def flip(self, variables: Integers) -> None:
        """Send nonbasic variables to their other bounds."""
        x, lower, upper = self.x[variables], self.lower[variables], self.upper[variables]
        self.x[variables] = np.where(x - lower < upper - x, upper, lower)
        self.x[self.basic] -= self.factor.solve(self.A[:, variables] @ (self.x[variables] - x))

    def swap(self, position: int, entering: int) -> None:
        """Change the basis, and leave the factor out of date."""
        self.nonbasic[self.basic[position]], self.nonbasic[entering] = True, False
        self.basic[position] = entering
        self.pivots += 1

    def exchange(self, position: int, entering: int, d: Entries) -> None:
        self.swap(position, entering)
        if self.factor.is_full:
            self.refactorise()
        else:
            self.factor.replace(position, d)

    def reduced_costs(self, y: Floats) -> Floats:
        return self.c - self._transposed @ y

    def free(self) -> Flags:
        """The variables with no bound, or none that is not far from x."""
        distance = np.minimum(self.x - self.lower, self.upper - self.x)
        return distance > FAR * (1 / self.unit + abs(self.x))

    def nearest_bounds(self) -> Floats:
        """0 for a free variable."""
        nearer = np.where(self.x - self.lower <= self.upper - self.x, self.lower, self.upper)
        return np.where(self.free(), 0.0, nearer)

    def movable(self, among: Integers | slice = slice(None)) -> tuple[Flags, Flags]:
        """The nonbasic variables that can rise, and those that can fall."""
        x, nonbasic = self.x[among], self.nonbasic[among] & ~self.fixed[among]
        return nonbasic & (x < self.upper[among]), nonbasic & (x > self.lower[among])

    def primal_errors(self) -> Floats:
        """By position, how far each basic variable is above its bounds, or below if negative."""
        x = self.x[self.basic]
        return x - np.clip(x, self.lower[self.basic], self.upper[self.basic])

    def dual_errors(self) -> Floats:
        """The reduced costs that have the wrong sign, and 0 for the others."""
        rises, falls = self.movable()
        return self.z * np.where(self.z < 0, rises, falls)

    def settle(self) -> None:
        """The basic solution of the true data, with a step of iterative refinement."""
        if self.factor.updates or not self._fresh:
            self.refactorise()
        self.x = self.nearest_bounds() * self.nonbasic
        for _ in range(2):
            self.x[self.basic] += self.factor.solve(self.b - self.A @ self.x)
        self.z = self.reduced_costs(self.multipliers(self.c[self.basic])) * self.nonbasic
        self.set_tolerances()

    def multipliers(self, basic_costs: Floats) -> Floats:
        y = self.factor.solve_transposed(basic_costs)
        y += self.factor.solve_transposed(basic_costs - (self._transposed @ y)[self.basic])
        return y * self.nonbasic[: self.rows]

    def set_tolerances(self) -> None:
        """An error counts if it is large in the user's units, or beside the largest value."""
        values = np.concatenate((self.x[self.rows :], self.b))
        self.primal_size = abs(values).max(initial=0.0) or 1.0
        costs = abs(self.c[self.c != 0])
        duals = np.concatenate((self.z[: self.rows], self.c[self.basic]))
        self.dual_size = abs(duals).max(initial=np.median(costs) if costs.size else 1.0)
        primal, dual = self.primal_size, self.dual_size
        self.primal_tol = FEASIBILITY * np.clip(1 / self.unit, NOISE * primal, primal)
        self.dual_tol = FEASIBILITY * np.clip(self.unit, NOISE * dual, dual)


def _equilibrate(A: sparse.csc_array) -> tuple[Floats, Floats]:
    """Scale A in place, by geometric means and then to columns whose largest entry is about 1."""
    (m, n), logs = A.shape, np.log2(abs(A.data))
    row, column = A.indices, np.repeat(np.arange(n), np.diff(A.indptr))
    in_row, in_column = np.bincount(row, minlength=m).clip(1), np.diff(A.indptr).clip(1)
    across = np.zeros(n)
    for _ in range(SCALING_SWEEPS):
        down = np.round(-np.bincount(row, logs + across[column], m) / in_row)
        across = -np.bincount(column, logs + down[row], n) / in_column
    largest = np.full(n, -np.inf)
    np.maximum.at(largest, column, logs + down[row])
    row_scale, column_scale = np.exp2(down), np.exp2(-np.round(np.nan_to_num(largest, neginf=0.0)))
    A.data *= row_scale[row] * column_scale[column]
    return row_scale, column_scale
