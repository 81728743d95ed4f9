"""The Newton iteration on a convex piecewise quadratic: evaluate, test, step.

A paper supplies its function, its direction and its line search. When rounding leaves nothing more
to gain, and when there is no minimum to be found, is the same for all.
"""

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass, replace

from numpy.linalg import norm

from dlp.methods.method import ROUNDING, Iterate
from dlp.model.block import Floats

NOISE = 1e-12
"""A gradient of this relative size is zero too, if the last step failed to halve it."""

PROGRESS = 0.9
"""A step makes progress if the gradient falls to this share of its least norm so far."""

PATIENCE = 100
"""The iteration has stalled after so many steps without progress, plus some for each row."""

PATIENCE_PER_ROW = 2
"""So many more steps are allowed for each row. While A D A' is singular, a step may add only one
column to D, and the gradient does not fall until the last is in."""

NEARLY_MINIMAL = 1e-9
"""A point with a gradient under this is taken as the minimiser, if no step improves on it."""

EASY_STEPS = 5
"""A subproblem is easy if it takes no more Newton steps than this."""

HARD_STEPS = 25
"""A subproblem is hard if it takes more Newton steps than this. beta does not grow after it."""

EASY_GROWTH = 10.0
"""beta grows by this factor after an easy subproblem."""

USUAL_GROWTH = 3.0
"""beta grows by this factor after a subproblem that is neither easy nor hard."""


def beta_growth(steps: int) -> float:
    """The factor for a proximal method's beta, after a subproblem of so many Newton steps."""
    if steps > HARD_STEPS:
        return 1.0
    return EASY_GROWTH if steps <= EASY_STEPS else USUAL_GROWTH


class Termination(enum.Enum):
    MINIMUM = enum.auto()
    STEP_LIMIT = enum.auto()
    STALL = enum.auto()
    RAY = enum.auto()  # the function falls without end along the last direction


@dataclass(frozen=True)
class NewtonPoint:
    iterate: Iterate
    antigradient: Floats
    size: float  # of x, against which the gradient is measured
    solved: bool = False  # by the paper's own test

    @property
    def error(self) -> float:
        return float(norm(self.antigradient)) / self.size


class Minimisation(ABC):
    """One subproblem of a method, for one value of its penalty."""

    rounding = ROUNDING
    least_steps: int = 0
    most_steps: float = math.inf
    may_stall = True
    yields_last = False  # if not, the caller completes `last` and yields that

    # Where the iteration stands: `length` is the last step's, and `before` the error before it.
    steps, length, before = 0, 0.0, math.inf
    last: Iterate

    @abstractmethod
    def evaluate(self) -> NewtonPoint: ...

    @abstractmethod
    def step(self, at: NewtonPoint) -> float:
        """Find a direction, and move along it. Returns the length, which is infinite for a ray."""

    def run(self) -> Generator[Iterate, None, Termination]:
        least, idle = math.inf, 0
        while True:
            at = self.evaluate()
            self.last, error = replace(at.iterate, step=self.length), at.error
            least, idle = (error, 0) if error < PROGRESS * least else (least, idle + 1)
            ending = self._ending(at, idle)
            if self.steps and (ending is None or self.yields_last):
                yield self.last
            if ending is None:
                self.length, self.before, self.steps = self.step(at), error, self.steps + 1
                ending = Termination.RAY if self.length == math.inf else None
            if ending in (Termination.STALL, Termination.RAY) and error <= NEARLY_MINIMAL:
                return Termination.MINIMUM
            if ending is not None:
                return ending

    def _ending(self, at: NewtonPoint, idle: int) -> Termination | None:
        error = at.error
        solved = at.solved or error <= self.rounding or 0.5 * self.before < error <= NOISE
        if (solved and self.steps >= self.least_steps) or not error > 0:
            return Termination.MINIMUM
        if self.may_stall and idle > PATIENCE + PATIENCE_PER_ROW * at.antigradient.size:
            return Termination.STALL
        return Termination.STEP_LIMIT if self.steps >= self.most_steps else None
