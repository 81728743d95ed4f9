"""The policy of crossover: pivot to an optimal basis on the working set between passes.

It gives `vertex=True` its vertex. It also settles what a method leaves in doubt, from any point,
and so may end with a ray instead.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point, Ray, ScoredPoint, certify
from dlp.engine.lp import LP
from dlp.engine.state import EXTENT
from dlp.kernels import compensated, matrix
from dlp.model.basis import Basis
from dlp.model.block import Floats
from dlp.model.vector import SparseVector
from dlp.monitoring.monitor import Monitor
from dlp.screening import gathering, nonbasic
from dlp.screening.generation import ColumnGeneration, Query, SetPolicy, generate_columns
from dlp.screening.pricing import Offer, overwritten
from dlp.screening.tuning import BATCH_PER_ROW, LEAST_BATCH
from dlp.simplex import tuning, warm_basis
from dlp.simplex.clean_up import clean_up
from dlp.simplex.factor import SingularBasis
from dlp.simplex.precise import Finding, Outcome, PreciseSimplex
from dlp.simplex.pushes import push_to_a_basis
from dlp.simplex.rounding import keeping_the_objective
from dlp.simplex.tableau import Tableau


@dataclass(frozen=True)
class Crossing:
    """How crossover ended: at a basis, with a ray, or at an obstacle."""

    solution: ScoredPoint | None = None  # the last basic one
    basis: Basis | None = None  # if it is optimal, though its solution in doubles may fall short
    optimum: float = math.nan  # that basis's objective, before x is rounded
    ray: Ray | None = None
    obstacle: str | None = None  # why there is neither a ray nor a basic solution that passes


def cross_over(
    lp: LP,
    point: Point,
    tol: float,
    monitor: Monitor,
    budget: int,
    vertex: bool,
    rays: bool = True,
    basis: Basis | None = None,
) -> Crossing:
    """Hold columns within `budget` bytes. Only for a `vertex` is x moved out to a far bound.

    Without `rays`, one that is found is taken for an accident of the LP's rounding.
    If the point comes with the `basis` of a similar LP, a limited number of pivots go on from that.
    """
    capacity = capacity_for(lp, budget)
    largest = lp.cols if lp.cols <= capacity else (capacity - lp.rows) // 2
    batch = max(1, min(max(LEAST_BATCH, BATCH_PER_ROW * lp.rows), largest))
    try:
        if capacity < min(lp.cols, 3 * lp.rows + 2):
            raise _Obstacle("memory has no room for three columns a row; raise memory_limit")
        _check_limits(monitor)
        if basis is None:
            values = lp.define(nonbasic.nearest, lp.block, point.x)
            working = gathering.gather_face(lp, values, point, batch)
            monitor.note(f"crossing over to a basis on {working.size:,} columns")
        else:
            values, working = warm_basis.gather(lp, point, basis, batch)
            monitor.note(f"pivoting from the earlier basis, on {working.size:,} columns")
        loop = ColumnGeneration(lp, values, working, batch, capacity)
        with np.errstate(all="ignore"):  # overflow ends in a basis that is refused
            pivots = _Pivots(loop, point.y, tol, monitor, vertex, basis)
            pivots.takes_rays = rays
            generate_columns(loop, _Quick(pivots, alone=pivots.has_all), loop.price)
        crossing = pivots.crossing
    except (_Obstacle, SingularBasis) as error:
        crossing = Crossing(obstacle=str(error) or "the basis is singular to working precision")
    if crossing.basis is None and crossing.obstacle is not None:
        monitor.note(f"no optimal basis was reached: {crossing.obstacle}")
    return crossing


def capacity_for(lp: LP, budget: int) -> int:
    """How many columns can be pivoted on within so many bytes."""
    return budget // (tuning.COLUMN_BYTES + tuning.NONZERO_BYTES * (lp.nonzeros // max(1, lp.cols)))


class _Obstacle(Exception):
    pass


def _check_limits(monitor: Monitor) -> None:
    if monitor.stopped:
        raise _Obstacle("the solve was stopped first")


class _Pivots:
    """The tableau of the working set, which the two kinds of pivot share."""

    crossing: Crossing
    takes_rays = True

    def __init__(
        self,
        loop: ColumnGeneration,
        y: Floats,
        tol: float,
        monitor: Monitor,
        vertex: bool,
        basis: Basis | None,
    ) -> None:
        self._loop, self.y, self.tol, self.monitor, self.vertex = loop, y, tol, monitor, vertex
        self.has_all = loop.working.size == loop.lp.cols
        self.earlier = 0  # pivots, on the tableaus before this
        self.basic_equations = loop.lp.rows + 1  # the fewest so far
        self._rounds = 0
        self.warm = basis is not None  # then its basic equations are known to be redundant
        self._most = warm_basis.most_pivots(loop.lp.rows) if self.warm else math.inf
        self.tableau = self._new_tableau()
        with suppress(SingularBasis):  # the clean-up mends it
            if basis is None:
                push_to_a_basis(self.tableau, y)
            else:
                self.basic_equations = 0
                self.tableau.adopt(self.tableau.variables_of(basis))

    def _tick(self) -> None:
        _check_limits(self.monitor)
        if self.earlier + self.tableau.pivots > self._most:
            raise _Obstacle("the LP has changed too much for pivots to be quick")

    def begin_round(self) -> None:
        self._rounds += 1
        if self._rounds > tuning.MOST_CROSSOVER_ROUNDS:
            raise _Obstacle("the pivots did not come to an end")

    def query(self, rays: Floats | None = None) -> Query:
        self._store()
        return Query(self.y, rays=rays)

    def score(self, y: Floats) -> ScoredPoint:
        self._store()
        loop = self._loop
        x = loop.lp.derive(overwritten, EXTENT, loop.nonbasic, loop.working.values(loop.lp.cols))
        return certify(loop.lp, Point(x, y))

    def add(self, offer: Offer) -> None:
        """Go on from the same basis with more columns. If memory is short, the dearest leave."""
        loop, old, rows = self._loop, self.tableau, self.tableau.rows
        loop.working = loop.working.joined_by(offer)
        if (excess := loop.working.size - loop.capacity) > 0:
            idle = np.flatnonzero((old.nonbasic & ~old.free())[rows:])
            dearest = idle[np.argsort(-abs(old.z[rows + idle]), kind="stable")[:excess]]
            columns = loop.working.columns
            leaving = np.isin(columns.indices, old.indices[dearest])
            changes = SparseVector(loop.lp.cols, columns.indices[leaving], columns.x[leaving])
            loop.nonbasic = loop.lp.define(overwritten, EXTENT, loop.nonbasic, changes)
            columns = replace(columns, nonbasic=np.where(leaving, columns.x, columns.nonbasic))
            loop.working = replace(loop.working, columns=columns).keeping(~leaving)
        self.earlier += old.pivots
        self.tableau = new = self._new_tableau()
        new.x[:rows] = old.x[:rows] * old.unit[:rows] / new.unit[:rows]
        with suppress(SingularBasis):  # under the new scaling; the clean-up mends it
            new.adopt(new.variables_of(old.basis))

    def _store(self) -> None:
        _check_limits(self.monitor)
        working = self._loop.working
        self._loop.working = replace(
            working, columns=replace(working.columns, x=self.tableau.values())
        )

    def _new_tableau(self) -> Tableau:
        lp, working = self._loop.lp, self._loop.working
        columns, bounds = working.columns, (lp.row_lower, lp.row_upper)
        return Tableau(
            columns.block,
            columns.indices,
            columns.x,
            bounds,
            working.outside_activity,
            tick=self._tick,
        )


@dataclass
class _Quick:
    """It asks for the columns that the rows lack, or that could replace basic equations."""

    pivots: _Pivots
    alone: bool  # no column outside can help to meet the rows

    def work(self, loop: ColumnGeneration) -> Query | SetPolicy:
        pivots, tableau = self.pivots, self.pivots.tableau
        pivots.begin_round()
        with suppress(SingularBasis):  # the precise pivots can start from any basis, or from none
            if (ray := clean_up(tableau, self.alone, evict=not pivots.warm)) is not None:
                return pivots.query(ray[None])
            basic = np.flatnonzero(tableau.fixed[tableau.basic])
            if pivots.vertex and 0 < basic.size < pivots.basic_equations and not pivots.has_all:
                pivots.basic_equations = basic.size
                ray = tableau.null_ray(basic, gathering.CANCELLATION)
                return pivots.query(np.stack((ray, -ray)))
        return _Precise(pivots)

    def review(self, loop: ColumnGeneration, offer: Offer) -> SetPolicy:
        if offer.attractive:
            self.pivots.add(offer)
        return _Quick(self.pivots, alone=not offer.attractive)


class _Precise:
    """It asks whether its optimum, or its proof that the rows cannot be met, holds for all."""

    _found: Finding

    def __init__(self, pivots: _Pivots) -> None:
        self._pivots, self._simplex = pivots, PreciseSimplex(pivots.tableau, pivots.vertex)

    def work(self, loop: ColumnGeneration) -> Query | SetPolicy | None:
        pivots = self._pivots
        pivots.begin_round()
        if (found := self._simplex.run()) is None:
            raise _Obstacle("the pivots did not come to an end")
        self._found = found
        if found.outcome is Outcome.OPTIMAL:
            pivots.y = found.vectors[0]
            if pivots.has_all:
                return self._end_at(pivots.score(pivots.y))
            return pivots.query()
        if pivots.takes_rays and (ray := self._proof(loop.lp)) is not None:
            pivots.crossing = Crossing(pivots.score(np.zeros(loop.lp.rows)), ray=ray)
            return None
        if found.outcome is Outcome.INFEASIBLE and not pivots.has_all:
            return pivots.query(found.vectors[-1][None])
        self._simplex.overrule(found)
        return self

    def review(self, loop: ColumnGeneration, offer: Offer) -> SetPolicy | None:
        pivots = self._pivots
        if self._found.outcome is Outcome.OPTIMAL:
            # The last columns to join made no difference, so neither would these.
            idle = (
                pivots.earlier and not pivots.tableau.pivots and loop.priced.is_optimal(pivots.tol)
            )
            if idle or not _has_attractive(offer, pivots.y):
                return self._end_at(loop.priced)
        elif not offer.attractive:
            self._simplex.overrule(self._found)
            return self
        pivots.add(offer)
        return _Quick(pivots, alone=False)

    def _end_at(self, solution: ScoredPoint) -> SetPolicy | None:
        pivots, tableau, loss = self._pivots, self._pivots.tableau, self._simplex.rounding_loss
        if self._simplex.in_doubt:
            pivots.crossing = Crossing(solution, obstacle="the LP is too near to having no optimum")
            return None
        pivots.monitor.note(f"an optimal basis after {pivots.earlier + tableau.pivots:,} pivots")
        optimum = solution.objective + loss
        if not solution.is_optimal(pivots.tol):
            tableau.x = keeping_the_objective(tableau, loss, pivots.tol)
            solution = pivots.score(pivots.y)
        obstacle = shortfall(solution, pivots.tol)
        pivots.crossing = Crossing(solution, tableau.basis, optimum, obstacle=obstacle)
        return None

    def _proof(self, lp: LP) -> Ray | None:
        tableau = self._pivots.tableau
        for vector in self._found.vectors:
            if self._found.outcome is Outcome.INFEASIBLE:
                ray = Ray.over_rows(lp, vector, abs(vector) / tableau.row_scale)
            else:
                ray = Ray.over_columns(
                    lp, lp.spread(SparseVector(lp.cols, tableau.indices, vector))
                )
            if ray is not None:
                return ray
        return None


def _has_attractive(offer: Offer, y: Floats) -> bool:
    columns = offer.candidates.selection()
    block = columns.block
    z = -compensated.transpose_product(block.matrix, y).minus(block.c)
    wrong = np.flatnonzero(np.where(z < 0, columns.x < block.upper, columns.x > block.lower))
    terms = abs(block.c[wrong]) + matrix.column_magnitudes(block.matrix, y, wrong)
    return bool((abs(z[wrong]) > tuning.ATTRACTIVE * terms).any())


def shortfall(solution: ScoredPoint, tol: float) -> str | None:
    errors = solution.residuals
    if solution.is_optimal(tol):
        return None
    if max(errors.primal, errors.dual) <= tol:
        remedy = "if huge bounds stand for none, make them infinite"
        return f"rounding the basic solution leaves a gap of {errors.gap:.1e}; {remedy}"
    return f"the last basis leaves a residual of {errors.worst:.1e}"
