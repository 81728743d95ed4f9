"""What results are checked against: the definitions in long doubles, HiGHS and Clarabel.

Nothing here calls dlp, so that a fault in its judge cannot vouch for itself. A fault in the
definitions is for `tests/oracle` to find.
"""

from dataclasses import astuple, dataclass

import clarabel
import highspy
import numpy as np
import pytest
from scipy import sparse

ROUNDING = 1e-13
"""By which two sums of the same terms may differ, relative to the terms' magnitudes."""

RAY_TOL = 2e-15

PROOFS = ("optimal", "infeasible", "unbounded")


def residuals(problem, x, y):
    """The primal, dual and gap residuals of a pair in the user's terms."""
    A, sense = _long(problem), _sense(problem)
    activity, magnitude = A @ x, abs(A) @ abs(x)
    primal = 0.0
    for bound, sign in ((problem.row_lower, 1), (problem.row_upper, -1)):
        violated = sign * (bound - activity) > 0
        error = abs(bound - activity)[violated] / _size(abs(bound), magnitude)[violated]
        primal = max(primal, error.max(initial=0))

    c, y, offset = sense * problem.c.astype(np.longdouble), sense * y, sense * problem.offset
    z, terms = c - A.T @ y, abs(A.T) @ abs(y)
    column_terms, unsupported = _rest(z, problem.lower, problem.upper)
    far = abs(x - np.where(z > 0, problem.lower, problem.upper)) > 1e4
    rounding = far & (abs(z) <= 1e-14 * (1 + abs(c) + terms))
    dual = (np.where(rounding, abs(z), unsupported) / _size(abs(c), terms)).max(initial=0)

    row_terms, _ = _rest(y.astype(np.longdouble), problem.row_lower, problem.row_upper)
    above = c @ x + offset
    below = row_terms.sum() + np.where(rounding, z * x, column_terms).sum() + offset
    return float(primal), float(dual), float(abs(above - below) / (1 + abs(above) + abs(below)))


def proves_infeasible(problem, y):
    """Whether y'A x must be larger to meet the rows than the bounds on x let it be."""
    A = _long(problem)
    z = -A.T @ y
    z[abs(z) <= RAY_TOL * (abs(A.T) @ abs(y))] = 0
    row_terms, rows_unsupported = _rest(y, problem.row_lower, problem.row_upper)
    column_terms, unsupported = _rest(z, problem.lower, problem.upper)
    return not (rows_unsupported.any() or unsupported.any()) and _gains(row_terms, column_terms)


def proves_unbounded(problem, d):
    """Whether the objective improves along d, and no bound or row stands in the way."""
    A = _long(problem)

    def is_open(change, lower, upper, slack):
        return np.isinf(upper[change > slack]).all() and np.isinf(lower[change < -slack]).all()

    return (
        _gains(-_sense(problem) * problem.c * d)
        and is_open(d, problem.lower, problem.upper, 0)
        and is_open(A @ d, problem.row_lower, problem.row_upper, RAY_TOL * (abs(A) @ abs(d)))
    )


def assert_truthful(problem, result, tol=1e-8):
    """All that a result says of itself is so, whatever its status."""
    x, y = result.x, result.y
    assert (y.size, x.size) == problem.shape
    assert (problem.lower <= x).all()
    assert (x <= problem.upper).all()
    assert not _rest(_sense(problem) * y, problem.row_lower, problem.row_upper)[1].any()

    size = 1 + abs(problem.c) @ abs(x) + abs(problem.offset)
    assert abs(result.objective - (problem.c @ x + problem.offset)) <= ROUNDING * size
    primal, dual, gap = residuals(problem, x, y)
    gap_rounding = ROUNDING * (size + _dual_magnitude(problem, y)) / (1 + abs(result.objective))
    # Each sum may be off by 1e-16 of its terms, and the terms count for a millionth of themselves.
    assert astuple(result.residuals) == (
        pytest.approx(primal, rel=1e-9, abs=1e-10),
        pytest.approx(dual, rel=1e-9, abs=1e-10),
        pytest.approx(gap, rel=1e-9, abs=gap_rounding),
    )

    if result.status == "infeasible":
        assert proves_infeasible(problem, result.ray)
    elif result.status == "unbounded":
        assert proves_unbounded(problem, result.ray)
        assert result.residuals.primal <= tol
    else:
        assert result.ray is None
    if result.status == "optimal":
        assert max(astuple(result.residuals)) <= tol


