"""A cure for bounds such as 1e15, which models use to mean "none".

A column between its bounds has a reduced cost of rounding size and either sign. If that sign
points at a far bound, their product swamps the gap although the point is optimal. So the LP is
solved once more without its far bounds, and with those columns' costs shifted in the twelfth
digit, which makes each reduced cost point at the near bound. The judge still sees the user's LP.
"""

from dataclasses import replace

import numpy as np

from dlp.block import Block, Floats
from dlp.certify import Point, certify
from dlp.kernels import matrix
from dlp.methods.task import Attempt, Solver, Start, Task, better
from dlp.monitor import Monitor

FAR = 1e4
"""A bound is far if it is this many times 1 + |x| away."""

LEAN = 1e-12
"""Of the terms of a reduced cost: well above their rounding error, well below any tolerance."""


def only_the_gap_fails(attempt: Attempt, tol: float) -> bool:
    errors = attempt.best.residuals
    return attempt.finished and max(errors.primal, errors.dual) <= tol < errors.gap


def without_far_bounds(solver: Solver, task: Task, attempt: Attempt, monitor: Monitor) -> Attempt:
    lp, point = task.lp, attempt.best.point
    activity, count = lp.sweep(_survey, lp.block, point.x)
    rows = _near(lp.row_lower, activity), _near(lp.row_upper, activity)
    if not count.any() and np.array_equal(rows, (lp.row_lower, lp.row_upper)):
        return attempt
    monitor.note("only the gap is too large; solving again without the bounds that are far away")
    relaxed = replace(lp.mapped(_lean, point.x, point.y), row_lower=rows[0], row_upper=rows[1])
    again = solver(Task(relaxed, LEAN, task.threads, Start(point), patient=True), monitor)
    x = lp.derive(_within_bounds, lp.block, again.best.point.x)
    verdict = certify(lp, Point(x, again.best.point.y))
    return better(attempt, replace(attempt, best=verdict))


def _near(bounds: Floats, x: Floats) -> Floats:
    return np.where(abs(bounds - x) > FAR * (1 + abs(x)), np.copysign(np.inf, bounds - x), bounds)


def _survey(block: Block, x: Floats) -> Floats:
    """A x, and in every entry of a second row the number of far bounds."""
    far = sum(np.count_nonzero(_near(side, x) != side) for side in (block.lower, block.upper))
    activity = matrix.product(block.matrix, x)
    return np.stack((activity, np.full(activity.size, far)))


def _lean(block: Block, x: Floats, y: Floats) -> Block:
    lower, upper = _near(block.lower, x), _near(block.upper, x)
    towards_lower = (upper != block.upper) * 1.0 - (lower != block.lower)
    terms = 1 + abs(block.c) + matrix.column_magnitudes(block.matrix, y, np.arange(block.cols))
    return replace(block, c=block.c - LEAN * terms * towards_lower, lower=lower, upper=upper)


def _within_bounds(block: Block, x: Floats) -> Floats:
    return np.clip(x, block.lower, block.upper)
