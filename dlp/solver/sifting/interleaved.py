"""Sifting for an interior point method: one run, which pauses every few steps for a pass.

Such a method restarts badly from an optimum, but its y nears the constraints slowly. So columns
that are priced often enough join the set before y has passed them, and the whole run takes fewer
steps than it would on all columns.
"""

import math
from dataclasses import replace

import numpy as np

from dlp.kernels import matrix
from dlp.methods.ipm.path import SHORT_STEP
from dlp.methods.method import Pause
from dlp.model.block import Floats
from dlp.model.vector import SparseVector
from dlp.screening.pricing import norms_in
from dlp.solver.sifting.master import Master, Round
from dlp.solver.sifting.rays import priced_or_proven
from dlp.solver.sizes import DEPTH
from dlp.solver.stepping import Paused
from dlp.solver.task import Attempt, Ending, Start
from dlp.units import units_of

PAUSE_STEPS = 4
"""After more steps than this, y has passed so many columns that the next steps are short."""

MOST_PAUSES = 20
"""A run that has not converged after so many goes on to its end, so that passes stay few."""

RELAPSE = 100.0
"""If mu rises by this factor, the run is leaving the optimum, as on an unbounded optimal face."""

STEP_BACK = 30.0
"""A stalled run goes back to an iterate whose mu was so many times as large. That costs some four
steps, against twenty for a new start."""

KEPT_ITERATES = 4
"""To go back to. Each is as large as the set's x."""

QUIET_SHARE = 0.1
"""Pauses come half as often once fewer than this many times m columns join at one."""

QUIET_GAP = 1e-2
"""But not while the gap is larger, since y then has far to go."""


def interleave(master: Master, y: Floats | None) -> Round | Attempt:
    """The last round, from which plain rounds go on if need be; or an attempt with a ray.

    A given y chooses the first set.
    """
    assert master.plan.sifting is not None
    master.batch = batch = min(master.batch, master.plan.sifting.ipm_batch)
    working, history = master.working, master.task.monitor.history
    master.working = working.thinned(batch) if y is None else working.nearest(2 * batch, y)
    steps = PAUSE_STEPS if y is None else 2 * PAUSE_STEPS  # that set lacks few columns
    start, least_mu, pauses = None, math.inf, 0
    earlier: list[tuple[Start, SparseVector]] = []
    while True:
        pauses, before = pauses + 1, len(history)
        pause = Pause(steps, master.lp.cols / master.working.size - 1)
        inner = master.solve(start, Paused(pause) if pauses <= MOST_PAUSES else None)
        last = priced_or_proven(master, inner)
        if isinstance(last, Attempt):
            return last
        paused = inner.ending is Ending.EARLY
        lacking = inner.succeeded(master.task.tol) and last.offer.attractive > 0
        if master.has_ended or not (paused or lacking) or pauses > MOST_PAUSES:
            return last

        mu = inner.last.penalty or 0.0
        least_mu, headway = min(least_mu, mu), sum(record.step for record in history[before:])
        # Short steps show that columns have joined too near the boundary, and block the run.
        stalled = paused and (headway < SHORT_STEP * steps or mu > RELAPSE * least_mu > 0)
        # A cold start puts x in the middle of its bounds, where flips tell nothing.
        outgrown = master.setback(last.offer, flips_tell=pauses > 2) is not None
        if outgrown and not stalled:
            return last
        start = inner.last
        if stalled or lacking:
            least = STEP_BACK * least_mu if paused else 0.0
            earlier = [each for each in earlier if (each[0].penalty or 0.0) >= least]
            if not earlier or outgrown:
                master.task.monitor.note(
                    "starting again, because the new columns have held the steps up"
                )
                return replace(last, blocked=True)
            start, x = earlier.pop()
            master.working, least_mu = master.working.at(x), start.penalty or 0.0
        else:
            earlier = [*earlier, (start, master.working.values(master.lp.cols))][-KEPT_ITERATES:]

        count = _count_admitted(master, last)
        if (
            paused
            and count <= QUIET_SHARE * master.lp.rows
            and inner.best.residuals.gap < QUIET_GAP
        ):
            steps *= 2
        master.add(last.offer, max(1, count))


def _count_admitted(master: Master, last: Round) -> int:
    """A column joins if it is attractive, or its |z| would rank among the set's smallest."""
    columns, inner = master.working.columns, last.inner
    block = columns.grouped()[0]
    units = units_of(block)
    reduced = block.slopes(matrix.reduced_costs(block, inner.last.point.y), columns.x)
    z, depth = abs(reduced), DEPTH * master.lp.rows + units.local.count
    if units.local.count:  # as the pass has ranked them
        norms_of = norms_in(block, inner.best.scales.rows if inner.best.scales else None)
        z = abs(units.scores(units.choose(reduced).x, reduced, norms_of)[0])
    level = np.partition(z, depth)[depth] if depth < z.size else np.inf
    return int(np.count_nonzero(last.offer.candidates.selection().score > -level))
