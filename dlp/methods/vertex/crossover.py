"""The rounds of crossover: clean up on the columns held, then price all columns against them."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dlp.basis import Basis
from dlp.block import Floats, Integers
from dlp.certify import Point, Verdict, certify
from dlp.kernels import matrix
from dlp.methods.far_bounds import LEAN
from dlp.methods.pricing import Offer, price
from dlp.methods.task import Attempt, Start, Task
from dlp.methods.vertex import gathering
from dlp.methods.vertex.factor import SingularBasis
from dlp.methods.vertex.pushes import push_to_a_basis
from dlp.methods.vertex.simplex import clean_up
from dlp.methods.vertex.tableau import NOISE, Tableau
from dlp.monitor import Monitor
from dlp.vector import SparseVector

FEASIBILITY = 1e-9
"""A basis is held to this, or to a tenth of `tol` if that is less: a loose solve ends exactly."""

TIGHTENINGS, TIGHTENING = 3, 1e-2
"""The judge weighs errors otherwise than the tableau, so it may ask for a better basis."""

BATCH_PER_ROW, LEAST_BATCH = 10, 2000
MOST_ROUNDS = 200

COLUMN_BYTES, NONZERO_BYTES = 400, 80
"""What the driver needs for each, with the scaled copy and the temporaries."""


@dataclass(frozen=True)
class Crossing:
    """With no basis, the attempt has its optimal point still, but is not `finished`."""

    attempt: Attempt
    basis: Basis | None
    obstacle: str | None = None  # why there is none


def find_vertex(task: Task, attempt: Attempt, monitor: Monitor, budget: int) -> Crossing:
    """An optimal basic solution from an optimal point, holding columns within `budget` bytes."""
    try:
        verdict, basis = _Crossover(task, monitor, budget, attempt.best).run()
    except (_Obstacle, SingularBasis) as error:
        obstacle = str(error) or "the basis is singular to working precision"
        monitor.note(f"no vertex was reached: {obstacle}")
        return Crossing(replace(attempt, finished=False), None, obstacle)
    last = Start(verdict.point, attempt.method, support=verdict.support)
    return Crossing(replace(attempt, best=verdict, last=last), basis)


class _Obstacle(Exception):
    pass


def _shortfall(verdict: Verdict, tol: float) -> str:
    errors = verdict.residuals
    if max(errors.primal, errors.dual) <= tol:
        remedy = "if huge bounds stand for none, make them infinite"
        return f"the basis is feasible, but leaves a gap of {errors.gap:.1e}; {remedy}"
    return f"the last basis leaves a residual of {errors.worst:.1e}"


class _Crossover:
    def __init__(self, task: Task, monitor: Monitor, budget: int, optimum: Verdict) -> None:
        self._lp = lp = task.lp
        self._task, self._monitor = task, monitor
        self._capacity = budget // (COLUMN_BYTES + NONZERO_BYTES * lp.nonzeros // max(1, lp.cols))
        if self._capacity < min(lp.cols, 3 * lp.rows + 2):
            raise _Obstacle("memory has no room for three columns a row; raise memory_limit")
        largest = lp.cols if lp.cols <= self._capacity else (self._capacity - lp.rows) // 2
        self._batch = max(1, min(max(LEAST_BATCH, BATCH_PER_ROW * lp.rows), largest))
        self._tol, self._pivots = min(FEASIBILITY, task.tol / 10), 0

        self._check_limits()
        self._y = optimum.point.y
        self._resting = gathering.resting_near(lp, optimum.point)
        self._working = gathering.gather_face(lp, self._resting, optimum.point, self._batch)
        self._whole = self._working.size < self._batch or self._working.size == lp.cols
        self._tableau = Tableau(lp, self._working, self._tol, self._check_limits)

    def run(self) -> tuple[Verdict, Basis]:
        self._monitor.note(f"crossing over to a vertex on {self._working.size:,} columns")
        with suppress(SingularBasis):  # the clean-up mends it
            push_to_a_basis(self._tableau, self._y)
        alone, tightenings, equations = self._whole, 0, self._lp.rows + 1
        for _ in range(MOST_ROUNDS):
            # Columns may be lacking to meet the rows, or to take the place of basic equations.
            if (ray := clean_up(self._tableau, alone)) is not None:
                alone = not self._add_blockers(ray[None])
                continue
            basic = np.flatnonzero(self._tableau.fixed[self._tableau.basic])
            if 0 < basic.size < equations and not self._whole:
                equations = basic.size
                if self._add_blockers(self._null_rays(basic)):
                    continue

            self._y = self._multipliers()
            verdict, offer = self._price(self._y)
            if offer is not None and self._has_offenders(offer):
                self._add(offer)
                alone = False
            elif (verdict := self._leaning_if_needed(verdict)).is_optimal(self._task.tol):
                self._monitor.note(f"a vertex after {self._pivots + self._tableau.pivots:,} pivots")
                return verdict, self._tableau.basis
            elif (tightenings := tightenings + 1) <= TIGHTENINGS:
                self._tableau.tol = self._tol = self._tol * TIGHTENING
            else:
                raise _Obstacle(_shortfall(verdict, self._task.tol))
        raise _Obstacle(f"columns were still entering after {MOST_ROUNDS} passes")

    def _check_limits(self) -> None:
        if self._monitor.stopped:
            raise _Obstacle("the solve was stopped first")

    def _values(self) -> SparseVector:
        tableau = self._tableau
        x = np.clip(tableau.x, tableau.lower, tableau.upper) * tableau.unit + 0.0
        return SparseVector(self._lp.cols, tableau.indices, x[tableau.rows :])

    def _multipliers(self, lean: float = 0.0) -> Floats:
        """With a `lean`, the reduced costs of basic columns point at their nearer bounds."""
        tableau, basic = self._tableau, self._tableau.basic
        costs = tableau.c[basic]
        if lean:
            terms = abs(costs) + abs(tableau.A[:, basic]).T @ abs(tableau.z[: tableau.rows])
            side = np.where(tableau.nearest_bounds() == tableau.lower, 1.0, -1.0) * ~tableau.free
            costs = costs - lean * terms * side[basic] * (basic >= tableau.rows)
        return tableau.multipliers(costs) * tableau.row_scale

    def _price(self, y: Floats) -> tuple[Verdict, Offer | None]:
        self._check_limits()
        lp, values = self._lp, self._values()
        if self._whole:
            return certify(lp, Point(gathering.assembled(lp, self._resting, values), y)), None
        priced = price(lp, self._resting, values, y, self._batch)
        return priced.verdict, priced.offer

    def _leaning_if_needed(self, verdict: Verdict) -> Verdict:
        """If only the gap fails, rounding may have met a far bound; see `far_bounds`."""
        errors, tol = verdict.residuals, self._task.tol
        if max(errors.primal, errors.dual) <= tol < errors.gap:
            leaning, _ = self._price(self._multipliers(LEAN))
            return leaning if leaning.is_optimal(tol) else verdict
        return verdict

    def _has_offenders(self, offer: Offer) -> bool:
        columns = offer.candidates.selection()
        block, z = columns.block, matrix.reduced_costs(columns.block, self._y)
        wrong = np.flatnonzero(np.where(z < 0, columns.x < block.upper, columns.x > block.lower))
        terms = abs(block.c[wrong]) + matrix.column_magnitudes(block.matrix, self._y, wrong)
        return bool((abs(z[wrong]) > self._tol * (1 + NOISE * terms)).any())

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
            idle = np.flatnonzero((old.nonbasic & ~old.free)[rows:])
            dearest = idle[np.argsort(-abs(old.z[rows + idle]), kind="stable")[:excess]]
            leaving = np.isin(self._working.columns.indices, old.indices[dearest])
            retired = gathering.retire(self._lp, self._resting, self._working, leaving)
            self._resting, self._working = retired
        self._pivots += old.pivots
        self._tableau = Tableau(self._lp, self._working, self._tol, self._check_limits)
        self._tableau.x[:rows] = old.x[:rows] * old.unit[:rows] / self._tableau.unit[:rows]
        with suppress(SingularBasis):  # under the new scaling; the clean-up mends it
            self._tableau.adopt(self._tableau.variables_of(old.basis))
