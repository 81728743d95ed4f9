"""Judging a first stage on scenarios that it was not chosen for.

With probabilities p and second-stage costs q in n scenarios, the mean is

    first.c'x + first.offset + sum p_s q_s

and its standard error is sqrt(n / (n - 1) * sum p_s^2 (q_s - m)^2), where m is the weighted mean
of q. For equal probabilities that is the usual one. The interval is Student's.
"""

import math
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dlp.display.text import Facts, as_html, as_lines, number
from dlp.engine.launch import launch
from dlp.engine.lp import LP
from dlp.errors import DlpWarning, InputError
from dlp.model.block import Block, Floats, Integers
from dlp.model.options import Options, Path
from dlp.model.source import Source
from dlp.model.status import Status
from dlp.monitoring.deadline import Deadline, StoppedError, phase
from dlp.solver.census import after_census
from dlp.solver.read_write import open_source, with_scenarios
from dlp.solver.two_stage.recourse import ScenarioBlock, StagedSource, least_costs
from dlp.sources.arrays import checks
from dlp.sources.arrays.pieces import as_array
from dlp.sources.two_stage.problem import TwoStage
from dlp.storage.stored_problem import StoredProblem


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """How a first stage fares. `mean` and `interval` are of the whole objective.

    `scenario_costs` has the second stage's best objective in each scenario. It is infinite in
    those that are `infeasible` or unbounded, and so is the mean, unless their probability is 0.
    """

    mean: float
    interval: tuple[float, float]
    confidence: float
    standard_error: float
    first_stage_cost: float
    scenario_costs: Floats
    probabilities: Floats
    infeasible: Integers

    def __repr__(self) -> str:
        return f"<Assessment: mean {number(self.mean, 8)}, {self._interval()}>"

    def __str__(self) -> str:
        return as_lines(self._facts())

    def _repr_html_(self) -> str:
        return as_html(self._facts())

    def _interval(self) -> str:
        low, high = (number(end, 8) for end in self.interval)
        return f"{low} to {high} with {100 * self.confidence:g}% confidence"

    def _facts(self) -> Facts:
        yield "mean", number(self.mean, 8)
        yield "interval", self._interval()
        yield (
            "scenarios",
            f"{self.scenario_costs.size:,}, of which {self.infeasible.size:,} infeasible",
        )


