"""Algorithm 3, ALAG: the augmented Lagrangian (3.18), with a penalty for each row.

Its three versions differ in step 4, which decides whose multipliers to update and whose penalties
to raise. Known multipliers are given as the y of a warm start.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dlp.methods.exterior_penalty.descent import (
    K_MAX_GROWTH,
    MU_GROWTH,
    Exterior,
    PenaltyDescent,
    sherali_ulular,
)
from dlp.methods.exterior_penalty.penalty import Penalty
from dlp.methods.method import Iterate, Setting
from dlp.model.block import Flags, Floats
from dlp.transforms.standard import StandardForm

PROGRESS = 0.25
"""A violation that falls to this share of the last has fallen enough."""

LONGEST_WAIT = 5
"""The largest K: so many inner loops in a row may pass without an update of the multipliers."""

MU_PER_MULTIPLIER = 100.0
"""(3.24): an inequality's penalty is at least this many times its multiplier."""


@dataclass(frozen=True)
class Alag(Exterior):
    """`max_outer` is the last tau. `fix_multipliers` keeps those of the start, as in section 4.2.3.

    The thesis does not limit mu. Beyond this `max_mu`, rounding in A x would spoil the multipliers.
    """

    max_mu: float = 1e12
    max_outer: int = 12
    fix_multipliers: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_count("max_outer")
        self._require_flag("fix_multipliers")

    @abstractmethod
    def viol(self, violations: Floats) -> float:
        """VIOL, which ends the method once it is within `feasibility`."""

    def step_4(self, new: Floats, old: Floats, K: int) -> tuple[Flags, Flags]:
        """The rows whose multipliers are updated, and those whose penalties are raised."""
        if self.viol(new) <= PROGRESS * self.viol(old):
            return np.full(new.size, True), np.full(new.size, False)
        slow = new > (PROGRESS - 0.1 * (1 - math.exp(-K))) * old
        return np.full(new.size, K >= LONGEST_WAIT), slow

    def iterate(self, form: StandardForm, setting: Setting) -> Iterator[Iterate]:
        descent = PenaltyDescent(form, setting, sherali_ulular, self.clip_steps)
        rows, pi = descent.lp.rows, descent.given_multipliers
        mu, k_max = np.full(pi.size, self._first_mu(setting)), self._first_k_max(descent.lp.cols)
        tau = K = 0
        while tau <= self.max_outer:
            penalty, old = Penalty(rows, mu, pi), descent.violations()
            tolerance = 10.0 ** -(1 + 2 * tau // 5)  # (3.23)
            yield from descent.minimise(penalty, tolerance, k_max)

            new = descent.violations()
            if self.viol(new) <= self.feasibility:
                return
            updated, raised = self.step_4(new, old, K)
            if not self.fix_multipliers:
                pi = np.where(updated, penalty.multipliers(descent.Ax), pi)  # (3.24), (3.25)
            least = np.where(updated & (rows.lower < rows.upper), MU_PER_MULTIPLIER * abs(pi), 0)
            mu = np.minimum(np.maximum(np.where(raised, MU_GROWTH * mu, mu), least), self.max_mu)
            if updated.any() or K >= LONGEST_WAIT:  # step 6
                tau, K, k_max = tau + 1, 0, K_MAX_GROWTH * k_max
            else:
                K += 1


@dataclass(frozen=True)
class Alag1(Alag):
    """All multipliers are updated together, when the largest violation has fallen enough."""

    name = "alag1"

    def viol(self, violations: Floats) -> float:
        """(3.19)."""
        return float(violations.max(initial=0.0))


@dataclass(frozen=True)
class Alag2(Alag):
    """All multipliers are updated together, when the mean violation has fallen enough."""

    feasibility: float = 1e-5

    name = "alag2"

    def viol(self, violations: Floats) -> float:
        """(3.20): the norm of the violations, over their number."""
        return float(np.linalg.norm(violations)) / (int(np.count_nonzero(violations)) or 1)


@dataclass(frozen=True)
class Alag3(Alag):
    """Each row has its multiplier updated or its penalty raised, by its own violation (3.21)."""

    name = "alag3"

    def viol(self, violations: Floats) -> float:
        return float(violations.max(initial=0.0))

    def step_4(self, new: Floats, old: Floats, K: int) -> tuple[Flags, Flags]:
        fallen = new <= PROGRESS * old
        return fallen, ~fallen
