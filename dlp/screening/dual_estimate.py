"""A nearly optimal y for an LP in which a large share of the columns end on their upper bounds.

Given such a y, the sign of its reduced cost tells each column's bound, except in a narrow band
about zero, and that band makes a working set (as in Portnoy and Koenker's regression quantiles).

y comes from samples. A column drawn with probability p stands for 1 / p of them, so its range is
widened by that factor. The first sample is uniform. Each later one favours the columns nearest to
changing sign at the y before, so its error is a small share of the one before.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.engine.lp import LP
from dlp.kernels import matrix, pricing
from dlp.model.block import Block, Floats
from dlp.model.monitor import Monitor
from dlp.screening.candidates import Candidates, Selection
from dlp.screening.nonbasic import by_cost
from dlp.screening.pricing import Offer, contribution, sample
from dlp.screening.solver import Ending, Solver, Task
from dlp.screening.tuning import BAND, LEAST_SAMPLES, SAMPLE_LEVELS
from dlp.screening.working_set import WorkingSet


@dataclass(frozen=True)
class DualEstimate:
    y: Floats
    band: int  # how many columns are in doubt


def flips_needed(lp: LP, working: WorkingSet) -> float:
    """About the fewest columns like the set's that must change bounds for the rows to be met."""
    block = working.columns.block
    ranges = block.upper - block.lower
    if not np.isfinite(ranges).all():
        ranges = np.where(np.isfinite(ranges), ranges, 0.0)
        if 2 * np.count_nonzero(ranges) < ranges.size:
            return 0.0
    activity = working.outside_activity + contribution(block, working.columns.nonbasic)[0]
    shortfall = abs(activity - np.clip(activity, lp.row_lower, lp.row_upper))
    reach = matrix.product_and_magnitude(block.matrix, ranges)[1]
    entries, _ = matrix.tally_rows(block, ranges > 0)
    # Each row is measured in its own mean step, so that its unit does not matter.
    steps = shortfall[reach > 0] @ (entries[reach > 0] / reach[reach > 0])
    return float(steps / entries.sum() * working.size) if entries.any() else 0.0


def estimate_duals(
    solver: Solver, task: Task, monitor: Monitor, capacity: int
) -> DualEstimate | None:
    """None if the samples have no optimum, or do not close in on one."""
    lp = task.lp
    count = min(max(int(2 * math.sqrt(lp.rows * lp.cols)), 20 * lp.rows), capacity // 4)
    if LEAST_SAMPLES * count > lp.cols or count < 10 * lp.rows:
        return None
    working = WorkingSet.of(sample(lp, lp.derive(by_cost, lp.block), count))
    weights = np.full(working.size, lp.cols / working.size)
    for level in range(SAMPLE_LEVELS):
        # The objective is about quadratic in the share of columns on the wrong bound.
        inexact = (lp.rows / lp.cols) ** 2 * float(weights.mean() if level == 0 else 1) * BAND**2
        asked = Task(lp, task.tol, task.threads, inexact=inexact, provision=task.provision)
        attempt, solved = _widened(working, weights).solve(solver, asked, monitor)
        if attempt.ending is Ending.DIVERGED or monitor.stopped:
            return None
        y, flipped = attempt.last.point.y, solved.flipped()
        # The flipped columns' weights make a random error in each row.
        doubt = math.sqrt(lp.rows * float(flipped @ (weights * (weights - 1))))
        if BAND * doubt <= min(4 * count, capacity // 2):
            # A band too narrow costs a whole round more, and one too wide only a little.
            return DualEstimate(y, max(int(BAND * doubt), 3 * count // 2))
        working = WorkingSet.of(lp.sweep(_draw, lp.block, y, count, level))
        # Priority sampling: with the least priority drawn as a threshold, p = (threshold / z)^2.
        z = matrix.reduced_costs(working.columns.block, y)
        threshold = -working.columns.score.min()
        weights = np.maximum(1.0, (z / threshold) ** 2) if threshold > 0 else np.ones(z.size)
    return None


def _draw(block: Block, y: Floats, count: int, level: int) -> Offer:
    z = matrix.reduced_costs(block, y)
    nonbasic = pricing.nonbasic(z, block.lower, block.upper, np.inf)
    score = pricing.priorities(z, block.start, level)
    columns = Selection(np.arange(block.start, block.stop), block, nonbasic, nonbasic, score)
    return Offer(Candidates([columns], count), *contribution(block, nonbasic), 0)


def _widened(working: WorkingSet, weights: Floats) -> WorkingSet:
    block, nonbasic = working.columns.block, working.columns.nonbasic
    lower, upper = (nonbasic + weights * (side - nonbasic) for side in (block.lower, block.upper))
    block = replace(block, lower=lower, upper=upper)
    return replace(working, columns=replace(working.columns, block=block))
