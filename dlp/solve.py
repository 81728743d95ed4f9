"""The main entry point. It imports the solver only when called, so that `import dlp` is quick."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from dlp.model.options import DEFAULT_GAP, Options, Path, check_whole
from dlp.model.status import Iteration
from dlp.monitoring.deadline import Deadline, StoppedError, current_deadline
from dlp.results.result import OutputError, Result, without_a_point

if TYPE_CHECKING:
    from dlp.sources.generated import Generated
    from dlp.sources.problem import Problem
    from dlp.sources.two_stage.problem import TwoStage
    from dlp.storage.stored_problem import StoredProblem


def solve(
    problem: "Problem | TwoStage | StoredProblem | Generated | Path",
    method: str = "auto",
    *,
    tol: float = 1e-8,
    time_limit: float | None = None,
    max_iter: int | None = None,
    screening: bool = True,
    polish: bool = False,
    vertex: bool = False,
    whole: bool = False,
    gap: float = DEFAULT_GAP,
    price: Callable[[Any, bool], Mapping[str, Any] | None] | None = None,
    samples: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    workers: int | None = None,
    client: Any = None,
    memory_limit: int | str | None = None,
    warm_start: Result | Path | tuple[Any, Any] | None = None,
    checkpoint: Path | None = None,
    output: Path | None = None,
    overwrite: bool = False,
    progress: bool = False,
    callback: Callable[[Iteration], object] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **parameters: Any,
) -> Result:
    """Solve a linear program: a `Problem`, a store's path or URL, or an MPS or LP file's path.

    A `Generated` will do too, as will what `dlp.open` returns. A `TwoStage`, the path of an SMPS
    model or a store of either gives a `TwoStageResult`. A problem with squares takes the methods
    "auto", "golikov" and "ipm", and neither `vertex` nor `price`.

    Args:
        method: "auto", "golikov", "ipm", "simplex", or one of the papers': "newton", "dle",
            "huber", "barrier", "karmarkar", "asl2", "iel2", "alag1", "alag2", "alag3".
        tol: the status is optimal once all three residuals are at most this.
        time_limit: seconds, after which the best point so far is returned, as it is after Ctrl-C.
            If the problem had not even been read, there is none, and the objective is NaN.
        max_iter: steps of the method, likewise.
        screening: solve on a working set of columns, rather than reduce A D A' over all of them.
        polish: if the method ends short of `tol`, go on from its point as auto would.
        vertex: go on from the optimum to an optimal basic solution, and give `result.basis`.
        whole: make the `integer` columns whole, or all columns if none is marked. With a
            `time_limit` the search goes on until then, unless it proves its answer optimal.
        gap: a whole answer is optimal once it is within this share of a proven bound.
        price: an oracle for further columns. `price(y, feasible)` returns a dict of the arguments
            of `Writer.append`, or None if no column would help. If not `feasible`, y is a Farkas
            ray, and a column a helps if a'y > 0. `result.added` has those that joined.
        samples: of an SMPS model, solve a sample of so many scenarios instead of all.
        seed: that draws the sample, by default 0.
        threads: in this process, or in each worker that `workers` starts.
        workers: start a local cluster of this many processes, and close it afterwards.
        client: a `distributed.Client` or a scheduler's address. A client is left open.
        memory_limit: for each process, in bytes or such as "2GB".
        warm_start: a `Result`, a saved solution, or arrays (x, y) of which either may be None.
            Since then, costs and bounds may have changed, and columns may have been appended.
            Of a two-stage program, the scenarios may be others, and x may be the first stage's.
        checkpoint: save progress at this path or URL, and resume from it if it is there.
            With this or `output`, SIGTERM ends the solve as Ctrl-C does.
        output: write the solution there, as Zarr, or as CSV if the name ends in .csv.
            Should that fail after the solve, the `OutputError` holds the result.
        overwrite: let `output` replace an earlier solution.
        progress: log iterations and decisions to standard error.
        callback: called with each `Iteration`. Raising `StopIteration` interrupts the solve.
        storage_options: for fsspec, for whichever of these places are URLs.
        **parameters: the method's own. For "golikov", `beta` fixes the penalty, and
            `project=x_hat` asks for the optimal point nearest x_hat; 0 gives the one of least norm.
    """
    started = time.perf_counter()
    options = Options(
        tol=tol,
        time_limit=time_limit,
        max_iter=max_iter,
        screening=screening,
        polish=polish,
        vertex=vertex,
        threads=threads,
        workers=workers,
        client=client,
        memory_limit=memory_limit,
        warm_start=warm_start,
        checkpoint=checkpoint,
        output=output,
        overwrite=overwrite,
        progress=progress,
        callback=callback,
        storage_options=storage_options,
    )
    check_whole(whole, gap)
    saves = checkpoint is not None or output is not None
    with Deadline(time_limit, started, progress).applied(saves), ExitStack() as stack:
        from dlp.solver.pipeline import run_pipeline
        from dlp.solver.read_write import with_scenarios
        from dlp.solver.two_stage.staging import by_stages

        try:
            problem = with_scenarios(problem, samples, seed, progress)
        except StoppedError as stop:
            return without_a_point(stop, current_deadline().seconds)
        if price is not None and not whole:
            from dlp.solver.priced import run_priced

            return run_priced(problem, price, method, parameters, options, started, stack)
        try:
            if whole:
                from dlp.whole.pipeline import run_whole

                result = run_whole(problem, price, gap, method, parameters, options, started, stack)
            else:
                result = run_pipeline(problem, method, parameters, options, started, stack)
        except OutputError as error:
            error.result = by_stages(error.result, problem)
            raise
        return result if price is not None else by_stages(result, problem)
