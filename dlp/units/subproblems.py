"""Subproblems: units with several local rows each, such as one product's plan over a year.

The simplex method gives their best answers, and `linalg.batched` their terms in the Newton system.
The columns of the block that are in no subproblem are lone units.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from dlp.kernels import pricing
from dlp.kernels.compensated import LAST_DIGITS
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg import batched
from dlp.model.block import FAR, Flags, Floats, Integers, Local, Subproblems, is_constant
from dlp.simplex.batches import Optima, basis_starts
from dlp.simplex.compiled.loading import Bits
from dlp.simplex.compiled.state import DONE, INFEASIBLE, UNBOUNDED
from dlp.simplex.subproblems import duals_at, solve_each
from dlp.units import subproblem_bases
from dlp.units.interface import FIRST_NUMBER, Choice, Units
from dlp.units.subproblem_rows import SubproblemRows, plain

PUSH = 1e-8
"""Of the sum of a subproblem's costs. So much is beyond the simplex method's tolerance."""

ON_BOUND = 1e-11
"""A row's activity is on a bound if it is this near, relative to its terms."""


@dataclass(frozen=True)
class WithBases(Subproblems):
    """With a basis for each, from which the simplex method starts."""

    bases: Bits | None = field(kw_only=True)


class SubproblemUnits(Units):
    local: SubproblemRows

    def __init__(self, block: pricing.BlockVectors, own: Subproblems) -> None:
        self.block, self.local, self._own = block, SubproblemRows(own, block.c.size), own
        self._bounds, self._row_bounds = (block.lower, block.upper), (own.lower, own.upper)
        self._bases = own.bases if isinstance(own, WithBases) else None

    @property
    def lone(self) -> Integers:
        if self._own.columns.size == self.block.c.size:
            return np.empty(0, np.int64)
        alone = np.ones(self.block.c.size, np.bool_)
        alone[self._own.columns] = False
        return np.flatnonzero(alone)

    def numbers(self, first_column: int) -> Integers:
        """A subproblem goes by the number of its first row."""
        own = self._own
        first_rows = own.rows[own.row_starts[:-1]].astype(np.int64)
        return np.append(FIRST_NUMBER + own.start + first_rows, first_column + self.lone)

    def choose(self, z: Floats) -> Choice:
        own, lone, found = self._own, self.lone, self._solved(z)
        x, v, lacking = found.x, found.duals, np.zeros(own.count, np.int8)
        x[lone] = pricing.nonbasic(z[lone], self.block.lower[lone], self.block.upper[lone], np.inf)
        if (unmet := self._rows_of(found.outcomes == INFEASIBLE)).size:
            lacking[unmet], v[unmet] = np.sign(v[unmet]), 0.0
        keys = subproblem_bases.keys(own, basis_starts(own), found.bases)
        return Choice(x, z - self.local.transposed_times(v, z.size), v, keys, lacking, found.bases)

    def with_hint(self, hint: Bits | None) -> Local:
        return WithBases(**vars(plain(self._own)), bases=hint)

    def farkas(self) -> Floats:
        """That of the first subproblem that is infeasible."""
        own, zeros = self._own, np.zeros(self.block.c.size)
        found = solve_each(own, zeros, self._bounds, self._row_bounds, self._bases)
        unmet, v = found.outcomes == INFEASIBLE, np.zeros(own.count)
        rows = self._rows_of(unmet & (np.cumsum(unmet) == 1))
        v[rows] = found.duals[rows]
        return v

    def distances(self, x: Floats, choice: Choice, norms: Floats) -> tuple[Floats, Floats]:
        """An edge moves one nonbasic column, or a row's slack, and the basis makes up for it."""
        local, lone = self.local, self.lone
        gains, activity = pricing.attraction(x, choice.reduced, *self._bounds), local.times(x)
        noise = ON_BOUND * local.magnitudes(x)
        ends = local.lower + noise, local.upper - noise
        slacks = pricing.attraction(activity, choice.duals, *ends)
        gains[lone] /= np.where(norms[lone] > 0, norms[lone], 1.0)
        of_units = subproblem_bases.distances(self._own, choice.keys, norms, slacks, gains)
        return gains, np.append(of_units, gains[lone])

    def factorise(self, D: Floats, shift: float = 0.0) -> Floats:
        own = self.local.analysed
        return batched.factorise(own, own.patterns, D, shift)

    def add_term(self, A: ScaledMatrix, D: Floats, factor: Floats, total: Floats) -> None:
        own = self.local.analysed
        batched.add_complement(own, own.patterns, factor, D, A, total)
        if (lone := self.lone).size:
            A.take(lone).add_gram(total, D[lone])

    def meet(self, D: Floats, factor: Floats, aims: Floats, dx: Floats) -> Floats:
        own = self.local.analysed
        batched.meet(own, own.patterns, factor, D, aims, dx)
        return dx

    def _solved(self, z: Floats) -> Optima:
        found = solve_each(self._own, z, self._bounds, self._row_bounds, self._bases)
        if (unbounded := found.outcomes == UNBOUNDED).any():
            found = self._with_least_infeasibility(z, found, unbounded)
        if any(np.any((abs(side) > FAR) & np.isfinite(side)) for side in map(_once, self._bounds)):
            found = self._with_ties_settled(z, found)
        return found

    def _with_least_infeasibility(self, z: Floats, found: Optima, unbounded: Flags) -> Optima:
        """A subproblem that is unbounded is solved for the nearest costs at which it is not.

        The best direction within a unit box has the duals that leave the least dual infeasibility.
        That is taken off the costs, as in the first phase of the dual simplex method.
        """
        own, picked, (lower, upper) = self._own, np.flatnonzero(unbounded), self._bounds
        box = -1.0 * np.isinf(lower), 1.0 * np.isinf(upper)
        cone = [np.where(np.isinf(side), side, 0.0) for side in self._row_bounds]
        best = solve_each(own, z, box, (cone[0], cone[1]), found.bases, picked)
        reduced = z - self.local.transposed_times(best.duals, z.size)
        excess = np.where(np.isinf(np.where(reduced > 0, lower, upper)), reduced, 0.0)
        again = solve_each(own, z - excess, self._bounds, self._row_bounds, best.bases, picked)
        return self._merged(found, again, unbounded)

    def _with_ties_settled(self, z: Floats, found: Optima) -> Optima:
        """The simplex method leaves reduced costs of the wrong sign within its tolerance, and a
        bound of 1e9 would make a gap of those. So each is magnified, until its column enters."""
        own, sums = self._own, self.local.sums
        wrong = self._towards_far_bounds(z, found)
        if not (unsettled := (sums(abs(wrong)) > 0) & (found.outcomes == DONE)).any():
            return found
        picked, sizes = np.flatnonzero(unsettled), self.local.spread(sums(abs(z)), abs(z))
        pushed = z + PUSH * np.sign(wrong) * sizes
        again = solve_each(own, pushed, self._bounds, self._row_bounds, found.bases, picked)
        again = replace(again, duals=duals_at(own, z, again.bases, picked))
        is_better = sums(abs(self._towards_far_bounds(z, again))) < sums(abs(wrong))
        return self._merged(found, again, unsettled & (again.outcomes == DONE) & is_better)

    def _towards_far_bounds(self, z: Floats, found: Optima) -> Floats:
        """The reduced costs, beyond rounding, that point at a far bound. The others are 0."""
        priced = self.local.transposed_times(found.duals, z.size)
        reduced, (lower, upper) = z - priced, self._bounds
        is_far = abs(found.x - np.where(reduced > 0, lower, upper)) > FAR
        return reduced * (is_far & (abs(reduced) > LAST_DIGITS * (abs(z) + abs(priced))))

    def _merged(self, found: Optima, again: Optima, chosen: Flags) -> Optima:
        """`found`, changed in place to have the later answers of the chosen subproblems."""
        own, rows = self._own, self._rows_of(chosen)
        columns = own.columns[np.repeat(chosen, np.diff(own.column_starts))]
        bits = np.repeat(chosen, np.diff(basis_starts(own)))
        found.x[columns], found.duals[rows] = again.x[columns], again.duals[rows]
        found.bases[bits] = again.bases[bits]
        return found

    def _rows_of(self, chosen: Flags) -> Integers:
        own = self._own
        return own.rows[np.repeat(chosen, np.diff(own.row_starts))].astype(np.int64)


def _once(vector: Floats) -> Floats:
    return vector[:1] if is_constant(vector) else vector
