"""The simplex method on an LP of plain columns: pivot on a working set, and price the rest.

It starts from a point, which is crossover, or from an earlier basis, or cold. Quick steps in plain
doubles take nearly all the pivots. Precise steps refine every solve, and so can tell an error from
the rounding of the data. Whenever either needs columns that the set lacks, a pass brings them.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point, Ray, ScoredPoint, certify
from dlp.crossover import gathering
from dlp.crossover.refining import RefinedOutcome, Refining, refined_row_ray
from dlp.engine.lp import LP
from dlp.engine.state import EXTENT, PerBlock
from dlp.errors import ResourceError
from dlp.kernels import compensated, matrix
from dlp.model.basis import Basis
from dlp.model.block import Floats, Integers
from dlp.model.status import Residuals
from dlp.model.vector import SparseVector
from dlp.monitoring.monitor import Monitor
from dlp.screening import nonbasic
from dlp.screening.pricing import Offer, overwritten, price, sample
from dlp.screening.working_set import WorkingSet
from dlp.simplex import tuning
from dlp.simplex.tableau import Outcome, Tableau

SINGULAR = "the basis is singular to working precision"
ENDLESS = "the pivots made no progress"
ILL_POSED = "the LP is too near to having no optimum"
CHANGED_TOO_MUCH = "the LP has changed too much for pivots to be quick"
STOPPED = "the solve was stopped first"


@dataclass(frozen=True)
class Crossing:
    """How the pivots ended: at a basis, with a ray, or at an obstacle."""

    solution: ScoredPoint | None = None  # the last basic one
    basis: Basis | None = None  # if it is optimal, though its solution in doubles may fall short
    optimum: float = math.nan  # that basis's objective, before x is rounded
    ray: Ray | None = None
    obstacle: str | None = None  # why there is neither a ray nor a basic solution that passes
    pivots: int = 0
    columns: int = 0  # of the last working set


@dataclass(frozen=True)
class Progress:
    """Where the pivots have got to, on so many columns."""

    point: Callable[[], Point]
    columns: int
    objective: float
    estimate: Residuals


@dataclass(frozen=True)
class CrossoverGoal:
    """What the pivots are asked for, and the limits that they work within."""

    tol: float
    monitor: Monitor
    budget: int  # the bytes that the driver may hold
    vertex: bool  # only for a vertex is x moved out to a far bound
    takes_rays: bool = True  # if not, a ray is taken for an accident of the LP's rounding
    batch: int | None = None  # the columns that a pass gathers, if not the usual number
    patience: float = math.inf  # the work after which they give up
    on_progress: Callable[[Progress], None] | None = None  # after each round, and as pivots double


def pivot_to_a_basis(
    lp: LP, point: Point | None, goal: CrossoverGoal, basis: Basis | None = None
) -> Crossing:
    """From the point's optimal face, or from the `basis` that it has, or else cold."""
    try:
        with np.errstate(all="ignore"):  # overflow ends in a basis that is refused
            crossing = _Pivoting(lp, goal).run(point, basis)
    except _Obstacle as error:
        crossing = Crossing(obstacle=str(error))
    if crossing.basis is None and crossing.obstacle is not None:
        goal.monitor.note(f"no optimal basis was reached: {crossing.obstacle}")
    return crossing


def capacity_for(lp: LP, budget: int) -> int:
    return tuning.pivoting_capacity(lp.cols, lp.nonzeros, budget)


class _Obstacle(Exception):
    pass


