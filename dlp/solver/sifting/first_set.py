"""The ways to a first working set, one for each `FirstSet` of a plan."""

import itertools
import math
from dataclasses import replace

import numpy as np

from dlp.certify import Point, certify
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.kernels import matrix
from dlp.model.block import Floats
from dlp.screening import nonbasic
from dlp.screening.pricing import Stage, contribution, price_start, sample, sample_stage
from dlp.screening.working_set import LEAST_BATCH, WorkingSet
from dlp.solver.plan import FEWEST_BATCHES, FirstSet, Plan, Sifting
from dlp.solver.sifting.estimate import DualEstimate, estimate_duals
from dlp.solver.sifting.master import MANY_FLIPS, WRONG_BOUNDS
from dlp.solver.stepping import Decided, step
from dlp.solver.task import Attempt, Ending, HeldSet, SetbackError, Start, Task, Trouble

SAMPLED_BLOCKS = 2
"""The fewest in the first stage of a pass, which then has work for two threads."""

SAMPLED_SHARE = 0.25
"""Of the first two stages, for the first. Its blocks are sampled, and not priced in this pass."""

BAND = 10
"""Columns in the first set for each unit that steps on all columns have left undecided."""


def from_sample(task: Task, plan: Plan) -> tuple[HeldSet, list[Stage]]:
    """With the stages of its pass that are left to be priced. The cheapest columns would not do:
    they all lean one way, and seldom meet the rows."""
    lp, batch = task.lp, _sifting(plan).batch
    values = lp.derive(nonbasic.by_cost, lp.block)
    working, later = _sampled(lp, plan, values)
    if not later and needs_flips(lp, working):
        if needs_flips(lp, _lowered(lp, working)):
            raise SetbackError(
                Trouble.WRONG_BOUNDS, WRONG_BOUNDS, held=HeldSet(values, working, batch)
            )
        # As in a packing problem: c prefers the upper bounds, and the rows allow few of them.
        values = lp.derive(nonbasic.at_lower, lp.block)
        working, later = _sampled(lp, plan, values)
    return HeldSet(values, working, batch), later


def from_point(task: Task, plan: Plan) -> HeldSet:
    """The columns that the start has moved off their bounds, and the most attractive at its y."""
    assert task.start is not None
    lp, point, batch = task.lp, task.start.point, _sifting(plan).batch
    y = point.y if _sifting(plan).first_set is FirstSet.DUALS else None
    if y is None:
        values = lp.derive(nonbasic.by_cost, lp.block)
    else:
        values = lp.define(nonbasic.by_reduced_cost, lp.block, y)
    offer = price_start(lp, values, point, FEWEST_BATCHES * batch)
    if offer.attractive > FEWEST_BATCHES * batch:
        trouble = Trouble.WRONG_BOUNDS if WorkingSet.of(offer).flipped_share() else Trouble.OUTGROWN
        raise SetbackError(trouble, "the starting point has moved too many columns")
    return HeldSet(values, WorkingSet.of(offer, offer.attractive + batch), batch, y)


def from_estimate(task: Task, plan: Plan, held: HeldSet | None) -> HeldSet | Attempt:
    """A `held` set is an even sample. A sample that proves infeasibility ends the run."""
    lp, guess = task.lp, task.start.point.y if task.start and task.lp.groups else None
    found = estimate_duals(task, plan, held.working if held else guess)
    if found is not None:
        return _in_band(lp, found)
    if plan.persistent:
        raise SetbackError(Trouble.NO_ESTIMATE, "the rows cannot be met")
    best = certify(lp, Point(lp.derive(nonbasic.by_cost, lp.block), np.zeros(lp.rows)))
    return Attempt(best, plan.method.name, Start(best.point, plan.method.name), Ending.DIVERGED)


