"""The local rows of groups, as a matrix with bounds."""

from dataclasses import replace

import numpy as np

from dlp.model.block import Block, Floats, Grouping, SparseColumns, compact, constant, is_constant
from dlp.units.local import LocalConstraints, member_sums, spread_over, to_equations, weighted_sums


class GroupRows(LocalConstraints):
    def __init__(self, groups: Grouping) -> None:
        self.start, self.lower, self.upper = groups.start, groups.lower, groups.upper
        self._groups, self._lists = groups, (groups.indptr, groups.members)

    @property
    def heights(self) -> Floats:
        return constant(1.0, self.count)

    def times(self, x: Floats) -> Floats:
        return weighted_sums(*self._lists, self._groups.weights, x)

    def transposed_times(self, v: Floats, cols: int) -> Floats:
        return self._groups.weights * self.spread(v, constant(0.0, cols))

    def column_norms(self, cols: int, factors: Floats | None = None) -> Floats:
        factors = constant(1.0, self.count) if factors is None else factors
        return abs(self.transposed_times(factors, cols))

    def sums(self, values: Floats) -> Floats:
        return member_sums(*self._lists, values)

    def spread(self, values: Floats, others: Floats) -> Floats:
        return spread_over(*self._lists, values, others)

    def fitted(self, z: Floats, target: Floats | float = 0.0) -> tuple[Floats, Floats]:
        squares = self.times(self._groups.weights)
        v = self.times(z - target) / np.where(squares > 0, squares, 1.0)
        return z - self.transposed_times(v, z.size), v

    def as_block(self, cols: int) -> Block:
        weights, members = self._groups.weights, self._groups.members
        data = constant(weights[0], members.size) if is_constant(weights) else weights[members]
        entries = SparseColumns(cols, *self._lists, data)
        return Block(self.start, entries, constant(0.0, self.count), self.lower, self.upper)

    def with_bounds(self, lower: Floats, upper: Floats) -> Grouping:
        return replace(self._groups, lower=lower, upper=upper)

    def balance(self, norms: Floats) -> tuple[Floats, Floats]:
        weights, others = self.sums(self.column_norms(norms.size)), self.sums(norms)
        factors = np.where(others > 0, others, 1.0) / np.where(weights > 0, weights, 1.0)
        bounds = (np.where(np.isfinite(side), abs(side), 0.0) for side in (self.lower, self.upper))
        return factors, np.where(others > 0, factors * np.maximum(*bounds), 0.0)

    def scaled(self, factors: Floats, scale: Floats, fixed: Floats) -> Grouping:
        W = self._groups
        keeps_all = scale[0] != 0 if is_constant(scale) else scale.all()
        taken = 0.0 if keeps_all else self.times(np.where(scale == 0, fixed, 0.0))
        lower, upper = (compact((bound - taken) * factors) for bound in (W.lower, W.upper))
        own = self.spread(compact(factors), constant(0.0, scale.size))
        if is_constant(W.weights) and is_constant(scale) and is_constant(own):  # as with one q
            weights = constant(W.weights[0] * scale[0] * own[0], scale.size)
        else:
            weights = W.weights * scale * own
        return replace(W, weights=weights, lower=lower, upper=upper)

    def with_slacks(self) -> tuple[Grouping, Floats, Floats]:
        W = self._groups
        ranged, b, lower, upper = to_equations(W.lower, W.upper)
        if not lower.size:
            return W, lower, upper
        slacks = W.weights.size + np.arange(lower.size)
        indptr = (W.indptr + np.append(0, np.cumsum(ranged))).astype(np.uint32)
        members = np.insert(W.members, W.indptr[1:][ranged].astype(np.int64), slacks)
        weights = np.append(W.weights, np.full(slacks.size, -1.0))
        return Grouping(W.start, indptr, members, weights, b, b), lower, upper