def evaluate(
    problem: TwoStage | StoredProblem | Path,
    first_stage: ArrayLike,
    *,
    confidence: float = 0.95,
    samples: int | None = None,
    seed: int | None = None,
    tol: float = 1e-8,
    time_limit: float | None = None,
    threads: int | None = None,
    workers: int | None = None,
    client: Any = None,
    memory_limit: int | str | None = None,
    progress: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> Assessment:
    """Fix the first stage, and solve every scenario in one pass.

    `problem` is a `TwoStage`, the path of an SMPS model, or a store of either.

    The interval holds the true expectation with this `confidence` if the scenarios are independent
    draws, and `first_stage` was chosen without them. The other keywords are as for `solve`. At the
    time limit there is no answer, and `DlpError` is raised. Whole columns of the second stage are
    relaxed, with a warning.
    """
    if not 0 < checks.check_number(confidence, "confidence") < 1:
        raise InputError(
            f"confidence is {confidence!r}; give a number between 0 and 1, such as 0.95"
        )
    options = Options(
        tol=tol,
        time_limit=time_limit,
        threads=threads,
        workers=workers,
        client=client,
        memory_limit=memory_limit,
        progress=progress,
    )
    try:
        with Deadline(time_limit, progress=progress).applied(), ExitStack() as stack:
            program = with_scenarios(problem, samples, seed, progress)
            options = stack.enter_context(after_census(program, options))
            opened = stack.enter_context(open_source(program, storage_options))
            if not (isinstance(program, TwoStage) or opened.outline.linking):
                raise InputError(
                    "the problem has no stages; give a dlp.TwoStage, the path of an SMPS model, "
                    "or a store of either"
                )
            source = StagedSource(opened)
            x, cost = _check_first_stage(first_stage, opened, source.first_cols, tol)
            _warn_of_whole_columns(x, opened, tol)
            costs, weights = _solve_scenarios(source, x, options)
    except StoppedError as stop:
        if stop.status is Status.INTERRUPTED:
            raise KeyboardInterrupt from None
        raise StoppedError(stop.status, f"{stop.phase}; raise time_limit") from None
    return _assessed(source, cost, costs, weights, float(confidence))


def _check_first_stage(
    given: ArrayLike, source: Source, cols: int, tol: float
) -> tuple[Floats, float]:
    """It, and c'x."""
    x = np.array(checks.as_vector(given, "first_stage", cols, "first-stage column"))
    if not np.isfinite(x).all():
        raise InputError("first_stage holds NaN or an infinity; give a finite decision")
    if cols == 0:
        return x, 0.0
    first, rows = source.read(0), source.outline
    A = as_array(first.matrix)
    for per, names, values, terms, lower, upper in (
        ("column", source.column_names(0), x, 0.0, first.lower, first.upper),
        ("row", source.row_names(), A @ x, abs(A) @ abs(x), rows.row_lower, rows.row_upper),
    ):
        nearest = np.clip(values, lower, upper)
        if (outside := abs(values - nearest) > tol * (1 + abs(nearest) + terms)).any():
            at = int(outside.argmax())
            warnings.warn(
                f"first_stage is not feasible: {per} {repr(names[at]) if names else at} is "
                f"{number(values[at])}, beyond its bound of {number(nearest[at])}",
                DlpWarning,
                stacklevel=3,
            )
    return x, float(first.c @ x)


def _warn_of_whole_columns(x: Floats, source: Source, tol: float) -> None:
    """Once at most. The first block is the first stage, if that has any columns."""
    if not source.outline.has_integers:
        return
    later = range(1 if x.size else 0, len(source.outline.extents))
    first, faults = source.integers(0) if x.size else None, []
    if first is not None and (fractional := first & (abs(x - np.round(x)) > tol)).any():
        at, names = int(fractional.argmax()), source.column_names(0)
        name = repr(names[at]) if names else at
        faults.append(f"first_stage is not whole: column {name} is {number(x[at])}")
    if any(source.integers(index) is not None for index in later):
        faults.append(
            "the second stage's integer columns are read as continuous, so a scenario may fare "
            "worse than it seems"
        )
    if faults:
        warnings.warn("; ".join(faults), DlpWarning, stacklevel=3)


def _solve_scenarios(source: Source, x: Floats, options: Options) -> tuple[Floats, Floats]:
    """Each one's least cost, as a minimisation, and its probability."""
    with launch(source, options) as (engine, _), phase("solving the scenarios", grace=True):
        lp = LP.of(engine)
        parts = lp.sweep(_solve_block, lp.block, x, options.tol)
    costs, weights = map(np.concatenate, zip(*parts, strict=True))
    return costs, weights


def _solve_block(block: Block, x: Floats, tol: float) -> list[tuple[Floats, Floats]]:
    if not isinstance(block, ScenarioBlock):
        return []
    return [(least_costs(block, x, tol), block.probabilities)]


def _assessed(
    source: StagedSource, cost: float, least: Floats, weights: Floats, confidence: float
) -> Assessment:
    from scipy.special import stdtrit

    if (unsettled := np.flatnonzero(np.isnan(least))).size:
        message = f"scenario {unsettled[0]:,} could not be solved, so its cost is NaN; rescale it"
        warnings.warn(message, DlpWarning, stacklevel=3)
    sense = -1.0 if source.outline.maximize else 1.0
    own, costs = cost + source.offsets[0], sense * least + source.offsets[1]
    p, q = weights[weights > 0], costs[weights > 0]
    # One scenario with no recourse rules the decision out, whatever another may gain.
    later = sense * math.inf if (sense * q == math.inf).any() else float(p @ q)
    error = half = 0.0 if math.isinf(later) else math.inf
    if math.isinf(error) and p.size > 1:
        error = math.sqrt(p.size / (p.size - 1)) * float(np.linalg.norm(p * (q - later / p.sum())))
        half = error * float(stdtrit(p.size - 1, (1 + confidence) / 2))
    mean, infeasible = own + later, np.flatnonzero(least == np.inf)
    interval = mean - half, mean + half
    return Assessment(mean, interval, confidence, error, own, costs, weights, infeasible)