class _Pivoting:
    """A tableau, and unless that has all the columns, the working set that it is of."""

    _tableau: Tableau
    _indices: Integers  # of the tableau's columns, in the LP
    _nonbasic: PerBlock[Floats]  # the values at which the other columns rest

    def __init__(self, lp: LP, goal: CrossoverGoal) -> None:
        self._lp, self._goal, self._capacity = lp, goal, capacity_for(lp, goal.budget)
        if self._capacity < min(lp.cols, 3 * lp.rows + 2):
            raise _Obstacle("memory has no room for three columns a row; raise memory_limit")
        self._heed_limits()
        room = lp.cols if lp.cols <= self._capacity else (self._capacity - lp.rows) // 2
        usual = goal.batch or max(tuning.LEAST_FACE, tuning.FACE_PER_ROW * lp.rows)
        self._batch = max(1, min(usual, room))
        self._working: WorkingSet | None = None
        self._most_pivots, self._fewest_basic_equations = sys.maxsize, lp.rows + 1
        self._rounds, self._pivots_at_last_join = 0, -1
        self._work_at_last_report, self._pivots_at_next_report = 0, sys.maxsize

    def run(self, point: Point | None, basis: Basis | None) -> Crossing:
        x = self._gather(point, basis)
        tableau = self._tableau
        try:
            self._start(x, point, basis)
            while (crossing := self._pivot_quickly() or self._pivot_precisely()) is None:
                pass
        except (_Obstacle, ResourceError) as error:
            is_wanted = self._goal.on_progress is not None
            last = certify(self._lp, self._point(tableau.duals())) if is_wanted else None
            crossing = Crossing(last, obstacle=str(error))
        return replace(crossing, pivots=tableau.pivots, columns=self._indices.size)

    def _gather(self, point: Point | None, basis: Basis | None) -> Floats:
        """Make the tableau, and return its columns' x."""
        lp, count = self._lp, self._batch
        if count >= lp.cols:
            (block, x), self._indices = gathering.gather_all(lp, point), np.arange(lp.cols)
        else:
            if point is None:
                self._nonbasic = lp.derive(nonbasic.by_cost, lp.block)
                working = WorkingSet.of(sample(lp, self._nonbasic, count))
            elif basis is None:
                self._nonbasic = lp.define(nonbasic.nearest, lp.block, point.x)
                working = gathering.gather_face(lp, self._nonbasic, point, count)
            else:
                count = int(tuning.WARM_FACE_SHARE * count)
                self._nonbasic, working = gathering.gather_near_basis(lp, point, basis, count)
            self._working, columns = working, working.columns
            block, x, self._indices = columns.block, columns.x, columns.indices
        bounds = lp.row_lower, lp.row_upper
        self._tableau = Tableau(block, bounds, self._tick, self._goal.budget)
        if self._working is not None:
            self._tableau.set_outside_activity(self._working.outside_activity)
        return x

    def _start(self, x: Floats, point: Point | None, basis: Basis | None) -> None:
        rows, note = self._lp.rows, self._goal.monitor.note
        if basis is not None:
            note(f"pivoting from the earlier basis, on {x.size:,} columns")
            self._most_pivots = min(tuning.WARM_PIVOTS + rows, tuning.MOST_WARM_PIVOTS)
            self._tableau.pause_at(self._most_pivots)
            self._fewest_basic_equations = 0  # its basic equations are known to be redundant
            columns = rows + np.searchsorted(self._indices, basis.columns)
            self._tableau.start_at_basis(np.append(basis.rows, columns), x)
        elif point is not None:
            note(f"crossing over to a basis on {x.size:,} columns")
            self._tableau.start_at_point(x, point.y)
        if self._goal.on_progress is not None:
            self._pivots_at_next_report = 0
            self._tableau.pause_at(0)

    def _pivot_quickly(self) -> Crossing | None:
        """Until no more columns are wanted. It ends the run only if a row proves infeasibility."""
        tableau, wants_rays = self._tableau, True
        while True:
            self._begin_round()
            outcome = tableau.optimise(wants_rays)
            if outcome is Outcome.INFEASIBLE:
                if self._add_blocking(tableau.blocked_direction()[None]):
                    continue
                if self._goal.takes_rays and (ray := self._proof(refined_row_ray(tableau))):
                    return Crossing(self._score(np.zeros(self._lp.rows)), ray=ray)
                wants_rays = False
            elif outcome is Outcome.UNBOUNDED or not self._goal.vertex:
                return None
            else:
                if tableau.push_to_a_vertex(evicts=self._fewest_basic_equations > 0):
                    tableau.optimise(takes_rays=False)
                if not self._add_to_evict():
                    return None

    def _pivot_precisely(self) -> Crossing | None:
        """End with what the set proves, if that holds for the LP. None if columns have joined."""
        refining = Refining(self._tableau, self._goal.vertex)
        while True:
            self._begin_round()
            if (found := refining.run()).outcome is Outcome.STALLED:
                raise _Obstacle(ENDLESS)
            if found.outcome is Outcome.OPTIMAL:
                solution = self._price(found.vectors[0])
                return None if solution is None else self._end_at(solution, refining)
            if self._goal.takes_rays and (ray := self._proof(found)) is not None:
                return Crossing(self._score(np.zeros(self._lp.rows)), ray=ray)
            if found.outcome is Outcome.INFEASIBLE and self._add_blocking(found.vectors[-1][None]):
                return None
            refining.overrule(found)

    def _price(self, y: Floats) -> ScoredPoint | None:
        """The basic solution, certified. None if attractive columns have joined instead."""
        if self._working is None:
            return self._score(y)
        self._heed_limits()
        solution, offer = price(self._lp, self._nonbasic, self._x(), y, self._batch, None)
        # If the last columns to join made no difference, neither would these.
        is_idle = self._tableau.pivots == self._pivots_at_last_join
        if (is_idle and solution.is_optimal(self._goal.tol)) or not _has_attractive(offer, y):
            return solution
        if self._goal.on_progress is not None:
            at = self._indices.size, solution.objective, solution.residuals
            self._goal.on_progress(Progress(lambda: solution.point, *at))
        self._add(offer)
        return None

    def _add_to_evict(self) -> bool:
        """Add columns that could replace a basic equation, while that has left fewer each time."""
        tableau = self._tableau
        if self._working is None:
            return False
        basic = tableau.basic
        equations = basic[tableau.lower[basic] == tableau.upper[basic]]
        if not 0 < equations.size < self._fewest_basic_equations:
            return False
        self._fewest_basic_equations = equations.size
        ray = tableau.null_direction(equations, gathering.CANCELLATION)
        return self._add_blocking(np.stack((ray, -ray)))

    def _add_blocking(self, rays: Floats) -> bool:
        """Add the columns that would first stop y along these rays. Returns whether any would."""
        if self._working is None:
            return False
        self._heed_limits()
        at = self._nonbasic, self._x(), self._tableau.duals()
        if (offer := gathering.offer_along(self._lp, *at, rays, self._batch)).attractive:
            self._add(offer)
        return offer.attractive > 0

    def _add(self, offer: Offer) -> None:
        """Go on from the same basis and factor. If memory is short, the dearest columns leave."""
        lp, tableau, joining = self._lp, self._tableau, offer.candidates.selection()
        assert self._working is not None
        held = replace(self._working.columns, x=self._x().values)
        working = replace(self._working, columns=held).joined_by(offer)
        if (excess := working.size - self._capacity) > 0:
            leaving = tableau.dearest_columns(excess)
            columns = working.columns
            gone = np.isin(columns.indices, self._indices[leaving])
            changes = SparseVector(lp.cols, columns.indices[gone], columns.x[gone])
            self._nonbasic = lp.define(overwritten, EXTENT, self._nonbasic, changes)
            columns = replace(columns, nonbasic=np.where(gone, columns.x, columns.nonbasic))
            working = replace(working, columns=columns).keeping(~gone)
            tableau.remove_columns(leaving)
            self._indices = self._indices[~leaving]
        tableau.add_columns(joining.block, joining.x)
        tableau.set_outside_activity(working.outside_activity * (working.size < lp.cols))
        self._working, self._indices = working, np.append(self._indices, joining.indices)
        self._pivots_at_last_join = tableau.pivots
        # Batches grow with the set, so that a large one is reached in few passes.
        self._batch = max(self._batch, min(working.size // 3, (self._capacity - working.size) // 2))

    def _end_at(self, solution: ScoredPoint, refining: Refining) -> Crossing:
        tableau, tol = self._tableau, self._goal.tol
        if refining.is_ill_posed:
            return Crossing(solution, obstacle=ILL_POSED)
        self._goal.monitor.note(f"an optimal basis after {tableau.pivots:,} pivots")
        optimum = solution.objective + refining.rounding_loss()
        if not solution.is_optimal(tol):
            refining.keep_the_objective(tol)
            solution = self._score(solution.point.y)
        basic, rows = tableau.basic, tableau.rows
        basis = Basis(self._indices[basic[basic >= rows] - rows], basic[basic < rows])
        return Crossing(solution, basis, optimum, obstacle=shortfall(solution, tol))

    def _proof(self, found: RefinedOutcome) -> Ray | None:
        """The first of the set's rays that is a ray of the whole LP."""
        lp, tableau = self._lp, self._tableau
        for vector in found.vectors:
            if found.outcome is Outcome.INFEASIBLE:
                ray = Ray.over_rows(lp, vector, abs(vector) * tableau.unit[: lp.rows])
            else:
                ray = Ray.over_columns(lp, lp.spread(self._in_the_lp(vector)))
            if ray is not None:
                return ray
        return None

    def _score(self, y: Floats) -> ScoredPoint:
        return certify(self._lp, self._point(y))

    def _point(self, y: Floats) -> Point:
        if self._working is None:
            return Point(self._lp.spread(self._x()), y)
        return Point(self._lp.derive(overwritten, EXTENT, self._nonbasic, self._x()), y)

    def _x(self) -> SparseVector:
        return self._in_the_lp(self._tableau.values())

    def _in_the_lp(self, values: Floats) -> SparseVector:
        order = slice(None) if self._working is None else np.argsort(self._indices, kind="stable")
        return SparseVector(self._lp.cols, self._indices[order], values[order])

    def _begin_round(self) -> None:
        self._rounds += 1
        if self._rounds > tuning.MOST_ROUNDS:
            raise _Obstacle(ENDLESS)

    def _report(self, on_progress: Callable[[Progress], None]) -> None:
        tableau = self._tableau
        self._work_at_last_report = tableau.work
        self._pivots_at_next_report = max(1, 2 * tableau.pivots)
        tableau.pause_at(self._pivots_at_next_report)
        if not tableau.is_restated:
            objective, estimate = tableau.stock()
            objective += self._lp.offset + (self._working.outside_cost if self._working else 0.0)
            at = self._indices.size, objective, estimate
            on_progress(Progress(lambda: self._point(tableau.duals()), *at))

    def _tick(self) -> None:
        tableau, goal = self._tableau, self._goal
        is_due = tableau.work >= self._work_at_last_report + tuning.REPORTED_WORK
        if goal.on_progress and (is_due or tableau.pivots >= self._pivots_at_next_report):
            self._report(goal.on_progress)
        self._heed_limits()
        if tableau.pivots >= self._most_pivots:
            raise _Obstacle(CHANGED_TOO_MUCH)
        if tableau.work > goal.patience:
            raise _Obstacle("the pivots have taken more work than a Newton method would")

    def _heed_limits(self) -> None:
        if self._goal.monitor.stopped:
            raise _Obstacle(STOPPED)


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
