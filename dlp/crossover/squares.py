"""What stands for crossover where there are squares: from a point to the optimum, or to a ray.

Pivots on the tangent LP, with each squared column in a small box, give a basis that is feasible to
its last digit, and nearly the right bounds. The `active_set` method goes on from there. It works on
a copy of all columns, with any groups as plain rows.
"""

from dataclasses import replace

import numpy as np

from dlp.certify import Point, Ray, certify
from dlp.certify.rays import without_costs
from dlp.crossover.active_set import ActiveSet, EndlessDescent, ExactMinimum
from dlp.crossover.pivoting import (
    ILL_POSED,
    Crossing,
    CrossoverGoal,
    capacity_for,
    pivot_to_a_basis,
    shortfall,
)
from dlp.engine.lp import LP
from dlp.engine.state import EXTENT
from dlp.kernels import compensated, matrix
from dlp.kernels.compensated import LAST_DIGITS
from dlp.linalg.backend import BreakdownError
from dlp.model.basis import Basis
from dlp.model.block import Block, Floats, constant
from dlp.model.source import Extent, Outline
from dlp.model.status import Status
from dlp.model.vector import DenseVector
from dlp.screening.working_set import held_as_lp
from dlp.sources.flattened import flattened, with_local_bounds
from dlp.transforms.row_factors import row_factors
from dlp.transforms.standard import scales_of

BOXES = (1e-6, 1e-2)
"""A box reaches this share of its column's x and of a typical one. The second is for a point that
is too far from feasible for the first. After that, any feasible basis has to do."""

COPIES = 4
"""The copy, its slacks and its factor take about so many times the memory of a working set."""

MOST_NONZEROS = 1 << 22
"""Each step factorises all free columns anew, so a larger problem is left to the methods."""

WORK = 1 << 24
"""The steps, times the nonzeros, are at most this. It is some seconds."""

STEPS_PER_COLUMN = 10
"""A run that takes more is cycling."""


def to_an_active_set(lp: LP, point: Point, goal: CrossoverGoal) -> Crossing:
    """The crossing has no basis. Its `optimum` is finite if the optimal active set was found."""
    size = lp.cols + lp.rows + lp.local_rows
    if lp.nonzeros + size > MOST_NONZEROS or COPIES * size > capacity_for(lp, goal.budget):
        return Crossing(obstacle="the problem is too large for the active set method")
    goal.monitor.note(f"seeking the active set of {lp.cols:,} columns")
    blocks = list(lp.stream(lp.block))
    rows = Outline(*with_local_bounds(lp.row_lower, lp.row_upper, blocks), (), offset=lp.offset)
    block = matrix.join([flattened(each, rows.rows) for each in blocks])
    x, y = np.concatenate(list(lp.stream(point.x))), np.pad(point.y, (0, lp.local_rows))
    with held_as_lp([block], rows) as flat, np.errstate(all="ignore"):
        try:
            return _Finish(lp, flat, block, goal).run(x, y)
        except BreakdownError:
            return Crossing(obstacle="the active set is singular to working precision")


