"""The answer at a limit: the best feasible point that is at hand, and the best bound.

Both start as the best that `certify` has seen on the user's LP. If no x was feasible, a warm start
and the origin are judged. Each iterate that is left then gets a pass for the `lines` through it,
one to judge the best x on them, one for the bound of its y, and two more if it is trimmed. The
deadline breaks that off after its grace, and what has been proved by then stands.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from dlp.certify import Point, Score
from dlp.certify.bounds import bound_of, implied_bound
from dlp.engine.launch import reading
from dlp.engine.lp import LP
from dlp.errors import DlpError
from dlp.model.block import Floats
from dlp.model.options import Options
from dlp.model.source import Source
from dlp.monitoring.deadline import phase
from dlp.monitoring.monitor import Monitor
from dlp.results.result import LIMITS
from dlp.solver.answer import Answer
from dlp.solver.lines import ByColumns, ByRuns, Lines
from dlp.solver.task import Task
from dlp.sources.by_rows import ByRows, as_kept
from dlp.transforms.formulation import Formulation, Primal

SEARCHING = "looking for a feasible point and a bound"

X = Any
"""An x, in whichever form the search's LP holds it."""


def is_cut_short(found: Answer, options: Options) -> bool:
    """Whether a limit has left no optimum. No steps from a warm start ask for that very point."""
    only_judged = options.max_iter == 0 and options.warm_start is not None
    return found.status in LIMITS and found.no_vertex is None and not only_judged


def at_a_limit(
    found: Answer, task: Task, formulation: Formulation, source: Source, options: Options
) -> tuple[Answer, float | None]:
    """The answer with the best feasible point, if there is one; and a bound in the user's sense."""
    if task.lp.linking_columns:
        return found, _at_the_centre(found, task, formulation.sense)
    attempt, seen, sense = found.attempt, found.attempt.seen, formulation.sense
    own, points = _signed(found.score, sense), [attempt.last.point, attempt.best.point]
    points += [task.start.point] if task.start else []
    with ExitStack() as stack:
        if isinstance(formulation, Primal):
            search = _Search(ByColumns(formulation), attempt.best.point.y, task.tol)
            search.consider(attempt.best.point.x, attempt.best.point.y, own := attempt.best)
            for scored in (seen.feasible, seen.bounding):
                search.consider(scored.point.x, scored.point.y, scored)
            pairs: Iterable[tuple[X, Floats]] = ((each.x, each.y) for each in _distinct(points))
            warm: X = task.start.point.x if task.start else None
        else:
            # The scores are the dual's, so its best points are judged anew in the user's terms.
            lp = stack.enter_context(_as_given(source, options, task, sense))
            x, y = lp.forward(found.point)
            (search := _Search(lp, y, task.tol)).consider(x, y, own)
            points += [seen.feasible.point, seen.bounding.point]
            pairs, warm = (lp.forward(formulation.back(each)) for each in _distinct(points)), None

        with _unless_stopped(task.monitor), phase(SEARCHING, grace=True):
            if task.lp.subproblems:  # whose duals are at hand, and would be dear to find again
                search.bound = max(search.bound, bound_of(task.lp, seen.bounding.point))
            for cheap in (warm, search.lp.origin):  # first, in case time is short
                if cheap is not None and search.best is None:
                    search.judge(cheap)
            for x, y in pairs:
                search.through(x, y, warm)
        if (best := search.best) is not None and best.score is not own:
            with _unless_stopped(task.monitor):
                point = search.lp.back(best.x, best.y, best.score)
                found = replace(found, point=point, score=_signed(best.score, sense))
    # An x that is feasible only to the tolerance may beat a true bound.
    bound = min(search.bound, search.objective)
    return found, sense * bound + 0.0 if math.isfinite(bound) else None


