"""The ways in which a pool is searched.

    dive    rounds up and solves again, on the driver, in the pool or in a large neighbourhood
    near    has HiGHS search a core of a small neighbourhood
    core    has HiGHS search the columns of least reduced cost, and ever more of them

Only the last can raise the bound. `exchanging` has one more, for 0s and 1s in groups.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from dlp.model.block import Floats, Integers
from dlp.whole import cores, tuning
from dlp.whole.cores import Core
from dlp.whole.diving import Dive
from dlp.whole.highs.messages import Effort, SearchReport
from dlp.whole.program import Restriction
from dlp.whole.relaxation import DearPivotsError, ExactRelaxation
from dlp.whole.state import SearchState

Release = Callable[[Floats, int], Integers]
"""Chooses about so many of the columns that x uses."""


class Tactic(ABC):
    name: str
    share = 1.0

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self.virtual_time = 0.0
        """Its time so far, over its weight at that time. The least goes next."""
        self._success = 0.0

    @property
    def is_ready(self) -> bool:
        return self._state.has_patience

    @abstractmethod
    def step(self) -> None:
        """A short spell of work on the driver."""

    def spend(self, seconds: float) -> None:
        """Without a time limit, each try counts as 1 instead, so that no clock steers."""
        if self._state.task.is_timed:
            self._charge(seconds)

    def _conclude(self, columns: int, has_gained: bool) -> None:
        self._success += tuning.SUCCESS_MEMORY * (has_gained - self._success)
        if not self._state.task.is_timed:
            self._charge(1.0)
        self._state.count_try(self.name, columns, has_gained)

    def _charge(self, time: float) -> None:
        self.virtual_time += time / (self.share * (1 + tuning.SUCCESS_WEIGHT * self._success))


class Diving(Tactic):
    """The size of each neighbourhood is drawn between `_least` and all, on a logarithmic scale."""

    name = "dive"

    def __init__(self, state: SearchState, release: Release, from_the_top: bool = False) -> None:
        super().__init__(state)
        self._release, self._least = release, float(tuning.FIRST_RELEASED)
        self._steps = self._dives(from_the_top)
        self.dives = 0  # that have ended

    def step(self) -> None:
        next(self._steps)

    def _dives(self, from_the_top: bool) -> Iterator[None]:
        state, pool = self._state, self._state.pool
        if from_the_top:
            yield from self._dive(Restriction(pool.program, pool.base), from_the_top)
        while True:
            used = max(state.neighbourhoods.in_use(state.centre).size, tuning.FIRST_RELEASED)
            self._least = min(max(self._least, tuning.LEAST_RELEASED), used)
            size = self._least * (used / self._least) ** state.random.random()
            yield from self._dive(_neighbourhood(state, self._release, size))

    def _dive(self, part: Restriction | None, from_the_top: bool = False) -> Iterator[None]:
        state, centre = self._state, self._state.best
        has_begun = has_gained = False
        if part is not None:
            dive = Dive(part, lambda: state.as_good, state.pivots, state.random)
            start = state.pool.relaxed if from_the_top else state.centre
            for count, _ in enumerate(dive.steps(start, state.pool.duals, from_the_top), 1):
                if count % tuning.STEPS_PER_TRY == 0 and state.best is not None:
                    self._conclude(dive.part.program.cols, False)
                yield
            if dive.answer is not None:
                has_gained = state.offer(dive.answer, self.name, centre)
            elif dive.has_begun:
                state.partial = dive.fixings
            has_begun = dive.has_begun
        self.dives += 1
        self._least *= math.sqrt(tuning.SHRINKING if has_begun else tuning.GROWTH)
        self._conclude(0 if part is None else part.program.cols, has_gained)
        yield


@dataclass(eq=False)
class CoreTry:
    """The ticket of an order that is out."""

    tactic: "ByHighs"
    core: Core
    centre: Floats | None
    has_gained: bool = False


class ByHighs(Tactic):
    """Its step gives an order, and the reports on that come back to it."""

    def take(self, attempt: CoreTry, report: SearchReport) -> None:
        self.learn(attempt, report)
        if report.is_last:
            x = None if report.x is None else attempt.core.part.completed(report.x)
            self._adapt(attempt, report, x is not None and self._state.referee.tightens_after(x))
            self.spend(report.seconds)
            self._conclude(attempt.core.part.program.cols, attempt.has_gained)

    def learn(self, attempt: CoreTry, report: SearchReport) -> None:
        state, board = self._state, self._state.board
        if report.x is not None:
            x = attempt.core.part.completed(report.x)
            attempt.has_gained |= state.offer(x, self.name, attempt.centre)
        bound = attempt.core.bound(report.bound)
        # A bound above an answer that is at hand shows that HiGHS has gone wrong.
        if board.searched < bound <= board.cost + board.gap.allowed(board.cost) + board.step:
            before, board.searched = board.bound[0], bound
            if before < board.bound[0] < math.inf:
                state.task.announce(self.name)

    @abstractmethod
    def _adapt(self, attempt: CoreTry, report: SearchReport, is_spoilt: bool) -> None:
        """A try `is_spoilt` if its answer broke a row, and the next will be held to more."""

    def _submit(self, core: Core, nodes: int, seconds: float, is_thorough: bool) -> None:
        state, board, referee = self._state, self._state.board, self._state.referee
        core = core.with_margins(referee.margins) if referee.margins.any() else core
        gaps = board.leeway, board.gap.share / 2 if state.best is None else 0.0
        seed = int(state.random.integers(1 << 30))
        effort = Effort(nodes, seconds, *gaps, referee.tolerance, is_thorough, seed)
        state.task.team.submit(CoreTry(self, core, state.best), core.order(state.best, effort))


class Near(ByHighs):
    """A neighbourhood grows if it is searched to the end, most if in vain, and else shrinks."""

    name = "near"

    def __init__(self, state: SearchState, release: Release) -> None:
        super().__init__(state)
        self._release, self._size = release, float(tuning.FIRST_RELEASED)

    def step(self) -> None:
        state, board, centre = self._state, self._state.board, self._state.centre
        most = max(state.neighbourhoods.in_use(centre).size, tuning.MOST_RELEASED)
        self._size = min(max(self._size, tuning.LEAST_RELEASED), most)
        part = _neighbourhood(state, self._release, self._size)
        x, change = None if part is None or part.program.cols else part.fixed, tuning.GROWTH
        if part is not None and (program := part.program).cols:
            lp = ExactRelaxation(program, centre[program.columns], state.pool.duals[program.rows])
            try:
                is_promising = lp.solve() and lp.cost < board.cutoff
            except DearPivotsError:
                is_promising, change = False, tuning.SHRINKING
            if is_promising and lp.fractional().size:
                count = int(tuning.COLUMNS_PER_RELEASED * self._size)
                core = Core(cores.about_the_optimum(part, lp, board.cutoff, centre, count))
                self._submit(core, tuning.NEAR_NODES, self._seconds, is_thorough=False)
                return
            x = part.completed(lp.x) if is_promising else None
        has_gained = x is not None and state.offer(x, self.name, state.best)
        self._size *= 1.0 if has_gained else change
        self._conclude(0 if part is None else part.program.cols, has_gained)

    @property
    def _seconds(self) -> float:
        if not self._state.task.is_timed:
            return tuning.UNTIMED_SECONDS
        return max(tuning.NEAR_SECONDS, tuning.NEAR_SHARE * self._state.task.monitor.seconds)

    def _adapt(self, attempt: CoreTry, report: SearchReport, is_spoilt: bool) -> None:
        if not report.is_complete:
            self._size *= tuning.SHRINKING
        else:
            self._size *= math.sqrt(tuning.GROWTH) if attempt.has_gained else tuning.GROWTH


class ByReducedCost(ByHighs):
    """One core at a time. Once it has all the columns that are left, its search is a proof."""

    name = "core"

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self.share, self._size, self._seconds = tuning.CORE_SHARE, tuning.FIRST_CORE, 0.0
        self._is_out = self._has_all_left = False
        self._wakes_at: float | None = None  # while it rests: the loss that is worth another try

    @property
    def is_ready(self) -> bool:
        is_awake = self._wakes_at is None or self._state.board.loss < self._wakes_at
        return is_awake and not self._is_out

    def step(self) -> None:
        state, board, task = self._state, self._state.board, self._state.task
        core, self._has_all_left = cores.by_reduced_cost(
            state.pool, board.relaxed, board.cutoff, state.best, self._size
        )
        entries = core.part.program.A.nnz
        if tuning.CORE_ENTRY_BYTES * entries > max(task.budget, tuning.LEAST_CORE_BYTES):
            self._size = max(1, self._size // tuning.CORE_GROWTH)
            self._rest()
            return
        nodes, seconds = min(task.budget // tuning.NODE_BYTES, 1 << 30), math.inf
        if not task.is_timed:
            nodes = int(task.core_work / (tuning.NODE_ENTRIES + entries))
            seconds = tuning.UNTIMED_SECONDS
        elif not (self._has_all_left and task.team.lanes > 1):  # a proof gets a lane to itself
            seconds = max(tuning.CORE_SECONDS, 2 * self._seconds)
        self._is_out, self._wakes_at = True, None
        self._submit(core, max(1, nodes), seconds, task.is_thorough)

    def _adapt(self, attempt: CoreTry, report: SearchReport, is_spoilt: bool) -> None:
        state, self._is_out = self._state, False
        self._seconds += report.seconds
        if is_spoilt:
            return
        if report.is_complete:
            state.is_exhausted = self._has_all_left
            self._size *= tuning.CORE_GROWTH
        elif state.best is None and state.has_patience and not self._has_all_left:
            self._size *= tuning.CORE_GROWTH
        elif not state.task.is_timed:
            self._rest()
        elif not (attempt.has_gained or self._has_all_left):
            self._size *= tuning.CORE_GROWTH
            self.share = max(self.share / 2, tuning.LEAST_CORE_SHARE)

    def _rest(self) -> None:
        self._wakes_at = self._state.board.loss / 2


def _neighbourhood(state: SearchState, release: Release, size: float) -> Restriction | None:
    loss = state.board.cost - state.board.relaxed
    return state.neighbourhoods.around(state.centre, release(state.centre, int(size)), loss)
