"""What is asked of a solver, and what comes back, both in the terms of the task's LP."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from dlp.certify import Point, Support, Verdict
from dlp.engine.lp import LP
from dlp.methods.method import Leg, Projection
from dlp.model.block import Floats
from dlp.model.monitor import Monitor
from dlp.model.vector import LongVector


@dataclass(frozen=True)
class Start:
    """A point to go on from, with what the method that reached it had learnt."""

    point: Point
    method: str | None = None
    penalty: float | None = None
    support: Support | None = None  # x's nonzeros, given to `on_progress` if a pass has told them
    activities: Floats | None = None  # of the rows, as a paused method's slacks have them


@dataclass(frozen=True)
class Task:
    lp: LP
    tol: float
    threads: int
    start: Start | None = None
    target: LongVector | None = None  # a point to project on the solution set
    rough: float = 0.0  # an estimated error at which to stop, because more would be wasted
    in_legs: bool = False  # whether screening is to run a method that `pauses` in legs
    leg: Leg | None = None  # the one to run now
    patient: bool = False  # whether to go on when the rows seem impossible to meet
    # Told of each point that a later run could go on from. Making the `Start` costs no pass.
    on_progress: Callable[[Start], None] | None = None


@dataclass(frozen=True)
class Attempt:
    best: Verdict
    method: str  # that found the best point
    last: Start  # where the run ended, which is far out along a ray if it diverged
    diverged: bool = False
    rough: bool = False
    paused: bool = False  # at the end of its leg, to go on from `last`
    headway: float = 0.0  # the sum of that leg's step lengths
    abandoned: bool = False  # for a method that pauses, and would rather start on fewer columns
    prescribed: bool = False  # it is where an approximate method ends by its own rule
    projection: Projection | None = None
    finished: bool = True  # False if a projection was asked for, and the best point is not it
    details: Mapping[str, float | bool] = field(default_factory=dict)  # the method's last

    def succeeded(self, tol: float) -> bool:
        return self.finished and self.best.error <= tol


Solver = Callable[[Task, Monitor], Attempt]


def better(earlier: Attempt | None, later: Attempt) -> Attempt:
    """The later attempt, but with the earlier one's point if that has smaller residuals."""
    if earlier is None or later.projection is not None or later.prescribed:
        return later
    if later.best.error <= earlier.best.error:
        return later
    return replace(later, best=earlier.best, method=earlier.method, finished=earlier.finished)
