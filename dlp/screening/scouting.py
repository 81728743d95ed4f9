"""The policy for the first pass over a very wide LP: it goes in stages, and y improves in between.

The first stage draws the sample from a few blocks. Each later one prices new blocks at the y of
the columns in hand. Every block is still read once, and the pass ends with about the columns that
a sample and a pricing pass would have found together.
"""

import itertools
from dataclasses import replace

import numpy as np

from dlp.engine.lp import LP
from dlp.kernels import matrix
from dlp.screening import tuning
from dlp.screening.dual_estimate import flips_needed
from dlp.screening.generation import Query
from dlp.screening.nonbasic import GOLDEN
from dlp.screening.pricing import Offer, Stage
from dlp.screening.restricted import MethodPolicy, Outgrown, Restricted
from dlp.screening.rounds import Rounds
from dlp.screening.solver import Attempt, Ending, Start, Task
from dlp.screening.working_set import WorkingSet


def stages(lp: LP, batch: int) -> list[Stage]:
    """They double in size, and each is spread evenly over the LP. There may be none."""
    blocks, batches = len(lp.engines[0].outline.extents), lp.cols / batch
    if blocks < tuning.STAGED_BLOCKS or batches < 2 * tuning.STAGE_BATCHES:
        return []
    if lp.groups or len(lp.engines) > 1:
        return []
    ends = [1.0]
    while ends[0] / 2 * batches >= tuning.STAGE_BATCHES:
        ends.insert(0, ends[0] / 2)
    sampled = max(tuning.SAMPLED_BLOCKS, round(blocks * ends[0] * tuning.SAMPLED_SHARE))
    cuts = sorted({0, sampled, *(max(sampled, round(end * blocks)) for end in ends)})
    order = np.argsort(np.arange(blocks) * GOLDEN % 1)
    found = [Stage.of(lp, np.sort(order[a:b]).tolist()) for a, b in itertools.pairwise(cuts)]
    return found if all(stage.cols >= batch for stage in found) else []


def stands_for_all(lp: LP, sample: WorkingSet) -> bool:
    """Whether a sample of a few blocks is a guide to y: the others may be taken to lie at 0, as its
    own do, and it reaches every row that 0 does not meet."""
    block = sample.columns.block
    entries, _ = matrix.tally_rows(block, np.ones(block.cols, np.bool_))
    unmet = (lp.row_lower > 0) | (lp.row_upper < 0)
    at_zero = not (sample.outside_activity.any() or sample.columns.nonbasic.any())
    return at_zero and bool(entries[unmet].all()) and not needs_flips(lp, sample)


def needs_flips(lp: LP, working: WorkingSet) -> bool:
    return flips_needed(lp, working) > tuning.FEW_FLIPS * working.size


class Scouting:
    """Until its last stage, the set knows only of what the blocks so far contribute."""

    _inner: Attempt

    def __init__(self, task: Task, stages: list[Stage]) -> None:
        self._round = replace(task, may_interleave=False, persistent=False, on_progress=None)
        self._stages = stages

    def work(self, loop: Restricted) -> Query:
        self._inner = loop.solve(self._round)
        return replace(loop.query(self._inner), stage=self._stages.pop(0))

    def review(self, loop: Restricted, offer: Offer) -> MethodPolicy | None:
        inner, start = self._inner, None
        if inner.ending is not Ending.DIVERGED:
            start = Start(inner.last.point, inner.last.method)
            loop.working = loop.working.nearest(int(tuning.STAGE_KEPT * loop.batch), start.point.y)
        loop.working = loop.working.beside(WorkingSet.of(offer))
        inexact = self._round.inexact * (tuning.STAGE_DECAY if start else 1.0)
        self._round = replace(self._round, start=start, inexact=inexact)
        if self._stages and not loop.monitor.stopped:
            return self
        if needs_flips(loop.lp, loop.working) and not loop.monitor.stopped:
            loop.outgrown = Outgrown.by_flips()
            return None
        return Rounds(replace(loop.task, start=start, inexact=inexact))
