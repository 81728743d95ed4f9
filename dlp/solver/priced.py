"""A solve with `price=`: one master LP after another, under one set of limits and one history."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from dlp import certify
from dlp.engine.launch import crew_for, keeping_cluster
from dlp.errors import InputError
from dlp.methods.method import Simplex
from dlp.methods.registry import AUTO, METHODS, make_method
from dlp.model.options import Options, require
from dlp.model.source import Source
from dlp.model.status import Iteration, Status
from dlp.monitoring.deadline import StoppedError, cause_of, current_deadline, exempt
from dlp.monitoring.monitor import Monitor
from dlp.results.result import Result, without_a_point
from dlp.solver.census import after_census
from dlp.solver.oracle import CheckedOracle, Oracle, OracleVerdict, Stabilised
from dlp.solver.output import Output
from dlp.solver.pipeline import run_pipeline
from dlp.solver.read_write import open_source, warn_if_relaxed
from dlp.sources.arrays.pieces import Piece, as_sparse, join
from dlp.sources.generated import as_piece
from dlp.sources.variant import Extended


def run_priced(
    problem: Any,
    oracle: Oracle,
    method: str,
    parameters: Mapping[str, Any],
    options: Options,
    started: float,
    stack: ExitStack,
) -> Result:
    """What it opens is left on the stack."""
    _check(oracle, method, parameters, options)
    output = None if options.output is None else Output(options.output, options, None)
    if output is not None:
        output.check()
    options = stack.enter_context(keeping_cluster(options))
    opening = open_source(problem, options.storage_options, options.memory_bytes, options.progress)
    try:
        stack.enter_context(after_census(problem, options))
        master = _Master(stack.enter_context(opening), method, parameters, options, started)
    except StoppedError as stop:
        return without_a_point(stop, current_deadline().seconds)
    warn_if_relaxed(problem, master.source)
    # Were a solve within the oracle cut short, its "no column" would pass for a proof.
    monitor, checked = master.monitor, CheckedOracle(exempt()(oracle), master.source.outline.rows)
    stack.enter_context(monitor.running())

    sifting = Stabilised(monitor, options.vertex, exact=method in (AUTO, Simplex.name))
    sifting.run(master, checked)
    last = sifting.result
    status, message = _conclusion(last, sifting.verdict, monitor.stopped, options.tol)
    result = replace(
        last,
        status=status,
        message=message,
        iterations=len(monitor.history),
        history=tuple(monitor.history),
        passes=monitor.passes,
        seconds=monitor.seconds,
        details={**last.details, "oracle_calls": checked.calls, "rounds": master.rounds},
        basis=last.basis if options.vertex and status is Status.OPTIMAL else None,
        added=_as_arguments(master.added),
        _timing=None,
    )
    if status is not last.status:
        result = replace(result, _ray=None, _local_ray=None)
    if output is not None and result._has_point:
        output.write(result, master.source, None, stack.enter_context(crew_for(options)))
    return result


def _check(oracle: object, method: str, parameters: Mapping[str, Any], options: Options) -> None:
    require(callable(oracle), "price", oracle, "a function of y and feasible")
    make_method(method, parameters, vars(options))
    if options.checkpoint is not None:
        raise InputError(
            "a checkpoint cannot hold the columns that price adds; leave it out, and to go on "
            "after a limit, append result.added to the problem"
        )
    if parameters.get("project") is not None:
        raise InputError("project needs every column, and price gives only some; leave one out")


class _Master:
    """Each solve starts from the last, and reports its steps to the one `monitor`."""

    def __init__(
        self,
        base: Source,
        method: str,
        parameters: Mapping[str, Any],
        options: Options,
        started: float,
    ) -> None:
        if base.outline.has_squares:
            raise InputError(
                "price does not apply to a problem with squares; leave it out, and give all "
                "columns, as a dlp.Generated if they are many"
            )
        self.source, self.sense = base, -1.0 if base.outline.maximize else 1.0
        self.added = as_piece({"c": [], "A": np.empty((base.outline.rows, 0))})
        self.monitor = Monitor(options, started, 1.0, lambda: self._passes + self._latest_passes)
        self.rounds = self._passes = self._latest_passes = 0
        self._base, self._method, self._parameters = base, method, parameters
        self._options, self._started, self._start = options, started, options.warm_start

    def solve(self, vertex: bool) -> Result:
        limit = self._options.max_iter
        options = replace(
            self._options,
            vertex=vertex,
            max_iter=None if limit is None else max(0, limit - len(self.monitor.history)),
            warm_start=self._start,
            output=None,
            progress=False,
            callback=self._record,
        )
        with ExitStack() as stack:
            result = run_pipeline(
                self.source, self._method, self._parameters, options, self._started, stack
            )
        self.rounds += 1
        self._passes, self._latest_passes = self._passes + result.passes, 0
        warm = self._method == AUTO or METHODS[self._method].starts_warm
        self._start = result if warm and result.status is Status.OPTIMAL else None
        return result

    def add(self, columns: Piece) -> None:
        added = join([self.added, columns])
        if added.names is not None:  # those without get the name that an output would give them
            numbered = enumerate(added.names, self._base.outline.cols)
            added = replace(added, names=[name or f"C{j}" for j, name in numbered])
        self.added, self.source = added, Extended(self._base, added)

    def _record(self, step: Iteration) -> bool:
        self._latest_passes = step.passes
        if step.note:
            self.monitor.note(step.note)
        self.monitor.record(step.method, step.columns, step.objective, step.residuals, step.step)
        return self.monitor.interrupted


def _conclusion(
    last: Result, verdict: OracleVerdict, stopped: Status | None, tol: float
) -> tuple[Status, str]:
    """Only an unbounded master says anything of the whole LP without the oracle's word."""
    if verdict is OracleVerdict.EXHAUSTED:
        word = f"{last.status} rests on the oracle's word that no other column would help"
        return last.status, f"{last.message}; {word}"
    if last.status not in (Status.OPTIMAL, Status.INFEASIBLE):
        return last.status, last.message
    worst = last.residuals.worst
    score = certify.Score(last.objective, last.residuals, worst, 0.0)
    status = certify.status(score, tol, stopped=stopped, finished=False)
    cause = "stopped before the oracle had run out of columns"
    if stopped is not None:
        cause += f" ({cause_of(stopped)})"
    if verdict is OracleVerdict.STUCK:
        cause = (
            "the oracle gives only columns that the LP has or that would not help; check the sign "
            "of its reduced costs, and have it return None once none passes a small tolerance"
        )
    return status, f"the columns so far are {last.status}, but {cause}"


def _as_arguments(piece: Piece) -> dict[str, Any]:
    block, A = piece.block, as_sparse(piece.block.matrix)
    arrays = np.array(A.data), A.indices.astype(np.int64), A.indptr.astype(np.int64)
    vectors = {name: np.array(getattr(block, name)) for name in ("c", "lower", "upper")}
    if block.integer is not None:
        vectors["integer"] = np.array(block.integer)
    return {**vectors, "A": csc_array(arrays, shape=(A.rows, A.cols)), "names": piece.names}
