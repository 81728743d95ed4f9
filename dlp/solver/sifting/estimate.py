"""A nearly optimal y, for an LP of many boxed columns or many groups.

Given such a y, each unit sits where its reduced costs say, except in a narrow band about a tie.
That band makes a working set, as in Portnoy and Koenker's regression quantiles.

y comes from samples. Each after the first favours the units nearest to a tie at the y before, so
its error is a small share of the one before.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Ray, admissible, check_row_ray
from dlp.engine.lp import LP
from dlp.methods.golikov import Golikov
from dlp.model.block import Floats
from dlp.screening import nonbasic
from dlp.screening.sampling import Region, Sample
from dlp.screening.working_set import BATCH_PER_ROW, LEAST_BATCH, WorkingSet
from dlp.solver.plan import GOLIKOV_STEPS, Plan
from dlp.solver.sifting.master import Master
from dlp.solver.stepping import Decided
from dlp.solver.task import Ending, HeldSet, SetbackError, Task, Trouble

MOST_SAMPLES = 6
"""Each sample cuts the error severalfold. If so many have not closed in, none will."""

RADIUS = 2.5
"""A sample is spread evenly over this many times the units that y may misplace."""

BOXED_BAND = 10.0
"""Boxed columns in the band for each that y may misplace. A change of y by its standard error now
and then flips a column that is four times as far from a tie."""

WIDEST_BAND = 3
"""In samples. A wider band of boxed columns takes longer than one more sample and its pass."""

BOXED_UNITS = 0.25
"""A boxed column counts as this share of a group. With more, a sample's y is too smooth."""

GROUP_BAND = 25.0
"""Columns in the band for each group that y may misplace. The farthest of those lies ten times as
far out as their number, and brings two or three columns."""

TIED_BAND = 8.0
"""Columns in the band for each group that ties."""

NARROW_SHARE = 1 / 300
"""Solving a band of this share of the columns takes as long as one more sample's pass."""

MOST_TIED = 0.2
"""If a sample leaves this share of the groups undecided, no band will hold them."""


@dataclass(frozen=True)
class DualEstimate:
    y: Floats
    band: int  # how many columns are in doubt
    row_scale: Floats | None = None


def estimate_duals(
    task: Task, plan: Plan, known: WorkingSet | Floats | None
) -> DualEstimate | None:
    """None if a sample proves the LP infeasible. What is `known` may be an even sample, or a y to
    draw the first about."""
    assert plan.sifting is not None
    lp, count, capacity = task.lp, plan.sifting.sample, plan.sifting.capacity
    if plan.request.method is None:  # an estimate takes golikov a quarter of ipm's steps
        plan = replace(plan, method=Golikov(), patience=GOLIKOV_STEPS)
    by_cost = lp.derive(nonbasic.by_cost, lp.block)
    if isinstance(known, np.ndarray):
        sample = Sample.near(lp, Region(known), count, seed=0)
    else:
        sample = Sample.first(lp, count, known)
    if sample.impossible and Ray.over_groups(lp):
        return None

    room, tied_before = min(capacity // 2, lp.cols // 3), math.inf
    least_band = max(LEAST_BATCH, BATCH_PER_ROW * lp.rows)
    for level in range(MOST_SAMPLES):
        master = Master(task, plan, HeldSet(by_cost, sample.widened(), count))
        attempt = master.solve(None, _enough(lp, sample, level))
        y, weights, scales = attempt.last.point.y, sample.weights, attempt.best.scales
        if task.monitor.stopped:
            break
        if attempt.ending is Ending.DIVERGED:
            if lp.groups and check_row_ray(lp, admissible(lp, y)).proves:
                return None
            break
        # The moved units' weights make a random error in each row, which misplaces about so many.
        moved, undecided = sample.changes(master.working, y)
        misplaced = math.sqrt(lp.rows * float(moved @ (weights * (weights - 1))))
        tied, row_scale = float(undecided @ weights), scales.rows if scales else None
        if lp.groups:
            band = max(int(GROUP_BAND * misplaced + TIED_BAND * tied), least_band)
            narrow = band <= least_band + count // 8 + NARROW_SHARE * lp.cols
            lasting = tied > max(tied_before / 2, misplaced) or tied > MOST_TIED * lp.groups
            if band <= room and (narrow or lasting or level == MOST_SAMPLES - 1):
                return DualEstimate(y, band, row_scale)
            if lasting:
                raise SetbackError(Trouble.NO_ESTIMATE, "most groups tie")
        elif BOXED_BAND * misplaced <= min(WIDEST_BAND * count, capacity // 2):
            # A band too narrow costs a whole round more, and one too wide only a little.
            return DualEstimate(y, max(int(BOXED_BAND * misplaced), count), row_scale)
        radius = sample.radius(y, row_scale, RADIUS * misplaced + 2 * tied)
        sample, tied_before = Sample.near(lp, Region(y, row_scale, radius), count, level + 1), tied
    raise SetbackError(Trouble.NO_ESTIMATE, "the samples do not close in on an optimum")


def _enough(lp: LP, sample: Sample, level: int) -> Decided:
    """A sample's optimum is worth no more digits than it shares with the LP's."""
    # The objective is about quadratic in the share of units on the wrong bound.
    weight = float(sample.weights.mean()) if level == 0 else 1.0
    error = (lp.rows / lp.cols) ** 2 * weight * (1.0 if lp.groups else BOXED_BAND**2)
    # Sampling misplaces about so many of the sample's own units.
    units = lp.groups / lp.cols if lp.groups else BOXED_UNITS
    return Decided(int(math.sqrt(lp.rows * sample.working.size * units)), error)
