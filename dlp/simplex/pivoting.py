"""Crossover on an LP of plain columns: pivot to an optimal basis of a working set, and price.

Two simplex methods take turns. `clean_up` works in plain doubles, and takes nearly all the pivots.
`PreciseSimplex` refines every solve, and so can tell an error from the rounding of the data.
Whenever either needs columns that the set lacks, a pass brings them.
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
from dlp.screening import nonbasic
from dlp.screening.pricing import Offer, overwritten, price
from dlp.simplex import gathering, tuning
from dlp.simplex.clean_up import clean_up
from dlp.simplex.factor import SingularBasis
from dlp.simplex.precise import Finding, Outcome, PreciseSimplex, keeping_the_objective
from dlp.simplex.pushes import push_to_a_basis
from dlp.simplex.tableau import Tableau

SINGULAR = "the basis is singular to working precision"
ENDLESS = "the pivots made no progress"
ILL_POSED = "the LP is too near to having no optimum"


@dataclass(frozen=True)
class Crossing:
    """How crossover ended: at a basis, with a ray, or at an obstacle."""

    solution: ScoredPoint | None = None  # the last basic one
    basis: Basis | None = None  # if it is optimal, though its solution in doubles may fall short
    optimum: float = math.nan  # that basis's objective, before x is rounded
    ray: Ray | None = None
    obstacle: str | None = None  # why there is neither a ray nor a basic solution that passes


@dataclass(frozen=True)
class CrossoverGoal:
    """What crossover is asked for, and the limits that it works within."""

    tol: float
    monitor: Monitor
    budget: int  # the bytes that the driver may hold
    vertex: bool  # only for a vertex is x moved out to a far bound
    takes_rays: bool = True  # if not, a ray is taken for an accident of the LP's rounding


def pivot_to_a_basis(
    lp: LP, point: Point, goal: CrossoverGoal, basis: Basis | None = None
) -> Crossing:
    """From the point's optimal face, or else by a limited number of pivots from the `basis`."""
    try:
        with np.errstate(all="ignore"):  # overflow ends in a basis that is refused
            crossing = _Pivoting(lp, point, goal, basis).run()
    except (_Obstacle, SingularBasis) as error:
        crossing = Crossing(obstacle=str(error) or SINGULAR)
    if crossing.basis is None and crossing.obstacle is not None:
        goal.monitor.note(f"no optimal basis was reached: {crossing.obstacle}")
    return crossing


def capacity_for(lp: LP, budget: int) -> int:
    """How many columns can be pivoted on within so many bytes."""
    return budget // (tuning.COLUMN_BYTES + tuning.NONZERO_BYTES * (lp.nonzeros // max(1, lp.cols)))


class _Obstacle(Exception):
    pass


