"""Making ready for a search, once the relaxation is solved."""

import math
from contextlib import AbstractContextManager
from typing import Any

from dlp.certify.steps import cost_step
from dlp.certify.whole import Gap, integer_flags
from dlp.engine.machine import usable_cores
from dlp.model.options import Options
from dlp.monitoring.deadline import current_deadline, exempt
from dlp.monitoring.monitor import Monitor
from dlp.results.result import Result
from dlp.solver.opening import Opened
from dlp.transforms.formulation import Vectors
from dlp.whole.highs.team import SearchTeam
from dlp.whole.scoreboard import Scoreboard
from dlp.whole.task import WholeTask

MOST_LANES = 8
"""The driver cannot make cores fast enough for more of HiGHS's processes."""


def hired_team(options: Options, at_once: bool = True) -> AbstractContextManager[SearchTeam[Any]]:
    """`at_once`, a process starts while the driver does other work."""
    lanes = min(options.threads or usable_cores(), usable_cores(), MOST_LANES)
    return SearchTeam.hired(lanes, current_deadline().seconds_left is None, at_once)


def task_for(
    opened: Opened,
    relaxed: Result,
    options: Options,
    started: float,
    team: SearchTeam[Any],
    gap: float,
    all_whole: bool,
) -> WholeTask:
    """The relaxation's steps and passes count as the search's first."""
    formulation, sense = opened.formulation, opened.formulation.sense
    lp, before = formulation.lp, relaxed.passes + opened.passes
    monitor = Monitor(options, started, sense, lambda: before + formulation.passes)
    monitor.history.extend(relaxed.history)
    point = formulation.forward(Vectors(relaxed._x, relaxed.y, relaxed._local_duals))
    integer = lp.derive(integer_flags, lp.block, all_whole)
    bound = -math.inf if relaxed.bound is None else sense * relaxed.bound
    board = Scoreboard(Gap(gap, options.tol), bound, 0.0, lp.offset)
    budget = opened.memory.working_set_bytes
    return WholeTask(lp, integer, point, point.x, board, team, monitor, sense, budget)


def find_cost_step(task: WholeTask) -> None:
    """It takes a pass, which a task that is settled from the start can do without."""
    if not task.board.is_settled:
        with exempt():
            task.board.step = cost_step(task.lp, task.integer)
