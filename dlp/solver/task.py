"""What is asked of a run, and what comes of it. Points are those of the task's LP."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto

from dlp.certify import Point, Ray, ScoredPoint
from dlp.certify.bounds import implied_bound
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.linalg.backend import Resources
from dlp.model.basis import Basis
from dlp.model.block import Floats
from dlp.model.options import Options
from dlp.monitoring.monitor import Monitor
from dlp.screening.working_set import WorkingSet
from dlp.transforms.squares_form import ScalingMemo

NEAR = 1e-5
"""A method that stalls with residuals under this is near an optimum. If it stalls further away,
the LP more likely than not has none."""

ROUGHLY_RIGHT = 1e-2
"""A method that ends with residuals under this has done what it can, and has not failed."""


@dataclass(frozen=True)
class Start:
    """A point to go on from, with the state of the method that reached it."""

    point: Point
    method: str | None = None
    penalty: float | None = None
    activities: Floats | None = None  # of the rows, as a paused method's slacks have them
    basis: Basis | None = None  # of an earlier LP, whose optimum the point is
    only_y: bool = False  # y and the penalty were reached on other columns, so x is no guide


@dataclass(frozen=True)
class Task:
    """An LP, and the means to solve it. How it is solved is the plan's business."""

    lp: LP
    tol: float
    monitor: Monitor
    threads: int
    budget: int  # bytes of columns that the driver may hold
    resources: Resources = field(default_factory=Resources)  # for the Newton systems
    start: Start | None = None
    on_progress: Callable[[Start], None] | None = None  # told of each point worth a checkpoint
    memo: ScalingMemo | None = None

    def on(self, lp: LP, start: Start | None = None) -> "Task":
        """The same means for another LP, whose points are not saved."""
        return replace(self, lp=lp, start=start, on_progress=None)


class Ending(Enum):
    """Why a method's run ended."""

    DONE = auto()  # it converged, stalled or met a limit
    EARLY = auto()  # where its caller asked it to stop
    SLOW = auto()  # short of an optimum, within the steps that the plan allows it
    DIVERGED = auto()  # as if the LP had no optimum
    BY_ITS_RULE = auto()  # where an approximate method's paper ends it


@dataclass(frozen=True)
class Seen:
    """Of all the points that have been judged on one LP, those that a limit would want back."""

    beside: ScoredPoint  # the one with the least residuals
    feasible: ScoredPoint  # the feasible one of least cost, or else the least infeasible
    bounding: ScoredPoint  # the one whose y proves the best bound

    @classmethod
    def of(cls, beside: ScoredPoint, first: "Seen", second: "Seen") -> "Seen":
        def shortfall(point: ScoredPoint) -> tuple[float, float]:
            return max(point.residuals.primal, Options.tol), point.objective

        # The order settles ties, and keeps a NaN from winning.
        feasible = min(first.feasible, second.feasible, key=shortfall)
        return cls(beside, feasible, max(second.bounding, first.bounding, key=implied_bound))


@dataclass(frozen=True)
class Attempt:
    best: ScoredPoint
    method: str  # that found the best point
    last: Start  # where the run ended
    ending: Ending = Ending.DONE
    finished: bool = True  # False if the best point is in doubt, or not the projection asked for
    details: Mapping[str, float | bool] = field(default_factory=dict)  # the method's own findings
    ray: Ray | None = None
    basis: Basis | None = None  # an optimal one, even if no point in doubles passes
    obstacle: str | None = None  # why crossover found no such basis, or no such point
    has_optimum: bool = False  # with squares, an active set has shown what such a basis would
    _seen: Seen | None = None

    @property
    def seen(self) -> Seen:
        """An attempt that is carried over to another LP gets a new best point, and so forgets."""
        if self._seen is not None and self._seen.beside is self.best:
            return self._seen
        return Seen(self.best, self.best, self.best)

    def succeeded(self, tol: float) -> bool:
        return self.finished and self.best.error <= tol


def better(earlier: Attempt | None, later: Attempt) -> Attempt:
    """The later attempt, but with the earlier one's point if that has smaller residuals. A ray or a
    basis keeps its own point. Both are on one LP, and the result has `seen` what both have."""
    if earlier is None:
        return later
    kept, keeps_own = later, later.ending is Ending.BY_ITS_RULE or later.ray or later.basis
    if not (keeps_own or later.best.error <= earlier.best.error):
        kept = replace(later, best=earlier.best, method=earlier.method, finished=earlier.finished)
    return replace(kept, _seen=Seen.of(kept.best, earlier.seen, later.seen))


@dataclass(frozen=True)
class HeldSet:
    """A working set, and what sifting needs to go on from it."""

    nonbasic: PerBlock[Floats]  # x outside the set
    working: WorkingSet
    batch: int  # how many columns a pass adds
    estimate: Floats | None = None  # the y that chose the nonbasic values, unless costs did
    y: Floats | None = None  # the last that a method reached on the set
    start: Start | None = None  # on the way to the estimate, if the method can go on from there


class Trouble(Enum):
    """Why a plan cannot be followed to its end. `recover` has an answer to each."""

    SHORTCUT_FAILED = auto()
    PIVOTS_FAILED = auto()  # the simplex method, as chosen by auto, has not settled the LP
    WRONG_BOUNDS = auto()  # too many boxed columns outside the working set must change bounds
    NO_ESTIMATE = auto()  # samples give no y to choose a working set by
    TIED_COSTS = auto()  # one y makes all the groups' columns tie
    MANY_FREE = auto()  # squares hold too many columns between their bounds
    OUTGROWN = auto()  # the working set is too large to be of use
    SLOW = auto()  # golikov has used up its steps
    REFUSED = auto()  # the answer to the dual fails the certificate of the LP itself


class SetbackError(Exception):
    """It breaks off a run, and hands on whatever the next plan can use."""

    def __init__(
        self,
        trouble: Trouble,
        reason: str,
        attempt: Attempt | None = None,
        held: HeldSet | None = None,
        start: Start | None = None,
    ) -> None:
        super().__init__(reason)
        self.trouble, self.attempt, self.held, self.start = trouble, attempt, held, start

    @classmethod
    def of_slowness(cls, attempt: Attempt | None, held: HeldSet | None = None) -> "SetbackError":
        return cls(Trouble.SLOW, "golikov is slow on this LP", attempt, held)
