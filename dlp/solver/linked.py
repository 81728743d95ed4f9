"""Solving an LP of subproblems with linking columns: a start from samples, the descent, and the
proof of its verdict."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace

import numpy as np

from dlp.benders import samples, solution
from dlp.benders.descent import Descent, Guess, Verdict
from dlp.benders.directions import descend
from dlp.benders.lagrangian import Lagrangian, priced
from dlp.benders.master import FirstStage
from dlp.benders.tuning import SAMPLE_TOL
from dlp.certify import Point, Ray, certify
from dlp.certify.passes import linking_values
from dlp.certify.rays import without_costs
from dlp.engine.lp import LP
from dlp.methods.method import Benders
from dlp.model.block import Floats
from dlp.model.status import Residuals
from dlp.monitoring.deadline import StoppedError, phase
from dlp.solver.task import Attempt, Start, Task

BENDERS = Benders.name


def by_benders(task: Task) -> Attempt:
    lp = task.lp
    first, guess = _start(task)
    if first.coupling.any():
        return _by_prices(Lagrangian(lp, first, guess, task.tol), task)
    descent = Descent(lp, first, guess, task.tol)
    task.monitor.note(f"the {lp.subproblems:,} subproblems get {descent.bundles}")
    _follow(descent, task)
    if descent.direction and (ray := Ray.over_columns(lp, descent.direction)):
        return _with_a_feasible_point(descent, ray, task)
    return _attempt(descent, task)


def _start(task: Task) -> tuple[FirstStage, Guess]:
    """A warm start's x, or else the optimum of the largest sample."""
    lp, monitor = task.lp, task.monitor
    if task.start is not None:
        point = task.start.point
        return samples.gather(lp)[0], Guess(linking_values(lp, point), y=point.y)
    first, (smallest, *larger) = samples.nested(lp, task.budget)
    guess = Guess(np.clip(0.0, first.columns.lower, first.columns.upper))
    with _until_a_limit(task, "solving samples of the subproblems"), monitor.auxiliary():
        guess = samples.solve_directly(first, smallest)
        for sample in larger:
            with samples.engine_on(first, sample, lp.offset, task.threads) as engine:
                kind = Lagrangian if first.coupling.any() else Descent
                part = kind(LP.of(engine), first, guess, max(task.tol, SAMPLE_TOL))
                monitor.note(f"a sample of {part.lp.subproblems:,} subproblems")
                _follow(part, task.on(part.lp))
            if part.verdict is not Verdict.OPTIMAL:
                break
            guess = Guess(
                part.x, part.x - guess.x, part.y if isinstance(part, Lagrangian) else None
            )
    return first, guess


def _follow(descent: Descent | Lagrangian, task: Task) -> None:
    monitor = task.monitor
    with _until_a_limit(task, "solving the subproblems"):
        strides = descent.steps() if isinstance(descent, Lagrangian) else descend(descent)
        for stride in () if monitor.stopped else strides:
            figures = stride.objective, Residuals(stride.infeasible, 0.0, stride.gap)
            with monitor.auxiliary() if stride.is_auxiliary else nullcontext():
                monitor.record(BENDERS, descent.lp.cols, *figures, stride.is_serious)
            if stride.is_serious and task.on_progress is not None:
                task.on_progress(Start(_so_far(descent), BENDERS))
            if monitor.stopped:
                return


def _so_far(descent: Descent | Lagrangian) -> Point:
    if isinstance(descent, Lagrangian):
        return descent.point()
    return solution.at_the_centre(descent, None)


@contextmanager
def _until_a_limit(task: Task, doing: str) -> Iterator[None]:
    with suppress(StoppedError), phase(doing):
        yield


def _attempt(descent: Descent, task: Task) -> Attempt:
    lp, verdict, multipliers, ray = task.lp, descent.verdict, descent.multipliers, None
    if verdict is Verdict.INFEASIBLE:
        ray, multipliers = _farkas_ray(descent, task.lp), None
    elif verdict is Verdict.OPEN and descent.centre is not None:
        multipliers = descent.bounding_multipliers()
    start = task.start if descent.centre is None else None
    best = certify(lp, start.point if start else solution.at_the_centre(descent, multipliers))
    details = {"pivots": descent.pivots, "bundles": descent.bundles.count}
    finished = verdict in (Verdict.OPTIMAL, Verdict.INFEASIBLE) or start is not None
    last = Start(best.point, BENDERS)
    return Attempt(best, BENDERS, last, finished=finished, details=details, ray=ray)


def _by_prices(search: Lagrangian, task: Task) -> Attempt:
    _follow(search, task)
    lp, ray = task.lp, None
    if search.verdict is Verdict.INFEASIBLE:
        ray = _farkas_ray(search.descent, lp)
    elif search.verdict is Verdict.RUNNING_OFF and search.y.any():
        # Without the costs, L(y) > 0 is a proof.
        first = replace(search.first, columns=without_costs(search.first.columns))
        free, y = replace(lp.linear(without_costs), offset=0.0), search.y / abs(search.y).max()
        descent = Descent(*priced(free, first, y), Guess(search.x), task.tol)
        with task.monitor.auxiliary():
            _follow(descent, task.on(free))
        ray = _farkas_ray(descent, lp, y) if descent.verdict is Verdict.OPTIMAL else None
    best, finished = certify(lp, search.point()), search.verdict is Verdict.OPTIMAL
    details = {"pivots": search.pivots, "bundles": search.descent.bundles.count}
    last = Start(best.point, BENDERS)
    return Attempt(best, BENDERS, last, finished=finished, details=details, ray=ray)


def _farkas_ray(descent: Descent, lp: LP, prices: Floats | float = 0.0) -> Ray | None:
    """`prices` are those of any coupling rows, which the descent has had in its costs."""
    multipliers = descent.multipliers
    assert multipliers is not None
    y, v = prices + multipliers.y, solution.local_duals(descent, multipliers)
    return Ray.over_all_rows(lp, y, v, abs(y))


def _with_a_feasible_point(descent: Descent, ray: Ray, task: Task) -> Attempt:
    """A direction proves nothing without one. The search for one may prove that there is none."""
    if descent.centre is None or descent.centre.values is None:
        free = task.lp.linear(without_costs)
        first = replace(descent.first, columns=without_costs(descent.first.columns))
        descent = Descent(free, first, Guess(descent.x), task.tol)
        with task.monitor.auxiliary():
            _follow(descent, task.on(free))
    best = certify(task.lp, solution.at_the_centre(descent, None))
    attempt = Attempt(best, BENDERS, Start(best.point, BENDERS))
    if descent.verdict is Verdict.INFEASIBLE:
        return replace(attempt, ray=_farkas_ray(descent, task.lp))
    is_feasible = descent.centre is not None and descent.centre.values is not None
    return replace(attempt, ray=ray if is_feasible else None, finished=is_feasible)
