"""A nearly optimal y, for an LP of many boxed columns or many groups.

A boxed column is the simplest group. Given such a y, each sits where its reduced costs say, except
in a narrow band about a tie, and that band makes a working set (as in Portnoy and Koenker's
regression quantiles).

y comes from samples. Each after the first favours the units nearest to a tie at the y before, so
its error is a small share of the one before.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from dlp.certify import Ray, admissible, check_row_ray
from dlp.engine.lp import LP
from dlp.kernels import matrix
from dlp.model.block import Floats
from dlp.monitoring.monitor import Monitor
from dlp.screening import tuning
from dlp.screening.pricing import contribution
from dlp.screening.sampling import Region, Sample
from dlp.screening.solver import Ending, Solver, Task
from dlp.screening.working_set import WorkingSet


@dataclass(frozen=True)
class DualEstimate:
    y: Floats
    band: int  # how many columns are in doubt
    row_scale: Floats | None = None


class NoEstimate(Enum):
    TOO_FEW = "samples would be too small"
    UNSETTLED = "the samples do not close in on an optimum"
    TIES = "most groups tie"
    INFEASIBLE = "the rows cannot be met"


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
    solver: Solver, task: Task, monitor: Monitor, capacity: int, known: WorkingSet | Floats | None
) -> DualEstimate | NoEstimate:
    """What is `known` may be an even sample, or a y to draw the first about."""
    lp = task.lp
    if not (count := _sample_size(lp, capacity)):
        return NoEstimate.TOO_FEW
    if isinstance(known, np.ndarray):
        sample = Sample.near(lp, Region(known), count, seed=0)
    else:
        sample = Sample.first(lp, count, known)
    if sample.impossible and Ray.over_groups(lp):
        return NoEstimate.INFEASIBLE
    room, tied_before = min(capacity // 2, lp.cols // 3), math.inf
    for level in range(tuning.SAMPLE_LEVELS):
        attempt, solved = sample.widened().solve(solver, _asked(task, sample, level), monitor)
        y, weights, scales = attempt.last.point.y, sample.weights, attempt.best.scales
        if attempt.ending is Ending.DIVERGED or monitor.stopped:
            proved = (
                lp.groups and not monitor.stopped and check_row_ray(lp, admissible(lp, y)).proves
            )
            return NoEstimate.INFEASIBLE if proved else NoEstimate.UNSETTLED
        # The moved units' weights make a random error in each row.
        moved, undecided = sample.changes(solved, y)
        doubt = math.sqrt(lp.rows * float(moved @ (weights * (weights - 1))))
        tied, row_scale = float(undecided @ weights), scales.rows if scales else None
        if lp.groups:
            band = max(int(tuning.GROUP_BAND * doubt + tuning.TIED_BAND * tied), _least_band(lp))
            narrow = band <= _least_band(lp) + count // 8 + lp.cols // tuning.BAND_PASSES
            lasting = tied > max(tied_before / 2, doubt) or tied > tuning.MOST_TIED * lp.groups
            if band <= room and (narrow or lasting or level == tuning.SAMPLE_LEVELS - 1):
                return DualEstimate(y, band, row_scale)
            if lasting:
                return NoEstimate.TIES
        elif tuning.BAND * doubt <= min(tuning.WIDEST_BAND * count, capacity // 2):
            # A band too narrow costs a whole round more, and one too wide only a little.
            return DualEstimate(y, max(int(tuning.BAND * doubt), count), row_scale)
        radius = sample.radius(y, row_scale, tuning.RADIUS * doubt + 2 * tied)
        sample, tied_before = Sample.near(lp, Region(y, row_scale, radius), count, level + 1), tied
    return NoEstimate.UNSETTLED


def _least_band(lp: LP) -> int:
    return max(tuning.LEAST_BATCH, tuning.BATCH_PER_ROW * lp.rows)


def _sample_size(lp: LP, capacity: int) -> int:
    """In columns, or 0 if sampling would not pay."""
    count = max(int(2 * math.sqrt(lp.rows * lp.cols)), 20 * lp.rows)
    if not lp.groups:
        count = min(count, capacity // 4)
        most = min(lp.cols // tuning.LEAST_SAMPLES, capacity // 4)
        return min(tuning.BOXED_SAMPLE * count, most) if 10 * lp.rows <= count <= most else 0
    least = max(tuning.LEAST_BATCH, tuning.SAMPLED_GROUPS * lp.rows * lp.cols // lp.groups)
    count = min(max(count, least), capacity // 2)
    return count if least <= count <= lp.cols / tuning.LEAST_GROUP_SAMPLES else 0


def _asked(task: Task, sample: Sample, level: int) -> Task:
    """A sample's optimum is worth no more digits than it shares with the LP's."""
    lp = task.lp
    # The objective is about quadratic in the share of units on the wrong bound.
    weight = float(sample.weights.mean()) if level == 0 else 1.0
    inexact = (lp.rows / lp.cols) ** 2 * weight * (1.0 if lp.groups else tuning.BAND**2)
    # Sampling misplaces about so many of the sample's own units.
    units = lp.groups / lp.cols if lp.groups else tuning.BOXED_UNITS
    undecided = math.sqrt(lp.rows * sample.working.size * units)
    asked = Task(lp, task.tol, task.threads, inexact=inexact, resources=task.resources)
    return replace(asked, undecided=int(undecided))
