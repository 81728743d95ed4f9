"""A solver that runs another on a working set. `search` finds that, and `generation` grows it."""

from dataclasses import dataclass, replace

from dlp.engine.lp import LP
from dlp.monitoring.deadline import StoppedError
from dlp.monitoring.monitor import Monitor
from dlp.screening import interleaved, tuning
from dlp.screening.generation import generate_columns
from dlp.screening.restricted import Outgrown
from dlp.screening.search import Found, Opening, Search
from dlp.screening.solver import Attempt, Ending, InnerSolver, Start, Task, better
from dlp.screening.working_set import solve_on_a_copy


def batch_size(lp: LP) -> int:
    """How many columns a pass adds. More mean fewer passes and easier rounds."""
    # A sweep over the first so many costs less than a factorisation.
    free = max(min(lp.rows**3 // 6000, 200 * lp.rows), tuning.nearly_free_columns(lp))
    return max(tuning.BATCH_PER_ROW * lp.rows, tuning.LEAST_BATCH, min(free, lp.cols // 20))


@dataclass(frozen=True)
class Screened:
    """The driver holds the working set within `budget` bytes."""

    solver: InnerSolver
    budget: int

    def __call__(self, task: Task, monitor: Monitor) -> Attempt:
        lp, batch = task.lp, batch_size(task.lp)
        capacity = self.budget // (tuning.STATE_BYTES + 24 * lp.nonzeros // max(1, lp.cols))
        interleave = task.start is None and self.solver.may_pause and interleaved.worthwhile(lp)
        narrow = lp.cols <= tuning.FEWEST_BATCHES * batch
        if (narrow and not interleave) or monitor.stopped:
            return self._whole(task, monitor, capacity)
        if interleave:
            batch = max(0 if narrow else batch, interleaved.batch_size(lp))
        batch = min(batch, capacity // tuning.LEAST_ROUNDS)

        ended: Attempt | Outgrown = Outgrown("memory has no room for one")
        if batch > lp.rows:
            search = Search(self.solver, monitor, batch, capacity)
            if lp.groups > tuning.MANY_GROUPS * lp.rows:
                ended = _grown(search.by_groups(task))
            elif task.start is None:
                ended = _grown(search.from_sample(replace(task, may_interleave=interleave)))
            else:
                ended = _grown(search.from_point(task))
                if isinstance(ended, Outgrown) and ended.flipping and not lp.groups:
                    ended = _grown(search.from_point(task, by_its_y=True))
            if isinstance(ended, Outgrown) and ended.flipping and not lp.groups:
                ended = _grown(search.from_estimate(task, ended))
        if isinstance(ended, Attempt):
            return ended

        monitor.note(f"working on all columns rather than on a working set: {ended.reason}")
        if ended.attempt is not None and ended.attempt.ending is not Ending.DIVERGED:
            task = replace(task, start=Start(ended.attempt.last.point, ended.attempt.last.method))
        return better(ended.attempt, self._whole(task, monitor, capacity))

    def _whole(self, task: Task, monitor: Monitor, capacity: int) -> Attempt:
        lp = task.lp
        small = lp.nonzeros <= tuning.COPIED_NONZEROS and lp.cols <= capacity
        # A checkpoint needs each iterate on the user's own blocks.
        if small and len(lp.engines[0].outline.extents) > 1 and task.on_progress is None:
            return solve_on_a_copy(self.solver, task, monitor)
        return self.solver(task, monitor)


def _grown(found: Found) -> Attempt | Outgrown:
    if not isinstance(found, Opening):
        return found
    loop = found.loop
    try:
        generate_columns(loop, found.policy, loop.price)
    except StoppedError:
        if loop.attempt is None:
            raise
        return loop.attempt  # which an earlier pass has certified
    ended = loop.outgrown or loop.attempt
    assert ended is not None
    return ended