def from_steps(task: Task, plan: Plan) -> HeldSet | Attempt:
    """Step on all columns until sqrt(m groups) are undecided, unless the run ends before that."""
    lp = task.lp
    undecided = min(math.isqrt(lp.rows * lp.groups), _sifting(plan).capacity // (2 * BAND))
    attempt = step(task, plan, Decided(undecided))
    if attempt.ending is Ending.SLOW:
        raise SetbackError.of_slowness(attempt)
    if attempt.ending is not Ending.EARLY:
        return attempt
    point, scales = attempt.last.point, attempt.best.scales
    found = DualEstimate(
        point.y, max(LEAST_BATCH, BAND * undecided), scales.rows if scales else None
    )
    return _in_band(lp, found, point.x)


def needs_flips(lp: LP, working: WorkingSet) -> bool:
    """Whether the rows need many columns like the set's to change bounds."""
    block = working.columns.block
    ranges = block.upper - block.lower
    if not np.isfinite(ranges).all():
        ranges = np.where(np.isfinite(ranges), ranges, 0.0)
        if 2 * np.count_nonzero(ranges) < ranges.size:
            return False
    activity = working.outside_activity + contribution(block, working.columns.nonbasic)[0]
    shortfall = abs(activity - np.clip(activity, lp.row_lower, lp.row_upper))
    reach = matrix.product_and_magnitude(block.matrix, ranges)[1]
    entries, _ = matrix.tally_rows(block, ranges > 0)
    # Each row is measured in its own mean step, so that its unit does not matter.
    steps = shortfall[reach > 0] @ (entries[reach > 0] / reach[reach > 0])
    return bool(steps > MANY_FLIPS * entries.sum())


def _sifting(plan: Plan) -> Sifting:
    assert plan.sifting is not None
    return plan.sifting


def _in_band(lp: LP, found: DualEstimate, x: PerBlock[Floats] | None = None) -> HeldSet:
    """Each unit goes where the estimate puts it, and those nearest to a tie make the set."""
    # For groups a pass has the time to choose anew, and there may be no room to keep x.
    name = lp.derive if lp.groups else lp.define
    values = name(nonbasic.by_reduced_cost, lp.block, found.y)
    offer = price_start(lp, values, Point(x or values, found.y), found.band, found.row_scale)
    return HeldSet(values, WorkingSet.of(offer), found.band, found.y)


def _sampled(lp: LP, plan: Plan, values: PerBlock[Floats]) -> tuple[WorkingSet, list[Stage]]:
    batch = _sifting(plan).batch
    if plan.interleaves or not (stages := _stages(lp, _sifting(plan))):
        return WorkingSet.of(sample(lp, values, batch)), []
    first, *later = stages
    working = WorkingSet.of(sample_stage(lp, first, values, batch))
    if _stands_for_all(lp, working):
        return working, later
    rest = Stage.of(lp, sorted(index for stage in later for index in stage.blocks))
    count = batch * rest.cols // lp.cols
    others = WorkingSet.of(sample_stage(lp, rest, values, count))
    return working.thinned(batch - count).beside(others), []


def _stages(lp: LP, sifting: Sifting) -> list[Stage]:
    """They double in size, and each is spread evenly over the LP. There may be none."""
    if not sifting.stage:
        return []
    blocks, ends = len(lp.engines[0].outline.extents), [1.0]
    while ends[0] / 2 * lp.cols >= sifting.stage:
        ends.insert(0, ends[0] / 2)
    sampled = max(SAMPLED_BLOCKS, round(blocks * ends[0] * SAMPLED_SHARE))
    cuts = sorted({0, sampled, *(max(sampled, round(end * blocks)) for end in ends)})
    order = np.argsort(np.arange(blocks) * nonbasic.GOLDEN % 1)
    found = [Stage.of(lp, np.sort(order[a:b]).tolist()) for a, b in itertools.pairwise(cuts)]
    return found if all(stage.cols >= sifting.batch for stage in found) else []


def _stands_for_all(lp: LP, sample: WorkingSet) -> bool:
    """Whether a sample of a few blocks is a guide to y: the others may be taken to lie at 0, as its
    own do, and it reaches every row that 0 does not meet."""
    block = sample.columns.block
    entries, _ = matrix.tally_rows(block, np.ones(block.cols, np.bool_))
    unmet = (lp.row_lower > 0) | (lp.row_upper < 0)
    at_zero = not (sample.outside_activity.any() or sample.columns.nonbasic.any())
    return at_zero and bool(entries[unmet].all()) and not needs_flips(lp, sample)


def _lowered(lp: LP, working: WorkingSet) -> WorkingSet:
    """An estimate of this sample of the LP, were all columns on their lower bounds."""
    values = nonbasic.at_lower(working.columns.block)
    activity, cost = contribution(working.columns.block, values)
    others = lp.cols / working.size - 1
    columns = replace(working.columns, x=values, nonbasic=values)
    return WorkingSet(columns, others * activity, others * cost)
