"""A nearly optimal y, for an LP of many boxed columns or many groups.

Given such a y, each unit sits where its reduced costs say, except in a narrow band about a tie.
That band makes a working set, as in Portnoy and Koenker's regression quantiles.

y comes from samples. Each after the first favours the units nearest to a tie at the y before, so
its error is a small share of the one before. An interior point method follows one path through
them all, since its y and mu carry over to any LP that stands for the same one.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from dlp.certify import Point, Ray, certify
from dlp.engine.lp import LP
from dlp.methods.method import Iterate
from dlp.model.block import Floats
from dlp.screening import nonbasic
from dlp.screening.sampling import Region, Sample
from dlp.screening.working_set import BATCH_PER_ROW, LEAST_BATCH
from dlp.solver.plan import Plan
from dlp.solver.proofs import Proof, infeasible_by
from dlp.solver.sifting.free_columns import FREE_BAND, setback_if_many
from dlp.solver.sifting.master import Master
from dlp.solver.stepping import BAND, STILL_TIED, Decided
from dlp.solver.task import Ending, HeldSet, SetbackError, Start, Task, Trouble

MOST_SAMPLES = 6
"""Each sample cuts the error severalfold. If so many have not closed in, none will."""

UNMET_SAMPLES = 2
"""So many samples may fail to meet the rows, with a ray that is not the LP's."""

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
"""Columns in the band for each unit that ties."""

NARROW_SHARE = 1 / 300
"""Solving a band of this share of the columns takes as long as one more sample's pass."""

SETTLED_ERROR = 1e-2
"""With a larger error, the count of undecided columns may not yet have begun to fall."""

MOST_TIED = 0.2
"""If a sample leaves this share of the units undecided, no band will hold them."""


@dataclass(frozen=True)
class DualEstimate:
    y: Floats
    band: int  # how many columns are in doubt
    row_scale: Floats | None = None
    start: Start | None = None  # for an interior point method to go on from


@dataclass
class _Enough:
    """Stop once few units are undecided. But those that squares hold free never are decided, so
    with squares a run also stops once their count has stayed the same while mu fell tenfold."""

    decided: Decided
    has_squares: bool
    has_stalled: bool = False  # so the undecided units are free, or else they tie
    _counts: list[tuple[float, int]] = field(default_factory=list)  # each with its mu

    def is_met(self, iterate: Iterate, steps: int) -> bool:
        count, mu = iterate.undecided, iterate.penalty
        if self.decided.is_met(iterate, steps):
            return True
        if self.has_squares and count is not None and mu is not None:
            earlier = [each for its_mu, each in self._counts if its_mu >= BAND * mu]
            self._counts.append((mu, count))
            is_near = iterate.estimate.worst <= SETTLED_ERROR
            self.has_stalled = is_near and bool(earlier) and count >= STILL_TIED * earlier[-1]
        return self.has_stalled


def estimate_duals(task: Task, plan: Plan, guess: Floats | None) -> DualEstimate | Proof:
    """A sample may prove the LP infeasible instead. The first is drawn about the guess, if any."""
    assert plan.sifting is not None
    lp, count, capacity = task.lp, plan.sifting.sample, plan.sifting.capacity
    by_cost = lp.derive(nonbasic.by_cost, lp.block)
    sample = Sample.near(lp, None if guess is None else Region(guess), count, seed=0)
    if sample.impossible and (ray := Ray.over_local_rows(lp)):
        return Proof(ray, certify(lp, Point(by_cost, np.zeros(lp.rows))))

    room, tied_before = min(capacity // 2, lp.cols // 3), math.inf
    least_band = max(LEAST_BATCH, BATCH_PER_ROW * lp.rows)
    start, failures, units = None, 0, lp.local_rows or lp.cols
    for level in range(MOST_SAMPLES):
        master = Master(task, plan, HeldSet(by_cost, sample.widened(), count))
        attempt = master.solve(start, enough := _enough(lp, sample, level))
        start = replace(attempt.last, only_y=True) if plan.method.pauses else None
        y, weights, scales = attempt.last.point.y, sample.weights, attempt.best.scales
        if task.monitor.stopped:
            break
        row_scale = scales.rows if scales else None
        if attempt.ending is Ending.DIVERGED:
            if row_scale is None or (failures := failures + 1) > UNMET_SAMPLES:
                break
            towards = y if attempt.ray is None else attempt.ray.direction.y
            if (proof := infeasible_by(task, towards, by_cost, row_scale)) is not None:
                return proof
            # A sample about this y has the exact activity there, which the last one misjudged.
            radius, start = sample.radius(y, row_scale, units / 2), None
            sample = Sample.near(lp, Region(y, row_scale, radius), count, level + 1)
            continue
        # The moved units' weights make a random error in each row, which misplaces about so many.
        moved, undecided = sample.changes(master.working, y)
        misplaced = math.sqrt(lp.rows * float(moved @ (weights * (weights - 1))))
        tied = float(undecided @ weights)
        if plan.method.pauses and attempt.ending is Ending.EARLY and not enough.has_stalled:
            tied = 0.0  # its x is interior; ties would have kept it from ending early
        if setback := setback_if_many(lp, free := sample.free(y), y, capacity):
            raise setback
        if lp.local_rows:
            band = max(int(GROUP_BAND * misplaced + TIED_BAND * tied), least_band)
            narrow = band <= least_band + count // 8 + NARROW_SHARE * lp.cols
        else:  # a band too narrow costs a whole round more, and one too wide only a little
            band = max(int(BOXED_BAND * misplaced + TIED_BAND * tied), count)
            narrow = band <= WIDEST_BAND * count
        held_free = int(FREE_BAND * free)  # which no further sample would narrow
        band, narrow = band + held_free, narrow or band <= held_free
        lasting = tied > max(tied_before / 2, misplaced) or tied > MOST_TIED * units
        if band <= room and (narrow or lasting or level == MOST_SAMPLES - 1):
            return DualEstimate(y, band, row_scale, start)
        if lasting:
            raise SetbackError(Trouble.NO_ESTIMATE, "too many units tie for a band")
        radius = sample.radius(y, row_scale, RADIUS * misplaced + 2 * tied + free)
        sample, tied_before = Sample.near(lp, Region(y, row_scale, radius), count, level + 1), tied
    raise SetbackError(Trouble.NO_ESTIMATE, "the samples do not close in on an optimum")


def _enough(lp: LP, sample: Sample, level: int) -> _Enough:
    """A sample's optimum is worth no more digits than it shares with the LP's."""
    # The objective is about quadratic in the share of units on the wrong bound.
    weight = float(sample.weights.mean()) if level == 0 else 1.0
    error = (lp.rows / lp.cols) ** 2 * weight * (1.0 if lp.local_rows else BOXED_BAND**2)
    # Sampling misplaces about so many of the sample's own units.
    units = lp.local_rows / lp.cols if lp.local_rows else BOXED_UNITS
    count = lp.rows + int(math.sqrt(lp.rows * sample.working.size * units))
    return _Enough(Decided(count, error), lp.has_squares)