class _Pivoting:
    """A working set with its tableau, and the values at which the other columns rest."""

    def __init__(self, lp: LP, point: Point, goal: CrossoverGoal, basis: Basis | None) -> None:
        self._lp, self._y, self._goal, self._warm = lp, point.y, goal, basis is not None
        self._capacity = capacity = capacity_for(lp, goal.budget)
        if capacity < min(lp.cols, 3 * lp.rows + 2):
            raise _Obstacle("memory has no room for three columns a row; raise memory_limit")
        self._heed_limits()
        room = lp.cols if lp.cols <= capacity else (capacity - lp.rows) // 2
        usual = max(tuning.LEAST_FACE, tuning.FACE_PER_ROW * lp.rows)
        self._batch = max(1, min(usual, room))
        if basis is None:
            self._nonbasic = lp.define(nonbasic.nearest, lp.block, point.x)
            self._working = gathering.gather_face(lp, self._nonbasic, point, self._batch)
            goal.monitor.note(f"crossing over to a basis on {self._working.size:,} columns")
        else:
            count = min(self._batch, int(tuning.WARM_FACE_SHARE * usual))
            self._nonbasic, self._working = gathering.gather_near_basis(lp, point, basis, count)
            goal.monitor.note(f"pivoting from the earlier basis, on {self._working.size:,} columns")
        self._has_all = self._working.size == lp.cols
        self._rounds = self._earlier_pivots = 0  # the second counts those on earlier tableaus
        self._fewest_basic_equations = lp.rows + 1
        self._tableau = self._new_tableau()
        with suppress(SingularBasis):  # the clean-up mends it
            if basis is None:
                push_to_a_basis(self._tableau, point.y)
            else:
                self._fewest_basic_equations = 0  # its basic equations are known to be redundant
                self._tableau.adopt(self._tableau.variables_of(basis))

    def run(self) -> Crossing:
        self._pivot_in_doubles(alone=self._has_all)
        while (crossing := self._pivot_precisely()) is None:
            self._pivot_in_doubles(alone=False)
        return crossing

    def _pivot_in_doubles(self, alone: bool) -> None:
        """Go on until no more columns are wanted. `alone` says that none outside can help."""
        while (rays := self._clean_up(alone)) is not None:
            alone = not self._add_blocking(rays)

    def _clean_up(self, alone: bool) -> Floats | None:
        """Returns the directions in which y could go for ever, for want of columns, if any.

        That is so if the set cannot meet the rows, or has no column to replace a basic equation.
        """
        tableau = self._tableau
        self._begin_round()
        with suppress(SingularBasis):  # the precise pivots can start from any basis, or from none
            if (ray := clean_up(tableau, alone, evict=not self._warm)) is not None:
                return ray[None]
            basic = np.flatnonzero(tableau.fixed[tableau.basic])
            fewer = 0 < basic.size < self._fewest_basic_equations
            if self._goal.vertex and fewer and not self._has_all:
                self._fewest_basic_equations = basic.size
                ray = tableau.null_ray(basic, gathering.CANCELLATION)
                return np.stack((ray, -ray))
        return None

    def _pivot_precisely(self) -> Crossing | None:
        """End with what the set proves, if that holds for the LP. None if columns have joined."""
        simplex = PreciseSimplex(self._tableau, self._goal.vertex)
        while True:
            self._begin_round()
            if (found := simplex.run()) is None:
                raise _Obstacle(ENDLESS)
            if found.outcome is Outcome.OPTIMAL:
                self._y = found.vectors[0]
                solution = self._score(self._y) if self._has_all else self._price()
                return None if solution is None else self._end_at(solution, simplex)
            if self._goal.takes_rays and (ray := self._proof(found)) is not None:
                return Crossing(self._score(np.zeros(self._lp.rows)), ray=ray)
            lacks_columns = found.outcome is Outcome.INFEASIBLE and not self._has_all
            if lacks_columns and self._add_blocking(found.vectors[-1][None]):
                return None
            simplex.overrule(found)

    def _price(self) -> ScoredPoint | None:
        """The basic solution, certified. None if attractive columns have joined instead."""
        solution, offer = price(self._lp, self._nonbasic, self._x(), self._y, self._batch, None)
        # If the last columns to join made no difference, neither would these.
        idle = self._earlier_pivots and not self._tableau.pivots
        if (idle and solution.is_optimal(self._goal.tol)) or not _has_attractive(offer, self._y):
            return solution
        self._add(offer)
        return None

    def _add_blocking(self, rays: Floats) -> bool:
        """Add the columns that would first stop y along these rays. Returns whether any would."""
        held = self._x()
        offer = gathering.offer_along(self._lp, self._nonbasic, held, self._y, rays, self._batch)
        if offer.attractive:
            self._add(offer)
        return offer.attractive > 0

    def _add(self, offer: Offer) -> None:
        """Go on from the same basis with more columns. If memory is short, the dearest leave."""
        lp, old, rows = self._lp, self._tableau, self._tableau.rows
        self._working = working = self._working.joined_by(offer)
        if (excess := working.size - self._capacity) > 0:
            idle = np.flatnonzero((old.nonbasic & ~old.free())[rows:])
            dearest = idle[np.argsort(-abs(old.z[rows + idle]), kind="stable")[:excess]]
            columns = working.columns
            leaving = np.isin(columns.indices, old.indices[dearest])
            changes = SparseVector(lp.cols, columns.indices[leaving], columns.x[leaving])
            self._nonbasic = lp.define(overwritten, EXTENT, self._nonbasic, changes)
            columns = replace(columns, nonbasic=np.where(leaving, columns.x, columns.nonbasic))
            self._working = replace(working, columns=columns).keeping(~leaving)
        self._earlier_pivots += old.pivots
        self._tableau = new = self._new_tableau()
        new.x[:rows] = old.x[:rows] * old.unit[:rows] / new.unit[:rows]
        with suppress(SingularBasis):  # under the new scaling; the clean-up mends it
            new.adopt(new.variables_of(old.basis))

    def _end_at(self, solution: ScoredPoint, simplex: PreciseSimplex) -> Crossing:
        tableau, tol, loss = self._tableau, self._goal.tol, simplex.rounding_loss
        if simplex.ill_posed:
            return Crossing(solution, obstacle=ILL_POSED)
        pivots = self._earlier_pivots + tableau.pivots
        self._goal.monitor.note(f"an optimal basis after {pivots:,} pivots")
        optimum = solution.objective + loss
        if not solution.is_optimal(tol):
            tableau.x = keeping_the_objective(tableau, loss, tol)
            solution = self._score(self._y)
        return Crossing(solution, tableau.basis, optimum, obstacle=shortfall(solution, tol))

    def _proof(self, found: Finding) -> Ray | None:
        """The first of the set's rays that is a ray of the whole LP."""
        lp, tableau = self._lp, self._tableau
        for vector in found.vectors:
            if found.outcome is Outcome.INFEASIBLE:
                ray = Ray.over_rows(lp, vector, abs(vector) / tableau.row_scale)
            else:
                direction = SparseVector(lp.cols, tableau.indices, vector)
                ray = Ray.over_columns(lp, lp.spread(direction))
            if ray is not None:
                return ray
        return None

    def _score(self, y: Floats) -> ScoredPoint:
        x = self._lp.derive(overwritten, EXTENT, self._nonbasic, self._x())
        return certify(self._lp, Point(x, y))

    def _x(self) -> SparseVector:
        """The tableau's x, for a pass. The working set takes it too."""
        self._heed_limits()
        columns = replace(self._working.columns, x=self._tableau.values())
        self._working = replace(self._working, columns=columns)
        return self._working.values(self._lp.cols)

    def _new_tableau(self) -> Tableau:
        columns, bounds = self._working.columns, (self._lp.row_lower, self._lp.row_upper)
        outside = self._working.outside_activity
        return Tableau(columns.block, columns.indices, columns.x, bounds, outside, tick=self._tick)

    def _begin_round(self) -> None:
        self._rounds += 1
        if self._rounds > tuning.MOST_CROSSOVER_ROUNDS:
            raise _Obstacle(ENDLESS)

    def _tick(self) -> None:
        self._heed_limits()
        pivots = self._earlier_pivots + self._tableau.pivots
        if self._warm and pivots > min(tuning.WARM_PIVOTS + self._lp.rows, tuning.MOST_WARM_PIVOTS):
            raise _Obstacle("the LP has changed too much for pivots to be quick")

    def _heed_limits(self) -> None:
        if self._goal.monitor.stopped:
            raise _Obstacle("the solve was stopped first")


def _has_attractive(offer: Offer, y: Floats) -> bool:
    """Whether any offered column's reduced cost has the wrong sign by more than rounding."""
    columns = offer.candidates.selection()
    block = columns.block
    z = -compensated.transpose_product(block.matrix, y).minus(block.c)
    wrong = np.flatnonzero(np.where(z < 0, columns.x < block.upper, columns.x > block.lower))
    terms = abs(block.c[wrong]) + matrix.column_magnitudes(block.matrix, y, wrong)
    return bool((abs(z[wrong]) > tuning.ATTRACTIVE * terms).any())


def shortfall(solution: ScoredPoint, tol: float) -> str | None:
    """Why a basic solution fails the certificate, if it does."""
    errors = solution.residuals
    if solution.is_optimal(tol):
        return None
    if max(errors.primal, errors.dual) <= tol:
        remedy = "if huge bounds stand for none, make them infinite"
        return f"rounding the basic solution leaves a gap of {errors.gap:.1e}; {remedy}"
    return f"the last basis leaves a residual of {errors.worst:.1e}"
