"""`project=`: solve the LP, and then find the point of its optimal face that is nearest a target.

The paper reaches that point by one maximisation, with a beta above a threshold. But that threshold
is unknown, and a huge beta multiplies the rounding error of c into x. On the face, c plays no part,
and what is left is a problem with squares: minimise |x - t|^2 / 2.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dlp.certify import Point, ScoredPoint, certify
from dlp.certify.projection import optimal_face, projection_error, relative_reduced_costs, tie_level
from dlp.crossover.pivoting import capacity_for
from dlp.crossover.vertex import cross_over
from dlp.engine.lp import LP
from dlp.engine.resident import ResidentEngine
from dlp.engine.state import EXTENT, PerBlock
from dlp.engine.totals import Totals, largest
from dlp.kernels import matrix
from dlp.linalg.backend import BreakdownError
from dlp.linalg.system import NewtonSystem
from dlp.methods.golikov import Golikov
from dlp.methods.squares.maximisation import Ascent, Maximisation
from dlp.methods.threshold import beta_star
from dlp.model.block import Block, DenseColumns, Floats, Integers, constant
from dlp.model.source import Outline
from dlp.model.status import Residuals
from dlp.model.vector import DenseVector, LongVector, SparseVector
from dlp.monitoring.deadline import StoppedError, phase
from dlp.screening.pricing import overwritten
from dlp.screening.working_set import split_for_threads
from dlp.solver import recover
from dlp.solver.plan import Plan
from dlp.solver.stepping import STEPPING
from dlp.solver.task import Attempt, Start, Task
from dlp.storage import Solution
from dlp.transforms.metric import Curvature

ERROR = "projection_error"
"""Its key in `details`."""

HOPEFUL_STEPS = 30
"""On an LP that is not yet known to be feasible. Most projections take under ten."""

AMPLE = 1e-5
"""An error under this share of the tolerance needs no further step to show that it is rounding."""

DUAL_ACCURACY = 1e-2
"""The LP is solved to this share of the tolerance, so that its y tells ties from near ties."""

BORDERLINE = 100.0
"""A method's y is no guide to a multiplier within this factor of the level of a tie."""

NOISE_LEVELS = (1e-9, 1e-14, 1e-22)
"""A basis's y is tried with its entries under each of these, relative to the largest, set to 0."""


def is_projection(saved: Solution) -> bool:
    """Whether a saved optimum was certified as one. Its vectors show only that it is optimal."""
    details = saved.summary.get("details")
    return isinstance(details, Mapping) and ERROR in details


def project(task: Task, plan: Plan, target: LongVector, beta: float | None) -> Attempt:
    """A given `beta` asks for the paper's one maximisation, whether or not that is enough."""
    return _Projection(task, plan, target).run(beta)


