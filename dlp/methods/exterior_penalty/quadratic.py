"""The two methods with a quadratic penalty.

Algorithm 1, ASL2, puts the penalty (3.1) on the rows that are predicted to be active.
Algorithm 2, IEL2, puts the penalty (3.13) on whichever rows are violated.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dlp.methods.exterior_penalty.descent import (
    K_MAX_GROWTH,
    MU_GROWTH,
    Exterior,
    LoopEnd,
    PenaltyDescent,
    fletcher_reeves,
    sherali_ulular,
)
from dlp.methods.exterior_penalty.penalty import Penalty, RowBounds
from dlp.methods.method import Iterate, Setting
from dlp.model.block import Flags
from dlp.transforms.standard import StandardForm

WRONG_SIGN = 0.01
"""(3.11): an inequality leaves the active set once its multiplier is wrong by this much."""


@dataclass(frozen=True)
class Asl2(Exterior):
    """An inner loop ends when |g| is within `gradient_tol`.

    The thesis's `feasibility` is 0.01. That ends many runs at mu = 1000, well below the optimum.
    """

    feasibility: float = 1e-3
    gradient_tol: float = 1e-3

    name = "asl2"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("gradient_tol")

    def iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        descent = PenaltyDescent(form, setting, fletcher_reeves, self.clip_steps)
        mu, k_max = self._first_mu(setting), self._first_k_max(descent.lp.cols)
        rows, y = descent.lp.rows, descent.given_multipliers
        equal = rows.lower == rows.upper
        at_lower = equal | ((y > 0) & np.isfinite(rows.lower))
        at_upper = ~equal & (y < 0) & np.isfinite(rows.upper)
        while True:
            active = at_lower | at_upper
            penalty = Penalty(_as_equalities(rows, at_lower, at_upper), mu)
            confined = not active.all()
            ending = yield from descent.minimise(penalty, self.gradient_tol, k_max, confined)

            Ax = descent.Ax
            added = ~active & (rows.violations(Ax) >= self.feasibility)  # (3.12)
            if ending is not LoopEnd.OUTGROWN:  # else the same mu is tried again, with more rows
                y = penalty.multipliers(Ax)
                deleted = ~equal & (np.where(at_upper, -y, y) <= -WRONG_SIGN)  # (3.11)
                met = (penalty.rows.violations(Ax) <= self.feasibility).all()
                if (met and not (deleted | added).any()) or mu >= self.max_mu:
                    return
                at_lower, at_upper = at_lower & ~deleted, at_upper & ~deleted
                mu, k_max = min(MU_GROWTH * mu, self.max_mu), K_MAX_GROWTH * k_max
            at_lower = at_lower | (added & (Ax < rows.lower))
            at_upper = at_upper | (added & (Ax > rows.upper))


def _as_equalities(rows: RowBounds, at_lower: Flags, at_upper: Flags) -> RowBounds:
    """Each active row held at its active bound, and the others free."""
    b, active = np.where(at_lower, rows.lower, rows.upper), at_lower | at_upper
    return RowBounds(np.where(active, b, -np.inf), np.where(active, b, np.inf))


@dataclass(frozen=True)
class Iel2(Exterior):
    """An inner loop ends when |g| is within `gradient_tol`.

    The thesis prints a `feasibility` of 0.01, but its tables show runs that went on to 1e-5.
    """

    feasibility: float = 1e-5
    gradient_tol: float = 1e-3

    name = "iel2"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("gradient_tol")

    def iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        descent = PenaltyDescent(form, setting, sherali_ulular, self.clip_steps)
        mu, k_max = self._first_mu(setting), self._first_k_max(descent.lp.cols)
        while True:
            penalty = Penalty(descent.lp.rows, mu)
            ending = yield from descent.minimise(penalty, self.gradient_tol, k_max)
            met = (descent.violations() <= self.feasibility).all()
            if (ending is LoopEnd.CONVERGED and met) or mu >= self.max_mu:
                return
            mu, k_max = min(MU_GROWTH * mu, self.max_mu), K_MAX_GROWTH * k_max