def _at_the_centre(found: Answer, task: Task, sense: float) -> float | None:
    """Benders decomposition ends at its best feasible point, and with its best duals."""
    best = found.attempt.best
    bound = implied_bound(best)
    with _unless_stopped(task.monitor), phase(SEARCHING, grace=True):
        bound = bound if math.isfinite(bound) else bound_of(task.lp, best.point)
    bound = min(bound, best.objective) if best.is_feasible(task.tol) else bound
    return sense * bound + 0.0 if math.isfinite(bound) else None


@dataclass(frozen=True)
class _Feasible:
    x: X
    y: Floats
    score: Score


class _Search:
    """On a minimisation. A new x is judged beside `y`, so that the answer keeps the method's y."""

    def __init__(self, lp: ByColumns | ByRuns, y: Floats, tol: float) -> None:
        self.lp, self._y, self._tol = lp, y, tol
        self.best: _Feasible | None = None
        self.bound = -math.inf

    @property
    def objective(self) -> float:
        return math.inf if self.best is None else self.best.score.objective

    def consider(self, x: X, y: Floats, score: Score) -> None:
        self.bound = max(self.bound, implied_bound(score))
        if score.is_feasible(self._tol) and self._improves(score.objective):
            self.best = _Feasible(x, y, score)

    def judge(self, x: X) -> None:
        self.consider(x, self._y, self.lp.score(x, self._y))

    def through(self, x: X, y: Floats, warm: X | None) -> None:
        lines = self._along(x, y, warm)
        if (share := lines.dual.nearest(0, 1.0)) is not None:
            self.bound = max(self.bound, self.lp.bound(x, share * y))
        if lines.trimmed is not None:
            self._along(lines.trimmed, y, None)

    def _along(self, x: X, y: Floats, warm: X | None) -> Lines:
        """Try the lines to x from the origin, the best point so far and a warm start."""
        known = self.lp.origin, self.best and self.best.x, warm
        anchors: list[X] = _distinct(each for each in known if each is not None)
        lines = self.lp.lines([*anchors, x], y, self._tol)
        for objective, line, t in sorted(_proposals(lines)):
            if self._improves(objective):
                self.judge(self.lp.at(anchors[line], x, t))
        return lines

    def _improves(self, objective: float) -> bool:
        """By more than the tolerance, so that no pass is spent on the same point again."""
        return objective + self._tol * (1 + abs(objective)) < self.objective


def _proposals(lines: Lines) -> Iterator[tuple[float, int, float]]:
    """The objective, the line and the t of the best point on each line."""
    *starts, end = lines.objectives.tolist()
    for line, start in enumerate(starts):
        downhill = math.copysign(math.inf, start - end) if start != end else 1.0
        if sag := 0.0 if lines.sags is None else float(lines.sags[line]):
            downhill = (1 + (start - end) / sag) / 2
        t = lines.primal.nearest(line, downhill)
        t = lines.primal.nearest(line, 1.0) if t is None else t
        if t is not None and math.isfinite(objective := start + t * (end - start - (1 - t) * sag)):
            yield objective, line, t


@contextmanager
def _as_given(
    source: Source, options: Options, task: Task, sense: float
) -> Iterator[ByColumns | ByRuns]:
    """The user's LP as it is kept, since the solve's engine holds only its dual."""
    with reading(as_kept(source), options) as engine, task.monitor.counting(lambda: engine.passes):
        if isinstance(source, ByRows):
            yield ByRuns(source, LP.of(engine), sense)
        else:
            yield ByColumns(Primal(engine, task.budget))


@contextmanager
def _unless_stopped(monitor: Monitor) -> Iterator[None]:
    """The solve has an answer already, which neither the deadline nor an outage may cost it."""
    try:
        yield
    except DlpError as error:
        monitor.note(f"no better point or bound is sought: {error}")


def _signed(score: Score, sense: float) -> Score:
    """Between the user's sense and a minimisation, either way."""
    return Score(sense * score.objective + 0.0, score.residuals, score.error, score.scaled_error)


def _distinct(items: Iterable[Any]) -> list[Any]:
    """By identity. Points are the same if they have the same x."""
    return list({id(each.x if isinstance(each, Point) else each): each for each in items}.values())
