"""The status of an answer in whole numbers, for a minimisation.

A pass shows that x is feasible and whole, and what it costs. No pass can show that it is the best:
that rests on a `bound`, which is the relaxation's or has come from a search.
"""

import math
from dataclasses import dataclass

import numpy as np

from dlp.certify.points import Score
from dlp.certify.rays import RayCheck
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.model.block import Block, Flags, Floats, all_set
from dlp.model.status import Status


@dataclass(frozen=True)
class Gap:
    """How far from a bound an optimal answer may be."""

    share: float  # of its objective
    tol: float  # that of the relaxation, whose optimum is known no better

    def allowed(self, objective: float) -> float:
        if math.isinf(objective):
            return math.inf
        return max(self.tol * (1 + 2 * abs(objective)), self.share * abs(objective))

    def is_closed(self, objective: float, bound: float) -> bool:
        return math.isfinite(objective) and objective - bound <= self.allowed(objective)


def integer_flags(block: Block, everything: bool) -> Flags:
    return all_set(block.cols) if everything else block.whole


def is_whole(lp: LP, integer: PerBlock[Flags], x: PerBlock[Floats]) -> bool:
    """Exactly, in one pass."""
    return lp.sweep(_fractional, integer, x) == 0


def whole_status(
    answer: Score | None,
    bound: float,
    gap: Gap,
    *,
    column_ray: RayCheck | None = None,
    stopped: Status | None = None,
) -> Status:
    """`answer` is the score of a whole x. `bound` is inf if a search of all columns found none.

    A ray of the relaxation is rational, so some multiple of it keeps a whole x whole.
    """
    if answer is not None and answer.is_feasible(gap.tol):
        if column_ray is not None and column_ray.proves:
            return Status.UNBOUNDED
        if bound < math.inf and gap.is_closed(answer.objective, bound):
            return Status.OPTIMAL
    elif bound == math.inf:
        return Status.INFEASIBLE
    return stopped or Status.INACCURATE


def _fractional(integer: Flags, x: Floats) -> int:
    return int(np.count_nonzero(integer & (x != np.round(x))))
