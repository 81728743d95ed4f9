"""What a search in whole numbers is given, and what it finds. Both are of a minimisation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.model.block import Flags, Floats
from dlp.model.status import Residuals, Status
from dlp.model.vector import SparseVector
from dlp.monitoring.deadline import StoppedError
from dlp.monitoring.monitor import Monitor
from dlp.whole.answers import Excess
from dlp.whole.highs.team import SearchTeam
from dlp.whole.pool import ColumnPool
from dlp.whole.scoreboard import Scoreboard

SEARCHING = "searching for a whole answer"
NO_WHOLE_NUMBER = "no whole number lies between the bounds of a column"

PATIENCE = 40
"""Without a time limit, a search ends after so many tries in a row that make no progress."""

CORE_WORK = 2e7
"""A core by reduced cost may then take this many nodes times entries: about half a minute."""


@dataclass(frozen=True)
class WholeTask:
    lp: LP
    integer: PerBlock[Flags]
    relaxation: Point
    start: PerBlock[Floats]  # which the search rounds, and then changes in some columns
    board: Scoreboard  # which the search keeps up to date
    team: SearchTeam[Any]
    monitor: Monitor
    sense: float  # -1 if the user's LP is a maximisation
    budget: int  # bytes, for the driver's columns and for HiGHS together
    patience: int = PATIENCE
    core_work: float = CORE_WORK
    is_thorough: bool = True  # whether HiGHS spends seconds on heuristics at such a core's root
    near_enough: float = 0.0  # a relative gap at which, without a time limit, only a proof is tried
    exact: Callable[[ColumnPool], Excess] | None = None  # a stricter judge of the rows of A

    @property
    def is_timed(self) -> bool:
        """Whether the search goes on until a time limit, and may steer by the clock."""
        return self.monitor.deadline.seconds_left is not None

    def record(self, method: str, columns: int, has_gained: bool = False) -> None:
        """One try is one iteration, so that callbacks see it and `max_iter` counts it."""
        board = self.board
        cost = board.cost if board.cost < math.inf else math.nan
        gap = Residuals(math.nan if math.isnan(cost) else 0.0, 0.0, board.relative_gap)
        if self.monitor.stopped is not Status.ITERATION_LIMIT:
            self.monitor.record(method, columns, cost, gap, float(has_gained))
        if (stopped := self.monitor.stopped) is not None and not board.is_settled:
            raise StoppedError(stopped, SEARCHING)

    def announce(self, method: str) -> None:
        """That the answer or the bound is better."""
        board, bound = self.board, self.board.bound[0]
        best = f"best {self.sense * board.cost:.10g}" if board.cost < math.inf else "no answer yet"
        gap = f", gap {100 * board.relative_gap:.3g}%" if math.isfinite(board.relative_gap) else ""
        self.monitor.note(f"{method}: {best}, bound {self.sense * bound:.10g}{gap}")


@dataclass(frozen=True)
class Finding:
    """The best answer, if any, and why the search ended unless that is a proof or a limit."""

    point: Point | None
    changes: SparseVector | None = None  # its values where it differs from the rounded start
    reason: str = ""
