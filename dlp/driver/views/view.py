"""What the pipeline asks of a view. Here x, y and the objective are always the user's."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from dlp import certify
from dlp.certify import Point, Score, Support
from dlp.driver.strategy import Strategy
from dlp.engine.lp import LP
from dlp.engine.memory import MemoryPlan
from dlp.model.basis import Basis
from dlp.model.block import Floats
from dlp.model.monitor import Monitor
from dlp.model.options import Options
from dlp.model.status import Residuals, Status
from dlp.model.vector import LongVector
from dlp.screening.solver import Attempt, Task


@dataclass(frozen=True)
class Claim:
    """The vectors that are to prove a status."""

    x: LongVector
    y: Floats
    row_ray: Floats | None = None
    column_ray: LongVector | None = None


@dataclass(frozen=True)
class Judgement:
    status: Status
    objective: float
    residuals: Residuals

    @classmethod
    def of(cls, status: Status, score: Score, sense: float) -> "Judgement":
        """`sense` is -1 for a maximisation."""
        return cls(status, sense * score.objective + 0.0, score.residuals)


@dataclass(frozen=True)
class Answer:
    """How a solve ended. It has a ray only if that proves its status."""

    claim: Claim
    judgement: Judgement
    attempt: Attempt  # on the view's `lp`
    weights: Floats | None = None  # in proportion to each row's share in `claim.row_ray`
    basis: Basis | None = None
    obstacle: str | None = None  # why there is no basis, though the point is optimal
    doubt: str | None = None  # why no basis could confirm the point

    def without_vertex(self, obstacle: str | None, tol: float, monitor: Monitor) -> "Answer":
        """The same point, which is not what was asked for."""
        score = Score(self.judgement.objective, self.judgement.residuals, 0.0, 0.0)
        status = certify.status(score, tol, stopped=monitor.stopped, finished=False)
        return replace(self, judgement=replace(self.judgement, status=status), obstacle=obstacle)


class View(ABC):
    lp: LP  # for the methods
    plan: MemoryPlan

    @abstractmethod
    def monitor(self, options: Options, started: float) -> Monitor:
        """One whose history of a solve of `lp` is in the user's terms."""

    @abstractmethod
    def solve(self, strategy: Strategy, task: Task, monitor: Monitor) -> Answer:
        """Carry out a task on `lp`, and certify what that finds on the user's LP."""

    @abstractmethod
    def cross_over(self, answer: Answer, task: Task, monitor: Monitor) -> Answer:
        """From an optimal answer to a basic one, with the basis of the user's LP."""

    @abstractmethod
    def examine(self, claim: Claim, tol: float) -> Judgement:
        """Certify on the user's LP: one pass for the point, and one for a ray."""

    @abstractmethod
    def adopt(self, x: LongVector, y: Floats, known: int | None = None) -> Point:
        """The point of `lp` for the user's.

        If it solved an earlier LP, of `known` columns, x is fitted to the bounds as they are now.
        """

    @abstractmethod
    def restore(
        self, point: Point, support: Support | None, budget: int
    ) -> tuple[LongVector, Floats]:
        """The user's x and y for a point of `lp`. Without its `support` this costs a pass."""
