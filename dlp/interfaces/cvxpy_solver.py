"""dlp as a solver for CVXPY."""

from dataclasses import replace
from typing import Any

import numpy as np
from cvxpy import settings
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from dlp.errors import InputError
from dlp.interfaces.integers import within_0_and_1
from dlp.interfaces.model import ToolAnswer, ToolModel
from dlp.interfaces.squares import squares_of
from dlp.model.block import Flags, Floats
from dlp.model.status import Status
from dlp.results.result import LIMITS
from dlp.sources.arrays import checks, matrices

STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.INACCURATE: settings.OPTIMAL_INACCURATE,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    **dict.fromkeys(LIMITS, settings.USER_LIMIT),
    Status.NUMERICAL_ERROR: settings.SOLVER_ERROR,
}

NEARLY_OPTIMAL = 1e-4
"""CVXPY calls a stalled point an inaccurate optimum. With larger residuals, it is a failure."""

LIFTING = "if the matrix is F F' + diag(d) for a narrow F, write sum_squares(F.T @ x) + d @ x**2"


class _UnsupportedError(InputError, SolverError):
    """Caught both by those who expect dlp's errors and by those who expect CVXPY's."""


class CvxpySolver(ConicSolver):
    """Solves a CVXPY problem that is an LP, but for sums of squares in its objective or for integer
    variables: `problem.solve(solver=dlp.CvxpySolver())`.

    Keywords are those of `dlp.solve`. Any that `problem.solve` does not know are passed on too.
    """

    BOUNDED_VARIABLES = True
    MIP_CAPABLE = True

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = options

    def __repr__(self) -> str:
        keywords = ", ".join(f"{name}={value!r}" for name, value in self._options.items())
        return f"{type(self).__name__}({keywords})"

    def __eq__(self, other: object) -> bool:
        """skfolio takes a solver only if it is `in cvxpy.installed_solvers()`. Nothing public adds
        to that list, so this one answers to the name that is always on it.

        It answers only to CVXPY's own string object. CVXPY keys a problem's cache by a copy of the
        name, and must not take the chain that it has built for SciPy to be this solver's.
        """
        return other is self or other is settings.SCIPY

    __hash__ = ConicSolver.__hash__

    def name(self) -> str:
        return "DLP"

    def supports_quad_obj(self) -> bool:
        return True

    def import_solver(self) -> None:
        """CVXPY asks whether the solver is installed. This one is, since it is running."""

    def cite(self, data: dict[str, Any]) -> str:
        return "@misc{dlp,\n  title = {dlp: an exact solver for wide linear programs}\n}"

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse_data = super().apply(problem)
        data[settings.BOOL_IDX] = [int(index[0]) for index in problem.x.boolean_idx]
        data[settings.INT_IDX] = [int(index[0]) for index in problem.x.integer_idx]
        data[settings.OFFSET] = 0.0
        if problem.is_mixed_integer() and np.isfinite(offset := inverse_data[settings.OFFSET]):
            # The gap is a share of the objective with its constant.
            data[settings.OFFSET], inverse_data[settings.OFFSET] = float(offset), 0.0
        return data, inverse_data

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> ToolAnswer:
        options = {"progress": bool(verbose), **self._options, **solver_opts}
        options.pop("use_quad_obj", None)  # meant for CVXPY's own reductions
        model = _model(data, equations=data[self.DIMS].zero)

        cache = {} if solver_cache is None else solver_cache
        # CVXPY asks for a warm start by default, and a named method may not take one.
        warm = warm_start and options.get("method", "auto") == "auto"
        answer = model.solve(options, cache.get(self.name()) if warm else None, _UnsupportedError)
        if answer.status == Status.OPTIMAL and answer.point is not None:
            cache[self.name()] = answer.point.x, None if answer.whole else answer.point.y
        return answer

    def invert(self, answer: ToolAnswer, inverse_data: Any) -> Solution:
        status, point = STATUSES[answer.status], answer.point
        statistics: dict[str, Any] = {
            settings.NUM_ITERS: answer.iterations,
            settings.SOLVE_TIME: answer.seconds,
        }
        if point is None and status in settings.SOLUTION_PRESENT:
            raise SolverError(f"Solver 'DLP' failed: {answer.message}")
        if point is None:
            ray = None if answer.ray is None else self._dual_values(answer.ray, inverse_data)
            return failure_solution(status, statistics, ray)
        if answer.whole:
            statistics[settings.EXTRA_STATS] = {"mip_gap": point.residuals.gap}
        elif answer.status == Status.INACCURATE and point.residuals.worst > NEARLY_OPTIMAL:
            return failure_solution(settings.SOLVER_ERROR, statistics)
        objective = point.objective + inverse_data[settings.OFFSET]
        primal = {inverse_data[self.VAR_ID]: point.x.copy()}
        duals = {} if answer.whole else self._dual_values(point.y, inverse_data)
        return Solution(status, objective, primal, duals, statistics)

    def _dual_values(self, y: Floats, inverse_data: Any) -> dict[int, Floats | float]:
        """Each constraint's part of y, with CVXPY's sign."""
        duals, first = {}, 0
        for constraint in (*inverse_data[self.EQ_CONSTR], *inverse_data[self.NEQ_CONSTR]):
            dual = 0.0 - y[first : first + constraint.size]
            duals[constraint.id] = dual.item() if constraint.size == 1 else dual
            first += constraint.size
        return duals


