"""What is asked of a solver, and what comes back, both in the terms of the task's LP."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Protocol

from dlp.certify import Point, Ray, ScoredPoint
from dlp.engine.lp import LP
from dlp.linalg.backend import Resources
from dlp.methods.method import Pause
from dlp.model.basis import Basis
from dlp.model.block import Block, Floats
from dlp.monitoring.monitor import Monitor


@dataclass(frozen=True)
class Start:
    """A point to go on from, with what the method that reached it had learnt."""

    point: Point
    method: str | None = None
    penalty: float | None = None
    activities: Floats | None = None  # of the rows, as a paused method's slacks have them


@dataclass(frozen=True)
class Task:
    lp: LP
    tol: float
    threads: int
    start: Start | None = None
    inexact: float = 0.0  # an estimated error at which to stop, because more would be wasted
    undecided: int = 0  # so few units between their bounds that y serves as an estimate
    may_interleave: bool = False  # whether screening would price between a method's steps
    pause: Pause | None = None  # when to stop for that
    persistent: bool = False  # whether to go on when the rows seem impossible to meet
    # Told of each point that a later run could go on from. Making the `Start` costs no pass.
    on_progress: Callable[[Start], None] | None = None
    resources: Resources = field(default_factory=Resources)  # for its Newton systems


class Ending(Enum):
    """Why a run ended."""

    DONE = auto()  # it converged, stalled or met a limit
    INEXACT = auto()  # at the error that the task allowed
    DECIDED = auto()  # with as few groups undecided as the task asked for
    PAUSED = auto()  # to go on from its last point once columns have joined
    BLOCKED = auto()  # by the columns that joined at a pause, so that it must start again
    HANDED_OVER = auto()  # to a method that pauses, and would rather start on fewer columns
    DIVERGED = auto()  # its last point is far out along a ray
    BY_ITS_RULE = auto()  # where an approximate method's paper ends it


@dataclass(frozen=True)
class Attempt:
    best: ScoredPoint
    method: str  # that found the best point
    last: Start  # where the run ended
    ending: Ending = Ending.DONE
    finished: bool = True  # False if the best point is in doubt, or not the projection asked for
    headway: float = 0.0  # the sum of the step lengths before a pause
    details: Mapping[str, float | bool] = field(default_factory=dict)  # the method's last
    # What a diagnosis or crossover has added:
    ray: Ray | None = None
    basis: Basis | None = None  # an optimal one, even if no point in doubles passes
    obstacle: str | None = None  # why there is no such basis, or no such point

    @property
    def failed(self) -> bool:
        """Whether its last point is no place to go on from."""
        return self.ending in (Ending.DIVERGED, Ending.BLOCKED)

    def succeeded(self, tol: float) -> bool:
        return self.finished and self.best.error <= tol


Solver = Callable[[Task, Monitor], Attempt]


class InnerSolver(Protocol):
    """What solves the working sets."""

    @property
    def may_pause(self) -> bool: ...

    def pauses(self, lp: LP, sample: Block, monitor: Monitor) -> bool:
        """Whether the method that it will run on this sample of the LP `pauses`."""

    def __call__(self, task: Task, monitor: Monitor) -> Attempt: ...


def better(earlier: Attempt | None, later: Attempt) -> Attempt:
    """The later attempt, but with the earlier one's point if that has smaller residuals."""
    if earlier is None or later.ending is Ending.BY_ITS_RULE:
        return later
    if later.best.error <= earlier.best.error:
        return later
    return replace(later, best=earlier.best, method=earlier.method, finished=earlier.finished)
