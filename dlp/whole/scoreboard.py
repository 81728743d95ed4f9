"""Where a search stands: its best answer and its best bound, for a minimisation."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from dlp.certify.steps import bound_noise, raised
from dlp.certify.whole import Gap


class Ground(Enum):
    """What a bound rests on."""

    RELAXATION = auto()
    STEP = auto()  # the relaxation's, rounded up to the next objective that a whole x can have
    SEARCH = auto()


@dataclass
class Scoreboard:
    gap: Gap
    relaxed: float  # the relaxation's bound, or -inf
    step: float  # every whole x costs the offset and a multiple of this, unless it is 0
    offset: float
    cost: float = math.inf
    searched: float = -math.inf  # the best bound that rests on a search

    @property
    def bound(self) -> tuple[float, Ground]:
        """The relaxation's, unless a search has raised it or rounding it up closes the gap."""
        relaxed = min(self.relaxed, self.cost)
        if self.gap.is_closed(self.cost, relaxed):
            return relaxed, Ground.RELAXATION
        stepped, searched = (min(self._raised(b), self.cost) for b in (relaxed, self.searched))
        if self.gap.is_closed(self.cost, stepped):
            return stepped, Ground.STEP
        return (searched, Ground.SEARCH) if searched > stepped else (relaxed, Ground.RELAXATION)

    @property
    def loss(self) -> float:
        """The most that a better answer could gain."""
        return self.cost - self._raised(max(self.relaxed, self.searched))

    @property
    def relative_gap(self) -> float:
        loss = self.cost - self.bound[0]
        return loss / (abs(self.cost) or 1.0) if math.isfinite(loss) else math.nan

    @property
    def is_settled(self) -> bool:
        bound = self.bound[0]
        return bound == math.inf or self.gap.is_closed(self.cost, bound)

    @property
    def leeway(self) -> float:
        """A bound this far under the best answer settles the search."""
        if self.cost == math.inf:
            return 0.0
        allowed, noise = (
            self.gap.allowed(self.cost),
            bound_noise(self.cost, self.step, self.gap.tol),
        )
        if self.step > 4 * noise:
            return (math.floor(allowed / self.step) + 1) * self.step - 2 * noise
        return allowed / 2

    @property
    def cutoff(self) -> float:
        """An answer that costs no less than this is not worth a search."""
        return self.cost - self.leeway

    def _raised(self, bound: float) -> float:
        return raised(bound, self.step, self.offset, self.gap.tol)
