"""What the tactics of one pool's search share: the best answer, and how the search is faring."""

import math

import numpy as np

from dlp.model.block import Floats
from dlp.whole.answers import Referee
from dlp.whole.diving import PivotLimit
from dlp.whole.neighbourhoods import Neighbourhoods
from dlp.whole.pool import ColumnPool
from dlp.whole.task import PATIENCE, WholeTask
from dlp.whole.tuning import COST_NOISE, PROGRESS, SEED


class SearchState:
    def __init__(
        self, task: WholeTask, pool: ColumnPool, best: Floats | None, may_grow: bool
    ) -> None:
        self.task, self.pool, self.board = task, pool, task.board
        self.random = np.random.default_rng(SEED)
        self.referee = Referee(pool, task.board.gap.tol, task.exact(pool) if task.exact else None)
        self.neighbourhoods = Neighbourhoods(pool, self.random)
        self.pivots = PivotLimit()
        self.best = best
        self.partial = pool.base  # whole, but it may break rows
        self.tries, self._may_grow = 0, may_grow
        self.is_exhausted = False  # whether all that is left of the pool has been searched
        self._progressed_at, self._loss = 0, math.inf

    @property
    def centre(self) -> Floats:
        """Of neighbourhoods."""
        return self.partial if self.best is None else self.best

    @property
    def has_patience(self) -> bool:
        task, fruitless = self.task, self.tries - self._progressed_at
        if task.is_timed or self.best is None:
            return task.is_timed or fruitless < PATIENCE
        return fruitless < task.patience and not self.board.relative_gap <= task.near_enough

    @property
    def lacks_columns(self) -> bool:
        """Whether a column outside the pool could be in a better answer."""
        penalty, board = self.pool.penalty_outside, self.board
        return penalty < math.inf and not board.relaxed + penalty >= board.cutoff

    @property
    def wants_more_columns(self) -> bool:
        """Whether a search that must go on has stalled, and a larger pool might have better."""
        has_stalled = self.tries - self._progressed_at >= PATIENCE
        must_go_on = self.task.is_timed or self.best is None
        return self._may_grow and has_stalled and must_go_on and self.lacks_columns

    @property
    def as_good(self) -> float:
        """The most that an answer can cost, and be as good as the best but for rounding."""
        return self.board.cost + COST_NOISE * abs(self.board.cost)

    def offer(self, x: Floats, method: str, centre: Floats | None = None) -> bool:
        """An answer that is as good becomes the best, so that the search moves along a plateau.
        Returns whether it is better.

        If the best has meanwhile moved on from the `centre` of x, both moves are tried together.
        """
        program, board, before = self.pool.program, self.board, self.board.cost
        points = [x]
        if centre is not None and self.best is not None and self.best is not centre:
            points.append(self.best + (x - centre))
        for point in points:
            answer = self.referee.answer(point)
            if answer is not None and (cost := program.cost(answer)) <= self.as_good:
                self.best, board.cost = answer, cost
        if is_better := self.as_good < before:
            self.task.announce(method)
        return is_better

    def count_try(self, method: str, columns: int, has_gained: bool) -> None:
        self.tries += 1
        if (loss := self.board.loss) < (1 - PROGRESS) * self._loss:
            self._progressed_at, self._loss = self.tries, loss
        self.task.record(method, columns, has_gained)
