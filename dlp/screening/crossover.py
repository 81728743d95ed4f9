"""Crossover: pivot to an optimal basis on the columns held, then price all columns against it.

It gives `vertex=True` its vertex. It also settles what a method leaves in doubt, from any point,
and so may end with a ray instead.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point, Verdict, certify, check_column_ray, check_row_ray
from dlp.certify.rays import ColumnRay, RowRay
from dlp.engine.lp import LP
from dlp.kernels import compensated, matrix
from dlp.model.basis import Basis
from dlp.model.block import Floats, Integers
from dlp.model.monitor import Monitor
from dlp.model.vector import SparseVector
from dlp.screening import gathering
from dlp.screening.pricing import Offer, price
from dlp.simplex.clean_up import clean_up
from dlp.simplex.factor import SingularBasis
from dlp.simplex.precise import Ending, Finding, PreciseSimplex
from dlp.simplex.pushes import push_to_a_basis
from dlp.simplex.refined import Estimate
from dlp.simplex.rounding import keeping_the_objective
from dlp.simplex.tableau import Tableau

FEASIBILITY = 1e-9
"""The quick pivots hold a basis to this, and leave the rest to the precise ones."""

ATTRACTIVE = 2e-15
"""A column outside joins if its reduced cost has the wrong sign by this share of its terms."""

BATCH_PER_ROW, LEAST_BATCH = 10, 2000
MOST_ROUNDS = 200

COLUMN_BYTES, NONZERO_BYTES = 400, 80
"""What the driver needs for each, with the scaled copy and the temporaries."""


@dataclass(frozen=True)
class Crossing:
    """How crossover ended: at a basis, with a ray, or at an obstacle."""

    verdict: Verdict | None = None  # of the last basic solution
    basis: Basis | None = None  # if it is optimal, though its solution in doubles may fall short
    optimum: float = math.nan  # that basis's objective, before x is rounded
    ray: RowRay | ColumnRay | None = None
    obstacle: str | None = None  # why there is neither a ray nor a basic solution that passes


def cross_over(
    lp: LP, point: Point, tol: float, monitor: Monitor, budget: int, vertex: bool
) -> Crossing:
    """Hold columns within `budget` bytes. Only with `vertex` is a far bound a place to rest."""
    try:
        with np.errstate(all="ignore"):  # overflow ends in a basis that is refused
            crossing = _Crossover(lp, point, tol, monitor, budget, vertex).run()
    except (_Obstacle, SingularBasis) as error:
        crossing = Crossing(obstacle=str(error) or "the basis is singular to working precision")
    if crossing.basis is None and crossing.obstacle is not None:
        monitor.note(f"no optimal basis was reached: {crossing.obstacle}")
    return crossing


class _Obstacle(Exception):
    pass


def _shortfall(verdict: Verdict, tol: float) -> str:
    errors = verdict.residuals
    if max(errors.primal, errors.dual) <= tol:
        remedy = "if huge bounds stand for none, make them infinite"
        return f"rounding the basic solution leaves a gap of {errors.gap:.1e}; {remedy}"
    return f"the last basis leaves a residual of {errors.worst:.1e}"


class _Crossover:
    def __init__(
        self, lp: LP, point: Point, tol: float, monitor: Monitor, budget: int, vertex: bool
    ) -> None:
        self._lp, self._tol, self._monitor, self._vertex = lp, tol, monitor, vertex
        self._capacity = budget // (COLUMN_BYTES + NONZERO_BYTES * lp.nonzeros // max(1, lp.cols))
        if self._capacity < min(lp.cols, 3 * lp.rows + 2):
            raise _Obstacle("memory has no room for three columns a row; raise memory_limit")
        largest = lp.cols if lp.cols <= self._capacity else (self._capacity - lp.rows) // 2
        self._batch = max(1, min(max(LEAST_BATCH, BATCH_PER_ROW * lp.rows), largest))
        self._pivots, self._equations = 0, lp.rows + 1

        self._check_limits()
        self._y = point.y
        self._resting = gathering.resting_near(lp, point)
        self._working = gathering.gather_face(lp, self._resting, point, self._batch)
        self._whole = self._working.size == lp.cols
        self._tableau = Tableau(lp, self._working, FEASIBILITY, self._check_limits)

    def run(self) -> Crossing:
        self._monitor.note(f"crossing over to a basis on {self._working.size:,} columns")
        with suppress(SingularBasis):  # the clean-up mends it
            push_to_a_basis(self._tableau, self._y)
        for _ in range(MOST_ROUNDS):
            if not self._lacks_columns() and (crossing := self._finish()) is not None:
                return crossing
        raise _Obstacle(f"columns were still entering after {MOST_ROUNDS} passes")

    def _lacks_columns(self) -> bool:
        """Pivot quickly. Add columns that the rows need, or that could replace basic equations."""
        with suppress(SingularBasis):  # the precise pivots can start from any basis, or from none
            if (ray := clean_up(self._tableau, self._whole)) is not None:
                if self._add_blockers(ray[None]):
                    return True
                clean_up(self._tableau, alone=True)
            basic = np.flatnonzero(self._tableau.fixed[self._tableau.basic])
            if self._vertex and 0 < basic.size < self._equations and not self._whole:
                self._equations = basic.size
                return self._add_blockers(self._null_rays(basic))
        return False

    def _finish(self) -> Crossing | None:
        """Pivot precisely, and judge the result on all columns. None if some have joined."""
        tableau, simplex = self._tableau, PreciseSimplex(self._tableau, self._vertex)
        for _ in range(MOST_ROUNDS):
            found = simplex.run()
            if found.vector is None:
                break
            if found.ending is Ending.OPTIMAL:
                return self._at_optimum(found.vector, simplex)
            if (ray := self._proof(found, found.vector)) is not None:
                return Crossing(self._price(np.zeros(tableau.rows))[0], ray=ray)
            if found.ending is Ending.INFEASIBLE and not self._whole:
                y = found.vector.cleaned(found.vector.uncertainty) * tableau.row_scale
                if self._add_blockers(y[None]):
                    return None
            simplex.overrule(found)
        raise _Obstacle("the pivots did not come to an end")

    def _at_optimum(self, y: Estimate, simplex: PreciseSimplex) -> Crossing | None:
        tableau = self._tableau
        self._y = y.cleaned(y.floor) * tableau.row_scale
        verdict, offer = self._price(self._y)
        idle = self._pivots and not tableau.pivots and verdict.is_optimal(self._tol)
        if offer is not None and not idle and self._has_attractive(offer):
            self._add(offer)
            return None
        if simplex.in_doubt:
            return Crossing(verdict, obstacle="the LP is too near to having no optimum")
        self._monitor.note(f"an optimal basis after {self._pivots + tableau.pivots:,} pivots")
        loss = simplex.rounding_loss
        optimum = verdict.objective + loss
        if not verdict.is_optimal(self._tol):
            tableau.x = keeping_the_objective(tableau, loss, self._tol)
            verdict = self._price(self._y)[0]
        shortfall = None if verdict.is_optimal(self._tol) else _shortfall(verdict, self._tol)
        return Crossing(verdict, tableau.basis, optimum, obstacle=shortfall)

    def _proof(self, found: Finding, ray: Estimate) -> RowRay | ColumnRay | None:
        """Entries within their uncertainty may have the wrong sign, or be needed to cancel."""
        lp, tableau = self._lp, self._tableau
        for level in (ray.floor, ray.uncertainty):
            self._check_limits()
            if found.ending is Ending.INFEASIBLE:
                y = ray.cleaned(level) * tableau.row_scale
                if (check := check_row_ray(lp, y)).proves:
                    return RowRay(y, abs(ray.cleaned(level)), check)
            else:
                entries = (ray.cleaned(level) * tableau.unit)[tableau.rows :]
                d = lp.spread(SparseVector(lp.cols, tableau.indices, entries))
                if (check := check_column_ray(lp, d)).proves:
                    return ColumnRay(d, check)
        return None

    def _check_limits(self) -> None:
        if self._monitor.stopped:
            raise _Obstacle("the solve was stopped first")

    def _values(self) -> SparseVector:
        tableau = self._tableau
        x = np.clip(tableau.x, tableau.lower, tableau.upper) * tableau.unit + 0.0
        return SparseVector(self._lp.cols, tableau.indices, x[tableau.rows :])

    def _price(self, y: Floats) -> tuple[Verdict, Offer | None]:
        self._check_limits()
        lp, values = self._lp, self._values()
        if self._whole:
            return certify(lp, Point(gathering.assembled(lp, self._resting, values), y)), None
        priced = price(lp, self._resting, values, y, self._batch, None)
        return priced.verdict, priced.offer

    def _has_attractive(self, offer: Offer) -> bool:
        columns = offer.candidates.selection()
        block = columns.block
        z = -compensated.transpose_product(block.matrix, self._y).minus(block.c)
        wrong = np.flatnonzero(np.where(z < 0, columns.x < block.upper, columns.x > block.lower))
        terms = abs(block.c[wrong]) + matrix.column_magnitudes(block.matrix, self._y, wrong)
        return bool((abs(z[wrong]) > ATTRACTIVE * terms).any())

    def _null_rays(self, positions: Integers) -> Floats:
        """Both ways along a direction in which only these basic equations hold y back."""
        tableau, weights = self._tableau, np.zeros(self._lp.rows)
        weights[positions] = np.random.default_rng(0).uniform(1, 2, positions.size)
        ray = tableau.factor.solve_transposed(weights)
        ray *= (abs(ray) > gathering.CANCELLATION * abs(ray).max()) * tableau.row_scale
        return np.stack((ray, -ray))

    def _add_blockers(self, rays: Floats) -> bool:
        self._check_limits()
        held = self._values()
        offer = gathering.offer_along(self._lp, self._resting, held, self._y, rays, self._batch)
        if offer.offenders:
            self._add(offer)
        return offer.offenders > 0

    def _add(self, offer: Offer) -> None:
        """Go on from the same basis with more columns. If memory is short, the dearest leave."""
        old, rows = self._tableau, self._lp.rows
        columns = replace(self._working.columns, x=self._values().values)
        self._working = replace(self._working, columns=columns).joined_by(offer)
        if (excess := self._working.size - self._capacity) > 0:
            idle = np.flatnonzero((old.nonbasic & ~old.free())[rows:])
            dearest = idle[np.argsort(-abs(old.z[rows + idle]), kind="stable")[:excess]]
            leaving = np.isin(self._working.columns.indices, old.indices[dearest])
            retired = gathering.retire(self._lp, self._resting, self._working, leaving)
            self._resting, self._working = retired
        self._pivots += old.pivots
        self._tableau = Tableau(self._lp, self._working, FEASIBILITY, self._check_limits)
        self._tableau.x[:rows] = old.x[:rows] * old.unit[:rows] / self._tableau.unit[:rows]
        with suppress(SingularBasis):  # under the new scaling; the clean-up mends it
            self._tableau.adopt(self._tableau.variables_of(old.basis))
