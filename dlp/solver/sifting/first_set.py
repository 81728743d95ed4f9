"""The ways to a first working set, one for each `FirstSet` of a plan."""

import itertools
import math
from dataclasses import replace

import numpy as np

from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.kernels import matrix
from dlp.model.block import Floats
from dlp.screening import nonbasic
from dlp.screening.flips import MANY_FLIPS, Flips, count_flips
from dlp.screening.pricing import Stage, contribution, price_start, sample, sample_stage
from dlp.screening.sampling import Sample
from dlp.screening.working_set import BATCH_PER_ROW, LEAST_BATCH, WorkingSet
from dlp.solver.plan import FirstSet, Plan, Sifting
from dlp.solver.sifting.estimate import DualEstimate, estimate_duals
from dlp.solver.sifting.free_columns import FREE_BAND, setback_at_no_prices, setback_if_many
from dlp.solver.sifting.master import WRONG_BOUNDS, Master
from dlp.solver.sizes import FEWEST_BATCHES
from dlp.solver.stepping import BAND, Decided, Inexact, Narrowed, step
from dlp.solver.task import Attempt, Ending, HeldSet, SetbackError, Start, Task, Trouble

SAMPLED_BLOCKS = 2
"""The fewest in the first stage of a pass, which then has work for two threads."""

SAMPLED_SHARE = 0.25
"""Of the first two stages, for the first. Its blocks are sampled, and not priced in this pass."""

COUNTING_ERROR = 1e-2
"""A sample's y at this error tells well enough how many of its columns are free."""

BAND_SHARE = 1 / 6
"""Of the columns. A step on such a band costs less than one pass over all."""

WIDEST_SHARE = 0.45
"""Of the columns. A wider band saves little, even if it will never be narrower."""


def from_sample(task: Task, plan: Plan) -> tuple[HeldSet, list[Stage]]:
    """With the stages of its pass that are left to be priced. The cheapest columns would not do:
    they all lean one way, and seldom meet the rows."""
    lp, batch = task.lp, _sifting(plan).batch
    values = lp.derive(nonbasic.by_cost, lp.block)
    working, later = _sampled(lp, plan, values)
    if not later and (flips := _flips(lp, working)).by_cost > MANY_FLIPS * working.size:
        if flips.at_lower > MANY_FLIPS * working.size:
            raise SetbackError(Trouble.WRONG_BOUNDS, WRONG_BOUNDS)
        # As in a packing problem: c prefers the upper bounds, and the rows allow few of them.
        values = lp.derive(nonbasic.at_lower, lp.block)
        working, later = _sampled(lp, plan, values)
    return HeldSet(values, working, batch), later


def about_free_columns(task: Task, plan: Plan, held: HeldSet) -> HeldSet | None:
    """A band, if squares hold more columns free than a batch or two would bring in.

    The `held` sample tells, once each of its columns stands for its share of the LP. That takes no
    pass. A sample of a large group's columns cannot stand for the group.
    """
    lp, working = task.lp, held.working
    if not lp.has_squares or lp.local_rows:
        return None
    sample = Sample(working, np.full(working.size, lp.cols / working.size))
    master = Master(task, plan, replace(held, working=sample.widened()))
    attempt = master.solve(None, Inexact(COUNTING_ERROR))
    if attempt.ending in (Ending.DIVERGED, Ending.SLOW) or task.monitor.stopped:
        return None
    y, scales = attempt.last.point.y, attempt.best.scales
    if (free := sample.free(y)) < lp.rows * sample.weights[0]:  # as few as chance makes
        return None
    if setback := setback_if_many(lp, free, y, _sifting(plan).capacity):
        raise setback
    band = held.batch + int(FREE_BAND * free)
    start = replace(attempt.last, only_y=plan.method.pauses)
    return _in_band(lp, DualEstimate(y, band, scales.rows if scales else None, start))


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


def from_estimate(task: Task, plan: Plan) -> HeldSet | Attempt:
    """A sample that proves infeasibility ends the run."""
    lp = task.lp
    found = estimate_duals(task, plan, task.start.point.y if task.start and lp.local_rows else None)
    if isinstance(found, DualEstimate):
        return _in_band(lp, found)
    if plan.persistent:
        raise SetbackError(Trouble.NO_ESTIMATE, "the rows cannot be met")
    name, reached = plan.method.name, Start(found.point.point, plan.method.name)
    return found.added_to(Attempt(found.point, name, reached, Ending.DIVERGED))


def from_steps(task: Task, plan: Plan) -> HeldSet | Attempt:
    """Step on all columns until few are undecided, unless the run ends before that.

    An interior point method loses nothing by going on with a band, so it does that early. The
    others start again, so they wait for a band that is quick to solve.
    """
    lp, capacity = task.lp, _sifting(plan).capacity // 2
    if plan.request.method is None and (setback := setback_at_no_prices(lp)):
        raise setback
    room = min(int(WIDEST_SHARE * lp.cols), capacity)
    narrowed = Narrowed(room, min(room, 2 * BAND * lp.rows + int(BAND_SHARE * lp.cols)))
    undecided = min(math.isqrt(lp.rows * (lp.local_rows or lp.cols)), room // BAND)
    attempt = step(task, plan, narrowed if plan.method.pauses else Decided(undecided))
    if attempt.ending is Ending.SLOW:
        raise SetbackError.of_slowness(attempt)
    if attempt.ending is not Ending.EARLY:
        return attempt
    point, row_scale = attempt.last.point, attempt.best.scales.rows if attempt.best.scales else None
    least = min(room, max(LEAST_BATCH, BATCH_PER_ROW * lp.rows))
    if plan.method.pauses:  # its x is interior, so no column has left its bound more than others
        start = replace(attempt.last, only_y=True)
        return _in_band(lp, DualEstimate(point.y, max(least, narrowed.band), row_scale, start))
    return _in_band(lp, DualEstimate(point.y, max(least, BAND * undecided), row_scale), point.x)


def needs_flips(lp: LP, working: WorkingSet) -> bool:
    """Whether the rows need many columns like the set's to change bounds."""
    return _flips(lp, working).by_cost > MANY_FLIPS * working.size


def _flips(lp: LP, working: WorkingSet) -> Flips:
    """The set's columns are on the bounds that their costs prefer, as the others are."""
    block = working.columns.block
    activity = working.outside_activity + contribution(block, working.columns.nonbasic)[0]
    return count_flips(block, lp.cols, lp.row_lower, lp.row_upper, activity)


def _sifting(plan: Plan) -> Sifting:
    assert plan.sifting is not None
    return plan.sifting


def _in_band(lp: LP, found: DualEstimate, x: PerBlock[Floats] | None = None) -> HeldSet:
    """Each unit goes where the estimate puts it, and those nearest to a tie make the set."""
    # For groups a pass has the time to choose anew, and there may be no room to keep x.
    name = lp.derive if lp.local_rows else lp.define
    values = name(nonbasic.by_reduced_cost, lp.block, found.y)
    offer = price_start(lp, values, Point(x or values, found.y), found.band, found.row_scale)
    return HeldSet(values, WorkingSet.of(offer), found.band, found.y, start=found.start)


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
