"""Groups: units with one local row each, such as "at most one offer to each customer".

This is the kind behind the interface. Its loops are in the two knapsacks, `group_projection` and
`group_elimination`. The columns of the block that are in no group are lone units.
"""

from functools import cached_property

import numpy as np

from dlp.kernels import pricing
from dlp.kernels.scaled import ScaledMatrix
from dlp.kernels.sparse import Indices
from dlp.model.block import DenseColumns, Floats, Grouping, Integers, compact, constant
from dlp.support.jit import Accumulator, Strided, block_kernel
from dlp.units import (
    group_centring,
    group_elimination,
    group_projection,
    knapsack,
    squared_knapsack,
)
from dlp.units.columns import ColumnUnits
from dlp.units.group_rows import GroupRows
from dlp.units.interface import FIRST_NUMBER, TINY, Choice, SimpleUnits

ON_BOUND = 1e-13
"""A group's activity is on a bound if it is this near, relative to its size."""

OUT_OF_REACH = 1e-13
"""A bound that is missed by less than this share of the row's terms is met, but for rounding."""


class GroupUnits(SimpleUnits):
    def __init__(self, block: pricing.BlockVectors, groups: Grouping) -> None:
        self.block, self.local, self._groups = block, GroupRows(groups), groups
        self._rows = groups.indptr, groups.members, groups.weights, groups.lower, groups.upper
        self._bounds = block.lower, block.upper

    @cached_property
    def lone(self) -> Integers:
        if self._groups.members.size == self.block.c.size:
            return np.empty(0, np.int64)
        alone = np.ones(self.block.c.size, np.bool_)
        alone[self._groups.members] = False
        return np.flatnonzero(alone)

    def numbers(self, first_column: int) -> Integers:
        first = FIRST_NUMBER + self.local.start
        return np.append(np.arange(first, first + self.local.count), first_column + self.lone)

    def choose(self, z: Floats) -> Choice:
        all_grouped = self._groups.members.size == z.size
        x = np.empty(z.size) if all_grouped else pricing.nonbasic(z, *self._bounds, np.inf)
        reduced = z.copy()
        return Choice(x, reduced, *knapsack.solve(*self._rows, *self._bounds, reduced, x))

    def answer(self, z: Floats) -> Choice:
        if (q := self.block.quadratic) is None:
            return self.choose(z)
        x, reduced = np.empty(z.size), z.copy()
        if (lone := self.lone).size:
            alone = ColumnUnits(self.block).answer(z)
            x, reduced[lone] = alone.x, alone.reduced[lone]
        found = squared_knapsack.solve(*self._rows, *self._bounds, q, reduced, x)
        return Choice(x, reduced, *found)

    def farkas(self) -> Floats:
        cols = self.block.c.size
        local, choice = self.local, self.choose(np.zeros(cols))
        reached, terms = local.times(choice.x), local.sums(local.column_norms(cols) * abs(choice.x))
        missed = abs(reached - np.clip(reached, local.lower, local.upper))
        return np.where(missed > OUT_OF_REACH * terms, choice.lacking, 0.0)

    def project(self, z: Floats, v: Floats) -> None:
        group_projection.project(*self._rows, *self._bounds, z, v)

    def centre(self, z: Floats, mu: float, least: Floats) -> None:
        group_centring.centre(*self._rows[:4], *self._bounds, z, least, mu)

    def interior_bounds(self) -> tuple[Floats, Floats]:
        lower, upper = map(np.array, self._bounds)
        group_centring.fix_forced(*self._rows[:4], lower, upper)
        return compact(lower), compact(upper)

    def distances(self, x: Floats, choice: Choice, norms: Floats) -> tuple[Floats, Floats]:
        """An edge moves one column, or the group's slack, and the key makes up for it."""
        local, lone = self.local, self.lone
        gains, activity = pricing.attraction(x, choice.reduced, *self._bounds), local.times(x)
        noise = ON_BOUND * abs(activity)
        slacks = pricing.attraction(
            activity, choice.duals, local.lower + noise, local.upper - noise
        )
        gains[lone] /= np.where(norms[lone] > 0, norms[lone], 1.0)
        of_groups = _distances(*self._rows[:3], choice.keys, norms, slacks, gains)
        return gains, np.append(of_groups, gains[lone])

    def eliminate(
        self, A: ScaledMatrix, D: Floats, v: Floats | None = None
    ) -> tuple[ScaledMatrix, Floats]:
        return group_elimination.eliminate(A, D, self._groups, self._binding(v))

    def add_term(self, A: ScaledMatrix, D: Floats, factor: Floats, total: Floats) -> None:
        if isinstance(A.unscaled, DenseColumns):  # whose differences are summed by BLAS
            B, E = self.eliminate(A, D)
            B.add_gram(total, E)
            return
        group_elimination.add_scatters(total, A, D, self._groups)
        if self.lone.size:
            A.take(self.lone).add_gram(total, D[self.lone])

    def meet(self, D: Floats, factor: Floats, aims: Floats, dx: Floats) -> Floats:
        group_elimination.meet(*self._rows[:3], D, aims, dx)
        return dx

    def keep_binding(self, D: Floats, v: Floats, dx: Floats) -> Floats:
        if (binding := self._binding(v)).any():
            D = D * self.local.spread(binding, constant(0.0, D.size))
            group_elimination.meet(*self._rows[:3], D, constant(0.0, v.size), dx)
        return dx

    def curvature(self, z: Floats, v: Floats, d: Floats) -> float:
        return group_projection.curvature(*self._rows, *self._bounds, z, v, d)

    def _binding(self, v: Floats | None) -> Floats:
        """1 for the groups that bind, and 0 for the others."""
        if v is None:
            return constant(1.0, self.local.count)
        return ((v != 0) | (self.local.lower == self.local.upper)).astype(float)


@block_kernel
def _distances(
    indptr: Indices,
    members: Indices,
    weights: Strided,
    keys: Integers,
    norms: Floats,
    slacks: Floats,
    gains: Accumulator,
) -> Floats:
    """Turn the members' gains into distances, in place, and return each group's.

    `slacks` has the gains of the groups' slacks. No column can move without its group's key, so the
    key ranks just above the best of the others, and joins a working set before any of them.
    """
    distances = np.empty(keys.size)
    for g in range(keys.size):
        key = keys[g]
        per_weight = norms[key] / abs(weights[key]) if key >= 0 else 0.0
        best = slacks[g] / (per_weight + TINY) if key >= 0 else -np.inf
        for k in range(indptr[g], indptr[g + 1]):
            j = members[k]
            if j != key:
                gains[j] /= norms[j] + abs(weights[j]) * per_weight + TINY
                best = max(best, gains[j])
        distances[g] = best
        if key >= 0:
            gains[key] = best * (1.0 + 1e-15 if best > 0.0 else 1.0 - 1e-15)
    return distances
