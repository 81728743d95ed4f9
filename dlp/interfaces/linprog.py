"""`scipy.optimize.linprog`, solved by dlp."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from dlp.errors import InputError
from dlp.interfaces.integers import gap_option
from dlp.interfaces.model import ToolAnswer, ToolModel, warn_if_both
from dlp.model.block import INFINITE_BOUND, Flags, Floats, constant
from dlp.model.options import Options, is_positive, require
from dlp.model.status import Iteration, Status
from dlp.results.result import LIMITS
from dlp.sources.arrays import checks, matrices
from dlp.sources.arrays.labels import check_labels, labels_of, labels_of_each

STATUS_CODES = {
    Status.OPTIMAL: 0,
    **dict.fromkeys(LIMITS, 1),
    Status.INFEASIBLE: 2,
    Status.UNBOUNDED: 3,
    Status.INACCURATE: 4,
    Status.NUMERICAL_ERROR: 4,
}

SCIPY_METHODS = {
    **dict.fromkeys(("highs", "highs-ds", "highs-ipm", "revised simplex", "simplex"), True),
    "interior-point": False,
}
"""Whether each of SciPy's methods ends at a vertex. Callers rely on that for whole assignments."""

SCIPY_TOLERANCES = (
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
    "ipm_optimality_tolerance",
)

SCIPY_TUNING = frozenset(
    {"presolve", "simplex_dual_edge_weight_strategy", "mip_max_nodes"}
    | {"autoscale", "rr", "rr_method", "bland", "maxupdate", "mast", "pivot"}
    | {"alpha0", "sparse", "lstsq", "sym_pos", "cholesky", "pc", "ip", "permc_spec"}
)
"""Options that steer SciPy's own algorithms, and mean nothing to dlp's."""


def linprog(
    c: ArrayLike,
    A_ub: Any = None,
    b_ub: ArrayLike | None = None,
    A_eq: Any = None,
    b_eq: ArrayLike | None = None,
    bounds: Any = (0, None),
    method: str = "highs",
    callback: Callable[[OptimizeResult], object] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
) -> OptimizeResult:
    """Minimise c @ x subject to A_ub @ x <= b_ub, A_eq @ x == b_eq and `bounds`.

    The arguments, the status codes and the result's fields are those of `scipy.optimize.linprog`.

    Args:
        method: one of dlp's. Each of SciPy's stands for "auto", to a vertex if it gives one.
        callback: called after each iteration with `nit` and `fun`, but without x.
        options: `maxiter`, `disp`, `mip_rel_gap`, SciPy's tolerances, and keywords of `dlp.solve`.
        x0: a warm start, which need not be feasible.
        integrality: 1 for an integer variable and 0 for a continuous one, or one number for all.
    """
    costs = np.atleast_1d(checks.as_floats(c, "c").squeeze())
    if costs.ndim != 1 or costs.size == 0:
        raise InputError(f"c has shape {costs.shape}; give a vector with one cost per variable")
    cols = costs.size
    by_variable = labels_of(bounds, "bounds", 0) if getattr(bounds, "ndim", 0) == 2 else None
    matrices = labels_of(A_ub, "A_ub", 1), labels_of(A_eq, "A_eq", 1)
    check_labels(*matrices, *labels_of_each(c=c, x0=x0, integrality=integrality), by_variable)
    check_labels(labels_of(A_ub, "A_ub", 0), labels_of(b_ub, "b_ub"))
    check_labels(labels_of(A_eq, "A_eq", 0), labels_of(b_eq, "b_eq"))
    A_ub, upper = _constraints(A_ub, b_ub, "ub", cols)
    A_eq, equal = _constraints(A_eq, b_eq, "eq", cols)
    model = ToolModel(
        checks.check_costs(costs, cols),
        _stack(A_ub, A_eq),
        np.concatenate((np.full(upper.size, -np.inf), equal)),
        np.concatenate((upper, equal)),
        *_bounds(bounds, cols),
        integer=_integer(integrality, cols),
    )
    keywords = _keywords(method, callback, options)
    warn_if_both("x0", x0, "options['warm_start']", keywords.get("warm_start"))
    start = None if x0 is None else (checks.as_vector(x0, "x0", cols, "variable"), None)
    answer = model.solve(keywords, start)
    if answer.status == Status.INTERRUPTED and "callback" not in keywords:
        raise KeyboardInterrupt  # or Ctrl-C could not stop a loop of solves
    return _result(model, answer, upper.size)


def _constraints(A: Any, b: Any, kind: str, cols: int) -> tuple[Any, Floats]:
    try:
        A = np.empty((0, cols)) if A is None else matrices.check_matrix(A)
    except InputError as error:
        raise InputError(f"A_{kind}{str(error).removeprefix('A')}") from None
    if A.shape[1] != cols:
        raise InputError(
            f"A_{kind} has {A.shape[1]:,} columns, but c has {cols:,} entries; "
            "give one column per variable"
        )
    b = np.atleast_1d(checks.as_floats([] if b is None else b, f"b_{kind}").squeeze())
    if b.shape != A.shape[:1]:
        raise InputError(
            f"b_{kind} has shape {b.shape}, but A_{kind} has {A.shape[0]:,} rows; "
            "give one entry per row"
        )
    if not (usable := np.isfinite(b) | ((b == np.inf) & (kind == "ub"))).all():
        at = int(usable.argmin())
        remedy = "inf for no limit" if kind == "ub" else "drop the row"
        raise InputError(f"b_{kind}[{at}] is {b[at]}; give a finite number, or {remedy}")
    return A, b