class _Finish:
    def __init__(self, lp: LP, flat: LP, block: Block, goal: CrossoverGoal) -> None:
        self._lp, self._flat, self._block, self._goal = lp, flat, block, goal
        self._row_scale = row_factors(flat)

    def run(self, x: Floats, y: Floats) -> Crossing:
        flat, block = self._flat, self._block
        x = np.clip(np.nan_to_num(x, posinf=0, neginf=0), block.lower, block.upper)
        sizes = abs(x) + scales_of(flat).primal / matrix.column_units(block.matrix, self._row_scale)
        point = Point(flat.spread(DenseVector(x)), np.nan_to_num(y, posinf=0, neginf=0))
        tangents = [(flat.linear(_boxed_tangent, x, box * sizes), point) for box in BOXES]
        for linear, start in (*tangents, (flat.linear(without_costs), None)):
            found = pivot_to_a_basis(linear, start, self._goal)
            if found.solution is None:
                continue
            (vertex,) = flat.stream(found.solution.point.x)
            if found.basis is not None:
                return self._from_a_basis(vertex, found.basis)
            if found.ray is not None and (ray := self._on_the_lp(found.ray)) is not None:
                return self._with_ray(vertex, ray)
        return Crossing(obstacle=found.obstacle or ILL_POSED)

    def _from_a_basis(self, x: Floats, basis: Basis) -> Crossing:
        flat, block, rows = self._flat, self._block, np.arange(self._flat.rows)
        minus_one = matrix.unit_columns(flat.rows, rows, constant(-1.0, flat.rows))
        slacks = Block(x.size, minus_one, np.zeros(flat.rows), flat.row_lower, flat.row_upper)
        whole = matrix.join([block, slacks])
        start = np.clip(np.append(x, self._activities(x)), whole.lower, whole.upper)
        free = (whole.lower < start) & (start < whole.upper) & (whole.quadratic != 0)
        free[basis.columns] = free[x.size + basis.rows] = True

        steps = min(STEPS_PER_COLUMN * whole.cols, WORK // max(1, whole.matrix.nonzeros))
        found = ActiveSet(whole, self._row_scale, start, free).run(steps)
        if isinstance(found, ExactMinimum):
            best = certify(self._lp, self._point(found.x[: x.size], found.y))
            optimum = float(found.objective.minus(-flat.offset))
            return Crossing(best, optimum=optimum, obstacle=shortfall(best, self._goal.tol))
        if isinstance(found, EndlessDescent):
            ray = Ray.over_columns(self._lp, self._lp.spread(DenseVector(found.d[: x.size])))
            return self._with_ray(found.x[: x.size], ray) if ray else Crossing(obstacle=ILL_POSED)
        return Crossing(obstacle="the active set did not settle")

    def _activities(self, x: Floats) -> Floats:
        """Each is put on a bound that it misses only by rounding."""
        A, lower, upper = self._block.matrix, self._flat.row_lower, self._flat.row_upper
        activity, terms = compensated.product(A, x).value, matrix.product_and_magnitude(A, x)[1]
        nearer = np.where(activity - lower < upper - activity, lower, upper)
        return np.where(abs(activity - nearer) <= LAST_DIGITS * terms, nearer, activity)

    def _on_the_lp(self, ray: Ray) -> Ray | None:
        """A Farkas ray may rest on the boxes, and then does not pass."""
        lp = self._lp
        if ray.shows is Status.UNBOUNDED:
            (d,) = self._flat.stream(ray.direction.x)
            return Ray.over_columns(lp, lp.spread(DenseVector(d)))
        assert ray.weights is not None
        y, weights = ray.direction.y[: lp.rows], ray.weights[: lp.rows]
        return Ray.over_rows(lp, y, weights) or (Ray.over_local_rows(lp) if lp.local_rows else None)

    def _with_ray(self, x: Floats, ray: Ray) -> Crossing:
        return Crossing(certify(self._lp, self._point(x, np.zeros(self._flat.rows))), ray=ray)

    def _point(self, x: Floats, y: Floats) -> Point:
        lp = self._lp
        v = lp.derive(_own_duals, EXTENT, y[lp.rows :]) if lp.local_rows else None
        return Point(lp.spread(DenseVector(x)), y[: lp.rows], local_duals=v)


def _boxed_tangent(block: Block, x: Floats, reach: Floats) -> Block:
    reach = np.where(block.quadratic != 0, reach, np.inf)
    lower, upper = np.maximum(block.lower, x - reach), np.minimum(block.upper, x + reach)
    return replace(block.tangent(x), lower=lower, upper=upper)


def _own_duals(extent: Extent, v: Floats) -> Floats:
    return v[extent.local_rows.start : extent.local_rows.stop]
