"""A solver that runs another on the presolved LP. Its answer is scored on the task's own."""

import functools
from dataclasses import dataclass, replace

from dlp.certify import Point, certify
from dlp.driver import tuning
from dlp.engine.lp import LP
from dlp.model.monitor import Monitor
from dlp.screening.solver import Attempt, Ending, Solver, Start, Task, better
from dlp.screening.working_set import split_for_threads
from dlp.transforms.standard import StandardForm
from dlp.transforms.transform import Transform


@dataclass(frozen=True)
class Presolved:
    """The driver holds the LP within `budget` bytes, or else leaves it as it is."""

    solver: Solver
    budget: int

    def __call__(self, task: Task, monitor: Monitor) -> Attempt:
        # Presolve chooses among optima. A persistent run is the last resort, and takes no chances.
        barred = task.target is not None or task.persistent or monitor.stopped
        attempt = None if barred or not self._pays(task.lp) else self._reduced(task, monitor)
        if attempt is None:
            return self.solver(task, monitor)
        if attempt.succeeded(task.tol) or attempt.ending is Ending.DIVERGED or monitor.stopped:
            return attempt
        monitor.note(f"going on without presolve, from an error of {attempt.best.error:.1e}")
        start = Start(attempt.best.point, attempt.last.method)
        near = attempt.best.error <= tuning.NEAR
        return better(attempt, self.solver(replace(task, start=start) if near else task, monitor))

    def _pays(self, lp: LP) -> bool:
        fits = tuning.PRESOLVE_BYTES * (lp.nonzeros + lp.cols + lp.rows) <= self.budget
        narrow = lp.nonzeros + lp.cols <= tuning.PRESOLVE_WIDTH * lp.rows
        return fits and narrow and lp.rows >= tuning.PRESOLVE_ROWS and lp.cols > 0

    def _reduced(self, task: Task, monitor: Monitor) -> Attempt | None:
        """None if presolve finds too little to be worth the way back."""
        from dlp.transforms.presolve.in_memory import Presolve  # and with it SciPy's sparse arrays

        before = task.lp
        presolve = Presolve(
            before, split=functools.partial(split_for_threads, threads=task.threads)
        )
        lp, kept = presolve.lp, 1 - tuning.PRESOLVE_GAIN
        with lp.engines[0] as engine, monitor.counting(lambda: engine.passes):
            if lp.rows > kept * before.rows and lp.nonzeros > kept * before.nonzeros:
                return None
            monitor.note(
                f"presolve leaves {lp.rows:,} of {before.rows:,} rows "
                f"and {lp.cols:,} of {before.cols:,} columns"
            )
            inner = self.solver(_forward(task, presolve), monitor)
            point: Point = presolve.back(inner.best.point)
            # Doubt is measured on every row of the task's LP, so in the units of that LP.
            best = certify(before, point, StandardForm(before, reduce=False).scales)
            at_best = inner.last.point is inner.best.point
            last = best.point if at_best else presolve.back(inner.last.point)
        return replace(inner, best=best, last=replace(inner.last, point=last))


def _forward(task: Task, transform: Transform[Point]) -> Task:
    tell = task.on_progress

    def on_progress(reached: Start) -> None:
        assert tell is not None
        tell(replace(reached, point=transform.back(reached.point)))

    start = task.start and replace(task.start, point=transform.forward(task.start.point))
    return replace(task, lp=transform.lp, start=start, on_progress=tell and on_progress)