def _stack(above: Any, below: Any) -> Any:
    if above.shape[0] == 0 or below.shape[0] == 0:
        return below if above.shape[0] == 0 else above
    if isinstance(above, np.ndarray) and isinstance(below, np.ndarray):
        return np.vstack((above, below))
    parts = [
        scipy.sparse.csc_array(part) if isinstance(part, np.ndarray) else part
        for part in (above, below)
    ]
    return scipy.sparse.vstack(parts, format="csc")


def _bounds(bounds: Any, cols: int) -> tuple[Floats, Floats]:
    """From one pair for all variables, or a pair for each. None and NaN mean no bound."""
    if isinstance(bounds, Bounds):
        bounds = np.column_stack((bounds.lb, bounds.ub))
    pairs = np.atleast_2d(checks.as_floats([] if bounds is None else bounds, "bounds"))
    if pairs.size == 0:
        pairs = np.array([[0, np.inf]])
    if pairs.shape not in ((cols, 2), (1, 2), (2, 1)):
        raise InputError(
            f"bounds has shape {pairs.shape}; give one (lower, upper) pair, "
            f"or one for each of the {cols:,} variables"
        )
    pairs = pairs.reshape(-1, 2)
    lower, upper = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T
    return (
        (constant(lower[0], cols), constant(upper[0], cols)) if lower.size == 1 else (lower, upper)
    )


def _integer(integrality: Any, cols: int) -> Flags | None:
    if integrality is None or not (kinds := checks.as_floats(integrality, "integrality")).any():
        return None
    kinds = checks.as_vector(kinds.squeeze(), "integrality", cols, "variable")
    if (other := (kinds != 0) & (kinds != 1)).any():
        kind = kinds[at := other.argmax()]
        if name := {2: "semi-continuous", 3: "semi-integer"}.get(kind):
            raise InputError(
                f"integrality[{at}] is {kind:g}, but dlp has no {name} variables; "
                "state it with a binary variable, or use scipy.optimize.milp"
            )
        raise InputError(f"integrality[{at}] is {kind:g}; give 0 for continuous, or 1 for integer")
    return kinds == 1


def _keywords(method: Any, callback: Any, options: Any) -> dict[str, Any]:
    """The keywords of `dlp.solve` for these arguments."""
    require(isinstance(method, str), "method", method, "a method's name")
    require(isinstance(options, Mapping | None), "options", options, "a dictionary")
    require(callback is None or callable(callback), "callback", callback, "a function")
    keywords = {name: value for name, value in (options or {}).items() if value is not None}
    if ignored := sorted(SCIPY_TUNING & keywords.keys()):
        message = f"dlp ignores these options of SciPy's solvers: {', '.join(ignored)}"
        warnings.warn(message, OptimizeWarning, stacklevel=3)
        keywords = {name: value for name, value in keywords.items() if name not in ignored}
    for ours, scipys in (("max_iter", "maxiter"), ("progress", "disp"), ("gap", "mip_rel_gap")):
        warn_if_both(ours, keywords.get(ours), scipys, keywords.get(scipys))
    warn_if_both("options['callback']", keywords.get("callback"), "callback", callback)
    if "maxiter" in keywords:
        keywords["max_iter"] = keywords.pop("maxiter")
    if "disp" in keywords:
        keywords["progress"] = bool(keywords.pop("disp"))
    keywords.update(gap_option("mip_rel_gap", keywords.pop("mip_rel_gap", None)))
    for name in SCIPY_TOLERANCES:
        if (tol := keywords.pop(name, None)) is not None:
            require(is_positive(tol), name, tol, "a positive number")
            keywords["tol"] = min(tol, keywords.get("tol", Options.tol))
    if callback is not None:

        def report(record: Iteration) -> None:
            callback(OptimizeResult(nit=record.iteration, fun=record.objective))

        keywords["callback"] = report
    if (name := method.lower()) in SCIPY_METHODS:
        return {"vertex": SCIPY_METHODS[name], **keywords}
    warn_if_both("method", name, "options['method']", keywords.get("method"))
    return {"method": name, **keywords}


def _result(model: ToolModel, answer: ToolAnswer, inequalities: int) -> OptimizeResult:
    names = ("ineqlin", "eqlin", "lower", "upper")
    parts: dict[str, tuple[Any, Any]] = dict.fromkeys(names, (None, None))
    if (point := answer.point) is not None:
        room, ub, eq = (
            model.row_upper - point.activity,
            slice(inequalities),
            slice(inequalities, None),
        )
        at_lower = (point.z > 0) & (model.lower > -INFINITE_BOUND)
        at_upper = (point.z < 0) & (model.upper < INFINITE_BOUND)
        parts = {
            "ineqlin": (room[ub], point.y[ub]),
            "eqlin": (room[eq], point.y[eq]),
            "lower": (point.x - model.lower, np.where(at_lower, point.z, 0.0)),
            "upper": (model.upper - point.x, np.where(at_upper, point.z, 0.0)),
        }
    bound = gap = 0.0
    if answer.whole:
        bound = -np.inf if answer.bound is None else answer.bound
        gap = np.inf if point is None else point.residuals.gap
    return OptimizeResult(
        x=None if point is None else point.x,
        fun=None if point is None else point.objective,
        slack=parts["ineqlin"][0],
        con=parts["eqlin"][0],
        success=answer.status == Status.OPTIMAL,
        status=STATUS_CODES[Status.ITERATION_LIMIT if answer.gave_up else answer.status],
        message=f"{answer.status}: {answer.message}",
        nit=answer.iterations,
        crossover_nit=0,
        mip_node_count=0,
        mip_dual_bound=bound,
        mip_gap=gap,
        **{
            name: OptimizeResult(residual=residual, marginals=marginals)
            for name, (residual, marginals) in parts.items()
        },
    )