@dataclass(frozen=True)
class _Projection:
    task: Task
    plan: Plan  # for the LP
    target: LongVector

    def run(self, beta: float | None) -> Attempt:
        task, lp = self.task, self.task.lp
        if not lp.sweep(_count_costs, lp.block):  # the face is the feasible set, if there is one
            face = _Face(np.zeros(lp.rows), lp.cols, 0)
            hopeful = self._on(face, HOPEFUL_STEPS)
            if hopeful.finished or self.task.monitor.stopped:
                return hopeful
            self.task.monitor.note(
                "solving the LP, since it may have no feasible point to project on"
            )
            solved = self._solved(task)
            return self._or_unfinished(self._on(face) if self._is_optimal(solved) else None, solved)

        if beta is None or (maximum := self._maximum(beta)) is None:
            solved = self._solved(task)
        else:
            solved = self._solved(replace(task, start=Start(Point(maximum.x, maximum.y / beta))))
            paper = self._attempt(certify(lp, Point(maximum.x, solved.best.point.y)))
            if solved.ray is None and not self._is_optimal(paper):
                return paper
        found = self._find_face(solved) if self._is_optimal(solved) else None
        return self._or_unfinished(self._on(found) if found else None, solved)

    def _solved(self, task: Task) -> Attempt:
        return recover.solve(replace(task, tol=DUAL_ACCURACY * task.tol), self.plan)

    def _is_optimal(self, attempt: Attempt) -> bool:
        return attempt.ray is None and attempt.best.error <= self.task.tol

    @staticmethod
    def _or_unfinished(nearest: Attempt | None, solved: Attempt) -> Attempt:
        """Short of the projection, an optimum is the best point to give."""
        if nearest is not None and nearest.finished:
            return nearest
        return replace(solved, finished=False)

    def _maximum(self, beta: float) -> Point | None:
        lp, point = self.task.lp, None
        for at in self._steps(lp, lp.spread(self.target), beta):
            point = at.point
            if self._has_settled(at):
                break
        return point

    def _find_face(self, solved: Attempt) -> "_Face | None":
        """By the method's y if that leaves no doubt, and otherwise by a basis's."""
        lp, tol, monitor = self.task.lp, self.task.tol, self.task.monitor
        nearest = lp.mapped(_with_distance, lp.spread(self.target), 0.0)
        norms, tie = np.sqrt(lp.sweep(_sizes, nearest.block).row_squares), tie_level(tol)
        own = _Face.of(lp, solved.best.point, norms, tie, tie)
        if (
            own is not None
            and not own.borderline
            and solved.finished
            and solved.best.is_optimal(tol)
        ):
            return own
        crossing = cross_over(lp, solved.best.point, tol, monitor, self.task.budget, vertex=False)
        if crossing.basis is None or crossing.solution is None:
            return own
        point = crossing.solution.point
        return next(filter(None, (_Face.of(lp, point, norms, at, tie) for at in NOISE_LEVELS)), own)

    def _on(self, face: "_Face", steps: int | None = None) -> Attempt:
        lp, tol = self.task.lp, self.task.tol
        target, whole = lp.spread(self.target), optimal_face(lp, face.y, tol)
        few = self.plan.request.screening and face.free <= min(
            lp.cols // 2, capacity_for(lp, self.task.budget)
        )
        with (
            _gathered(whole, self.task.threads)
            if few
            else nullcontext(_Columns(whole, whole)) as columns
        ):
            self.task.monitor.note(f"projecting on the optimal face, of {face.free:,} columns")
            nearest = Point(whole.derive(_origin, whole.block), np.zeros(lp.rows))
            run = self._steps(columns.lp, columns.part_of(self.target), 0.0)
            for at in itertools.islice(run, steps):
                nearest = at.point
                if self._has_settled(at):
                    point = Point(columns.spread(nearest.x), face.y)
                    error = projection_error(lp, point, target, nearest.y, tol)
                    attempt = self._attempt(certify(lp, point), error)
                    if attempt.finished:
                        return self._with_threshold(attempt)
            return self._attempt(certify(lp, Point(columns.spread(nearest.x), face.y)))

    def _steps(self, lp: LP, target: PerBlock[Floats], beta: float) -> Iterator[Ascent]:
        """Towards the minimum of beta c'x + |x - t|^2 / 2."""
        task, monitor = self.task, self.task.monitor
        if monitor.stopped:
            return
        system = NewtonSystem(task.resources, task.threads)
        nearest, cost = lp.mapped(_with_distance, target, beta), partial(lp.derive, _cost, lp.block)
        sizes = lp.sweep(_sizes, lp.mapped(_with_distance, target, 0.0).block)
        method = Maximisation(nearest, sizes.row_squares, system, np.zeros(lp.rows), cost)
        iterates = method.iterate(least_size=sizes.target)
        failures = suppress(BreakdownError, StoppedError)
        with np.errstate(all="ignore"), task.resources.stepping_on(lp), failures:
            while not monitor.stopped:
                with phase(STEPPING):
                    if (at := next(iterates, None)) is None:
                        return
                objective, estimate = float(at.measured[0]) + lp.offset, Residuals(at.error, 0, 0)
                monitor.record(Golikov.name, lp.cols, objective, estimate, at.length)
                yield at

    def _has_settled(self, at: Ascent) -> bool:
        """Whether the error seems to be rounding."""
        return at.error <= self.task.tol * (1.0 if at.idle else AMPLE)

    def _attempt(self, best: ScoredPoint, error: float = math.inf) -> Attempt:
        finished = error <= self.task.tol and best.is_optimal(self.task.tol)
        details = {ERROR: error} if finished else {}
        return Attempt(best, Golikov.name, Start(best.point), finished=finished, details=details)

    def _with_threshold(self, attempt: Attempt) -> Attempt:
        lp = self.task.lp
        found = beta_star(lp, attempt.best.point.x, lp.spread(self.target), self.task.budget)
        if found is None:
            return attempt
        return replace(attempt, details={**attempt.details, "beta_star": found})


