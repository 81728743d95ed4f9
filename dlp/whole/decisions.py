"""Trying decisions of the first stage on all scenarios. Every pass adds its cuts to the model."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dlp.benders import samples, solution
from dlp.benders.bundles import CutLimits
from dlp.benders.descent import Descent, Guess, Trial, Verdict
from dlp.certify import Point
from dlp.certify.passes import linking_values
from dlp.model.block import Flags, Floats
from dlp.whole.cut_model import CutModel
from dlp.whole.penalties import whole_bounds
from dlp.whole.task import WholeTask

CUTS = CutLimits(dense=20, per_column=2)
"""More cuts in a pass save few passes, and slow every node of every master."""

ROOT_TOL = 1e-2
"""That of the descent on the relaxation. Further cuts would lie too near to its optimum to
say anything new about whole points."""

ROW_SHARE = 0.5
"""The first stage's rows must be met to this share of `tol`, which leaves the rest for rounding."""


class Decisions:
    """`lower` and `upper` are the first stage's bounds, which are whole where its columns are."""

    def __init__(self, task: WholeTask) -> None:
        lp, self._task, self._board = task.lp, task, task.board
        first = samples.gather(lp)[0]
        self.integer: Flags = lp.sweep_stage([0], np.array, task.integer)
        self.lower, self.upper = lower, upper = whole_bounds(first.columns, self.integer)
        self.relaxed = np.clip(linking_values(lp, task.relaxation), lower, upper)
        first = replace(first, columns=replace(first.columns, lower=lower, upper=upper))
        self._descent = Descent(lp, first, Guess(self.relaxed), ROOT_TOL, limits=CUTS)
        self.model = CutModel(first, self.integer, self._descent.bundles.count, lp.offset)
        self._is_mixed = bool((~self.integer & (lower < upper)).any())
        self._tried: set[bytes] = set()
        self.best: Trial | None = None

    def answer(self) -> Point | None:
        """The best decision, with every scenario's response."""
        if (best := self.best) is None:
            return None
        lp = self._descent.lp
        x = lp.define(solution.block_x, lp.block, best.x, best.state)
        return solution.without_duals(lp, x, best.x)

    def cut_about_the_relaxation(self) -> None:
        """Until the model has the relaxation's optimum, and so is bounded."""
        guess = Guess(self.relaxed, move=self.integer.astype(np.float64))
        for _ in self._passes(guess, self.lower, self.upper, ROOT_TOL):
            self._task.record("benders", self._task.lp.cols)

    def attempt(self, x: Floats, method: str) -> bool:
        """Fix the whole columns as in x, and descend in the others for as long as that may give a
        better answer. Returns whether x was worth a pass."""
        task, board, integer = self._task, self._board, self.integer
        x = np.clip(np.where(integer, np.round(x), x), self.lower, self.upper) + 0.0
        key = x[integer].tobytes()
        if board.is_settled or key in self._tried or self.model.cost(x) >= board.cutoff:
            return False
        is_met = self.model.meets_rows(x, ROW_SHARE * board.gap.tol)
        if not self._is_mixed and (not is_met or self.model.blocks(x)):
            return False
        self._tried.add(key)
        lower, upper = (np.where(integer, x, side) for side in (self.lower, self.upper))
        guess = Guess(x, is_met=is_met)
        for trial in self._passes(guess, lower, upper, board.gap.tol):
            if has_gained := trial.objective < board.cost:
                self.best, board.cost = trial, trial.objective
                task.announce(method)
            task.record(method, task.lp.cols, has_gained)
            if board.is_settled or not self._is_mixed or self._descent.bound() >= board.cutoff:
                break
        return True

    def _passes(self, guess: Guess, lower: Floats, upper: Floats, tol: float) -> Iterator[Trial]:
        descent = self._descent
        descent.restart(guess, lower, upper, tol)
        yield from self._steps()
        if descent.verdict is Verdict.RUNNING_OFF and self._board.relaxed > -math.inf:
            yield from self._steps()  # there is no ray, so the optimum is only far away

    def _steps(self) -> Iterator[Trial]:
        for _ in self._descent.steps():
            assert self._descent.last is not None
            self.model.add(self._descent.last)
            yield self._descent.last
