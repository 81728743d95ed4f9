"""A tall LP through its dual, as in section 3 of the paper on exact dual exterior penalties.

    the user's    minimise  c'x    subject to   G x within the bounds h
    the dual      minimise -h'w    subject to   G'w = c, with the signs of `dual_columns`

G is A, and a unit row for each variable with bounds. A bound of 0 needs none: its column would be
a slack, so that equation of the dual becomes an inequality. x is minus the dual's multipliers.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dlp.certify import Point, RowLP, Support
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.kernels import matrix
from dlp.model.basis import Basis
from dlp.model.block import Block, Floats, Integers, constant
from dlp.model.vector import SparseVector
from dlp.transforms.dual_columns import Numbering, dual_block


@dataclass(frozen=True)
class Dual:
    """The dual of a minimisation, whose passes run over `DualColumns`."""

    primal: RowLP
    numbering: Numbering

    @cached_property
    def lp(self) -> LP:
        primal, own, bounds = self.primal, self.primal.variables, self._bounds
        return replace(
            primal.passes.extended(dual_block(bounds, 0)),
            row_lower=np.where(own.lower == 0, -np.inf, own.c),
            row_upper=np.where(own.upper == 0, np.inf, own.c),
            offset=-primal.offset,
        )

    def with_costs(self, c: Floats) -> "Dual":
        return replace(
            self, primal=replace(self.primal, variables=replace(self.primal.variables, c=c))
        )

    def spread(self, y: Floats) -> PerBlock[Floats]:
        return self.primal.passes.spread(self.numbering.split(y))

    def adopt(self, x: Floats, y: Floats) -> Point:
        """Costs a pass if the bounds have columns, whose values are the reduced costs."""
        w, bounds = self.spread(y), self._bounds
        z = np.empty(0)
        if bounds.cols:
            z = self.primal.variables.c - self.primal.passes.sweep(_priced, self.primal.rows, w)
            z = matrix.transpose_product(bounds.matrix, z)
        on_bounds = Numbering(bounds.lower, bounds.upper).split(z).dense()
        return Point(self.lp.derive(_within_signs, self.lp.block, w, on_bounds), -x)

    def gather(self, w: PerBlock[Floats], support: Support | None = None) -> Floats:
        """The y for w. Without its support this costs a pass."""
        passes = self.primal.passes
        if support is None:
            support = list(passes.stream(passes.derive(_support, passes.block, w)))
        indices, values = map(np.concatenate, zip(*support, strict=True))
        return self.numbering.merge(SparseVector(self.lp.cols, indices, values))

    def complement(self, basis: Basis) -> Basis:
        """The user's basis for the dual's: a row or a bound whose multiplier is basic is not."""
        own, bounds = self.numbering, self._bounds
        w = SparseVector(self.lp.cols, basis.columns, np.ones(basis.columns.size))
        on_bounds = Numbering(bounds.lower, bounds.upper).merge(
            SparseVector(self.lp.cols - own.cols, *w.within(own.cols, self.lp.cols))
        )
        nonbasic = matrix.product(bounds.matrix, on_bounds)
        nonbasic[basis.rows] = 1.0
        return Basis(np.flatnonzero(nonbasic == 0), np.flatnonzero(own.merge(w) == 0))

    def on_bounds(self, x: Floats, basis: Basis) -> Floats:
        """x without the rounding error in its nonbasic entries."""
        lower, upper = self.primal.variables.lower, self.primal.variables.upper
        exact = np.nan_to_num(np.where(x - lower <= upper - x, lower, upper), neginf=0.0)
        exact[basis.columns] = x[basis.columns]
        return exact

    @cached_property
    def _bounds(self) -> Block:
        """The unit rows."""
        lower = np.where(self.primal.variables.lower == 0, -np.inf, self.primal.variables.lower)
        upper = np.where(self.primal.variables.upper == 0, np.inf, self.primal.variables.upper)
        bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        units = matrix.unit_columns(lower.size, bounded, constant(1.0, bounded.size))
        return Block(0, units, constant(0.0, bounded.size), lower[bounded], upper[bounded])


def _priced(rows: Block, w: Floats) -> Floats:
    return matrix.product(rows.matrix, w)


def _within_signs(block: Block, w: Floats | None, on_bounds: Floats) -> Floats:
    return np.clip(on_bounds if w is None else w, block.lower, block.upper)


def _support(block: Block, w: Floats) -> tuple[Integers, Floats]:
    used = np.flatnonzero(w)
    return block.start + used, w[used]