def assert_solved(problem, result, expected=None):
    """The result is truthful, and has the expected status and objective: by default, HiGHS's."""
    expected = expected or highs(problem)
    assert_truthful(problem, result)
    assert result.status == expected.status, str(result)
    if expected.status == "optimal":
        assert result.objective == pytest.approx(expected.objective, rel=1e-6, abs=1e-6)


@dataclass(frozen=True)
class Answer:
    status: str
    objective: float | None = None


def highs(problem):
    """HiGHS's answer. Feasibility is settled apart, since it may say "infeasible or unbounded"."""
    if problem.shape[1] == 0:  # which HiGHS calls empty, whatever the rows say
        feasible = (problem.row_lower <= 0).all() and (problem.row_upper >= 0).all()
        return Answer("optimal", problem.offset) if feasible else Answer("infeasible")
    if (least := _minimum(problem, _sense(problem) * problem.c)) is not None:
        return Answer("optimal", _sense(problem) * least + problem.offset)
    return Answer("infeasible" if _minimum(problem, 0 * problem.c) is None else "unbounded")


def highs_solver(problem):
    """HiGHS, once it has run on a minimisation."""
    return _run_highs(problem, problem.c)


def projection(problem, target):
    """The optimal point nearest `target`, by Clarabel on the face that HiGHS's duals mark out."""
    duals = _run_highs(problem, _sense(problem) * problem.c).getSolution()
    multipliers = np.concatenate((duals.row_dual, duals.col_dual))
    lower = np.concatenate((problem.row_lower, problem.lower))
    upper = np.concatenate((problem.row_upper, problem.upper))
    lower, upper = (
        np.where(multipliers < -1e-9, upper, lower),
        np.where(multipliers > 1e-9, lower, upper),
    )
    identity = sparse.eye_array(problem.shape[1], format="csc")
    G = sparse.vstack((sparse.csr_array(problem.A), identity), format="csr")
    equal = lower == upper
    below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    solution = clarabel.DefaultSolver(
        identity,
        -np.broadcast_to(target, problem.c.shape).astype(float),
        sparse.vstack((G[equal], -G[below], G[above]), format="csc"),
        np.concatenate((lower[equal], -lower[below], upper[above])),
        [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(below.sum() + above.sum())],
        settings,
    ).solve()
    assert str(solution.status) in ("Solved", "AlmostSolved")
    return np.array(solution.x)


def _sense(problem):
    return -1.0 if problem.maximize else 1.0


def _long(problem):
    return sparse.csr_array(problem.A).astype(np.longdouble)


def _size(own, terms):
    return 1 + own + np.minimum(terms, 100 * (1 + own) + 1e-6 * terms)


def _gains(*terms):
    """Whether their sum is positive by more than their rounding."""
    terms = np.concatenate(terms).astype(np.longdouble)
    return terms.sum() > 4e-16 * abs(terms).sum()


def _rest(multipliers, lower, upper):
    """Each multiplier times the bound that its sign rests on, and its size if there is none."""
    bound = np.where(multipliers > 0, lower, upper)
    finite = np.isfinite(bound)
    return multipliers * np.where(finite, bound, 0), abs(multipliers) * ~finite


def _dual_magnitude(problem, y):
    def reach(lower, upper):
        return abs(np.nan_to_num([lower, upper], posinf=0, neginf=0)).max(axis=0)

    z = abs(problem.c) + abs(sparse.csr_array(problem.A).T) @ abs(y)
    rows, columns = reach(problem.row_lower, problem.row_upper), reach(problem.lower, problem.upper)
    return abs(y) @ rows + z @ columns


def _minimum(problem, c):
    solver = _run_highs(problem, c)
    status = solver.modelStatusToString(solver.getModelStatus()).lower()
    assert status == "optimal" or "infeasible" in status or "unbounded" in status, status
    return solver.getObjectiveValue() if status == "optimal" else None


def _run_highs(problem, c):
    lp, A = highspy.HighsLp(), sparse.csc_array(problem.A)
    lp.num_row_, lp.num_col_ = problem.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = c, problem.lower.copy(), problem.upper.copy()
    lp.row_lower_, lp.row_upper_ = problem.row_lower, problem.row_upper
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    solver = highspy.Highs()
    for option in (("output_flag", False), ("presolve", "off")):
        solver.setOptionValue(*option)
    solver.passModel(lp)
    solver.run()
    return solver
