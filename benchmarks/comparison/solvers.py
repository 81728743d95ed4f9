"""The contestants. Each sets itself up, untimed, and returns the call that is timed.

Each imports its own library only: some releases of highspy and OR-Tools clash in one process.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from comparison.model import Model

TOL = 1e-8

DLP_STORE, DLP_ARRAYS = ("dlp", "from a store"), ("dlp", "from arrays")
DLP_LIMITED = ("dlp", "from arrays, in 4 GB")
PDLP = ("PDLP", "1e-8")
COLUMN_GENERATION = ("column generation", "HiGHS simplex")

_INTERIOR = {"solver": "ipx", "run_crossover": "off"}
_HIGHS_OPTIONS = {
    ("HiGHS", "interior point"): {**_INTERIOR, "presolve": "off"},
    ("HiGHS", "dual simplex"): {"solver": "simplex", "presolve": "off"},
    ("HiGHS", "interior point, presolve"): {**_INTERIOR, "presolve": "on"},
    ("HiGHS", "dual simplex, presolve"): {"solver": "simplex", "presolve": "on"},
    ("HiGHS", "primal simplex"): {"solver": "simplex", "presolve": "off", "simplex_strategy": 4},
    ("HiGHS", "HiPO, presolve"): {**_INTERIOR, "solver": "hipo", "presolve": "on"},
}
HIGHS = tuple(_HIGHS_OPTIONS)
"""The steadiest comes first, as it sets the time that the others must beat."""

HIGHS_INTERIOR = tuple(each for each in HIGHS if _HIGHS_OPTIONS[each]["solver"] != "simplex")

Contestant = tuple[str, str]  # a solver, and its configuration


@dataclass(frozen=True)
class Inputs:
    store: Path
    arrays: Path
    threads: int


@dataclass(frozen=True)
class Answer:
    status: str  # "optimal", or the solver's own word for anything else
    x: Any
    y: Any
    passes: int | None = None


Solve = Callable[[], Callable[[], Answer]]
"""Solves, and returns a call that fetches the answer, which is not timed."""


def set_up(contestant: Contestant, inputs: Inputs) -> Solve:
    if contestant in _HIGHS_OPTIONS:
        return _highs(inputs, _HIGHS_OPTIONS[contestant])
    return {
        DLP_STORE: functools.partial(_dlp, stored=True),
        DLP_ARRAYS: functools.partial(_dlp, stored=False),
        DLP_LIMITED: functools.partial(_dlp, stored=False, memory_limit="4GB"),
        PDLP: _pdlp,
        COLUMN_GENERATION: _column_generation,
    }[contestant](inputs)


def _dlp(inputs: Inputs, stored: bool, memory_limit: str | None = None) -> Solve:
    import dlp

    problem: Any = inputs.store
    if not stored:
        lp = Model.load(inputs.arrays)
        bounds = lp.row_lower, lp.row_upper, lp.lower, lp.upper
        problem = dlp.Problem(lp.c, lp.A, *bounds, offset=lp.offset)

    def solve() -> Callable[[], Answer]:
        result = dlp.solve(problem, memory_limit=memory_limit)
        return lambda: Answer(str(result.status), result.x, result.y, result.passes)

    return solve


def _highs(inputs: Inputs, options: dict[str, Any]) -> Solve:
    from comparison import highs

    solver = highs.holding(Model.load(inputs.arrays), threads=inputs.threads, **options)

    def fetch() -> Answer:
        found = solver.getSolution()
        return Answer(highs.status(solver), np.array(found.col_value), np.array(found.row_dual))

    def solve() -> Callable[[], Answer]:
        solver.run()
        return fetch

    return solve


def _column_generation(inputs: Inputs) -> Solve:
    from comparison.column_generation import generate_columns

    model = Model.load(inputs.arrays)

    def solve() -> Callable[[], Answer]:
        found = generate_columns(model, inputs.threads)
        return lambda: Answer(*found)

    return solve


def _pdlp(inputs: Inputs) -> Solve:
    from ortools.pdlp import solve_log_pb2, solvers_pb2
    from ortools.pdlp.python import pdlp
    from scipy.sparse import csc_matrix

    model, lp = Model.load(inputs.arrays), pdlp.QuadraticProgram()
    lp.objective_vector, lp.objective_offset = model.c, model.offset
    lp.constraint_matrix = csc_matrix(model.A)
    lp.constraint_lower_bounds, lp.constraint_upper_bounds = model.row_lower, model.row_upper
    lp.variable_lower_bounds, lp.variable_upper_bounds = model.lower, model.upper
    parameters = solvers_pb2.PrimalDualHybridGradientParams(num_threads=inputs.threads)
    criteria = parameters.termination_criteria.simple_optimality_criteria
    criteria.eps_optimal_absolute = criteria.eps_optimal_relative = TOL

    def solve() -> Callable[[], Answer]:
        found = pdlp.primal_dual_hybrid_gradient(lp, parameters)
        log = found.solve_log
        reason = solve_log_pb2.TerminationReason.Name(log.termination_reason)
        status = reason.removeprefix("TERMINATION_REASON_").lower()
        passes = round(log.solution_stats.cumulative_kkt_matrix_passes)
        return lambda: Answer(status, found.primal_solution, found.dual_solution, passes)

    return solve
