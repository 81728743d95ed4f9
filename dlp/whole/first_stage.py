"""The search of a two-stage program whose whole columns are all in the first stage.

    rounding    tries the start, and the relaxation's optimum rounded
    benders     gathers cuts about that optimum, by a descent on the relaxation
    master      has HiGHS search the cuts' model, and tries the answers that it finds on its way
    near        does the same within a few steps of the best answer

The last two take turns. The model is a relaxation of the problem, so a master's bound is the
problem's. One order is out at a time, so the threads change nothing.
"""

import math
from contextlib import suppress
from enum import Enum, auto

import numpy as np

from dlp.certify import Point
from dlp.certify.passes import linking_values
from dlp.model.block import Floats
from dlp.monitoring.deadline import StoppedError, phase
from dlp.whole.answers import STRICT_TOLERANCE
from dlp.whole.cut_model import WholeMaster
from dlp.whole.decisions import Decisions
from dlp.whole.highs.messages import Effort
from dlp.whole.task import NO_WHOLE_NUMBER, SEARCHING, Finding, WholeTask
from dlp.whole.tuning import (
    CORE_ENTRY_BYTES,
    INTEGRALITY,
    LEAST_CORE_BYTES,
    NODE_BYTES,
    NODE_ENTRIES,
    PROGRESS,
    UNTIMED_SECONDS,
)

FIRST_NODES = 100
"""An early model is too poor to be worth a proof. So many nodes find points that improve it."""

NODE_GROWTH = 1.5
"""After a master that has run out of nodes, the next gets so many times as many."""

IDLE_NODE_GROWTH = 8
"""Or so many times, if it has found nothing to try, since the model is then the same."""

MASTER_WORK = 2e8
"""Without a time limit, a master may take this many nodes times entries: about half a minute."""

RADIUS = 3
"""So many steps can swap two columns and move a third, and take few nodes to search."""

LEAST_SECONDS = 1.0
"""A master gets half the time that is left, so that its answers can be tried, but at least this."""

_GOES_ON = "and a time_limit makes the search go on"


def search_first_stage(task: WholeTask) -> Finding:
    """At a limit it returns what it has."""
    decisions, start = None, Point(task.start, np.zeros(task.lp.rows))
    with suppress(StoppedError), phase(SEARCHING, grace=True):
        decisions = Decisions(task)
        if (decisions.lower > decisions.upper).any():
            task.board.searched = math.inf
            return Finding(None, reason=NO_WHOLE_NUMBER)
        decisions.attempt(linking_values(task.lp, start), "rounding")
        _round(decisions)
        if not task.board.is_settled:
            decisions.cut_about_the_relaxation()
        reason = _Masters(task, decisions).run()
        return Finding(decisions.answer(), reason=reason)
    return Finding(None if decisions is None else decisions.answer())


def _round(decisions: Decisions) -> None:
    """Where recourse is not complete, more capacity as a rule makes it so."""
    x = decisions.relaxed
    for whole in (np.round(x), np.ceil(x - INTEGRALITY), np.floor(x + INTEGRALITY)):
        if decisions.best is None:
            decisions.attempt(np.where(decisions.integer, whole, x), "rounding")


class _Ending(Enum):
    COMPLETE = auto()
    OUT_OF_NODES = auto()
    OUT_OF_TIME = auto()


class _Masters:
    def __init__(self, task: WholeTask, decisions: Decisions) -> None:
        self._task, self._board, self._decisions = task, task.board, decisions
        self._nodes, self._tolerance = FIRST_NODES, INTEGRALITY
        self._memory = max(task.budget, LEAST_CORE_BYTES)
        self._searched_near = math.inf  # the cost of the last answer with nothing to try near it

    def run(self) -> str:
        """Returns why it has ended, unless that is a proof."""
        task, board, decisions = self._task, self._board, self._decisions
        fruitless, loss, reason = 0, math.inf, ""
        while not (reason or board.is_settled):
            if CORE_ENTRY_BYTES * decisions.model.entries > self._memory:
                return "the master's cuts need a larger memory_limit"
            master = decisions.model.master(None if decisions.best is None else decisions.best.x)
            has_tried, ending = self._search(master, self._nodes, "master")
            has_tried |= self._search_near()
            fruitless += 1
            if board.loss < (1 - PROGRESS) * loss:
                fruitless, loss = 0, board.loss
            reason = self._adapt(ending, has_tried)
            if fruitless >= task.patience and not task.is_timed:
                reason = f"{task.patience} masters in a row made no progress, {_GOES_ON}"
        for _ in range(task.patience):  # where no proof is in reach, a better answer may still be
            if not self._search_near():
                break
        return "" if board.is_settled else reason

    def _adapt(self, ending: _Ending, has_tried: bool) -> str:
        """Set the next master's effort, or else say why there is to be none."""
        is_timed = self._task.is_timed
        if ending is _Ending.OUT_OF_TIME:
            return "" if is_timed else f"a master took over {UNTIMED_SECONDS:g} s, {_GOES_ON}"
        if ending is _Ending.COMPLETE:
            if not has_tried and self._tolerance == STRICT_TOLERANCE:
                return "HiGHS's tolerances are too coarse to close the gap"
            self._tolerance = self._tolerance if has_tried else STRICT_TOLERANCE
            return ""
        most = min(self._memory // NODE_BYTES, np.iinfo(np.int32).max)
        if not is_timed:
            most = min(most, int(MASTER_WORK / (NODE_ENTRIES + self._decisions.model.entries)))
        if self._nodes >= most and not (is_timed and has_tried):
            remedy = "for which memory_limit is too low" if is_timed else _GOES_ON
            return f"the master needs over {self._nodes:,} nodes, {remedy}"
        self._nodes = min(int(self._nodes * (NODE_GROWTH if has_tried else IDLE_NODE_GROWTH)), most)
        return ""

    def _search_near(self) -> bool:
        """Returns whether it has found an x that was worth a pass."""
        best = self._decisions.best
        if best is None or best.objective == self._searched_near or self._board.is_settled:
            return False
        has_tried, _ = self._search(self._decisions.model.near(best.x, RADIUS), FIRST_NODES, "near")
        if not has_tried:
            self._searched_near = best.objective
        return has_tried

    def _search(self, master: WholeMaster, nodes: int, method: str) -> tuple[bool, _Ending]:
        """Returns whether an x was worth a pass, and how HiGHS's search has ended."""
        task, board, answers = self._task, self._board, list[Floats]()
        left = task.monitor.deadline.seconds_left
        seconds = UNTIMED_SECONDS if left is None else max(left / 2, LEAST_SECONDS)
        gaps = board.leeway, board.gap.share / 2 if master.start is None else 0.0
        effort = Effort(nodes, seconds, *gaps, self._tolerance, is_thorough=False, seed=0)
        task.team.submit(master, master.order(effort))
        before = board.bound[0]
        try:
            while task.team.tickets:
                _, report = task.team.next_report()
                if report.x is not None:
                    answers.append(master.x(report.x))
                bound = master.bound(report.bound)
                if bound < math.inf or master.start is None:
                    board.searched = max(board.searched, bound)
        finally:
            task.team.cancel(master)
        if before < board.bound[0] < math.inf:
            task.announce(method)
        task.record(method, master.core.part.program.cols)
        # The last is the model's best, and its cuts may rule out the others.
        tried = [self._decisions.attempt(x, method) for x in reversed(answers)]
        cut_short = _Ending.OUT_OF_TIME if report.seconds >= seconds else _Ending.OUT_OF_NODES
        return any(tried), _Ending.COMPLETE if report.is_complete else cut_short
