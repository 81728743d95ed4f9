"""Screening: solve on a working set of columns, price all of them, add the worst offenders, repeat.

At an optimum only about m columns lie strictly between their bounds, so a small set is enough. The
rest stay on a bound. This module finds the first working set; `rounds` grows it.
"""

from dataclasses import dataclass, replace

from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.model.block import Floats
from dlp.model.monitor import Monitor
from dlp.screening import interleaved as legs
from dlp.screening.dual_estimate import find_reference, flips_needed
from dlp.screening.nonbasic import rest, rest_at, rest_low
from dlp.screening.pricing import contribution, price_start, sample
from dlp.screening.rounds import InnerSolver, Outgrown, Rounds
from dlp.screening.solver import Attempt, Start, Task, better
from dlp.screening.working_set import WorkingSet, solve_on_a_copy

WORTHWHILE = 4
"""An LP of fewer batches than this is solved whole: more rounds would cost more than they save."""

STATE_BYTES = 200
"""What a method holds for each column of the working set, temporaries included."""

LEAST_ROUNDS = 6
"""A batch is cut down until memory has room for this many."""

COPIED_NONZEROS = 1 << 21
"""A small LP that is solved whole is joined first, or its passes would be mostly overhead."""

FEW_FLIPS = 0.25
"""Of the first working set. If more columns must change bounds, they rest on the wrong ones."""

FIRST_ROUGH = 0.1
"""The optimum on a sample is not the LP's, so one with errors of this size will do."""


def batch_size(lp: LP) -> int:
    """How many columns a pass adds.

    More columns mean fewer passes and easier rounds. They are nearly free while a round's hundred
    sweeps over them cost less than one pass, or a sweep less than a factorisation.
    """
    free = max(lp.cols // 250, lp.rows**3 // 6000)
    return max(10 * lp.rows, 2000, min(free, lp.cols // 20, 200 * lp.rows))


@dataclass(frozen=True)
class Screened:
    """A solver that runs another on a working set, which the driver holds within `budget` bytes."""

    solver: InnerSolver
    budget: int

    def __call__(self, task: Task, monitor: Monitor) -> Attempt:
        lp, batch = task.lp, batch_size(task.lp)
        cold = task.start is None and task.target is None
        in_legs = cold and self.solver.may_pause and legs.worthwhile(lp)
        narrow = lp.cols <= WORTHWHILE * batch
        if (narrow and not in_legs) or monitor.stopped:
            return self._whole(task, monitor)
        if in_legs:
            batch = legs.batch_size(lp) if narrow else max(batch, legs.batch_size(lp))
        capacity = self._capacity(lp)
        batch = min(batch, capacity // LEAST_ROUNDS)
        if batch <= lp.rows:
            return self._unscreened(task, monitor, Outgrown("memory has no room for one"))
        rounds = Rounds(self.solver, monitor, batch, capacity, lp.derive(rest, lp.block))

        if task.start is None:
            ended = self._from_rest(rounds, replace(task, in_legs=in_legs))
        else:
            ended = _resume(rounds, task)
        if isinstance(ended, Outgrown) and ended.flipping:
            ended = self._from_reference(rounds, task, ended)
        return self._unscreened(task, monitor, ended) if isinstance(ended, Outgrown) else ended

    def _from_rest(self, rounds: Rounds, task: Task) -> Attempt | Outgrown:
        working = WorkingSet.of(sample(task.lp, rounds.resting, rounds.batch))
        if flips_needed(task.lp, working) > FEW_FLIPS * working.size:
            # As in a packing problem: c prefers the upper bounds, and the rows allow few of them.
            if flips_needed(task.lp, _lowered(task.lp, working)) > FEW_FLIPS * working.size:
                return Outgrown("the rows need too many columns to change bounds", flipping=True)
            rounds = replace(rounds, resting=task.lp.derive(rest_low, task.lp.block))
            working = WorkingSet.of(sample(task.lp, rounds.resting, rounds.batch))
        return rounds.grow(replace(task, rough=FIRST_ROUGH), working)

    def _from_reference(self, rounds: Rounds, task: Task, before: Outgrown) -> Attempt | Outgrown:
        """Let boxed columns rest by their reduced costs at a y that is nearly optimal."""
        lp = task.lp
        if task.start is not None:
            again = _resume(_about(rounds, lp, task.start.point.y), task)
            if not (isinstance(again, Outgrown) and again.flipping):
                return again
        rounds.monitor.note(f"estimating y from samples, because {before.reason}")
        reference = find_reference(self.solver, task, rounds.monitor, rounds.capacity)
        if reference is None:
            return before
        rounds = replace(_about(rounds, lp, reference.y), batch=reference.band)
        point = Point(rounds.resting, reference.y)
        offer = price_start(lp, rounds.resting, point, reference.band)
        return rounds.grow(replace(task, start=None), WorkingSet.of(offer))

    def _unscreened(self, task: Task, monitor: Monitor, ended: Outgrown) -> Attempt:
        monitor.note(f"working on all columns rather than on a working set: {ended.reason}")
        if ended.attempt is not None and not ended.attempt.diverged:
            reached = ended.attempt.last
            task = replace(task, start=Start(reached.point, reached.method))
        return better(ended.attempt, self._whole(task, monitor))

    def _whole(self, task: Task, monitor: Monitor) -> Attempt:
        lp = task.lp
        small = lp.nonzeros <= COPIED_NONZEROS and lp.cols <= self._capacity(lp)
        # A checkpoint needs each iterate on the user's own blocks.
        if small and len(lp.engines[0].outline.extents) > 1 and task.on_progress is None:
            return solve_on_a_copy(self.solver, task, monitor)
        return self.solver(task, monitor)

    def _capacity(self, lp: LP) -> int:
        """How many columns the driver can hold, and copy once more as the set grows."""
        return self.budget // (STATE_BYTES + 24 * lp.nonzeros // max(1, lp.cols))


def _lowered(lp: LP, working: WorkingSet) -> WorkingSet:
    """An estimate of this sample of the LP, were all columns to rest on their lower bounds."""
    resting = rest_low(working.columns.block)
    activity, cost = contribution(working.columns.block, resting)
    others = lp.cols / working.size - 1
    columns = replace(working.columns, x=resting, resting=resting)
    return WorkingSet(columns, others * activity, others * cost)


def _about(rounds: Rounds, lp: LP, y: Floats) -> Rounds:
    return replace(rounds, resting=lp.define(rest_at, lp.block, y), reference=y)


def _resume(rounds: Rounds, task: Task) -> Attempt | Outgrown:
    assert task.start is not None
    room = WORTHWHILE * rounds.batch
    offer = price_start(task.lp, rounds.resting, task.start.point, room)
    if offer.offenders > room:
        boxed = WorkingSet.of(offer).flipped_share() > 0
        return Outgrown("the starting point has moved too many columns", flipping=boxed)
    return rounds.grow(task, WorkingSet.of(offer, offer.offenders + rounds.batch))
