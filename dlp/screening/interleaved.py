"""Screening for an interior point method: one run, which pauses every few steps for more columns.

Such a method restarts badly from an optimum, but its y nears the constraints slowly. So columns
that are priced often enough join the set before y has passed them, and the whole run takes fewer
steps than it would on all columns.
"""

import math

import numpy as np

from dlp.engine.lp import LP
from dlp.kernels import matrix
from dlp.methods.method import Leg
from dlp.screening.pricing import Offer
from dlp.screening.solver import Attempt
from dlp.screening.working_set import WorkingSet

STEPS = 4
"""Of a leg. After more, y has passed so many columns that the next steps are short."""

MOST_LEGS = 20
"""After so many, the method runs to its end."""

SHORT_STEP, RELAPSE = 0.02, 100.0
"""Legs give way to rounds if steps average less than the first, or mu rises by the second."""

ROW_ENTRIES = 40
"""A sample with fewer entries to a row seldom meets the rows."""

LEAST_BATCH = 2000
"""A step on fewer columns is no quicker."""

NARROWEST, FEWEST_BATCHES = 12, 4
"""Of an LP with fewer columns to a row than the first, or of fewer batches, the set takes most."""

MOST_BATCHES = 500
"""Legs take nearly twice the passes of rounds, which on a larger LP outweigh the steps."""

DEPTH = 4
"""A column joins if its |z| would rank among this many times m smallest of the set."""

QUIET, NEAR_GAP = 0.1, 1e-2
"""Legs double when under the first share of m columns join, with the gap under the second."""


def batch_size(lp: LP) -> int:
    """The first working set, and the most that a pass adds."""
    filling = ROW_ENTRIES * lp.rows * lp.cols // max(1, lp.cols, lp.nonzeros)
    size = max(DEPTH * lp.rows, filling, min(lp.cols // 250, 200 * lp.rows))
    # Slacks help a sample to meet its rows, so that a smaller one will do for a narrow LP.
    has_slacks = 2 * np.count_nonzero(lp.row_lower < lp.row_upper) > lp.rows
    return max(LEAST_BATCH, min(size, lp.cols // 8) if has_slacks else size)


def worthwhile(lp: LP) -> bool:
    batch = batch_size(lp)
    return max(NARROWEST * lp.rows, FEWEST_BATCHES * batch) < lp.cols <= MOST_BATCHES * batch


class Schedule:
    """How long each leg is, and how many columns join after it."""

    def __init__(self, lp: LP, informed: bool) -> None:
        """An `informed` first set was chosen at a good y, and so lacks few columns."""
        self._lp, self._steps, self._count = lp, STEPS * (2 if informed else 1), 0
        self._least_mu = math.inf

    @property
    def begun(self) -> bool:
        """Whether x has left the middle of its bounds, where a cold start puts it."""
        return self._count > 2

    def next_leg(self, columns: int) -> Leg | None:
        self._count += 1
        return Leg(self._steps, self._lp.cols / columns - 1) if self._count <= MOST_LEGS else None

    def has_failed(self, inner: Attempt) -> bool:
        """Whether this leg has jammed against the boundary, or run away from the optimum."""
        mu = inner.last.penalty or 0.0
        self._least_mu = min(self._least_mu, mu)
        jammed = inner.headway < SHORT_STEP * self._steps
        return inner.paused and (jammed or mu > RELAPSE * self._least_mu > 0)

    def admit(self, working: WorkingSet, offer: Offer, inner: Attempt) -> int:
        """How many of the offered columns, best first, are to join. Offenders always do."""
        depth = DEPTH * self._lp.rows
        z = abs(matrix.reduced_costs(working.columns.block, inner.last.point.y))
        level = np.partition(z, depth)[depth] if depth < z.size else np.inf
        count = int(np.count_nonzero(offer.candidates.selection().score > -level))
        if inner.paused and count <= QUIET * self._lp.rows and inner.best.residuals.gap < NEAR_GAP:
            self._steps *= 2
        return max(1, count)
