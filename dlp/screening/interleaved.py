"""The policy for an interior point method: one run, which pauses every few steps for a pass.

Such a method restarts badly from an optimum, but its y nears the constraints slowly. So columns
that are priced often enough join the set before y has passed them, and the whole run takes fewer
steps than it would on all columns.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dlp.engine.lp import LP
from dlp.kernels import matrix
from dlp.methods.method import Pause
from dlp.model.block import Floats
from dlp.model.vector import SparseVector
from dlp.screening import tuning
from dlp.screening.generation import Query
from dlp.screening.pricing import Offer
from dlp.screening.restricted import MethodPolicy, Restricted
from dlp.screening.solver import Attempt, Ending, Start, Task


def batch_size(lp: LP) -> int:
    """The first working set, and the most that a pass adds."""
    filling = tuning.ROW_ENTRIES * lp.rows * lp.cols // max(1, lp.cols, lp.nonzeros)
    size = max(tuning.DEPTH * lp.rows, filling, tuning.nearly_free_columns(lp))
    # Slacks help a sample to meet its rows, so that a smaller one will do for a narrow LP.
    has_slacks = 2 * np.count_nonzero(lp.row_lower < lp.row_upper) > lp.rows
    return max(tuning.LEAST_BATCH, min(size, lp.cols // 8) if has_slacks else size)


def worthwhile(lp: LP) -> bool:
    batch = batch_size(lp)
    per_row = tuning.NARROWEST if lp.nonzeros >= tuning.CHEAP_NONZEROS else tuning.NARROWEST_CHEAP
    fewest = max(per_row * lp.rows, tuning.FEWEST_BATCHES * batch)
    return fewest < lp.cols <= tuning.MOST_BATCHES * batch and not lp.groups


class Interleaved:
    """`then` takes over once the run has ended. If y is given, the first set is chosen by it."""

    _inner: Attempt

    def __init__(
        self,
        loop: Restricted,
        task: Task,
        y: Floats | None,
        then: Callable[[Restricted, Attempt, Start, Offer], MethodPolicy | None],
    ) -> None:
        self._task, self._then = task, then
        loop.batch = batch = min(loop.batch, batch_size(loop.lp))
        working = loop.working
        loop.working = working.thinned(batch) if y is None else working.nearest(2 * batch, y)
        self._steps = tuning.PAUSE_STEPS * (1 if y is None else 2)  # it then lacks few columns
        self._pauses, self._least_mu = 0, math.inf
        self._earlier: list[tuple[Start, SparseVector]] = []  # the iterates at which it paused

    def work(self, loop: Restricted) -> Query:
        self._pauses += 1
        pause = Pause(self._steps, loop.lp.cols / loop.working.size - 1)
        task = replace(self._task, pause=pause if self._pauses <= tuning.MOST_PAUSES else None)
        self._inner = loop.solve(task)
        return loop.query(self._inner)

    def review(self, loop: Restricted, offer: Offer) -> MethodPolicy | None:
        inner = self._inner
        reached = loop.record(inner, offer)
        lacking = inner.succeeded(self._task.tol) and offer.attractive > 0
        goes_on = (inner.ending is Ending.PAUSED or lacking) and self._pauses <= tuning.MOST_PAUSES
        if loop.has_ended or not goes_on:
            return self._then(loop, inner, reached, offer)
        # A cold start puts x in the middle of its bounds, where flips tell nothing.
        outgrown = loop.why_outgrown(offer, flips_tell=self._pauses > 2)
        stalled = self._has_stalled(inner)
        start: Start | None = inner.last
        if outgrown and not stalled:
            return self._then(loop, inner, reached, offer)
        if not (stalled or lacking):
            self._earlier.append((inner.last, loop.working.values(loop.lp.cols)))
            del self._earlier[: -tuning.KEPT_ITERATES]
        elif (start := self._step_back(loop, inner)) is None or outgrown:
            loop.monitor.note("starting again, because the new columns have held the steps up")
            return self._then(loop, replace(inner, ending=Ending.BLOCKED), reached, offer)
        loop.add(offer, self._admitted(loop, offer))
        self._task = replace(self._task, start=start)
        return self

    def _step_back(self, loop: Restricted, inner: Attempt) -> Start | None:
        """Go back to an iterate that is far enough from the boundary to take in the new columns."""
        least = self._least_mu if inner.ending is Ending.PAUSED else 0.0
        while self._earlier:
            start, x = self._earlier.pop()
            if (start.penalty or 0.0) >= tuning.STEP_BACK * least:
                self._least_mu = start.penalty or 0.0
                loop.working = loop.working.at(x)
                return start
        return None

    def _has_stalled(self, inner: Attempt) -> bool:
        """Whether the steps are blocked by the boundary, or lead away from the optimum."""
        mu = inner.last.penalty or 0.0
        self._least_mu = min(self._least_mu, mu)
        blocked = inner.headway < tuning.SHORT_STEP * self._steps
        return inner.ending is Ending.PAUSED and (
            blocked or mu > tuning.RELAPSE * self._least_mu > 0
        )

    def _admitted(self, loop: Restricted, offer: Offer) -> int:
        """How many of the offered columns, best first, are to join. Attractive ones always do."""
        inner, rows = self._inner, loop.lp.rows
        z = abs(matrix.reduced_costs(loop.working.columns.block, inner.last.point.y))
        depth = tuning.DEPTH * rows
        level = np.partition(z, depth)[depth] if depth < z.size else np.inf
        count = int(np.count_nonzero(offer.candidates.selection().score > -level))
        quiet = count <= tuning.QUIET * rows and inner.best.residuals.gap < tuning.NEAR_GAP
        if inner.ending is Ending.PAUSED and quiet:
            self._steps *= 2
        return max(1, count)