def _with_distance(block: Block, target: Floats, beta: float) -> Block:
    return replace(block, c=beta * block.c - target, quadratic=constant(1.0, block.cols))


def _cost(block: Block, x: Floats) -> Floats:
    return np.array([block.c @ x])


@dataclass(frozen=True)
class _Sizes(Totals):
    """Over the columns that can move."""

    row_squares: Floats
    target: float = largest()


def _sizes(nearest: Block) -> _Sizes:
    target = abs(nearest.c).max(initial=0.0, where=nearest.lower < nearest.upper)
    return _Sizes(Curvature.of(nearest).row_squares, target)


@dataclass(frozen=True)
class _Tally(Totals):
    free: int
    borderline: int
    strays: int  # columns on which x is off the face


@dataclass(frozen=True)
class _Face:
    y: Floats  # that marks it out
    free: int  # columns
    borderline: int  # rows and columns whose multiplier may be either noise or real

    @classmethod
    def of(cls, lp: LP, optimum: Point, norms: Floats, noise: float, tie: float) -> "_Face | None":
        """That of y without its noise, or None if x is not on it."""
        weights = abs(optimum.y) * norms
        weights /= weights.max(initial=0.0) or 1.0
        y = np.where(weights > noise, optimum.y, 0.0)
        tally = lp.sweep(_tally, lp.block, optimum.x, y, tie)
        borderline = tally.borderline + _count_near(weights, noise)
        return None if tally.strays else cls(y, tally.free, borderline)


def _tally(block: Block, x: Floats, y: Floats, tie: float) -> _Tally:
    z = relative_reduced_costs(block, y) * (block.lower < block.upper)
    held = abs(z) > tie
    strays = held & (x != np.where(z > 0, block.lower, block.upper))
    free = np.count_nonzero((block.lower < block.upper) & ~held)
    return _Tally(int(free), _count_near(abs(z), tie), int(np.count_nonzero(strays)))


def _count_near(values: Floats, level: float) -> int:
    return int(np.count_nonzero((level / BORDERLINE < values) & (values < level * BORDERLINE)))


def _count_costs(block: Block) -> int:
    return int(np.count_nonzero(block.c[block.lower < block.upper]))


@dataclass(frozen=True)
class _Columns:
    """Those of a face that the method works on."""

    face: LP
    lp: LP
    indices: Integers | None = None

    def part_of(self, vector: LongVector) -> PerBlock[Floats]:
        if self.indices is not None:
            vector = DenseVector(np.append(vector.take(self.indices), (1.0, 1.0)))
        return self.lp.spread(vector)

    def spread(self, x: PerBlock[Floats]) -> PerBlock[Floats]:
        if self.indices is None:
            return x
        face, values = self.face, np.concatenate(list(self.lp.stream(x)))[: self.indices.size]
        free = SparseVector(face.cols, self.indices, values)
        return face.derive(overwritten, EXTENT, face.derive(_origin, face.block), free)


@dataclass(frozen=True)
class _Free(Totals):
    indices: list[Integers]
    blocks: list[Block]
    activity: Floats  # of the other columns, as are the rest
    magnitude: Floats
    cost: float


@contextmanager
def _gathered(face: LP, threads: int) -> Iterator[_Columns]:
    """The free columns, on the driver. The others become two fixed ones, the sums of their positive
    and of their negative terms, so that each row keeps its size."""
    free = face.sweep(_free, face.block)
    halves = np.stack((free.activity + free.magnitude, free.activity - free.magnitude)) / 2
    ones = constant(1.0, 2)
    others = Block(0, matrix.as_sparse(DenseColumns(halves)), constant(0.0, 2), ones, ones)
    blocks = split_for_threads(matrix.join([*free.blocks, others]), threads)
    rows = Outline(face.row_lower, face.row_upper, (), offset=face.offset + free.cost)
    with ResidentEngine(blocks, rows) as engine:
        yield _Columns(face, LP.of(engine), np.concatenate(free.indices))


def _free(face: Block) -> _Free:
    movable = face.lower < face.upper
    picked, x = np.flatnonzero(movable), np.where(movable, 0.0, face.lower)
    sums = *matrix.product_and_magnitude(face.matrix, x), float(face.c @ x)
    return _Free([face.start + picked], [matrix.take(face, picked)], *sums)


def _origin(face: Block) -> Floats:
    return np.clip(0.0, face.lower, face.upper)
