"""The ways to a first working set: from a sample, from a point, or from an estimate of y."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify import Point, certify
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.model.block import Floats
from dlp.monitoring.monitor import Monitor
from dlp.screening import nonbasic, scouting, tuning
from dlp.screening.dual_estimate import DualEstimate, NoEstimate, estimate_duals
from dlp.screening.pricing import Stage, contribution, price_start, sample, sample_stage
from dlp.screening.restricted import MethodPolicy, Outgrown, Restricted
from dlp.screening.rounds import Rounds
from dlp.screening.scouting import Scouting, needs_flips
from dlp.screening.solver import Attempt, Ending, InnerSolver, Start, Task
from dlp.screening.working_set import WorkingSet


@dataclass(frozen=True)
class Opening:
    """A first working set, and the policy by which it is to grow."""

    loop: Restricted
    policy: MethodPolicy


Found = Opening | Attempt | Outgrown
"""The search itself may settle the task, or find that no working set would serve."""


@dataclass(frozen=True)
class Search:
    """`values` are those at which the columns outside the set stay."""

    solver: InnerSolver
    monitor: Monitor
    batch: int
    capacity: int

    def from_sample(self, task: Task) -> Found:
        lp, task = task.lp, replace(task, inexact=tuning.FIRST_INEXACT)
        values = lp.derive(nonbasic.by_cost, lp.block)
        working, later = self._first_sample(task, values)
        if not later and needs_flips(lp, working):
            # As in a packing problem: c prefers the upper bounds, and the rows allow few of them.
            if needs_flips(lp, _lowered(lp, working)):
                return Outgrown.by_flips(working)
            values = lp.derive(nonbasic.at_lower, lp.block)
            working, later = self._first_sample(task, values)
        return self._opening(task, values, working, stages=later)

    def from_point(self, task: Task, by_its_y: bool = False) -> Found:
        """Boxed columns go to the bounds that their costs prefer, or else their reduced costs."""
        assert task.start is not None
        lp, point, room = task.lp, task.start.point, tuning.FEWEST_BATCHES * self.batch
        if by_its_y:
            values = lp.define(nonbasic.by_reduced_cost, lp.block, point.y)
        else:
            values = lp.derive(nonbasic.by_cost, lp.block)
        offer = price_start(lp, values, point, room)
        if offer.attractive > room:
            boxed = WorkingSet.of(offer).flipped_share() > 0
            return Outgrown("the starting point has moved too many columns", flipping=boxed)
        working = WorkingSet.of(offer, offer.attractive + self.batch)
        return self._opening(task, values, working, point.y if by_its_y else None)

    def from_estimate(self, task: Task, before: Outgrown) -> Found:
        """Put boxed columns on their bounds by their reduced costs at a nearly optimal y."""
        self.monitor.note(f"estimating y from samples, because {before.reason}")
        found = estimate_duals(self.solver, task, self.monitor, self.capacity, before.sample)
        return before if isinstance(found, NoEstimate) else self._in_band(task, found)

    def by_groups(self, task: Task) -> Found:
        """Put most groups where a nearly optimal y puts them."""
        lp, monitor, guess = task.lp, self.monitor, task.start.point.y if task.start else None
        found = estimate_duals(self.solver, task, monitor, self.capacity, guess)
        if isinstance(found, DualEstimate):
            return self._in_band(task, found)
        if found is NoEstimate.INFEASIBLE and not task.persistent:
            best = certify(lp, Point(lp.derive(nonbasic.by_cost, lp.block), np.zeros(lp.rows)))
            method = monitor.history[-1].method if monitor.history else "auto"
            return Attempt(best, method, Start(best.point), Ending.DIVERGED)
        monitor.note(f"working on all columns until few groups are undecided, as {found.value}")
        undecided = math.isqrt(lp.rows * lp.groups)
        undecided = min(undecided, self.capacity // (2 * tuning.UNDECIDED_BAND))
        attempt = self.solver(replace(task, undecided=undecided), monitor)
        if attempt.ending is not Ending.DECIDED:
            return attempt
        point, scales = attempt.last.point, attempt.best.scales
        band = max(tuning.LEAST_BATCH, tuning.UNDECIDED_BAND * undecided)
        return self._in_band(
            task, DualEstimate(point.y, band, scales.rows if scales else None), point.x
        )

    def _in_band(self, task: Task, found: DualEstimate, x: PerBlock[Floats] | None = None) -> Found:
        lp = task.lp
        # For groups a pass has the time to choose anew, and there may be no room to keep x.
        name = lp.derive if lp.groups else lp.define
        values = name(nonbasic.by_reduced_cost, lp.block, found.y)
        offer = price_start(lp, values, Point(x or values, found.y), found.band, found.row_scale)
        search = replace(self, batch=found.band)
        return search._opening(replace(task, start=None), values, WorkingSet.of(offer), found.y)

    def _first_sample(self, task: Task, values: PerBlock[Floats]) -> tuple[WorkingSet, list[Stage]]:
        """With the stages of its pass that are left for scouting."""
        lp, batch = task.lp, self.batch
        if not (stages := scouting.stages(lp, batch)):
            return WorkingSet.of(sample(lp, values, batch)), []
        first, *later = stages
        working = WorkingSet.of(sample_stage(lp, first, values, batch))
        if scouting.stands_for_all(lp, working) and not (
            task.may_interleave and self.solver.pauses(lp, working.columns.block, self.monitor)
        ):
            return working, later
        rest = Stage.of(lp, sorted(index for stage in later for index in stage.blocks))
        count = batch * rest.cols // lp.cols
        others = WorkingSet.of(sample_stage(lp, rest, values, count))
        return working.thinned(batch - count).beside(others), []

    def _opening(
        self,
        task: Task,
        values: PerBlock[Floats],
        working: WorkingSet,
        y: Floats | None = None,
        stages: list[Stage] | None = None,
    ) -> Opening:
        held = task.lp, values, working, self.batch, self.capacity
        loop = Restricted(*held, solver=self.solver, task=task, monitor=self.monitor, estimate=y)
        return Opening(loop, Scouting(task, stages) if stages else Rounds(task))


def _lowered(lp: LP, working: WorkingSet) -> WorkingSet:
    """An estimate of this sample of the LP, were all columns on their lower bounds."""
    values = nonbasic.at_lower(working.columns.block)
    activity, cost = contribution(working.columns.block, values)
    others = lp.cols / working.size - 1
    columns = replace(working.columns, x=values, nonbasic=values)
    return WorkingSet(columns, others * activity, others * cost)