def _model(data: dict[str, Any], equations: int) -> ToolModel:
    """From CVXPY's form: A x = b in the first rows, and A x <= b in the rest."""
    c, b = data[settings.C], np.ravel(data[settings.B])

    def bound(key: str, none: float) -> Floats:
        return checks.as_vector(none if data[key] is None else data[key], key, c.size, "variable")

    def marked(key: str) -> Flags:
        flags = np.zeros(c.size, np.bool_)
        flags[data[key]] = True
        return flags

    bounds = bound(settings.LOWER_BOUNDS, -np.inf), bound(settings.UPPER_BOUNDS, np.inf)
    boolean = marked(settings.BOOL_IDX)
    model = ToolModel(
        c,
        matrices.check_matrix(data[settings.A]),
        np.where(np.arange(b.size) < equations, b, -np.inf),
        b,
        *(within_0_and_1(boolean, *bounds) if boolean.any() else bounds),
        lambda: _folded(data[settings.PARAM_PROB].constraints),
        offset=data[settings.OFFSET],
        integer=boolean | marked(settings.INT_IDX),
    )
    if (Q := data.get(settings.P)) is None:
        return model

    def name_of(column: int) -> str:
        """In `quad_form(x - w, Q)`, the user knows x, and not CVXPY's variable for x - w."""
        found = model.deviations(Q.diagonal())
        partners = found.partners[found.columns == column]
        return _name(data[settings.PARAM_PROB], int(partners[0]) if partners.size else column)

    q = squares_of(Q, 1, name_of, LIFTING, _UnsupportedError)
    # Squares whose weight is a parameter of 0 still have their deviations, which must go.
    return replace(model, quadratic=np.zeros(c.size) if q is None else q)


def _name(program: Any, column: int) -> str:
    """Such as x[2, 0]. CVXPY lays each variable out by columns."""
    starts = program.var_id_to_col
    variable = next(v for v in program.variables if 0 <= column - starts[v.id] < v.size)
    index = np.unravel_index(column - starts[variable.id], variable.shape, order="F")
    return variable.name() + (f"[{', '.join(map(str, index))}]" if index else "")


def _folded(constraints: list[Any]) -> Floats:
    """For each row, the sum of the magnitudes of the constants and parameters that make its b."""
    with np.errstate(all="ignore"):  # an infinite constant may meet a zero
        parts = [checks.as_floats(_magnitudes(each.expr), "b") for each in constraints]
    return np.concatenate([np.empty(0), *(part.ravel(order="F") for part in parts)])


def _magnitudes(node: Any) -> Any:
    """An affine expression's value if its variables are 0, and none of its terms cancel."""
    if isinstance(node, AffAtom):
        found = node.numeric([_magnitudes(argument) for argument in node.args])
    else:
        found = node.value if node.is_constant() else np.zeros(node.shape)
    return abs(found)
