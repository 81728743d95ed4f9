"""A block's local rows, lower <= W x <= upper, as a matrix with bounds.

A block of plain columns has none, and every operation then gives the empty answer at no cost.
"""

from dataclasses import dataclass, replace

import numpy as np

from dlp.kernels.sparse import Indices
from dlp.model.block import Block, Floats, Grouping, SparseColumns, compact, constant, is_constant
from dlp.support.jit import Accumulator, Strided, block_kernel


@dataclass(frozen=True)
class LocalConstraints:
    """The methods that change the rows return them as a block's `groups` holds them."""

    groups: Grouping | None
    start: int  # the number of the first among the LP's local rows
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, groups: Grouping) -> "LocalConstraints":
        return cls(groups, groups.start, groups.lower, groups.upper)

    @property
    def count(self) -> int:
        return self.lower.size

    def times(self, x: Floats) -> Floats:
        """W x."""
        if (W := self.groups) is None:
            return np.empty(0)
        return _sums(W.indptr, W.members, W.weights, x)

    def transposed_times(self, v: Floats, cols: int) -> Floats:
        """W'v."""
        if (W := self.groups) is None:
            return constant(0.0, cols)
        return W.weights * self.spread(v, constant(0.0, cols))

    def column_norms(self, cols: int, factors: Floats | None = None) -> Floats:
        """Of W, with each row times its factor. They are 0 for the columns in no local row."""
        factors = constant(1.0, self.count) if factors is None else factors
        return abs(self.transposed_times(factors, cols))

    def sums(self, values: Floats) -> Floats:
        """For each row, the sum of its columns' values."""
        if (W := self.groups) is None:
            return np.empty(0)
        if is_constant(values):
            return np.diff(W.indptr) * float(values[0])
        return _sums(W.indptr, W.members, constant(1.0, values.size), values)

    def spread(self, values: Floats, others: Floats) -> Floats:
        """For each column, its row's value, or else its own among `others`."""
        if (W := self.groups) is None:
            return others
        if is_constant(values) and W.members.size == others.size:
            return constant(values[0], others.size)
        out = np.full(others.size, others[0]) if is_constant(others) else others.astype(float)
        _to_members(W.indptr, W.members, values, out)
        return out

    def fitted(self, z: Floats, target: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """z - W'v and v, for the v that minimises |z - W'v - target|."""
        if (W := self.groups) is None:
            return z, np.empty(0)
        squares = self.times(W.weights)
        v = self.times(z - target) / np.where(squares > 0, squares, 1.0)
        return z - self.transposed_times(v, z.size), v

    def as_block(self, cols: int) -> Block:
        """W' and the bounds: a run of rows, as `sources.by_rows` describes it."""
        if (W := self.groups) is None:
            W = Grouping(0, np.zeros(1, np.uint32), np.empty(0, np.uint32), *np.empty((3, 0)))
        weights, members = W.weights, W.members
        data = constant(weights[0], members.size) if is_constant(weights) else weights[members]
        entries = SparseColumns(cols, W.indptr, members, data)
        return Block(W.start, entries, constant(0.0, W.count), W.lower, W.upper)

    def with_bounds(self, lower: Floats, upper: Floats) -> Grouping | None:
        return self.groups and replace(self.groups, lower=lower, upper=upper)

    def scaled(self, factors: Floats, scale: Floats, fixed: Floats) -> Grouping | None:
        """diag(factors) W diag(scale). A column of scale 0 is taken out, at its `fixed` value."""
        if (W := self.groups) is None:
            return None
        taken = 0.0 if scale.all() else self.times(np.where(scale == 0, fixed, 0.0))
        lower, upper = (compact((bound - taken) * factors) for bound in (W.lower, W.upper))
        weights = W.weights * scale * self.spread(factors, constant(0.0, scale.size))
        return replace(W, weights=weights, lower=lower, upper=upper)

    def with_slacks(self) -> tuple[Grouping | None, Floats, Floats]:
        """The rows as equations W x - s = b, and the bounds of s. b is the bound that is nearer 0.

        Each row with lower < upper gets a slack, and the slacks follow the block's columns.
        """
        if (W := self.groups) is None or not (ranged := W.lower < W.upper).any():
            return W, np.empty(0), np.empty(0)
        b = np.where(abs(W.lower) <= abs(W.upper), W.lower, W.upper)
        b[np.isinf(b)] = 0.0
        slacks = W.weights.size + np.arange(np.count_nonzero(ranged))
        indptr = (W.indptr + np.append(0, np.cumsum(ranged))).astype(np.uint32)
        members = np.insert(W.members, W.indptr[1:][ranged].astype(np.int64), slacks)
        weights = np.append(W.weights, np.full(slacks.size, -1.0))
        equations = Grouping(W.start, indptr, members, weights, b, b)
        return equations, (W.lower - b)[ranged], (W.upper - b)[ranged]


NO_CONSTRAINTS = LocalConstraints(None, 0, np.empty(0), np.empty(0))


@block_kernel
def _sums(indptr: Indices, members: Indices, weights: Strided, x: Strided) -> Floats:
    out = np.empty(indptr.size - 1)
    for g in range(out.size):
        total = 0.0
        for k in range(indptr[g], indptr[g + 1]):
            total += weights[members[k]] * x[members[k]]
        out[g] = total
    return out


@block_kernel
def _to_members(indptr: Indices, members: Indices, values: Strided, out: Accumulator) -> None:
    for g in range(values.size):
        for k in range(indptr[g], indptr[g + 1]):
            out[members[k]] = values[g]
